"""How a test was run, read from its data, with the assumptions put into words."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData

_WORDS = {
    "complete": "complete: every unit ran until it failed",
    "level failure": "each level stopped at its r-th failure",
    "test failure": "the whole test stopped at its r-th failure",
    "time": "stopped at a time",
    "staggered": (
        "units stopped at differing times; a failed unit is assumed to have had a stop like "
        "those of the units that outlasted it"
    ),
    "once": "each unit inspected once, at its own time",
    "inspections": "inspections, assumed to be just those that the data show",
}


def _by_level(reduce: np.ufunc, level: Array, values: Array, chosen: Array, empty: float) -> Array:
    out = np.full(level.max() + 1, empty)
    reduce.at(out, level[chosen], values[chosen])
    return out


@dataclass
class InferredCensoring:
    """The censoring scheme of rows with positive counts, at the given stress levels."""

    lives: CensoredData
    level: Array
    censoring: str | None = None
    # A number for each row's batch. A group of the `schedule` lies within one batch.
    batch: Array | None = None

    @cached_property
    def _times(self) -> tuple[Array, Array, Array]:
        """For each level: its last failure, and its survivors' least and greatest time."""
        lives, level, failed = self.lives, self.level, self.lives.failed
        return (
            _by_level(np.maximum, level, lives.upper, failed, -np.inf),
            _by_level(np.minimum, level, lives.lower, ~failed, np.inf),
            _by_level(np.maximum, level, lives.lower, ~failed, -np.inf),
        )

    @cached_property
    def _units(self) -> Array:
        return np.bincount(self.level, self.lives.weight)

    @cached_property
    def _staggered(self) -> Array:
        """The levels whose survivors show more than one stop."""
        last, least, greatest = self._times
        return (least < greatest) | (least < last)

    @cached_property
    def kind(self) -> str:
        lives = self.lives
        if np.any(lives.failed & ~lives.exact):
            if self.censoring == "failure":
                raise ValueError(
                    "censoring='failure' needs exact failure times, but these data come from "
                    "inspections. Leave censoring out."
                )
            return "inspections" if np.any(lives.lower[lives.failed] > -np.inf) else "once"
        last, least, greatest = self._times
        censored = greatest > -np.inf
        if not censored.any():
            return "complete"
        if self.censoring != "time":
            if np.all((least == last)[censored] & (greatest == last)[censored]):
                return "level failure"
            if least.min() == greatest.max() == last.max():
                return "test failure"
            if self.censoring == "failure":
                return "level failure"
        single = censored & (self._units == 1)
        differing = single.any() and np.ptp(greatest[single]) > 0
        return "staggered" if differing or self._staggered.any() else "time"

    @property
    def description(self) -> str:
        words = _WORDS[self.kind]
        last, _, greatest = self._times
        censored = greatest > -np.inf
        if self.kind == "time":
            stops = np.unique(greatest[censored])
            words = f"stopped at time {stops[0]:g}" if stops.size == 1 else "each level " + words
            if not censored.all() and (stops.size > 1 or last.max() > stops[-1]):
                words += (
                    "; a level without survivors is assumed to have had the latest stop, or none "
                    "if it ran longer"
                )
        elif self.kind == "level failure" and np.any(last == -np.inf):
            words += "; a level without failures is assumed to have stopped at its time"
        if self.censoring is not None:
            words += f" (censoring='{self.censoring}')"
        return words + (
            "; late entry at the given ages" if self.lives.entry.max() > -np.inf else ""
        )

    def schedule(self) -> tuple[Any, ...]:
        """The test as groups: a data row for each, and then the fields of an `Experiment`."""
        if np.any(self.lives.weight % 1):
            raise ValueError(
                "Simulation needs whole counts of units, but some weights are fractions. Use a "
                "method that does not simulate: 'likelihood' for bounds, or 'mlpd-exact'."
            )
        # Merging like rows makes the result the same however the data were laid out.
        lives, batch = self.lives, 0 * self.level if self.batch is None else self.batch
        source, number = distinct(self.level, lives.lower, lives.upper, lives.entry, batch)
        lives = lives.rows(source)
        lives.weight = np.bincount(number, self.lives.weight)
        level = self.level[source]
        row, stop, units = self._stops(lives, level)
        inspected = self._inspected(lives, level)[row]
        first, group = distinct(level[row], lives.entry[row], stop, inspected, batch[source[row]])
        row, stop, inspected = row[first], stop[first], inspected[first]
        entry, inspections = lives.entry[row], {}
        if inspected.any():
            schedule, then_watched = self._schedules(lives, level)
            for g in np.flatnonzero(inspected):
                times = schedule(level[row[g]])
                if not then_watched:
                    stop[g] = stop[g] if stop[g] < np.inf else max(times[-1], lives.last[row[g]])
                    times = np.append(times[times < stop[g]], stop[g])
                times = times[(times > entry[g]) & (times <= stop[g])]
                if times.size:
                    inspections[int(g)] = times
        failures = np.bincount(level, lives.weight * lives.failed)
        pools = []
        if self.kind == "test failure":
            pools = [(np.arange(row.size), int(failures.sum()))]
        elif self.kind == "level failure":
            stopped = np.flatnonzero((failures > 0) & (failures < self._units))
            pools = [(np.flatnonzero(level[row] == j), int(failures[j])) for j in stopped]
        units = np.bincount(group, units).astype(np.int64)
        return source[row], units, stop, entry, inspections, pools

    def _stops(self, lives: CensoredData, level: Array) -> tuple[Array, Array, Array]:
        """The rows' units in sets, each with the time at which it would have been stopped."""
        row = np.arange(level.size)
        last, _, greatest = self._times
        if self.kind == "once":
            return row, lives.last, lives.weight
        if self.kind in ("complete", "test failure", "level failure"):
            timed = (last[level] == -np.inf) & (self.kind == "level failure")
            return row, np.where(timed, lives.lower, np.inf), lives.weight
        latest = np.where(greatest.max() >= last, greatest.max(), np.inf)
        stop = np.where(greatest > -np.inf, greatest, latest)[level]
        stop = np.where(lives.failed, stop, lives.lower)
        # Where a level does not show one stop, borrow from the units that ran longer.
        sets, known = [], np.ones(level.size, dtype=bool)
        alone = lives.failed & (self._units[level] == 1)
        edges = np.searchsorted(level, np.arange(last.size + 1))
        parts = [(row, alone)] if alone.any() and greatest.max() > -np.inf else []
        for j in np.flatnonzero(self._staggered):
            rows = row[edges[j] : edges[j + 1]]
            parts.append((rows, lives.failed[rows]))
        for rows, unknown in parts:
            if unknown.any():
                own, drawn, units = _likely_stops(lives.rows(rows), unknown)
                sets.append((rows[own], drawn, units))
                known[rows[unknown]] = False
        sets.append((row[known], stop[known], lives.weight[known]))
        row, stop, units = (np.concatenate(column) for column in zip(*sets))
        return row, stop, units

    def _inspected(self, lives: CensoredData, level: Array) -> Array:
        """The rows whose units were inspected; survivors go with most of the failures."""
        between = lives.failed & ~lives.exact
        if not between.any() or not lives.exact.any() or _first_looks(lives):
            return np.full(level.size, between.any())
        votes = np.bincount(level, lives.weight * (1.0 * between - lives.exact))
        majority = np.where(votes == 0, votes.sum(), votes) >= 0
        return np.where(lives.failed, between, majority[level])

    def _schedules(self, lives: CensoredData, level: Array) -> tuple[Callable[[int], Array], bool]:
        """Each level's inspection times, and whether watching went on after the last."""
        if self.kind == "once":
            return lambda _: np.array([]), False
        between = lives.failed & ~lives.exact
        common, shared = _schedule(lives.rows(between))

        def schedule(j: int) -> Array:
            own = between & (level == j)
            if shared or lives.weight[own].sum() < 2:
                return common
            return _schedule(lives.rows(own))[0]

        return schedule, _first_looks(lives)


