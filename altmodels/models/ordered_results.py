"""The answers of an `OrderedHazardModel`, whichever method fitted it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table, tidy
from altmodels.io import documents
from altmodels.nonparametric import curves
from altmodels.nonparametric import edges as cutting
from altmodels.plots.survival import survival_bands
from altmodels.report import sections as report
from altmodels.report.levels import levels_section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from altmodels.models.ordered import OrderedHazardModel

_MOST_COLUMNS = 10


class OrderedHazardResults(ABC):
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

    def __init__(self, model: OrderedHazardModel, method: str, n_sim: int, seed: int) -> None:
        self.model, self.method, self._n_sim, self._seed = model, method, n_sim, seed
        self.edges, self.prior = model.edges.copy(), model.prior
        self.nobs = arguments.as_count(model._lives.weight.sum())
        self._levels = model._levels
        # Each cell's Beta posterior, before any ordering.
        self._a, self._b = self.prior[0] + model._failed, self.prior[1][::-1] + model._survived

    @abstractmethod
    def _doubt(self) -> None:
        """Warn of what is wrong with the fit as a whole."""

    @abstractmethod
    def _means(self) -> Array:
        """The hazards at the tested levels."""

    @abstractmethod
    def _tested(self, level: int, alpha: float) -> Array:
        """Survival and its bounds at a tested level, (3, intervals)."""

    @abstractmethod
    def _extrapolated(self, condition: Table, alpha: float) -> Array:
        """The same at any one condition."""

    @abstractmethod
    def _sections(self) -> tuple[str, list[report.Section]]:
        """The method in words, and the summary's sections on it."""

    def _rng(self, stream: int) -> np.random.Generator:
        """A stream for each purpose, so that no answer depends on what was asked before."""
        return np.random.default_rng([self._seed, stream])

    def _frame(self, values: Array) -> pd.DataFrame:
        index = pd.IntervalIndex.from_breaks(self.edges, name="interval")
        return pd.DataFrame(values, index, self._levels.labels(), copy=True)

    @property
    def hazards(self) -> pd.DataFrame:
        return self._frame(self._means())

    @property
    def failures(self) -> pd.DataFrame:
        return self._frame(self.model._failed)

    @property
    def at_risk(self) -> pd.DataFrame:
        return self._frame(self.model._at_risk)

    def _curves(self, at: Any, alpha: float, extrapolate: bool) -> tuple[Table, Array, list[Any]]:
        """The conditions; survival and its bounds, (3, conditions, intervals); their levels."""
        table, alpha = self._levels.read_at(at), arguments.alpha(alpha)
        conditions = [table.rows([row]) for row in range(table.size)]
        levels = [None if extrapolate else self._levels.find(one) for one in conditions]
        bands = [
            self._extrapolated(one, alpha) if level is None else self._tested(level, alpha)
            for one, level in zip(conditions, levels)
        ]
        return table, np.stack(bands, axis=1), levels

    def _answer(
        self, table: Table, levels: list[Any], name: str, argument: Array, values: Array
    ) -> pd.DataFrame:
        """A tidy answer, with a warning where it reaches past a tested level's own units."""
        columns = {name: np.tile(argument, table.size)}
        columns |= dict(zip(("estimate", "lower", "upper"), values.reshape(3, -1)))
        times = columns["time" if name == "time" else "estimate"].reshape(table.size, -1)
        stops = cutting.stops(self.model._lives, self._levels.of_row, share=0)
        late = [
            f"{self._levels.show(level)} after {stops[level]:g}"
            for level, reached in zip(levels, times)
            if level is not None and np.any(reached > stops[level] * (1 + 1e-9))
        ]
        if late:
            warn(
                f"No unit was left on test at {'; '.join(late)}, so later answers there rest on "
                "its earlier failure rate, the other levels and the prior."
            )
        answer = tidy(table, argument.size, columns)
        answer.attrs.update(method=self.method, extrapolated=[level is None for level in levels])
        return answer

    def survival(
        self, at: Any = None, alpha: float = 0.05, *, extrapolate: bool = False
    ) -> pd.DataFrame:
        """The fraction still running at each edge, with a credible band.

        At a tested level it is the product of one less the `hazards`, which assume only the
        order. Anywhere else it comes from the extrapolation, which assumes more: see `summary`.

        Parameters
        ----------
        at : dict or DataFrame, optional
            One condition or several, in the data's own columns. By default the tested levels.
        alpha : float
            One less the probability within the band, at each time.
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
        table, bands, levels = self._curves(at, alpha, extrapolate)
        return self._answer(table, levels, "time", self.edges[1:], bands)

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
        p = arguments.probabilities("p", p)
        table, bands, levels = self._curves(at, alpha, extrapolate)
        # Intervals that no unit reached hold only the prior.
        edges = self.edges[: self.model._watched + 1]
        times = np.array(
            [[curves.percentiles(edges, s[: edges.size - 1], p) for s in part] for part in bands]
        )
        open_ended = np.isnan(times) & ~np.isnan(bands[..., :1])
        times[1][open_ended[1]], times[2][open_ended[2]] = edges[-1], np.inf
        for row, column in np.argwhere(open_ended[0])[:1]:
            more = int(open_ended[0].sum()) - 1
            warn(
                f"p={p[column]:g} at {table.show(row, self._levels.names)}"
                f"{f' (and {more} more)' if more else ''} is not reached by the last edge, "
                f"{edges[-1]:g}, when {1 - bands[0, row, edges.size - 2]:.2g} have failed. Its "
                "estimate is NaN: to go beyond the test's time takes a distribution, as ALTModel's."
            )
        return self._answer(table, levels, "p", p, times)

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
        table, bands, levels = self._curves(at, alpha, extrapolate)
        self._answer(table, levels, "time", self.edges[1:], bands)  # for its warning
        labels = [table.show(row, self._levels.names) for row in range(table.size)]
        response = self.model._observations.response
        time = "Time" if response.kind == "Interval" else response.parts[0].text
        dashed = [level is None for level in levels]
        return survival_bands(self.edges, bands, labels, dashed, time, alpha, ax)

    def _by_interval(self, heading: str, cells: Any) -> report.Section:
        heading = f"{heading}, by {', '.join(self._levels.names)}"
        if self._levels.size > _MOST_COLUMNS:
            return report.lines(heading, ["Too many levels to show: see the result's tables."])
        spans = zip(self.edges, self.edges[1:])
        rows = [[f"{start:g} to {end:g}", *row] for (start, end), row in zip(spans, cells)]
        return report.Section(heading, rows, ["interval", *self._levels.headings()])

    def _facts(self, method: str) -> dict[str, str]:
        model, (a, b) = self.model, self.prior
        edges = ", ".join(f"{edge:g}" for edge in self.edges)
        prior = f"a = {a:.4g}, b = {', '.join(f'{v:.4g}' for v in (b if np.ptp(b) else b[:1]))}"
        facts = {
            "Formula": model.formula,
            "Method": method,
            "Edges": edges + " (chosen from the data)" * ("edges" in model._chosen),
            "Prior": f"Beta, {prior}" + " (the weak default)" * ("prior" in model._chosen),
        }
        later = model._lives.weight[model._lives.failed].sum() - model._failed.sum()
        if later > 1e-6 * self.nobs:
            facts["After the last edge"] = f"{later:.6g} failed, counted as running at that edge"
        if model._split:
            facts["Across an edge"] = f"{model._split:g} failed, shared among the intervals"
        if model._observations.dropped:
            facts["Dropped"] = f"{model._observations.dropped} rows with missing values"
        return facts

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
        model, (method, own) = self.model, self._sections()
        counts = [
            [f"{round(x, 1):.10g} / {round(n, 1):.10g}" for x, n in zip(*row)]
            for row in zip(model._failed, model._at_risk)
        ]
        rows = model._observations.table.rows(model._present)
        sections = [
            report.facts("", self._facts(method)),
            levels_section(rows, self._levels.names, model._lives),
            self._by_interval("Failed / at risk", counts),
            self._by_interval("Hazards", [[f"{h:.4f}" for h in row] for row in self._means()]),
        ]
        title = title or "Accelerated life test without a distribution"
        return report.Report(title, sections + own)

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
        documents.save("OrderedHazardModel", self._options(), self.model._observations, path)

    def _options(self) -> dict[str, Any]:
        """All that `_restored` needs beside the observations, as plain values."""
        own = {"method": self.method, "n_sim": self._n_sim, "seed": self._seed}
        return self.model._options() | own

    @classmethod
    def _restored(cls, read: Observations, options: dict[str, Any]) -> OrderedHazardResults:
        from altmodels.models.ordered import OrderedHazardModel

        model = OrderedHazardModel._rebuilt(read, options)
        return model._results(options["method"], options["n_sim"], options["seed"])

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restored, (self.model._observations, self._options())
