"""A real test of units in batches: its fit, which may put the batch sd at 0."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.families.batches import checks
from altmodels.families.batches.coordinates import LEAST_SD
from altmodels.families.batches.life import BatchLife
from altmodels.families.batches.likelihood import BatchLikelihood
from altmodels.families.batches.shared import InBatches
from altmodels.families.censored.dataset import CensoredDataset, no_maximum_found
from altmodels.families.censored.inferred import InferredCensoring
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale import starts
from altmodels.families.location_scale.existence import recession_direction
from altmodels.formula.table import Table, shown
from altmodels.optimize.newton import CONVERGED, PLATEAU, BestMaximum, Maximum, maximize
from altmodels.protocols.checks import Check
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Likelihood

_MOST_STEPS = 80


class BatchDataset(InBatches, CensoredDataset):
    family: Any  # a `BatchFamily`
    life: BatchLife

    def _prepare(self, life: Any) -> None:
        super()._prepare(replace(life, batch=self.batches.codes))
        vars(self).pop("without_effect", None)

    def make_likelihood(self) -> Likelihood:
        units = super().make_likelihood()
        assert isinstance(units, CensoredLikelihood)
        self.of_batches = BatchLikelihood(units)
        return self.of_batches

    @cached_property
    def without_effect(self) -> BestMaximum:
        """The fit with a batch sd of 0."""
        within, fixed = self.life.within, self.basis.fixed.first(self.life.sd)
        likelihood = fixed.holding(CensoredLikelihood.of(within, self.lives))
        return starts.climb(within, self.lives, likelihood, None, fixed)

    def with_ratios(self, ratios: list[float]) -> Array:
        """The fit without batches, with the batch sd at these multiples of its sigma."""
        life = self.life
        if not self.has_no_failure and self.without_effect.status == CONVERGED:
            params = self.without_effect.params
        else:
            # Without a failure, start as if every unit had failed when it was stopped.
            lives = self.lives
            lives = replace(lives, upper=lives.lower) if self.has_no_failure else lives
            params = starts.starts(life.within, lives, self.basis.fixed.first(life.sd))[0]
        points = np.tile(np.append(params, 0.0), (len(ratios), 1))
        points[:, -1] = np.log(ratios * life.coordinates().sigma(points))
        return self.basis.fixed.placed(points)

    def starts(self) -> Array:
        # The stress effects between batches and within them may disagree. Then the likelihood has
        # a peak for each: one with a small batch sd, and one with a large.
        return self.with_ratios([0.6, 3.0])

    def _further_starts(self, best: Array) -> Array:
        """Where few failures leave several peaks, most of them differ in sigma."""
        life = self.life
        points = self.with_ratios([1.0, 1.5, 10.0])
        sigma = life.coordinates().to_sigma
        points[:2] -= np.outer([1.0, 2.5], sigma)
        tilts = np.eye(best.size)[life.clock.k : 0 if life.within.s is None else life.sd]
        moved = [best + sign * tilt for tilt in tilts for sign in (-1, 1)]
        return self.basis.fixed.placed(np.vstack([points, *moved]))

    def require_estimable(self) -> None:
        super().require_estimable()
        name, fixed, life = self.batches.name, self.basis.fixed, self.life
        cure = f"Leave out (1 | {name}), or give its sd in fixed={{'sd_{name}': ...}}."
        if life.sd in fixed:
            return
        if self.sizes.size == 1:
            raise ValueError(
                f"All units are from one batch ({name} = {shown(self.batches.labels[0])}), so the "
                f"spread between batches cannot be estimated. {cure}"
            )
        if self.sizes.max() <= 1 and not fixed.mask(life.sd)[life.clock.k :].all():
            raise ValueError(
                f"Every {name} has one unit, so the spread between batches cannot be told from "
                f"that within them, and cannot be estimated. {cure}"
            )

    def _first_climbs(self, start: Array | None) -> Maximum:
        """From `starts`. That with the large sd is given up once it has come down to the other."""
        points = self.starts() if start is None else np.vstack([self.starts(), start])
        ends = maximize(self.likelihood, points, tolerance=1e-9, max_iter=7)
        wanted = ~ends.found
        wanted[1] &= not (ends.found[0] and ends.params[1, -1] < ends.params[0, -1] + 0.5)
        return self._climbed(ends.params[wanted], ends.take(ends.found))

    def _climbed(self, points: Array, earlier: Maximum) -> Maximum:
        """The ends of earlier climbs, and those of climbs from these points."""
        if not len(points):
            return earlier
        ends = maximize(self.likelihood, points, tolerance=1e-9, max_iter=_MOST_STEPS)
        return earlier.joined(ends)

    def _few_failures(self) -> bool:
        """Whether few batches have two failures at known times, from which sigma is plain."""
        lives = self.lives
        exact = np.bincount(self.batches.codes, np.minimum(lives.weight, 1) * lives.exact)
        return np.maximum(exact - 1, 0).sum() < 3 * self.life.sd + 3

    def _mostly_between_batches(self) -> bool:
        """Whether some stress varies within batches, but more between them."""
        x, codes = np.asarray(self.life.design_at(self.lives.last)[0]), self.batches.codes
        sums = np.array([np.bincount(codes, column) for column in x.T])
        between = sums / np.bincount(codes) @ sums.T
        shares = np.linalg.eigvals(np.linalg.pinv(x.T @ x) @ between).real
        return bool(np.any((shares > 0.5) & (shares < 1 - 1e-9)))

    def _start_within_batches(self) -> Array:
        """With the sd held large, the stress effects are those seen within batches."""
        start = self.with_ratios([20.0])
        held = FixedValues({**self.basis.fixed.values, self.life.sd: start[0, -1]})
        return maximize(held.holding(self.of_batches), start, tolerance=1e-3, max_iter=15).params

    def _toward_the_edge(self, ends: Maximum) -> Maximum:
        """Climbs that were stopped as sigma ran to 0 go on a little, if they may pass a peak."""
        below = ends.best().llf - ends.llf
        close = self.of_batches.coordinates.out_of_reach(ends.params) & (below > 0) & (below < 1)
        if close.any():
            onward = replace(self.of_batches, reach=8.0)
            further = maximize(self.basis.fixed.holding(onward), ends.params[close], max_iter=12)
            ends.llf[close] = np.maximum(ends.llf[close], further.llf)
        return ends

    def climb(self, start: Array | None) -> BestMaximum:
        if len(self.basis.fixed) == len(self.family.names):
            return super().climb(start)
        plain, life, fixed = self.without_effect, self.life, self.basis.fixed
        # A coefficient that gains without end does so whatever the batches' effects.
        runs_away = plain.status != CONVERGED and life.clock.linear
        if runs_away and recession_direction(life.within, self.lives, False, fixed) is not None:
            return BestMaximum(self.starts()[0], plain.llf, PLATEAU)
        ends = self._first_climbs(start)
        if self._mostly_between_batches():
            ends = self._climbed(self._start_within_batches(), ends)
        # Very many failures leave one peak.
        doubtful = (
            self._few_failures() or life.within.s is not None
        ) and self.lives.failed.sum() < 70
        if doubtful or not ends.found.all():
            ends = self._climbed(self._further_starts(ends.best().params), ends)
        best = (ends := self._toward_the_edge(ends)).best()
        if life.sd in self.basis.fixed or plain.status != CONVERGED:
            return best
        if best.status == CONVERGED and best.llf > plain.llf + 1e-8:
            return best
        # A batch sd of 0 is a peak too, unless a climb from there leaves it.
        zero = self.with_ratios([LEAST_SD])
        ends = self._climbed(zero, ends)
        if ends.llf[-1] < plain.llf + 1e-8:
            return BestMaximum(zero[0], plain.llf, CONVERGED, np.max(ends.llf) > plain.llf + 1e-6)
        return ends.best()

    def equations(self, params: Array) -> list[str]:
        lines = super().equations(params)
        if self.at_zero(self.basis.inverse @ params):
            lines[-1] = (
                lines[-1].rpartition("= ")[0] + "= 0, the edge of its range; see batch_test()"
            )
        return lines

    def explain_no_maximum(self, best: BestMaximum) -> None:
        if self.without_effect.status != CONVERGED:
            self.family.plain.dataset(self.observations).explain_no_maximum(self.without_effect)
        name = self.batches.name
        if self.life.coordinates().ratio(best.params) > 100:
            raise no_maximum_found(
                [
                    f"the spread within each {name} falls below a hundredth of that between them, "
                    "as it can when no batch has failures at two different times. More failures in "
                    f"each batch are needed; or fix sigma or sd_{name} with fixed="
                ]
            )
        raise no_maximum_found(
            [
                f"the failures are too few to tell the spread within each {name} from that between "
                f"them; fix sigma or sd_{name} with fixed=, or leave out (1 | {name})"
            ]
        )

    def inferred_censoring(self, censoring: str | None) -> InferredCensoring:
        return replace(super().inferred_censoring(censoring), batch=self.batches.codes)

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        rows, *schedule = self.inferred_censoring(censoring).schedule()
        table = self.table.rows(rows, [*self.family.variables, self.batches.name])
        experiment = model.family.experiment(model.life(table, until=schedule[1]), *schedule)
        return replace(experiment, rows=rows)

    def medians(self, model: ParameterizedModel, table: Table) -> Array:
        """A row that names a tested batch gets that batch's estimated effect."""
        life: Any = model.life(table)
        position, params = self.positions(table), model.params[None]
        with np.errstate(all="ignore"):
            shift = np.exp(params[0, -1]) * self.of_batches.modes(params)[0][0, position]
        z = life.paper.standard.ppf(0.5)
        known = shift + z * life.within.sigma(params[:, :-1])
        u = np.where(position < 0, life.u_of(z, *life.further_values(params)), known)
        return life.clock.time(params[:, : life.clock.k], u)[0]

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        return checks.check_assumptions(study, alpha, simulator)
