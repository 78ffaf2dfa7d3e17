"""Signed roots of a quantity that is a costly integral, such as the mean life under a profile.

Calibration holds the quantity in thousands of tests, and each of those fits evaluates it some
twenty times. So the fits hold a coarse quadrature of it instead, and are then corrected.

Say that the log mean life is to be held at 10, and that the coarse fit ends where it is truly
10.001. That fit is repeated with the coarse value at 9.999, and so ends on the true constraint.
It is a little off the maximum along it, but the likelihood is flat there: an error of 0.001 leaves
one of about its square. A test whose first error is large is fitted with the quantity itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from altmodels._typing import Array
from altmodels.inference.coarse_moments import CoarseMoments
from altmodels.inference.likelihood_bounds import signed_root
from altmodels.inference.moments import Moment
from altmodels.inference.targets import Target
from altmodels.optimize.newton import Maximum
from altmodels.protocols.likelihood import Likelihood

# In standard errors: the largest error that is corrected for.
_SMALL_ERROR = 0.03
# A root further than this from the quantile that is sought cannot move it, and is not corrected.
_NEAR = 1.0
# Tests in one evaluation of the quantity itself, so that its nodes stay in cache.
_CHUNK = 16


@dataclass
class _CoarseConstraint:
    """A sum of signed moments, each on the scale of log time, has a given value."""

    moments: list[tuple[int, Moment]]
    value: Array

    def take(self, index: Array) -> _CoarseConstraint:
        return replace(self, value=self.value[index])

    def __call__(self, params: Array) -> tuple[Array, Array, Array]:
        terms = [[sign * a for a in m.on_log_time(params)] for sign, m in self.moments]
        total, gradient, hessian = (np.sum(parts, axis=0) for parts in zip(*terms))
        return total - self.value, gradient, hessian


@dataclass
class CoarseSearch:
    """Finds the roots at `value` of one quantity, exactly if they are near `level`."""

    target: Target
    value: float
    level: float
    coarse: _CoarseConstraint
    standard_error: float

    @classmethod
    def attempt(
        cls, target: Target, value: float, level: float, params: Array, cov: Array
    ) -> CoarseSearch | None:
        """For tests drawn from `params`. None if no coarse quadrature follows the quantity."""
        if (found := CoarseMoments.attempt(target, params[None], cov)) is None:
            return None
        with np.errstate(all="ignore"):
            working, (gradient,) = target.linearized(params[None])
            bias = found.linearized(params[None])[0] - working
        coarse = _CoarseConstraint(found.moments, value + bias)
        return cls(target, value, level, coarse, np.sqrt(gradient @ cov @ gradient))

    def _excess(self, params: Array) -> Array:
        """How far the quantity itself is above its value."""
        pieces = np.array_split(params, -(-len(params) // _CHUNK))
        found = [self.target.take(np.zeros(len(p), np.intp)).linearized(p)[0] for p in pieces]
        return np.concatenate(found) - self.value

    def roots(self, likelihood: Likelihood, free: Maximum, start: Array) -> Array:
        first = np.zeros(len(start), np.intp)
        coarse = self.coarse.take(first)
        roots, held = signed_root(likelihood, free, coarse, start)
        (near,) = (np.abs(roots - self.level) < _NEAR).nonzero()
        if near.size:
            excess = self._excess(held[near])
            small = np.abs(excess) < _SMALL_ERROR * self.standard_error
            roots[near[~small]], near = np.nan, near[small]
            moved = replace(coarse, value=coarse.value[near] - excess[small])
        if near.size:
            roots[near] = signed_root(likelihood.take(near), free.take(near), moved, held[near])[0]
        (rest,) = np.isnan(roots).nonzero()
        if rest.size:
            exact = self.target.fix(np.array([self.value])).take(first[rest])
            roots[rest] = signed_root(likelihood.take(rest), free.take(rest), exact, start[rest])[0]
        return roots
