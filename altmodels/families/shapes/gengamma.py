"""The generalised gamma distribution, in Prentice's form: log T = mu + sigma W.

With k = 1 / lambda^2, the variable k exp(lambda W) has the gamma distribution of shape k. So
lambda = 1 is the Weibull and -1 the Frechet, and the limit at 0 is the lognormal. Written as

    log f(w) = -log(2 pi) / 2 - R(lambda^2) - w^2 h(lambda w),   h(x) = (e^x - 1 - x) / x^2,

where R is the error of Stirling's formula for log Gamma(k), the density is smooth through 0.

It is drawn on lognormal paper: z is the normal quantile of F. That comes from the incomplete gamma
function where it can; near lambda = 0, from the signed root of the deviance with its correction;
and where a tail is too small for floating point, from the tail's ratio to the density.

References
----------
Prentice (1974), A Log Gamma Model and Its Maximum Likelihood Estimation.

Temme (1992), Asymptotic Inversion of Incomplete Gamma Functions.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.shapes.life import Partials, ReshapedLife, ShapeCoordinates, with_last
from altmodels.optimize.quadrature import gauss

_LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
# Nearer to 0 than this, the corrected root is good to 1e-12, and the gamma function is not.
_NEARLY_NORMAL = 0.004
# lambda w is held below this, where the log density is -1e87.
_LARGEST_X = 200.0
# Below this log of the gamma variable, its cdf is a power of it.
_TINY = -40.0
# A change of lambda past this is a run to infinity.
_RUN_OFF = 200.0


@cache
def _rules() -> tuple[Array, ...]:
    """Nodes and weights for h and its derivatives; and Gauss-Laguerre's, for a far tail."""
    s, weights, _ = gauss(6)
    moments = (weights * (1 - s))[:, None] * np.vander(s, 3, increasing=True)
    return s, moments, *np.polynomial.laguerre.laggauss(10)


def _h(x: Array) -> tuple[Array, Array, Array]:
    """h and its two derivatives. Near 0 they come from h(x) = the integral of (1 - s) exp(x s)."""
    near = np.abs(x) < 0.2
    safe = np.where(near, 1.0, x)
    growth = np.expm1(safe)
    ratio = growth / safe
    h = (ratio - 1) / safe
    first = (ratio - 2 * h) / safe
    second = ((growth + 1 - ratio) / safe - 3 * first) / safe
    if near.any():
        s, moments = _rules()[:2]
        h[near], first[near], second[near] = (np.exp(x[near][:, None] * s) @ moments).T
    return h, first, second


# Stirling's series: R(q) = q / 12 - q^3 / 360 + ...; and the series of its two derivatives.
_POWERS = np.arange(12)
_SERIES = np.zeros(12)
_SERIES[1::2] = 1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360
_STIRLING = np.column_stack(
    [_SERIES, np.roll(_SERIES * _POWERS, -1), np.roll(_SERIES * _POWERS * (_POWERS - 1), -2)]
)


def _stirling_error(q: Array) -> Array:
    """R(q) = log Gamma(k) - (k - 1/2) log k + k - log(2 pi) / 2 at k = 1 / q; and R', R''."""
    small = q < 0.06
    k = 1 / np.where(small, 1.0, q)
    log_k = np.log(k)
    value = special.gammaln(k) - (k - 0.5) * log_k + k - _LOG_ROOT_2PI
    slope, bend = special.digamma(k) - log_k + 0.5 / k, special.zeta(2, k) - (1 + 0.5 / k) / k
    found = np.array([value, -(k**2) * slope, k**3 * (2 * slope + k * bend)])
    if small.any():
        found[:, small] = (np.vander(q[small], _POWERS.size, increasing=True) @ _STIRLING).T
    return found


def _held(w: Array, lam: Array) -> Array:
    """w, but no further into the short tail than floating point can follow."""
    return w / np.maximum(lam * w / _LARGEST_X, 1)


def log_density(w: Array, lam: Array) -> Partials:
    """log f(w) with its derivatives in w and lambda."""
    w = _held(w, lam)
    x, square, (error, slope, bend) = lam * w, w * w, _stirling_error(lam * lam)
    h, first, second = _h(x)
    return Partials(
        -_LOG_ROOT_2PI - error - square * h,
        -w * special.exprel(x),
        -2 * lam * slope - square * w * first,
        -np.exp(x),
        -square * (h + x * first),
        -2 * slope - 4 * lam * lam * bend - square * square * second,
    )


