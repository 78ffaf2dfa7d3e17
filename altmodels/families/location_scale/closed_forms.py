"""The published closed forms of the maximum likelihood predictive density (MLPD).

References
----------
Jayawardhana and Samaranayake, Predictive Density Estimation in Accelerated Life Testing for
Lognormal Life Distributions.

Jayawardhana and Song, Lower Prediction and Tolerance Bounds in Accelerated Life Testing for
the Rayleigh Distribution.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import NORMAL, SEV
from altmodels.families.accelerated import AcceleratedLife
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.protocols.life import NoClosedForm, PredictiveDistribution
from altmodels.protocols.likelihood import Fit

# Jayawardhana and Song's Tables 2 and 3, for 10, 20, 30, 40 and 50 units a cell: the
# coefficients of p*^2, p*, Cen and Acc, and the constant.
_CONTENT_TABLES = {
    0.90: [
        (-12.659, -3.947, -0.084, -0.359, 1.105),
        (-46.541, -0.551, -0.082, -0.337, 1.083),
        (-65.732, 1.568, -0.076, -0.298, 1.056),
        (-77.253, 2.944, -0.072, -0.244, 1.032),
        (-85.214, 3.914, -0.068, -0.266, 1.021),
    ],
    0.95: [
        (-19.468, -9.385, -0.081, -0.284, 1.108),
        (-147.848, -2.847, -0.073, -0.289, 1.088),
        (-225.129, 1.412, -0.067, -0.259, 1.060),
        (-279.080, 4.586, -0.071, -0.230, 1.038),
        (-320.590, 6.963, -0.061, -0.237, 1.020),
    ],
}


@dataclass
class _Student:
    """z = scale t(df)."""

    df: float
    scale: float

    def pdf(self, z: Any) -> Array:
        df, t = self.df, np.asarray(z) / self.scale
        constant = -special.betaln(df / 2, 0.5) - np.log(df) / 2
        return np.exp(constant - (df + 1) / 2 * np.log1p(t * t / df)) / self.scale

    def cdf(self, z: Any) -> Array:
        return special.stdtr(self.df, np.asarray(z) / self.scale)

    def ppf(self, p: Any) -> Array:
        return self.scale * special.stdtrit(self.df, p)

    def sf(self, z: Any) -> Array:
        return self.cdf(np.negative(z))

    def isf(self, q: Any) -> Array:
        return -self.ppf(q)


@dataclass
class _Pareto:
    """exp(z) = N ((1 - p) ** (-1 / power) - 1), with N failures."""

    failures: float
    power: float

    def pdf(self, z: Any) -> Array:
        u = z - np.log(self.failures)
        return self.power * np.exp(u - (self.power + 1) * np.logaddexp(0, u))

    def cdf(self, z: Any) -> Array:
        return -np.expm1(-self.power * np.logaddexp(0, z - np.log(self.failures)))

    def ppf(self, p: Any) -> Array:
        return np.log(self.failures * np.expm1(-np.log1p(-p) / self.power))

    def sf(self, z: Any) -> Array:
        return np.exp(-self.power * np.logaddexp(0, z - np.log(self.failures)))

    def isf(self, q: Any) -> Array:
        return np.log(self.failures * np.expm1(-np.log(q) / self.power))


def _data_of(fit: Fit) -> tuple[Any, CensoredData]:
    """The life distribution of the test's rows, and their lives."""
    if fit.likelihood.coordinates.free is not None:
        raise NoClosedForm("was derived for a model without fixed values")
    if not isinstance(fit.likelihood, CensoredLikelihood) or fit.likelihood.lives is None:
        raise NoClosedForm("needs an ordinary fit, with independent units and nothing fixed")
    return fit.likelihood.life, fit.likelihood.lives


