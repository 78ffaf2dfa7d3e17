"""The table of processes: how an increment of wear is distributed, given its mean w.

Its variance is always sigma^2 w, and `variance` below stands for sigma^2.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.degradation.destructive_likelihood import RowTerms

_TINY = 1e-300
# The normal score of a chance that is 1 to rounding, as that of a unit that starts out failed.
_CERTAIN = 38.0


def normal_score(below: Array, above: Array) -> Array:
    """The normal quantile of a chance that is given with its complement."""
    return np.where(below < above, 1, -1) * special.ndtri(
        np.clip(np.minimum(below, above), _TINY, 1)
    )


class Process(ABC):
    title: str
    law: str
    monotone: bool

    @abstractmethod
    def statistics(self, wear: Array, count: Array) -> tuple[Array, Array]:
        """The mean of each run of `count` increments, and one more sufficient statistic."""

    @abstractmethod
    def expected(self, mean: Array, variance: Any) -> tuple[Array, Array]:
        """`statistics` that give one increment's expected log-likelihood."""

    @abstractmethod
    def terms(
        self, count: Array, average: Array, other: Array, w: Array, log_sigma: Any
    ) -> RowTerms:
        """The log-likelihood of increments with these `statistics`, and its derivatives."""

    @abstractmethod
    def score(self, wear: Array, mean: Array, variance: Any) -> Array:
        """The normal quantile of an increment's cdf."""

    @abstractmethod
    def passage(self, mean: Array, allowance: Any, variance: Any) -> Array:
        """The normal quantile of the chance that wear has reached `allowance` by now."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Array, variance: float, size: int) -> Array:
        """Increments for `size` tests, which move smoothly with the parameters."""


def _means(values: Array, count: Array) -> Array:
    return np.add.reduceat(values, np.cumsum(count) - count, axis=-1) / count


class Wiener(Process):
    """Its other statistic is the mean square about the mean."""

    title, law, monotone = "Wiener", "normal", False

    def statistics(self, wear: Array, count: Array) -> tuple[Array, Array]:
        mean = _means(wear, count)
        return mean, _means((wear - np.repeat(mean, count, axis=-1)) ** 2, count)

    def expected(self, mean: Array, variance: Any) -> tuple[Array, Array]:
        return mean, variance * mean

    def terms(
        self, count: Array, average: Array, other: Array, w: Array, log_sigma: Any
    ) -> RowTerms:
        precision = np.exp(-2 * log_sigma) / w
        pull, squares = (average - w) * precision, (other + (average - w) ** 2) * precision
        terms = (
            (np.log(precision / (2 * np.pi)) - squares) / 2,
            pull + (squares - 1) / (2 * w),
            squares - 1,
            (0.5 - squares) / w**2 - 2 * pull / w - precision,
            -2 * pull - squares / w,
            -2 * squares,
        )
        return RowTerms(*(count * term for term in terms))

    def score(self, wear: Array, mean: Array, variance: Any) -> Array:
        return (wear - mean) / np.sqrt(variance * mean)

    def passage(self, mean: Array, allowance: Any, variance: Any) -> Array:
        """The inverse Gaussian's cdf, Phi(a) + exp(2 allowance / variance) Phi(-b), in logs."""
        with np.errstate(all="ignore"):
            sd = np.sqrt(2 * variance * np.maximum(mean, _TINY))
            a, b = np.clip((mean - allowance) / sd, -1e6, 1e6), (mean + np.abs(allowance)) / sd
            sign = np.where(a < 0, 1.0, -1.0)
            factor = np.maximum(special.erfcx(np.abs(a)) + sign * special.erfcx(b), _TINY) / 2
            z = sign * special.ndtri_exp(np.minimum(np.log(factor) - a * a, -1e-17))
        return np.where(allowance > 0, z, _CERTAIN)

    def draw(self, rng: np.random.Generator, mean: Array, variance: float, size: int) -> Array:
        return mean + np.sqrt(variance * mean) * rng.standard_normal((size, mean.size))


class Gamma(Process):
    """Its other statistic is the mean of the logs."""

    title, law, monotone = "gamma", "gamma", True

    def statistics(self, wear: Array, count: Array) -> tuple[Array, Array]:
        return _means(wear, count), _means(np.log(wear), count)

    def expected(self, mean: Array, variance: Any) -> tuple[Array, Array]:
        return mean, special.digamma(mean / variance) + np.log(variance)

    def terms(
        self, count: Array, average: Array, other: Array, w: Array, log_sigma: Any
    ) -> RowTerms:
        rate = np.exp(-2 * log_sigma)
        shape, log_x = np.where(w > 0, w * rate, np.nan), other - 2 * log_sigma
        excess, bend = log_x - special.digamma(shape), shape * special.zeta(2, shape)
        along = shape * (excess + 1) - average * rate  # the derivative in log rate
        terms = (
            shape * log_x - other - average * rate - special.gammaln(shape),
            rate * excess,
            -2 * along,
            -rate * bend / w,
            -2 * rate * (excess + 1 - bend),
            4 * (along + shape * (1 - bend)),
        )
        return RowTerms(*(count * term for term in terms))

    def score(self, wear: Array, mean: Array, variance: Any) -> Array:
        shape, x = np.maximum(mean / variance, _TINY), np.maximum(wear / variance, _TINY)
        shape, x = np.broadcast_arrays(shape, x)
        # Only the smaller tail is found. The median is near shape - 1/3, or for a small shape 0.
        low, tail = x < shape - 1 / 3, np.empty(x.shape)
        tail[low], tail[~low] = (
            special.gammainc(shape[low], x[low]),
            special.gammaincc(shape[~low], x[~low]),
        )
        z = np.where(low, 1, -1) * special.ndtri(np.clip(tail, _TINY, 1 - 1e-16))
        # Where the tail underflows, the signed root of the deviance keeps z moving.
        with np.errstate(over="ignore"):
            root = np.sqrt(2 * np.abs(x - shape - shape * (np.log(x) - np.log(shape))))
        return np.where(np.abs(z) < 37, z, np.sign(z) * np.maximum(root, 37))

    def passage(self, mean: Array, allowance: Any, variance: Any) -> Array:
        return np.where(allowance > 0, -self.score(allowance, mean, variance), _CERTAIN)

    def draw(self, rng: np.random.Generator, mean: Array, variance: float, size: int) -> Array:
        """Marsaglia and Tsang's method for the shape plus 1, with the same tries for any shape."""
        shape, layout = mean / variance, (size, mean.size)
        d, found = shape + 2 / 3, np.full(layout, np.nan)
        with np.errstate(all="ignore"):
            shrink = rng.random(layout) ** (1 / shape)
            for _ in range(50):
                x = rng.standard_normal(layout)
                v = (1 + x / np.sqrt(9 * d)) ** 3
                taken = np.log(rng.random(layout)) < x * x / 2 + d * (1 - v + np.log(v))
                found = np.where(np.isnan(found) & taken, d * v, found)
                if not np.isnan(found).any():
                    break
        return np.maximum(variance * found * shrink, _TINY)


PROCESSES: dict[str, Process] = {"wiener": Wiener(), "gamma": Gamma()}
