"""The kinds of plan, each as a few numbers to choose.

A search moves in coordinates without a scale (logarithms and log odds). `choices` turns them
into what a user would set, and `candidates` turns those into groups.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.planning.goal import Goal
from altmodels.planning.region import Axis, Region
from altmodels.profiles import Profile

# Where a search first looks for the low stress, as 1 - xi.
_DEPTHS = np.array([0.04, 0.13, 0.28, 0.48, 0.72, 1, 1.6])
_LEAST_DEPTH = 1e-4
_LOG_ODDS = 12.0


@dataclass
class Candidates:
    """Several plans with as many groups each."""

    table: Table
    row: Array  # (plans, groups): each group's row in the table
    share: Array
    step_time: Array | None = None

    def stresses(self, plan: int) -> list[dict[str, Any]]:
        """Of one plan's groups."""
        columns = {name: column.to_numpy() for name, column in self.table.items()}
        return [{name: c[row] for name, c in columns.items()} for row in self.row[plan]]


class SearchSpace(Protocol):
    """A box of points, each of which is a plan."""

    lower: Array
    upper: Array
    spread: Array  # a change along each coordinate that makes a plainly different plan

    def candidates(self, x: Array) -> Candidates: ...


class PlanKind:
    """Plans that have a low stress, given or to be chosen, and one other choice."""

    label: str  # of the other choice
    _grid_line: Array  # where a search first looks for it
    _range: tuple[float, float]
    _spread = 0.6

    def __init__(self, goal: Goal, axis: Axis, stop: float, start: float | None = None) -> None:
        self.goal, self.axis, self.stop, self.start = goal, axis, stop, start
        deepest = 1 - axis.least
        low = np.log(np.append(_DEPTHS[0.95 * deepest > _DEPTHS], deepest))
        first = int(start is not None)
        self.grid_lines = [low, self._grid_line][first:]
        self.lower = np.array([np.log(_LEAST_DEPTH), self._range[0]][first:])
        self.upper = np.array([low[-1], self._range[1]][first:])
        self.spread = np.array([0.25, self._spread][first:])

    def choices(self, x: Array) -> tuple[Array, Array]:
        """The low stress and the other choice, for points of the search."""
        if self.start is None:
            low = self.axis.stress(-np.expm1(x[:, 0]))
        else:
            low = np.full(len(x), self.start)
        return low, self._other(low, x[:, -1])

    def candidates(self, x: Array) -> Candidates:
        return self.build(*self.choices(x))

    def _other(self, low: Array, x: Array) -> Array:
        raise NotImplementedError

    def build(self, low: Array, other: Array) -> Candidates:
        raise NotImplementedError

    def _horizon(self, low: Array) -> Array:
        """The time that a profile has to work in: the stop, unless all fail long before."""
        axis, model = self.axis, self.goal.model
        level = np.clip(low, min(axis.anchor, axis.harsh), max(axis.anchor, axis.harsh))
        z = model.family.paper.standard.ppf(0.99)
        late = model.life(axis.table(level)).time(model.params[None], z)[0]
        return np.minimum(3 * late, self.stop)

    def _single(self, profiles: list[Profile], step_time: Array | None = None) -> Candidates:
        row = np.arange(len(profiles))[:, None]
        return Candidates(self.axis.table(np.array(profiles)), row, np.ones(row.shape), step_time)


class Levels(PlanKind):
    """A low and the highest level; with a `middle` share, also one halfway between them."""

    label = "share of the units at the low level"
    _grid_line, _range = np.array([-3, -1.5, -0.5, 0.3, 1, 1.7, 2.5, 4, 6]), (-_LOG_ODDS, _LOG_ODDS)

    def __init__(
        self,
        goal: Goal,
        axis: Axis,
        stop: float,
        start: float | None = None,
        middle: float = 0.0,
        middle_levels: Array | None = None,
    ) -> None:
        super().__init__(goal, axis, stop, start)
        self.middle, self._middle_levels = middle, middle_levels

    def _other(self, low: Array, x: Array) -> Array:
        return (1 - self.middle) * special.expit(x)

    def build(self, low: Array, other: Array) -> Candidates:
        levels, shares = [low, np.full_like(low, self.axis.harsh)], [other, 1 - self.middle - other]
        if self.middle:
            levels.insert(1, self.axis.halfway(low, self._middle_levels))
            shares.insert(1, np.full_like(low, self.middle))
        stress, row = np.unique(np.column_stack(levels).ravel(), return_inverse=True)
        return Candidates(
            self.axis.table(stress), row.reshape(low.size, -1), np.column_stack(shares)
        )


