"""The fraction failed, estimated without a distribution: Kaplan-Meier's and Turnbull's estimates.

References
----------
Kaplan and Meier (1958), Nonparametric Estimation from Incomplete Observations.

Turnbull (1976), The Empirical Distribution Function with Arbitrarily Grouped, Censored and
Truncated Data.

Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 3, 6 and 11.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special
from statsmodels.duration.survfunc import SurvfuncRight

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData

# Past this many distinct times, Turnbull's intervals are widened to a grid of that size.
_MOST_ENDS = 500
_MOST_STEPS = 5_000


def alive_until(lives: CensoredData) -> Array:
    """The last time at which each row is known to have run: just short of an exact failure."""
    lower = np.maximum(lives.lower, lives.entry)
    return np.where(lives.exact, np.nextafter(lower, -np.inf), lower)


def merged(lives: CensoredData) -> CensoredData:
    """The same units in sorted order, with a row for each distinct observation."""
    first, number = distinct(lives.lower, lives.upper, lives.entry)
    rows = lives.rows(first)
    return CensoredData(rows.lower, rows.upper, np.bincount(number, lives.weight), rows.entry)


def kaplan_meier(lives: CensoredData) -> tuple[Array, Array]:
    """The failure times, and the fraction failed just after each."""
    lives = lives.rows(lives.last > lives.entry)  # the others were never at risk
    entry = lives.entry if lives.entry.max() > -np.inf else None
    with np.errstate(all="ignore"):  # in standard errors, which are not used
        curve = SurvfuncRight(
            lives.last, lives.failed.astype(float), entry, freq_weights=lives.weight
        )
    return curve.surv_times, 1 - curve.surv_prob


def _coarsened(lives: CensoredData) -> CensoredData:
    """Intervals (lower, upper] on few enough distinct times; the grid is finest in the tails."""
    lower, upper, entry = alive_until(lives), lives.upper, lives.entry
    ends = np.unique(np.concatenate([lives.lower, upper, entry]))
    ends = ends[np.isfinite(ends)]
    if ends.size > _MOST_ENDS:
        shares = special.expit(np.linspace(-1, 1, _MOST_ENDS) * np.log(2 * ends.size))
        kept = np.unique(np.round(shares * (ends.size - 1)).astype(int))
        grid = np.concatenate([[-np.inf], ends[kept], [np.inf]])
        lower, entry = (grid[np.searchsorted(grid, t, side="right") - 1] for t in (lower, entry))
        upper = grid[np.searchsorted(grid, upper)]
    return merged(CensoredData(lower, upper, lives.weight, entry))


def self_consistent(
    lives: CensoredData, ends: Array, survival: Array, tolerance: float
) -> tuple[Array, Array, Array]:
    """Turnbull's estimate on cells of time: their failures, their units at risk, and survival.

    The cells end at `ends`. `survival` is a first guess, at the start and then at each end. A
    failure that may lie in several cells is shared among them in proportion to their current
    probabilities, the product-limit estimate is taken of these counts, and the two steps are
    repeated until survival moves by less than `tolerance`. For example, with 3 failures in the
    first cell, 1 in the second and 4 in either, the 4 end up shared as 3 and 1.

    The steps are on the cells' hazards, so survivors and late entry need no imputing.
    """

    def cells_before(time: Array) -> Array:
        return np.searchsorted(ends, time, side="right")

    def tally(cell: Array, weight: Array | None = None) -> Array:
        return np.bincount(cell, weight, ends.size + 1).astype(float)

    first, failed = cells_before(alive_until(lives)), lives.failed
    stop = np.maximum(cells_before(lives.upper), first + 1)
    shared = failed & (stop > first + 1)
    certain = tally(first, lives.weight * (failed & ~shared))[:-1]
    leaving = tally(first, lives.weight * ~failed) - tally(cells_before(lives.entry), lives.weight)
    first, stop, weight = first[shared], stop[shared], lives.weight[shared]
    possible = np.cumsum(tally(first) - tally(stop))[:-1] > 0
    for _ in range(_MOST_STEPS):
        share = weight / np.maximum(survival[first] - survival[stop], 1e-300)
        shares = np.maximum(np.cumsum(tally(first, share) - tally(stop, share))[:-1], 0)
        failures = certain - np.diff(survival) * shares * possible
        at_risk = np.maximum(np.cumsum((failures + leaving[1:])[::-1])[::-1], failures)
        hazard = failures / np.where(at_risk > 0, at_risk, 1)
        previous, survival = survival, np.append(1, np.cumprod(1 - hazard))
        if np.abs(survival - previous).max() < tolerance:
            break
    return failures, at_risk, survival


def turnbull(lives: CensoredData) -> tuple[Array, Array, Array]:
    """The cells in which failures fall: their upper ends, the fraction failed by each, and
    whether each is a single time.
    """
    lives = _coarsened(lives)
    failed = lives.rows(lives.failed)
    # The likelihood puts mass only where a lower end is followed by an upper end or an entry.
    opens, closes = np.unique(lives.lower), np.unique(np.append(failed.upper, lives.entry))
    before = np.searchsorted(opens, closes) - 1
    innermost = np.diff(before, prepend=-1) > 0
    start, end = opens[before[innermost]], closes[innermost]
    failures, _, survival = self_consistent(lives, end, np.linspace(1, 0.5, end.size + 1), 1e-10)
    used = failures > 1e-3 * failed.weight.min()
    return end[used], 1 - survival[1:][used], (np.nextafter(start, np.inf) == end)[used]


def _stretches(lives: CensoredData) -> list[CensoredData]:
    """The units, split wherever some enter while no earlier one is known to be running."""
    if lives.entry.max() == lives.entry.min():
        return [lives]
    lives = lives.rows(np.argsort(lives.entry, kind="stable"))
    gaps = np.maximum.accumulate(alive_until(lives))[:-1] < lives.entry[1:]
    edges = [0, *(np.flatnonzero(gaps) + 1), len(lives.entry)]
    return [lives.rows(slice(a, b)) for a, b in zip(edges, edges[1:])]


def plotting_points(lives: CensoredData, cdf: Callable[[float], float]) -> tuple[Array, Array]:
    """Times and fractions failed: the middle of the jump at an exact time, and the estimate
    itself at an inspection, where it may be 1.

    Late entrants say nothing of the fraction that failed before anyone was watching, so that
    is taken from the model's `cdf`.
    """
    times, fractions = [np.empty(0)], [np.empty(0)]
    for part in _stretches(lives):
        if not part.failed.any():
            continue
        if np.array_equal(part.exact, part.failed):
            time, after = kaplan_meier(part)
            exact = np.ones(time.size, dtype=bool)
        else:
            time, after, exact = turnbull(part)
        fraction = after - exact * np.diff(after, prepend=0) / 2
        unseen = cdf(part.entry.min()) if part.entry.min() > -np.inf else 0.0
        times.append(time)
        fractions.append(np.where(fraction > 1 - 1e-9, 1.0, unseen + (1 - unseen) * fraction))
    return np.concatenate(times), np.concatenate(fractions)
