"""Wald and likelihood bounds.

The signed root r(v) = sign(estimate - v) sqrt(2 (llf - the best llf with the quantity at v))
falls as v rises. A bound is where it equals a *level*: z(1 - alpha) for a lower bound and
z(alpha) for an upper, unless simulation supplies better ones.

For example, let the estimate be 10 with a standard error of 2, and the level 1.645. The search
first holds the quantity 1.645 standard errors below, at 6.71, where the Wald bound is, and
maximises over the rest. Say that r is 1.9 there. The line through that and r = 0 at the estimate
reaches 1.645 at 1.42 standard errors, so 7.15 is tried next, and so on by the secant method. If r
levels off short of its level however far the search goes, the data leave that bound open.

Each of those fits starts where the last one ended, so the search follows one ridge. Unless the
likelihood has no other, the bound is then tried from points on all its ridges (see `ridges`). If
one of them does better, or if the search failed, it is made again with all those starts at every
step. Any parameters at which r is short of its level prove that the bound lies further out, even
if they are no maximum; and where doubt remains, the wider bound is given.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.inference import ridges, thresholds
from altmodels.inference.coarse_moments import CoarseMoments, points_the_same_way
from altmodels.inference.peaks import highest_held
from altmodels.inference.targets import FailureProbability, Percentile, Target
from altmodels.optimize.newton import FAILED, Constraint, Maximum, maximize
from altmodels.protocols.likelihood import Fit, Likelihood

# A point on a ridge serves as a start if its root is at most this far past the level.
_MARGIN = 2.0
# A time by which all units have failed that ever will.
_LATE = 1e100


def _linear(
    fit: Fit, target: Target, size: int, anchor: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """For each quantity: the parameters, its working estimate, its standard error, and the change
    in the parameters that goes with one standard error of the quantity.
    """
    params = np.tile(fit.params, (size, 1)) if anchor is None else anchor
    centre, gradient = target.linearized(params)
    move = gradient @ fit.cov
    error = np.sqrt(np.maximum(dot(move, gradient), 0))
    return params, centre, error, move / np.where(error > 0, error, 1)[:, None]


def wald_bounds(fit: Fit, target: Target, level: Array) -> Array:
    """Bounds on the working scale."""
    _, centre, error, _ = _linear(fit, target, level.size)
    if target.life.thresholds is not None and np.isinf(centre).any():
        # An infinite estimate has no standard error. It stands if it holds at the extremes.
        of_thresholds, own = thresholds.both_bounds(target.life, np.abs(level))
        params, _, _, move = _linear(fit, of_thresholds, own.size)
        extremes = (params - own[:, None] * move).reshape(level.size, -1, fit.params.size)
        differs = np.any(thresholds.at_extremes(target, extremes) != centre[:, None], axis=1)
        centre = np.where(np.isinf(centre) & differs, -np.sign(level) * np.inf, centre)
    return centre - level * error


def _held_maximum(
    likelihood: Likelihood, free: Maximum, start: Array, constraint: Constraint, tolerance: float
) -> Maximum:
    """The constrained fit behind every root. `free` is the fit without the constraint."""
    ends = maximize(likelihood, start, constraint, tolerance, max_iter=150)
    return highest_held(likelihood, constraint, free, ends, tolerance)


def signed_root(
    likelihood: Likelihood,
    free: Maximum,
    constraint: Constraint,
    start: Array,
    tolerance: float = 1e-6,
) -> tuple[Array, Array]:
    """Each member's signed root, NaN where the constrained fit failed; and that fit."""
    held = _held_maximum(likelihood, free, start, constraint, tolerance)
    with np.errstate(all="ignore"):
        size = np.sqrt(2 * np.maximum(free.llf - held.llf, 0))
        root = np.sign(constraint(free.params)[0]) * size
    return np.where(held.status == FAILED, np.nan, root), held.params


@dataclass
class Bounds:
    """On the working scale, and infinite where the data leave them open."""

    working: Array
    params: Array  # the fit constrained to each bound
    sure: Array  # the search ended at the level, or showed the bound to be open

    def put(self, index: Array, other: Bounds) -> None:
        self.working[index], self.params[index], self.sure[index] = vars(other).values()


