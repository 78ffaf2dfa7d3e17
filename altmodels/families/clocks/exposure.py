"""Time-varying stress: u = log w(t), where w is the cumulative exposure along a path.

Since dw/dt = exp(-mu) at the stress of the moment, log du/dt = -mu - u.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, linear, members, row_sum
from altmodels.families.clocks.base import LOG_LIMIT, Clock, ClockAtTimes, LogExposure, select
from altmodels.families.clocks.paths import Paths, Place

# Later duty cycles are sampled this far apart, as a share of their number, up to the limit.
_CYCLE_SPACING, _CYCLE_LIMIT = 0.005, 1e9


@dataclass
class ExposureClock(Clock):
    """Each row follows its `path` among `paths`. Its own x and offset add to the path's."""

    paths: Paths
    path: Array
    smooth = False

    def rows(self, index: Any) -> ExposureClock:
        return ExposureClock(
            select(self.x, index), self.offset[index], self.paths, self.path[index]
        )

    def at(self, time: Array) -> ExposureClockAtTimes:
        place = self.paths.locate(self.path, time)
        return ExposureClockAtTimes(self.x, self.offset, self.paths, place)

    def _own_mu(self, beta: Array) -> Array:
        return linear(self.x, beta) + self.offset

    def time(self, beta: Array, u: Array) -> Array:
        return self.paths.time_of(self.path, self._own_mu(beta) + u, beta)

    def rebased(self, matrix: Array) -> ExposureClock:
        return replace(self, x=self.x @ matrix, paths=self.paths.rebased(matrix))

    def _panels(self) -> tuple[Array, Array]:
        """Every panel of every row's path: the row, and the panel's slot."""
        paths, path = self.paths, self.path
        count = (paths.last - paths.first + 1)[path]
        row = np.repeat(np.arange(path.size), count)
        return row, np.arange(row.size) + (paths.first[path] - np.cumsum(count) + count)[row]

    def with_column(self, column: Callable[[Array], Array]) -> ExposureClock:
        # The column is not a sum of the row's part and the path's, so each row needs its own path.
        paths, (row, slot) = self.paths, self._panels()
        x = paths.x[slot] + self.x[row, None]
        x = np.concatenate([x, column(x)[..., None]], axis=-1)
        repeats_from = np.where(paths.cycle < paths.last, paths.start[paths.cycle], np.inf)
        own = Paths.from_panels(
            row, paths.start[slot], x, paths.offset[slot], repeats_from[self.path]
        )
        size = self.path.size
        return ExposureClock(np.zeros((size, self.k + 1)), self.offset, own, np.arange(size))

    def visited_design_rows(self, until: Array) -> Array:
        paths, path = self.paths, self.path
        # Each unit at its start, and the longest-lived unit of each path in every panel.
        longest = np.zeros(len(paths.first), dtype=np.intp)
        order = np.argsort(until)
        longest[path[order]] = order
        by_slot = np.argsort(paths.first)
        slots = np.arange(len(paths.start))
        owner = by_slot[np.searchsorted(paths.first[by_slot], slots, side="right") - 1]
        unit = longest[owner]
        seen = np.isfinite(paths.offset[:, 0]) & (paths.start < until[unit]) & (path[unit] == owner)
        along = paths.x[seen] + self.x[unit[seen], None]
        middle = paths.nodes // 2
        reference = np.zeros((len(longest), self.k))
        reference[owner[seen]] = paths.x[seen, middle]
        along = along[:, sorted({0, middle, paths.nodes - 1})].reshape(-1, self.k)
        visited = [self.x + reference[path], along]
        if np.isinf(until).all():  # all corners are then reached, and a ramp peaks at one
            row, slot = self._panels()
            corners = self.rows(row).at(paths.start[slot])
            visited.append(corners.x[~corners.at_rest()])
        return np.concatenate(visited)

    def cost(self, rows: int) -> int:
        return (rows + len(self.paths.start)) * (self.paths.nodes + self.k**2) // 2

    @property
    def ending(self) -> Array:
        return self.paths.ending[self.path]

    def continued(self) -> ExposureClock:
        return self if np.isinf(self.ending).all() else replace(self, paths=self.paths.continued())

    def corners(self, beta: Array, top: Array) -> tuple[Array, Array, Any]:
        paths, path, mu = self.paths, self.path, self._own_mu(beta[None])[0]
        before = paths.integrate(beta[None], derivatives=False)[0, :, 0]
        row, slot = self._panels()
        rows, exposures, cycles = [row], [before[slot]], {}
        for i in np.flatnonzero(before[paths.cycle[path]] < before[paths.last[path]]).tolist():
            within = before[paths.cycle[path[i]] : paths.last[path[i]] + 1]
            each = within[-1] - within[0]
            index, count = _sampled_cycles((np.exp(mu[i] + top[i]) - within[0]) / each)
            cycles[i] = within[0], each, index, count
            exposures.append((within + each * index[:, None]).ravel())
            rows.append(np.full(exposures[-1].size, i))

        def counts(row: Array, u: Array) -> Array:
            found = np.ones(row.size)
            for i, (first, each, index, count) in cycles.items():
                cycle = np.floor((np.exp(mu[i] + u[row == i]) - first) / each)
                place = np.minimum(np.searchsorted(index, cycle), index.size - 1)
                sampled = np.where(index[place] == cycle, count[place], 0.0)
                found[row == i] = np.where((cycle < 0) | (cycle > index[-1]), 1.0, sampled)
            return found

        row = np.concatenate(rows)
        return row, np.log(np.concatenate(exposures)) - mu[row], counts

    def period_at(self, time: float) -> float:
        paths, path = self.paths, self.path[0]
        end = paths.start[paths.last[path]]
        return float(end - paths.start[paths.cycle[path]]) if time > end else 0.0

    def too_coarse(self, beta: Array) -> bool:
        return self.paths.coarse(beta)


