"""The posterior density, in coordinates that suit a solver and a sampler; and whether it is proper.

Fixed parameters are left out. A parameter with a prior is its own coordinate, taken through a
logarithm or a logit if the prior has limits. The flat parameters are replaced by orthonormal
combinations, as in `protocols.basis`.

A flat prior can leave the posterior with no finite total. Take one failure, with a flat intercept
and a flat log sigma. As sigma grows, the failure's density falls as 1 / sigma, but the range of
intercepts that fit widens as sigma. So every decade of sigma holds as much as the last, although
the likelihood has a proper peak. To see that, each flat parameter is moved outward from the peak
while the others are integrated out by Laplace's approximation, and the result must fall away.
"""

from __future__ import annotations

import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.optimize.newton import PLATEAU, Maximum, maximize
from altmodels.protocols.family import Dataset
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Coordinates, Likelihood
from altmodels.protocols.priors import Prior, Priors

# A log density this far below the peak's adds nothing over any range that a user could mean.
_NEGLIGIBLE = 15.0
# The search outward ends when the log density has fallen this far.
_DEEPEST = 60.0
# A log scale is followed this far: a factor of over a million.
_FARTHEST = 14.0


class _Unbounded:
    """A prior's parameter as a function of v, which has no limits and a spread of about 1."""

    def __init__(self, prior: Prior) -> None:
        self.prior, (self.low, self.high) = prior, prior.support
        self.centre, self.scale = 0.0, 1.0
        quartiles = self.coordinate(prior.quantile([0.25, 0.5, 0.75]))
        if np.isfinite(quartiles).all():
            self.centre, self.scale = quartiles[1], (quartiles[2] - quartiles[0]) / 1.35

    def coordinate(self, value: Array) -> Array:
        """NaN outside the prior's limits."""
        has_low, has_high = np.isfinite([self.low, self.high])
        y = value
        if has_low or has_high:
            y = np.log(value - self.low) if has_low else np.zeros_like(value)
            y = y - np.log(self.high - value) if has_high else y
        return (y - self.centre) / self.scale

    def parameter(self, v: Array) -> tuple[Array, Array, Array]:
        """The parameter, and its first two derivatives in v."""
        y, s, low, high = self.centre + self.scale * v, self.scale, self.low, self.high
        if np.isfinite(low) and np.isfinite(high):
            slope = s * (high - low) * special.expit(y) * special.expit(-y)
            return low + (high - low) * special.expit(y), slope, -s * slope * np.tanh(y / 2)
        if np.isfinite(low) or np.isfinite(high):
            edge, sign = (low, 1) if np.isfinite(low) else (high, -1)
            gap = np.exp(sign * y)
            return edge + sign * gap, s * gap, sign * s * s * gap
        return y, np.full_like(y, s), np.zeros_like(y)

    def log_density(self, v: Array) -> Array:
        value, slope, _ = self.parameter(v)
        return self.prior.log_density(value) + np.log(slope)


@dataclass
class _Coordinates(Coordinates):
    density: Any = None

    def unit(self, params: Array) -> Array:
        return self.density.unit(params)


