"""Calibrated prediction where the plug-in bound is not a pivot.

Calibrating the plug-in level is exact for complete and failure-censored tests. Under time
censoring it can be four points off, because the spread of the refits follows the error of
the fit. The signed likelihood root of the future life is much nearer a pivot:

    r(y)^2 / 2 = the best joint llf with the future unit's mu free - the best with it at y.

As for confidence bounds, its distribution is simulated from the fit constrained to y. That
is done at a few anchors, as they are needed, and interpolated between them.

The future unit's density has a factor 1 / sigma. If sigma is itself extrapolated, that factor
pulls it far down: to a third, with ten units at each of two close levels. The root is then a poor
pivot, and the tests are simulated from a biased fit. Taken where the test knows sigma best, the
factor errs a little the other way. So the geometric mean of those two sigmas is used, which changes
nothing if sigma is constant.

References
----------
Tian, Nordman and Meeker, Constructing Prediction Intervals Using the Likelihood
Ratio Statistic.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import interpolate, optimize, special

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.distributions import Standard
from altmodels.inference import joint
from altmodels.inference.calibration import Simulator
from altmodels.optimize.newton import FAILED, Maximum
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.life import LifeAtTimes, LifeDistribution
from altmodels.protocols.likelihood import Likelihood, Term
from altmodels.simulation import engine

_ANCHORS = np.arange(-2.5, 3)
# The share of the simulated roots' spread that is used to smooth their cdf.
_BANDWIDTH = 0.15
# Falls in log-likelihood, which reach tails of about 1e-7 and 1e-190.
_USUAL_DEPTH, _FULL_DEPTH = 14, 440
# The two conditions, each of one row, whose sigmas make the density's factor 1 / sigma.
Sigmas = tuple[LifeDistribution, LifeDistribution]


@dataclass
class _Future(Term):
    """A future unit's log density of log exposure, log phi(z) - log sigma.

    If `free`, it is at its mode, whatever the life. Leaving out the clock's rate keeps the root
    smooth under a duty cycle.
    """

    times: LifeAtTimes
    sigmas: Sigmas
    free: bool = False

    def take(self, index: Array) -> _Future:
        return _Future(self.times.take(index), self.sigmas, self.free)

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        life = self.times.life
        log_sigma, first, second = np.zeros(len(params)), *map(np.zeros_like, (gradient, hessian))
        for row in self.sigmas:
            log_sigma += row.add_log_sigma(params, first) / 2
            row.add_log_sigma_curvature(params, second)
        gradient += first / 2
        hessian += second / 2
        if self.free:
            return life.paper.standard.logpdf(np.zeros(1))[0] - log_sigma
        state = self.times.standardize(params, shared)
        value, first, second = life.paper.standard.logpdf(state.z)
        state.add_derivatives(first, second, gradient, hessian)
        return value[:, 0] - log_sigma


def _best_known_sigma(simulator: Simulator) -> LifeDistribution:
    """The group of the test whose log sigma has the least variance."""
    fit, groups = simulator.fit, simulator.experiment.life
    params = np.tile(fit.params, (len(groups), 1))
    gradient = np.zeros_like(params)
    groups.rows(np.arange(len(groups))[:, None]).add_log_sigma(params, gradient)
    return groups.rows([int(dot(gradient @ fit.cov, gradient).argmin())])


def _top(
    likelihood: Likelihood, condition: LifeDistribution, sigmas: Sigmas, start: Array
) -> Maximum:
    """The joint maximum when the future life may be anything."""
    return joint.jointly(likelihood, _Future(condition.at(np.ones(1)), sigmas, free=True), start)


@cache
def _normal_scores(standard: Standard) -> tuple[Array, Array]:
    """The root if the parameters were known, and the normal score of its cdf."""
    score = np.linspace(-30, 30, 6001)
    z = standard.inverse_hazard(-special.log_ndtr(-score))
    fall = standard.logpdf(np.zeros(1))[0] - standard.logpdf(z)[0]
    return np.sign(z) * np.sqrt(2 * np.maximum(fall, 0)), score


def _root(top: Maximum, times: LifeAtTimes, llf: Array) -> Array:
    """On the scale where it is standard normal in a large test, far into both tails."""
    side = np.sign(times.standardize(top.params).z[:, 0])
    root = side * np.sqrt(2 * np.maximum(top.llf - llf, 0))
    return np.interp(root, *_normal_scores(times.life.paper.standard))


@dataclass
class _Roots:
    experiment: Experiment
    condition: LifeDistribution
    sigmas: Sigmas
    params: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        size, likelihood = tests.size, self.experiment.likelihood(tests)
        # One future life from each slice of its distribution takes out much of the noise.
        chance = (np.arange(size) + np.random.default_rng(tests.seed).random(size)) / size
        z = self.condition.paper.standard.ppf(chance)
        times = joint.future_lives(self.condition, self.params, z)
        start = np.tile(self.params, (size, 1))
        top, held = (
            _top(likelihood, self.condition, self.sigmas, start),
            joint.jointly(likelihood, _Future(times, self.sigmas), start),
        )
        usable = top.found & (held.status != FAILED)
        return np.where(usable, _root(top, times, held.llf), np.nan), special.ndtri(chance)


def _mean(values: Array, control: Array, expected: float) -> float:
    """The mean, less the part of its error that a control of known mean shows."""
    centred = control - control.mean()
    slope = np.clip(values @ centred / (centred @ centred + 1e-300), 0, 1)
    return float(values.mean() - slope * (control.mean() - expected))


def _beyond(roots: Array, centre: float, spread: float, anchor: float) -> Array:
    """Whether each root is further out than the anchor, smoothed with no change of variance."""
    shrunk = centre + (roots - centre) * np.sqrt(1 - _BANDWIDTH**2)
    return special.ndtr(np.sign(anchor) * (shrunk - anchor) / (_BANDWIDTH * spread))


class RootCalibrated:
    """The predictive distribution of the fitted z: its cdf is Phi(score(r(z)))."""

    def __init__(
        self,
        simulator: Simulator,
        condition: LifeDistribution,
        sigmas: Sigmas,
        top: Maximum,
    ) -> None:
        self._simulator, self._condition, self._sigmas, self._top = (
            simulator,
            condition,
            sigmas,
            top,
        )
        self._anchors: dict[int, tuple[float, float]] = {}
        self._tabulate(_USUAL_DEPTH)

    def _tabulate(self, depth: float) -> None:
        """Find the root on a grid, as far out as the log-likelihood has fallen by `depth`."""
        fit, condition, top, self._depth = self._simulator.fit, self._condition, self._top, depth
        grid = joint.grid(fit, condition, lambda p: (_Future(p, self._sigmas), 0.0), 0.075, depth)
        with np.errstate(all="ignore"):
            times = joint.future_lives(condition, fit.params, grid.scale * np.sinh(grid.u))
            tops = Maximum(np.tile(top.params, (grid.u.size, 1)), top.llf, top.status)
            self._roots = np.maximum.accumulate(_root(tops, times, grid.llf))
        self._grid, self._root_at = grid, interpolate.PchipInterpolator(grid.u, self._roots)

    def _deepened(self) -> bool:
        """Extend the grid for a question far in a tail, if that has not been done."""
        if self._depth == _FULL_DEPTH:
            return False
        self._tabulate(_FULL_DEPTH)
        return True

    @classmethod
    def attempt(cls, simulator: Simulator, condition: LifeDistribution) -> RootCalibrated | None:
        """None if sigma is so loosely tied that the root does not exist."""
        sigmas = _best_known_sigma(simulator), condition
        top = _top(simulator.fit.likelihood, condition, sigmas, simulator.fit.params[None])
        return cls(simulator, condition, sigmas, top) if top.found[0] else None

    def _anchor(self, j: int) -> tuple[float, float]:
        """The normal score of the root's cdf at an anchor, and its slope."""
        if j not in self._anchors:
            simulator, root = self._simulator, _ANCHORS[j]
            params = np.array([np.interp(root, self._roots, p) for p in self._grid.params.T])
            task = _Roots(simulator.experiment, self._condition, self._sigmas, params)
            roots, known = engine.run(task, simulator.experiment, params, simulator.settings)
            usable = np.isfinite(roots)
            simulator.count(usable)
            roots, known, score, spread = roots[usable], known[usable], root, 1.0
            if roots.size >= 10:
                # The future lives' true scores are standard normal, and serve as a control.
                squares = (roots - roots.mean()) ** 2
                spread = np.sqrt(max(_mean(squares, known**2, 1), squares.mean() / 2))
                beyond = _mean(
                    _beyond(roots, roots.mean(), spread, root),
                    _beyond(known, 0, 1, root),
                    special.ndtr(-abs(root)),
                )
                score = -np.sign(root) * special.ndtri(np.clip(beyond, 0.25 / roots.size, 0.999))
            else:
                simulator.note("Too few simulated tests had an estimate to calibrate this bound.")
            if abs(root) > 1:  # keep the scores in order, from the middle outward
                inner = self._anchor(j - int(np.sign(root)))[0]
                score = inner + np.sign(root) * max(np.sign(root) * (score - inner), 0.05)
            self._anchors[j] = float(score), float(1 / spread)
        return self._anchors[j]

    def complete(self) -> None:
        """Simulate now all that any later question could need."""
        for j in range(_ANCHORS.size):
            self._anchor(j)

    def _score(self, root: float) -> float:
        j = int(np.searchsorted(_ANCHORS, root)) - 1
        if not 0 <= j < _ANCHORS.size - 1:
            score, slope = self._anchor(max(j, 0))
            return score + slope * (root - _ANCHORS[max(j, 0)])
        (a, slope_a), (b, slope_b), t = self._anchor(j), self._anchor(j + 1), root - _ANCHORS[j]
        # Hermite's cubic, with slopes that keep it rising.
        bend_a, bend_b = (min(slope, 3 * (b - a)) - (b - a) for slope in (slope_a, slope_b))
        return a + t * (b - a) + t * (1 - t) * ((1 - t) * bend_a - t * bend_b)

    def _normal_score(self, z: float) -> float:
        """The normal quantile of the cdf at z."""
        u = np.arcsinh(z / self._grid.scale)
        if self._grid.u[0] <= u <= self._grid.u[-1]:
            return self._score(float(self._root_at(u)))
        if np.isfinite(u) and self._deepened():
            return self._normal_score(z)
        if np.isinf(u) or not self._grid.cut_short:
            return np.sign(u) * np.inf
        return self._score(self._roots[-1 if u > 0 else 0])

    def _z_at(self, goal: float) -> float:
        """The z with this normal score."""
        grid = self._grid
        # Walk out from the middle, so that no anchor is simulated for nothing.
        side = -1 if goal < 0 else 1
        j = _ANCHORS.size // 2 - (side < 0)
        inner = _ANCHORS[j]
        side = side if side * (goal - self._anchor(j)[0]) > 0 else -side
        j += side
        while 0 <= j < _ANCHORS.size and side * (goal - self._anchor(j)[0]) > 0:
            inner, j = _ANCHORS[j], j + side
        outer = _ANCHORS[j] if 0 <= j < _ANCHORS.size else 1e4 * side
        nudge = 1e-12 * side
        ends = sorted([inner + nudge, outer - nudge])
        low, high = (self._score(end) - goal for end in ends)
        if low * high > 0:  # the goal is an anchor's own score, within the nudge
            root = ends[0] if abs(low) < abs(high) else ends[1]
        else:
            root = optimize.brentq(lambda r: self._score(r) - goal, *ends)
        if not self._roots[0] < root < self._roots[-1]:
            if self._deepened():
                return self._z_at(goal)
            self._simulator.note("The data leave a prediction bound open, so it is 0 or infinite.")
            return np.sign(root) * np.inf
        u = optimize.brentq(lambda u: self._root_at(u) - root, grid.u[0], grid.u[-1])
        return float(grid.scale * np.sinh(u))

    def cdf(self, z: Any) -> Array:
        return special.ndtr(np.vectorize(self._normal_score, otypes=[float])(z))

    def sf(self, z: Any) -> Array:
        return special.ndtr(-np.vectorize(self._normal_score, otypes=[float])(z))

    def pdf(self, z: Any) -> Array:
        return (self.cdf(z + 1e-4) - self.cdf(z - 1e-4)) / 2e-4

    def ppf(self, p: Any) -> Array:
        return np.vectorize(self._z_at, otypes=[float])(special.ndtri(p))

    def isf(self, q: Any) -> Array:
        return np.vectorize(self._z_at, otypes=[float])(-special.ndtri(q))
