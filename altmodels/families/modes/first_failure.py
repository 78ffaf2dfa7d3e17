"""Which mode comes first, among the units that fail between two times.

The chance of a failure by mode j between a and b is

    Q_j = the integral from a to b of h_j(t) S(t) dt,

where S is the system's survival function, and the mode's share is Q_j / sum Q_k. The same nodes
serve every mode, so the shares add up to 1 whatever the error of the quadrature.

The nodes follow the parameters. Each mode asks for panels on which its own hazard is smooth, and
the integral is cut wherever any mode asks, and wherever the stress changes. For example, take a
first inspection by which one mode has a cumulative hazard of 0.3. It asks for cuts where that was
e^2, e^5.5, e^11 and e^20 times smaller, and leaves out what came before. Between two later
inspections its cumulative hazard may only double, and it asks for none. Each panel has eight
Gauss-Legendre nodes in log time. The derivatives are integrals too, over the same nodes.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import outer_sum
from altmodels.families.modes.hazards import log_cumulative_hazard, log_sum, z_at
from altmodels.families.modes.life import SystemLife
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


def _edges(life: SystemLife, params: Array, lower: Array, upper: Array, cuts: Cuts) -> list[Array]:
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


def _nodes(
    life: SystemLife, params: Array, lower: Array, upper: Array, cuts: Cuts
) -> tuple[Array, Array, Array]:
    """Each node's row, in order; and its time and the log of its weight, both (B, nodes)."""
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


class FirstFailure:
    """The modes' shares of the failures in (lower, upper], for each row of `life`.

    Or, if each member of the batch has its `own` row, for that one. Results have the shape
    (J, B, n), with a first axis for the modes that are kept.
    """

    def __init__(
        self, life: SystemLife, params: Array, lower: Array, upper: Array, cuts: Cuts = USUAL, own: Array | None = None,
    ) -> None:
        with np.errstate(all="ignore"):
            asked = life if own is None else life.rows(own[:, None])
            self._row, time, log_weight = _nodes(asked, params, lower, upper, cuts)
            rows = life.rows(self._row if own is None else own[:, None] + self._row)
            self._modes, self._size = rows.at(time).hazards(params), params.shape[1]
            (self._firsts,) = np.diff(self._row, prepend=-1).nonzero()
            for mode in self._modes:
                log_weight = log_weight - np.exp(mode.of_z.log_cumulative)
            terms = np.array([log_weight + mode.log for mode in self._modes])
            top = np.fmax(np.maximum.reduceat(terms, self._firsts, axis=2), -1e300)
            terms = np.exp(terms - top[..., self._row])
            sums = np.maximum(np.add.reduceat(terms, self._firsts, axis=2), 1e-300)
            self._posterior = terms / sums[..., self._row]  # of the node, given the mode
            log_chance = top + np.log(sums)
            self.log_share = log_chance - log_sum(log_chance)

    @cached_property
    def _rates(self) -> list[Array]:
        """dH_j / dz_j at each node that counts."""
        return [np.exp(np.minimum(mode.of_z.log, 200)) for mode in self._modes]

    @cached_property
    def _node_scores(self) -> Array:
        """The gradient of log(h_j S) at each node: (J, B, nodes, K)."""
        scores = np.zeros((*self._posterior.shape, self._size))
        for j, (mode, rate) in enumerate(zip(self._modes, self._rates)):
            scores[..., mode.block] = -rate[..., None] * mode.z_gradient
            scores[j, ..., mode.block] += mode.log_gradient
        return scores

    @cached_property
    def _scores(self) -> Array:
        """The gradient of log Q_j: (J, B, n, K)."""
        return np.add.reduceat(self._posterior[..., None] * self._node_scores, self._firsts, axis=2)

    @cached_property
    def _mean_score(self) -> Array:
        """The gradient of the log of the sum of the Q_j."""
        return (np.exp(self.log_share)[..., None] * self._scores).sum(axis=0)

    def log_share_gradient(self) -> Array:
        """(J, B, n, K)."""
        return self._scores - self._mean_score

    def add_to(self, counts: Array, gradient: Array, hessian: Array) -> Array:
        """Add the derivatives of the sum of counts x log share, and give that sum: (B,)."""
        counts = np.broadcast_to(counts, self.log_share.shape)
        total = counts.sum(axis=0)
        weights = (counts - total * np.exp(self.log_share))[..., self._row] * self._posterior
        every = weights.sum(axis=0)
        for j, (mode, rate) in enumerate(zip(self._modes, self._rates)):
            mode.add(weights[j], -every * rate, gradient, hessian)
            hessian += outer_sum(weights[j], self._node_scores[j], self._node_scores[j])
            hessian -= outer_sum(counts[j], self._scores[j], self._scores[j])
        hessian += outer_sum(total, self._mean_score, self._mean_score)
        return (counts * self.log_share).sum(axis=(0, 2))
