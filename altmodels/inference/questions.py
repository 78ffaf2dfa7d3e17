"""Users' questions about life at some conditions, as targets and tidy tables."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table, tidy
from altmodels.inference.fitted import Valued
from altmodels.inference.targets import FailureProbability, Percentile, Summary, Target
from altmodels.likelihood.conditions import Conditions


@dataclass
class Question:
    """A quantity for each condition and argument value; the argument varies fastest."""

    at: Table
    arguments: dict[str, Array]
    target: Target
    params: Array
    # The answer rises with this, for each condition, and so must its bounds.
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


def _each(conditions: Conditions, repeat: int) -> Conditions:
    return conditions.rows(np.repeat(np.arange(len(conditions)), repeat)[:, None])


def percentiles(model: Valued, p: Any, at: Any) -> Question:
    p, table = arguments.probabilities("p", p), model.spec.read_at(at)
    z = np.tile(model.spec.dist.standard.ppf(p), table.size)
    target = Percentile(_each(model.conditions(table), p.size), z)
    return Question(table, {"p": p}, target, model.params, p)


def failure_probability(model: Valued, time: Any, at: Any) -> Question:
    time, table = arguments.numbers("time", time), model.spec.read_at(at)
    if model.spec.dist.log_time and time.min() < 0:
        raise ValueError(f"time={time.min():g} must not be negative.")
    conditions = model.conditions(table, until=time.max() if time.max() > 0 else 1.0)
    each = _each(conditions, time.size)
    target = FailureProbability(each, np.minimum(np.tile(time, table.size), each.ending[:, 0]))
    return Question(table, {"time": time}, target, model.params, time)


def mean_life(model: Valued, at: Any) -> Question:
    table = model.spec.read_at(at)
    params = np.tile(model.params, (table.size, 1))
    target = Summary.mean_life(_each(model.conditions(table), 1), params)
    endless = np.isinf(target.linearized(params)[0])
    if endless.any():
        cause = (
            "the stress goes off for good, so some units never fail"
            if np.isfinite(target.life.conditions.ending[endless]).all()
            else f"under this {model.spec.dist.name} model too many units last very long (as for "
            "sigma of 1 or more)"
        )
        warn(f"The mean life is infinite: {cause}. Use percentiles.")
    return Question(table, {}, target, model.params, np.zeros(1))


def acceleration_factor(model: Valued, at: Any, use: Any) -> Question:
    table, use = model.spec.read_at(at), model.spec.read_at(use, "use")
    if use.size not in (1, table.size):
        raise ValueError(f"use must be one condition, or one for each of the {table.size} in at.")
    params = np.tile(model.params, (table.size, 1))
    conditions = _each(model.conditions(use), table.size // use.size)
    target = Summary.ratio(conditions, _each(model.conditions(table), 1), params)
    if np.isnan(target.linearized(params)[0]).any():
        raise ValueError(
            "The median life is not a positive, finite number at one of these conditions, so "
            "there is no acceleration factor."
        )
    return Question(table, {}, target, model.params, np.zeros(1))
