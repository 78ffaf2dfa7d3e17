"""How a plan fares when the planning values are wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.planning import sizing
from altmodels.planning.assessment import Assessment
from altmodels.planning.goal import Goal
from altmodels.planning.optimum import best_plan
from altmodels.planning.plan import extremes
from altmodels.planning.request import Request
from altmodels.protocols.family import ParameterizedModel


def comparable_request(assessment: Assessment) -> Request:
    """For a plan made by hand: constant stresses from use to the plan's own, for as long."""
    goal, plan, stop = assessment.goal, assessment.plan, float(assessment.duration.max())
    bounds: dict[str, list[Any]] = {}
    for name, use in goal.stress.items():
        values = [use, *(group.stress.get(name, use) for group in plan)]
        if name not in goal.model.family.factors and not isinstance(use, str):
            ends = [end for value in values for end in extremes(value, stop)]
            values = [min(ends), max(ends)]
        bounds[name] = list(dict.fromkeys(values))
    schedules = {group.inspections for group in plan}
    inspections = schedules.pop() if len(schedules) == 1 else None
    return Request("constant", goal, bounds, plan.units, stop, "mse", inspections)


def table(
    assessment: Assessment, request: Request, cases: Mapping[str, ParameterizedModel]
) -> pd.DataFrame:
    """The plan under each model, beside the plan that knowing the model would have given."""
    rows, own = [], assessment.goal
    for name, model in cases.items():
        row: dict[str, Any] = {"case": name}
        try:
            goal = Goal.read(model, own.p, own.use, own.curvatures)
            this = Assessment(assessment.plan, replace(goal, allowed=own.allowed), request.criterion)
            row |= {"expected_failures": this.failures.sum(), "variance": this.variance}
            row |= {"bias": this.bias, "precision": sizing.precision(this, 0.05)}
            best = best_plan(replace(request, goal=goal)).assessment
            row |= {"best_variance": best.variance, "efficiency": np.exp(best.loss - this.loss)}
        except ValueError as error:
            warn(f"The row {name!r} is incomplete. {error}")
        rows.append(row)
    columns = ["case", "expected_failures", "variance", "bias", "precision", "best_variance"]
    frame = pd.DataFrame(rows, columns=[*columns, "efficiency"])
    return frame if own.curved else frame.drop(columns="bias")
