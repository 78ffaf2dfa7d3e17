"""Destructive tests: each unit is aged, and then measured once.

    measurement = path(s) + sd_batch V + sigma Z

V and Z are standard normal, and the units of a batch share V. A unit has failed by time t if a
measurement at t would be past the threshold.

References
----------
Escobar, Meeker, Kugler and Kramer (2003), Accelerated Destructive Degradation Tests: Data,
Models, and Analysis.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.families.degradation.checks import Linearized
from altmodels.families.degradation.coordinates import PathCoordinates
from altmodels.families.degradation.dataset import DegradationDataset
from altmodels.families.degradation.destructive_likelihood import (
    DestructiveLikelihood,
    Measured,
    row_terms,
)
from altmodels.families.degradation.family import DegradationFamily
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.means import Ages, PathChange
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.schedules import whole_units
from altmodels.families.degradation.starts import path_starts
from altmodels.formula.observations import Observations
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.likelihood import Likelihood


@dataclass
class DestructiveLife(DegradationLife):
    """z = (wear - the wear at failure) / sd, where sd takes in that of a new batch."""

    def level_sd(self, *further: Array) -> Array:
        _, _, log_sigma, spreads = self.model.split(further)
        return np.hypot(np.exp(log_sigma), np.exp(spreads[0]) if spreads else 0.0)

    @property
    def sd(self) -> int:
        """With batches, the position of their log sd."""
        return super().coordinates().log_sigma + 1

    @property
    def within(self) -> DestructiveLife:
        """With batches, the life without their effect."""
        return replace(self, further=self.further[:-1], scale=self.scale[:-1])

    def _wear_to_fail(self, *further: Array) -> Array:
        return self.model.allowance(further[0])

    def z_of(self, u: Array, *further: Array) -> Array:
        initial, shape, _, _ = self.model.split(further)
        excess = self.model.wear(u, initial, shape) - self._wear_to_fail(*further)
        return excess / self.level_sd(*further)

    def u_of(self, z: Array, *further: Array) -> Array:
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        wear = self._wear_to_fail(*further) + z * self.level_sd(*further)
        return model.log_exposure_at(wear, model.amplitude(initial, shape), shape)

    def z_and_slope(self, u: Array, *further: Array) -> tuple[Array, Array]:
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        v, curve = model.argument(u, shape), model.path.curve
        pace = model.power(shape) * curve.slopes(v, curve.value(v))[0] / self.level_sd(*further)
        return self.z_of(u, *further), model.direction * model.amplitude(initial, shape) * pace

    def coordinates(self) -> PathCoordinates:
        coordinates = super().coordinates()
        if coordinates.location.size == self.sd:
            return coordinates
        return replace(coordinates, log_sd=self.sd, least={self.sd: self.resolution})


class DestructiveFamily(DegradationFamily):
    life_class = DestructiveLife
    kind = "destructive"
    sigma_meaning = "standard deviation between units"

    def dataset(self, observations: Observations) -> Dataset:
        return DestructiveDataset(self, observations)

    def experiment(self, life: Any, *schedule: Any) -> Experiment:
        return DestructiveExperiment(life, *schedule)

    def noise_equations(self, params: Array) -> list[str]:
        _, _, log_sigma, spreads = self.split(params)
        batch = "".join(f" + {np.exp(log_sd):.6g} V" for log_sd in spreads)
        normal = "Z is standard normal" + ", and so is V, which a batch shares" * len(spreads)
        return [f"{self.measurement.left.text} = path{batch} + {np.exp(log_sigma):.6g} Z", normal]


def _batches(readings: Readings, rows: Array) -> Array | None:
    """The batches of some readings, numbered from 0."""
    return (
        None if readings.group is None else np.unique(readings.codes[rows], return_inverse=True)[1]
    )


class DestructiveDataset(DegradationDataset):
    repeated = False

    def make_likelihood(self) -> DestructiveLikelihood:
        readings, values = self.readings, self.readings.values
        first, row = readings.cells
        if readings.group is not None or not values.exact.all():
            ends = (np.where(values.exact, np.inf, end) for end in (values.lower, values.upper))
            first, row = distinct(readings.codes, row, *ends)
        weight, exact = np.bincount(row, values.weight), values.exact[first]
        mean = np.bincount(row, values.weight * readings.y) / weight
        within = np.bincount(row, values.weight * (readings.y - mean[row]) ** 2) * exact
        lower, upper = (np.where(exact, mean, end[first]) for end in (values.lower, values.upper))
        ages, batch = (
            Ages.of(self.life.clock.rows(first), readings.time[first]),
            _batches(readings, first),
        )
        each = row, Measured(values.lower, values.upper, values.weight, np.zeros(row.size))
        return DestructiveLikelihood(
            self.life, ages, Measured(lower, upper, weight, within), batch, each
        )

    def starts(self) -> Array:
        return self.basis.fixed.placed(path_starts(self.life, self.readings, self.basis.fixed))

    def _fitted(self, params: Array) -> tuple[PathChange, Array, float]:
        """The path's change, each reading's mean, and log sigma."""
        change, (initial, _, log_sigma, _) = (
            self.change(params),
            self.family.split(self.own_units(params)[0]),
        )
        return change, initial + change.value[0], log_sigma

    def residuals(self, params: Array) -> tuple[Array, Array, Array]:
        (_, mean, log_sigma), values = self._fitted(params), self.readings.values
        lower, upper = ((end - mean) / np.exp(log_sigma) for end in (values.lower, values.upper))
        return np.arange(mean.size), lower, upper

    def linearized(self, params: Array) -> Linearized:
        (change, mean, log_sigma), values = self._fitted(params), self.readings.values
        one = np.ones(mean.size)
        terms = row_terms(Measured(values.lower, values.upper, one, 0 * one), mean, log_sigma)
        root = np.sqrt(np.maximum(-terms.mean_mean, 1e-12 * np.exp(-2 * log_sigma)))
        columns = change.gradient[0] + (np.arange(params.size) == change.k)
        columns = columns[:, self.mean_parameters] * root[:, None]
        own = None if self.readings.group is None else root[:, None]
        return Linearized(np.arange(mean.size), terms.mean / root, columns, mean, root, own)

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        readings, limits = self.readings, self._instrument()
        key = readings.codes, readings.cells[1]
        first, group = distinct(*key) if limits is None else distinct(*key, limits)
        return DestructiveExperiment(
            self.life.rows(first),  # type: ignore[arg-type]
            np.bincount(group, readings.values.weight),
            *(readings.time[first], np.full(first.size, -np.inf)),
            batch=_batches(readings, first),
            instrument=None if limits is None else limits[first],
        )

    def _instrument(self) -> Array | None:
        """For each unit: the least and the greatest value that could have been read, and the
        width and one edge of the steps in which it was read. None if every reading is exact.

        A unit that was read within range gets the narrowest limits of the others that allow that.
        """
        values = self.readings.values
        if values.exact.all():
            return None
        below, above = values.lower == -np.inf, values.upper == np.inf
        lows = np.r_[-np.inf, np.unique(values.upper[below])]
        highs = np.r_[np.unique(values.lower[above]), np.inf]
        low = lows[np.searchsorted(lows, np.where(below, values.upper, values.lower), "right") - 1]
        high = highs[np.searchsorted(highs, np.where(above, values.lower, values.upper))]
        width = np.where(below | above, 0.0, values.upper - values.lower)
        return np.column_stack([low, high, width, np.where(width > 0, values.lower, 0.0)])


@dataclass
class DestructiveExperiment(Experiment):
    """Each group is aged until its `stop`. See `DestructiveDataset._instrument` for the limits."""

    life: DestructiveLife
    batch: Array | None = field(default=None, kw_only=True)  # in rising order
    instrument: Array | None = field(default=None, kw_only=True)

    def _path(self, params: Array) -> tuple[PathChange, Any]:
        """The path's change in each group, and the parameters after the coefficients of mu."""
        life, k = self.life, self.life.clock.k
        own = np.append(params[:k], params[k:] * life.scale)
        change = PathChange(life.model, Ages.of(life.clock, self.stop), own[None])
        return change, life.model.split(own[k:])

    def effects(self, params: Array, drawn: Array) -> Array:
        """Each batch's V in each run, from standard normal numbers."""
        return drawn

    def analysed(self, likelihood: DestructiveLikelihood) -> Likelihood:
        return likelihood

    def without_effect(self, tests: SimulatedTests) -> Likelihood:
        """The likelihood with a batch sd of 0, which lacks that last parameter."""
        return tests.likelihood(replace(self, life=self.life.within, batch=None))

    def draw(self, params: Array, seed: Sequence[int], size: int) -> SimulatedTests:
        change, (initial, _, log_sigma, spreads) = self._path(params)
        rng, units = np.random.default_rng(seed), whole_units(self.units)
        group, mean = np.repeat(np.arange(units.size), units), initial + change.value
        if self.batch is not None:
            shifts = self.effects(params, rng.standard_normal((size, self.batch[-1] + 1)))
            mean = mean + np.exp(spreads[0]) * shifts[:, self.batch]
        y = mean[:, group] + np.exp(log_sigma) * rng.standard_normal((size, group.size))
        return _Tests(size, seed, group, y)

    def cost(self, params: Array) -> int:
        return int(self.units.sum()) * (1 if self.batch is None and self.instrument is None else 4)

    def information(self, params: Array) -> tuple[Array, Array]:
        life, (change, (_, _, log_sigma, _)) = self.life, self._path(params)
        coordinates = life.coordinates()
        slope = change.gradient[0] + (np.arange(params.size) == change.k)
        slope = slope * coordinates.scale / np.exp(log_sigma)
        information = slope[:, :, None] * slope[:, None, :]
        information[:, coordinates.log_sigma, coordinates.log_sigma] = 2.0
        return information, life.paper.standard.cdf(life.z(params[None], self.stop)[0])


