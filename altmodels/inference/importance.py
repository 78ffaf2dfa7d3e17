"""Draws from a posterior, by adaptive importance sampling.

Points are drawn in rounds from a proposal, and each is weighted by the posterior's density over
the proposals'. The first proposal is a t distribution at each peak. While a round's weights are
uneven, the next proposal is a mixture of t distributions fitted to all the weighted points so far.
Every point is weighed against all the rounds' proposals together, so none is wasted, and a region
that an early round all but missed does not keep a vast weight.

The draws are picked from the points in proportion to their weights. Say that 4,000 are wanted, and
that the heaviest of 6,000 points has 1 / 1,000 of the weight. It would be picked four times, so
more rounds are drawn, until hardly any point is picked twice. The draws are then as good as
independent. Their effective number is (the number of draws)^2 / the sum of (times picked)^2.

References
----------
Cornuet, Marin, Mira and Robert (2012), Adaptive Multiple Importance Sampling.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.inference.posterior_density import PosteriorDensity
from altmodels.simulation import engine
from altmodels.simulation.engine import Settings

_FIRST_ROUND = 1500
# The degrees of freedom of the fitted components, and of the wide one that guards the tails.
_FREEDOM, _WIDE_FREEDOM, _WIDE_SHARE = 8.0, 2.0, 0.08
# Numbers in one evaluation of the likelihood.
_CHUNK = 65_536
# A likelihood that takes more than this for one point, as by quadrature, is sampled sparingly.
_COSTLY = 50_000


def _log_sum(terms: Array) -> Array:
    """Over the first axis. scipy's logsumexp is several times slower."""
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


@dataclass
class _Mixture:
    """Of multivariate t distributions, each with a square root of its scale matrix."""

    shares: Array
    means: Array
    roots: Array
    freedom: Array

    def parts(self, x: Array) -> tuple[Array, Array]:
        """Each component's log density times its share, and its squared distance: (C, N)."""
        nu, d = self.freedom[:, None], x.shape[1]
        whitened = np.linalg.inv(self.roots) @ (x.T - self.means[:, :, None])
        distance = np.square(whitened).sum(axis=1)
        constant = special.gammaln((nu + d) / 2) - special.gammaln(nu / 2) - d / 2 * np.log(nu)
        constant += (np.log(self.shares) - np.linalg.slogdet(self.roots)[1])[:, None]
        return constant - (nu + d) / 2 * np.log1p(distance / nu), distance

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        counts, parts = rng.multinomial(size, self.shares), []
        for count, mean, root, nu in zip(counts, self.means, self.roots, self.freedom):
            normal = rng.standard_normal((count, mean.size)) @ root.T
            parts.append(mean + normal * np.sqrt(nu / rng.chisquare(nu, (count, 1))))
        return np.vstack(parts)

    def guarded(self, mean: Array, root: Array) -> _Mixture:
        """With a wide component of long tails."""
        return _Mixture(
            np.append(self.shares / self.shares.sum() * (1 - _WIDE_SHARE), _WIDE_SHARE),
            np.vstack([self.means, mean]),
            np.concatenate([self.roots, 1.5 * root[None]]),
            np.append(self.freedom, _WIDE_FREEDOM),
        )


