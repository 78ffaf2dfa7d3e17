"""The planning methods of degradation models, and what they return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels.exceptions import warn
from altmodels.families.degradation import plans
from altmodels.families.degradation.destructive import DestructiveFamily
from altmodels.models.plan_evaluation import PlanEvaluation
from altmodels.models.plan_simulation import PlanSimulation
from altmodels.planning import round_stresses
from altmodels.planning.goal import Goal
from altmodels.planning.plan import Plan, as_plan, describe, schedule
from altmodels.planning.region import read_bounds
from altmodels.planning.simulated import whole_units
from altmodels.planning.whole_units import nearest_whole
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.priors import Priors
from altmodels.report import sections as report
from altmodels.simulation.engine import DEFAULT_SEED, Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DegradationPlanEvaluation(PlanEvaluation):
    """A `PlanEvaluation` of a degradation test.

    Its ``groups`` have ``wear``, the share of the way to the threshold that the mean has gone by
    the group's ``stop``. Unaged units have a stop of 0 and no stress.
    """

    _assessment: Any
    _request: Any

    def __init__(
        self,
        assessment: plans.Assessment,
        request: plans.Request | None = None,
        least_loss: float | None = None,
        batches: bool = False,
    ) -> None:
        super().__init__(assessment, request)  # type: ignore[arg-type]
        self._least_loss, self._batches = least_loss, batches

    @cached_property
    def efficiency(self) -> float | None:
        """For an optimised plan, a lower bound on the best plan's criterion over its own."""
        if self._least_loss is None:
            return None
        return min(float(np.exp(self._least_loss - self._loss(self._request.units))), 1.0)

    @property
    def notes(self) -> list[str]:
        """What the planner should know about this plan, as in the summary."""
        batches = "Each unit is taken to come from a batch of its own. Shared batches tell less."
        return self._assessment.notes() + [batches] * self._batches

    def _warn(self) -> None:
        """After a simulation, which has noted whether many of its tests gave no estimate."""
        if vars(self).get("_no_estimate"):
            warn(
                "Many simulated tests gave no estimate, as when some level shows too little wear. "
                "See the share in `estimable`; the other figures are for the rest."
            )

    def precision(self, alpha: float = 0.05) -> float:
        """The factor R for which the bounds will be about estimate / R and estimate * R."""
        z = special.ndtri(1 - arguments.alpha(alpha) / 2)
        with np.errstate(over="ignore"):
            return float(np.exp(z * np.sqrt(self.variance)))

    def sample_size(self, precision: float, alpha: float = 0.05) -> int:
        """The least number of units, shared in the same proportions, that reaches a precision."""
        if not (wanted := arguments.number("precision", precision)) > 1:
            raise ValueError(f"precision={wanted:g} must be a factor above 1, such as 1.5.")
        own, z = self._assessment, special.ndtri(1 - arguments.alpha(alpha) / 2)
        short, enough = 0, 2**50
        while enough - short > 1:
            units = (short + enough) // 2
            variance = own.variances(units * own.units[None] / own.units.sum())[0]
            short, enough = (
                (short, units) if z * z * variance <= np.log(wanted) ** 2 else (units, enough)
            )
        return enough

    def rounded(self, steps: Mapping[str, float] | None = None) -> DegradationPlanEvaluation:
        """The plan with whole units; with `steps`, its stresses go to the nearest multiples too."""
        own, plan = self._assessment, self.plan
        if steps is not None:
            steps, aged = round_stresses.read_steps(steps, own.family), [g for g in plan if g.stop]
            bounds = self._request.bounds if self._request else {}
            aged = list(round_stresses.to_nearest(Plan(aged), steps, bounds))
            plan = Plan([*(group for group in plan if not group.stop), *aged])
        units = nearest_whole(np.array([group.units for group in plan], dtype=float), 1)
        plan = Plan(replace(group, units=count) for group, count in zip(plan, units))
        whole = plans.Assessment(plan, own.aim, own.criterion)
        return DegradationPlanEvaluation(whole, self._request, self._least_loss, self._batches)

    def sensitivity(self, models: Any = None) -> pd.DataFrame:
        """How the plan fares if the planning values are wrong; see `PlanEvaluation.sensitivity`.

        ``best_variance`` and ``efficiency`` are given for an optimised plan only.
        """
        own, rows = self._assessment, []
        if models is None:
            aged = replace(own.experiment, stop=np.where(own.duration > 0, own.duration, 1.0))
            mistaken = own.family.mistaken(aged, own.goal.model.params)
            cases = {name: ParameterizedModel(own.family, v) for name, v in mistaken.items()}
            cases = {
                n: m
                for n, m in cases.items()
                if np.allclose(own.family.fixed.placed(m.params), m.params)
            }
        else:
            named = arguments.by_name(
                [models], "model", "_parameterized", "DegradationLifeModel or fit"
            )
            cases = {name: plans.without_batches(m._parameterized) for name, m in named.items()}
        for name, model in {"planning values": own.goal.model, **cases}.items():
            same = model.family.names == own.family.names
            known = own.aim.known if same else np.zeros((model.params.size,) * 2)
            aim = plans.Aim(_goal(model, own.goal.p, own.goal.use), known)
            case = DegradationPlanEvaluation(plans.Assessment(self.plan, aim, own.criterion))
            rows.append({"case": name, "variance": case.variance, "precision": case.precision()})
            if self._request is not None:
                best = replace(self._request, units=self.plan.units).best(aim)[0]
                efficiency = min(np.exp(best.loss - case._assessment.loss), 1.0)
                rows[-1] |= {"best_variance": best.variance, "efficiency": efficiency}
        return pd.DataFrame(rows)

    def summary(self, alpha: float = 0.05) -> report.Report:
        """The planning values, the groups, and the precision to expect."""
        goal, title = self._assessment.goal, f"Plan of {self.plan.units:g} units"
        family = goal.model.family
        facts: dict[str, Any] = {
            "Failure": family.threshold_words(),
            "Planning value": float(np.exp(goal.linearized[0])),
            "Variance of the log estimate": self.variance,
            f"Precision of {100 * (1 - alpha):g}% bounds": f"x or / {self.precision(alpha):.4g}",
        }
        if self.efficiency is not None:
            title = (
                f"Best {title.lower()}, by {'D' if self._request.criterion == 'd' else 'variance'}"
            )
            certified = np.floor(1e4 * self.efficiency) / 1e4
            facts["Efficiency"] = f"at least {certified:.2%}, by the equivalence theorem"
        groups = (
            self.groups.drop(columns="share").astype(object).where(self.groups.notna(), "unaged")
        )
        groups["failure_probability"] = self.groups["failure_probability"].round(5)
        sections = [
            report.lines(f"{family.title}: planning values", family.equations(goal.model.params)),
            report.table("Groups", groups.rename(columns={"failure_probability": "P(fails)"})),
            report.facts(goal.description, facts),
            report.lines("Notes", self.notes),
        ]
        return report.Report(title, sections)

    def plot_levels(self, stress: Any = None, ax: Axes | None = None) -> Axes:
        """The stress and the times at which each group is read, with its number of units."""
        from altmodels.plots import degradation

        own, family = self._assessment, self._assessment.family
        if not family.variables or own.table.profile_columns():
            raise ValueError("This plot needs a constant stress for each group. See `groups`.")
        stress = arguments.choice("stress", stress or family.variables[0], family.variables)
        times = [group.inspections or (group.stop,) for group in self.plan]
        rows = np.repeat(np.arange(len(times)), [len(own) for own in times])
        column, name = self.groups[stress].iloc[rows], family.measurement.time
        return degradation.plot_plan(
            np.hstack(list(map(np.asarray, times))), column, own.units[rows], rows, name, ax
        )

    def plot_variance(self, ax: Axes | None = None) -> Axes:
        """The variance over each group's share of the units, as a multiple of this plan's."""
        from altmodels.plots import degradation

        own, share, curves = self._assessment, np.linspace(0.005, 0.995, 199), {}
        if len(self.plan) < 2:
            raise ValueError("A plan of one group has no shares to vary.")
        for i, group in enumerate(self.plan):
            alone, total = np.arange(len(self.plan)) == i, own.units.sum()
            others = own.units * ~alone / (own.units @ ~alone)
            units = total * (np.outer(share, alone) + np.outer(1 - share, others))
            label = f"{describe(group.stress)} until {group.stop:.4g}" if group.stop else "unaged"
            curves[f"{i}: {label}"] = own.variances(units) / self.variance
        return degradation.plot_shares(share, curves, own.units / own.units.sum(), ax)


