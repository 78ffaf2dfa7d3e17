"""Pictures of a test plan: its stresses, its variance over the choices, and simulated runs."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from altmodels import arguments
from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.request import CRITERIA
from altmodels.planning.surface import CriterionSurface
from altmodels.plots import labels, marks, ticks
from altmodels.plots.axes import draw_profile, get_axes
from altmodels.plots.layout import finish
from altmodels.plots.text import plain
from altmodels.profiles import Profile

_RATIOS = [1.02, 1.1, 1.25, 1.5, 2, 3, 5, 10]
_USE: dict[str, Any] = {"color": "0.35", "linestyle": "--", "lw": 1, "label": "use"}


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _as_profile(stress: Any) -> Profile:
    return stress if isinstance(stress, Profile) else Profile([0], [stress])


def _names(assessment: Assessment, stress: Any) -> list[str]:
    """The stress to draw over time, or two to draw against each other."""
    every = [name for name in assessment.goal.stress if name in assessment.table]
    if stress is not None:
        names = [stress] if isinstance(stress, str) else list(stress)
        if not 1 <= len(names) <= 2 or not set(names) <= set(every):
            raise ValueError(
                f"stress={stress!r} must be one or two of {every}."
                f"{arguments.nearest(stress, every)}"
            )
        if len(names) == 2 and set(names) & set(assessment.table.profile_columns()):
            raise ValueError("A Profile is drawn over time. Give one stress.")
        return names
    if not every:
        raise ValueError("The model has no stress, so the plan has no levels to draw.")
    every.sort(key=lambda name: name in assessment.goal.model.family.factors)
    varied = [name for name in every if assessment.table[name].nunique() > 1]
    return assessment.table.profile_columns()[:1] or varied[:2] or every[:1]


def levels(assessment: Assessment, stress: Any, ax: Axes | None) -> Axes:
    names, groups, use = _names(assessment, stress), assessment.plan.groups, assessment.goal.stress
    ax = get_axes(ax)
    entries = [
        f"{_count(group.units)} units, {_count(failures)} expected to fail"
        for group, failures in zip(groups, assessment.failures)
    ]

    if len(groups) > marks.MOST_LEVELS:
        entries = ["_too many"] * len(groups)
    styles, categories = marks.styles(len(groups)), dict[str, list[str]]()

    def value(stress: Any, name: str) -> Any:
        """A category stands at 0, 1, 2 and so on."""
        if not isinstance(stress[name], str):
            return stress[name]
        known = categories.setdefault(name, [])
        known += [plain(stress[name])] * (plain(stress[name]) not in known)
        return known.index(plain(stress[name]))

    if len(names) == 2:
        for group, label, (color, marker) in zip(groups, entries, styles):
            size = 30 + 900 * group.units / assessment.plan.units
            x, y = (value(group.stress, name) for name in names)
            ax.scatter([x], [y], s=size, color=color, marker=marker, alpha=0.8)
            ax.plot([], [], ls="", color=color, marker=marker, label=label)
        if not any(isinstance(use[name], Profile) for name in names):
            ax.plot(*([value(use, n)] for n in names), "*", color="0.2", markersize=11, label="use")
        ax.set(xlabel=plain(names[0]), ylabel=plain(names[1]))
        ax.margins(0.12)
    else:
        name = names[0]
        for group, end, label, (color, _) in zip(groups, assessment.duration, entries, styles):
            width = 1.2 + 3.5 * group.units / assessment.plan.units
            profile = _as_profile(value(group.stress, name))
            draw_profile(ax, profile, end, lw=width, label=label, color=color)
        if not isinstance(use[name], Profile):
            draw_profile(ax, _as_profile(value(use, name)), assessment.duration.max(), **_USE)
        ax.set(xlabel="time", ylabel=plain(name))
        ax.margins(y=0.12)
    for name, axis in zip(names[::-1], (ax.yaxis, ax.xaxis)):
        if name in categories:
            ticks.categories(axis, categories[name])
    return finish(ax, f"A plan of {_count(assessment.plan.units)} units", loc="center")


def variance(grid: CriterionSurface, assessment: Assessment, ax: Axes | None) -> Axes:
    ax, goal = get_axes(ax), assessment.goal
    criterion = assessment.criterion
    what = CRITERIA["variance" if criterion == "mse" and not goal.curved else criterion]
    if grid.y is None:
        named = grid.curves if len(grid.ratio) <= marks.MOST_LEVELS else None
        for i, (ratio, color) in enumerate(zip(grid.ratio, marks.colors(len(grid.ratio)))):
            ax.plot(grid.x, ratio, color=color, label=plain(named[i]) if named else None)
        least = min(float(grid.ratio.min()), 1.0)
        ax.set(
            ylim=(0.9 * least, min(4, 1.05 * grid.ratio.max())), ylabel="multiple of this plan's"
        )
    else:
        shown = np.log(np.maximum(grid.ratio, 1))
        edges = np.log([1, *_RATIOS]) - 1e-9
        shades = [str(shade) for shade in np.linspace(1, 0.72, len(edges))]
        ax.contourf(grid.x, grid.y, shown, edges, colors=shades, extend="max")
        lines = ax.contour(grid.x, grid.y, shown, edges[1:], colors=marks.BLUE, linewidths=0.9)
        for ratio, pieces in zip(_RATIOS, lines.allsegs):
            longest: Any = max(pieces, key=len, default=[])
            if len(longest) > 1:
                from_middle = np.argsort(np.abs(np.arange(len(longest)) - len(longest) / 2))
                labels.along(ax, f"{ratio:g}", np.asarray(longest)[from_middle], marks.BLUE)
        if grid.allowed is not None and grid.allowed.min() < 0:
            ax.contourf(
                grid.x, grid.y, grid.allowed, [grid.allowed.min(), 0], colors="C3", alpha=0.2
            )
            ax.plot([], [], "s", color="C3", alpha=0.3, label="too few failures")
        ax.set_ylabel(plain(grid.y_label))
    ax.plot(*grid.own, "o", color="k", label="this plan", clip_on=False)
    ax.set_xlabel(plain(grid.x_label))
    scale = "log " if goal.model.family.paper.log_time else ""
    target = "" if criterion == "d" else f" of {scale}{goal.description}"
    return finish(ax, f"The {what}{target}, as a multiple of this plan's", loc="center")


def estimates(y: Array, assessment: Assessment, ax: Axes | None) -> Axes:
    """`y` is on the model's time scale, and NaN for the runs without an estimate."""
    goal, found = assessment.goal, y[np.isfinite(y)]
    if not found.size:
        raise ValueError("No simulated test gave an estimate, so there is nothing to draw.")
    ax, dist, truth = get_axes(ax), goal.model.family.paper, goal.linearized[0]
    normal = stats.norm(truth + assessment.bias, np.sqrt(assessment.variance))
    ends = np.r_[np.quantile(found, [0.005, 0.995]), normal.ppf([0.001, 0.999]), truth]
    # Wild estimates would squeeze the rest into one bar.
    reach = min(8 * normal.std(), 50 if dist.log_time else np.inf)
    low, high = np.clip(
        [ends.min(), ends.max()], *(np.sort([truth, normal.mean()]) + [-reach, reach])
    )
    counts, edges = np.histogram(found, int(np.clip(found.size**0.5, 10, 60)), (low, high))
    ax.stairs(
        counts,
        dist.to_time(edges),
        fill=True,
        color=marks.BLUE,
        alpha=0.45,
        label="simulated tests",
    )
    fine = np.linspace(low, high, 300)
    height = normal.pdf(fine) * found.size * (edges[1] - edges[0])
    ax.plot(dist.to_time(fine), height, color="black", label="large-sample distribution")
    ax.axvline(float(dist.to_time(truth)), **{**_USE, "label": "planning value"})
    ax.set(xscale="log" if dist.log_time else "linear", ylabel="tests")
    ax.set_xlabel(plain(f"estimate of {goal.description}"))
    left_out = {
        "without an estimate": y.size - found.size,
        "off the axis": found.size - counts.sum(),
    }
    parts = [f"{count:,} {why}" for why, count in left_out.items() if count]
    return finish(ax, "; ".join([f"{y.size:,} simulated tests", *parts]), loc="center")
