"""Simulated runs of a test that watches units fail.

A group's failures are drawn in order, as sums of exponential spacings of the cumulative
hazard, and only as far as the test would see them. So survivors cost nothing, and the same
random numbers move smoothly with the parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families.censored.information import unit_information
from altmodels.families.censored.likelihood import Block, CensoredLikelihood, Kind
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.life import NEVER

# Groups up to this size are drawn whole.
_SMALL = 32


@dataclass
class _Part:
    """Columns of one kind; each array has shape (n,), or (B, n) if the tests differ."""

    kind: Kind
    group: Array
    time: Array
    weight: Array
    upper: Array | None = None

    def used(self) -> _Part:
        """Without the columns that are empty in every test."""
        keep = np.flatnonzero(np.atleast_2d(self.weight).any(axis=0))
        if keep.size == self.group.size:
            return self
        arrays = (self.group, self.time, self.weight, self.upper)
        return _Part(self.kind, *(a if a is None else a.take(keep, axis=-1) for a in arrays))  # type: ignore[arg-type]


@dataclass
class CensoredTests(SimulatedTests):
    experiment: Experiment
    size: int
    parts: list[_Part]
    seed: Sequence[int]

    def likelihood(self, experiment: Experiment, test: int | None = None) -> CensoredLikelihood:
        life, entry, blocks = experiment.life, experiment.entry, []
        if test is not None:
            group, lives = self.lives(test)
            return CensoredLikelihood.of(life.rows(group), lives)
        (late,) = (entry > -np.inf).nonzero()
        for part in [*self.parts, _Part("right", late, entry[late], -experiment.units[late])]:
            if part.group.size:
                rows = life.rows(part.group)
                upper = None if part.upper is None else rows.at(part.upper)
                blocks.append(Block(part.kind, rows.at(part.time), part.weight * 1.0, upper))
        return CensoredLikelihood(life, blocks)

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        group, lives = self.lives(test)
        for i in group[lives.last >= NEVER][:1]:
            raise ValueError(f"Group {i} never ends, as some units never fail. Give it a stop.")
        order = np.lexsort((~lives.failed, lives.last, group))
        rows = np.repeat(order, lives.weight[order].astype(np.intp))
        lives = lives.rows(rows)
        columns = {"time": lives.last, "failed": lives.failed}
        if self.experiment.inspections:
            first = 0.0 if self.experiment.life.paper.log_time else np.nan
            columns["lower"] = np.where(lives.lower > -np.inf, lives.lower, first)
            columns["upper"] = lives.upper
        return group[rows], columns

    def lives(self, test: int) -> tuple[Array, CensoredData]:
        """One test as rows with counts, and each row's group."""
        columns = []
        for part in self.parts:
            time, weight = (a[test] if a.ndim == 2 else a for a in (part.time, part.weight))
            lower = np.full_like(time, -np.inf) if part.kind == "left" else time
            upper = np.full_like(time, np.inf) if part.kind == "right" else time
            rows = part.group, lower, upper if part.upper is None else part.upper, weight * 1.0
            columns.append([a[weight > 0] for a in rows])
        group, lower, upper, weight = (np.concatenate(column) for column in zip(*columns))
        return group, CensoredData(lower, upper, weight, self.experiment.entry[group])


