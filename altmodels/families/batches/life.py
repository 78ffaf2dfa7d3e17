"""The life of a unit from a new batch, and of one from a batch that was tested.

With u the log exposure, a unit whose batch has the standard normal effect v fails by u with chance
Phi((u - sd v) / sigma). The parameters are those of mu and of log sigma, and then log sd. For a
new batch v is integrated out. For a tested one it is a last parameter.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import NORMAL
from altmodels.families.accelerated import AcceleratedLife, Partials
from altmodels.families.batches import convolution
from altmodels.families.batches.coordinates import BatchCoordinates
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.protocols.life import NoClosedForm, PredictiveDistribution
from altmodels.protocols.likelihood import Fit

Self = TypeVar("Self", bound="BatchLife")


@dataclass
class BatchLife(AcceleratedLife):
    """What the two lives share. `batch` numbers each row's batch, if the rows are a test's."""

    batch: Array | None = None

    @cached_property
    def within(self) -> LocationScaleLife:
        """The life in a batch whose effect is 0. Its parameters are those before `sd`."""
        return LocationScaleLife(self.paper, self.clock, self.further[: self.paper.sigma is None])

    @property
    def sd(self) -> int:
        """The position of log sd among the parameters."""
        return self.within.blocks[-1].stop

    def rows(self: Self, index: Any) -> Self:
        life = super().rows(index)
        life.batch = None if self.batch is None else self.batch[index]
        return life

    def coordinates(self) -> BatchCoordinates:
        k, s, size = self.clock.k, self.within.s, self.blocks[-1].stop
        to_sigma = np.zeros(size)
        to_sigma[k : self.sd] = 1.0 if s is None else s.reshape(-1, s.shape[-1]).mean(axis=0)
        offset = float(np.log(self.paper.sigma or 1.0))
        return BatchCoordinates(
            np.arange(size) < k, 1e-5, sd=self.sd, to_sigma=to_sigma, offset=offset
        )

    def closed_form_prediction(self, fit: Fit, adjusted: bool) -> PredictiveDistribution:
        raise NoClosedForm("does not allow for a batch effect")

    def _scales(self, further: tuple[Array, ...]) -> tuple[Any, ...]:
        """sigma, the batch sd, and any effect."""
        sigma = self.paper.sigma or np.exp(further[0])
        log_sd, *effect = further[self.paper.sigma is None :]
        return sigma, np.exp(log_sd), *effect

    def _partials(self, value: Array, first: list[Any], second: list[list[Any]]) -> Partials:
        """Derivatives in (u, log sigma, ...), less those in a sigma that the distribution fixes."""
        kept = [j for j in range(len(first)) if j != 1 or self.paper.sigma is None]
        return (
            value,
            [first[i] for i in kept],
            [[second[max(i, j)][min(i, j)] for j in kept] for i in kept],
        )


class NewBatchLife(BatchLife):
    """u = sigma (Z + a V), where a is the batch sd over sigma."""

    def _ratios(self, u: Array, further: tuple[Array, ...]) -> tuple[Array, Array, Any]:
        sigma, sd = self._scales(further)
        return u / sigma, sd / sigma, sigma

    def _chained(self, parts: Array, c: Array, sigma: Any) -> Partials:
        """From derivatives in c = u / sigma and log a to those in u, log sigma and log sd."""
        value, by_c, by_a, cc, ca, aa = parts
        mixed = c * cc + ca + by_c
        second = [
            [cc / sigma**2],
            [-mixed / sigma, c * (mixed + ca) + aa],
            [ca / sigma, -c * ca - aa, aa],
        ]
        return self._partials(value, [by_c / sigma, -c * by_c - by_a, by_a], second)

    def scale_of(self, *further: Array) -> Array:
        return np.hypot(*self._scales(further))

    def z_of(self, u: Array, *further: Array) -> Array:
        c, a, _ = self._ratios(u, further)
        return np.where(np.isinf(c), c, self._standardized(c, a)[0])

    def _standardized(self, c: Array, a: Array) -> Array:
        """z and its derivatives come from one quadrature, and are asked for one after the other."""
        last = vars(self).get("_last")
        if last is None or not (np.array_equal(last[0], c) and np.array_equal(last[1], a)):
            last = vars(self)["_last"] = c, a, convolution.standardized(self.paper.standard, c, a)
        return last[2]

    def z_partials(self, u: Array, *further: Array) -> Partials:
        c, a, sigma = self._ratios(u, further)
        return self._chained(self._standardized(c, a), c, sigma)

    def u_of(self, z: Array, *further: Array) -> Array:
        sigma, sd = self._scales(further)
        return sigma * convolution.quantile(self.paper.standard, z, sd / sigma)[0]

    def log_density(self, u: Array, *further: Array) -> Array:
        c, a, sigma = self._ratios(u, further)
        return convolution.log_density(self.paper.standard, c, a)[0] - np.log(sigma)

    def log_slope_partials(self, u: Array, *further: Array) -> Partials:
        """log dz/du = log density - log phi(z)."""
        (c, a, sigma), standard = self._ratios(u, further), self.paper.standard
        z, parts = self._standardized(c, a), convolution.log_density(standard, c, a)
        with np.errstate(all="ignore"):
            _, first, second = standard.logpdf(z[0])
            parts -= first * z
            parts[3:] -= second * np.array([z[1] * z[1], z[1] * z[2], z[2] * z[2]])
            parts[0] = np.log(z[1] / sigma)
        value, gradient, hessian = self._chained(parts, c, sigma)
        if self.paper.sigma is None:
            gradient[1] = gradient[1] - 1
        return value, gradient, hessian

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        # A normal effect thins the tails, and z then grows far too slowly to extrapolate.
        sigma, sd = self._scales(tuple(self.further_values(params)))
        c, slope, _ = convolution.quantile(self.paper.standard, z, sd / sigma)
        return self.clock.time(params[:, : self.clock.k], sigma * (c + slope * (working - z)))

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        total, own = self.sigma(params)[:, 0], np.zeros((len(params), self.sd))
        log_sigma = self.within.add_log_sigma(params[:, : self.sd], own)
        gradient[:, : self.sd] += own * ((np.exp(log_sigma) / total) ** 2)[:, None]
        gradient[:, self.sd] -= (np.exp(params[:, self.sd]) / total) ** 2
        return np.log(total)

    def add_log_sigma_curvature(self, params: Array, hessian: Array) -> None:
        share = (np.exp(params[:, self.sd]) / self.sigma(params)[:, 0]) ** 2
        # The gradient of log sd - log sigma.
        c = np.zeros(params.shape)
        c[:, self.sd] = 1
        self.within.add_log_sigma(params[:, : self.sd], c[:, : self.sd])
        hessian -= np.einsum("b,bi,bj->bij", 2 * share * (1 - share), c, c)

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        if not isinstance(self.clock, ConstantClock):
            return super().percentile(params, z)
        sigma, sd = self._scales(tuple(self.further_values(params)))
        c, _, by_a = convolution.quantile(self.paper.standard, z, sd / sigma)
        # Only c - dc/dlog a of it grows with sigma.
        y, gradient = self.within.percentile(params[:, : self.sd], c - by_a)
        by_sd = np.broadcast_to(sigma * by_a, y.shape)
        return y + by_sd, np.concatenate([gradient, by_sd[..., None]], axis=-1)

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        found = self.within.closed_form_mean(params[:, : self.sd])
        if found is None:
            return None
        variance = np.exp(2 * params[:, self.sd :]) * self.paper.log_time
        by_sd = np.broadcast_to(variance, found[0].shape)[..., None]
        return found[0] + variance / 2, np.concatenate([found[1], by_sd], axis=-1)

    def frozen(self, params: Array) -> Any:
        if self.paper.standard is not NORMAL or not isinstance(self.clock, ConstantClock):
            return None
        mu = self.clock.mu(params[None, : self.clock.k])
        mu, sigma = np.broadcast_arrays(mu, self.sigma(params[None]))
        return self.paper.frozen(mu.squeeze()[()], sigma.squeeze()[()])


class KnownBatchLife(BatchLife):
    """u = sd v + sigma Z."""

    def scale_of(self, *further: Array) -> Array | float:
        return self._scales(further)[0]

    def z_of(self, u: Array, *further: Array) -> Array:
        sigma, sd, v = self._scales(further)
        return (u - sd * v) / sigma

    def u_of(self, z: Array, *further: Array) -> Array:
        sigma, sd, v = self._scales(further)
        return sd * v + sigma * z

    def log_density(self, u: Array, *further: Array) -> Array:
        log_sigma = np.log(self.scale_of(*further))
        return self.paper.standard.logpdf(self.z_of(u, *further))[0] - log_sigma

    def z_partials(self, u: Array, *further: Array) -> Partials:
        sigma, sd, v = self._scales(further)
        z, a = self.z_of(u, *further), sd / sigma
        second: list[list[Any]] = [[0], [-1 / sigma, z], [0, a * v, -a * v], [0, a, -a, 0]]
        return self._partials(z, [1 / sigma, -z, -a * v, -a], second)

    def log_slope_partials(self, u: Array, *further: Array) -> Partials:
        value = -np.log(self.scale_of(*further)) + np.zeros_like(u)
        return self._partials(value, [0, -1, 0, 0], [[0] * 4] * 4)

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        return self.within.add_log_sigma(params[:, : self.sd], gradient[:, : self.sd])

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        found = self.within.closed_form_mean(params[:, : self.sd])
        if found is None:
            return None
        sd = np.exp(params[:, -2:-1])
        shift = sd * params[:, -1:]
        further = np.broadcast_to(np.stack([shift, sd], axis=-1), (*found[0].shape, 2))
        return found[0] + shift, np.concatenate([found[1], further], axis=-1)

    def frozen(self, params: Array) -> Any:
        clock = replace(self.clock, offset=self.clock.offset + np.exp(params[-2]) * params[-1])
        return replace(self.within, clock=clock).frozen(params[: self.sd])
