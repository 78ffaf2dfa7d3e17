"""A test plan: groups of units, their stresses, and how each is watched."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.profiles import Profile
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Family, ParameterizedModel
from altmodels.report.sections import cell

MAX_UNITS = 10**12


def schedule(stop: Any, inspections: Any) -> tuple[float | None, tuple[float, ...] | None]:
    """The stop, None if there is none; and the inspections, of which the stop is the last."""
    endless = stop is None or (isinstance(stop, float) and stop == np.inf)
    stop = None if endless else arguments.positive("stop", stop)
    if inspections is None:
        return stop, None
    times = arguments.numbers("inspections", inspections)
    if np.any(np.diff(times, prepend=0) <= 0) or times[-1] == np.inf:
        raise ValueError(
            f"inspections must be increasing times after 0, not {inspections!r}. Give the times "
            "from the start of the test, not the gaps between them."
        )
    if stop is not None and stop < times[-1]:
        raise ValueError(f"The inspection at {times[-1]:g} comes after stop={stop:g}. Drop one.")
    if np.ndim(inspections) == 0 and stop is not None and stop >= 3 * times[0]:
        one = times[0]
        warn(
            f"inspections={one:g} is a single inspection, at that time. For one every {one:g}, "
            f"give np.arange({one:g}, {stop:g}, {one:g}). If one is meant, give [{one:g}]."
        )
    every = times.tolist() + ([stop] if stop is not None and stop > times[-1] else [])
    return every[-1], tuple(every)


@dataclass(frozen=True)
class Group:
    """Units that are tested alike.

    Without `stop`, `failures` or `inspections`, the group runs until every unit has failed.

    Parameters
    ----------
    stress : dict
        A number or a `Profile` for each of the model's columns, in their own units.
    units : float
        The number of units. It may be fractional, except for simulation.
    stop : float, optional
        The time at which the survivors are taken off. In a destructive degradation test it is the
        ageing time, and ``Group({}, units, stop=0)`` is measured without ageing.
    failures : int, optional
        The group stops at this failure, or at `stop` if that comes sooner.
    inspections : list of float, optional
        Failures are seen only at these times, and at `stop`.

    Examples
    --------
    >>> alt.Group({"kv": 32}, units=70, stop=2400)
    Group({'kv': 32}, units=70, stop=2400)
    >>> alt.Group({"kv": alt.Profile.ramp(14, 0.019, limit=40)}, units=30, failures=20).failures
    20
    """

    stress: Mapping[str, Any]
    units: float
    stop: float | None = None
    failures: int | None = None
    inspections: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.stress, Mapping | pd.Series):
            raise ValueError(
                f"A group's stress must be a dict such as {{'kv': 32}}, not {self.stress!r}."
            )
        stress = {k: v.item() if isinstance(v, np.generic) else v for k, v in self.stress.items()}
        for name, value in stress.items():
            if pd.api.types.is_list_like(value):
                raise ValueError(
                    f"A group has one value of {name!r}, not {value!r}. Make a Group for each "
                    "level, or give a Profile."
                )
        units = arguments.positive("units", self.units)
        unaged = (
            not stress and self.inspections is None and np.array_equal(np.asarray(self.stop), 0)
        )
        stop, inspections = (0.0, None) if unaged else schedule(self.stop, self.inspections)
        failures = self.failures
        if failures is not None:
            failures = arguments.whole("failures", failures, 1, MAX_UNITS)
            if failures > units:
                raise ValueError(f"failures={failures} is more than the group's {units:g} units.")
            if inspections is not None:
                raise ValueError(
                    "A group that is only inspected cannot stop at its r-th failure, whose time "
                    "is not seen. Give failures or inspections, not both."
                )
        if units > MAX_UNITS:
            raise ValueError(f"units={units:,.0f} is above the limit of {MAX_UNITS:,}.")
        units = arguments.as_count(units)
        vars(self).update(
            stress=stress, units=units, stop=stop, failures=failures, inspections=inspections
        )

    def __repr__(self) -> str:
        options = {"units": self.units, "stop": self.stop, "failures": self.failures}
        words = [f"{name}={value:g}" for name, value in options.items() if value is not None]
        if self.inspections:
            words.append(f"inspections=[{', '.join(f'{t:g}' for t in self.inspections)}]")
        return f"Group({self.stress!r}, {', '.join(words)})"


@dataclass(frozen=True, init=False)
class Plan:
    """A test: one `Group` or more.

    Parameters
    ----------
    groups : list of Group
        Any mix of constant and time-varying stresses, and of ways to stop.

    Examples
    --------
    >>> plan = alt.Plan([alt.Group({"kv": kv}, units=50, stop=2400) for kv in (32, 40)])
    >>> plan.units, plan.groups[0].stress
    (100, {'kv': 32})
    """

    groups: tuple[Group, ...]

    def __init__(self, groups: Iterable[Group] | Group) -> None:
        every = tuple(groups) if isinstance(groups, Iterable) else (groups,)
        if not every or not all(isinstance(group, Group) for group in every):
            raise ValueError(
                "A plan must be a list of one Group or more, such as "
                f"Plan([Group({{'kv': 32}}, units=70, stop=2400)]), not {groups!r}."
            )
        vars(self)["groups"] = every

    @property
    def units(self) -> float:
        """The number of units in all."""
        return arguments.as_count(float(f"{sum(group.units for group in self.groups):.14g}"))

    def __iter__(self) -> Iterator[Group]:
        return iter(self.groups)

    def __len__(self) -> int:
        return len(self.groups)

    def __repr__(self) -> str:
        return "Plan([" + ",\n      ".join(map(repr, self.groups)) + "])"


def as_plan(plan: Any) -> Plan:
    """From a plan, its groups, or its evaluation."""
    plan = getattr(plan, "plan", plan)
    return plan if isinstance(plan, Plan) else Plan(plan)


def stresses(plan: Plan, family: Family) -> Table:
    """A row for each group."""
    if any(group.stop == 0 for group in plan):
        raise ValueError("A group with stop=0 sees no failure. It serves a degradation test only.")
    names = dict.fromkeys(name for group in plan for name in group.stress)
    columns = {name: [group.stress.get(name) for group in plan] for name in names}
    return family.read_at(columns or pd.DataFrame(index=range(len(plan))), "the plan")


def experiment_of(plan: Plan, table: Table, model: ParameterizedModel) -> Experiment:
    """The plan as the model's family would run it."""
    stop = np.array([group.stop or np.inf for group in plan])
    return model.family.experiment(
        model.life(table, stop),
        np.array([group.units for group in plan], dtype=float),
        stop,
        np.full(len(plan), -np.inf),
        {i: np.array(group.inspections) for i, group in enumerate(plan) if group.inspections},
        [(np.array([i]), group.failures) for i, group in enumerate(plan) if group.failures],
    )


def describe(stress: Mapping[str, Any]) -> str:
    """Such as 'kv = 32.5, celsius = 80'."""
    return ", ".join(f"{name} = {cell(value)}" for name, value in stress.items())


def extremes(value: Any, stop: float | None) -> list[float]:
    """The least and the greatest value of a stress."""
    values = [*value.values, value.value(stop or 0)] if isinstance(value, Profile) else [value]
    return [float(min(values)), float(max(values))]
