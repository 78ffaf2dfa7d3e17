"""Simulated runs of a plan: as data, or refitted."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.plan import Plan, experiment_of, stresses
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import ParameterizedModel
from altmodels.simulation import engine

_MOST_UNITS = 10_000_000


def _whole(plan: Plan, experiment: Experiment) -> Experiment:
    units = np.rint(experiment.units)
    for i in np.flatnonzero(np.abs(experiment.units - units) > 1e-9 * experiment.units)[:1]:
        raise ValueError(
            f"Group {i} has {experiment.units[i]:g} units, but a simulation needs whole ones. Use "
            "the evaluation's rounded()."
        )
    if plan.units > _MOST_UNITS:
        raise ValueError(
            f"{plan.units:,} units are above the limit of {_MOST_UNITS:,} to simulate."
        )
    return replace(experiment, units=units)


def data(model: ParameterizedModel, plan: Plan, seed: Any) -> pd.DataFrame:
    """One run, with a row for each unit."""
    model, table = ParameterizedModel(model.family, model.natural), stresses(plan, model.family)
    experiment = _whole(plan, experiment_of(plan, table, model))
    with np.errstate(all="ignore"):
        group, columns = experiment.draw(model.params, (engine.entropy(seed),), 1).columns(0)
    for name in columns.keys() & table.keys():
        raise ValueError(f"The simulated data need the column {name!r}. Rename that stress.")
    return pd.DataFrame(columns | {name: c.to_numpy()[group] for name, c in table.items()})


def estimates(assessment: Assessment, settings: engine.Settings) -> Array:
    """Each run's percentile on the model's time scale; NaN if the run gave no estimate."""
    coordinates, goal = assessment.coordinates, assessment.goal
    experiment = _whole(assessment.plan, assessment.experiment)
    # The straight line is fitted, even to tests that were drawn from a curve.
    task = engine.Refit(coordinates.as_analysed(experiment), coordinates.params)
    params, found = engine.run(
        task, *coordinates.as_run(experiment, assessment.curvature), settings
    )
    use, y = goal.life.rebased(coordinates.basis), np.full(len(found), np.nan)
    chunk = max(1_000_000 // use.cost(1), 1)
    with np.errstate(all="ignore"):
        for rows in np.split(np.flatnonzero(found), np.arange(chunk, found.sum(), chunk)):
            if rows.size:
                y[rows] = use.percentile(params[rows], goal.z)[0][:, 0]
    return y
