"""The log-likelihood of censored lives in batches.

Given its batch's standard normal effect v, a unit has the likelihood of `censored.likelihood`, at

    z - a v,    with z = u / sigma and a = sd / sigma.

A batch's likelihood is the mean over v of the product of its units'. Late entry is divided out
given v: a batch's units are a sample of its own survivors.

Write f for a unit's log-likelihood as a function of its z, and b = a v. The gradient of b is b c,
where c is the gradient of log sd - log sigma. Given v, the unit then has

    the gradient    f' (dz - b c),
    the Hessian     f'' (dz - b c)(dz - b c)' + f' (d2z - b c c').

The batch's gradient is the mean of the first over v, given the data. Its Hessian is the mean of
the second, plus the covariance of the first (see `optimize.hermite`). An interval depends on its
width in z too, which v does not change.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from altmodels._typing import Array
from altmodels.arrays import dot, outer_sum, row_sum
from altmodels.families.batches.coordinates import BatchCoordinates
from altmodels.families.batches.life import BatchLife
from altmodels.families.censored.likelihood import Block, CensoredLikelihood
from altmodels.optimize.hermite import GivenEffect, Quadrature, integrate, peak
from altmodels.protocols.likelihood import Likelihood

# The quadrature's error in a batch's score, for a real test and for simulated ones.
TOLERANCE, SIMULATED_TOLERANCE = 1e-6, 3e-4
# With a larger error than this the likelihood is not known, and counts as not finite.
_UNKNOWN = 1e-2
# Rows times nodes at a time, which bounds the memory.
_CELLS = 200_000


def _summing(owner: Array, columns: Array, size: int) -> sparse.csc_matrix:
    """The matrix that adds up the rows of each batch, once weighted by each of the columns."""
    n, k = columns.shape
    index = owner if k == 1 else (owner[:, None] * k + np.arange(k, dtype=np.int32)).ravel()
    first = np.arange(0, n * k + 1, k, dtype=np.int32)
    return sparse.csc_matrix((columns.ravel(), index, first), shape=(size * k, n))


class _State:
    """A block at given parameters, within batches whose effect is 0. Its arrays are (B, n)."""

    def __init__(self, block: Block, params: Array, shared: dict) -> None:
        times: Any = block.times
        life: BatchLife = times.life
        self.block, self.sd, within = block, life.sd, life.within
        own, beta = params[:, : self.sd], params[:, : life.clock.k]

        def standardize(at: Any) -> Any:
            return within.standardize(own, at.times, at.times.log_exposure(beta, shared))

        self.lower = standardize(times)
        self.upper = None if block.upper is None else standardize(block.upper)
        self.shape = shape = self.lower.z.shape
        self.z = self.lower.z.ravel()
        self.z_upper = None if self.upper is None else self.upper.z.ravel()
        self.a = (
            np.exp(params[:, self.sd, None] - within.log_sigma(own)) + np.zeros(shape)
        ).ravel()
        self.weight = (block.weight + np.zeros(shape)).ravel()
        self.c = np.zeros((shape[1], self.sd + 1))
        self.c[:, life.clock.k : -1], self.c[:, -1] = -1.0 if within.s is None else -within.s, 1.0
        # An entry's hazard is subtracted from a later one, and must not round the rest away.
        self.top = life.paper.standard.inverse_hazard(1e10) if self.weight.min() < 0 else None
        # The means over v of f', f'', f' b, f'' b and f'' b^2; and for an interval, of the
        # derivatives in its width w: df/dw, d2f/dz dw, b times that, and d2f/dw2.
        self.means = np.zeros((5 if self.upper is None else 9, self.z.size))

    def function(self, cells: Array, shift: Array) -> tuple[Array, ...]:
        """f, f' and f'' for some cells at the shifts b; and an interval's derivatives in w."""
        z = self.z[cells, None] - shift
        if self.z_upper is None:
            return self.block.log_function(z if self.top is None else np.minimum(z, self.top))
        value, odds, low, high = self.block.between(z, self.z_upper[cells, None] - shift)
        root = np.sqrt(odds) * np.sqrt(1 + odds)
        gap, upper = root * (high.tail_slope - low.tail_slope), root * high.tail_slope
        first, second = low.first + high.first, low.second + high.second - gap * gap
        return value, first, second, high.first, high.second - gap * upper, high.second - upper**2

    @cached_property
    def dz(self) -> Array:
        return self.lower.gradient()

    @cached_property
    def dw(self) -> Array:
        return self.upper.gradient() - self.dz  # type: ignore[union-attr]

    def scores(self, cells: Array, owner: Array, part: Quadrature, scores: Array) -> None:
        """Add the cells' gradients at each node to `scores`, and record their `means`."""
        (size, _, nodes), k, a = scores.shape, self.sd, self.a[cells, None]
        shift, chance, weight = a * part.v[owner], part.weight[owner], self.weight[cells, None]
        _, first, second, *width = self.function(cells, shift)
        columns = np.hstack([self.dz.reshape(-1, k)[cells], -a * self.c[cells % self.shape[1]]])
        sums = (_summing(owner, weight * columns, size) @ first).reshape(size, -1, nodes)
        scores[:, :k] += sums[:, :k]
        scores += sums[:, k:] * part.v[:, None]
        times_b = chance * shift
        pairs = [(chance, first), (chance, second), (times_b, first), (times_b, second)]
        pairs.append((times_b * shift, second))
        if width:
            total = _summing(owner, weight * self.dw.reshape(-1, k)[cells], size) @ width[0]
            scores[:, :k] += total.reshape(size, k, nodes)
            pairs += [(chance, width[0]), (chance, width[1]), (times_b, width[1])]
            pairs.append((chance, width[2]))
        self.means[:, cells] = [dot(*pair) for pair in pairs]

    def add_means(self, gradient: Array, hessian: Array) -> Array | float:
        """Add the means over v of the derivatives, and give the log of dz/dt, which has no v."""
        k, c = self.sd, self.c
        first, second, first_b, second_b, second_bb, *width = (self.means * self.weight).reshape(
            -1, *self.shape
        )
        own = gradient[:, :k], hessian[:, :k, :k]
        cross = outer_sum(second_b, self.dz, c)
        if self.upper is not None:
            by_w, zw, zw_b, ww = width
            first = first - by_w
            self.upper.add_derivatives(by_w, 0 * by_w, *own)
            mixed = outer_sum(zw, self.dz, self.dw)
            hessian[:, :k, :k] += mixed + np.swapaxes(mixed, 1, 2) + outer_sum(ww, self.dw, self.dw)
            cross += outer_sum(zw_b, self.dw, c)
        self.lower.add_derivatives(first, second, *own)
        gradient -= row_sum(first_b, c)
        hessian += outer_sum(second_bb - first_b, c, c)
        hessian[:, :k] -= cross
        hessian[:, :, :k] -= np.swapaxes(cross, 1, 2)
        exact = self.block.kind == "exact"
        return self.lower.add_log_slope(self.block.weight, *own) if exact else 0.0


