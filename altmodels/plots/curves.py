"""Reliability and hazard against time, with their bands."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from altmodels import arguments
from altmodels._typing import Array
from altmodels.diagnostics.levels import FitWithData
from altmodels.exceptions import collecting, recording, warn
from altmodels.formula.table import Table
from altmodels.inference.confidence import SIDES
from altmodels.inference.one_parameter import NoFailureFit
from altmodels.inference.remaining import AGE
from altmodels.plots import marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.profiles import Profile
from altmodels.protocols.family import ParameterizedModel

# A curve is worked out at these of its own percentiles, so that a steep one is not missed.
_FRACTIONS = np.array([0.001, 0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99])
_MOST_CORNERS = 60
_COLUMNS = ["estimate", "lower", "upper"]


@dataclass
class Request:
    """What the user asked to see."""

    study: FitWithData
    model: ParameterizedModel  # whose life is meant
    at: Any
    time: Any
    alpha: float | None
    side: str
    # `failure_probability` or `failure_rate`, given times, a condition, side= and given=.
    ask: partial[pd.DataFrame]
    origin: str  # such as ' from now', where time is not counted from new


@dataclass
class _Curve:
    time: Array
    values: Array  # the estimate, the lower bound and the upper bound
    smooth: bool
    style: dict[str, Any]


class _Plot:
    """The conditions and the range of time, which the two plots share."""

    def __init__(self, request: Request, safe_side: str) -> None:
        self.request, self.study, model = request, request.study, request.model
        self.side, self.method = arguments.choice("side", request.side, SIDES), ""
        self.only_bound = isinstance(self.study.fit, NoFailureFit)
        if self.only_bound:
            if request.alpha is None or self.side not in ("two-sided", safe_side):
                raise ValueError(
                    f"No unit failed, so only the {safe_side} bound exists. Give an alpha, and "
                    "leave out side."
                )
            self.side = safe_side
        with recording() as self.said:
            self.table = self._conditions()
            life = model.life(self.table)
        self.styles = marks.condition_styles(self.study, self.table)
        failing, z = life.of_failing(), life.paper.standard.ppf(_FRACTIONS)[:, None]
        self.smooth, params = life.smooth, np.tile(model.params, (z.size, 1))
        self.percentiles = failing.time(params, z).T
        self.start, self.end, self.log = self._range()

    def _conditions(self) -> Table:
        study, model = self.study, self.request.model
        try:
            return model.read_at(self.request.at)
        except ValueError:
            if self.request.at is not None or not study.stresses:
                raise
        first = study.levels[0]
        if first.size > marks.MOST_LEVELS:
            raise ValueError("The test has too many levels to draw. Give the conditions in at=.")
        return model.read_at(study.table.rows(first, model.family.variables).frame())

    def _range(self) -> tuple[float, float, bool]:
        """The first and last times, and whether the axis is logarithmic."""
        if (time := self.request.time) is not None:
            ends = arguments.numbers("time", time)
            start, end = ends[0] * (ends.size > 1), ends[-1]
            if ends.size > 2 or not 0 <= start < end < np.inf:
                raise ValueError(
                    f"time={time!r} must be the last time to draw, or the first and the last, "
                    "such as (1000, 50000). They must be finite and rising, and not negative."
                )
            return start, end, 0 < 100 * start <= end
        reached = [row[(row > 0) & (row < np.inf)] for row in self.percentiles[:, 1:-1]]
        if not (reached := [row for row in reached if row.size]):
            return 0, 10 * self.study.lives.last.max(), False  # next to no unit ever fails
        start, end = min(row[0] for row in reached), max(row[-1] for row in reached)
        # On a linear axis, the shortest lives would be squeezed against its start.
        log = end > 20 * min(row[row.size // 2] for row in reached)
        return start * log, end, log

    def _corners(self, row: int) -> tuple[Array | None, float]:
        """When a stress jumps or bends, or None if too often; and any cycle's length."""
        age = self.table[AGE].iloc[row] if AGE in self.table else 0
        found, period = [np.empty(0)], 0.0
        for profile in (column.iloc[row] for column in self.table.values()):
            if isinstance(profile, Profile):
                times = np.unique(profile.times)
                if profile.period is not None:
                    period = max(period, profile.period)
                    first, last = (age + np.array([self.start, self.end])) // profile.period
                    cycles = first + np.arange(min(last - first, 2 * _MOST_CORNERS) + 1)
                    times = np.add.outer(cycles * profile.period, times[: 4 * _MOST_CORNERS])
                found.append(times.ravel() - age)
        times = np.unique(np.concatenate(found))
        times = times[(times > self.start) & (times < self.end)]
        return (times if times.size <= _MOST_CORNERS else None), period

    def _times(self, row: int) -> Array:
        scale, count = (np.log if self.log else np.positive), 21 if self.smooth else 61
        times = (np.geomspace if self.log else np.linspace)(self.start, self.end, count)
        step = np.ptp(scale(times)) / count
        own = self.percentiles[row]
        own = own[(own > self.start) & (own < self.end)]
        if not self.start:
            own = np.append(own, self.end * np.array([0.002, 0.006, 0.02]))
        for time in own:
            if np.abs(scale(times) - scale(time)).min() > min(step / 50, time / 5):
                times = np.append(times, time)
        return np.sort(times)

    def _ask(self, row: int, time: Any, side: str, ages: Any = None, **more: Any) -> Array:
        """The estimates and bounds, at further `ages` if those are given."""
        table = self.table
        given = table[AGE].iloc[row] if AGE in table else None
        given = given if ages is None else (given or 0) + ages
        condition = table.rows([row], [name for name in table if name != AGE]).frame()
        with collecting(said := list[str]()):
            answer = self.request.ask(time, condition, side=side, given=given, **more)
        # All that does not concern the bounds was said when the conditions were read.
        for message in said if self.request.alpha is not None else ():
            if message not in self.said:
                self.said.append(message)
                warn(message)
        self.method = answer.attrs["method"]
        return answer[_COLUMNS].to_numpy(dtype=float).T

    def reliability(self, row: int) -> _Curve:
        corners = self._corners(row)[0]
        time = np.union1d(self._times(row), [] if corners is None else corners)
        side = {"lower": "upper", "upper": "lower"}.get(self.side, self.side)
        return _Curve(
            time, 1 - self._ask(row, time, side)[[0, 2, 1]], self.smooth, self.styles[row]
        )

    def hazard(self, row: int) -> _Curve:
        time, style, (corners, period) = self._times(row), self.styles[row], self._corners(row)
        if corners is not None:
            jumps = np.outer(corners, [1 - 1e-9, 1 + 1e-9]).ravel()
            time = np.union1d(np.setdiff1d(time, [0, *corners]), jumps)
            return _Curve(time, self._ask(row, time, self.side), self.smooth, style)
        # The hazard swings too fast to draw, so its mean over a cycle or a short while stands in.
        span = (self.end - self.start) / 40
        span = period if 0 < period < 8 * span else float(f"{span:.1g}")
        ages = np.unique(np.clip(time - span / 2, self.start, self.end - span))
        values = self._ask(row, span, self.side, ages, average=True)
        words = "each cycle" if span == period else f"spans of {ticks.number(span)}"
        style = style | {"label": f"{style['label']}: mean over {words}"}
        return _Curve(ages + span / 2, values, False, style)

    def _filled_in(self, curve: _Curve, log: bool) -> tuple[Array, Array]:
        """Smooth lines through the points that were worked out. A bound not found leaves a gap."""
        if not curve.smooth:
            return curve.time, curve.values
        count = curve.time.size
        time = np.interp(np.arange(6 * count - 5) / 6, np.arange(count), curve.time)
        across = np.log if self.log or (log and curve.time[0] > 0) else np.positive
        lost = np.isnan(curve.values)
        heights = np.log(np.maximum(np.where(lost, 1, curve.values), 1e-300))
        lines = PchipInterpolator(across(curve.time), heights, axis=1)
        gaps = np.array([np.interp(time, curve.time, row) > 0 for row in lost])
        return time, np.where(gaps, np.nan, np.exp(lines(across(time))))

    def shown(self, curve: _Curve) -> Array:
        """Those of the estimates and the two bounds that are drawn."""
        banded = self.request.alpha is not None
        sides = [banded and self.side != other for other in ("upper", "lower")]
        return curve.values[[not self.only_bound, *sides]]

    def draw(self, ax: Axes, curves: list[_Curve], what: str) -> Axes:
        """On axes whose height is finished."""
        log, (low, high), alpha = ax.get_yscale() == "log", ax.get_ylim(), self.request.alpha
        ax.set(xscale="log" if self.log else "linear", xlim=(self.start, self.end))
        for curve in curves:
            if log:  # 0 and infinity lie far off the plot
                curve.values = np.clip(curve.values, low / 1e12, high * 1e12)
            (time, (line, lower, upper)), style = self._filled_in(curve, log), curve.style
            if self.only_bound:
                line = lower if self.side == "lower" else upper
            ax.plot(time, line, **style)
            if alpha is None or self.only_bound:
                continue
            if self.side != "two-sided":
                lower, upper = (lower, line) if self.side == "lower" else (line, upper)
            ax.fill_between(time, lower, upper, color=style["color"], alpha=0.12, lw=0)
            if len(curves) > 1:  # where bands overlap, their edges tell them apart
                edge: dict[str, Any] = style | {"label": "_edge", "lw": 0.5, "alpha": 0.6}
                ax.plot(time, lower, time, upper, **edge)
        title = marks.title(self.study, what)
        if alpha is not None:
            bounds = marks.bounds_label(alpha, self.method, self.side)
            if self.only_bound:
                title += f": {bounds}, as no unit failed"
            else:
                ax.fill_between([], [], color="black", alpha=0.12, lw=0, label=plain(bounds))
        ax.set_xlabel(plain(self.study.time_name + self.request.origin))
        return finish(ax, title)


