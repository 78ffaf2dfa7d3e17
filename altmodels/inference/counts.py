"""The number of failures in a fleet whose chances of failure are uncertain.

Given the parameters, the number is a sum of binomials. Its predictive distribution is the average
of those over the parameters' likely values.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from altmodels._typing import Array

# Units whose chances share one of so many equal classes are taken as alike. That keeps the mean,
# and can only raise the variance, by under 1%.
_CLASSES = 64
# A count is worked out exactly on so many values around its mean, which is 10 standard deviations
# each way at the variance above which the normal distribution with a term for skewness serves.
_WINDOW, _EXACT_VARIANCE = 256, 160


@dataclass
class CountMixture:
    """Make one with `of`. Each component has a `weight`, and three cumulants or an exact cdf."""

    weight: Array
    mean: Array
    variance: Array
    third_cumulant: Array
    exact: Array  # which components have a row in `table`
    first: Array  # the count in the first column of that row
    table: Array

    @classmethod
    def of(cls, chance: Array, units: Array, weight: Array) -> CountMixture:
        """For `units` in each of n groups, whose `chance` has a row for each component."""
        size = len(chance)
        cell = np.minimum(chance * _CLASSES, _CLASSES - 1).astype(np.intp)
        cell += _CLASSES * np.arange(size)[:, None]
        n, expected = (
            np.bincount(cell.ravel(), values.ravel(), size * _CLASSES).reshape(size, -1)
            for values in np.broadcast_arrays(units, units * chance)
        )
        n = np.ceil(n * (1 - 1e-12))
        p = np.minimum(expected / np.maximum(n, 1), 1)
        mean, variance = expected.sum(axis=1), (expected * (1 - p)).sum(axis=1)
        exact = variance < _EXACT_VARIANCE
        first = np.maximum(np.floor(mean[exact]) - _WINDOW // 2, 0)
        # The characteristic function of a binomial is (1 - p + p exp(-i w)) ** n.
        angle = -2j * np.pi * np.arange(_WINDOW // 2 + 1) / _WINDOW
        transform = np.exp(-angle * (first[:, None] % _WINDOW))
        for counts, chances in zip(n[exact].T, p[exact].T):
            (rows,) = (counts * chances).nonzero()
            with np.errstate(divide="ignore"):
                one = special.log1p(chances[rows, None] * np.expm1(angle))
            one.real = np.maximum(one.real, -700)
            transform[rows] *= np.exp(counts[rows, None] * one)
        table = np.fft.irfft(transform, _WINDOW).cumsum(axis=1)
        third = (expected * (1 - p) * (1 - 2 * p)).sum(axis=1)
        return cls(weight / weight.sum(), mean, variance, third, exact, first, table)

    def cdf(self, count: float) -> float:
        """The chance of at most this many failures."""
        sd = np.sqrt(np.maximum(self.variance, _EXACT_VARIANCE))
        x = np.clip((count + 0.5 - self.mean) / sd, -30, 30)
        density = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        each = special.ndtr(x) - self.third_cumulant / (6 * sd**3) * (x * x - 1) * density
        column = np.clip(count - self.first, -1, _WINDOW - 1).astype(np.intp)
        each[self.exact] = np.where(column < 0, 0.0, self.table[np.arange(column.size), column])
        return float(self.weight @ each)

    def quantile(self, chance: float, most: int) -> int:
        """The least count whose cdf reaches `chance`, in a fleet of `most` units."""
        low, high = -1, most
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if self.cdf(middle) >= chance else (middle, high)
        return high