@dataclass
class _Tests(SimulatedTests):
    size: int
    seed: Sequence[int]
    group: Array
    y: Array  # (tests, units)

    def likelihood(self, experiment: Any, test: int | None = None) -> Likelihood:
        y, group, rows = self.y if test is None else self.y[test], self.group, self.group
        if experiment.instrument is None:
            rows, first, count = np.unique(group, return_index=True, return_counts=True)
            mean = np.add.reduceat(y, first, axis=-1) / count
            within = np.add.reduceat((y - np.repeat(mean, count, axis=-1)) ** 2, first, axis=-1)
            measured = Measured(mean, mean, count * 1.0, within)
        else:
            low, high, width, edge = experiment.instrument[group].T
            step = edge + width * np.floor((y - edge) / np.where(width > 0, width, 1.0))
            step = np.where(width > 0, step, y)
            lower = np.where(y < low, -np.inf, np.where(y > high, high, np.maximum(step, low)))
            upper = np.where(
                y > high, np.inf, np.where(y < low, low, np.minimum(step + width, high))
            )
            measured = Measured(lower, upper, np.ones(group.size), np.zeros(group.size))
        life, batch = experiment.life, experiment.batch
        ages = Ages.of(life.clock.rows(rows), experiment.stop[rows])
        batch = None if batch is None else batch[rows]
        return experiment.analysed(DestructiveLikelihood(life, ages, measured, batch))

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        return self.group, {"reading": self.y[test]}