class CensoredExperiment(Experiment):
    """A test whose outcome is each unit's life, exact or censored."""

    def information(self, params: Array) -> tuple[Array, Array]:
        return unit_information(self, params)

    @property
    def pivotal(self) -> bool:
        return bool(
            self.life.equivariant
            and not self.inspections
            and self.stop.min() == np.inf
            and self.entry.max() == -np.inf
            and all(len(groups) == 1 for groups, _ in self.pools)
        )

    def _hazard(self, params: Array, group: Array, time: Array) -> Array:
        z = self.life.rows(group).z(params[None], time)[0]
        hazard = self.life.paper.standard.cumulative_hazard(z)
        return np.where(z == np.inf, np.inf, hazard)

    def _reach(self, params: Array) -> tuple[Array, Array, Array]:
        """Each group's cumulative hazard at its entry and stop, and the most failures it shows."""
        every = np.arange(len(self.units))
        start, end = (self._hazard(params, every, time) for time in (self.entry, self.stop))
        expected = self.units * -np.expm1(start - end)
        # By Bernstein's inequality more failures than this have a chance below 1e-13.
        most = np.minimum(self.units, np.ceil(expected + 8 * np.sqrt(expected) + _SMALL))
        for groups, r in self.pools:
            most[groups] = np.minimum(most[groups], r)
        return start, end, most.astype(np.intp)

    def cost(self, params: Array) -> int:
        cells = sum(len(times) for times in self.inspections.values())
        return self.life.cost(int(self._reach(params)[2].sum()) + len(self.units) + cells)

    def draw(self, params: Array, seed: Sequence[int], size: int) -> CensoredTests:
        start, end, most = self._reach(params)
        # Each large group has its own stream, so that its length does not disturb the others.
        stream = np.where(self.units <= _SMALL, most, _SMALL + 1 + np.arange(most.size))
        hazards, groups = [], []
        for label in np.unique(stream):
            (members,) = (stream == label).nonzero()
            ranks = np.arange(most[members[0]])[:, None]
            rng = np.random.default_rng([*seed, int(label)])
            steps = rng.standard_exponential((ranks.size, members.size, size))
            steps /= (self.units[members] - ranks)[..., None]
            steps[0] += start[members, None]
            hazard = np.cumsum(steps, axis=0, out=steps).swapaxes(0, 1)
            seen = hazard.min(axis=2) <= end[members, None]
            seen[:, 0] = True
            hazards.append(hazard[seen])
            groups.append(np.repeat(members, seen.sum(axis=1)))
        hazard, group = np.ascontiguousarray(np.concatenate(hazards).T), np.concatenate(groups)
        return self.observed(params, hazard, group, seed, end)

    def observed(
        self,
        params: Array,
        hazard: Array,
        group: Array,
        seed: Sequence[int],
        end: Array | None = None,
    ) -> CensoredTests:
        """Tests whose units fail at these cumulative hazards, (B, n), in the given groups.

        The groups are in order, and so are each one's hazards. Later units than these survive.
        """
        if end is None:  # each group's hazard at its stop
            end = self._hazard(params, np.arange(len(self.units)), self.stop)
        parts = self._observe(params, hazard, group, end)
        return CensoredTests(self, len(hazard), parts, [*seed, 2**31])

    def _observe(self, params: Array, hazard: Array, group: Array, end: Array) -> list[_Part]:
        """What the test shows of failures at the given cumulative hazards."""
        failed = hazard <= end[group]
        (firsts,) = np.diff(group, prepend=-1).nonzero()
        parts, watched = self._inspect(params, hazard, group, firsts)
        exact = failed & (hazard > watched[group])
        columns = np.flatnonzero(exact.any(axis=0))
        stop = np.minimum(self.stop, NEVER)
        if columns.size:
            own, exact = group[columns], exact[:, columns]
            rows = self.life.rows(own)
            hazard = np.clip(hazard[:, columns], 1e-300, np.maximum(end[own], 1e-300))
            time = rows.time(params[None], rows.paper.standard.inverse_hazard(hazard))
            exact &= time < np.inf
            if self.pools:
                stop = np.tile(stop, (len(hazard), 1))
                for members, r in self.pools:
                    times = np.where(exact, time, np.inf)[:, np.isin(own, members)]
                    if times.shape[1] >= r:
                        last = np.partition(times, r - 1, axis=1)[:, r - 1, None]
                        stop[:, members] = np.minimum(stop[:, members], last)
                exact &= time <= stop[:, own]
                stop = np.maximum(stop, self.entry)
            failed[:, columns] &= exact | (hazard <= watched[own])
            # An empty place still needs a time at which the likelihood is finite.
            filler = np.where(exact, time, -np.inf).max(axis=0)
            time = np.where(exact, time, filler)
            parts.append(_Part("exact", own, time, exact))
        running = np.empty((len(failed), len(self.units)))
        running[:, group[firsts]] = np.add.reduceat(failed, firsts, axis=1, dtype=np.intp)
        parts.append(_Part("right", np.arange(len(self.units)), stop, self.units - running))
        return [part.used() for part in parts]

    def _inspect(
        self, params: Array, hazard: Array, group: Array, firsts: Array
    ) -> tuple[list[_Part], Array]:
        """The counts between inspections, and each group's hazard at its last one."""
        watched = np.full(len(self.units), -np.inf)
        if not self.inspections:
            return [], watched
        owner = np.concatenate([np.full(len(t), g) for g, t in self.inspections.items()])
        upper = np.concatenate(list(self.inspections.values()))
        lower = np.where(np.diff(owner, prepend=-1), self.entry[owner], np.roll(upper, 1))
        limits = self._hazard(params, owner, upper)
        columns = dict(zip(group[firsts], map(slice, firsts, [*firsts[1:], group.size])))
        size, counts, position = len(hazard), [], 0
        for g, times in self.inspections.items():
            cells = len(times) + 1
            own, position = limits[position : position + len(times)], position + len(times)
            cell = np.searchsorted(own, hazard[:, columns[g]]) + cells * np.arange(size)[:, None]
            counts.append(
                np.bincount(cell.ravel(), minlength=size * cells).reshape(size, -1)[:, :-1]
            )
            watched[g] = own[-1]
        count, left = np.hstack(counts), lower == -np.inf
        return [
            _Part("left", owner[left], upper[left], count[:, left]),
            _Part("interval", owner[~left], lower[~left], count[:, ~left], upper[~left]),
        ], watched
