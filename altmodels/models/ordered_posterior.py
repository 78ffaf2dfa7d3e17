"""The default fit of an `OrderedHazardModel`: the ordered posterior, and its extrapolation."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.models.ordered_results import OrderedHazardResults
from altmodels.nonparametric import curves, posterior, regression, severity
from altmodels.nonparametric import edges as cutting
from altmodels.report import sections as report

# The p-values below which the extrapolation, and the order, are in doubt.
_MISFIT, _DISORDER = 0.01, 0.001


class PosteriorResults(OrderedHazardResults):
    """See `OrderedHazardResults`. Each posterior is drawn when it is first needed."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._groups = severity.lattices(self._levels.milder)
        self._order_pvalue = severity.order_pvalue(
            self.model._failed, self.model._survived, self._groups
        )

    def _doubt(self) -> None:
        if self._order_pvalue < _DISORDER:
            warn(
                f"The data contradict the order of severity (p = {self._order_pvalue:.2g}): in "
                f"some intervals a higher {' or '.join(self._levels.stresses)} has a lower "
                "hazard. The estimates are forced into order all the same. If a lower value is "
                "harsher, put its negative or its inverse in a column of its own."
            )

    @cached_property
    def _draws(self) -> Array:
        return posterior.ordered_draws(self._a, self._b, self._groups, self._n_sim, self._rng(0))

    @cached_property
    def _regression(self) -> regression.Posterior:
        model, levels, (a, b) = self.model, self._levels, self.prior
        counts = model._failed[: model._watched], model._survived[: model._watched]
        whole = regression.Regression(*counts, levels.x, levels.milder, a, float(b.mean()))
        return whole.sample(self._n_sim, self._rng(1))

    @property
    def lack_of_fit(self) -> regression.LackOfFit:
        return self._regression.lack_of_fit

    def _means(self) -> Array:
        return self._draws.mean(axis=0)

    def _tested(self, level: int, alpha: float) -> Array:
        draws = self._draws[..., level]
        return curves.band(draws, alpha, draws.mean(axis=0))

    def _in_order(self, condition: Table, eta: Array) -> Array:
        """Draws of cloglog(hazard), held between their own at the nearest tested levels."""
        levels, fitted = self._levels, self._regression
        harsher, milder = (found[0] for found in levels.compare(condition))
        ceiling, floor = np.full_like(eta, np.inf), np.full_like(eta, -np.inf)
        for x in levels.x[severity.mildest(levels.milder, harsher)]:
            ceiling = np.minimum(ceiling, fitted.eta(x))
        for x in levels.x[severity.mildest(levels.milder.T, milder)]:
            floor = np.maximum(floor, fitted.eta(x))
        return np.clip(eta, np.minimum(floor, ceiling), np.maximum(floor, ceiling))

    def _doubt_extrapolation(self, where: str, x: Array, held: float) -> None:
        fitted = self._regression
        if fitted.lack_of_fit.pvalue < _MISFIT:
            warn(
                "The extrapolation does not fit the tested levels (lack of fit, p = "
                f"{fitted.lack_of_fit.pvalue:.2g}), so its answers may be off by more than their "
                "bands. Try another scale for the stress, or leave out the most severe level. "
                "A strong prior can be the cause too."
            )
        stops, edges = cutting.stops(self.model._lives, self._levels.of_row), self.edges
        within = (stops < edges[-1]) & ~np.isclose(stops[:, None], edges, 0.01, 0).any(axis=1)
        for level in np.flatnonzero(within)[:1]:
            warn(
                f"The test at {self._levels.show(level)} stopped within an interval, where its "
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
        if fitted.effective_size < min(200, self._n_sim / 10):
            warn(
                f"The extrapolation's {self._n_sim:,} draws are worth only "
                f"{fitted.effective_size:.0f} independent ones, so its bands are rough. Raise "
                "n_sim in fit(), or use fewer intervals or terms."
            )

    def _extrapolated(self, condition: Table, alpha: float) -> Array:
        x = self._levels.scaled(condition)
        free = self._regression.eta(x)
        eta = self._in_order(condition, free)
        held = float(np.mean(np.abs(eta - free) > 1e-9))
        self._doubt_extrapolation(condition.show(0, self._levels.names), x, held)
        band = np.full((3, self.edges.size - 1), np.nan)
        band[:, : self.model._watched] = curves.band(regression.hazard(eta), alpha)
        return band

    def _verdict(self) -> str:
        deviance, expected, pvalue = self.lack_of_fit
        if np.isnan(pvalue):
            return "cannot be checked: that takes more levels than coefficients, with failures"
        if pvalue < _MISFIT:
            verdict = "THE EXTRAPOLATION DOES NOT FIT the tested levels: its bands are too narrow."
        elif pvalue < 0.05:
            verdict = "The fit at the tested levels is doubtful."
        else:
            verdict = "None is seen at the tested levels, which cannot vouch for others."
        return f"deviance {deviance:.1f}, expected {expected:.1f}, p = {pvalue:.2g}. {verdict}"

    def _sections(self) -> tuple[str, list[report.Section]]:
        terms = self._levels.terms
        x = ", ".join(name for name in terms.names if name != "Intercept")
        order = "CONTRADICTED" if self._order_pvalue < _DISORDER else "not contradicted"
        facts = {
            "Tested levels": f"the hazard does not fall as {' or '.join(self._levels.stresses)} "
            f"rises: {order} by the data (p = {self._order_pvalue:.2g})",
            "Extrapolation": f"in interval i, cloglog(hazard) = a_i + (b + c_i) x, with x = {x}"
            + " (without its term in log kelvin)" * bool(terms.side.offsets)
            + ", a free baseline a_i, and the drift c_i shrunk toward 0",
            "Lack of fit": self._verdict(),
        }
        method = f"ordered posterior ({self._n_sim:,} draws, seed {self._seed})"
        return method, [report.facts("Assumptions and checks", facts)]
