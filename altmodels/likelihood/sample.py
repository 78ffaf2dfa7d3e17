"""The log-likelihood of censored and truncated lives, with its analytic derivatives.

A unit contributes phi(z) dz/dt if it failed at t, 1 - Phi(z) if it still runs, Phi(z) if
it had failed, and Phi(z_upper) - Phi(z_lower) for an interval. Truncation divides by
1 - Phi(z_entry): a running unit with a negative count. An interval that starts at the entry
is divided at once (the kind "first"), as its two logarithms may be vast and nearly equal.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members, outer_sum, row_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import Standard, log1mexp
from altmodels.likelihood.conditions import Conditions, Points

Kind = Literal["exact", "right", "left", "interval", "first"]
# Big data are cut into blocks of this many rows, which stay in the processor's cache.
_BLOCK_ROWS = 16_384


def _interval(standard: Standard, a: Array, b: Array, given: bool) -> tuple[Array, Array, Any, Any]:
    """log(Phi(b) - Phi(a)) as the log of a tail at one end, less its share beyond the other.

    If `given`, the chance is that of a unit alive at a. Gives the value; q, the odds of that
    share; and for the ends a and b, their parts of the first and second derivative, and the
    slope of their log tail.
    """
    alive, tail_b = standard.logsf(a), standard.logsf(b)
    tail_a, low = alive, tail_b[0] > -1e-3  # so far down that upper tails cannot be told apart
    if low.any():
        tail_a, tail_b = _patched(tail_a, low, standard, a), _patched(tail_b, low, standard, b)
    gap = np.minimum(-np.abs(tail_a[0] - tail_b[0]), -1e-300)
    q = np.exp(gap) / -np.expm1(gap)
    value = np.where(low, tail_b[0], 0.0 if given else tail_a[0]) + log1mexp(gap)
    of_a, of_b = np.where(low, -q, q + (not given)), np.where(low, 1 + q, -q)
    first, second = of_a * tail_a[1], of_a * tail_a[2]
    if given:
        value, first, second = (
            x - np.where(low, y, 0) for x, y in zip((value, first, second), alive)
        )
    return value, q, (first, second, tail_a[1]), (of_b * tail_b[1], of_b * tail_b[2], tail_b[1])


def _patched(tail: Any, low: Array, standard: Standard, z: Array) -> Any:
    tail = [np.array(part) for part in tail]
    for part, lower_tail in zip(tail, standard.logcdf(z[low])):
        part[low] = lower_tail
    return tail


@dataclass
class Block:
    """Rows of one kind. An interval's lower ends are `points`, and its upper ends `upper`."""

    kind: Kind
    points: Points
    weight: Array
    upper: Points | None = None
    rows: Array | None = None  # where the rows stand in the data

    def take(self, index: Array) -> Block:
        upper = None if self.upper is None else self.upper.take(index)
        return Block(self.kind, self.points.take(index), members(self.weight, index), upper)

    def _log_function(self, z: Array) -> tuple[Array, Array, Array]:
        standard = self.points.conditions.dist.standard
        table = {"exact": standard.logpdf, "right": standard.logsf, "left": standard.logcdf}
        return table[self.kind](z)

    def _between(self, a: Array, b: Array) -> tuple[Array, Array, Any, Any]:
        return _interval(self.points.conditions.dist.standard, a, b, self.kind == "first")

    def per_unit(self, params: Array) -> tuple[Array, Array]:
        """One unit's log-likelihood, (B, n), and score, (B, n, K), for each row."""
        integrals: dict[Any, Array] = {}
        state = self.points.standardize(params, integrals)
        if self.upper is not None:
            upper = self.upper.standardize(params, integrals)
            value, _, a, b = self._between(state.z, upper.z)
            return value, a[0][..., None] * state.gradient() + b[0][..., None] * upper.gradient()
        value, first, _ = self._log_function(state.z)
        score = first[..., None] * state.gradient()
        if self.kind == "exact":
            value = value + self.points.log_slope(params, state)
            score += self.points.log_slope_gradient(state)
        return value, score

    @cached_property
    def _totals(self) -> tuple[Array, Array]:
        """The weighted sums of log t and of s, for exact times under constant stress."""
        conditions = self.points.conditions
        log_t = dot(self.weight, self.points.y + conditions.offset) * conditions.dist.log_time
        if conditions.s is None:
            return log_t, self.weight.sum(axis=-1)[..., None]
        return log_t, row_sum(self.weight, conditions.s)

    def accumulate(
        self, params: Array, integrals: dict[Any, Array], gradient: Array, hessian: Array
    ) -> Array:
        """Add the block's gradient and Hessian, and give its log-likelihood."""
        weight, conditions = self.weight, self.points.conditions
        state = self.points.standardize(params, integrals)
        if self.upper is not None:
            upper = self.upper.standardize(params, integrals)
            value, q, a, b = self._between(state.z, upper.z)
            for end, (first, second, _) in ((state, a), (upper, b)):
                end.accumulate(weight * first, weight * second, gradient, hessian)
            gap = b[2][..., None] * upper.gradient() - a[2][..., None] * state.gradient()
            gap *= (np.sqrt(weight * q) * np.sqrt(1 + q))[..., None]
            hessian -= outer_sum(np.ones_like(q), gap, gap)
            return dot(weight, value)
        value, first, second = self._log_function(state.z)
        state.accumulate(weight * first, weight * second, gradient, hessian)
        llf = dot(weight, value)
        if self.kind != "exact":
            return llf
        if state.curvature is not None:
            k, weights = conditions.k, np.broadcast_to(weight, state.z.shape)
            gradient += row_sum(weights, self.points.log_slope_gradient(state))
            hessian[:, :k, :k] -= state.curvature_sum(weights)
            return llf + dot(weight, self.points.log_slope(params, state))
        log_t, s_total = self._totals
        if conditions.dist.sigma is not None:
            return llf - log_t - s_total[..., 0] * np.log(conditions.dist.sigma)
        gradient[:, conditions.k :] -= s_total
        return llf - log_t - dot(s_total, params[:, conditions.k :])


