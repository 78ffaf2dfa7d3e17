"""The table of life distributions: ``y = mu + sigma * Z``, with y the time or its log.

A `Standard` describes Z. Its three log functions each give the value and the first two
derivatives, accurate far into both tails. A `Distribution` adds the time scale and, for
some, a fixed sigma. To add a distribution, add one entry to `DISTRIBUTIONS`.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 4.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special, stats

from altmodels import arguments
from altmodels._typing import Array

Derivatives = tuple[Array, Array, Array]
LogFunction = Callable[[Array], Derivatives]
# exp overflows just beyond this.
_LARGEST_EXPONENT = 700.0


def log1mexp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0, accurate at both ends."""
    with np.errstate(divide="ignore"):
        return np.where(x < -0.7, np.log1p(-np.exp(x)), np.log(-np.expm1(x)))


@dataclass(frozen=True)
class Standard:
    """A standard distribution Z."""

    name: str
    logpdf: LogFunction
    logsf: LogFunction
    logcdf: LogFunction
    ppf: Callable[[Any], Array]
    # The z at which the cumulative hazard -log(1 - Phi) has a given value.
    inverse_hazard: Callable[[Array], Array]
    # log E[exp(sigma Z)] and its derivative; infinite where the mean does not exist.
    cumulant: Callable[[Array], tuple[Array, Array]]
    mean: float

    def pdf(self, z: Any) -> Array:
        return np.exp(self.logpdf(_bounded(z))[0])

    def cdf(self, z: Any) -> Array:
        return np.exp(self.logcdf(_bounded(z))[0])

    def sf(self, z: Any) -> Array:
        return np.exp(self.logsf(_bounded(z))[0])

    def isf(self, q: Any) -> Array:
        return self.inverse_hazard(-np.log(q))

    def cumulative_hazard(self, z: Array) -> Array:
        return -self.logsf(_bounded(z))[0]

    def __reduce__(self) -> tuple[Any, ...]:
        name = next(name for name, dist in DISTRIBUTIONS.items() if dist.standard is self)
        return getattr, (DISTRIBUTIONS[name], "standard")


def _bounded(z: Any) -> Array:
    """Stands in for infinity, where every probability is exactly 0 or 1."""
    return np.clip(np.asarray(z, dtype=float), -1e8, 1e8)


def _mirrored(function: LogFunction) -> LogFunction:
    def mirror(z: Array) -> Derivatives:
        value, first, second = function(-z)
        return value, -first, second

    return mirror


def _normal_logpdf(z: Array) -> Derivatives:
    return -0.5 * z * z - 0.5 * np.log(2 * np.pi), -z, np.broadcast_to(-1.0, z.shape)


def _normal_logsf(z: Array) -> Derivatives:
    hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
    return special.log_ndtr(-z), -hazard, np.clip(hazard * (z - hazard), -1, 0)


def _sev_logpdf(z: Array) -> Derivatives:
    e = -np.exp(np.minimum(z, _LARGEST_EXPONENT))
    return z + e, 1 + e, e


def _sev_logsf(z: Array) -> Derivatives:
    e = -np.exp(np.minimum(z, _LARGEST_EXPONENT))
    return e, e, e


