"""Each batch's log-likelihood given its effect, and the derivatives that are averaged over that.

Given its batch's standard normal effect v, a unit has the likelihood of `censored.likelihood`, at

    z - a v,    with z = u / sigma and a = sd / sigma.

A batch's likelihood is the mean over v of the product of its units'. Late entry is divided out
given v: a batch's units are a sample of its own survivors.

Write f for a unit's log-likelihood as a function of its z, and b = a v. The gradient of b is b c,
where c is the gradient of log sd - log sigma. Given v, the unit then has

    the gradient    f' (dz - b c),
    the Hessian     f'' (dz - b c)(dz - b c)' + f' (d2z - b c c').

The batch's gradient is the mean of the first over v, given the data. Its Hessian is the mean of
the second, plus the covariance of the first (see `optimize.hermite`). An interval depends on its
width in z too, which v does not change.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special

from altmodels._typing import Array
from altmodels.arrays import dot, outer_sum, row_sum
from altmodels.distributions import NORMAL, SEV
from altmodels.families.batches.life import BatchLife
from altmodels.families.censored.likelihood import Block
from altmodels.optimize.hermite import GivenEffect, Quadrature

# Rows times nodes at a time, which bounds the memory.
_CELLS = 200_000
_VAST = np.array(1e10)


def _summing(owner: Array, columns: Array, size: int) -> sparse.csc_matrix:
    """The matrix that adds up the rows of each batch, once weighted by each of the columns."""
    n, k = columns.shape
    index = owner if k == 1 else (owner[:, None] * k + np.arange(k, dtype=np.int32)).ravel()
    first = np.arange(0, n * k + 1, k, dtype=np.int32)
    return sparse.csc_matrix((columns.ravel(), index, first), shape=(size * k, n))


class BlockState:
    """A block at given parameters, within batches whose effect is 0. Its arrays are (B, n)."""

    def __init__(self, block: Block, params: Array, shared: dict) -> None:
        times: Any = block.times
        life: BatchLife = times.life
        assert life.batch is not None
        self.block, self.sd, self.batch, within = block, life.sd, life.batch, life.within
        own, beta = params[:, : self.sd], params[:, : life.clock.k]

        def standardize(at: Any) -> Any:
            return within.standardize(own, at.times, at.times.log_exposure(beta, shared))

        self.lower = standardize(times)
        self.upper = None if block.upper is None else standardize(block.upper)
        self.shape = shape = self.lower.z.shape
        self.z = self.lower.z.ravel()
        self.z_upper = None if self.upper is None else self.upper.z.ravel()
        self.a = (
            np.exp(params[:, self.sd, None] - within.log_sigma(own)) + np.zeros(shape)
        ).ravel()
        self.weight = (block.weight + np.zeros(shape)).ravel()
        self.c = np.zeros((shape[1], self.sd + 1))
        self.c[:, life.clock.k : -1], self.c[:, -1] = -1.0 if within.s is None else -within.s, 1.0
        # An entry's hazard is subtracted from a later one, and must not round the rest away.
        self.top = life.paper.standard.inverse_hazard(_VAST) if self.weight.min() < 0 else None
        # The means over v of f', f'', f' b, f'' b and f'' b^2; and for an interval, of the
        # derivatives in its width w: df/dw, d2f/dz dw, b times that, and d2f/dw2.
        self.means = np.zeros((5 if self.upper is None else 9, self.z.size))

    def function(self, cells: Array, shift: Array) -> tuple[Array, ...]:
        """f, f' and f'' for some cells at the shifts b; and an interval's derivatives in w."""
        z = self.z[cells, None] - shift
        if self.z_upper is None:
            return self.block.log_function(z if self.top is None else np.minimum(z, self.top))
        value, odds, low, high = self.block.between(z, self.z_upper[cells, None] - shift)
        root = np.sqrt(odds) * np.sqrt(1 + odds)
        gap, upper = root * (high.tail_slope - low.tail_slope), root * high.tail_slope
        first, second = low.first + high.first, low.second + high.second - gap * gap
        return value, first, second, high.first, high.second - gap * upper, high.second - upper**2

    @cached_property
    def dz(self) -> Array:
        return self.lower.gradient()

    @cached_property
    def dw(self) -> Array:
        return self.upper.gradient() - self.dz  # type: ignore[union-attr]

    def scores(self, cells: Array, owner: Array, part: Quadrature, scores: Array) -> None:
        """Add the cells' gradients at each node to `scores`, and record their `means`."""
        (size, _, nodes), k, a = scores.shape, self.sd, self.a[cells, None]
        shift, chance, weight = a * part.v[owner], part.weight[owner], self.weight[cells, None]
        _, first, second, *width = self.function(cells, shift)
        columns = np.hstack([self.dz.reshape(-1, k)[cells], -a * self.c[cells % self.shape[1]]])
        sums = (_summing(owner, weight * columns, size) @ first).reshape(size, -1, nodes)
        scores[:, :k] += sums[:, :k]
        scores += sums[:, k:] * part.v[:, None]
        times_b = chance * shift
        pairs = [(chance, first), (chance, second), (times_b, first), (times_b, second)]
        pairs.append((times_b * shift, second))
        if width:
            total = _summing(owner, weight * self.dw.reshape(-1, k)[cells], size) @ width[0]
            scores[:, :k] += total.reshape(size, k, nodes)
            pairs += [(chance, width[0]), (chance, width[1]), (times_b, width[1])]
            pairs.append((chance, width[2]))
        self.means[:, cells] = [dot(*pair) for pair in pairs]

    def add_means(self, gradient: Array, hessian: Array) -> Array | float:
        """Add the means over v of the derivatives, and give the log of dz/dt, which has no v."""
        k, c = self.sd, self.c
        first, second, first_b, second_b, second_bb, *width = (self.means * self.weight).reshape(
            -1, *self.shape
        )
        own = gradient[:, :k], hessian[:, :k, :k]
        cross = outer_sum(second_b, self.dz, c)
        if self.upper is not None:
            by_w, zw, zw_b, ww = width
            first = first - by_w
            self.upper.add_derivatives(by_w, 0 * by_w, *own)
            mixed = outer_sum(zw, self.dz, self.dw)
            hessian[:, :k, :k] += mixed + np.swapaxes(mixed, 1, 2) + outer_sum(ww, self.dw, self.dw)
            cross += outer_sum(zw_b, self.dw, c)
        self.lower.add_derivatives(first, second, *own)
        gradient -= row_sum(first_b, c)
        hessian += outer_sum(second_bb - first_b, c, c)
        hessian[:, :k] -= cross
        hessian[:, :, :k] -= np.swapaxes(cross, 1, 2)
        return self.add_log_slope(*own)

    def add_log_slope(self, gradient: Array, hessian: Array) -> Array | float:
        exact = self.block.kind == "exact"
        return self.lower.add_log_slope(self.block.weight, gradient, hessian) if exact else 0.0