@dataclass
class Sample:
    """One data set, or a batch of them under the same conditions."""

    conditions: Conditions  # those of the whole test
    blocks: list[Block]

    @classmethod
    def from_lives(cls, conditions: Conditions, lives: CensoredData) -> Sample:
        present, failed, exact = lives.weight > 0, lives.failed, lives.exact
        truncated = lives.entry > -np.inf
        # A unit that was alive at its entry failed after it.
        lower = np.maximum(lives.lower, lives.entry)
        left = lower == -np.inf
        from_entry = truncated & failed & (lower == lives.entry) & ~exact
        kinds: list[tuple[Kind, Array, Array, float]] = [
            ("exact", exact, lower, 1.0),
            ("right", ~failed, lower, 1.0),
            ("left", left, lives.upper, 1.0),
            ("interval", failed & ~exact & ~left & ~from_entry, lower, 1.0),
            ("first", from_entry, lower, 1.0),
            ("right", truncated & ~from_entry, lives.entry, -1.0),
        ]
        blocks = []
        for kind, chosen, time, sign in kinds:
            (every,) = (chosen & present).nonzero()
            for first in range(0, every.size, _BLOCK_ROWS):
                rows = every[first : first + _BLOCK_ROWS]
                part = conditions.rows(rows)
                upper = part.at(lives.upper[rows]) if kind in ("interval", "first") else None
                weight = sign * lives.weight[rows]
                blocks.append(Block(kind, part.at(time[rows]), weight, upper, rows))
        return cls(conditions, blocks)

    def take(self, index: Array) -> Sample:
        """Some members of the batch."""
        return Sample(self.conditions, [block.take(index) for block in self.blocks])

    @property
    def cost(self) -> int:
        """About how many numbers one member's evaluation handles."""
        return cost(self.conditions, sum(block.weight.shape[-1] for block in self.blocks))

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        """The log-likelihood (B,), its gradient (B, K) and its Hessian (B, K, K)."""
        size, k = params.shape
        llf, gradient, hessian = np.zeros(size), np.zeros((size, k)), np.zeros((size, k, k))
        integrals: dict[Any, Array] = {}
        for block in self.blocks:
            llf += block.accumulate(params, integrals, gradient, hessian)
        return llf, gradient, hessian

    def per_row(self, params: Array) -> tuple[Array, Array]:
        """Each data row's log-likelihood, (n,), and score, (n, K), times its count."""
        size = len(self.conditions)
        llf, score = np.zeros(size), np.zeros((size, params.size))
        for block in self.blocks:
            value, unit_score = block.per_unit(params[None])
            llf[block.rows] += block.weight * value[0]
            score[block.rows] += block.weight[:, None] * unit_score[0]
        return llf, score


def cost(conditions: Conditions, rows: int) -> int:
    """About how many numbers an evaluation of so many rows handles, for sizing batches."""
    paths = conditions.paths
    if paths is None:
        return rows + conditions.k_params**2
    return (rows + len(paths.start)) * (paths.nodes + conditions.k**2) // 2
