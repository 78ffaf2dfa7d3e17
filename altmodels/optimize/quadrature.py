"""Gauss-Legendre quadrature on the unit interval."""

from __future__ import annotations

from functools import cache

import numpy as np

from altmodels._typing import Array


@cache
def gauss(nodes: int) -> tuple[Array, Array, Array]:
    """Nodes and weights on (0, 1), and the matrix from values to powers of (2 s - 1)."""
    s, weights = np.polynomial.legendre.leggauss(nodes)
    return (s + 1) / 2, weights / 2, np.linalg.inv(np.vander(s, increasing=True))
