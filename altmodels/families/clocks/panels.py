"""From stress histories to `Paths`: cut them into panels on which the design is smooth.

Units share a path when their designs differ only by a constant, as under
``inverse_power(kv / thickness)``, so the work grows with units plus points.

For example, a ramp from 20 to 40 kV that then holds is two panels. On the first, -log(kv) is
sampled at ten nodes. If the polynomial through them would miss the column by more than 1e-10, or
mu changes so fast that the quadrature would, the panel is cut in three and each part is tried
again. A ramp from 0 kV starts with panels that halve toward 0, where the logarithm is infinite.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.clocks.exposure import ExposureClock
from altmodels.families.clocks.paths import Paths, too_steep
from altmodels.formula.histories import (
    History,
    as_profiles,
    groups,
    history,
    is_endless,
    without_constants,
)
from altmodels.formula.parsing import Expression
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.optimize.quadrature import gauss

_NODES = 10
_PROBES = 16
# Shares of a ramp from zero stress, where a logarithm needs ever finer panels.
_GRADED = np.concatenate(
    [[0], 2.0 ** np.arange(-42, -12), np.outer(2.0 ** np.arange(-12, 0), [1, 1.5]).ravel(), [1]]
)


class _OutOfDomain(ValueError):
    """A profile leaves the domain of a relation."""


@dataclass
class _Design:
    """The design of the table's rows under other values of the varying stresses."""

    terms: Terms
    table: Table
    varying: list[str]

    def _rows(self, row: Array, stress: Array) -> Table:
        fixed = [name for name in self.terms.variables if name not in self.varying]
        return self.table.rows(row, fixed).with_columns(dict(zip(self.varying, stress.T)))

    def __call__(self, row: Array, stress: Array, time: Array) -> Array:
        """x with the offset as a last column, which is inf where the stress is off."""
        table = self._rows(row, stress)
        x, offset = self.terms.evaluate(table)
        design = np.column_stack([x, offset])
        with np.errstate(invalid="ignore"):
            undefined = ~np.isfinite(design.sum(axis=1))
        if undefined.any():
            # It is rest only if a zero is the cause, and not another stress at the same time.
            bad, lifted = undefined.copy(), np.where(stress == 0, 1e-9, stress)[undefined]
            columns = np.column_stack(self.terms.evaluate(self._rows(row[undefined], lifted)))
            bad[undefined] = ~np.isfinite(columns).all(axis=1)
            if bad.any():
                i = int(np.argmin(np.where(bad, time, np.inf)))
                where = self.table.where(np.arange(self.table.size) == row[i])
                raise _OutOfDomain(
                    self.terms.fault(table, x, i, f"for the profile in {where} at time {time[i]:g}")
                    + " Keep the profile within that domain; a ramp takes a limit."
                )
            design[undefined] = np.append(np.zeros(x.shape[1]), np.inf)
        return design


def _probes(one: History) -> tuple[Array, Array]:
    """A few stresses that span a history, and their times."""
    width = np.diff(one.edges, append=one.edges[-1])
    shares = (0.03, 0.4, 0.97) if np.any(one.left != one.right) else (0.5,)
    stress = np.concatenate([one.left + s * (one.right - one.left) for s in shares])
    time = np.concatenate([one.edges + s * width for s in shares])
    if len(stress) > _PROBES:
        first = distinct(stress)[0]
        ranks = np.linspace(0, first.size - 1, _PROBES).round().astype(int)
        chosen = np.unique(first[np.argsort(stress[first], axis=0)[ranks]])
        stress, time = stress[chosen], time[chosen]
    return stress, time


def _smooth(design: _Design) -> bool:
    """Whether a few probes can show that units differ by a constant. A threshold would not."""
    for term in design.terms.side.terms:
        if not _is_smooth([factor.expression for factor in term.factors], design):
            return False
    return all(_is_smooth([item], design) for item in design.terms.side.offsets)


def _is_smooth(items: list[Expression], design: _Design) -> bool:
    used = {name for item in items for name in item.names if name in design.terms.variables}
    moving = [item for item in items if set(item.names) & set(design.varying)]
    return used <= set(design.varying) or all(item.analytic for item in moving)