def _sev_logcdf(z: Array) -> Derivatives:
    e = np.exp(np.clip(z, -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
    ratio = e * np.exp(-e) / -np.expm1(-e)
    return np.where(z < -40, z, log1mexp(-e)), ratio, ratio * (1 - e - ratio)


def _sev_cumulant(sigma: Array) -> tuple[Array, Array]:
    finite = sigma > -1
    shape = np.where(finite, 1 + sigma, 1.0)
    return np.where(finite, special.gammaln(shape), np.inf), special.digamma(shape)


def _lev_cumulant(sigma: Array) -> tuple[Array, Array]:
    value, slope = _sev_cumulant(-sigma)
    return value, -slope


def _logistic_logpdf(z: Array) -> Derivatives:
    e = np.exp(-np.abs(z))
    return -np.abs(z) - 2 * np.log1p(e), -np.tanh(z / 2), -2 * e / (1 + e) ** 2


def _logistic_logsf(z: Array) -> Derivatives:
    e = np.exp(-np.abs(z))
    return -np.maximum(z, 0) - np.log1p(e), -special.expit(z), -e / (1 + e) ** 2


def _logistic_cumulant(sigma: Array) -> tuple[Array, Array]:
    # A logistic variable is the sum of a smallest and a largest extreme value.
    (a, da), (b, db) = _sev_cumulant(sigma), _lev_cumulant(sigma)
    return a + b, da + db


NORMAL = Standard(
    "normal",
    _normal_logpdf,
    _normal_logsf,
    _mirrored(_normal_logsf),
    ppf=special.ndtri,
    inverse_hazard=lambda h: -special.ndtri_exp(-h),
    cumulant=lambda sigma: (sigma**2 / 2, sigma),
    mean=0.0,
)
SEV = Standard(
    "smallest extreme value",
    _sev_logpdf,
    _sev_logsf,
    _sev_logcdf,
    ppf=lambda p: np.log(-np.log1p(-p)),
    inverse_hazard=np.log,
    cumulant=_sev_cumulant,
    mean=-np.euler_gamma,
)
LEV = Standard(
    "largest extreme value",
    _mirrored(_sev_logpdf),
    _mirrored(_sev_logcdf),
    _mirrored(_sev_logsf),
    ppf=lambda p: -np.log(-np.log(p)),
    inverse_hazard=lambda h: np.where(h > 40, h, -np.log(-log1mexp(-np.minimum(h, 40)))),
    cumulant=_lev_cumulant,
    mean=np.euler_gamma,
)
LOGISTIC = Standard(
    "logistic",
    _logistic_logpdf,
    _logistic_logsf,
    _mirrored(_logistic_logsf),
    ppf=special.logit,
    inverse_hazard=lambda h: h + log1mexp(-h),
    cumulant=_logistic_cumulant,
    mean=0.0,
)


@dataclass(frozen=True)
class Distribution:
    """A life distribution: Z, the time scale, and sigma where it is fixed."""

    name: str
    title: str
    standard: Standard = field(repr=False)
    # scipy's distribution; on log time, with its shape arguments as a function of sigma.
    scipy: Any = field(repr=False)
    shapes: Callable[[Any], tuple[Any, ...]] | None = field(default=None, repr=False)
    sigma: float | None = None

    @property
    def log_time(self) -> bool:
        return self.shapes is not None

    def from_time(self, time: Any) -> Array:
        """Time on the scale where the model is linear."""
        with np.errstate(divide="ignore"):
            return np.log(time) if self.log_time else np.asarray(time, dtype=float)

    def to_time(self, y: Any) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(y) if self.log_time else np.asarray(y, dtype=float)

    def frozen(self, mu: Any, sigma: Any) -> Any:
        """The frozen scipy distribution of life."""
        if self.shapes is None:
            return self.scipy(loc=mu, scale=sigma)
        return self.scipy(*self.shapes(sigma), scale=np.exp(mu))

    def __reduce__(self) -> tuple[Any, ...]:
        return get_distribution, (self.name,)


def _inverse(sigma: Any) -> tuple[Any, ...]:
    return (1 / sigma,)


DISTRIBUTIONS = {
    dist.name: dist
    for dist in (
        Distribution("weibull", "Weibull", SEV, stats.weibull_min, _inverse),
        Distribution("lognormal", "Lognormal", NORMAL, stats.lognorm, lambda sigma: (sigma,)),
        Distribution("loglogistic", "Loglogistic", LOGISTIC, stats.fisk, _inverse),
        Distribution("frechet", "Frechet", LEV, stats.invweibull, _inverse),
        Distribution("exponential", "Exponential", SEV, stats.weibull_min, _inverse, sigma=1.0),
        Distribution("rayleigh", "Rayleigh", SEV, stats.weibull_min, _inverse, sigma=0.5),
        Distribution("normal", "Normal", NORMAL, stats.norm),
        Distribution("sev", "Smallest extreme value", SEV, stats.gumbel_l),
        Distribution("logistic", "Logistic", LOGISTIC, stats.logistic),
        Distribution("lev", "Largest extreme value", LEV, stats.gumbel_r),
    )
}


def get_distribution(name: str) -> Distribution:
    """The table's entry for a name, in any case."""
    return DISTRIBUTIONS[arguments.choice("dist", name, DISTRIBUTIONS)]
