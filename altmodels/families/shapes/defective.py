"""A defective share: only that share of the units can fail, so F = share x Phi(w).

The parameter is a = log(share / (1 - share)). On the base's own paper the line is straight at
first, and then levels off at the share.

References
----------
Meeker (1987), Limited Failure Population Life Tests: Application to Integrated Circuit
Reliability.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.distributions import Standard, log1mexp
from altmodels.families.shapes.life import (
    Partials,
    ReshapedAtTimes,
    ReshapedLife,
    ShapeCoordinates,
    with_last,
)
from altmodels.protocols.life import NEVER, Corners, LifeDistribution
from altmodels.protocols.likelihood import DRIFT

# The logit that stands for a share of 1. It leaves 1e-10 of the units immune.
WHOLE = 23.0
# Cumulative hazards of the defective units. Between them the levelling off is smooth.
_LEVELLING = np.array([0.2, 0.6, 1.3, 2.3, 3.6, 5.2, 7.2, 9.6, 12.5, 16.0])


def _quantile(standard: Standard, log_p: Array, near: Array) -> Array:
    """The quantile at a log chance. Where the chance underflows, Newton starts from `near`."""
    far = log_p < -600
    with np.errstate(divide="ignore"):
        z = standard.inverse_hazard(-log1mexp(np.maximum(log_p, -600)))
    if far.any():
        found = np.broadcast_to(near, z.shape)[far]
        for _ in range(4):
            value, slope, _ = standard.logcdf(found)
            found = found + (log_p[far] - value) / slope
        z[far] = found
    return z


class DefectiveLife(ReshapedLife):
    """Its base is the life of a defective unit, and its parameter is the logit of their share."""

    def z_of(self, w: Array, a: Array) -> Array:
        standard = self.paper.standard
        return _quantile(standard, special.log_expit(a) + standard.logcdf(w)[0], w)

    def z_partials(self, w: Array, a: Array) -> Partials:
        """By differentiating log Phi(z) = log share + log Phi(w)."""
        standard, share, immune = self.paper.standard, special.expit(a), special.expit(-a)
        log_cdf, first, second = standard.logcdf(w)
        z = _quantile(standard, special.log_expit(a) + log_cdf, w)
        _, slope, bend = standard.logcdf(z)
        z_w, z_a, bend = first / slope, immune / slope, bend / slope
        z_aa = -share * z_a - bend * z_a**2
        return Partials(z, z_w, z_a, second / slope - bend * z_w**2, -bend * z_w * z_a, z_aa)

    def w_of(self, z: Array, a: Array) -> Array:
        standard, near = self.paper.standard, np.clip(z, -1e8, 1e8)
        log_p = standard.logcdf(near)[0] - special.log_expit(a)
        w = _quantile(standard, np.minimum(log_p, -1e-300), near)
        return np.where(log_p >= 0, np.inf, np.where(z == -np.inf, z, w))

    def log_density(self, w: Array, a: Array) -> Partials:
        value, first, second = self.paper.standard.logpdf(w)
        share, immune = special.expit(a), special.expit(-a)
        return Partials(value + special.log_expit(a), first, immune, second, 0.0, -share * immune)

    def _stays_infinite(self, w: Array) -> Array:
        return w == -np.inf

    def coordinates(self) -> ShapeCoordinates:
        return _ShareCoordinates(self.base.coordinates(), 1e-7)

    @property
    def ending(self) -> Array | float:
        return np.minimum(self.base.ending, NEVER)

    def of_failing(self) -> LifeDistribution:
        return _OfDefectiveUnits(self.base)

    def at(self, time: Any) -> ReshapedAtTimes:
        return super().at(np.minimum(time, NEVER))

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        """Along the defective units' own line, since z crowds all late times against the share."""
        a = params[:, -1:]
        w = self.w_of(z, a)
        reached = np.isfinite(w)
        slope = np.where(reached, self.z_partials(np.where(reached, w, 0.0), a).w, 1.0)
        along = np.where(reached, w + (working - z) / slope, self.w_of(working, a))
        return self._time_at(params, along)

    def closed_form_mean(self, params: Array) -> tuple[Array, Array]:
        shape = len(params), len(self)
        return np.full(shape, np.inf), np.zeros((*shape, params.shape[1]))

    def corners(self, params: Array, top: Array) -> Corners:
        """The hazard dies away within a sliver of z, which needs panels of its own."""
        z = self.z_of(self.paper.standard.inverse_hazard(_LEVELLING), params[-1:])
        row, z = np.repeat(np.arange(len(self)), z.size), np.tile(z, len(self))
        found = super().corners(params, top)
        if found is None:
            return Corners(row, z, lambda row, z: np.ones(row.size))
        return replace(found, row=np.append(found.row, row), z=np.append(found.z, z))


@dataclass
class _OfDefectiveUnits(ReshapedLife):
    """The base itself, as a function of the share too."""

    def z_of(self, w: Array, a: Array) -> Array:
        return w + 0 * a

    w_of = z_of  # type: ignore[assignment]

    def z_partials(self, w: Array, a: Array) -> Partials:
        return Partials(w, np.ones_like(w), *[np.zeros_like(w)] * 4)

    def log_density(self, w: Array, a: Array) -> Partials:
        value, first, second = self.paper.standard.logpdf(w)
        return Partials(value, first, 0.0, second, 0.0, 0.0)

    def coordinates(self) -> ShapeCoordinates:
        return DefectiveLife(self.base).coordinates()

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        y, gradient = self.base.percentile(params[:, :-1], z)
        return y, with_last(gradient.reshape(y.size, -1), 0.0).reshape(*y.shape, -1)


class _ShareCoordinates(ShapeCoordinates):
    """Steps in r, where share = 1 / cosh(r)^2.

    The likelihood is then even in r, so a share of 1, at r = 0, is a maximum like any other and
    not a run to infinity. For small shares, r is half of minus the log share.
    """

    def own_unit(self, a: Array) -> Array:
        return -2 * np.sqrt(1 + np.exp(a))

    def own_bend(self, unit: Array) -> Array:
        return unit**2 / 2 - 2

    def own_move(self, a: Array, step: Array) -> Array:
        r = np.arcsinh(np.exp(-a / 2)) + step
        return np.minimum(-2 * np.log(np.abs(np.sinh(r))), np.maximum(a, WHOLE))

    def own_drifted(self, change: Array) -> Array:
        return change < -WHOLE - DRIFT