class BatchIntegrands:
    """Every batch of every member at given parameters, numbered member by member."""

    def __init__(self, states: list[BlockState], count: int) -> None:
        members = np.arange(states[0].shape[0])[:, None]
        self.states, self.size = states, members.size * count
        # For each block, the batch of each cell: of each row, for each member.
        self.owners = [(count * members + s.batch % count).astype(np.int32).ravel() for s in states]

    def _at_nodes(self, state: BlockState) -> bool:
        """Whether this block's units are evaluated one by one at each node."""
        return True

    @cached_property
    def cells(self) -> list[tuple[BlockState, Array, Array]]:
        """For each such block, the cells that count any units, and their batches."""
        found = []
        for state, owner in zip(self.states, self.owners):
            if self._at_nodes(state):
                (cells,) = state.weight.nonzero()
                found.append((state, cells, owner[cells]))
        return found

    def start(self) -> Array:
        """A guess of each batch's likeliest v."""
        return np.zeros(self.size)

    def _of(self, batches: Array) -> Iterator[tuple[BlockState, Array, Array]]:
        """For each block: its cells in these batches, and the place of each one's batch."""
        place = np.full(self.size, -1, dtype=np.int32)
        place[batches] = np.arange(batches.size)
        for state, cells, owner in self.cells:
            if batches.size < self.size:
                (kept,) = (place[owner] >= 0).nonzero()
                cells, owner = cells[kept], place[owner[kept]]
            if cells.size:
                yield state, cells, owner

    def given(self, batches: Array) -> GivenEffect:
        parts = [
            (state, cells, owner, state.a[cells, None], state.weight[cells, None])
            for state, cells, owner in self._of(batches)
        ]

        def log_likelihood(v: Array) -> tuple[Array, Array, Array]:
            size, nodes = v.shape
            total = np.zeros((3, size * nodes))
            for state, cells, owner, a, weight in parts:
                for rows in _pieces(cells.size, nodes):
                    own, slope = owner[rows], a[rows]
                    found = state.function(cells[rows], slope * v[own])
                    place = own if nodes == 1 else (own[:, None] * nodes + np.arange(nodes)).ravel()
                    factor = weight[rows]
                    for j in range(3):
                        total[j] += np.bincount(place, (factor * found[j]).ravel(), size * nodes)
                        factor = -slope * factor
            value, first, second = total.reshape(3, size, nodes)
            return value, first, second

        return log_likelihood

    def scores(self, part: Quadrature, k: int) -> Array:
        """Each batch's gradient at each node, but for that of log dz/dt: (batches, k, nodes)."""
        size, nodes = part.v.shape
        scores = np.zeros((size, k, nodes))
        for state, cells, owner in self._of(part.batches):
            for rows in _pieces(cells.size, nodes):
                state.scores(cells[rows], owner[rows], part, scores)
        return scores

    def covariance(self, part: Quadrature, k: int) -> Array:
        """That of each batch's gradient over v: (batches, k, k). It also records the `means`."""
        scores = self.scores(part, k)
        scores -= scores @ part.weight[..., None]
        return scores * part.weight[:, None] @ np.swapaxes(scores, 1, 2)

    def add_means(self, gradient: Array, hessian: Array) -> Array | float:
        return sum(state.add_means(gradient, hessian) for state in self.states)


