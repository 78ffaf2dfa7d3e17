"""The Wiener and gamma processes: a unit's increments between readings are independent.

An increment's mean is the path's wear w over that time, and its variance is sigma^2 w. It is
normal, or gamma with shape w / sigma^2 and scale sigma^2. Life is the first passage through the
threshold. If units' readings at time 0 differ, those are normal about the initial level.

References
----------
Whitmore and Schenkelberg (1997), Modelling Accelerated Degradation Data Using Wiener Diffusion
with a Time Scale Transformation.

Lawless and Crowder (2004), Covariates and Random Effects in a Gamma Process Model with Application
to Degradation and Failure.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct, members, outer_sum, row_sum
from altmodels.exceptions import warn
from altmodels.families.degradation import residual_warnings
from altmodels.families.degradation.checks import Linearized
from altmodels.families.degradation.dataset import DegradationDataset
from altmodels.families.degradation.destructive_likelihood import Measured, row_terms
from altmodels.families.degradation.family import DegradationFamily, Measurement
from altmodels.families.degradation.increments import PROCESSES, Process, normal_score
from altmodels.families.degradation.life import DegradationLife, PathLikelihood
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.families.degradation.path_table import Degradation
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.schedules import RepeatedExperiment, Schedule
from altmodels.families.degradation.starts import path_starts
from altmodels.formula.observations import Observations
from altmodels.formula.terms import Terms
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.likelihood import Likelihood

# The trapezoidal rule over a unit's starting level: its reach in sds, and its most nodes.
_REACH, _MOST_NODES = 8.5, 161


@dataclass
class ProcessLife(DegradationLife):
    process: Process = field(kw_only=True)

    @property
    def starts_vary(self) -> bool:
        return self.scale.size > 2 + (self.model.path.parameter is not None)

    def level_sd(self, *further: Array) -> Array:
        initial, _, log_sigma, spreads = self.model.split(further)
        own = np.exp(log_sigma) * np.sqrt(np.abs(self.model.allowance(initial)))
        return np.hypot(own, np.exp(spreads[0]) if spreads else 0.0)

    def z_of(self, u: Array, *further: Array) -> Array:
        model, (initial, shape, log_sigma, spreads) = self.model, self.model.split(further)
        wear, variance = model.wear(u, initial, shape), np.exp(2 * log_sigma)
        if not spreads:
            return self.process.passage(wear, model.allowance(initial), variance)
        # The more the starts spread, beside the process itself, the sharper is the integrand.
        sd, ndim = np.exp(spreads[0]), max(np.ndim(value) for value in (u, *further))
        sharpness = np.fmax.reduce(
            sd**2 / (variance * np.abs(model.allowance(initial)) + 1e-300), None
        )
        nodes = int(np.fmin(20 * np.sqrt(1 + 2 * sharpness), _MOST_NODES))
        start = np.linspace(-_REACH, _REACH, nodes).reshape(-1, *[1] * ndim)
        z = self.process.passage(wear, model.allowance(initial + sd * start), variance)
        chance = special.softmax(-(start**2) / 2)
        return normal_score(*((chance * special.ndtr(side)).sum(axis=0) for side in (z, -z)))

    def cost(self, rows: int) -> int:
        return super().cost(rows) * (30 if self.starts_vary else 1)


class ProcessFamily(DegradationFamily):
    life_class = ProcessLife
    sigma_meaning = "an increment's variance is sigma^2 times its mean"

    def __init__(self, mu: Terms, model: Degradation, measurement: Measurement, name: str) -> None:
        self.process, self.kind = PROCESSES[name], f"{PROCESSES[name].title} process"
        spreads = ["log_sd_initial"] if measurement.initial is None else []
        super().__init__(mu, model, measurement, spreads)

    def life_options(self) -> dict[str, Any]:
        return {"process": self.process}

    def dataset(self, observations: Observations) -> Dataset:
        return ProcessDataset(self, observations)

    def experiment(self, life: Any, *schedule: Any) -> Experiment:
        return ProcessExperiment(life, *schedule)

    def noise_equations(self, params: Array) -> list[str]:
        _, _, log_sigma, spreads = self.split(params)
        lines = [
            f"increments of {self.measurement.left.text} are independent and {self.process.law}",
            f"their mean is the path's change, and their variance {np.exp(2 * log_sigma):.6g} "
            "times its size",
        ]
        return lines + [
            f"units' initial levels are normal, with sd {np.exp(v):.6g}" for v in spreads
        ]


def common_start(readings: Readings, time: str) -> float | None:
    """The level from which all units start; None if their readings at time 0 differ."""
    starts = readings.y[readings.time == 0]
    if not starts.size:
        raise ValueError(
            f"A process needs the level from which it starts, but there is no reading at {time} = "
            "0. Add each unit's first reading. If all start from exactly one level, give it with "
            "initial=; if they differ, leave out process=, for a model that estimates the starts."
        )
    if starts.size == 1 and (units := int(readings.first.sum())) > 1:
        warn(
            f"Only one of the {units} units has a reading at {time} = 0, and all are taken to "
            "start from exactly that level. If they do, say so with initial=. If not, add their "
            "first readings, or leave out process=, for a model that estimates each unit's start."
        )
    return float(starts[0]) if np.ptp(starts) == 0 else None


def check_times(readings: Readings, time: str) -> None:
    twice = ~readings.first & (readings.time == np.roll(readings.time, 1))
    for i in np.flatnonzero(twice)[:1].tolist():
        raise ValueError(
            f"{readings.named(i)} has two readings at {time} = {readings.time[i]:g}, in "
            f"{readings.row(i - 1)} and {readings.row(i)}, but a process has one value at a time. "
            "Keep their mean; or leave out process=, for a model with noise in each reading."
        )


def increments(readings: Any, y: Array, initial: float | None) -> tuple[Array, Array, Array]:
    """The readings at which an increment ends, the times at which those began, and their sizes.

    `readings` has `time` and `first`; `y` may have a row for each of several tests.
    """
    (ends,) = (~readings.first if initial is None else readings.time > 0).nonzero()
    began = np.where(readings.first[ends], 0.0, readings.time[ends - 1])
    return (
        ends,
        began,
        y[..., ends] - np.where(readings.first[ends], initial or 0.0, y[..., ends - 1]),
    )


def check_increments(readings: Readings, family: ProcessFamily) -> None:
    """Refuse readings that the process cannot have."""
    initial, time = family.measurement.initial, family.measurement.time
    if initial is not None:
        off = (readings.time == 0) & ~np.isclose(readings.y, initial, rtol=1e-12, atol=0)
        for i in np.flatnonzero(off)[:1].tolist():
            raise ValueError(
                f"{readings.named(i)} does not start at the initial level: see {readings.row(i)}. "
                "A process has no noise in its readings. Leave out initial=, and each unit starts "
                "from its own reading."
            )
    ends, began, change = increments(readings, readings.y, initial)
    wrong = family.model.direction * change <= 0
    if family.process.monotone and wrong.any():
        j, way = int(wrong.argmax()), "rise" if family.model.direction > 0 else "fall"
        raise ValueError(
            f"{readings.named(ends[j])} does not {way} from {time} = {began[j]:g} to "
            f"{readings.time[ends[j]]:g} (its change is {change[j]:.4g}, in "
            f"{readings.row(ends[j])}), but a gamma process must {way} between any two readings. "
            f"{wrong.sum()} of {wrong.size} increments are like that. If that is the instrument's "
            "noise, leave out process=, for a model with noise in each reading. If the units "
            "themselves move both ways, use process='wiener'."
        )


@dataclass
class ProcessLikelihood(PathLikelihood):
    """A row for each stress and pair of times, with the statistics of its increments."""

    life: ProcessLife
    before: Ages
    after: Ages
    count: Array
    statistics: tuple[Array, Array]  # see `Process.statistics`
    # The readings at time 0, if they vary: their number, mean and sum of squares about it.
    starts: tuple[float, Any, Any] | None = None

    @classmethod
    def of(
        cls, life: ProcessLife, rows: Array, began: Array, ended: Array, key: Array, wear: Array
    ) -> ProcessLikelihood:
        """From increments, (n,) or (B, n), in `rows` of `life`. `key` numbers their stresses."""
        first, cell = distinct(key, began, ended)
        count, clock = np.bincount(cell), life.clock.rows(rows[first])
        statistics = life.process.statistics(wear[..., np.argsort(cell, kind="stable")], count)
        start, end = (Ages.of(clock, time[first]) for time in (began, ended))
        return cls(life, start, end, count * 1.0, statistics)

    def with_starts(self, y: Array) -> ProcessLikelihood:
        if not self.life.starts_vary:
            return self
        return replace(self, starts=(y.shape[-1], y.mean(axis=-1), y.var(axis=-1) * y.shape[-1]))

    def take(self, index: Array) -> ProcessLikelihood:
        if self.statistics[0].ndim == 1:
            return self
        starts: Any = self.starts and tuple(members(a, index, 0) for a in self.starts)
        return replace(
            self, statistics=(self.statistics[0][index], self.statistics[1][index]), starts=starts
        )

    @property
    def cost(self) -> int:
        return self.life.cost(self.count.size)

    def is_large_sample(self) -> bool:
        return bool(self.count.sum() >= 10_000 and (self.starts is None or self.starts[0] >= 2000))

    def wear(self, params: Array) -> tuple[PathChange, PathChange, Array, Array]:
        """The path at both ends of each row, the mean increment, and its gradient."""
        model = self.life.model
        before, after = (PathChange(model, ages, params) for ages in (self.before, self.after))
        wear = model.direction * (after.value - before.value)
        return before, after, wear, model.direction * (after.gradient - before.gradient)

    def in_own_units(self, params: Array) -> tuple[Array, Array, Array]:
        (before, after, wear, slope), s = self.wear(params), self.life.coordinates().log_sigma
        terms = self.life.process.terms(self.count, *self.statistics, wear, params[:, s, None])
        llf, gradient = terms.value.sum(axis=1), row_sum(terms.mean, slope)
        hessian, across = outer_sum(terms.mean_mean, slope, slope), row_sum(terms.mean_sigma, slope)
        after.add_curvature(self.life.model.direction * terms.mean, hessian)
        before.add_curvature(-self.life.model.direction * terms.mean, hessian)
        hessian[:, s] += across
        hessian[:, :, s] += across
        gradient[:, s], hessian[:, s, s] = terms.sigma.sum(axis=1), terms.sigma_sigma.sum(axis=1)
        if self.starts is not None:
            (count, mean, within), k = self.starts, after.k
            terms = row_terms(
                Measured(mean, mean, np.asarray(count, float), within), params[:, k], params[:, -1]
            )
            llf = llf + terms.value
            gradient[:, k] += terms.mean
            hessian[:, k, k] += terms.mean_mean
            gradient[:, -1], hessian[:, -1, -1] = terms.sigma, terms.sigma_sigma
            hessian[:, k, -1] = hessian[:, -1, k] = terms.mean_sigma
        return llf, gradient, hessian


class ProcessDataset(DegradationDataset):
    family: ProcessFamily
    life: ProcessLife
    increments = True

    def _increments(self) -> tuple[Array, Array, Array]:
        ends, began, change = increments(
            self.readings, self.readings.y, self.family.measurement.initial
        )
        return ends, began, self.family.model.direction * change

    def make_likelihood(self, each: bool = False) -> ProcessLikelihood:
        """With `each`, every increment has a row of its own."""
        readings, (ends, began, wear) = self.readings, self._increments()
        key = ends if each else readings.level[ends]
        likelihood = ProcessLikelihood.of(self.life, ends, began, readings.time[ends], key, wear)
        return likelihood.with_starts(readings.y[readings.time == 0])

    def starts(self) -> Array:
        readings, likelihood = self.readings, self.make_likelihood()
        starts, s = (
            path_starts(self.life, readings, self.basis.fixed),
            self.life.coordinates().log_sigma,
        )
        if likelihood.starts is not None:
            count, mean, within = likelihood.starts
            k = self.life.clock.k
            starts[:, k], starts[:, -1] = mean / self.life.scale[0], np.log(within / count) / 2
        ends, began, wear = self._increments()
        pace = wear.sum() / (readings.time[ends] - began).sum()
        spread = np.sum((wear - pace * (readings.time[ends] - began)) ** 2) / np.abs(wear).sum()
        starts[:, s] = np.log(spread + 1e-12 * self.level) / 2
        return self.basis.fixed.placed(starts)

    def _each(self, params: Array) -> tuple[Array, Array, Array, Array, float]:
        """Where each increment ends; its wear; the mean of that, with its gradient; and sigma."""
        (ends, _, wear), own = self._increments(), self.own_units(params)
        _, _, mean, slope = self.make_likelihood(each=True).wear(own)
        return ends, wear, mean[0], slope[0], np.exp(self.family.split(own[0])[2])

    def residuals(self, params: Array) -> tuple[Array, Array, Array]:
        ends, wear, mean, _, sigma = self._each(params)
        z = self.family.model.direction * self.family.process.score(wear, mean, sigma**2)
        return ends, z, z

    def warn_of_scatter(self, params: Array, residuals: tuple[Array, Array, Array]) -> bool:
        if super().warn_of_scatter(params, residuals):
            return True
        (ends, z, _), path = residuals, np.abs(self.change(params).value[0])
        mean = path[ends] - np.where(self.readings.first[ends], 0.0, path[ends - 1])
        if residual_warnings.warn_if_unread_starts_differ(self.readings.first[ends], z):
            return True
        return residual_warnings.warn_if_process_has_noise(self.readings.codes[ends], z, mean)

    def linearized(self, params: Array) -> Linearized:
        ends, wear, mean, slope, sigma = self._each(params)
        root, z = np.sqrt(mean) / sigma, (wear - mean) / (sigma * np.sqrt(mean))
        columns = slope[:, self.mean_parameters] / (sigma * np.sqrt(mean))[:, None]
        return Linearized(
            ends, self.family.model.direction * z, columns, mean, root, increments=True
        )

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        return ProcessExperiment.like(self.life, self.readings)


@dataclass
class ProcessExperiment(RepeatedExperiment):
    life: ProcessLife

    def _increments(self, schedule: Schedule) -> tuple[Array, Array, Array, Array]:
        """For each increment: the reading that ends it, its group, and its two times."""
        ends, began, _ = increments(schedule, schedule.time, None if self.life.starts_vary else 0.0)
        return ends, schedule.group[ends], began, schedule.time[ends]

    def draw(self, params: Array, seed: Sequence[int], size: int) -> SimulatedTests:
        life, schedule, rng = self.life, self.schedule, np.random.default_rng(seed)
        own = self.own_units(params)
        initial, _, log_sigma, spreads = life.model.split(own[0, life.clock.k :])
        start = np.full((size, schedule.unit[-1] + 1), initial)
        if spreads:
            start += np.exp(spreads[0]) * rng.standard_normal(start.shape)
        path = PathChange(life.model, Ages.of(life.clock.rows(schedule.group), schedule.time), own)
        mean = life.model.direction * np.diff(path.value[0], prepend=0)
        mean = np.where(schedule.first, life.model.direction * path.value[0], mean)
        wear = life.process.draw(rng, np.maximum(mean, 1e-300), np.exp(2 * log_sigma), size)
        return _Tests(size, seed, schedule, life.model.direction, start, wear * (schedule.time > 0))

    def cost(self, params: Array) -> int:
        return self.readings

    def information(self, params: Array) -> tuple[Array, Array]:
        life, own, schedule = self.life, self.own_units(params), self.schedule_of_one_each
        _, group, began, ended = self._increments(schedule)
        coordinates, count = life.coordinates(), np.ones(group.size)
        likelihood = ProcessLikelihood.of(life, group, began, ended, group, count)
        (wear,), (slope,) = likelihood.wear(own)[2:]
        wear, s = np.maximum(wear, 1e-100), coordinates.log_sigma
        expected = life.process.expected(wear, np.exp(2 * own[0, s]))
        terms = life.process.terms(count, *expected, wear, own[0, s])
        each = -terms.mean_mean[:, None, None] * slope[:, :, None] * slope[:, None, :]
        each[:, s] = each[:, :, s] = -terms.mean_sigma[:, None] * slope
        each[:, s, s] = -terms.sigma_sigma
        information = np.zeros((len(life), *each.shape[1:]))
        np.add.at(information, group, each)
        if life.starts_vary:
            information[:, life.clock.k, life.clock.k] += np.exp(-2 * own[0, -1])
            information[:, -1, -1] = 2.0
        return information * np.outer(coordinates.scale, coordinates.scale), self.failing(params)


@dataclass
class _Tests(SimulatedTests):
    """The increments are kept as drawn: a gamma's can be too small to show in a sum."""

    size: int
    seed: Sequence[int]
    schedule: Schedule
    direction: float
    start: Array  # (tests, units)
    wear: Array  # (tests, readings): since the unit's last reading

    def likelihood(self, experiment: Any, test: int | None = None) -> Likelihood:
        ends, group, began, ended = experiment._increments(self.schedule)
        start, wear = (a if test is None else a[test] for a in (self.start, self.wear))
        likelihood = ProcessLikelihood.of(
            experiment.life, group, began, ended, group, wear[..., ends]
        )
        return likelihood.with_starts(start[..., self.schedule.unit[self.schedule.time == 0]])

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        schedule, total = self.schedule, np.cumsum(self.wear[test])
        before = (total - self.wear[test])[schedule.first][schedule.unit]
        return schedule.columns(self.start[test, schedule.unit] + self.direction * (total - before))
