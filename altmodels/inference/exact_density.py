"""The maximum likelihood predictive density itself: max over theta of L(theta) f(z; theta).

References
----------
Lejeune and Faulkenberry (1982), A Simple Predictive Function.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate, interpolate

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.inference import joint
from altmodels.protocols.life import LifeAtTimes, LifeDistribution
from altmodels.protocols.likelihood import Fit, Term


@dataclass
class Tabulated:
    """A distribution of z given by its density on a fine grid."""

    z: Array
    density: Array
    below: Array
    above: Array

    def pdf(self, z: Any) -> Array:
        return np.interp(z, self.z, self.density, left=0, right=0)

    def cdf(self, z: Any) -> Array:
        return np.interp(z, self.z, self.below)

    def ppf(self, p: Any) -> Array:
        return np.interp(p, self.below, self.z)

    def sf(self, z: Any) -> Array:
        return np.interp(z, self.z, self.above)

    def isf(self, q: Any) -> Array:
        return np.interp(q, self.above[::-1], self.z[::-1])


@dataclass
class _Density(Term):
    """The log density of a future life."""

    times: LifeAtTimes

    def take(self, index: Array) -> _Density:
        return _Density(self.times.take(index))

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        state = self.times.standardize(params, shared)
        value, first, second = self.times.life.paper.standard.logpdf(state.z)
        state.add_derivatives(first, second, gradient, hessian)
        return value[:, 0] + state.add_log_slope(np.ones(1), gradient, hessian)


def mlpd_exact(fit: Fit, condition: LifeDistribution) -> Tabulated:
    """The predictive distribution at one condition."""

    def future(times: LifeAtTimes) -> tuple[Term, Array]:
        # Dividing by the fitted dz/dt turns the density of time into that of the fitted z.
        estimate = np.tile(fit.params, (times.life.shape[0], 1))
        return _Density(times), -times.standardize(estimate).log_slope()[:, 0]

    # A cycle's phases make the density jagged, and then only many points will do.
    smooth = condition.smooth
    grid = joint.grid(fit, condition, future, 1 / 32 if smooth else 1 / 1024, depth=28)
    if grid.cut_short:
        warn(
            "The exact predictive density has tails too heavy to integrate, so its percentiles "
            "are too narrow: the data say too little. Use method='calibrated'."
        )
    u = np.linspace(grid.u[0], grid.u[-1], 40_001)
    spline = interpolate.CubicSpline if smooth else interpolate.PchipInterpolator
    density = np.exp(spline(grid.u, grid.llf - grid.llf.max())(u))
    mass = density * grid.scale * np.cosh(u)
    below, above = (integrate.cumulative_trapezoid(m, u, initial=0) for m in (mass, mass[::-1]))
    total = below[-1]
    return Tabulated(grid.scale * np.sinh(u), density / total, below / total, above[::-1] / total)
