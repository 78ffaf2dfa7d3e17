"""The probability plot: each level's own estimate beside the model, on the model's paper."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import plotting_points
from altmodels.diagnostics.levels import FitWithData
from altmodels.formula.table import Table
from altmodels.plots import marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.protocols.life import LifeDistribution

# One in so many of a line's points gets confidence bounds.
_EVERY = 15


@dataclass
class _Series:
    """One sample, with the one condition whose line it should follow."""

    group: marks.Group
    lives: CensoredData
    condition: LifeDistribution
    params: Array

    def __post_init__(self) -> None:
        self.time, self.fraction = plotting_points(self.lives, lambda t: self.cdf(np.array([t]))[0])

    def cdf(self, time: Array) -> Array:
        rows = self.condition.repeated(time.size)
        return rows.paper.standard.cdf(rows.z(self.params, time)[0])


def _by_level(study: FitWithData) -> tuple[str, list[_Series]]:
    title, groups = marks.groups(study, study.stresses)
    return title, [
        _Series(g, study.lives.rows(g.rows), study.life.rows(g.rows[:1]), study.params)
        for g in groups
    ]


def _pooled(study: FitWithData, at: Table | None) -> tuple[str, list[_Series]]:
    """All units as one sample at the first of `at`, or else at a middling tested condition."""
    lives = None if at is None else study.moved(at.rows([0]))
    if at is None or lives is None or not np.isfinite(lives.last).all():
        at = study.table.rows(np.argsort(study.severity())[[study.table.size // 2]])
        lives = study.moved(at)
    at = at.rows([0])
    if not np.isfinite(lives.last).all():
        raise ValueError(
            f"At {study.words(0, at)} some units would never fail, so the lives cannot be pooled "
            "there. Give a constant stress in at."
        )
    (group,) = marks.groups(study, [])[1]
    title = f"All units, moved by the model to {study.words(0, at)}" if study.stresses else ""
    return title, [_Series(group, lives, study.model.life(at), study.params)]


def paper_limits(standard: Any, fraction: Array) -> Array:
    """The range of z: every point, and from 1% to 90%, or less far up if few units failed."""
    top = np.clip(3 * fraction.max(initial=0), 0.1, 0.9)
    return scales.padded(standard.ppf(np.append(fraction[fraction < 1], [0.01, top])))


def draw_points(ax: Axes, time: Array, fraction: Array, group: marks.Group) -> None:
    """An estimate's points. One of 100% lies off the paper, so it is marked on the top edge."""
    whole = fraction == 1
    marks.dots(ax, time[~whole], fraction[~whole], group)
    if whole.any():
        _on_edge(ax, time[whole], 1, group, marker="^")


def _on_edge(ax: Axes, time: Array, edge: int, group: marks.Group, **style: Any) -> None:
    style |= {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 3}
    ax.plot(time, np.full(time.size, edge), ls="", color=group.color, **style)


def _draw_series(ax: Axes, series: _Series) -> None:
    group, dist, last = series.group, series.condition.paper, series.lives.last.max()
    start, end = ax.get_xlim()
    if not series.condition.smooth:  # a profile is known only as far as it was run
        end = last
    time = (np.geomspace if dist.log_time else np.linspace)(start, end, 600)
    style: dict[str, Any] = {"color": group.color, "lw": 1.2}
    fraction = series.cdf(time)
    on_paper = (fraction > 1e-14) & (fraction < 1 - 1e-14)
    style["ls"] = "-" if series.time.size else "--"
    ax.plot(time[on_paper], fraction[on_paper], **style)
    if series.time.size:
        draw_points(ax, series.time, series.fraction, group)
        marks.key(ax, group.label, marker=group.marker, ms=5, **style)
    else:
        _on_edge(ax, np.array([last]), 0, group, marker=">", mfc="white", ms=7)
        marks.key(ax, group.label, **style)


def _time_limits(study: FitWithData, series: list[_Series], lines: Array, bounds: Array) -> Array:
    """On the model's scale: the points, the lines at use, and as much of the band as is near."""
    seen = [s.time if s.time.size else s.lives.last.max(keepdims=True) for s in series]
    dist, data = study.paper, np.concatenate(seen)
    low, high = scales.padded(dist.from_time(np.append(data, lines)), 0)
    reach = (high - low) / 2
    near = np.clip(dist.from_time(bounds.ravel()), low - reach, high + reach)
    ends = np.append(near, [low, high])
    if not dist.log_time and data.min() >= 0 and np.all(lines.max(axis=-1) > 0):
        ends = np.maximum(ends, 0)
    return scales.padded(ends)


