"""What is known of the parameters before the planned test: priors, and a test already run.

Both act in the same way. They add a matrix Q to the plan's information I, so that the variance of
the log percentile is g' (I + Q)^-1 g. For priors Q is their precision, and for an earlier test it
is the observed information. Priors also say that the planning values are uncertain, so the
variance is averaged over them.

For example, let all units be at one high stress, where they give mu with a variance of 0.01. Alone
they say nothing of the use condition, 5 units of the stress scale away. With a prior on the slope
whose standard deviation is 0.06, the variance at use is 0.01 + (5 * 0.06)^2 = 0.1.

References
----------
Zhang and Meeker (2006), Bayesian Methods for Planning Accelerated Life Tests.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from altmodels._typing import Array
from altmodels.arrays import product
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.likelihood import Fit
from altmodels.protocols.priors import Priors

Design = Sequence[Array | None]
# Gauss-Hermite nodes along each prior, by the number of priors. With more, the nodes are a sample.
_NODES = {1: 9, 2: 5, 3: 4}
_SAMPLE = 64
# A finer rule, which checks the first.
_FINER_NODES, _FINER_SAMPLE = {1: 16, 2: 8, 3: 5}, 128


def _blocks(design: Design) -> Iterator[tuple[Array | None, slice]]:
    """Each block's columns, with the positions of its parameters."""
    first = 0
    for x in design:
        size = 1 if x is None else x.shape[1]
        yield x, slice(first, first + size)
        first += size


@dataclass(frozen=True)
class PriorInformation:
    """In the formula's own parameters. Make one with `read`."""

    priors: Priors
    root: Array  # R of Q = R'R, which keeps its accuracy when the columns are nearly collinear
    earlier_covariance: Array | None = None  # of the estimates from the test that is augmented
    finer: bool = False

    @classmethod
    def read(
        cls, model: ParameterizedModel, priors: object = None, earlier: Fit | None = None
    ) -> PriorInformation:
        """From a user's ``priors=``, and the fit of `model` if its test is to be augmented."""
        checked = Priors.read(model.family, priors)
        root = np.sqrt(checked.precision(len(model.family.names)))[list(checked.by_position)]
        if earlier is None or model.basis is None:
            return cls(checked, root)
        basis, free = model.basis, ~model.basis.fixed.mask(earlier.params.size)
        variances, axes = np.linalg.eigh(earlier.cov[np.ix_(free, free)])
        # Beside a direction in which the likelihood is flat, the others may be lost in rounding.
        variances = np.maximum(variances, 1e-16 * variances[-1])
        observed = (axes / np.sqrt(variances)).T @ basis.inverse[free]
        covariance = basis.matrix @ earlier.cov @ basis.matrix.T
        return cls(checked, np.vstack([root, observed]), covariance)

    def __bool__(self) -> bool:
        return bool(len(self.root))

    @property
    def augments(self) -> bool:
        return self.earlier_covariance is not None

    def as_design_rows(self, design: Design, scale: Array) -> Design:
        """The design with the rows of R added, as if they were further observations.

        `scale` has the standard deviation of one observation, for each parameter's block.
        """
        if not self:
            return design
        rows = self.root * scale
        return [
            None if x is None else np.vstack([x, rows[:, own] * np.sqrt(max(len(x), 1))])
            for x, own in _blocks(design)
        ]

    def quadrature(self) -> tuple[Array, Array]:
        """Standard normal scores with a column for each prior, and their weights."""
        count = len(self.priors)
        by_count, size = (_FINER_NODES, _FINER_SAMPLE) if self.finer else (_NODES, _SAMPLE)
        if not count:
            return np.zeros((1, 0)), np.ones(1)
        if count not in by_count:
            return self.sample(size), np.full(size, 1 / size)
        nodes, weights = special.roots_hermitenorm(by_count[count])
        return product([nodes] * count), product([weights / weights.sum()] * count).prod(axis=1)

    def sample(self, size: int) -> Array:
        """Evenly spread scores of equal weight. `size` is a power of 2."""
        if not self.priors:
            return np.zeros((1, 0))
        points = stats.qmc.Sobol(len(self.priors), scramble=False).random(size)
        return special.ndtri(points + 0.5 / size)

    def parameter_vectors(
        self, scores: Array, params: Array, tested: Design, adjustable: Array
    ) -> Array:
        """The planning values `params`, moved to the given scores of the priors.

        A slope that moved alone would change life at every stress by a vast factor, since the
        intercept lies far from the test. So the line turns about the harshest row of `tested`,
        where life is best known: an intercept follows the slopes, if it is `adjustable` and has
        no prior itself.
        """
        if self.earlier_covariance is not None:
            return self._from_posterior(scores, params, self.earlier_covariance)
        vectors = self.priors.quantiles(special.ndtr(scores), params)
        for x, own in _blocks(tested):
            if x is None or not len(x):
                continue
            harshest = x[np.argmin(x @ params[own])]
            for j in own.start + np.flatnonzero(harshest == 1)[:1]:
                if adjustable[j] and j not in self.priors:
                    vectors[:, j] -= (vectors[:, own] - params[own]) @ harshest
        return vectors

    def _from_posterior(self, scores: Array, estimates: Array, covariance: Array) -> Array:
        """After an earlier test the priors are out of date: use the normal posterior from both."""
        known, priors = list(self.priors.by_position), self.priors.by_position.values()
        variances = np.array([prior.variance for prior in priors])
        medians = np.array([prior.quantile(0.5) for prior in priors])
        total = covariance[np.ix_(known, known)] + np.diag(variances)
        gain = np.linalg.solve(total, covariance[known]).T
        mean = estimates + gain @ (medians - estimates[known])
        with_known = gain * variances  # the posterior covariance with the parameters with priors
        return mean + scores @ np.linalg.solve(np.linalg.cholesky(with_known[known]), with_known.T)
