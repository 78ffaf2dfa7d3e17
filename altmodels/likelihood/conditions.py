"""Stress conditions as arrays, and the standardised life z that they give at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, linear, members, outer_sum, row_sum
from altmodels.distributions import Distribution
from altmodels.likelihood.exposure import Paths, Place


@dataclass
class Basis:
    """A change of columns to ``x @ mu`` and ``s @ sigma``, which leaves the model as it is."""

    mu: Array
    sigma: Array  # (0, 0) if sigma is fixed, and [[1]] if it is constant

    @property
    def matrix(self) -> Array:
        """The matrix from parameters for the new columns to those for the old."""
        k, m = len(self.mu), len(self.sigma)
        matrix = np.zeros((k + m, k + m))
        matrix[:k, :k], matrix[k:, k:] = self.mu, self.sigma
        return matrix


@dataclass
class Conditions:
    """A distribution under n conditions: mu = x'beta + offset, and log sigma = s'alpha.

    Under time-varying stress each row follows one of `paths`, and its own x and offset
    are added to the path's.
    """

    dist: Distribution
    x: Array
    offset: Array
    s: Array | None = None  # None if sigma is constant or fixed
    paths: Paths | None = None
    path: Array | None = None

    def __len__(self) -> int:
        return self.offset.shape[-1]

    @property
    def k(self) -> int:
        """The number of coefficients in mu."""
        return self.x.shape[-1]

    @property
    def k_params(self) -> int:
        if self.s is not None:
            return self.k + self.s.shape[-1]
        return self.k + (self.dist.sigma is None)

    def rows(self, index: Any) -> Conditions:
        """Some of the rows; an index of shape (B, n) gives each member of a batch its own."""
        s, path = (None if a is None else a[index] for a in (self.s, self.path))
        x = self.x[index] if isinstance(index, slice) else self.x.take(index, axis=0)
        return Conditions(self.dist, x, self.offset[index], s, self.paths, path)

    def take(self, index: Array) -> Conditions:
        """Some members of the batch."""
        return self if self.offset.ndim == 1 else self.rows(index)

    def rebased(self, basis: Basis) -> Conditions:
        s = None if self.s is None else self.s @ basis.sigma
        paths = None if self.paths is None else self.paths.rebased(basis.mu)
        return Conditions(self.dist, self.x @ basis.mu, self.offset, s, paths, self.path)

    @property
    def ending(self) -> Array:
        """The time at which each row's stress goes off for good; or infinity."""
        if self.paths is None:
            return np.full(self.offset.shape, np.inf)
        return self.paths.ending[self.path]

    def continued(self) -> Conditions:
        """With stress after any `ending`, so that every z is reached. Earlier times are as ever."""
        if self.paths is None or np.isinf(self.ending).all():
            return self
        return replace(self, paths=self.paths.continued())

    def columns(self) -> list[Array]:
        """The arrays in which two rows differ, if their conditions do."""
        return [a for a in (self.path, self.x, self.offset, self.s) if a is not None]

    def mu(self, params: Array) -> Array:
        """mu for constant stress; on a path, the row's own part of it: (B, n)."""
        return linear(self.x, params[:, : self.k]) + self.offset

    def sigma(self, params: Array) -> Array:
        """sigma: (B, n), or (B, 1) where the rows share it."""
        if self.dist.sigma is not None:
            return np.full((len(params), 1), self.dist.sigma)
        alpha = params[:, self.k :]
        return np.exp(alpha if self.s is None else linear(self.s, alpha))

    def at(self, time: Any) -> Points:
        """The rows at given finite times, of shape (n,) or (B, n)."""
        time = np.asarray(time, dtype=float)
        if self.paths is None:
            y = self.dist.from_time(time)
            return Points(self, y - self.offset, None)
        assert self.path is not None
        return Points(self, -self.offset, self.paths.locate(self.path, time))

    def z(self, params: Array, time: Any) -> Array:
        """The standardised life at any times, 0 and infinity included: (B, n)."""
        time = np.asarray(time, dtype=float)
        low = time <= (0 if self.dist.log_time else -np.inf)
        high = time == np.inf
        z = self.at(np.where(low | high, 1.0, time)).standardize(params).z
        return np.where(low, -np.inf, np.where(high, np.inf, z))

    def time(self, params: Array, z: Any) -> Array:
        """The time at which the standardised life is z: (B, n)."""
        y = self.mu(params) + self.sigma(params) * z
        if self.paths is None:
            return self.dist.to_time(y)
        assert self.path is not None
        return self.paths.time_of(self.path, y, params[:, : self.k])

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        """The percentile at z on the model's time scale, (B, n), and its gradient, (B, n, K)."""
        if self.paths is None:
            sigma = self.sigma(params)
            y = self.mu(params) + sigma * z
            state = Standardized(self, np.broadcast_to(z, y.shape), sigma, self.x)
            return y, -sigma[..., None] * state.gradient()
        # z(t) is fixed, so dt = -dz / (dz / dt).
        time = self.time(params, z)
        reached = np.isfinite(time) & (time > 0)
        safe = np.where(reached, time, 1.0)
        points = self.at(safe)
        state = points.standardize(params)
        with np.errstate(over="ignore", invalid="ignore"):
            slope = safe * np.exp(points.log_slope(params, state))
            gradient = -state.gradient() / np.where(slope > 0, slope, np.inf)[..., None]
        return self.dist.from_time(time), np.where(reached[..., None], gradient, 0.0)


