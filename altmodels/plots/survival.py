"""Survival curves with their bands."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from altmodels._typing import Array
from altmodels.plots.axes import get_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def survival_bands(
    times: Array,
    bands: Array,
    edges: Array | None,
    labels: list[str],
    extrapolated: list[bool],
    time: str,
    alpha: float,
    ax: Axes | None,
) -> Axes:
    """`bands` holds the estimates, lower and upper bounds: (3, conditions, times).

    With `edges`, the curves are marked there. Without, they are steps, on a log scale of time,
    since lives at different stresses may be orders of magnitude apart.
    """
    ax = get_axes(ax)
    times = np.broadcast_to(times, bands.shape[1:])
    for x, curves, label, dashed in zip(times, bands.swapaxes(0, 1), labels, extrapolated):
        style: dict[str, Any] = {"drawstyle": "steps-post"}
        if edges is not None:
            x, curves = np.r_[0, x], np.column_stack([curves[:, 0] * 0 + 1, curves])
            style = {"marker": "o", "markersize": 4, "markevery": np.isin(x, edges[1:]).tolist()}
        label = plain(label) + " (extrapolated)" * dashed
        (line,) = ax.plot(x, curves[0], linestyle="--" if dashed else "-", label=label, **style)
        ax.fill_between(x, *curves[1:], color=line.get_color(), alpha=0.18, linewidth=0)
    ax.set(xlabel=plain(time), ylabel="Fraction surviving", ylim=(-0.02, 1.02))
    if edges is None:
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, None)
    ax.grid(alpha=0.3)
    banded = not np.isnan(bands[1]).all()
    ax.legend(title=f"With {100 * (1 - alpha):g}% bands" if banded else None)
    return ax
