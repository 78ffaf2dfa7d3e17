"""The times at which a stress steps or bends, where a quadrature over time must end a panel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.formula.histories import as_profiles, groups, history
from altmodels.formula.table import Table
from altmodels.profiles import Profile

# Of very many duty cycles only some are integrated, this share of their number apart.
_CYCLE_SPACING, _MOST_CYCLES = 0.01, 1e9


@lru_cache(maxsize=256)
def _changes(profiles: tuple[Profile, ...], lower: float, upper: float) -> tuple[Array, Array]:
    """The changes between two times, and how often the spans around them count (one more)."""
    one = history(list(profiles), upper)
    times, counts = one.edges, np.ones(one.edges.size + 1)
    if upper > one.cycle_start:
        cycle = times[times >= one.cycle_start]
        start, period = cycle[0], cycle[-1] - cycle[0]
        first, last = np.floor(
            np.clip((np.array([lower, upper]) - start) / period, 0, _MOST_CYCLES)
        )
        spread = np.floor(np.exp(np.arange(0, np.log(last + 1), _CYCLE_SPACING)))
        index = np.unique(np.clip(np.r_[first, first + 1, spread, last - 1, last], first, last))
        # By the trapezoid rule, each cycle stands for those that are left out beside it.
        stands_for = np.gradient(index) if index.size > 1 else np.ones(1)
        each = stands_for[:, None] * (np.arange(cycle.size) < cycle.size - 1)
        before = times[times < start]
        times = np.maximum.accumulate(np.r_[before, (cycle + period * index[:, None]).ravel()])
        counts = np.r_[np.ones(before.size + 1), each.ravel()[:-1], 1.0]
    low, high = np.searchsorted(times, max(lower, 0), "right"), np.searchsorted(times, upper)
    high = max(low, high)
    return times[low:high], counts[low : high + 1]


@dataclass
class Spans:
    """Some spans of time, cut at the changes of their stress."""

    cuts: list[tuple[Array, Array]]  # for each distinct span, as `_changes` gives them
    which: Array  # each span's place among those

    def times(self) -> Array:
        """The changes along a new first axis, filled up with infinity."""
        table = np.full((max(times.size for times, _ in self.cuts), len(self.cuts)), np.inf)
        for i, (times, _) in enumerate(self.cuts):
            table[: times.size, i] = times
        return table[:, self.which]

    def counts(self, which: Array, time: Array) -> Array:
        """How many times a panel around each time counts, in the spans `which`."""
        found = np.ones(time.size)
        for (times, counts), chosen in zip(self.cuts, groups(which.ravel())):
            found[chosen] = counts[np.searchsorted(times, time.ravel()[chosen])]
        return found.reshape(time.shape)


@dataclass
class StressChanges:
    """The profiles that act on each row of some conditions."""

    profiles: list[tuple[Profile, ...]]
    key: Array  # each row's place among those

    @classmethod
    def of(cls, table: Table, variables: list[str]) -> StressChanges | None:
        """None if the stresses are constant."""
        columns = [
            as_profiles(table, name) for name in table.profile_columns() if name in variables
        ]
        if not columns:
            return None
        first, key = distinct(*(codes for codes, _ in columns))
        return cls([tuple(known[codes[row]] for codes, known in columns) for row in first], key)

    def rows(self, index: Any) -> StressChanges:
        return StressChanges(self.profiles, self.key[index])

    def between(self, lower: Any, upper: Array) -> Spans:
        """For each row, the span between two times. `upper` is finite."""
        columns = np.broadcast_arrays(self.key, lower, upper)
        key, low, high = (column.ravel() for column in columns)
        first, which = distinct(key, low, high)
        cuts = [_changes(self.profiles[key[i]], float(low[i]), float(high[i])) for i in first]
        return Spans(cuts, which.reshape(columns[0].shape))
