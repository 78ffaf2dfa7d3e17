"""Lives that depend on stress only through a clock.

A subclass says how life is distributed on the clock's own scale: z as a function of the log
exposure u and of further parameters, its inverse, and the density of u. It then works under any
stress or profile. The derivatives in u and the further parameters are found by differences unless
the subclass gives them, and the chain rule carries them to the coefficients.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, linear, outer_sum, row_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import Distribution
from altmodels.families.clocks.base import Clock, ClockAtTimes, LogExposure
from altmodels.optimize.differences import differentiate
from altmodels.protocols.basis import Basis
from altmodels.protocols.life import Corners, LifeAtTimes, LifeDistribution, Standardized
from altmodels.protocols.likelihood import Coordinates

Self = TypeVar("Self", bound="AcceleratedLife")
# A function of u and the further parameters, with its first and second derivatives in each.
Partials = tuple[Array, list[Array], list[list[Array]]]


@dataclass
class AcceleratedLife(LifeDistribution):
    """The parameters are the clock's, and then the coefficients of each further parameter."""

    paper: Distribution
    clock: Clock
    # For each further parameter, such as log sigma: its design columns, or None if it is constant.
    further: tuple[Array | None, ...] = ()

    @abstractmethod
    def z_of(self, u: Array, *further: Array) -> Array:
        """z at a log exposure."""

    @abstractmethod
    def u_of(self, z: Array, *further: Array) -> Array:
        """The log exposure at which z is reached; infinite if it never is."""

    @abstractmethod
    def log_density(self, u: Array, *further: Array) -> Array:
        """The log density of the log exposure at failure."""

    def scale_of(self, *further: Array) -> Array | float:
        """About how much u changes with z."""
        return 1.0

    def z_partials(self, u: Array, *further: Array) -> Partials:
        """`z_of` with its derivatives."""
        return self._differences(self.z_of, u, further)

    def log_slope_partials(self, u: Array, *further: Array) -> Partials:
        """log dz/du with its derivatives."""

        def log_slope(*values: Array) -> Array:
            return self.log_density(*values) - self.paper.standard.logpdf(self.z_of(*values))[0]

        return self._differences(log_slope, u, further)

    def _differences(self, function: Callable[..., Array], u: Array, further: Any) -> Partials:
        return differentiate(
            function, [u, *further], [self.scale_of(*further)] + [1] * len(further)
        )

    def starts(self, lives: CensoredData) -> Array:
        # No effect of stress, and a level that puts the mean log exposure at 0.
        start, k = np.zeros((1, self.blocks[-1].stop)), self.clock.k
        level = self.clock.at(lives.last).log_exposure(start[:, :k], None).u.mean()
        start[0, :k] = level * self.clock.visited_design_rows(lives.last).mean(axis=0)
        return start

    @cached_property
    def blocks(self) -> list[slice]:
        """Where the clock's parameters lie, and then those of each further parameter."""
        found = [slice(0, self.clock.k)]
        for s in self.further:
            found.append(slice(found[-1].stop, found[-1].stop + (1 if s is None else s.shape[-1])))
        return found

    def further_values(self, params: Array) -> list[Array]:
        """Each further parameter: (B, n), or (B, 1) where the rows share it."""
        parts = (params[:, block] for block in self.blocks[1:])
        return [part if s is None else linear(s, part) for s, part in zip(self.further, parts)]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.clock.offset.shape

    def rows(self: Self, index: Any) -> Self:
        further = tuple(None if s is None else s[index] for s in self.further)
        return self._with(self.clock.rows(index), further)

    def _with(self: Self, clock: Clock, further: tuple[Array | None, ...]) -> Self:
        return replace(self, clock=clock, further=further)

    def at(self, time: Any) -> AcceleratedLifeAtTimes:
        return AcceleratedLifeAtTimes(self, self.clock.at(np.minimum(time, self.ending)))

    def standardize(self, params: Array, times: ClockAtTimes, u: LogExposure) -> Standardized:
        return ChainRule(self, params, times, u)

    def time(self, params: Array, z: Any) -> Array:
        u = self.u_of(np.asarray(z), *self.further_values(params))
        return self.clock.time(params[:, : self.clock.k], u)

    def design(self, until: Array) -> list[Array | None]:
        return [self.clock.visited_design_rows(until), *self.further]

    def design_at(self, time: Array) -> list[Array | None]:
        return [self.clock.at(time).x, *self.further]

    def rebased(self: Self, basis: Basis) -> Self:
        pairs = zip(self.further, basis.blocks[1:])
        further = tuple(None if s is None else s @ block for s, block in pairs)
        return self._with(self.clock.rebased(basis.blocks[0]), further)

    def coordinates(self) -> Coordinates:
        return Coordinates(np.arange(self.blocks[-1].stop) < self.clock.k, least_curvature=1e-5)

    @property
    def smooth(self) -> bool:
        return self.clock.smooth

    @property
    def ending(self) -> Array | float:
        return self.clock.ending

    def continued(self: Self) -> Self:
        return self._with(self.clock.continued(), self.further)

    def corners(self, params: Array, top: Array) -> Corners | None:
        if self.smooth:
            return None
        further = [np.broadcast_to(v[0], len(self)) for v in self.further_values(params[None])]
        row, u, counts = self.clock.corners(params[: self.clock.k], self.u_of(top, *further))
        # The past fades as exp(-sigma z), so a large sigma needs narrower panels.
        parts = int(np.clip(np.ceil(self.sigma(params[None]).max()), 1, 12))
        return Corners(
            row,
            self.z_of(u, *(values[row] for values in further)),
            lambda row, z: counts(row, self.u_of(z, *(values[row] for values in further))),
            parts,
        )

    def period_at(self, time: float) -> float:
        return self.clock.period_at(time)

    def too_coarse(self, params: Array) -> bool:
        return self.clock.too_coarse(params[: self.clock.k])

    def sigma(self, params: Array) -> Array:
        return self.scale_of(*self.further_values(params)) * np.ones((len(params), 1))

    def cost(self, rows: int) -> int:
        return self.clock.cost(rows) + 10 * rows

    def with_curvature(self: Self, params: Array, use: float, drop: float) -> Self:
        def column(x: Array) -> Array:
            xi = (use - x @ params[: self.clock.k]) / drop
            # Below use the curve goes on straight: a parabola would turn back on its way to zero.
            return xi * (np.maximum(xi, 0) - 1)

        return self._with(self.clock.with_column(column), self.further)


