"""A unit's expected Fisher information, under any stress and any way of watching it.

For a unit that is watched throughout, the expected outer product of the score equals

    the integral of (d log h)(d log h)' over the failures that are seen,

where h is the hazard, and d log h is the fit's score for a failure less its score for a
survivor. This form has no separate term for the survivors, and so stays exact when the stop
is itself random. For an inspected unit the expectation is a sum over the cells.

References
----------
Efron and Johnstone (1990), Fisher's Information in Terms of the Hazard Rate.

Hong, Ma and Meeker (2010), A Tool for Evaluating Time-Varying-Stress Accelerated Life Test
Plans with Log-Location-Scale Distributions.
"""

from __future__ import annotations

import numpy as np

from altmodels._typing import Array
from altmodels.families.censored import quadrature
from altmodels.families.censored.likelihood import Block
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.life import LifeDistribution

_PANELS = 2048  # at a time, which bounds the memory
# An outcome this rare adds nothing, and its score may not be finite.
_IMPOSSIBLE = 1e-200


def _outer(chance: Array, score: Array) -> Array:
    """The sum over the nodes of chance score score': (n, nodes, K) to (n, K, K)."""
    score = np.where(chance[..., None] > _IMPOSSIBLE, score * np.sqrt(chance)[..., None], 0.0)
    return np.swapaxes(score, 1, 2) @ score


def _hazard_score(rows: LifeDistribution, params: Array, z: Array) -> Array:
    """d log h for each row, at the time when its standardised life is z."""
    state, standard = rows.at_z(params, z).standardize(params[None]), rows.paper.standard
    slope = standard.logpdf(z)[1] - standard.logsf(z)[1]
    return (slope[:, None] * state.gradient() + state.log_slope_gradient())[0]


def _watched(experiment: Experiment, params: Array) -> tuple[Array, Array]:
    row, z, chance = quadrature.failures(experiment, params)
    panels = []
    for first in range(0, row.size, _PANELS):
        part = slice(first, first + _PANELS)
        rows = experiment.life.rows(np.repeat(row[part], quadrature.NODES))
        score = _hazard_score(rows, params, z[part].ravel())
        panels.append(_outer(chance[part], score.reshape(*z[part].shape, -1)))
    firsts = np.searchsorted(row, np.arange(len(experiment.stop)))
    return np.add.reduceat(np.concatenate(panels), firsts), np.bincount(row, chance.sum(axis=1))


def _inspected(experiment: Experiment, params: Array) -> Array:
    """Zero for the groups that are not inspected."""
    owner = np.concatenate([np.full(len(times), g) for g, times in experiment.inspections.items()])
    time = np.concatenate(list(experiment.inspections.values()))
    (first,) = np.diff(owner, prepend=-1).nonzero()
    (last,) = np.diff(owner, append=-1).nonzero()
    (inner,) = (np.diff(owner) == 0).nonzero()
    total = np.zeros((len(experiment.stop), params.size, params.size))
    for kind, cell in (("left", first), ("interval", inner), ("right", last)):
        if cell.size:
            rows = experiment.life.rows(owner[cell])
            upper = rows.at(time[cell + 1]) if kind == "interval" else None
            block = Block(kind, rows.at(time[cell]), np.ones(cell.size), upper)  # type: ignore[arg-type]
            log_chance, score = block.per_unit(params[None])
            np.add.at(total, owner[cell], _outer(np.exp(log_chance).T, score[0][:, None]))
    return total


def unit_information(experiment: Experiment, params: Array) -> tuple[Array, Array]:
    """For one unit of each group: its information, (n, K, K), and its chance to be seen to fail."""
    with np.errstate(all="ignore"):
        information, chance = _watched(experiment, params)
        if experiment.inspections:
            inspected = list(experiment.inspections)
            information[inspected] = _inspected(experiment, params)[inspected]
    return information, np.minimum(chance, 1.0)
