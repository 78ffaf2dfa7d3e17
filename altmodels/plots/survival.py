"""Survival curves with their bands."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.plots import marks, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain


def survival_bands(
    times: Array,
    bands: Array,
    edges: Array | None,
    at: Table,
    tested: Table,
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
    names = list(tested)
    known, levels = (
        marks.level_styles(tested, names),
        [marks.level_of(at, row, names) for row in range(at.size)],
    )
    # Untested conditions are black and grey, unless no level has a colour to keep.
    others = [level for level in levels if level not in known]
    greys = [(f"{0.6 * i / len(others):.3f}", "*x+123"[i % 6]) for i in range(len(others))]
    known |= dict(zip(others, greys if known else marks.styles(len(others))))
    for row, (x, curves, dashed) in enumerate(zip(times, bands.swapaxes(0, 1), extrapolated)):
        (color, marker), label = known[levels[row]], at.show(row, names)
        style: dict[str, Any] = {"drawstyle": "steps-post"}
        if edges is not None:
            x, curves = np.r_[0, x], np.column_stack([curves[:, 0] * 0 + 1, curves])
            style = {"marker": marker, "markersize": 4, "markevery": np.isin(x, edges[1:]).tolist()}
        label = plain(label) + " (extrapolated)" * dashed
        ax.plot(x, curves[0], color=color, linestyle="--" if dashed else "-", label=label, **style)
        # Where bands overlap, their edges tell them apart.
        ax.fill_between(x, *curves[1:], fc=to_rgba(color, 0.1), ec=to_rgba(color, 0.6), lw=0.5)
    ax.set(xlabel=plain(time), ylabel="Fraction surviving", ylim=(-0.02, 1.02))
    if edges is None:
        ax.set_xscale("log")
    elif times.max() > 100 * edges[1]:  # the first intervals would be squeezed out of sight
        ax.set(xscale="log", xlim=(edges[1] / 10, 1.2 * times.max()))
    else:
        ax.set_xlim(0, None)
    ticks.put(ax.yaxis, ticks.linear, ticks.Percents())
    banded = not np.isnan(bands[1]).all()
    legend = f"With {100 * (1 - alpha):g}% bands" if banded else ""
    return finish(ax, "Survival without a distribution", legend)
