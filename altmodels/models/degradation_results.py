"""The results of a degradation test: the life questions of any fit, and some of its own."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.degradation import known, level, new_readings, readings, residual_warnings
from altmodels.families.degradation.dataset import DegradationDataset
from altmodels.families.degradation.destructive import DestructiveDataset
from altmodels.families.degradation.repeated import RepeatedDataset
from altmodels.formula.frames import as_frame
from altmodels.formula.table import aligned
from altmodels.inference import questions
from altmodels.inference.questions import Question
from altmodels.inference.targets import Percentile
from altmodels.models import comparison, degradation_plans
from altmodels.models.degradation_life import DegradationLifeModel
from altmodels.models.results import ALTResults
from altmodels.protocols.family import ParameterizedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DegradationResults(ALTResults):
    """A fitted `DegradationModel`. It answers the questions of `ALTResults`, about the threshold.

    Those also take ``unit=`` or ``readings=``, and are then about one unit; see `remaining_life`.
    With ``(1 | batch)``, the results are `BatchResults` too.

    Attributes
    ----------
    params : Series
        The coefficients of mu; ``initial``; the path's ``limit`` or ``log_power``; ``log_sigma``;
        and what describes the spread between batches or units. All are on the left side's scale.
    llf : float
        On the scale of the formula's left side.
    nobs : int
        The number of readings.

    Examples
    --------
    >>> round(float(bonds.percentiles(0.5, at={"celsius": 25})["estimate"][0]), -3) > 1000
    True
    """

    _dataset: DegradationDataset
    _alternatives = "paths"

    @cached_property
    def life_model(self) -> DegradationLifeModel:
        """The fitted model without its data."""
        return DegradationLifeModel._of(self._parameterized.family, self.params.to_numpy())  # type: ignore[return-value]

    evaluate_plan = degradation_plans.evaluate_plan  # type: ignore[assignment]
    optimize_plan = degradation_plans.optimize_plan  # type: ignore[assignment]
    simulate_plan = degradation_plans.simulate_plan  # type: ignore[assignment]

    def degradation(
        self,
        time: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        back_transform: bool = False,
        **simulation: Any,
    ) -> pd.DataFrame:
        """The mean of the formula's left side after ageing for `time`, with confidence bounds.

        Parameters
        ----------
        time : float or array_like
            In the unit of the data's times.
        at, alpha, side, method, **simulation
            See `percentiles`. With ``unit=`` or ``readings=``, it is that unit's expected path,
            and `time` counts from its last reading.
        back_transform : bool
            Give the answer in the column's own units: for ``log(newtons)``, the geometric mean.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, estimate, lower, upper``.

        Examples
        --------
        >>> bonds.degradation([0, 520], {"celsius": 25}, back_transform=True).round()
           celsius   time  estimate  lower  upper
        0       25    0.0 ...
        """
        left, model = self._dataset.family.measurement.left, self._model_asked(simulation)
        if turned := back_transform and not left.rises:
            side = {"lower": "upper", "upper": "lower"}.get(str(side).lower(), side)
        question = level.mean_level(model, time, at, self._dataset.level)
        answer = self._bounded(question, alpha, side, method, self._simulator(**simulation))
        if back_transform:
            names = ["estimate", "lower", "upper"]
            values = left.inverse(answer[names].to_numpy().ravel()).reshape(-1, 3)
            answer[names] = values[:, [0, 2, 1]] if turned else values
        return answer

    def remaining_life(
        self,
        unit: Any = None,
        p: Any = (0.1, 0.5, 0.9),
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        readings: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """Percentiles of the time from one unit's last reading to its failure, given its readings.

        Parameters
        ----------
        unit : label, optional
            A unit of the fitted data, or of `readings`.
        p : float or array_like
            The chance that the unit has failed by the answer.
        at : dict or DataFrame, optional
            The stress from the last reading on. By default the unit goes on as it was.
        alpha, side, method, **simulation
            See `percentiles`. The bounds allow for the error of the fit.
        readings : DataFrame or dict, optional
            The readings of a unit that was not fitted, in the data's own columns and units.

        Returns
        -------
        DataFrame
            The stresses, then ``p, estimate, lower, upper``.

        Examples
        --------
        >>> leds.remaining_life(unit=1, p=0.1)[["celsius", "p"]]
           celsius    p
        0       85  0.1
        """
        if unit is None and readings is None:
            raise ValueError(
                "remaining_life needs unit=, the label of a fitted unit; or readings=, a table of "
                "a new one. For a unit that is only known to survive, use percentiles(given=age)."
            )
        model = self._model_asked({"unit": unit, "readings": readings})
        question = questions.percentiles(model, p, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def _bounded(self, question: Question, *options: Any) -> pd.DataFrame:  # type: ignore[override]
        answer = super()._bounded(question, *options)
        if isinstance(question.target, Percentile):
            estimate = answer["estimate"].to_numpy()
            for p in special.ndtr(question.target.z[estimate == 0])[:1]:
                warn(
                    f"A percentile is 0: the chance of being past the threshold is above {p:.3g} "
                    "from the very start, so wear does not decide it. See failure_probability(0)."
                )
        return answer

    def _asked(self, given: Any, options: dict[str, Any]) -> ParameterizedModel:
        if given is not None and any(options.get(n) is not None for n in ("unit", "readings")):
            raise ValueError(
                "A unit's readings already give its age: its life is counted from the last one. "
                "Leave out given=."
            )
        return super()._asked(given, options)

    def _model_asked(self, options: dict[str, Any]) -> ParameterizedModel:
        dataset, model = self._dataset, self._parameterized
        label, table = options.pop("unit", None), options.pop("readings", None)
        if label is None and table is None:
            return model
        if isinstance(dataset, DestructiveDataset):
            raise ValueError(
                "A destructive test reads no unit twice, so it cannot tell how one unit's "
                "reading bears on its future. For a survivor, use percentiles(given=age)."
            )
        of_unit = known.unit_model(model, self._readings_of(label, table))
        if table is not None:
            new_readings.warn_if_history_is_left_out(of_unit.readings, dataset.readings)
            new_readings.warn_if_unlike_the_fit(of_unit, dataset.readings)
        return of_unit

    def _readings_of(self, label: Any, table: Any) -> readings.Readings:
        dataset, options = self._dataset, self.model._options
        read, time, unit = dataset.observations, options["time"], options["unit"]
        if table is not None:
            table = as_frame(table, "readings")
            table = (
                table
                if unit in table
                else table.assign(**{unit: "new" if label is None else label})
            )
            read = readings.read_table(
                read.formula, table, read.formula_namespace, time, unit, None, None, "raise"
            )
            readings.require_same_units(read, dataset.observations, time)
        found = readings.Readings.of(read, time, unit, dataset.family.mu)[1]
        if label is not None:
            assert found.group is not None
            found = found.some(np.flatnonzero(found.codes == known.position(found.group, label)))
        # One unit's replicates cannot be told from two units, unless the fitted units have them.
        if table is not None and not dataset.readings.replicated:
            residual_warnings.warn_if_labels_are_shared(found, time)
        return found

    @property
    def unit_variation(self) -> pd.DataFrame:
        """For repeated measures: how units differ, as an ``sd`` and correlations for each effect.

        The effects are ``mu``; ``range``, the log distance from initial to limit; and ``initial``.
        """
        if not isinstance(self._dataset, RepeatedDataset):
            raise AttributeError("unit_variation needs unit=, without process=.")
        return self._dataset.family.variation(self._estimates)

    # Checks of the model.

    def compare_paths(
        self, p: float = 0.1, at: Any = None, paths: Any = None, **bounds: Any
    ) -> pd.DataFrame:
        """The same readings under each path, from the least AIC to the greatest.

        Two that fit the test alike can differ severalfold in life, so look at both.

        Parameters
        ----------
        p, at, **bounds
            See `percentiles`. Without `at`, a model with stresses compares only the likelihoods.
        paths : list of str, optional
            By default, all five.

        Returns
        -------
        DataFrame
            ``path, llf, aic, delta_aic``; then the percentile with its bounds; and ``note``, which
            has each fit's warnings, or the reason for which it has no estimate.

        Examples
        --------
        >>> bonds.compare_paths(0.1, {"celsius": 25}, ["linear", "sqrt"])["path"].tolist()
        ['sqrt', 'linear']
        """
        return comparison.compare_paths(self, p, at, paths, **bounds)

    def level_fits(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Not offered: no life is seen. See `plot_paths` and `check_assumptions`."""
        raise ValueError(
            "A degradation test sees no life, so a level has no distribution of its own to fit. "
            "plot_paths() shows each level's readings, and check_assumptions() tests their means."
        )

    def compare_distributions(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Not offered: the path decides the distribution of life. See `compare_paths`."""
        raise ValueError(
            "In a degradation test the distribution of life is not chosen: it follows from the "
            "path. Use compare_paths()."
        )

    def _residuals(self, kind: str) -> tuple[Array, CensoredData]:
        """Some readings, by position, and their residuals."""
        if str(kind).lower() not in ("standardized", "standardised"):
            raise ValueError(
                f"kind={kind!r} is not offered: a degradation test sees no life, so it has no "
                "cumulative hazard at failure. Use kind='standardized'."
            )
        rows, lower, upper = self._dataset.residuals(self._fit.params)
        return rows, CensoredData(
            lower, upper, self._dataset.lives.weight[rows], np.full(rows.size, -np.inf)
        )

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """A residual for each reading that the fit used; standard normal if the model is right.

        It is the reading's departure from its batch's or its unit's own fitted path, over sigma.
        For a process it is the normal score of the increment that ends at the reading.

        Parameters
        ----------
        kind : {"standardized"}

        Returns
        -------
        DataFrame
            With the data's index: ``residual``; ``censored``, true where that is only a limit;
            ``lower`` and ``upper``, the limits that the data put on it; and ``count``.

        Examples
        --------
        >>> round(float(bonds.residuals()["residual"].std(ddof=0)), 6)
        1.0
        """
        rows, z = self._residuals(kind)
        below, above = z.lower == -np.inf, z.upper == np.inf
        middle = special.ndtri((special.ndtr(z.lower) + special.ndtr(z.upper)) / 2)
        value = np.where(
            below, z.upper, np.where(above, z.lower, np.clip(middle, z.lower, z.upper))
        )
        columns = {"residual": value, "censored": below | above, "lower": z.lower, "upper": z.upper}
        table = pd.DataFrame(columns | {"count": z.weight}, self._dataset.table.index[rows])
        return table.iloc[np.argsort(self._dataset.readings.rows[rows])]

    def predict(self, exog: Any = None) -> pd.Series:
        """The median life, for each row of the data or for new conditions.

        Parameters
        ----------
        exog : dict or DataFrame, optional
            Conditions. Without them, if the data leave the stress blank at time 0, those rows
            have NaN.

        Examples
        --------
        >>> bool(bonds.predict({"celsius": 25})[0] > 1000)
        True
        """
        medians, blank = super().predict(exog), list(self._unused_cells().values())
        return medians.mask(blank[0]) if exog is None and blank else medians

    def _unused_cells(self) -> dict[str, Array]:
        read = self._dataset.observations
        if readings.BLANK_STRESS not in read.notes:
            return {}
        unaged = readings.times_of(read.table, self.model._options["time"]) == 0
        return dict.fromkeys(self._dataset.family.variables, unaged)

    # Plots.

    def _curves(self, *asked: Any) -> Any:  # type: ignore[override]
        request = super()._curves(*asked)
        if any(request.ask.keywords.get(name) is not None for name in ("unit", "readings")):
            request.origin = request.origin or " from the last reading"
        return request

    def _drawn(self, rows: Array, values: CensoredData) -> Any:
        from altmodels.plots import degradation

        dataset, position = self._dataset, np.full(self._dataset.table.size, -1)
        unaged = (dataset.readings.time == 0) & (not dataset.repeated)
        legend, groups = degradation.levels_of(self._with_data, unaged)
        position[rows] = np.arange(rows.size)
        for group in groups:
            group.rows = position[group.rows][position[group.rows] >= 0]
        return degradation.Drawn(dataset.readings.time[rows], values, groups, legend)

    def plot_paths(
        self,
        at: Any = None,
        *,
        time: float | None = None,
        alpha: float | None = 0.05,
        method: str = "wald",
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """The readings, each level's fitted mean, and the threshold, on the left side's scale.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The use condition, or up to four, whose means are drawn with pointwise bounds.
        time : float, optional
            How far to draw the means; by default, a little past the last reading.
        alpha : float or None
            Significance level: 0.05 gives a 95% band, and None no band.
        method : {"wald", "likelihood", "calibrated"}
        ax : Axes, optional
            Where to draw.
        **simulation
            See `percentiles`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> bonds.plot_paths(at={"celsius": 25}).get_ylabel()
        'log(newtons)'
        """
        from altmodels.plots import degradation, marks

        dataset, study, use = self._dataset, self._with_data, self._use(at)
        family, own, band = dataset.family, dataset.readings, self._band(alpha, method, simulation)
        end = 1.05 * own.time.max() if time is None else arguments.positive("time", time)
        grid, drawn = (
            end * np.linspace(0, 1, 121) ** 2,
            self._drawn(np.arange(own.time.size), own.values),
        )
        tested = [study.table.rows(study.levels[0], family.variables)] if drawn.legend else []
        styles = (
            [{"color": g.color, "lw": 2} for g in drawn.groups[: tested[0].size]] if tested else []
        )
        levels = [
            level.mean_level(self._parameterized, grid, table).estimate().reshape(table.size, -1)
            for table in tested + ([] if use is None else [use])
        ]
        lines: Any = np.vstack(levels) if levels else []
        curves = [(grid, *pair) for pair in zip(lines, styles + marks.use_styles(study, use))]
        bands: list[Any] = []
        if use is not None and band is not None and alpha is not None:
            question = level.mean_level(self._parameterized, grid[::6], use, dataset.level)
            found = self._bounded(
                question, alpha, "two-sided", method, self._simulator(**simulation)
            )
            ends = found[["lower", "upper"]].to_numpy().T.reshape(2, use.size, -1)
            bands = [
                (grid[::6], *ends[:, i], "_band" if i else band.label) for i in range(use.size)
            ]
        initial = family.split(self._estimates)[0]
        threshold = family.model.threshold + family.model.share * initial, family.threshold_words()
        labels = family.measurement.time, family.measurement.left.text, family.title
        units = own.codes if dataset.repeated else None
        return degradation.plot_paths(drawn, units, curves, bands, threshold, labels, ax)

    def plot_residuals(
        self, kind: str = "standardized", *, against: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Residuals against time, the fit, a column or their distribution.

        Parameters
        ----------
        kind : {"standardized"}
        against : str or array_like, optional
            By default the time. Otherwise "fitted", the typical path's level; "probability", for a
            normal probability plot; "order"; a column that the model uses; or a value for each row.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> bonds.plot_residuals().get_xlabel()
        'weeks'
        """
        from altmodels.plots import degradation

        (rows, z), column = self._residuals(kind), self._residual_column(against)
        column = None if column is None else column.iloc[rows]
        if column is not None and (blank := column.isna().to_numpy()).any():
            where = self._dataset.table.rows(rows).where(blank)
            raise ValueError(f"against is missing in {where}, so that residual has no place.")
        title = f"{self._dataset.family.title}: residuals"
        return degradation.plot_residuals(self._drawn(rows, z), column, title, ax)

    def _residual_column(self, against: Any) -> pd.Series | None:
        dataset, family = self._dataset, self._dataset.family
        own, time = dataset.readings, family.measurement.time
        if against is not None and not isinstance(against, str):
            return pd.Series(aligned(against, "against", dataset.observations.table.index)).iloc[
                own.rows
            ]
        if against in (None, time):
            return pd.Series(own.time, name=time)
        if against in dataset.table:
            return dataset.table[against].rename(against)
        against = arguments.choice(
            "against", against, ["fitted", "probability", "order", *dataset.table]
        )
        if against == "order":
            return pd.Series(own.rows + 1, name="Row")
        fitted = family.split(self._estimates)[0] + dataset.change(self._fit.params).value[0]
        return (
            pd.Series(fitted, name=f"Fitted {family.measurement.left.text}")
            if against == "fitted"
            else None
        )

    def plot_probability(  # type: ignore[override]
        self,
        at: Any = None,
        *,
        alpha: float | None = 0.05,
        method: str | None = None,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """The fitted fraction past the threshold at each level, on lognormal paper.

        No life is seen in the test, so there are no points: judge the fit by `plot_paths`.

        Parameters
        ----------
        at, alpha, method, ax, **simulation
            See `ALTResults.plot_probability`.

        Examples
        --------
        >>> bonds.plot_probability(at={"celsius": 25}, method="wald").get_xlabel()
        'weeks'
        """
        from altmodels.plots import degradation

        band = self._band(alpha, method, simulation)
        return degradation.plot_probability(self._with_data, self._use(at), band, ax)
