"""Working parameters, for which the design columns are orthonormal.

An Arrhenius column runs from 24 to 28, say, and so is nearly the intercept's column again. Its
coefficient and the intercept are then correlated at -0.999, and a step of 1 in either means
nothing. The core therefore works with the columns ``x @ block``, which are orthogonal and have a
mean square of 1, and users see the formula's own parameters, ``matrix @ working``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from altmodels._typing import Array


@dataclass
class Basis:
    """A change of parameters for each block of design columns. Make one with `orthonormal`."""

    blocks: list[Array]
    inverses: list[Array]
    # Each parameter whose column the earlier ones span, with the parameters of those that it needs.
    dependent: dict[int, Array]

    @cached_property
    def matrix(self) -> Array:
        """From the working parameters to the formula's own. It has no column for a dependent."""
        return _block_diagonal(self.blocks)

    @cached_property
    def inverse(self) -> Array:
        """From the formula's own parameters to the working ones that give the same model."""
        return _block_diagonal(self.inverses)


def _block_diagonal(blocks: list[Array]) -> Array:
    # scipy's block_diag takes a twentieth of a fit's time.
    matrix, row, column = np.zeros(np.sum([b.shape for b in blocks], axis=0)), 0, 0
    for block in blocks:
        matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return matrix


def _triangle(x: Array) -> Array:
    """R of x = QR, as a square matrix."""
    n, k = x.shape
    r = np.zeros((k, k))
    if x.size:
        r[:n] = np.triu(lapack.dgeqrf(x)[0][:k])
    return r


def orthonormal(designs: Sequence[Array | None]) -> Basis:
    """The basis for blocks of design columns. None stands for one parameter that stays as it is.

    A column that the earlier ones span is left out, and listed in `dependent`. A fit refuses
    that. A plan need not: a test at the use condition gives the percentile there, and no slope.
    """
    basis, first = Basis([], [], {}), 0
    for x in designs:
        block = inverse = np.ones((1, 1))
        if x is not None:
            r = whole = _triangle(x) / np.sqrt(max(len(x), 1))
            kept, norms = np.arange(len(r)), np.sqrt((r * r).sum(axis=0))
            while (spanned := np.abs(r.diagonal()) <= 1e-11 * norms[kept]).any():
                j = int(spanned.argmax())
                shares = np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) * norms[kept[:j]]
                needed = kept[:j][shares > 1e-6 * norms[kept[j]]]
                basis.dependent[first + int(kept[j])] = first + needed
                kept = np.delete(kept, j)
                r = _triangle(whole[:, kept])
            block, inverse = np.zeros((len(whole), kept.size)), r
            if kept.size:
                block[kept] = lapack.dtrtri(r)[0]
            if kept.size < len(whole):
                inverse = (whole @ block).T @ whole
        basis.blocks.append(block)
        basis.inverses.append(inverse)
        first += len(block)
    return basis
