"""Simulated runs of a plan: as data, or refitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.plan import Plan, experiment_of, stresses
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import LikelihoodSum, Term
from altmodels.simulation import engine

_MOST_UNITS = 10_000_000


def whole_units(plan: Plan) -> Array:
    """Each group's units, if they can be simulated."""
    given = np.array([group.units for group in plan], dtype=float)
    units = np.rint(given)
    for i in np.flatnonzero(np.abs(given - units) > 1e-9 * given)[:1]:
        raise ValueError(
            f"Group {i} has {given[i]:g} units, but a simulation needs whole ones. Use "
            "the evaluation's rounded()."
        )
    if plan.units > _MOST_UNITS:
        raise ValueError(
            f"{plan.units:,} units are above the limit of {_MOST_UNITS:,} to simulate."
        )
    return units


def data(model: ParameterizedModel, plan: Plan, seed: Any) -> pd.DataFrame:
    """One run, with a row for each unit."""
    model, table = ParameterizedModel(model.family, model.natural), stresses(plan, model.family)
    experiment = replace(experiment_of(plan, table, model), units=whole_units(plan))
    with np.errstate(all="ignore"):
        group, columns = experiment.draw(model.params, (engine.entropy(seed),), 1).columns(0)
    for name in columns.keys() & table.keys():
        raise ValueError(f"The simulated data need the column {name!r}. Rename that stress.")
    return pd.DataFrame(columns | {name: c.to_numpy()[group] for name, c in table.items()})


@dataclass
class _NormalTerm(Term):
    """The log-likelihood -|observed - R params|^2 / 2, whose information is R'R."""

    root: Array
    observed: Array  # a row for each member of the batch

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        residual = self.observed - params @ self.root.T
        gradient += residual @ self.root
        hessian -= self.root.T @ self.root
        return -(residual**2).sum(axis=1) / 2

    def take(self, index: Array) -> _NormalTerm:
        return _NormalTerm(self.root, self.observed[index])


@dataclass
class _EstimatePercentile:
    """The task of fitting each test, for its percentile at use; NaN if it has no estimate.

    What is known beforehand is not known exactly. So each test gets its own prior estimate of the
    parameters, which misses the true ones by as much as the prior information says.
    """

    analysed: Experiment
    params: Array
    prior_root: Array
    use: LifeDistribution
    z: Array

    def __call__(self, tests: SimulatedTests) -> tuple[Array, ...]:
        likelihood, root = self.analysed.likelihood(tests), self.prior_root
        if len(root):
            errors = np.random.default_rng(tests.seed).standard_normal((tests.size, len(root)))
            likelihood = LikelihoodSum(likelihood, _NormalTerm(root, root @ self.params + errors))
        ends, y = engine.refit(likelihood, self.params, tests.size), np.full(tests.size, np.nan)
        found, chunk = np.flatnonzero(ends.found), max(1_000_000 // self.use.cost(1), 1)
        for first in range(0, found.size, chunk):
            rows = found[first : first + chunk]
            y[rows] = self.use.percentile(ends.params[rows], self.z)[0][:, 0]
        return (y,)


@dataclass
class PlanRuns:
    """A plan that is ready to be simulated, in this process or another. Make one with `of`."""

    actual: Experiment
    # For each draw from the priors, or for the planning values alone.
    tasks: list[_EstimatePercentile]
    true_params: Array
    true_percentiles: Array
    settings: engine.Settings

    @classmethod
    def of(cls, assessment: Assessment, units: Array, settings: engine.Settings) -> PlanRuns:
        coordinates, goal = assessment.coordinates, assessment.goal
        experiment = replace(assessment.experiment, units=units)
        # Each draw from the priors is a batch of its own, so there are far fewer draws than tests.
        draws = 2 ** int(np.clip(np.log2(settings.n_sim / 25), 0, 6))
        natural = coordinates.planning_values(goal.prior.sample(draws))
        working = natural @ coordinates.basis.inverse.T
        # The straight line is fitted, even to tests that were drawn from a curve.
        analysed, use = coordinates.as_analysed(experiment), goal.life.rebased(coordinates.basis)
        actual, true_params = coordinates.as_run(experiment, assessment.curvature, working)
        tasks = [
            _EstimatePercentile(analysed, params, coordinates.prior_root, use, goal.z)
            for params in working
        ]
        return cls(actual, tasks, true_params, goal.percentiles(natural)[0], settings)

    def errors(self, chunk: int | None = None) -> Array:
        """Each run's estimated percentile less the true one, on the model's time scale; or NaN."""
        settings, draws, errors = self.settings, len(self.tasks), []
        for i, task in enumerate(self.tasks):
            seed = settings.seed if draws == 1 else (*settings.seed, i + 1)
            own = replace(settings, n_sim=len(range(i, settings.n_sim, draws)), seed=seed)
            (y,) = engine.run(task, self.actual, self.true_params[i], own, chunk)
            errors.append(y - self.true_percentiles[i])
        return np.concatenate(errors)


def absolute_errors(errors: Array) -> Array:
    """A test without an estimate counts as infinitely wrong."""
    return np.where(np.isnan(errors), np.inf, np.abs(errors))


def error_quantile(errors: Array, share: float) -> float:
    """The size of error that this share of the tests stay within: the log error factor."""
    return float(np.quantile(absolute_errors(errors), share, method="inverted_cdf"))
