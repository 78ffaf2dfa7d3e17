"""The colours, markers and bands that the plots of a fit share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.diagnostics.levels import FitWithData, value_words
from altmodels.formula.table import Table
from altmodels.inference.remaining import AGE
from altmodels.plots import labels, ticks
from altmodels.plots.scales import rounded
from altmodels.plots.text import plain
from altmodels.plots.ticks import number

# From cold to hot, since levels come in rising order.
_COLORS = (
    *("#1f5fa8", "#6a51a3", "#3fa7d6", "#0f8b7d", "#5aa02c", "#8a8a1e"),
    *("#d9a000", "#ee7a12", "#8c564b", "#e377c2", "#a01a7d", "#c81e2b"),
)
# Failure modes have colours of their own, so that none is taken for a level.
_MODE_COLORS = ("#007a5e", "#c45a00", "#7b3fa0", "#6b6b00", "#c2408a", "#37474f")
_USE_LINES = ("-", "--", "-.", ":")
_MARKERS = "osDvPXp*hd<H"
MOST_LEVELS = len(_COLORS)
BLUE, GREY = _COLORS[0], "0.35"


@dataclass
class Group:
    """Rows that are drawn alike."""

    rows: Array
    label: str
    color: str = BLUE
    marker: str = "o"


@dataclass
class Band:
    """Confidence bounds on percentiles, and their name."""

    # From p and conditions to the lower and upper bounds, each with a row for a condition.
    bounds: Callable[[Array, Table], tuple[Array, Array]]
    label: str
    method: str


def bounds_label(alpha: float, method: str, side: str = "two-sided") -> str:
    bounds = "bounds" if side == "two-sided" else f"{side} bound"
    return f"{100 * (1 - alpha):g}% {method.replace('wald', 'Wald')} {bounds}"


def title(study: FitWithData, what: str) -> str:
    """Such as 'Weibull hazard', or 'Linear path, destructive: hazard'."""
    return f"{study.title}{':' * (',' in study.title)} {what}"


def colors(size: int) -> list[str]:
    return [_COLORS[round(i)] for i in np.linspace(0, MOST_LEVELS - 1, size)]


def styles(size: int) -> list[tuple[str, str]]:
    """A colour and a marker for each of so many levels, or groups of a plan."""
    return list(zip(colors(size), cycle(_MARKERS)))


def level_of(table: Table, row: int, names: list[str]) -> tuple[Any, ...]:
    return tuple(table[name].iloc[row] for name in names)


def level_styles(tested: Table, names: list[str]) -> dict[tuple[Any, ...], tuple[str, str]]:
    """Each tested level's colour and marker, in every plot. Empty, if the levels are too many."""
    first = tested.levels(names)[0]
    if not names or first.size > MOST_LEVELS:
        return {}
    return dict(zip((level_of(tested, row, names) for row in first), styles(first.size)))


def _level_styles(study: FitWithData, names: list[str]) -> dict[tuple[Any, ...], tuple[str, str]]:
    """Those of the whole test, even where only one batch's units are drawn."""
    own = level_styles(study.table, names)
    whole = level_styles(study.data.table.rows(study.data.weight > 0, names), names)
    return whole if own.keys() <= whole.keys() else own


def tally(lives: CensoredData) -> str:
    return f"{number(lives.weight @ lives.failed)}/{number(lives.weight.sum())} failed"


def groups(study: FitWithData, names: list[str]) -> tuple[str, list[Group]]:
    """A legend's title, and a group for each level of the columns; or one, if they are many."""
    first, level = study.table.levels(names)
    if not names or first.size > MOST_LEVELS:
        return "", [Group(np.arange(level.size), tally(study.lives))]
    found, style = [], _level_styles(study, names)
    for i, row in enumerate(first):
        color, marker = style[level_of(study.table, row, names)]
        rows = np.flatnonzero(level == i)
        values = ", ".join(value_words(study.table[name].iloc[row]) for name in names)
        found.append(Group(rows, f"{values}: {tally(study.lives.rows(rows))}", color, marker))
    return ", ".join(names), found


def mode_colors(study: FitWithData) -> dict[str, str]:
    """A colour for each failure mode, whichever of them are kept."""
    return dict(zip(study.dataset.failure_modes, cycle(_MODE_COLORS)))


def groups_by_mode(study: FitWithData) -> list[Group]:
    """A group for each mode's failures, and one for the survivors."""
    lives, color, found = study.lives, mode_colors(study), []
    for (name, rows), marker in zip(study.dataset.failure_modes.items(), cycle(_MARKERS)):
        label = f"{name}: {rounded(float(lives.weight @ rows), 6)} failed"
        if rows.any():
            found.append(Group(np.flatnonzero(rows), label, color[name], marker))
    return [*found, Group(np.flatnonzero(~lives.failed), "", GREY)]