class Step(PlanKind):
    """All units at a low level, and then at the highest."""

    label = "time of the step"
    _grid_line, _range = np.array([-7, -4.5, -2.5, -1, 0, 1, 2, 3, 4.5, 6.5, 9]), (-20.0, 16.0)

    def _other(self, low: Array, x: Array) -> Array:
        return self._horizon(low) * special.expit(x)

    def inspected(self, times: Array) -> None:
        """Each gap between inspections may hold a local minimum, so look at the last ones."""
        shares = times[-13:] / self.stop
        shares = np.append(shares[:-1], shares - np.diff(shares, prepend=0) / 2)
        self.grid_lines[-1] = np.union1d(
            self._grid_line, np.clip(special.logit(shares), *self._range)
        )

    def build(self, low: Array, other: Array) -> Candidates:
        steps = [Profile.steps([0, t], [v, self.axis.harsh]) for v, t in zip(low, other)]
        return self._single(steps, other)


class Ramp(PlanKind):
    """All units on one ramp, which holds at the highest stress if it gets there."""

    label = "rate of the ramp"
    # The log of the time to the top, over the horizon.
    _grid_line, _range = np.log([0.05, 0.25, 0.55, 0.8, 0.97, 1.4, 3]), (-16.0, 7.0)
    _spread = 0.3

    def across_use(self) -> list[Array] | None:
        """Search lines over the narrow valley of slow ramps centred on use, if any is allowed."""
        depths = np.log(np.linspace(1.005, 1.5, 60))
        if self.start is not None or depths[0] > self.upper[0]:
            return None
        return [depths[depths <= self.upper[0]], np.log([3.0, 6.0])]

    def _other(self, low: Array, x: Array) -> Array:
        return (self.axis.harsh - low) / (self._horizon(low) * np.exp(x))

    def build(self, low: Array, other: Array) -> Candidates:
        low = np.where(low == self.axis.mild, self.axis.limit, low)
        return self._single([Profile.ramp(v, k, self.axis.harsh) for v, k in zip(low, other)])


class FreeLevels:
    """Constant levels anywhere in a region, near some given ones."""

    def __init__(self, region: Region, points: Array, shares: Array) -> None:
        self._region, self._points = region, points
        count, odds = len(points), np.full(len(points) - 1, _LOG_ODDS)
        logs = np.log(np.maximum(shares, 0.02))
        # Ten units of the search span an axis, along which failures change far faster than odds.
        self.first = np.r_[10 * points[:, : len(region.axes)].ravel(), logs[1:] - logs[0]]
        self.lower = np.r_[10 * np.tile(region.lower, count), -odds]
        self.upper = np.r_[np.full(count * len(region.axes), 10.0), odds]
        self.spread = np.full(self.first.size, 0.6)

    def candidates(self, x: Array) -> Candidates:
        count, d = len(self._points), len(self._region.axes)
        points = np.tile(self._points, (len(x), 1))
        points[:, :d] = x[:, : count * d].reshape(len(points), d) / 10
        points, row = np.unique(points, axis=0, return_inverse=True)
        share = special.softmax(np.pad(x[:, count * d :], ((0, 0), (1, 0))), axis=1)
        return Candidates(self._region.table(points), row.reshape(share.shape), share)


class Allocation:
    """Shares of the units at given conditions, of which any may be left empty.

    A point holds a weight for each condition. Only the `most` largest weights above 0 count.
    """

    def __init__(self, region: Region, points: Array, most: int | None) -> None:
        self._points, self._table, self._most = points, region.table(points), most or len(points)
        self.lower, self.upper = np.zeros(len(points)), np.ones(len(points))
        self.spread = np.full(len(points), 0.1)

    def point(self, points: Array, weights: Array) -> Array:
        """Of the plan with these weights at some of the conditions."""
        x = (self._points[:, None] == points).all(axis=2) @ weights / weights.sum()
        return np.where(x > 0, x, -self.spread / 2)

    def candidates(self, x: Array) -> Candidates:
        rank = np.argsort(np.argsort(-x, axis=1), axis=1)
        weight = np.where(rank < self._most, np.maximum(x, 1e-12), 0.0)
        row = np.broadcast_to(np.arange(x.shape[1]), x.shape)
        return Candidates(self._table, row, weight / weight.sum(axis=1, keepdims=True))