def _sampled_cycles(total: float) -> tuple[Array, Array]:
    """Some of the cycles up to `total`, and how many each stands for (the trapezoid rule)."""
    last = int(np.clip(total, 0, _CYCLE_LIMIT)) + 1
    spread = np.exp(np.arange(0, np.log(last), _CYCLE_SPACING)).astype(np.int64)
    index = np.unique(np.r_[0, spread, max(last - 2, 0), last - 1, last])
    return index, np.gradient(index)


@dataclass
class ExposureClockAtTimes(ClockAtTimes):
    own_x: Array
    offset: Array
    paths: Paths
    place: Place

    @cached_property
    def x(self) -> Array:  # type: ignore[override]
        return self.own_x + self.place.x_end

    def take(self, index: Array) -> ExposureClockAtTimes:
        x, offset = members(self.own_x, index, 2), members(self.offset, index)
        return ExposureClockAtTimes(x, offset, self.paths, self.place.take(index))

    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        paths, shared = self.paths, {} if shared is None else shared
        if paths not in shared:
            shared[paths] = paths.integrate(beta)
        log_w, mean, covariance = paths.log_exposure(self.place, beta, shared[paths])
        u = log_w - self.offset - linear(self.own_x, beta)
        return LogExposure(u, mean + self.own_x, covariance)

    def log_rate(self, beta: Array, exposure: LogExposure) -> tuple[Array, Array]:
        mu = linear(self.x, beta) + self.offset + self.place.offset_end
        return -mu - exposure.u, exposure.x - self.x

    def add_log_rate(
        self, beta: Array, exposure: LogExposure, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        value, each = self.log_rate(beta, exposure)
        weights = np.broadcast_to(weight, value.shape)
        gradient[:, : beta.shape[1]] += row_sum(weights, each)
        exposure.add_curvature(-weights, hessian)
        # An exposure held at its limit would give a vast and false density.
        log_w = exposure.u + self.offset + linear(self.own_x, beta)
        held = (np.abs(log_w) > LOG_LIMIT - 1) & (weights != 0)
        return np.where(held.any(axis=1), -np.inf, dot(weight, value))

    def at_rest(self) -> Array:
        return np.isinf(self.place.offset_end)