def _share(design: _Design, key: Array, histories: list[History]) -> tuple[Array, Array, Array]:
    """A row to stand for each path; each row's path; and its design, less the path's."""
    table, size = design.table, len(design.terms.names) + 1
    fixed = [name for name in design.terms.variables if name not in design.varying]
    first, kind = distinct(key, table.levels(fixed)[1]) if fixed else distinct(key)
    if first.size == len(histories) or not _smooth(design):
        return first, kind, np.zeros((table.size, size))
    probes = [_probes(one) for one in histories]
    count = max(len(time) for _, time in probes)
    stress = np.array([np.resize(s, (count, s.shape[1])) for s, _ in probes])[key[first]]
    time = np.array([np.resize(t, count) for _, t in probes])[key[first]]
    values = design(np.repeat(first, count), stress.reshape(time.size, -1), time.ravel())
    values = values.reshape(first.size, count, size)
    on = np.isfinite(values[..., -1])
    values[~on] = 0
    level = values[np.arange(first.size), on.argmax(axis=1)]
    shape = np.where(on[..., None], values - level[:, None], 0)
    scale = np.maximum(np.abs(shape).max(axis=(0, 1)), 1e-2 * np.abs(level).max(axis=0)) + 1e-300
    leader, path = distinct(key[first], np.round(shape / scale, 10))
    return first[leader], path[kind], (level - level[leader[path]])[kind]


def _cut(panels: list[Array], chosen: Array, shares: Array) -> list[Array]:
    """The chosen panels, each cut at the given shares of its length."""
    path, start, width, left, right = (a[chosen] for a in panels)
    stress = left[:, None] * (1 - shares[:, None]) + right[:, None] * shares[:, None]
    stress = np.where((left == right)[:, None], left[:, None], stress)
    return [
        np.repeat(path, shares.size - 1),
        (start[:, None] + width[:, None] * shares[:-1]).ravel(),
        (width[:, None] * np.diff(shares)).ravel(),
        stress[:, :-1].reshape(-1, left.shape[1]),
        stress[:, 1:].reshape(-1, left.shape[1]),
    ]


def _rough(values: Array) -> Array:
    """The panels on which a polynomial would miss some column by more than about 1e-10."""
    nodes, weights, _ = gauss(_NODES)
    legendre = np.polynomial.legendre.legvander(2 * nodes - 1, _NODES - 1).T * weights
    finite = np.where(np.isfinite(values), values, 0)
    size = np.abs((2 * np.arange(_NODES) + 1)[:, None] * legendre @ finite)
    return np.any(size[:, -2:].max(axis=1) > 5e-8 * size[:, 1] + 1e-12 * size[:, 0], axis=1)


def _paths(design: _Design, leaders: Array, histories: list[History], beta: Array | None) -> Paths:
    path = np.repeat(np.arange(len(histories)), [one.edges.size for one in histories])
    start, left, right = (
        np.concatenate([getattr(one, name) for one in histories])
        for name in ("edges", "left", "right")
    )
    width = np.where(np.diff(path, append=-1) == 0, np.diff(start, append=0), 0)
    cycle_start = np.array([one.cycle_start for one in histories])
    sloped = np.any(left != right, axis=1)
    if not sloped.any():
        values = design(leaders[path], left, start)[:, None]
        return Paths.from_panels(path, start, values[..., :-1], values[..., -1], cycle_start)

    ends = design(np.tile(leaders[path], 2), np.vstack([left, right]), np.r_[start, start + width])
    off_left, off_right = np.isinf(ends[:, -1]).reshape(2, -1) & sloped
    whole = [path, start, width, left, right]
    parts = [
        _cut(whole, ~off_left & ~off_right, np.array([0.0, 1.0])),
        _cut(whole, off_left & ~off_right, _GRADED),
        _cut(whole, off_right, np.unique(np.r_[1 - _GRADED[:1], 1 - _GRADED[16:]])),
    ]
    panels = [np.concatenate(arrays) for arrays in zip(*parts)]
    # Near a zero stress the panels are as fine as they need be: they add next to nothing.
    fine = np.repeat([False, True, True], [part[0].size for part in parts])
    nodes, finished = gauss(_NODES)[0], []
    for depth in range(24):
        path, start, width, left, right = panels
        stress = left[:, None] + nodes[:, None] * (right - left)[:, None]
        time = (start[:, None] + width[:, None] * nodes).ravel()
        values = design(np.repeat(leaders[path], _NODES), stress.reshape(time.size, -1), time)
        values = values.reshape(path.size, _NODES, -1)
        split = _rough(values) & ~fine
        if beta is not None:
            split |= too_steep(values @ np.append(beta, 1), width)
        split &= (width > 1e-10 * start) & (depth < 23)
        finished.append((path[~split], start[~split], values[~split]))
        if not split.any():
            break
        panels, fine = _cut(panels, split, np.linspace(0, 1, 4)), np.repeat(fine[split], 3)
    path, start, values = (np.concatenate(arrays) for arrays in zip(*finished))
    order = np.lexsort((start, path))
    values = values[order]
    return Paths.from_panels(
        path[order], start[order], values[..., :-1], values[..., -1], cycle_start
    )


