"""One plan's large-sample properties, or the reason why it has none."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.formula.table import tidy
from altmodels.planning.coordinates import (
    Accuracy,
    ExpectedInformation,
    PlanCoordinates,
    is_singular,
)
from altmodels.planning.goal import Goal
from altmodels.planning.plan import Plan, describe, experiment_of, stresses

# A level with fewer expected failures makes the large-sample variance doubtful.
_FEW = 5
PRIORS_TOO_WIDE = (
    "the priors reach values under which next to nothing fails. Narrow them, or leave a parameter "
    "of which little is known without one"
)


def require_failures(chance: float, units: float, where: str) -> None:
    """Refuse a test that would hardly see a failure, even with 100 units."""
    if not chance * max(units, 100) >= 0.01:
        size = f"{chance:.2g}" if chance > 1e-100 else "0"
        raise ValueError(
            f"Under these planning values next to nothing fails: a unit's chance to fail by the "
            f"stop is {size} {where}. Run longer or at higher stress, and check that the "
            "planning values and the stop are in the same unit of time."
        )


class Assessment:
    """A plan's large-sample figures for a goal. Over a range of curvatures, the worst case's."""

    def __init__(self, plan: Plan, goal: Goal, criterion: str = "mse") -> None:
        self.plan, self.goal, self.criterion = plan, goal, criterion
        self.table = stresses(plan, goal.model.family)
        self.experiment = experiment_of(plan, self.table, goal.model)
        self.units = self.experiment.units
        if goal.prior.augments and not self.experiment.independent_units:
            raise ValueError(
                "augment=True adds the information of independent tests, but units of one batch "
                "are not independent. Evaluate one plan that has the earlier groups and the new."
            )
        self.coordinates = PlanCoordinates(goal, self.experiment.life, self.experiment.stop)
        if not self.coordinates.k:
            require_failures(0.0, plan.units, "where the stress is zero")
        self.cases = [self.coordinates.information(self.experiment, c) for c in goal.curvatures]
        accuracy = [self.accuracy(self.units[None], case) for case in self.cases]
        worst = int(np.argmax([m.loss(criterion)[0] for m in accuracy]))
        self.curvature, self.expected = goal.curvatures[worst], self.cases[worst]
        self.variance, self.bias = (
            float(accuracy[worst].variance[0]),
            float(accuracy[worst].bias[0]),
        )
        self.loss = float(accuracy[worst].loss(criterion)[0])
        self.failures = self.units * self.expected.failures
        # With the prior's, and for each of its nodes.
        self.scaled_information = self.coordinates.prior_precision + np.tensordot(
            self.units, self.expected.information, 1
        )
        require_failures(self.failures.sum() / plan.units, plan.units, "in this plan")
        self._require_estimable()

    def accuracy(self, units: Array, case: ExpectedInformation) -> Accuracy:
        """For other numbers of units in the same groups, (plans, groups)."""
        rows = np.broadcast_to(np.arange(len(self.plan)), units.shape)
        return self.coordinates.accuracy(case.total(rows, units))

    def losses(self, units: Array) -> Array:
        """The worst case's loss, for other numbers of units."""
        return np.max([self.accuracy(units, c).loss(self.criterion) for c in self.cases], axis=0)

    def _require_estimable(self) -> None:
        family, coordinates = self.goal.model.family, self.coordinates
        if not coordinates.determines(self.goal.linearized[1]):
            raise ValueError(
                f"This plan cannot estimate the model, nor {self.goal.description}: its "
                f"stresses determine only {coordinates.params.size} of the {len(family.names)} "
                f"parameters ({', '.join(family.names)}). Add a level: a line needs two, a "
                "quadratic three, and several stresses must not all move together. Or state a "
                "slope with fixed= or priors=."
            )
        if not is_singular(self.scaled_information):
            return
        idle = np.flatnonzero(self.failures < 1e-9 * self.failures.sum())
        if not is_singular(np.tensordot(coordinates.weights, self.scaled_information, 1)):
            cause = PRIORS_TOO_WIDE
        elif idle.size:
            cause = (
                f"next to nothing fails in group {idle[0]} "
                f"({describe(self.plan.groups[idle[0]].stress)}). Raise its stress, or run longer"
            )
        elif self.experiment.inspections:
            cause = "its inspections show too little. Inspect more often while units are failing"
        else:
            cause = (
                "its failures cannot tell the stress effect from sigma, as when all of them fall "
                "on one step, or on one ramp from zero. Add a group, or change the profile"
            )
        raise ValueError(f"This plan cannot estimate the model: {cause}.")

    def nominal_variance(self, scale: float = 1.0) -> float:
        """The variance if the line is right, with each group and its r `scale` times as large."""
        case = self.expected
        if self.curvature or (scale != 1 and self.experiment.pools):
            pools: Any = [(groups, r * scale) for groups, r in self.experiment.pools]
            case = self.coordinates.information(
                replace(self.experiment, units=self.units * scale, pools=pools)
            )
        return float(self.accuracy(self.units[None] * scale, case).variance[0])

    @property
    def information(self) -> Array:
        """In the formula's own parameters, with 0 for the fixed ones."""
        coordinates = self.coordinates
        mean = np.tensordot(coordinates.weights, self.scaled_information, 1)
        return coordinates.from_natural.T @ mean @ coordinates.from_natural

    @property
    def covariance(self) -> Array:
        """NaN for the parameters that the plan does not determine, and 0 for the fixed ones."""
        coordinates, to_natural = self.coordinates, self.coordinates.to_natural
        estimable = np.array([coordinates.determines(row) for row in np.eye(len(to_natural))])
        mean = np.tensordot(coordinates.weights, np.linalg.inv(self.scaled_information), 1)
        return np.where(np.outer(estimable, estimable), to_natural @ mean @ to_natural.T, np.nan)

    @cached_property
    def chance_of_none(self) -> Array:
        """For each group, the chance that none of its units fails, if they are independent."""
        coordinates, experiment = self.coordinates, self.experiment
        chance = coordinates.chance_of_failing(experiment, self.curvature, experiment.stop)
        with np.errstate(divide="ignore"):
            return coordinates.weights @ np.exp(self.units * np.log1p(-chance))

    @cached_property
    def duration(self) -> Array:
        """Each group's stop, or about when its last failure comes, if that is sooner."""
        experiment, params = self.coordinates.as_run(self.experiment, self.curvature)
        last = np.array([group.failures or group.units for group in self.plan])
        z = experiment.life.paper.standard.ppf(last / (self.units + 1))
        time = np.minimum(experiment.life.time(params[None], z)[0], experiment.stop)
        return np.where([bool(g.failures or not g.stop) for g in self.plan], time, experiment.stop)

    def groups(self) -> pd.DataFrame:
        columns = {
            "units": [group.units for group in self.plan],
            "share": self.units / self.units.sum(),
            "stop": self.experiment.stop,
            "failure_probability": self.expected.failures,
            "expected_failures": self.failures,
        }
        if self.experiment.independent_units:
            columns["chance_of_none"] = self.chance_of_none
        return tidy(self.table, 1, columns)

    def note_on_wide_priors(self) -> str | None:
        """What to say if the mean over the priors changes by a tenth under a finer quadrature."""
        goal = self.goal
        if not goal.prior.priors:
            return None
        finer = replace(goal, prior=replace(goal.prior, finer=True), curvatures=(self.curvature,))
        try:
            if abs(Assessment(self.plan, finer, self.criterion).loss - self.loss) < 0.1:
                return None
        except ValueError:  # its further nodes reach values that cannot be estimated
            pass
        return (
            "The priors are so wide that the variance, which is a mean over them, is ruled by "
            "their extremes and is only rough. Narrow them to values that you find plausible, or "
            "leave a parameter of which little is known without one."
        )

    def notes(self) -> list[str]:
        notes = []
        if not self.coordinates.complete:
            notes.append(
                f"This plan estimates {self.goal.description}, but not every coefficient. Fit its "
                "data without the terms that it does not vary ('~ 1' for a single level)."
            )
        few = np.flatnonzero(self.failures < _FEW * (1 - 1e-9))
        if few.size:
            notes.append(
                f"Fewer than {_FEW} failures are expected in group {', '.join(map(str, few))}, so "
                "the large-sample figures may be far off. Check them with simulate_plan."
            )
        token = np.flatnonzero(self.units < 1e-3 * self.units.sum())
        if token.size:
            notes.append(
                f"Group {', '.join(map(str, token))} has next to no units: it at most keeps the "
                "model estimable. To estimate every coefficient well, use criterion='D'."
            )
        _, drop = self.coordinates.stress_range or (0.0, np.inf)
        if np.abs(self.goal.curvatures).max() > drop:
            notes.append(
                f"mu falls by {drop:.3g} from use to the highest stress. A "
                "curvature larger than that makes life rise with stress somewhere between."
            )
        return notes
