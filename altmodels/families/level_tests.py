"""Tests of sigma and of the stress relation, for models that are more than location-scale.

The larger models give each level of constant stress its own mu, and then its own sigma too. Any
further parameters, such as lambda or a defective share, stay common to all levels and are estimated
anew in each model. The likelihood ratios are referred to chi-square, with a caution where
the failures are few.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.location_scale.life import LocationScaleLife, location_scale
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.families.p_values import caution_if_few
from altmodels.optimize.newton import CONVERGED, FAILED, maximize_from_starts
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.checks import Check, Untestable
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.life import LifeDistribution

_MOST_LEVELS = 40


class _Levels:
    """`base` is the location-scale part of the rows' life, and `shaped` adds the rest."""

    def __init__(
        self, study: Any, base: LocationScaleLife, shaped: Callable[[Any], LifeDistribution]
    ) -> None:
        self.study, self.base, self.shaped = study, base, shaped
        self.first, self.level = study.levels
        if not (base.smooth and study.replicated and self.first.size <= _MOST_LEVELS):
            raise Untestable(
                f"in this model it needs up to {_MOST_LEVELS} levels of constant stress, with "
                "several units at each. Look at plot_residuals()."
            )
        self.outcomes = Outcomes.observed(study.lives, self.level)
        self.failures, self.finite = self.outcomes.failures()[0], self.outcomes.have_own_mu()[0]
        self.fixed = study.dataset.basis.fixed

    def fit(self, chosen: Array, own_sigma: bool) -> tuple[float, Array]:
        """The supremum with a mu for each chosen level, and what each level has of it."""
        study, base, k, end = self.study, self.base, self.base.clock.k, self.base.blocks[-1].stop
        (rows,), params, size = chosen[self.level].nonzero(), study.model.params, chosen.sum()
        x = np.eye(chosen.size)[self.level[rows]][:, chosen]
        clock = ConstantClock(x, np.zeros(rows.size), base.paper.log_time)
        levels = base.rows(self.first[chosen])
        mu, kept = levels.percentile(params[None, :end], 0.0)[0][0], np.arange(k, params.size)
        life, start = location_scale(base.paper, clock, base.rows(rows).s), mu
        if own_sigma:
            life = location_scale(replace(base.paper, sigma=None), clock, x)
            start = np.r_[mu, levels.log_sigma(params[None, :end])[0] + np.zeros(size)]
            kept = np.arange(end, params.size)
        # Columns of log sigma that the chosen levels cannot tell apart need no value.
        basis = orthonormal(life.design(study.lives.last[rows]))
        held = [
            *basis.dependent,
            *(start.size + np.flatnonzero(self.fixed.mask(params.size)[kept])),
        ]
        start = np.r_[start, params[kept]]
        likelihood = CensoredLikelihood.of(self.shaped(life), study.lives.rows(rows))
        fixed = FixedValues({int(j): start[j] for j in held})
        found = maximize_from_starts(fixed.holding(likelihood), start[None])
        with np.errstate(all="ignore"):
            shrunk = life.log_sigma(found.params[:, : life.blocks[-1].stop]).min() + 8
            shares = likelihood.per_row(found.params[0])[0]
        collapsed = shrunk < levels.log_sigma(params[None, :end]).min()
        if found.status[0] == FAILED or (collapsed and found.status[0] != CONVERGED):
            raise Untestable(
                "no maximum of the larger model's likelihood was found. The data may be too few "
                "for it."
            )
        return float(found.llf[0]), np.bincount(self.level[rows], shares, chosen.size)

    def _free_columns(self, x: Array | None, first: int, size: int, chosen: Array) -> int:
        """How many free coefficients of a block the chosen levels let one estimate."""
        x = np.ones((self.level.size, size)) if x is None else x
        x = x[self.first[chosen]][:, ~self.fixed.mask(first + size)[first:]]
        return int(np.linalg.matrix_rank(x, 1e-8)) if x.size else 0

    def _concluded(
        self, test: str, gains: Array, df: int, chosen: Array, alpha: float, claim: str
    ) -> Check:
        statistic = max(2 * float(gains.sum()), 0.0)
        note = f" The level that departs most is {self.study.words(self.first[gains.argmax()])}."
        pvalue = float(special.chdtrc(df, statistic))
        check = Check.concluded(test, statistic, df, pvalue, alpha, claim, note)
        check.verdict += caution_if_few(self.failures[chosen], df)
        return check

    def sigma(self, test: str, alpha: float) -> Check:
        base, k, chosen = self.base, self.base.clock.k, self.outcomes.have_own_sigma()[0]
        size = base.blocks[-1].stop - k
        df = int(chosen.sum()) - self._free_columns(base.s, k, size, chosen)
        if df < 1:
            raise Untestable("it needs more levels with failures at two different times or more.")
        gains = self.fit(chosen, True)[1] - self.fit(chosen, False)[1]
        claim = "one sigma for all levels" if test == "common sigma" else "the model's sigma"
        return self._concluded(test, gains, df, chosen, alpha, claim)

    def relation(self, test: str, alpha: float) -> Check:
        study = self.study
        if not study.stresses:
            raise Untestable("the model has no stress.")
        fitted = np.bincount(self.level, study.fit.likelihood.per_row(study.model.params)[0])
        # With an infinite mu, a level without failures fits perfectly. So does one whose units had
        # all failed by the first look, unless some might have been immune: it bears on their share.
        fits = self.finite if study.life.of_failing() is study.life else self.failures > 0
        gains = (self.fit(fits, False)[1] if self.finite.any() else 0.0) - fitted
        # Such a level earns a degree of freedom where it gains as much as a degree is expected to.
        counted = self.finite | (gains >= 0.5)
        k = self._free_columns(self.base.clock.x, 0, self.base.clock.k, counted)
        if counted.sum() <= k or not self.finite.any():
            raise Untestable(
                f"the formula has as many free parameters ({k}) as there are levels with failures, "
                "so it fits them whatever the truth. Failures at another level are needed."
            )
        claim = "the relation, within the range tested"
        return self._concluded(test, gains, int(counted.sum()) - k, counted, alpha, claim)


def check_levels(
    study: Any, base: LocationScaleLife, shaped: Callable[[Any], LifeDistribution], alpha: float
) -> list[Check]:
    """The test of sigma, and that of the relation."""
    known = base.paper.sigma or base.clock.k in study.dataset.basis.fixed
    name = "sigma formula" if base.s is not None else "fixed sigma" if known else "common sigma"
    found = []
    for test, method in {name: _Levels.sigma, "stress relation": _Levels.relation}.items():
        try:
            found.append(method(_Levels(study, base, shaped), test, alpha))
        except Untestable as reason:
            found.append(Check.untested(test, reason))
    return found
