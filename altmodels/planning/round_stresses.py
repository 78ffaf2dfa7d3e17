"""Stresses that a laboratory can set: multiples of a step, such as 5 degrees."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels.planning.assessment import Assessment
from altmodels.planning.plan import Plan
from altmodels.planning.region import require_used
from altmodels.planning.request import Request
from altmodels.profiles import Profile
from altmodels.protocols.family import Family


def read_steps(steps: Any, family: Family) -> dict[str, float]:
    if not isinstance(steps, Mapping) or not steps:
        example = family.variables[0] if family.variables else "kv"
        raise ValueError(f"steps must be a dict such as {{{example!r}: 5}}, not {steps!r}.")
    for name in steps:
        require_used("steps", name, family.variables)
        if name in family.factors:
            raise ValueError(f"steps has {name!r}, which is a factor and cannot be rounded.")
    return {name: arguments.positive(f"steps[{name!r}]", step) for name, step in steps.items()}


def _multiple(count: int, step: float) -> float:
    """Without the rounding error of 3 * 0.1."""
    return float(f"{count * step:.14g}")


def _below_and_above(value: float, step: float) -> tuple[int, int]:
    """The counts of steps on either side of a value; both the same, if it is a multiple."""
    return math.floor(value / step + 1e-9), math.ceil(value / step - 1e-9)


def to_nearest(plan: Plan, steps: Mapping[str, float], bounds: Mapping[str, list[Any]]) -> Plan:
    """Each constant stress at its nearest multiple, within its `bounds` if it has any."""

    def rounded(name: str, value: Any) -> Any:
        if name not in steps:
            return value
        if isinstance(value, Profile):
            raise ValueError(
                f"steps rounds constant stresses and optimised plans, but {name} is a Profile in "
                "a plan made by hand. Make the Profile with the values that you want."
            )
        nearest = _multiple(round(value / steps[name]), steps[name])
        return (
            float(np.clip(nearest, bounds[name][0], bounds[name][-1]))
            if name in bounds
            else nearest
        )

    return Plan(
        replace(group, stress={name: rounded(name, v) for name, v in group.stress.items()})
        for group in plan
    )


def request_on_steps(
    request: Request, assessment: Assessment, steps: Mapping[str, float]
) -> Request:
    """The request again, with only the multiples beside the plan's stresses as its levels."""
    plan, bounds, levels = assessment.plan, dict(request.bounds), dict(request.levels)
    for name, step in steps.items():
        limits = bounds.get(name, [request.goal.stress[name]])
        first, last = _below_and_above(limits[0], step)[1], _below_and_above(limits[-1], step)[0]
        stresses = [group.stress[name] for group in plan]
        values = {v for s in stresses for v in (s.values if isinstance(s, Profile) else [s])}
        # Where the step is coarse two levels may round alike, so the next multiples stand by.
        beside = {count for value in values for count in _below_and_above(value, step)}
        counts = {count for count in beside if first <= count <= last}
        if len(counts) < max(len(values), 2):
            counts = {c + d for c in beside for d in (-1, 0, 1) if first <= c + d <= last}
        chosen = [_multiple(count, step) for count in sorted(counts)]
        if name in request.levels:
            own = request.levels[name]
            chosen = [v for v in own if len(set(_below_and_above(v, step))) == 1]
        needed = 3 if request.kind == "compromise" and len(values) > 1 else min(len(values), 2)
        if len(chosen) < needed:
            raise ValueError(
                f"The plan needs {needed} of the values of {name} that it may use, from "
                f"{limits[0]:g} to {limits[-1]:g}, but only {len(chosen)} of them are multiples of "
                f"{step:g}. Use a smaller step, or leave {name} out of steps."
            )
        levels[name], bounds[name] = chosen, sorted({chosen[0], chosen[-1]})
    start = request.start
    if start is not None and any(start not in levels[n] and len(levels[n]) > 1 for n in steps):
        start = None
    return replace(
        request,
        goal=assessment.goal,
        bounds=bounds,
        levels=levels,
        start=start,
        most_levels=len(plan),
    )
