"""Units that can fail in several ways, each with its own distribution and stress relation.

References
----------
Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses, chapter 7.

Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 15.
"""

from __future__ import annotations

import ast
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

import numpy as np
import patsy

from altmodels import arguments
from altmodels.distributions import get_distribution
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.modes.family import ModesFamily
from altmodels.families.modes.labels import label, position, read_modes
from altmodels.families.modes.misread import own_status
from altmodels.families.regression import learn_terms
from altmodels.formula import observations, parsing
from altmodels.formula.observations import Observations
from altmodels.formula.parsing import column_name
from altmodels.formula.terms import Terms
from altmodels.models import saving
from altmodels.models.base import ParametricModel
from altmodels.models.modes_results import CompetingModesResults
from altmodels.protocols.family import Family

_NO_COLUMN = (
    "Name the column that holds each failure's mode, as in mode='mode'. If the modes are not in "
    "the table, add them to it as a column."
)


def _one_way_to_fail(read: Observations) -> ValueError:
    """The status may be no column of modes; or a mode's label may be a word for survivors."""
    words = [repr(label(c)) for c in read.table[str(read.mode)][read.upper == np.inf].unique()]
    fault = f"The status {read.mode!r} shows just one way to fail"
    if not words:
        return ValueError(f"{fault}. {_NO_COLUMN}")
    return ValueError(
        f"{fault}, and survivors are read from {' and '.join(words)}. If a mode is among those, "
        f"{own_status(read)}. If not, {_NO_COLUMN[0].lower()}{_NO_COLUMN[1:]}"
    )


def _texts(argument: str, given: Any) -> Any:
    """One text for all modes, or a dict of them by mode; or None."""
    if given is None or isinstance(given, str):
        return given
    if not (isinstance(given, Mapping) and all(isinstance(text, str) for text in given.values())):
        raise ValueError(f"{argument} must be a text, or a dict of texts by mode, not {given!r}.")
    return {label(mode): text for mode, text in given.items()}


def _listed(texts: Any) -> list[str]:
    return list(texts.values()) if isinstance(texts, dict) else [texts] * (texts is not None)


def _by_mode(argument: str, texts: Any, names: list[str], default: Any = None) -> list[Any]:
    if not isinstance(texts, dict):
        return [default if texts is None else texts] * len(names)
    found = {position(mode, names, argument): text for mode, text in texts.items()}
    if len(found) < len(texts):
        raise ValueError(f"{argument} names a mode twice, in {', '.join(texts)}. Give it once.")
    return [found.get(j, default) for j in range(len(names))]


def _joined(formulas: Iterable[str]) -> str:
    """One right side with the terms of them all."""
    sides = list(dict.fromkeys(parsing.split(formula)[1] for formula in formulas))
    for side in sides:
        parsing.right_side(side)  # so that a fault is shown as it was written
    return sides[0] if len(sides) == 1 else " + ".join(f"({side})" for side in sides)


