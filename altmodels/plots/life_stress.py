"""The life-stress plot: the data and the fitted percentiles, from the test out to use."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from altmodels._typing import Array
from altmodels.diagnostics.levels import FitWithData
from altmodels.formula.histories import as_profiles, groups
from altmodels.formula.table import Table
from altmodels.plots import marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.profiles import Profile

_SCALES = {"arrhenius": "Arrhenius", "eyring": "Arrhenius", "humidity": "logit"} | dict.fromkeys(
    ("inverse_power", "peck", "coffin_manson", "log", "log10"), "log"
)
# The grid's points that also get confidence bounds, which are slower than the lines.
_POINTS, _EVERY = 193, 12


def _highest(profile: Profile, time: float) -> float:
    return profile.values[profile.times < time].max(initial=float(profile.value(time)))


def _steady(study: FitWithData, last: Callable[[Array], float]) -> Table:
    """The tested conditions; for each profile, its highest stress up to `last` of its units' times.

    A unit's own highest stress would rise with its life, and so would look like a misfit.
    """
    columns, times = {}, study.lives.last
    for name in set(study.table.profile_columns()) & set(study.stresses):
        codes, profiles = as_profiles(study.table, name)
        peaks = [_highest(p, last(times[rows])) for p, rows in zip(profiles, groups(codes))]
        columns[name] = np.array(peaks)[codes]
    return study.table.with_columns(columns)


def _held(
    study: FitWithData, steady: Table, at: Table | None, stress: str, others: list[str]
) -> Table:
    """The one condition whose other stresses hold throughout the plot."""
    if at is None:
        first, level = steady.levels(others)
        failures = np.bincount(level, study.lives.weight * study.lives.failed)
        return steady.rows(first[[failures.argmax()]], study.model.family.variables)
    if stress in at.profile_columns():
        raise ValueError(
            f"In at, {stress} is a Profile, which has no one place on the stress axis. Give a "
            "number, or see life under the profile with plot_probability(at=...)."
        )
    if at.levels(others)[0].size > 1:
        raise ValueError(
            f"The conditions in at may differ in {stress} only: {', '.join(others)} must be the "
            "same in all. Draw a plot for each, or choose the axis with stress=."
        )
    return at.rows([0], study.model.family.variables)


def _along(held: Table, stress: str, values: Any) -> Table:
    return held.rows(np.zeros(len(values), dtype=np.intp)).with_columns({stress: values})


def _grid(study: FitWithData, held: Table, stress: str, values: Array) -> tuple[Array, Array, str]:
    """Stresses across the plot, evenly spaced on the relation's scale; that scale; its name."""
    low, high = values.min(), values.max()
    if low == high:
        raise ValueError(f"Every unit reached {stress} = {low:g}. Give another stress in at.")
    fine = (np.geomspace if low > 0 else np.linspace)(low, high, 2_000)
    terms, column, name = study.model.family.mu, fine, ""
    table = _along(held, stress, fine)
    peaks = {n: np.full(fine.size, table[n].iloc[0].values.max()) for n in table.profile_columns()}
    x = terms.build(table.with_columns(peaks))[0]
    for j in range(x.shape[1]):
        steps = np.sign(np.diff(x[:, j]))
        if abs(steps.sum()) == steps.size:  # the first column that moves one way with the stress
            column = steps[0] * x[:, j]
            (function, *more) = terms.expressions_of(j)[0].functions - {"Q", "I", "center"} or {""}
            name = "" if more else _SCALES.get(function, "")
            break
    even = np.linspace(column[0], column[-1], _POINTS)
    return np.interp(even, column, fine), even, f" ({name} scale)" if name else ""


def _draw_lines(ax: Axes, place: Array, p: Array, lines: Array, joined: bool) -> None:
    styles = iter(["--", "-.", ":"] * p.size)
    for fraction, line in zip(p[::-1], lines[::-1]):
        style: dict[str, Any] = {"color": "black", "lw": 1.2}
        style["ls"] = "-" if fraction == p[0] else next(styles)
        never = "" if np.isfinite(line).any() else ": never"
        style["label"] = plain(f"{ticks.percent(fraction)} failed{never}")
        if joined:
            ax.plot(place, line, **style)
        else:
            ends = np.add.outer(place, [-0.3, 0.3, np.nan]).ravel()
            ax.plot(ends, np.repeat(line, 3), **style)


