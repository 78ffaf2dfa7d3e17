"""A distribution fitted to each tested level alone, beside what a model says of that level."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.diagnostics.levels import FitWithData
from altmodels.distributions import SEV, Distribution
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale import starts
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.formula.histories import groups
from altmodels.formula.table import tidy
from altmodels.inference.likelihood_bounds import likelihood_bounds
from altmodels.inference.targets import Percentile
from altmodels.optimize.newton import CONVERGED
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Fit

MOST_LEVELS = 1000


def _own_fit(
    dist: Distribution, lives: CensoredData, fixed: FixedValues, z: float, alpha: float
) -> dict[str, Any]:
    """One level's mu and sigma, and its percentile at z with likelihood bounds."""
    size = lives.weight.size
    if not lives.failed.any():
        return {"note": "No unit failed, so this level has no fit of its own."}
    clock = ConstantClock(np.ones((size, 1)), np.zeros(size), dist.log_time)
    life = LocationScaleLife(dist, clock, () if dist.sigma else (None,))
    likelihood = fixed.holding(CensoredLikelihood.of(life, lives))
    best = starts.climb(life, lives, likelihood, None, fixed)
    if best.status != CONVERGED:
        return {"note": "Too few distinct failure times for a fit of its own."}
    fit, target = Fit(likelihood, best.params), Percentile(life.repeated((2, 1)), np.full(2, z))
    working = likelihood_bounds(fit, target, special.ndtri([1 - alpha / 2, alpha / 2])).working
    lower, upper = target.value(np.tile(fit.params, (2, 1)), working)
    mu, sigma = fit.params[0], life.sigma(fit.params[None])[0, 0]
    found = {"mu": mu, "sigma": sigma, "estimate": float(dist.to_time(mu + sigma * z))}
    return found | {"lower": lower, "upper": upper, "llf": fit.llf, "note": ""}


def level_fits(study: FitWithData, p: float, alpha: float) -> pd.DataFrame:
    """A row for each level. For a model that is not straight on its probability paper, its mu and
    sigma are those of the line that touches it in the middle.
    """
    (first, level), dist, family = study.levels, study.paper, study.model.family
    if not study.life.smooth:
        raise ValueError(
            "Under a stress that changes with time, one group's lives follow no standard "
            "distribution, so it has no fit of its own. Use check_assumptions()."
        )
    if study.life.of_failing() is not study.life:
        raise ValueError(
            "A level's own standard distribution would take its immune units for late failures, so "
            "it says nothing of a model with a defective share. Use check_assumptions(), or fit "
            "one level with subset= and defective=True."
        )
    if first.size > MOST_LEVELS or (first.size > 1 and first.size == study.lives.weight.sum()):
        raise ValueError(
            f"The {study.lives.weight.sum():,g} units are at {first.size:,} different conditions. "
            f"level_fits needs several units at a level, and at most {MOST_LEVELS:,} levels. Use "
            "plot_residuals(against=...)."
        )
    known = {family.names[j]: value for j, value in family.fixed.values.items()}
    # The generalised gamma's sigma is not that of the lognormal on whose paper it is drawn.
    held = "log_sigma" in known and family.name == dist.name
    fixed = FixedValues({1: known["log_sigma"]} if held else {})
    z, members = float(dist.standard.ppf(p)), groups(level)
    own = pd.DataFrame(
        [_own_fit(dist, study.lives.rows(rows), fixed, z, alpha) for rows in members],
        columns=["mu", "sigma", "estimate", "lower", "upper", "llf", "note"],
    )
    at = study.table.rows(first, study.stresses)
    life = study.model.life(study.table.rows(first))
    with np.errstate(invalid="ignore"):
        below, mu, above = (dist.from_time(life.time(study.params, v)[0]) for v in (-0.01, 0, 0.01))
        sigma = (above - below) / 0.02

    def total(values: Array) -> list[float]:
        return [arguments.as_count(count) for count in np.bincount(level, values)]

    weight = study.lives.weight
    columns: dict[str, Any] = {
        "units": total(weight),
        "failures": total(weight * study.lives.failed),
    }
    columns |= {"mu": own["mu"], "model_mu": mu, "sigma": own["sigma"], "model_sigma": sigma}
    if dist.log_time and dist.standard is SEV:
        columns |= {"shape": 1 / own["sigma"], "model_shape": 1 / sigma}
    columns |= {"p": p, **{name: own[name] for name in ("estimate", "lower", "upper")}}
    columns |= {"model_estimate": life.time(study.params, z)[0], "llf": own["llf"]}
    return tidy(at, 1, columns | {"note": own["note"]})