def _goal(model: ParameterizedModel, p: Any, at: Any) -> Goal:
    goal = Goal.read(model, p, at)
    if goal.life.time(goal.model.params[None], goal.z)[0, 0] == 0:
        raise ValueError(
            f"{goal.description} is 0: under these planning values more than that share is past "
            "the threshold before any ageing. Choose a larger p."
        )
    return goal


def _aim(
    self: Any, p: Any, at: Any, curvature: Any, priors: Any, augment: bool
) -> tuple[plans.Aim, bool]:
    """What the plan is for, and whether the planning values have batches."""
    if np.any(curvature):
        raise ValueError(
            "curvature= is for plans of life tests. To see what a wrong relation or path costs a "
            "degradation plan, give such models to its sensitivity()."
        )
    model = plans.without_batches(self._parameterized)
    size, batches = model.params.size, model.family is not self._parameterized.family
    known = Priors.read(model.family, priors).precision(size)
    if augment and (batches or not hasattr(self, "_fit")):
        raise ValueError("augment=True needs the results of a test without batches, to add to.")
    if augment:
        known = known - self.model.hessian(self.params)
    return plans.Aim(_goal(model, p, self._parameterized.read_at(at)), known), batches


def evaluate_plan(
    self: Any,
    plan: Any,
    p: float = 0.1,
    at: Any = None,
    curvature: Any = 0,
    *,
    priors: Any = None,
    augment: bool = False,
) -> DegradationPlanEvaluation:
    """How precisely a degradation test will estimate a percentile of life.

    Parameters
    ----------
    plan : Plan
        In a destructive test a group's ``stop`` is its ageing time, and a group that is not aged
        is ``Group({}, units, stop=0)``. Otherwise each unit is read at its group's
        ``inspections``; and at time 0, unless the initial level is known.
    p, at
        The percentile and the use condition.
    curvature
        Must be 0.
    priors, augment
        The priors' precision, or this fit's information, is added to the plan's.

    Returns
    -------
    PlanEvaluation

    Examples
    --------
    >>> times = [1000, 2000, 3000]
    >>> plan = alt.Plan([alt.Group({"celsius": t}, units=8, inspections=times) for t in (85, 125)])
    >>> round(leds.evaluate_plan(plan, p=0.1, at={"celsius": 55}).precision(), 1)
    1.6
    """
    aim, batches = _aim(self, p, at, curvature, priors, augment)
    return DegradationPlanEvaluation(plans.Assessment(as_plan(plan), aim), batches=batches)


