"""The plan of a kind with the least large-sample loss, within bounds and limits.

A constant-stress plan without limits comes from the equivalence theorem, with a proof. Every other
plan is a few numbers (see `kinds`), which a minimax search chooses. Testing at the use condition
itself is always tried too, since no search can reach a plan that estimates no slope.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.planning import equivalence, search
from altmodels.planning.assessment import PRIORS_TOO_WIDE, Assessment, require_failures
from altmodels.planning.coordinates import PlanCoordinates, is_singular
from altmodels.planning.kinds import Candidates, FreeLevels, Levels, PlanKind, Ramp, Step
from altmodels.planning.plan import Group, Plan
from altmodels.planning.region import Axis, Region
from altmodels.planning.request import Request
from altmodels.profiles import Profile
from altmodels.protocols.experiment import Experiment

# Aim this far above min_failures, so that the search's last error leaves it met.
_MARGIN = 1e-6
_MERGED = (
    "To meet min_failures, the levels have nearly merged or fallen into line. The plan then gives "
    "the percentile only if its stresses are set exactly, and cannot separate their effects. "
    "Lower min_failures, or use criterion='D'."
)
_ONE_LEVEL = (
    "With what is known beforehand, a single constant stress is the best plan, and a {kind} can "
    "only imitate it. Use kind='constant', unless the test should also check what is assumed."
)
# The most conditions that are left out in turn, where given levels have too few failures.
_MOST_LEFT_OUT = 8


class Infeasible(ValueError):
    """No plan of the kind has the failures asked for."""


@dataclass
class Optimum:
    """The best plan, and what the search for it has learnt."""

    assessment: Assessment
    lower_bound: float | None = None  # a loss that no constant-stress plan gets below
    notes: list[str] = field(default_factory=list)
    kind: PlanKind | None = None
    choices: tuple[float, float] | None = None  # the low stress, and the kind's other choice
    errors: Array | None = None  # of the plan's simulated runs, if they were the criterion


@dataclass
class _Option:
    """The end of one search."""

    candidates: Candidates  # only one
    kind: PlanKind | None = None
    choices: tuple[float, float] | None = None
    freely_moved: bool = False  # whether its levels were moved to meet min_failures


def _why_at_use(kind: str) -> str:
    reason = (
        "enough units fail there, and acceleration would cost more in extrapolation than it gains "
        "in failures."
        if kind == "constant"
        else f"no {kind} does better, though a plan of kind='constant' may."
    )
    return (
        f"Testing at the use condition itself is best, so this plan has all units there: {reason}"
    )


class Planner:
    """A request with its region and coordinates."""

    def __init__(self, request: Request) -> None:
        # The other kinds pass through all stresses, and take only their first from the levels.
        levels = request.levels if request.kind == "constant" else {}
        self.request, self.region = request, Region(request.goal, request.bounds, levels)
        self.stop = request.stop or np.inf
        self._points = self.region.grid()
        table = self.region.table(self._points)
        goal = request.goal
        self.goal = replace(goal, allowed=table) if goal.allowed is None else goal
        experiment = self._experiment(table)
        self.coordinates = PlanCoordinates(self.goal, experiment.life, experiment.stop)
        self._grid = self.coordinates.information(experiment)
        require_failures(self._grid.failures.max(), request.units, "even at the highest stress")
        self._require_estimable()

    def _require_estimable(self) -> None:
        if not self.coordinates.determines(self.goal.linearized[1]):
            raise ValueError(
                f"No plan within these bounds can estimate {self.goal.description}: a stress is "
                "held away from its value at use. Give it a range, or hold it at that value."
            )
        even = self._with_prior(self._grid.information.mean(axis=0))
        if is_singular(even) and not is_singular(even.mean(axis=0)):
            raise ValueError(f"No plan can be judged: {PRIORS_TOO_WIDE}.")
        if is_singular(even):
            raise ValueError(
                "No plan within these bounds can estimate the model: too few of the conditions "
                "give failures that can be told apart. Run longer, widen the bounds, or inspect "
                "more often."
            )

    def _with_prior(self, information: Array) -> Array:
        """One unit's information, with that unit's share of what is known beforehand."""
        return information + self.coordinates.prior_precision / self.request.units

    def _unit_information(self, table: Table) -> Array:
        return self._with_prior(self.coordinates.information(self._experiment(table)).information)

    def _experiment(self, table: Table) -> Experiment:
        ones, times = np.ones(table.size), self.request.inspections
        inspections = {} if times is None else dict.fromkeys(range(table.size), np.array(times))
        model = self.goal.model
        life = model.life(table, self.stop)
        return model.family.experiment(life, ones, self.stop * ones, -np.inf * ones, inspections)

    def losses_and_failures(
        self, candidates: Candidates, curvatures: Sequence[float]
    ) -> tuple[Array, Array]:
        """The loss under each curvature; and the expected failures at each level under each."""
        request, experiment = self.request, self._experiment(candidates.table)
        losses, failures = [], []
        for curvature in curvatures:
            each = self.coordinates.information(experiment, curvature)
            plans = each.total(candidates.row, request.units * candidates.share)
            losses.append(self.coordinates.accuracy(plans).loss(request.criterion))
            if candidates.step_time is None or not request.min_failures:
                failures.append(plans.failures)
                continue
            chance = self.coordinates.chance_of_failing(experiment, curvature, candidates.step_time)
            early = request.units * (self.coordinates.weights @ chance)[:, None]
            failures += [early, plans.failures - early]
        return np.column_stack(losses), np.hstack(failures)

    def _functions(self, kind: Any, curvatures: list[float], penalty: float, x: Array) -> Array:
        losses, failures = self.losses_and_failures(kind.candidates(x), curvatures)
        if not self.request.min_failures:
            return losses
        short = np.log(self.request.min_failures / np.maximum(failures, 1e-250)) + _MARGIN
        penalised = losses[:, :, None] + penalty * short[:, None, :]
        return np.hstack([losses, penalised.reshape(len(x), -1)])

    def _search(
        self, kind: PlanKind | FreeLevels, incumbent: float, lines: list[Array] | None = None
    ) -> Array | None:
        """The kind's best point, or None if none has enough failures."""
        every = self.goal.curvatures
        curvatures, penalty = sorted({every[0], every[-1]}), 3.0
        x = np.empty((0, kind.lower.size))
        while True:
            functions = partial(self._functions, kind, curvatures, penalty)
            if isinstance(kind, PlanKind):
                x = np.vstack([x, search.local_minima(functions, lines or kind.grid_lines)])
            elif not len(x):
                x = kind.first[None]
            x = search.descend(functions, x, kind.lower, kind.upper, incumbent)[None]
            if len(every) == 1 and not self.request.min_failures:
                return x
            losses, failures = self.losses_and_failures(kind.candidates(x), every)
            # The worst case is nearly always at an end of the range; if not, it joins them.
            worst = every[int(losses.argmax())]
            if worst not in curvatures and losses.max() > losses[0, [0, -1]].max() + 1e-7:
                curvatures.append(worst)
            elif failures.min() >= self.request.min_failures:
                return x
            elif (penalty := penalty * 12) > 1000:
                return None

    def _worst_loss(self, kind: PlanKind, x: Array) -> float:
        return float(self.losses_and_failures(kind.candidates(x), self.goal.curvatures)[0].max())

    def _or_across_use(self, ramp: Ramp, x: Array, incumbent: float) -> Array:
        """x; or, if it hardly beats testing at use, any better ramp that is centred there."""
        loss, lines = self._worst_loss(ramp, x), ramp.across_use()
        if lines is None or not loss > incumbent - 0.05:
            return x
        across = self._search(ramp, min(loss, incumbent), lines)
        return across if across is not None and self._worst_loss(ramp, across) < loss else x

    def plan(self, stresses: list[dict[str, Any]], units: Any) -> Plan:
        """Groups that are watched as the request says."""
        stop, inspections = self.request.stop, self.request.inspections
        return Plan(Group(s, n, stop, inspections=inspections) for s, n in zip(stresses, units))

    def _assess(self, stresses: list[dict[str, Any]], shares: Array) -> Assessment:
        plan = self.plan(stresses, self.request.units * shares)
        return Assessment(plan, self.goal, self.request.criterion)

    def best_levels(self, d_optimal: bool, among: Any = slice(None)) -> tuple[Array, Array, float]:
        """The best constant levels without limits, their shares, and a lower bound on the loss.

        It starts from the grid's points `among`, and keeps to them if no stress is continuous.
        """
        points, shares, lower_bound = equivalence.best_levels(
            self.region,
            lambda x: self._unit_information(self.region.table(x)),
            (self._points[among], self._with_prior(self._grid.information[among])),
            self.coordinates.gradient,
            self.coordinates.weights,
            d_optimal,
            self.request.most_levels,
        )
        order = np.lexsort(points.T[::-1])
        lower_bound -= np.log(self.request.units) + d_optimal * self.coordinates.log_scale
        return points[order], shares[order], lower_bound

    def without_mildest(self) -> Iterator[Array]:
        """Ever fewer of the grid's points, as long as they can estimate the model."""
        order = np.argsort(self._grid.failures, kind="stable")
        for first in np.unique(np.linspace(1, order.size - 1, _MOST_LEFT_OUT).astype(int)):
            rest = np.sort(order[first:])
            if not rest.size or is_singular(
                self._with_prior(self._grid.information[rest].mean(axis=0)), 1e-10
            ):
                return
            yield rest

    def _at_use(self) -> Assessment | None:
        """All units at the use condition, if the request allows that and it gives an estimate."""
        request, stress = self.request, dict(self.goal.stress)
        if request.criterion == "d" or request.kind == "compromise":
            return None
        if not self.region.allows(stress):
            return None
        if request.kind != "constant":
            name = self.region.axes[0].name
            starts = request.levels.get(name, [stress[name]])
            if request.start not in (None, stress[name]) or stress[name] not in starts:
                return None
            stress[name] = Profile([0], [stress[name]])
        try:
            assessment = self._assess([stress], np.ones(1))
        except ValueError:  # nothing fails there
            return None
        return assessment if assessment.failures[0] >= request.min_failures else None

    def kinds(self) -> list[PlanKind]:
        """The request's kind, or one for each low level that it may have.

        The list is empty for a constant plan, unless the model is a straight line in one stress.
        """
        request, axis, goal = self.request, self.region.only_axis, self.goal
        if request.kind == "constant" and (axis is None or self.coordinates.location.sum() != 2):
            if goal.curved:
                raise ValueError(
                    "curvature guards a straight line in one stress. For several stresses or a "
                    "curved formula, put the terms that you fear into the formula instead."
                )
            return []
        if axis is None:
            raise ValueError(
                f"A {request.kind} plan varies one stress. Give (low, high) for that one, and a "
                "single value for each other; or use kind='constant'."
            )
        starts = self._starts(axis)
        if request.kind == "constant":
            return [Levels(goal, axis, self.stop, start) for start in starts]
        if request.kind == "compromise":
            share = request.middle_share
            if axis.name not in request.levels:
                return [Levels(goal, axis, self.stop, None, share)]
            if len(starts) < 2:
                raise ValueError(
                    f"A compromise has three levels, but levels[{axis.name!r}] gives only two. "
                    "Add one, or use kind='constant'."
                )
            return [
                Levels(goal, axis, self.stop, start, share, np.array(starts[i + 1 :]))
                for i, start in enumerate(starts[:-1])
            ]
        if request.kind == "ramp":
            return [Ramp(goal, axis, self.stop, start) for start in starts]
        steps = [Step(goal, axis, self.stop, start) for start in starts]
        for step in steps if request.inspections else ():
            step.inspected(np.array(request.inspections))
        return list(steps)

    def _starts(self, axis: Axis) -> list[Any]:
        """The low stresses that are allowed, from the mildest; or [None], if any is."""
        start, levels = self.request.start, self.request.levels.get(axis.name)
        if start is None:
            return [None] if levels is None else axis.usable(levels)[:-1].tolist()
        low, high = sorted([axis.limit, axis.harsh])
        if not low <= start <= high or start == axis.harsh:
            raise ValueError(
                f"start={start:g} must lie within the bounds of {axis.name}, short of the highest "
                f"stress, {axis.harsh:g}."
            )
        if levels is not None and start not in levels:
            raise ValueError(f"start={start:g} must be one of levels[{axis.name!r}], or left out.")
        return [start]

    def _polished(self, kind: PlanKind, x: Array) -> tuple[float, float]:
        """The choices at x. A step that is best at an inspection is put exactly there."""
        low, other = kind.choices(x)
        times = np.array((self.request.inspections or ())[:-1])
        if isinstance(kind, Step) and times.size:
            other = np.append(other, times[np.abs(times - other).argmin()])
            losses, failures = self.losses_and_failures(
                kind.build(low[[0, 0]], other), self.goal.curvatures
            )
            if losses[1].max() <= losses[0].max() and failures.min() >= self.request.min_failures:
                other = other[1:]
        return float(low[0]), float(other[0])

    def _best_of_kind(self, kind: PlanKind, incumbent: float) -> _Option | None:
        x = self._search(kind, incumbent)
        if x is None:
            return None
        if isinstance(kind, Ramp):
            x = self._or_across_use(kind, x, incumbent)
        choices = self._polished(kind, x)
        return _Option(kind.build(*np.array(choices)[:, None]), kind, choices)

    def _constant(
        self, points: Array, shares: Array, one_stress: list[PlanKind], incumbent: float
    ) -> list[_Option | None]:
        """These levels and shares; or, if they have too few failures, plans that have enough."""
        table, request = self.region.table(points), self.request
        option = _Option(Candidates(table, np.arange(len(points))[None], shares[None]))
        least = request.min_failures
        if not least or self.losses_and_failures(option.candidates, [0])[1].min() >= least:
            for kind in one_stress if len(points) == 2 else ():
                low, high = table[kind.axis.name]
                if high == kind.axis.harsh and kind.start in (None, low):
                    option.kind, option.choices = kind, (float(low), float(shares[0]))
            return [option]
        if one_stress:
            return [self._best_of_kind(kind, incumbent) for kind in one_stress]
        free = FreeLevels(self.region, points, shares)
        x = self._search(free, incumbent) if free.first.size else None
        return [None if x is None else _Option(free.candidates(x), freely_moved=True)]

    def _options(
        self, one_stress: list[PlanKind], incumbent: float
    ) -> tuple[list[_Option], float | None]:
        """The ends of all searches; and a lower bound on the loss, if one is known."""
        request, lower_bound = self.request, None
        if request.kind != "constant" or self.goal.curved:
            options = [self._best_of_kind(kind, incumbent) for kind in one_stress]
        else:
            d_optimal = request.criterion == "d"
            points, shares, lower_bound = self.best_levels(d_optimal)
            options = self._constant(points, shares, one_stress, incumbent)
            if not one_stress and not self.region.axes and request.min_failures:
                # Given levels cannot be moved to meet the limit, but they can be left out.
                for rest in self.without_mildest():
                    options += self._constant(*self.best_levels(d_optimal, rest)[:2], [], incumbent)
        return [option for option in options if option is not None], lower_bound

    def best(self) -> Optimum:
        request, goal = self.request, self.goal
        one_stress, at_use = self.kinds(), self._at_use()
        incumbent = np.inf if at_use is None else at_use.loss
        options, lower_bound = self._options(one_stress, incumbent)
        if len(options) > 1:
            options.sort(
                key=lambda one: self.losses_and_failures(one.candidates, goal.curvatures)[0].max()
            )
        found = None
        for option in options[:1]:
            try:
                found = self._assess(option.candidates.stresses(0), option.candidates.share[0])
            except ValueError:
                # The search may have run to the plan at use, which estimates no slope.
                if at_use is None:
                    raise
        if at_use is not None and (found is None or incumbent <= found.loss + 1e-9):
            return Optimum(at_use, lower_bound, [_why_at_use(request.kind)])
        if found is None:
            raise self._infeasible()
        notes, option = [], options[0]
        if option.freely_moved and self.region.axes and self._nearly_singular(option.candidates):
            notes.append(_MERGED)
        informed = request.kind != "constant" and (goal.fixed or goal.prior) and not goal.curved
        if informed and len(self.best_levels(request.criterion == "d")[0]) == 1:
            notes.append(_ONE_LEVEL.format(kind=request.kind))
        return Optimum(found, lower_bound, notes, option.kind, option.choices)

    def _infeasible(self) -> Infeasible:
        request = self.request
        most = request.units * self._grid.failures.max()
        middle = most * request.middle_share if request.kind == "compromise" else np.inf
        if middle < request.min_failures < most / 3:
            return Infeasible(
                f"With middle_share={request.middle_share:g}, the middle level's "
                f"{request.units * request.middle_share:g} units cannot give min_failures="
                f"{request.min_failures:g}. Raise middle_share, add units, or lower the limit."
            )
        return Infeasible(
            f"No {request.kind} plan of {request.units:g} units was found that expects "
            f"min_failures={request.min_failures:g} at each level; all of them at the highest "
            f"stress would give {most:.3g}. Lower the limit, add units, or run longer."
        )

    def _nearly_singular(self, candidates: Any) -> bool:
        """Whether some effect is known far worse than from an even spread over the region."""
        each = self._unit_information(candidates.table)[candidates.row[0]]
        own, even = (
            np.tensordot(self.coordinates.weights, information, 1)
            for information in (
                np.tensordot(candidates.share[0], each, 1),
                self._with_prior(self._grid.information.mean(axis=0)),
            )
        )
        return bool(linalg.eigvalsh(own, even)[0] < 1e-3)


def best_plan(request: Request) -> Optimum:
    return Planner(request).best()