@dataclass
class ProfileLikelihood:
    """The profile likelihood of one fit, for any quantity."""

    fit: Fit

    @cached_property
    def _one_ridge(self) -> bool:
        return ridges.has_one_ridge(self.fit)

    @cached_property
    def _ridges(self) -> ridges.Ridges:
        return ridges.Ridges.of(self.fit)

    def bounds(self, target: Target, level: Array) -> Bounds:
        """Where the signed root reaches each level."""
        estimate, cov = np.tile(self.fit.params, (level.size, 1)), self.fit.cov
        coarse = None if target.life.smooth else CoarseMoments.attempt(target, estimate, cov, 0.2)
        if coarse is None:
            return self._bounds(target, level)
        found = self._bounds(coarse, level)
        working, gradient = target.linearized(found.params)
        good = points_the_same_way(coarse.linearized(found.params)[1], gradient, cov)
        (rest,) = (~(good & found.sure & np.isfinite(found.working))).nonzero()
        found.working = working
        if rest.size:
            found.put(rest, self._bounds(target.take(rest), level[rest]))
        return found

    def _bounds(self, target: Target, level: Array) -> Bounds:
        search = self._unless_zero if target.life.thresholds is None else self._with_thresholds
        pieces = ridges.batches(self.fit, level.size)
        found = [vars(search(target.take(i), level[i])).values() for i in pieces]
        return Bounds(*map(np.concatenate, zip(*found)))

    def _unless_zero(self, target: Target, level: Array) -> Bounds:
        """A percentile is 0 if more than its share have failed at time 0, as in a degradation test.

        Its lower bound is then 0. So is its upper, if the lower bound on that share is too large.
        """
        if not (isinstance(target, Percentile) and target.life.paper.log_time):
            return self._checked(target, level)
        estimate = np.tile(self.fit.params, (level.size, 1))
        zero = target.value(estimate, target.z) == 0
        if not zero.any():
            return self._checked(target, level)
        (upper,) = (zero & (level < 0)).nonzero()
        if upper.size:
            share = FailureProbability(target.life.take(upper), np.zeros(upper.size))
            zero[upper] = self._checked(share, -level[upper]).working > target.z[upper]
        found, (rest,) = Bounds(target.z.astype(float), estimate, zero), (~zero).nonzero()
        if rest.size:
            found.put(rest, self._checked(target.take(rest), level[rest]))
        return found

    def _extremes(self, target: Target, level: Array) -> Array:
        """For each quantity, the fits at the thresholds' own bounds: (N, m, K)."""
        levels, place = np.unique(np.abs(level), return_inverse=True)
        of_thresholds, own = thresholds.both_bounds(target.life, levels)
        params = _search(self.fit, of_thresholds, own, self._from_start).params
        with np.errstate(all="ignore"):
            inside = self._size(self.fit.likelihood.value(params)) < np.abs(own) + 1e-3
        params = np.where(inside[:, None], params, self.fit.params)
        return params.reshape(levels.size, -1, params.shape[1])[place]

    def _with_thresholds(self, target: Target, level: Array) -> Bounds:
        """See `thresholds`."""
        extremes, estimate = (
            self._extremes(target, level),
            np.tile(self.fit.params, (level.size, 1)),
        )
        centre, there = target.linearized(estimate)[0], thresholds.at_extremes(target, extremes)
        end = np.where(level > 0, -np.inf, np.inf)
        unbounded = np.any(there == end[:, None], axis=1) & (level != 0)
        found = Bounds(np.where(unbounded, end, centre), estimate, np.ones(level.size, dtype=bool))
        (usual,) = (np.isfinite(centre) & ~unbounded).nonzero()
        if usual.size:
            found.put(usual, self._checked(target.take(usual), level[usual]))
        outward = np.where(np.isfinite(there), there * -np.sign(level)[:, None], -np.inf)
        anchor = extremes[np.arange(level.size), outward.argmax(axis=1)]
        beyond = outward.max(axis=1) > found.working * np.where(level > 0, -1, 1) + 1e-4
        if isinstance(target, thresholds.PercentileOnTimeScale):
            # A passing overload may bring enough failures, whatever the threshold.
            (unreached,) = ((found.working == np.inf) & (level > 0) & ~beyond).nonzero()
            if unreached.size:
                part = target.take(unreached)
                ever = FailureProbability(part.life, np.full(unreached.size, _LATE))
                anchor[unreached] = self._with_thresholds(ever, -level[unreached]).params
                beyond[unreached] = np.isfinite(part.linearized(anchor[unreached])[0])
        (far,) = (beyond & (level != 0)).nonzero()
        if far.size:
            found.put(far, self._from_anchor(target.take(far), level[far], anchor[far]))
        return found

    def _from_anchor(self, target: Target, level: Array, anchor: Array) -> Bounds:
        ends = _search(self.fit, target, level, self._from_start, anchor=anchor)
        if not ends.sure.all():
            ends = _search(self.fit, target, level, self._from_all, anchor=anchor)
        ends.working = target.on_own_scale(target.value(anchor, ends.working))
        return ends

    def _checked(self, target: Target, level: Array) -> Bounds:
        found = _search(self.fit, target, level, self._from_start)
        doubtful = ~found.sure
        (closed,) = (found.sure & np.isfinite(found.working) & (level != 0)).nonzero()
        if closed.size and not self._one_ridge:
            estimate = np.tile(self.fit.params, (closed.size, 1))
            part, level_of = target.take(closed), level[closed]
            with np.errstate(all="ignore"):
                value = part.value(estimate, found.working[closed])
                root = self._from_ridges(part.fix(value), found.params[closed], level_of)[0]
            # A quantity that no parameter moves has its estimate for a bound.
            moved = np.any(found.params[closed] != estimate, axis=1)
            doubtful[closed] = moved & (root < np.abs(level_of) - 1e-4)
        (again,) = doubtful.nonzero()
        if again.size:
            first = found.working[again]
            better = _search(self.fit, target.take(again), level[again], self._from_all, first)
            found.put(again, better)
        return found

    def _size(self, llf: Array) -> Array:
        return np.sqrt(2 * np.maximum(self.fit.llf - llf, 0))

    def _from_start(
        self, constraint: Constraint, start: Array, level: Array
    ) -> tuple[Array, Array]:
        """The size of the root, NaN if the fit failed while still past the level; and that fit."""
        size, fit = len(start), self.fit
        free = Maximum(np.tile(fit.params, (size, 1)), np.full(size, fit.llf), np.zeros(size))
        held = _held_maximum(fit.likelihood, free, start, constraint, 1e-9)
        root = self._size(held.llf)
        lost = (held.status == FAILED) & ~(root < np.abs(level))
        return np.where(lost, np.nan, root), held.params

    def _from_ridges(
        self, constraint: Constraint, start: Array, level: Array
    ) -> tuple[Array, Array, Array]:
        """The least root that any start gives, and its parameters.

        Last comes the least root of the ridges' points that lie beyond the constraint. It is
        counted in the first, for a bound must take in a peak that stands apart.
        """
        points, size = self._ridges, level.size
        member, point = (points.root < np.abs(level)[:, None] + _MARGIN).nonzero()
        beyond = np.full(size, np.inf)
        if member.size:
            past = constraint.take(member)(points.params[point])[0] * level[member] < 0
            np.minimum.at(beyond, member[past], points.root[point[past]])
        member, starts = np.r_[:size, member], np.vstack([start, points.params[point]])
        ends = ridges.climb(self.fit, starts, constraint.take(member))
        order = np.lexsort((-ends.llf, member))
        best = ends.take(order[np.searchsorted(member[order], np.arange(size))])
        return np.minimum(self._size(best.llf), beyond), best.params, beyond

    def _from_all(self, constraint: Constraint, start: Array, level: Array) -> tuple[Array, Array]:
        """`_from_start`, from the best of all starts."""
        _, start, beyond = self._from_ridges(constraint, start, level)
        root, params = self._from_start(constraint, start, level)
        return np.fmin(root, np.where(beyond < np.abs(level), beyond, np.nan)), params