def reliability(request: Request, ax: Axes | None) -> Axes:
    plot = _Plot(request, "lower")
    curves = [plot.reliability(row) for row in range(plot.table.size)]
    # Where few fail, only the top of the range is of interest.
    depth = 1 - min(np.nanmin(plot.shown(curve), initial=1) for curve in curves)
    depth = depth if 1e-9 < depth < 0.6 else 1
    ax = get_axes(ax)
    ax.set(ylim=(1 - 1.02 * depth, 1 + 0.02 * depth), ylabel="Fraction surviving")
    ticks.put(ax.yaxis, ticks.linear, ticks.Percents())
    return plot.draw(ax, curves, "reliability")


def hazard(request: Request, per: float, ax: Axes | None) -> Axes:
    plot = _Plot(request, "upper")
    curves, ends = [plot.hazard(row) for row in range(plot.table.size)], []
    for curve in curves:
        rows = [row[(row > 0) & (row < np.inf)] for row in plot.shown(curve)]
        if not curve.values[0].any() and not plot.only_bound:
            curve.style = curve.style | {"label": f"{curve.style['label']}: 0"}
        if rows := [row for row in rows if row.size]:
            # Many hazards start from 0, and a bound may be very far off.
            top = rows[0].max()
            bottom = top / 1e3
            if not curve.smooth:  # a mild step is to be seen, however far below the rest
                bottom = np.clip(rows[0][rows[0].size // 5 :].min(), top / 1e8, bottom)
            bottom = max(rows[0].min(), bottom)
            every = np.concatenate(rows)
            ends += [max(every.min(), bottom / 10), min(every.max(), top * 100)]
    if not ends:
        raise ValueError(
            "The hazard is 0 throughout, so there is nothing to draw. Give a longer time, or see "
            "plot_reliability."
        )
    ax = get_axes(ax)
    ax.set(yscale="log", ylim=np.exp(scales.padded(np.log(ends))))
    unit = "" if per == 1 else f"{ticks.number(per)} "
    time = request.study.time_name
    ax.set_ylabel(plain(f"Hazard, per {unit}{time}" if unit else f"Hazard, in 1 / {time}"))
    return plot.draw(ax, curves, "hazard")
