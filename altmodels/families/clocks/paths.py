"""Cumulative exposure w(t), the integral of exp(-mu(u)) from 0 to t, along stress paths.

A path is cut into panels. On each, the design columns and the offset are polynomials in
time, held by their values at Gauss-Legendre nodes (one node if all panels are steps). The
exposure before each panel is one running sum, shared by all units on the path, so the cost
is panels plus units. A path's last panel has no end: it holds, unless the path is a cycle.

For example, take steps that start at 0, 5 and 8, with exp(-mu) of 0.1, 0.4 and 2. The exposure
before the three panels is 0, 0.5 and 1.7. A unit that fails at 8.5 is in the third, so its
exposure is 1.7 + 0.5 * 2 = 2.7. On a ramp the product "length times exp(-mu)" becomes a quadrature.

The panels of all paths lie in one array, and a panel's position there is its *slot*.

Each integrand is formed as one exponential, exp(log width - mu). At any plausible
parameters w is near 1, so steep relations and wild units cannot overflow.

References
----------
Hong, Ma and Meeker (2010), A Tool for Evaluating Time-Varying-Stress Accelerated Life Test
Plans with Log-Location-Scale Distributions.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members
from altmodels.families.clocks.base import LOG_LIMIT
from altmodels.optimize.quadrature import gauss
from altmodels.profiles import SAME_TIME

# Up to so many design columns, a loop over them beats a tiny matrix product for each unit.
_FEW_COLUMNS = 3


def _exp(x: Array) -> Array:
    return np.exp(np.minimum(x, LOG_LIMIT))


def _last_before(is_before: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Bisection for the last slot from `low` to `high` at which `is_before` holds."""
    while np.any(low < high):
        middle = (low + high + 1) // 2
        before = is_before(middle)
        low, high = np.where(before, middle, low), np.where(before, high, middle - 1)
        high = np.maximum(low, high)
    return low


def _features(x: Array) -> Array:
    """1, x and x x' side by side: their integrals give w and its derivatives."""
    products = (x[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], -1)
    return np.concatenate([np.ones_like(x[..., :1]), x, products], axis=-1)


def _node_sums(terms: Array, x: Array) -> Array:
    """The sums over the nodes of `terms`, (B, n, nodes), times the `_features` of x."""
    k = x.shape[-1]
    sums = np.empty((*terms.shape[:-1], 1 + k + k * k))
    sums[..., 0] = np.einsum("...q->...", terms)  # several times as quick as sum, on a short axis
    if k > _FEW_COLUMNS:
        weighted = np.swapaxes(x, -1, -2) * terms[..., None, :]
        sums[..., 1 : k + 1] = np.einsum("...q->...", weighted)
        sums[..., k + 1 :] = (weighted @ x).reshape(*terms.shape[:-1], k * k)
        return sums
    for i in range(k):
        weighted = terms * x[..., i]
        sums[..., 1 + i] = np.einsum("...q->...", weighted)
        for j in range(i + 1):
            sums[..., 1 + k + k * i + j] = sums[..., 1 + k + k * j + i] = dot(weighted, x[..., j])
    return sums


@dataclass
class Place:
    """Where some times lie on their paths. None of it depends on the parameters."""

    path: Array
    slot: Array
    cycles: Array | None  # whole cycles left out
    x: Array  # at the nodes of the part of the panel up to the time
    log_weight: Array
    x_end: Array  # at the time itself
    offset_end: Array

    def take(self, index: Array) -> Place:
        if self.slot.ndim == 1:
            return self
        return Place(**{name: members(a, index, 0) for name, a in vars(self).items()})


