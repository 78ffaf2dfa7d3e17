"""Wald and likelihood bounds.

The signed root r(v) = sign(estimate - v) sqrt(2 (llf - the best llf with the quantity at v))
falls as v rises. A bound is where it equals a *level*: z(1 - alpha) for a lower bound and
z(alpha) for an upper, unless simulation supplies better ones.

For example, let the estimate be 10 with a standard error of 2, and the level 1.645. The search
first holds the quantity 1.645 standard errors below, at 6.71, where the Wald bound is, and
maximises over the rest. Say that r is 1.9 there. The line through that and r = 0 at the estimate
reaches 1.645 at 1.42 standard errors, so 7.15 is tried next, and so on by the secant method. If r
levels off short of its level however far the search goes, the data leave that bound open.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.inference.targets import Target
from altmodels.optimize.newton import FAILED, Constraint, Maximum, maximize
from altmodels.protocols.likelihood import Fit, Likelihood

# Numbers in one batch of constrained fits.
_BATCH = 1_000_000


def _linear(fit: Fit, target: Target, size: int) -> tuple[Array, Array, Array, Array]:
    """For each quantity: the parameters, its working estimate, its standard error, and the change
    in the parameters that goes with one standard error of the quantity.
    """
    params = np.tile(fit.params, (size, 1))
    centre, gradient = target.linearized(params)
    move = gradient @ fit.cov
    error = np.sqrt(np.maximum(dot(move, gradient), 0))
    return params, centre, error, move / np.where(error > 0, error, 1)[:, None]


def wald_bounds(fit: Fit, target: Target, level: Array) -> Array:
    """Bounds on the working scale."""
    _, centre, error, _ = _linear(fit, target, level.size)
    return centre - level * error


def signed_root(
    likelihood: Likelihood,
    free: Maximum,
    constraint: Constraint,
    start: Array,
    tolerance: float = 1e-6,
) -> tuple[Array, Array]:
    """Each member's signed root, NaN where the constrained fit failed; and that fit."""
    held = maximize(likelihood, start, constraint, tolerance, max_iter=150)
    with np.errstate(all="ignore"):
        size = np.sqrt(2 * np.maximum(free.llf - held.llf, 0))
        root = np.sign(constraint(free.params)[0]) * size
    return np.where(held.status == FAILED, np.nan, root), held.params


@dataclass
class Bounds:
    """On the working scale: infinite where the data leave them open, NaN where not found."""

    working: Array
    params: Array  # the fit constrained to each bound


def likelihood_bounds(fit: Fit, target: Target, level: Array) -> Bounds:
    """Where the signed root reaches each level."""
    size = max(_BATCH // fit.likelihood.cost, 1)
    pieces = np.array_split(np.arange(level.size), -(-level.size // size))
    found = [_search(fit, target.take(index), level[index]) for index in pieces]
    return Bounds(*(np.concatenate([getattr(b, a) for b in found]) for a in ("working", "params")))


def _search(fit: Fit, target: Target, level: Array) -> Bounds:
    """The secant method on the distance in standard errors, kept within a bracket."""
    estimate, centre, error, move = _linear(fit, target, level.size)
    cautious = ~fit.likelihood.coordinates.location
    away, goal = -np.sign(level), np.abs(level)
    out = Bounds(centre.astype(float), estimate.copy())
    with np.errstate(divide="ignore"):
        farthest = target.reach(estimate) / error
    # Along a near-flat direction the standard error says nothing of the bound's distance.
    distance = np.minimum(goal, farthest / 20)
    inside, outside = np.zeros(level.size), np.full(level.size, np.inf)
    last, last_root = np.zeros(level.size), np.zeros(level.size)
    flat = np.zeros(level.size, dtype=bool)
    # The constrained fit's change from the estimate, for each unit of distance.
    trend = away[:, None] * move
    trend /= np.maximum(np.abs(trend * distance[:, None]) * cautious, 1)
    # A percentile is never reached if failures end before it; nor is its upper bound.
    never = np.isinf(target.value(estimate, centre))
    (active,) = ((error > 0) & (goal > 0) & np.isfinite(centre) & ~(never & (away > 0))).nonzero()
    for _ in range(100):
        if not active.size:
            break
        i, d, part = active, distance[active], target.take(active)
        working = centre[i] + away[i] * d * error[i]
        value = part.value(estimate[i], working)
        # Only the location is carried on along its trend; the rest starts where it last was.
        start = estimate[i] + trend[i] * np.where(
            cautious & (last[i, None] > 0), last[i, None], d[:, None]
        )
        free = Maximum(estimate[i], np.full(i.size, fit.llf), np.zeros(i.size))
        with np.errstate(all="ignore"):
            ended = np.isinf(value)  # no more units fail after some time before this bound
            root, held = signed_root(fit.likelihood, free, part.fix(value), start, 1e-9)
            root, solved = np.abs(root), np.isfinite(root)
            short = solved & (root < goal[i])
            inside[i] = np.where(short, d, inside[i])
            outside[i] = np.where(solved & ~short, d, outside[i])
            new = d + (goal[i] - root) * (d - last[i]) / (root - last_root[i])
            top = np.minimum(outside[i], np.minimum(3 * d, farthest[i]))
            middle = np.where(np.isinf(outside[i]), top, (inside[i] + outside[i]) / 2)
            new = np.where((new >= inside[i]) & (new <= top), new, middle)
        # A failed fit was started too far from the last good one.
        distance[i] = np.where(solved, new, (last[i] + d) / 2)
        flat[i] |= short & ~ended & (d > 1.1 * last[i]) & (np.abs(root - last_root[i]) < 1e-4)
        good = i[solved]
        trend[good] = (held[solved] - estimate[good]) / d[solved, None]
        last[good], last_root[good] = d[solved], root[solved]
        out.params[good] = held[solved]
        reached = solved & (np.abs(root - goal[i]) < 1e-6)
        closed = solved & (outside[i] - inside[i] < 1e-9 * d)
        # If the root jumps there, the fits on one side have missed their maximum.
        reached |= closed & (np.abs(root - goal[i]) < 0.05)
        out.working[i] = np.where(reached, centre[i] + away[i] * distance[i] * error[i], np.nan)
        # Even the last time under stress is too early to be the lower bound.
        beyond = ended & never[i] & solved & ~short
        out.working[i[beyond]], reached = working[beyond], reached | beyond
        # The fits fail for good at the end of the quantity's range, or once the root levels off.
        edge = ~solved & (flat[i] | (d - last[i] < 1e-4 * d)) & np.isinf(outside[i])
        endless = ended & ~never[i] & (short | ~solved)
        unbounded = ~reached & (endless | edge | (short & (d >= farthest[i])))
        out.working[i[unbounded]] = away[i[unbounded]] * np.inf
        active = i[~reached & ~unbounded & ~closed]
    return out
