"""Plots of a degradation test: its readings and paths, its residuals, and the lives they imply."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy import special

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import plotting_points
from altmodels.diagnostics.levels import FitWithData, value_words
from altmodels.distributions import DISTRIBUTIONS
from altmodels.formula.table import Table
from altmodels.plots import labels, marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain

_MOST_UNITS = 400


@dataclass
class Drawn:
    """A value for each of a test's readings, which may be known only within limits."""

    x: Array
    values: CensoredData
    groups: list[marks.Group]
    legend: str


def levels_of(study: FitWithData, unaged: Array) -> tuple[str, list[marks.Group]]:
    """A legend's title, and a group for each level; then one for the rows that have no stress."""
    names, (first, level) = study.stresses, study.levels
    if not names or first.size > marks.MOST_LEVELS:
        return "", [marks.Group(np.arange(level.size), "readings")]
    groups = marks.groups(study, names)[1]
    for group, row in zip(groups, first):
        group.rows = group.rows[~unaged[group.rows]]
        group.label = ", ".join(value_words(study.table[name].iloc[row]) for name in names)
    rest = [marks.Group(np.flatnonzero(unaged), "unaged", marks.GREY)] if unaged.any() else []
    return ", ".join(names), groups + rest


def _draw(ax: Axes, drawn: Drawn, size: float = 5) -> None:
    """On finished axes: points, arrowheads for limits, and bars for intervals."""
    above, below = drawn.values.upper == np.inf, drawn.values.lower == -np.inf
    between = ~(above | below | drawn.values.exact)
    for group in drawn.groups:
        x, part = drawn.x[group.rows], drawn.values.rows(group.rows)
        small = {"ms": size} if size < 5 else {}
        marks.dots(ax, x[part.exact], part.lower[part.exact], group, **small)
        for rows, y, marker in ((above, part.lower, "^"), (below, part.upper, "v")):
            if (own := rows[group.rows]).any():
                marks.dots(ax, x[own], y[own], group, marker=marker, mfc="none", ms=7)
        if (own := between[group.rows]).any():
            ax.vlines(x[own], part.lower[own], part.upper[own], group.color, lw=3, alpha=0.4)
        marks.key(ax, group.label, color=group.color, marker=group.marker, ms=5)
    for rows, words, marker in ((above, "above this", "^"), (below, "below this", "v")):
        if rows.any():
            marks.key(ax, words, marker=marker, mfc="none", ms=7)


