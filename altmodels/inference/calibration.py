"""Calibrated confidence bounds: the signed root against its simulated distribution.

Unless the root is a pivot, tests are simulated from the fit constrained to the candidate
bound, and the bound is moved until it settles, with the same random numbers each time.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.inference.likelihood_bounds import likelihood_bounds, signed_root
from altmodels.inference.one_parameter import exact_levels, only_free
from altmodels.inference.targets import Target
from altmodels.optimize.newton import Constraint
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.likelihood import Fit
from altmodels.simulation import engine
from altmodels.simulation.engine import Settings

DEFAULT_SIM = 4000
# Without a stated n_sim, a test that takes more numbers than this is not simulated.
_TOO_LARGE = 50_000
# The root's level has settled when it moves less than this, a third of its simulation error.
_SETTLED = 0.012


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

    def roots(self, target: Target, value: float, params: Array) -> Array:
        """The signed roots at `value` of one quantity, in tests drawn from `params`."""
        task = _Roots(self.experiment, target.fix(np.array([value])), params)
        return engine.run(task, self.experiment, params, self.settings)[0]

    def finish(self) -> dict[str, Any]:
        """Warn if many refits failed, and give the record that goes with the answer."""
        engine.warn_if_many_failed(self.failed, self.simulated)
        return {"n_sim": self.simulated, "n_failed": self.failed, "note": " ".join(self.notes)}


@dataclass
class _Roots:
    experiment: Experiment
    constraint: Constraint  # of one member
    params: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        likelihood = self.experiment.likelihood(tests)
        free = engine.refit(likelihood, self.params, tests.size)
        roots, (found,) = np.full(tests.size, np.nan), free.found.nonzero()
        if found.size:
            if found.size < tests.size:
                likelihood, free = likelihood.take(found), free.take(found)
            constraint = self.constraint.take(np.zeros(found.size, dtype=np.intp))
            start = np.tile(self.params, (found.size, 1))
            roots[found] = signed_root(likelihood, free, constraint, start)[0]
        return (roots,)


def root_level(roots: Array, chance: float) -> float:
    """The level that a further root stays below with the given chance; NaN if too few."""
    roots = roots[np.isfinite(roots)]
    if (roots.size + 1) * min(chance, 1 - chance) < 1 - 1e-9:
        return np.nan
    return float(np.quantile(roots, chance, method="weibull"))


def calibrated(simulator: Simulator, target: Target, chance: Array) -> Array:
    """Bounds on the working scale; the root stays below each one's level with `chance`."""
    fit, level = simulator.fit, special.ndtri(chance)
    if not simulator.worthwhile():
        return likelihood_bounds(fit, target, level).working
    simulator.resolving(float(np.minimum(chance, 1 - chance).min()))
    estimate = np.tile(fit.params, (level.size, 1))
    pivotal = target.pivotal and simulator.experiment.pivotal
    # The settled level lies between one that simulation raised and one that it lowered.
    low, high = np.full(level.size, -np.inf), np.full(level.size, np.inf)
    usable: dict[int, Array] = {}
    centre, gradient = target.linearized(estimate)
    # A percentile that is never reached has no upper bound to calibrate.
    never = np.isinf(target.value(estimate, centre)) & (chance < 0.5)
    # An estimate past a threshold has no gradient, but it may have a bound.
    past = np.isinf(centre) & (target.life.thresholds is not None)
    active = np.flatnonzero((np.any(gradient != 0, axis=1) | past) & ~never)
    if not pivotal and only_free(fit.likelihood) is not None:
        test = fit, simulator.experiment, simulator.settings
        level[active] = exact_levels(*test, gradient[active], chance[active])
        simulator.count(np.ones(simulator.settings.n_sim, dtype=bool))
        return likelihood_bounds(fit, target, level).working
    for _ in range(10):
        if not active.size:
            break
        part = target.take(active)
        at = likelihood_bounds(fit, part, 0 * level[active] if pivotal else level[active])
        values, moving = part.value(estimate[active], at.working), []
        for j, i in enumerate(active.tolist()):
            if not np.isfinite(at.working[j]):
                continue
            roots = simulator.roots(part.take(np.array([j])), values[j], at.params[j])
            usable[i], new = np.isfinite(roots), root_level(roots, chance[i])
            if np.isnan(new):
                simulator.note(
                    "Too few simulated tests had an estimate, so a likelihood bound stands in "
                    "for a calibrated one."
                )
                level[i] = special.ndtri(chance[i])
                continue
            (low if new > level[i] else high)[i] = level[i]
            if not pivotal and min(abs(new - level[i]), high[i] - low[i]) > _SETTLED:
                moving.append(i)
            level[i] = new if low[i] <= new <= high[i] else (low[i] + high[i]) / 2
        active = np.array(moving, dtype=np.intp)
    for last_round in usable.values():
        simulator.count(last_round)
    if active.size:
        simulator.note("A calibrated bound had not settled after ten rounds; its level is unsure.")
    return likelihood_bounds(fit, target, level).working
