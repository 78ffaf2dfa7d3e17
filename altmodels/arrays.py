"""Sums over rows, and selections, for arrays that a batch may or may not share."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels._typing import Array


def members(array: Any, index: Array, shared_ndim: int = 1) -> Any:
    """Some members of a batch; an array with `shared_ndim` axes is common to all."""
    return array if array is None or np.ndim(array) <= shared_ndim else array[index]


def linear(x: Array, coefficients: Array) -> Array:
    """x'b for each member and row: (B, n)."""
    if x.ndim == 2:
        return coefficients @ x.T
    return np.einsum("...nk,...k->...n", x, coefficients)


def row_sum(c: Array, a: Array) -> Array:
    """The sum over rows of c a: (B, k)."""
    return c @ a if a.ndim == 2 else (c[..., None, :] @ a)[..., 0, :]


def outer_sum(c: Array, a: Array, b: Array) -> Array:
    """The sum over rows of c a b': (B, k, m)."""
    if a.ndim == b.ndim == 2 and len(c) > b.shape[1]:
        # One large product is far quicker than many small ones.
        products = (a[:, :, None] * b[:, None, :]).reshape(len(a), -1)
        return (c @ products).reshape(len(c), a.shape[1], b.shape[1])
    return (a.swapaxes(-1, -2) * c[:, None, :]) @ b


def dot(a: Array, b: Array) -> Array:
    """The sum of a b over the last axis."""
    return np.einsum("...n,...n->...", a, b)


def distinct(*columns: Array) -> tuple[Array, Array]:
    """The first row of each distinct combination, in sorted order, and each row's number."""
    table = [c for array in columns for c in np.reshape(array, (len(array), -1)).T]
    order = np.lexsort(table[::-1])
    new = np.zeros(len(order), dtype=bool)
    new[:1] = True
    for column in table:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    number = np.empty(len(order), dtype=np.intp)
    number[order] = np.cumsum(new) - 1
    return order[new], number


def product(lines: list[Any]) -> Array:
    """Every combination, the last varying fastest: (combinations, lines)."""
    if not len(lines):
        return np.zeros((1, 0))
    return np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines)) * 1.0