def _fitted_mixture(x: Array, weights: Array, count: int, rng: np.random.Generator) -> _Mixture:
    """By the EM algorithm. `weights` add up to the points' effective number."""
    d, mean = x.shape[1], np.average(x, axis=0, weights=weights)
    # In these units the points have no correlation and a variance of 1.
    scaled = (x - mean) * np.sqrt(weights / weights.sum())[:, None]
    root = np.transpose(np.linalg.qr(scaled, mode="r"))
    x = np.linalg.solve(root, (x - mean).T).T
    means = x[rng.choice(len(x), count, replace=False, p=weights / weights.sum())] / 2
    mixture = _Mixture(
        np.ones(count), means, np.tile(np.eye(d), (count, 1, 1)), np.full(count, _FREEDOM)
    )
    for _ in range(12):
        parts, distance = mixture.parts(x)
        own = weights * np.exp(parts - _log_sum(parts))
        weight, total = own * (_FREEDOM + d) / (_FREEDOM + distance), own.sum(axis=1)
        means = weight @ x / (weight.sum(axis=1, keepdims=True) + 1e-9)
        centred = x.T - means[:, :, None]
        scatter = (centred * weight[:, None, :]) @ centred.swapaxes(1, 2)
        # A few points' worth of the whole spread keeps a small component from collapsing.
        scales = (scatter + 0.3 * d * np.eye(d)) / (total + d)[:, None, None]
        mixture = _Mixture(total + 1, means, np.linalg.cholesky(scales), mixture.freedom)
    means, roots = mean + mixture.means @ root.T, root @ mixture.roots
    return _Mixture(mixture.shares, means, roots, mixture.freedom).guarded(mean, root)


