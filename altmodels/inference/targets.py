"""The quantities that users ask about, in the form that every kind of bound needs.

A target is a batch of N quantities, with a row of `params` for each. It has three scales. Take the
chance of failure by some time. Its *working* scale, on which the estimate is near normal, is z. The
*value* that a constraint holds is that z too, and what is *reported* is Phi(z). For a percentile
the working scale is the fitted z, and the value and the report are the time.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import members
from altmodels.inference.moments import MeanOfPercentiles, Moment
from altmodels.optimize.newton import Constraint, LazyHessian
from altmodels.protocols.life import LifeAtTimes, LifeDistribution

# A bound beyond this factor, on the log scale, counts as open.
FAR = 200.0
# Up to so many parameter vectors, one call for all of them is quicker than several calls.
_ONE_CALL = 256


class Target(ABC):
    """A new quantity needs `take`, `linearized` and `report`. The rest serves any smooth one."""

    life: LifeDistribution  # of shape (N, 1)
    # The words for the ends of its range.
    ends = "0 or infinite"

    @abstractmethod
    def take(self, index: Array) -> Target:
        """Some of the quantities."""

    @abstractmethod
    def linearized(self, params: Array) -> tuple[Array, Array]:
        """The quantity on the working scale, and its gradient."""

    @abstractmethod
    def report(self, value: Array) -> Array:
        """The answer that users see."""

    @property
    def pivotal(self) -> bool:
        """Whether its likelihood root is a pivot in a pivotal experiment."""
        return False

    def reach(self, params: Array) -> Array:
        """How far from the estimate a bound is sought, on the working scale."""
        return np.full(len(params), FAR)

    def value(self, params: Array, working: Array) -> Array:
        """What a constraint holds, for a point on the working scale of the fit `params`."""
        return working

    def on_own_scale(self, value: Array) -> Array:
        """The working value that gives `value`, where the estimate is infinite."""
        return value

    def fix(self, value: Array) -> Constraint:
        """The constraint that the quantity has this value. It rises with the quantity."""
        return _Held(self, value)

    def excess(self, params: Array, value: Array) -> tuple[Array, Array]:
        """How far the quantity is above `value`, on a scale of about 1, and its gradient."""
        working, gradient = self.linearized(params)
        return working - value, gradient

    def as_moments(self) -> list[tuple[int, LifeDistribution, int]]:
        """If it is a costly sum of log E[T] and E[log T]: each term's sign, life and power."""
        return []


class TargetWithHessian(Target):
    """A quantity that knows its own Hessian, so that holding it takes no differences."""

    @abstractmethod
    def derivatives(self, params: Array) -> tuple[Array, Array, Array]:
        """The quantity on the working scale, its gradient and its Hessian."""

    def fix(self, value: Array) -> Constraint:
        return _HeldWithHessian(self, value)


@dataclass
class _HeldWithHessian:
    target: Any  # a `TargetWithHessian`
    value: Array

    def take(self, index: Array) -> _HeldWithHessian:
        return _HeldWithHessian(self.target.take(index), self.value[index])

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        working, gradient, hessian = self.target.derivatives(params)
        return working - self.value, gradient, hessian


@dataclass
class _Held:
    """A target held at a value. The Hessian only steers the steps, so differences will do."""

    target: Target
    value: Array

    def take(self, index: Array) -> _Held:
        return _Held(self.target.take(index), self.value[index])

    def __call__(self, params: Array) -> tuple[Array, Array, LazyHessian]:
        life, (excess, gradient) = self.target.life, self.target.excess(params, self.value)
        # The solver holds a constraint to 1e-10, which on untransformed time needs a unit.
        unit = np.ones((len(params), 1))
        if not life.paper.log_time:
            unit = 1e-3 * np.abs(self.value)[:, None] + life.sigma(params)

        def hessian() -> Array:
            return self._hessian(params, gradient) / unit[..., None]

        return excess / unit[:, 0], gradient / unit, hessian

    def _hessian(self, params: Array, gradient: Array) -> Array:
        life, (size, k) = self.target.life, params.shape
        step = 1e-6 * np.where(life.rows(0).coordinates().location, life.sigma(params), 1.0)
        points = params - np.eye(k)[:, None] * step
        if size * k > _ONE_CALL:
            moved = np.array([self.target.excess(some, self.value)[1] for some in points])
        else:
            every = self.take(np.tile(np.arange(size), k))
            moved = every.target.excess(points.reshape(-1, k), every.value)[1].reshape(points.shape)
        hessian = np.swapaxes(gradient - moved, 0, 1) / step[..., None]
        return (hessian + np.swapaxes(hessian, 1, 2)) / 2


@dataclass
class FixedZ:
    """z at a time has a given value."""

    times: LifeAtTimes
    z: Array
    sign: Array | float  # -1 where the quantity falls as z rises

    def __call__(self, params: Array) -> tuple[Array, Array, LazyHessian]:
        state, sign = self.times.standardize(params), np.reshape(self.sign, (-1, 1))
        excess = self.sign * (state.z[:, 0] - self.z)

        def derivatives() -> tuple[Array, Array]:
            gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
            zero = np.zeros_like(state.z)
            state.add_derivatives(zero + sign, zero, gradient, hessian)
            return gradient, hessian

        if state.costly_hessian:
            return excess, sign * state.gradient()[:, 0], lambda: derivatives()[1]
        return excess, *derivatives()

    def take(self, index: Array) -> FixedZ:
        return FixedZ(self.times.take(index), self.z[index], members(self.sign, index, 0))