def _bounds(band: marks.Band, p: Array, at: Table) -> tuple[Array, Array]:
    """Some of the fractions `p`, since bounds are slow; and the bounds at those.

    They lie closer where a bound becomes infinite, as it does if only a share can fail. A straight
    edge across that gap would show a bound that rises, where it is level.
    """
    chosen = np.arange(0, p.size, _EVERY)
    bounds = np.array(band.bounds(p[chosen], at))
    gaps = np.diff(bounds == np.inf).any(axis=(0, 1))
    if gaps.any():
        more = np.add.outer(chosen[:-1][gaps], np.arange(2, _EVERY, 2)).ravel()
        bounds = np.concatenate([bounds, np.array(band.bounds(p[more], at))], axis=-1)
        chosen = np.append(chosen, more)
    return p[np.sort(chosen)], bounds[..., np.argsort(chosen)]


def plot(
    study: FitWithData,
    at: Table | None,
    band: marks.Band | None,
    pooled: bool | None,
    ax: Axes | None,
) -> Axes:
    dist, count = study.paper, study.levels[0].size
    if pooled is None:
        pooled = count > marks.MOST_LEVELS or (count > 4 and not study.replicated)
    elif not pooled and count > marks.MOST_LEVELS:
        raise ValueError(
            f"The data have {count:,} levels, and at most {marks.MOST_LEVELS} can be told apart "
            "on one plot. Leave out pooled=False, or fit a subset."
        )
    styles = marks.use_styles(study, at)
    legend, series = _pooled(study, at) if pooled else _by_level(study)
    fraction = np.concatenate([s.fraction for s in series])
    limits = paper_limits(dist.standard, fraction)
    z, lines, bounds = np.linspace(limits[0], limits[1], 301), np.empty((0, 1)), np.empty(0)
    p = np.clip(dist.standard.cdf(z), 1e-14, 1 - 1e-14)
    if at is not None:
        lines = study.model.life(at).time(np.tile(study.params, (z.size, 1)), z[:, None]).T
        if band is not None:
            bounded, bounds = _bounds(band, p, at)

    ax = get_axes(ax)
    scales.probability_axis(ax, dist.standard, limits)
    scales.time_axis(ax, "x", dist, _time_limits(study, series, lines, bounds))
    for one in series:
        _draw_series(ax, one)
    if any(not s.time.size for s in series):
        marks.key(ax, "none failed by then", marker=">", mfc="white", ms=7)
    if np.any(fraction == 1):
        marks.key(ax, "all failed by then", marker="^")
    for row, (line, style) in enumerate(zip(lines, styles)):
        # Where only a share can fail, the line goes on level to the edge.
        ax.plot(np.where(line == np.inf, 10 * ax.get_xlim()[1], line), p, **style)
        if band is not None:
            lower, upper = np.clip(bounds[:, row], *ax.get_xlim())
            label = plain(band.label) if row == len(styles) - 1 else "_band"
            ax.fill_betweenx(bounded, lower, upper, color="black", alpha=0.12, lw=0, label=label)
    ax.set_xlabel(plain(study.time_name))
    return finish(ax, f"{study.title} probability plot", legend)


def plot_bound(
    study: FitWithData, at: Table | None, params: Array, alpha: float, ax: Axes | None
) -> Axes:
    """For a test without a failure: the lines of the model at its bound, `params`."""
    dist, styles = study.paper, marks.use_styles(study, at) if study.stresses else []
    legend, groups = marks.groups(study, study.stresses)
    series = [
        _Series(g, study.lives.rows(g.rows), study.life.rows(g.rows[:1]), params) for g in groups
    ]
    reached = max(s.cdf(s.lives.last.max(keepdims=True))[0] for s in series)
    limits = paper_limits(dist.standard, np.array([reached / 10, reached]))
    z, lines = np.linspace(limits[0], limits[1], 301), np.empty((0, 1))
    if at is not None:
        lines = study.model.life(at).time(np.tile(params, (z.size, 1)), z[:, None]).T
    first = study.life.time(params, limits[0]).min()

    ax = get_axes(ax)
    scales.probability_axis(ax, dist.standard, limits)
    scales.time_axis(ax, "x", dist, _time_limits(study, series, lines, np.array([first])))
    for one in series:
        _draw_series(ax, one)
    marks.key(ax, "none failed by then", marker=">", mfc="white", ms=7)
    for line, style in zip(lines, styles):
        ax.plot(line, dist.standard.cdf(z), **style)
    ax.set_xlabel(plain(study.time_name))
    title = f"{study.title}: upper {ticks.percent(1 - alpha)} bound on the fraction failed"
    return finish(ax, title, legend)
