"""Nodes for an integral over the time of a system's first failure.

The nodes follow the parameters. Each mode asks for panels on which its own hazard is smooth, and
the integral is cut wherever any mode asks, and wherever the stress changes. For example, take a
first inspection by which one mode has a cumulative hazard of 0.3. It asks for cuts where that was
e^2, e^5.5, e^11 and e^20 times smaller, and leaves out what came before. Between two later
inspections its cumulative hazard may only double, and it asks for none. Each panel has eight
Gauss-Legendre nodes in log time.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.inference.standard_hazard import log_cumulative_hazard, z_at
from altmodels.optimize.quadrature import gauss
from altmodels.protocols.life import NEVER

NODES = 8


@dataclass(frozen=True)
class Cuts:
    """Where a mode asks for cuts. The last of each kind ends the integral."""

    rises: Array  # of its cumulative hazard since the interval began
    falls: Array  # of the log of that hazard, below the first rise or the interval's end


# Shares to about 1e-7, for failures that were seen; and the same for shares that are minute.
USUAL = Cuts(np.array([1.5, 5, 14, 36]), np.array([0, 2, 5.5, 11, 20]))
FAR_TAILS = Cuts(np.array([1.5, 5, 12, 25, 50, 110, 250]), np.array([0, 2, 5.5, 11, 19, 30]))


def _edges(life: Any, params: Array, lower: Array, upper: Array, cuts: Cuts) -> list[Array]:
    """The times at which each integral begins and ends, (B, n), and the cuts, (E, B, n)."""

    def reached(j: int, time: Array) -> Array:
        own, block = life.modes[j]
        return log_cumulative_hazard(own.paper.standard, own.z(params[:, block], time))

    def time(j: int, log_cumulative: Array) -> Array:
        own, block = life.modes[j]
        return own.time(params[:, block], z_at(own.paper.standard, log_cumulative))

    modes, falls = range(len(life.modes)), cuts.falls
    if not life.smooth:
        # After a step the exposure from before it fades, the faster the larger sigma is.
        parts = int(np.clip(np.ceil(3 * np.nan_to_num(life.sigmas(params)).max()), 2, 12))
        index = np.arange(falls.size)
        falls = np.interp(np.linspace(0, index[-1], parts * index[-1] + 1), index, falls)
    rises = [np.logaddexp(reached(j, lower), np.log(cuts.rises)[:, None, None]) for j in modes]
    later = np.array([time(j, rises[j]) for j in modes])
    end = np.fmin(later[:, -1].min(axis=0), np.minimum(upper, np.minimum(life.ending, NEVER)))
    tops = [np.minimum(reached(j, end), rises[j][0]) for j in modes]
    earlier = np.array([time(j, tops[j] - falls[1:, None, None]) for j in modes])
    start = np.fmax(earlier[:, -1].min(axis=0), lower)
    start = np.clip(start, 1 / NEVER if life.paper.log_time else -NEVER, end)
    return [start, end, np.concatenate([*later, *earlier])]


def nodes(
    life: Any, params: Array, lower: Array, upper: Array, cuts: Cuts
) -> tuple[Array, Array, Array]:
    """For a `SystemLife`: each node's row, in order; its time and its log weight, (B, nodes)."""
    paper, (start, end, inner) = life.paper, _edges(life, params, lower, upper, cuts)
    spans = None
    if life.changes is not None and not life.smooth:
        # An open end is rounded up, so that many members of a batch share their changes.
        rounded = np.maximum(2 ** np.ceil(np.log2(end)), 1 / NEVER)
        spans = life.changes.between(lower, np.where(upper < np.inf, upper, rounded))
        inner = np.concatenate([inner, spans.times()])
    inner = np.sort(np.where((inner > start) & (inner < end), inner, end), axis=0)
    edges = paper.from_time(np.concatenate([start[None], inner, end[None]]))
    width = np.diff(edges, axis=0)
    used = (width > 0).any(axis=1)
    used[0] = True
    row, panel = used.T.nonzero()
    left, width = edges[panel, :, row].T, width[panel, :, row].T
    size = width
    if spans is not None:
        size = width * spans.counts(spans.which[:, row], paper.to_time(left + width / 2))
    fractions, weights, _ = gauss(NODES)
    y = (left[..., None] + width[..., None] * fractions).reshape(len(left), -1)
    log_weight = (np.log(size)[..., None] + np.log(weights)).reshape(y.shape)
    return np.repeat(row, NODES), paper.to_time(y), log_weight + y * paper.log_time
