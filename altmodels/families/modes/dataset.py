"""A real test with several failure modes: its fit, and the reason when a mode has none."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.censored.dataset import CensoredDataset
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale import starts
from altmodels.families.location_scale.dataset import LocationScaleDataset
from altmodels.families.modes import assumptions, misread
from altmodels.families.modes.first_failure import FirstFailure
from altmodels.families.modes.hazards import hazard_shares
from altmodels.families.modes.labels import UNKNOWN
from altmodels.families.modes.life import SystemLife
from altmodels.families.modes.likelihood import NO_MODE, ModesLikelihood, of_one_mode
from altmodels.optimize.newton import CONVERGED, FAILED, BestMaximum, maximize, maximize_from_starts
from altmodels.protocols.checks import Check
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.likelihood import Fit, Likelihood

# A climb that takes more steps is running away, and with a quadrature each is slow.
_STEPS = 60
# With a larger sigma the earliest failures underflow, and an interval's quadrature misses them.
_WIDEST = 20.0
_WHY_UNTESTABLE = (
    "a unit shows only its first failure, and so dependent modes could give the very same data. "
    "Life with a mode designed out rests on that assumption most."
)


class ModesDataset(CensoredDataset):
    family: Any  # a `ModesFamily`
    life: SystemLife

    @cached_property
    def mode(self) -> Array:
        """Each row's place among the modes, or `NO_MODE`."""
        return self.family.modes.of_row[self.present]

    @cached_property
    def failure_modes(self) -> dict[str, Array]:
        found = {name: self.mode == j for j, name in enumerate(self.family.modes.names)}
        return found | ({UNKNOWN: self._unknown} if self._unknown.any() else {})

    @cached_property
    def _unknown(self) -> Array:
        return self.lives.failed & (self.mode == NO_MODE)

    @cached_property
    def factors(self) -> bool:
        """Whether the likelihood is a product of one for each mode."""
        return not np.any(self.lives.failed & ~self.lives.exact | self._unknown)

    def make_likelihood(self) -> Likelihood:
        level = self.mode if self.factors else self.table.levels(self.family.variables)[1]
        self._whole = ModesLikelihood.of(self.life, self.lives, self.mode, level)
        if (resting := self._whole.failures_at_rest()).any():
            raise ValueError(
                f"The unit in {self.table.where(resting)} failed while the stress of its mode was "
                "zero, which the relation does not allow. Check the time and the mode."
            )
        return self._whole

    def alone(self, j: int) -> LocationScaleDataset:
        """Mode j's test, with every other mode's failure censored at its time."""
        read, chosen = self.observations, self.family.modes.of_row == j
        lives = of_one_mode(CensoredData(read.lower, read.upper, read.weight, read.entry), chosen)
        return LocationScaleDataset(
            self.family.families[j], replace(read, lower=lives.lower, upper=lives.upper)
        )

    # The fit.

    def _climb_alone(self, j: int, start: Array | None = None) -> BestMaximum:
        """Where the likelihood factors."""
        lives, fixed = of_one_mode(self.lives, self.mode == j), self.family.families[j].fixed
        likelihood = fixed.holding(self._whole.each[j])
        return starts.climb(self.life.lives[j], lives, likelihood, start, fixed)

    def _good_start(self, j: int, own: Array, may_run: bool = False) -> Array:
        """Mode j's fit if the rows `own` were its failures, and the others censored it.

        If that has no maximum: a rough start; or, with `may_run`, a point on the way to the edge.
        """
        lives, start = of_one_mode(self.lives, own), self._rough_start(j, own)
        likelihood = CensoredLikelihood.of(self.life.lives[j], lives)
        likelihood = self.family.families[j].fixed.holding(likelihood)
        end = maximize(likelihood, start[None], tolerance=1e-3, max_iter=15)
        return end.params[0] if end.found[0] or may_run else start

    def _rough_start(self, j: int, own: Array) -> Array:
        lives, fixed = of_one_mode(self.lives, own), self.family.families[j].fixed
        return starts.starts(self.life.lives[j], lives, fixed)[0]

    def _attributions(self) -> list[Array]:
        """Ways to share out the failures of unknown mode, each with a row for a mode.

        The likelihood may have a peak for each: a mode may own them all, or the early or late ones.
        """
        known = self.mode == np.arange(len(self.life.lives))[:, None]
        if not self._unknown.any():
            return [known]
        found = [known, known | self._unknown]
        for j, one in enumerate(np.eye(len(known), dtype=bool)[:8, :, None]):
            params = self._rough_start(j, self.lives.failed)[None]
            z = self.life.lives[j].z(params, self.lives.last)[0]
            early = z <= np.median(z[self._unknown])
            found += [known | self._unknown & rows for rows in (one, one == early)]
        return found

    def starts(self) -> Array:
        rough = np.hstack([self._rough_start(j, self.mode == j) for j in self.life.kept])
        if self.factors:
            return rough[None]
        points = [
            np.hstack([self._good_start(j, own) for j, own in enumerate(rows)])
            for rows in self._attributions()
        ]
        if self._unknown.any():  # the likelihood may be highest where a mode has none of them
            points.append(
                np.hstack([self._good_start(j, self.mode == j, True) for j in self.life.kept])
            )
        return np.array([*points, rough])

    def _sharper(self, params: Array) -> list[Array]:
        """Starts with one mode's sigma far smaller, where the others own more unknown failures."""
        scales = ~self.likelihood.coordinates.location & ~self.basis.fixed.mask(params.size)
        place = np.arange(params.size)
        return [
            params - fall * (scales & (place >= block.start) & (place < block.stop))
            for block in self.life.blocks[:8]
            for fall in (1.5, 2.5)
        ]

    def _climb_together(self, points: Array) -> BestMaximum:
        tops = maximize(self.likelihood, points, tolerance=1e-9, max_iter=_STEPS)
        if tops.found.any():  # confirm that they are peaks
            again = maximize_from_starts(self.likelihood, tops.params[tops.found])
            tops.status[tops.found] = again.status
        if self._whole.intervals and self.life.paper.log_time:
            with np.errstate(over="ignore"):
                beyond = ~(self.life.sigmas(tops.params).max(axis=(0, 2)) < _WIDEST)
            tops.status[beyond], tops.llf[beyond] = FAILED, -np.inf
        return tops.best()

    def climb(self, start: Array | None) -> BestMaximum:
        if not self.factors:
            points = self.starts() if start is None else np.vstack([start, self.starts()])
            best = self._climb_together(points)
            if best.status == CONVERGED and self._unknown.any() and self._whole.intervals:
                again = self._climb_together(np.vstack([best.params, *self._sharper(best.params)]))
                best = replace(again, local=again.local or best.local)
            return best
        if all(starts.is_concave(life, self.lives) for life in self.life.lives):
            # One climb for all the modes is quicker. If it fails, each is tried alone.
            best = maximize_from_starts(self.likelihood, self.starts(), concave=True).best()
            if best.status == CONVERGED:
                return best
        ends = [
            self._climb_alone(j, None if start is None else start[block])
            for j, block in enumerate(self.life.blocks)
        ]
        status, local = max(end.status for end in ends), any(end.local for end in ends)
        params = np.hstack([end.params for end in ends])
        return BestMaximum(params, sum(end.llf for end in ends), status, local)

    def estimate(self, start: Array | None) -> Array:
        params = super().estimate(start)
        for j, family in enumerate(self.family.families):
            free = len(family.names) - len(family.fixed)
            if self.family.modes.failures[j] < free + 1 and free > 1:
                warn(
                    f"Mode {self._with_failures(j)} for {free} parameters, so its estimates say "
                    f"little. {self._cures([j])}"
                )
        if self.family.modes.unconfirmed and self.family.variables and self.life.smooth:
            for j in misread.unaccelerated_modes(
                self.life, params, Fit(self.likelihood, params).cov
            ):
                evidence = ", but no unit survives, and stress does not shorten this mode's times"
                misread.warn_of_mode(self.observations, self.family.modes.names[j], evidence)
        return params

    def _with_failures(self, j: int) -> str:
        modes = self.family.modes
        count = arguments.as_count(modes.failures[j])
        return f"{modes.names[j]!r} has {count} failure{'s' * (count != 1)}"

    def _cures(self, modes: list[int]) -> str:
        family, keys = self.family, []
        for block in (family.blocks[j] for j in modes):
            free = [i for i in range(block.start, block.stop) if i not in family.fixed]
            names = [family.familiar_name(i) for i in free]
            keys += [name for name in names if not name.endswith(":Intercept")] or names
        example = ", ".join(f"{name!r}: ..." for name in keys[:6])
        return (
            f"Take some parameters as known, as with fixed={{{example}}}, or give fit_bayes priors "
            "on them; or merge the mode with a like one, by giving both one name in column "
            f"{self.observations.mode!r}."
        )

    def explain_no_maximum(self, best: BestMaximum) -> None:
        reasons = self._reasons_apart() if self.factors else self._reasons_together(best.params)
        if reasons:  # or else the maximum exists, and a mode's own fit has warned that it is flat
            named = (
                f"Mode {self._with_failures(j)}, too few or too alike to fit it: {reason}."
                for j, reason in list(reasons.items())[:6]
            )
            modes = self.family.modes
            questions = (
                f"The times of {modes.names[j]!r} are those at which the test stopped. Does it "
                f"mark survivors? {misread.survivor_cure(self.observations)}"
                for j in reasons
                if modes.names[j] in modes.at_stop
            )
            raise ValueError(
                "No maximum of the likelihood was found, so there is no estimate. "
                f"{' '.join([*named, *questions])} {self._cures(list(reasons))}"
            )

    def _reasons_apart(self) -> dict[int, str]:
        reasons = {}
        for j in self.life.kept:
            try:
                self.alone(j).estimate(None)
            except ValueError as error:
                # The cause ends its first sentence. The cures that follow are not those for a mode.
                reasons[j] = str(error).partition(". ")[0].split(": ", 1)[-1].rstrip(".")
        return reasons

    def _reasons_together(self, params: Array) -> dict[int, str]:
        """For the modes that ran away in the climb, or in whose parameters it ended on the flat."""
        local, change = self.likelihood.coordinates, params - self.starts()[0]
        with np.errstate(all="ignore"):
            _, gradient, hessian = self.likelihood.evaluate(params[None])
            information = -local.derivatives(local.unit(params[None]), gradient, hessian)[1][0]
        free, least = ~self.basis.fixed.mask(params.size), []
        for block in self.life.blocks:
            own = np.nan_to_num(information[block, block][np.ix_(free[block], free[block])])
            curvature = np.linalg.eigvalsh(np.clip(own, -1e100, 1e100)).min(initial=np.inf)
            ran = np.abs(change[block][~local.location[block]]).max(initial=0) > 6
            least.append(0.0 if ran else curvature)
        reason = (
            "the likelihood levels off or keeps rising as its parameters run away, as when its "
            "failures all lie at one level, or between the same two inspections"
        )
        return {j: reason for j, value in enumerate(least) if value <= max(min(least), 1e-4)}

    # What the fit says of the test.

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        # The test had every mode, even if the question does not.
        return super().experiment(replace(model, family=self.family), censoring)

    @property
    def title(self) -> str:
        return f"{self.family.title} life test"

    def equations(self, params: Array) -> list[str]:
        exposure = "A mode occurs when the integral of exp(-mu) over time reaches exp(sigma Z)."
        return super().equations(params) + [exposure] * (not self.life.smooth)

    def facts(self, censoring: str | None) -> dict[str, Any]:
        facts = super().facts(censoring)
        if unconfirmed := self.family.modes.unconfirmed:
            labels = ", ".join(map(repr, unconfirmed))
            facts["Survivors"] = f"none, since each of {labels} is read as a failure mode"
        if self._unknown.any():
            facts["Unknown modes"] = "assumed to be unknown for reasons unrelated to the mode"
        assumed = (
            f"the modes are assumed to be independent. That cannot be tested: {_WHY_UNTESTABLE}"
        )
        return facts | {"Independence": assumed}

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        independence = Check.untested("independence", _WHY_UNTESTABLE)
        return [*assumptions.check_modes(self, study, alpha, simulator), independence]

    def without_modes(self, model: Any) -> tuple[Array, CensoredData]:
        """The lives as the modes of `model` saw them, for plots and residuals; and their rows.

        Another mode's failure censors a life. Between inspections, half such units count as at
        risk throughout, as in a life table. A failure of unknown mode is split by the
        fitted shares.
        """
        lives, kept = self.lives, list(model.family.kept)
        share = np.isin(self.mode, kept).astype(float)
        start = np.maximum(lives.lower, lives.entry)
        for exact in (True, False):
            (rows,) = (self._unknown & (lives.exact == exact)).nonzero()
            if rows.size:
                life, params, upper = self.life.rows(rows), model.params[None], lives.upper[rows]
                if exact:
                    shares = np.array(hazard_shares(life.at(upper).hazards(params)))
                else:
                    shares = np.exp(FirstFailure(life, params, start[rows], upper).log_share)
                share[rows] = np.minimum(shares[kept, 0].sum(axis=0), 1)
        early = np.where(lives.failed & ~lives.exact, (1 - share) / 2, 0.0)
        parts = np.column_stack([share, 1 - share - early, early * (start > lives.entry)])
        rows, kind = parts.nonzero()
        lower = np.choose(kind, [lives.lower[rows], lives.last[rows], start[rows]])
        upper = np.where(kind == 0, lives.upper[rows], np.inf)
        weight = lives.weight[rows] * parts[rows, kind]
        return rows, CensoredData(lower, upper, weight, lives.entry[rows])
