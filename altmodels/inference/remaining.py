"""The life that remains to a unit that has survived to some age, under any life distribution.

With H = -log S the cumulative hazard, a unit of age a fails within a further time t with chance

    1 - S(a + t) / S(a) = 1 - exp(-(H(a + t) - H(a))).

So on Weibull paper its z is log(H(a + t) - H(a)). That is a life distribution like any other, and
every question, bound and prediction serves it. No survival probability is ever formed, so an age
far in the tail does no harm. Where t is so short that the two H agree in most of their digits,
their difference is t times the hazard at a + t / 2.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.arrays import dot, members, outer_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import DISTRIBUTIONS, Standard, log1mexp
from altmodels.formula.table import Table
from altmodels.inference.standard_hazard import StandardHazard
from altmodels.protocols.basis import Basis
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeAtTimes, LifeDistribution, Standardized
from altmodels.protocols.likelihood import Coordinates

# The column of a question's conditions that holds the ages.
AGE = "given"


def _hazard(standard: Standard, z: Array) -> StandardHazard:
    """With infinite z made finite, so that two logs of H always have a difference."""
    return StandardHazard(standard, np.clip(z, -1e8, 1e8))


@dataclass
class RemainingLife(LifeDistribution):
    """The further life of each row of `whole`, given that it has survived to its `age`."""

    whole: LifeDistribution
    age: Array  # of the same shape
    paper = DISTRIBUTIONS["weibull"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.whole.shape

    def rows(self, index: Any) -> RemainingLife:
        return RemainingLife(self.whole.rows(index), self.age[index])

    @cached_property
    def is_new(self) -> Array:
        """The rows that have not begun their life."""
        return (self.age == 0) & self.whole.paper.log_time

    @cached_property
    def _at_age(self) -> LifeAtTimes:
        return self.whole.at(np.where(self.is_new, 1.0, self.age))

    def _is_short(self, time: Array) -> Array:
        # The midpoint rule errs by the square of this share, unless the hazard jumps.
        return time < (1e-4 if self.whole.smooth else 1e-7) * self.age

    def at(self, time: Any) -> RemainingAtTimes:
        time = np.asarray(time, dtype=float) + np.zeros(self.shape)
        short = self._is_short(time)
        end = self.whole.at(self.age + np.where(short, time / 2, time))
        return RemainingAtTimes(self, self._at_age, end, time, short)

    def time(self, params: Array, z: Any) -> Array:
        whole, standard = self.whole, self.whole.paper.standard
        with np.errstate(all="ignore"):
            so_far = _hazard(standard, whole.z(params, self.age)).log_cumulative
            total = np.exp(np.logaddexp(so_far, z))
            time = np.maximum(whole.time(params, standard.inverse_hazard(total)) - self.age, 0)
            # With so vast a hazard behind it, the sum has lost the whole of what is to come.
            lost = (so_far > z + 30) & np.isfinite(z) & (self.age < whole.ending)
            time = np.where(lost, 0.0, time)
            short = self._is_short(time)
            for _ in range(3 if short.any() else 0):
                state = whole.at(self.age + np.where(short, time / 2, 1.0)).standardize(params)
                better = np.exp(z - _hazard(standard, state.z).log - state.log_slope())
                time = np.where(short & (better < 1e-3 * self.age), better, time)
        return time

    def design(self, until: Array) -> list[Array | None]:
        return self.whole.design(self.age + until)

    def rebased(self, basis: Basis) -> RemainingLife:
        return RemainingLife(self.whole.rebased(basis), self.age)

    def coordinates(self) -> Coordinates:
        return self.whole.coordinates()

    def starts(self, lives: CensoredData) -> Array:
        raise ValueError("A remaining life is not fitted. Give the ages as entry= instead.")

    @property
    def smooth(self) -> bool:
        return self.whole.smooth

    @property
    def ending(self) -> Array | float:
        return np.maximum(self.whole.ending - self.age, 0)

    def continued(self) -> RemainingLife:
        return RemainingLife(self.whole.continued(), self.age)

    @property
    def has_density(self) -> bool:
        return self.whole.has_density

    def of_failing(self) -> RemainingLife:
        failing = self.whole.of_failing()
        return self if failing is self.whole else RemainingLife(failing, self.age)

    @property
    def thresholds(self) -> Array | None:
        return self.whole.thresholds

    def never_fails(self, params: Array) -> Array:
        return self.whole.never_fails(params)

    def stops_failing(self, params: Array) -> Array:
        return self.whole.stops_failing(params)

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        """Straight in log time, if z crowds all late times against a defective share."""
        found = self.time(params, working)
        if self.of_failing() is self:
            return found
        time = self.time(params, z)
        reached = np.isfinite(np.log(time + 1e-300))
        time = np.where(reached & (time > 0), time, 1.0)
        with np.errstate(all="ignore"):
            slope = np.exp(self.at(time).standardize(params).log_slope()) * time
            return np.where(reached, time * np.exp((working - z) / slope), found)

    def period_at(self, time: float) -> float:
        return self.whole.period_at(float(self.age.max()) + time)

    def cost(self, rows: int) -> int:
        return 2 * self.whole.cost(rows)


@dataclass
class RemainingAtTimes(LifeAtTimes):
    life: RemainingLife
    start: LifeAtTimes
    end: LifeAtTimes  # at a + t, or at a + t / 2 where t is `short`
    time: Array
    short: Array

    def standardize(self, params: Array, shared: dict | None = None) -> Standardized:
        shared = {} if shared is None else shared
        ends = self.start.standardize(params, shared), self.end.standardize(params, shared)
        return _HazardSince(self, *ends)

    def take(self, index: Array) -> RemainingAtTimes:
        ends = self.start.take(index), self.end.take(index)
        return RemainingAtTimes(
            self.life.take(index), *ends, members(self.time, index), members(self.short, index)
        )

    def at_rest(self) -> Array | bool:
        return self.end.at_rest()


class _HazardSince(Standardized):
    """z = B + log(1 - exp(A - B)), where A and B are log H at the start and at the end.

    With odds = 1 / (exp(B - A) - 1), its gradient is (1 + odds) dB - odds dA. Its Hessian is the
    same sum of Hessians, less odds (1 + odds) (dB - dA) (dB - dA)'. Its slope in time is the
    hazard at the end, over exp(z).
    """

    def __init__(self, times: RemainingAtTimes, start: Standardized, end: Standardized) -> None:
        standard, self.short = times.life.whole.paper.standard, times.short
        self.start, self.end = start, end
        self.a = _hazard(standard, np.where(times.life.is_new, -np.inf, start.z))
        self.b = _hazard(standard, end.z)
        with np.errstate(all="ignore"):
            gap = np.minimum(self.a.log_cumulative - self.b.log_cumulative, 0.0)
            self.z = self.b.log_cumulative + log1mexp(gap)
            if self.short.any():
                self.z = np.where(self.short, np.log(times.time) + self._log_hazard, self.z)
            # Where no unit can fail, as while the stress is off, no parameter matters.
            by_difference = (gap < 0) & ~self.short
            self.odds = np.where(by_difference, 1 / np.expm1(-gap), 0.0)
        self.of_end = np.where(by_difference, 1 + self.odds, 0.0)
        self.by_midpoint = self.short & np.isfinite(self.z)

    @cached_property
    def _log_hazard(self) -> Array:
        return self.b.log + self.end.log_slope()

    def _log_hazard_gradient(self) -> Array:
        slope = self.b.first[..., None]
        return slope * self.end.gradient() + self.end.log_slope_gradient()

    def _add_log_hazard(self, weight: Array, gradient: Array, hessian: Array) -> None:
        self.end.add_derivatives(weight * self.b.first, weight * self.b.second, gradient, hessian)
        self.end.add_log_slope(weight, gradient, hessian)

    @cached_property
    def _gradients(self) -> tuple[Array, Array]:
        """dA and dB."""
        pairs = (self.a, self.start), (self.b, self.end)
        of_a, of_b = (h.log_cumulative_slopes[0][..., None] * z.gradient() for h, z in pairs)
        return of_a, of_b

    def gradient(self) -> Array:
        of_a, of_b = self._gradients
        found = self.of_end[..., None] * of_b - self.odds[..., None] * of_a
        if self.by_midpoint.any():
            return np.where(self.by_midpoint[..., None], self._log_hazard_gradient(), found)
        return found

    def _add_z(self, weight: Array, gradient: Array, hessian: Array) -> None:
        """Add the derivatives of the weighted sum of z."""
        for share, hazard, state in (
            (-weight * self.odds, self.a, self.start),
            (weight * self.of_end, self.b, self.end),
        ):
            first, second = hazard.log_cumulative_slopes
            state.add_derivatives(share * first, share * second, gradient, hessian)
        gap = self._gradients[1] - self._gradients[0]
        hessian -= outer_sum(weight * self.odds * self.of_end, gap, gap)
        if self.by_midpoint.any():
            self._add_log_hazard(weight * self.by_midpoint, gradient, hessian)

    def add_derivatives(self, first: Array, second: Array, gradient: Array, hessian: Array) -> None:
        self._add_z(first, gradient, hessian)
        if np.any(second):
            each = self.gradient()
            hessian += outer_sum(np.broadcast_to(second, self.z.shape), each, each)

    def log_slope(self) -> Array:
        with np.errstate(invalid="ignore"):
            return np.where(self.z > -np.inf, self._log_hazard - self.z, -np.inf)

    def log_slope_gradient(self) -> Array:
        return self._log_hazard_gradient() - self.gradient()

    def add_log_slope(self, weight: Array, gradient: Array, hessian: Array) -> Array:
        weight = np.broadcast_to(weight, self.z.shape)
        self._add_log_hazard(weight, gradient, hessian)
        self._add_z(-weight, gradient, hessian)
        return dot(weight, self.log_slope())


@dataclass
class SurvivorsModel(ParameterizedModel):
    """A model whose life is the remaining life. Make one with `given_survival`."""

    whole: ParameterizedModel = field(kw_only=True)
    ages: Array = field(kw_only=True)

    def read_at(self, at: Any, name: str = "at") -> Table:
        """The conditions with a column of ages: one for all, one for each, or several for one."""
        table, ages = self.whole.read_at(at, name), self.ages
        if AGE in table:
            raise ValueError(f"at has a column named {AGE!r}. Rename it, to use given= beside it.")
        if table.size == 1:
            table = table.rows(np.zeros(ages.size, dtype=np.intp))
        elif ages.size not in (1, table.size):
            raise ValueError(
                f"given has {ages.size} ages for the {table.size} conditions in at. Give one age, "
                "or one for each condition."
            )
        return table.with_columns({AGE: ages + np.zeros(table.size)})

    def life(self, table: Table, until: Any = np.inf) -> RemainingLife:
        return remaining_life(self.whole, table, table[AGE].to_numpy(), until)


def remaining_life(model: ParameterizedModel, at: Table, ages: Array, until: Any) -> RemainingLife:
    """At each condition and age, good for a further time `until`."""
    life = RemainingLife(model.life(at, np.maximum(ages + until, 1e-300)), ages)
    if (dead := life.whole.z(model.params[None], ages)[0] == np.inf).any():
        raise ValueError(
            f"Under this model no unit survives to the age of {ages[dead][0]:g} in "
            f"{at.where(dead)}. Check that the age is in the data's unit of time."
        )
    return life


def given_survival(model: ParameterizedModel, given: Any) -> ParameterizedModel:
    """The model for units that have survived to the ages `given`; for None, the model itself."""
    if given is None:
        return model
    ages = arguments.numbers("given", given)
    for age in ages[(ages < 0) | np.isinf(ages)][:1]:
        raise ValueError(f"given={age:g} must be an age that a unit has reached: 0 or more.")
    return SurvivorsModel(model.family, model.params, model.basis, whole=model, ages=ages)