@saving.savable
class CompetingModesModel(ParametricModel):
    """A life test in which each unit fails by the first of several independent modes.

    Each mode has its own distribution and its own formula, under constant stress or profiles.
    Make one with `from_formula`.

    Examples
    --------
    >>> data = pd.DataFrame({
    ...     "hours": [310, 540, 720, 950, 1210, 1330, 1420, 1490, 1500, 1500],
    ...     "mode": ["seal"] * 4 + ["wear", "seal", "wear", "wear", "censored", "censored"],
    ... })
    >>> fit = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data).fit()
    >>> list(fit.params.index)
    ['seal:Intercept', 'seal:log_sigma', 'wear:Intercept', 'wear:log_sigma']
    """

    _results_class = CompetingModesResults

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        raise TypeError("Use CompetingModesModel.from_formula(formula, data, mode=...).")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        mode: str | None = None,
        dist: str | Mapping[Any, str] = "weibull",
        formulas: Mapping[Any, str] | None = None,
        weights: Any = None,
        entry: Any = None,
        sigma_formula: str | Mapping[Any, str] | None = None,
        subset: Any = None,
        missing: str = "raise",
        *,
        censoring: str | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> CompetingModesModel:
        """Make the model from a formula and a table.

        Parameters
        ----------
        formula : str
            As for `ALTModel`. The status may be the column of modes itself, with the usual words
            for survivors: ``Surv(hours, mode)``. The right side serves each mode that has no other.
        data : DataFrame or dict
            A row for each unit, or for each set of identical units. Stresses may be profiles.
        mode : str, optional
            The column of modes; by default the formula's status. A failure whose mode is
            "unknown", or blank beside a separate status, is of any mode.
        dist : str or dict
            One distribution for all the modes, or one for each by its name.
        formulas : dict, optional
            Right sides by mode, such as ``{"surge": "1"}``.
        weights, entry, subset, missing, censoring
            See `ALTModel.from_formula`.
        sigma_formula : str or dict, optional
            Terms for log sigma: for all the modes, or for some by their names.
        fixed : dict, optional
            Values that are taken as known, each after its mode: ``{"wear:shape": 4}``.

        Examples
        --------
        >>> data = pd.DataFrame({
        ...     "hours": [310, 540, 720, 950, 1210, 1330, 1420, 1490, 1500, 1500],
        ...     "mode": ["seal"] * 4 + ["wear", "seal", "wear", "wear", "censored", "censored"],
        ... })
        >>> dist = {"seal": "exponential", "wear": "lognormal"}
        >>> model = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ 1", data, dist=dist)
        >>> model.exog_names
        ['seal:Intercept', 'wear:Intercept', 'wear:log_sigma']
        """
        caller = patsy.EvalEnvironment.capture(1).namespace
        given = {"dist": dist, "formulas": formulas, "sigma_formula": sigma_formula}
        options = {name: _texts(name, v) for name, v in given.items()}
        status = observations.sides(formula, None)[0].status
        named = mode is not None
        if not named and status is not None:
            mode = column_name(status.tree)
        if not isinstance(mode, str):
            raise ValueError(_NO_COLUMN)
        # The table is read once, for the terms of every mode.
        left, whole = parsing.split(formula)[0], formula
        if options["formulas"]:
            whole = f"{left} ~ {_joined([formula, *_listed(options['formulas'])])}"
        sigma = _joined(_listed(options["sigma_formula"])) if options["sigma_formula"] else None
        positive = all(get_distribution(name).log_time for name in _listed(options["dist"]))
        read = observations.read(
            whole, data, caller, weights, entry, sigma, subset, missing, positive, mode=mode
        )
        if not named and read.table[mode][read.upper < np.inf].nunique() == 1:
            raise _one_way_to_fail(read)
        return cls._of(read, options | {"formula": formula, "censoring": censoring, "fixed": fixed})

    def _learn_family(self, read: Observations, options: dict[str, Any]) -> Family:
        modes, default = read_modes(read), options["formula"]
        dists = _by_mode("dist", _texts("dist", options["dist"]), modes.names)
        for name in (name for name, dist in zip(modes.names, dists) if dist is None):
            raise ValueError(
                f"dist lacks the mode {name!r}. Give each of {', '.join(modes.names)}."
            )
        formulas = _by_mode("formulas", options["formulas"], modes.names, default)
        right = {formula: parsing.split(formula)[1] for formula in dict.fromkeys(formulas)}
        sigmas = _by_mode("sigma_formula", options["sigma_formula"], modes.names)
        last, whole = np.where(read.upper < np.inf, read.upper, read.lower), read.mu_side.text

        @cache
        def terms(text: str) -> Terms:
            side = parsing.right_side(text)
            if text != whole:
                _require_read(side, observations.expressions_of(read.formula, read.sigma_formula))
            return learn_terms(side, None, read.table, read.formula_namespace, last, read.weight)[0]

        families = []
        for dist, formula, sigma in zip(dists, formulas, sigmas):
            side = observations.sigma_side(sigma)
            mu = terms(right[formula])
            families.append(
                LocationScaleFamily(
                    get_distribution(dist), mu, None if side is None else terms(side.text)
                )
            )
        if any(read.mode in family.variables for family in families):
            raise ValueError(
                f"{read.mode} is an outcome, so it cannot be on the right of a formula. Each mode "
                "gets its own coefficients without that."
            )
        return ModesFamily(families, modes, terms(_joined(right.values())))

    def _set_up(self, read: Observations, options: dict[str, Any]) -> None:
        super()._set_up(read, options)
        family: Any = self._dataset.family
        self.formula, self.dist = options["formula"], family.name
        slopes = (
            name != "Intercept" and j not in own.fixed
            for own in family.families
            for j, name in enumerate(own.mu.names)
        )
        self.df_model = arguments.as_count(sum(slopes))


def _require_read(side: parsing.RightSide, checked: list[parsing.Expression]) -> None:
    """A file's formula is checked before it is run, and a mode's own must not get round that."""
    known = {ast.unparse(item.tree) for item in checked}
    for item in side.expressions:
        # A relation adds its own offset, whose arguments are those of the relation's call.
        implied = item in side.offsets and parsing.called_name(item.tree) != "offset"
        if not implied and ast.unparse(item.tree) not in known:
            raise ValueError(f"A mode's formula has {item.text}, which was not read with the data.")
