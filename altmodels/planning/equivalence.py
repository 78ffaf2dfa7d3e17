"""The best constant-stress plan for any formula, with a certificate.

The loss is convex in the shares of the units, so a plan is best just when no condition has a
directional derivative d(x) above 1, and its efficiency is at least 1 / max d(x). Newton's
method finds the shares on a grid, which is then refined around the peaks of d.

With several stresses many plans may share the least variance, and some of them cannot
estimate the model. A trace of the D criterion in the loss picks one that can.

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
from altmodels.planning.region import Region, product

_FINEST = 2e-5
_PEAKS = 8
_SAME_LEVEL = 2e-3


@dataclass
class _Loss:
    """(1 - d_weight) log(g' M^-1 g) - d_weight log(det M) / K, for the information M."""

    gradient: Array
    d_weight: float

    def __call__(self, total: Array) -> float:
        values, vectors = np.linalg.eigh(total)
        if values[0] <= 1e-15 * values[-1]:
            return np.inf
        variance = (self.gradient @ vectors) ** 2 @ (1 / values)
        return float((1 - self.d_weight) * np.log(variance) - self.d_weight * np.log(values).mean())

    def derivative(self, total: Array, each: Array) -> Array:
        """d(x) for the conditions whose information is `each`."""
        inverse = np.linalg.inv(total)
        h = inverse @ self.gradient
        form = (1 - self.d_weight) * np.outer(h, h) / (h @ self.gradient)
        return each.reshape(len(each), -1) @ (form + self.d_weight * inverse / h.size).ravel()

    def hessian(self, total: Array, each: Array) -> Array:
        inverse = np.linalg.inv(total)
        h = inverse @ self.gradient
        variance, moved, relative = h @ self.gradient, each @ h, inverse @ each
        slope = moved @ h / variance
        own = 2 * moved @ inverse @ moved.T / variance - np.outer(slope, slope)
        other = np.einsum("iab,jba->ij", relative, relative) / h.size
        return (1 - self.d_weight) * own + self.d_weight * other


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
    for _ in range(3 * each.shape[1]):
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
    return members @ points / members.sum(axis=1)[:, None], members.sum(axis=1)


def _pruned(loss: _Loss, each: Array, shares: Array) -> Array:
    """Without the levels that add nothing."""
    shares = _best_shares(loss, each, shares, 1e-9)
    level = loss(_total(shares, each))
    for i in np.argsort(shares):
        rest = (shares > 0) & (np.arange(shares.size) != i)
        if shares[i] and rest.any() and np.isfinite(loss(_total(shares * rest, each))):
            trial = np.zeros_like(shares)
            trial[rest] = _best_shares(loss, each[rest], shares[rest] / shares[rest].sum(), 1e-9)
            if loss(_total(trial, each)) < level + 0.02 * min(loss.d_weight, 1e-4):
                shares = trial
    return shares


def best_levels(
    region: Region,
    information: Callable[[Array], Array],
    grid: tuple[Array, Array],
    gradient: Array,
    d_optimal: bool,
) -> tuple[Array, Array, float]:
    """The levels, their shares, and a loss that no plan of one unit in all can get below.

    `grid` holds points and their `information`.
    """
    points, each = grid
    d, size = len(region.axes), len(points)
    trace = 1.0 if d_optimal else 1e-6 if points.shape[1] == 1 else 1e-4
    pure, shares, lower_bound = _Loss(gradient, float(d_optimal)), _first_shares(each), -np.inf
    offsets = product([np.arange(-2, 3) if d < 3 else [-1, 0, 1]] * d)
    if d > 4:
        offsets = np.vstack([np.eye(d), -np.eye(d)])
    offsets = np.pad(offsets, ((0, 0), (0, points.shape[1] - d)))
    d_weight = 0.1
    for _ in range(8):
        spacing = region.spacing
        while True:
            loss = _Loss(gradient, max(d_weight, trace))
            shares = _best_shares(loss, each, shares, max(0.1 * spacing**2, 1e-9))
            if spacing < _FINEST and d_weight <= trace:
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
    # A level a hair from a bound goes on the bound, if that costs nothing.
    snapped = points.copy()
    for edge in (region.lower, 0.0, 1.0):
        snapped[:, :d] = np.where(np.abs(points[:, :d] - edge) < 1e-3, edge, snapped[:, :d])
    each, tidier = np.split(information(np.vstack([points, snapped])), 2)
    if loss(_total(shares, tidier)) < loss(_total(shares, each)) + 1e-6:
        points, each = snapped, tidier
    shares = _pruned(loss, each, shares)
    return points[shares > 0], shares[shares > 0], float(lower_bound)
