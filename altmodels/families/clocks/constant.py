"""Constant stress: u = log t - x'beta - offset; or, on untransformed time, t in place of log t."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, linear, members
from altmodels.families.clocks.base import Clock, ClockAtTimes, LogExposure, select


@dataclass
class ConstantClock(Clock):
    log_time: bool = True
    linear = True

    def rows(self, index: Any) -> ConstantClock:
        return ConstantClock(select(self.x, index), self.offset[index], self.log_time)

    def mu(self, beta: Array) -> Array:
        return linear(self.x, beta) + self.offset

    def at(self, time: Array) -> ConstantClockAtTimes:
        with np.errstate(divide="ignore"):
            return self.at_scaled(np.log(time) if self.log_time else time)

    def at_scaled(self, y: Array) -> ConstantClockAtTimes:
        """The rows at y, which is the log of the time, or the time itself."""
        return ConstantClockAtTimes(self.x, self.offset, y - self.offset, self.log_time)

    def time(self, beta: Array, u: Array) -> Array:
        y = self.mu(beta) + u
        with np.errstate(over="ignore"):
            return np.exp(y) if self.log_time else y

    def rebased(self, matrix: Array) -> ConstantClock:
        return ConstantClock(self.x @ matrix, self.offset, self.log_time)

    def with_column(self, column: Callable[[Array], Array]) -> ConstantClock:
        return replace(self, x=np.concatenate([self.x, column(self.x)[..., None]], axis=-1))


@dataclass
class ConstantClockAtTimes(ClockAtTimes):
    x: Array
    offset: Array
    y: Array  # the time on the model's scale, less the offset
    log_time: bool
    # The weights last given to `add_log_rate`, and its answer, which no parameter changes.
    _total: tuple[Array, Array] | None = None

    def take(self, index: Array) -> ConstantClockAtTimes:
        x, offset = members(self.x, index, 2), members(self.offset, index)
        return ConstantClockAtTimes(x, offset, members(self.y, index), self.log_time)

    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        return LogExposure(self.y - linear(self.x, beta), self.x)

    def log_rate(self, beta: Array, exposure: LogExposure) -> tuple[Array, float]:
        return -(self.y + self.offset) * self.log_time, 0.0

    def add_log_rate(
        self, beta: Array, exposure: LogExposure, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        if self._total is None or self._total[0] is not weight:
            self._total = weight, dot(weight, self.log_rate(beta, exposure)[0])
        return self._total[1]
