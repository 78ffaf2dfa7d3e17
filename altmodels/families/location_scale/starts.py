"""Starting values for a location-scale fit, and the climb from them.

Under constant stress and sigma, without truncation, the likelihood is concave and any start will
do. Otherwise it may have several peaks, so there are several starts, around a simpler fit.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import DISTRIBUTIONS
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.base import LOG_LIMIT
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.inference import ridges
from altmodels.optimize.newton import (
    CONVERGED,
    PLATEAU,
    BestMaximum,
    Maximum,
    maximize,
    maximize_from_starts,
)
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Fit, Likelihood

_NONE = FixedValues()


def _untruncated(life: LocationScaleLife, lives: CensoredData) -> CensoredLikelihood:
    """The likelihood as if every unit had been watched from the start."""
    lower, never = np.maximum(lives.lower, lives.entry), np.full_like(lives.entry, -np.inf)
    return CensoredLikelihood.of(life, CensoredData(lower, lives.upper, lives.weight, never))


def _level(u: Array, sigma: Array, lives: CensoredData) -> Array:
    """The shift of mu at which as many extreme-value failures are expected as were seen."""
    top = u.max(axis=-1, keepdims=True)
    hazard = np.exp((u - top) / sigma) @ lives.weight
    return top + sigma * np.log(hazard / (lives.weight @ lives.failed))[..., None]


def _least_squares(life: LocationScaleLife, lives: CensoredData, fixed: FixedValues) -> Array:
    """A start for constant stress and sigma, at which no unit is far in a tail."""
    x, dist = life.clock.x, life.paper
    y = dist.from_time(lives.last) - life.clock.offset
    k = x.shape[1]
    beta = fixed.first(k).placed(y @ x / len(x))
    u = y - x @ beta
    # The floor keeps a perfect fit's run to sigma = 0 clear of rounding error.
    floor = 1e-5 * (np.abs(y).max() + dist.log_time or 1.0)
    sigma = dist.sigma or max(np.sqrt(u @ u / len(u)), np.abs(u).max() / 4, floor)
    if dist.sigma is None and not lives.failed.all():
        sigma = max(sigma, 0.05 * np.ptp(y))
    if k in fixed:
        sigma = np.exp(fixed.values[k])
    beta = fixed.first(k).placed(beta + x.mean(axis=0) * _level(u, np.array(sigma), lives))
    return (beta if dist.sigma else np.append(beta, np.log(sigma)))[None]


def _exposure_starts(
    life: LocationScaleLife, lives: CensoredData, fixed: FixedValues, wide: bool = False
) -> Array:
    """Starts around the exponential fit, which is concave under any stress history."""
    ones = life.clock.visited_design_rows(lives.last).mean(axis=0)
    times, k, slopes = life.clock.at(lives.last), life.clock.k, fixed.first(life.clock.k)

    def levelled(beta: Array, sigma: Array) -> Array:
        beta = slopes.placed(beta)
        return slopes.placed(beta + ones * _level(times.log_exposure(beta, None).u, sigma, lives))

    exponential = _untruncated(life.simplified(DISTRIBUTIONS["exponential"]), lives)
    start = levelled(np.zeros((1, k)), np.ones((1, 1)))
    beta = maximize(slopes.holding(exponential), start, tolerance=1e-2, max_iter=25).params
    if (fixed_sigma := life.paper.sigma) is not None:
        return levelled(beta * np.array([[1.0], [fixed_sigma]]), np.full((2, 1), fixed_sigma))
    # A steeper relation and a smaller sigma both crowd the failures into the high stresses.
    slope, sigma = np.array([[1, 0.3, 2.5, 0.02], [1, 0.3, 2.5, 0.5]])[..., None]
    if wide:
        grid = np.meshgrid([-0.3, -0.1, -0.03, 0.03, 0.1, 0.3], [0.03, 0.2, 1, 4])
        slope, sigma = (a.reshape(-1, 1) for a in grid)
    if k in fixed:
        sigma = np.full_like(sigma, np.exp(fixed.values[k]))
    return np.hstack([levelled(beta * slope, sigma), np.log(sigma)])


def is_concave(life: LocationScaleLife, lives: CensoredData) -> bool:
    return life.equivariant and lives.entry.max() == -np.inf


def starts(life: LocationScaleLife, lives: CensoredData, fixed: FixedValues = _NONE) -> Array:
    """A row for each start. The life's columns must be orthonormal."""
    with np.errstate(all="ignore"):
        # The first starts have one sigma, whatever the formula for it.
        known = fixed if life.s is None else fixed.first(life.clock.k)
        points = (_least_squares if life.clock.linear else _exposure_starts)(life, lives, known)
        if life.s is None and lives.entry.max() == -np.inf:
            return fixed.placed(points)
        simple = maximize(known.holding(_untruncated(life.simplified(), lives)), points).best()
        centre = simple.params if simple.status == CONVERGED else points[0]
        return fixed.placed(_spread(centre, life, lives))


