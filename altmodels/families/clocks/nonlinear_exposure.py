"""Time-varying stress under a relation that is not linear in its parameters.

The exposure is w(t), the integral of exp(-mu) along a path, as for a linear relation. But the
design columns now move with the parameters, so the paths hold the stresses themselves, and mu is
worked out anew at each node. Time below a fatigue limit adds nothing: that is Miner's rule.

Steps are summed exactly. The place where a ramp crosses the limit moves with the parameters, so no
panel can end there; ramps are cut finely instead.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct, dot, row_sum
from altmodels.families.clocks.base import LOG_LIMIT, LogExposure
from altmodels.families.clocks.exposure import ExposureClock, ExposureClockAtTimes
from altmodels.families.clocks.nonlinear import ENDLESS, NonlinearClock, NonlinearRelation
from altmodels.families.clocks.panels import follow
from altmodels.families.clocks.paths import Paths, Place
from altmodels.formula.histories import History
from altmodels.formula.parameters import Points
from altmodels.formula.table import Table
from altmodels.optimize.quadrature import gauss

_NODES = 6
# A ramp's panels span no more than this share of the range of its stress.
_SHARE = 1 / 24
# A ramp that is followed far beyond the lives is cut at these shares of its length too.
_EARLY = 1.2 ** -np.arange(1.0, 60)


def _integrands(log_weight: Array, mu: Array, gradient: Array, hessian: Array) -> Array:
    """Over the nodes: the sums of exp(-mu) times 1, the gradient g, and g g' less the Hessian."""
    weight = np.exp(np.minimum(log_weight - mu, LOG_LIMIT))[..., None]
    first = weight * gradient
    second = np.swapaxes(first, -1, -2) @ gradient - (weight[..., None] * hessian).sum(axis=-3)
    second = second.reshape(*second.shape[:-2], -1)
    return np.concatenate([weight.sum(axis=-2), first.sum(axis=-2), second], axis=-1)


@dataclass
class _Conditions:
    """A row of the table for each path, whose columns `varying` change along it."""

    table: Table
    varying: list[str]

    def points(self, relation: NonlinearRelation, path: Array, stress: Array) -> Points:
        """For stresses of shape (*path.shape, nodes, stresses)."""
        shape = stress.shape[:-1]
        fixed = [name for name in relation.terms.variables if name not in self.varying]
        table = self.table.rows(np.broadcast_to(path[..., None], shape).ravel(), fixed)
        values = dict(zip(self.varying, stress.reshape(-1, len(self.varying)).T))
        points = relation.terms.points(table.with_columns(values))
        return points.take(np.arange(table.size).reshape(shape))


def _side_by_side(points: Points) -> Points:
    """The rows' nodes on one axis."""
    shape = *points.x.shape[:-3], -1
    values = {name: v.reshape(shape) for name, v in points.values.items()}
    return Points(points.x.reshape(*shape, points.x.shape[-1]), values)


def _derivatives(relation: NonlinearRelation, points: Points, beta: Array) -> list[Array]:
    """mu and its derivatives at points of shape (n, nodes) or (B, n, nodes)."""
    found = relation.derivatives(_side_by_side(points), beta)
    return [a.reshape(len(a), *points.x.shape[-3:-1], *a.shape[2:]) for a in found]


