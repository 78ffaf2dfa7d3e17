"""The mean measurement at given ages, with its derivatives in the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members, outer_sum, row_sum
from altmodels.families.clocks.base import Clock, ClockAtTimes, LogExposure
from altmodels.families.degradation.path_table import Degradation

# Stands in for the infinite log exposure at time 0 and at infinity.
ENDLESS = 1e5


@dataclass
class Ages(ClockAtTimes):
    """A clock at times that may be 0 or infinite, where `edge` is -1 or 1."""

    times: ClockAtTimes
    edge: Array

    @classmethod
    def of(cls, clock: Clock, time: Any) -> Ages:
        time = np.minimum(time, clock.ending)
        edge = (time == np.inf) * 1.0 - (time <= 0)
        return cls(clock.at(np.where(edge == 0, time, 1.0)), edge)

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.times.x

    def take(self, index: Array) -> Ages:
        return Ages(self.times.take(index), members(self.edge, index))

    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        exposure = self.times.log_exposure(beta, shared)
        return replace(exposure, u=np.where(self.edge == 0, exposure.u, ENDLESS * self.edge))

    def log_rate(self, beta: Array, exposure: LogExposure) -> tuple[Array, Array | float]:
        return self.times.log_rate(beta, exposure)

    def add_log_rate(
        self, beta: Array, exposure: LogExposure, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        return self.times.add_log_rate(beta, exposure, weight, gradient, hessian)

    def at_rest(self) -> Array | bool:
        return self.times.at_rest()


class PathChange:
    """The change from the initial level, amplitude G(v) with v = power u, for each row: (B, n).

    `params` has the working coefficients of mu, and the other parameters in their own units.
    """

    def __init__(self, model: Degradation, ages: Ages, params: Array) -> None:
        self.model, self.k, self.size = model, ages.x.shape[-1], params.shape[1]
        self.exposure = ages.log_exposure(params[:, : self.k], None)
        initial, shape, _, _ = model.split(params.T[self.k :, :, None])
        self.power, self.amplitude = model.power(shape), model.amplitude(initial, shape)
        self.v = model.argument(self.exposure.u, shape)
        self.g = model.path.curve.value(self.v)
        self.value = self.amplitude * self.g

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        return self.model.path.curve.slopes(self.v, self.g)

    @cached_property
    def _of_amplitude(self) -> dict[int, float]:
        """The amplitude's derivatives, by the parameters' positions."""
        end, k = self.model.path.end, self.k
        return {} if end is None else {k: -1.0, k + 1: 1.0} if end == "limit" else {k: -1.0}

    @cached_property
    def _of_v(self) -> Array:
        """The gradient of v: (B, n, K)."""
        gradient = np.zeros((*self.v.shape, self.size))
        gradient[..., : self.k] = -np.reshape(self.power, (-1, 1, 1)) * self.exposure.x
        if self.model.path.power is None:
            gradient[..., self.k + 1] = self.v
        return gradient

    @cached_property
    def gradient(self) -> Array:
        """(B, n, K)."""
        gradient = (self.amplitude * self.slopes[0])[..., None] * self._of_v
        for j, sign in self._of_amplitude.items():
            gradient[..., j] += sign * self.g
        return gradient

    def add_curvature(self, weight: Array, hessian: Array) -> None:
        """Add the weighted sum of the rows' Hessians."""
        (first, second), k = self.slopes, self.k
        hessian += outer_sum(weight * self.amplitude * second, self._of_v, self._of_v)
        along = weight * first
        self.exposure.add_curvature(along * self.amplitude * self.power, hessian)
        total = row_sum(along, self._of_v)
        for j, sign in self._of_amplitude.items():
            hessian[:, j] += sign * total
            hessian[:, :, j] += sign * total
        if self.model.path.power is None:  # v is in proportion to exp(log_power)
            hessian[:, k + 1, :k] += self.amplitude * total[:, :k]
            hessian[:, :k, k + 1] += self.amplitude * total[:, :k]
            hessian[:, k + 1, k + 1] += dot(along * self.amplitude, self.v)
