"""Constant stress under a relation that is not linear in its parameters.

Here mu = x(theta)'beta + offset(theta), and the clock's parameters are beta and then theta. Its
design columns are the gradient of mu. The derivatives in theta are differences, with steps that
shrink near a singularity such as a fatigue limit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members
from altmodels.families.clocks.base import Clock, LogExposure
from altmodels.families.clocks.constant import ConstantClockAtTimes
from altmodels.formula.parameters import VAST, ParameterTerms, Points
from altmodels.optimize.differences import differentiate

# mu where life is infinite. It is finite, so that its product with a chance of 0 is 0.
ENDLESS = 1e250
# Up to this many levels, all are worked out once and shared by the blocks of a likelihood.
_FEW_LEVELS = 64


@dataclass
class NonlinearRelation:
    """mu as a function of working parameters w: the formula's own are ``origin + matrix @ w``."""

    terms: ParameterTerms
    matrix: Array
    origin: Array
    reference: Array  # the working parameters at which the gradient serves as the design
    # Whether theta is held, so that the derivatives in it may be taken as 0.
    held: bool = False

    @classmethod
    def around(cls, terms: ParameterTerms, params: Array) -> NonlinearRelation:
        return cls(terms, np.eye(params.size), np.zeros(params.size), params)

    def rebased(self, matrix: Array, inverse: Array) -> NonlinearRelation:
        """Whatever the new parameters cannot move keeps its value at the reference."""
        reference, origin = inverse @ self.reference, self.origin
        if matrix.shape[0] > matrix.shape[1]:
            origin = origin + self.matrix @ (self.reference - matrix @ reference)
        return NonlinearRelation(self.terms, self.matrix @ matrix, origin, reference)

    @property
    def theta_rows(self) -> Array:
        return self.matrix[len(self.terms.names) :]

    def split(self, params: Array) -> tuple[Array, list[Array]]:
        """The coefficients, with 1 for the offset, (B, 1, k + 1); and each of theta, (B, 1)."""
        natural, k = self.origin + params @ self.matrix.T, len(self.terms.names)
        beta = np.ones((len(params), 1, k + 1))
        beta[:, 0, :k] = natural[:, :k]
        return beta, list(natural.T[k:, :, None])

    def mu(self, points: Points, params: Array) -> Array:
        """(B, n), for points of shape (n,) or (B, n): `ENDLESS` or NaN where it is not finite."""
        beta, theta = self.split(params)
        with np.errstate(all="ignore"):
            return _total(self.terms.columns(points, *theta), beta)

    def column_derivatives(self, points: Points, theta: list[Array]) -> tuple[Array, Any, Any]:
        """The columns, (B, n, k + 1), with their first and second derivatives in theta."""

        def columns(*values: Array) -> Array:
            return self.terms.columns(points, *(value[..., 0] for value in values))

        values = [value[..., None] for value in theta]
        if self.held:
            return columns(*values), [], []
        scales = [np.maximum(np.abs(v), scale) for v, scale in zip(values, self.terms.scales)]
        for _ in range(8):
            x, first, second = differentiate(columns, values, scales)
            defined, rough = np.abs(x) < np.sqrt(VAST), False
            for j, scale in enumerate(scales):
                bend = np.abs(second[j][j]) * scale**2
                steep = defined & ~(bend <= 10 * (np.abs(x) + np.abs(first[j]) * scale))
                if steep.any():
                    scales[j], rough = scale / np.where(steep.any(-1, keepdims=True), 20, 1), True
            if not rough:
                break
        return x, first, second

    def derivatives(self, points: Points, params: Array) -> tuple[Array, Array, Array]:
        """mu, (B, n), with its gradient and Hessian, which are 0 where life is infinite."""
        (beta, theta), k = self.split(params), len(self.terms.names)
        with np.errstate(all="ignore"):
            x, first, second = self.column_derivatives(points, theta)
            mu, size = _total(x, beta), len(self.matrix)
            gradient, hessian = np.zeros((*mu.shape, size)), np.zeros((*mu.shape, size, size))
            gradient[..., :k] = x[..., :k]
            for i, slope in enumerate(first):
                gradient[..., k + i] = dot(slope, beta)
                hessian[..., :k, k + i] = hessian[..., k + i, :k] = slope[..., :k]
                for j in range(i + 1):
                    hessian[..., k + i, k + j] = hessian[..., k + j, k + i] = dot(
                        second[i][j], beta
                    )
            if (endless := mu == ENDLESS).any():
                gradient[endless] = hessian[endless] = 0.0
            hessian = hessian.reshape(mu.size, size * size) @ self._squared
            gradient = (gradient.reshape(mu.size, size) @ self.matrix).reshape(*mu.shape, -1)
        return mu, gradient, hessian.reshape(*gradient.shape, -1)

    @cached_property
    def _squared(self) -> Array:
        return np.kron(self.matrix, self.matrix)

    def design(self, points: Points) -> Array:
        """The gradient at the reference, in the shape of the points."""
        flat = points.take(np.nonzero(np.ones(points.x.shape[:-1])))
        gradient = self.derivatives(flat, self.reference[None])[1]
        return np.nan_to_num(gradient).reshape(*points.x.shape[:-1], self.reference.size)


