"""What the lives of all degradation models share, and the likelihoods that go with them.

Life is drawn on lognormal paper, so z is the normal quantile of the fraction past the threshold.
Unlike a life test's, that fraction may be above 0 at time 0, and may never reach 1.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.families.accelerated import (
    AcceleratedLife,
    AcceleratedLifeAtTimes,
    ChainRule,
    Partials,
)
from altmodels.families.clocks.base import ClockAtTimes, LogExposure
from altmodels.families.degradation.coordinates import PathCoordinates
from altmodels.families.degradation.means import ENDLESS, Ages
from altmodels.families.degradation.numerics import differences, rising_root
from altmodels.families.degradation.path_table import EXTREME, Degradation
from altmodels.optimize.quadrature import gauss
from altmodels.protocols.basis import Basis
from altmodels.protocols.life import Standardized
from altmodels.protocols.likelihood import Coordinates, Likelihood

Self = TypeVar("Self", bound="DegradationLife")
# The mean life is infinite if more than 1 unit in 1e9 never fails: z must get this far.
ALL_FAIL = 6.0
# A function with its first derivatives only.
Slopes = tuple[Array, list[Array]]


@dataclass
class DegradationLife(AcceleratedLife):
    """A subclass gives `z_of` and `level_sd`, and `u_of` if it has a closed form."""

    model: Degradation = field(kw_only=True)
    # The further parameters' own values for a working value of 1.
    scale: Array = field(kw_only=True)
    # The least spread between units or batches that the readings could show, over sigma.
    resolution: float = field(default=1e-6, kw_only=True)
    # A large change of the measurement.
    level: float = field(default=1.0, kw_only=True)

    @abstractmethod
    def level_sd(self, *further: Array) -> Array:
        """About how much units' levels differ when the typical one is at the threshold."""

    @property
    def starts_vary(self) -> bool:
        """Whether a unit may be past the threshold at time 0."""
        return True

    def mean_level(self, u: Array, *further: Array) -> Array:
        """The mean measurement at a log exposure."""
        initial, shape, _, _ = self.model.split(further)
        return initial + self.model.direction * self.model.wear(u, initial, shape)

    def typical_u(self, *further: Array) -> Array:
        """The log exposure at which the typical path fails; late in the path, if it never does."""
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        amplitude, top = model.amplitude(initial, shape), model.path.curve.top
        wear = np.minimum(np.abs(model.allowance(initial)), 0.99 * top * np.abs(amplitude))
        return np.clip(model.log_exposure_at(wear, amplitude, shape), -EXTREME, EXTREME)

    def scale_of(self, *further: Array) -> Array:
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        v, curve = model.argument(self.typical_u(*further), shape), model.path.curve
        pace = np.abs(model.amplitude(initial, shape)) * curve.slopes(v, curve.value(v))[0]
        return np.clip(self.level_sd(*further) / (pace + 1e-300), 1e-9, 1) / model.power(shape)

    def spread_scales(self, level: Array, *further: Array) -> list[Any]:
        """A marked change of each parameter after log sigma, given one of the initial level."""
        return [1.0] * len(self.model.split(further)[3])

    def scales(self, *further: Array) -> list[Any]:
        """A marked change of u, and of each further parameter."""
        initial, u = further[0], self.scale_of(*further)
        level = np.hypot(self.level_sd(*further), 0.01 * self.model.allowance(initial))
        shape = {None: [], "limit": [level], "log_power": [0.1]}[self.model.path.parameter]
        return [u, level, *shape, 1.0, *self.spread_scales(level, *further)]

    def z_and_slope(self, u: Array, *further: Array) -> tuple[Array, Array]:
        """z and dz/du."""
        u, scale = np.broadcast_arrays(u, self.scale_of(*further), *further)[:2]
        z, (slope,), _ = differences(lambda u: self.z_of(u, *further), [u], [scale], False)
        return z, slope

    def log_slope(self, u: Array, *further: Array) -> Array:
        """log dz/du."""
        return np.log(np.maximum(self.z_and_slope(u, *further)[1], 1e-300))

    def log_density(self, u: Array, *further: Array) -> Array:
        return self.paper.standard.logpdf(self.z_of(u, *further))[0] + self.log_slope(u, *further)

    def u_of(self, z: Array, *further: Array) -> Array:
        scale, power = self.scale_of(*further), self.model.power(self.model.split(further)[1])
        start = self.typical_u(*further) + scale * np.clip(z, -8, 8)
        first, last = (self.z_of(np.full(scale.shape, u), *further) for u in (-ENDLESS, ENDLESS))
        reached = (z > first) & (z < last)

        def excess(u: Array) -> tuple[Array, Array]:
            found, slope = self.z_and_slope(u, *further)
            return np.where(reached, found - z, 0.0), slope

        u = rising_root(excess, start, -EXTREME / power, EXTREME / power, scale)
        return np.where(
            reached, u, np.where(np.isnan(z + first), np.nan, (z - first - 1e-300) * np.inf)
        )

    def _mean_nodes(self, *further: Array) -> tuple[Array, Array]:
        """Values of z that span the lives above 0, on the last axis, and the chance of each."""
        ends = self.z_of(np.array([-ENDLESS, ENDLESS]), *further)
        low, high = np.clip(ends[..., :1], -7.0, 4.0), np.clip(ends[..., 1:] - 0.3, 5.0, 8.0)
        nodes, weights = gauss(40)[:2]
        z = low + (high - low) * nodes
        return z, weights * (high - low) * self.paper.standard.pdf(z)

    def log_mean_exposure(self, *further: Array) -> Slopes:
        """The log of the mean exposure at failure, if all units fail; and its `further_slopes`.

        It averages percentiles, each of which may take a search. Their derivatives take none: as
        the parameters change, a percentile moves by its shortfall in z, over dz/du.
        """
        z, chance = self._mean_nodes(*further)
        u = self.u_of(z, *further)
        terms = chance * np.exp(u)
        mean = terms.sum(axis=-1, keepdims=True)
        u = np.clip(u, -ENDLESS, ENDLESS)
        slope = self.z_and_slope(u, *further)[1]
        slope = np.where(slope > 1e-100, slope, np.inf)

        def to_first_order(*values: Array) -> Array:
            z, chance = self._mean_nodes(*values)
            change = np.log(chance) + (z - self.z_of(u, *values)) / slope
            return (terms / mean * change).sum(axis=-1, keepdims=True)

        return np.log(mean), self.further_slopes(to_first_order, further)[1]

    def further_slopes(self, function: Callable[..., Array], further: Any) -> Slopes:
        """A function of the further parameters, and its derivatives in their working values."""
        value, first, _ = differences(function, further, self.scales(*further)[1:], False)
        return value, [slope * scale for slope, scale in zip(first, self.scale)]

    # The rest of the protocol.

    def further_values(self, params: Array) -> list[Array]:
        return list((params[:, self.clock.k :] * self.scale).T[:, :, None])

    def rebased(self: Self, basis: Basis) -> Self:
        scale = self.scale * [block[0, 0] for block in basis.blocks[1:]]
        return replace(super().rebased(basis), scale=scale)

    def at(self, time: Any) -> AcceleratedLifeAtTimes:
        return AcceleratedLifeAtTimes(self, Ages.of(self.clock, time))

    def _inside(self, params: Array, time: Any) -> tuple[Standardized, Array, Array]:
        time = np.minimum(time, self.ending)
        early = (time < 0) if self.starts_vary else (time <= 0)
        late = (time == np.inf) & (self.model.path.end is None)
        return self.at(time).standardize(params), early, late

    def time(self, params: Array, z: Any) -> Array:
        u = self.u_of(np.asarray(z, dtype=float), *self.further_values(params))
        return np.where(u == np.inf, np.inf, self.clock.time(params[:, : self.clock.k], u))

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        """Straight in the log exposure: z itself levels off at time 0, and perhaps at infinity."""
        further, k = self.further_values(params), self.clock.k
        u = self.u_of(z, *further)
        slope = self.z_and_slope(np.where(np.isfinite(u), u, 0.0), *further)[1]
        straight = np.isfinite(u) & (slope > 1e-100)
        with np.errstate(over="ignore"):
            time = self.clock.time(
                params[:, :k], u + (working - z) / np.where(straight, slope, np.inf)
            )
        return time if straight.all() else np.where(straight, time, self.time(params, working))

    @property
    def has_density(self) -> bool:
        return not self.starts_vary and self.model.path.end is None

    def level_at(self, params: Array, time: Array) -> tuple[Array, Array]:
        """The mean measurement, (B, n), and its gradient."""
        exposure = Ages.of(self.clock, time).log_exposure(params[:, : self.clock.k], None)
        return self.linearized(self.mean_level, params, exposure)

    def standardize(self, params: Array, times: ClockAtTimes, u: LogExposure) -> Standardized:
        return PathChainRule(self, params, times, u)

    def _differences(
        self, function: Callable[..., Array], u: Array, further: Any, second: bool = True
    ) -> Partials:
        """The function with its derivatives in u and in the working further parameters."""
        value, first, both = differences(function, [u, *further], self.scales(*further), second)
        scale = [1.0, *self.scale]
        both = [[d * a * b for d, b in zip(row, scale)] for row, a in zip(both, scale)]
        return value, [d * a for d, a in zip(first, scale)], both

    def log_slope_partials(self, u: Array, *further: Array) -> Partials:
        return self._differences(self.log_slope, u, further)

    def linearized(
        self, function: Callable[..., Array], params: Array, exposure: LogExposure
    ) -> tuple[Array, Array]:
        """A function of u and the further parameters, (B, n), and its gradient, (B, n, K)."""
        value, first, _ = self._differences(
            function, exposure.u, self.further_values(params), False
        )
        return value, _in_parameters(first, exposure)

    def z_slopes(self, u: Array, *further: Array) -> Slopes:
        """`z_partials` without the second derivatives."""
        return self._differences(self.z_of, u, further, second=False)[:2]

    def log_slope_slopes(self, u: Array, *further: Array) -> list[Array]:
        """The first derivatives in `log_slope_partials`."""
        return self._differences(self.log_slope, u, further, second=False)[1]

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        if not self.clock.linear:
            return None
        # Members that differ only in mu have the same mean exposure.
        first, member = distinct(params[:, self.clock.k :])
        further = self.further_values(params[first])
        all_fail = self.z_of(np.full(further[0].shape, ENDLESS), *further) > ALL_FAIL
        with np.errstate(all="ignore"):
            value, slopes = self.log_mean_exposure(*further)
        exposure = self.clock.at(np.ones(self.shape)).log_exposure(params[:, : self.clock.k], None)
        value = np.where(all_fail, value, np.inf)[member] - exposure.u
        _, *slopes = np.broadcast_arrays(value, -1.0, *(slope[member] for slope in slopes))
        return value, _in_parameters(slopes, exposure)

    def coordinates(self) -> PathCoordinates:
        k, path = self.clock.k, self.model.path
        levels = k + 1 + (path.end == "limit")
        return PathCoordinates(
            np.arange(k + self.scale.size) < levels,
            scale=np.append(np.ones(k), self.scale),
            initial=k,
            log_sigma=k + 1 + (path.parameter is not None),
            direction=self.model.direction,
            limit=k + 1 if path.end == "limit" else None,
        )

    def cost(self, rows: int) -> int:
        return self.clock.cost(rows) + 50 * rows


