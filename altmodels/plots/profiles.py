"""Stress over time, with each failure where it happened."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.diagnostics.levels import FitWithData
from altmodels.formula.histories import as_profiles, groups
from altmodels.formula.table import Table
from altmodels.plots import marks, scales
from altmodels.plots.axes import draw_profile, get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain

_MOST_LINES = 100


def _draw_lives(ax: Axes, lives: CensoredData, stress: Array, group: marks.Group) -> None:
    failed = lives.failed
    marks.units(ax, lives.upper[failed], stress[failed], lives.weight[failed], group)
    marks.units(ax, lives.lower[~failed], stress[~failed], lives.weight[~failed], group, ">")


def plot(study: FitWithData, at: Table | None, stress: str | None, ax: Axes | None) -> Axes:
    varying = [name for name in study.stresses if name in study.table.profile_columns()]
    varying += [name for name in study.stresses if at is not None and name in at.profile_columns()]
    stress = marks.choose_stress(study, stress, varying + study.quantities)
    if stress not in study.quantities:
        raise ValueError(f"{stress} is a factor, so it has no profile over time.")
    lives, table, styles = study.lives, study.table, marks.use_styles(study, at)
    if stress in table.profile_columns():
        codes, profiles = as_profiles(table, stress)
        reached = np.empty(table.size)
        for profile, rows in zip(profiles, groups(codes)):
            reached[rows] = profile.value(lives.last[rows])
    else:
        reached = table[stress].to_numpy(dtype=float)
    names = study.stresses if study.levels[0].size <= marks.MOST_LEVELS else [stress]
    first, level = table.levels(names)
    ends = np.full(first.size, -np.inf)
    np.maximum.at(ends, level, lives.last)
    drawn = np.unique(np.linspace(0, first.size - 1, _MOST_LINES).round().astype(int))
    codes, profiles = as_profiles(table.rows(first[drawn]), stress)
    legend, shown = marks.groups(study, names)

    ax = get_axes(ax)
    for i, code in zip(drawn, codes):
        style = {"color": shown[i].color} if legend else {"color": marks.BLUE, "alpha": 0.25}
        draw_profile(ax, profiles[code], ends[i], lw=1.2, **style)
    if at is not None:
        codes, profiles = as_profiles(at, stress)
        for code, use in zip(codes, styles):
            draw_profile(ax, profiles[code], ends.max(), **{**use, "lw": 1, "zorder": 1.8})
    ax.set_xlim(*scales.padded(np.append(lives.last, 0), 0.05))
    ax.set_ylim(*scales.padded(np.append(reached, ax.dataLim.intervaly), 0.07))
    for group in shown:
        if not (seen_lives := study.dataset.sees_lives):
            marks.dots(ax, lives.last[group.rows], reached[group.rows], group)
            group.label = group.label.rpartition(": ")[0] or "readings"
        else:
            _draw_lives(ax, lives.rows(group.rows), reached[group.rows], group)
        marks.key(ax, group.label, color=group.color, marker=group.marker, ms=5, ls="-", lw=1.2)
    if drawn.size < first.size:
        marks.key(ax, f"{drawn.size} of {first.size:,} histories", color=marks.BLUE, ls="-", lw=1)
    if seen_lives and not lives.failed.all():
        marks.key(ax, "still running", marker=">", mfc="none", ms=7)
    ax.set_xlabel(plain(study.time_name))
    ax.set_ylabel(plain(stress))
    inspected = np.any(lives.failed & ~lives.exact)
    title = "Stress over time, with failures" + " when they were found" * bool(inspected)
    return finish(ax, title if seen_lives else "Stress over time, with readings", legend)
