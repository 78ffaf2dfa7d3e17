"""The best plan of a kind, within bounds and limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.planning import equivalence, kinds, search
from altmodels.planning.assessment import PRIORS_TOO_WIDE, Assessment, require_failures
from altmodels.planning.coordinates import PlanCoordinates, is_singular
from altmodels.planning.kinds import Candidates, PlanKind
from altmodels.planning.plan import Group, Plan
from altmodels.planning.region import Region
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


class Infeasible(ValueError):
    """No plan of the kind has the failures asked for."""


@dataclass
class Optimum:
    """The best plan, and what the search for it has learnt."""

    assessment: Assessment
    lower_bound: float | None = None  # a loss that no constant-stress plan gets below
    notes: list[str] = field(default_factory=list)
    kind: PlanKind | None = None
    choices: tuple[float, float] | None = None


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
        self.request, self.region = request, Region(request.goal, request.bounds)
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
        self, kind: PlanKind | kinds.FreeLevels, incumbent: float, lines: list[Array] | None = None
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

    def _or_across_use(self, ramp: kinds.Ramp, x: Array, incumbent: float) -> Array:
        """x; or, if it hardly beats testing at use, any better ramp that is centred there."""
        loss, lines = self._worst_loss(ramp, x), ramp.across_use()
        if lines is None or not loss > incumbent - 0.05:
            return x
        across = self._search(ramp, min(loss, incumbent), lines)
        return across if across is not None and self._worst_loss(ramp, across) < loss else x

    def _assess(self, stresses: list[dict[str, Any]], shares: Any) -> Assessment:
        request = self.request
        plan = Plan(
            Group(stress, request.units * share, request.stop, inspections=request.inspections)
            for stress, share in zip(stresses, shares)
        )
        return Assessment(plan, self.goal, request.criterion)

    def _assess_candidate(
        self, candidates: Candidates, at_use: Assessment | None
    ) -> Assessment | None:
        columns = {name: column.to_numpy() for name, column in candidates.table.items()}
        stresses = [{name: c[row] for name, c in columns.items()} for row in candidates.row[0]]
        try:
            return self._assess(stresses, candidates.share[0])
        except ValueError:
            if at_use is None:
                raise
            return None  # the search has run to the plan at use, which estimates no slope

    @cached_property
    def _unconstrained_optimum(self) -> tuple[Array, Array, float]:
        """The best constant levels without limits, their shares, and a lower bound on the loss."""
        d_optimal = self.request.criterion == "d"
        points, shares, lower_bound = equivalence.best_levels(
            self.region,
            lambda x: self._unit_information(self.region.table(x)),
            (self._points, self._with_prior(self._grid.information)),
            self.coordinates.gradient,
            self.coordinates.weights,
            d_optimal,
        )
        order = np.lexsort(points.T[::-1])
        lower_bound -= np.log(self.request.units) + d_optimal * self.coordinates.log_scale
        return points[order], shares[order], lower_bound

    def _at_use(self) -> Assessment | None:
        """All units at the use condition, if the request allows that and it gives an estimate."""
        request, stress = self.request, dict(self.goal.stress)
        if request.criterion == "d" or request.kind == "compromise":
            return None
        if not self.region.allows(stress):
            return None
        if request.kind != "constant":
            name = self.region.axes[0].name
            if request.start not in (None, stress[name]):
                return None
            stress[name] = Profile([0], [stress[name]])
        try:
            assessment = self._assess([stress], [1.0])
        except ValueError:  # nothing fails there
            return None
        return assessment if assessment.failures[0] >= request.min_failures else None

    def kind(self) -> PlanKind | None:
        """The request's kind as two choices. Constant plans are that only for one straight line."""
        request, region = self.request, self.region
        one = len(region.axes) == 1 and not region.factors
        if request.kind == "constant":
            straight = one and self.coordinates.location.sum() == 2
            if self.goal.curved and not straight:
                raise ValueError(
                    "curvature guards a straight line in one stress. For several stresses or a "
                    "curved formula, put the terms that you fear into the formula instead."
                )
            return kinds.Levels(self.goal, region.axes[0], self.stop) if straight else None
        if not one:
            raise ValueError(
                f"A {request.kind} plan varies one stress. Give (low, high) for that one, and a "
                "single value for each other; or use kind='constant'."
            )
        axis = region.axes[0]
        if request.kind == "compromise":
            return kinds.Levels(self.goal, axis, self.stop, request.middle_share)
        low, high = sorted([axis.limit, axis.harsh])
        start = request.start
        if start is not None and (not low <= start <= high or start == axis.harsh):
            raise ValueError(
                f"start={start:g} must lie within the bounds of {axis.name}, short of the highest "
                f"stress, {axis.harsh:g}."
            )
        if request.kind == "ramp":
            return kinds.Ramp(self.goal, axis, self.stop, start)
        step = kinds.Step(self.goal, axis, self.stop, start)
        if request.inspections:
            step.inspected(np.array(request.inspections))
        return step

    def _polished(self, kind: PlanKind, x: Array) -> tuple[float, float]:
        """The choices at x. A step that is best at an inspection is put exactly there."""
        low, other = kind.choices(x)
        times = np.array((self.request.inspections or ())[:-1])
        if isinstance(kind, kinds.Step) and times.size:
            other = np.append(other, times[np.abs(times - other).argmin()])
            losses, failures = self.losses_and_failures(
                kind.build(low[[0, 0]], other), self.goal.curvatures
            )
            if losses[1].max() <= losses[0].max() and failures.min() >= self.request.min_failures:
                other = other[1:]
        return float(low[0]), float(other[0])

    def best(self) -> Optimum:
        request, kind, at_use = self.request, self.kind(), self._at_use()
        incumbent = np.inf if at_use is None else at_use.loss
        candidates, lower_bound, choices = None, None, None
        searched: PlanKind | kinds.FreeLevels | None = kind
        if request.kind == "constant" and not self.goal.curved:
            points, shares, lower_bound = self._unconstrained_optimum
            candidates = Candidates(
                self.region.table(points), np.arange(len(points))[None], shares[None]
            )
            if (
                not request.min_failures
                or self.losses_and_failures(candidates, [0])[1].min() >= request.min_failures
            ):
                searched = None
                if kind and len(points) == 2 and points[1, 0] == 1:
                    choices = float(kind.axis.stress(points[0])[0]), float(shares[0])
            elif kind is None:
                searched = kinds.FreeLevels(self.region, points, shares)
        if searched is not None:
            x = self._search(searched, incumbent)
            if isinstance(kind, kinds.Ramp) and x is not None:
                x = self._or_across_use(kind, x, incumbent)
            if kind and x is not None:
                choices = self._polished(kind, x)
                candidates = kind.build(*np.array(choices)[:, None])
            else:
                candidates = None if x is None else searched.candidates(x)
        found = None if candidates is None else self._assess_candidate(candidates, at_use)
        if at_use is not None and (found is None or incumbent <= found.loss + 1e-9):
            return Optimum(at_use, lower_bound, [_why_at_use(request.kind)])
        if found is None:
            most = request.units * self._grid.failures.max()
            middle = most * request.middle_share if request.kind == "compromise" else np.inf
            if middle < request.min_failures < most / 3:
                raise Infeasible(
                    f"With middle_share={request.middle_share:g}, the middle level's "
                    f"{request.units * request.middle_share:g} units cannot give min_failures="
                    f"{request.min_failures:g}. Raise middle_share, add units, or lower the limit."
                )
            raise Infeasible(
                f"No {request.kind} plan of {request.units:g} units was found that expects "
                f"min_failures={request.min_failures:g} at each level; all of them at the highest "
                f"stress would give {most:.3g}. Lower the limit, "
                "add units, or run longer."
            )
        merged = isinstance(searched, kinds.FreeLevels) and self._nearly_singular(candidates)
        return Optimum(found, lower_bound, [_MERGED] * merged, choices and kind, choices)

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
