"""Plans for degradation tests: what a plan will tell, and the best destructive one.

A destructive plan chooses a stress and an ageing time for each unit. The variance is convex in the
shares of the units, so the search and the certificate are those of a life test, with time as one
more axis.

References
----------
Shi, Escobar and Meeker (2009), Accelerated Destructive Degradation Test Planning.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.families.degradation.destructive import DestructiveFamily
from altmodels.families.degradation.family import DegradationFamily
from altmodels.formula.table import Table, tidy
from altmodels.planning.equivalence import best_levels
from altmodels.planning.goal import Goal
from altmodels.planning.plan import Group, Plan, stresses
from altmodels.planning.region import Region
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import ParameterizedModel
from altmodels.simulation import engine

_TIME = "ageing time"


def without_batches(model: ParameterizedModel) -> ParameterizedModel:
    """The planning values. With batches, each planned unit is taken to come from its own."""
    family, params = model.family, model.natural
    if not isinstance(family, DestructiveFamily) or not family.spreads:
        return ParameterizedModel(family, params)
    plain = DestructiveFamily(family.mu, family.model, family.measurement, [])
    plain.fixed = family.fixed.first(params.size - 2)
    return ParameterizedModel(plain, np.append(params[:-2], np.logaddexp(*2 * params[-2:]) / 2))


def conditions(plan: Plan, family: DegradationFamily) -> Table:
    """A row for each group, checked. Unaged units are given an aged group's stress."""
    destructive = isinstance(family, DestructiveFamily)
    for i, group in enumerate(plan):
        if group.stop is None or group.failures:
            raise ValueError(
                f"Group {i} waits for failures, which a degradation test does not see. Give its "
                f"{'ageing time, with stop=' if destructive else 'times, with inspections='}."
            )
        if destructive and len(group.inspections or ()) > 1:
            raise ValueError(
                f"Group {i} has several inspections, but a destructive test reads a unit once. "
                "Make a Group for each ageing time, and give that as stop=."
            )
    aged = [group for group in plan if group.stop]
    if not aged:
        raise ValueError("No unit of this plan is aged, so it cannot show any wear.")
    return stresses(Plan(group if group.stop else aged[0] for group in plan), family)


def experiment_of(plan: Plan, table: Table, model: ParameterizedModel) -> Experiment:
    """A unit that is read more than once is read at time 0 too, unless its start is known."""
    family, stop = model.family, np.array([group.stop for group in plan], dtype=float)
    assert isinstance(family, DegradationFamily)
    first: Any = [0.0] if family.measurement.initial is None else []
    times = {
        i: np.union1d(first, np.ravel(group.inspections or group.stop or 0))
        for i, group in enumerate(plan)
    }
    units = np.array([group.units for group in plan], dtype=float)
    return family.experiment(
        model.life(table, stop), units, stop, np.full(stop.size, -np.inf), times
    )


@dataclass
class Aim:
    """A goal, and the information on the formula's parameters that there is before the test."""

    goal: Goal
    known: Array

    def working(self, experiment: Experiment) -> tuple[Experiment, Array, Any]:
        """The experiment in well-scaled parameters; their values; and their basis."""
        model, aged = self.goal.model, np.flatnonzero(experiment.stop)
        family: Any = model.family
        level = abs(family.model.allowance(family.split(model.params)[0]))
        basis = family.basis(experiment.life.rows(aged).design(experiment.stop[aged])[0], level)
        working = experiment.rebased(basis)
        working.life = replace(working.life, level=level)  # type: ignore[type-var]
        return working, basis.inverse @ model.params, basis


