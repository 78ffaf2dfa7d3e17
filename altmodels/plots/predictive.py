"""Predictive densities: how much each method widens the fitted distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from altmodels._typing import Array
from altmodels.diagnostics.levels import FitWithData
from altmodels.formula.table import Table
from altmodels.inference.frozen import frozen_life
from altmodels.plots import marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.protocols.life import NEVER, PredictiveDistribution

_STYLES = {
    "plug-in": (marks.GREY, "--"),
    "mlpd": ("#0f8b7d", "-."),
    "mlpd-adjusted": ("#ee7a12", "-."),
    "mlpd-exact": ("#a01a7d", ":"),
    "calibrated": (marks.BLUE, "-"),
    "posterior": (marks.BLUE, "-"),
}


def _tails(life: Any, p: float) -> Array:
    """The times between which 99% of the failures fall, and the percentile p."""
    tails = np.array([0.005, 0.995])
    times = life.ppf([*tails, p])
    if times[1] == np.inf:  # only a share of the units can fail
        times[:2] = life.ppf(tails * life.cdf(NEVER))
    return times


def plot(
    study: FitWithData,
    at: Table,
    futures: dict[str, PredictiveDistribution],
    p: float | None,
    ax: Axes | None,
) -> Axes:
    dist, condition = study.paper, study.model.life(at)
    lives = {m: frozen_life(condition, study.model.params, of_z) for m, of_z in futures.items()}
    tails = {m: _tails(life, p or 0.5) for m, life in lives.items()}
    ends = dist.from_time(np.array(list(tails.values())))
    if not np.isfinite(ends).any():
        raise ValueError("Under this fit next to no unit fails, so there is nothing to draw.")
    low, high = scales.padded(ends)
    edges = np.linspace(low, high, 241)
    period = max((at[name].iloc[0].period or 0 for name in at.profile_columns()), default=0)
    if dist.log_time and 0 < 40 * period < np.exp(high):
        # The density swings within each cycle, too fast to draw, so cells hold whole cycles.
        cycles = np.maximum(np.round(np.exp(edges) / period), 1)
        edges = np.unique(np.append(edges[edges < np.log(period)], np.log(cycles * period)))
    middles = dist.to_time((edges[1:] + edges[:-1]) / 2)

    ax = get_axes(ax)
    scales.time_axis(ax, "x", dist, edges[[0, -1]])
    for method, life in lives.items():
        density = np.diff(life.cdf(dist.to_time(edges))) / np.diff(edges)
        (color, line), bound = _STYLES[method], tails[method][2]
        outlived = scales.rounded(bound) if bound < np.inf else "any time"
        label = method if p is None else f"{method}: {outlived}"
        ax.plot(middles, density, color=color, ls=line, lw=1.6, label=label)
        if p is not None:
            height = np.interp(bound, middles, density)
            ax.plot([bound, bound], [0, height], color=color, lw=1, marker="o", markevery=[1], ms=4)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(plain(study.time_name))
    ax.set_ylabel("Density of log life" if dist.log_time else "Density")
    title = "Life of one future unit" + (f" at {study.words(0, at)}" if study.stresses else "")
    legend = "" if p is None else f"Outlived with probability {ticks.percent(1 - p)}"
    return finish(ax, title, legend)
