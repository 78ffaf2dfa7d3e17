"""Working parameters, for which the design columns are orthonormal.

An Arrhenius column runs from 24 to 28, say, and so is nearly the intercept's column again. Its
coefficient and the intercept are then correlated at -0.999, and a step of 1 in either means
nothing. The core therefore works with the columns ``x @ block``, which are orthogonal and have a
mean square of 1, and users see the formula's own parameters, ``matrix @ working``.

A fixed parameter is its own working parameter. Its column is replaced by what is left of it after
the free columns have taken all that they can: so a slope is fixed without fixing the mean life in
the test. What is left may be nothing, as when a test has one level.
"""

from __future__ import annotations

from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from altmodels._typing import Array
from altmodels.protocols.fixed import FixedValues


@dataclass
class Basis:
    """A change of parameters for each block of design columns. Make one with `orthonormal`."""

    blocks: list[Array]
    inverses: list[Array]
    # Each parameter whose column the earlier ones span, with the parameters of those that it needs.
    dependent: dict[int, Array]
    fixed: FixedValues = field(default_factory=FixedValues)  # by working position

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
    matrix, row, column = np.zeros([sum(sizes) for sizes in zip(*(b.shape for b in blocks))]), 0, 0
    for block in blocks:
        matrix[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return matrix


def _triangle(x: Array) -> Array:
    """R of x = QR, as a square matrix."""
    k = x.shape[1]
    r = np.zeros((k, k))
    if x.size:
        for j, row in enumerate(lapack.dgeqrf(x)[0][:k]):
            r[j, j:] = row[j:]
    return r


def orthonormal(designs: Sequence[Array | None], fixed: FixedValues | None = None) -> Basis:
    """The basis for blocks of design columns. None stands for one parameter that stays as it is.

    A column that the earlier ones span is left out, and listed in `dependent`. A fit refuses
    that. A plan need not: a test at the use condition gives the percentile there, and no slope.
    """
    basis, first, known = Basis([], [], {}), 0, {} if fixed is None else fixed.values
    for x in designs:
        block = inverse = np.ones((1, 1))
        if x is not None:
            r = whole = _triangle(x) / np.sqrt(max(len(x), 1))
            kept, norms = np.arange(len(r)), np.sqrt((r * r).sum(axis=0))
            held = [j for j in range(len(r)) if first + j in known]
            if held:
                kept = np.delete(kept, held)
                r = _triangle(whole[:, kept])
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
                inverse[np.abs(inverse) <= 1e-11 * norms] = 0.0  # rounding error
                inverse[:, kept] = r
            if held:
                own, order = np.eye(len(whole))[held], np.argsort([*kept, *held])
                block = np.hstack([block, own.T - block @ inverse[:, held]])[:, order]
                inverse = np.vstack([inverse, own])[order]
        basis.blocks.append(block)
        basis.inverses.append(inverse)
        first += len(block)
    if known:
        left_out = sorted(basis.dependent)
        basis.fixed = FixedValues({j - bisect(left_out, j): v for j, v in known.items()})
    return basis


def complete(designs: Sequence[Array | None], fixed: FixedValues) -> Basis:
    """`orthonormal`, but a dependent parameter is kept, as its own working parameter.

    The likelihood is flat in it. So there is no estimate; but with a prior, there is a posterior.
    """
    basis = orthonormal(designs, fixed)
    if not basis.dependent:
        return basis
    kept = FixedValues({**fixed.values, **dict.fromkeys(basis.dependent, 0.0)})
    return replace(orthonormal(designs, kept), dependent=basis.dependent, fixed=fixed)