def optimize_plan(
    self: Any,
    kind: str,
    bounds: Any,
    units: float,
    stop: float,
    p: float = 0.1,
    at: Any = None,
    criterion: str = "variance",
    curvature: Any = 0,
    *,
    inspections: Any = None,
    levels: Any = None,
    priors: Any = None,
    augment: bool = False,
) -> DegradationPlanEvaluation:
    """The best destructive test: its stresses, its ageing times, and the units at each.

    Parameters
    ----------
    kind : {"constant"}
    bounds, levels : dict
        The range of each stress, or the only values it can have; see `LifeModel.optimize_plan`.
    units : float
        The number of units in all.
    stop : float
        The longest ageing time.
    p, at, curvature, priors, augment
        See `evaluate_plan`.
    criterion : {"variance", "D"}
        The least variance of the log percentile, or the greatest determinant of the information.
    inspections : list of float, optional
        The only times, besides 0 and `stop`, at which units can be taken out.

    Returns
    -------
    PlanEvaluation
        Its ``efficiency`` is a certificate, from the equivalence theorem.

    Examples
    --------
    >>> bounds, use = {"celsius": (25, 70)}, {"celsius": 25}
    >>> best = bonds.optimize_plan("constant", bounds, units=60, stop=16, p=0.1, at=use)
    >>> best.groups["stop"].tolist(), best.efficiency > 0.999
    ([0.0, 16.0, 16.0], True)
    """
    family = self._parameterized.family
    if not isinstance(family, DestructiveFamily):
        raise ValueError(
            "optimize_plan chooses one ageing time for each unit, so it is for destructive tests. "
            "Where units are read repeatedly, write out some plans, and compare them with "
            "evaluate_plan, simulate_plan and alt.compare_plans."
        )
    arguments.choice("kind", kind, ["constant"])
    criterion = arguments.choice("criterion", criterion, ["variance", "d"])
    longest, times = schedule(stop, inspections)
    if longest is None:
        raise ValueError("Give the longest ageing time, with stop=.")
    bounds, levels = read_bounds(bounds, levels, family) if family.variables else ({}, {})
    if at is None and criterion == "d":
        at = {name: values[0] for name, values in bounds.items()}
    aim, batches = _aim(self, p, at, curvature, priors, augment)
    ages = None if times is None else np.array([0.0, *times])
    request = plans.Request(
        bounds,
        levels,
        arguments.positive("units", units),
        longest,
        ages,
        criterion,
    )
    best, least_loss = request.best(aim)
    return DegradationPlanEvaluation(best, request, least_loss, batches)


def simulate_plan(
    self: Any,
    plan: Any,
    p: float = 0.1,
    at: Any = None,
    n_sim: int = 4000,
    *,
    seed: Any = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PlanSimulation:
    """Run a degradation test many times, and fit each run.

    Parameters
    ----------
    plan, p, at
        See `evaluate_plan`. The units must be whole.
    n_sim, seed, n_jobs, progress
        See `ALTResults.percentiles`.

    Returns
    -------
    PlanSimulation

    Examples
    --------
    >>> aged = [alt.Group({"celsius": t}, units=20, stop=16) for t in (55, 70)]
    >>> plan = alt.Plan([alt.Group({}, units=10, stop=0), *aged])
    >>> bonds.simulate_plan(plan, p=0.1, at={"celsius": 25}, n_sim=500).estimable
    1.0
    """
    settings, plan = Settings.checked(n_sim, seed, n_jobs, progress), as_plan(plan)
    evaluation = evaluate_plan(self, plan, p, at)
    return PlanSimulation(evaluation, evaluation._assessment.errors(whole_units(plan), settings))