def _first_looks(lives: CensoredData) -> bool:
    """Whether the test began with inspections and went on with exact times."""
    between = lives.failed & ~lives.exact
    return bool(lives.exact.any() and lives.upper[between].max() <= lives.upper[lives.exact].min())


def _schedule(lives: CensoredData) -> tuple[Array, bool]:
    """Inspection times that give intervals like these, and whether they give just these."""
    times = np.unique(np.r_[lives.lower[lives.lower > lives.entry], lives.upper])
    lower = np.maximum(lives.lower, lives.entry)
    spanned = np.searchsorted(times, lives.upper) - np.searchsorted(times, lower, side="right") + 1
    # Units on schedules of their own: keep as many times as leave the intervals as wide.
    return times[:: -int(np.median(spanned))][::-1], bool(spanned.max() == 1)


def _likely_stops(lives: CensoredData, unknown: Array) -> tuple[Array, Array, Array]:
    """Stops for failed units, spread over the Kaplan-Meier estimate of the stops after them."""
    running, last = ~lives.failed, lives.last
    stops, index = np.unique(lives.lower[running], return_inverse=True)

    def before(times: Array) -> Array:
        order = np.argsort(times)
        total = np.r_[0, np.cumsum(lives.weight[order])]
        return total[np.searchsorted(times[order], stops)]

    stopped = np.bincount(index, lives.weight[running])
    at_risk = np.maximum(before(lives.entry) - before(last), stopped)
    hazard = np.r_[0, np.cumsum(-np.log1p(-np.minimum(stopped / at_risk, 1 - 1e-12)))]
    (rows,) = unknown.nonzero()
    count = np.minimum(lives.weight[rows], 16).astype(np.intp)
    part = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
    row, count = np.repeat(rows, count), np.repeat(count, count)
    units = (lives.weight[row] + part) // count
    # Golden-ratio points stand in for random ones, so the design needs no seed.
    spread = (0.5 + np.arange(row.size) * (np.sqrt(5) - 1) / 2) % 1
    reached = hazard[np.searchsorted(stops, last[row])] - np.log1p(-spread)
    return row, np.append(stops, np.inf)[np.searchsorted(hazard, reached) - 1], units