def make_clock(
    terms: Terms, table: Table, log_time: bool, until: Any, beta: Array | None, spent: Any
) -> Clock:
    """The clock of a stress relation under the table's conditions, whether constant or not.

    Profiles are followed at least `until`, one time or one for each row. Where that is infinite
    they are followed until all units have failed under `beta`: `spent()` gives the log exposures
    by which all but 1e-6, and all but 1e-10, have failed. Given `beta`, the quadrature also suits
    its steepness.
    """
    table, varying = varying_stresses(terms, table, log_time)
    if not varying:
        return ConstantClock(*terms.build(table), log_time)
    design = _Design(terms, table, varying)

    def along(key: Array, histories: list[History]) -> ExposureClock:
        leaders, path, own = _share(design, key, histories)
        paths = _paths(design, leaders, [histories[i] for i in key[leaders]], beta)
        return ExposureClock(own[:, :-1], own[:, -1], paths, path)

    until = np.broadcast_to(np.asarray(until, dtype=float), table.size)
    return follow(table, varying, until, beta, spent, along)


def varying_stresses(terms: Terms, table: Table, log_time: bool) -> tuple[Table, list[str]]:
    """The table with numbers for flat profiles, and the stresses that do change with time."""
    varying = [name for name in table.profile_columns() if name in terms.variables]
    if varying:
        table, varying = without_constants(table, varying)
    if varying and not log_time:
        raise ValueError(
            f"{varying[0]} is a Profile, and cumulative exposure needs a distribution of log "
            "time, such as weibull or lognormal."
        )
    return table, varying


def follow(
    table: Table,
    varying: list[str],
    until: Array,
    beta: Array | None,
    spent: Any,
    along: Callable[[Array, list[History]], ExposureClock],
) -> ExposureClock:
    """The table's rows, whose columns `varying` hold profiles, followed far enough.

    `along` makes the clock from the distinct histories, and each row's number among them.
    """
    columns = [as_profiles(table, name) for name in varying]
    first, key = distinct(*(codes for codes, _ in columns))
    profiles = [[options[codes[row]] for codes, options in columns] for row in first]
    horizon = np.array([until[rows].max() for rows in groups(key)])

    def build(horizon: Array) -> ExposureClock:
        return along(key, [history(*pair) for pair in zip(profiles, horizon)])

    open_ended = np.isinf(horizon) & np.array([is_endless(some) for some in profiles])
    if not open_ended.any():
        return build(horizon)
    # Go on until life is spent, and on ramps well beyond, where bounds may reach.
    assert beta is not None
    ramps = np.array([any(p.rate for p in some) for some in profiles])
    scale = [min(abs((p.values[0] or 1) / (p.rate or 1)) for p in some) for some in profiles]
    horizon = np.where(open_ended, 1e-3 * np.array(scale), horizon)
    reached, factor, (nearly_all, every_unit) = build(horizon), 16.0, spent()
    for _ in range(60):
        times = reached.at(np.where(open_ended, horizon, 1.0)[key])
        u = times.log_exposure(beta[None], None).u[0]
        short = open_ended & (np.bincount(key, u < every_unit + np.where(ramps, 20, 1)[key]) > 0)
        if not short.any():
            break
        further = np.where(short, horizon * factor, horizon)
        try:
            reached, horizon = build(further), further
        except _OutOfDomain:
            factor **= 0.5
            if factor < 1.001:
                if np.any((u < nearly_all)[open_ended[key]]):
                    raise
                break
    return reached