def _z_nearly_normal(w: Array, lam: Array) -> Array:
    """r + log(q / r) / r and the next term, where r is the signed root and q the score."""
    x = lam * w
    root, near = np.sqrt(2 * _h(x)[0]), np.abs(x) < 1e-4
    correction = np.log(special.exprel(x) / root) / np.where(near, 1.0, x * root)
    return w * root + lam * np.where(near, 1 / 3 - x / 36, correction) + 13 / 1620 * lam**3


def _log_far_tail(w: Array, lam: Array) -> Array:
    """The log of the chance beyond w, where the density falls almost exponentially."""
    x, (nodes, weights) = lam * w, _rules()[2:]
    slope = np.expm1(x) / lam**2
    s = nodes / slope[:, None]
    ratio = np.exp(-(np.exp(x) / lam**2)[:, None] * (np.expm1(s) - s)) @ weights
    return log_density(w, lam).value + np.log(ratio / np.abs(slope * lam))


def _z_by_gamma(w: Array, lam: Array) -> Array:
    k = 1 / lam**2
    log_gamma = np.log(k) + lam * w
    gamma = np.exp(log_gamma)
    tail = special.gammainc(k, gamma)
    upper, tiny = tail > 0.99, log_gamma < _TINY
    upper &= ~tiny
    tail[upper] = special.gammaincc(k[upper], gamma[upper])
    z = special.ndtri(tail)
    if tiny.any():
        z[tiny] = special.ndtri_exp(k[tiny] * log_gamma[tiny] - special.gammaln(1 + k[tiny]))
    if (far := (tail < 1e-280) & ~tiny).any():
        z[far] = special.ndtri_exp(_log_far_tail(w[far], lam[far]))
    return np.where(upper, -z, z) * np.sign(lam)


def z_of(w: Array, lam: Array, near: Array | None = None) -> Array:
    """The normal quantile of F(w). `near` says where to take lambda as near 0."""
    near = np.abs(lam) < _NEARLY_NORMAL if near is None else near
    w, lam, near = np.broadcast_arrays(_held(w, lam), lam, near)
    if not near.any():
        return _z_by_gamma(w, lam)
    z = np.empty(w.shape)
    z[near], z[~near] = _z_nearly_normal(w[near], lam[near]), _z_by_gamma(w[~near], lam[~near])
    return z


def _slope(z: Array, density: Partials) -> tuple[Array, Array]:
    """dz/dw; and where z is so far out that it is taken from z^2 / 2 = -log f."""
    far = np.abs(z) > 1e3
    log_ratio = np.where(far, 0.0, density.value + z * z / 2 + _LOG_ROOT_2PI)
    return np.where(far, -density.w / np.where(far, z, 1.0), np.exp(log_ratio)), far


def z_partials(w: Array, lam: Array) -> Partials:
    """The derivatives in lambda alone are differences; the rest follow from the density."""
    step, near = 2e-4 * np.maximum(np.abs(lam), 1), np.abs(lam) < _NEARLY_NORMAL
    below, z, above = z_of(w, np.array([lam - step, lam, lam + step]), near)
    z_a, density = (above - below) / (2 * step), log_density(w, lam)
    z_w, far = _slope(z, density)
    z_ww, z_wa = z_w * (density.w + z * z_w), z_w * (density.a + z * z_a)
    if far.any():
        z_ww[far] = -(density.ww + z_w * z_w)[far] / z[far]
        z_wa[far] = -(density.wa + z_w * z_a)[far] / z[far]
    return Partials(z, z_w, z_a, z_ww, z_wa, (above + below - 2 * z) / step**2)


def _w_by_newton(z: Array, lam: Array) -> Array:
    """From a start at which the signed root is about z."""
    lam = np.where(lam == 0, 1e-30, lam)
    eta = lam * z
    bent = np.where(eta < -1.5, -1 - eta**2 / 2, eta - eta**2 / 6)
    w = np.where(eta > 0, np.log1p(np.abs(eta) + eta**2 / 2), bent) / lam
    for _ in range(30):
        found = z_of(w, lam)
        change = (z - found) / _slope(found, log_density(w, lam))[0]
        w = _held(w + change, lam)
        if not np.any(np.abs(change) > 1e-11 * (1 + np.abs(w))):
            break
    return w


