"""The log-likelihood of censored lives in batches: the sum over batches of

    log of the integral of exp(l(v)) phi(v) dv,

where l(v) is the log-likelihood of the batch's units when sd v is added to their mu.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.families.batches.coordinates import BatchCoordinates
from altmodels.families.batches.integrands import BatchIntegrands, BlockState, integrands
from altmodels.families.batches.life import BatchLife
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.optimize.hermite import Quadrature, draw, integrate, peak
from altmodels.protocols.likelihood import Likelihood

# The quadrature's error in a batch's score, for a real test and for simulated ones.
TOLERANCE, SIMULATED_TOLERANCE = 1e-7, 3e-4
# With a larger error than this the likelihood is not known, and counts as not finite.
_UNKNOWN = 1e-2
# A batch without an exact failure time has an integrand with an edge, as sharp as sd / sigma is
# large. This is about the sharpest that the nodes resolve.
MOST_RATIO = 120.0


@dataclass
class BatchLikelihood(Likelihood):
    """`units` holds the lives, sorted by their kind of censoring, under a `BatchLife`."""

    units: CensoredLikelihood
    single: bool = False  # all units that count are of one batch
    reach: float = 1.0  # how far a climb may go, as a multiple of `MOST_RATIO`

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
        return 1 if self.single else int(np.max(self.life.batch)) + 1  # type: ignore[arg-type]

    def take(self, index: Array) -> BatchLikelihood:
        return self if self.units.lives is not None else replace(self, units=self.units.take(index))

    @cached_property
    def coordinates(self) -> BatchCoordinates:
        lives = self.units.lives
        if lives is None:
            bells = all(block.kind == "exact" for block in self.units.blocks)
        else:
            batch = np.asarray(self.life.batch)
            bells = bool(np.isin(batch, batch[lives.exact]).all())
        most = np.inf if bells else self.reach * MOST_RATIO
        return replace(self.life.coordinates(), most_ratio=most)

    @property
    def cost(self) -> int:
        return self.units.cost

    def _integrands(self, params: Array) -> BatchIntegrands:
        shared: dict = {}
        states = [BlockState(block, params, shared) for block in self.units.blocks]
        return integrands(states, self.count)

    def _integrals(self, batches: BatchIntegrands) -> Iterator[Quadrature]:
        tolerance = SIMULATED_TOLERANCE if self.units.lives is None else TOLERANCE
        return integrate(batches.given, batches.size, tolerance, batches.start())

    def _total(self, part: Quadrature, size: int) -> Array:
        llf = np.where(part.error > _UNKNOWN, np.nan, part.llf)
        return np.bincount(part.batches // self.count, llf, size)

    def value(self, params: Array) -> Array:
        size, k, batches = len(params), self.life.sd, self._integrands(params)
        unused = np.zeros((size, k)), np.zeros((size, k, k))
        slopes = sum(state.add_log_slope(*unused) for state in batches.states)
        return sum(
            (self._total(part, size) for part in self._integrals(batches)), slopes + np.zeros(size)
        )

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        (size, k), batches = params.shape, self._integrands(params)
        llf, gradient, hessian = np.zeros(size), np.zeros((size, k)), np.zeros((size, k, k))
        for part in self._integrals(batches):
            member = part.batches // self.count
            llf += self._total(part, size)
            (first,) = np.diff(member, prepend=-1).nonzero()
            hessian[member[first]] += np.add.reduceat(batches.covariance(part, k), first)
        return llf + batches.add_means(gradient, hessian), gradient, hessian

    def per_row(self, params: Array) -> tuple[Array, Array]:
        raise ValueError(
            "The units of a batch are not independent, so a row has no log-likelihood or score of "
            "its own. Use llf, or the model's loglike and score."
        )

    def per_batch(self, params: Array) -> Array:
        """For one data set and parameter vector, each batch's score."""
        batches, scores = self._integrands(params[None]), np.zeros((self.count, params.size))
        for part in self._integrals(batches):
            scores[part.batches] = dot(batches.scores(part, params.size), part.weight[:, None])
        for state, batch in zip(batches.states, self.batch):
            if state.block.kind == "exact":
                slope = state.weight[:, None] * state.lower.log_slope_gradient()[0]
                np.add.at(scores[:, :-1], batch, slope)
        return scores

    def modes(self, params: Array) -> tuple[Array, Array]:
        """Each batch's likeliest v, and its standard error if `params` were known: (B, batches)."""
        batches = self._integrands(params)
        mode, scale = peak(batches.given, batches.start(), precision=1e-5)
        return mode.reshape(len(params), -1), scale.reshape(len(params), -1)

    def drawn_effects(self, params: Array, rng: np.random.Generator) -> Array:
        """For each parameter vector, a draw of each batch's v given its data: (B, batches)."""
        pieces = np.array_split(params, min(1 + len(params) * self.cost // 100_000, len(params)))
        drawn = []
        for piece in pieces:
            batches = self._integrands(piece)
            drawn.append(draw(batches.given, batches.start(), rng.random(batches.size)))
        return np.concatenate(drawn).reshape(len(params), -1)

    def effects(self, params: Array) -> tuple[Array, Array, Array]:
        """Each batch's likeliest shift of mu, its variance given `params`, and its gradient."""
        (v,), (scale,) = self.modes(params[None])
        nodes, zero = v[:, None] + 1e-3 * scale[:, None] * [-1, 1], np.zeros(v.size)
        beside = Quadrature(np.arange(v.size), nodes, 0 * nodes, zero, zero)
        scores = self._integrands(params[None]).scores(beside, params.size)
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
        return BatchLikelihood(replace(self.units, blocks=blocks), single=True)

    def is_large_sample(self) -> bool:
        """The batches are the sample of effects, so they too must be many."""
        if not self.units.is_large_sample():
            return False
        failed = self.life.batch[self.units.lives.failed]  # type: ignore[index, union-attr]
        return np.unique(failed).size >= 500
