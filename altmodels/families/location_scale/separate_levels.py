"""Fits with a mu for each level of constant stress, in time that is in proportion to the levels.

A design column for each of 100 levels would give a Hessian of 101 by 101, nearly all zeros. Instead
each level of each test is one member of a batch, with two parameters of its own: mu and log sigma.
Where the levels share sigma, each mu is maximised out, which leaves a likelihood of sigma alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.distributions import Distribution
from altmodels.families.censored.likelihood import Block
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale.life import LocationScaleLife, location_scale
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.optimize.newton import FAILED, maximize
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Coordinates, Likelihood

# Added to the information, so that no step is taken in a parameter on which no data bear.
DAMPING = 1e-7


def _sums(owner: Array, values: Array, size: int) -> Array:
    """The sum of the rows of `values` that belong to each of `size` owners."""
    width = int(np.prod(values.shape[1:]))
    cell = owner[:, None] * width + np.arange(width)
    sums = np.bincount(cell.ravel(), values.ravel(), size * width)
    return sums.reshape(size, *values.shape[1:]).astype(float, copy=False)


def _owned_by(owner: Array, index: Array, size: int) -> tuple[Array, Array]:
    """Which rows belong to the owners `index`, and the places of their owners in it."""
    place = np.full(size, -1)
    place[index] = np.arange(index.size)
    (rows,) = (place[owner] >= 0).nonzero()
    return rows, place[owner[rows]]


def _one_level(dist: Distribution, units: int) -> LocationScaleLife:
    clock = ConstantClock(np.ones((units, 1)), np.zeros(units), dist.log_time)
    return location_scale(replace(dist, sigma=None), clock)


@dataclass
class EachLevel(Likelihood):
    """A batch of levels. As they differ in size, their units are cut into pieces of one length."""

    life: LocationScaleLife
    size: int
    pieces: list[tuple[Array, Block]]  # each piece's level, and the pieces as a batch

    @classmethod
    def of(cls, dist: Distribution, outcomes: Outcomes, chosen: Array) -> EachLevel:
        """The levels that are chosen in each test, in the order of ``chosen.nonzero()``."""
        number, size = chosen.cumsum().reshape(chosen.shape) - 1, int(chosen.sum())
        pieces = []
        for kind, columns, time, weight, upper in outcomes.only(chosen).by_kind():
            order = np.argsort(outcomes.group[columns], kind="stable")
            test, column = weight[:, order].nonzero()
            column = order[column]
            level = number[test, outcomes.group[columns[column]]]
            count = np.bincount(level)
            length = -(-level.size // np.count_nonzero(count))
            place = np.arange(level.size) - (count.cumsum() - count)[level]
            (first,) = (place % length == 0).nonzero()
            # A short piece is filled with its first unit, at a count of 0.
            used = np.arange(length) < np.diff(first, append=level.size)[:, None]
            units = first[:, None] + used * np.arange(length)
            cells, life = (test[units], column[units]), _one_level(dist, length)
            ends = None if upper is None else life.at(upper[cells])
            block = Block(kind, life.at(time[cells]), weight[cells] * used, ends)
            pieces.append((level[first], block))
        return cls(_one_level(dist, 1), size, pieces)

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        totals = np.zeros((self.size, 7))
        for level, block in self.pieces:
            gradient, hessian = np.zeros((level.size, 2)), np.zeros((level.size, 2, 2))
            llf = block.add_to(params[level], {}, gradient, hessian)
            parts = np.column_stack([llf, gradient, hessian.reshape(-1, 4)])
            totals += _sums(level, parts, self.size)
        return totals[:, 0], totals[:, 1:3], totals[:, 3:].reshape(-1, 2, 2)

    def take(self, index: Array) -> EachLevel:
        pieces = []
        for level, block in self.pieces:
            rows, level = _owned_by(level, index, self.size)
            if rows.size:
                pieces.append((level, block.take(rows)))
        return EachLevel(self.life, index.size, pieces)

    @property
    def coordinates(self) -> Coordinates:
        return self.life.coordinates()

    @property
    def cost(self) -> int:
        return sum(block.weight.size for _, block in self.pieces) // self.size


@dataclass
class SharedSigma(Likelihood):
    """For each test, the likelihood of a change `s @ params` in its levels' log sigma.

    Each mu is at its best. With H a level's Hessian in mu (m) and log sigma (s), the second
    derivative in log sigma is then H_ss - H_sm^2 / H_mm.
    """

    levels: EachLevel
    size: int
    # For each level:
    test: Array
    s: Array
    start: Array  # mu and log sigma. Each mu is kept up to date, as the next fit's start.

    def by_level(self, params: Array) -> tuple[Array, Array]:
        """Each level's parameters, and whether its best mu was found."""
        start = self.start.copy()
        start[:, 1] += dot(self.s, params[self.test])
        ends = maximize(FixedValues({1: 0.0}).holding(self.levels), start, max_iter=60)
        found = ends.status != FAILED
        self.start[found, 0] = ends.params[found, 0]
        return ends.params, found

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        own, found = self.by_level(params)
        llf, gradient, h = self.levels.evaluate(own)
        second = h[:, 1, 1] - np.where(h[:, 0, 0] < 0, h[:, 0, 1] ** 2 / h[:, 0, 0], 0.0)
        s, test, size = self.s, self.test, self.size
        hessian = _sums(test, second[:, None, None] * s[:, :, None] * s[:, None, :], size)
        return (
            _sums(test, np.where(found, llf, -np.inf), size),
            _sums(test, gradient[:, 1:] * s, size),
            hessian - DAMPING * np.eye(s.shape[1]),
        )

    def take(self, index: Array) -> SharedSigma:
        rows, test = _owned_by(self.test, index, self.size)
        return SharedSigma(self.levels.take(rows), index.size, test, self.s[rows], self.start[rows])

    @property
    def coordinates(self) -> Coordinates:
        return Coordinates(np.zeros(self.s.shape[1], dtype=bool))

    @property
    def cost(self) -> int:
        return self.levels.cost * self.levels.size // self.size
