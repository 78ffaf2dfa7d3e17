"""A test of units in batches, run again with new batches.

Each run draws an effect for each batch, and then the lives given those. What the test shows of the
lives is left to `CensoredExperiment`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import DISTRIBUTIONS, LOGISTIC
from altmodels.families.batches.life import BatchLife
from altmodels.families.batches.likelihood import BatchLikelihood
from altmodels.families.censored.experiment import CensoredExperiment, CensoredTests
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale.life import location_scale
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.likelihood import Likelihood
from altmodels.simulation import engine

# A plan's information is the mean over so many simulated batches; its error is about 1%.
_BATCHES_SIMULATED = 20_000


@dataclass
class BatchTests(SimulatedTests):
    units: CensoredTests
    size: int
    seed: Sequence[int]

    def likelihood(self, experiment: Experiment, test: int | None = None) -> Likelihood:
        assert isinstance(experiment, BatchExperiment)
        return experiment.of_batches(self.units.likelihood(experiment, test))

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        return self.units.columns(test)


class BatchExperiment(Experiment):
    """Each group lies within one batch, which its row of `life` gives."""

    life: BatchLife

    @property
    def independent_units(self) -> bool:
        return False

    def of_batches(self, units: CensoredLikelihood) -> Likelihood:
        return BatchLikelihood(units)

    def without_effect(self, tests: BatchTests) -> Likelihood:
        """The likelihood with a batch sd of 0, which lacks that last parameter."""
        return tests.units.likelihood(replace(self, life=self.life.within))

    def effects(self, params: Array, drawn: Array) -> Array:
        """Each batch's v in each run, from standard normal numbers."""
        return drawn

    def cost(self, params: Array) -> int:
        return self.life.cost(int(self.units.sum())) // 2

    def _as_if_independent(self, life: Any) -> CensoredExperiment:
        given = {field.name: getattr(self, field.name) for field in fields(self)}
        return CensoredExperiment(**given | {"life": life})

    def draw(self, params: Array, seed: Sequence[int], size: int) -> BatchTests:
        life, standard, rng = self.life, self.life.paper.standard, np.random.default_rng(seed)
        batch: Any = life.batch
        within, own, units = life.within, params[None, : life.sd], self.units.astype(np.intp)
        sd, sigma = np.exp(params[life.sd]), within.sigma(own) + np.zeros(len(life))
        shift = sd * self.effects(params, rng.standard_normal((size, batch.max() + 1)))[:, batch]
        # A group's cumulative hazards at failure are ordered exponentials, from that at its entry.
        group, first = np.repeat(np.arange(units.size), units), np.cumsum(units) - units
        remaining = (first + units)[group] - np.arange(group.size)
        steps = rng.standard_exponential((size, group.size)) / remaining
        hazard = np.cumsum(steps, axis=1)
        hazard -= (hazard - steps)[:, first[group]]
        if self.entry.max() > -np.inf:
            hazard += standard.cumulative_hazard(within.z(own, self.entry) - shift / sigma)[
                :, group
            ]
        u = shift[:, group] + sigma[:, group] * standard.inverse_hazard(hazard)
        # The lives are handed over as hazards, on a scale so wide that none rounds to 0.
        scale = sd + sigma.max()
        paper = DISTRIBUTIONS["loglogistic" if life.paper.log_time else "logistic"]
        watcher = self._as_if_independent(location_scale(paper, life.clock))
        wide = np.append(params[: life.clock.k], np.log(scale))
        tests = watcher.observed(wide, LOGISTIC.cumulative_hazard(u / scale), group, seed)
        return BatchTests(tests, size, tests.seed)

    def information(self, params: Array) -> tuple[Array, Array]:
        """The whole plan's information, shared out equally among its units."""
        life, units = self.life, np.rint(self.units)
        batch: Any = life.batch
        for i in np.flatnonzero(np.abs(self.units - units) > 1e-9 * units)[:1]:
            raise ValueError(
                f"Group {i} has {self.units[i]:g} units, but a batch's information depends on its "
                "size, which must be a whole number."
            )
        unknown = life.sd not in self.fixed
        if unknown and (batch.max() == 0 or np.bincount(batch, units).max() < 2):
            raise ValueError(
                "This plan cannot estimate the batch effect: that needs two batches or more, and "
                "several units from some of them."
            )
        if unknown and life.coordinates().ratio(params) < 0.01:
            raise ValueError(
                "In these planning values the batch sd is 0, or next to it, where the large-sample "
                "variance does not hold. Plan with a fit without the batch term; or with the sd "
                "that you fear, given in fixed= or in a LifeModel."
            )
        whole = replace(self, units=units)
        runs = int(np.clip(_BATCHES_SIMULATED / (batch.max() + 1), 4, 4 + 1e6 / units.sum()))
        settings = engine.Settings(runs, (engine.DEFAULT_SEED,))
        (each,) = engine.run(_Information(whole, params), whole, params, settings)
        chance = self._as_if_independent(life).information(params)[1]
        if self.pools:
            (failures,) = engine.run(_failures, whole, params, replace(settings, n_sim=runs // 4))
            for groups, _ in self.pools:
                chance[groups] = failures.mean(axis=0)[groups] / units[groups]
        return np.tile(each.mean(axis=0) / units.sum(), (units.size, 1, 1)), chance


def _failures(tests: Any) -> tuple[Array]:
    """For each run, each group's failures."""
    running, experiment = tests.units.parts[-1], tests.units.experiment
    failures = np.tile(experiment.units, (tests.size, 1))
    failures[:, running.group] -= running.weight
    return (failures,)


@dataclass
class _Information:
    experiment: BatchExperiment
    params: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        likelihood, j = tests.likelihood(self.experiment), self.experiment.life.sd
        _, gradient, hessian = likelihood.evaluate(np.tile(self.params, (tests.size, 1)))
        # The gradient has a mean of 0. Taking it out leaves the Hessian in the batch variance,
        # which is far less noisy when that is small.
        share = 1 / (1 + 2 * self.experiment.life.coordinates().ratio(self.params) ** 2)
        hessian[:, j, j] -= 2 * share * gradient[:, j]
        return (-hessian,)