@dataclass
class Points:
    """Conditions at times, with all that does not depend on the parameters worked out."""

    conditions: Conditions
    y: Array  # the time on the model's scale, less the offset; on a path, only the latter
    place: Place | None

    def take(self, index: Array) -> Points:
        place = None if self.place is None else self.place.take(index)
        return Points(self.conditions.take(index), members(self.y, index), place)

    def standardize(self, params: Array, integrals: dict[Any, Array] | None = None) -> Standardized:
        """z and its derivatives. Points on the same paths can share a dict of `integrals`."""
        conditions, paths = self.conditions, self.conditions.paths
        beta, sigma = params[:, : conditions.k], conditions.sigma(params)
        u = self.y - linear(conditions.x, beta)
        if paths is None or self.place is None:
            u /= sigma
            return Standardized(conditions, u, sigma, conditions.x)
        integrals = {} if integrals is None else integrals
        if paths not in integrals:
            integrals[paths] = paths.integrate(beta)
        log_w, mean, covariance = paths.log_exposure(self.place, beta, integrals[paths])
        return Standardized(conditions, (u + log_w) / sigma, sigma, mean + conditions.x, covariance)

    def x_now(self) -> Array:
        """The design columns at the times themselves."""
        x = self.conditions.x
        return x if self.place is None else x + self.place.x_end

    def log_slope(self, params: Array, state: Standardized) -> Array:
        """log dz/dt, which turns the density of z into that of time."""
        conditions = self.conditions
        if self.place is None:
            y = self.y + conditions.offset
            return -np.log(state.sigma) - (y if conditions.dist.log_time else 0 * y)
        mu = linear(self.x_now(), params[:, : conditions.k]) + conditions.offset
        return -np.log(state.sigma) - mu - self.place.offset_end - state.z * state.sigma

    def log_slope_gradient(self, state: Standardized) -> Array:
        """The gradient of `log_slope` for each row: (B, n, K)."""
        conditions = self.conditions
        gradient = np.zeros((*state.z.shape, conditions.k_params))
        gradient[..., : conditions.k] = state.x - self.x_now()
        gradient[..., conditions.k :] = -1.0 if conditions.s is None else -conditions.s
        return gradient


@dataclass
class Standardized:
    """z = u / sigma, where u has gradient -x and Hessian `curvature` in beta."""

    conditions: Conditions
    z: Array
    sigma: Array
    x: Array
    curvature: Array | None = None

    def gradient(self) -> Array:
        """The gradient of z for each row: (B, n, K)."""
        k, s = self.conditions.k, self.conditions.s
        gradient = np.empty((*self.z.shape, self.conditions.k_params))
        gradient[..., :k] = -self.x / self.sigma[..., None]
        gradient[..., k:] = -self.z[..., None] * (1.0 if s is None else s)
        return gradient

    def accumulate(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        """Add the derivatives of a sum over rows of f(z), given f' and f''."""
        k, s = self.conditions.k, self.conditions.s
        z, x, sigma = self.z, self.x, self.sigma
        if s is None:
            # With one sigma for all rows, divide the sums and not their terms.
            gradient[:, :k] -= row_sum(first, x) / sigma
            hessian[:, :k, :k] += outer_sum(second, x, x) / (sigma**2)[..., None]
        else:
            gradient[:, :k] -= row_sum(first / sigma, x)
            hessian[:, :k, :k] += outer_sum(second / sigma**2, x, x)
        if self.curvature is not None:
            hessian[:, :k, :k] += self.curvature_sum(first / sigma)
        if gradient.shape[1] == k:
            return
        mixed = second * z
        mixed += first
        if s is None:
            cross = (row_sum(mixed, x) / sigma)[..., None]
            gradient[:, k] -= dot(first, z)
            hessian[:, k, k] += dot(mixed, z)
        else:
            cross = outer_sum(mixed / sigma, x, s)
            gradient[:, k:] -= row_sum(first * z, s)
            hessian[:, k:, k:] += outer_sum(mixed * z, s, s)
        hessian[:, :k, k:] += cross
        hessian[:, k:, :k] += np.swapaxes(cross, 1, 2)

    def curvature_sum(self, c: Array) -> Array:
        assert self.curvature is not None
        size, rows, k, _ = self.curvature.shape
        return row_sum(c, self.curvature.reshape(size, rows, k * k)).reshape(size, k, k)