@dataclass
class AcceleratedLifeAtTimes(LifeAtTimes):
    life: AcceleratedLife
    times: ClockAtTimes

    def take(self, index: Array) -> AcceleratedLifeAtTimes:
        return AcceleratedLifeAtTimes(self.life.take(index), self.times.take(index))

    def standardize(self, params: Array, shared: dict | None = None) -> Standardized:
        exposure = self.times.log_exposure(params[:, : self.life.clock.k], shared)
        return self.life.standardize(params, self.times, exposure)

    def at_rest(self) -> Array | bool:
        return self.times.at_rest()


class ChainRule(Standardized):
    """Carries derivatives in u and the further parameters to their coefficients."""

    def __init__(
        self, life: AcceleratedLife, params: Array, times: ClockAtTimes, exposure: LogExposure
    ) -> None:
        self.life, self.times, self.exposure = life, times, exposure
        self.beta = params[:, : life.clock.k]
        self.values = exposure.u, *life.further_values(params)
        self.z = self._find_z()

    def _find_z(self) -> Array:
        return self.life.z_of(*self.values)

    @cached_property
    def _z(self) -> Partials:
        return self.life.z_partials(*self.values)

    @cached_property
    def _log_slope(self) -> Partials:
        return self.life.log_slope_partials(*self.values)

    @cached_property
    def _columns(self) -> list[Array]:
        """The gradient of u, and of each further parameter, in its own coefficients."""
        ones = np.ones((self.z.shape[-1], 1))
        return [-self.exposure.x, *(ones if s is None else s for s in self.life.further)]

    def _each(self, first: list[Array]) -> Array:
        parts = (
            np.broadcast_to(d, self.z.shape)[..., None] * x for d, x in zip(first, self._columns)
        )
        return np.concatenate(list(parts), axis=-1)

    def _add(self, first: Any, second: Any, gradient: Array, hessian: Array) -> None:
        """Add a sum over rows, given its derivatives in u and the further parameters."""
        blocks, columns, shape = self.life.blocks, self._columns, self.z.shape
        self.exposure.add_curvature(np.broadcast_to(first[0], shape), hessian)
        for i, (block, x) in enumerate(zip(blocks, columns)):
            gradient[:, block] += row_sum(np.broadcast_to(first[i], shape), x)
            for j in range(i + 1):
                part = outer_sum(np.broadcast_to(second(i, j), shape), x, columns[j])
                hessian[:, block, blocks[j]] += part
                if j < i:
                    hessian[:, blocks[j], block] += np.swapaxes(part, 1, 2)

    def gradient(self) -> Array:
        return self._each(self._z[1])

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        _, dz, d2z = self._z
        self._add(
            [first * d for d in dz],
            lambda i, j: second * dz[i] * dz[j] + first * d2z[i][j],
            gradient,
            hessian,
        )

    def log_slope(self) -> Array:
        return self._log_slope[0] + self.times.log_rate(self.beta, self.exposure)[0]

    def log_slope_gradient(self) -> Array:
        gradient = self._each(self._log_slope[1])
        gradient[..., self.life.blocks[0]] += self.times.log_rate(self.beta, self.exposure)[1]
        return gradient

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        value, first, second = self._log_slope
        self._add(
            [weight * d for d in first], lambda i, j: weight * second[i][j], gradient, hessian
        )
        rate = self.times.add_log_rate(self.beta, self.exposure, weight, gradient, hessian)
        return dot(weight, np.broadcast_to(value, self.z.shape)) + rate
