"""Warnings about a table of readings that can be fitted, but may not mean what it seems to."""

from __future__ import annotations

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.families.degradation.readings import Readings, scatter
from altmodels.families.degradation.threshold import LeftSide

# About how often each test may warn of a sound table.
_SELDOM = 1e-3
# The ties at an extreme are compared with those at this many values next to it.
_NEIGHBOURS = 10
# In standard deviations of the other readings. Real noise has long tails: Li and Doganaksoy's
# seal strengths reach 7.
_WILD = 8.0


def warn_of_unmarked_limit(readings: Readings, left: LeftSide, repeated: bool) -> None:
    """An instrument at the end of its range gives one value again and again."""
    y, unaged = readings.y, readings.time == 0
    # Readings that are shares of each unit's first all start at one value.
    used = readings.values.exact & ~(unaged & (np.unique(y[unaged]).size == 1))
    values, which = np.unique(y[used], return_inverse=True)
    if values.size <= _NEIGHBOURS:
        return
    counts = np.bincount(which, readings.values.weight[used])
    squares, free = scatter(y[used], readings.cells[1][used])
    for end, inward in ((y.min(), 1), (y.max(), -1)):
        near, (count, *others) = (a[::inward][: _NEIGHBOURS + 1] for a in (values, counts))
        if near[0] != end or count < max(4, 2 * max(others)):
            continue
        # Where rounding hides the noise, the level at which a path ends repeats by itself.
        if free and np.abs(np.diff(near)).min() > np.sqrt(squares / free):
            continue
        # The chance that so many of the ties among these values fall to the last one.
        ties = np.maximum(np.array(others) - 1, 0).sum()
        if special.betainc(count - 1, ties + 1, 1 / near.size) > _SELDOM:
            continue
        limit, least = f"{left.inverse(end)[0]:.6g}", (inward > 0) == left.rises
        equal = readings.values.exact & (y == end)
        cure = (
            "leave those readings out with subset=, since each unit's others then show its path"
            if repeated
            else f"mark those cells, as in {'<' if least else '>'}{limit}, and keep their rows"
        )
        warn(
            f"{left.column or left.text} is exactly {limit} in "
            f"{readings.values.weight[equal].sum():g} readings, and never "
            f"{'less' if least else 'more'}: {readings.table.where(equal)}. They are "
            f"fitted as exact. If {limit} is the end of the instrument's range, {cure}."
        )


def warn_of_wild_reading(
    readings: Readings, residuals: tuple[Array, Array, Array], parameters: int, increments: bool
) -> None:
    """Compare the largest few residuals with the rest, so that they cannot hide each other."""
    rows, lower, upper = residuals
    exact = readings.values.exact[rows]
    z, weight = np.abs(np.clip(0, lower, upper)), readings.values.weight[rows] * exact
    order = np.argsort(-z)
    squares, counted = (np.cumsum(a[order][::-1])[::-1] for a in (weight * z**2, weight))
    # At the estimates, the squares sum to the number of readings less what units' effects take up.
    taken = parameters + max(counted[0] - squares[0], 0)
    tried = np.arange(min(max(z.size // 10, 1), 10, z.size - 1))
    free = counted[tried + 1] - taken
    with np.errstate(all="ignore"):
        size = z[order[tried]] / np.sqrt(squares[tried + 1] / free)
        chance = 2 * z.size * special.stdtr(free, -size)
    wild = (free >= 5) & (size > _WILD) & (size < np.inf) & (chance < _SELDOM / 10)
    if not wild.any():
        return
    last = int(np.flatnonzero(wild)[-1])
    # A wild reading spoils the increment that ends at it, and the next.
    worst = order[: last + 1].min() if increments else order[0]
    times = z[worst] * size[last] / z[order[last]]
    warn(
        f"The reading in {readings.row(rows[worst])} is far from the fitted path: its residual is "
        f"{times:.0f} times the scatter of the others. One such reading can decide the fit, so "
        "check it, and see plot_residuals() for more. If it is a slip, or a code for no reading, "
        "correct it or leave it out with subset=."
    )


def warn_if_labels_are_shared(readings: Readings, time: str, residual: Array | None = None) -> bool:
    """Whether it warned. Two units under one label give it two readings at each time.

    So do replicate measurements. Those are believed if every unit has them, and if they differ no
    more than the noise in their means, which the `residual` of each reading shows.
    """
    first, visit = distinct(readings.codes, readings.time)
    unit, again = readings.codes[first], np.bincount(visit) > 1
    repeats, visits = np.bincount(unit, again), np.bincount(unit)
    shared = (repeats >= 2) & (2 * repeats > visits)
    if not shared.any():
        return False
    if residual is not None and shared[visits > 1].all():
        within, free = scatter(residual, visit)
        # Each unit's own effects may take up three of its means.
        between, left = residual @ residual - within, first.size - 3 * readings.first.sum()
        if left < 1 or special.fdtrc(free, left, within / free * left / between) > _SELDOM:
            return False
    i = int(np.argmax(shared[readings.codes] & again[visit]))
    warn(
        f"{readings.named(i)} has more than one reading at each of "
        f"{repeats[readings.codes[i]]:g} times, as at {time} = {readings.time[i]:g} in "
        f"{readings.table.where(visit == visit[i])}. They are fitted as one unit, measured again. "
        "If they are different units, give each its own label."
    )
    return True
