"""Newton's method for a batch of likelihoods, free or under one constraint.

Calibration refits thousands of simulated tests, so each step is taken for all of them at once,
and those that have finished drop out. A step goes to the top of the quadratic that matches the
log-likelihood, with any upward curvature reversed, but no further than a radius. The radius
shrinks after a step that went down and grows after one that went up.

The solver must also tell a maximum from a likelihood that only levels off. Take one unit that
still runs at time 1, with an exponential life of mean exp(mu). Its log-likelihood, -exp(-mu), has
no maximum. Newton's step is 1 at every mu, while the gain that it promises, exp(-mu) / 2, dwindles
to nothing. At a true maximum, the step vanishes along with the gain. So a vanishing gain with a
step that stays large is a `PLATEAU`. For the size of a step to mean something, the columns must be
near orthonormal (see `protocols.basis`).

Under a constraint, each trial point is first brought back to it, and the step is then taken within
its tangent plane, with the Hessian of the Lagrangian.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.protocols.likelihood import Coordinates, Likelihood

CONVERGED, PLATEAU, FAILED = 0, 1, 2
_SMALL_STEP = 1e-3
_FEW_PARAMETERS = 16
# Most calls of a constraint need no Hessian, so a costly one is left to a function.
LazyHessian = Array | Callable[[], Array]


class Constraint(Protocol):
    """c(params) = 0, one for each member of the batch."""

    def __call__(self, params: Array) -> tuple[Array, Array, LazyHessian]:
        """c, its gradient and its Hessian."""

    def take(self, index: Array) -> Constraint:
        """Some members of the batch."""


@dataclass
class Maximum:
    """Where each member ended. On a `PLATEAU`, `llf` is the supremum and `params` arbitrary."""

    params: Array
    llf: Array
    status: Array

    @property
    def found(self) -> Array:
        return self.status == CONVERGED

    def take(self, index: Array) -> Maximum:
        return Maximum(self.params[index], self.llf[index], self.status[index])

    def joined(self, other: Maximum) -> Maximum:
        return Maximum(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))

    def best(self) -> BestMaximum:
        """For one data set climbed from several starts: the highest maximum, or the highest end."""
        llf = np.where(np.isfinite(self.llf), self.llf, -np.inf)
        i = int(np.argmax(np.where(self.found, llf, -np.inf) if self.found.any() else llf))
        local = bool(llf.max() > llf[i] + 1e-6)
        return BestMaximum(self.params[i], float(llf[i]), int(self.status[i]), local)


@dataclass
class BestMaximum:
    """The best end of the climbs from all starting values."""

    params: Array
    llf: float
    status: int
    local: bool = False  # another climb went higher without reaching a maximum


def _solve(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Newton's step, and the least pivot: positive where the surface curves down all ways."""
    size, k = gradient.shape
    if size == 1 and k:  # one data set, as in every fit
        root, step, failed = lapack.dposv(information[0], gradient[0])
        least = root.diagonal().min(keepdims=True) ** 2
        if not failed and least[0] > 0:
            return step[None], least
    elif k > _FEW_PARAMETERS:
        with suppress(np.linalg.LinAlgError):  # unless all curve down, go on below
            least = np.linalg.cholesky(information).diagonal(axis1=1, axis2=2).min(axis=1) ** 2
            return np.linalg.solve(information, gradient[..., None])[..., 0], least
    # Gauss-Jordan with the batch as the inner axis: LAPACK is slow on many tiny systems.
    table = np.empty((k, k + 1, size))
    table[:, :k], table[:, k] = information.transpose(1, 2, 0), gradient.T
    least = np.full(size, np.inf)
    for j in range(k):
        np.minimum(least, table[j, j], out=least)
        row = table[j, j + 1 :] / table[j, j]
        table[:, j + 1 :] -= table[:, j, None] * row
        table[j, j + 1 :] = row
    step = table[:, k].T
    (bad,) = (~(least > 0)).nonzero()
    if bad.size:
        values, vectors = np.linalg.eigh(np.nan_to_num(information[bad], posinf=0, neginf=0))
        values = np.abs(values)
        values = np.maximum(values, 1e-15 * values.max(axis=1, keepdims=True) + 1e-200)
        along = np.einsum("bij,bi->bj", vectors, gradient[bad]) / values
        step[bad], least[bad] = np.einsum("bij,bj->bi", vectors, along), 0.0
    return step, least


def _restore(constraint: Constraint, params: Array, local: Coordinates) -> tuple[Array, ...]:
    """Return to the constraint by the least change of mu, or of the rest if mu has no effect.

    Gives the parameters, the constraint's gradient and Hessian there, and who got there.
    """
    location, origin = local.location, params
    value, gradient, hessian = constraint(params)
    for iteration in range(25):
        away = np.abs(value) > 1e-10
        if not away.any():
            break
        if iteration == 12:
            # No mu gives a hazard above its own peak, say. Those still far off start again, and
            # move every parameter.
            lost = ~(np.abs(value) < 1e-3)[:, None]
            params, location = np.where(lost, origin, params), location | lost
            value, gradient, hessian = constraint(params)
        direction = gradient if local.free is None else gradient * local.free
        direction = direction * (location | ~(direction * location).any(axis=1, keepdims=True))
        length = np.where(away, value / dot(direction, gradient), 0.0)
        params = params - length[:, None] * direction
        value, gradient, hessian = constraint(params)
    return params, gradient, hessian() if callable(hessian) else hessian, np.abs(value) < 1e-7