class WeibullIntegrands(BatchIntegrands):
    """The same, far quicker, for extreme-value lives with one sigma and no inspections.

    A unit's f is then (z - b) if it failed, less exp(z - b). So a batch needs only its number of
    failures d, their sum of z, and the sum H of exp(z), however many units it has:

        l(v) = sum of z - d b - m,    with m = H exp(-b).
    """

    def __init__(self, states: list[BlockState], count: int) -> None:
        super().__init__(states, count)
        k = states[0].sd
        self.hazards, sums = [np.exp(state.z) for state in states], np.zeros((3 + k, self.size))
        for state, hazard, owner in zip(states, self.hazards, self.owners):
            hazard, failed = state.weight * hazard, state.weight * (state.block.kind == "exact")
            columns = failed, failed * state.z, hazard, *(hazard * state.dz.reshape(-1, k).T)
            sums += [np.bincount(owner, column, self.size) for column in columns]
        self.d, self.sum_z, total = sums[0], sums[1], np.maximum(sums[2], 1e-300)
        self.log_h, self.mean_dz = np.log(total), (sums[3:] / total).T
        self.a = np.repeat(states[0].a[:: states[0].shape[1]], count)
        # The means over v of b, and of exp(-b) times 1, b and b^2.
        self.moments = np.zeros((4, self.size))

    @staticmethod
    def suits(states: list[BlockState]) -> bool:
        life: Any = states[0].block.times.life
        return (
            life.paper.standard is SEV
            and life.within.s is None
            and all(s.block.kind in ("exact", "right") and np.abs(s.z).max() < 600 for s in states)
        )

    def start(self) -> Array:
        """At the mode v = a (m - d), and Wright's omega function solves that for a^2 m."""
        log_a2 = 2 * np.log(self.a)
        scaled = special.wrightomega(log_a2 + self.log_h + self.a**2 * self.d)
        steep = (self.log_h + log_a2 - np.log(scaled)) / self.a
        return np.where(scaled > 1, steep, scaled / self.a - self.a * self.d)

    def given(self, batches: Array) -> GivenEffect:
        a, d, sum_z, log_h = (x[batches, None] for x in (self.a, self.d, self.sum_z, self.log_h))

        def log_likelihood(v: Array) -> tuple[Array, Array, Array]:
            b = a * v
            m = np.exp(np.minimum(log_h - b, 650))
            return sum_z - d * b - m, a * (m - d), -a * a * m

        return log_likelihood

    def covariance(self, part: Quadrature, k: int) -> Array:
        """The gradient given v is a constant, less m times the mean of dz, plus b (m - d) c."""
        batches, chance = part.batches, part.weight
        b, log_h = self.a[batches, None] * part.v, self.log_h[batches]
        m = np.exp(log_h[:, None] - b)
        mb = m * b
        mean_b, mean_m, mean_mb = (dot(chance, x) for x in (b, m, mb))
        self.moments[0, batches] = mean_b
        self.moments[1:, batches] = np.exp(-log_h) * [mean_m, mean_mb, dot(chance * b, mb)]
        first = mean_m[:, None] - m
        second = mb - mean_mb[:, None] - self.d[batches, None] * (b - mean_b[:, None])
        directions = np.zeros((batches.size, 2, k))
        directions[:, 0, :-1], directions[:, 1] = self.mean_dz[batches], self.states[0].c[0]
        inner = np.array([[dot(chance * x, y) for y in (first, second)] for x in (first, second)])
        return np.swapaxes(directions, 1, 2) @ (inner.T @ directions)

    def add_means(self, gradient: Array, hessian: Array) -> Array | float:
        for state, hazard, owner in zip(self.states, self.hazards, self.owners):
            mean_b, *others = self.moments[:, owner]
            m, mb, mbb = (-hazard * x for x in others)
            failed = state.block.kind == "exact"
            state.means = np.array([failed + m, m, failed * mean_b + mb, mb, mbb])
        return super().add_means(gradient, hessian)


