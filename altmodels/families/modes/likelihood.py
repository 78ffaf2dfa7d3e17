"""The log-likelihood of lives that end by the first of several independent modes.

With h_j the hazard of mode j and S the product of the modes' survival functions, a unit gives

    S(t)                        if it still ran at t,
    h_j(t) S(t)                 if it failed at t by mode j,
    (sum of h_j(t)) S(t)        if it failed at t by an unknown mode,
    S(a) - S(b)                 if it failed between a and b by an unknown mode,
    (S(a) - S(b)) share_j       if it failed between a and b by mode j (see `first_failure`),

divided by S(entry) if it entered late. The first two kinds factor: each mode sees a life of its
own, which another mode's failure censors. The others are lives of the system as a whole.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.modes.first_failure import FirstFailure
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.nodes import NODES
from altmodels.protocols.likelihood import Coordinates, Likelihood, Term

# The mode of a survivor, or of a failure whose mode is not known.
NO_MODE = -1
# About how many nodes an interval takes, and how many intervals are integrated at a time.
NODES_PER_INTERVAL, _INTERVALS = 3 * NODES, 1000


@dataclass
class ModeCounts(Term):
    """The log chance of the modes that were found, given the intervals in which units failed."""

    life: SystemLife  # a row for each interval
    lower: Array
    upper: Array
    counts: Array  # (J, 1, n), or (J, B, n) if the members of a batch have their own

    def shares(self, params: Array) -> FirstFailure:
        return FirstFailure(self.life, params, self.lower, self.upper)

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        return self.shares(params).add_to(self.counts, gradient, hessian)

    def value(self, params: Array, shared: dict) -> Array:
        return (self.counts * self.shares(params).log_share).sum(axis=(0, 2))

    def take(self, index: Array) -> ModeCounts:
        return replace(self, counts=self.counts[:, index])


def of_one_mode(lives: CensoredData, own: Array) -> CensoredData:
    """The lives with every failure but the rows `own` censored at its time."""
    return CensoredData(
        np.where(own, lives.lower, lives.last),
        np.where(own, lives.upper, np.inf),
        lives.weight,
        lives.entry,
    )


@dataclass
class ModesLikelihood(Likelihood):
    """Of one data set, made with `of`; or of a batch of them under the same conditions."""

    life: SystemLife
    each: list[CensoredLikelihood]  # of each mode's parameters, from the lives that factor
    system: CensoredLikelihood | None  # from the other lives
    intervals: list[ModeCounts]
    # For one data set: its lives, their modes, and each row's place among the intervals, or -1.
    data: tuple[CensoredData, Array, Array] | None = None

    @classmethod
    def of(
        cls, life: SystemLife, lives: CensoredData, mode: Array, level: Array
    ) -> ModesLikelihood:
        """Rows of one `level` have the same conditions."""
        factors = ~lives.failed | (lives.exact & (mode != NO_MODE))
        apart = replace(lives, weight=lives.weight * factors)
        each = [
            CensoredLikelihood.of(own, of_one_mode(apart, mode == j))
            for j, own in enumerate(life.lives)
        ]
        place, intervals = np.full(mode.size, -1), []
        if factors.all():
            return cls(life, each, None, [], (lives, mode, place))
        system = CensoredLikelihood.of(life, replace(lives, weight=lives.weight * ~factors))
        (rows,) = (~factors & (mode != NO_MODE)).nonzero()
        if rows.size:
            lower = np.maximum(lives.lower, lives.entry)
            first, place[rows] = distinct(level[rows], lower[rows], lives.upper[rows])
            counts = np.zeros((len(each), 1, first.size))
            np.add.at(counts[:, 0], (mode[rows], place[rows]), lives.weight[rows])
            for i in range(0, first.size, _INTERVALS):
                some, own = rows[first[i : i + _INTERVALS]], counts[..., i : i + _INTERVALS]
                intervals.append(ModeCounts(life.rows(some), lower[some], lives.upper[some], own))
        return cls(life, each, system, intervals, (lives, mode, place))

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        size, k = params.shape
        llf, gradient, hessian = np.zeros(size), np.zeros((size, k)), np.zeros((size, k, k))
        shared: dict = {}
        for likelihood, part in zip(self.each, self.life.blocks):
            own = params[:, part], shared.setdefault(part.start, {})
            for block in likelihood.blocks:
                llf += block.add_to(*own, gradient[:, part], hessian[:, part, part])
        terms: list[Term] = [*(self.system.blocks if self.system else ()), *self.intervals]
        for term in terms:
            llf += term.add_to(params, shared, gradient, hessian)
        return llf, gradient, hessian

    def take(self, index: Array) -> ModesLikelihood:
        if self.data is not None:
            return self
        each = [likelihood.take(index) for likelihood in self.each]
        intervals = [term.take(index) for term in self.intervals]
        return ModesLikelihood(self.life, each, self.system and self.system.take(index), intervals)

    @cached_property
    def coordinates(self) -> Coordinates:
        coordinates = self.life.coordinates()
        if self.system is not None:
            coordinates.least_curvature = max(coordinates.least_curvature, 1e-5)
        return coordinates

    @property
    def cost(self) -> int:
        nodes = NODES_PER_INTERVAL * sum(term.lower.size for term in self.intervals)
        whole = 0 if self.system is None else self.system.cost + self.life.cost(nodes)
        return sum(likelihood.cost for likelihood in self.each) + whole

    def per_row(self, params: Array) -> tuple[Array, Array]:
        assert self.data is not None
        lives, mode, place = self.data
        llf, score = np.zeros(mode.size), np.zeros((mode.size, params.size))
        if self.system is not None:
            llf, score = self.system.per_row(params)
        for likelihood, part in zip(self.each, self.life.blocks):
            own = likelihood.per_row(params[part])
            llf += own[0]
            score[:, part] += own[1]
        for i, term in enumerate(self.intervals):
            (rows,) = (place // _INTERVALS == i).nonzero()
            shares, where = term.shares(params[None]), (mode[rows], 0, place[rows] % _INTERVALS)
            llf[rows] += lives.weight[rows] * shares.log_share[where]
            score[rows] += lives.weight[rows, None] * shares.log_share_gradient()[where]
        return llf, score

    def failures_at_rest(self) -> Array:
        """The rows that failed at a time when their mode allows no failure."""
        parts = filter(None, [*self.each, self.system])
        return np.any([part.failures_at_rest() for part in parts], axis=0)

    def value(self, params: Array) -> Array:
        pairs = zip(self.each, self.life.blocks)
        llf = sum(own.value(params[:, part]) for own, part in pairs if own.blocks)
        whole = 0.0 if self.system is None else self.system.value(params)
        return np.asarray(llf + whole + sum(term.value(params, {}) for term in self.intervals))

    def is_concave(self) -> bool:
        return self.system is None and all(own.is_concave() for own in self.each)

    def is_large_sample(self) -> bool:
        """Only if every mode, counting its known failures alone, is a large sample."""
        if self.data is None:
            return False
        lives, mode, _ = self.data
        return all(
            CensoredLikelihood(own, [], of_one_mode(lives, mode == j)).is_large_sample()
            for j, own in enumerate(self.life.lives)
        )
