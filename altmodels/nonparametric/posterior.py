"""The default fit of an `OrderedHazardModel`: the ordered posterior, and its extrapolation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.nonparametric import regression, severity
from altmodels.nonparametric.edges import stop_times
from altmodels.nonparametric.intervals import IntervalMethod, survival_band
from altmodels.nonparametric.lack_of_fit import MISFIT, UNCHECKED, LackOfFit, verdict
from altmodels.nonparametric.ordered_beta import ordered_draws
from altmodels.report import sections as report

# The p-value below which the order is in doubt.
_DISORDER = 0.001


def beta_product(failed: Array, survived: Array, size: int, rng: np.random.Generator) -> Array:
    """Draws of survival at each edge whose percentiles are confidence bounds, with no prior.

    Each interval's survival is Beta(survived + 1, failed), as if one more unit outlived all. In
    half of the draws that unit fails just before the edge in question instead. Without
    withdrawals this gives the mid-p binomial interval. See Fay and Brittain (2016), Finite Sample
    Pointwise Confidence Intervals for a Survival Distribution with Right-Censored Data.
    """
    shape = (size, failed.size)
    survival = np.cumprod(rng.beta(survived + 1, failed + 1e-12, shape), axis=1)
    survival[::2] *= rng.random(shape)[::2] ** (1 / (survived + 1e-12))
    return survival


class OrderedPosterior(IntervalMethod):
    """The method "posterior". Each posterior is drawn when it is first needed."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._groups = severity.lattices(self.levels.milder)
        counts = self.table.failed, self.table.survived
        self._order_pvalue = severity.order_pvalue(*counts, self._groups)

    def warn_if_unreliable(self) -> None:
        self.table.warn_if_sparse()
        if self._order_pvalue < _DISORDER:
            warn(
                f"The data contradict the order of severity (p = {self._order_pvalue:.2g}): in "
                f"some intervals a higher {' or '.join(self.levels.stresses)} has a lower "
                "hazard. The estimates are forced into order all the same. If a lower value is "
                "harsher, put its negative or its inverse in a column of its own."
            )

    @cached_property
    def _draws(self) -> Array:
        return ordered_draws(self._a, self._b, self._groups, self.n_sim, self._rng(0))

    @cached_property
    def _regression(self) -> regression.Posterior:
        table, levels, (a, b) = self.table, self.levels, self.table.prior
        counts = table.failed[: table.intervals_reached], table.survived[: table.intervals_reached]
        whole = regression.Regression(*counts, levels.x, levels.milder, a, float(b.mean()))
        return whole.sample(self.n_sim, self._rng(1))

    @property
    def lack_of_fit(self) -> LackOfFit:
        return self._regression.lack_of_fit

    def mean_hazards(self) -> Array:
        return self._draws.mean(axis=0)

    def _tested(self, level: int, alpha: float) -> Array:
        """The ordered posterior's band, widened to hold the band from the level's own units.

        The order alone gives bands that miss. Where few units are left, it pushes the hazards of
        the most severe level up and those of the mildest down, in interval after interval.
        """
        draws = self._draws[..., level]
        estimate, lower, upper = survival_band(draws, alpha, draws.mean(axis=0))
        own_lower, own_upper = self._own_band(level, alpha)
        # Once a level has no units left, only the order can bound it.
        ended, milder = self.table.at_risk[:, level] == 0, self.levels.milder
        if ended.any():
            for other in np.flatnonzero(milder[level]).tolist():
                own_lower = np.maximum(own_lower, ended * self._own_band(other, alpha)[0])
        lower, upper = np.minimum(lower, own_lower), np.maximum(upper, own_upper)
        # Survival cannot rise, and so neither may a bound.
        upper = np.maximum.accumulate(upper[::-1])[::-1]
        return np.array([estimate, np.minimum.accumulate(lower), upper])

    def _own_band(self, level: int, alpha: float) -> Array:
        """The bounds on a level's survival that use neither the order nor the other levels."""
        rng, table = self._rng(2 + level), self.table
        if "prior" in table.defaults:
            survival = beta_product(
                table.failed[:, level], table.survived[:, level], self.n_sim, rng
            )
            return np.quantile(survival, [alpha / 2, 1 - alpha / 2], axis=0)
        a, b = self._a[:, level], self._b[:, level]
        return survival_band(rng.beta(a, b, (self.n_sim, a.size)), alpha)[1:]

    def _in_order(self, condition: Table, eta: Array) -> Array:
        """Draws of cloglog(hazard), held between their own at the nearest tested levels."""
        levels, fitted = self.levels, self._regression
        harsher, milder = (found[0] for found in levels.compare(condition))
        ceiling, floor = np.full_like(eta, np.inf), np.full_like(eta, -np.inf)
        for x in levels.x[severity.mildest(levels.milder, harsher)]:
            ceiling = np.minimum(ceiling, fitted.eta(x))
        for x in levels.x[severity.mildest(levels.milder.T, milder)]:
            floor = np.maximum(floor, fitted.eta(x))
        return np.clip(eta, np.minimum(floor, ceiling), np.maximum(floor, ceiling))

    def _warn_if_extrapolation_is_unreliable(self, where: str, x: Array, held: float) -> None:
        fitted = self._regression
        if fitted.lack_of_fit.pvalue < MISFIT:
            warn(
                "The extrapolation does not fit the tested levels (lack of fit, p = "
                f"{fitted.lack_of_fit.pvalue:.2g}), so its answers may be off by more than their "
                "bands. Try another scale for the stress, or leave out the most severe level. "
                "A strong prior can be the cause too."
            )
        stops, edges = stop_times(self.levels.lives, self.levels.of_row), self.table.edges
        within = (stops < edges[-1]) & ~np.isclose(stops[:, None], edges, 0.01, 0).any(axis=1)
        for level in np.flatnonzero(within)[:1]:
            warn(
                f"The test at {self.levels.show(level)} stopped within an interval, where its "
                "rate until then stands for the rest. That can bias the extrapolation: put edges "
                f"at {', '.join(f'{stop:g}' for stop in np.unique(stops[within])[:10])}."
            )
        if np.std(fitted.slopes.mean(axis=1) @ x) > regression.SLOPE_SPREAD / 3 * np.sqrt(x @ x):
            warn(
                f"The answer at {where} rests largely on the prior: the data do not fix how "
                "steeply the hazard changes with stress. That takes intervals in which more than "
                "one level has both failures and survivors."
            )
        if held > 0.25:
            warn(
                f"At {where}, {held:.0%} of the extrapolated hazards broke the order of severity, "
                "and were held at the nearest tested level's. The data do not show clearly that "
                "stress raises the hazard, or the formula turns back."
            )
        if fitted.effective_size < min(200, self.n_sim / 10):
            warn(
                f"The extrapolation's {self.n_sim:,} draws are worth only "
                f"{fitted.effective_size:.0f} independent ones, so its bands are rough. Raise "
                "n_sim in fit(), or use fewer intervals or terms."
            )

    def _extrapolated(self, condition: Table, alpha: float) -> Array:
        x = self.levels.scaled(condition)[0][0]
        free = self._regression.eta(x)
        eta = self._in_order(condition, free)
        held = float(np.mean(np.abs(eta - free) > 1e-9))
        self._warn_if_extrapolation_is_unreliable(condition.show(0, self.levels.names), x, held)
        band = np.full((3, self.table.edges.size - 1), np.nan)
        band[:, : self.table.intervals_reached] = survival_band(regression.hazard(eta), alpha)
        return band

    def _verdict(self) -> str:
        deviance, expected, pvalue = self.lack_of_fit
        if np.isnan(pvalue):
            return UNCHECKED
        words = verdict(pvalue, "the extrapolation")
        return f"deviance {deviance:.1f}, expected {expected:.1f}, p = {pvalue:.2g}. {words}"

    def describe(self) -> tuple[str, list[report.Section]]:
        terms = self.levels.terms
        x = ", ".join(name for name in terms.names if name != "Intercept")
        order = "CONTRADICTED" if self._order_pvalue < _DISORDER else "not contradicted"
        facts = {
            "Tested levels": f"the hazard does not fall as {' or '.join(self.levels.stresses)} "
            f"rises: {order} by the data (p = {self._order_pvalue:.2g})",
            "Extrapolation": f"in interval i, cloglog(hazard) = a_i + (b + c_i) x, with x = {x}"
            + " (without its term in log kelvin)" * bool(terms.side.offsets)
            + ", a free baseline a_i, and the drift c_i shrunk toward 0",
            "Lack of fit": self._verdict(),
        }
        method = f"ordered posterior ({self.n_sim:,} draws, seed {self.seed})"
        return method, [report.facts("Assumptions and checks", facts)]