def _total(x: Array, beta: Array) -> Array:
    mu, vast = dot(x, beta), np.abs(x) > np.sqrt(VAST)
    if not vast.any():
        return mu
    return np.where(vast.any(axis=-1), np.where(mu > np.sqrt(VAST), ENDLESS, np.nan), mu)


class NonlinearClock(Clock):
    """What the clocks of such a relation share. `levels` are the conditions that they meet."""

    relation: NonlinearRelation
    levels: Points

    @property
    def k(self) -> int:
        return self.relation.reference.size

    def with_relation(self, relation: NonlinearRelation) -> NonlinearClock:
        raise NotImplementedError

    def undefined(self) -> Array:
        """The rows that meet a stress at which mu has no value, under the reference parameters."""
        raise NotImplementedError

    def visited_points(self, until: Array) -> Points:
        """The conditions behind `visited_design_rows`."""
        raise NotImplementedError

    def rebased(self, matrix: Array) -> NonlinearClock:
        return self.with_relation(self.relation.rebased(matrix, np.linalg.pinv(matrix)))

    def with_column(self, column: Callable[[Array], Array]) -> Clock:
        raise ValueError(
            "curvature bends a straight line, but a formula with parameters= is a curve already. "
            "Try other values of its parameters with sensitivity()."
        )


class NonlinearConstantClock(NonlinearClock):
    """Each row is at one of the `levels`."""

    def __init__(
        self, relation: NonlinearRelation, levels: Points, level: Array, log_time: bool
    ) -> None:
        self.relation, self.levels, self.level, self.log_time = relation, levels, level, log_time
        self.offset = np.zeros(np.shape(level))

    @cached_property
    def x(self) -> Array:  # type: ignore[override]
        points, index = self.visited
        return self.relation.design(points)[index]

    @cached_property
    def visited(self) -> tuple[Points, Any]:
        """The points at which to evaluate mu, and the index that spreads them over the rows."""
        if np.ndim(self.level) != 1:
            return self.levels.take(self.level), slice(None)
        distinct, index = np.unique(self.level, return_inverse=True)
        return self.levels.take(distinct), index

    def rows(self, index: Any) -> NonlinearConstantClock:
        return NonlinearConstantClock(self.relation, self.levels, self.level[index], self.log_time)

    def with_relation(self, relation: NonlinearRelation) -> NonlinearConstantClock:
        return NonlinearConstantClock(relation, self.levels, self.level, self.log_time)

    def undefined(self) -> Array:
        return np.isnan(self.mu(self.relation.reference[None])[0])

    def visited_points(self, until: Array) -> Points:
        return self.levels.take(self.level)

    def mu(self, beta: Array) -> Array:
        points, index = self.visited
        mu = self.relation.mu(points, beta)[:, index]
        return np.where(mu == ENDLESS, np.inf, mu)

    def derivatives(self, beta: Array) -> list[Array]:
        """mu of each row, with its gradient and Hessian."""
        points, index = self.visited
        return [part[:, index] for part in self.relation.derivatives(points, beta)]

    def at(self, time: Array) -> _AtTimes:
        with np.errstate(divide="ignore"):
            return _AtTimes(self, np.log(time) if self.log_time else time)

    def time(self, beta: Array, u: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            y = np.where(u == -np.inf, u, self.mu(beta) + u)
            return np.exp(y) if self.log_time else y

    def cost(self, rows: int) -> int:
        return rows * self.k**2 // 2


class _AtTimes(ConstantClockAtTimes):
    """The rate is that of any constant stress: only the exposure differs."""

    def __init__(self, clock: NonlinearConstantClock, y: Array) -> None:
        self.clock, self.offset, self.y, self.log_time = clock, clock.offset, y, clock.log_time

    @property
    def x(self) -> Array:  # type: ignore[override]
        return self.clock.x

    def take(self, index: Array) -> _AtTimes:
        clock = self.clock
        return _AtTimes(
            clock.rows(index) if clock.level.ndim > 1 else clock, members(self.y, index)
        )

    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        clock, level = self.clock, None
        if shared is not None and np.ndim(clock.level) == 1 and len(clock.levels.x) <= _FEW_LEVELS:
            if (key := id(clock.levels)) not in shared:
                shared[key] = clock.relation.derivatives(clock.levels, beta)
            (mu, gradient, hessian), level = shared[key], clock.level
            mu, gradient = mu.take(level, axis=1), gradient.take(level, axis=1)
        else:
            mu, gradient, hessian = clock.derivatives(beta)
        u = np.where(mu == ENDLESS, -mu, self.y - mu)
        return LogExposure(u, gradient, -hessian, level=level)
