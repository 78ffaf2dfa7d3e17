"""The mean measurement at a time, as a quantity to be bounded."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.families.degradation.composed import ComposedLife
from altmodels.families.degradation.life import DegradationLife
from altmodels.inference.questions import Question, as_batch
from altmodels.inference.targets import Target
from altmodels.protocols.family import ParameterizedModel


@dataclass
class MeanLevel(Target):
    """It works in multiples of `unit`, which is about the spread of the readings."""

    life: DegradationLife | ComposedLife
    time: Array
    unit: float
    ends = "infinite"

    def take(self, index: Array) -> MeanLevel:
        return replace(self, life=self.life.take(index), time=self.time[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        level, gradient = self.life.level_at(params, self.time[:, None])
        return level[:, 0] / self.unit, gradient[:, 0] / self.unit

    def reach(self, params: Array) -> Array:
        return 1e4 * (1 + np.abs(self.linearized(params)[0]))

    def report(self, value: Array) -> Array:
        return value * self.unit


def mean_level(model: ParameterizedModel, time: Any, at: Any, unit: float = 1.0) -> Question:
    time, table = arguments.numbers("time", time), model.read_at(at)
    for bad in time[(time < 0) | np.isinf(time)][:1]:
        raise ValueError(f"time={bad:g} must be a finite time since ageing began: 0 or more.")
    life: Any = as_batch(model.life(table, until=time.max()), time.size)
    target = MeanLevel(life, np.tile(time, table.size), unit)
    return Question(table, {"time": time}, target, model.params, np.full(time.size, np.nan))
