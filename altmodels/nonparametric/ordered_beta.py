"""Independent draws from Beta distributions, conditioned on the order of severity.

With z the logit of the hazard and f_j level j's density, let M_D(z) be the chance that the
levels of a lower set D are in order and all below z. One of them is the highest, so

    M_D(z) = sum over j that can be highest of the integral to z of f_j(u) M_(D - j)(u) du.

The integrals are taken from the smallest set up, and the levels drawn from the highest down.
Nothing is rejected, so the work does not depend on how unlikely the order is.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, log_expit

from altmodels._typing import Array
from altmodels.nonparametric.sampling import Density, sinh_grid, stratified
from altmodels.nonparametric.severity import Lattice


def _grid(a: Array, b: Array, lattice: Lattice) -> Array:
    """Logits that reach far into both tails, and are dense around the constrained mode."""
    reach = np.log1p(np.sum(a + b)) + 40
    parts = [sinh_grid(reach + 40 / a.min(), reach + 40 / b.min(), 0.025)]
    for failed, survived in set(zip(*lattice.isotonic(a, b))):
        spread = min(np.sqrt(1 / failed + 1 / survived), 1)
        parts.append(np.log(failed / survived) + spread * sinh_grid(30, 30, 0.06))
    return np.unique(np.concatenate(parts))


def _draw(a: Array, b: Array, lattice: Lattice, size: int, rng: np.random.Generator) -> Array:
    grid = _grid(a, b, lattice)
    log_f = np.outer(a, log_expit(grid)) + np.outer(b, log_expit(-grid))
    log_f -= log_f.max(axis=1, keepdims=True)
    log_m = np.zeros((len(lattice.sets), grid.size))

    def highest(lower_set: int) -> list[Density]:
        return [Density(grid, log_f[j] + log_m[rest]) for j, rest in lattice.tops[lower_set]]

    for lower_set in range(len(lattice.sets) - 2, 0, -1):
        log_m[lower_set] = np.logaddexp.reduce([d.cumulative for d in highest(lower_set)])

    z, ceiling = np.empty((size, a.size)), np.full(size, grid[-1])
    left = np.zeros(size, dtype=np.intp)
    for _ in range(a.size):
        log_u, before = np.log(stratified(rng, size)), left.copy()
        for lower_set in np.unique(before):
            rows, densities = np.flatnonzero(before == lower_set), highest(lower_set)
            room = np.array([density.log_cdf(ceiling[rows]) for density in densities])
            # Gumbel noise picks each level with a chance in proportion to exp(room).
            picked = np.argmax(room + rng.gumbel(size=room.shape), axis=0)
            for k, (j, rest) in enumerate(lattice.tops[lower_set]):
                these = rows[picked == k]
                drawn = densities[k].inverse(room[k, picked == k] + log_u[these])
                z[these, j] = ceiling[these] = np.minimum(drawn, ceiling[these])
                left[these] = rest
    return expit(z)


def ordered_draws(
    a: Array, b: Array, groups: list[Lattice], size: int, rng: np.random.Generator
) -> Array:
    """Hazards, (size, intervals, levels), from Beta(a, b) given that they are in order."""
    draws = np.empty((size, *a.shape))
    for i in range(len(a)):
        for group in groups:
            levels = group.levels
            draws[:, i, levels] = _draw(a[i, levels], b[i, levels], group, size, rng)
    return draws
