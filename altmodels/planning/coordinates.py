"""A plan's information and accuracy, in parameters that suit the conditions which it tests.

The working parameters make the tested design columns orthonormal, as in a fit. They can be fewer
than the model's: a test at the use condition gives the percentile there, and no slope. A fixed
parameter has no variance, so the information covers only the free ones.

The analysis may be wrong in two ways, and each gives the score a mean other than 0. The bias of
the log percentile is then g' I^-1 E[score], to first order.

- The true relation may bend away from the fitted line, by curvature * xi (xi - 1). Here xi is the
  stress on the transformed scale: 0 at use and 1 at the highest level. With a curvature of 1 and
  levels at xi = 0.6 and 1, the true mu lies 0.24 and 0 below the line. The line through those two
  points is 0.6 too low at use.
- A fixed value may differ from the true one.

References
----------
Park, Minimum Mean Squared Error Accelerated Life Test Plans for Exponential Lifetime
Distribution.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.planning.goal import Goal
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.life import LifeDistribution

# An eigenvalue of the information below this share of the largest is rounding error.
SINGULAR = 1e-14


def is_singular(information: Array, tolerance: float = SINGULAR) -> bool:
    """Whether a matrix is singular, or any of a stack of them."""
    values = np.linalg.eigvalsh(information)
    return bool(np.any(values[..., 0] <= tolerance * values[..., -1]))


def _stress_range(goal: Goal, tested: LifeDistribution) -> tuple[float, float]:
    """x'beta at use, and its fall to the harshest stress that is allowed, or else tested."""
    design = tested.design(np.full(len(tested), np.inf))
    x = np.asarray((design if goal.allowed is None else goal.allowed_design)[0])
    x_use = np.asarray(goal.life.design(np.full(1, np.inf))[0])
    beta = goal.model.params[: x.shape[1]]
    use = float(x_use[0] @ beta)
    drop = use - x @ beta
    if np.abs(drop).max() <= 1e-12 * abs(use):
        return use, np.inf  # all at use, where the line is right
    if drop.max() <= 1e-12 * abs(use):
        raise ValueError(
            "curvature bends the relation between the use stress and the highest, but no "
            "stress here is harsher than use."
        )
    return use, float(drop.max())


@dataclass
class ExpectedInformation:
    """For one unit at each of several conditions, or for each of several whole plans.

    The second axis runs over the nodes of the prior. Without a prior there is one.
    """

    information: Array  # (n, nodes, K, K)
    expected_score: Array  # (n, nodes, K), which is 0 if the analysis is right
    failures: Array  # the mean over the nodes

    def total(self, row: Array, units: Array) -> ExpectedInformation:
        """For plans that have `units` at the conditions `row`, both (plans, groups)."""
        return ExpectedInformation(
            np.einsum("bg,bgnij->bnij", units, self.information[row]),
            np.einsum("bg,bgni->bni", units, self.expected_score[row]),
            units * self.failures[row],
        )


@dataclass
class Accuracy:
    """Of the estimated log percentile, for each of several plans; over a prior, the mean."""

    variance: Array
    bias: Array  # over a prior, the root mean square, with the sign of the mean
    log_determinant: Array  # of the information, divided by the number of parameters

    def loss(self, criterion: str) -> Array:
        """The criterion's logarithm, so that a difference of losses is a relative efficiency."""
        if criterion == "d":
            return -self.log_determinant
        return np.log(self.variance + (self.bias**2 if criterion == "mse" else 0))


