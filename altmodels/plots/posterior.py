"""A parameter's prior beside its posterior: how much the test has taught."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from altmodels._typing import Array
from altmodels.plots import marks, scales, ticks
from altmodels.plots.axes import get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.protocols.family import Derived
from altmodels.protocols.priors import Prior

_CELLS = 600


def _interval(name: str, ends: Array, level: float) -> str:
    low, high = (scales.rounded(end) for end in np.sort(ends))
    return f"{name}: {ticks.percent(level)} in {low} to {high}"


def plot(
    quantity: Derived, draws: Array, prior: Prior | None, alpha: float, ax: Axes | None
) -> Axes:
    """`draws` are of the parameter, and the axis is of `quantity`, which is a function of it."""
    shown, tails = np.array([0.002, 0.998]), np.array([alpha / 2, 1 - alpha / 2])
    ends = np.quantile(draws, shown)
    low, high = scales.padded(ends, 0.1)
    if prior is not None:
        # A far wider prior is cut off, so that the posterior can still be seen.
        reach = ends + 4 * np.ptp(ends) * np.array([-1, 1])
        first, last = np.clip(prior.quantile(shown), *reach)
        low, high = np.clip([min(low, first), max(high, last)], *prior.support)
    edges = np.linspace(low, high, _CELLS + 1)
    middles, values = (edges[1:] + edges[:-1]) / 2, quantity.function(edges)
    # A kernel estimate, reflected at any limit of the prior.
    bandwidth = np.ptp(np.quantile(draws, [0.25, 0.75])) * draws.size**-0.2
    shares = np.histogram(draws, edges)[0] / draws.size
    shares = ndimage.gaussian_filter1d(shares, max(bandwidth / (edges[1] - edges[0]), 0.1))
    x, widths = quantity.function(middles), np.abs(np.diff(values))

    ax = get_axes(ax)
    if (
        values.min() > 0
        and values.max() > 30 * values.min()
        and quantity.function is not np.positive
    ):
        ax.set_xscale("log")
        widths = np.abs(np.diff(np.log(values)))
    if prior is None:
        marks.key(ax, "prior: flat")
    else:
        density = np.exp(prior.log_density(middles)) * np.diff(edges) / widths
        label = _interval("prior", quantity.function(prior.quantile(tails)), 1 - alpha)
        ax.plot(x, density, color=marks.GREY, ls="--", lw=1.4, label=plain(label))
    bounds = np.quantile(draws, tails)
    label = _interval("posterior", quantity.function(bounds), 1 - alpha)
    ax.plot(x, shares / widths, color=marks.BLUE, lw=1.6, label=plain(label))
    inside = (middles >= bounds[0]) & (middles <= bounds[1])
    ax.fill_between(x[inside], (shares / widths)[inside], color=marks.BLUE, alpha=0.15, lw=0)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(plain(quantity.name + (quantity.meaning and f": {quantity.meaning}")))
    ax.set_ylabel("Density" if ax.get_xscale() == "linear" else "Density of the logarithm")
    return finish(ax, f"Prior and posterior of {quantity.name}")
