"""A life whose own parameters are a function of the model's, and of some data.

Given a unit's readings, say, its effects have a mean and a covariance that depend on all the
model's parameters. Its life depends on the model's parameters through those. The function's
derivatives are found by differences, and the chain rule does the rest, so every bound of the core
allows for the error of the fit in what the readings are taken to show.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.numerics import differences
from altmodels.protocols.basis import Basis
from altmodels.protocols.life import LifeAtTimes, LifeDistribution, Standardized
from altmodels.protocols.likelihood import Coordinates

_MOST_AT_ONCE = 2000


@dataclass
class ComposedLife(LifeDistribution):
    """`inner`, whose parameters (B, M) are `function` of the working ones (B, K) of `plain`."""

    inner: DegradationLife
    function: Callable[[Array], Array]
    plain: LifeDistribution

    def __post_init__(self) -> None:
        self.paper = self.inner.paper

    def own(self, params: Array) -> Array:
        """The inner parameters. A batch of bounds often repeats one vector."""
        distinct, row = np.unique(params, axis=0, return_inverse=True)
        pieces = np.array_split(distinct, -(-len(distinct) // _MOST_AT_ONCE))
        with np.errstate(all="ignore"):
            return np.concatenate([self.function(piece) for piece in pieces])[row.ravel()]

    def _differences(self, params: Array, second: bool) -> tuple[Array, list, list]:
        def own(*columns: Array) -> Array:
            points = np.concatenate(columns, axis=-1)
            return self.own(points.reshape(-1, len(columns))).reshape(*points.shape[:2], -1)

        columns = list(params.T[:, :, None])
        return differences(own, columns, [1.0] * len(columns), second)

    def jacobian(self, params: Array) -> Array:
        """Of `own`: (B, M, K)."""
        return np.stack(self._differences(params, False)[1], axis=-1)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """`jacobian`, and the second derivatives of `own`: (K, K, B, M)."""
        _, first, second = self._differences(params, True)
        return np.stack(first, axis=-1), np.array(second)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.inner.shape

    def rows(self, index: Any) -> ComposedLife:
        return replace(self, inner=self.inner.rows(index))

    def at(self, time: Any) -> LifeAtTimes:
        return _AtTimes(self, self.inner.at(time))

    def time(self, params: Array, z: Any) -> Array:
        return self.inner.time(self.own(params), z)

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        return self.inner.time_along(self.own(params), z, working)

    def level_at(self, params: Array, time: Array) -> tuple[Array, Array]:
        level, gradient = self.inner.level_at(self.own(params), time)
        return level, gradient @ self.jacobian(params)

    @property
    def has_density(self) -> bool:
        return self.inner.has_density

    def z(self, params: Array, time: Any) -> Array:
        return self.inner.z(self.own(params), time)

    def z_gradient(self, params: Array, time: Any) -> Array:
        return self.inner.z_gradient(self.own(params), time) @ self.jacobian(params)

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        found = self.inner.closed_form_mean(self.own(params))
        return found and (found[0], found[1] @ self.jacobian(params))

    def sigma(self, params: Array) -> Array:
        return self.inner.sigma(self.own(params))

    def design(self, until: Array) -> list[Array | None]:
        raise ValueError("A life that rests on a unit's or batch's own data cannot plan a test.")

    def rebased(self, basis: Basis) -> ComposedLife:
        raise ValueError("A life that rests on a unit's or batch's own data cannot plan a test.")

    def starts(self, lives: CensoredData) -> Array:
        raise ValueError("A life that rests on a unit's or batch's own data is not fitted.")

    def coordinates(self) -> Coordinates:
        return self.plain.coordinates()

    @property
    def smooth(self) -> bool:
        return self.inner.smooth

    @property
    def ending(self) -> Array | float:
        return self.inner.ending

    def continued(self) -> ComposedLife:
        return replace(self, inner=self.inner.continued())

    def cost(self, rows: int) -> int:
        return self.inner.cost(rows) + 2000


@dataclass
class _AtTimes(LifeAtTimes):
    life: ComposedLife
    times: LifeAtTimes

    def take(self, index: Array) -> _AtTimes:
        return _AtTimes(self.life.take(index), self.times.take(index))

    def standardize(self, params: Array, shared: dict | None = None) -> Standardized:
        return _ChainRule(self.life, params, self.times.standardize(self.life.own(params)))

    def at_rest(self) -> Array | bool:
        return self.times.at_rest()


class _ChainRule(Standardized):
    costly_hessian = True

    def __init__(self, life: ComposedLife, params: Array, inner: Standardized) -> None:
        self.life, self.params, self.inner, self.z = life, params, inner, inner.z

    @cached_property
    def _jacobian(self) -> Array:
        return self.life.jacobian(self.params)

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        return self.life.derivatives(self.params)

    def _add(self, add: Callable[[Array, Array], Any], gradient: Array, hessian: Array) -> Any:
        # The fit moves a well-read unit only through how far its effects are shrunk, which is far
        # from linear. Without the function's own curvature, a constrained fit would not converge.
        jacobian, curvature = self._derivatives
        size, inner, _ = jacobian.shape
        first, second = np.zeros((size, inner)), np.zeros((size, inner, inner))
        answer = add(first, second)
        gradient += np.einsum("bm,bmk->bk", first, jacobian)
        hessian += np.swapaxes(jacobian, 1, 2) @ second @ jacobian
        hessian += np.einsum("bm,jkbm->bjk", first, curvature)
        return answer

    def gradient(self) -> Array:
        return self.inner.gradient() @ self._jacobian

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        self._add(lambda *sums: self.inner.add_derivatives(first, second, *sums), gradient, hessian)

    def log_slope(self) -> Array:
        return self.inner.log_slope()

    def log_slope_gradient(self) -> Array:
        return self.inner.log_slope_gradient() @ self._jacobian

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        return self._add(lambda *sums: self.inner.add_log_slope(weight, *sums), gradient, hessian)
