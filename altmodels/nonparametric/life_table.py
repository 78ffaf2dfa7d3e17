"""From lives to the failures and the units at risk in each interval (start, end]."""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData

_MOST_ROUNDS = 5000


def _snapped(times: Array, edges: Array) -> Array:
    """Times that differ from an edge by rounding alone are that edge."""
    nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
    return np.where(np.abs(times - nearest) <= 1e-12 * nearest, nearest, times)


def _ends(lives: CensoredData, edges: Array) -> tuple[Array, Array]:
    return _snapped(np.maximum(lives.lower, 0), edges), _snapped(lives.upper, edges)


def _product_limit(lives: CensoredData, edges: Array) -> tuple[Array, Array, Array]:
    """Cells cut at every edge, withdrawal and inspection; their failures; their units at risk.

    A failure between inspections is shared among its cells by Turnbull's self-consistency.
    """
    (lower, upper), weight = _ends(lives, edges), lives.weight
    exact, running = lower == upper, upper == np.inf
    between = ~exact & ~running
    cuts = np.unique(np.r_[edges, lower[~exact], upper[between], lower.max()])

    def tally(times: Array, counts: Array | None) -> Array:
        return np.bincount(np.searchsorted(cuts, times), counts, cuts.size)

    timed = tally(upper[exact], weight[exact])[1:]
    leaving = tally(lower[running], weight[running])[1:]
    first, last = np.searchsorted(cuts, lower[between]), np.searchsorted(cuts, upper[between])
    covered = np.cumsum(tally(lower[between], None) - tally(upper[between], None))[:-1] > 0
    cdf = cuts / cuts[-1]
    for _ in range(_MOST_ROUNDS):
        rate = weight[between] / np.maximum(cdf[last] - cdf[first], 1e-300)
        change = np.bincount(first, rate, cuts.size) - np.bincount(last, rate, cuts.size)
        failed = timed + np.diff(cdf) * np.maximum(np.cumsum(change)[:-1], 0) * covered
        at_risk = np.cumsum((failed + leaving)[::-1])[::-1]
        hazard = failed / np.where(at_risk > 0, at_risk, 1)
        before, cdf = cdf, np.r_[0, 1 - np.cumprod(1 - hazard)]
        if np.abs(cdf - before).max() < 1e-7:
            break
    return cuts, failed, at_risk


def _one_level(lives: CensoredData, edges: Array) -> tuple[Array, Array]:
    cuts, failed, at_risk = _product_limit(lives, edges)
    at = np.searchsorted(cuts, edges)

    def total(values: Array) -> Array:
        return np.add.reduceat(values[: at[-1]], at[:-1])

    def share(values: Array) -> Array:
        return total(values * np.diff(cuts)) / np.diff(edges)

    failures, watched = total(failed), share(at_risk > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        log_survival = total(np.log1p(-failed / np.where(at_risk > 0, at_risk, 1)))
        # If the level stopped within the interval, its rate so far stands for the rest.
        units = failures / -np.expm1(log_survival / watched)
    units = np.where(failures > 1e-9 * at_risk[at[:-1]], units, share(at_risk))
    whole = np.round(units)
    units = np.where(np.abs(units - whole) <= 1e-12 * whole, whole, units)
    return failures, np.maximum(units, failures)


def counts(lives: CensoredData, level: Array, edges: Array) -> tuple[Array, Array]:
    """The failures x and the units at risk N.

    Without withdrawals inside an interval, N is the number running at its start. With them, N
    is such that x / N is the product-limit estimate of the interval's hazard; if x is 0, each
    unit counts for the share of the interval that it ran.
    """
    tables = [_one_level(lives.rows(level == j), edges) for j in range(level.max() + 1)]
    failures, at_risk = np.transpose(tables, (1, 2, 0))
    return failures, at_risk


def straddling(lives: CensoredData, times: Array) -> Array:
    """For each row, whether it failed between inspections on both sides of one of `times`."""
    lower, upper = _ends(lives, times)
    inside = np.searchsorted(times, upper, "left") > np.searchsorted(times, lower, "right")
    return inside & lives.failed