@dataclass(eq=False)
class _StressPaths(Paths):
    """Its `x` holds the stresses, and `points` the conditions at every node."""

    relation: NonlinearRelation
    conditions: _Conditions
    points: Points

    def _mu(self, beta: Array) -> Array:
        mu = self.relation.mu(_side_by_side(self.points), beta)
        return np.where(self._off[:, None], 0.0, mu.reshape(len(beta), *self.offset.shape))

    def _panel_integrals(self, beta: Array, derivatives: bool) -> Array:
        if not derivatives:
            return super()._panel_integrals(beta, False)
        found = _integrands(self._log_weight, *_derivatives(self.relation, self.points, beta))
        return np.where(self.width[:, None] > 0, found, 0.0)

    def points_at(self, place: Place) -> Points:
        """The nodes of the panels' parts up to some places, and last the places themselves."""
        if self.nodes == 1:
            return self.points.take(place.slot)
        stress = np.concatenate([place.x, place.x_end[..., None, :]], axis=-2)
        # A stress that holds must come back exactly: at 0 it is rest, and just below, undefined.
        along = self.x[place.slot]
        stress = np.where(along[..., :1, :] == along[..., -1:, :], along[..., :1, :], stress)
        return self.conditions.points(self.relation, place.path, stress)

    def _length(self, beta: Array, mu: Array, member: Array, slot: Array, rest: Array) -> Array:
        """By Newton's method within a bracket, since mu may be far from a polynomial."""
        path = np.argsort(self.first)[np.searchsorted(np.sort(self.first), slot, "right") - 1]
        low, high = np.zeros(slot.size), self.width[slot]
        length, (active,) = high / 2, np.ones(slot.size).nonzero()
        for _ in range(50):
            if not active.size:
                break
            i, now = active, length[active]
            place = self.locate(path[i], self.start[slot[i]] + now)
            rate = np.exp(-self.relation.mu(self.points_at(place), beta[member[i]]))
            excess = now * (rate[:, :-1] @ gauss(self.nodes)[1]) - rest[i]
            low[i], high[i] = np.where(excess < 0, now, low[i]), np.where(excess < 0, high[i], now)
            new = now - excess / rate[:, -1]
            length[i] = np.where((new >= low[i]) & (new <= high[i]), new, (low[i] + high[i]) / 2)
            active = i[np.abs(length[i] - now) > 1e-10 * (self.start[slot[i]] + now)]
        return length


