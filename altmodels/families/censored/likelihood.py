"""The log-likelihood of censored and truncated lives, under any life distribution.

With F(t) = Phi(z(t)), a unit's likelihood is

    phi(z) dz/dt               if it failed at t ("exact"),
    1 - Phi(z)                 if it still ran at t ("right"),
    Phi(z)                     if it had failed by t ("left"),
    Phi(z_upper) - Phi(z_lower)    if it failed between two times ("interval").

Truncation divides this by 1 - Phi(z_entry), which is a running unit with a negative count. An
interval that starts at the entry is divided at once ("from entry"), since its two logarithms may
be vast and nearly equal.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members, outer_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import Standard, log1mexp
from altmodels.protocols.life import LifeAtTimes, LifeDistribution
from altmodels.protocols.likelihood import Coordinates, Likelihood, Term

Kind = Literal["exact", "right", "left", "interval", "from entry"]
# Big data are cut into blocks of this many rows, which stay in the processor's cache.
_BLOCK_ROWS = 16_384


class _End(NamedTuple):
    """One end's part in the log chance of an interval."""

    first: Array  # derivative in that end's z
    second: Array  # second derivative, but for the term in the odds
    tail_slope: Array  # derivative of the end's own log tail


def _interval(
    standard: Standard, z_lower: Array, z_upper: Array, from_entry: bool
) -> tuple[Array, Array, _End, _End]:
    """log(Phi(z_upper) - Phi(z_lower)); if `from_entry`, for a unit known to be alive at z_lower.

    The chance is a difference of two tails, large - small, so its log is

        log large + log(1 - small / large).

    They are upper tails, except so far down that those are both 1 to rounding, where they are
    lower tails. With odds = small / (large - small), the derivative of the log chance is
    (1 + odds) d log large - odds d log small. Its second derivative is the same sum of second
    derivatives, less odds (1 + odds) (d log large - d log small)^2.

    Gives the log chance, the odds, and the parts of the lower and the upper end.
    """
    alive, upper = standard.logsf(z_lower), standard.logsf(z_upper)
    lower, far_down = alive, upper[0] > -1e-3
    if far_down.any():
        lower = _with_lower_tails(lower, far_down, standard, z_lower)
        upper = _with_lower_tails(upper, far_down, standard, z_upper)
    log_ratio = np.minimum(-np.abs(lower[0] - upper[0]), -1e-300)
    odds = np.exp(log_ratio) / -np.expm1(log_ratio)
    # From the entry, the large upper tail is the very chance that is divided out.
    log_large = np.where(far_down, upper[0], 0.0 if from_entry else lower[0])
    of_lower = np.where(far_down, -odds, odds + (not from_entry))
    of_upper = np.where(far_down, 1 + odds, -odds)
    value, first, second = log_large + log1mexp(log_ratio), of_lower * lower[1], of_lower * lower[2]
    if from_entry:
        value, first, second = (
            x - np.where(far_down, y, 0) for x, y in zip((value, first, second), alive)
        )
    upper_end = _End(of_upper * upper[1], of_upper * upper[2], upper[1])
    return value, odds, _End(first, second, lower[1]), upper_end


def _with_lower_tails(tail: Any, low: Array, standard: Standard, z: Array) -> Any:
    tail = [np.array(part) for part in tail]
    for part, lower_tail in zip(tail, standard.logcdf(z[low])):
        part[low] = lower_tail
    return tail


def kinds_of_term(lives: CensoredData) -> list[tuple[Kind, Array, Array, float]]:
    """For each kind of term: the rows that have one, every row's time for it, and its sign."""
    failed, exact, truncated = lives.failed, lives.exact, lives.entry > -np.inf
    # A unit that was alive at its entry failed after it.
    lower = np.maximum(lives.lower, lives.entry)
    left = lower == -np.inf
    from_entry = truncated & failed & (lower == lives.entry) & ~exact
    return [
        ("exact", exact, lower, 1.0),
        ("right", ~failed, lower, 1.0),
        ("left", left, lives.upper, 1.0),
        ("interval", failed & ~exact & ~left & ~from_entry, lower, 1.0),
        ("from entry", from_entry, lower, 1.0),
        ("right", truncated & ~from_entry, lives.entry, -1.0),
    ]