def w_of(z: Array, lam: Array) -> Array:
    """The inverse of `z_of`."""
    z, lam = np.broadcast_arrays(z, lam)
    w, known = z.astype(float), np.isfinite(z)
    newton = known & ((np.abs(lam) < _NEARLY_NORMAL) | (np.abs(z) > 30))
    if newton.any():
        w[newton] = _w_by_newton(np.clip(z[newton], -1e8, 1e8), lam[newton])
    rest = known & ~newton
    lam, of_gamma = lam[rest], z[rest] * np.sign(lam[rest])
    k, tail = 1 / lam**2, special.ndtr(-np.abs(of_gamma))
    log_gamma = (special.log_ndtr(of_gamma) + special.gammaln(1 + k)) / k
    for inverse, side in (
        (special.gammaincinv, of_gamma < 0),
        (special.gammainccinv, of_gamma >= 0),
    ):
        side &= log_gamma >= _TINY
        log_gamma[side] = np.log(inverse(k[side], tail[side]))
    w[rest] = (log_gamma - np.log(k)) / lam
    return w


def cumulant(sigma: Array, lam: Array) -> tuple[Array, Array, Array]:
    """log E[exp(sigma W)], which is infinite unless sigma lambda > -1; and its two derivatives.

    With y = log(1 + sigma lambda) it is sigma^2 c(y) - y / 2 + R(lambda^2 e^-y) - R(lambda^2),
    where c(y) = (y e^y - e^y + 1) / (e^y - 1)^2.
    """
    exists = sigma * lam > -1
    growth = 1 + np.where(exists, sigma * lam, 0.0)
    y, q = np.log(growth), np.broadcast_to(lam * lam, growth.shape)
    ratio, (h, h_slope, _) = special.exprel(y), _h(y)
    c = (ratio - h) / ratio**2
    c_slope = ((h + (y - 1) * h_slope) - 2 * c * ratio * (h + y * h_slope)) / ratio**2
    (error, slope, _), (shifted, shifted_slope, _) = _stirling_error(q), _stirling_error(q / growth)
    along_y = (sigma**2 * c_slope - 0.5 - shifted_slope * q / growth) / growth
    return (
        np.where(exists, sigma**2 * c - y / 2 + shifted - error, np.inf),
        2 * sigma * c + along_y * lam,
        along_y * sigma + 2 * lam * (shifted_slope / growth - slope),
    )


class GeneralizedGammaLife(ReshapedLife):
    """Its base is a lognormal life, and its parameter is lambda."""

    def z_of(self, w: Array, a: Array) -> Array:
        return z_of(w, a)

    def z_partials(self, w: Array, a: Array) -> Partials:
        return z_partials(w, a)

    def w_of(self, z: Array, a: Array) -> Array:
        return w_of(z, a)

    def log_density(self, w: Array, a: Array) -> Partials:
        return log_density(w, a)

    def coordinates(self) -> ShapeCoordinates:
        return _LambdaCoordinates(self.base.coordinates(), 1e-5)

    # As lambda runs off, sigma shrinks, while the spread of log life stays near sigma lambda.

    def sigma(self, params: Array) -> Array:
        return super().sigma(params) * np.hypot(1, params[:, -1:])

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        lam = params[:, -1]
        gradient[:, -1] -= lam / (1 + lam**2)
        return super().add_log_sigma(params, gradient) + np.log1p(lam**2) / 2

    def percentile(self, params: Array, z: Array) -> tuple[Array, Array]:
        if not self.smooth:
            return super().percentile(params, z)
        lam, base = params[:, -1:], params[:, :-1]
        w = w_of(np.asarray(z, dtype=float), lam)
        held = z_partials(w, lam)
        return self._at_w(params, w, -held.a / held.w * self.base.sigma(base))

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        if not self.smooth:
            return None
        # log E[T] = mu + K(sigma, lambda), whose gradient is a percentile's at w = dK/dsigma.
        sigma = self.base.sigma(params[:, :-1])
        value, w, along_lambda = cumulant(sigma, params[:, -1:])
        y, gradient = self._at_w(params, w, along_lambda)
        return y - sigma * w + value, gradient

    def _at_w(self, params: Array, w: Array, along_lambda: Array) -> tuple[Array, Array]:
        """mu + sigma w and its gradient, given the derivative in lambda."""
        y, gradient = self.base.percentile(params[:, :-1], w)
        last = np.where(np.isfinite(y), along_lambda, 0.0)
        return y, with_last(gradient.reshape(y.size, -1), last.ravel()).reshape(*y.shape, -1)


class _LambdaCoordinates(ShapeCoordinates):
    """The ridge along which lambda runs off is straight in lambda and 1 / sigma."""

    def own_unit(self, a: Array) -> Array:
        return np.hypot(1, a)

    def own_drifted(self, change: Array) -> Array:
        return np.abs(change) > _RUN_OFF
