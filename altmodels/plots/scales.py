"""Axes on which the model is a straight line, labelled in the user's own units."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from altmodels._typing import Array
from altmodels.distributions import Distribution, Standard
from altmodels.plots import ticks

_TINY = 1e-15


def rounded(value: float, figures: int = 3) -> str:
    return ticks.number(float(f"{value:.{figures}g}")) if np.isfinite(value) else str(value)


def padded(values: Any, share: float = 0.04) -> Array:
    """The range of the finite values, a little widened."""
    values = np.asarray(values, dtype=float)
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = share * (high - low) or 0.5
    return np.array([low - margin, high + margin])


def time_axis(ax: Axes, which: str, dist: Distribution, limits: Array) -> None:
    """Time on the distribution's scale, between `limits` that are on that scale too."""
    if dist.log_time:
        limits = np.clip(limits, -230, 230)
        ax.set(**{f"{which}scale": "log"})
    ax.set(**{f"{which}lim": tuple(dist.to_time(limits))})


def probability_axis(ax: Axes, standard: Standard, limits: Array) -> None:
    """The paper of Z, between `limits` in z. Its coordinates remain fractions failed."""
    ax.set_yscale(
        "function", functions=(lambda p: standard.ppf(np.clip(p, _TINY, 1 - _TINY)), standard.cdf)
    )
    tails = 10.0 ** -np.arange(1, 13)
    wanted = [0.5, *tails, *(1 - tails[:5]), 0.05, 0.2, 0.3, 0.7, 0.02, 0.8, 0.95, *(5 * tails[2:])]
    ticks.put(ax.yaxis, lambda *_: [[*wanted, *(2 * tails[2:])]], ticks.Percents())
    ax.set_ylim(*np.clip(standard.cdf(limits), _TINY, 1 - _TINY))
    ax.set_ylabel("Fraction failed")


def _through(x: Array, y: Array) -> Callable[[Any], Array]:
    """The function through rising points, carried on straight beyond them."""
    first, last = np.diff(y)[[0, -1]] / np.diff(x)[[0, -1]]
    return lambda v: (
        np.interp(v, x, y) + first * np.minimum(v - x[0], 0) + last * np.maximum(v - x[-1], 0)
    )


def stress_axis(ax: Axes, stress: Array, column: Array, marked: Array) -> None:
    """Stress spaced as the rising `column` is, with ticks at the `marked` values first."""
    inverse = _through(column, stress)
    ax.set_xscale("function", functions=(_through(stress, column), inverse))
    ax.set_xlim(*inverse(padded(column, 0.06)))
    wanted: list[Any] = [
        marked,
        ticker.MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(stress[0], stress[-1]),
    ]
    if stress[0] > 0 and stress[-1] > 10 * stress[0]:
        wanted[1] = ticker.LogLocator(subs=(1, 2, 5), numticks=99).tick_values(*stress[[0, -1]])
    ticks.put(ax.xaxis, lambda *_: [np.concatenate(wanted)], lambda value, _: rounded(value, 5))
