"""From one data set to its maximum: well-scaled columns, starting values, the climb."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import DISTRIBUTIONS
from altmodels.likelihood.conditions import Basis, Conditions
from altmodels.likelihood.exposure import LOG_LIMIT
from altmodels.likelihood.sample import Block, Sample
from altmodels.likelihood.solver import CONVERGED, PLATEAU, Maximum, maximize

_TOLERANCE = 1e-9


class Collinear(Exception):
    """Column `column` of mu, or of log sigma, is a combination of the columns `others`."""

    def __init__(self, column: int, others: Array, in_sigma: bool) -> None:
        self.column, self.others, self.in_sigma = column, others, in_sigma


def _whitener(x: Array, in_sigma: bool) -> Array:
    """The upper triangular matrix that makes the columns orthogonal, with mean square 1."""
    n, k = x.shape
    r = np.zeros((k, k))
    r[:n] = np.triu(lapack.dgeqrf(x)[0][:k])
    norms = np.sqrt((r * r).sum(axis=0))
    for j in np.flatnonzero(np.abs(r.diagonal()) <= 1e-11 * norms)[:1]:
        shares = np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) * norms[:j]
        raise Collinear(int(j), np.flatnonzero(shares > 1e-6 * norms[j]), in_sigma)
    return lapack.dtrtri(r)[0] * np.sqrt(n)


def experienced(conditions: Conditions, until: Array) -> Array:
    """Design rows that span all that the units went through before the given times."""
    paths, path = conditions.paths, conditions.path
    if paths is None or path is None:
        return conditions.x
    # Each unit at its start, and the longest-lived unit of each path in every panel.
    longest = np.zeros(len(paths.first), dtype=np.intp)
    order = np.argsort(until)
    longest[path[order]] = order
    by_slot = np.argsort(paths.first)
    slots = np.arange(len(paths.start))
    owner = by_slot[np.searchsorted(paths.first[by_slot], slots, side="right") - 1]
    unit = longest[owner]
    seen = np.isfinite(paths.offset[:, 0]) & (paths.start < until[unit]) & (path[unit] == owner)
    along = paths.x[seen] + conditions.x[unit[seen], None]
    middle = paths.nodes // 2
    reference = np.zeros((len(longest), conditions.k))
    reference[owner[seen]] = paths.x[seen, middle]
    along = along[:, sorted({0, middle, paths.nodes - 1})].reshape(-1, conditions.k)
    return np.concatenate([conditions.x + reference[path], along])


def orthonormal(conditions: Conditions, until: Array) -> Basis:
    """The basis in which the columns are orthonormal; raises `Collinear` if there is none."""
    mu = _whitener(experienced(conditions, until), False)
    if conditions.s is None:
        return Basis(mu, np.eye(conditions.k_params - conditions.k))
    return Basis(mu, _whitener(conditions.s, True))


@dataclass
class Fit:
    """The best end of the climbs from all starting values."""

    params: Array
    llf: float
    status: int
    local: bool = False  # another climb went higher without reaching a maximum


def _with(sample: Sample, **changes: Any) -> Sample:
    """The same data under a simpler model, without truncation."""

    def change(points: Any) -> Any:
        if points is None:
            return None
        return replace(points, conditions=replace(points.conditions, **changes))

    blocks = [
        Block("interval" if b.upper else b.kind, change(b.points), b.weight, change(b.upper))
        for b in sample.blocks
        if b.weight[0] > 0
    ]
    return Sample(replace(sample.conditions, **changes), blocks)


def _level(u: Array, sigma: Array, lives: CensoredData) -> Array:
    """The shift of mu at which as many extreme-value failures are expected as were seen."""
    top = u.max(axis=-1, keepdims=True)
    hazard = np.exp((u - top) / sigma) @ lives.weight
    return top + sigma * np.log(hazard / (lives.weight @ lives.failed))[..., None]


def _least_squares(conditions: Conditions, lives: CensoredData) -> Array:
    """A start for constant stress and sigma, at which no unit is far in a tail."""
    x, dist = conditions.x, conditions.dist
    y = dist.from_time(lives.last) - conditions.offset
    beta = y @ x / len(x)
    u = y - x @ beta
    # The floor keeps a perfect fit's run to sigma = 0 clear of rounding error.
    floor = 1e-5 * (np.abs(y).max() + dist.log_time or 1.0)
    sigma = dist.sigma or max(np.sqrt(u @ u / len(u)), np.abs(u).max() / 4, floor)
    if dist.sigma is None and not lives.failed.all():
        sigma = max(sigma, 0.05 * np.ptp(y))
    beta += x.mean(axis=0) * _level(u, np.array(sigma), lives)
    return (beta if dist.sigma else np.append(beta, np.log(sigma)))[None]


def _exposure_starts(sample: Sample, lives: CensoredData, wide: bool = False) -> Array:
    """Starts around the exponential fit, which is concave under any stress history."""
    conditions = sample.conditions
    ones = experienced(conditions, lives.last).mean(axis=0)
    points = replace(conditions, s=None, dist=DISTRIBUTIONS["exponential"]).at(lives.last)

    def levelled(beta: Array, sigma: Array) -> Array:
        return beta + ones * _level(points.standardize(beta).z, sigma, lives)

    exponential = _with(sample, s=None, dist=DISTRIBUTIONS["exponential"])
    start = levelled(np.zeros((1, conditions.k)), np.ones((1, 1)))
    beta = maximize(exponential, start, tolerance=1e-2, max_iter=25).params
    if conditions.dist.sigma is not None:
        sigma = np.full((2, 1), conditions.dist.sigma)
        return levelled(beta * np.array([[1.0], [conditions.dist.sigma]]), sigma)
    # A steeper relation and a smaller sigma both crowd the failures into the high stresses.
    slope, sigma = np.array([[1, 0.3, 2.5, 0.02], [1, 0.3, 2.5, 0.5]])[..., None]
    if wide:
        grid = np.meshgrid([-0.3, -0.1, -0.03, 0.03, 0.1, 0.3], [0.03, 0.2, 1, 4])
        slope, sigma = (a.reshape(-1, 1) for a in grid)
    return np.hstack([levelled(beta * slope, sigma), np.log(sigma)])


def _best(ends: Maximum) -> Fit:
    llf = np.where(np.isfinite(ends.llf), ends.llf, -np.inf)
    i = int(np.argmax(np.where(ends.found, llf, -np.inf) if ends.found.any() else llf))
    return Fit(ends.params[i], float(llf[i]), int(ends.status[i]), bool(llf.max() > llf[i] + 1e-6))


def is_concave(conditions: Conditions, lives: CensoredData) -> bool:
    return conditions.s is None and conditions.paths is None and lives.entry.max() == -np.inf


def starts(sample: Sample, lives: CensoredData) -> Array:
    """Starting values: one if the likelihood is concave, else several around a simpler fit."""
    conditions = sample.conditions
    with np.errstate(all="ignore"):
        if conditions.paths is None:
            points = _least_squares(conditions, lives)
        else:
            points = _exposure_starts(sample, lives)
        if conditions.s is None and lives.entry.max() == -np.inf:
            return points
        simple = _best(maximize(_with(sample, s=None), points))
        return _spread(
            simple.params if simple.status == CONVERGED else points[0], conditions, lives
        )


def fit(sample: Sample, lives: CensoredData, start: Array | None = None) -> Fit:
    """Maximise one data set's likelihood. Its columns must be orthonormal."""
    conditions, points = sample.conditions, starts(sample, lives)
    if start is not None:
        points = np.vstack([start, points])
    ends = maximize(sample, points, tolerance=_TOLERANCE)
    if conditions.paths is not None and conditions.s is None and not ends.found.any():
        # The exponential fit behind the starts may itself have run away.
        with np.errstate(all="ignore"):
            points = np.vstack([points, _exposure_starts(sample, lives, wide=True)])
        ends = maximize(sample, points, tolerance=_TOLERANCE)
    if not is_concave(conditions, lives) and ends.found.any():
        # Just beside a curved ridge the surface looks like a peak; on the ridge it is flat.
        again = maximize(sample, ends.params[ends.found], tolerance=_TOLERANCE, max_iter=3)
        ends.status[ends.found] = np.where(again.found, CONVERGED, PLATEAU)
    if conditions.paths is not None:
        # Exposure at the edge of the floating-point range marks a run to infinity.
        with np.errstate(all="ignore"):
            log_w = conditions.z(ends.params, lives.last) * conditions.sigma(ends.params)
            extreme = np.abs(log_w[:, lives.failed]).max(axis=1) > 0.8 * LOG_LIMIT
        ends.status[ends.found & extreme] = PLATEAU
    return _best(ends)


def _spread(params: Array, conditions: Conditions, lives: CensoredData) -> Array:
    """Starts around the fit with constant sigma and no truncation."""
    k, s = conditions.k, conditions.s
    if conditions.dist.sigma is not None:
        return params[None]
    ones = np.ones(1) if s is None else s.mean(axis=0)
    centre = np.concatenate([params[:k], params[k] * ones])
    if len(conditions) > 20_000:  # so much data leave one peak
        return centre[None]
    tilts = np.eye(centre.size)[k:]
    points = [centre, *(centre + 0.7 * tilts), *(centre - 0.7 * tilts)]
    if np.count_nonzero(lives.failed) < 15 * centre.size:
        # With few failures, sigma can close in on any few of them that lie on a line.
        jumps = np.random.default_rng(0).standard_normal((24, centre.size))
        jumps[:, :k] *= np.exp(params[k])
        points += [*(centre + jumps), *(centre + 2 * tilts), *(centre - 2 * tilts)]
    return np.array(points)
