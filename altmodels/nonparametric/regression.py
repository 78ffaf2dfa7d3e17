"""The extrapolation: cloglog(hazard) = a_i + (b + c_i) x in interval i.

x is centred and scaled over the tested levels. The priors are b ~ N(0, 10^2) and
c_i ~ N(0, tau^2), with tau half-Cauchy, so the data say how far the slope drifts. The
posterior is sampled by importance: the slopes from their Laplace approximation, and each
baseline from its own density, which is far from normal where failures are few.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from altmodels._typing import Array
from altmodels.nonparametric.lack_of_fit import LackOfFit
from altmodels.nonparametric.sampling import Density, sinh_grid, stratified
from altmodels.nonparametric.severity import deviance, mildest

SLOPE_SPREAD = 10.0
_TAU = 0.2 * 2.0 ** np.arange(-4, 5)
# Half-Cauchy with scale 0.2, on a grid that is even in log tau.
_TAU_PRIOR = _TAU / (1 + (_TAU / 0.2) ** 2)
# Where data bound a slope on one side only, its tail is longer than a normal one.
_TAIL_DF = 5


def hazard(eta: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(eta, 50)))


def _loglike(eta: Array, failed: Array, survived: Array) -> Array:
    """Summed over the last axis, the levels."""
    rate = np.exp(np.clip(eta, -700, 50))
    log_hazard = np.log(-np.expm1(-rate)) + np.minimum(eta + 700, 0)
    return np.sum(failed * log_hazard - survived * rate, axis=-1)


def _derivatives(eta: Array, failed: Array, survived: Array) -> tuple[Array, Array]:
    """Each cell's score and observed information."""
    rate = np.exp(np.minimum(eta, 50))
    ratio = 1 / special.exprel(rate)
    curve = np.maximum(ratio * (ratio + rate - 1), 0)
    return failed * ratio - survived * rate, failed * curve + survived * rate


def _with_prior(counts: Array, extra: float, otherwise: Array) -> Array:
    """`extra` more units in each interval, placed as the real ones are, so as to tilt no slope."""
    place = np.where(counts.any(axis=1, keepdims=True), counts, otherwise)
    return counts + extra * place / place.sum(axis=1, keepdims=True)


@dataclass
class _Mode:
    """The Laplace approximation for one tau; the parameters are b, each c_i, then each a_i."""

    params: Array
    spread: Array  # the prior standard deviations of b and c
    eta: Array
    information: Array  # of each cell
    root: Array  # the Cholesky factor of the covariance
    log_evidence: float


@dataclass
class Posterior:
    """Equally likely draws of the baselines (size, I) and the slopes (size, I, k)."""

    baselines: Array
    slopes: Array
    effective_size: float
    lack_of_fit: LackOfFit

    def eta(self, x: Array) -> Array:
        return self.baselines + self.slopes @ x


