"""Survival curves with their credible bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from altmodels._typing import Array
from altmodels.plots.axes import get_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# LifeAtTimes drawn within each interval.
_POINTS = 16


def _joined(survival: Array) -> Array:
    """A curve through its values at the edges, at a constant rate between, as percentiles use."""
    start, end = np.r_[1.0, survival[:-1]][:, None], survival[:, None]
    along = np.arange(1, _POINTS + 1) / _POINTS
    within = np.where(end > 0, start ** (1 - along) * end**along, start * (1 - along) + end)
    return np.r_[survival[0] * 0 + 1, within.ravel()]


def survival_bands(
    edges: Array,
    bands: Array,
    labels: list[str],
    extrapolated: list[bool],
    time: str,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """`bands` holds the estimates, lower and upper bounds: (3, conditions, intervals)."""
    ax = get_axes(ax)
    marks = np.arange(edges.size) * _POINTS
    times = np.interp(np.arange(marks[-1] + 1), marks, edges)
    for curves, label, dashed in zip(bands.swapaxes(0, 1), labels, extrapolated):
        estimate, lower, upper = map(_joined, curves)
        (line,) = ax.plot(
            times,
            estimate,
            "o--" if dashed else "o-",
            markevery=marks[1:].tolist(),
            markersize=4,
            label=plain(label) + " (extrapolated)" * dashed,
        )
        ax.fill_between(times, lower, upper, color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(xlabel=plain(time), ylabel="Fraction surviving", xlim=(0, None), ylim=(-0.02, 1.02))
    ax.grid(alpha=0.3)
    banded = not np.isnan(bands[1]).all()
    ax.legend(title=f"With {100 * (1 - alpha):g}% credible bands" if banded else None)
    return ax