@dataclass
class Block(Term):
    """Rows of one kind. An interval's lower ends are `times`, and its upper ends `upper`."""

    kind: Kind
    times: LifeAtTimes
    weight: Array
    upper: LifeAtTimes | None = None
    rows: Array | None = None  # where the rows stand in the data

    def take(self, index: Array) -> Block:
        upper = None if self.upper is None else self.upper.take(index)
        return Block(self.kind, self.times.take(index), members(self.weight, index), upper)

    def log_function(self, z: Array) -> tuple[Array, Array, Array]:
        """A row's log-likelihood as a function of z, with two derivatives; but see `between`."""
        standard = self.times.life.paper.standard
        table = {"exact": standard.logpdf, "right": standard.logsf, "left": standard.logcdf}
        return table[self.kind](z)

    def between(self, z_lower: Array, z_upper: Array) -> tuple[Array, Array, _End, _End]:
        """For intervals: the log chance, the odds, and the parts of each end."""
        standard = self.times.life.paper.standard
        return _interval(standard, z_lower, z_upper, self.kind == "from entry")

    def per_unit(self, params: Array) -> tuple[Array, Array]:
        """One unit's log-likelihood, (B, n), and score, (B, n, K), for each row."""
        shared: dict = {}
        state = self.times.standardize(params, shared)
        if self.upper is not None:
            upper = self.upper.standardize(params, shared)
            value, _, a, b = self.between(state.z, upper.z)
            score = a.first[..., None] * state.gradient() + b.first[..., None] * upper.gradient()
            return value, score
        value, first, _ = self.log_function(state.z)
        score = first[..., None] * state.gradient()
        if self.kind == "exact":
            return value + state.log_slope(), score + state.log_slope_gradient()
        return value, score

    def value(self, params: Array, shared: dict) -> Array:
        if self.kind == "exact" and not self.times.life.equivariant:
            # Other lives have their own forms of the density, and their own checks of its range.
            return super().value(params, shared)
        state = self.times.standardize(params, shared)
        if self.upper is not None:
            upper = self.upper.standardize(params, shared)
            return dot(self.weight, self.between(state.z, upper.z)[0])
        value = self.log_function(state.z)[0]
        return dot(self.weight, value + state.log_slope() if self.kind == "exact" else value)

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        weight, state = self.weight, self.times.standardize(params, shared)
        if self.upper is not None:
            upper = self.upper.standardize(params, shared)
            value, odds, a, b = self.between(state.z, upper.z)
            for at_end, end in ((state, a), (upper, b)):
                at_end.add_derivatives(weight * end.first, weight * end.second, gradient, hessian)
            gap = b.tail_slope[..., None] * upper.gradient()
            gap -= a.tail_slope[..., None] * state.gradient()
            gap *= (np.sqrt(weight * odds) * np.sqrt(1 + odds))[..., None]
            hessian -= outer_sum(np.ones_like(odds), gap, gap)
            return dot(weight, value)
        if self.kind == "exact":
            return state.add_log_density(self.times.life.paper.standard, weight, gradient, hessian)
        value, first, second = self.log_function(state.z)
        state.add_derivatives(weight * first, weight * second, gradient, hessian)
        return dot(weight, value)


@dataclass
class CensoredLikelihood(Likelihood):
    """Of one data set, made with `of`; or of a batch of them under the same conditions."""

    life: LifeDistribution  # under the conditions of the whole test
    blocks: list[Block]
    lives: CensoredData | None = None  # for one data set

    @classmethod
    def of(cls, life: LifeDistribution, lives: CensoredData) -> CensoredLikelihood:
        present, blocks = lives.weight > 0, []
        for kind, chosen, time, sign in kinds_of_term(lives):
            (every,) = (chosen & present).nonzero()
            for first in range(0, every.size, _BLOCK_ROWS):
                rows = every[first : first + _BLOCK_ROWS]
                part = life.rows(rows)
                upper = part.at(lives.upper[rows]) if kind in ("interval", "from entry") else None
                weight = sign * lives.weight[rows]
                blocks.append(Block(kind, part.at(time[rows]), weight, upper, rows))
        return cls(life, blocks, lives)

    def take(self, index: Array) -> CensoredLikelihood:
        if self.lives is not None:
            return self
        return CensoredLikelihood(self.life, [block.take(index) for block in self.blocks])

    @cached_property
    def coordinates(self) -> Coordinates:
        return self.life.coordinates()

    @property
    def cost(self) -> int:
        return self.life.cost(sum(block.weight.shape[-1] for block in self.blocks))

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        size, k = params.shape
        llf, gradient, hessian = np.zeros(size), np.zeros((size, k)), np.zeros((size, k, k))
        shared: dict = {}
        for block in self.blocks:
            llf += block.add_to(params, shared, gradient, hessian)
        return llf, gradient, hessian

    def value(self, params: Array) -> Array:
        shared: dict = {}
        terms = np.array([block.value(params, shared) for block in self.blocks])
        # Under truncation vast terms may cancel, and leave only their rounding error.
        return np.where(np.abs(terms).max(axis=0) > 1e14, -np.inf, terms.sum(axis=0))

    def per_row(self, params: Array) -> tuple[Array, Array]:
        """Each row's log-likelihood, (n,), and score, (n, K), times its count."""
        size = len(self.life)
        llf, score = np.zeros(size), np.zeros((size, params.size))
        for block in self.blocks:
            value, unit_score = block.per_unit(params[None])
            llf[block.rows] += block.weight * value[0]
            score[block.rows] += block.weight[:, None] * unit_score[0]
        return llf, score

    def failures_at_rest(self) -> Array:
        """The rows that failed at a time when the model allows no failure."""
        resting = np.zeros(len(self.life), dtype=bool)
        for block in self.blocks:
            if block.kind == "exact":
                assert self.lives is not None
                over = self.lives.upper[block.rows] > block.times.life.ending
                resting[block.rows] = block.times.at_rest() | over
        return resting

    def is_concave(self) -> bool:
        lives = self.lives
        return lives is not None and self.life.equivariant and lives.entry.max() == -np.inf

    def is_large_sample(self) -> bool:
        """With 1,000 failures calibration moves a bound less than its own simulation error does.

        The test of leverage catches an effect that rests on a few of them.
        """
        lives = self.lives
        if lives is None or lives.weight @ lives.failed < 1000:
            return False
        (rows,) = lives.failed.nonzero()
        for x in self.life.rows(rows).design_at(lives.upper[rows]):
            if x is not None:
                values, vectors = np.linalg.eigh((x.T * lives.weight[rows]) @ x)
                leverage = (x @ vectors) ** 2 @ (1 / np.maximum(values, 1e-12))
                if values[0] < 1e-9 or leverage.max() > 1 / 100:
                    return False
        return True
