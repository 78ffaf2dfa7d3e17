"""Several plans side by side."""

from __future__ import annotations

from typing import Any

import pandas as pd

from altmodels import arguments


def compare_plans(*evaluations: Any, alpha: float = 0.05) -> pd.DataFrame:
    """Plans side by side.

    Parameters
    ----------
    *evaluations : PlanEvaluation
        Several, for the same percentile and use condition; or one dict of them, by name.
    alpha : float
        Significance level for ``precision``: 0.05 is for 95% bounds.

    Returns
    -------
    DataFrame
        A row for each plan: ``plan``, ``groups``, ``units``, ``duration``,
        ``expected_failures``, ``variance``, ``scaled_variance``, ``bias``, ``mse``,
        ``precision``, and ``efficiency``: the table's least units * mse over the plan's own.

    Examples
    --------
    >>> ask = {"bounds": {"celsius": (130, 220)}, "units": 40, "stop": 8000, "at": {"celsius": 130}}
    >>> plans = {kind: res.optimize_plan(kind, **ask) for kind in ("constant", "compromise")}
    >>> alt.compare_plans(plans)[["plan", "groups", "efficiency"]].round(2)
             plan  groups  efficiency
    0    constant       2        1.00
    1  compromise       3        0.81
    """
    named = arguments.by_name(
        evaluations, "plan", "_assessment", "result of evaluate_plan or optimize_plan"
    )
    if not named:
        raise ValueError("Give the evaluations of one plan or more.")
    goals = [one._assessment.goal for one in named.values()]
    for goal in goals:
        if (goal.p, goal.stress) != (goals[0].p, goals[0].stress):
            raise ValueError(
                f"The plans aim at different things, {goals[0].description} and "
                f"{goal.description}. Evaluate them with the same p and at."
            )
    if len({goal.model.family.paper.log_time for goal in goals}) > 1:
        raise ValueError("Variances of log time and of untransformed time cannot be compared.")
    table = pd.DataFrame(
        {
            "plan": name,
            "groups": len(one.plan),
            "units": one.plan.units,
            "duration": one._assessment.duration.max(),
            "expected_failures": one._assessment.failures.sum(),
            **{key: getattr(one, key) for key in ("variance", "scaled_variance", "bias", "mse")},
            "precision": one.precision(alpha),
        }
        for name, one in named.items()
    )
    cost = table["units"] * table["mse"]
    return table.assign(efficiency=cost.min() / cost)