class PosteriorDensity(Likelihood):
    """The log posterior of one test, but for a constant. Call it with numpy's warnings off."""

    def __init__(self, dataset: Dataset, priors: Priors) -> None:
        self.dataset, self.likelihood, fixed = dataset, dataset.likelihood, dataset.family.fixed
        inverse = dataset.basis.inverse
        (self.positions,) = (~fixed.mask(len(inverse))).nonzero()
        self.names = [dataset.family.names[j] for j in self.positions]
        self.flat: Array = np.isin(self.positions, list(priors.by_position), invert=True)
        # The flat coordinates that shift log life.
        self.location = self.flat & self.likelihood.coordinates.location[self.positions]
        self.stated = {
            i: _Unbounded(priors.by_position[j])
            for i, j in enumerate(self.positions.tolist())
            if j in priors
        }
        q, r = np.linalg.qr(inverse[:, self.positions[self.flat]])
        columns = inverse - q @ (q.T @ inverse)
        columns[:, self.positions[self.flat]] = q * np.sign(r.diagonal())
        self._columns = columns[:, self.positions]
        self._known = columns @ fixed.placed(np.zeros(len(inverse)))

    def _linear(self, points: Array) -> tuple[Array, Array, Array]:
        """The coordinates with each prior's own parameter put back, and their two derivatives."""
        value, first, second = points.copy(), np.ones_like(points), np.zeros_like(points)
        for i, stated in self.stated.items():
            value[:, i], first[:, i], second[:, i] = stated.parameter(points[:, i])
        return value, first, second

    def working(self, points: Array) -> Array:
        """The data set's working parameters."""
        working = self._linear(points)[0] @ self._columns.T + self._known
        return self.dataset.basis.fixed.placed(working)

    def points(self, working: Array) -> Array:
        """The inverse of `working`. A value that its prior forbids becomes the prior's median."""
        points = working @ self._columns
        natural = working @ self.dataset.basis.matrix.T
        for i, stated in self.stated.items():
            v = stated.coordinate(natural[:, self.positions[i]])
            points[:, i] = np.where(np.isfinite(v), v, 0.0)
        return points

    def unit(self, points: Array) -> Array:
        """A large change in each coordinate."""
        unit = self.likelihood.coordinates.unit(self.working(points))[:, self.positions]
        return np.where(self.flat, unit, 1.0)

    def log_prior(self, points: Array) -> Array | float:
        return sum(stated.log_density(points[:, i]) for i, stated in self.stated.items())

    def value(self, params: Array) -> Array:
        return self.likelihood.value(self.working(params)) + self.log_prior(params)

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        _, first, second = self._linear(params)
        value, gradient, hessian = self.likelihood.evaluate(self.working(params))
        gradient, hessian = gradient @ self._columns, self._columns.T @ hessian @ self._columns
        hessian = hessian * first[:, :, None] * first[:, None, :]
        hessian += (gradient * second)[:, :, None] * np.eye(self.flat.size)
        gradient, step = gradient * first, 1e-3
        for i, stated in self.stated.items():
            before, at, after = stated.log_density(params[:, i] + [[-step], [0.0], [step]])
            value = value + at
            gradient[:, i] += (after - before) / (2 * step)
            hessian[:, i, i] += (after - 2 * at + before) / step**2
        return value, gradient, hessian

    def take(self, index: Array) -> PosteriorDensity:
        return self

    @cached_property
    def coordinates(self) -> Coordinates:
        least_curvature = self.likelihood.coordinates.least_curvature
        return _Coordinates(self.location | ~self.flat, least_curvature, self)

    @property
    def cost(self) -> int:
        return self.likelihood.cost

    def climb(self, starts: Array, free: Array, max_iter: int = 300) -> Maximum:
        """The maxima over the `free` coordinates."""
        held = FixedValues(dict.fromkeys(np.flatnonzero(~free).tolist(), 0.0))
        return maximize(held.holding(self), starts, max_iter=max_iter)

    def spread(self, points: Array, free: Array, widest: Array | float = 5.0) -> Array:
        """A square root of the covariance of the `free` coordinates, from the curvature.

        Where the density is flat, the standard deviation is `widest` times the `unit`.
        """
        unit = self.unit(points)[:, free]
        information = -self.evaluate(points)[2][:, free][:, :, free]
        information = np.nan_to_num(
            information * unit[:, :, None] * unit[:, None, :], False, 0, 0, 0
        )
        information += np.eye(free.sum()) / np.square(widest)
        scale = np.sqrt(np.abs(np.einsum("bii->bi", information)))
        values, vectors = np.linalg.eigh(information / scale[:, :, None] / scale[:, None, :])
        return (unit / scale)[:, :, None] * vectors / np.sqrt(np.abs(values) + 1e-14)[:, None, :]


def find_peaks(dataset: Dataset, priors: Priors) -> tuple[PosteriorDensity, Array, list[str]]:
    """The density, its peaks with the highest first, and any notes; unless it is improper."""
    starts = dataset.starts()
    with warnings.catch_warnings(), suppress(ValueError):
        warnings.simplefilter("ignore", ALTWarning)
        starts = np.vstack([dataset.estimate(None), starts])
    density = PosteriorDensity(dataset, priors)
    for j, others in dataset.basis.dependent.items():
        if not any(k in priors for k in (j, *others)):
            raise _improper(density, [density.positions.tolist().index(j)], "changes")
    points, every = density.points(starts), np.ones(density.flat.size, dtype=bool)
    at_medians = points * density.flat
    ends = density.climb(np.vstack([points, at_medians]) if priors else points, every)
    if ends.found.any():
        ends = ends.take(np.flatnonzero(ends.found))
        ends = ends.take(np.argsort(-ends.llf))
        distinct = np.diff(ends.llf, prepend=np.inf) < -1e-3
        peaks = ends.params[distinct & (ends.llf > ends.llf[0] - _NEGLIGIBLE)]
    else:
        peaks = _without_a_peak(density, at_medians)
    if dataset.refine(density.working(peaks[:1])[0]):
        density = PosteriorDensity(dataset, priors)
    return density, peaks, _require_proper(density, peaks[0], bool(ends.found.any()))


