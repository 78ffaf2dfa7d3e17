"""What every plot needs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from altmodels.profiles import Profile

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CYCLES = 60


def get_axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(7.5, 4.8), layout="constrained")[1]


def draw_profile(ax: Axes, profile: Profile, end: float, **style: Any) -> None:
    """A line; or, for more cycles than can be told apart, the range that they cover."""
    times, values, period = profile.times, profile.values, profile.period
    if period is not None:
        if end > _MOST_CYCLES * period:
            style |= {"alpha": 0.15, "lw": 0}
            ax.fill_between([0, end], values.min(), values.max(), **style)
            return
        starts = np.arange(end // period + 1) * period
        times, values = np.add.outer(starts, times).ravel(), np.tile(values, starts.size)
    run = times < end
    ax.plot(np.append(times[run], end), np.append(values[run], profile.value(end)), **style)