def _along(gradient: Array, hessian: Array, normal: Array, bend: Array) -> tuple[Array, Array]:
    """The Lagrangian's derivatives within the constraint's tangent plane."""
    length = np.sqrt(dot(normal, normal))[:, None]
    normal = normal / length
    multiplier = dot(normal, gradient)[:, None]
    hessian = hessian - (multiplier / length)[..., None] * bend
    product = dot(hessian, normal[:, None, :])
    across = dot(product, normal)[:, None]
    # Project, and put curvature of a like size across the plane, where the gradient is 0.
    product -= (across - np.abs(across) - 1) / 2 * normal
    half = product[:, :, None] * normal[:, None, :]
    return gradient - multiplier * normal, hessian - half - np.swapaxes(half, 1, 2)


def _within(free: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
    """A function's derivatives in the free parameters, and 0 in the fixed ones."""
    return np.where(free, gradient, 0.0), np.where(np.outer(free, free), hessian, 0.0)


def maximize(
    likelihood: Likelihood,
    start: Array,
    constraint: Constraint | None = None,
    tolerance: float = 1e-6,
    max_iter: int = 300,
    small_step: float = _SMALL_STEP,
) -> Maximum:
    """Climb from `start`, of shape (B, K), to each member's maximum.

    `tolerance` bounds the gain that the last step expects. That step is still taken, so the
    parameters end within about `tolerance` standard errors. It must also be within `small_step`,
    which only a rough climb may raise.
    """
    size = len(start)
    result = Maximum(start.copy(), np.full(size, -np.inf), np.full(size, FAILED))
    if not size:
        return result
    local = likelihood.coordinates
    active = np.arange(size)
    trial = params = start
    llf, gain = np.full(size, -np.inf), np.full(size, np.inf)
    step, pivot = np.zeros_like(start), np.zeros(size)
    last_length, idle = np.ones(size), np.zeros(size)
    # Trial points may overflow; they are rejected by their values.
    with np.errstate(all="ignore"):
        for iteration in range(max_iter):
            feasible: Array | bool = True
            if constraint is not None:
                trial, normal, bend, feasible = _restore(constraint, trial, local)
            value, gradient, hessian = likelihood.evaluate(trial)
            unit = local.unit(trial)
            gradient, hessian = local.derivatives(unit, gradient, hessian)
            if local.free is not None:
                gradient, hessian = _within(local.free, gradient, hessian)
                hessian -= np.diag(~local.free)
            if constraint is not None:
                normal, bend = local.derivatives(unit, normal, bend)
                if local.free is not None:
                    normal, bend = _within(local.free, normal, bend)
                gradient, hessian = _along(gradient, hessian, normal, bend)
            new_step, new_pivot = _solve(-hessian, gradient)
            if local.free is not None:
                new_step = new_step * local.free
            new_gain = dot(gradient, new_step) / 2
            noise = 1e-13 * (10 + np.abs(value))
            better = (
                feasible
                & (value >= llf - noise - local.value_error)
                & np.isfinite(value + new_gain)
            )
            idle = np.where(better, (value <= llf + noise) * (idle + 1), idle)
            if better.all():
                params, llf, step, gain, pivot = trial, value, new_step, new_gain, new_pivot
                radius = np.maximum(4 * last_length, 2)
            else:
                params = np.where(better[:, None], trial, params)
                step = np.where(better[:, None], new_step, step)
                llf, gain = np.where(better, value, llf), np.where(better, new_gain, gain)
                pivot = np.where(better, new_pivot, pivot)
                radius = np.where(better, np.maximum(4 * last_length, 2), last_length / 4)
            full = np.abs(step).max(axis=1)
            stuck = (idle >= 4) | (radius < 1e-12) | (llf == -np.inf)
            small = (full <= small_step) & (pivot > local.least_curvature)
            converged = small & (gain <= np.where(stuck, 1e-5, tolerance))
            drifted = local.drifted(params - start[active]) | local.out_of_reach(params)
            plateau = (gain < 1e-13) | drifted | ((idle >= 4) & (last_length > _SMALL_STEP))
            done = converged | plateau | stuck | (iteration == max_iter - 1)
            if done.any():
                ended, last = active[done], converged[done]
                result.params[ended] = local.move(
                    params[done], np.where(last[:, None], step[done], 0.0)
                )
                result.llf[ended] = llf[done] + np.where(last, gain[done], 0.0)
                level = plateau[done] | (gain[done] < 1e-7)
                result.status[ended] = np.where(last, CONVERGED, np.where(level, PLATEAU, FAILED))
                if done.all():
                    break
                (keep,) = (~done).nonzero()
                active, params, llf, step, gain, pivot, radius, full, idle = (
                    a[keep] for a in (active, params, llf, step, gain, pivot, radius, full, idle)
                )
                likelihood = likelihood.take(keep)
                constraint = None if constraint is None else constraint.take(keep)
            length = np.minimum(local.allowed_share(step), radius / full)
            last_length = length * full
            trial = local.move(params, length[:, None] * step)
        result.status[result.found & local.drifted(result.params - start, True)] = PLATEAU
    return result


def maximize_from_starts(likelihood: Likelihood, starts: Array, concave: bool = False) -> Maximum:
    """Climb one data set's likelihood from each start, as closely as a reported fit needs."""
    ends = maximize(likelihood, starts, tolerance=1e-9)
    if not concave and ends.found.any():
        # Just beside a curved ridge the surface looks like a peak; on the ridge it is flat.
        # A further climb then leaps along the ridge, and may land beside it once more.
        peaks = ends.params[ends.found]
        again = maximize(likelihood, peaks, tolerance=1e-9, max_iter=3)
        moved = np.abs(again.params - peaks) / likelihood.coordinates.unit(peaks)
        stayed = again.found & (moved.max(axis=1, initial=0.0) <= 3 * _SMALL_STEP)
        ends.status[ends.found] = np.where(stayed, CONVERGED, PLATEAU)
    return ends
