"""Newton's method for a batch of likelihoods, free or under one constraint.

With constant sigma and no truncation the log-likelihood is concave in (beta / sigma,
1 / sigma). The solver steps in those coordinates, centred afresh on each iterate:
beta + sigma g / (1 - e) and log sigma - log(1 - e). Step control then reaches the maximum
whenever one exists. Other models use the same steps, with negative curvature reversed.

Columns should be near orthonormal (see `fitting.orthonormal`), so that the size of a step
means something. A maximum is told from a likelihood that only levels off by that size: at
a maximum the steps vanish with the gain; on a plateau they do not.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.likelihood.conditions import Conditions
from altmodels.likelihood.sample import Sample

CONVERGED, PLATEAU, FAILED = 0, 1, 2
_SMALL_STEP = 1e-3
# A change of log sigma past this, a factor of 7e7, is a run to 0 or infinity.
_DRIFT = 18.0


class Constraint(Protocol):
    """c(params) = 0, one for each member of the batch."""

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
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


def _solve(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Newton's step, and the least pivot: positive where the surface curves down all ways."""
    size, k = gradient.shape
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


class _Coordinates:
    """The local coordinates (g, e) around each iterate."""

    def __init__(self, conditions: Conditions) -> None:
        self.k, self.fixed = conditions.k, conditions.dist.sigma
        self.curved = self.fixed is None and conditions.s is None
        self.s = conditions.s
        self.s_mean = np.ones(1) if self.s is None else self.s.mean(axis=0)

    def unit(self, params: Array) -> Array:
        """The change of each parameter for a unit step."""
        unit = np.ones_like(params)
        unit[:, : self.k] = self.fixed or np.exp(params[:, self.k :] @ self.s_mean)[:, None]
        return unit

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        gradient, hessian = gradient * unit, hessian * unit[:, :, None] * unit[:, None, :]
        if self.curved:
            hessian[:, -1] += gradient
            hessian[:, :-1, -1] += gradient[:, :-1]
        return gradient, hessian

    def move(self, params: Array, step: Array) -> Array:
        change = step * self.unit(params)
        if self.curved:
            change /= 1 - step[:, -1:]
            change[:, -1] = -np.log1p(-step[:, -1])
        return params + change

    def drifted(self, change: Array, every_row: bool = False) -> Array:
        alpha = change[:, self.k :]
        if every_row and self.s is not None:
            alpha = alpha @ self.s.T
        return np.abs(alpha).max(axis=1, initial=0) > _DRIFT


def _restore(constraint: Constraint, params: Array, k: int) -> tuple[Array, Array, Array, Array]:
    """Return to the constraint by the least change of mu; also says who got there."""
    value, gradient, hessian = constraint(params)
    for _ in range(25):
        away = np.abs(value) > 1e-10
        if not away.any():
            break
        direction = gradient.copy()
        direction[:, k:] *= ~direction[:, :k].any(axis=1, keepdims=True)
        length = np.where(away, value / dot(direction, gradient), 0.0)
        params = params - length[:, None] * direction
        value, gradient, hessian = constraint(params)
    return params, gradient, hessian, np.abs(value) < 1e-7


def _along(gradient: Array, hessian: Array, normal: Array, bend: Array) -> tuple[Array, Array]:
    """The Lagrangian's derivatives within the constraint's tangent plane."""
    length = np.sqrt(dot(normal, normal))[:, None]
    normal = normal / length
    multiplier = dot(normal, gradient)[:, None]
    hessian = hessian - (multiplier / length)[..., None] * bend
    pull = dot(hessian, normal[:, None, :])
    across = dot(pull, normal)[:, None]
    # Project, and put curvature of a like size across the plane, where the gradient is 0.
    pull -= (across - np.abs(across) - 1) / 2 * normal
    half = pull[:, :, None] * normal[:, None, :]
    return gradient - multiplier * normal, hessian - half - np.swapaxes(half, 1, 2)


def maximize(
    sample: Sample,
    start: Array,
    constraint: Constraint | None = None,
    tolerance: float = 1e-6,
    max_iter: int = 300,
) -> Maximum:
    """Climb from `start`, of shape (B, K), to each member's maximum.

    `tolerance` bounds the gain that the last step expects. That step is still taken, so the
    parameters end within about `tolerance` standard errors.
    """
    size = len(start)
    result = Maximum(start.copy(), np.full(size, -np.inf), np.full(size, FAILED))
    local = _Coordinates(sample.conditions)
    # Quadrature error gives a ridge a faint curvature of its own.
    least_pivot = 1e-9 if sample.conditions.paths is None else 1e-5
    active = np.arange(size)
    trial = params = start
    llf, gain = np.full(size, -np.inf), np.full(size, np.inf)
    step, pivot = np.zeros_like(start), np.zeros(size)
    taken, idle = np.ones(size), np.zeros(size)
    # Trial points may overflow; they are rejected by their values.
    with np.errstate(all="ignore"):
        for iteration in range(max_iter):
            feasible: Array | bool = True
            if constraint is not None:
                trial, normal, bend, feasible = _restore(constraint, trial, local.k)
            value, gradient, hessian = sample.evaluate(trial)
            unit = local.unit(trial)
            gradient, hessian = local.derivatives(unit, gradient, hessian)
            if constraint is not None:
                normal, bend = local.derivatives(unit, normal, bend)
                gradient, hessian = _along(gradient, hessian, normal, bend)
            new_step, new_pivot = _solve(-hessian, gradient)
            new_gain = dot(gradient, new_step) / 2
            noise = 1e-13 * (10 + np.abs(value))
            better = feasible & (value >= llf - noise) & np.isfinite(value + new_gain)
            idle = np.where(better, (value <= llf + noise) * (idle + 1), idle)
            if better.all():
                params, llf, step, gain, pivot = trial, value, new_step, new_gain, new_pivot
                radius = np.maximum(4 * taken, 2)
            else:
                params = np.where(better[:, None], trial, params)
                step = np.where(better[:, None], new_step, step)
                llf, gain = np.where(better, value, llf), np.where(better, new_gain, gain)
                pivot = np.where(better, new_pivot, pivot)
                radius = np.where(better, np.maximum(4 * taken, 2), taken / 4)
            full = np.abs(step).max(axis=1)
            stuck = (idle >= 4) | (radius < 1e-12) | (llf == -np.inf)
            small = (full <= _SMALL_STEP) & (pivot > least_pivot)
            converged = small & (gain <= np.where(stuck, 1e-5, tolerance))
            drifted = local.drifted(params - start[active])
            plateau = (gain < 1e-13) | drifted | ((idle >= 4) & (taken > _SMALL_STEP))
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
                sample = sample.take(keep)
                constraint = None if constraint is None else constraint.take(keep)
            length = np.minimum(1, radius / full)
            if local.curved:  # 1 / sigma must stay positive
                length = np.minimum(length, 0.8 / np.maximum(step[:, -1], 0.8))
            taken = length * full
            trial = local.move(params, length[:, None] * step)
        result.status[result.found & local.drifted(result.params - start, True)] = PLATEAU
    return result
