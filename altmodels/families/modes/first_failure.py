"""Which mode comes first, among the units that fail between two times.

The chance of a failure by mode j between a and b is

    Q_j = the integral from a to b of h_j(t) S(t) dt,

where S is the system's survival function, and the mode's share is Q_j / sum Q_k. The same nodes
serve every mode, so the shares add up to 1 whatever the error of the quadrature.
The derivatives are integrals too, over the same nodes.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import outer_sum
from altmodels.families.modes.hazards import log_sum
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.nodes import USUAL, Cuts, nodes


class FirstFailure:
    """The modes' shares of the failures in (lower, upper], for each row of `life`.

    Or, if each member of the batch has its `own` row, for that one. Results have the shape
    (J, B, n), with a first axis for the modes that are kept.
    """

    def __init__(
        self,
        life: SystemLife,
        params: Array,
        lower: Array,
        upper: Array,
        cuts: Cuts = USUAL,
        own: Array | None = None,
    ) -> None:
        with np.errstate(all="ignore"):
            asked = life if own is None else life.rows(own[:, None])
            self._row, time, log_weight = nodes(asked, params, lower, upper, cuts)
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