def climb(
    life: LocationScaleLife,
    lives: CensoredData,
    likelihood: Likelihood,
    start: Array | None = None,
    fixed: FixedValues = _NONE,
) -> BestMaximum:
    """Maximise the likelihood of these lives, from `starts` and from any further `start`."""
    points = starts(life, lives, fixed)
    points = points if start is None else np.vstack([start, points])
    ends = _ends(life, lives, likelihood, points)
    if not life.clock.linear and life.s is None and not ends.found.any():
        # The exponential fit behind the starts may itself have run away.
        with np.errstate(all="ignore"):
            wide = fixed.placed(_exposure_starts(life, lives, fixed, wide=True))
        ends = _ends(life, lives, likelihood, np.vstack([points, wide]))
    best = ends.best()
    if best.status != CONVERGED or best.local or not _few_failures(lives, best.params.size):
        return best
    fit = Fit(likelihood, best.params)
    if ridges.has_one_ridge(fit):
        return best
    # A ridge may dip and then rise again, far from any start.
    along = ridges.along_ridges(fit)
    points = np.vstack([best.params, along.params[along.llf > best.llf - 2]])
    other = _ends(life, lives, likelihood, points).best()
    higher = other.status == CONVERGED and other.llf > best.llf + 1e-6
    return other if higher else replace(best, local=other.local)


def _ends(
    life: LocationScaleLife, lives: CensoredData, likelihood: Likelihood, points: Array
) -> Maximum:
    ends = maximize_from_starts(likelihood, points, is_concave(life, lives))
    if not life.clock.linear:
        # Exposure at the edge of the floating-point range marks a run to infinity.
        with np.errstate(all="ignore"):
            u = life.z(ends.params, lives.last) * life.sigma(ends.params)
            extreme = np.abs(u[:, lives.failed]).max(axis=1, initial=0) > 0.8 * LOG_LIMIT
        ends.status[ends.found & extreme] = PLATEAU
    return ends


def _few_failures(lives: CensoredData, parameters: int) -> bool:
    return int(np.count_nonzero(lives.failed)) < 15 * parameters


def _spread(params: Array, life: LocationScaleLife, lives: CensoredData) -> Array:
    """Starts around the fit with constant sigma and no truncation."""
    k, s = life.clock.k, life.s
    if life.paper.sigma is not None:
        return params[None]
    ones = np.ones(1) if s is None else s.mean(axis=0)
    centre = np.concatenate([params[:k], params[k] * ones])
    if len(life) > 20_000:  # so much data leave one peak
        return centre[None]
    tilts = np.eye(centre.size)[k:]
    points = [centre, *(centre + 0.7 * tilts), *(centre - 0.7 * tilts)]
    if _few_failures(lives, centre.size):
        # With few failures, sigma can close in on any few of them that lie on a line.
        jumps = np.random.default_rng(0).standard_normal((24, centre.size))
        jumps[:, :k] *= np.exp(params[k])
        points += [*(centre + jumps), *(centre + 2 * tilts), *(centre - 2 * tilts)]
    return np.array(points)
