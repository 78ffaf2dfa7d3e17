"""The answers of an `OrderedHazardModel`, whichever method fitted it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table, tidy
from altmodels.io import documents
from altmodels.nonparametric.pooling import Pooling
from altmodels.nonparametric.posterior import OrderedPosterior
from altmodels.nonparametric.time_scaling import TimeScaling
from altmodels.report import sections as report
from altmodels.report.levels import levels_section, reading_facts
from altmodels.simulation.engine import entropy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS: dict[str, Callable[[Any, int, int], Any]] = {
    "posterior": lambda model, *draws: OrderedPosterior(model._table, *draws),
    "time-scaling": lambda model, *draws: TimeScaling(model._levels, model.edges, *draws),
    "pooling": lambda model, *draws: Pooling(model._table, *draws),
}
_OF_SOME_METHODS = "params bse lack_of_fit pooled_a pooled_b pooled_share regression_weights"
_MOST_DRAWS = 100_000_000


class OrderedHazardResults:
    """A fitted `OrderedHazardModel`, made by ``model.fit()``.

    Attributes
    ----------
    hazards, failures, at_risk : DataFrame
        A row for each interval and a column for each tested level: the estimated chance of
        failing in the interval, and the observed counts.
    edges, prior, method, nobs
        The intervals' ends, the Beta prior (None for time scaling), the method, and the number
        of units.
    params, bse : Series
        For time scaling: the coefficients of log life, and their standard errors. They mean what
        `ALTModel`'s do, but there is no intercept.
    lack_of_fit : named tuple
        Not for pooling. The check of the method's assumption: its statistic (``deviance``), the
        value ``expected`` of a true model, and the ``pvalue``, which is NaN if the test has too
        few levels or failures for a check.
    pooled_a, pooled_b : DataFrame
        For pooling: the Beta parameters after it.
    pooled_share : float
        For pooling: the share of cells that were averaged with another.
    regression_weights : Series
        For pooling: the constant, then the weight of the level 1, 2, ... steps more severe.

    Examples
    --------
    >>> data = alt.datasets.load("insulating_fluid")
    >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data, [0, 1, 10, 100]).fit()
    >>> fit.at_risk[34].tolist(), fit.failures[34].tolist()
    ([19.0, 16.0, 6.0], [3.0, 10.0, 6.0])
    """

    def __init__(self, model: Any, method: str, n_sim: int, seed: Any) -> None:
        self.model, self.method = model, arguments.choice("method", method, _METHODS)
        n_sim = arguments.whole("n_sim", n_sim, 100, _MOST_DRAWS)
        self._method = _METHODS[self.method](model, n_sim, entropy(seed))
        self._levels, self.edges = model._levels, model.edges.copy()
        self.prior = None if self.method == "time-scaling" else model.prior
        self.nobs = arguments.as_count(self._levels.lives.weight.sum())

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_SOME_METHODS.split():
            raise AttributeError(f"'OrderedHazardResults' object has no attribute {name!r}")
        if not self._offers(name):
            raise AttributeError(f"A fit by method={self.method!r} has no {name}.")
        return getattr(self._method, name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *filter(self._offers, _OF_SOME_METHODS.split())]

    def _offers(self, name: str) -> bool:
        return name in dir(self._method)

    def _by_interval(self, values: Array) -> pd.DataFrame:
        return self._levels.by_interval(self.edges, values)

    @property
    def hazards(self) -> pd.DataFrame:
        return self._by_interval(self._method.mean_hazards())

    @property
    def failures(self) -> pd.DataFrame:
        return self._by_interval(self.model._table.failed)

    @property
    def at_risk(self) -> pd.DataFrame:
        return self._by_interval(self.model._table.at_risk)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """For time scaling: confidence bounds on `params`, from the resamples.

        Parameters
        ----------
        alpha : float
            Significance level: 0.05 gives 95% bounds.

        Returns
        -------
        DataFrame
            The lower bounds in column 0 and the upper in column 1, as in statsmodels.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data).fit("time-scaling")
        >>> fit.conf_int().round().loc["log(kv)"].tolist()
        [-22.0, -11.0]
        """
        if not self._offers("conf_int"):
            raise ValueError(f"method={self.method!r} has no coefficients; 'time-scaling' has.")
        return self._method.conf_int(arguments.alpha(alpha))

    def _tidy(
        self, at: Table, name: str, argument: Array, values: Array, extrapolated: list[bool]
    ) -> pd.DataFrame:
        columns = {name: np.tile(argument, at.size)}
        columns |= dict(zip(("estimate", "lower", "upper"), values.reshape(3, -1)))
        answer = tidy(at, argument.size, columns)
        answer.attrs.update(method=self.method, extrapolated=extrapolated)
        return answer

    def survival(
        self, at: Any = None, alpha: float = 0.05, *, extrapolate: bool = False, time: Any = None
    ) -> pd.DataFrame:
        """The fraction still running at each edge, or at any `time`, with a band.

        With time scaling, it is the Kaplan-Meier estimate of all lives, carried to the condition.

        With the default method, at a tested level it is the product of 1 - `hazards`, which assume
        only the order. Anywhere else it comes from the extrapolation, which assumes more: see
        `summary`.

        Parameters
        ----------
        at : dict or DataFrame, optional
            One condition or several, in the data's own columns. By default the tested levels.
        alpha : float
            Significance level: 0.05 gives 95% bands, at each time.
        extrapolate : bool
            Use the extrapolation at tested levels too, as for a few units run at use stress.
            Time scaling always uses all levels, so this does not change its numbers.
        time : float or array_like, optional
            The times, by default the edges. Where the data do not reach, the estimate is NaN,
            with a warning.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, estimate, lower, upper``. The default method's
            estimate is the posterior mean at a tested level, and the median of the skewed
            extrapolation. Pooling has no band where it extrapolates, and gives NaN for it.
            ``attrs["extrapolated"]`` is true or false for each condition.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data, [0, 1, 10]).fit()
        >>> fit.survival({"kv": 34}).round(1).iloc[:, :3]
           kv  time  estimate
        0  34   1.0       0.8
        1  34  10.0       0.3
        """
        at = self._levels.read_at(at)
        times = self.edges[1:] if time is None else arguments.numbers("time", time)
        for value in times[(times <= 0) | np.isinf(times)][:1]:
            raise ValueError(f"time={value:g} must be finite and above 0.")
        answer = self._method.survival(times, at, arguments.alpha(alpha), extrapolate)
        return self._tidy(at, "time", times, *answer)

    def percentiles(
        self, p: Any, at: Any = None, alpha: float = 0.05, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The time by which a fraction `p` has failed: where `survival` and its band cross 1 - p.

        Time scaling gives the first carried failure time by which `p` have failed. The other
        methods take the failure rate as constant within an interval.

        Parameters
        ----------
        p : float or array_like
            Fractions: 0.1 gives the B10 life.
        at, alpha, extrapolate
            See `survival`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``p, estimate, lower, upper``. What the data do not
            reach is not guessed: such an estimate is NaN, with a warning, an upper bound is
            infinite, and a lower bound is the last time that they do reach. With time scaling, a
            lower bound is 0 if the units are too few for so small a `p`.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data, [0, 1, 10]).fit()
        >>> round(float(fit.percentiles(0.5, {"kv": 34})["estimate"][0]))
        6
        """
        p, at = arguments.probabilities("p", p), self._levels.read_at(at)
        answer = self._method.percentiles(p, at, arguments.alpha(alpha), extrapolate)
        return self._tidy(at, "p", p, *answer)

    def plot_survival(
        self,
        at: Any = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        *,
        extrapolate: bool = False,
    ) -> Axes:
        """Draw `survival` and its band; extrapolated curves are dashed.

        Parameters
        ----------
        at, alpha, extrapolate
            See `survival`.
        ax : Axes, optional
            Where to draw. By default a new figure.

        Returns
        -------
        Axes

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data).fit()
        >>> fit.plot_survival({"kv": [20, 26]}, alpha=0.1).get_xlabel()
        'minutes'
        """
        from altmodels.plots.survival import survival_bands

        at = self._levels.read_at(at)
        times = self._method.plot_times(at)
        bands, dashed = self._method.survival(times, at, arguments.alpha(alpha), extrapolate)
        response = self.model._observations.response
        time = "Time" if response.kind == "Interval" else response.parts[0].text
        edges = None if self.method == "time-scaling" else self.edges
        return survival_bands(times, bands, edges, at, self._levels.table, dashed, time, alpha, ax)

    def summary(self, *, title: str | None = None) -> report.Report:
        """The data by level, the estimates, and what the method assumes, with its check.

        Parameters
        ----------
        title : str, optional
            Replaces the first line.

        Returns
        -------
        Summary
            As for `ALTResults.summary`.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> print(alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data).fit().summary())
        Accelerated life test without a distribution
        ...
        Lack of fit ...
        """
        (facts, sections), levels = self._method.summary(), self._levels
        facts |= reading_facts(self.model._observations, levels.terms)
        head = report.facts("", {"Formula": self.model.formula} | facts)
        units = levels_section(levels.rows, levels.names, levels.lives)
        title = title or "Accelerated life test without a distribution"
        return report.Report(title, [head, units, *sections])

    def save(self, path: Any) -> None:
        """Write the data, formula and options as JSON, for `load`.

        Parameters
        ----------
        path : str or path
            The file is replaced only once the new one is complete.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fit = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data).fit()
        >>> fit.save(folder / "fluid.json")
        >>> alt.load(folder / "fluid.json").hazards.equals(fit.hazards)
        True
        """
        fit = {"method": self.method, "n_sim": self._method.n_sim, "seed": self._method.seed}
        fit = self.model._options() | fit
        if self.prior is not None:  # written out, so that a new default would change no old fit
            fit["prior"] = [self.prior[0], self.prior[1].tolist()]
        documents.save("OrderedHazardModel", fit, self.model._observations, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.method, self._method.n_sim, self._method.seed)
