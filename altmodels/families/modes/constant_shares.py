"""The log odds that a mode comes first, under constant stress.

This is the integral of `first_failure`, and is several times quicker. Under constant stress mode k
enters only by mu_k and log sigma_k, so the derivatives are taken in those, and turned into the
parameters' after the sum over the nodes.

Write r for the hazard of a standard distribution, L = log r, and z_k = (y - mu_k) / sigma_k. The
log of mode j's integrand is L(z_j) - log sigma_j - sum H(z_k). Its gradient in mu_k, measured in
units of sigma_k, and in log sigma_k is

    u_k = r_k (1, z_k) for every mode k,    plus    e_j = -(L_j', L_j' z_j + 1) for its own.

The Hessian of the log of an integral is the mean of the integrand's, plus the covariance of that
gradient.
"""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, row_sum
from altmodels.distributions import Standard
from altmodels.families.modes.hazards import log_sum
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.nodes import FAR_TAILS, nodes
from altmodels.inference.standard_hazard import StandardHazard

# Members times nodes at a time, which stay in the processor's cache.
_CELLS = 8000


def _locations_and_scales(life: SystemLife, params: Array) -> tuple[Array, Array, Array]:
    """mu and log sigma, (J, B, 1); and their gradients, mu's in units of sigma: (B, 2 J, K)."""
    mu, log_sigma = np.empty((2, len(life.modes), len(params), 1))
    jacobian = np.zeros((len(params), len(life.modes), 2, params.shape[1]))
    for j, (own, block) in enumerate(life.modes):
        mu[j], of_mu = own.percentile(params[:, block], 0.0)
        log_sigma[j, :, 0] = own.add_log_sigma(params[:, block], jacobian[:, j, 1, block])
        jacobian[:, j, 0, block] = of_mu[:, 0] * np.exp(-log_sigma[j])
    jacobian[:, :, 1] *= -1
    return mu, log_sigma, jacobian.reshape(len(params), -1, params.shape[1])


def log_odds(
    life: SystemLife, params: Array, own: Array, time: float
) -> tuple[Array, Array, Array]:
    """The log odds among failures by `time`, with their gradient and Hessian.

    `life` has the shape (B, 1), and `own`, which marks each member's mode, (J, B, 1).
    """
    mu, log_sigma, jacobian = _locations_and_scales(life, params)
    _, times, log_weight = nodes(life, params, np.array([-np.inf]), np.array([time]), FAR_TAILS)
    y = life.paper.from_time(times)
    log_weight -= y * life.paper.log_time
    standards, each = [mode.paper.standard for mode, _ in life.modes], 1 + _CELLS // y.shape[1]
    found = [
        _integrals(standards, y[i] - mu[:, i], log_sigma[:, i], log_weight[i], own[:, i])
        for i in (slice(first, first + each) for first in range(0, len(y), each))
    ]
    value, gradient, hessian = map(np.concatenate, zip(*found))
    return value, row_sum(gradient, jacobian), jacobian.swapaxes(1, 2) @ hessian @ jacobian


def _integrals(
    standards: list[Standard], offset: Array, log_sigma: Array, log_weight: Array, own: Array
) -> tuple[Array, Array, Array]:
    """The same in each mode's location and scale. `offset` is y - mu at the nodes: (J, B, n)."""
    z, size = offset * np.exp(-log_sigma), len(log_weight)
    modes = [StandardHazard(*pair) for pair in zip(standards, z)]
    log_weight = log_weight - sum(np.exp(mode.log_cumulative) for mode in modes)

    # Each node's chance given the mode, and each mode's chance.
    chance = np.array([log_weight + mode.log for mode in modes])
    top = np.fmax(chance.max(axis=2, keepdims=True), -1e300)
    np.exp(chance - top, out=chance)
    sums = np.maximum(chance.sum(axis=2, keepdims=True), 1e-300)
    log_chance = top + np.log(sums) - log_sigma
    others = np.where(own, -np.inf, log_chance)
    rest = log_sum(others)
    value = (np.where(own, log_chance, 0.0).sum(axis=0) - rest)[:, 0]

    # The derivatives are sums with weights that count the own mode for, and the others against.
    weights = chance * ((own - np.exp(others - rest)) / sums)
    every = weights.sum(axis=0)
    u, weighted_e = np.empty((2, len(modes), 2, *log_weight.shape))
    for j, mode in enumerate(modes):
        u[j, 0] = np.exp(np.minimum(mode.log, 200))
        u[j, 1] = u[j, 0] * z[j]
        weighted_e[j, 0] = -mode.first * weights[j]
        weighted_e[j, 1] = weighted_e[j, 0] * z[j] - weights[j]
    mean_e, weighted_u = weighted_e.sum(axis=3), every * u
    gradient = (mean_e + weighted_u.sum(axis=3)).reshape(-1, size).T

    # The Hessian is this matrix plus its transpose.
    left, right = (
        a.reshape(-1, *log_weight.shape).swapaxes(0, 1) for a in (weighted_e + weighted_u / 2, u)
    )
    half = left @ right.swapaxes(1, 2)
    for j, mode in enumerate(modes):
        # Within a mode: the second derivatives of its integrand's log, and e e'.
        first = -weighted_e[j, 0] - weighted_u[j, 0]
        second = first * mode.first + weights[j] * mode.second
        mixed = second * z[j] + first - weighted_e[j, 0]
        half[:, 2 * j, 2 * j] += second.sum(axis=1) / 2
        half[:, 2 * j, 2 * j + 1] += mixed.sum(axis=1)
        half[:, 2 * j + 1, 2 * j + 1] += (dot(mixed, z[j]) - mean_e[j, 1]) / 2
    # Less the square of the own mode's gradient, plus that of the others'.
    of_own = dot(u, (own * weights).sum(axis=0)) + own.swapaxes(1, 2) * mean_e
    half -= (of_own.reshape(-1, size).T - gradient / 2)[:, :, None] * gradient[:, None]
    return value, gradient, half + half.swapaxes(1, 2)
