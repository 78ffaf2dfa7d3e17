"""From lives to the failures and the units at risk in each interval (start, end]."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import self_consistent
from altmodels.exceptions import warn
from altmodels.nonparametric.levels import Levels


def _snapped(times: Array, edges: Array) -> Array:
    """Times that differ from an edge by rounding alone are that edge."""
    nearest = edges[np.searchsorted((edges[1:] + edges[:-1]) / 2, times)]
    return np.where(np.abs(times - nearest) <= 1e-12 * nearest, nearest, times)


def _ends(lives: CensoredData, edges: Array) -> tuple[Array, Array]:
    return _snapped(np.maximum(lives.lower, 0), edges), _snapped(lives.upper, edges)


def _one_level(lives: CensoredData, edges: Array) -> tuple[Array, Array]:
    """Turnbull's estimate on cells cut at every edge, withdrawal and inspection, added up."""
    lower, upper = _ends(lives, edges)
    inexact = lower < upper
    cuts = np.unique(np.r_[edges, lower[inexact], upper[inexact & lives.failed], lower.max()])
    snapped = CensoredData(lower, upper, lives.weight, lives.entry)
    # Where the data cannot tell the cells apart, this first guess shares a failure by length.
    failed, at_risk, _ = self_consistent(snapped, cuts[1:], 1 - cuts / cuts[-1], 1e-7)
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


def _counts(lives: CensoredData, level: Array, edges: Array) -> Array:
    """The failures x and the units at risk N.

    Without withdrawals inside an interval, N is the number running at its start. With them, N
    is such that x / N is the product-limit estimate of the interval's hazard; if x is 0, each
    unit counts for the share of the interval that it ran.
    """
    tables = [_one_level(lives.rows(level == j), edges) for j in range(level.max() + 1)]
    return np.transpose(tables, (1, 2, 0))


def _straddling(lives: CensoredData, times: Array) -> Array:
    """For each row, whether it failed between inspections on both sides of one of `times`."""
    lower, upper = _ends(lives, times)
    return lives.failed & (np.searchsorted(times, upper) > np.searchsorted(times, lower, "right"))


def _weak_prior(failed: Array) -> tuple[float, float]:
    """Jeffreys' prior, with a smaller a where half a failure in every cell would sway the data.

    A small a is not harmless: once ordered, it drags the mildest level's hazard toward 0.
    """
    return min(max(failed.mean() / 5, 1 / len(failed)), 0.5), 0.5


def _checked_prior(prior: Any, levels: Levels) -> tuple[float, Array]:
    """a, and b for each level with the most severe first."""
    if not isinstance(prior, tuple | list | np.ndarray) or len(prior) != 2:
        raise ValueError(f"prior={prior!r} must be a pair (a, b) of Beta parameters, as (0.5, 2).")
    a, b = arguments.numbers("prior's a", prior[0]), arguments.numbers("prior's b", prior[1])
    order = f"most severe first ({levels.listed(slice(None, None, -1))})"
    if a.size != 1 or b.size not in (1, levels.size):
        raise ValueError(
            f"In prior=(a, b), a must be one number, and b one number or one for each of the "
            f"{levels.size} levels, {order}."
        )
    if not all(1e-12 <= value <= 1e12 for value in (*a, *b)):
        raise ValueError(f"prior={prior!r} must hold positive numbers, from 1e-12 to 1e12.")
    own = np.broadcast_to(b, levels.size)[::-1]
    for mild, severe in np.argwhere(levels.milder & (own[:, None] < own))[:1]:
        raise ValueError(
            f"The prior contradicts the order of severity: b is {own[severe]:g} at "
            f"{levels.show(severe)} but {own[mild]:g} at the milder {levels.show(mild)}, and a "
            f"smaller b means a higher hazard. b must not fall when listed {order}."
        )
    return float(a[0]), own[::-1].copy()


class LifeTable:
    """The counts in each interval and level, and the Beta prior that goes with them."""

    def __init__(self, levels: Levels, edges: Array, prior: Any, defaults: list[str]) -> None:
        """`defaults` names those of "edges" and "prior" that the user did not give."""
        self.levels, self.edges, self.defaults = levels, edges, defaults
        lives, level = levels.lives, levels.of_row
        levels.check_few_enough()
        self.failed, self.at_risk = _counts(lives, level, self.edges)
        self.survived = self.at_risk - self.failed
        self._given_prior = prior
        self.intervals_reached = int(self.at_risk.any(axis=1).sum())
        self.shared_failures = lives.weight[_straddling(lives, self.edges)].sum()

    @cached_property
    def prior(self) -> tuple[float, Array]:
        given = self._given_prior
        return _checked_prior(_weak_prior(self.failed) if given is None else given, self.levels)

    def check_edges(self) -> None:
        """Refuse edges that hold no failure, and warn of those that do not suit the test."""
        lives, edges = self.levels.lives, self.edges
        if not self.failed.any():
            raise ValueError(
                f"No unit failed by the last of the edges, {edges[-1]:g}: the first failure was "
                f"seen at {lives.upper.min():g}. Give edges in the unit of the lives."
            )
        if self.intervals_reached < edges.size - 1:
            warn(
                f"No unit was on test after {lives.last.max():g}, so the data say nothing of the "
                f"intervals from {edges[self.intervals_reached]:g} on. End the edges there."
            )
        share = self.shared_failures / lives.weight[lives.failed].sum()
        if share > 0.1:
            warn(
                f"{share:.0%} of the failures lie between inspections on both sides of an edge, "
                "and were shared among the intervals. The bands do not allow for that: put the "
                "edges at inspection times if you can."
            )

    def warn_if_sparse(self) -> None:
        if np.median(np.bincount(self.levels.of_row, self.levels.lives.weight)) < 3:
            warn(
                f"Most of the {self.levels.size} levels have fewer than 3 units, so the hazards "
                "at tested levels rest largely on the prior. Round the stresses to fewer levels, "
                "or use fit(method='time-scaling')."
            )