class Assessment:
    """One plan's large-sample properties. `planning.assessment` has those of a life test."""

    bias = curvature = 0.0

    def __init__(self, plan: Plan, aim: Aim, criterion: str = "variance") -> None:
        self.plan, self.aim, self.goal, self.criterion = plan, aim, aim.goal, criterion
        self.family: Any = aim.goal.model.family
        self.table = conditions(plan, self.family)  # type: ignore[arg-type]
        self.experiment = experiment_of(plan, self.table, self.goal.model)
        self.units, self.duration = self.experiment.units, self.experiment.stop
        self.working, self.params, self.basis = aim.working(self.experiment)
        self._free = free = ~self.basis.fixed.mask(self.params.size)
        self._outward = self.basis.matrix[:, free]
        each, self.past_threshold = self.working.information(self.params)
        self._each, self.failures = each[:, free][:, :, free], self.units * self.past_threshold
        self._known = self._outward.T @ aim.known @ self._outward
        self._gradient = self.goal.linearized[1] @ self._outward
        self._total = np.tensordot(self.units, self._each, 1) + self._known
        self._require_estimable()
        self.variance = float(self.variances(self.units[None])[0])
        self.loss = float(self.losses(self.units[None])[0])

    def _require_estimable(self) -> None:
        scale = np.sqrt(self._total.diagonal()) + 1e-150
        values, vectors = np.linalg.eigh(self._total / np.outer(scale, scale))
        if not values[0] > 1e-12:
            names = np.array(self.family.names)[self._free][np.abs(vectors[:, 0]) > 0.1]
            raise ValueError(
                f"This plan cannot estimate the model: it leaves {', '.join(names)} undetermined. "
                "It needs at least as many combinations of stress and time as the path has "
                "parameters. Add a stress, a time, or unaged units: Group({}, units, stop=0)."
            )

    def variances(self, units: Array) -> Array:
        """Of the log percentile, for other numbers of units in the groups: (plans, groups)."""
        total = np.tensordot(units, self._each, 1) + self._known
        gradient = np.broadcast_to(self._gradient[:, None], (*total.shape[:2], 1))
        return np.linalg.solve(total, gradient)[..., 0] @ self._gradient

    def losses(self, units: Array) -> Array:
        if self.criterion != "d":
            return np.log(self.variances(units))
        # In the formula's own parameters, so that plans with different bases can be compared.
        volume = np.linalg.slogdet(np.tensordot(units, self._each, 1) + self._known)[1]
        return (2 * np.linalg.slogdet(self._outward[self._free])[1] - volume) / self._free.sum()

    @property
    def information(self) -> Array:
        inward = self.basis.inverse[self._free]
        return inward.T @ (self._total - self._known) @ inward

    @property
    def covariance(self) -> Array:
        return self._outward @ np.linalg.solve(self._total, self._outward.T)

    @cached_property
    def wear(self) -> Array:
        """For each group, how far its mean has gone toward the threshold by its stop."""
        model, initial = self.family.model, self.family.split(self.goal.model.params)[0]
        level = self.experiment.life.level_at(self.goal.model.params[None], self.duration)[0][0]  # type: ignore[attr-defined]
        return model.direction * (level - initial) / model.allowance(initial) + 0.0

    def groups(self) -> pd.DataFrame:
        columns = {
            "units": [group.units for group in self.plan],
            "share": self.units / self.units.sum(),
            "stop": self.duration,
            "wear": self.wear.round(12) + 0.0,
            "failure_probability": self.past_threshold,
        }
        table = tidy(self.table, 1, columns)
        for name in table.columns[: len(self.table)] if not self.duration.all() else ():
            table[name] = table[name].mask(self.duration == 0)
        return table

    def notes(self) -> list[str]:
        notes = []
        if self.wear.max() < 0.5:
            notes.append(
                f"No group goes more than {self.wear.max():.0%} of the way to the threshold, so "
                "the answer will rest on the path's shape beyond the data."
            )
        if isinstance(self.family, DestructiveFamily) and len(self.plan) < self._free.sum():
            notes.append(
                "The plan has no more groups than the path has parameters, so its data cannot "
                "check the path or the relation. Consider moving some units to other times."
            )
        return notes

    def errors(self, units: Array, settings: engine.Settings) -> Array:
        """For each simulated run, the error of its log percentile; NaN if it gave no estimate."""
        experiment = replace(self.working, units=units)
        task = engine.Refit(experiment, self.params)
        params, found = engine.run(task, experiment, self.params, settings)
        use, errors = self.goal.life.rebased(self.basis), np.full(found.size, np.nan)
        for rows in np.array_split(np.flatnonzero(found), 1 + found.size // 2000):
            with np.errstate(all="ignore"):
                errors[rows] = np.log(use.time(params[rows], self.goal.z)[:, 0]) if rows.size else 0
        return errors - self.goal.linearized[0]


@dataclass
class _AgeingTime:
    """An axis of a `Region`, from no ageing at 0 to the longest at 1."""

    longest: float
    allowed: Array | None
    name, least = _TIME, 0.0

    def stress(self, xi: Array) -> Array:
        if self.allowed is not None:
            return self.allowed[np.rint(xi * (self.allowed.size - 1)).astype(int)]
        return np.where(xi < 2e-3, 0.0, self.longest * xi**2)


class _Region(Region):
    """The stresses, of which there may be none to choose, and last the ageing time."""

    def __init__(self, goal: Goal, request: Request, time: Any) -> None:
        if any(len(values) > 1 for values in request.bounds.values()):
            super().__init__(goal, request.bounds, request.levels)
        else:
            self.held = {**goal.stress, **{name: own[0] for name, own in request.bounds.items()}}
            self.axes, self.discrete = [], {}
        self.axes = [*self.axes, time]
        self.lower = np.array([axis.least for axis in self.axes])
        self.spacing = 1 / {1: 160, 2: 28, 3: 9}.get(len(self.axes), 4)


@dataclass
class Request:
    """What the best destructive plan may use. `times` has the ageing times, if not any will do."""

    bounds: Mapping[str, list[Any]]
    levels: Mapping[str, list[float]]
    units: float
    stop: float
    times: Array | None
    criterion: str

    def best(self, aim: Aim) -> tuple[Assessment, float]:
        """The best plan, and a loss that no plan of as many units can get below."""
        goal, family = aim.goal, aim.goal.model.family
        region = _Region(goal, self, _AgeingTime(self.stop, self.times))

        def experiment_at(points: Array) -> Experiment:
            table = region.table(points)
            time = table.pop(_TIME).to_numpy()
            return family.experiment(goal.model.life(table), 1 + 0 * time, time, time - np.inf)

        points = region.grid()
        _, params, basis = aim.working(experiment_at(points))
        free = ~basis.fixed.mask(params.size)
        outward = basis.matrix[:, free]
        known = outward.T @ aim.known @ outward / self.units

        def information(points: Array) -> Array:
            each = experiment_at(points).rebased(basis).information(params)[0]
            return each[:, free][:, :, free] + known

        each = information(points)
        values, vectors = np.linalg.eigh(each.mean(axis=0))
        if not values[0] > 1e-14 * values[-1]:
            raise ValueError(
                "No plan within these bounds can estimate the model. Give every stress a range, "
                "and check that stop= is in the planning values' unit of time and long enough to "
                "show some wear."
            )
        white = vectors / np.sqrt(values)
        points, shares, least = best_levels(
            region,
            lambda points: (white.T @ information(points) @ white)[:, None],
            (points, (white.T @ each @ white)[:, None]),
            (goal.linearized[1] @ outward @ white)[None],
            np.ones(1),
            self.criterion == "d",
        )
        if self.criterion == "d":
            least += 2 * np.linalg.slogdet((outward @ white)[free])[1] / free.sum()
        plan = self._plan(region.table(points).frame(), shares, family.variables)
        return Assessment(plan, aim, self.criterion), least - np.log(self.units)

    def _plan(self, table: pd.DataFrame, shares: Array, variables: list[str]) -> Plan:
        """With the unaged units first, in one group."""
        units: dict[tuple[Any, ...], float] = {}
        for i in table.sort_values([*variables, _TIME]).index:
            time = float(table[_TIME][i])
            key = time, *((name, table[name][i]) for name in variables if time)
            units[key] = units.get(key, 0.0) + self.units * shares[i]
        groups = (Group(dict(stress), count, time) for (time, *stress), count in units.items())
        return Plan(sorted(groups, key=lambda group: bool(group.stop)))