def likelihood_bounds(fit: Fit, target: Target, level: Array) -> Bounds:
    """Where the signed root reaches each level."""
    return ProfileLikelihood(fit).bounds(target, level)


def _search(
    fit: Fit,
    target: Target,
    level: Array,
    root_at: Callable[[Constraint, Array, Array], tuple[Array, Array]],
    first: Array | None = None,
    anchor: Array | None = None,
) -> Bounds:
    """The secant method on the distance in standard errors, kept within a bracket.

    `first` is where an earlier search ended. `anchor` has parameters to set out from, in place of
    the estimates.
    """
    estimate, centre, error, move = _linear(fit, target, level.size, anchor)
    cautious = ~fit.likelihood.coordinates.location
    away, goal = -np.sign(level), np.abs(level)
    with np.errstate(divide="ignore", invalid="ignore"):
        farthest = target.reach(estimate) / error
        # Along a near-flat direction the standard error says nothing of the bound's distance.
        distance = np.minimum(goal, farthest / 20)
        if first is not None:
            earlier = np.abs(first - centre) / error
            distance = np.where(np.isfinite(earlier) & (earlier > 0), earlier, distance)
    inside, outside = np.zeros(level.size), np.full(level.size, np.inf)
    last, last_root = np.zeros(level.size), np.zeros(level.size)
    flat, failures = np.zeros(level.size, dtype=bool), np.zeros(level.size)
    # The constrained fit's change from the estimate, for each unit of distance.
    trend = away[:, None] * move
    trend /= np.maximum(np.abs(trend * distance[:, None]) * cautious, 1)
    # A percentile is never reached if failures end before it; nor is its upper bound.
    never = np.isinf(target.value(estimate, centre))
    sought = (error > 0) & (goal > 0) & np.isfinite(centre) & ~(never & (away > 0))
    out, (active,) = Bounds(centre.astype(float), estimate.copy(), ~sought), sought.nonzero()
    for _ in range(60):
        if not active.size:
            break
        i, d, part = active, distance[active], target.take(active)
        working = centre[i] + away[i] * d * error[i]
        value = part.value(estimate[i], working)
        # Only the location is carried on along its trend; the rest starts where it last was.
        start = estimate[i] + trend[i] * np.where(
            cautious & (last[i, None] > 0), last[i, None], d[:, None]
        )
        with np.errstate(all="ignore"):
            ended = np.isinf(value)  # no more units fail after some time before this bound
            root, held = root_at(part.fix(value), start, level[i])
            solved = np.isfinite(root)
            short = solved & (root < goal[i])
            inside[i] = np.where(short, d, inside[i])
            outside[i] = np.where(solved & ~short, d, outside[i])
            new = d + (goal[i] - root) * (d - last[i]) / (root - last_root[i])
            top = np.minimum(outside[i], np.minimum(3 * d, farthest[i]))
            middle = np.where(np.isinf(outside[i]), top, (inside[i] + outside[i]) / 2)
            new = np.where((new >= inside[i]) & (new <= top), new, middle)
        # A failed fit was started too far from the last good one.
        distance[i] = np.where(solved, new, (last[i] + d) / 2)
        failures[i] += ~solved
        flat[i] |= short & ~ended & (d > 1.1 * last[i]) & (np.abs(root - last_root[i]) < 1e-4)
        # A root that changes so fast has jumped: the fits on one side have missed their maximum.
        jumped = solved & (outside[i] - inside[i] < 1e-3 * d * np.minimum(abs(root - goal[i]), 1))
        good = i[solved]
        trend[good] = (held[solved] - estimate[good]) / d[solved, None]
        last[good], last_root[good] = d[solved], root[solved]
        out.params[good] = held[solved]
        reached = solved & (np.abs(root - goal[i]) < 1e-6)
        # Until the level is reached, the bound is the nearest point known to be outside.
        ends = np.where(reached, distance[i], outside[i])
        out.working[i] = centre[i] + away[i] * ends * error[i]
        # Even the last time under stress is too early to be the lower bound.
        beyond = ended & never[i] & solved & ~short
        out.working[i[beyond]], reached = working[beyond], reached | beyond
        # The fits fail for good at the end of the quantity's range, or once the root levels off.
        level_off = ~solved & flat[i] & np.isinf(outside[i])
        endless = ended & ~never[i] & (short | ~solved)
        unbounded = ~reached & (endless | level_off | (short & (d >= farthest[i])))
        out.working[i[unbounded]] = away[i[unbounded]] * np.inf
        out.sure[i] = reached | unbounded
        active = i[~out.sure[i] & ~jumped & (failures[i] < 14)]
    return out