def mlpd(fit: Fit, use: AcceleratedLife, adjusted: bool) -> PredictiveDistribution:
    """The papers' predictive distribution at one condition."""
    (tested, lives), params, dist = _data_of(fit), fit.params[None], use.paper
    n = float(lives.weight @ lives.failed)
    if dist.standard is SEV:
        if np.any(lives.failed & ~lives.exact):
            raise NoClosedForm("needs exact failure times, not inspections")
        if tested.s is not None:
            raise NoClosedForm("needs a constant sigma for this distribution")
        # An exponential life is a squared Rayleigh one, so they share an adjustment.
        return _Pareto(n, n + adjusted * (4 if dist.sigma is None else 6))
    if dist.standard is not NORMAL:
        raise NoClosedForm(
            f"exists for the lognormal, Weibull, Rayleigh and exponential, not the {dist.name}"
        )
    if not lives.exact.all() or lives.entry.max() > -np.inf:
        raise NoClosedForm("needs complete lognormal data, and these are censored or truncated")
    if not (tested.clock.linear and use.clock.linear):
        raise NoClosedForm(
            "needs constant stresses and a linear mu for the lognormal, not profiles or parameters="
        )
    if adjusted and n <= 4:
        raise NoClosedForm("needs more than 4 units, so that N - sqrt(N) - 2 is positive")
    counts, x, x_use = lives.weight, tested.clock.x, use.clock.x[0]
    weights = counts * (use.sigma(params) / tested.sigma(params))[0] ** 2
    leverage = x_use @ np.linalg.solve((x.T * weights) @ x, x_use)
    # RSS_w in units of the variance at use.
    rss = counts @ tested.z(params, lives.upper)[0] ** 2
    df = n - np.sqrt(n) - 2 if adjusted else n
    return _Student(df, np.sqrt(rss * (1 + leverage) / df))


def _refuse(reason: str) -> ValueError:
    return ValueError(
        f"method='content-corrected' {reason}. It rests on tables for one published design: "
        "use method='calibrated', which is exact there and serves any other."
    )


def _design(fit: Fit, relative: Array, censoring: str) -> tuple[float, float, float]:
    """n, Cen and Acc, given each row's stresses relative to use, if the design is the paper's."""
    try:
        tested, lives = _data_of(fit)
    except NoClosedForm as reason:
        raise _refuse(str(reason)) from None
    if tested.paper.name != "rayleigh":
        raise _refuse(f"is for the Rayleigh distribution, not the {tested.paper.name}")
    if relative.shape[1] != 2 or tested.clock.k != 3 or not relative.min() > 1:
        raise _refuse("needs two constant stresses, both above their use levels")
    logs = np.column_stack([np.ones(len(relative)), np.log(relative)])
    spanned = logs @ np.linalg.lstsq(logs, tested.clock.x, rcond=None)[0]
    low, high = relative.min(), relative.max()
    is_high = np.isclose(relative, high)
    cell = is_high @ [1, 2]
    if not np.all(is_high | np.isclose(relative, low)) or set(cell) != {1, 2, 3}:
        raise _refuse(
            "needs the cells (low, high), (high, low) and (high, high), both stresses alike"
        )
    if not np.allclose(spanned, tested.clock.x, atol=1e-8):
        raise _refuse("needs inverse-power relations")
    n, r = (np.bincount(cell, w)[1:] for w in (lives.weight, lives.weight * lives.failed))
    if np.ptp(n) or np.ptp(r) or not 10 <= n[0] <= 50:
        raise _refuse("needs three equal cells of 10 to 50 units, with equally many failures")
    if censoring not in ("complete", "level failure") or lives.entry.max() > -np.inf:
        raise _refuse("needs each cell to be complete or stopped at its r-th failure")
    censored, acceleration = 1 - r[0] / n[0], (low - 1) / (high - 1)
    if censored > 0.5 + 1e-9:
        raise _refuse(f"needs at most half of the units censored, not {censored:.0%}")
    if acceleration > 0.17:
        raise _refuse(f"needs (V_L - 1) / (V_H - 1) of at most 0.17, not {acceleration:.3f}")
    return n[0], censored, acceleration


def corrected_p(
    fit: Fit, relative: Array, censoring: str, side: str, content: float, confidence: float
) -> float:
    """p*, at which `mlpd` is a tolerance bound. Between tabled cell sizes it is interpolated."""
    n, censored, acceleration = _design(fit, relative, censoring)
    table = _CONTENT_TABLES.get(round(content, 9))
    if side != "lower" or table is None or not 0.85 <= confidence <= 0.975:
        raise _refuse("gives lower bounds of content 0.9 or 0.95, at confidence 0.85 to 0.975")
    d, c, a, b, constant = np.array(table).T
    rest = constant + a * censored + b * acceleration - confidence
    with np.errstate(invalid="ignore"):
        roots = (-c - np.sqrt(c * c - 4 * d * rest)) / (2 * d)
    position = n / 10 - 1
    below, above = roots[int(np.floor(position))], roots[int(np.ceil(position))]
    if not (below > 0 and above > 0):
        raise _refuse("has no solution at this confidence")
    return float(below + (above - below) * (position % 1))