class NormalIntegrands(BatchIntegrands):
    """The same, quicker, for normal lives. Only the censored units are evaluated at the nodes.

    A failure's f is -(z - a v)^2 / 2 and a constant. So a batch's failures give a parabola in v,
    and their gradient, (a v - z)(dz - a v c), is one too.
    """

    def __init__(self, states: list[BlockState], count: int) -> None:
        super().__init__(states, count)
        self.exact = [pair for pair in zip(states, self.owners) if pair[0].block.kind == "exact"]
        self.precision = self._sums(lambda state: state.a**2)
        self.centre = self._sums(lambda state: state.a * state.z)
        self.centre /= np.maximum(self.precision, 1e-300)
        # For each failure, z - a v at that centre. Squares about 0 would lose their digits.
        self.residual = {s: s.z - s.a * self.centre[owner] for s, owner in self.exact}
        self.top = self._sums(lambda state: NORMAL.logpdf(self.residual[state])[0])
        # The means over v of v and v^2.
        self.moments = np.zeros((2, self.size))

    @staticmethod
    def suits(states: list[BlockState]) -> bool:
        life: Any = states[0].block.times.life
        exact = [state for state in states if state.block.kind == "exact"]
        return (
            life.paper.standard is NORMAL
            and bool(exact)
            and all(np.abs(state.z).max() < 1e4 for state in exact)
        )

    def _sums(self, term: Callable[[BlockState], Array]) -> Array:
        """Over each batch's failures."""
        sums = [np.bincount(owner, s.weight * term(s), self.size) for s, owner in self.exact]
        return np.sum(sums, axis=0)

    def _at_nodes(self, state: BlockState) -> bool:
        return state.block.kind != "exact"

    def start(self) -> Array:
        return self.centre * self.precision / (1 + self.precision)

    def given(self, batches: Array) -> GivenEffect:
        censored = super().given(batches)
        precision, centre, top = (x[batches, None] for x in (self.precision, self.centre, self.top))

        def log_likelihood(v: Array) -> tuple[Array, Array, Array]:
            (value, first, second), slope = censored(v), precision * (centre - v)
            return value + top - slope * (centre - v) / 2, first + slope, second - precision

        return log_likelihood

    @cached_property
    def _parabolas(self) -> Array:
        """The coefficients of 1, v and v^2 in each batch's gradient: (batches, k, 3)."""
        k = self.states[0].sd + 1
        found = np.zeros((self.size, k, 3))
        for state, owner in self.exact:
            weight, a, z = state.weight, state.a, state.z
            dz, c = state.dz.reshape(-1, k - 1), np.tile(state.c, (state.shape[0], 1))
            factors = weight[:, None] * np.column_stack([z, a, a * z, a * a])
            sums = _summing(owner, factors, self.size) @ np.hstack([dz, c])
            of_dz, of_c = np.split(sums.reshape(self.size, 4, -1).swapaxes(1, 2), [k - 1], axis=1)
            found[:, :-1, :2] += of_dz[..., :2] * [-1, 1]
            found[:, :, 1:] += of_c[..., 2:] * [1, -1]
        return found

    def scores(self, part: Quadrature, k: int) -> Array:
        v, scores = part.v, super().scores(part, k)
        powers = np.stack([np.ones_like(v), v, v * v], axis=1)
        self.moments[:, part.batches] = dot(powers[:, 1:], part.weight[:, None]).T
        return scores + self._parabolas[part.batches] @ powers

    def add_means(self, gradient: Array, hessian: Array) -> Array | float:
        for state, owner in self.exact:
            z, b, bb = (
                state.z,
                state.a * self.moments[0, owner],
                state.a**2 * self.moments[1, owner],
            )
            state.means = np.array([b - z, -np.ones_like(z), bb - z * b, -b, -bb])
        return super().add_means(gradient, hessian)


def integrands(states: list[BlockState], count: int) -> BatchIntegrands:
    """The quickest that suit these blocks."""
    for kind in (WeibullIntegrands, NormalIntegrands):
        if kind.suits(states):
            return kind(states, count)
    return BatchIntegrands(states, count)


def _pieces(rows: int, nodes: int) -> list[slice]:
    each = _CELLS // nodes
    return [slice(first, first + each) for first in range(0, rows, each)]
