"""Moments of life as integrals of the survival function, where they have no closed form.

E[g(T)] = g(t0) + the integral from t0 of S(t) dg(t), with t0 below all lives. The nodes are many
and even, since an adaptive rule is defeated by the corners of a duty cycle. They are placed by one
set of parameters and then stay put, so that the integral is a smooth function of the parameters.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, row_sum
from altmodels.protocols.life import LifeAtTimes, LifeDistribution

_S = np.arange(-3.0, 6.5, 0.2)
_HAZARD = np.exp(_S - np.exp(-_S))
_WEIGHT = 0.2 * _HAZARD * np.exp(-_HAZARD) * (1 + np.exp(-_S))


@dataclass
class Moment:
    """E[T ** power] for each of N conditions; for a power of 0, E[log T]."""

    life: LifeDistribution  # (N, 1)
    time: Array  # the nodes, (N, nodes)
    weights: Array
    first: Array  # g at the first node
    power: int

    @classmethod
    def around(cls, life: LifeDistribution, params: Array, power: int, nodes: int = 2001) -> Moment:
        """For conditions of shape (N, 1), with nodes dense among the lives and far beyond."""
        sigma = life.sigma(params) if life.paper.log_time else np.ones((len(params), 1))
        low, high = -np.arcsinh(40 / sigma), np.arcsinh(120 / sigma)
        time = life.time(params, np.sinh(low + np.linspace(0, 1, nodes) * (high - low)))
        # Where all units fail in the end, an infinite time is only the end of floating point.
        last = np.where(time < np.inf, time, -np.inf).max(axis=1, keepdims=True)
        all_fail = np.isinf(life.ending) & (last > -np.inf) & ~life.stops_failing(params)
        if not life.has_density:
            all_fail &= life.paper.standard.sf(life.z(params, np.full(last.shape, np.inf))) < 1e-9
        time = np.where(all_fail, np.minimum(time, last), time)
        longest = 1e250 ** (1 / max(power, 1))
        time = np.clip(time, 1e-250 if life.paper.log_time else -longest, longest)
        g = time**power if power else np.log(time)
        weights = np.gradient(g, axis=1)
        weights[:, [0, -1]] /= 2
        return cls(life, time, weights, g[:, 0], power)

    @cached_property
    def times(self) -> LifeAtTimes:
        """One condition's nodes serve a whole batch of parameters, and are never copied."""
        if len(self.time) > 1:
            return self.life.at(self.time)
        return self.life.rows(0).repeated(self.time.size).at(self.time[0])

    def take(self, index: Array) -> Moment:
        if len(self.time) == 1:
            return self
        if index.size and np.all(index == index[0]):
            index = index[:1]
        time, weights, first = self.time[index], self.weights[index], self.first[index]
        return Moment(self.life.take(index), time, weights, first, self.power)

    def __call__(self, params: Array, distribution: Any = None) -> tuple[Array, Array]:
        """The moment and its gradient, if z has `distribution`; by default, the model's own."""
        state, of_z = self.times.standardize(params), distribution or self.life.paper.standard
        survival = of_z.sf(state.z)
        total = self.first + dot(self.weights, survival)
        gradient = -row_sum(self.weights * of_z.pdf(state.z), state.gradient())
        # The moment is infinite if the last node still counts.
        last = self.weights[:, -10:].max(axis=1) * survival[:, -1]
        endless = (last > 1e-7 * np.abs(total)) | (total > 1e200)
        return np.where(endless if self.power else survival[:, -1] > 1e-9, np.inf, total), gradient

    def on_log_time(self, params: Array) -> tuple[Array, Array, Array]:
        """For one condition: log E[T], or E[log T], with its gradient and Hessian."""
        state, standard = self.times.standardize(params), self.life.paper.standard
        log_density, slope, _ = standard.logpdf(np.clip(state.z, -1e8, 1e8))
        total = self.first + dot(self.weights, standard.sf(state.z))
        first = -self.weights * np.exp(log_density) / (total[:, None] if self.power else 1)
        gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
        state.add_derivatives(first, first * slope, gradient, hessian)
        if not self.power:
            return total, gradient, hessian
        return np.log(total), gradient, hessian - gradient[:, :, None] * gradient[:, None, :]


@dataclass
class MeanOfPercentiles:
    """The mean life as the average of the percentiles, for N conditions with a smooth hazard.

    It is the trapezoid rule in s, where the cumulative hazard is H = exp(s - exp(-s)). The
    integrand dies off doubly exponentially at both ends, so few nodes give nine digits.
    """

    life: LifeDistribution  # of shape (N, 1)

    @classmethod
    def attempt(cls, life: LifeDistribution, params: Array) -> MeanOfPercentiles | None:
        """None where a corner would spoil the rule, as when some units fail at time 0."""
        if not life.smooth:
            return None
        first = life.time(params, life.paper.standard.inverse_hazard(_HAZARD[:1]))
        if not np.isfinite(life.paper.from_time(first)).all():
            return None
        return cls(life)

    def take(self, index: Array) -> MeanOfPercentiles:
        return MeanOfPercentiles(self.life.take(index))

    def __call__(self, params: Array) -> tuple[Array, Array]:
        """The mean and its gradient."""
        paper = self.life.paper
        z = np.tile(paper.standard.inverse_hazard(_HAZARD), (len(params), 1))
        with np.errstate(all="ignore"):
            y, of_y = self.life.percentile(params, z)
            terms = _WEIGHT * paper.to_time(y)
            total = terms.sum(axis=1)
            gradient = row_sum(terms if paper.log_time else _WEIGHT + 0 * y, of_y)
            # The mean is infinite if the last node still counts.
            return np.where(np.abs(terms[:, -1]) <= 1e-7 * np.abs(total), total, np.inf), gradient
