"""Points on all the ridges and peaks of a likelihood, from which a bound can be sought again.

The search for a bound follows one ridge outward from the estimate. In a small test the likelihood
may have another. Take nine units under rising steps of voltage. A steep relation with a large sigma
fits them nearly as well as a flat one with a small sigma, so the plausible parameters form a long
bent ridge. B10 at use may be high at both of its ends, and a search that sets out for one end never
sees the other.

So each parameter in turn is held at several distances from its estimate, and the rest are fitted.
That gives points along the ridge. Free climbs from those, and from scattered starts, add any other
peaks. Nothing proves that no ridge is missed: ``benchmarks/trust.py`` measures how often one is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct, dot
from altmodels.optimize.newton import Constraint, Maximum, maximize
from altmodels.protocols.likelihood import Fit

# Numbers in one batch of fits.
BATCH = 1_000_000
# In standard errors.
_DISTANCES = np.array([-12, -6, -3, -1.5, 1.5, 3, 6, 12])
# For a log scale or a logit that has run to an edge, where distances mean nothing.
_ORDINARY_VALUES = np.array([-5, -4, -3, -2, -1, 0, 1, 2])
# A standard error of log sigma, or the like: about that of 15 failures.
LOOSE = 0.2
_MOST_HELD, _SCATTERED, _STEPS = 8, 24, 30


@dataclass
class HeldParameter:
    direction: Array
    value: Array

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        hessian = np.zeros((*params.shape, params.shape[1]))
        return dot(self.direction, params) - self.value, self.direction, hessian

    def take(self, index: Array) -> HeldParameter:
        return HeldParameter(self.direction[index], self.value[index])


def batches(fit: Fit, size: int) -> list[Array]:
    """The numbers up to `size`, in pieces that are small enough to be fitted together."""
    each = max(BATCH // fit.likelihood.cost, 1)
    return np.array_split(np.arange(size), max(-(-size // each), 1))


def climb(fit: Fit, starts: Array, constraint: Constraint | None = None) -> Maximum:
    """A short climb from each start: enough to show which ridge it leads to, and how high."""
    ends = [
        maximize(fit.likelihood, starts[i], constraint and constraint.take(i), 1e-5, _STEPS)
        for i in batches(fit, len(starts))
    ]
    return Maximum(*(np.concatenate(parts) for parts in zip(*(vars(e).values() for e in ends))))


def _axes(fit: Fit) -> Array:
    """One standard error along each principal axis of the estimates, the longest first."""
    values, vectors = np.linalg.eigh(fit.cov)
    free = np.count_nonzero(fit.cov.diagonal())
    return (vectors * np.sqrt(np.abs(values))).T[::-1][:free]


def has_one_ridge(fit: Fit) -> bool:
    """Whether the log-likelihood is concave, or near its quadratic well past any usual bound."""
    if fit.likelihood.has_one_ridge() or fit.large_sample:
        return True
    # A loose log scale can reach a peak that stands far apart from a tidy one.
    if np.any(fit.cov.diagonal()[~fit.likelihood.coordinates.location] > LOOSE**2):
        return False
    axes = _axes(fit)[:_MOST_HELD]
    points = fit.params + 4 * np.vstack([axes, -axes])
    with np.errstate(all="ignore"):
        llf = [fit.likelihood.evaluate(points[i])[0] for i in batches(fit, len(points))]
        # The quadratic falls by 8.
        return bool(np.all(np.abs(np.log((fit.llf - np.concatenate(llf)) / 8)) < np.log(2)))


def along_ridges(fit: Fit) -> Maximum:
    """The fits with one parameter at a time held away from its estimate."""
    error, cautious = np.sqrt(fit.cov.diagonal()), ~fit.likelihood.coordinates.location
    held = np.lexsort((-error, ~cautious))
    starts, directions = [], []
    for j in held[error[held] > 0][:_MOST_HELD]:
        change = _DISTANCES[:, None] * fit.cov[j] / error[j]
        if cautious[j]:
            change /= max(error[j], 1)
        # A linear trend in a log scale is believed only so far.
        limit = np.where(cautious & (np.arange(error.size) != j), 2.0, np.inf)
        points = fit.params + np.clip(change, -limit, limit)
        if cautious[j] and error[j] > 3:
            inward = np.tile(fit.params, (_ORDINARY_VALUES.size, 1))
            inward[:, j] = _ORDINARY_VALUES
            points = np.vstack([points, inward])
        starts.append(points)
        directions.append(np.tile(np.eye(error.size)[j], (len(points), 1)))
    start, direction = np.vstack(starts), np.vstack(directions)
    return climb(fit, start, HeldParameter(direction, dot(direction, start)))


def _scattered(fit: Fit) -> Array:
    """Starts about a large step from the estimate, whatever the curvature there may say."""
    jumps = np.random.default_rng(0).standard_normal((_SCATTERED, fit.params.size))
    jumps *= 1.5 * (fit.cov.diagonal() > 0) * fit.likelihood.coordinates.unit(fit.params[None])
    return fit.params + jumps


def other_peaks(fit: Fit) -> Maximum:
    """The distinct ends of short climbs: from high on the ridges, and from scattered starts."""
    along = along_ridges(fit)
    ends = climb(fit, np.vstack([along.params[along.llf > fit.llf - 2], _scattered(fit)]))
    return ends.take(distinct(ends.llf.round(3))[0])


@dataclass
class Ridges:
    """Parameter vectors, and the root of twice the fall in log-likelihood at each."""

    params: Array
    root: Array

    @classmethod
    def of(cls, fit: Fit) -> Ridges:
        along = along_ridges(fit)
        peaks = climb(fit, np.vstack([along.params[np.isfinite(along.llf)], _scattered(fit)]))
        params, llf = np.vstack([along.params, peaks.params]), np.r_[along.llf, peaks.llf]
        first = distinct(llf.round(3), params.round(1))[0]
        return cls(params[first], np.sqrt(2 * np.maximum(fit.llf - llf[first], 0)))