@dataclass
class _Proposal:
    """A mixture, for coordinates in which the posterior is nearer normal.

    With few failures sigma is poorly known, and the coefficients of mu are known only to within a
    multiple of it: the posterior is a funnel. So each flat coefficient is taken about its
    regression on sigma and the other coordinates, and in units of sigma.
    """

    mixture: _Mixture
    density: PosteriorDensity
    peak: Array
    slopes: list[Array] | None = None  # of those regressions

    def _regressors(self, points: Array) -> tuple[Array, Array]:
        """The unit of each flat coefficient of mu; and a constant with the other coordinates."""
        location = self.density.location
        # For the change of coordinates to be simple, no unit may depend on those coefficients.
        unit = self.density.unit(np.where(location, self.peak, points))[:, location]
        return unit, np.column_stack([np.ones(len(points)), points[:, ~location]])

    def _funnel(self, points: Array) -> tuple[Array, Array]:
        assert self.slopes is not None
        unit, others = self._regressors(points)
        lines = [others @ b[:-1] + b[-1] * u for b, u in zip(self.slopes, unit.T)]
        return np.column_stack(lines), unit

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        points, location = self.mixture.draw(rng, size), self.density.location
        if self.slopes:
            line, unit = self._funnel(points)
            points[:, location] = line + unit * points[:, location]
        return points

    def straightened(self, points: Array) -> tuple[Array, Array | float]:
        """The mixture's coordinates, and the log of the Jacobian."""
        if not self.slopes:
            return points, 0.0
        x, (line, unit) = points.copy(), self._funnel(points)
        x[:, self.density.location] = (x[:, self.density.location] - line) / unit
        return x, -np.log(unit).sum(axis=1)

    def log_density(self, points: Array) -> Array:
        x, jacobian = self.straightened(points)
        value = _log_sum(self.mixture.parts(x)[0]) + jacobian
        return np.where(np.isnan(value), -np.inf, value)

    def refitted(self, points: Array, log_weights: Array, rng: np.random.Generator) -> _Proposal:
        d, power = points.shape[1], 1.0
        # While a few points hold all the weight, flatter weights lead toward them by stages.
        while _effective(weights := _normalized(power * log_weights)) < 15 * (d + 1):
            power *= 0.7
            if power < 1e-7:
                raise ValueError(
                    "The posterior's density rises without limit far from its peak, so it cannot "
                    "be sampled. Give a prior to each parameter that the data say little about."
                )
        counts = _times_picked(weights, 600 + 300 * d, rng)
        points, weights = points[counts > 0], counts[counts > 0] / counts.sum()
        effective, slopes = _effective(weights), []
        unit, others = self._regressors(points)
        for y, u in zip(points[:, self.density.location].T, unit.T):
            x, scale = np.column_stack([others, u]), np.sqrt(weights) / u
            slopes.append(np.linalg.lstsq(x * scale[:, None], y * scale, rcond=None)[0])
        new = replace(self, slopes=slopes)
        count = int(np.clip(effective // (40 + 3 * d * d), 1, 6))
        new.mixture = _fitted_mixture(new.straightened(points)[0], weights * effective, count, rng)
        return new


def _normalized(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def _effective(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _times_picked(weights: Array, size: int, rng: np.random.Generator) -> Array:
    """Systematic resampling: each count is its expected value, rounded up or down."""
    total = np.cumsum(weights)
    return np.diff(np.floor(total / total[-1] * size + rng.random()), prepend=0).astype(np.intp)


def _values(function: Callable[[Array], Array], points: Array) -> Array:
    with np.errstate(all="ignore"):
        return function(points)


def _log_posterior(density: PosteriorDensity, points: Array, n_jobs: int | None) -> Array:
    size = max(_CHUNK // density.cost, min(16 * _CHUNK // density.cost, 8), 1)
    working = density.working(points)
    chunks = (working[first : first + size] for first in range(0, len(points), size))
    if n_jobs == 1:
        found = [density.likelihood.value(chunk) for chunk in chunks]
    else:
        import joblib

        job = joblib.delayed(_values)
        found = joblib.Parallel(n_jobs)(job(density.likelihood.value, chunk) for chunk in chunks)
    return np.concatenate(found) + density.log_prior(points)


def sample(density: PosteriorDensity, peaks: Array, settings: Settings) -> tuple[Array, float]:
    """``settings.n_sim`` draws of the coordinates, and their effective number."""
    rng, wanted, (count, d) = np.random.default_rng(settings.seed), settings.n_sim, peaks.shape
    roots = density.spread(peaks, np.ones(d, dtype=bool))
    mass = _normalized(density.value(peaks) + np.linalg.slogdet(roots)[1]) + 0.1 / count
    first = _Mixture(mass, peaks, roots, np.full(count, _FREEDOM)).guarded(peaks[0], roots[0])
    proposal, rounds = _Proposal(first, density, peaks[0]), list[tuple[int, _Proposal]]()
    points, log_posterior, log_proposed = np.empty((0, d)), np.empty(0), np.empty(0)
    # The last quarter of the effective size takes as many points as the first three.
    drawn, goal = 0, wanted * (0.99 if density.cost < _COSTLY else 0.75)
    with engine.progress_bar(settings, "Sampling", " draws") as bar:
        while True:
            size = max(_FIRST_ROUND, drawn // 2)
            new, drawn = proposal.draw(rng, size), drawn + size
            values, own = _log_posterior(density, new, settings.n_jobs), proposal.log_density(new)
            possible = np.isfinite(values + own)
            if not rounds and possible.sum() < 20 * d:
                raise ValueError(
                    "The posterior's density is 0 almost everywhere around its peak, so it cannot "
                    "be sampled. Check that the priors allow values that the data allow."
                )
            new, values, own = new[possible], values[possible], own[possible]
            proposed = [np.log(n) + earlier.log_density(new) for n, earlier in rounds]
            log_proposed = np.append(
                np.logaddexp(log_proposed, np.log(size) + proposal.log_density(points)),
                _log_sum(np.array([*proposed, np.log(size) + own])),
            )
            rounds.append((size, proposal))
            points, log_posterior = np.vstack([points, new]), np.append(log_posterior, values)
            log_weights = log_posterior - log_proposed
            counts = _times_picked(_normalized(log_weights), wanted, rng)
            effective = _effective(counts.astype(float))
            bar.update(max(int(effective) - bar.n, 0))
            enough = effective >= goal and _effective(_normalized(log_weights)) > 1500
            if enough or drawn >= 60_000 + 10 * wanted:
                return rng.permutation(np.repeat(points, counts, axis=0)), effective
            if not new.size or _effective(_normalized(values - own)) < 0.75 * size:
                proposal = proposal.refitted(points, log_weights, rng)
