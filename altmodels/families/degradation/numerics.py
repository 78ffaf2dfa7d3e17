"""Derivatives and roots of functions that are costly to call, but cheap for each element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from altmodels._typing import Array

# As a share of each argument's scale. Both derivatives are then good to about 1e-8.
_STEP = 1e-4


@cache
def _stencil(size: int, second: bool) -> Array:
    """For each point, by how many steps each argument moves."""
    axes = np.eye(size)
    pairs = [axes[i] + axes[j] for i, j in combinations(range(size), 2)] if second else []
    moves = np.vstack([axes, *pairs])
    return np.vstack([np.zeros(size), moves, -moves])


def differences(
    function: Callable[..., Array], values: Sequence[Any], scales: Sequence[Any], second: bool
) -> tuple[Array, list[Array], list[list[Array]]]:
    """`optimize.differences.differentiate`, in one call with all the points on a new first axis.

    Without `second`, only the first derivatives are found.
    """
    size, ndim = len(values), max(np.ndim(a) for a in (*values, *scales))
    # A step that floating point can take exactly, however large the value.
    steps = [(value + _STEP * scale) - value for value, scale in zip(values, scales)]
    moves = _stencil(size, second).T.reshape(size, -1, *[1] * ndim)
    found = function(*(v + move * step for v, move, step in zip(values, moves, steps)))
    centre, (up, down) = found[0], np.split(found[1:], 2)
    with np.errstate(invalid="ignore"):
        first = [(up[j] - down[j]) / (2 * step) for j, step in enumerate(steps)]
        if not second:
            return centre, first, []
        bends = up + down - 2 * centre
        curvature = [[bends[j] / step**2] * size for j, step in enumerate(steps)]
        for both, (i, j) in zip(bends[size:], combinations(range(size), 2)):
            curvature[i][j] = (both - bends[i] - bends[j]) / (2 * steps[i] * steps[j])
            curvature[j][i] = curvature[i][j]
    return centre, first, curvature


def rising_root(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    least: Any,
    most: Any,
    scale: Any = 1.0,
) -> Array:
    """Where a rising function is 0, or else the limit toward which it leads.

    `function` gives its value and slope. Newton's steps are kept within what is known to bracket
    the root, and may be no longer than 4, 8, 16 and so on times `scale`.
    """
    x = np.clip(start, least, most)
    low, high, last = np.full(x.shape, -np.inf), np.full(x.shape, np.inf), np.inf
    with np.errstate(all="ignore"):
        for iteration in range(100):
            value, slope = function(x)
            low, high = np.where(value <= 0, x, low), np.where(value >= 0, x, high)
            new = x - value / slope
            crawling = (np.abs(new - x) > np.maximum(0.7 * last, 1e-8 * scale)) & (iteration > 4)
            sound = (slope > 0) & (new >= low) & (new <= high) & ~crawling
            reach = scale * 2.0 ** (iteration + 2)
            new = np.clip(np.where(sound, new, (low + high) / 2), x - reach, x + reach)
            new = np.clip(new, least, most)
            x, last = new, np.abs(new - x)
            if not np.any(last > np.where(sound, 1e-7, 1e-12) * scale):
                break
    return x
