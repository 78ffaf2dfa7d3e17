"""The conditions that a test may use, with each stress on its transformed scale."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, stats

from altmodels import arguments
from altmodels._typing import Array
from altmodels.arrays import product
from altmodels.formula.table import Table
from altmodels.planning.goal import Goal
from altmodels.profiles import Profile
from altmodels.protocols.family import Family

_KNOTS = 257
# Points along each stress in the first grid, by the number of stresses.
_GRID = {0: 1, 1: 161, 2: 29, 3: 10, 4: 5}
_MOST_STRESSES = 8
_MOST_CONDITIONS = 200_000


def require_used(argument: str, name: Any, variables: list[str]) -> None:
    if name not in variables:
        raise ValueError(
            f"{argument} has {name!r}, which the model does not use."
            f"{arguments.nearest(name, variables)} "
            f"It uses {', '.join(variables) or 'no stress'}."
        )


def read_bounds(
    bounds: Any, levels: Any, family: Family
) -> tuple[dict[str, list[Any]], dict[str, list[float]]]:
    """Each column's two limits, its one value or a factor's levels; and any stress's own levels.

    A stress with levels is bounded by the least and the greatest of them.
    """
    if levels is None:
        return _read_limits(bounds, family.variables, family.factors), {}
    if not isinstance(levels, Mapping):
        example = family.variables[0] if family.variables else "kv"
        raise ValueError(f"levels must be a dict such as {{{example!r}: [85, 105, 125]}}.")
    omitted = levels and (bounds is None or (isinstance(bounds, Mapping) and not bounds))
    limits = {} if omitted else _read_limits(bounds, family.variables, family.factors)
    read = {}
    for name, given in levels.items():
        require_used("levels", name, family.variables)
        if name in family.factors:
            limits |= _read_limits({name: given}, family.variables, family.factors)
            continue
        values = list(given) if pd.api.types.is_list_like(given) else given
        values = np.unique(arguments.numbers(f"levels[{name!r}]", values)).tolist()
        low, high = (limits.get(name, [-np.inf, np.inf])[end] for end in (0, -1))
        for value in values:
            if not low <= value <= high or np.isinf(value):
                raise ValueError(
                    f"levels[{name!r}] has {value:g}, which is not within the bounds, {low:g} to "
                    f"{high:g}. Leave that level out, or widen the bounds."
                )
        read[name], limits[name] = values, sorted({values[0], values[-1]})
    return limits, read


def _read_limits(bounds: Any, variables: list[str], factors: list[str]) -> dict[str, list[Any]]:
    if not isinstance(bounds, Mapping) or not bounds:
        example = variables[0] if variables else "kv"
        raise ValueError(f"bounds must be a dict such as {{{example!r}: (low, high)}}.")
    read = {}
    for name, value in bounds.items():
        require_used("bounds", name, variables)
        values = list(value) if pd.api.types.is_list_like(value) else [value]
        if name not in factors or not values:
            values = arguments.numbers(f"bounds[{name!r}]", values).tolist()
            if len(values) > 2 or not np.isfinite(values).all():
                cure = " For a list of the values that you can set, use levels=." * (
                    len(values) > 2
                )
                raise ValueError(
                    f"bounds[{name!r}] must be finite (low, high), not {value!r}.{cure}"
                )
            if values[0] > values[-1]:
                raise ValueError(
                    f"bounds[{name!r}] = {value!r} is in the wrong order. Give (low, high): "
                    f"({values[1]:g}, {values[0]:g})."
                )
        read[name] = list(dict.fromkeys(values))
    return read


def as_table(columns: Mapping[str, Any], size: int) -> Table:
    """From arrays, and single values that hold for every row."""
    full = {k: v if isinstance(v, np.ndarray) else np.full(size, v) for k, v in columns.items()}
    return Table(full, pd.RangeIndex(size))


class Axis:
    """One stress by its xi: 1 at the harsh bound, and 0 at use, or else at the mild bound.

    Between those xi follows the formula's first column for this stress. Below use it is linear
    in the stress itself, so that it reaches a mild bound of zero at a finite `least`.
    """

    def __init__(self, goal: Goal, name: str, limits: list[float], others: dict[str, Any]) -> None:
        self.name, self._goal, self._others = name, goal, others
        low, high = limits
        # A relation may be undefined at a limit itself, as inverse_power is at 0.
        inside = np.array([low, high]) + 1e-7 * (high - low) * np.array([1, -1])
        x, offset = goal.model.family.mu.evaluate(self.table(np.array([low, high])))
        with np.errstate(invalid="ignore"):
            ends = np.where(np.isfinite(x.sum(axis=1) + offset), limits, inside)
        try:
            goal.model.life(self.table(ends))
        except ValueError as error:
            raise ValueError(f"bounds[{name!r}] reach too far: {error}") from None
        use = goal.stress[name]
        between = not isinstance(use, Profile) and ends[0] < use < ends[1]
        outer = goal.model.life(self.table(np.array([use if between else ends[0], ends[1]])))
        mu = outer.of_failing().percentile(goal.model.params[None], 0.0)[0][0]
        order = 1 if mu[1] <= mu[0] else -1
        # `limit` is the mild bound as given, from which a ramp may start.
        self.limit, (self.mild, self.harsh) = limits[::order][0], ends[::order].tolist()
        self.anchor = float(use) if between else self.mild
        self._spline = interpolate.CubicSpline(*self._scale(self.anchor))
        self._slope = float(self._spline(0.0, 1))
        self.least = (self.mild - self.anchor) / self._slope

    def table(self, stress: Array) -> Table:
        return as_table({**self._others, self.name: stress}, stress.size)

    def _scale(self, first: float) -> tuple[Array, Array]:
        """Points of the transformed scale, from 0 at `first` to 1, and their stresses."""
        space = np.geomspace if first * self.harsh > 0 else np.linspace
        stress = space(first, self.harsh, _KNOTS)
        columns = self._goal.model.family.mu.build(self.table(stress))[0].T
        steps = np.diff(columns, axis=1)
        monotone = (steps > 0).all(axis=1) | (steps < 0).all(axis=1)
        scale = columns[monotone.argmax()] if monotone.any() else stress
        return (scale - scale[0]) / (scale[-1] - scale[0]), stress

    @cached_property
    def _whole(self) -> tuple[Any, Any]:
        """The transformed scale from bound to bound, and its inverse."""
        scale, stress = self._scale(self.mild)
        order, spline = np.argsort(stress), interpolate.CubicSpline
        return spline(stress[order], scale[order]), spline(scale, stress)

    def halfway(self, low: Array, among: Array | None = None) -> Array:
        """The stress halfway from `low` to the harsh bound on the transformed scale, or nearest."""
        forward, inverse = self._whole
        middle = (1 + forward(low)) / 2
        if among is None:
            return inverse(middle)
        return among[np.abs(forward(among) - middle[:, None]).argmin(axis=1)]

    def usable(self, levels: list[float]) -> Array:
        """From the mildest to the harshest, and just inside a bound where life is undefined."""
        inside = np.clip(levels, *sorted([self.mild, self.harsh]))
        return inside if self.mild < self.harsh else inside[::-1]

    def stress(self, xi: Array) -> Array:
        stress = np.where(xi > 0, self._spline(np.maximum(xi, 0)), self.anchor + xi * self._slope)
        stress = np.clip(stress, *sorted([self.mild, self.harsh]))
        return np.where(xi >= 1, self.harsh, np.where(xi <= self.least + 1e-9, self.mild, stress))


class Region:
    """A point is each continuous stress's xi, then the number of each discrete column's level."""

    def __init__(
        self, goal: Goal, bounds: Mapping[str, list[Any]], levels: Mapping[str, list[float]]
    ) -> None:
        family = goal.model.family
        self.held = {**goal.stress, **{name: values[-1] for name, values in bounds.items()}}
        for name, value in self.held.items():
            if isinstance(value, Profile):
                raise ValueError(f"{name} is a Profile at use, so bounds must give its limits.")
        free = {name: values for name, values in bounds.items() if len(values) > 1}
        self.discrete: dict[str, Any] = {
            name: free.pop(name) for name in family.factors if name in free
        }
        if not free and not self.discrete:
            raise ValueError(
                f"bounds leave no stress to choose. Give (low, high) for {family.variables[0]!r}, "
                "with low below high; or, for given stresses, use evaluate_plan."
            )
        if len(free) > _MOST_STRESSES:
            raise ValueError(f"bounds may vary {_MOST_STRESSES} stresses at most, not {len(free)}.")
        middle = {**self.held, **{name: np.mean(limits) for name, limits in free.items()}}
        stresses = [Axis(goal, name, limits, middle) for name, limits in free.items()]
        # The stress, if only one is to be chosen.
        self.only_axis = stresses[0] if len(stresses) == 1 and not self.discrete else None
        self.discrete |= {a.name: a.usable(levels[a.name]) for a in stresses if a.name in levels}
        self.axes = [axis for axis in stresses if axis.name not in levels]
        self.lower = np.array([axis.least for axis in self.axes])
        self.spacing = 1 / max(_GRID.get(len(self.axes), 3) - 1, 1)

    def grid(self) -> Array:
        count = round(1 / self.spacing) + 1
        lines = [
            np.union1d(np.linspace(0, 1, count), low * np.linspace(0, 1, count // 4 + 2) ** 2)
            for low in self.lower
        ]
        points = product(lines if len(lines) in _GRID else [[low, 1] for low in self.lower])
        if len(lines) not in _GRID:
            inner = stats.qmc.Sobol(len(lines), scramble=False).random(2048)
            points = np.vstack([points, inner])
        if len(points) * math.prod(map(len, self.discrete.values())) > _MOST_CONDITIONS:
            raise ValueError(
                f"These levels and bounds make more than the limit of {_MOST_CONDITIONS:,} "
                "conditions to search. Give fewer levels, or hold a stress at one value."
            )
        levels = product([np.arange(len(values)) for values in self.discrete.values()])
        return np.hstack([np.repeat(points, len(levels), 0), np.tile(levels, (len(points), 1))])

    def table(self, points: Array) -> Table:
        columns = {axis.name: axis.stress(xi) for axis, xi in zip(self.axes, points.T)}
        for (name, levels), index in zip(self.discrete.items(), points.T[len(self.axes) :]):
            columns[name] = np.asarray(levels)[np.rint(index).astype(int)]
        return as_table({**self.held, **columns}, len(points))

    def allows(self, stress: Mapping[str, Any]) -> bool:
        """Whether a condition is within the bounds."""
        limits = {axis.name: sorted([axis.mild, axis.harsh]) for axis in self.axes}

        def within(name: str, value: Any) -> bool:
            if name in limits:
                low, high = limits[name]
                return not isinstance(value, Profile) and low <= value <= high
            return value in self.discrete.get(name, [self.held[name]])

        return all(within(name, value) for name, value in stress.items())