class _Batches:
    """Every batch of every member at given parameters, numbered member by member."""

    def __init__(self, likelihood: BatchLikelihood, params: Array) -> None:
        shared: dict = {}
        self.states = [_State(block, params, shared) for block in likelihood.units.blocks]
        self.size = len(params) * likelihood.count
        first, self.cells = likelihood.count * np.arange(len(params))[:, None], []
        for state, batch in zip(self.states, likelihood.batch):
            (cells,) = state.weight.nonzero()
            self.cells.append((cells, (first + batch).astype(np.int32).ravel()[cells]))

    def _of(self, batches: Array) -> Iterator[tuple[_State, Array, Array]]:
        """For each block: its cells in these batches, and the place of each one's batch."""
        place = np.full(self.size, -1, dtype=np.int32)
        place[batches] = np.arange(batches.size)
        for state, (cells, owner) in zip(self.states, self.cells):
            if batches.size < self.size:
                (kept,) = (place[owner] >= 0).nonzero()
                cells, owner = cells[kept], place[owner[kept]]
            if cells.size:
                yield state, cells, owner

    def given(self, batches: Array) -> GivenEffect:
        parts = [
            (state, cells, owner, state.a[cells, None], state.weight[cells, None])
            for state, cells, owner in self._of(batches)
        ]

        def log_likelihood(v: Array) -> tuple[Array, Array, Array]:
            size, nodes = v.shape
            total = np.zeros((3, size * nodes))
            for state, cells, owner, a, weight in parts:
                for rows in _pieces(cells.size, nodes):
                    own, slope = owner[rows], a[rows]
                    found = state.function(cells[rows], slope * v[own])
                    place = own if nodes == 1 else (own[:, None] * nodes + np.arange(nodes)).ravel()
                    factor = weight[rows]
                    for j in range(3):
                        total[j] += np.bincount(place, (factor * found[j]).ravel(), size * nodes)
                        factor = -slope * factor
            value, first, second = total.reshape(3, size, nodes)
            return value, first, second

        return log_likelihood

    def scores(self, part: Quadrature, k: int) -> Array:
        """Each batch's gradient at each node, but for that of log dz/dt: (batches, k, nodes)."""
        size, nodes = part.v.shape
        scores = np.zeros((size, k, nodes))
        for state, cells, owner in self._of(part.batches):
            for rows in _pieces(cells.size, nodes):
                state.scores(cells[rows], owner[rows], part, scores)
        return scores


