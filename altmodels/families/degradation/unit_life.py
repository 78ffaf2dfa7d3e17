"""Life under repeated measures: the time at which a unit's own path crosses the threshold."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.families.accelerated import Partials
from altmodels.families.clocks.base import ClockAtTimes, LogExposure
from altmodels.families.degradation.coordinates import PathCoordinates
from altmodels.families.degradation.crossing import failed_share, normal_grid
from altmodels.families.degradation.life import DegradationLife, PathChainRule, Slopes
from altmodels.families.degradation.numerics import differences
from altmodels.protocols.life import Standardized

# What may differ between units: mu, the log of |limit - initial|, and the initial level.
EFFECTS = ("mu", "range", "initial")


def entries_of(effects: tuple[str, ...]) -> list[tuple[int, int]]:
    """The row and column of each parameter in the Cholesky factor of the effects' covariance."""
    present = [EFFECTS.index(name) for name in effects]
    return sorted((row, column) for column, row in combinations_with_replacement(present, 2))


@dataclass
class UnitLife(DegradationLife):
    """The parameters after log sigma are the `entries` of the Cholesky factor."""

    effects: tuple[str, ...] = field(kw_only=True)

    @cached_property
    def entries(self) -> list[tuple[int, int]]:
        return entries_of(self.effects)

    def loadings(self, spreads: Any) -> list[list[Any]]:
        """The Cholesky factor, 3 by 3, with zeros for the effects that the model lacks."""
        known = dict(zip(self.entries, spreads))
        return [[known.get((row, column), 0.0) for column in range(3)] for row in range(3)]

    def _sds(self, further: Any) -> list[Array]:
        return [
            np.sqrt(sum(c * c for c in row)) for row in self.loadings(self.model.split(further)[3])
        ]

    @property
    def starts_vary(self) -> bool:
        return "initial" in self.effects and not self._is_lognormal

    @property
    def _is_lognormal(self) -> bool:
        """Whether only a unit's rate matters: its start does not, if failure is a given change."""
        return self.effects == ("mu",) or (self.model.share == 1 and self.model.path.end is None)

    def level_sd(self, *further: Array) -> Array:
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        (of_mu, of_range, of_initial), curve = self._sds(further), model.path.curve
        v, amplitude = (
            model.argument(self.typical_u(*further), shape),
            model.amplitude(initial, shape),
        )
        pace = model.power(shape) * curve.slopes(v, curve.value(v))[0]
        own = amplitude * np.hypot(pace * of_mu, curve.value(v) * of_range)
        return np.hypot(own, (1 - model.share) * of_initial)

    def spread_scales(self, level: Array, *further: Array) -> list[Any]:
        u = self.scale_of(*further)
        rows = u, u, np.hypot(self.level_sd(*further), self._sds(further)[2])
        return [rows[row] for row, _ in self.entries]

    def _crossing(self, initial: Array, shape: Any) -> Array:
        """The log exposure at which the typical path crosses the threshold."""
        model = self.model
        u = model.log_exposure_at(model.allowance(initial), model.amplitude(initial, shape), shape)
        return np.clip(u, -1e100, 1e100)

    def z_and_slopes(
        self, u: Array, *further: Array, rough: bool = False
    ) -> tuple[Array, list[Any]]:
        """z, and its derivatives in u and in the further parameters' own values."""
        model, (initial, shape, _, spreads) = self.model, self.model.split(further)
        present = [EFFECTS.index(name) for name in self.effects]
        loadings = [[row[j] for j in present] for row in self.loadings(spreads)]
        if self._is_lognormal:  # the share is then that of a flat surface
            crossing, slope = self._crossing(initial, shape), 1 / (np.abs(spreads[0]) + 1e-100)
            z, allowance = (u - crossing) * slope, model.allowance(initial)
            slopes = np.zeros((3, 1 + len(present), *z.shape))
            v = model.argument(crossing, shape)
            pace = model.path.curve.slopes(v, g := model.path.curve.value(v))[0] * model.power(
                shape
            )
            of_log_wear = np.where(np.abs(crossing) < 1e100, slope * g / pace, 0.0)
            of_initial = model.direction * (1 - model.share) / (allowance + 1e-300)
            of_initial = of_initial + (1 / initial if model.path.end == "zero" else 0.0)
            slopes[0, 0], slopes[0, 1] = slope, -z * slope * np.sign(spreads[0])
            slopes[2, 0] = of_log_wear * of_initial
        else:
            z, slopes = failed_share(model, u, initial, shape, loadings, rough)
        of_u, of_range, of_initial = slopes[:, 0]
        of_shape = []
        if model.path.end == "limit":
            of_shape = [of_range / (shape - initial)]
            of_initial = of_initial - of_shape[0]
        elif model.path.power is None:  # the power multiplies u and mu's loading alike
            of_shape = [of_u * np.clip(u, -1e100, 1e100) + slopes[0, 1] * spreads[0]]
        of_spreads = [slopes[row, 1 + present.index(column)] for row, column in self.entries]
        return z, [of_u, of_initial, *of_shape, 0 * of_u, *of_spreads]

    def z_and_slope(self, u: Array, *further: Array) -> tuple[Array, Array]:
        z, slopes = self.z_and_slopes(u, *further)
        return z, slopes[0]

    def z_of(self, u: Array, *further: Array) -> Array:
        return self.z_and_slopes(u, *further)[0]

    def z_slopes(self, u: Array, *further: Array) -> Slopes:
        z, slopes = self.z_and_slopes(u, *further)
        return z, [slope * scale for slope, scale in zip(slopes, [1.0, *self.scale])]

    def log_slope_slopes(self, u: Array, *further: Array) -> list[Array]:
        # The derivatives of dz/du in everything are those of all the slopes in u.
        def slopes(u: Array) -> Array:
            return np.stack(self.z_slopes(u[..., 0], *further)[1], axis=-1)

        u, scale = np.broadcast_arrays(u, self.scale_of(*further), *further)[:2]
        centre, (bends,), _ = differences(slopes, [u[..., None]], [scale[..., None]], False)
        of_u = np.where(centre[..., 0] > 1e-300, centre[..., 0], np.inf)
        return list(np.moveaxis(bends, -1, 0) / of_u)

    def rough_second_derivatives(self, u: Array, *further: Array) -> list[list[Array]]:
        """Those of z. They only steer the search for a bound, so rough ones will do."""

        def slopes(*values: Array) -> Array:
            found = self.z_and_slopes(*(value[..., 0] for value in values), rough=True)[1]
            return np.stack(found, axis=-1) * scale

        scale = np.append(1.0, self.scale)
        values, steps = (
            [np.asarray(a)[..., None] for a in some]
            for some in ([u, *further], self.scales(*further))
        )
        rows = [row * a for row, a in zip(differences(slopes, values, steps, False)[1], scale)]
        size = range(scale.size)
        return [[(rows[i][..., j] + rows[j][..., i]) / 2 for j in size] for i in size]

    def standardize(self, params: Array, times: ClockAtTimes, u: LogExposure) -> Standardized:
        return _ChainRule(self, params, times, u)

    def u_of(self, z: Array, *further: Array) -> Array:
        if not self._is_lognormal:
            return super().u_of(z, *further)
        initial, shape, _, spreads = self.model.split(further)
        u = self._crossing(initial, shape)
        return np.where(np.abs(u) < 1e100, u + np.abs(spreads[0]) * z, u * np.inf)

    def own_values(self, z: Any, *further: Array) -> tuple[Array, Array, Array]:
        """The change of mu, the amplitude and the initial level of units with these three z."""
        model, (initial, shape, _, spreads) = self.model, self.model.split(further)
        m, log_range, moved = (sum(c * x for c, x in zip(row, z)) for row in self.loadings(spreads))
        amplitude = model.amplitude(initial + moved * (model.path.end == "zero"), shape)
        return np.asarray(m), amplitude * np.exp(log_range), initial + moved

    def own_level(self, u: Array, z: Any, *further: Array) -> Array:
        """The paths of units with these three z."""
        (m, amplitude, initial), model = self.own_values(z, *further), self.model
        v = model.argument(u - m, model.split(further)[1])
        return initial + amplitude * model.path.curve.value(v)

    def _population(self, nodes: int, effects: list[str], *values: Any) -> tuple[list[Any], Array]:
        """Three z and a weight for quadrature over the units, on a new first axis."""
        (grid, weight), axes = normal_grid(len(effects), nodes), [1] * max(map(np.ndim, values))
        known = dict(zip(effects, grid.reshape(len(grid), -1, *axes)))
        return [known.get(name, 0.0) for name in EFFECTS], weight.reshape(-1, *axes)

    def mean_level(self, u: Array, *further: Array) -> Array:
        # The level is linear in z3, whose mean is 0.
        effects = [name for name in self.effects if name != "initial"]
        z, weight = self._population(31 if len(effects) == 1 else 17, effects, u, *further)
        return (weight * self.own_level(u, z, *further)).sum(axis=0)

    def log_mean_exposure(self, *further: Array) -> Slopes:
        return self.further_slopes(self._log_mean_over_units, further)

    def _log_mean_over_units(self, *further: Array) -> Array:
        model, (initial, shape, _, spreads) = self.model, self.model.split(further)
        if self._is_lognormal:
            return self._crossing(initial, shape) + spreads[0] ** 2 / 2
        z, weight = self._population(
            41 if len(self.effects) == 2 else 15, [*self.effects], *further
        )
        m, amplitude, initial = self.own_values(z, *further)
        u = m + model.log_exposure_at(model.allowance(initial), amplitude, shape)
        # The units that never fail are too few to count, or this mean is not used.
        return np.log((weight * np.exp(np.where(u < np.inf, u, -np.inf))).sum(axis=0))

    def coordinates(self) -> PathCoordinates:
        coordinates = super().coordinates()
        entries = dict(enumerate(self.entries, coordinates.log_sigma + 1))
        below = {
            j: [i for i, (other, same) in entries.items() if same == column and other > row]
            for j, (row, column) in entries.items()
            if row == column
        }
        least = dict.fromkeys(below, self.resolution / self.level)
        return replace(coordinates, least=least, below=below, value_error=1e-5)

    def cost(self, rows: int) -> int:
        return super().cost(rows) * (1 if self._is_lognormal else 4 ** (len(self.effects) - 1) * 3)


class _ChainRule(PathChainRule):
    """One search for the crossing gives z and all its slopes."""

    life: UnitLife

    def _find_z(self) -> Array:
        return self.slopes[0]

    @cached_property
    def _z(self) -> Partials:
        return *self.slopes, self.life.rough_second_derivatives(*self.values)

    def log_slope(self) -> Array:
        return np.log(np.maximum(self.slopes[1][0], 1e-300)) + self._log_rate[0]
