"""The summaries of a plan's evaluation and of its simulated runs."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import Distribution
from altmodels.planning import small_sample
from altmodels.planning.goal import Goal
from altmodels.planning.request import CRITERIA
from altmodels.planning.simulated import error_quantile
from altmodels.report import sections as report

_HEADINGS = {
    "failure_probability": "P(fails)",
    "expected_failures": "failures",
    "chance_of_none": "P(no failure)",
}


def of_evaluation(evaluation: Any, alpha: float) -> report.Report:
    """The planning values, the groups, and the precision to expect."""
    goal, request = evaluation._assessment.goal, evaluation._request
    family, title = goal.model.family, f"Plan of {evaluation.plan.units:g} units"
    if request is not None:
        criterion = CRITERIA["simulated" if request.simulation else request.criterion]
        title = f"Best {request.kind} {title.lower()}, by {criterion}"
    scale, bounds = ("log ", "x or /") if family.paper.log_time else ("", "+ or -")
    facts: dict[str, Any] = {
        "Planning value": float(family.paper.to_time(goal.linearized[0])),
        f"Variance of the {scale}estimate": evaluation.variance,
        "Scaled variance": evaluation.scaled_variance,
    }
    if goal.curved:
        span = f", the worst from {goal.curvatures[0]:g} to {goal.curvatures[-1]:g}"
        facts["Curvature"] = f"{evaluation.curvature:g}" + span * (len(goal.curvatures) > 1)
        facts |= {"Bias": evaluation.bias, "Mean squared error": evaluation.mse}
    facts[f"Precision of {100 * (1 - alpha):g}% bounds"] = (
        f"{bounds} {evaluation.precision(alpha):.4g}"
    )
    if (errors := evaluation._simulated_errors) is not None:
        facts |= _simulated_facts(errors, family.paper)
    elif evaluation._optimum is not None and evaluation.efficiency is not None:
        certified = np.floor(1e4 * evaluation.efficiency) / 1e4
        facts["Efficiency"] = (
            f"{evaluation.efficiency:.1%} of the best constant-stress plan's"
            if evaluation._optimum.lower_bound is None
            else f"at least {certified:.2%}, by the equivalence theorem"
        )
    groups = evaluation.groups.rename(columns=_HEADINGS).drop(columns=["share"])
    if any(group.failures or group.inspections for group in evaluation.plan):
        groups["watched"] = [_watched(group) for group in evaluation.plan]
    sections = [
        report.lines(f"{family.title} planning values", family.equations(goal.model.params)),
        report.lines("Known beforehand", _known_beforehand(goal)),
        report.table("Groups", groups),
        report.facts(goal.description, facts),
        report.lines("Notes", evaluation.notes),
    ]
    return report.Report(title, sections)


def of_simulation(runs: Any) -> report.Report:
    """The simulated figures beside the large-sample ones."""
    large_sample, goal = runs.large_sample, runs.large_sample._assessment.goal
    names = "variance", "scaled_variance", "bias", "mse"
    found, total = runs.estimates.dropna(), len(runs.estimates)
    with np.errstate(invalid="ignore"):
        errors = found - goal.linearized[0]
        spread = ((found - found.mean()) ** 2).sem()
        scaled = spread * large_sample.scaled_variance / large_sample.variance
        noise = [spread, scaled, errors.sem(), (errors**2).sem()]
    columns = {
        "": [name.replace("_", " ") for name in names],
        "simulated": [getattr(runs, name) for name in names],
        "its standard error": [float(f"{value:.2g}") for value in noise],
        "large-sample": [getattr(large_sample, name) for name in names],
    }
    facts = _simulated_facts(runs._errors, goal.model.family.paper)
    facts["Tests without an estimate"] += ", left out of the table" * (len(found) < total)
    if goal.curved:
        facts["Curvature"] = f"{large_sample.curvature:g}"
    scale = "log of " if goal.model.family.paper.log_time else ""
    return report.Report(
        f"{total:,} simulated tests of {large_sample.plan.units:g} units",
        [
            report.table(f"The estimated {scale}{goal.description}", columns),
            report.facts("Runs", facts),
        ],
    )


def _simulated_facts(errors: Array, paper: Distribution) -> dict[str, str]:
    """A summary's lines on simulated runs, which have these errors."""
    failed, share = int(np.isnan(errors).sum()), small_sample.SHARE
    with np.errstate(over="ignore"):
        within = float(paper.to_time(error_quantile(errors, share)))
    name, sign = ("Error factor", "x or /") if paper.log_time else ("Error", "+ or -")
    return {
        f"{name} of {share:.0%} of the tests": f"{sign} {within:.4g}",
        "Tests without an estimate": f"{failed:,} of {errors.size:,} ({failed / errors.size:.2%})",
    }


def _known_beforehand(goal: Goal) -> list[str]:
    family, lines = goal.model.family, []
    for j, value in goal.fixed.values.items():
        also = [
            f" ({d.name} = {d.function(value):.5g})" for d in family.derived() if d.parameter == j
        ]
        lines.append(f"{family.names[j]} is fixed at {value:.6g}{''.join(also[-1:])}.")
    for prior in goal.prior.priors.by_position.values():
        lines.append(f"{prior.quantity.name} has a prior: {prior.words}.")
    if goal.prior.augments:
        lines.append("These units add to the test so far. The precision is that of both together.")
    return lines


def _watched(group: Any) -> str:
    if group.inspections:
        return f"{len(group.inspections)} inspection{'s' * (len(group.inspections) > 1)}"
    return f"to failure {group.failures}" if group.failures else "throughout"
