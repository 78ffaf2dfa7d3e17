"""The answers of an `OrderedHazardModel`, whichever method fitted it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table, tidy
from altmodels.io import documents
from altmodels.nonparametric.pooling import Pooling
from altmodels.nonparametric.posterior import OrderedPosterior
from altmodels.plots.survival import survival_bands
from altmodels.report import sections as report
from altmodels.report.levels import levels_section, reading_facts
from altmodels.simulation.engine import entropy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS: dict[str, Any] = {"posterior": OrderedPosterior, "pooling": Pooling}
_OF_SOME_METHODS = ("lack_of_fit", "pooled_a", "pooled_b", "pooled_share", "regression_weights")
# Draws of all cells are held at once.
_MOST_NUMBERS = 100_000_000


class OrderedHazardResults:
    """A fitted `OrderedHazardModel`, made by ``model.fit()``.

    Attributes
    ----------
    hazards, failures, at_risk : DataFrame
        A row for each interval and a column for each tested level: the posterior mean chance
        of failing in the interval, and the counts behind it.
    edges, prior, method, nobs
        The intervals' ends, the Beta prior, the method, and the number of units.
    lack_of_fit : named tuple
        Not for pooling. The extrapolation's ``deviance``, its ``expected`` value and the
        ``pvalue``, which is NaN if the test has too few levels or failures for a check.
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
        self._table, self._levels = model._table, model._table.levels
        n_sim = arguments.whole("n_sim", n_sim, 100, _MOST_NUMBERS // self._table.failed.size)
        self._method = _METHODS[self.method](self._table, n_sim, entropy(seed))
        self.edges, self.prior = model.edges.copy(), model.prior
        self.nobs = arguments.as_count(self._levels.lives.weight.sum())

    def __getattr__(self, name: str) -> Any:
        if name not in _OF_SOME_METHODS:
            raise AttributeError(f"'OrderedHazardResults' object has no attribute {name!r}")
        return getattr(self._method, name)

    @property
    def hazards(self) -> pd.DataFrame:
        return self._table.frame(self._method.mean_hazards())

    @property
    def failures(self) -> pd.DataFrame:
        return self._table.frame(self._table.failed)

    @property
    def at_risk(self) -> pd.DataFrame:
        return self._table.frame(self._table.at_risk)

    def _tidy(
        self, at: Table, name: str, argument: Array, values: Array, extrapolated: list[bool]
    ) -> pd.DataFrame:
        columns = {name: np.tile(argument, at.size)}
        columns |= dict(zip(("estimate", "lower", "upper"), values.reshape(3, -1)))
        answer = tidy(at, argument.size, columns)
        answer.attrs.update(method=self.method, extrapolated=extrapolated)
        return answer

    def survival(
        self, at: Any = None, alpha: float = 0.05, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The fraction still running at each edge, with a credible band.

        At a tested level it is the product of 1 - `hazards`, which assume only the
        order. Anywhere else it comes from the extrapolation, which assumes more: see `summary`.

        Parameters
        ----------
        at : dict or DataFrame, optional
            One condition or several, in the data's own columns. By default the tested levels.
        alpha : float
            Significance level: 0.05 gives 95% bands, at each time.
        extrapolate : bool
            Use the extrapolation at tested levels too, as for a few units run at use stress.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, estimate, lower, upper``. The estimate is the
            posterior mean at a tested level, and the median of the extrapolation, which is
            skewed. Pooling has no band where it extrapolates, and gives NaN for it.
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
        answer = self._method.survival(at, arguments.alpha(alpha), extrapolate)
        return self._tidy(at, "time", self.edges[1:], *answer)

    def percentiles(
        self, p: Any, at: Any = None, alpha: float = 0.05, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The time by which a fraction `p` has failed: where `survival` and its band cross 1 - p.

        Within an interval the failure rate is taken as constant.

        Parameters
        ----------
        p : float or array_like
            Fractions: 0.1 gives the B10 life.
        at, alpha, extrapolate
            See `survival`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``p, estimate, lower, upper``. What is not reached by the
            last edge is not guessed: such an estimate is NaN, with a warning, an upper bound
            is infinite, and a lower bound is the last edge.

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
        at = self._levels.read_at(at)
        bands, dashed = self._method.survival(at, arguments.alpha(alpha), extrapolate)
        labels = [at.show(row, self._levels.names) for row in range(at.size)]
        response = self.model._observations.response
        time = "Time" if response.kind == "Interval" else response.parts[0].text
        return survival_bands(self.edges, bands, labels, dashed, time, alpha, ax)

    def summary(self, *, title: str | None = None) -> report.Report:
        """The edges, the counts, the hazards, and what the extrapolation assumes, with its check.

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
        documents.save("OrderedHazardModel", fit, self.model._observations, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.method, self._method.n_sim, self._method.seed)