def _in_parameters(first: Sequence[Array], exposure: LogExposure) -> Array:
    """From derivatives in u and the further parameters to the gradient, (B, n, K)."""
    return np.concatenate([-first[0][..., None] * exposure.x, np.stack(first[1:], -1)], axis=-1)


class PathChainRule(ChainRule):
    """Finds no second derivatives where none are asked for."""

    life: DegradationLife
    costly_hessian = True

    @cached_property
    def slopes(self) -> Slopes:
        return self.life.z_slopes(*self.values)

    @cached_property
    def _log_rate(self) -> tuple[Array, Array | float]:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.times.log_rate(self.beta, self.exposure)

    def gradient(self) -> Array:
        return _in_parameters(self.slopes[1], self.exposure)

    def log_slope(self) -> Array:
        return self.life.log_slope(*self.values) + self._log_rate[0]

    def log_slope_gradient(self) -> Array:
        gradient = _in_parameters(self.life.log_slope_slopes(*self.values), self.exposure)
        gradient[..., : self.life.clock.k] += self._log_rate[1]
        return gradient


@dataclass
class PathLikelihood(Likelihood):
    """A subclass works with the further parameters in their own units."""

    life: DegradationLife

    @abstractmethod
    def in_own_units(self, params: Array) -> tuple[Array, Array, Array]:
        """As `evaluate`."""

    @cached_property
    def scale(self) -> Array:
        return np.append(np.ones(self.life.clock.k), self.life.scale)

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        llf, gradient, hessian = self.in_own_units(params * self.scale)
        return llf, gradient * self.scale, hessian * self.scale * self.scale[:, None]

    @cached_property
    def coordinates(self) -> Coordinates:
        return self.life.coordinates()
