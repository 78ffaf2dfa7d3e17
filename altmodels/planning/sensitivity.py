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
from altmodels.protocols.fixed import FixedValues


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


def default_cases(assessment: Assessment) -> dict[str, ParameterizedModel]:
    """The family's usual mistakes, but for those in a parameter that ranges over its prior."""
    goal = assessment.goal
    family, with_prior = goal.model.family, list(goal.prior.priors.by_position)
    return {
        name: ParameterizedModel(family, values)
        for name, values in family.mistaken(assessment.experiment, goal.model.params).items()
        if np.array_equal(values[with_prior], goal.model.params[with_prior])
    }


def _if_true(model: ParameterizedModel, planned: Goal) -> Goal:
    """The goal under another model, whose analysis still assumes what the plan did."""
    goal = Goal.read(model, planned.p, planned.use, planned.curvatures)
    if not planned.fixed and not planned.prior:
        return goal
    if model.family.names != planned.model.family.names:
        raise ValueError(
            "What the plan takes as known is stated for the parameters "
            f"{', '.join(planned.model.family.names)}, and this model has others."
        )
    return replace(goal, fixed=planned.fixed, prior=planned.prior)


def table(
    assessment: Assessment, request: Request, cases: Mapping[str, ParameterizedModel]
) -> pd.DataFrame:
    """The plan under each model, beside the plan that knowing the model would have given."""
    rows, own, optimized = [], assessment.goal, assessment.goal.allowed is not None
    for name, model in cases.items():
        row: dict[str, Any] = {"case": name}
        try:
            goal = _if_true(model, own)
            right = FixedValues({j: goal.model.params[j] for j in goal.fixed.values})
            informed = replace(request, goal=replace(goal, fixed=right))
            goal = replace(goal, allowed=own.allowed)
            this = Assessment(assessment.plan, goal, request.criterion)
            row |= {"expected_failures": this.failures.sum(), "variance": this.variance}
            row |= {"bias": this.bias, "precision": sizing.precision(this, 0.05)}
            best = best_plan(informed).assessment
            if optimized and this.loss < best.loss:
                best = this  # rounding has moved a compromise's middle level to a better place
            row |= {"best_variance": best.variance, "efficiency": np.exp(best.loss - this.loss)}
        except ValueError as error:
            warn(f"The row {name!r} is incomplete. {error}")
        rows.append(row)
    columns = ["case", "expected_failures", "variance", "bias", "precision", "best_variance"]
    frame = pd.DataFrame(rows, columns=[*columns, "efficiency"])
    return frame if own.curved or own.fixed else frame.drop(columns="bias")
