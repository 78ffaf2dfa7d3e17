"""Minimax search: the point of a box at which the largest of several smooth functions is least.

Two needs have that form. Over a range of curvatures, a plan is judged by its worst case. And a
limit such as "at least 5 failures at the low level" becomes a second function, the loss plus
3 log(5 / failures), which is the larger of the two just where the limit is broken.

For example, the larger of (x - 1)^2 and (x + 1)^2 is least at x = 0. That is a corner, where
Newton's method on either function alone would overshoot for ever. So each step approximates every
function by its own quadratic, and minimises the largest quadratic within a trust region.

A grid first finds the local minima to start from. All the points of one round go to the function
in one call, since a call costs far more than a point.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from altmodels._typing import Array
from altmodels.arrays import product

# From points, (B, d), to the values of the functions, (B, m).
Functions = Callable[[Array], Array]
_STEP = 2e-3  # of the differences; coordinates are logarithms or the like
_GAIN = 1e-7
_MOST_MINIMA = 4


@dataclass
class _Quadratics:
    """The functions near a point."""

    value: Array
    gradient: Array
    hessian: Array

    @classmethod
    def from_stencil(cls, values: Array, d: int) -> _Quadratics:
        centre, up, down, pairs = np.split(values, [1, 1 + d, 1 + 2 * d])
        i, j = np.triu_indices(d, 1)
        hessian = np.empty((d, d, values.shape[1]))
        hessian[np.diag_indices(d)] = up + down - 2 * centre
        hessian[i, j] = hessian[j, i] = pairs - up[i] - up[j] + centre
        return cls(centre[0], (up - down).T / (2 * _STEP), hessian.T / _STEP**2)

    def at(self, step: Array) -> Array:
        return self.value + (self.gradient + self.hessian @ step / 2) @ step

    def moved(self, step: Array) -> _Quadratics:
        return _Quadratics(self.at(step), self.gradient + self.hessian @ step, self.hessian)

    def best_step(self, lower: Array, upper: Array) -> Array:
        top = int(self.value.argmax())
        if np.linalg.eigvalsh(self.hessian[top])[0] > 1e-12:
            step = -np.linalg.solve(self.hessian[top], self.gradient[top])
            if np.all((lower <= step) & (step <= upper)) and self.at(step).argmax() == top:
                return step
        # The variables are the step and a ceiling over the functions, which is minimised.
        d, level = lower.size, self.value[top]
        last, ones = np.eye(d + 1)[-1], np.ones((self.value.size, 1))
        ceiling = {
            "type": "ineq",
            "fun": lambda v: v[-1] + level - self.at(v[:-1]),
            "jac": lambda v: np.hstack([-self.gradient - self.hessian @ v[:-1], ones]),
        }
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP reports clipping to bounds
            answer = optimize.minimize(
                lambda v: v[-1],
                np.zeros(d + 1),
                jac=lambda v: last,
                method="SLSQP",
                bounds=optimize.Bounds(np.append(lower, -np.inf), np.append(upper, np.inf)),
                constraints=ceiling,
                options={"ftol": 1e-10, "maxiter": 60},
            )
        return np.clip(np.nan_to_num(answer.x[:-1]), lower, upper)


@dataclass
class _Descent:
    trial: Array
    point: Array
    value: float = np.inf
    near: _Quadratics | None = None
    radius: float = 0.5

    def advance(self, near: _Quadratics, lower: Array, upper: Array, best: float) -> bool:
        """Take in the functions at the trial, and choose the next. False at the end."""
        length = float(np.abs(self.trial - self.point).max())
        if self.near is None or near.value.max() < self.value:
            self.point, self.value, self.near = self.trial, float(near.value.max()), near
            self.radius = max(self.radius, 2 * length)
        else:
            self.radius = length / 4
        while self.radius > 1e-7:
            box = (np.clip(end - self.point, -self.radius, self.radius) for end in (lower, upper))
            step = self.near.best_step(*box)
            gain = self.value - self.near.at(step).max()
            if gain > -_GAIN:
                break
            self.radius /= 4
        else:
            return False
        self.trial = self.point + step
        if gain < _GAIN:
            self.point = self.trial if gain > 0 and np.abs(step).max() < 0.01 else self.point
            return False
        # A descent that has nearly ended far above another is not worth finishing.
        return bool(np.abs(step).max() > 0.9 * self.radius or self.value - 20 * gain < best + 0.01)


def descend(
    functions: Functions, starts: Array, lower: Array, upper: Array, best: float = np.inf
) -> Array:
    """The lowest point reached from `starts`. `best` is a value known from elsewhere."""
    d, eye = lower.size, np.eye(lower.size)
    i, j = np.triu_indices(d, 1)
    stencil = _STEP * np.vstack([np.zeros(d), eye, -eye, eye[i] + eye[j]])
    active = descents = [_Descent(start, start) for start in starts]
    for _ in range(40 * d):
        centres = np.clip([one.trial for one in active], lower + _STEP, upper - _STEP)
        values = functions((centres[:, None] + stencil).reshape(-1, d))
        going: list[_Descent] = []
        for one, centre, own in zip(active, centres, np.split(values, len(active))):
            near = _Quadratics.from_stencil(own, d).moved(one.trial - centre)
            if one.advance(near, lower, upper, best) and not any(
                np.abs(one.trial - other.trial).max() < 0.02 for other in going
            ):
                going.append(one)
            best = min(best, one.value)
        if not (active := going):
            break
    return min(descents, key=lambda one: one.value).point


def local_minima(functions: Functions, lines: Sequence[Array]) -> Array:
    """The best few points of a grid that are no higher than their neighbours along its lines."""
    points = product(list(lines))
    values = functions(points).max(axis=1).reshape([len(line) for line in lines])
    padded, lowest = np.pad(values, 1, constant_values=np.inf), np.ones(values.shape, dtype=bool)
    for axis, shift in itertools.product(range(values.ndim), (-1, 1)):
        lowest &= values <= np.roll(padded, shift, axis)[(slice(1, -1),) * values.ndim]
    values = values.ravel()
    (chosen,) = (lowest.ravel() & (values < values.min() + 1)).nonzero()
    return points[chosen[np.argsort(values[chosen], kind="stable")][:_MOST_MINIMA]]
