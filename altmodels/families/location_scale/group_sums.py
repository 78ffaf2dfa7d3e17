"""The likelihood of simulated tests, summed within each group before it is differentiated.

Every calibrated answer waits on thousands of refits. Under constant stress and one sigma, a group's
units share mu, and so the derivatives need only a few sums for each group. With f the log density
(for a survivor, the log survival), z = (y - mu) / sigma and r failures, the log-likelihood is
sum f(z) - r log sigma, and

    d/dmu = -sum f' / sigma                 d2/dmu2 = sum f'' / sigma^2
    d/dlog sigma = -sum f' z - r            d2/dmu dlog sigma = sum (f'' z + f') / sigma
                                            d2/dlog sigma^2 = sum (f'' z^2 + f' z).

For normal failures these follow from each group's count, mean and spread, with no pass over the
units. For the smallest extreme value, f is z - exp(z) for a failure and -exp(z) for a survivor, so
they take one exponential for each unit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import outer_sum
from altmodels.distributions import NORMAL, SEV
from altmodels.families.censored.experiment import CensoredExperiment, CensoredTests
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.protocols.experiment import SimulatedTests
from altmodels.protocols.likelihood import Likelihood, LikelihoodSum, Term

# With fewer failures than this to a group, the sums save nothing.
_FEWEST = 3


@dataclass
class GroupSums(Term):
    """The batch is the last axis of each array, so that a group's units are a slab of rows."""

    life: Any  # a location-scale life under constant stress, with a row for each group
    failures: Array  # (groups, B)
    mean: Array  # of the failures' y
    squares: Array  # for the normal: their sum of squares about that mean
    y: list[Array]  # for the smallest extreme value: each group's (units, B), survivors included
    weight: list[Array]

    @classmethod
    def of(cls, life: LocationScaleLife, exact: Any, running: Any | None) -> GroupSums:
        """From the simulated failures and, for the smallest extreme value, the survivors."""
        size, scaled = len(exact.weight), life.paper.from_time
        failures, mean, squares = np.zeros((3, len(life), size))
        found = cls(life, failures, mean, squares, [], [])
        for g in range(len(life)):
            own = np.flatnonzero(exact.group == g)
            y, weight = scaled(exact.time.T[own]), exact.weight.T[own] * 1.0
            weight.sum(axis=0, out=failures[g])
            mean[g] = np.einsum("nb,nb->b", weight, y) / np.maximum(failures[g], 1)
            if running is None:
                y -= mean[g]
                squares[g] = np.einsum("nb,nb,nb->b", weight, y, y)
                continue
            last = np.flatnonzero(running.group == g)
            stop = np.broadcast_to(scaled(running.time[..., last]), (size, last.size)).T
            y, weight = np.vstack([y, stop]), np.vstack([weight, running.weight.T[last]])
            # An empty place takes a time that the group has, where nothing can overflow.
            filler = np.where(failures[g] > 0, mean[g], stop.sum(axis=0))
            found.y.append(np.where(weight > 0, y, filler))
            found.weight.append(weight)
        return found

    def take(self, index: Array) -> GroupSums:
        r, mean, squares = (a[:, index] for a in (self.failures, self.mean, self.squares))
        y, weight = ([a.take(index, axis=1) for a in each] for each in (self.y, self.weight))
        return GroupSums(self.life, r, mean, squares, y, weight)

    def _sums(self, mu: Array, inverse: Array) -> tuple[Array, ...]:
        """Each group's sums of f, f', f' z, f'', f'' z and f'' z^2; `inverse` is 1 / sigma."""
        r, centre = self.failures, (self.mean - mu) * inverse
        total = r * centre
        if not self.y:
            squares = total * centre + self.squares * inverse**2
            return -0.5 * (squares + r * np.log(2 * np.pi)), -total, -squares, -r, -total, -squares
        moments = np.empty((3, *r.shape))
        for g, (y, weight) in enumerate(zip(self.y, self.weight)):
            z = y - mu[g]
            z *= inverse
            term = np.exp(z)
            term *= weight
            term.sum(axis=0, out=moments[0, g])
            term *= z
            term.sum(axis=0, out=moments[1, g])
            np.einsum("nb,nb->b", term, z, out=moments[2, g])
        e, ez, ezz = np.negative(moments, out=moments)
        return total + e, r + e, total + ez, e, ez, ezz

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        life, failures = self.life, self.failures.sum(axis=0)
        x, k, log_sigma = life.clock.x, life.clock.k, life.log_sigma(params)[:, 0]
        mu, inverse = x @ params[:, :k].T + life.clock.offset[:, None], np.exp(-log_sigma)
        value, first, first_z, second, second_z, second_zz = self._sums(mu, inverse)
        gradient[:, :k] -= (first * inverse).T @ x
        hessian[:, :k, :k] += outer_sum((second * inverse**2).T, x, x)
        if life.further:
            cross, first_z = ((second_z + first) * inverse).T @ x, first_z.sum(axis=0)
            gradient[:, k] -= first_z + failures
            hessian[:, :k, k] += cross
            hessian[:, k, :k] += cross
            hessian[:, k, k] += second_zz.sum(axis=0) + first_z
        if life.paper.log_time:  # the density of a time is that of its log, over the time
            value -= self.failures * self.mean
        return value.sum(axis=0) - failures * log_sigma


class LocationScaleExperiment(CensoredExperiment):
    """Its batches of tests are analysed through `GroupSums` wherever that can be done."""

    def likelihood(self, tests: SimulatedTests, test: int | None = None) -> Likelihood:
        life = self.life
        if not (
            test is None
            and isinstance(tests, CensoredTests)
            and isinstance(life, LocationScaleLife)
            and life.equivariant
            and life.paper.standard in (SEV, NORMAL)
        ):
            return super().likelihood(tests, test)
        parts = {part.kind: part for part in tests.parts}
        if "exact" not in parts or parts["exact"].group.size < _FEWEST * len(life):
            return super().likelihood(tests)
        running = parts.pop("right") if life.paper.standard is SEV else None
        sums = GroupSums.of(life, parts.pop("exact"), running)
        rest = replace(tests, parts=list(parts.values())).likelihood(self)
        return self.fixed.holding(LikelihoodSum(rest, sums))
