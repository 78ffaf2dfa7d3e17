"""What both posteriors need to draw from a density in one dimension."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from altmodels._typing import Array


def stratified(rng: np.random.Generator, size: int) -> Array:
    """Uniform numbers in (0, 1], one from each of `size` equal parts, in random order."""
    return (rng.permutation(size) + 1 - rng.random(size)) / size


def sinh_grid(below: float, above: float, step: float) -> Array:
    """Points from -below to above: `step` apart near 0, and in that ratio far from it."""
    return np.sinh(np.arange(-np.arcsinh(below), np.arcsinh(above) + step, step))


def _log_area(start: Array, end: Array, width: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.maximum(start, end) + np.log(width * exprel(-np.abs(end - start)))


class Density:
    """An unscaled density whose log is straight between the points of a grid.

    All is in logs, so it can be cut off and drawn from however far out in its tail.
    """

    def __init__(self, grid: Array, log_density: Array) -> None:
        self.grid, self.values = grid, log_density
        self.areas = _log_area(log_density[:-1], log_density[1:], np.diff(grid))
        # The first value stands for the negligible tail before the grid.
        self.cumulative = np.logaddexp.accumulate(np.r_[log_density[0], self.areas])

    def _cell(self, points: Array, values: Array) -> Array:
        return np.clip(np.searchsorted(points, values) - 1, 0, self.grid.size - 2)

    def log_pdf(self, z: Array) -> Array:
        return np.interp(z, self.grid, self.values)

    def log_cdf(self, z: Array) -> Array:
        k = self._cell(self.grid, z)
        part = _log_area(self.values[k], self.log_pdf(z), z - self.grid[k])
        return np.logaddexp(self.cumulative[k], part)

    def inverse(self, log_cdf: Array) -> Array:
        k = self._cell(self.cumulative, log_cdf)
        rise = self.values[k + 1] - self.values[k]
        with np.errstate(divide="ignore", invalid="ignore"):
            within = np.log(-np.expm1(np.minimum(self.cumulative[k] - log_cdf, 0)))
            log_share = np.minimum(log_cdf + within - self.areas[k], 0)
            along = np.logaddexp(np.log(-np.expm1(log_share)), log_share + rise) / rise
        along = np.where(np.abs(rise) < 1e-8, np.exp(log_share), along)
        return self.grid[k] + np.clip(along, 0, 1) * (self.grid[k + 1] - self.grid[k])
