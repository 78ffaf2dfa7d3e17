"""What the two methods that estimate a hazard for each interval and level have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.nonparametric.edges import stop_times
from altmodels.nonparametric.life_table import LifeTable
from altmodels.report import sections as report

_MOST_COLUMNS, _PLOT_POINTS = 10, 16
# Draws of all cells are held at once.
_MOST_NUMBERS = 100_000_000
# A share of the units that begin an interval.
_NEARLY_NONE = 0.05


def survival_band(hazards: Array, alpha: float, means: Array | None = None) -> Array:
    """Survival and its equal-tailed bounds, (3, intervals), from draws of hazards.

    The estimate is the median; or, given the `means` of independent intervals, the mean.
    """
    survival = np.cumprod(1 - hazards, axis=1)
    median, lower, upper = np.quantile(survival, [0.5, alpha / 2, 1 - alpha / 2], axis=0)
    estimate = median if means is None else np.cumprod(1 - means)
    # The mean of a very skewed posterior can lie beyond its quantiles.
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])


def survival_between(edges: Array, survival: Array, times: Array) -> Array:
    """Curves at any times, at a constant rate within each interval; NaN after the last edge."""
    i = np.minimum(np.searchsorted(edges, times), edges.size - 1) - 1
    start, end = np.where(i > 0, survival[..., i - 1], 1.0), survival[..., i]
    along = np.minimum((times - edges[i]) / np.diff(edges)[i], 1)
    within = np.where(end > 0, start ** (1 - along) * end**along, start * (1 - along) + end)
    return np.where(times <= edges[-1], within, np.nan)


def crossing_times(edges: Array, survival: Array, p: Array) -> Array:
    """When a curve falls to 1 - p, at a constant rate within each interval; NaN if it does not."""
    curve = np.r_[1.0, survival]
    fallen = 1 - survival >= p[:, None]
    i = fallen.argmax(axis=1)
    start, end = curve[i], curve[i + 1]
    with np.errstate(divide="ignore", invalid="ignore"):
        along = (np.log1p(-p) - np.log(start)) / np.log(end / start)
        # No constant rate reaches 0, so such an interval's failures are spread evenly.
        along = np.where(end > 0, along, 1 - (1 - p) / start)
    times = edges[i] + np.clip(along, 0, 1) * np.diff(edges)[i]
    return np.where(fallen.any(axis=1), times, np.nan)


def _too_steep(bands: Array) -> tuple[Array, Array]:
    """The intervals in which the lower curve, and the upper, are not to be interpolated.

    Where nearly all units fail in one interval, nothing shows when in it they did. A bound is then
    the value at an edge, which holds whatever the failure rate.
    """
    start = np.concatenate([np.ones((*bands.shape[:-1], 1)), bands[..., :-1]], axis=-1)
    steep = bands[0] <= _NEARLY_NONE * start[0]
    return steep | (bands[1] == 0), steep


def bands_between(edges: Array, bands: Array, times: Array) -> Array:
    """Survival and its bounds at any times, (3, conditions, times), from those at the edges."""
    found, (of_lower, of_upper) = survival_between(edges, bands, times), _too_steep(bands)
    i = np.minimum(np.searchsorted(edges, times), edges.size - 1) - 1
    inside = times < edges[i + 1]
    found[1] = np.where(of_lower[:, i] & inside, bands[1][:, i], found[1])
    found[2] = np.where(of_upper[:, i] & inside, np.where(i > 0, bands[2][:, i - 1], 1.0), found[2])
    return found


def band_crossings(edges: Array, bands: Array, p: Array) -> Array:
    """When survival and its bounds fall to 1 - p: (3, conditions, fractions)."""
    times = np.array([[crossing_times(edges, curve, p) for curve in part] for part in bands])
    i = (1 - bands[:, :, None] >= p[:, None]).argmax(axis=-1)
    for side, steep in enumerate(_too_steep(bands), 1):
        at_edge = np.take_along_axis(steep, i[side], axis=1) & np.isfinite(times[side])
        times[side] = np.where(at_edge, edges[i[side] + side - 1], times[side])
    return times


class IntervalMethod(ABC):
    """Survival, percentiles and the summary's tables, from a subclass's hazards.

    An answer is an array (3, conditions, times or fractions) of the estimates and their lower and
    upper bounds, with a list that says for each condition whether it was extrapolated.
    """

    def __init__(self, table: LifeTable, n_sim: int, seed: int) -> None:
        self.table, self.levels, self.seed = table, table.levels, seed
        self.n_sim = arguments.whole("n_sim", n_sim, 100, _MOST_NUMBERS // table.failed.size)
        for item in self.levels.terms.side.offsets:
            if not item.text.startswith("_eyring"):
                raise ValueError(
                    f"{item.text} fixes an effect on log life, which says nothing of the hazard. "
                    "Write it as an ordinary term, or use fit(method='time-scaling')."
                )
        # Each cell's Beta posterior, before any ordering.
        self._a, self._b = table.prior[0] + table.failed, table.prior[1][::-1] + table.survived

    @abstractmethod
    def mean_hazards(self) -> Array:
        """The hazards at the tested levels."""

    @abstractmethod
    def _tested(self, level: int, alpha: float) -> Array:
        """Survival and its bounds at a tested level, (3, intervals)."""

    @abstractmethod
    def _extrapolated(self, condition: Table, alpha: float) -> Array:
        """The same at any one condition."""

    @abstractmethod
    def describe(self) -> tuple[str, list[report.Section]]:
        """The method in words, and the summary's sections on it."""

    def _rng(self, stream: int) -> np.random.Generator:
        """A stream for each purpose, so that no answer depends on what was asked before."""
        return np.random.default_rng([self.seed, stream])

    def _curves(self, at: Table, alpha: float, extrapolate: bool) -> tuple[Array, list[Any]]:
        """Survival and its bounds at the edges; and each condition's tested level, or None."""
        conditions = [at.rows([row]) for row in range(at.size)]
        levels = [None if extrapolate else self.levels.find(one) for one in conditions]
        bands = [
            self._extrapolated(one, alpha) if level is None else self._tested(level, alpha)
            for one, level in zip(conditions, levels)
        ]
        return np.stack(bands, axis=1), levels

    def _warn_if_past_the_stop(self, levels: list[Any], times: Any) -> None:
        """Warn where an answer reaches past a tested level's own units."""
        stops = stop_times(self.levels.lives, self.levels.of_row, share=0)
        late = [
            f"{self.levels.show(level)} after {stops[level]:g}"
            for level, reached in zip(levels, times)
            if level is not None and np.any(reached > stops[level] * (1 + 1e-9))
        ]
        if late:
            warn(
                f"No unit was left on test at {'; '.join(late)}, so later answers there rest on "
                "its earlier failure rate, the other levels and the prior."
            )

    def survival(
        self, times: Array, at: Table, alpha: float, extrapolate: bool
    ) -> tuple[Array, list[bool]]:
        bands, levels = self._curves(at, alpha, extrapolate)
        edges = self.table.edges
        self._warn_if_past_the_stop(levels, np.broadcast_to(times, (at.size, times.shape[-1])))
        if times.max() > edges[-1]:
            warn(
                f"Survival after the last edge, {edges[-1]:g}, is NaN. To go beyond the test's "
                "time, use fit(method='time-scaling') or ALTModel."
            )
        return bands_between(edges, bands, times), [level is None for level in levels]

    def plot_times(self, at: Table) -> Array:
        """The edges, and enough times between them to draw a smooth curve."""
        edges = self.table.edges
        marks = np.arange(edges.size) * _PLOT_POINTS
        return np.interp(np.arange(1, marks[-1] + 1), marks, edges)

    def percentiles(
        self, p: Array, at: Table, alpha: float, extrapolate: bool
    ) -> tuple[Array, list[bool]]:
        bands, levels = self._curves(at, alpha, extrapolate)
        # Intervals that no unit reached hold only the prior.
        edges = self.table.edges[: self.table.intervals_reached + 1]
        times = band_crossings(edges, bands[..., : edges.size - 1], p)
        open_ended = np.isnan(times) & ~np.isnan(bands[..., :1])
        times[1][open_ended[1]], times[2][open_ended[2]] = edges[-1], np.inf
        for row, column in np.argwhere(open_ended[0])[:1]:
            more = int(open_ended[0].sum()) - 1
            warn(
                f"p={p[column]:g} at {at.show(row, self.levels.names)}"
                f"{f' (and {more} more)' if more else ''} is not reached by the last edge, "
                f"{edges[-1]:g}, when {1 - bands[0, row, edges.size - 2]:.2g} have failed. Its "
                "estimate is NaN. To go beyond the test's time, use fit(method='time-scaling') or "
                "ALTModel."
            )
        for row, column in np.argwhere((times[0] < edges[1] / 5) & (times[2] < edges[1]))[:1]:
            warn(
                f"p={p[column]:g} at {at.show(row, self.levels.names)} is reached early in the "
                f"first interval, which ends at {edges[1]:g}. The answer and its bounds assume a "
                "constant failure rate until then. Give an earlier edge, or use ALTModel."
            )
        self._warn_if_past_the_stop(levels, times[0])
        return times, [level is None for level in levels]

    def _by_interval(self, heading: str, cells: Any) -> report.Section:
        heading = f"{heading}, by {', '.join(self.levels.names)}"
        if self.levels.size > _MOST_COLUMNS:
            return report.lines(heading, ["Too many levels to show: see the result's tables."])
        spans = zip(self.table.edges, self.table.edges[1:])
        rows = [[f"{start:g} to {end:g}", *row] for (start, end), row in zip(spans, cells)]
        return report.Section(heading, rows, ["interval", *self.levels.headings()])

    def summary(self) -> tuple[dict[str, str], list[report.Section]]:
        """The facts for the head of the summary, and the sections after the table of levels."""
        table, lives, (a, b) = self.table, self.levels.lives, self.table.prior
        method, sections = self.describe()
        edges = ", ".join(f"{edge:g}" for edge in table.edges)
        prior = f"a = {a:.4g}, b = {', '.join(f'{v:.4g}' for v in (b if np.ptp(b) else b[:1]))}"
        facts = {
            "Method": method,
            "Edges": edges + " (chosen from the data)" * ("edges" in table.defaults),
            "Prior": f"Beta, {prior}" + " (the weak default)" * ("prior" in table.defaults),
        }
        later = lives.weight[lives.failed].sum() - table.failed.sum()
        if later > 1e-6 * lives.weight.sum():
            facts["After the last edge"] = f"{later:.6g} failed, counted as running at that edge"
        if shared := table.shared_failures:
            facts["Across an edge"] = f"{shared:g} failed, shared among the intervals"
        counts = [
            [f"{round(x, 1):.10g} / {round(n, 1):.10g}" for x, n in zip(*row)]
            for row in zip(table.failed, table.at_risk)
        ]
        hazards = [[f"{h:.4f}" for h in row] for row in self.mean_hazards()]
        tables = {"Failed / at risk": counts, "Hazards": hazards}
        return facts, [self._by_interval(*item) for item in tables.items()] + sections
