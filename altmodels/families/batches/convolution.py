"""The distribution of Z + a V, with V standard normal: a unit from a new batch, in units of sigma.

Its cdf at c is the mean over V of Phi(c - a V), and is given as the z at which Phi has that value.
The mean is taken of the smaller tail, in logs, so both tails keep their digits. A lower tail of Z
is an upper tail of -Z. Derivatives are in c and in log a.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.distributions import LEV, LOGISTIC, NORMAL, SEV, LogFunction, Standard
from altmodels.optimize.hermite import GivenEffect, integrate

# The distribution of -Z.
MIRROR = {NORMAL: NORMAL, LOGISTIC: LOGISTIC, SEV: LEV, LEV: SEV}
_UPPER_TAILS: dict[Standard, Callable[[Array], Array]] = {
    LOGISTIC: lambda z: special.expit(-z),
    SEV: lambda z: np.exp(-np.exp(z)),
    LEV: lambda z: -np.expm1(-np.exp(-z)),
}
_STEEPEST_ON_GRID, _LEAST_ON_GRID = 5.0, 1e-5
# Beyond this c, every probability is 0 or 1.
_FARTHEST = 1e8
# The first axis of the results: the value, d/dc, d/dlog a, and the second derivatives.
_VALUE, _C, _A, _CC, _CA, _AA = range(6)


def _log_mean(function: LogFunction, c: Array, a: Array) -> Array:
    """The log of the mean over V of exp(function(c - a V)), with its derivatives: (6, n)."""

    def given(rows: Array) -> GivenEffect:
        centre, slope = c[rows, None], a[rows, None]

        def log_function(v: Array) -> tuple[Array, Array, Array]:
            value, first, second = function(centre - slope * v)
            return value, -slope * first, slope * slope * second

        return log_function

    found = np.empty((6, c.size))
    # Start where an extreme value's exp() cannot overflow.
    for part in integrate(given, c.size, 1e-7, (c - np.clip(c, -30, 30)) / a):
        rows, weight = part.batches, part.weight
        shift = a[rows, None] * part.v
        _, first, second = function(c[rows, None] - shift)
        by_a = -shift * first
        mean_c, mean_a = dot(weight, first), dot(weight, by_a)
        first, by_a = first - mean_c[:, None], by_a - mean_a[:, None]
        found[:, rows] = (
            part.llf,
            mean_c,
            mean_a,
            dot(weight, second + first * first),
            dot(weight, first * by_a - shift * second),
            dot(weight, shift * shift * second + by_a * by_a) + mean_a,
        )
    return found


def _log_tail_on_grid(standard: Standard, c: Array, a: Array) -> Array:
    """`_log_mean` of the upper tail, by one trapezoidal rule for all. It is ten times quicker.

    Its error is about 1e-10 if the tail is not very small.
    """
    step = 0.4 / max(a.max(), 0.6)
    v = step * np.arange(-(7.5 // step), 7.5 // step + 1)
    weights = step / np.sqrt(2 * np.pi) * np.exp(-v * v / 2) * v ** np.arange(3)[:, None]
    z = c - a * v[:, None]
    value, slope, _ = standard.logpdf(z)
    density, tail = np.exp(value), weights[0] @ _UPPER_TAILS[standard](z)
    first, second = weights[:2] @ density / tail, weights @ (density * slope) / tail
    by_c, by_a = -first[0], a * first[1]
    cc, ca, aa = -second[0], a * second[1], by_a - a * a * second[2]
    return np.array([np.log(tail), by_c, by_a, cc - by_c**2, ca - by_c * by_a, aa - by_a**2])


def _upper_z(standard: Standard, c: Array, a: Array) -> Array:
    """z, from log(1 - Phi(z)) = the log of the mean upper tail."""
    tail, (usual,) = np.full((6, c.size), np.nan), (a <= _STEEPEST_ON_GRID).nonzero()
    for start in range(0, usual.size, 400):
        rows = usual[start : start + 400]
        tail[:, rows] = _log_tail_on_grid(standard, c[rows], a[rows])
    if (rest := ~(tail[_VALUE] > np.log(_LEAST_ON_GRID))).any():
        tail[:, rest] = _log_mean(standard.logsf, c[rest], a[rest])
    z = standard.inverse_hazard(-tail[_VALUE])
    _, first, second = standard.logsf(z)
    by_c, by_a = tail[_C] / first, tail[_A] / first
    products = np.array([by_c * by_c, by_c * by_a, by_a * by_a])
    return np.vstack([z, by_c, by_a, (tail[_CC:] - second * products) / first])


def _flat(c: Array, a: Array) -> tuple[Array, Array, tuple[int, ...]]:
    c, a = np.broadcast_arrays(np.clip(c, -_FARTHEST, _FARTHEST), np.maximum(a, 1e-30))
    return c.ravel(), a.ravel(), c.shape


@np.errstate(all="ignore")
def standardized(standard: Standard, c: Array, a: Array) -> Array:
    """z at c, with its derivatives: (6, ...)."""
    c, a, shape = _flat(c, a)
    if standard is NORMAL:
        r, w = 1 / np.hypot(1, a), a * a / (1 + a * a)
        z = c * r
        return np.reshape([z, r, -z * w, 0 * z, -r * w, z * w * (3 * w - 2)], (6, *shape))
    found, upper = np.empty((6, c.size)), c > 0
    if upper.any():
        found[:, upper] = _upper_z(standard, c[upper], a[upper])
    if not upper.all():
        signs = np.array([[-1], [1], [-1], [-1], [1], [-1]])
        found[:, ~upper] = signs * _upper_z(MIRROR[standard], -c[~upper], a[~upper])
    return found.reshape(6, *shape)


@np.errstate(all="ignore")
def log_density(standard: Standard, c: Array, a: Array) -> Array:
    """The log density at c, with its derivatives: (6, ...)."""
    c, a, shape = _flat(c, a)
    return _log_mean(standard.logpdf, c, a).reshape(6, *shape)


def quantile(standard: Standard, z: Array, a: Array) -> Array:
    """The c at which z is reached, and its derivatives in z and in log a: (3, ...)."""
    z, a = np.broadcast_arrays(np.asarray(z, dtype=float), a)
    # A search for a bound asks for the same few quantiles again and again.
    solve = _remembered if z.size <= 5000 else _quantile
    return solve(standard, z.tobytes(), a.tobytes()).reshape(3, *z.shape).copy()


@np.errstate(all="ignore")
def _quantile(standard: Standard, z_bytes: bytes, a_bytes: bytes) -> Array:
    """Newton's method, from the root of the sum of squares of the two parts' quantiles."""
    z, a = np.frombuffer(z_bytes), np.frombuffer(a_bytes)
    if standard is NORMAL:
        r = np.hypot(1, a)
        return np.array([z * r, r, z * a * a / r])
    median, inside = standard.ppf(0.5), np.clip(z, -_FARTHEST, _FARTHEST)
    tail = np.where(z > median, standard.logsf(inside)[0], standard.logcdf(inside)[0])
    c = median + np.sign(z - median) * np.hypot(z - median, a * special.ndtri_exp(tail))
    by_z, by_a = np.ones(z.size), np.zeros(z.size)
    (active,) = (np.abs(c) < _FARTHEST).nonzero()
    for _ in range(50):
        if not active.size:
            break
        at = standardized(standard, c[active], a[active])
        step = (z[active] - at[_VALUE]) / at[_C]
        step /= np.clip(1 + step * at[_CC] / at[_C] / 2, 0.5, 2)  # Halley's correction
        slope = at[_C] + step * at[_CC]
        c[active] += step
        by_z[active], by_a[active] = 1 / slope, -(at[_A] + step * at[_CA]) / slope
        going = np.abs(step * at[_C]) > 1e-5
        active = active[going & (np.abs(c[active]) < _FARTHEST)]
    return np.array([np.where(np.abs(c) < _FARTHEST, c, c * np.inf), by_z, by_a])


_remembered = lru_cache(maxsize=8)(_quantile)
