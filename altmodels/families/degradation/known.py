"""The life that remains to a unit, given its own readings.

A process starts afresh from the unit's last reading. Under repeated measures the unit's effects,
given its readings, are taken as normal with their exact mean and covariance.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.families.clocks.base import Clock
from altmodels.families.degradation import processes
from altmodels.families.degradation.composed import ComposedLife
from altmodels.families.degradation.family import DegradationFamily
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.means import Ages
from altmodels.families.degradation.processes import ProcessFamily, ProcessLife
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.unit_life import EFFECTS, UnitLife
from altmodels.families.degradation.unit_likelihood import NODES, UnitsLikelihood, blocks_of
from altmodels.formula.batches import Batches
from altmodels.formula.table import Table, shown
from altmodels.profiles import Profile
from altmodels.protocols.family import ParameterizedModel

Life = TypeVar("Life", bound=DegradationLife)


def _recast(life: DegradationLife, kind: type[Life], more: int, **options: Any) -> Life:
    """The same conditions as another kind of life, with `more` parameters, in own units."""
    size = life.scale.size + more
    parts = {item.name: getattr(life, item.name) for item in fields(life)}
    parts |= {"further": (None,) * size, "scale": np.ones(size)}
    return kind(**parts | options)


def position(group: Batches, label: Any) -> int:
    """Which unit has this label."""
    found = [i for i, own in enumerate(group.labels) if own == label or str(own) == str(label)]
    if not found:
        some = ", ".join(map(shown, group.labels[:8])) + ", ..." * (len(group.labels) > 8)
        near = arguments.nearest(label, group.labels) if isinstance(label, str) else ""
        raise ValueError(f"The data have no {group.name} = {shown(label)}.{near} They have {some}.")
    return found[0]


@dataclass
class _UnitGoingOn(UnitLife):
    """The two last parameters are the unit's log exposure so far, and its own change of mu."""

    @property
    def starts_vary(self) -> bool:
        return True

    @property
    def _whole(self) -> UnitLife:
        return _recast(self, UnitLife, -2)

    def spread_scales(self, level: Array, *further: Array) -> list[Any]:
        return [*super().spread_scales(level, *further), *[self.scale_of(*further)] * 2]

    def z_and_slopes(
        self, u: Array, *further: Array, rough: bool = False
    ) -> tuple[Array, list[Any]]:
        total = np.logaddexp(u, further[-2])
        z, (of_u, *rest) = self._whole.z_and_slopes(total - further[-1], *further[:-2], rough=rough)
        return z, [of_u * np.exp(u - total), *rest, of_u * np.exp(further[-2] - total), -of_u]

    def u_of(self, z: Array, *further: Array) -> Array:
        total = self._whole.u_of(z, *further[:-2]) + further[-1]
        with np.errstate(all="ignore"):
            more = total + np.log(-np.expm1(further[-2] - total))
        return np.where(total <= further[-2], -np.inf, more)

    def mean_level(self, u: Array, *further: Array) -> Array:
        return self._whole.mean_level(np.logaddexp(u, further[-2]) - further[-1], *further[:-2])

    log_mean_exposure = DegradationLife.log_mean_exposure


@dataclass
class _ProcessGoingOn(ProcessLife):
    """The last parameter is the unit's log exposure so far."""

    last: float = field(kw_only=True)  # its last reading
    threshold: float = field(kw_only=True)

    @property
    def starts_vary(self) -> bool:
        return False

    def level_sd(self, *further: Array) -> Array:
        return np.exp(self.model.split(further)[2]) * np.sqrt(abs(self.threshold - self.last))

    def spread_scales(self, level: Array, *further: Array) -> list[Any]:
        return [1.0] * (len(self.model.split(further)[3]) - 1) + [self.scale_of(*further)]

    def _wear(self, u: Array, *further: Array) -> Array:
        model, (initial, shape, _, _) = self.model, self.model.split(further)
        ends = (
            model.wear(end, initial, shape) for end in (np.logaddexp(u, further[-1]), further[-1])
        )
        return np.subtract(*ends)

    def z_of(self, u: Array, *further: Array) -> Array:
        left = self.model.direction * (self.threshold - self.last)
        variance = np.exp(2 * self.model.split(further)[2])
        return self.process.passage(self._wear(u, *further), left, variance)

    def mean_level(self, u: Array, *further: Array) -> Array:
        return self.last + self.model.direction * self._wear(u, *further)


