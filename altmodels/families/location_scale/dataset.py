"""A real test under a location-scale model, and the reason when its likelihood has no maximum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.censored.dataset import CensoredDataset, no_maximum_found
from altmodels.families.location_scale import assumptions, closed_forms, starts
from altmodels.families.location_scale.existence import recession_direction
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.formula.table import Table
from altmodels.optimize.newton import FAILED, BestMaximum
from altmodels.protocols.checks import Check
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Fit

_NONE = "No maximum of the likelihood exists for these data, so there is no estimate: "


class LocationScaleDataset(CensoredDataset):
    life: LocationScaleLife

    def starts(self) -> Array:
        # Without a failure, start as if every unit had failed when it was stopped.
        lives = replace(self.lives, upper=self.lives.lower) if self.has_no_failure else self.lives
        return starts.starts(self.life, lives, self.basis.fixed)

    def climb(self, start: Array | None) -> BestMaximum:
        if len(self.basis.fixed) == len(self.family.names):
            return super().climb(start)
        return starts.climb(self.life, self.lives, self.likelihood, start, self.basis.fixed)

    @property
    def title(self) -> str:
        return (
            super().title if self.life.smooth else f"{self.family.title} cumulative exposure model"
        )

    def equations(self, params: Array) -> list[str]:
        exposure = "A unit fails when the integral of exp(-mu) over time reaches exp(sigma Z)."
        return super().equations(params) + [exposure] * (not self.life.smooth)

    def _where_failures(self) -> str:
        """Why the failures do not settle the slope."""
        if not self.life.smooth:
            return (
                "The data cannot identify the slope when all failures fall in one step, or when a "
                "single ramp from zero has no hold. Failures at a second stress are needed."
            )
        variables = self.family.variables
        failed = self.table.rows(np.flatnonzero(self.lives.failed), variables)
        first, _ = failed.levels(variables)
        if first.size == 1 and variables:
            return (
                f"All failures are at one level ({failed.show(first[0], variables)}), and the "
                "levels without any lie to one side of it. Failures at a second level are needed; "
                "or take the slope as known with fixed=, or give fit_bayes a prior on it."
            )
        return (
            "Some level or group has no failures, or all its units had failed by the first look, "
            "and no other level pins it down. Drop or merge the term, or get more failures."
        )

    def _runaway(self, direction: Array) -> str:
        """The names of the coefficients that move along a direction."""
        spread = np.ptp(self.exog, axis=0)
        moves = np.abs(self.basis.blocks[0] @ direction)
        moves *= np.where(spread > 0, spread, np.abs(self.exog[0]))
        names = [name for name, move in zip(self.family.names, moves) if move > 1e-3 * moves.max()]
        return ", ".join([name for name in names if name != "Intercept"] or names)

    def explain_no_maximum(self, best: BestMaximum) -> None:
        life, lives, truncated = self.life, self.lives, self.lives.entry.max() > -np.inf
        if np.all(lives.lower == -np.inf) and not truncated:
            raise ValueError(_NONE + "every unit had failed by its first inspection.")
        fixed = self.basis.fixed
        sigma_is_free = bool(life.further) and life.clock.k not in fixed
        if life.clock.linear:
            direction = recession_direction(life, lives, False, fixed)
            if direction is not None:
                raise ValueError(
                    f"{_NONE}the coefficient of {self._runaway(direction)} runs to infinity. "
                    + self._where_failures()
                )
            if sigma_is_free and recession_direction(life, lives, True, fixed) is not None:
                raise ValueError(
                    f"{_NONE}the model can pass through every failure, so nothing stops sigma from "
                    "shrinking to 0. More distinct failure times or inspections are needed; or fix "
                    "sigma with fixed= or dist='exponential', or give fit_bayes a prior on it."
                )
        if not starts.is_concave(life, lives):
            causes = {
                "sigma runs to 0 or infinity at some level, as it does where few failures fix it; "
                "simplify sigma_formula": life.s is not None,
                "under late entry, the data fit ever better as most units are taken to have failed "
                "unseen; try dist='exponential'": truncated,
                self._where_failures().rstrip("."): not life.clock.linear,
            }
            raise no_maximum_found([words for words, applies in causes.items() if applies])
        inspected_once = not np.any(lives.failed & (lives.lower > -np.inf))
        spread = np.ptp(life.paper.from_time(lives.last))
        if sigma_is_free and inspected_once and np.exp(best.params[-1]) > 1e4 * spread:
            raise ValueError(
                f"{_NONE}the share found failed does not rise with time, so sigma runs to "
                "infinity. Inspect at more times, or fix sigma with fixed= or dist='exponential'."
            )
        if best.status == FAILED:
            raise ValueError("The maximum exists, but was lost in rounding error. Drop a term.")
        warn(
            "The likelihood is all but flat around its maximum, so some coefficients are "
            "next to arbitrary, as their standard errors show. Use likelihood bounds."
        )

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        return assumptions.check_assumptions(study, alpha, simulator)

    def content_corrected(
        self, fit: Fit, at: Table, life: LifeDistribution, censoring: str | None, *request: Any
    ) -> float:
        family, steady = self.family, life.smooth and self.life.smooth
        names = [name for name in family.variables if steady and name not in family.factors]
        relative = np.empty((self.table.size, len(names)))
        for j, name in enumerate(names):
            relative[:, j] = self.table[name].astype(float) / (at[name].iloc[0] or np.nan)
        kind = self.inferred_censoring(censoring).kind
        p = closed_forms.corrected_p(fit, relative, kind, *request)
        return float(life.closed_form_prediction(fit, False).ppf(p))
