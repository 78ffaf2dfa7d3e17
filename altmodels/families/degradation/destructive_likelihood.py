"""The likelihood of measurements that are normal about their path.

With z = (y - mean) / sigma, a unit contributes phi(z) / sigma if it was measured exactly, and
Phi(z_upper) - Phi(z_lower) if it is only known to lie between limits. Units that are alike share a
row: their mean and their sum of squares about it are all that matters. A batch's rows are
multiplied together and integrated over its shift.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import dot, members, outer_sum, row_sum
from altmodels.distributions import log1mexp
from altmodels.families.degradation.life import PathLikelihood
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.optimize.hermite import GivenEffect, Quadrature, draw, integrate, peak

_HALF_LOG_2PI = 0.5 * np.log(2 * np.pi)


class Measured(NamedTuple):
    """`weight` units lie in (lower, upper); or, if those are equal, have that mean."""

    lower: Array
    upper: Array
    weight: Array
    within: Array  # the sum of squares about that mean


class RowTerms(NamedTuple):
    """A row's log-likelihood, and its derivatives in its mean and in log sigma."""

    value: Array
    mean: Array
    sigma: Array
    mean_mean: Array
    mean_sigma: Array
    sigma_sigma: Array


def _between(a: Array, b: Array) -> tuple[Array, ...]:
    """`RowTerms` of one unit whose z is between a and b, for a sigma of 1.

    They follow from the first four moments of z within those limits.
    """
    a, b = np.maximum(a, np.minimum(b, 0) - 40), np.minimum(b, np.maximum(a, 0) + 40)
    high, low = special.log_ndtr(np.where(a + b > 0, [-a, -b], [b, a]))
    value = high + log1mexp(np.minimum(low - high, -1e-300))
    at_a, at_b = (np.exp(-z * z / 2 - _HALF_LOG_2PI - value) for z in (a, b))
    m1, m2 = at_a - at_b, 1 + a * at_a - b * at_b
    m3, m4 = 2 * m1 + a * a * at_a - b * b * at_b, 3 * m2 + a**3 * at_a - b**3 * at_b
    variance = np.clip(m2 - m1 * m1, 0, 1)
    return value, m1, m2 - 1, variance - 1, m3 - m1 * (m2 + 2), m4 - m2 * (m2 + 2)


def row_terms(rows: Measured, mean: Array, log_sigma: Any) -> RowTerms:
    precision, censored = np.exp(-log_sigma), rows.lower != rows.upper
    z = (rows.lower - mean) * precision
    if any_censored := censored.any():
        censored = np.broadcast_to(censored, z.shape)
        ends = z[censored], ((rows.upper - mean) * precision)[censored]
        z = np.where(censored, 0.0, z)
    squares = z * z + rows.within / rows.weight * precision**2
    value = -squares / 2 - log_sigma - _HALF_LOG_2PI
    terms = [value, z, squares - 1, np.full(z.shape, -1.0), -2 * z, -2 * squares]
    if any_censored:
        for term, part in zip(terms, _between(*ends)):
            term[censored] = part
    once = rows.weight * precision
    factors = rows.weight, once, rows.weight, once * precision, once, rows.weight
    return RowTerms(*(term * factor for term, factor in zip(terms, factors)))


