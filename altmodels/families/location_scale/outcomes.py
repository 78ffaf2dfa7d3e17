"""The outcomes of a real test, or of a batch of simulated ones, in one form for the checks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import alive_until
from altmodels.families.censored.experiment import CensoredTests
from altmodels.families.censored.likelihood import Block, CensoredLikelihood, Kind, kinds_of_term
from altmodels.protocols.life import LifeDistribution


@dataclass
class Outcomes:
    """`lives` has arrays of shape (tests, columns). A column is of one kind in all the tests.

    Each column has the conditions of a `row` of the real data, and belongs to one of the `groups`
    that a check sets free.
    """

    lives: CensoredData
    row: Array
    group: Array
    groups: int

    @classmethod
    def observed(cls, lives: CensoredData, group: Array) -> Outcomes:
        batch = replace(lives, lower=np.maximum(lives.lower, lives.entry)).rows(np.newaxis)
        return cls(batch, np.arange(group.size), group, int(group.max()) + 1)

    @classmethod
    def simulated(cls, tests: CensoredTests, group: Array) -> Outcomes:
        """`group` is for each row of the real data."""
        columns, experiment = [], tests.experiment
        for part in tests.parts:
            lower = -np.inf if part.kind == "left" else part.time
            upper = np.inf if part.kind == "right" else part.time
            upper = upper if part.upper is None else part.upper
            arrays = lower, upper, part.weight * 1.0, experiment.entry[part.group]
            columns.append([np.broadcast_to(a, (tests.size, part.group.size)) for a in arrays])
        assert experiment.rows is not None
        row = experiment.rows[np.concatenate([part.group for part in tests.parts])]
        lives = CensoredData(*map(np.hstack, zip(*columns)))
        return cls(lives, row, group[row], int(group.max()) + 1)

    @property
    def size(self) -> int:
        return len(self.lives.weight)

    def only(self, chosen: Array) -> Outcomes:
        """With a count of 0 in all but the groups that are chosen in each test."""
        weight = self.lives.weight * chosen[:, self.group]
        return replace(self, lives=replace(self.lives, weight=weight))

    def _totals(self, values: Array, columns: Array | slice = slice(None)) -> Array:
        """The sum for each test and group."""
        cell = np.arange(self.size)[:, None] * self.groups + self.group[columns]
        totals = np.bincount(cell.ravel(), values.ravel(), self.size * self.groups)
        return totals.reshape(self.size, -1)

    def _greatest(self, values: Array, chosen: Array | bool) -> Array:
        order = np.argsort(self.group, kind="stable")
        present, first = np.unique(self.group[order], return_index=True)
        values = np.where(chosen & (self.lives.weight > 0), values, -np.inf)
        greatest = np.full((self.size, self.groups), -np.inf)
        greatest[:, present] = np.maximum.reduceat(values[:, order], first, axis=1)
        return greatest

    def failures(self) -> Array:
        return self._totals(self.lives.weight * self.lives.failed)

    def exact_failures(self) -> Array:
        return self._totals(self.lives.weight * self.lives.exact)

    def have_own_mu(self) -> Array:
        """Without a failure, or a unit seen alive, a group's mu is infinite and fits perfectly."""
        lives = self.lives
        return (self.failures() > 0) & (
            self._totals(lives.weight * (lives.lower > lives.entry)) > 0
        )

    def have_own_sigma(self) -> Array:
        """The groups whose failures differ, and that some unit outlived the first of."""
        lives, failed = self.lives, self.lives.failed
        first = -self._greatest(-lives.upper, failed)
        differ = self._greatest(lives.upper, failed) > first
        differ |= self._greatest(lives.lower, failed) > -self._greatest(-lives.lower, failed)
        return differ & (self._greatest(alive_until(lives), True) >= first) & self.have_own_mu()

    def by_kind(self) -> Iterator[tuple[Kind, Array, Array, Array, Array | None]]:
        """The kind, columns, times, counts and upper ends of each term of the likelihood."""
        lives = self.lives
        for kind, chosen, time, sign in kinds_of_term(lives):
            (i,) = (chosen[0] & lives.weight.any(axis=0)).nonzero()
            if i.size:
                upper = lives.upper[:, i] if kind in ("interval", "from entry") else None
                yield kind, i, time[:, i], sign * lives.weight[:, i], upper

    def likelihood(self, life: LifeDistribution) -> CensoredLikelihood:
        """`life` has a row for each row of the real data."""
        blocks = []
        for kind, columns, time, weight, upper in self.by_kind():
            rows = life.rows(self.row[columns])
            ends = None if upper is None else rows.at(upper)
            blocks.append(Block(kind, rows.at(time), weight, ends, columns))
        return CensoredLikelihood(life, blocks)

    def llf_by_group(self, likelihood: CensoredLikelihood, params: Array) -> Array:
        llf = np.zeros((self.size, self.groups))
        for block in likelihood.blocks:
            assert block.rows is not None
            each = np.where(block.weight != 0, block.weight * block.per_unit(params)[0], 0.0)
            llf += self._totals(each, block.rows)
        return llf