class Regression:
    """The model for some counts, in which every interval has a unit at risk."""

    def __init__(
        self, failed: Array, survived: Array, x: Array, milder: Array, a: float, b: float
    ) -> None:
        self.counts, self.x, self.decay = (failed, survived), x, min(a, b, 1)
        self.intervals, self.k = len(failed), x.shape[1]
        present = failed + survived > 0
        self.failed = _with_prior(failed, a, mildest(milder.T, present))
        self.survived = _with_prior(survived, b, mildest(milder, present))
        each, ones = np.eye(self.intervals), np.ones((self.intervals, 1))
        self.design = np.hstack(
            [np.kron(ones, x), np.kron(each, x), np.kron(each, np.ones((len(x), 1)))]
        )

    def _mode(self, tau: float, params: Array) -> _Mode:
        """Newton's method with step halving; the log posterior is concave."""
        design, shape = self.design, self.failed.shape
        spread = np.repeat([SLOPE_SPREAD, tau], [self.k, self.k * self.intervals])
        precision = np.r_[spread**-2, np.zeros(self.intervals)]

        def log_posterior(params: Array) -> float:
            eta = (design @ params).reshape(shape)
            return _loglike(eta, self.failed, self.survived).sum() - precision @ params**2 / 2

        for _ in range(500):
            eta, here = (design @ params).reshape(shape), log_posterior(params)
            score, information = _derivatives(eta, self.failed, self.survived)
            gradient = score.ravel() @ design - precision * params
            curvature = (design.T * information.ravel()) @ design + np.diag(precision + 1e-12)
            step = np.linalg.solve(curvature, gradient)
            if gradient @ step < 1e-8 + 1e-13 * abs(here):
                break
            step *= min(1, 10 / np.abs(step).max())
            while log_posterior(params + step) < here:
                step /= 2
            params = params + step
        # Factored from the last parameter back, so that the covariance's root is lower triangular.
        factor = np.linalg.cholesky(curvature[::-1, ::-1])
        root = linalg.solve_triangular(factor, np.eye(params.size), lower=True).T[::-1, ::-1]
        evidence = here + np.log(root.diagonal()).sum() - np.log(spread).sum()
        return _Mode(params, spread, eta, information, root, evidence)

    def _draw_baseline(
        self, mode: _Mode, i: int, effect: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draws of baseline i about its mode, given draws of its slope; and their log weights."""
        eta, counts = mode.eta[i], (self.failed[i], self.survived[i])
        information = mode.information[i] + 1e-300
        grid = min(information.sum() ** -0.5, 1) * sinh_grid(40 / self.decay, 40 / self.decay, 0.05)
        own = Density(grid, _loglike(eta + grid[:, None], *counts))
        shift = own.inverse(own.cumulative[-1] + np.log(stratified(rng, len(effect))))
        # The baseline gives way to the slope, so as to keep the expected failures.
        move = shift - np.log(
            np.exp(np.clip(effect, -500, 500)) @ (information / information.sum())
        )
        log_weight = _loglike(eta + effect + move[:, None], *counts)
        return move, log_weight - own.log_pdf(shift) + own.cumulative[-1]

    def _propose(
        self, mode: _Mode, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array, Array]:
        """Baselines, slopes, and the log of the posterior over the density that drew them."""
        k, n = self.k, mode.spread.size

        def drawn(part: slice, centre: Array) -> tuple[Array, Array]:
            noise, root = rng.standard_t(_TAIL_DF, centre.shape), mode.root[part, part]
            values = centre + noise @ root.T
            log_prior = -((values / mode.spread[part]) ** 2) / 2 - np.log(mode.spread[part])
            log_proposal = -(_TAIL_DF + 1) / 2 * np.log1p(noise**2 / _TAIL_DF)
            return values, np.sum(log_prior - log_proposal + np.log(root.diagonal()), axis=1)

        common, log_weight = drawn(slice(k), np.tile(mode.params[:k], (size, 1)))
        noise = np.linalg.solve(mode.root[:k, :k], (common - mode.params[:k]).T).T
        baselines, slopes = np.empty((size, self.intervals)), np.empty((size, self.intervals, k))
        # Given b the intervals are independent, so each keeps one of several tries, and
        # their mean weight. That stops the weights from spreading as intervals are added.
        tries = int(np.clip(k * self.intervals // 3, 3, 10))
        for i in range(self.intervals):
            part = slice(k * (i + 1), k * (i + 2))
            centre = mode.params[part] + noise @ mode.root[part, :k].T
            drift, of_drift = drawn(part, np.tile(centre, (tries, 1)))
            slope = np.tile(common, (tries, 1)) + drift
            effect = (slope - mode.params[:k] - mode.params[part]) @ self.x.T
            move, of_move = self._draw_baseline(mode, i, effect, rng)
            each = (of_drift + of_move).reshape(tries, size)
            kept = np.argmax(each + rng.gumbel(size=each.shape), axis=0) * size + np.arange(size)
            baselines[:, i], slopes[:, i] = mode.params[n + i] + move[kept], slope[kept]
            log_weight += np.logaddexp.reduce(each)
        return baselines, slopes, log_weight

    def _lack_of_fit(self, mode: _Mode, rng: np.random.Generator) -> LackOfFit:
        """The deviance, against a gamma distribution with the moments that these cells give it.

        Sparse cells are far from chi-squared, so their moments are simulated.
        """
        (failed, survived), fitted = self.counts, hazard(mode.eta)
        statistic = float(deviance(failed, survived, fitted).sum())
        variance = np.sum((self.design @ mode.root) ** 2, axis=1).reshape(fitted.shape)
        free = np.maximum(1 - mode.information * variance, 0)
        mean = spread = 0.0
        for units, chance, share in zip(np.ceil(failed + survived), fitted, free):
            again = rng.binomial(units.astype(np.int64), chance, (4000, units.size))
            cells = deviance(again, units - again, chance)
            mean, spread = mean + share @ cells.mean(axis=0), spread + share @ cells.var(axis=0)
        # With no level to spare, the drift can fit any counts.
        if len(self.x) <= self.k + 1 or mean < 0.5:
            return LackOfFit(statistic, float(mean), np.nan)
        pvalue = special.gammaincc(mean**2 / spread, statistic * mean / spread)
        return LackOfFit(statistic, float(mean), float(pvalue))

    def sample(self, size: int, rng: np.random.Generator) -> Posterior:
        odds = self.failed.sum(axis=1) / self.survived.sum(axis=1)
        params = np.r_[np.zeros(self.k * (self.intervals + 1)), np.log(np.log1p(odds))]
        modes = []
        for tau in _TAU:
            modes.append(self._mode(tau, params))
            params = modes[-1].params
        chance = special.softmax(np.log(_TAU_PRIOR) + [mode.log_evidence for mode in modes])
        # Every tau gets some draws, since Laplace's evidence can be far too low.
        numbers = np.ceil(size * (0.8 * chance + 0.2 / chance.size)).astype(int)
        parts = []
        for mode, prior, number in zip(modes, _TAU_PRIOR, numbers):
            baselines, slopes, log_weight = self._propose(mode, number, rng)
            parts.append((baselines, slopes, log_weight + np.log(prior / number)))
        baselines, slopes, log_weight = map(np.concatenate, zip(*parts))
        weight = special.softmax(log_weight)
        kept = np.searchsorted(np.cumsum(weight)[:-1], (np.arange(size) + rng.random()) / size)
        check = self._lack_of_fit(modes[chance.argmax()], rng)
        return Posterior(baselines[kept], slopes[kept], float(1 / np.sum(weight**2)), check)