def thinned(ax: Axes, x: Array, y: Array) -> Array:
    """The points to draw on finished axes: of thousands, one for each spot that they cover."""
    if x.size <= 2_000:
        return np.arange(x.size)
    place = (ax.transScale + ax.transLimits).transform(np.column_stack([x, y]))
    spot = np.round(np.clip(np.nan_to_num(place), -1, 2) * 200) @ [1000, 1]
    return np.sort(np.unique(spot, return_index=True)[1])


def dots(ax: Axes, x: Array, y: Array, group: Group, **style: Any) -> None:
    kept = thinned(ax, x, y)
    crowded = x.size > 300
    style = {"marker": group.marker, "ms": 2.5 if crowded else 5, "alpha": 0.85, **style}
    ax.plot(x[kept], y[kept], ls="", color=group.color, rasterized=kept.size > 2_000, **style)


def key(ax: Axes, label: str, **style: Any) -> None:
    """An entry in the legend, and nothing on the plot."""
    ax.plot([], [], label=plain(label), **{"color": GREY, "ls": "", **style})


def units(
    ax: Axes, x: Array, y: Array, weight: Array, group: Group, running: str = "", **style: Any
) -> None:
    """Failures, or units still `running` as open arrowheads; numbered where several coincide."""
    spots, spot = np.unique(x + 1j * y, return_inverse=True)
    if running:
        style = {"marker": running, "mfc": "none", "ms": 7, "zorder": 2.1}
        if spots.size > 300:  # in a crowd, their colour would hide them among the failures
            style |= {"ms": 3, "mec": "0.15", "mew": 0.5}
    dots(ax, spots.real, spots.imag, group, **style)
    if not 0 < spots.size <= 30:
        return
    for place, count in zip(spots, np.bincount(spot, weight)):
        if count != 1:
            labels.beside(ax, number(count), place.real, place.imag, group.color)


def lives_upright(ax: Axes, x: Array, lives: CensoredData, shown: list[Group]) -> None:
    """Lives along finished axes' height: failures, bars between inspections, and survivors."""
    for group in shown:
        here, part = x[group.rows], lives.rows(group.rows)
        exact, running, between = part.exact, ~part.failed, part.failed & ~part.exact
        units(ax, here[exact], part.upper[exact], part.weight[exact], group)
        units(ax, here[running], part.lower[running], part.weight[running], group, "^")
        if between.any():
            place, top = here[between], part.upper[between]
            bottom = np.maximum(np.maximum(part.lower, part.entry)[between], ax.get_ylim()[0])
            kept = thinned(ax, place, top)
            style: dict[str, Any] = {"alpha": 0.4, "rasterized": kept.size > 2_000}
            ax.vlines(place[kept], bottom[kept], top[kept], group.color, lw=3, **style)
            units(ax, place, top, part.weight[between], group, marker="_", ms=8)
        key(ax, group.label, color=group.color, marker=group.marker, ms=5)
    if np.any(lives.failed & ~lives.exact):
        key(ax, "failed between inspections", ls="-", lw=3, alpha=0.4)
    if not lives.failed.all():
        key(ax, "still running", marker="^", mfc="none", ms=7)


def _condition_label(study: FitWithData, at: Table, row: int) -> str:
    label = f"at {study.words(row, at)}" if study.stresses else "fit"
    return plain(label + (f", from age {number(at[AGE].iloc[row])}" if AGE in at else ""))


def use_styles(study: FitWithData, at: Table | None) -> list[dict[str, Any]]:
    """The line and label of each use condition."""
    return [] if at is None else _lines(study, at, ["black"] * at.size)


def condition_styles(study: FitWithData, at: Table) -> list[dict[str, Any]]:
    """The same, but a condition that was tested has its level's colour."""
    tested, names = _level_styles(study, study.stresses), study.stresses
    shades = [tested.get(level_of(at, row, names), ["black"])[0] for row in range(at.size)]
    return _lines(study, at, shades)


def _lines(study: FitWithData, at: Table, shades: list[str]) -> list[dict[str, Any]]:
    found = []
    for row, color in enumerate(shades):
        if (before := shades[:row].count(color)) == len(_USE_LINES):
            raise ValueError(f"at holds {at.size} conditions; at most {before} can be drawn.")
        label = _condition_label(study, at, row)
        found.append({"color": color, "lw": 1.6, "ls": _USE_LINES[before], "label": label})
    return found


def choose_stress(study: FitWithData, stress: str | None, preferred: list[str]) -> str:
    """The column that the user named, or else the first of those preferred, or of any."""
    if not study.stresses:
        raise ValueError(
            "The model has no stress to plot life against. For one sample, use plot_probability."
        )
    if stress is None:
        return [*preferred, *study.stresses][0]
    if not isinstance(stress, str) or stress not in study.stresses:
        raise ValueError(
            f"stress={stress!r} is not one of the model's: {', '.join(study.stresses)}."
            + arguments.nearest(stress, study.stresses)
        )
    return stress


def category_axis(ax: Axes, names: Any) -> None:
    """Categories at 0, 1, 2 and so on."""
    ticks.categories(ax.xaxis, [plain(value_words(name)) for name in names])
    ax.set_xlim(-0.5, len(names) - 0.5)
