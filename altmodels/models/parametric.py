"""Accelerated life test models: ``log T = mu(stress) + sigma Z``, by maximum likelihood.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 17 to 19.

Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses.
"""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping
from typing import Any, TypeVar

import patsy

from altmodels._typing import Array
from altmodels.families import choice
from altmodels.formula import observations
from altmodels.formula.from_arrays import as_formula
from altmodels.formula.observations import Observations
from altmodels.formula.parameters import read_parameters
from altmodels.formula.table import Table
from altmodels.models import saving
from altmodels.models.base import ParametricModel
from altmodels.protocols.family import Family

Self = TypeVar("Self", bound="_LifeTestModel")


class _LifeTestModel(ParametricModel):
    """All that the two models share, which is all but their checks of the stresses."""

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        dist: str = "weibull",
        *,
        event: Any = None,
        weights: Any = None,
        entry: Any = None,
        exog_sigma: Any = None,
        censoring: str | None = None,
        missing: str = "raise",
        fixed: Mapping[str, float] | None = None,
        defective: bool = False,
    ) -> None:
        formula, sigma_formula, data, names = as_formula(endog, exog, event, exog_sigma)
        missing, positive = (
            "raise" if missing == "none" else missing,
            choice.paper_of(dist).log_time,
        )
        read = observations.read(
            formula,
            data,
            {},
            weights,
            entry,
            sigma_formula,
            None,
            missing,
            positive,
            require_failures=False,
        )
        options = {"dist": dist, "censoring": censoring, "columns": names, "fixed": fixed}
        self._set_up(read, options | {"defective": defective})

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        dist: str = "weibull",
        weights: Any = None,
        entry: Any = None,
        sigma_formula: str | None = None,
        subset: Any = None,
        missing: str = "raise",
        *,
        censoring: str | None = None,
        fixed: Mapping[str, float] | None = None,
        defective: bool = False,
        parameters: Mapping[str, float] | None = None,
    ) -> Self:
        """Make the model from a formula and a table.

        Parameters
        ----------
        formula : str
            On the left ``hours``, ``Surv(hours, event)`` or ``Interval(lower, upper)``. On the
            right ``arrhenius(t, unit="C")``, ``eyring``, ``inverse_power``, ``humidity``,
            ``offset``, numpy's and your own functions, and all of patsy. ``+ (1 | lot)`` adds
            a random effect for each batch: see `BatchResults`.
        data : DataFrame or dict
            A row for each unit, or for each set of identical units.
        dist : str
            weibull, lognormal, loglogistic, frechet, exponential, rayleigh or gengamma (the
            generalised gamma); or, on untransformed time, normal, sev, logistic or lev.
        weights : str or array_like, optional
            The count of identical units in each row.
        entry : str or array_like, optional
            The age at which each unit came under observation (left truncation).
        sigma_formula : str, optional
            Terms for log sigma, such as ``"log(stress)"``.
        subset : array_like or str, optional
            The rows to use: true or false for each, their labels, or a query.
        missing : {"raise", "drop"}
            Whether an incomplete row is an error, or is dropped with a warning.
        censoring : {"time", "failure"}, optional
            Whether the test stopped at a time or at the r-th failure. It matters only to
            simulation, and by default is read from the data.
        fixed : dict, optional
            Values that are taken as known, by their names in ``params``, or as ``sigma`` or the
            Weibull's ``shape``: ``{"arrhenius(celsius)": 0.7, "shape": 2}``.
        defective : bool
            Whether only a share of the units can fail. It adds ``logit_defective`` to ``params``.
        parameters : dict, optional
            Rough starting values for the names inside terms that are to be estimated, such as
            ``{"limit": 150}`` for ``inverse_power(mpa - limit)``.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes")
        >>> model = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", data)
        >>> model.exog_names
        ['Intercept', 'arrhenius(celsius)', 'log_sigma']
        """
        caller, starts = patsy.EvalEnvironment.capture(1).namespace, read_parameters(parameters)
        caller = ChainMap(starts, caller) if starts else caller
        positive = choice.paper_of(dist).log_time
        read = observations.read(
            formula,
            data,
            caller,
            weights,
            entry,
            sigma_formula,
            subset,
            missing,
            positive,
            require_failures=False,
            batches=True,
        )
        options = {"dist": dist, "censoring": censoring, "columns": None, "fixed": fixed}
        return cls._of(read, options | {"defective": defective, "parameters": starts})

    def _check_stresses(self, read: Observations) -> None:
        raise NotImplementedError

    def _learn_family(self, read: Observations, options: dict[str, Any]) -> Family:
        options["dist"] = self.dist = choice.distribution_name(options["dist"])
        self._check_stresses(read)
        family = choice.family_of(read, options)
        options["defective"] = bool(options.get("defective"))
        if read.batches is not None:
            from altmodels.models.batch_results import BatchResults

            self._results_class = BatchResults
        return family

    def _medians(self, params: Any, table: Table) -> Array:
        from altmodels.families.batches.dataset import BatchDataset

        if isinstance(self._dataset, BatchDataset):
            return self._dataset.medians(self._with(params), table)
        return super()._medians(params, table)


@saving.savable
class ALTModel(_LifeTestModel):
    """A life test in which each unit's stress is constant.

    Most users make one with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The times, or two columns (lower, upper) as for ``Interval``.
    exog : array_like, optional
        The columns of mu. As in statsmodels, no constant is added. The default is a constant.
    dist : str
        The distribution; see `from_formula`.
    event : array_like, optional
        True for a failure, false for a unit still running.
    weights, entry : array_like, optional
        Counts of identical units; ages at which observation began.
    exog_sigma : array_like, optional
        The columns of log sigma.
    censoring, missing, fixed, defective
        See `from_formula`.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes")
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    >>> res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    >>> print(f"{res.params['arrhenius(celsius)']:.3f} eV")
    0.855 eV
    """

    def _check_stresses(self, read: Observations) -> None:
        for name in read.table.profile_columns():
            raise ValueError(
                f"Column {name!r} holds Profiles, but ALTModel is for constant stress. Use "
                "CumulativeExposureModel.from_formula with the same arguments."
            )


@saving.savable
class CumulativeExposureModel(_LifeTestModel):
    """A life test in which stress changes with time: steps, ramps, logs or cycles.

    A unit's exposure is the integral of exp(-mu) over its stress history, and
    z = log(exposure) / sigma. The arguments are `ALTModel`'s, but a stress column may hold
    `Profile` objects, and the distribution must be one of log time.

    Examples
    --------
    >>> data = alt.datasets.load("solar_lighting")
    >>> data["kelvin"][0]
    Profile.steps([0, 5], [293, 353])
    >>> formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    >>> res = alt.CumulativeExposureModel.from_formula(formula, data).fit()
    >>> res.params.round(3).tolist()
    [-12.304, 0.362, -0.167]
    """

    def _check_stresses(self, read: Observations) -> None:
        if not choice.paper_of(self.dist).log_time:
            raise ValueError(
                "Cumulative exposure needs a distribution of log time, such as weibull or "
                f"lognormal, not {self.dist}."
            )
