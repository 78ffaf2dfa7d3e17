"""Each mode's hazard, and the system's standardised life that follows from their sum.

Mode j has its own standardised life z_j, cumulative hazard H_j and hazard h_j. The system's z is
the point on its paper at which the cumulative hazard is H = sum H_j. Write r for the hazard of a
standard distribution, and L = log r. Differentiating H(z) = sum H_j(z_j) gives

    dz = sum c_j dz_j, where c_j = r_j(z_j) / r(z),
    d2z = sum c_j (d2z_j + L_j' dz_j dz_j') - L' dz dz',
    log dz/dt = log(sum h_j) - L(z).
"""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, outer_sum
from altmodels.distributions import SEV, Standard
from altmodels.inference.standard_hazard import LOG_RANGE, StandardHazard, z_at
from altmodels.protocols.life import Standardized


def log_sum(logs: Any) -> Array:
    """The log of a sum of terms, from their logs."""
    return reduce(np.logaddexp, logs)


class ModeHazard:
    """One mode at some times. Its parameters are the `block` of the system's."""

    def __init__(self, state: Standardized, standard: Standard, block: slice, over: Any) -> None:
        """`over` marks the times by which the mode's stress has gone off for good."""
        self.state, self.block, self._over = state, block, over
        self.of_z = StandardHazard(standard, state.z)

    @cached_property
    def z_gradient(self) -> Array:
        return self.state.gradient()

    @cached_property
    def log(self) -> Array:
        """log h_j."""
        return np.where(self._over, -np.inf, self.of_z.log + self.state.log_slope())

    @cached_property
    def log_gradient(self) -> Array:
        """The gradient of log h_j in the mode's own parameters."""
        return self.of_z.first[..., None] * self.z_gradient + self.state.log_slope_gradient()

    def add(self, of_log: Any, of_z: Any, gradient: Array, hessian: Array) -> None:
        """Add the derivatives of a sum over rows of a log h_j + b H_j.

        `of_log` is a, or None for 0. `of_z` is b r_j, the second term's derivative in z_j.
        """
        gradient, hessian = gradient[:, self.block], hessian[:, self.block, self.block]
        first, second = of_z, of_z * self.of_z.first
        if of_log is not None:
            first, second = first + of_log * self.of_z.first, second + of_log * self.of_z.second
            with np.errstate(invalid="ignore"):  # the sum itself is not used
                self.state.add_log_slope(of_log, gradient, hessian)
        self.state.add_derivatives(first, second, gradient, hessian)


def hazard_shares(modes: list[ModeHazard]) -> list[Array]:
    """h_j / h: the chance that a failure at that very time is of mode j. At rest, all are 0."""
    total = np.maximum(log_sum(mode.log for mode in modes), -1e300)
    return [np.exp(mode.log - total) for mode in modes]


class SystemState(Standardized):
    """z of the first failure among the `modes`, as a function of all `size` parameters."""

    def __init__(self, modes: list[ModeHazard], paper: Standard, size: int) -> None:
        self.modes, self._paper, self._size = modes, paper, size
        self.log_cumulative = log_sum(mode.of_z.log_cumulative for mode in modes)
        self.z = z_at(paper, self.log_cumulative)
        if paper is not SEV:
            # All the modes then share the paper, and so far down only the likeliest counts.
            alone = (self.log_cumulative < -LOG_RANGE) | (len(modes) == 1)
            if alone.any():
                self.z = np.where(alone, reduce(np.maximum, (m.state.z for m in modes)), self.z)

    @cached_property
    def _of_z(self) -> StandardHazard:
        return StandardHazard(self._paper, self.z)

    @cached_property
    def _c(self) -> list[Array]:
        return [np.exp(mode.of_z.log - self._of_z.log) for mode in self.modes]

    @cached_property
    def _shares(self) -> list[Array]:
        return hazard_shares(self.modes)

    def _joined(self, weights: list[Array], gradients: list[Array]) -> Array:
        whole = np.zeros((*self.z.shape, self._size))
        for mode, weight, gradient in zip(self.modes, weights, gradients):
            whole[..., mode.block] = weight[..., None] * gradient
        return whole

    @cached_property
    def _log_hazard_gradient(self) -> Array:
        return self._joined(self._shares, [mode.log_gradient for mode in self.modes])

    def gradient(self) -> Array:
        return self._joined(self._c, [mode.z_gradient for mode in self.modes])

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        for mode, c in zip(self.modes, self._c):
            mode.add(None, first * c, gradient, hessian)
        dz = self.gradient()
        hessian += outer_sum(second - first * self._of_z.first, dz, dz)

    def log_slope(self) -> Array:
        return log_sum(mode.log for mode in self.modes) - self._of_z.log

    def log_slope_gradient(self) -> Array:
        return self._log_hazard_gradient - self._of_z.first[..., None] * self.gradient()

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        weights = np.broadcast_to(weight, self.z.shape)
        for mode, share in zip(self.modes, self._shares):
            own, score = weights * share, mode.log_gradient
            mode.add(own, 0.0, gradient, hessian)
            hessian[:, mode.block, mode.block] += outer_sum(own, score, score)
        hessian -= outer_sum(weights, self._log_hazard_gradient, self._log_hazard_gradient)
        of_z = self._of_z
        self.add_derivatives(-weights * of_z.first, -weights * of_z.second, gradient, hessian)
        return dot(weights, self.log_slope())
