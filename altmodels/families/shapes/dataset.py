"""A real test under a generalised gamma or a defective share: its highest peak, and warnings."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.censored.dataset import CensoredDataset, no_maximum_found
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale.existence import recession_direction
from altmodels.families.shapes import checks, peaks
from altmodels.families.shapes.defective import WHOLE
from altmodels.families.shapes.life import with_last
from altmodels.formula.observations import Observations
from altmodels.optimize.newton import (
    CONVERGED,
    PLATEAU,
    BestMaximum,
    Maximum,
    maximize_from_starts,
)
from altmodels.protocols.checks import Check
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Fit, Likelihood

# Twice the gain in log-likelihood below which the share's 95% likelihood bounds take in 1.
_TOLD_APART = 3.84
# A climb that ends past this lambda without a maximum has run off.
_LARGE_LAMBDA = 2.5
_SCATTERED = 24


class ShapedDataset(CensoredDataset):
    """`base` is the same test under the model without the further parameters."""

    family: Any
    # The profile at a share of nearly 1, once the search for the peaks has found it.
    _llf_nearly_whole = np.inf

    def __init__(self, family: Any, observations: Observations) -> None:
        self.base = family.base.dataset(observations)
        super().__init__(family, observations)

    @property
    def title(self) -> str:
        return self.family.title + self.base.title.removeprefix(self.family.base.title)

    def equations(self, params: Array) -> list[str]:
        lines = self.family.equations(params)
        if not self.life.smooth:
            lines.append(
                "Under a profile, the integral of exp(-mu) takes the place of life / e^mu."
            )
        return lines

    @cached_property
    def _base_fit(self) -> BestMaximum:
        return self.base.climb(None)

    def _merged(self) -> tuple[Any, CensoredData, Likelihood]:
        """The base life, the lives and the likelihood, with identical rows as one."""
        life, lives = self.base.life, self.lives
        level = self.table.levels(self.family.variables)[1]
        first, number = distinct(level, lives.lower, lives.upper, lives.entry)
        if first.size > 0.9 * level.size:
            return life, lives, self.make_likelihood()
        life = life.rows(first)
        lives = replace(lives.rows(first), weight=np.bincount(number, lives.weight))
        return life, lives, CensoredLikelihood.of(self.family.shaped(life), lives)

    def starts(self) -> Array:
        return self._starts(*self._merged())

    def _starts(self, life: Any, lives: CensoredData, likelihood: Likelihood) -> Array:
        family, fixed, k = self.family, self.basis.fixed, self.family.k
        starts = self.base.starts()[:1]
        if family.generalized or not self.base.likelihood.is_concave():
            starts = self._base_fit.params[None] if self._base_fit.status == CONVERGED else starts
        if family.defective:
            starts = peaks.for_shares(life, lives, starts[0], self.base.basis.fixed)
        if not family.generalized:
            starts, self._llf_nearly_whole = peaks.along_shares(likelihood, starts, fixed)
            return starts
        starts = np.insert(starts, k, 0.0, axis=1)
        if family.defective:
            # A peak of the lognormal need not be one at another lambda, so the ends go too.
            lognormal = FixedValues({**fixed.values, k: 0.0})
            found = peaks.along_shares(likelihood, starts, lognormal)[0]
            starts = np.vstack([found, starts[[0, -2]]])
            starts[:, -1] = np.minimum(starts[:, -1], 3.0)
            starts = lognormal.placed(starts)
        return peaks.for_lambdas(likelihood, life, lives, starts, fixed)

    def _scattered_starts(self, life: Any, lives: CensoredData) -> Array:
        """Starts that owe nothing to the base model's fit, which may itself have run away."""
        rng, start = np.random.default_rng(0), self.base.starts()[:1]
        jumps = rng.standard_normal((_SCATTERED, start.size)) * life.coordinates().unit(start)
        points, k = start + jumps / 2, life.clock.k
        points[:, k:] -= rng.uniform(0, 2, (_SCATTERED, 1))
        # Each puts the typical life at one of the failures, and mostly at an early one.
        with np.errstate(all="ignore"):
            u = np.sort((life.z(points, lives.last) * life.sigma(points))[:, lives.failed])
        chosen = (u.shape[1] * np.linspace(0, 0.8, _SCATTERED) ** 2).astype(int)
        shift = u[np.arange(_SCATTERED), chosen, None]
        points[:, :k] += shift * life.design(lives.last)[0].mean(axis=0)
        if self.family.generalized:
            points = with_last(points, rng.uniform(-2, 2, _SCATTERED))
        if self.family.defective:
            shares = peaks.share_failed(lives) ** rng.uniform(0.5, 1, _SCATTERED)
            points = with_last(points, special.logit(shares))
        return self.basis.fixed.placed(points)

    def _ends(self, start: Array | None) -> Maximum:
        life, lives, likelihood = self._merged()
        starts = self._starts(life, lives, likelihood)
        starts = starts if start is None else np.vstack([start, starts])
        ends, held = self._climbed(likelihood, starts), self.basis.fixed.holding(likelihood)
        sigma = life.blocks[-1]
        if not ends.found.any():
            further = peaks.missed(held, self._scattered_starts(life, lives), ends.best().llf)
            ends = ends.joined(self._climbed(likelihood, further))
        if ends.found.any() and len(further := peaks.higher(held, lives, ends.best(), sigma)):
            ends = ends.joined(self._climbed(likelihood, further))
        return ends

    def _climbed(self, likelihood: Likelihood, starts: Array) -> Maximum:
        ends, k = maximize_from_starts(self.basis.fixed.holding(likelihood), starts), self.family.k
        if self.family.defective and (whole := ends.params[:, -1] >= WHOLE).any():
            # There the share has nowhere left to go, and it is for the rest to converge.
            held = FixedValues({**self.basis.fixed.values, starts.shape[1] - 1: np.nan})
            again = maximize_from_starts(held.holding(likelihood), ends.params[whole])
            ends.params[whole], ends.llf[whole], ends.status[whole] = vars(again).values()
        if self.family.generalized and k not in self.basis.fixed:
            # Where the profile has all but levelled off, rounding error can pass for a peak.
            for i in np.flatnonzero(ends.found & (np.abs(ends.params[:, k]) > _LARGE_LAMBDA)):
                if Fit(self.likelihood, ends.params[i]).cov[k, k] > 1e4 * ends.params[i, k] ** 2:
                    ends.status[i] = PLATEAU
        return ends

    def climb(self, start: Array | None) -> BestMaximum:
        return self._ends(start).best()

    def estimate(self, start: Array | None) -> Array:
        self.require_estimable()
        ends = self._ends(start)
        for _ in range(3):
            if not self.refine(ends.best().params):
                break
            ends = self._ends(ends.best().params)
        best, highest = ends.best(), ends.params[np.argmax(np.nan_to_num(ends.llf, nan=-np.inf))]
        if best.status != CONVERGED:
            self.explain_no_maximum(best)
        if best.local:
            edge = self._lambda_runs_off(highest) or "the parameters run to an edge of the model"
            warn(
                f"This is a local maximum: the likelihood is higher still as {edge}. The data may "
                "be too few for this model; compare it with a simpler one."
            )
        self._warn_if_share_is_unsure(best)
        return best.params

    def _lambda_runs_off(self, params: Array) -> str:
        """Words for where lambda is going, if it has gone far."""
        k = self.family.k
        if not self.family.generalized or k in self.basis.fixed or abs(params[k]) < _LARGE_LAMBDA:
            return ""
        way, end = ("plus", "longest") if params[k] > 0 else ("minus", "shortest")
        return f"lambda runs off to {way} infinity, where life has a {end} possible value"

    def explain_no_maximum(self, best: BestMaximum) -> None:
        base, fixed = self.base, self.base.basis.fixed
        if self._base_fit.status != CONVERGED:
            base.explain_no_maximum(self._base_fit)
        if self.family.defective and base.life.clock.linear:
            (rows,) = self.lives.failed.nonzero()
            failures = base.life.rows(rows), self.lives.rows(rows)
            sigma_is_free = bool(base.life.further) and base.life.clock.k not in fixed
            if sigma_is_free and recession_direction(*failures, True, fixed) is not None:
                raise ValueError(
                    "No maximum of the likelihood exists for these data, so there is no estimate: "
                    "with the survivors taken as immune the model can pass through every failure, "
                    "so sigma shrinks to 0. More distinct failure times or inspections are "
                    "needed; or fix sigma with fixed=, or leave out defective=True."
                )
        if runs_off := self._lambda_runs_off(best.params):
            raise ValueError(
                "No maximum of the likelihood was found, so there is no estimate: it levels off or "
                f"keeps rising as {runs_off}. The data are too few, or too heavily censored, to "
                "settle the shape. Use dist='weibull' or 'lognormal', or take a value as known "
                "with fixed={'lambda': ...}."
            )
        causes = {
            "the data cannot tell the defective share from the scale of life; fix the share with "
            "fixed={'share': ...}, or leave out defective=True": self.family.defective,
            "the data cannot settle lambda; fix it with fixed={'lambda': ...}, or use "
            "dist='weibull' or 'lognormal'": self.family.generalized,
        }
        raise no_maximum_found([words for words, applies in causes.items() if applies])

    def refine(self, params: Array) -> bool:
        self.base.refine(params[: self.family.k])
        return super().refine(params)

    def llf_without_immune(self, params: Array) -> float:
        """The greatest log-likelihood with a share of 1, given the estimates with it free."""
        if not self.family.generalized:
            return self._base_fit.llf
        fixed, starts = self.basis.fixed.first(params.size - 1), self._base_fit.params[None]
        likelihood = CensoredLikelihood.of(self.life.base, self.lives)  # type: ignore[attr-defined]
        starts = peaks.for_lambdas(
            likelihood, self.base.life, self.lives, with_last(starts, 0.0), fixed
        )
        starts = np.vstack([params[:-1], starts])
        return float(np.nanmax(maximize_from_starts(fixed.holding(likelihood), starts).llf))

    def _warn_if_share_is_unsure(self, best: BestMaximum) -> None:
        if not self.family.defective or best.params.size - 1 in self.basis.fixed:
            return
        # From there to a share of 1, a failure's likelihood gains 0.0025 at most.
        failures = self.lives.weight @ self.lives.failed
        if 2 * (best.llf - self._llf_nearly_whole - 0.003 * failures) > _TOLD_APART + 1:
            return
        cure = "A longer test would show whether the failures die away."
        if best.params[-1] > WHOLE - 3:
            warn(
                "The data show no sign of units that cannot fail: the likelihood is highest at a "
                "defective share of 1, which is the fit without defective=True. A smaller share "
                f"with a shorter life may fit nearly as well, and the data cannot tell the share "
                f"from the scale that far, so use likelihood bounds. {cure}"
            )
        elif (gain := 2 * (best.llf - self.llf_without_immune(best.params))) < _TOLD_APART:
            warn(
                "The data cannot tell the defective share from the scale of life. Its estimate is "
                f"{special.expit(best.params[-1]):.3g}, but a share of 1 with longer lives fits "
                f"nearly as well (likelihood-ratio statistic {max(gain, 0):.2f}). Trust neither "
                f"past the end of the test, and use likelihood bounds. {cure}"
            )

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        return checks.check_assumptions(self, study, alpha)