@dataclass
class DestructiveLikelihood(PathLikelihood):
    ages: Ages
    measured: Measured  # each array (n,), or (B, n) for simulated tests
    batch: Array | None = None  # numbered from 0, in rising order
    # For a real test: the row of each of its readings, and those readings.
    readings: tuple[Array, Measured] | None = None

    def take(self, index: Array) -> DestructiveLikelihood:
        if self.measured.lower.ndim == 1:
            return self
        return replace(self, measured=Measured(*(members(a, index) for a in self.measured)))

    @property
    def cost(self) -> int:
        return self.life.cost(self.measured.weight.size) * (1 if self.batch is None else 5)

    def is_large_sample(self) -> bool:
        if self.batch is not None:
            return bool(self.batch[-1] >= 2000)
        return bool(self.measured.weight @ (self.measured.lower > -np.inf) >= 10_000)

    def _path(self, params: Array) -> tuple[PathChange, Array, Array]:
        """The path's change, the mean, and the mean's gradient."""
        change = PathChange(self.life.model, self.ages, params)
        is_initial = np.arange(params.shape[1]) == change.k
        return change, params[:, change.k, None] + change.value, change.gradient + is_initial

    def _terms(self, mean: Array, log_sigma: Array) -> RowTerms:
        return row_terms(self.measured, mean, log_sigma)

    def in_own_units(self, params: Array) -> tuple[Array, Array, Array]:
        (change, mean, slope), s = self._path(params), self.life.coordinates().log_sigma
        if self.batch is None:
            terms, extra = self._terms(mean, params[:, s, None]), 0.0
            llf, gradient = terms.value.sum(axis=1), row_sum(terms.mean, slope)
        else:
            llf, terms, of_log_sd, extra = self._over_batches(params, mean, slope)  # type: ignore[assignment]
            gradient = row_sum(terms.mean, slope)
            gradient[:, -1] = of_log_sd
        gradient[:, s] = terms.sigma.sum(axis=1)
        hessian = outer_sum(terms.mean_mean, slope, slope) + extra
        change.add_curvature(terms.mean, hessian)
        across = row_sum(terms.mean_sigma, slope)
        hessian[:, s] += across
        hessian[:, :, s] += across
        hessian[:, s, s] += terms.sigma_sigma.sum(axis=1)
        return llf, gradient, hessian

    def per_row(self, params: Array) -> tuple[Array, Array]:
        if self.batch is not None or self.readings is None:
            return super().per_row(params)
        (row, measured), own = self.readings, params * self.scale
        _, mean, slope = self._path(own[None])
        terms = row_terms(measured, mean[0, row], own[-1])
        score = terms.mean[:, None] * slope[0, row]
        score[:, -1] = terms.sigma
        return terms.value, score * self.scale

    # Batches. Those of all the members of a batch of tests are numbered in one sequence.

    @cached_property
    def _sizes(self) -> Array:
        assert self.batch is not None
        return np.bincount(self.batch)

    def _rows_of(self, batches: Array) -> tuple[Array, Array, Array, Array]:
        """For the rows of these batches: their test, their row, and their place in `batches`;
        and where each batch's rows begin."""
        test, batch = np.divmod(batches, self._sizes.size)
        sizes = self._sizes[batch]
        place, begins = np.repeat(np.arange(batches.size), sizes), np.cumsum(sizes) - sizes
        first = (np.cumsum(self._sizes) - self._sizes)[batch]
        return test[place], np.arange(place.size) + (first - begins)[place], place, begins

    def _given(self, params: Array, mean: Array, batches: Array) -> Any:
        """The function from these batches' effects, (batches, nodes), to their rows' terms."""
        test, row, place, _ = self._rows_of(batches)
        rows = Measured(
            *((a[row] if a.ndim == 1 else a[test, row])[:, None] for a in self.measured)
        )
        centre, log_sigma, sd = (
            mean[test, row, None],
            params[test, -2:-1],
            np.exp(params[test, -1:]),
        )
        return lambda v: row_terms(rows, centre + sd * v[place], log_sigma)

    def _effect(self, params: Array, mean: Array) -> Callable[[Array], GivenEffect]:
        def given(batches: Array) -> GivenEffect:
            terms_at, begins = self._given(params, mean, batches), self._rows_of(batches)[3]
            sd = np.exp(params[batches // self._sizes.size, -1:])

            def log_likelihood(v: Array) -> tuple[Array, Array, Array]:
                terms = terms_at(v)
                parts = terms.value, terms.mean, terms.mean_mean
                value, first, second = (np.add.reduceat(part, begins) for part in parts)
                return value, sd * first, sd * sd * second

            return log_likelihood

        return given

    def _integrals(self, params: Array, mean: Array) -> Iterator[Quadrature]:
        return integrate(self._effect(params, mean), len(params) * self._sizes.size)

    def _over_batches(
        self, params: Array, mean: Array, slope: Array
    ) -> tuple[Array, RowTerms, Array, Array]:
        """The log-likelihood; the rows' terms, averaged over their batch's effect; the gradient
        in log sd; and what the Hessian lacks if it is made from those averages."""
        (size, k), count = params.shape, self._sizes.size
        llf, of_log_sd, extra = (
            np.zeros(size * count),
            np.zeros(size * count),
            np.zeros((size * count, k, k)),
        )
        averaged = np.zeros((len(RowTerms._fields), *mean.shape))
        for part in self._integrals(params, mean):
            test, row, place, begins = self._rows_of(part.batches)
            terms, weight = self._given(params, mean, part.batches)(part.v), part.weight
            shift = np.exp(params[part.batches // count, -1:]) * part.v
            averaged[:, test, row] = [dot(weight[place], term) for term in terms]
            score = np.add.reduceat(terms.mean[..., None] * slope[test, row, None], begins)
            first, second, mixed, score[..., -2] = (
                np.add.reduceat(term, begins)
                for term in (terms.mean, terms.mean_mean, terms.mean_sigma, terms.sigma)
            )
            score[..., -1] = first * shift
            expected = row_sum(weight, score)
            score -= expected[:, None]
            hessian = outer_sum(weight, score, score)
            across = dot((weight * shift)[place], terms.mean_mean)[:, None] * slope[test, row]
            across = np.add.reduceat(across, begins)
            across[:, -2] = dot(weight * shift, mixed)
            hessian[:, -1] += across
            hessian[:, :, -1] += across
            hessian[:, -1, -1] += dot(weight * shift**2, second) + expected[:, -1]
            llf[part.batches], of_log_sd[part.batches] = part.llf, expected[:, -1]
            extra[part.batches] = hessian
        llf, of_log_sd, extra = (
            a.reshape(size, count, *a.shape[1:]).sum(axis=1) for a in (llf, of_log_sd, extra)
        )
        return llf, RowTerms(*averaged), of_log_sd, extra

    # These take working parameters, as those of a life test's `BatchLikelihood` do.

    def _effect_under(self, params: Array) -> tuple[Callable[[Array], GivenEffect], Array]:
        own = params * self.scale
        return self._effect(own, self._path(own)[1]), np.zeros(len(own) * self._sizes.size)

    def modes(self, params: Array) -> tuple[Array, Array]:
        """Each batch's likeliest V, and its standard error if `params` were known: (B, batches)."""
        mode, scale = peak(*self._effect_under(params), precision=1e-7)
        return mode.reshape(len(params), -1), scale.reshape(len(params), -1)

    def effects(self, params: Array) -> tuple[Array, Array, Array]:
        """Each batch's likeliest shift, its variance given `params`, and its gradient."""
        step = 1e-5 * np.eye(params.size)
        points = np.vstack([params, params + step, params - step])
        shift, error = np.exp(points[:, -1:]) * self.modes(points)
        above, below = np.split(shift[1:], 2)
        return shift[0], error[0] ** 2, (above - below).T / 2e-5

    def drawn_effects(self, params: Array, rng: np.random.Generator) -> Array:
        """For each parameter vector, a draw of each batch's V given its data: (B, batches)."""
        drawn = []
        for piece in np.array_split(
            params, min(1 + len(params) * self.cost // 500_000, len(params))
        ):
            given, start = self._effect_under(piece)
            drawn.append(draw(given, start, rng.random(start.size)))
        return np.concatenate(drawn).reshape(len(params), -1)

    def per_batch(self, params: Array) -> Array:
        """For one data set and parameter vector, each batch's score."""
        own = params[None] * self.scale
        (_, mean, slope), scores = self._path(own), np.zeros((self._sizes.size, params.size))
        for part in self._integrals(own, mean):
            _, row, _, begins = self._rows_of(part.batches)
            terms = self._given(own, mean, part.batches)(part.v)
            score = np.add.reduceat(terms.mean[..., None] * slope[0, row, None], begins)
            score[..., -2] = np.add.reduceat(terms.sigma, begins)
            score[..., -1] = np.add.reduceat(terms.mean, begins) * np.exp(own[0, -1]) * part.v
            scores[part.batches] = row_sum(part.weight, score)
        return scores * self.scale