def _pieces(rows: int, nodes: int) -> list[slice]:
    each = _CELLS // nodes
    return [slice(first, first + each) for first in range(0, rows, each)]


@dataclass
class BatchLikelihood(Likelihood):
    """`units` holds the lives, sorted by their kind of censoring, under a `BatchLife`."""

    units: CensoredLikelihood

    @cached_property
    def life(self) -> BatchLife:
        assert isinstance(self.units.life, BatchLife)
        return self.units.life

    @cached_property
    def batch(self) -> list[Array]:
        """The batch of each row of each block."""
        return [block.times.life.batch for block in self.units.blocks]  # type: ignore[attr-defined]

    @cached_property
    def count(self) -> int:
        return int(np.max(self.life.batch)) + 1  # type: ignore[arg-type]

    def take(self, index: Array) -> BatchLikelihood:
        return self if self.units.lives is not None else BatchLikelihood(self.units.take(index))

    @cached_property
    def coordinates(self) -> BatchCoordinates:
        return self.life.coordinates()

    @property
    def cost(self) -> int:
        return self.units.cost

    def _integrals(self, batches: _Batches) -> Iterator[Quadrature]:
        real = self.units.lives is not None
        return integrate(batches.given, batches.size, TOLERANCE if real else SIMULATED_TOLERANCE)

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        (size, k), batches = params.shape, _Batches(self, params)
        llf, gradient, hessian = np.zeros(size), np.zeros((size, k)), np.zeros((size, k, k))
        for part in self._integrals(batches):
            member, scores = part.batches // self.count, batches.scores(part, k)
            llf += np.bincount(member, np.where(part.error > _UNKNOWN, np.nan, part.llf), size)
            scores -= scores @ part.weight[..., None]
            covariance = scores * part.weight[:, None] @ np.swapaxes(scores, 1, 2)
            (first,) = np.diff(member, prepend=-1).nonzero()
            hessian[member[first]] += np.add.reduceat(covariance, first)
        for state in batches.states:
            llf += state.add_means(gradient, hessian)
        return llf, gradient, hessian

    def per_row(self, params: Array) -> tuple[Array, Array]:
        raise ValueError(
            "The units of a batch are not independent, so a row has no log-likelihood or score of "
            "its own. Use llf, or the model's loglike and score."
        )

    def per_batch(self, params: Array) -> Array:
        """For one data set and parameter vector, each batch's score."""
        batches, scores = _Batches(self, params[None]), np.zeros((self.count, params.size))
        for part in self._integrals(batches):
            scores[part.batches] = dot(batches.scores(part, params.size), part.weight[:, None])
        for state, batch in zip(batches.states, self.batch):
            if state.block.kind == "exact":
                slope = state.weight[:, None] * state.lower.log_slope_gradient()[0]
                np.add.at(scores[:, :-1], batch, slope)
        return scores

    def modes(self, params: Array) -> tuple[Array, Array]:
        """Each batch's likeliest v, and its standard error if `params` were known: (B, batches)."""
        batches = _Batches(self, params)
        mode, scale = peak(batches.given, batches.size, precision=1e-5)
        return mode.reshape(len(params), -1), scale.reshape(len(params), -1)

    def effects(self, params: Array) -> tuple[Array, Array, Array]:
        """Each batch's likeliest shift of mu, its variance given `params`, and its gradient."""
        (v,), (scale,) = self.modes(params[None])
        nodes, zero = v[:, None] + 1e-3 * scale[:, None] * [-1, 1], np.zeros(v.size)
        beside = Quadrature(np.arange(v.size), nodes, 0 * nodes, zero, zero)
        scores = _Batches(self, params[None]).scores(beside, params.size)
        # The mode moves by the cross derivative over the curvature.
        gradient = (scores[..., 1] - scores[..., 0]) * scale[:, None] / 2e-3
        gradient[:, -1] += v
        sd = np.exp(params[-1])
        return sd * v, (sd * scale) ** 2, sd * gradient

    def only(self, batch: int) -> BatchLikelihood:
        """Of one batch's units alone."""
        blocks = [
            replace(block, weight=block.weight * (own == batch))
            for block, own in zip(self.units.blocks, self.batch)
        ]
        return BatchLikelihood(replace(self.units, blocks=blocks))

    def is_large_sample(self) -> bool:
        """The batches are the sample of effects, so they too must be many."""
        if not self.units.is_large_sample():
            return False
        failed = self.life.batch[self.units.lives.failed]  # type: ignore[index, union-attr]
        return np.unique(failed).size >= 500
