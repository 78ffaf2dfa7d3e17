"""A life whose line on probability paper is bent by one more parameter.

Let w be the standardised life of some other model, the *base*: for a location-scale model,
w = (log t - mu) / sigma. A shape gives z = G(w, a), where a is its parameter. The chain rule
does the rest, so a shape serves under any stress, profile and formula, and on top of another.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, row_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import Distribution, Standard
from altmodels.protocols.basis import Basis
from altmodels.protocols.life import Corners, LifeAtTimes, LifeDistribution, Standardized
from altmodels.protocols.likelihood import Coordinates

Self = TypeVar("Self", bound="ReshapedLife")
# Stands in for an infinite w.
_FAR = 1e8


class Partials(NamedTuple):
    """A function of w and a, with its first and second derivatives."""

    value: Any
    w: Any
    a: Any
    ww: Any
    wa: Any
    aa: Any

    def within(self, first: Array, second: Array) -> Partials:
        """The derivatives of f(this), given f' and f''."""
        along_w, along_a = second * self.w, second * self.a
        return Partials(
            None,
            first * self.w,
            first * self.a,
            along_w * self.w + first * self.ww,
            along_w * self.a + first * self.wa,
            along_a * self.a + first * self.aa,
        )


@dataclass
class ReshapedLife(LifeDistribution):
    """The parameters are the base's, and then a. In the abstract methods, w is finite."""

    base: LifeDistribution

    @abstractmethod
    def z_of(self, w: Array, a: Array) -> Array:
        """G(w, a)."""

    @abstractmethod
    def z_partials(self, w: Array, a: Array) -> Partials:
        """`z_of` with its derivatives."""

    @abstractmethod
    def w_of(self, z: Array, a: Array) -> Array:
        """The w at which z is reached; infinite if it never is."""

    @abstractmethod
    def log_density(self, w: Array, a: Array) -> Partials:
        """The log density of w at failure, with its derivatives."""

    @property
    def paper(self) -> Distribution:  # type: ignore[override]
        return self.base.paper

    @property
    def shape(self) -> tuple[int, ...]:
        return self.base.shape

    def rows(self: Self, index: Any) -> Self:
        return replace(self, base=self.base.rows(index))

    def at(self, time: Any) -> ReshapedAtTimes:
        return ReshapedAtTimes(self, self.base.at(time))

    def at_z(self, params: Array, z: Array) -> ReshapedAtTimes:
        return ReshapedAtTimes(self, self.base.at_z(params[:-1], self.w_of(z, params[-1:])))

    def time(self, params: Array, z: Any) -> Array:
        return self._time_at(params, self.w_of(np.asarray(z, dtype=float), params[:, -1:]))

    def _time_at(self, params: Array, w: Array) -> Array:
        with np.errstate(all="ignore"):
            time = self.base.time(params[:, :-1], np.clip(w, -1e200, 1e200))
        return np.where(np.isinf(w), self.paper.to_time(w), time)

    def z(self, params: Array, time: Any) -> Array:
        w = self.base.z(params[:, :-1], time)
        z = self.z_of(np.clip(w, -_FAR, _FAR), params[:, -1:])
        return np.where(self._stays_infinite(w), w, z)

    def z_gradient(self, params: Array, time: Any) -> Array:
        w = self.base.z(params[:, :-1], time)
        z = self.z_partials(np.clip(w, -_FAR, _FAR), params[:, -1:])
        gradient = _joined(z, self.base.z_gradient(params[:, :-1], time))
        return np.where(self._stays_infinite(w)[..., None], 0.0, gradient)

    def _stays_infinite(self, w: Array) -> Array:
        return np.isinf(w)

    def design(self, until: Array) -> list[Array | None]:
        return [*self.base.design(until), None]

    def design_at(self, time: Array) -> list[Array | None]:
        return [*self.base.design_at(time), None]

    def rebased(self: Self, basis: Basis) -> Self:
        return replace(self, base=self.base.rebased(basis))

    def starts(self, lives: CensoredData) -> Array:
        return with_last(self.base.starts(lives), 0.0)

    @property
    def smooth(self) -> bool:
        return self.base.smooth

    @property
    def ending(self) -> Array | float:
        return self.base.ending

    def continued(self: Self) -> Self:
        return replace(self, base=self.base.continued())

    @property
    def thresholds(self) -> Array | None:
        own = self.base.thresholds
        return None if own is None else with_last(own, 0.0)

    def corners(self, params: Array, top: Array) -> Corners | None:
        a = params[-1:]
        # The base is asked for no more than all but 1e-13 of its lives.
        spent = self.w_of(self.paper.standard.isf(np.array([1e-13])), a)
        spent = np.where(np.isinf(spent), self.paper.standard.isf(1e-13), spent)
        found = self.base.corners(params[:-1], np.minimum(self.w_of(top, a), spent))
        if found is None:
            return None
        z = np.where(found.z == -np.inf, -np.inf, self.z_of(np.clip(found.z, -_FAR, _FAR), a))
        return replace(found, z=z, counts=lambda row, z: found.counts(row, self.w_of(z, a)))

    def period_at(self, time: float) -> float:
        return self.base.period_at(time)

    def too_coarse(self, params: Array) -> bool:
        return self.base.too_coarse(params[:-1])

    def sigma(self, params: Array) -> Array:
        return self.base.sigma(params[:, :-1])

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        return self.base.add_log_sigma(params[:, :-1], gradient[:, :-1])

    def cost(self, rows: int) -> int:
        return self.base.cost(rows) + 2 * rows

    def with_curvature(self: Self, params: Array, use: float, drop: float) -> Self:
        return replace(self, base=self.base.with_curvature(params[:-1], use, drop))


