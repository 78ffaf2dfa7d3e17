"""Exact bounds where one parameter alone is free, as when the shape and the slopes are fixed.

Every answer then rises or falls with that parameter, so its bounds give all others. A bound is the
value under which a repeat of the test would give an estimate as extreme as this test's with chance
alpha. A repeat without a failure counts too: its estimate of life is infinite.

If this test had no failure, that chance is the chance of no failure, which is the likelihood
itself. So 95% bounds are where the likelihood is 0.05, and three failures are expected. (The
large-sample likelihood bound would expect 1.35, and miss up to 26% of the time.)

Otherwise the chance is simulated. No repeat need be fitted: its estimate is above this test's just
when its log-likelihood still rises at this test's estimate.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import interpolate, optimize, special

from altmodels._typing import Array
from altmodels.inference.credible import FitWithDraws, answer
from altmodels.inference.questions import Question
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.likelihood import Fit, Likelihood
from altmodels.simulation import engine
from altmodels.simulation.engine import Settings

NO_FAILURES = (
    "No unit failed, so the likelihood rises for ever with life, and its estimate is infinite. The "
    "data give a bound on one side only. It is exact, and the same by every method: the life at "
    "which a test without a failure has the chance alpha / 2; or alpha, if only that side is asked "
    "for, as the usual 60% or 90% figure is."
)


def only_free(likelihood: Likelihood) -> int | None:
    """The position of the one free parameter, if it is one that shifts log life."""
    coordinates = likelihood.coordinates
    free = np.ones_like(coordinates.location) if coordinates.free is None else coordinates.free
    return int(free.argmax()) if free.sum() == 1 and coordinates.location[free].all() else None


@dataclass
class NoFailureFit(FitWithDraws):
    """The likelihood rises to 1 along `step`. `params` is no estimate, but where it is one half."""

    step: Array

    @classmethod
    def of(cls, likelihood: Likelihood, start: Array) -> NoFailureFit | None:
        """For a test without a failure. None, unless just its scale is free."""
        position = only_free(likelihood)
        if position is None:
            return None
        step = likelihood.coordinates.unit(start[None])[0] * (np.arange(start.size) == position)
        with np.errstate(all="ignore"):
            ends = likelihood.value(start + np.outer([40, -40], step))
        if not np.any(ends > -1e-6):
            return None
        rough = cls(likelihood, start, step if ends[0] > -1e-6 else -step)
        return cls(likelihood, rough.at_chance(np.array([0.5]))[0], rough.step)

    @property
    def llf(self) -> float:
        return 0.0

    def at_chance(self, chance: Array) -> Array:
        """The parameters under which no failure has each chance. By bisection."""
        low, high = np.full(chance.size, -np.arcsinh(1e9)), np.full(chance.size, np.arcsinh(1e9))
        for _ in range(48):
            middle = (low + high) / 2
            params = self.params + np.outer(np.sinh(middle), self.step)
            with np.errstate(all="ignore"):
                likely = self.likelihood.value(params) > np.log(chance)
            low, high = np.where(likely, low, middle), np.where(likely, middle, high)
        return params

    @cached_property
    def draws(self) -> Array:  # type: ignore[override]
        """The bounds at evenly spaced levels. A prediction averaged over them is safe."""
        knots, levels = np.linspace(-9.5, 2.5, 25), (np.arange(4000) + 0.5) / 4000
        curve = interpolate.PchipInterpolator(knots, self.at_chance(np.exp(-np.exp(knots))))
        return curve(np.log(-np.log(levels)))

    def answers(self, question: Question, tail: Array, side: str) -> Array:
        """Each answer's limit as life grows, and its lower and upper bounds."""
        far, target = question.tiled + 10 * self.step, question.target
        with np.errstate(all="ignore"):
            slope = target.linearized(far)[1] @ self.step
        low, high = (question.reported(np.full(question.size, end)) for end in (-np.inf, np.inf))
        # An answer that no longer moves, such as an acceleration factor, has reached its limit.
        limit = np.where(slope > 1e-3, high, np.where(slope < -1e-3, low, answer(target, far)))
        chances, place = np.unique(tail, return_inverse=True)
        bound = answer(target, self.at_chance(chances)[place])
        lower = low if side == "upper" else np.minimum(bound, limit)
        return np.array([limit, lower, high if side == "lower" else np.maximum(bound, limit)])


@dataclass
class _Slopes:
    """The slope of each simulated test's log-likelihood at one parameter vector."""

    experiment: Experiment
    params: Array
    position: int

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        params = np.tile(self.params, (tests.size, 1))
        return (self.experiment.likelihood(tests).evaluate(params)[1][:, self.position],)


def tail_chances(
    fit: Fit, experiment: Experiment, settings: Settings, position: int, truth: Array
) -> Array:
    """The chances under `truth` of an estimate no lower than the fit's, and of one no higher."""
    (slopes,) = engine.run(_Slopes(experiment, fit.params, position), experiment, truth, settings)
    # Inspections give ties, which count on both sides; so does a slope that could not be found.
    slopes = np.nan_to_num(slopes) * np.sqrt(fit.cov[position, position])
    return (1 + np.array([np.sum(slopes > -1e-6), np.sum(slopes < 1e-6)])) / (1 + slopes.size)


def exact_levels(
    fit: Fit, experiment: Experiment, settings: Settings, gradient: Array, chance: Array
) -> Array:
    """The likelihood root at each exact bound, for quantities with these gradients.

    `chance` is above one half for a lower bound, as in `calibration.calibrated`.
    """
    position = only_free(fit.likelihood)
    assert position is not None
    error = np.sqrt(fit.cov[position, position]) * (np.arange(fit.params.size) == position)

    @cache
    def root_at_bound(below: bool, tail: float) -> float:
        move = -error if below else error

        @cache
        def excess(distance: float) -> float:
            chances = tail_chances(
                fit, experiment, settings, position, fit.params + distance * move
            )
            return float(special.ndtri(min(chances[int(not below)], 0.999)) - special.ndtri(tail))

        near = -special.ndtri(tail)
        step = np.clip(1.2 * abs(excess(near)), 0.05, 1) * (1 if excess(near) > 0 else -1)
        for _ in range(12):
            if (excess(near + step) > 0) != (step > 0):
                distance = optimize.brentq(excess, near, near + step, xtol=2e-3)
                fall = fit.llf - fit.likelihood.value((fit.params + distance * move)[None])[0]
                return float(np.sign(distance) * np.sqrt(2 * max(fall, 0)))
            near, step = near + step, 2 * step
        return float(np.sign(step) * 1e6)

    lower, tail = chance >= 0.5, np.round(np.minimum(chance, 1 - chance), 14)
    rises = gradient[:, position] > 0
    roots = [root_at_bound(*pair) for pair in zip((lower == rises).tolist(), tail.tolist())]
    return np.where(lower, 1, -1) * np.array(roots)