@dataclass(eq=False)
class Paths:
    """The panels of several paths, in slots. Make one with `from_panels`."""

    start: Array
    width: Array  # 0 for a path's last panel, and for padding
    x: Array  # (slots, nodes, k)
    offset: Array  # (slots, nodes); infinite where the stress is off
    first: Array  # for each path, its first slot,
    last: Array  # its last,
    cycle: Array  # and the first of its cycle; the last, if it has none
    # Paths of like length are padded to one length, so that one cumsum serves them all. For each
    # such rectangle: its first slot, its number of paths, and that length.
    rectangles: list[tuple[int, int, int]]

    @classmethod
    def from_panels(
        cls, path: Array, start: Array, x: Array, offset: Array, cycle_start: Array
    ) -> Paths:
        """From panels sorted by path and time; `cycle_start` is infinite without a cycle."""
        count = np.bincount(path)
        rectangle = np.ceil(np.log2(count))
        first, rectangles, size = np.empty_like(count), [], 0
        for label in np.unique(rectangle):
            chosen = np.flatnonzero(rectangle == label)
            length = int(count[chosen].max())
            first[chosen] = size + length * np.arange(chosen.size)
            rectangles.append((size, chosen.size, length))
            size += chosen.size * length
        slot = first[path] + np.arange(path.size) - (np.cumsum(count) - count)[path]

        def in_slots(values: Array, fill: float) -> Array:
            out = np.full((size, *values.shape[1:]), fill)
            out[slot] = values
            return out

        last = first + count - 1
        width = in_slots(np.diff(start, append=0), 0.0)
        width[last] = 0
        cycle = first + np.bincount(path, start < cycle_start[path]).astype(np.intp)
        return cls(
            in_slots(start, 0.0),
            width,
            in_slots(x, 0.0),
            in_slots(offset, np.inf),
            first,
            last,
            np.minimum(cycle, last),
            rectangles,
        )

    @property
    def nodes(self) -> int:
        return self.x.shape[1]

    def rebased(self, matrix: Array) -> Paths:
        return replace(self, x=self.x @ matrix)

    @cached_property
    def _cyclic(self) -> bool:
        return bool(np.any(self.cycle < self.last))

    @cached_property
    def _log_weight(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.width[:, None] * gauss(self.nodes)[1]) - self.offset

    @cached_property
    def _moments(self) -> Array:
        return _features(self.x)

    @cached_property
    def _off(self) -> Array:
        """Infinite for panels without stress, else 0."""
        return np.where(np.isinf(self.offset).any(axis=1), np.inf, 0.0)

    @cached_property
    def ending(self) -> Array:
        """For each path, the time at which its stress goes off for good; or infinity."""
        ends = (self._off[self.last] > 0) & (self.cycle == self.last)
        return np.where(ends, self.start[self.last], np.inf)

    def continued(self) -> Paths:
        """The same paths, but any that ends goes on at the stress of its longest panel."""
        x, offset = self.x.copy(), self.offset.copy()
        for first, last in zip(*(a[self.ending < np.inf] for a in (self.first, self.last))):
            slot = first + np.argmax((self.width - self._off)[first : last + 1])
            x[last], offset[last] = x[slot, self.nodes // 2], offset[slot, self.nodes // 2]
        return replace(self, x=x, offset=offset)

    @cached_property
    def _polynomial(self) -> Array:
        """Each panel's x and offset as coefficients of powers: (slots, nodes, k + 1)."""
        offset = np.where(self._off[:, None], 0.0, self.offset)
        return gauss(self.nodes)[2] @ np.concatenate([self.x, offset[..., None]], axis=-1)

    def _mu(self, beta: Array) -> Array:
        """x'beta at every node: (B, slots, nodes)."""
        return (beta @ self.x.reshape(-1, beta.shape[1]).T).reshape(len(beta), *self.offset.shape)

    def _panel_integrals(self, beta: Array, derivatives: bool) -> Array:
        terms = _exp(self._log_weight - self._mu(beta))
        if not derivatives:
            return terms.sum(axis=-1, keepdims=True)
        if self.nodes == 1:
            return terms * self._moments[:, 0]
        return np.swapaxes(np.swapaxes(terms, 0, 1) @ self._moments, 0, 1)

    def integrate(self, beta: Array, derivatives: bool = True) -> Array:
        """The integrals of (1, x, x x') exp(-mu) before each panel: (B, slots, features)."""
        panels = self._panel_integrals(beta, derivatives)
        before = np.empty(panels.shape)
        for first, paths, length in self.rectangles:
            part = slice(first, first + paths * length)
            rectangle = panels[:, part].reshape(len(beta), paths, length, -1)
            sums = np.zeros(rectangle.shape)
            np.cumsum(rectangle[:, :, :-1], axis=2, out=sums[:, :, 1:])
            before[:, part] = sums.reshape(len(beta), paths * length, -1)
        return before

    def locate(self, path: Array, time: Array) -> Place:
        """Find times on their paths. A time on a panel's edge is in the panel that ends there."""
        path, time = np.broadcast_arrays(path, time)
        first, last = self.first[path], self.last[path]
        cycles, slack = None, SAME_TIME * time
        if self._cyclic:
            end = self.start[last]
            period = end - self.start[self.cycle[path]]
            repeats = period > 0
            over = np.maximum(time - slack - end, 0)
            cycles = np.ceil(over / np.where(repeats, period, np.inf))
            time = np.where(repeats, np.clip(time - cycles * period, 0, end), time)
        earlier = time - slack
        slot = _last_before(lambda i: self.start[i] < earlier, first, last)
        length = np.maximum(time - self.start[slot], 0)
        fractions, weights, _ = gauss(self.nodes)
        if self.nodes == 1:
            x, offset = self.x[slot], self.offset[slot]
            x_end, offset_end = x[..., 0, :], offset[..., 0]
        else:
            width = self.width[slot]
            share = np.minimum(length / np.where(width, width, np.inf), 1)
            s = 2 * share[..., None] * np.append(fractions, 1) - 1
            values = np.polynomial.polynomial.polyvander(s, self.nodes - 1) @ self._polynomial[slot]
            offsets = values[..., -1] + self._off[slot][..., None]
            x, offset = values[..., :-1, :-1], offsets[..., :-1]
            x_end, offset_end = values[..., -1, :-1], offsets[..., -1]
        with np.errstate(divide="ignore"):
            log_weight = np.log(length[..., None] * weights) - offset
        return Place(path, slot, cycles, np.ascontiguousarray(x), log_weight, x_end, offset_end)

    def log_exposure(self, place: Place, beta: Array, before: Array) -> tuple[Array, Array, Array]:
        """log w at some places, and the mean and covariance of x, weighted by exposure.

        The gradient of log w is minus the mean, and its Hessian is the covariance.
        """
        k, total, x = beta.shape[1], self.before_panel(place, before), place.x
        rows, nodes = x.shape[-3:-1]
        mu = x.reshape(*x.shape[:-3], rows * nodes, k) @ beta[..., None]
        terms = _exp(place.log_weight - mu.reshape(len(mu), rows, nodes))
        total += terms * _features(x[..., 0, :]) if nodes == 1 else _node_sums(terms, x)
        return self.moments(total, k)

    def before_panel(self, place: Place, before: Array) -> Array:
        """The integrals up to the start of each place's panel, over all its earlier cycles."""
        member = np.arange(len(before))[:, None]
        total = before[member, place.slot]
        if place.cycles is not None:
            one_cycle = before[:, self.last] - before[:, self.cycle]
            total += place.cycles[..., None] * one_cycle[member, place.path]
        return total

    @staticmethod
    def moments(total: Array, k: int) -> tuple[Array, Array, Array]:
        """log w and the mean and covariance of x, from the integrals, which it overwrites."""
        w = np.maximum(total[..., :1], np.exp(-LOG_LIMIT))
        total /= w
        mean = total[..., 1 : k + 1]
        second = total[..., k + 1 :].reshape(*mean.shape, k)
        return np.log(w[..., 0]), mean, second - mean[..., :, None] * mean[..., None, :]

    def time_of(self, path: Array, log_w: Array, beta: Array) -> Array:
        """The time at which log w is reached; infinite if it never is."""
        before = self.integrate(beta, derivatives=False)[..., 0]
        member = np.arange(len(beta))[:, None] if len(beta) > 1 else np.zeros((), dtype=np.intp)
        path, w = np.broadcast_arrays(path, _exp(log_w))
        first, last = self.first[path], self.last[path]
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            skipped: Array | float = 0.0
            if self._cyclic:
                cycle = self.cycle[path]
                end, repeats = before[member, last], cycle < last
                one_cycle = end - before[member, cycle]
                cycles = np.where(repeats & (w > end), np.ceil((w - end) / one_cycle), 0)
                w = np.where(cycles > 0, np.fmax(np.fmin(w - cycles * one_cycle, end), 0), w)
                skipped = cycles * (self.start[last] - self.start[cycle])
            slot = _last_before(lambda i: before[member, i] < w, first, last)
            rest = w - before[member, slot]
            mu = self._mu(beta) + np.where(self._off[:, None], 0.0, self.offset)
            length = rest * np.exp(mu[member, slot, 0] + self._off[slot])
            if self.nodes > 1:
                inside = (self.width[slot] > 0) & (rest > 0)
                own = np.broadcast_to(member, inside.shape)[inside], slot[inside], rest[inside]
                length[inside] = self._length(beta, mu, *own)
            return skipped + self.start[slot] + np.where(rest > 0, length, 0.0)

    def _length(self, beta: Array, mu: Array, member: Array, slot: Array, rest: Array) -> Array:
        """For each of some members and sloped panels, how long the exposure `rest` takes."""
        polynomial, width = (mu @ gauss(self.nodes)[2].T)[member, slot], self.width[slot]
        return width * self._share(polynomial, np.log(rest / width))

    def _share(self, mu: Array, log_rest: Array) -> Array:
        """The share of a panel, with polynomial `mu`, whose exposure is exp(log_rest) widths."""
        fractions, weights, _ = gauss(self.nodes)
        fractions = np.append(fractions, 1)[:, None]
        mu = np.ascontiguousarray(mu.T)
        # Start from the answer for a straight mu.
        ends = np.polynomial.polynomial.polyval(np.array([-1.0, 1.0]), mu).T
        slope, flat = ends[0] - ends[1] + 1e-12, np.exp(log_rest + ends[0])
        share = np.fmin(np.log1p(slope * flat) / slope, 1)
        low, high = np.zeros_like(share), np.ones_like(share)
        for _ in range(60):
            s = 2 * share * fractions - 1
            rate = _exp(-np.polynomial.polynomial.polyval(s, mu, tensor=False) - log_rest)
            excess = share * (weights @ rate[:-1]) - 1
            low, high = np.where(excess < 0, share, low), np.where(excess < 0, high, share)
            new = share - excess / rate[-1]
            new = np.where((new >= low) & (new <= high), new, (low + high) / 2)
            share, change = new, np.abs(new - share)
            if np.all(change < 1e-8):  # Newton's last step has squared the error
                break
        return share

    def coarse(self, beta: Array) -> bool:
        """Whether mu changes too much within a panel that matters."""
        return bool(too_steep(self._mu(beta[None])[0] + self.offset, self.width).any())


def too_steep(mu: Array, width: Array) -> Array:
    """The panels, given mu at their nodes, on which the quadrature could be off by 1e-10."""
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = mu.min(axis=1) - np.log(width), mu.max(axis=1) - np.log(width)
        return (high - low > 10) & (low < 100) & (high > -100)
