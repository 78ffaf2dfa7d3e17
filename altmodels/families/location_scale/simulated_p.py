"""Repeats of a test under a location-scale model, for the p-values of its checks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families import p_values
from altmodels.families.censored.experiment import CensoredExperiment
from altmodels.families.censored.inferred import InferredCensoring
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale.life import location_scale
from altmodels.families.location_scale.nested import GroupFit, NestedModels, Ratio
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.inference.calibration import DEFAULT_SIM, Simulator
from altmodels.protocols.experiment import Experiment
from altmodels.simulation import engine

# Numbers in all the repeats, in one chunk of them, and in the largest that is made unasked.
_WORK, _CHUNK, _TOO_LARGE = 200_000, 300_000, 30_000
_FEWEST_SIM = 399


@dataclass
class Repeats:
    """An experiment whose `rows` are those of `models`, and the parameters to draw it from."""

    models: NestedModels
    experiment: Experiment
    params: Array

    def thinned(self, failures: Array, enough: float) -> Repeats:
        """With fewer units in the groups that have far more failures than chi-square needs."""
        old = self.experiment
        share = np.minimum(2 * enough / np.maximum(failures, 1), 1)[self.models.group[old.rows]]
        for members, _ in old.pools:
            share[members] = share[members].max()
        units = np.ceil(old.units * share).astype(np.int64)
        pools = [(i, round(r * units[i].sum() / old.units[i].sum())) for i, r in old.pools]
        return replace(self, experiment=replace(old, units=units, pools=pools))

    def with_own_mu(self, chosen: Array, fit: GroupFit) -> Repeats:
        """Drawn from the hypothesis of the test of sigma, which does not assume the relation."""
        models, dist = self.models, replace(self.models.life.paper, sigma=None)
        own = models.level_parameters(models.params[None])[0]
        own[chosen] = np.c_[fit.params[0], fit.log_sigma[0]][chosen]
        mu, log_sigma = own[models.group[self.experiment.rows]].T[..., None]
        life = location_scale(dist, ConstantClock(mu, np.zeros(len(mu)), dist.log_time), log_sigma)
        return Repeats(models, replace(self.experiment, life=life), np.ones(2))

    @classmethod
    def at_mean_stresses(cls, models: NestedModels, lives: CensoredData) -> Repeats:
        """A test at constant stress that stands in for one whose logs are too long to repeat.

        Its times are the fitted exposures, and each unit has the mean of its design columns over
        its exposure. So it has about the same censoring and leverages as the real test.
        """
        params, k = models.params[None], models.life.clock.k
        beta, sigma = params[:, :k], models.life.sigma(params)[0]
        z = models.life.standardized_lives(models.params, lives)
        lower, upper, entry = (
            np.where(np.isinf(a), a, np.exp(a * sigma)) for a in (z.lower, z.upper, z.entry)
        )
        x = models.curved.clock.at(lives.last).log_exposure(beta @ models.carry.T, None).x[0]
        own = x @ models.carry
        life, curved = (
            replace(models.life, clock=ConstantClock(a, -own @ beta[0])) for a in (own, x)
        )
        exposures = CensoredData(lower, upper, lives.weight, entry)
        rows, *schedule = InferredCensoring(exposures, np.arange(len(x))).schedule()
        experiment = CensoredExperiment(life.rows(rows), *schedule, rows=rows)
        return cls(replace(models, life=life, curved=curved), experiment, models.params)


@dataclass
class _ChiSquareP:
    models: NestedModels
    test: Callable[[NestedModels, Outcomes], Ratio]

    def __call__(self, tests: Any) -> tuple[Array, ...]:
        return (self.test(self.models, Outcomes.simulated(tests, self.models.group)).chi_square_p,)


def simulated_p(
    observed: float,
    test: Callable[[NestedModels, Outcomes], Ratio],
    repeats: Repeats,
    simulator: Simulator,
    alpha: float,
) -> tuple[float, str]:
    """The p-value for an observed chi-square p-value, and a sentence on how it was found."""
    cost = repeats.experiment.cost(repeats.params)
    starts = 1 + repeats.models.first.size * repeats.models.several_peaks
    n_sim = int(np.clip(_WORK // (cost * starts), _FEWEST_SIM, DEFAULT_SIM))
    settings = p_values.settings_for(simulator, alpha, n_sim, cost > _TOO_LARGE)
    task, chunk = _ChiSquareP(repeats.models, test), int(np.clip(_CHUNK // cost, 1, 2000))
    (found,) = engine.run(task, repeats.experiment, repeats.params, settings, chunk)
    return p_values.ranked(observed, found)
