"""The location-scale life: z = u / sigma, with u the log exposure and log sigma = s'gamma.

Under constant stress that is z = (log t - mu) / sigma. Its derivatives are written out here, since
every ordinary fit and refit waits on them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, linear, outer_sum, row_sum
from altmodels.distributions import Distribution
from altmodels.families.accelerated import AcceleratedLife, AcceleratedLifeAtTimes
from altmodels.families.clocks.base import Clock, ClockAtTimes, LogExposure
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale import closed_forms
from altmodels.protocols.life import LifeAtTimes, PredictiveDistribution, Standardized
from altmodels.protocols.likelihood import DRIFT, Coordinates, Fit


def location_scale(dist: Distribution, clock: Clock, s: Array | None = None) -> LocationScaleLife:
    """`s` holds the columns of log sigma, unless sigma is constant or the distribution fixes it."""
    return LocationScaleLife(dist, clock, () if dist.sigma else (s,))


class LocationScaleLife(AcceleratedLife):
    """Make one with `location_scale`."""

    @property
    def s(self) -> Array | None:
        return self.further[0] if self.further else None

    def _with(self, clock: Clock, further: tuple[Array | None, ...]) -> LocationScaleLife:
        return LocationScaleLife(self.paper, clock, further)

    def scale_of(self, *log_sigma: Array) -> Array | float:
        return self.paper.sigma or np.exp(log_sigma[0])

    def z_of(self, u: Array, *log_sigma: Array) -> Array:
        return u / self.scale_of(*log_sigma)

    def u_of(self, z: Array, *log_sigma: Array) -> Array:
        return z * self.scale_of(*log_sigma)

    def log_density(self, u: Array, *log_sigma: Array) -> Array:
        sigma = self.scale_of(*log_sigma)
        return self.paper.standard.logpdf(u / sigma)[0] - np.log(sigma)

    def log_sigma(self, params: Array) -> Array:
        """(B, n), or (B, 1) where the rows share it."""
        if self.paper.sigma is not None:
            return np.full((len(params), 1), np.log(self.paper.sigma))
        gamma, s = params[:, self.clock.k :], self.further[0]
        return gamma if s is None else linear(s, gamma)

    def sigma(self, params: Array) -> Array:
        return np.exp(self.log_sigma(params))

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        gradient[:, self.clock.k :] -= 1.0 if self.s is None else self.s[..., 0, :]
        return self.log_sigma(params)[:, 0]

    def standardize(self, params: Array, times: ClockAtTimes, u: LogExposure) -> Standardized:
        return _Standardized(self, params, times, u)

    def coordinates(self) -> Coordinates:
        location = np.arange(self.blocks[-1].stop) < self.clock.k
        least_curvature = 1e-9 if self.smooth else 1e-5
        return ConcaveCoordinates(location, least_curvature, self.clock.k, self.paper.sigma, self.s)

    def cost(self, rows: int) -> int:
        return self.clock.cost(rows) + self.blocks[-1].stop ** 2 * self.clock.linear

    # The closed forms of constant stress.

    @property
    def equivariant(self) -> bool:
        return self.s is None and self.clock.linear

    def _constant(self, params: Array) -> Array | None:
        """mu, if the stress is constant."""
        clock = self.clock
        return clock.mu(params[:, : clock.k]) if isinstance(clock, ConstantClock) else None

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        mu, sigma, k = self._constant(params), self.sigma(params), self.clock.k
        if mu is None:
            return super().percentile(params, z)
        gradient = np.empty((*np.broadcast(mu, z).shape, params.shape[1]))
        gradient[..., :k] = self.clock.x
        gradient[..., k:] = (sigma * z)[..., None] * (1.0 if self.s is None else self.s)
        return mu + sigma * z, gradient

    def at_z(self, params: Array, z: Array) -> LifeAtTimes:
        if not isinstance(self.clock, ConstantClock):
            return super().at_z(params, z)
        y = self.clock.mu(params[None, : self.clock.k]) + self.sigma(params[None]) * z
        return AcceleratedLifeAtTimes(self, self.clock.at_scaled(y[0]))

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        mu, standard = self._constant(params), self.paper.standard
        if mu is None:
            return None
        if not self.paper.log_time:
            return self.percentile(params, standard.mean)
        # log E[T] = mu + K(sigma), so its gradient is that of the percentile at z = K'(sigma).
        cumulant, slope = standard.cumulant(self.sigma(params))
        return mu + cumulant, self.percentile(params, slope)[1]

    def closed_form_prediction(self, fit: Fit, adjusted: bool) -> PredictiveDistribution:
        return closed_forms.mlpd(fit, self, adjusted)

    def frozen(self, params: Array) -> Any:
        mu = self._constant(params[None])
        if mu is None:
            return None
        mu, sigma = np.broadcast_arrays(mu, self.sigma(params[None]))
        return self.paper.frozen(mu.squeeze()[()], sigma.squeeze()[()])

    def simplified(self, dist: Distribution | None = None) -> LocationScaleLife:
        """With one sigma for all rows, and perhaps another distribution."""
        return location_scale(dist or self.paper, self.clock)


class _Standardized(Standardized):
    """z = u / sigma, so dz/dbeta = -x / sigma, dz/dgamma = -z s, and log dz/du = -log sigma."""

    def __init__(
        self, life: LocationScaleLife, params: Array, times: ClockAtTimes, exposure: LogExposure
    ) -> None:
        self.times, self.exposure, self.k, self.s = times, exposure, life.clock.k, life.s
        self.params, self.log_sigma = params, life.log_sigma(params)
        self.sigma = np.exp(self.log_sigma)
        self.z = exposure.u / self.sigma

    def gradient(self) -> Array:
        gradient = np.empty((*self.z.shape, self.params.shape[1]))
        gradient[..., : self.k] = -self.exposure.x / self.sigma[..., None]
        gradient[..., self.k :] = -self.z[..., None] * (1.0 if self.s is None else self.s)
        return gradient

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        k, s, z, x, sigma = self.k, self.s, self.z, self.exposure.x, self.sigma
        if s is None:
            # With one sigma for all rows, divide the sums and not their terms.
            gradient[:, :k] -= row_sum(first, x) / sigma
            hessian[:, :k, :k] += outer_sum(second, x, x) / (sigma**2)[..., None]
        else:
            gradient[:, :k] -= row_sum(first / sigma, x)
            hessian[:, :k, :k] += outer_sum(second / sigma**2, x, x)
        if self.exposure.curvature is not None:
            self.exposure.add_curvature(first / sigma, hessian)
        if gradient.shape[1] == k:
            return
        mixed = second * z  # the derivative of z f'(z)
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
        hessian[:, k:, :k] += cross.swapaxes(1, 2)

    def log_slope(self) -> Array:
        log_rate = self.times.log_rate(self.params[:, : self.k], self.exposure)[0]
        return np.broadcast_to(log_rate - self.log_sigma, self.z.shape)

    def log_slope_gradient(self) -> Array:
        gradient = np.empty((*self.z.shape, self.params.shape[1]))
        gradient[..., : self.k] = self.times.log_rate(self.params[:, : self.k], self.exposure)[1]
        gradient[..., self.k :] = -1.0 if self.s is None else -self.s
        return gradient

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        beta, gamma = self.params[:, : self.k], self.params[:, self.k :]
        total = self.times.add_log_rate(beta, self.exposure, weight, gradient, hessian)
        if self.s is not None:
            s_total = row_sum(weight, self.s)
            gradient[:, self.k :] -= s_total
            return total - dot(s_total, gamma)
        count = weight.sum(axis=-1)
        gradient[:, self.k :] -= count[..., None]
        return total - count * self.log_sigma[:, 0]


@dataclass
class ConcaveCoordinates(Coordinates):
    """Steps in (beta / sigma, 1 / sigma), centred afresh on each iterate.

    With constant stress and sigma, and no truncation, the log-likelihood is concave in those, so
    controlled Newton steps reach the maximum whenever there is one. A step (g, e) leads to
    beta + sigma g / (1 - e) and log sigma - log(1 - e).
    """

    k: int = 0
    fixed_sigma: float | None = None
    s: Array | None = None

    def __post_init__(self) -> None:
        self._curved = self.fixed_sigma is None and self.s is None
        self._s_mean = np.ones(1) if self.s is None else self.s.mean(axis=0)

    def unit(self, params: Array) -> Array:
        unit = np.ones(params.shape)
        unit[:, : self.k] = self.fixed_sigma or np.exp(params[:, self.k :] @ self._s_mean)[:, None]
        return unit

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(unit, gradient, hessian)
        if self._curved:
            hessian[:, -1] += gradient
            hessian[:, :-1, -1] += gradient[:, :-1]
        return gradient, hessian

    def move(self, params: Array, step: Array) -> Array:
        change = step * self.unit(params)
        if self._curved:
            change /= 1 - step[:, -1:]
            change[:, -1] = -np.log1p(-step[:, -1])
        return params + change

    def allowed_share(self, step: Array) -> Array | float:
        # 1 / sigma must stay positive.
        return 0.8 / np.maximum(step[:, -1], 0.8) if self._curved else 1.0

    def drifted(self, change: Array, final: bool = False) -> Array:
        gamma = change[:, self.k :]
        if final and self.s is not None:
            gamma = gamma @ self.s.T
        return np.abs(gamma).max(axis=1, initial=0) > DRIFT
