"""Users' questions about life at some conditions, as targets and tidy tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.histories import warn_if_not_repeated
from altmodels.formula.table import Table, tidy
from altmodels.inference.targets import (
    AccelerationFactor,
    FailureProbability,
    MeanLife,
    Percentile,
    Target,
)
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution


@dataclass
class Question:
    """A quantity for each condition and argument value; the argument varies fastest."""

    at: Table
    arguments: dict[str, Array]
    target: Target
    params: Array
    # The answer rises with this, for each condition, and so must its bounds. NaN if nothing
    # of the kind is known.
    order: Array

    @property
    def size(self) -> int:
        return self.at.size * self.order.size

    @property
    def tiled(self) -> Array:
        return np.tile(self.params, (self.size, 1))

    def reported(self, working: Array) -> Array:
        return self.target.report(self.target.value(self.tiled, working))

    def estimate(self) -> Array:
        return self.reported(self.target.linearized(self.tiled)[0])

    def frame(self, **answers: Array) -> pd.DataFrame:
        asked = {name: np.tile(a, self.at.size) for name, a in self.arguments.items()}
        return tidy(self.at, self.order.size, {**asked, **answers})


def as_batch(conditions: LifeDistribution, repeat: int) -> LifeDistribution:
    """Each condition `repeat` times, as a batch of members with one row."""
    return conditions.rows(np.repeat(np.arange(len(conditions)), repeat)[:, None])


def percentiles(model: ParameterizedModel, p: Any, at: Any) -> Question:
    p, table = arguments.probabilities("p", p), model.read_at(at)
    life = model.life(table)
    target = Percentile(as_batch(life, p.size), np.tile(life.paper.standard.ppf(p), table.size))
    question = Question(table, {"p": p}, target, model.params, p)
    if table.profile_columns():
        warn_if_not_repeated(table, question.estimate().reshape(table.size, -1).min(axis=1))
    return question


def failure_probability(model: ParameterizedModel, time: Any, at: Any) -> Question:
    time, table = arguments.numbers("time", time), model.read_at(at)
    conditions = model.life(table, until=time.max() if time.max() > 0 else 1.0)
    if conditions.paper.log_time and time.min() < 0:
        raise ValueError(f"time={time.min():g} must not be negative.")
    warn_if_not_repeated(table, time.min())
    target = FailureProbability(as_batch(conditions, time.size), np.tile(time, table.size))
    return Question(table, {"time": time}, target, model.params, time)


def mean_life(model: ParameterizedModel, at: Any) -> Question:
    table = model.read_at(at)
    params = np.tile(model.params, (table.size, 1))
    target = MeanLife.around(as_batch(model.life(table), 1), params)
    endless = np.isinf(target.linearized(params)[0])
    if endless.any():
        last = target.life.z(params, np.full((table.size, 1), np.inf))[endless]
        cause = (
            "some units never fail, as when they are immune, or the stress is below a fatigue "
            "limit or goes off for good"
            if np.all(last < np.inf) or target.life.stops_failing(params)[endless].all()
            else f"under this {model.family.title} model too many units last very long (as for "
            "sigma of 1 or more)"
        )
        warn(f"The mean life is infinite: {cause}. Use percentiles.")
    return Question(table, {}, target, model.params, np.zeros(1))


def acceleration_factor(model: ParameterizedModel, at: Any, use: Any) -> Question:
    table, use = model.read_at(at), model.read_at(use, "use")
    if use.size not in (1, table.size):
        raise ValueError(f"use must be one condition, or one for each of the {table.size} in at.")
    params = np.tile(model.params, (table.size, 1))
    conditions = as_batch(model.life(use).of_failing(), table.size // use.size)
    tested = as_batch(model.life(table).of_failing(), 1)
    target = AccelerationFactor.around(conditions, tested, params)
    if np.isnan(target.linearized(params)[0]).any():
        raise ValueError(
            "The median life is not a positive, finite number at one of these conditions, so "
            "there is no acceleration factor."
        )
    return Question(table, {}, target, model.params, np.zeros(1))
