"""Adaptive Gauss-Hermite quadrature: a standard normal effect v, integrated out of each batch.

A batch's likelihood is the integral of exp(h(v)) / sqrt(2 pi), where h(v) = l(v) - v^2 / 2 and
l(v) is the log-likelihood of its units, given v. Nodes that suit the normal density alone would
miss the integrand of a large batch: 400 units, whose own spread equals that of the batches, put v
within about 0.05 of some value such as 1.3. So the nodes are centred on each batch's mode, 1.3,
and scaled by the curvature there, to 0.05.

Each result is checked. Under the weights exp(h), the true means of h' and of h'' + h'^2 are 0, and
what the quadrature gives for them is its error in the derivatives of the log-likelihood. A batch
that fails the check gets more nodes. Some integrands are far from a bell: a batch without failures
cuts the normal density off at a sharp edge. Those end with the trapezoidal rule, which converges
much faster there.

With `weight` as the distribution of v, the gradient of a batch's log-likelihood is the mean of the
gradient given v. Its Hessian is the mean of the Hessian given v, plus the covariance of that
gradient.

References
----------
Liu and Pierce (1994), A Note on Gauss-Hermite Quadrature.

Louis (1982), Finding the Observed Information Matrix when Using the EM Algorithm.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot

# l(v), l'(v) and l''(v) for some batches. All four arrays are (batches, nodes).
GivenEffect = Callable[[Array], tuple[Array, Array, Array]]

# The first two rules are Gauss-Hermite's, and the rest trapezoidal.
_NODES, _HERMITE_LEVELS = (11, 27, 64, 192, 640, 2560), 2
# Batches times nodes at a time, which bounds the memory.
_CELLS = 300_000
_DRAWING_CELLS = 150
# The integrand is taken to end where its log is this far below the top.
_NEGLIGIBLE = 30.0
_ROOT_2PI = np.sqrt(2 * np.pi)


@dataclass
class Quadrature:
    """The integrals of some batches, which all have the same number of nodes."""

    batches: Array  # their numbers
    v: Array  # (batches, nodes); one with a weight of 0 is moved to where nothing overflows
    weight: Array  # the chance of each node, given the batch's data; each row adds up to 1
    llf: Array  # each batch's log-likelihood
    error: Array  # above the tolerance only where the most nodes were too few

    def rows(self, index: Array) -> Quadrature:
        parts = (self.batches, self.v, self.weight, self.llf, self.error)
        return Quadrature(*(part[index] for part in parts))


@cache
def hermite(nodes: int) -> tuple[Array, Array]:
    """Nodes and weights for the mean of a function of a standard normal variable."""
    x, weight = np.polynomial.hermite_e.hermegauss(nodes)
    return x, weight / weight.sum()


def integrate(
    given: Callable[[Array], GivenEffect],
    size: int,
    tolerance: float = 1e-7,
    start: Array | None = None,
) -> Iterator[Quadrature]:
    """Integrate `size` batches. Each of them comes in exactly one of the results.

    ``given(batches)`` makes the function for the batches with those numbers, in rising order.
    `start` guesses each batch's mode.

    Examples
    --------
    One reading y = v + noise, with noise of sd 1, is normal with variance 2.

    >>> y = np.array([[0.0], [3.0]])
    >>> def given(batches):
    ...     def normal(v):
    ...         e = y[batches] - v
    ...         return -(e**2) / 2 - np.log(2 * np.pi) / 2, e, -np.ones_like(e)
    ...     return normal
    >>> (result,) = integrate(given, 2)
    >>> np.allclose(result.llf, -y[:, 0] ** 2 / 4 - np.log(4 * np.pi) / 2)
    True
    """
    batches = np.arange(size)
    function = given(batches)
    mode, scale = _peak(given, function, np.zeros(size) if start is None else start, 0.02)
    ends = np.full((size, 2), np.nan)

    def refined(batches: Array, function: GivenEffect, level: int) -> Iterator[Quadrature]:
        nodes = _NODES[level]
        if batches.size * nodes > _CELLS:
            for piece in np.array_split(batches, batches.size // (_CELLS // nodes) + 1):
                yield from refined(piece, given(piece), level)
            return
        if level < _HERMITE_LEVELS:
            x, weight = hermite(nodes)
            # numpy is quicker with the long axis, the batches, innermost in memory.
            v = (mode[batches] + scale[batches] * x[:, None]).T
            log_weight, log_width = np.log(weight) + x * x / 2, np.log(scale[batches])
        else:
            if level == _HERMITE_LEVELS:
                ends[batches] = _ends(function, mode[batches], scale[batches])
            low, high = ends[batches].T
            v = np.linspace(low, high, nodes, axis=1)
            log_weight, log_width = np.zeros(nodes), np.log((high - low) / (nodes - 1) / _ROOT_2PI)
        found = _summed(function, batches, v, log_weight, log_width)
        # More nodes cannot mend rounding error, nor a likelihood that is not finite.
        again = found.error > tolerance + 1e-14 * np.abs(found.llf) / scale[batches] ** 2
        if nodes == _NODES[-1] or not again.any():
            yield found
        elif again.all():
            yield from refined(batches, function, level + 1)
        else:
            yield found.rows(~again)
            yield from refined(batches[again], given(batches[again]), level + 1)

    # The fewest nodes seldom reach a fine tolerance.
    return refined(batches, function, int(tolerance < 1e-5))


def peak(
    given: Callable[[Array], GivenEffect], start: Array, precision: float
) -> tuple[Array, Array]:
    """Each batch's likeliest v, and 1 / sqrt(-h'') there. `precision` is in units of the second."""
    return _peak(given, given(np.arange(start.size)), start, precision)