@dataclass
class _GivenUnit:
    """From working parameters to those of the unit's further life."""

    life: DegradationLife  # at the unit's readings
    now: Ages
    likelihood: UnitsLikelihood | None

    def __call__(self, params: Array) -> Array:
        life, k = self.life, self.life.clock.k
        own, now = params * life.coordinates().scale, self.now.log_exposure(params[:, :k], None).u
        if self.likelihood is None:
            return np.column_stack([own, now])
        assert isinstance(life, UnitLife)
        mean, covariance = (a[:, 0] for a in self.likelihood.effects(params))
        further = list(own[:, k:].T)
        change, amplitude, initial = life.own_values(mean.T, *further)
        own[:, k] = initial
        if life.model.path.end == "limit":
            own[:, k + 1] = initial + amplitude
        lacking = np.diag([name not in life.effects for name in EFFECTS])
        usable = np.isfinite(covariance).all(axis=(1, 2), keepdims=True)
        factor = np.linalg.cholesky(
            np.where(usable, covariance + lacking + 1e-14 * np.eye(3), np.eye(3))
        )
        loadings = life.loadings(life.model.split(further)[3])
        for j, (row, column) in enumerate(life.entries, life.coordinates().log_sigma + 1):
            own[:, j] = sum(c * factor[:, i, column] for i, c in enumerate(loadings[row]))
        return np.column_stack([own, now, change])


@dataclass
class UnitModel(ParameterizedModel):
    """Life is what remains to one unit after its last reading. `at` is its stress from then on."""

    family: DegradationFamily
    readings: Readings = field(kw_only=True)

    def read_at(self, at: Any, name: str = "at") -> Table:
        """Without conditions, the unit goes on at the stress of its readings."""
        variables = self.family.variables
        if at is None and variables:
            last = self.readings.table.rows([-1], variables)
            at = Table(
                {n: [_from_now(last[n].iloc[0], self.readings.time[-1], n)] for n in variables},
                pd.RangeIndex(1),
            )
        return super().read_at(at, name)

    def past(self) -> DegradationLife:
        """Life under the conditions of the readings."""
        life: Any = super().life(self.readings.table, self.readings.until)
        return life

    def life(self, table: Table, until: Any = np.inf) -> ComposedLife:
        readings, past, model = self.readings, self.past(), self.family.model
        plain: Any = super().life(table, until)
        clock: Clock = past.clock.rows(np.array([readings.time.size - 1]))
        now, y = Ages.of(clock, readings.time[-1:]), readings.y
        if isinstance(past, UnitLife):
            blocks = blocks_of(past, np.arange(y.size), readings.first, readings.time, y)
            given = _GivenUnit(past, now, UnitsLikelihood(past, blocks, NODES[3]))
            return ComposedLife(_recast(plain, _UnitGoingOn, 2), given, plain)
        start = self.family.measurement.initial
        if start is None and readings.time[0] > 0 and model.share:
            raise ValueError(
                f"{readings.named(0)} has no reading at time 0, from which its threshold would "
                "be reckoned. Add that reading."
            )
        threshold = model.threshold + model.share * (y[0] if start is None else start)
        for i in np.flatnonzero(model.direction * (y - threshold) >= 0)[:1].tolist():
            raise ValueError(
                f"{readings.named(i)} has failed already: in {readings.row(i)} its reading is past "
                "the threshold. No life remains to it."
            )
        inner = _recast(plain, _ProcessGoingOn, 1, last=y[-1], threshold=threshold)
        return ComposedLife(inner, _GivenUnit(past, now, None), plain)


def _from_now(stress: Any, now: float, name: str) -> Any:
    """A stress, with a profile's time counted from `now`."""
    if not isinstance(stress, Profile):
        return stress
    if stress.period is not None:
        raise ValueError(
            f"The unit's {name} follows a duty cycle. Give its stress from the last reading on, "
            "with at=."
        )
    level, later = float(stress.value(now)), stress.times > now
    if stress.rate:
        return Profile.ramp(level, stress.rate)
    if not later.any():
        return level
    return Profile(np.r_[0, stress.times[later] - now], np.r_[level, stress.values[later]])


def unit_model(model: ParameterizedModel, readings: Readings) -> UnitModel:
    """The model for the one unit that these readings are of."""
    family: Any = model.family
    if readings.first.sum() > 1:
        assert readings.group is not None
        raise ValueError(
            f"readings= must be of one unit, but has {readings.first.sum()} values of "
            f"{readings.group.name}. Choose one with unit=."
        )
    if isinstance(family, ProcessFamily):
        processes.check_times(readings, family.measurement.time)
        processes.check_increments(readings, family)
    return UnitModel(family, model.params, model.basis, readings=readings)
