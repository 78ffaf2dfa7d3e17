"""Bounds where life may be infinite, as it is below a fatigue limit.

Say that the limit is estimated at 210 MPa, with bounds of 150 and 240. At 200 MPa the estimate of
B10 is infinite, and has no gradient that a search could follow. But it has a finite lower bound,
since the limit may be as low as 150. At 230 MPa the estimate is finite, and the upper bound is
infinite, which a search would approach without end.

Both show at the *extremes*: the fits that hold each of a life's `thresholds` at one of its own
bounds. If a quantity is infinite at one of them, its bound on that side is. If its estimate is
infinite, or if an extreme lies beyond the bound that was found, the search starts from there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.inference.ridges import HeldParameter
from altmodels.inference.targets import Percentile, Target
from altmodels.optimize.newton import Constraint
from altmodels.protocols.life import LifeDistribution


@dataclass
class Threshold(Target):
    """A linear function of the parameters, on a scale of about 1."""

    life: LifeDistribution
    direction: Array

    def take(self, index: Array) -> Threshold:
        return Threshold(self.life, self.direction[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        return dot(self.direction, params), self.direction

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 30.0)

    def fix(self, value: Array) -> Constraint:
        return HeldParameter(self.direction, value)

    def report(self, value: Array) -> Array:
        return value


class PercentileOnTimeScale(Percentile):
    """A percentile that works on the paper's time scale, and not on the fitted z.

    While a profile is below the estimated limit the fitted z stands still, so no value of it
    stands for those times. But the bound may be one of them, since the limit may be lower.
    """

    def take(self, index: Array) -> PercentileOnTimeScale:
        return PercentileOnTimeScale(self.life.take(index), self.z[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            y, gradient = self.life.percentile(params, self.z[:, None])
        return y[:, 0], gradient[:, 0]

    def reach(self, params: Array) -> Array:
        return super().reach(params) * self.life.sigma(params)[:, 0]

    def value(self, params: Array, working: Array) -> Array:
        return self.life.paper.to_time(working)


def across_thresholds(target: Target) -> Target:
    """The same quantities, on a working scale that takes in all their possible bounds."""
    if isinstance(target, Percentile) and target.life.thresholds is not None:
        return target if target.life.smooth else PercentileOnTimeScale(target.life, target.z)
    return target


def both_bounds(life: LifeDistribution, levels: Array) -> tuple[Threshold, Array]:
    """For each of some levels in turn: every threshold's lower bound, and then its upper."""
    rows = life.thresholds
    assert rows is not None
    level = np.repeat(np.outer(levels, [1, -1]), len(rows))
    return Threshold(life, np.tile(rows, (2 * levels.size, 1))), level


def at_extremes(target: Target, extremes: Array) -> Array:
    """Each quantity on its working scale at each of its extremes, which have shape (N, m, K)."""
    with np.errstate(all="ignore"):
        return np.column_stack([target.linearized(one)[0] for one in np.swapaxes(extremes, 0, 1)])