def with_last(params: Array, a: Any) -> Array:
    """Rows of parameters with one more: one value for all the rows, or one for each."""
    longer = np.empty((len(params), params.shape[1] + 1))
    longer[:, :-1], longer[:, -1] = params, a
    return longer


def _joined(of: Partials, w_gradient: Array) -> Array:
    """A function's gradient in all the parameters, (B, n, K), given that of w."""
    gradient = np.empty((*w_gradient.shape[:-1], w_gradient.shape[-1] + 1))
    gradient[..., :-1], gradient[..., -1] = np.expand_dims(of.w, -1) * w_gradient, of.a
    return gradient


@dataclass
class ReshapedAtTimes(LifeAtTimes):
    life: ReshapedLife
    base: LifeAtTimes

    def standardize(self, params: Array, shared: dict | None = None) -> Standardized:
        return _Reshaped(self.life, self.base.standardize(params[:, :-1], shared), params[:, -1:])

    def take(self, index: Array) -> ReshapedAtTimes:
        base = self.base.take(index)
        return ReshapedAtTimes(replace(self.life, base=base.life), base)

    def at_rest(self) -> Array | bool:
        return self.base.at_rest()


class _Reshaped(Standardized):
    """Nothing is worked out before it is needed: the density of a failure does without z."""

    def __init__(self, life: ReshapedLife, base: Standardized, a: Array) -> None:
        self.life, self.base, self.a, self.w = life, base, a, base.z.clip(-_FAR, _FAR)

    @cached_property
    def _z(self) -> Partials:
        return self.life.z_partials(self.w, self.a)

    @property
    def z(self) -> Array:  # type: ignore[override]
        return self._z.value

    @cached_property
    def _log_slope(self) -> Partials:
        """log dz/dw, which is the log density of w less that of z."""
        value, first, second = self.life.paper.standard.logpdf(self.z)
        of_z = self._z.within(first, second)._replace(value=value)
        return Partials(*(a - b for a, b in zip(self.life.log_density(self.w, self.a), of_z)))

    def _add(self, of: Partials, gradient: Array, hessian: Array) -> None:
        """Add the derivatives of a sum over rows."""
        self.base.add_derivatives(of.w, of.ww, gradient[:, :-1], hessian[:, :-1, :-1])
        cross = row_sum(of.wa, self.base.gradient())
        hessian[:, :-1, -1] += cross
        hessian[:, -1, :-1] += cross
        gradient[:, -1] += of.a.sum(axis=-1)
        hessian[:, -1, -1] += of.aa.sum(axis=-1)

    def _add_with_slope(
        self, of: Partials, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        """Add the weighted sum of a function and of log dw/dt, and give that sum."""
        weights = np.full(self.w.shape, weight, dtype=float)
        self._add(Partials(None, *(weights * part for part in of[1:])), gradient, hessian)
        slope = self.base.add_log_slope(weight, gradient[:, :-1], hessian[:, :-1, :-1])
        return dot(weight, of.value) + slope

    def gradient(self) -> Array:
        return _joined(self._z, self.base.gradient())

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        self._add(self._z.within(first, second), gradient, hessian)

    def log_slope(self) -> Array:
        return self._log_slope.value + self.base.log_slope()

    def log_slope_gradient(self) -> Array:
        gradient = _joined(self._log_slope, self.base.gradient())
        gradient[..., :-1] += self.base.log_slope_gradient()
        return gradient

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        return self._add_with_slope(self._log_slope, weight, gradient, hessian)

    def add_log_density(
        self, standard: Standard, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        density = self.life.log_density(self.w, self.a)
        return self._add_with_slope(density, weight, gradient, hessian)


class ShapeCoordinates(Coordinates, ABC):
    """The base's own steps, beside a step in the shape's parameter."""

    def __init__(self, base: Coordinates, least_curvature: float) -> None:
        least_curvature = max(least_curvature, base.least_curvature)
        super().__init__(np.append(base.location, False), least_curvature)
        self._base = base

    @abstractmethod
    def own_unit(self, a: Array) -> Array:
        """The derivative of a with respect to its step."""

    def own_bend(self, unit: Array) -> Array | float:
        """The second derivative, given the first."""
        return 0.0

    def own_move(self, a: Array, step: Array) -> Array:
        return a + step * self.own_unit(a)

    @abstractmethod
    def own_drifted(self, change: Array) -> Array:
        """Whether a has moved so far that it must be running off."""

    def unit(self, params: Array) -> Array:
        return with_last(self._base.unit(params[:, :-1]), self.own_unit(params[:, -1]))

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        first, second = super().derivatives(unit, gradient, hessian)
        first[:, :-1], second[:, :-1, :-1] = self._base.derivatives(
            unit[:, :-1], gradient[:, :-1], hessian[:, :-1, :-1]
        )
        second[:, -1, -1] += gradient[:, -1] * self.own_bend(unit[:, -1])
        return first, second

    def move(self, params: Array, step: Array) -> Array:
        base, a = self._base, params[:, -1]
        if self.free is not None:
            base = copy.copy(base)
            base.free = self.free[:-1]
        moved = np.where(step[:, -1] == 0, a, self.own_move(a, step[:, -1]))
        return with_last(base.move(params[:, :-1], step[:, :-1]), moved)

    def allowed_share(self, step: Array) -> Array | float:
        return self._base.allowed_share(step[:, :-1])

    def drifted(self, change: Array, final: bool = False) -> Array:
        return self._base.drifted(change[:, :-1], final) | self.own_drifted(change[:, -1])
