"""The results of a model with ``(1 | lot)``."""

from __future__ import annotations

import copy
import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.families.batches import checks
from altmodels.families.batches.known import KnownBatchDataset
from altmodels.formula.table import Table, read_at, shown
from altmodels.inference.credible import PosteriorFit
from altmodels.models.estimates import shallow_copy
from altmodels.models.results import ALTResults
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.likelihood import Fit
from altmodels.report.frames import WordyFrame
from altmodels.simulation.engine import DEFAULT_SEED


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
        _takes_batches(cls)  # as for a posterior or a degradation test, with questions of their own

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
        rest = self._parameterized.read_at(_without(table, name, slice(None)))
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

    __copy__ = shallow_copy


@np.errstate(all="ignore")
def _drawn_effects(dataset: Any, draws: Array) -> Array:
    return dataset.of_batches.drawn_effects(draws, np.random.default_rng(DEFAULT_SEED))


def _without(table: Table, batch: str, rows: Any) -> pd.DataFrame:
    return table.rows(rows, [name for name in table if name != batch]).frame()


def _by_batch(question: Callable[..., Any]) -> Callable[..., Any]:
    """The question, asked once for each batch that `at` names."""
    signature = inspect.signature(question)

    @wraps(question)
    def asked(self: BatchResults, *args: Any, **kwargs: Any) -> Any:
        call = signature.bind(self, *args, **kwargs)
        given, batches = call.arguments, self._dataset.batches
        name = batches.name
        try:
            tables = {
                key: read_at(given[key], [], key + "=") for key in given.keys() & {"at", "use"}
            }
        except ValueError:  # the question itself says better what is wrong
            tables = {}
        if not any(name in table for table in tables.values()):
            return question(self, *args, **kwargs)
        at, use = tables.get("at") or read_at(None, []), tables.get("use")
        positions = batches.positions(at)
        paired = use is not None and use.size in (1, at.size)
        if paired and np.any(batches.positions(tables["use"]) != positions):
            raise ValueError(
                f"at and use differ in {name}, so the ratio of their lives would not be the "
                f"effect of stress alone. Give the same {name} in both, or in neither. "
                "batch_effects compares the batches."
            )
        groups = [np.flatnonzero(positions == j) for j in pd.unique(positions)]
        if len(groups) > 1 and "DataFrame" not in str(signature.return_annotation):
            raise ValueError(f"{question.__name__} takes one {name} at a time. Ask for each alone.")
        # An age for each condition goes with its row.
        ages, answers = given.get("given"), []
        for rows in groups:
            position, given["at"] = positions[rows[0]], _without(at, name, rows)
            given["self"] = self if position < 0 else self._for_batch(batches.labels[position])
            if np.asarray(ages).shape == (at.size,):
                given["given"] = np.asarray(ages)[rows]
            if use is not None:
                given["use"] = _without(use, name, rows if use.size == at.size else slice(None))
            answers.append(question(*call.args, **call.kwargs))
        if not isinstance(answers[0], pd.DataFrame):
            return answers[0]
        return _joined(answers, np.concatenate(groups), at, name)

    return asked


def _for_fleet(question: Callable[..., Any]) -> Callable[..., Any]:
    """The question about a fleet, whose units may share the effect of one batch."""

    @wraps(question)
    def asked(self: BatchResults, fleet: Any = None, *args: Any, **kwargs: Any) -> Any:
        batches, table = self._dataset.batches, read_at(fleet, [], "fleet")
        name = batches.name
        if name not in table or table[name].isna().all():
            warn(
                f"The fleet names no {name}, so each unit is taken to come from a new batch of its "
                "own. The expected count holds for any new batches, but the bounds are too narrow "
                f"if they are few. For one batch, tested or not, label it in a column {name!r}."
            )
            return question(self, fleet, *args, **kwargs)
        if table[name].nunique(dropna=False) > 1:
            raise ValueError(
                f"The fleet has several values of {name}. Each batch has its own effect, and "
                "bounds are found for one effect at a time. Forecast each batch alone: the "
                "expected counts add up, though the bounds do not. For very many new batches, "
                f"drop {name}."
            )
        label = table[name].iloc[0]
        rest = _without(table, name, slice(None))
        if (position := batches.position(label)) is not None:
            return question(self._for_batch(batches.labels[position]), rest, *args, **kwargs)
        warn(f"{name} = {shown(label)} was not tested, so the fleet is taken as one new batch.")
        answer = question(self._for_batch(label), rest, *args, **kwargs)
        # The count to expect is the mean over new batches, and not that of the median batch.
        call = inspect.signature(question).bind(self, rest, *args, **kwargs)
        if "method" in inspect.signature(question).parameters:
            call.arguments["method"] = "plug-in"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)  # they were given just now
            answer["expected"] = question(*call.args, **call.kwargs)["expected"]
        return answer

    return asked


def _joined(answers: list[pd.DataFrame], rows: Array, at: Table, name: str) -> pd.DataFrame:
    """The answers for the `rows` of `at`, back in its order and with its column of batches."""
    each = sum(map(len, answers)) // at.size
    joined = pd.concat(answers).iloc[np.argsort(np.repeat(rows, each), kind="stable")]
    joined = joined.reset_index(drop=True)
    if name in at:
        label = f"{name}_at" if name in joined else name
        joined.insert(list(at).index(name), label, at[name].repeat(each).to_numpy())
    joined.attrs = dict(answers[0].attrs)
    for key in joined.attrs.keys() & {"n_sim", "n_failed"}:
        joined.attrs[key] = sum(answer.attrs[key] for answer in answers)
    if "note" in joined.attrs:
        notes = dict.fromkeys(answer.attrs["note"] for answer in answers)
        joined.attrs["note"] = " ".join(notes).strip()
    return joined


# A plan is for a new test, of new batches; and some methods only hand `at` on to the questions.
_NOT_BY_BATCH = ("_plan", "compare_distributions", "compare_paths", "plot_forecast", "report")


def _takes_batches(cls: type) -> None:
    """Let each of the class's questions, the inherited ones too, be about a tested batch."""
    for name, question in inspect.getmembers(cls, inspect.isfunction):
        if name[0] == "_" or name.endswith(_NOT_BY_BATCH) or hasattr(question, "by_batch"):
            continue
        for argument, wrapper in (("at", _by_batch), ("fleet", _for_fleet)):
            if argument in inspect.signature(question).parameters:
                setattr(cls, name, wrapper(question))
                getattr(cls, name).by_batch = True


_takes_batches(BatchResults)
