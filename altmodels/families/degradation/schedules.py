"""Tests in which units are read again and again: which unit is read when."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from altmodels._typing import Array
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.readings import Readings
from altmodels.protocols.experiment import Experiment

Self = TypeVar("Self", bound="RepeatedExperiment")


def whole_units(units: Array) -> Array:
    """The counts of a test that is to be repeated by simulation."""
    for count in units[units != np.rint(units)][:1]:
        raise ValueError(
            f"A simulation needs whole units, but one count is {count:g}. Use method='likelihood'."
        )
    return units.astype(np.intp)


@dataclass
class Schedule:
    """Each reading's group, unit and time, in order of unit and then of time."""

    group: Array
    unit: Array
    time: Array

    @cached_property
    def first(self) -> Array:
        return np.diff(self.unit, prepend=-1) != 0

    def columns(self, y: Array) -> tuple[Array, dict[str, Array]]:
        return self.group, {"unit": self.unit + 1, "time": self.time, "reading": y}


@dataclass
class RepeatedExperiment(Experiment):
    """Each unit of a group is read at the group's `inspections`, which may include time 0."""

    life: DegradationLife

    @classmethod
    def like(cls: type[Self], life: DegradationLife, readings: Readings, **options: Any) -> Self:
        """A real test. Units with the same stress and the same times make a group."""
        (first,) = readings.first.nonzero()
        groups: dict[tuple[int, bytes], list[Any]] = {}
        for row, times in zip(first.tolist(), np.split(readings.time, first[1:])):
            groups.setdefault((readings.level[row], times.tobytes()), [row, times, 0])[2] += 1
        rows, inspections, units = zip(*groups.values())
        return cls(
            *(life.rows(np.array(rows)), np.array(units, dtype=float)),
            *(np.array([times[-1] for times in inspections]), np.full(len(rows), -np.inf)),
            dict(enumerate(inspections)),
            **options,
        )

    def _times(self, group: int) -> Array:
        return self.inspections.get(group, self.stop[group : group + 1])

    def _schedule(self, units: Array) -> Schedule:
        times = [self._times(group) for group in range(units.size)]
        group = np.repeat(np.arange(units.size), units)
        sizes = np.array([own.size for own in times])[group]
        time = np.concatenate([np.tile(own, count) for own, count in zip(times, units)])
        return Schedule(np.repeat(group, sizes), np.repeat(np.arange(group.size), sizes), time)

    @cached_property
    def schedule(self) -> Schedule:
        return self._schedule(whole_units(self.units))

    @cached_property
    def schedule_of_one_each(self) -> Schedule:
        return self._schedule(np.ones(self.units.size, dtype=np.intp))

    @property
    def readings(self) -> int:
        """Their number in all."""
        return int(sum(count * self._times(group).size for group, count in enumerate(self.units)))

    def own_units(self, params: Array) -> Array:
        """One working vector as a batch, with the further parameters in their own units."""
        return (params * self.life.coordinates().scale)[None]

    def failing(self, params: Array) -> Array:
        """The share of each group that is past the threshold by its last reading."""
        return self.life.paper.standard.cdf(self.life.z(params[None], self.stop)[0])
