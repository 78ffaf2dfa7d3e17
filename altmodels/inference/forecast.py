"""Prediction bounds on the number of a fleet's units that will fail within a horizon.

The count varies for two reasons: by chance, and because its mean m is only estimated. In a large
fleet the second is nearly all, so the bounds must tend to the confidence bounds on m. The count's
distribution is therefore averaged over the confidence distribution of m. For each normal score u,
the parameters are those of the fit that is held to m's bound of level Phi(u). In a calibrated
forecast, simulation at the two bounds gives the mean and the spread of the likelihood root.

Only the expected count takes a pass over the whole fleet. How it changes with the parameters is
found on a sample of the rows, and the constrained fits are steered by a smaller sample still.

References
----------
Tian, Meng, Nordman and Meeker (2022), Predicting the Number of Future Events.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference.calibration import TOO_FEW_ESTIMATES, Simulator
from altmodels.inference.confidence import SIDES
from altmodels.inference.counts import CountMixture
from altmodels.inference.credible import FitWithDraws
from altmodels.inference.fleet import Fleet, chance
from altmodels.inference.likelihood_bounds import ProfileLikelihood
from altmodels.inference.remaining import RemainingLife
from altmodels.inference.targets import TargetWithHessian
from altmodels.protocols.family import ParameterizedModel

METHODS = ("calibrated", "likelihood", "plug-in")
MOST_HORIZONS = 1000
# Only the root's mean and spread are simulated, which takes fewer tests than a quantile does.
DEFAULT_SIM = 1000
_SAMPLE, _STEERING_SAMPLE = 2000, 24
# Past this logit no unit fails or all do, and simulation has nothing to add.
_CERTAIN = 100.0


@dataclass
class ExpectedShare(TargetWithHessian):
    """The share of a fleet that is expected to fail within the horizon, on the logit scale.

    It is one quantity, the same for every member of a batch.
    """

    rows: RemainingLife
    share: Array  # of the fleet's units that each row has
    horizon: float

    def __post_init__(self) -> None:
        self.life = self.rows.repeated((1, 1))
        self._times = self.rows.at(np.full(self.share.size, self.horizon))

    def take(self, index: Array) -> ExpectedShare:
        return self

    def derivatives(self, params: Array) -> tuple[Array, Array, Array]:
        """logit(P) with its gradient and Hessian, where P is the mean of 1 - exp(-e^z)."""
        state = self._times.standardize(params)
        hazard = np.exp(np.minimum(state.z, 700))
        failed, surviving = (p @ self.share + 1e-300 for p in (-np.expm1(-hazard), np.exp(-hazard)))
        first = self.share * hazard * np.exp(-hazard) / (failed * surviving)[:, None]
        gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
        state.add_derivatives(first, first * (1 - hazard), gradient, hessian)
        hessian += np.einsum("b,bi,bj->bij", failed - surviving, gradient, gradient)
        return np.log(failed) - np.log(surviving), gradient, hessian

    def linearized(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            return self.derivatives(params)[:2]

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 40.0)

    def report(self, value: Array) -> Array:
        return special.expit(value)


# Given the quantity and the smaller tail: likely parameter vectors, and a weight for each.
LikelyParameters = Callable[[ExpectedShare, float], tuple[Array, Array]]


def _root_moments(
    simulator: Simulator, profile: ProfileLikelihood, target: ExpectedShare, levels: Array
) -> Array:
    """The root's mean and standard deviation, in tests drawn from the fit held to each bound.

    Tests drawn from the estimate will not do: in a small test the root's mean moves with it.
    """
    bounds = profile.bounds(target, levels)
    moments = np.repeat([[0.0], [1.0]], levels.size, axis=1)
    for i in np.flatnonzero(np.abs(bounds.working) < _CERTAIN):
        roots = simulator.roots(target, float(bounds.working[i]), bounds.params[i])
        simulator.count(np.isfinite(roots))
        roots = roots[np.isfinite(roots)]
        if roots.size >= 20:
            moments[:, i] = roots.mean(), roots.std(ddof=1)
        else:
            simulator.note(TOO_FEW_ESTIMATES)
    return moments


def confidence_distribution(
    simulator: Simulator, method: str, target: ExpectedShare, tail: float
) -> tuple[Array, Array]:
    """Parameter vectors along the profile likelihood of the target, and their weights."""
    fit = simulator.fit
    if isinstance(fit, FitWithDraws):
        return fit.draws, np.ones(len(fit.draws))
    gradient = target.linearized(fit.params[None])[1]
    # Below an estimated fatigue limit the share has no gradient, but the limit may be lower.
    if method == "plug-in" or not (gradient.any() or target.life.thresholds is not None):
        return fit.params[None], np.ones(1)
    profile, reach = ProfileLikelihood(fit), 2 - special.ndtri(tail)
    level = knots = np.linspace(-reach, reach, 14)
    if method == "calibrated" and simulator.worthwhile():
        ends = special.ndtri([min(tail, 0.25), 1 - min(tail, 0.25)])
        moments = _root_moments(simulator, profile, target, ends)
        mean, spread = (np.interp(knots, ends, moment) for moment in moments)
        level = np.sort(mean + spread * knots)
    bounds = profile.bounds(target, level)
    if not np.isfinite(bounds.working[np.abs(knots) < reach - 1.5]).all():
        simulator.note(
            "The data say so little of the expected number of failures that a bound on it is "
            "open. Take the forecast's bounds as rough."
        )
    scores = np.linspace(-reach, reach, 401)
    return interpolate.PchipInterpolator(knots, bounds.params)(scores), np.exp(-(scores**2) / 2)


def forecast(
    model: ParameterizedModel,
    fleet: Fleet,
    horizon: Any,
    alpha: float,
    side: str,
    likely: LikelyParameters,
    averaged: bool = False,
) -> pd.DataFrame:
    """The expected count and its prediction bounds, for each horizon.

    The count is that expected under the model; or, if `averaged`, under the likely parameters.
    """
    asked, side = arguments.numbers("horizon", horizon), arguments.choice("side", side, SIDES)
    for value in asked[(asked < 0) | np.isinf(asked)][:1]:
        raise ValueError(f"horizon={value:g} must be a finite length of time from now, 0 or more.")
    if asked.size > MOST_HORIZONS:
        raise ValueError(f"horizon has {asked.size:,} values, above the limit of {MOST_HORIZONS}.")
    horizons, place = np.unique(asked, return_inverse=True)
    tail, total = alpha / 2 if side == "two-sided" else alpha, int(fleet.units.sum())
    expected, extremes = np.zeros(horizons.size), np.empty((2, fleet.table.size))
    for part, chances in fleet.chances(model, horizons):
        expected += chances @ fleet.units[part]
        extremes[:, part] = chances[[int(horizons[0] == 0 and horizons.size > 1), -1]]

    # Rows matter by the failures that they give now, or might give under other parameters.
    parts = fleet.units * np.vstack([extremes, np.ones(fleet.table.size)])
    importance = [0.4, 0.4, 0.2] @ (parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300))
    sample, rows = fleet.sample(importance, extremes[1], _SAMPLE)
    importance = importance[rows] * sample.units / fleet.units[rows]
    few = sample.sample(importance, extremes[1, rows], _STEERING_SAMPLE)[0]
    life, steering = (part.life(model, horizons[-1]) for part in (sample, few))

    lower, upper = np.zeros(horizons.size, dtype=np.int64), np.full(horizons.size, total)
    for i, time in enumerate(horizons.tolist()):
        if time == 0:
            upper[i] = 0
            continue
        params, weight = likely(ExpectedShare(steering, few.units / few.units.sum(), time), tail)
        pieces = np.array_split(params, 1 + len(params) * life.cost(len(life)) // 4_000_000)
        chances = np.concatenate([chance(life, piece, time) for piece in pieces if len(piece)])
        sampled = chance(life, model.params[None], time)[0] @ sample.units
        units = sample.units * (expected[i] / sampled if sample is not fleet and sampled else 1)
        counts = CountMixture.of(chances, units, weight)
        if averaged:
            expected[i] = np.average(chances @ units, weights=weight)
        if side != "upper":
            lower[i] = counts.quantile(tail + 1e-12, total)
        if side != "lower":
            upper[i] = counts.quantile(1 - tail, total)
    # The count cannot fall with time. Where simulation error says that it does, take the wider.
    lower, upper = np.minimum.accumulate(lower[::-1])[::-1], np.maximum.accumulate(upper)
    columns = {"expected": expected, "lower": lower, "upper": upper}
    return pd.DataFrame({"horizon": asked} | {name: a[place] for name, a in columns.items()})
