"""The best constant-stress plan for any formula, and a proof of how good it is.

Take any plan, and move a few of its units to a condition x. Let d(x) be the information that they
gain there, as a multiple of what they gave before. If d(x) > 1 anywhere, the plan can be improved.
The loss is convex in the shares of the units, so the converse holds too: a plan with d(x) <= 1
everywhere is the best. This is the general equivalence theorem. It also shows that any plan's
efficiency is at least 1 / max d(x).

For example, fit a line by least squares at xi = 0.5 and 1, to predict at 0. The prediction is
2 y(0.5) - y(1), so with half of the units at each level n times its variance is 8 + 2 = 10, and
d(0.5) = 16 / 10. The efficiency is therefore at least 0.625. With shares of 2/3 and 1/3 the
variance is 9, and d is 1 at both levels and less between them: no plan on that range does better.

Newton's method finds the best shares on a grid, which is then refined around the peaks of d. With
several stresses many plans may share the least variance, and some of them cannot estimate the
model. A very small weight on the D criterion in the loss picks one that can.

Information matrices here have an axis for the nodes of the prior, over which the loss is a mean.

References
----------
Whittle (1973), Some General Points in the Theory of Optimal Experimental Design.

Escobar and Meeker (1995), Planning Accelerated Life Tests with Two or More Experimental
Factors.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from altmodels._typing import Array
from altmodels.arrays import product
from altmodels.planning.region import Region

_FINEST = 2e-5
_PEAKS = 8
_SAME_LEVEL = 2e-3


@dataclass
class _Loss:
    """(1 - d_weight) log E[g' M^-1 g] - d_weight E[log det M] / K, for the information M."""

    gradient: Array  # (nodes, K)
    weights: Array  # of the nodes
    d_weight: float

    def __call__(self, total: Array) -> float:
        values, vectors = np.linalg.eigh(total)
        if (values[:, 0] <= 1e-15 * values[:, -1]).any():
            return np.inf
        variance = ((self.gradient[:, None] @ vectors)[:, 0] ** 2 / values).sum(axis=1)
        log_determinant = self.weights @ np.log(values).sum(axis=1) / values.shape[1]
        log_variance = np.log(self.weights @ variance)
        return float((1 - self.d_weight) * log_variance - self.d_weight * log_determinant)

    def _solved(self, total: Array) -> tuple[Array, Array]:
        """M^-1; and h = M^-1 g, times the root of each node's weight over the mean variance."""
        inverse = np.linalg.inv(total)
        h = (inverse @ self.gradient[..., None])[..., 0]
        variance = self.weights @ (h * self.gradient).sum(axis=1)
        return inverse, h * np.sqrt(self.weights / variance)[:, None]

    def derivative(self, total: Array, each: Array) -> Array:
        """d(x) for the conditions whose information is `each`."""
        inverse, h = self._solved(total)
        form = (1 - self.d_weight) * h[:, :, None] * h[:, None]
        form += (self.d_weight / h.shape[1] * self.weights)[:, None, None] * inverse
        return each.reshape(len(each), -1) @ form.ravel()

    def hessian(self, total: Array, each: Array) -> Array:
        """With respect to the shares at those conditions."""
        inverse, h = self._solved(total)
        moved, relative = each @ h[..., None], inverse @ each
        flat = moved.reshape(len(each), -1)
        slope = flat @ h.ravel()
        of_variance = 2 * flat @ (inverse @ moved).reshape(flat.shape).T - np.outer(slope, slope)
        of_determinant = np.einsum("n,inab,jnba->ij", self.weights, relative, relative)
        return (1 - self.d_weight) * of_variance + self.d_weight * of_determinant / h.shape[1]


def _total(shares: Array, each: Array) -> Array:
    return (shares @ each.reshape(len(each), -1)).reshape(each.shape[1:])


def _best_shares(loss: _Loss, each: Array, shares: Array, tolerance: float) -> Array:
    """Minimises loss + sum(shares) over shares >= 0, where they sum to 1 by themselves."""
    shares = shares.copy()
    for _ in range(100):
        total = _total(shares, each)
        derivative = loss.derivative(total, each)
        if derivative.max() < 1 + tolerance:
            break
        working = shares > 0
        working[derivative.argmax()] = True
        own, now = each[working], shares[working]
        hessian = loss.hessian(total, own)
        scale = np.sqrt(np.abs(hessian.diagonal())) + 1e-150
        values, vectors = np.linalg.eigh(hessian / np.outer(scale, scale))
        root = np.sqrt(np.maximum(values, 1e-13))
        factor = root[:, None] * vectors.T
        aim = factor @ (now * scale) + ((derivative[working] - 1) / scale) @ vectors / root
        step = optimize.nnls(factor, aim, maxiter=100 * now.size)[0] / scale - now
        level = loss(total) + now.sum()
        for length in 0.4 ** np.arange(20):
            new = now + length * step
            if loss(_total(new, own)) + new.sum() < level + 1e-14:
                break
        else:
            break
        shares[working] = new / new.sum()
        if np.abs(length * step).max() < 1e-12:
            break
    return shares


def _first_shares(each: Array) -> Array:
    """A few conditions that span the information, each adding the most to those before."""
    shares, total = np.zeros(len(each)), 1e-3 * each.mean(axis=0)
    for _ in range(3 * each.shape[-1]):
        best = np.argmax(each.reshape(len(each), -1) @ np.linalg.inv(total).ravel())
        shares[best] += 1
        total = total + each[best]
    return shares / shares.sum()


def _peaks(points: Array, derivative: Array, apart: float) -> Array:
    """The highest points that are not neighbours."""
    chosen: list[int] = []
    (left,) = (derivative > 0.9).nonzero()
    while left.size and len(chosen) < _PEAKS:
        chosen.append(left[derivative[left].argmax()])
        left = left[np.abs(points[left] - points[chosen[-1]]).max(axis=1) > apart]
    return points[chosen]


def _merged(points: Array, shares: Array) -> tuple[Array, Array]:
    """Neighbours as one level, at their mean."""
    label = (np.abs(points[:, None] - points).max(axis=2) < _SAME_LEVEL).argmax(axis=1)
    members = (np.unique(label)[:, None] == label) * shares
    # As a shift from one of them, so that a coordinate that numbers a choice stays a whole number.
    shift = members @ (points - points[label]) / members.sum(axis=1)[:, None]
    return points[np.unique(label)] + shift, members.sum(axis=1)


def _without(loss: _Loss, each: Array, shares: Array, level: int) -> Array | None:
    """The best shares without one of the levels; None if the others cannot estimate the model."""
    rest = (shares > 0) & (np.arange(shares.size) != level)
    if not rest.any() or not np.isfinite(loss(_total(shares * rest, each))):
        return None
    fewer = np.zeros_like(shares)
    fewer[rest] = _best_shares(loss, each[rest], shares[rest] / shares[rest].sum(), 1e-9)
    return fewer


def _pruned(loss: _Loss, each: Array, shares: Array) -> Array:
    """Without the levels that add nothing."""
    shares = _best_shares(loss, each, shares, 1e-9)
    as_good = loss(_total(shares, each)) + 0.02 * min(loss.d_weight, 1e-4)
    for i in np.argsort(shares):
        fewer = _without(loss, each, shares, int(i)) if shares[i] else None
        if fewer is not None and loss(_total(fewer, each)) < as_good:
            shares = fewer
    return shares


def _fewer_levels(loss: _Loss, each: Array, shares: Array, most: int) -> Array:
    """Drop the level that is missed least, until `most` are left or none can be spared."""
    while np.count_nonzero(shares) > most:
        options = [_without(loss, each, shares, int(i)) for i in np.flatnonzero(shares)]
        possible = [option for option in options if option is not None]
        if not possible:
            break
        shares = min(possible, key=lambda option: loss(_total(option, each)))
    return shares


def best_levels(
    region: Region,
    information: Callable[[Array], Array],
    grid: tuple[Array, Array],
    gradient: Array,
    weights: Array,
    d_optimal: bool,
    most: int | None = None,
) -> tuple[Array, Array, float]:
    """The levels, their shares, and a loss that no plan of one unit in all can get below.

    `grid` holds points and their `information`. `gradient` and `weights` are by node of the prior.
    The plan has at `most` so many levels, if that can be.
    """
    points, each = grid
    d, size = len(region.axes), len(points)
    least_d_weight = 1.0 if d_optimal else 1e-6 if points.shape[1] == 1 else 1e-4
    pure, shares, lower_bound = (
        _Loss(gradient, weights, float(d_optimal)),
        _first_shares(each),
        -np.inf,
    )
    offsets = product([np.arange(-2, 3) if d < 3 else [-1, 0, 1]] * d)
    if d > 4:
        offsets = np.vstack([np.eye(d), -np.eye(d)])
    offsets = np.pad(offsets, ((0, 0), (0, points.shape[1] - d)))
    d_weight = 0.1
    for _ in range(8):
        spacing = region.spacing
        while True:
            loss = _Loss(gradient, weights, max(d_weight, least_d_weight))
            shares = _best_shares(loss, each, shares, max(0.1 * spacing**2, 1e-9))
            if spacing < _FINEST and d_weight <= least_d_weight:
                break
            derivative = loss.derivative(_total(shares, each), each)
            centres = np.vstack([points[shares > 0], _peaks(points, derivative, region.spacing)])
            spacing, d_weight = spacing / (3 if d < 3 else 2), d_weight / 10
            new = (centres[:, None] + spacing * offsets).reshape(-1, points.shape[1])
            new[:, :d] = np.clip(new[:, :d], region.lower, 1)
            new = np.unique(new, axis=0)
            keep = (derivative > 0.99) | (shares > 0) | (np.arange(len(points)) < size)
            points, each = np.vstack([points[keep], new]), np.vstack([each[keep], information(new)])
            shares = np.append(shares[keep], np.zeros(len(new)))
        total = _total(shares, each)
        last, lower_bound = lower_bound, pure(total) - np.log(pure.derivative(total, each).max())
        # The peaks move with the plan, so the search goes round until a whole round confirms it.
        if abs(lower_bound - last) < 1e-6:
            break
    points, shares = _merged(points[shares > 0], shares[shares > 0])
    # A level a hair from a bound goes on the bound, if that costs nothing. So does a lone level,
    # which could be anywhere that all its units fail.
    snapped = points.copy()
    for edge in (region.lower, 0.0, 1.0):
        snapped[:, :d] = np.where(np.abs(points[:, :d] - edge) < 1e-3, edge, snapped[:, :d])
    options = [points, snapped]
    if len(points) == 1:
        options.append(np.where(np.arange(points.shape[1]) < d, 1.0, points))
    matrices = np.split(information(np.vstack(options)), len(options))
    losses = np.array([loss(_total(shares, own)) for own in matrices])
    tidiest = np.flatnonzero(losses <= losses[0] + 1e-6)[-1]
    points, each = options[tidiest], matrices[tidiest]
    shares = _fewer_levels(loss, each, _pruned(loss, each, shares), most or len(shares))
    return points[shares > 0], shares[shares > 0], float(lower_bound)
