"""Derivatives by central differences, for functions that act element by element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from altmodels._typing import Array

# As a share of each argument's scale. Both derivatives are then good to about 1e-8.
_STEP = 1e-4


def differentiate(
    function: Callable[..., Array], values: Sequence[Array], scales: Sequence[Any]
) -> tuple[Array, list[Array], list[list[Array]]]:
    """The function at `values`, its derivative in each of them, and its second derivatives.

    Each of `scales` is a change of that argument over which the function changes markedly.
    """
    steps = [_STEP * scale for scale in scales]

    def moved(sign: int, *which: int) -> Array:
        return function(*(v + sign * steps[j] if j in which else v for j, v in enumerate(values)))

    centre = function(*values)
    up, down = ([moved(sign, j) for j in range(len(values))] for sign in (1, -1))
    bends = [a + b - 2 * centre for a, b in zip(up, down)]
    second = [[bend / step**2] * len(values) for bend, step in zip(bends, steps)]
    for i, j in combinations(range(len(values)), 2):
        both = moved(1, i, j) + moved(-1, i, j) - 2 * centre - bends[i] - bends[j]
        second[i][j] = second[j][i] = both / (2 * steps[i] * steps[j])
    return centre, [(a - b) / (2 * step) for a, b, step in zip(up, down, steps)], second