def plot_paths(
    drawn: Drawn,
    units: Array | None,
    curves: list[tuple[Array, Array, dict[str, Any]]],
    bands: list[tuple[Array, Array, Array, str]],
    threshold: tuple[float, str],
    words: tuple[str, str, str],
    ax: Axes | None,
) -> Axes:
    """`units` numbers the rows whose readings are joined. `words` are x, y and the title."""
    ax, values = get_axes(ax), drawn.values
    ax.set_xlim(
        *scales.padded(np.concatenate([[0], drawn.x, *(time for time, _, _ in curves)]), 0.03)
    )
    ax.set_ylim(*scales.padded(np.concatenate([values.lower, values.upper, [threshold[0]]]), 0.08))
    for group in drawn.groups if units is not None else ():
        points = np.column_stack([drawn.x, values.lower])[group.rows]
        lines = np.split(points, np.flatnonzero(np.diff(units[group.rows])) + 1)  # type: ignore[index]
        lines = lines[:: -(-len(lines) // _MOST_UNITS)]
        ax.add_collection(LineCollection(lines, colors=group.color, lw=0.5, alpha=0.4), False)
    _draw(ax, drawn, 5 if units is None else 2.5)
    for time, level, style in curves:
        ax.plot(time, level, **style)
    marks.key(ax, "fitted mean", ls="-", lw=2)
    for i, (time, lower, upper, label) in enumerate(bands):
        label = "_band" if i else plain(label)
        lower, upper = np.clip([lower, upper], *ax.get_ylim())
        ax.fill_between(time, lower, upper, color="black", alpha=0.12, lw=0, label=label)
    ax.axhline(threshold[0], color="black", lw=1, ls=(0, (6, 3)), label=plain(threshold[1]))
    ax.set_xlabel(plain(words[0]))
    ax.set_ylabel(plain(words[1]))
    return finish(ax, words[2], drawn.legend)


def plot_residuals(drawn: Drawn, column: pd.Series | None, title: str, ax: Axes | None) -> Axes:
    """Against a column; or, without one, on normal paper."""
    ax, values, normal = get_axes(ax), drawn.values, DISTRIBUTIONS["normal"]
    if column is None:
        residual, fraction = plotting_points(values, lambda z: float(special.ndtr(z)))
        residual, fraction = residual[fraction < 1], fraction[fraction < 1]
        limits = scales.padded(special.ndtri(np.append(fraction, [0.01, 0.99])))
        scales.probability_axis(ax, normal.standard, limits)
        ax.set_xlim(*scales.padded(np.append(residual, limits)))
        marks.dots(ax, residual, fraction, marks.Group(np.arange(residual.size), ""))
        z = np.linspace(limits[0], limits[1], 50)
        ax.plot(z, special.ndtr(z), color="black", lw=1.2, label="standard normal")
        ax.set_xlabel("Standardized residual")
        ax.set_ylabel("Fraction below")
        return finish(ax, title)
    if column.dtype.kind in "iuf":
        drawn.x = column.to_numpy(dtype=float)
        ax.set_xlim(*scales.padded(drawn.x, 0.06))
    else:
        drawn.x, names = pd.factorize(column, sort=column.dtype != object)
        marks.category_axis(ax, list(names))
    guides = special.ndtri([0.05, 0.95])
    ax.set_ylim(*scales.padded(np.concatenate([values.lower, values.upper, guides])))
    _draw(ax, drawn)
    ax.axhline(0, color="black", lw=1)
    for guide, label in zip(guides, (plain("model's 5% and 95%"), "_other")):
        ax.axhline(guide, color=marks.GREY, lw=1, ls=":", label=label)
    ax.set_xlabel(plain(column.name or ""))
    ax.set_ylabel("Standardized residual")
    return finish(ax, title, drawn.legend)


def plot_plan(
    time: Array, stress: pd.Series, units: Array, group: Array, time_name: str, ax: Axes | None
) -> Axes:
    """A point for each time and stress at which units are read. The unaged have NaN for stress."""
    ax, aged = get_axes(ax), stress.notna().to_numpy()
    y, names = (
        (stress.to_numpy(float), None) if stress.dtype.kind in "iuf" else pd.factorize(stress)
    )
    y = np.where(aged, y, y[aged].min() - 0.25 * (np.ptp(y[aged]) or 1))
    ax.set_xlim(*scales.padded(np.append(time, 0), 0.1))
    ax.set_ylim(*scales.padded(y, 0.12))
    places = np.unique(y[aged])
    values = places.round(2 if np.ptp(y) > 1 else 6) if names is None else names
    words = {place: plain(value_words(value)) for place, value in zip(places, values)}
    words |= dict.fromkeys(y[~aged], "unaged")
    ticks.put(ax.yaxis, lambda *_: [list(words)], lambda at, _: words.get(at, f"{at:g}"))
    for i, (color, marker) in enumerate(marks.styles(group.max() + 1)):
        rows = np.flatnonzero(group == i)
        own = marks.Group(rows, f"group {i}", color, marker)
        marks.dots(ax, time[rows], y[rows], own)
        for row in rows:
            labels.beside(ax, ticks.number(units[row].round(1)), time[row], y[row], color)
        if group.max() < marks.MOST_LEVELS:
            marks.key(ax, own.label, color=color, marker=marker, ms=5)
    ax.set_xlabel(plain(time_name))
    ax.set_ylabel(plain(stress.name))
    return finish(ax, "Where, when and how many units are read")


def plot_shares(share: Array, curves: dict[str, Array], own: Array, ax: Axes | None) -> Axes:
    """The variance, over the plan's own, as each group's share moves and the rest make room."""
    ax = get_axes(ax)
    for (label, curve), at, color in zip(curves.items(), own, marks.colors(len(curves))):
        ax.plot(share, curve, color=color, label=plain(label))
        ax.plot(at, 1, marker="o", color=color)
    ax.set(xlim=(0, 1), ylim=(min(0.9, 0.95 * min(map(np.min, curves.values()))), 3))
    ax.set(xlabel="The group's share of the units", ylabel="Variance, over this plan's")
    return finish(ax, "The variance against each group's share")


def plot_probability(
    study: FitWithData, at: Table | None, band: marks.Band | None, ax: Axes | None
) -> Axes:
    """The fitted fraction past the threshold, at each tested level and at use. It has no points."""
    standard, first = study.paper.standard, study.levels[0]
    legend, groups = levels_of(study, np.zeros(study.table.size, dtype=bool))
    styles = [{"color": g.color, "lw": 1.2, "label": plain(g.label)} for g in groups if legend]
    tables = [study.table.rows(first)] * bool(styles) + ([] if at is None else [at])
    if not tables:
        raise ValueError("The test has too many levels to draw. Give the conditions in at=.")
    limits = scales.padded(standard.ppf(np.array([0.005, 0.95])))
    z = np.linspace(limits[0], limits[1], 61)
    p, params = standard.cdf(z), np.tile(study.params, (z.size, 1))
    lines = np.vstack([study.model.life(table).time(params, z[:, None]).T for table in tables])
    if not (reached := (lines > 0) & (lines < np.inf)).any():
        raise ValueError("Under this fit next to no unit fails, so there is nothing to draw.")
    ax = get_axes(ax)
    scales.probability_axis(ax, standard, limits)
    scales.time_axis(ax, "x", study.paper, scales.padded(np.log(lines[reached]), 0.15))
    for line, known, style in zip(lines, reached, styles + marks.use_styles(study, at)):
        ax.plot(line[known], p[known], **style)
    for row in range(at.size) if at is not None and band is not None else ():
        shown = p[::5][reached[len(styles) + row, ::5]]
        if shown.size:
            lower, upper = np.clip(band.bounds(shown, at.rows([row])), *ax.get_xlim())[:, 0]  # type: ignore[union-attr]
            label = "_band" if row else plain(band.label)  # type: ignore[union-attr]
            ax.fill_betweenx(shown, lower, upper, color="black", alpha=0.12, lw=0, label=label)
    ax.set_xlabel(plain(study.time_name))
    return finish(ax, marks.title(study, "fitted life"), legend)
