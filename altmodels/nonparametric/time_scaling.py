"""The method "time-scaling": stress only speeds the clock, and life may have any distribution.

    log T = x'beta + e

beta is estimated by ranks. A unit that ran to time t at x is carried to another condition x0 as
t exp((x0 - x)'beta), and survival there is the Kaplan-Meier estimate of all the carried lives.

The bands come from resamples. Each gives every unit a random exponential weight, estimates beta
again, and takes the weighted Kaplan-Meier estimate, so they hold the error of both steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct, dot
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.nonparametric.lack_of_fit import MISFIT, UNCHECKED, LackOfFit, verdict
from altmodels.nonparametric.levels import Levels
from altmodels.nonparametric.ranks import Ranked, RankRegression
from altmodels.report import sections as report

_MOST_COEFFICIENTS = 20
# Resamples are made in batches of about this many weights, which fit in the processor's cache.
_BATCH = 100_000
# The most numbers that are held at once for the bands.
_MOST_HELD = 10_000_000
# With more distinct rows than this, fewer resamples are taken.
_FULL_ROWS = 400
_FEW_FAILURES = 10
_PLOT_POINTS = 300


def _regression(levels: Levels) -> RankRegression:
    """The data with equal units in one row, so that neither order nor grouping changes a draw."""
    lives = levels.lives
    if (inspected := lives.failed & ~lives.exact).any():
        raise ValueError(
            "method='time-scaling' ranks the failure times, so it needs each exactly, but the "
            f"failure in {levels.rows.where(inspected)} is known only from inspections. The "
            "default method and ALTModel both take inspections as they are."
        )
    if levels.x.shape[1] > _MOST_COEFFICIENTS:
        raise ValueError(
            f"The formula has {levels.x.shape[1]} coefficients, and the limit for "
            f"method='time-scaling' is {_MOST_COEFFICIENTS}. Use fewer terms or factor levels."
        )
    # A survivor of age 0 says nothing.
    lives, level = lives.rows(lives.last > 0), levels.of_row[lives.last > 0]
    first, row = distinct(level, lives.last, lives.failed)
    y = np.log(lives.last[first]) - levels.offset[level[first]]
    count, x = np.bincount(row, lives.weight), levels.x[level[first]]
    if np.linalg.matrix_rank(x - x[0]) < x.shape[1]:
        raise ValueError("Too few levels have units that ran at all. Leave out those of age 0.")
    return RankRegression(y, lives.failed[first], count, x)


def _second_order_terms(x: Array) -> Array:
    """Squares and products of the columns of x, less all that x itself can fit."""
    first, second = np.triu_indices(x.shape[1])
    terms, straight = x[:, first] * x[:, second], np.column_stack([np.ones(len(x)), x])
    rest = terms - straight @ np.linalg.lstsq(straight, terms, rcond=None)[0]
    columns, lengths, _ = np.linalg.svd(rest, full_matrices=False)
    return columns[:, lengths > 1e-7 * np.sqrt(len(x))][:, : x.shape[1] + 1]


class TimeScaling:
    """The answers of time scaling, in the form of `IntervalMethod`'s."""

    def __init__(self, levels: Levels, edges: Array, n_sim: int, seed: int) -> None:
        self.levels, self._edges, self.n_sim, self.seed = levels, edges, n_sim, seed
        self._data = data = _regression(levels)
        self._failures = float(data.count[data.failed].sum())
        if not data.has_estimate():
            seen = np.unique(levels.of_row[levels.lives.failed])
            raise ValueError(
                f"Units failed only at {'; '.join(map(levels.show, seen[:8]))}, so the data set "
                "no limit to how much longer life is at the other levels, and beta has no "
                "estimate. That takes failures at more levels, or a formula with fewer terms."
            )
        self._beta = data.estimate()
        self._df = self._failures - self._beta.size - 1
        if self._df < 1:
            raise ValueError(
                f"method='time-scaling' needs at least {self._beta.size + 2} failures with this "
                f"formula, and the data have {self._failures:g}. ALTModel needs fewer."
            )
        self._ranked = data.ranked(self._beta[None], data.count[None])
        self._size = max(round(n_sim * np.clip(_FULL_ROWS / data.y.size, 0.05, 1)), 100)
        self._curvature_terms = _second_order_terms(data.x)

    def warn_if_unreliable(self) -> None:
        terms = self.levels.terms
        terms.warn_if_life_rises(self.params.reindex(terms.names).to_numpy())
        if self._failures < _FEW_FAILURES:
            warn(
                f"With only {self._failures:g} failures, the bands of time scaling may be too "
                "narrow. Compare them with ALTModel's calibrated bounds."
            )
        data = self._data
        counts, level = data.count[data.failed], distinct(data.x[data.failed])[1]
        if self._failures > 3 * counts.size and counts.size < 10 * (level.max() + 1):
            warn(
                f"The {self._failures:g} failures share only {counts.size} times, as if they were "
                "found at inspections. Time scaling takes the times as exact, so its bands may be "
                "far too narrow. For inspections, use Interval(lower, upper) and the default "
                "method."
            )

    def _weights(self) -> Iterator[tuple[slice, Array, Array]]:
        """The same resamples on every call, in batches, each with the weight of one more unit."""
        rng, count = np.random.default_rng([self.seed, 2]), self._data.count
        batch, several = max(_BATCH // count.size, 8), np.flatnonzero(count != 1)
        for start in range(0, self._size, batch):
            size = min(batch, self._size - start)
            weight = rng.standard_exponential((size, count.size))
            # The exponential weights of a row's units add up to a gamma variable.
            weight[:, several] = rng.standard_gamma(count[several], (size, several.size)) + 1e-300
            yield slice(start, start + size), weight, rng.standard_exponential((size, 1))

    def _check_scores(self, ranked: Ranked) -> Array:
        """Rank statistics that are near 0 if the model holds: for the shape, then the relation."""
        shape = ranked.in_data_order(ranked.log_rank_scores()) @ self._data.x
        relation = ranked.in_data_order(ranked.gehan_scores()) @ self._curvature_terms
        return np.hstack([shape, relation / ranked.weight.sum(axis=1, keepdims=True)])

    @cached_property
    def _resamples(self) -> tuple[Array, Array]:
        """Each resample's beta, and its statistics for the check."""
        data, betas, scores = self._data, [], []
        inverse_curvature = data.inverse_curvature(self._beta)
        for _, weight, _ in self._weights():
            betas.append(data.refit(self._beta, inverse_curvature, weight))
            scores.append(self._check_scores(data.ranked(betas[-1], weight)))
        return np.vstack(betas), np.vstack(scores)

    def _check(self, part: slice) -> LackOfFit:
        """The Wald test of some of the statistics, with their covariance from the resamples."""
        observed, resampled = self._check_scores(self._ranked)[0, part], self._resamples[1][:, part]
        if not observed.size:
            return LackOfFit(0.0, 0.0, np.nan)
        deviations = resampled - resampled.mean(axis=0)
        precision = np.linalg.pinv(deviations.T @ deviations / self._size, 1e-10, hermitian=True)
        df = float(np.mean(dot(deviations @ precision, deviations)).round())
        statistic = float(observed @ precision @ observed)
        if not df:
            return LackOfFit(statistic, df, np.nan)
        return LackOfFit(statistic, df, float(special.fdtrc(df, self._df, statistic / df)))

    @cached_property
    def lack_of_fit(self) -> LackOfFit:
        return self._check(slice(None))

    def _limits(self, draws: Array, estimate: Array, z: float) -> Array:
        """The estimate and the two percentiles of its resamples, which may be infinite.

        `z` is the lower bound's normal score. Resamples spread too little in a small test, as
        residuals do, so it is moved out to allow for the lost degrees of freedom.
        """
        tail = special.ndtr(z * np.sqrt(self._failures / self._df))
        rank = max(round(tail * (self._size + 1)) - 1, 0)
        lower, upper = np.partition(draws, [rank, -1 - rank], axis=0)[[rank, -1 - rank]]
        return np.array([estimate, np.fmin(lower, estimate), np.fmax(upper, estimate)])

    def _resampled_curves(self) -> Iterator[tuple[Array, Array, Array]]:
        """Each resample's beta, its sorted residuals, and survival before and after each.

        Weights alone would show no uncertainty before the first failure or after the last. So
        one more unit is added: in half of the resamples it outlives all, and in the others it
        fails just before the time in question. For one uncensored sample, this gives the mid-p
        binomial interval.
        """
        for part, weight, extra in self._weights():
            betas = self._resamples[0][part]
            ranked = self._data.ranked(betas, weight)
            survival = np.hstack([np.ones_like(extra), ranked.kaplan_meier(extra)])
            running = np.hstack([weight.sum(axis=1, keepdims=True), ranked.later])
            fails = np.arange(part.start, part.stop) % 2 == 1
            survival[fails] *= running[fails] / (running[fails] + extra[fails])
            yield from zip(betas, ranked.residual, survival)

    def _answer(
        self, read_off: Callable[..., Array], at: Table, values: Array, alpha: float
    ) -> Array:
        """`read_off` the estimated curve and the resampled ones, for each condition and value."""
        if self.lack_of_fit.pvalue < MISFIT:
            warn(
                "Time scaling does not fit the tested levels (lack of fit, p = "
                f"{self.lack_of_fit.pvalue:.2g}), so its answers may be off by more than their "
                "bands. summary() shows whether the shape of life or the stress relation is at "
                "fault."
            )
        x, offset = self.levels.scaled(at)
        values = np.broadcast_to(values, (at.size, values.shape[-1]))
        row, flat = np.repeat(np.arange(at.size), values.shape[1]), values.ravel()
        parts = []
        for part in np.array_split(np.arange(row.size), -(-row.size * self._size // _MOST_HELD)):
            points = x[row[part]], offset[row[part]], flat[part]
            draws = np.array([read_off(*curve, *points) for curve in self._resampled_curves()])
            parts.append(
                self._limits(draws, read_off(*self._curve, *points), special.ndtri(alpha / 2))
            )
        return np.hstack(parts).reshape(3, *values.shape)

    @cached_property
    def _curve(self) -> tuple[Array, Array, Array]:
        return self._beta, self._ranked.residual[0], np.r_[1.0, self._ranked.kaplan_meier()[0]]

    def _carried(self, at: Table, residuals: Array) -> Array:
        """The times that residuals stand for at each condition."""
        x, offset = self.levels.scaled(at)
        with np.errstate(over="ignore"):
            return np.exp((x @ self._beta + offset)[:, None] + residuals)

    def _unseen(self, at: Table, times: Array) -> Array:
        """Whether each time is past the longest carried life, with that unit still running."""
        _, residuals, survival = self._curve
        return (times > self._carried(at, residuals[-1:] + 1e-8)) & (survival[-1] > 0)

    def _extrapolated(self, at: Table, extrapolate: bool) -> list[bool]:
        return [extrapolate or self.levels.find(at.rows([row])) is None for row in range(at.size)]

    def survival(
        self, times: Array, at: Table, alpha: float, extrapolate: bool
    ) -> tuple[Array, list[bool]]:
        answer = self._answer(_survival, at, np.log(times), alpha)
        unseen = self._unseen(at, times)
        answer[0, unseen], answer[1, unseen] = np.nan, 0
        for row in np.flatnonzero(unseen.any(axis=1))[:1]:
            warn(
                f"At {at.show(row, self.levels.names)}, the longest life seen stands for "
                f"{self._carried(at, self._curve[1][-1:])[row, 0]:.4g}, and that unit still ran. "
                "Survival at later times is NaN: to go further takes a distribution, as ALTModel's."
            )
        return answer, self._extrapolated(at, extrapolate)

    def percentiles(
        self, p: Array, at: Table, alpha: float, extrapolate: bool
    ) -> tuple[Array, list[bool]]:
        log_times = self._answer(_log_percentile, at, p, alpha)
        with np.errstate(over="ignore"):
            answer = np.exp(log_times)
        _, residuals, survival = self._curve
        unreached = np.isinf(log_times[0, 0])
        answer[0][:, unreached] = np.nan
        answer[1] = np.where(
            np.isposinf(log_times[1]), self._carried(at, residuals[-1:]), answer[1]
        )
        if unreached.any():
            warn(
                f"p={p[unreached].min():g} is not reached: by the longest life seen, "
                f"{1 - survival[-1]:.2g} have failed. Its estimate is NaN: to go further takes a "
                "distribution, as ALTModel's."
            )
        if (open_above := np.isinf(log_times[2, 0]) & ~unreached).any():
            warn(
                f"The upper bound for p={p[open_above].min():g} is infinite: by the longest life "
                f"seen, only {1 - survival[-1]:.2g} have failed, and the truth may be below p."
            )
        if (open_below := np.isneginf(log_times[1, 0])).any():
            warn(
                f"The lower bound for p={p[open_below].max():g} is 0: without a distribution, "
                f"{self._data.count.sum():g} units are too few to bound so small a fraction. Ask "
                "for a larger p, or use ALTModel."
            )
        return answer, self._extrapolated(at, extrapolate)

    def plot_times(self, at: Table) -> Array:
        """For each condition, times that span the carried lives."""
        residuals = self._curve[1]
        first = residuals[self._ranked.failures[0] > 0][0]
        start = first - 0.05 * max(residuals[-1] - first, 1e-3)
        return self._carried(at, np.linspace(start, residuals[-1], _PLOT_POINTS))

    def mean_hazards(self) -> Array:
        """The fitted chance of failing in each interval at each level; NaN where none is left."""
        at, edges = self.levels.table, self._edges
        x, offset = self.levels.scaled(at)
        survival = _survival(*self._curve, x, offset, np.log(edges[1:, None]))
        survival[self._unseen(at, edges[1:]).T] = np.nan
        with np.errstate(invalid="ignore"):
            return 1 - survival / np.vstack([np.ones(at.size), survival[:-1]])

    @property
    def params(self) -> pd.Series:
        return self.levels.coefficients(self._beta[None]).iloc[0].rename(None)

    @property
    def bse(self) -> pd.Series:
        spread = self.levels.coefficients(self._resamples[0]).std()
        return spread * np.sqrt(self._failures / self._df)

    def conf_int(self, alpha: float) -> pd.DataFrame:
        draws, params = self.levels.coefficients(self._resamples[0]), self.params
        # Student's t does for the coefficients what the added unit does for the curves.
        limits = self._limits(draws.values, params.values, special.stdtrit(self._df, alpha / 2))
        return pd.DataFrame(limits[1:].T, params.index)

    def summary(self) -> tuple[dict[str, str], list[report.Section]]:
        """The facts for the head of the summary, and the sections after the table of levels."""
        method = f"time scaling (Gehan's ranks; {self._size:,} resamples, seed {self.seed})"
        params, bounds, terms = self.params, self.conf_int(0.05), self.levels.terms
        meanings = {terms.names[j]: relation.meaning for j, relation in terms.relations.items()}
        columns = {"": params.index, "estimate": params, "std err": self.bse}
        columns |= {"lower": bounds[0], "upper": bounds[1]}
        columns["meaning"] = [meanings.get(name, "") for name in params.index]
        shape, relation = slice(self._beta.size), slice(self._beta.size, None)
        checks = {
            "Assumption": "stress multiplies every life by one factor, so life has the same "
            "shape at all stresses; the log of that factor is linear in the formula's terms",
            "Same shape": _in_words(self._check(shape)),
            "Stress relation": _in_words(self._check(relation)),
            "Lack of fit": _in_words(self.lack_of_fit, judged=True),
            "Reach": f"percentiles up to p = {1 - self._curve[2][-1]:.3g}, at any stress",
        }
        return {"Method": method}, [
            report.table("Coefficients of log life, with 95% bounds", columns),
            report.facts("Assumptions and checks", checks),
        ]


def _survival(
    beta: Array, residuals: Array, survival: Array, x: Array, offset: Array, log_time: Array
) -> Array:
    # The small margin counts a failure at the very time asked for, in spite of rounding.
    return survival[np.searchsorted(residuals, log_time - offset - x @ beta + 1e-12, "right")]


def _log_percentile(
    beta: Array, residuals: Array, survival: Array, x: Array, offset: Array, p: Array
) -> Array:
    """The first time by which p have failed: -inf before any life, and inf after all."""
    position = np.searchsorted(1 - survival, p * (1 - 1e-10))
    return np.concatenate([[-np.inf], residuals, [np.inf]])[position] + x @ beta + offset


def _in_words(check: LackOfFit, judged: bool = False) -> str:
    if np.isnan(check.pvalue):
        return UNCHECKED
    words = f"statistic {check.deviance:.1f} on {check.expected:g} df, p = {check.pvalue:.2g}"
    return f"{words}. {verdict(check.pvalue, 'time scaling')}" if judged else words
