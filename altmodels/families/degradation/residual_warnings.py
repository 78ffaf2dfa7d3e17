"""Warnings that rest on a fit's residuals: of slips in the table, and of a wrong model."""

from __future__ import annotations

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.families.degradation.readings import Readings, scatter
from altmodels.families.degradation.table_warnings import SELDOM

# In standard deviations of the other readings. Real noise has long tails: Li and Doganaksoy's
# seal strengths reach 7.
_WILD = 8.0


def warn_if_units_start_apart(readings: Readings, residual: Array) -> bool:
    """Whether it warned. A unit that starts above a known initial level is still above it later."""
    (start,) = ((readings.time == 0) & ~np.roll(readings.first, -1)).nonzero()
    pairs = residual[start], residual[start + 1]
    if start.size < 4 or not all(np.ptp(pair) > 0 for pair in pairs):
        return False
    r = np.corrcoef(*pairs)[0, 1]
    chance = special.betainc((start.size - 2) / 2, 0.5, max(1 - r * r, 0.0)) / 2
    if apart := bool(r > 0.5 and chance < SELDOM):
        warn(
            "The units start at different levels, but a known initial level gives them all the "
            "same. Their differences then count as noise and as wear, which distorts the life. "
            "Leave the initial level to be estimated."
        )
    return apart


def warn_if_unread_starts_differ(from_initial: Array, z: Array) -> bool:
    """Whether it warned, by the F test of the increments that begin at an unread level."""
    first, rest = z[from_initial], z[~from_initial]
    if first.size < 3 or rest.size < 3 or not rest.any():
        return False
    ratio = np.mean(first**2) / np.mean(rest**2)
    if differ := bool(special.fdtrc(first.size, rest.size, ratio) < SELDOM):
        warn(
            "The units' first increments scatter more than their later ones, as if they did not "
            "all start from the initial level. A process takes that for wear, which biases the "
            "life. Give each unit's own reading at time 0, or leave out process= and initial=."
        )
    return differ


def warn_if_process_has_noise(unit: Array, z: Array, mean: Array) -> bool:
    """Whether it warned, given each increment's unit, normal score and mean.

    Noise in a reading lengthens one increment and shortens the next, and it scatters the small
    increments most. Without noise, each of those two correlations times root n is standard normal.
    """
    pairs = np.diff(unit) == 0
    if not pairs.any():
        return False
    statistic = np.sum((z[:-1] * z[1:])[pairs]) / np.mean(z**2) / np.sqrt(pairs.sum())
    size = np.log(np.maximum(mean, 1e-300))
    if np.ptp(size) > 1e-6 and np.ptp(z**2) > 0:
        with_size = np.corrcoef(z**2, size)[0, 1] * np.sqrt(z.size)
        statistic = min(statistic, (statistic + with_size) / np.sqrt(2))
    if noisy := bool(special.ndtr(statistic) < SELDOM / 2):
        warn(
            "The increments scatter as if the readings had noise of their own: a large one is "
            "followed by a small one, or the small ones vary too much. A process takes that noise "
            "for wear, which biases the effect of stress and the life. Leave out process=, for a "
            "model with noise in each reading."
        )
    return noisy


def warn_if_reading_is_wild(
    readings: Readings, residuals: tuple[Array, Array, Array], parameters: int, increments: bool
) -> bool:
    """Whether it warned. The largest few residuals are all compared with the rest, so that they
    cannot hide each other."""
    rows, lower, upper = residuals
    exact = readings.values.exact[rows]
    z, weight = np.abs(np.clip(0, lower, upper)), readings.values.weight[rows] * exact
    order = np.argsort(-z)
    squares, counted = (np.cumsum(a[order][::-1])[::-1] for a in (weight * z**2, weight))
    # At the estimates, the squares sum to the number of readings less what units' effects take up.
    used_up = parameters + max(counted[0] - squares[0], 0)
    tried = np.arange(min(max(z.size // 10, 1), 10, z.size - 1))
    free = counted[tried + 1] - used_up
    with np.errstate(all="ignore"):
        size = z[order[tried]] / np.sqrt(squares[tried + 1] / free)
        chance = 2 * z.size * special.stdtr(free, -size)
    wild = (free >= 5) & (size > _WILD) & (size < np.inf) & (chance < SELDOM / 10)
    if not wild.any():
        return False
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
    return True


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
        if left < 1 or special.fdtrc(free, left, within / free * left / between) > SELDOM:
            return False
    i = int(np.argmax(shared[readings.codes] & again[visit]))
    warn(
        f"{readings.named(i)} has more than one reading at each of "
        f"{repeats[readings.codes[i]]:g} times, as at {time} = {readings.time[i]:g} in "
        f"{readings.table.where(visit == visit[i])}. They are fitted as one unit, measured again. "
        "If they are different units, give each its own label."
    )
    return True