class PlanCoordinates:
    """The working parameters for some tested conditions, and the goal in terms of them.

    Information, scores and gradients are for the free parameters, each divided by its `scale`.
    """

    def __init__(self, goal: Goal, tested: LifeDistribution, until: Array) -> None:
        self.goal, self._design = goal, tested.design(until)
        # Coefficients of mu are taken in units of sigma, which may be vast on untransformed time.
        location = goal.life.coordinates().location
        design = goal.prior.as_design_rows(self._design, np.where(location, goal.sigma, 1.0))
        self.basis = basis = orthonormal(design, goal.fixed)
        self.k = basis.blocks[0].shape[1]  # the coefficients of the stress relation
        self.params = basis.inverse @ goal.model.params
        self.free = ~basis.fixed.mask(self.params.size)
        self.location = goal.life.rebased(basis).coordinates().location
        self.prior_root = goal.prior.root @ basis.matrix
        scale = np.where(self.location, goal.sigma, 1.0)
        # A very narrow prior must not make the rest of the information look like rounding error.
        self.scale = scale / np.maximum(np.linalg.norm(self.prior_root * scale, axis=0), 1)
        root = (self.prior_root * self.scale)[:, self.free]
        self.prior_precision = root.T @ root
        # From the scaled free parameters to the formula's own, and back.
        self.to_natural = (basis.matrix * self.scale)[:, self.free]
        self.from_natural = (basis.inverse / self.scale[:, None])[self.free]
        self.from_natural[:, list(goal.fixed.values)] = 0
        scores, self.weights = goal.prior.quadrature()
        natural = self.planning_values(scores)
        self.nodes = natural @ basis.inverse.T if goal.prior.priors else self.params[None]
        gradient = goal.percentiles(natural)[1] if goal.prior.priors else goal.linearized[1][None]
        self.gradient = gradient @ self.to_natural
        # By how much the fixed values are wrong, and the bias that this gives before any fit.
        self._fixed_error = basis.fixed.placed(self.params) - self.params
        self._fixed_bias = gradient @ basis.matrix @ self._fixed_error
        self.stress_range = _stress_range(goal, tested) if goal.curved else None

    def planning_values(self, scores: Array) -> Array:
        """The formula's own parameters at some normal scores of the priors, a row for each."""
        goal, params = self.goal, self.goal.model.params
        if not goal.prior.priors:
            return params[None]
        design = self._design if goal.allowed is None else goal.allowed_design
        return goal.prior.parameter_vectors(scores, params, design, ~goal.fixed.mask(params.size))

    @property
    def complete(self) -> bool:
        """Whether there is a working parameter for each of the model's."""
        return not self.basis.dependent

    def determines(self, gradient: Array) -> bool:
        """Whether a function with this gradient is estimable from the tested conditions."""
        if self.complete:
            return True
        matrix, inverse = self.basis.matrix, self.basis.inverse
        size = np.abs(gradient) @ np.abs(matrix) @ np.abs(inverse) + np.abs(gradient)
        lost = np.abs(gradient @ matrix @ inverse - gradient)
        return bool(np.all(lost <= 1e-9 * size + 1e-14 * size.max()))

    def as_analysed(self, experiment: Experiment) -> Experiment:
        """The test as the analysis sees it, in the working parameters."""
        return experiment.rebased(self.basis)

    def as_run(
        self, experiment: Experiment, curvature: float, params: Array | None = None
    ) -> tuple[Experiment, Array]:
        """The test as it really runs, with a curvature added to the working `params`."""
        straight, params = self.as_analysed(experiment), self.params if params is None else params
        if self.stress_range is None or not curvature:
            return straight, params
        life = straight.life.with_curvature(self.params, *self.stress_range)
        return replace(straight, life=life), np.insert(params, self.k, curvature, axis=-1)

    def information(self, experiment: Experiment, curvature: float = 0.0) -> ExpectedInformation:
        """For one unit of each of the experiment's groups."""
        actual, nodes = self.as_run(experiment, curvature, self.nodes)
        matrices, chances = zip(*(actual.information(params) for params in nodes))
        information = np.stack(matrices, axis=1)
        # E[score] = I (true parameters - those of the analysis), to first order.
        kept, error = np.flatnonzero(self.free), -self._fixed_error
        if nodes.shape[1] > self.params.size:
            kept, error = kept + (kept >= self.k), np.insert(error, self.k, curvature)
        information, scale = information[:, :, kept], self.scale[self.free]
        return ExpectedInformation(
            information[..., kept] * np.outer(scale, scale),
            information @ error * scale,
            self.weights @ np.array(chances),
        )

    def chance_of_failing(self, experiment: Experiment, curvature: float, time: Array) -> Array:
        """For a unit of each group, by `time`: (nodes, groups)."""
        actual, nodes = self.as_run(experiment, curvature, self.nodes)
        with np.errstate(all="ignore"):
            return actual.life.paper.standard.cdf(actual.life.z(nodes, np.minimum(time, 1e300)))

    @cached_property
    def log_scale(self) -> float:
        """What `Accuracy.log_determinant` gains when taken in the formula's own parameters."""
        return float(2 * np.log(np.linalg.svd(self.from_natural, compute_uv=False)).mean())

    def accuracy(self, plans: ExpectedInformation) -> Accuracy:
        """A plan that cannot estimate the percentile gets a vast variance."""
        values, vectors = np.linalg.eigh(plans.information + self.prior_precision)
        values = np.maximum(values, 0.1 * SINGULAR * values[..., -1:] + 1e-200)
        gradient = np.einsum("ni,bnij->bnj", self.gradient, vectors)
        score = np.einsum("bni,bnij->bnj", plans.expected_score, vectors)
        bias = (gradient * score / values).sum(axis=2) + self._fixed_bias
        return Accuracy(
            (gradient**2 / values).sum(axis=2) @ self.weights,
            np.copysign(np.sqrt(bias**2 @ self.weights), bias @ self.weights + 0.0),
            np.log(values).mean(axis=2) @ self.weights + self.log_scale,
        )
