"""Words for data that cannot be fitted, and for fits that look wrong."""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table, shown
from altmodels.formula.terms import one_level
from altmodels.inference.fitted import Fitted
from altmodels.likelihood.conditions import Basis
from altmodels.likelihood.existence import escape
from altmodels.likelihood.fitting import Collinear, Fit, is_concave
from altmodels.likelihood.solver import CONVERGED, FAILED
from altmodels.specification import Specification

_NONE = "No maximum of the likelihood exists for these data, so there is no estimate: "


def collinear(error: Collinear, spec: Specification, table: Table) -> ValueError:
    terms = spec.log_sigma if error.in_sigma else spec.mu
    assert terms is not None
    name, variables = terms.names[error.column], terms.variables_of(error.column)
    others = [terms.names[j] for j in error.others]
    varying = [v for v in variables if v in table.profile_columns()]
    if varying and others in ([], ["Intercept"]):
        return ValueError(
            f"The slope of {name} cannot be estimated: every unit failed or stopped while "
            f"{varying[0]} was at one level, as in the first step. Some must run on into another."
        )
    for variable in variables:
        if variable not in varying and table[variable].nunique() == 1:
            return ValueError(one_level(variable, shown(table[variable].iloc[0])))
    relation = f"is collinear with {', '.join(others)}" if others else "is 0 for every unit"
    return ValueError(
        f"In {'sigma_formula' if error.in_sigma else 'the formula'}, {name} {relation}, so their "
        "effects cannot be told apart. Drop a term, or test more levels and combinations."
    )


def _where_failures(spec: Specification, table: Table, fitted: Fitted) -> str:
    if fitted.sample.conditions.paths is not None:
        return (
            "The data cannot identify the slope when all failures fall in one step, or when a "
            "single ramp from zero has no hold. Failures at a second stress are needed."
        )
    failed = table.rows(np.flatnonzero(fitted.lives.failed), spec.variables)
    first, _ = failed.levels(spec.variables)
    where = "; ".join(failed.show(row, spec.variables) for row in first[:4])
    if first.size == 1 and spec.variables:
        return (
            f"All failures are at one level ({where}), and the levels without any lie to one "
            "side of it. Failures at a second level are needed; or fix the slope with offset()."
        )
    return (
        "Some level or group has no failures, or all its units had failed by the first look, "
        "and no other level pins it down. Drop or merge the term, or get more failures."
    )


def _runaway(spec: Specification, basis: Basis, direction: Array, size: Array) -> str:
    """The coefficients that move along a direction; `size` is each column's spread."""
    moves = np.abs(basis.mu @ direction) * size
    names = [name for name, move in zip(spec.mu.names, moves) if move > 1e-3 * moves.max()]
    return ", ".join([name for name in names if name != "Intercept"] or names)


def require_maximum(
    fit: Fit, fitted: Fitted, spec: Specification, basis: Basis, table: Table, x: Array
) -> None:
    """Raise, with the reason, unless the climb ended at the maximum."""
    if fit.status == CONVERGED:
        if fit.local:
            warn(
                "This is a local maximum: the likelihood is higher still toward an edge of the "
                "model, such as a sigma of 0. The data may be too few for it; try a simpler one."
            )
        return
    conditions, lives, k = fitted.sample.conditions, fitted.lives, len(spec.mu.names)
    free = spec.dist.sigma is None
    size = np.where(np.ptp(x, axis=0) > 0, np.ptp(x, axis=0), np.abs(x[0]))
    if np.all(lives.lower == -np.inf) and lives.entry.max() == -np.inf:
        raise ValueError(_NONE + "every unit had failed by its first inspection.")
    if conditions.paths is None:
        direction = escape(conditions, lives, False)
        if direction is not None:
            raise ValueError(
                f"{_NONE}the coefficient of {_runaway(spec, basis, direction, size)} runs to "
                f"infinity. {_where_failures(spec, table, fitted)}"
            )
        if free and escape(conditions, lives, True) is not None:
            raise ValueError(
                f"{_NONE}the model can pass through every failure, so nothing stops sigma from "
                "shrinking to 0. More distinct failure times or inspections are needed; or fix "
                "sigma with dist='exponential'."
            )
    if is_concave(conditions, lives):
        inspected_once = not np.any(lives.failed & (lives.lower > -np.inf))
        spread = np.ptp(spec.dist.from_time(lives.last))
        if free and inspected_once and np.exp(fit.params[k]) > 1e4 * spread:
            raise ValueError(
                f"{_NONE}the share found failed does not rise with time, so sigma runs to "
                "infinity. Inspect at more times, or fix sigma with dist='exponential'."
            )
        if fit.status != FAILED:
            warn(
                "The likelihood is all but flat around its maximum, so some coefficients are "
                "next to arbitrary, as their standard errors show. Use likelihood bounds."
            )
            return
        raise ValueError("The maximum exists, but was lost in rounding error. Drop a term.")
    causes = {
        "sigma runs to 0 or infinity at some level, as it does where few failures fix it; "
        "simplify sigma_formula": conditions.s is not None,
        "under late entry, the data fit ever better as most units are taken to have failed "
        "unseen; try dist='exponential'": lives.entry.max() > -np.inf,
        _where_failures(spec, table, fitted).rstrip("."): conditions.paths is not None,
    }
    raise ValueError(
        "No maximum of the likelihood was found from any start, so there is no estimate: it "
        "levels off or keeps rising as the parameters run away. Likely cause: "
        + "; or ".join(words[0].lower() + words[1:] for words, given in causes.items() if given)
        + "."
    )


def warn_if_signs_look_wrong(spec: Specification, params: Array) -> None:
    """Warn where life rises with a stress that acts through one relation alone."""
    terms = spec.mu
    for column in terms.relations:
        if params[column] < 0:
            own = set(terms.variables_of(column))
            others = (j for j in range(len(terms.names)) if j != column)
            if not any(own & set(terms.variables_of(j)) for j in others):
                warn(
                    f"Life rises with the stress in {terms.names[column]}: its coefficient is "
                    f"{params[column]:.4g}, where an accelerating stress has a positive one. "
                    "Check the stress column and the coding of failures before extrapolating."
                )
