"""A test plan as a document that a reviewer can sign."""

from __future__ import annotations

import dataclasses
from typing import Any

from altmodels.exceptions import collecting
from altmodels.report import code, page
from altmodels.report import sections as report
from altmodels.report.fit_report import rounded
from altmodels.report.page import Part, Picture

_PLOTS = {
    "plot_levels": "The plan's groups.",
    "plot_variance": "How the variance changes when the plan is moved.",
}


def _code(evaluation: Any) -> str:
    goal, groups = evaluation._assessment.goal, []
    for group in evaluation.plan:
        fields = {f.name: getattr(group, f.name) for f in dataclasses.fields(group)}
        given = ", ".join(
            f"{k}={code.literal(v)}" for k, v in fields.items() if v not in (None, ())
        )
        groups.append(f"    alt.Group({given}),\n")
    values = dict(zip(goal.model.family.names, goal.model.params))
    return "\n".join(
        [
            "import altmodels as alt\n",
            "life = ...  # the fit or LifeModel that has these parameters:",
            f"# {code.literal(values)}",
            f"plan = [\n{''.join(groups)}]",
            code.call("life.evaluate_plan", "plan", p=goal.p, at=goal.stress),
        ]
    )


def write(evaluation: Any, path: Any, alpha: float, title: str | None) -> None:
    goal, summary = evaluation._assessment.goal, evaluation.summary(alpha)
    said, pictures, missing = list(evaluation.notes), [], []
    sections = [section for section in summary._sections if section.heading != "Notes"]
    text = "The planning values are guesses. This is what the plan loses if one of them is wrong."
    wrong = Part("If the planning values are wrong", [text])
    with collecting(said):
        try:
            wrong.sections = [report.table("", evaluation.sensitivity())]
        except ValueError as error:
            wrong.notes.append(str(error))
        for name, caption in _PLOTS.items():
            try:
                pictures.append(Picture.of(caption, getattr(evaluation, name)))
            except ValueError as error:
                missing.append(f"No plot of the {name.removeprefix('plot_')}. {error}")
    within = "a factor of " * goal.model.family.paper.log_time
    lead = (
        f"With {evaluation.plan.units:g} units in {len(evaluation.plan)} "
        f"group{'s' * (len(evaluation.plan) > 1)}, this test is expected to estimate "
        f"{goal.description} within {within}"
        f"{rounded(evaluation.precision(alpha))}, with {100 * (1 - alpha):g}% confidence. That is "
        "the large-sample figure, if the planning values are right."
    )
    said = list(dict.fromkeys(said))
    parts = [
        Part("The plan", sections=sections),
        Part("Warnings", [] if said else ["There were none."], said),
        wrong,
        Part("Plots", pictures=pictures, notes=missing),
        Part("To reproduce this", code=_code(evaluation), notes=[page.versions()]),
    ]
    page.write(path, title or summary.title, lead, parts)
