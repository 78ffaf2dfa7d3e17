"""Plots of residuals, which are one censored sample whatever the stress if the model is right."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from altmodels import arguments
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import plotting_points
from altmodels.diagnostics.levels import FitWithData
from altmodels.diagnostics.residuals import residuals
from altmodels.distributions import DISTRIBUTIONS
from altmodels.formula.table import aligned
from altmodels.plots import marks, scales
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.probability import draw_points, paper_limits
from altmodels.plots.text import plain

_WORDS = ("fitted", "probability", "order")
_FITTED = "Fitted median: "


def _residual_lives(study: FitWithData, kind: str) -> tuple[CensoredData, bool]:
    """The residuals as censored lives, and whether they are Cox-Snell's."""
    frame = residuals(study.model, study.data, kind)  # which also checks `kind`
    if not kind.lower().startswith("cox"):
        return study.standardized, False
    lower, upper, count = frame.loc[frame["count"] > 0, ["lower", "upper", "count"]].to_numpy().T
    lower = np.where((lower <= 0) & (lower < upper) & (upper < np.inf), -np.inf, lower)
    return CensoredData(lower, upper, count, np.full(count.size, -np.inf)), True


def _given(study: FitWithData, values: Any) -> pd.Series:
    """A value for each row of the data, for the rows that count any units."""
    index = study.data.table.index
    return pd.Series(aligned(values, "against", index)).set_axis(index)[study.data.weight > 0]


def _column(study: FitWithData, against: Any) -> pd.Series:
    if not isinstance(against, str):
        return _given(study, against)
    if against in study.table:
        return study.table[against].rename(against)
    if against == "order":
        return pd.Series(np.flatnonzero(study.data.weight) + 1, name="Row")
    if against == "fitted":
        median = study.paper.standard.ppf(0.5)
        life = study.model.life(study.table).of_failing().time(study.params, median)[0]
        return pd.Series(life, study.table.index, name=_FITTED + study.time_name)
    known = [*_WORDS, *study.table]
    raise ValueError(
        f"against={against!r} is not one of {', '.join(known)}.{arguments.nearest(against, known)} "
        "For a column that the model does not use, pass the column itself."
    )


def _probability(ax: Axes, study: FitWithData, lives: CensoredData, cox_snell: bool) -> None:
    """Cox-Snell residuals go on exponential paper, on which their logs are extreme values."""
    dist = DISTRIBUTIONS["exponential" if cox_snell else "normal"]
    standard = dist.standard if cox_snell else study.paper.standard
    residual, fraction = plotting_points(lives, lambda z: float(standard.cdf(z)))
    limits = paper_limits(standard, fraction)
    scales.probability_axis(ax, standard, limits)
    scales.time_axis(ax, "x", dist, scales.padded(np.append(dist.from_time(residual), limits)))
    (group,) = marks.groups(study, [])[1]
    draw_points(ax, residual, fraction, group)
    marks.key(ax, group.label, color=group.color, marker=group.marker, ms=5)
    if np.any(fraction == 1):
        marks.key(ax, "all failed by then", marker="^")
    z = np.linspace(limits[0], limits[1], 50)
    name = "exponential" if cox_snell else standard.name
    label = plain(f"standard {name}")
    ax.plot(dist.to_time(z), standard.cdf(z), color="black", lw=1.2, label=label)


def _scatter(
    ax: Axes, study: FitWithData, lives: CensoredData, cox_snell: bool, column: pd.Series
) -> str:
    p = np.array([0.05, 0.5, 0.95])
    guides = -np.log1p(-p) if cox_snell else study.paper.standard.ppf(p)
    ax.set_ylim(*scales.padded(np.concatenate([lives.lower, lives.upper, guides])))
    if column.dtype.kind not in "iuf":
        x, names = pd.factorize(column, sort=column.dtype != object)
        marks.category_axis(ax, list(names))
    else:
        x = column.to_numpy(dtype=float)
        if str(column.name).startswith(_FITTED):
            scales.time_axis(ax, "x", study.paper, scales.padded(study.paper.from_time(x), 0.06))
        else:
            ax.set_xlim(*scales.padded(x, 0.06))
    legend, shown = marks.groups(study, study.stresses)
    marks.lives_upright(ax, x, lives, shown)
    ax.axhline(guides[1], color="black", lw=1, label="model's median")
    ax.axhline(guides[0], color=marks.GREY, lw=1, ls=":", label=plain("model's 5% and 95%"))
    ax.axhline(guides[2], color=marks.GREY, lw=1, ls=":")
    ax.set_xlabel(plain(column.name or ""))
    return legend


def plot(study: FitWithData, kind: str, against: Any, ax: Axes | None) -> Axes:
    lives, cox_snell = _residual_lives(study, kind)
    label = "Cox-Snell residual" if cox_snell else "Standardized residual"
    if against is None:
        # Below a fatigue limit there is no fitted median to plot against.
        constant = study.life.smooth and not study.life.never_fails(study.params).any()
        against = "fitted" if constant and study.levels[0].size > 1 else "probability"
    title = f"{study.title} residuals"
    if isinstance(against, str) and against == "probability":
        ax = get_axes(ax)
        _probability(ax, study, lives, cox_snell)
        ax.set_xlabel(label)
        return finish(ax, title)
    column = _column(study, against)
    blank = (column.isna() | column.isin([np.inf, -np.inf])).to_numpy()
    if blank.any():
        raise ValueError(
            f"{column.name or 'against'} is missing or infinite in "
            f"{study.table.where(blank)}, so that residual has no place. Plot "
            "against something else, such as against='probability'."
        )
    ax = get_axes(ax)
    legend = _scatter(ax, study, lives, cox_snell, column)
    ax.set_ylabel(label)
    if lives.entry.max() > -np.inf:
        title += "; late entry hides the lowest"
    return finish(ax, title, legend)
