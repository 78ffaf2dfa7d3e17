"""Rank regression of censored log lives: y = x'beta + e, where e may have any distribution.

With the right beta, the residuals e = y - x'beta are alike at every stress. Gehan's loss measures
how far they are from that. It adds up, for each failure i, the distance to every unit j that is
known to have outlived it:

    L(beta) = sum over failures i and units j of w_i w_j max(e_j - e_i, 0)

For example, let two units fail at log times 5 and 6 at x = 0, and two at 2 and 3 at x = 1. The
pairs within a level always give 1 + 1. The four pairs across levels give 12 for beta = 0, and
their least, 2, for beta = -3, which moves one level onto the other.

L is convex and piecewise linear. Once the residuals are sorted, running sums give L and its
gradient, so no table of pairs is made. Arrays have a row for each resample of the data.

References
----------
Jin, Lin, Wei and Ying (2003), Rank-Based Inference for the Accelerated Failure Time Model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from altmodels._typing import Array
from altmodels.arrays import dot

# A survivor outlives a failure at the same time, whatever rounding does to their residuals.
_TIE = 1e-9
_MOST_STEPS = 200


@dataclass
class Ranked:
    """The rows in the order of their residuals, with their weights."""

    order: Array  # positions in the flattened array of all resamples
    residual: Array
    weight: Array
    failures: Array  # the weight, or 0 for a survivor
    later: Array  # the weight of all later rows

    def in_data_order(self, values: Array) -> Array:
        unsorted = np.empty(values.size)
        unsorted[self.order] = values
        return unsorted.reshape(values.shape)

    def gehan_scores(self) -> Array:
        """For each row, the pairs in which it fails first, less those in which the other does."""
        earlier = np.cumsum(self.failures, axis=1) - self.failures
        return self.failures * self.later - self.weight * earlier

    def log_rank_scores(self) -> Array:
        """For each row, its failures less those expected from the Nelson-Aalen hazard."""
        hazard = self.failures / (self.later + self.weight)
        return self.failures - self.weight * np.cumsum(hazard, axis=1)

    def kaplan_meier(self, extra: Array | float = 0.0) -> Array:
        """Survival just after each row, with `extra` more units that outlive them all."""
        return np.cumprod(1 - self.failures / (self.later + self.weight + extra), axis=1)


@dataclass
class RankRegression:
    """`count` units in each row ran to the log time `y`. The columns of `x` are standardised."""

    y: Array
    failed: Array
    count: Array
    x: Array

    def ranked(self, beta: Array, weight: Array) -> Ranked:
        residual = (self.y + _TIE * ~self.failed) - beta @ self.x.T
        order = np.argsort(residual, axis=1)
        failed = self.failed[order]
        order += np.arange(len(beta))[:, None] * self.y.size
        weight, later = weight.take(order), np.zeros(order.shape)
        np.cumsum(weight[:, :0:-1], axis=1, out=later[:, -2::-1])
        return Ranked(order, residual.take(order), weight, weight * failed, later)

    def loss(self, beta: Array, weight: Array) -> tuple[Array, Array]:
        """Gehan's loss and its gradient; at a corner, the gradient of one of its sides."""
        ranked = self.ranked(beta, weight)
        scores = ranked.gehan_scores()
        return -dot(scores, ranked.residual), ranked.in_data_order(scores) @ self.x

    def has_estimate(self) -> bool:
        """False if beta can grow without end at no loss.

        It can if there is a direction in which the failures all have the same x, and every other
        unit lies to one side of them.
        """
        from_failure = self.x - self.x[self.failed][0]
        among = np.linalg.qr(from_failure[self.failed], mode="r")
        sides = from_failure @ linalg.null_space(among, 1e-9)
        if not sides.size:
            return True
        sides = np.unique(sides.round(9), axis=0)
        found = optimize.linprog(-sides.sum(axis=0), -sides, np.zeros(len(sides)), bounds=(-1, 1))
        return bool(-found.fun < 1e-6)

    def estimate(self) -> Array:
        """The beta of least loss, by the ellipsoid method; for one coefficient, bisection.

        An ellipsoid holds the minimum. The gradient at its centre rules out one half, and the
        next ellipsoid is the smallest around the other. The corners of the loss cannot stall this.
        """
        k, weight = self.x.shape[1], self.count[None] / self.count.sum()
        beta, axes = np.zeros(k), np.eye(k) * 1e4 * (1 + np.ptp(self.y))
        level = 1e-14 * weight[0, self.failed].sum()
        across = k / np.sqrt(k**2 - 1) if k > 1 else 1.0
        best, least = beta, np.inf
        for _ in range(100 * k * (k + 1)):
            loss, gradient = (part[0] for part in self.loss(beta[None], weight))
            if loss <= least + level:
                best, least = beta, min(loss, least)
            direction = gradient @ axes
            # No point of the ellipsoid has a loss that is lower by more than this.
            gain = np.linalg.norm(direction)
            if gain <= 100 * level or np.abs(gradient).max() <= level:
                break
            step = axes @ direction / gain
            beta = beta - step / (k + 1)
            axes = across * axes + (k / (k + 1) - across) * np.outer(step, direction / gain)
        return best

    def inverse_curvature(self, beta: Array) -> Array:
        """The inverse of the loss's second derivative, over steps of about a standard error."""
        residual, count = (self.y - self.x @ beta)[self.failed], self.count[self.failed]
        spread = np.sqrt(np.cov(residual, aweights=count, ddof=0))
        steps = max(spread / np.sqrt(count.sum()), 1e-6) * np.eye(beta.size)
        weight = np.tile(self.count, (beta.size, 1))
        change = self.loss(beta + steps, weight)[1] - self.loss(beta - steps, weight)[1]
        values, vectors = np.linalg.eigh((change + change.T) / (4 * steps[0, 0]))
        floor = 1e-3 * max(values[-1], count.sum() ** 2 / (1 + np.ptp(self.y)) * 1e-3)
        return (vectors / np.maximum(values, floor)) @ vectors.T

    def refit(self, start: Array, inverse_curvature: Array, weight: Array) -> Array:
        """beta for each row of weights, to a few hundredths of its standard error.

        Seen from that distance the loss is nearly smooth, so BFGS steps get there far sooner
        than `estimate`. A step that raises the loss is not taken, but corrects the curvature.
        """
        beta = np.tile(start, (len(weight), 1))
        inverse = np.tile(inverse_curvature, (len(weight), 1, 1))
        loss, gradient = self.loss(beta, weight)
        tolerance = 3e-4 * np.mean(dot(gradient @ inverse_curvature, gradient)) / start.size
        going = np.arange(len(weight))
        for _ in range(_MOST_STEPS):
            step = -dot(inverse[going], gradient[going, None])
            gain = -dot(gradient[going], step)
            far = gain > tolerance
            going, step, gain = going[far], step[far], gain[far]
            if not going.size:
                break
            new_loss, new_gradient = self.loss(beta[going] + step, weight[going])
            change = new_gradient - gradient[going]
            # Powell's damping: along a straight stretch the next step is five times as long.
            bend = dot(step, change)
            share = (0.8 * gain / np.maximum(gain - bend, 0.8 * gain))[:, None]
            change = share * change - (1 - share) * gradient[going]
            scaled = step / dot(step, change)[:, None]
            left = np.eye(start.size) - scaled[:, :, None] * change[:, None]
            inverse[going] = left @ inverse[going] @ left.swapaxes(1, 2)
            inverse[going] += scaled[:, :, None] * step[:, None]
            lower = new_loss <= loss[going]
            moved = going[lower]
            beta[moved] += step[lower]
            loss[moved], gradient[moved] = new_loss[lower], new_gradient[lower]
        return beta