@np.errstate(all="ignore")
def draw(given: Callable[[Array], GivenEffect], start: Array, chance: Array) -> Array:
    """For each batch, the v below which it lies with this chance, given the batch's data."""
    function = given(np.arange(start.size))
    low, high = _ends(function, *_peak(given, function, start, 0.02)).T
    width, rows = (high - low) / _DRAWING_CELLS, np.arange(start.size)
    v = low[:, None] + width[:, None] * (np.arange(_DRAWING_CELLS) + 0.5)
    h = function(v)[0] - v * v / 2
    mass = np.exp(h - h.max(axis=1, keepdims=True))
    below = np.cumsum(mass, axis=1)
    goal = chance * below[:, -1]
    cell = (below < goal[:, None]).sum(axis=1)
    return low + width * (cell + 1 - (below[rows, cell] - goal) / mass[rows, cell])


@np.errstate(all="ignore")
def _summed(
    function: GivenEffect, batches: Array, v: Array, log_weight: Array, log_width: Array
) -> Quadrature:
    value, first, second = function(v)
    h = value - v * v / 2 + log_weight
    top = np.fmax.reduce(h, axis=1)
    weight = np.exp(h - top[:, None])
    # Where the integrand vanishes, its log's derivatives may overflow.
    counts = weight > 1e-100
    slope = first - v
    if not counts.all():
        weight, slope, second = (np.where(counts, part, 0.0) for part in (weight, slope, second))
        v = np.where(counts, v, np.take_along_axis(v, weight.argmax(axis=1)[:, None], axis=1))
    total = weight.sum(axis=1)
    weight /= total[:, None]
    bend = dot(weight, second + slope * slope) - 1
    # An error in the Hessian only slows the climb, or changes a standard error in proportion.
    error = np.maximum(np.abs(dot(weight, slope)), 0.03 * np.abs(bend))
    return Quadrature(batches, v, weight, top + np.log(total) + log_width, error)


@np.errstate(all="ignore")
def _peak(
    given: Callable[[Array], GivenEffect], function: GivenEffect, v: Array, precision: float
) -> tuple[Array, Array]:
    """Each mode of h, and 1 / sqrt(-h'') there, by Newton's method within a bracket."""
    mode, scale, active = np.empty(v.size), np.empty(v.size), np.arange(v.size)
    low, high = np.full(v.size, -np.inf), np.full(v.size, np.inf)
    last_newton = last_step = high
    for _ in range(100):
        _, first, second = (part[:, 0] for part in function(v[:, None]))
        slope, curvature = first - v, np.maximum(1 - second, 0.5)
        newton, root = slope / curvature, np.sqrt(curvature)
        mode[active], scale[active] = v + newton, 1 / root
        far = np.abs(newton) > precision / root + 1e-14 * np.abs(v)
        if not far.any():
            break
        low, high = np.where(slope > 0, v, low), np.where(slope < 0, v, high)
        # Down an exponential wall Newton's steps never lengthen, so they are doubled.
        step = np.where(far & (newton / last_newton > 0.7), 2 * last_step, newton)
        new = v + step
        new = np.where(far & ((new <= low) | (new >= high)), (low + high) / 2, new)
        v, last_step, last_newton = new, new - v, newton
        if far.size > 500 and far.mean() < 0.3:
            active, v, low, high = active[far], v[far], low[far], high[far]
            function, last_step, last_newton = given(active), last_step[far], last_newton[far]
    return mode, scale


@np.errstate(all="ignore")
def _ends(function: GivenEffect, mode: Array, scale: Array) -> Array:
    """Where the integrand becomes negligible on each side: (batches, 2)."""
    # The normal density alone ends it within 12 of the mode.
    near = np.minimum(scale, 1.0)[:, None]
    distance = near * (12 / near) ** np.linspace(0, 1, 16)
    v = mode[:, None] + np.hstack([0 * near, -distance, distance])
    h = function(v)[0] - v * v / 2
    matters = (h[:, 1:] > h[:, :1] - _NEGLIGIBLE).reshape(len(v), 2, -1)
    beyond = (matters * np.arange(1, 17)).max(axis=2).clip(max=15)
    return mode[:, None] + np.take_along_axis(distance, beyond, axis=1) * [-1, 1]
