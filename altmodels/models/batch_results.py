"""The results of a model with ``(1 | lot)``."""

from __future__ import annotations

import copy
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.families.batches import checks
from altmodels.families.batches.known import KnownBatchDataset
from altmodels.formula.table import Table, read_at
from altmodels.inference.credible import PosteriorFit
from altmodels.models.batch_questions import takes_batches, without_batches
from altmodels.models.results import ALTResults
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.likelihood import Fit
from altmodels.report.frames import WordyFrame
from altmodels.simulation.engine import DEFAULT_SEED


@takes_batches
class BatchResults(ALTResults):
    """A fit with ``(1 | lot)``: an `ALTResults`, with `batch_effects` and `batch_test`.

    In every question, an ``at`` without ``lot``, or with a blank for it, is a unit from a new
    batch. With ``lot`` it is a further unit from that batch, and the bounds allow for the error
    of that batch's estimated effect.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes").assign(lot=list("AABBCCDDEE") * 4)
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius) + (1 | lot)"
    >>> lots = alt.ALTModel.from_formula(formula, data).fit()
    >>> list(lots.params.index)
    ['Intercept', 'arrhenius(celsius)', 'log_sigma', 'log_sd_lot']
    >>> list(lots.percentiles(0.1, at={"celsius": 130, "lot": ["A", None]}))
    ['celsius', 'lot', 'p', 'estimate', 'lower', 'upper']
    """

    _dataset: Any  # an `InBatches`
    _known_batch: Any = KnownBatchDataset

    def __init_subclass__(cls) -> None:
        takes_batches(cls)  # as for a posterior or a degradation test, with questions of their own

    @property
    def batch_effects(self) -> pd.DataFrame:
        """Each tested batch's likeliest effect, which is drawn toward 0 where it shows little.

        The columns are the batch, ``units, failures, estimate, std_err`` and the 95% Wald bounds
        ``lower, upper``, which allow for the error of the parameters. On log time, exp(estimate)
        is the batch's life as a multiple of the median batch's. If the batch sd is estimated as
        0, the estimates are 0 and the Wald figures do not exist. A posterior gives medians,
        standard deviations and central intervals. In a degradation test the effect is a shift of
        the formula's left side, and there is no column of failures.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes").assign(lot=list("AABBCCDDEE") * 4)
        >>> formula = "Surv(hours, failed) ~ arrhenius(celsius) + (1 | lot)"
        >>> list(alt.ALTModel.from_formula(formula, data).fit().batch_effects)
        ['lot', 'units', 'failures', 'estimate', 'std_err', 'lower', 'upper']
        """
        dataset, fit = self._dataset, self._fit
        batches, lives = dataset.batches, dataset.lives
        if isinstance(fit, PosteriorFit):
            draws = fit.draws[:: 1 + len(fit.draws) * dataset.sizes.size // 2_000_000]
            drawn = np.exp(draws[:, -1:]) * _drawn_effects(dataset, draws)
            error, (effect, lower, upper) = (
                drawn.std(axis=0),
                np.quantile(drawn, [0.5, 0.025, 0.975], 0),
            )
        else:
            with np.errstate(all="ignore"):
                effect, variance, gradient = dataset.of_batches.effects(fit.params)
            error = np.sqrt(variance + ((gradient @ fit.cov) * gradient).sum(axis=1))
            if dataset.at_zero(fit.params):
                effect, error = np.zeros_like(effect), np.full_like(error, np.nan)
            lower, upper = effect + special.ndtri([[0.025], [0.975]]) * error
        counts = np.array([dataset.sizes, np.bincount(batches.codes, lives.weight * lives.failed)])
        units, failures = counts if np.any(counts % 1) else counts.astype(np.int64)
        columns = {"units": units, "failures": failures, "estimate": effect, "std_err": error}
        columns |= {"lower": lower, "upper": upper}
        if not dataset.sees_lives:
            del columns["failures"]
        name = f"{batches.name}_at" if batches.name in columns else batches.name
        return pd.DataFrame({name: batches.labels} | columns)

    def batch_test(
        self, alpha: float = 0.05, method: str = "likelihood", **simulation: Any
    ) -> pd.DataFrame:
        """The likelihood-ratio test that the batch sd is 0, with bounds on that sd.

        Parameters
        ----------
        alpha : float
            Significance level: 0.05 gives 95% likelihood bounds on the sd.
        method : {"likelihood", "calibrated"}
            An sd of 0 is the edge of its range, so "likelihood" halves the chi-square p-value.
            With few batches that is still too large; "calibrated" simulates tests without a
            batch effect.
        **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            One row: ``test, statistic, df, pvalue``; the sd's ``estimate, lower, upper``; and
            ``verdict``.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes").assign(lot=list("AABBCCDDEE") * 4)
        >>> formula = "Surv(hours, failed) ~ arrhenius(celsius) + (1 | lot)"
        >>> test = alt.ALTModel.from_formula(formula, data).fit().batch_test()
        >>> bool(test["lower"][0] <= test["estimate"][0] < test["upper"][0])
        True
        """
        if isinstance(self._fit, PosteriorFit):  # the test is of the data alone
            return self.model.fit().batch_test(alpha, method, **simulation)
        method = arguments.choice("method", method, ("likelihood", "calibrated"))
        alpha, simulator = arguments.alpha(alpha), self._simulator(**simulation)
        study, params = self._with_data, self._fit.params
        row = checks.batch_effect(study, alpha, simulator if method == "calibrated" else None)
        lower, upper = checks.sd_bounds(study, alpha)
        sd = 0.0 if self._dataset.at_zero(params) else float(np.exp(params[-1]))
        table = WordyFrame([row]).iloc[:, :4].assign(estimate=sd, lower=lower, upper=upper)
        return self._recorded(table.assign(verdict=row.verdict), simulator, method)

    def level_fits(self, p: float = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """As `ALTResults.level_fits`. A level's own fit pools its batches, and so has no bounds."""
        table = super().level_fits(p, alpha)
        pooled = "No bounds, since this fit takes the units of a batch for independent."
        return table.assign(lower=np.nan, upper=np.nan, note=table["note"].replace("", pooled))

    def _use(self, at: Any) -> Table | None:
        """It keeps a column of batches, for a method that hands `at` on to the questions."""
        table, name = read_at(at, [], "at="), self._dataset.batches.name
        if name not in table:
            return super()._use(at)
        rest = self._parameterized.read_at(without_batches(table, name, slice(None)))
        return table.with_columns(rest)

    def _outer_scores(self) -> Array:
        """The batches are what is independent."""
        with np.errstate(all="ignore"):
            scores = self._dataset.of_batches.per_batch(self._fit.params) * self._free
        return scores.T @ scores

    def _for_batch(self, label: Any) -> BatchResults:
        """The same fit, whose every condition is in one batch."""
        known = copy.copy(self)
        known._dataset = dataset = self._known_batch(self._dataset, label, self._fit.params)
        known._parameterized = ParameterizedModel(dataset.family, dataset.params, dataset.basis)
        known._fit = Fit(dataset.likelihood, dataset.params)
        if isinstance(self._fit, PosteriorFit):
            with np.errstate(all="ignore"):
                effect = dataset.drawn_effect(self._fit.draws, np.random.default_rng(DEFAULT_SEED))
            draws = np.column_stack([self._fit.draws, effect])
            known._fit = PosteriorFit(dataset.likelihood, dataset.params, draws)
        return known


@np.errstate(all="ignore")
def _drawn_effects(dataset: Any, draws: Array) -> Array:
    return dataset.of_batches.drawn_effects(draws, np.random.default_rng(DEFAULT_SEED))