@dataclass
class Percentile(Target):
    """The time at which the standardised life is `z`.

    It works on the fitted z, which is linear in log time under constant stress. Under a
    duty cycle it stays smooth, where time itself runs fast and slow.
    """

    life: LifeDistribution
    z: Array

    @property
    def pivotal(self) -> bool:
        return self.life.equivariant

    def take(self, index: Array) -> Percentile:
        return Percentile(self.life.take(index), self.z[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        working = np.where(self.life.never_fails(params)[:, 0], np.inf, self.z)
        return working, -self.life.z_gradient(params, self.value(params, working)[:, None])[:, 0]

    def reach(self, params: Array) -> Array:
        far = FAR / self.life.sigma(params)[:, 0]
        return far if self.life.paper.log_time else np.full_like(far, 1e8)

    def value(self, params: Array, working: Array) -> Array:
        inside = np.clip(working, -1e300, 1e300)[:, None]
        with np.errstate(over="ignore"):
            time = self.life.time_along(params, self.z[:, None], inside)[:, 0]
        # Where no unit fails there is no fitted z, and the paper's own time scale serves.
        own_scale = np.isinf(working) | self.life.never_fails(params)[:, 0]
        return np.where(own_scale, self.life.paper.to_time(working), time)

    def on_own_scale(self, value: Array) -> Array:
        return self.life.paper.from_time(value)

    def fix(self, value: Array) -> Constraint:
        return FixedZ(self.life.at(value[:, None]), self.z, -1.0)

    def report(self, value: Array) -> Array:
        return value


@dataclass
class FailureProbability(Target):
    """The chance of failure by `time`, through its standardised life z."""

    life: LifeDistribution
    time: Array
    ends = "0 or 1"

    def take(self, index: Array) -> FailureProbability:
        return FailureProbability(self.life.take(index), self.time[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        time = self.time[:, None]
        return self.life.z(params, time)[:, 0], self.life.z_gradient(params, time)[:, 0]

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 1e6)

    def fix(self, value: Array) -> Constraint:
        return FixedZ(self.life.at(self.time[:, None]), value, 1.0)

    def report(self, value: Array) -> Array:
        return self.life.paper.standard.cdf(value)


def _finite(value: Array, gradient: Array) -> tuple[Array, Array]:
    """An infinite quantity has no gradient."""
    return value, np.where(np.isfinite(value)[:, None], gradient, 0.0)


@dataclass
class MeanLife(Target):
    """It works on the paper's time scale. Make one with `around`."""

    life: LifeDistribution
    integral: MeanOfPercentiles | Moment | None

    @classmethod
    def around(cls, life: LifeDistribution, params: Array) -> MeanLife:
        if life.closed_form_mean(params):
            return cls(life, None)
        return cls(life, MeanOfPercentiles.attempt(life, params) or Moment.around(life, params, 1))

    def take(self, index: Array) -> MeanLife:
        return MeanLife(self.life.take(index), self.integral and self.integral.take(index))

    def linearized(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.integral is None:
                return _finite(*(a[:, 0] for a in self.life.closed_form_mean(params) or ()))
            mean, gradient = self.integral(params)
            if not self.life.paper.log_time:
                return _finite(mean, gradient)
            return _finite(np.log(mean), gradient / mean[:, None])

    def as_moments(self) -> list[tuple[int, LifeDistribution, int]]:
        return [(1, self.life, 1)] if self.integral and self.life.paper.log_time else []

    def reach(self, params: Array) -> Array:
        far = 1e8 * self.life.sigma(params)[:, 0]
        return np.full_like(far, FAR) if self.life.paper.log_time else far

    def report(self, value: Array) -> Array:
        return self.life.paper.to_time(value)


@dataclass
class AccelerationFactor(Target):
    """The log of the median life at use, `life`, over that at `test`. Make one with `around`.

    Where a hazard is not smooth, geometric means replace the medians, which the phase of a duty
    cycle would jolt.
    """

    life: LifeDistribution
    test: LifeDistribution
    integrals: list[Moment]

    @classmethod
    def around(cls, use: LifeDistribution, test: LifeDistribution, params: Array) -> Target:
        both = () if use.smooth and test.smooth else (use, test)
        return cls(use, test, [Moment.around(life, params, 0) for life in both])

    def take(self, index: Array) -> AccelerationFactor:
        integrals = [integral.take(index) for integral in self.integrals]
        return AccelerationFactor(self.life.take(index), self.test.take(index), integrals)

    def _typical_lives(self, params: Array) -> list[tuple[Array, Array]]:
        """At use and in the test, on the paper's time scale, with their gradients."""
        if self.integrals:
            return [integral(params) for integral in self.integrals]
        median = self.life.paper.standard.ppf(0.5)
        both = (life.percentile(params, median) for life in (self.life, self.test))
        return [(y[:, 0], gradient[:, 0]) for y, gradient in both]

    def linearized(self, params: Array) -> tuple[Array, Array]:
        (use, of_use), (test, of_test) = self._typical_lives(params)
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.life.paper.log_time:
                return _finite(use - test, of_use - of_test)
            gradient = of_use / use[:, None] - of_test / test[:, None]
            return _finite(np.log(use) - np.log(test), gradient)

    def excess(self, params: Array, value: Array) -> tuple[Array, Array]:
        if self.life.paper.log_time:
            return super().excess(params, value)
        # On untransformed time a median may pass through 0, so multiply out, as Fieller did.
        (use, of_use), (test, of_test) = self._typical_lives(params)
        a, b = special.expit(-value), special.expit(value)
        return a * use - b * test, a[:, None] * of_use - b[:, None] * of_test

    def as_moments(self) -> list[tuple[int, LifeDistribution, int]]:
        both = [(1, self.life, 0), (-1, self.test, 0)]
        return both if self.integrals and self.life.paper.log_time else []

    def report(self, value: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(value)
