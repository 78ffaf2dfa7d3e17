"""A plan's criterion over the design choices around it, for drawing."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.kinds import Levels, Step
from altmodels.planning.optimum import Optimum, Planner
from altmodels.planning.plan import describe
from altmodels.planning.request import Request

_POINTS = 41


@dataclass
class CriterionSurface:
    """The criterion as a multiple of the plan's own: a row for each y, or for each curve."""

    x_label: str
    x: Array
    ratio: Array
    own: tuple[Array, Array]  # where the plan itself lies
    y_label: str = ""
    y: Array | None = None
    curves: list[str] | None = None
    allowed: Array | None = None  # where min_failures is met


def of_optimum(optimum: Optimum, request: Request, assessment: Assessment) -> CriterionSurface:
    """Over the low stress, unless that was given, and the kind's other choice."""
    assert optimum.kind is not None and optimum.choices is not None
    kind, (low, other), axis = optimum.kind, optimum.choices, optimum.kind.axis
    if isinstance(kind, Levels):
        other = assessment.units[0] / assessment.units.sum()
        others = np.linspace(0.02, 0.98, _POINTS) * (1 - kind.middle)
    elif isinstance(kind, Step):
        end = min(kind.stop, 3 * other)
        others = np.union1d(np.linspace(0.02, 0.99, _POINTS) * end, other)
    else:
        others = np.linspace(0.4, 2.2, _POINTS) * other
    lows = np.array([low])
    if kind.start is None:
        far = np.clip(low - 1.2 * (axis.harsh - low), *sorted([axis.mild, axis.harsh]))
        lows = np.linspace(far, axis.harsh - 0.05 * (axis.harsh - low), _POINTS)
    grid = np.meshgrid(lows, others)
    planner, every = Planner(request), request.goal.curvatures
    candidates = kind.build(grid[0].ravel(), grid[1].ravel())
    losses, failures = planner.losses_and_failures(
        candidates, sorted({*every[:: max(len(every) // 2, 1)]})
    )
    ratio = np.exp(np.minimum(losses.max(axis=1) - assessment.loss, 50)).reshape(grid[0].shape)
    if kind.start is not None:
        return CriterionSurface(kind.label, others, ratio.T, (np.array([other]), np.ones(1)))
    allowed = (failures.min(axis=1) - request.min_failures).reshape(ratio.shape)
    name = f"{axis.name} at the {'low level' if isinstance(kind, Levels | Step) else 'start'}"
    own = np.array([low]), np.array([other])
    return CriterionSurface(
        name,
        lows,
        ratio,
        own,
        kind.label,
        others,
        None,
        allowed if request.min_failures else None,
    )


def of_plan(assessment: Assessment) -> CriterionSurface:
    """Over each group's share, the others keeping their proportions; for one group, its stop."""
    units, groups = assessment.units, assessment.plan.groups
    if not assessment.experiment.independent_units:
        raise ValueError(
            "Units of one batch are not independent, so the variance of other allocations does "
            "not follow from this plan's. Evaluate each of them, and use compare_plans."
        )
    if len(groups) == 1:
        end, group = assessment.duration[0], groups[0]
        stops = np.array(group.inspections or np.linspace(0.05, 2, 40) * end)
        rows = np.zeros(stops.size, dtype=np.intp)
        experiment = replace(
            assessment.experiment,
            life=assessment.goal.model.life(assessment.table, stops[-1]).rows(rows),
            units=units[rows],
            stop=stops,
            inspections={i: stops[: i + 1] for i in range(stops.size) if group.inspections},
            pools=[],
        )
        each = assessment.coordinates.information(experiment, assessment.curvature)
        plans = each.total(np.arange(stops.size)[:, None], units[rows, None])
        loss = assessment.coordinates.accuracy(plans).loss(assessment.criterion)
        ratio = np.exp(np.minimum(loss - assessment.loss, 50))[None]
        return CriterionSurface("stop", stops, ratio, (np.array([end]), np.ones(1)))
    shares, ratios = np.linspace(0.005, 0.995, 199), []
    for i, own in enumerate(units):
        options = np.outer(1 - shares, units / (units.sum() - own))
        options[:, i] = shares
        ratios.append(np.exp(assessment.losses(options * units.sum()) - assessment.loss))
    marks, curves = (units / units.sum(), np.ones(units.size)), [describe(g.stress) for g in groups]
    return CriterionSurface(
        "the group's share of the units", shares, np.array(ratios), marks, curves=curves
    )
