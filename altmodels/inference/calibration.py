"""Calibrated confidence bounds: the signed root against its simulated distribution.

Unless the root is a pivot, tests are simulated from the fit constrained to the candidate
bound, and the bound is moved until it settles, with the same random numbers each time. A curve of
many bounds is simulated at only a few of them: see `curves`.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.inference.coarse_roots import CoarseSearch
from altmodels.inference.curves import Curve
from altmodels.inference.likelihood_bounds import ProfileLikelihood, signed_root
from altmodels.inference.one_parameter import exact_levels, only_free
from altmodels.inference.targets import Target
from altmodels.optimize.newton import Constraint, Maximum
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.likelihood import Fit, Likelihood
from altmodels.simulation import engine
from altmodels.simulation.engine import Settings

DEFAULT_SIM = 4000
TOO_FEW_ESTIMATES = (
    "Too few simulated tests had an estimate, so a likelihood bound stands in for a calibrated one."
)
# Without a stated n_sim, a test that takes more numbers than this is not simulated.
_TOO_LARGE = 50_000
# The root's level has settled when it moves less than this, a third of its simulation error.
_SETTLED = 0.012
# A round takes out most of a level's error, so a curve's anchors may stop after a larger move.
_ANCHOR_SETTLED = 0.05
# A curve with no more bounds than this has each simulated.
_FEW_POINTS = 3


@dataclass
class Simulator:
    """Repeats one fitted test for one answer, and keeps count of what happened."""

    fit: Fit
    read_experiment: Callable[[], Experiment]
    settings: Settings
    stated: bool = True  # the user gave n_sim
    quiet: bool = False
    simulated: int = 0
    failed: int = 0
    notes: list[str] = field(default_factory=list)

    @cached_property
    def experiment(self) -> Experiment:
        return self.read_experiment()

    def worthwhile(self) -> bool:
        """Whether to simulate; if not, says so and why."""
        if self.fit.large_sample:
            self.note(
                "With so many failures calibration would change nothing, so "
                "this is the large-sample bound."
            )
        elif not self.stated and self._size() > _TOO_LARGE:
            self.note(
                "The test is too large to simulate in good time, so this is the large-sample "
                "bound, not a calibrated one. Give n_sim to simulate all the same."
            )
        else:
            return True
        return False

    def _size(self) -> int:
        cost = self.experiment.cost(self.fit.params)
        return cost if self.experiment.life.smooth else cost // 10

    def note(self, words: str) -> None:
        if words not in self.notes:
            self.notes.append(words)
            if not self.quiet:
                warn(words)

    def resolving(self, tail: float) -> Simulator:
        """With enough tests to find a quantile this far out."""
        n_sim = self.settings.n_sim
        if not self.stated:
            n_sim = max(n_sim, min(int(20 / tail), 200_000))
        if (n_sim + 1) * tail < 1:
            raise ValueError(
                f"n_sim={n_sim} cannot resolve a tail of {tail:g}. Use at least {1 / tail:,.0f}, "
                "and better ten times that, or method='likelihood'."
            )
        self.settings = replace(self.settings, n_sim=n_sim)
        return self

    def count(self, usable: Array) -> None:
        self.simulated += usable.size
        self.failed += int(usable.size - usable.sum())

    def estimates(self) -> Array:
        """Estimates from repeats of the test, or from their large-sample distribution."""
        fit = self.fit
        if not self.worthwhile():
            rng = np.random.default_rng(self.settings.seed)
            half = rng.standard_normal((-(-self.settings.n_sim // 2), fit.params.size))
            values, vectors = np.linalg.eigh(fit.cov)
            return fit.params + np.vstack([half, -half]) @ (vectors * np.sqrt(abs(values))).T
        values, found = self.refits()
        return values[found]

    def refits(self) -> tuple[Array, Array]:
        """The estimates from repeats of the test, and whether each had one."""
        task = engine.Refit(self.experiment, self.fit.params)
        values, found = engine.run(task, self.experiment, self.fit.params, self.settings)
        self.count(found)
        if not found.any():
            raise ValueError(
                f"None of the {found.size} simulated tests had an estimate, so nothing can be "
                "calibrated. Raise n_sim, or use a method that does not simulate."
            )
        return values, found

    def roots(self, target: Target, value: float, params: Array, near: Any = None) -> Array:
        """The signed roots at `value` of one quantity, in tests drawn from `params`.

        If only a quantile `near` some level is wanted, the roots far from it may be rough.
        """
        search: _Search | CoarseSearch = _Search(target.fix(np.array([value])))
        if near is not None:
            search = CoarseSearch.attempt(target, value, near, params, self.fit.cov) or search
        return self._run([search], params)[0]

    def shared_roots(self, constraints: list[Constraint], params: Array) -> tuple[Array, ...]:
        """The signed roots under each constraint, all in the same tests."""
        return self._run([_Search(constraint) for constraint in constraints], params)

    def _run(self, searches: list[_Search | CoarseSearch], params: Array) -> tuple[Array, ...]:
        task = _Roots(self.experiment, searches, params)
        return engine.run(task, self.experiment, params, self.settings)

    def finish(self) -> dict[str, Any]:
        """Warn if many refits failed, and give the record that goes with the answer."""
        engine.warn_if_many_failed(self.failed, self.simulated)
        return {"n_sim": self.simulated, "n_failed": self.failed, "note": " ".join(self.notes)}


@dataclass
class _Search:
    constraint: Constraint  # of one member

    def roots(self, likelihood: Likelihood, free: Maximum, start: Array) -> Array:
        for_all = self.constraint.take(np.zeros(len(start), np.intp))
        return signed_root(likelihood, free, for_all, start)[0]


@dataclass
class _Roots:
    experiment: Experiment
    searches: list[_Search | CoarseSearch]
    params: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        likelihood = self.experiment.likelihood(tests)
        free = engine.refit(likelihood, self.params, tests.size)
        roots = np.full((len(self.searches), tests.size), np.nan)
        (found,) = free.found.nonzero()
        if found.size:
            if found.size < tests.size:
                likelihood, free = likelihood.take(found), free.take(found)
            start = np.tile(self.params, (found.size, 1))
            for own, search in zip(roots, self.searches):
                own[found] = search.roots(likelihood, free, start)
        return tuple(roots)


def root_level(roots: Array, chance: float) -> float:
    """The level that a further root stays below with the given chance; NaN if too few."""
    roots = roots[np.isfinite(roots)]
    if (roots.size + 1) * min(chance, 1 - chance) < 1 - 1e-9:
        return np.nan
    return float(np.quantile(roots, chance, method="weibull"))


class _Levels:
    """The level that each quantity's root stays below with its `chance`. They start as normal."""

    def __init__(self, simulator: Simulator, target: Target, chance: Array) -> None:
        self.simulator, self.target, self.chance = simulator, target, chance
        self.profile, self.level = ProfileLikelihood(simulator.fit), special.ndtri(chance)
        self.estimate = np.tile(simulator.fit.params, (chance.size, 1))

    def bounds(self) -> Array:
        return self.profile.bounds(self.target, self.level).working

    def _from_roots(self, i: int, roots: Array) -> float:
        level = root_level(roots, self.chance[i])
        if np.isnan(level):
            self.simulator.note(TOO_FEW_ESTIMATES)
            self.level[i] = special.ndtri(self.chance[i])
        return level

    def of_pivots(self, chosen: Array) -> None:
        """One set of tests, drawn from the fit, serves every quantity and both of its bounds."""
        part, estimate = self.target.take(chosen), self.estimate[chosen]
        centre, gradient = part.linearized(estimate)
        values, (first, number) = part.value(estimate, centre), distinct(centre, gradient)
        constraints = [part.take(j).fix(values[j]) for j in first[:, None]]
        roots = self.simulator.shared_roots(constraints, self.simulator.fit.params)
        self.simulator.count(np.asarray(np.isfinite(roots).all(axis=0)))
        for i, j in zip(chosen, number):
            if not np.isnan(level := self._from_roots(i, roots[j])):
                self.level[i] = level

    def settle(self, active: Array, tolerance: float) -> None:
        """Simulate at each bound and move it, until its level changes by less than `tolerance`."""
        simulator, level = self.simulator, self.level
        # The settled level lies between one that simulation raised and one that it lowered.
        low, high = np.full(level.size, -np.inf), np.full(level.size, np.inf)
        usable: dict[int, Array] = {}
        for _ in range(10):
            if not active.size:
                break
            part = self.target.take(active)
            at = self.profile.bounds(part, level[active])
            values, moving = part.value(self.estimate[active], at.working), []
            for j, i in enumerate(active.tolist()):
                if not np.isfinite(at.working[j]):
                    continue
                one = part.take(np.array([j]))
                roots = simulator.roots(one, values[j], at.params[j], near=level[i])
                usable[i], new = np.isfinite(roots), self._from_roots(i, roots)
                if np.isnan(new):
                    continue
                (low if new > level[i] else high)[i] = level[i]
                if min(abs(new - level[i]), high[i] - low[i]) > tolerance:
                    moving.append(i)
                level[i] = new if low[i] <= new <= high[i] else (low[i] + high[i]) / 2
            active = np.array(moving, dtype=np.intp)
        for last_round in usable.values():
            simulator.count(last_round)
        if active.size:
            simulator.note(
                "A calibrated bound had not settled after ten rounds; its level is unsure."
            )

    def settle_distinct(self, chosen: Array, centre: Array, gradient: Array) -> None:
        """`settle` each bound once, knowing a quantity by its estimate and gradient.

        A lower bound is also the upper bound of the negative, as for the shares of two modes.
        """
        sign, tail = np.where(self.chance[chosen] < 0.5, -1, 1), np.abs(self.chance[chosen] - 0.5)
        infinite = np.where(np.isfinite(centre), -1, chosen)  # these have no gradient
        first, number = distinct(infinite, sign * centre, sign[:, None] * gradient, tail.round(14))
        self.settle(chosen[np.sort(first)], _SETTLED)
        self.level[chosen] = sign * (sign * self.level[chosen])[first[number]]

    def curves(self, wanted: Array, gradient: Array, order: Array) -> list[Curve]:
        """The long runs of wanted quantities that share a condition and a chance."""
        if order.size <= _FEW_POINTS or np.isnan(order).any():
            return []
        # An open bound has nowhere to simulate from, and a quantity without a gradient no angle.
        (able,) = (wanted & np.isfinite(self.bounds()) & gradient.any(axis=1)).nonzero()
        if not able.size:
            return []
        able = able[np.argsort(order[able % order.size], kind="stable")]
        first, number = distinct(able // order.size, self.chance[able])
        runs = (able[number == j] for j in range(first.size))
        cov = self.simulator.fit.cov
        return [Curve.of(run, gradient[run], cov) for run in runs if run.size > _FEW_POINTS]


def calibrated(simulator: Simulator, target: Target, chance: Array, order: Array) -> Array:
    """Bounds on the working scale; the root stays below each one's level with `chance`.

    The quantities come in runs, one for each condition, along which they rise with `order`.
    """
    fit, levels = simulator.fit, _Levels(simulator, target, chance)
    if not simulator.worthwhile():
        return levels.bounds()
    simulator.resolving(float(np.minimum(chance, 1 - chance).min()))
    pivotal = target.pivotal and simulator.experiment.pivotal
    centre, gradient = target.linearized(levels.estimate)
    # A percentile that is never reached has no upper bound to calibrate.
    never = np.isinf(target.value(levels.estimate, centre)) & (chance < 0.5)
    # An estimate past a threshold has no gradient, but it may have a bound.
    past = np.isinf(centre) & (target.life.thresholds is not None)
    wanted = (np.any(gradient @ fit.cov != 0, axis=1) | past) & ~never
    if not pivotal and only_free(fit.likelihood) is not None:
        test = fit, simulator.experiment, simulator.settings
        levels.level[wanted] = exact_levels(*test, gradient[wanted], chance[wanted])
        simulator.count(np.ones(simulator.settings.n_sim, dtype=bool))
        return levels.bounds()
    curves = levels.curves(wanted, gradient, order)
    for curve in curves:
        wanted[curve.members] = False
    alone = np.flatnonzero(wanted)
    if pivotal:
        chosen = np.concatenate([alone, *(curve.members[curve.anchors] for curve in curves)])
        if chosen.size:
            levels.of_pivots(chosen)
    else:
        if alone.size:
            levels.settle_distinct(alone, centre[alone], gradient[alone])
        # The ends come first, so that the inner anchors start near their levels.
        if curves:
            levels.settle(np.concatenate([curve.ends for curve in curves]), _ANCHOR_SETTLED)
            for curve in curves:
                curve.fill(levels.level, ends_only=True)
            levels.settle(np.concatenate([c.inner_anchors for c in curves]), _ANCHOR_SETTLED)
    for curve in curves:
        curve.fill(levels.level)
    return levels.bounds()
