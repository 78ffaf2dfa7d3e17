"""The quantities that users ask about, in the form that every kind of bound needs.

A target is a batch of N quantities. Each has three scales: a *working* scale, on which its
estimate is near normal; the *value* that a constraint fixes; and the one *reported*.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import dot, row_sum
from altmodels.likelihood.conditions import Conditions, Points
from altmodels.likelihood.solver import Constraint

# A bound beyond this factor, on the log scale, counts as open.
_FAR = 200.0


class Target(Protocol):
    """`params` has a row for each quantity. Constraints rise with the quantity."""

    def take(self, index: Array) -> Target: ...

    def linearized(self, params: Array) -> tuple[Array, Array]:
        """The estimate on the working scale, and its gradient."""

    def reach(self, params: Array) -> Array:
        """How far from the estimate a bound is sought, on the working scale."""

    def value(self, params: Array, working: Array) -> Array: ...

    def fix(self, value: Array) -> Constraint: ...

    def report(self, value: Array) -> Array: ...


@dataclass
class _FixedZ:
    """The standardised life at a time is `z`."""

    points: Points
    z: Array
    sign: float

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        state = self.points.standardize(params)
        gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
        state.accumulate(np.full_like(state.z, self.sign), 0 * state.z, gradient, hessian)
        return self.sign * (state.z[:, 0] - self.z), gradient, hessian

    def take(self, index: Array) -> _FixedZ:
        return _FixedZ(self.points.take(index), self.z[index], self.sign)


def _z_gradient(conditions: Conditions, params: Array, time: Array) -> Array:
    """The gradient of z at the times; 0 where they lie at the ends of life."""
    inside = np.isfinite(time) & ((time > 0) | (not conditions.dist.log_time))
    state = conditions.at(np.where(inside, time, 1.0)[:, None]).standardize(params)
    return np.where(inside[:, None], state.gradient()[:, 0], 0.0)


@dataclass
class Percentile:
    """The time at which the standardised life is `z`, for conditions of shape (N, 1).

    It works on the fitted z, which is linear in log time under constant stress. Under a
    duty cycle it stays smooth, where time itself runs fast and slow.
    """

    conditions: Conditions
    z: Array

    def take(self, index: Array) -> Percentile:
        return Percentile(self.conditions.take(index), self.z[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        time = self._until(self.value(params, self.z))
        return self.z, -_z_gradient(self.conditions, params, time)

    def _until(self, time: Array) -> Array:
        """Once the stress has ended, all later times are the same to the likelihood."""
        return np.minimum(time, self.conditions.ending[:, 0])

    def reach(self, params: Array) -> Array:
        far = _FAR / self.conditions.sigma(params)[:, 0]
        return far if self.conditions.dist.log_time else np.full_like(far, 1e8)

    def value(self, params: Array, working: Array) -> Array:
        time = self.conditions.time(params, np.clip(working, -1e300, 1e300)[:, None])[:, 0]
        return np.where(np.isinf(working), self.conditions.dist.to_time(working), time)

    def fix(self, value: Array) -> Constraint:
        return _FixedZ(self.conditions.at(self._until(value)[:, None]), self.z, -1.0)

    def report(self, value: Array) -> Array:
        return value


@dataclass
class FailureProbability:
    """The chance of failure by `time`, through its standardised life z."""

    conditions: Conditions
    time: Array

    def take(self, index: Array) -> FailureProbability:
        return FailureProbability(self.conditions.take(index), self.time[index])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        z = self.conditions.z(params, self.time[:, None])[:, 0]
        return z, _z_gradient(self.conditions, params, self.time)

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 1e6)

    def value(self, params: Array, working: Array) -> Array:
        return working

    def fix(self, value: Array) -> Constraint:
        return _FixedZ(self.conditions.at(self.time[:, None]), value, 1.0)

    def report(self, value: Array) -> Array:
        return self.conditions.dist.standard.cdf(value)


@dataclass
class _Typical:
    """The log of the mean or median life under constant stress; a plain mean keeps its scale."""

    conditions: Conditions
    mean: bool

    def take(self, index: Array) -> _Typical:
        return _Typical(self.conditions.take(index), self.mean)

    def __call__(self, params: Array) -> tuple[Array, Array]:
        conditions, dist = self.conditions, self.conditions.dist
        if self.mean and dist.log_time:
            cumulant, slope = dist.standard.cumulant(conditions.sigma(params))
            return (conditions.mu(params) + cumulant)[:, 0], _line(conditions, params, slope)[1]
        y, gradient = _line(conditions, params, dist.standard.mean if self.mean else None)
        if self.mean or dist.log_time:
            return y, gradient
        return np.log(y), gradient / y[:, None]


def _line(conditions: Conditions, params: Array, z: Array | float | None) -> tuple[Array, Array]:
    """mu + sigma z and its gradient, at the median unless z is given."""
    y, gradient = conditions.percentile(
        params, conditions.dist.standard.ppf(0.5) if z is None else z
    )
    return y[:, 0], gradient[:, 0]


@dataclass
class _Integrated:
    """The log of the mean or geometric mean life under a profile: an integral of survival."""

    points: Points  # (N, nodes)
    weights: Array
    first: Array  # the part before the first node
    mean: bool

    @classmethod
    def around(cls, conditions: Conditions, params: Array, mean: bool) -> _Integrated:
        """With nodes that stay put, close near the fitted lives and reaching far beyond."""
        sigma = conditions.sigma(params)
        u = np.linspace(0, 1, 2001) * (np.arcsinh(120 / sigma) + np.arcsinh(40 / sigma))
        time = conditions.time(params, np.sinh(u - np.arcsinh(40 / sigma)))
        time = np.clip(time, 1e-250, 1e250)
        scale = time if mean else np.log(time)
        weights = np.gradient(scale, axis=1)
        weights[:, [0, -1]] /= 2
        return cls(conditions.at(time), weights, scale[:, 0], mean)

    @property
    def conditions(self) -> Conditions:
        return self.points.conditions

    def take(self, index: Array) -> _Integrated:
        points = self.points.take(index)
        return _Integrated(points, self.weights[index], self.first[index], self.mean)

    def __call__(self, params: Array) -> tuple[Array, Array]:
        state, standard = self.points.standardize(params), self.conditions.dist.standard
        survival = standard.sf(state.z)
        total = self.first + dot(self.weights, survival)
        gradient = -row_sum(self.weights * standard.pdf(state.z), state.gradient())
        if not self.mean:
            return np.where(survival[:, -1] > 1e-9, np.inf, total), gradient
        # The mean is infinite if the last node still counts.
        endless = self.weights[:, -10:].max(axis=1) * survival[:, -1] > 1e-7 * total
        return np.where(endless | (total > 1e200), np.inf, np.log(total)), gradient / total[:, None]


@dataclass
class Summary:
    """A mean life, or the ratio of two typical lives; fixed at `level` it is a constraint."""

    life: _Typical | _Integrated
    over: _Typical | _Integrated | None = None
    level: Array | None = None

    @classmethod
    def mean_life(cls, conditions: Conditions, params: Array) -> Summary:
        if conditions.paths is None:
            return cls(_Typical(conditions, True))
        return cls(_Integrated.around(conditions, params, True))

    @classmethod
    def ratio(cls, use: Conditions, at: Conditions, params: Array) -> Summary:
        """Of medians; with a profile, of geometric means, which a cycle's phase cannot jolt."""
        if use.paths is None and at.paths is None:
            return cls(_Typical(use, False), _Typical(at, False))
        return cls(_Integrated.around(use, params, False), _Integrated.around(at, params, False))

    @property
    def _on_log_scale(self) -> bool:
        return self.over is not None or self.life.conditions.dist.log_time

    def take(self, index: Array) -> Summary:
        level = None if self.level is None else self.level[index]
        return Summary(self.life.take(index), self.over and self.over.take(index), level)

    def linearized(self, params: Array) -> tuple[Array, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            value, gradient = self.life(params)
            if self.over is not None:
                other, other_gradient = self.over(params)
                value, gradient = value - other, gradient - other_gradient
        return value, np.where(np.isfinite(value)[:, None], gradient, 0.0)

    def reach(self, params: Array) -> Array:
        far = 1e8 * self.life.conditions.sigma(params)[:, 0]
        return np.full_like(far, _FAR) if self._on_log_scale else far

    def value(self, params: Array, working: Array) -> Array:
        return working

    def fix(self, value: Array) -> Constraint:
        return replace(self, level=value)

    def report(self, value: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(value) if self._on_log_scale else value

    def _excess(self, params: Array) -> tuple[Array, Array]:
        """How far the quantity is above `level`, and the gradient of that."""
        assert self.level is not None
        if self.over is None or self.life.conditions.dist.log_time:
            value, gradient = self.linearized(params)
            return value - self.level, gradient
        # On untransformed time a median may pass through 0, so multiply out, as Fieller did.
        use, of_use = _line(self.life.conditions, params, None)
        at, of_at = _line(self.over.conditions, params, None)
        a, b = special.expit(-self.level), special.expit(self.level)
        return a * use - b * at, a[:, None] * of_use - b[:, None] * of_at

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        # The Hessian only steers the steps, so differences of the gradient will do.
        assert self.level is not None
        conditions = self.life.conditions
        sigma = conditions.sigma(params)
        excess, gradient = self._excess(params)
        hessian = np.empty((*params.shape, params.shape[1]))
        for j, direction in enumerate(np.eye(params.shape[1])):
            step = 1e-6 * (sigma if j < conditions.k else np.ones_like(sigma))
            hessian[:, j] = (self._excess(params - step * direction)[1] - gradient) / -step
        hessian = (hessian + np.swapaxes(hessian, 1, 2)) / 2
        size = 0.0 if self._on_log_scale else np.abs(self.level) * 1e-3
        unit = np.ones_like(excess) if conditions.dist.log_time else size + sigma[:, 0]
        return excess / unit, gradient / unit[:, None], hessian / unit[:, None, None]