def _draw_modes(
    ax: Axes, study: FitWithData, table: Table, place: Array, p: float, numeric: bool
) -> None:
    """Each failure mode's own percentile line, and the stresses at which the lowest changes."""
    lines, colors = {}, marks.mode_colors(study)
    for name, family in study.model.family.by_mode().items():
        life = replace(study.model, family=family).life(table)
        lines[name] = life.time(study.params, life.paper.standard.ppf(p))[0]
    if len(lines) < 2:
        return
    for name, line in lines.items():
        label = plain(f"{name} alone, {ticks.percent(p)} failed")
        style: dict[str, Any] = {"lw": 1.2} if numeric else {"ls": "", "marker": "_", "ms": 24}
        ax.plot(place, line, color=colors[name], label=label, zorder=1.9, **style)
    names, y = list(lines), study.paper.from_time(np.array(list(lines.values())))
    lowest = y.argmin(axis=0)
    for i in np.flatnonzero(np.diff(lowest)) if numeric else ():
        one, other = lowest[i : i + 2]
        gap = (y[one] - y[other])[i : i + 2]
        share = np.nan_to_num(gap[0] / (gap[0] - gap[1]), nan=0.5)
        x, height = (a[i] + share * (a[i + 1] - a[i]) for a in (place, y[one]))
        label = plain(f"{names[one]} and {names[other]} cross at {scales.rounded(x)}")
        ax.plot(x, study.paper.to_time(height), "kx", ms=9, mew=1.8, label=label, zorder=3)


def plot(
    study: FitWithData,
    at: Table | None,
    p: Array,
    stress: str | None,
    band: marks.Band | None,
    ax: Axes | None,
) -> Axes:
    stress, p, dist = (
        marks.choose_stress(study, stress, study.quantities),
        np.unique(p),
        study.paper,
    )
    others, numeric = (
        [name for name in study.stresses if name != stress],
        stress in study.quantities,
    )
    steady = _steady(study, np.max)
    held = _held(study, steady, at, stress, others)
    if at is not None:
        study.model.life(at)  # refuses, by its row, a stress outside the relation's domain
    varying = not study.life.smooth
    values = steady[stress].to_numpy()
    seen_lives = study.dataset.sees_lives
    moving = seen_lives and (others or varying)
    lives = study.moved(_along(held, stress, values)) if moving else study.lives
    use = np.array([]) if at is None else at[stress].to_numpy()
    if numeric:
        x, use = values.astype(float), use.astype(float)
        early = _steady(study, np.min)[stress].to_numpy(dtype=float)
        grid, column, scale = _grid(study, held, stress, np.concatenate([x, use, early[early > 0]]))
        place, every = grid, _EVERY
    else:
        x, grid = pd.factorize(values, sort=True)
        place, every, scale = np.arange(len(grid)), 1, ""
        use = pd.Index(grid).get_indexer(use)
    table = _along(held, stress, grid)
    z = dist.standard.ppf(p)[:, None]
    lines = study.model.life(table).time(np.tile(study.params, (p.size, 1)), z)
    bounds = None
    if band is not None:
        bounds = np.array(band.bounds(p[:1], table.rows(slice(None, None, every))))[..., 0]

    ax = get_axes(ax)
    seen = lines[lines != 0]
    if seen_lives or not np.isfinite(seen).any():
        seen = np.concatenate([lives.last, lives.lower[lives.lower > 0], seen])
    elif bounds is not None:  # without points, there is room for the whole band
        seen = np.append(seen, np.clip(bounds, seen.min() / 10, 10 * seen[seen < np.inf].max()))
    scales.time_axis(ax, "y", dist, scales.padded(dist.from_time(seen), 0.07))
    if numeric:
        tested = np.unique(x)
        marked = np.append(use, tested[::-1] if tested.size <= marks.MOST_LEVELS else [])
        scales.stress_axis(ax, grid, column, marked)
    else:
        marks.category_axis(ax, grid)
    few = study.levels[0].size <= marks.MOST_LEVELS
    legend, shown = marks.groups(study, study.stresses if few or varying else others)
    if study.dataset.failure_modes:
        legend, shown = "", marks.groups_by_mode(study)
    if seen_lives:
        marks.lives_upright(ax, x, lives, shown)
    _draw_lines(ax, place, p, lines, numeric)
    _draw_modes(ax, study, table, place, p[0], numeric)
    if band is not None and bounds is not None:
        lower, upper = np.clip(bounds, *ax.get_ylim())
        style: dict[str, Any] = {"color": "black", "alpha": 0.12, "lw": 0}
        style["label"] = plain(f"{band.label} on the {ticks.percent(p[0])} line")
        if numeric:
            ax.fill_between(place[::every], lower, upper, **style)
        else:
            ax.bar(place, upper - lower, 0.6, lower, **style)
    for i, value in enumerate(use):
        ax.axvline(value, color=marks.GREY, lw=1, ls=":", label="_use" if i else "use")
    ax.set_xlabel(plain(stress + scale))
    ax.set_ylabel(plain(study.time_name + (", had the stress been constant" if varying else "")))
    title = marks.title(study, f"life against {stress}")
    if others:
        where = "; all units moved by the model to" if seen_lives else ", at"
        title += f"{where} {study.words(0, held, others)}"
    return finish(ax, title, legend if seen_lives else "")
