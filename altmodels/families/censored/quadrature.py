"""Nodes and weights for an expectation over the failures that a group will show.

The variable is v, the log of the cumulative hazard. It is a function of z alone, and has
the density exp(v - exp(v)) under every distribution and stress, so one rule serves them all.
Panels end wherever the integrand may have a corner.

For example, a group of which 10% fail by the stop has v = log(-log 0.9) = -2.25 there. Six panels
reach from that down to v = -32, below which 1e-14 of the units fail, and each has eight
Gauss-Legendre nodes. A step in stress at v = -4 cuts the panel that holds it in two.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.distributions import Standard
from altmodels.optimize.quadrature import gauss
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.life import NEVER

NODES = 8
# The panels' edges, below the v of the stop. Past _SPENT, 1e-13 of the units survive.
_DEPTHS = np.array([30, 19, 11.5, 6.5, 3.4, 1.4, 0])
_SPENT = np.log(30)
# Quantiles of the r-th failure, between which the chance that a group still runs is smooth.
_QUANTILES = special.ndtr(np.array([-7, -4, -2, 0, 2, 4, 7]))


def _log_hazard(standard: Standard, z: Array) -> Array:
    return np.log(np.maximum(standard.cumulative_hazard(z), 1e-250))


def failures(experiment: Experiment, params: Array) -> tuple[Array, Array, Array]:
    """For each panel: its group, z at its nodes, and the chance that a unit is seen to fail there.

    A unit in a group that stops at its r-th failure is seen only if fewer than r of the others
    have failed before it.
    """
    life, standard = experiment.life, experiment.life.paper.standard
    z_stop = life.z(params[None], np.minimum(experiment.stop, NEVER))[0]
    top = np.minimum(_log_hazard(standard, z_stop), _SPENT)
    ranks = {int(g[0]): r for g, r in experiment.pools if r < experiment.units[g[0]]}
    extra = []
    for g, r in ranks.items():
        v = np.log(-np.log1p(-special.betaincinv(r, experiment.units[g] - r, _QUANTILES)))
        top[g] = min(top[g], v[-1])
        extra.append((np.full(v.size, g), v))
    corners, depths = life.corners(params, standard.inverse_hazard(np.exp(top))), _DEPTHS
    if corners is not None:
        extra.append((corners.row, _log_hazard(standard, corners.z)))
        index = np.arange(depths.size)
        depths = np.interp(np.linspace(0, index[-1], corners.parts * index[-1] + 1), index, depths)
    row, edge = np.repeat(np.arange(top.size), depths.size), (top[:, None] - depths).ravel()
    if extra:
        row, edge = (np.concatenate(arrays) for arrays in zip((row, edge), *extra))
        edge = np.clip(edge, top[row] - depths[0], top[row])
        order = np.lexsort((edge, row))
        row, edge = row[order], edge[order]
    width = np.diff(edge)
    (panel,) = ((row[1:] == row[:-1]) & (width > 0)).nonzero()
    row, edge, width = row[panel], edge[panel], width[panel]
    size = width
    if corners is not None:
        size = width * corners.counts(row, standard.inverse_hazard(np.exp(edge + width / 2)))

    nodes, weights, _ = gauss(NODES)
    hazard = np.exp(edge[:, None] + width[:, None] * nodes)
    chance = size[:, None] * weights * hazard * np.exp(-hazard)
    for g, r in ranks.items():
        chance[row == g] *= special.betainc(experiment.units[g] - r, r, np.exp(-hazard[row == g]))
    used = size > 0
    return row[used], standard.inverse_hazard(hazard[used]), chance[used]
