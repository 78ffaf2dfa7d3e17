"""Well-scaled coordinates for all that some conditions can tell, and the criteria in them.

Unlike a fit, a plan need not determine every coefficient: a test at the use condition gives
the percentile there, and no slope. So the coordinates may be fewer than the parameters.

The true relation may bend away from the line that the analysis will fit. It then adds
curvature * xi (xi - 1) to mu, where xi is the stress on the transformed scale: 0 at use and 1 at
the highest level. That is one more design column, so the information also gives its covariance
with the others, and from that the bias.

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


def _stress_range(goal: Goal, tested: LifeDistribution) -> tuple[float, float]:
    """x'beta at use, and its fall to the goal's peak, or else to the harshest stress tested."""
    if goal.peak is not None:
        tested = goal.model.life(goal.peak)
    x, x_use = (
        np.asarray(life.design(np.full(len(life), np.inf))[0]) for life in (tested, goal.life)
    )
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
class Expected:
    """For one unit of each row, or for each of several whole plans."""

    information: Array
    expected_score: Array  # of the line, which is 0 unless the truth is curved
    failures: Array

    def total(self, row: Array, units: Array) -> Expected:
        """For plans that have `units` in the rows `row`, both (plans, groups)."""
        return Expected(
            np.einsum("bg,bgij->bij", units, self.information[row]),
            np.einsum("bg,bgi->bi", units, self.expected_score[row]),
            units * self.failures[row],
        )


@dataclass
class Measures:
    """For each of several plans."""

    variance: Array
    bias: Array
    log_determinant: Array  # of the information, for each parameter

    def loss(self, criterion: str) -> Array:
        """On a log scale, on which the loss of efficiency is the difference."""
        if criterion == "d":
            return -self.log_determinant
        return np.log(self.variance + (self.bias**2 if criterion == "mse" else 0))


class PlanCoordinates:
    """Coordinates in which the tested columns are orthonormal."""

    def __init__(self, goal: Goal, tested: LifeDistribution, until: Array) -> None:
        self.goal, self.basis = goal, orthonormal(tested.design(until))
        self.k = self.basis.blocks[0].shape[1]
        # To the formula's parameters from ours, and back.
        self.outward, self.inward = self.basis.matrix, self.basis.inverse
        self.params = self.inward @ goal.model.params
        # Information is kept for mu in units of sigma, which may be vast on untransformed time.
        self.unit = np.where(np.arange(self.params.size) < self.k, goal.sigma, 1.0)
        self.gradient = goal.linearized[1] @ self.outward * self.unit
        self.stress_range = _stress_range(goal, tested) if goal.curved else None

    @property
    def complete(self) -> bool:
        """Whether there is a coordinate for every parameter."""
        return self.outward.shape[0] == self.outward.shape[1]

    def determines(self, gradient: Array) -> bool:
        """Whether the tested conditions bear on all of a function with this gradient."""
        if self.complete:
            return True
        size = np.abs(gradient) @ np.abs(self.outward) @ np.abs(self.inward) + np.abs(gradient)
        lost = np.abs(gradient @ self.outward @ self.inward - gradient)
        return bool(np.all(lost <= 1e-9 * size + 1e-14 * size.max()))

    def line(self, experiment: Experiment) -> Experiment:
        """The test as the analysis sees it, in these coordinates."""
        return experiment.rebased(self.basis)

    def truth(self, experiment: Experiment, curvature: float) -> tuple[Experiment, Array]:
        """The test as it really runs, and the parameters for that."""
        line = self.line(experiment)
        if self.stress_range is None or not curvature:
            return line, self.params
        life = line.life.with_curvature(self.params, *self.stress_range)
        return replace(line, life=life), np.insert(self.params, self.k, curvature)

    def expected(self, experiment: Experiment, curvature: float = 0.0) -> Expected:
        """For one unit of each of the experiment's groups."""
        truth, params = self.truth(experiment, curvature)
        information, chance = truth.information(params)
        expected_score = np.zeros((len(chance), self.params.size))
        if information.shape[1] > self.params.size:
            information = np.delete(information, self.k, axis=1)
            expected_score = curvature * information[..., self.k]
            information = np.delete(information, self.k, axis=2)
        return Expected(
            information * np.outer(self.unit, self.unit), expected_score * self.unit, chance
        )

    @cached_property
    def log_scale(self) -> float:
        """What a log determinant for each parameter gains in the formula's own coordinates."""
        sizes = np.linalg.svd(self.inward / self.unit[:, None], compute_uv=False)
        return float(2 * np.log(sizes).mean())

    def measures(self, plans: Expected) -> Measures:
        """A plan that cannot estimate the percentile gets a vast variance."""
        values, vectors = np.linalg.eigh(plans.information)
        values = np.maximum(values, 0.1 * SINGULAR * values[:, -1:] + 1e-200)
        along = self.gradient @ vectors
        expected_score = np.einsum("bi,bij->bj", plans.expected_score, vectors)
        return Measures(
            (along**2 / values).sum(axis=1),
            (along * expected_score / values).sum(axis=1),
            np.log(values).mean(axis=1) + self.log_scale,
        )