def _without_a_peak(density: PosteriorDensity, starts: Array) -> Array:
    """A point to start from, at which the flat coefficients of mu at least are at their best."""
    # Under too small a sigma, any coefficient may seem free to move.
    wider = density.flat & ~density.location
    starts = np.vstack([starts + step * wider for step in ((0, 5, 10) if wider.any() else (0,))])
    ends = density.climb(starts, density.location)
    best = ends.best()
    if not np.isfinite(best.llf):
        raise ValueError(
            "The data are impossible at the priors' medians, so no posterior was found. Check the "
            "priors' units and signs against the estimates of fit()."
        )
    if best.status == PLATEAU and density.location.any():
        if density.dataset.has_no_failure:
            raise _improper(density, np.flatnonzero(density.flat).tolist(), "runs away")
        start = starts[[np.nanargmax(ends.llf)]]
        (move,) = np.abs(best.params - start) / density.unit(start)
        if move.max() > 1e-3:
            # The first coordinate is the level of life, which follows any slope that runs away.
            first, *slopes = np.flatnonzero(move > 1e-2 * move.max()).tolist()
            raise _improper(density, slopes or [first], "runs away")
    return best.params[None]


def _require_proper(density: PosteriorDensity, peak: Array, has_peak: bool) -> list[str]:
    notes, every = [], np.ones(peak.size, dtype=bool)
    deviations = np.linalg.norm(
        density.spread(peak[None], every, 1e6 if has_peak else 5)[0], axis=1
    )
    for i in np.flatnonzero(density.flat)[::-1].tolist():
        for way, depth in _levels_off(density, peak, i, deviations[i], has_peak):
            if depth < _NEGLIGIBLE and density.location[i]:
                # The coefficients run away together, and the first is only the level of life.
                first, *slopes = np.flatnonzero(density.location).tolist()
                raise _improper(density, slopes or [first], "runs away")
            if depth < _NEGLIGIBLE:
                raise _improper(density, [i], way)
            notes.append(
                f"Strictly, the flat prior of {density.names[i]} leaves the posterior improper: as "
                f"it {way}, the density levels off at exp(-{depth:.0f}) of its peak. The draws "
                "describe the peak, as they would under any wide prior. Give it one to be sure."
            )
            warn(notes[-1])
    return notes


def _levels_off(
    density: PosteriorDensity, peak: Array, i: int, deviation: float, has_peak: bool
) -> list[tuple[str, float]]:
    """The ways in which coordinate i can go without end, each with its depth below the peak."""
    free = np.arange(peak.size) != i
    if density.location[i]:
        # A tail that sigma opens is found when sigma is followed.
        free &= density.location
        distances = list(3 * deviation * 4.0 ** np.arange(7))
    else:
        # Most are logarithms or logits, whose unit is 1. One in a unit of its own shows that.
        unit = deviation if deviation > 3 and has_peak else 1.0
        distances = [min(4 * deviation, unit)]
        while distances[-1] < _FARTHEST * unit:
            distances.append(distances[-1] + min(distances[-1], 2 * unit))
    widest = np.where(density.location, 1e12, 10.0)[free]

    def integrated(points: Array, before: Array) -> tuple[Array, Array, Array]:
        """The maxima over the others, their log densities, and the logs of their volumes."""
        if not free.any():
            return points, density.value(points), before
        ends = density.climb(points, free, max_iter=60)
        volume = np.linalg.slogdet(density.spread(ends.params, free, widest))[1]
        # Curvature says nothing of the width of a flat top, which is taken to stay as it was.
        return ends.params, ends.llf, np.where(ends.status == PLATEAU, before, volume)

    signs, points = np.array([-1.0, 1.0]), np.vstack([peak, peak])
    _, height, volume = (np.repeat(a, 2, axis=0) for a in integrated(peak[None], np.zeros(1)))
    height = fall = height + volume
    top = height[0]
    for distance in distances:
        points[:, i] = peak[i] + signs * distance
        points, new, volume = integrated(points, volume)
        new = new + volume
        going = new > top - _DEEPEST
        signs, points, volume, fall, height = (
            a[going] for a in (signs, points, volume, height - new, new)
        )
        if not signs.size:
            return []
        top = max(top, height.max())
    # A proper tail of log sigma falls by at least 2 in the last step.
    ways = np.where(signs > 0, "grows", "falls")
    return [(way, top - last) for way, last in zip(ways[fall < 0.5], height[fall < 0.5])]


def _improper(density: PosteriorDensity, coordinates: list[int], way: str) -> ValueError:
    family, names = density.dataset.family, [density.names[i] for i in coordinates]
    positions = density.positions[coordinates]
    keys = ", ".join(f"{family.familiar_name(j)!r}: (low, high)" for j in positions)
    cause = (
        "With no failure, nothing in the data limits life from above"
        if density.dataset.has_no_failure and density.location[coordinates].any()
        else f"The data do not rule out any value as {' or '.join(names)} {way}"
    )
    return ValueError(
        f"The posterior is improper: it has no finite total, and so no medians or bounds. {cause}, "
        f"and a flat prior does not either. Add a 99% range to priors, {{{keys}}}; or give "
        "from_formula a value in fixed=."
    )
