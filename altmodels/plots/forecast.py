"""A fleet's failures over the coming time."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from altmodels.plots import marks, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain


def plot(forecast: pd.DataFrame, time_name: str, bounds: str, side: str, ax: Axes | None) -> Axes:
    """`forecast` has rising horizons from 0, and `bounds` names its bounds."""
    ax, horizon = get_axes(ax), forecast["horizon"].to_numpy()
    fine = np.linspace(0, horizon[-1], 200)
    expected = PchipInterpolator(horizon, forecast["expected"])(fine)
    ax.plot(fine, expected, color=marks.BLUE, lw=1.8, label="Expected")
    if side == "two-sided":
        ends = forecast["lower"], forecast["upper"]
        ax.fill_between(horizon, *ends, color=marks.BLUE, alpha=0.15, lw=0, label=plain(bounds))
    else:
        ax.plot(horizon, forecast[side], color=marks.BLUE, ls="--", lw=1.2, label=plain(bounds))
    ax.set_xlim(0, horizon[-1])
    ax.set_ylim(0, max(ax.get_ylim()[1], 1))
    ticks.put(ax.yaxis, lambda low, high: ticks.linear(low, high, whole=True))
    ax.set_xlabel(plain(f"{time_name} from now"))
    ax.set_ylabel("Failures from now")
    return finish(ax, "Forecast of the fleet's failures")
