"""A stand-in for a quantity that is a costly integral, such as the mean life under a profile.

A search for a bound evaluates the quantity hundreds of times, and a coarse quadrature serves for
that. It ends at parameters with the right likelihood, where the quantity itself is then evaluated.
The quantity is flat there along the likelihood's contour, so an error of 0.01 in the direction of
the gradient leaves one of about its square.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.inference.moments import Moment
from altmodels.inference.targets import Target
from altmodels.protocols.life import LifeDistribution

# The first of these is used that gets the gradient right to this share of a standard error.
_NODES, _GRADIENT_ERROR = (41, 81, 161, 321), 0.01


def points_the_same_way(gradient: Array, right: Array, cov: Array, slack: float = 1.0) -> Array:
    error = gradient - right
    return dot(error @ cov, error) < (slack * _GRADIENT_ERROR) ** 2 * dot(right @ cov, right)


@dataclass
class CoarseMoments(Target):
    """A sum of signed moments, each on the scale of log time."""

    life: LifeDistribution
    moments: list[tuple[int, Moment]]

    @classmethod
    def attempt(
        cls, target: Target, params: Array, cov: Array, slack: float = 1.0
    ) -> CoarseMoments | None:
        """With nodes placed by `params`. None if no coarse quadrature follows the quantities."""
        if not (terms := target.as_moments()):
            return None
        with np.errstate(all="ignore"):
            gradient = target.linearized(params)[1]
            for nodes in _NODES:
                moments = [(s, Moment.around(life, params, n, nodes)) for s, life, n in terms]
                coarse = cls(target.life, moments)
                if points_the_same_way(coarse.linearized(params)[1], gradient, cov, slack).all():
                    return coarse
        return None

    def take(self, index: Array) -> CoarseMoments:
        return CoarseMoments(self.life.take(index), [(s, m.take(index)) for s, m in self.moments])

    def linearized(self, params: Array) -> tuple[Array, Array]:
        total, gradient = np.zeros(len(params)), np.zeros(params.shape)
        with np.errstate(all="ignore"):
            for sign, moment in self.moments:
                value, slope = moment(params)
                total += sign * (np.log(value) if moment.power else value)
                gradient += sign * (slope / value[:, None] if moment.power else slope)
        return total, np.where(np.isfinite(total)[:, None], gradient, 0.0)

    def report(self, value: Array) -> Array:
        return np.exp(value)