class NonlinearExposureClock(NonlinearClock, ExposureClock):  # type: ignore[misc]
    """Its rows have no design of their own beside their path's."""

    paths: _StressPaths

    @classmethod
    def along(cls, paths: _StressPaths, path: Array) -> NonlinearExposureClock:
        k = paths.relation.reference.size
        return cls(np.zeros((*path.shape, k)), np.zeros(path.shape), paths, path)

    @property
    def relation(self) -> NonlinearRelation:  # type: ignore[override]
        return self.paths.relation

    @cached_property
    def levels(self) -> Points:  # type: ignore[override]
        return self.paths.points.take((self.paths._off == 0, self.paths.nodes // 2))

    def rows(self, index: Any) -> NonlinearExposureClock:
        return self.along(self.paths, self.path[index])

    def with_relation(self, relation: NonlinearRelation) -> NonlinearExposureClock:
        return self.along(replace(self.paths, relation=relation), self.path)

    def at(self, time: Array) -> _AtTimes:
        place = self.paths.locate(self.path, time)
        return _AtTimes(self.paths, place, self.paths.points_at(place))

    def undefined(self) -> Array:
        (row, slot), mu = self._panels(), self.paths._mu(self.relation.reference[None])[0]
        return np.bincount(row, np.isnan(mu).any(axis=1)[slot]) > 0

    def visited_points(self, until: Array) -> Points:
        row, slot = self._panels()
        slot = np.unique(slot[self.paths.start[slot] < until[row]])
        return self.paths.points.take((slot, self.paths.nodes // 2))

    def visited_design_rows(self, until: Array) -> Array:
        return self.relation.design(self.visited_points(until))

    def cost(self, rows: int) -> int:
        return (rows + len(self.paths.start)) * self.paths.nodes * self.k**2 // 2


class _AtTimes(ExposureClockAtTimes):
    paths: _StressPaths

    def __init__(self, paths: _StressPaths, place: Place, points: Points) -> None:
        self.paths, self.place, self.points = paths, place, points

    @cached_property
    def x(self) -> Array:  # type: ignore[override]
        return self.paths.relation.design(self.points)[..., -1, :]

    def take(self, index: Array) -> _AtTimes:
        if self.place.slot.ndim == 1:
            return self
        return _AtTimes(self.paths, self.place.take(index), self.points.take(index))

    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        paths, nodes, shared = self.paths, self.paths.nodes, {} if shared is None else shared
        if paths not in shared:
            shared[paths] = paths.integrate(beta)
        found = _derivatives(paths.relation, self.points, beta)
        total = paths.before_panel(self.place, shared[paths])
        total += _integrands(self.place.log_weight, *(a[:, :, :nodes] for a in found))
        log_w, mean, covariance = paths.moments(total, beta.shape[1])
        u = np.where(total[..., 0] == 0, -ENDLESS, log_w)
        return _Exposure(u, mean, covariance, [a[:, :, -1] for a in found])

    def log_rate(self, beta: Array, exposure: Any) -> tuple[Array, Array]:
        mu, gradient, _ = exposure.now
        return np.where(mu == ENDLESS, -ENDLESS, -mu - exposure.u), exposure.x - gradient

    def add_log_rate(
        self, beta: Array, exposure: Any, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        weights = np.broadcast_to(weight, exposure.u.shape)
        value, each = self.log_rate(beta, exposure)
        gradient[:, : beta.shape[1]] += row_sum(weights, each)
        bend = exposure.curvature + exposure.now[2]
        replace(exposure, curvature=bend).add_curvature(-weights, hessian)
        # An exposure held at its limit would give a vast and false density.
        held = (np.abs(exposure.u) > LOG_LIMIT - 1) & (weights != 0)
        return np.where(held.any(axis=1), -np.inf, dot(weight, value))


@dataclass
class _Exposure(LogExposure):
    now: Any = None  # mu at the times themselves, with its gradient and Hessian


def _cut(one: History, endless: bool) -> tuple[Array, Array]:
    """The starts of a history's panels, and the stresses at their nodes."""
    edges, rise = one.edges, one.right - one.left
    span = np.ptp(np.vstack([one.left, one.right]), axis=0)
    parts = np.ceil((np.abs(rise) / np.where(span > 0, span, 1)).max(axis=1) / _SHARE - 1e-9)
    parts = np.maximum(parts, 1).astype(np.intp)
    start = np.interp(np.arange(parts.sum()), np.cumsum(parts) - parts, edges)
    start = np.union1d(start, edges[-1] * _EARLY) if endless and rise.any() else start
    time = start[:, None] + np.diff(start, append=start[-1])[:, None] * gauss(_NODES)[0]
    segment = np.searchsorted(edges, start, side="right") - 1
    share = (time - edges[segment, None]) / np.diff(edges, append=np.inf)[segment, None]
    return start, one.left[segment, None] + share[..., None] * rise[segment, None]


def exposure_clock(
    relation: NonlinearRelation, table: Table, varying: list[str], until: Array, spent: Any
) -> ExposureClock:
    """The table's rows, whose columns `varying` hold profiles. See `make_clock` for the rest."""
    fixed = [name for name in relation.terms.variables if name not in varying]
    endless = bool(np.isinf(until).any()) or any(
        getattr(cell, "rate", 0) for name in varying for cell in set(table[name])
    )

    def build(key: Array, histories: list[History]) -> ExposureClock:
        first, path = distinct(key, table.levels(fixed)[1])
        cut = [_cut(one, endless) for one in histories]
        start, stress = (np.concatenate([cut[i][part] for i in key[first]]) for part in (0, 1))
        stress = stress if np.ptp(stress, axis=1).any() else stress[:, :1]
        owner = np.repeat(np.arange(first.size), [cut[i][0].size for i in key[first]])
        cycle_start = np.array([histories[i].cycle_start for i in key[first]])
        paths = Paths.from_panels(owner, start, stress, np.zeros(stress.shape[:2]), cycle_start)
        # Slots that only pad a path get the first panel's conditions, and no weight.
        panel = np.zeros(len(paths.start), dtype=np.intp)
        panel[paths.first[owner] + np.arange(owner.size) - np.searchsorted(owner, owner)] = range(
            owner.size
        )
        conditions = _Conditions(table.rows(first), varying)
        points = conditions.points(relation, owner, stress).take(panel)
        own = _StressPaths(**vars(paths), relation=relation, conditions=conditions, points=points)
        return NonlinearExposureClock.along(own, path)

    return follow(table, varying, until, relation.reference, spent, build)
