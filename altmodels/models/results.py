"""The results of a parametric fit: every question that it answers, each handed to the core."""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.diagnostics.levels import FitWithData
from altmodels.diagnostics.residuals import residuals
from altmodels.exceptions import collecting
from altmodels.families.location_scale.level_fits import level_fits
from altmodels.formula.table import Table, tidy
from altmodels.inference import (
    allowable,
    coverage,
    forecast,
    frozen,
    prediction,
    questions,
    tolerance,
)
from altmodels.inference import confidence as bounding
from altmodels.inference import failure_rate as rates
from altmodels.inference.calibration import DEFAULT_SIM, Simulator
from altmodels.inference.credible import PosteriorFit
from altmodels.inference.fleet import read_fleet
from altmodels.inference.forecast import LikelyParameters
from altmodels.inference.predictive_root import RootCalibrated
from altmodels.inference.questions import Question
from altmodels.inference.remaining import given_survival
from altmodels.models import comparison, demonstration, planning, saving
from altmodels.models.estimates import ParameterEstimates
from altmodels.models.life import LifeModel
from altmodels.protocols.family import ParameterizedModel
from altmodels.report.fit_summary import fit_summary
from altmodels.report.frames import WordyFrame
from altmodels.report.sections import Report
from altmodels.simulation.engine import DEFAULT_SEED, MAX_SIM, Settings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from altmodels.plots.curves import Request
    from altmodels.plots.marks import Band


class ALTResults(ParameterEstimates):
    """A fitted `ALTModel` or `CumulativeExposureModel`.

    It is a statsmodels ``GenericLikelihoodModelResults``, made by ``model.fit()``.

    Attributes
    ----------
    params : Series
        The coefficients of mu, then ``log_sigma`` or its coefficients.
    nobs : int
        The number of units, not of rows.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes")
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    >>> res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': -13.858, 'arrhenius(celsius)': 0.855, 'log_sigma': -0.516}
    """

    @cached_property
    def life_model(self) -> LifeModel:
        """The fitted `LifeModel`: the formula, the distribution and the estimates."""
        return LifeModel._of(self._parameterized.family, self.params.to_numpy())

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data by level, the model as an equation, and the coefficients with their meaning.

        Parameters
        ----------
        title : str, optional
            Replaces the first line.
        alpha : float
            Significance level: 0.05 gives 95% bounds on the coefficients.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.

        Examples
        --------
        >>> print(res.summary())
        Lognormal accelerated life test
        ...
        arrhenius(celsius)   0.85526  0.086625   9.87  5.4e-23  0.68548  1.025  activation ...
        ...
        """
        return fit_summary(self, title, alpha)

    # Confidence, prediction and tolerance bounds.

    def percentiles(
        self,
        p: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """The time by which a fraction `p` has failed, with confidence bounds.

        Parameters
        ----------
        p : float or array_like
            Fractions: 0.1 gives the B10 life.
        at : dict or DataFrame
            One condition or several, in the data's own columns and units. A stress may be
            a `Profile`. A model without stresses needs none.
        alpha : float
            Significance level: 0.05 gives 95% bounds.
        side : {"two-sided", "lower", "upper"}
            With one side, the other column holds the end of the range, such as 0 or infinity.
        method : {"likelihood", "wald", "calibrated"}
            "calibrated" holds its level on small tests, by simulating repeats of this one.
        given : float or array_like, optional
            The age to which a unit has survived: one for all conditions, or one for each. The
            answer is then about the life that remains, counted from that age. If the past was at
            another stress than the future, give a `Profile` that starts when the unit was new.
        **simulation
            For "calibrated": ``n_sim`` (4,000, and more for a far tail); ``seed`` (0);
            ``n_jobs``, as in joblib; ``progress`` (by default a bar on long runs); and
            ``censoring``, "time" or "failure", if the data mislead about how the test stopped.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``p, estimate, lower, upper``. After a simulation its
            ``attrs`` hold ``n_sim``, ``n_failed`` (tests without an estimate) and ``note``.

        Examples
        --------
        >>> res.percentiles([0.1, 0.5], at={"celsius": 130}).round({"estimate": 0}).iloc[:, :3]
           celsius    p  estimate
        0      130  0.1   21938.0
        1      130  0.5   47135.0
        """
        model = self._asked(given, simulation)
        question = questions.percentiles(model, p, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def failure_probability(
        self,
        time: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """The fraction that has failed by `time`, with confidence bounds.

        Parameters
        ----------
        time : float or array_like
            In the unit of the lives.
        at, alpha, side, method, given, **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, estimate, lower, upper``.

        Examples
        --------
        >>> answer = res.failure_probability(20_000, at={"celsius": 130})
        >>> round(float(answer["estimate"][0]), 3)
        0.075
        """
        model = self._asked(given, simulation)
        question = questions.failure_probability(model, time, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def mean_life(
        self,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """The mean life, with confidence bounds; infinite, with a warning, if there is none.

        Parameters
        ----------
        at, alpha, side, method, given, **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``estimate, lower, upper``.

        Examples
        --------
        >>> round(float(res.mean_life({"celsius": 130})["estimate"][0]))
        56323
        """
        model = self._asked(given, simulation)
        question = questions.mean_life(model, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def acceleration_factor(
        self,
        at: Any,
        use: Any,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        **simulation: Any,
    ) -> pd.DataFrame:
        """How many times longer life is at `use` than at `at`, with confidence bounds.

        It is the ratio of the median lives, which for a constant sigma on log time is that of
        every percentile. If either is a profile, it is the ratio of the geometric mean lives.

        Parameters
        ----------
        at : dict or DataFrame
            The test conditions.
        use : dict or DataFrame
            The use condition, or one for each of `at`.
        alpha, side, method, **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``estimate, lower, upper``.

        Examples
        --------
        >>> answer = res.acceleration_factor({"celsius": 190}, use={"celsius": 130})
        >>> round(float(answer["estimate"][0]), 1)
        24.3
        """
        question = questions.acceleration_factor(self._asked(None, simulation), at, use)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def failure_rate(
        self,
        time: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        *,
        per: float = 1,
        average: bool = False,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """The hazard at an age, or its mean up to that age, with confidence bounds.

        Parameters
        ----------
        time : float or array_like
            Ages, in the unit of the lives.
        at, alpha, side, given, **simulation
            See `percentiles`. The usual FIT rate at 60% confidence is ``alpha=0.4, side="upper"``.
        method : {"likelihood", "wald", "calibrated", "chi-square"}
            "chi-square" is the semiconductor industry's bound. It is for exponential or Weibull
            lives with all but the scale fixed.
        per : float
            The rate is per this many units of time: 1e9 gives FIT, if lives are in hours.
        average : bool
            Give the mean of the hazard from 0 to `time`, which is -log(reliability) / time.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, estimate, lower, upper``.

        Examples
        --------
        >>> answer = res.failure_rate(20_000, at={"celsius": 130}, per=1e9, average=True)
        >>> round(float(answer["estimate"][0]), -1)
        3920.0
        """
        question = rates.question(self._asked(given, simulation), time, at, per, average)
        simulator = self._simulator(**simulation)
        if arguments.choice("method", method, (*bounding.METHODS, "chi-square")) != "chi-square":
            return self._bounded(question, alpha, side, method, simulator)
        test = self._dataset, simulator, self._censoring(simulation.get("censoring"))
        return rates.chi_square(question, *test, arguments.alpha(alpha), side)

    def get_distribution(self, at: Any = None, *, given: Any = None, **options: Any) -> Any:
        """The fitted distribution of life, with scipy's ``pdf``, ``cdf``, ``ppf`` and the rest.

        It takes the estimates for the truth; `predictive_distribution` allows for their error.

        Parameters
        ----------
        at : dict or DataFrame
            One condition; or several, if the stresses are constant.
        given : float, optional
            See `percentiles`.

        Examples
        --------
        >>> round(float(res.get_distribution({"celsius": 130}).median()))
        47135
        """
        model = self._asked(given, options)
        self._simulator(**options)  # refuses a misspelt option
        return frozen.plug_in(model, at)

    def predictive_percentiles(
        self,
        p: Any,
        at: Any = None,
        method: str = "calibrated",
        *,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """Prediction bounds: one future unit fails before each with probability `p`.

        ``p=0.05`` is a lower 95% bound, 0.95 an upper one, and the two together a 90% interval.

        Parameters
        ----------
        p : float or array_like
            Fractions.
        at : dict or DataFrame
            See `percentiles`.
        method : {"calibrated", "mlpd", "mlpd-adjusted", "mlpd-exact", "plug-in"}
            "calibrated" holds its level, by simulation. The three "mlpd" are the maximum
            likelihood predictive density: its published closed forms, and the density itself.
            "plug-in" ignores the error of the estimates.
        given, **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``p, estimate``.

        Examples
        --------
        >>> bound = res.predictive_percentiles(0.05, at={"celsius": 130})["estimate"][0]
        >>> bool(bound < res.percentiles(0.05, at={"celsius": 130})["estimate"][0])
        True
        """
        model = self._asked(given, simulation)
        p, table = arguments.probabilities("p", p), model.read_at(at)
        conditions, simulator = model.life(table), self._simulator(**simulation)
        z = np.array(
            [
                future.ppf(p)
                for future in prediction.predictive_distributions(simulator, conditions, method)
            ]
        )
        time = conditions.time(model.params[None], z.T).T
        answer = tidy(table, p.size, {"p": np.tile(p, table.size), "estimate": time.ravel()})
        return self._recorded(answer, simulator, method)

    def predictive_distribution(
        self, at: Any = None, method: str = "calibrated", *, given: Any = None, **simulation: Any
    ) -> Any:
        """The distribution of one future unit's life, with scipy's ``pdf``, ``cdf`` and ``ppf``.

        Parameters
        ----------
        at : dict
            One condition.
        method, given, **simulation
            See `predictive_percentiles`.

        Examples
        --------
        >>> future = res.predictive_distribution({"celsius": 130})
        >>> round(float(future.cdf(future.ppf(0.1))), 6)
        0.1
        """
        model = self._asked(given, simulation)
        condition = model.life(frozen.one_condition(model.read_at(at)))
        simulator = self._simulator(**simulation)
        (future,) = prediction.predictive_distributions(simulator, condition, method)
        if isinstance(future, RootCalibrated):
            future.complete()
        distribution = frozen.frozen_life(condition, model.params, future)
        distribution.attrs = simulator.finish()
        return distribution

    def tolerance_bound(
        self,
        content: Any,
        confidence: Any,
        at: Any = None,
        side: str = "lower",
        method: str = "calibrated",
        *,
        given: Any = None,
        **simulation: Any,
    ) -> pd.DataFrame:
        """A time that a share `content` of all units outlives, with the given confidence.

        Parameters
        ----------
        content, confidence : float or array_like
            Fractions.
        at : dict or DataFrame
            See `percentiles`.
        side : {"lower", "upper", "two-sided"}
            With "upper" that share fails before the bound; with "two-sided", between two.
        method : {"calibrated", "likelihood", "wald", "content-corrected"}
            The last is for one published Rayleigh design only. Two-sided likelihood and Wald
            bounds give each tail half of the misses.
        given, **simulation
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``content, confidence, bound``; for two sides, ``lower``
            and ``upper`` in place of ``bound``.

        Examples
        --------
        >>> bound = res.tolerance_bound(0.9, 0.95, at={"celsius": 130}, method="likelihood")
        >>> round(float(bound["bound"][0]), -2)
        12800.0
        """
        model = self._asked(given, simulation)
        simulator = self._simulator(**simulation)
        test = self._dataset, self._censoring(simulation.get("censoring"))
        answer = tolerance.tolerance_bound(
            model, simulator, *test, content, confidence, at, side, method
        )
        return self._recorded(answer, simulator, method)

    def allowable_stress(
        self,
        stress: str,
        time: Any,
        p: Any = 0.5,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        **simulation: Any,
    ) -> pd.DataFrame:
        """The constant stress at which a fraction `p` has failed by `time`, with bounds.

        The thermal index of a material is the temperature at which its median life is 100,000
        hours. Where life falls with the stress, the lower bound is the safe one.

        Parameters
        ----------
        stress : str
            The stress's column. The answer is in that column's unit.
        time, p : float or array_like
            The life that is required, and the fraction that may fail by then.
        at : dict or DataFrame, optional
            The other stresses, if the model has any.
        alpha, side, method, **simulation
            See `percentiles`. A bound that the data leave open is infinite.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``time, p, estimate, lower, upper``.

        Examples
        --------
        >>> res.allowable_stress("celsius", time=20_000, p=0.1).round(1)
              time    p  estimate  lower  upper
        0  20000.0  0.1     131.5  119.2  140.8
        """
        model = self._asked(None, simulation)
        question = allowable.allowable_stress(model, self._with_data, stress, time, p, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def forecast(
        self,
        fleet: Any,
        horizon: Any,
        age: Any = None,
        weights: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "calibrated",
        **simulation: Any,
    ) -> pd.DataFrame:
        """How many of the units in service will fail within each horizon, with prediction bounds.

        Parameters
        ----------
        fleet : DataFrame or dict
            A row for each unit or group that is still in service, with its stress columns. A
            `Profile` starts when the unit was new. Failed units are not replaced.
        horizon : float or array_like
            Lengths of time from now, in the unit of the lives.
        age : str, float or array_like
            The fleet's column of the time that each unit has run; or 0 for new units.
        weights : str or array_like, optional
            The count of units in each row.
        alpha, side
            See `percentiles`.
        method : {"calibrated", "likelihood", "plug-in"}
            The first two allow for the error of the fit, and "calibrated" does so by simulation.
            "plug-in" takes the estimates for the truth, and is too narrow for any large fleet.
        **simulation
            See `percentiles`. Here ``n_sim`` is 1,000 for each horizon.

        Returns
        -------
        DataFrame
            ``horizon, expected, lower, upper``. The bounds are whole counts, and include their
            ends.

        Examples
        --------
        >>> fleet = {"celsius": [130, 140], "hours": [15_000, 8_000], "count": [400, 100]}
        >>> res.forecast(fleet, [1000, 5000], age="hours", weights="count")["expected"].round(1)
        0     4.5
        1    29.8
        Name: expected, dtype: float64
        """
        model, alpha = self._asked(None, simulation), arguments.alpha(alpha)
        units = read_fleet(model, self._dataset.observations, fleet, age, weights)
        simulator = self._simulator(**simulation)
        likely = self._likely_parameters(simulator, method)
        averaged = isinstance(self._fit, PosteriorFit)
        answer = forecast.forecast(model, units, horizon, alpha, side, likely, averaged)
        return self._recorded(answer, simulator, method)

    def coverage(
        self,
        p: float = 0.1,
        at: Any = None,
        alpha: float = 0.05,
        *,
        n_sim: int = 1000,
        n_inner: int = 399,
        seed: Any = DEFAULT_SEED,
        n_jobs: int | None = None,
        progress: bool | None = None,
        censoring: str | None = None,
    ) -> pd.DataFrame:
        """The level that each method really achieves on tests like this one.

        It repeats the test with the estimates as the truth, and scores one-sided confidence
        bounds on the percentile `p` and lower prediction bounds at `p`. A lower confidence
        bound is also the tolerance bound of content 1 - p.

        Parameters
        ----------
        p : float
            The percentile.
        at : dict
            One condition.
        alpha : float
            Significance level of each one-sided bound: 0.05 gives 95% bounds.
        n_sim : int
            The number of repeats.
        n_inner : int
            The number of tests that calibrate each repeat.
        seed, n_jobs, progress, censoring
            See `percentiles`.

        Returns
        -------
        DataFrame
            The columns of `at`, then ``bound, method, nominal, coverage, std_err`` and
            ``tests``, the number of repeats that gave that bound.

        Examples
        --------
        >>> table = res.coverage(0.1, at={"celsius": 130}, n_sim=20)  # use 1,000 or more
        >>> table["method"].tolist()[:3]
        ['wald', 'likelihood', 'calibrated']
        """
        p, alpha = arguments.probability("p", p), arguments.alpha(alpha)
        n_inner = arguments.whole("n_inner", n_inner, int(np.ceil(1 / alpha)), MAX_SIM)
        table = frozen.one_condition(self._parameterized.read_at(at))
        simulator = self._simulator(n_sim, seed, n_jobs, progress, censoring)
        condition = self._parameterized.life(table)
        answer = coverage.coverage(simulator, table, condition, p, alpha, n_inner)
        answer.attrs.update(simulator.finish())
        return answer

    def bootstrap(
        self,
        nrep: int | None = None,
        *,
        n_sim: int | None = None,
        seed: Any = DEFAULT_SEED,
        n_jobs: int | None = None,
        progress: bool | None = None,
        censoring: str | None = None,
    ) -> tuple[Array, Array, Array]:
        """The parametric bootstrap: refit repeats of the test as it was run.

        Parameters
        ----------
        nrep, n_sim : int, optional
            The number of repeats, under either name; 1,000 by default.
        seed, n_jobs, progress, censoring
            See `percentiles`.

        Returns
        -------
        mean, std, estimates : ndarray
            As in statsmodels. A repeat without an estimate is a row of NaN, left out of the
            first two.

        Examples
        --------
        >>> res.bootstrap(200)[2].shape
        (200, 3)
        """
        n_sim = next(n for n in (n_sim, nrep, 1000) if n is not None)
        simulator = self._simulator(n_sim, seed, n_jobs, progress, censoring)
        values, found = simulator.refits()
        simulator.finish()
        values = np.where(found[:, None], values @ self._dataset.basis.matrix.T, np.nan)
        return values[found].mean(axis=0), values[found].std(axis=0), values

    # Checks of the model.

    def residuals(self, kind: str = "standardized") -> pd.DataFrame:
        """A residual for each row of the data, with its censoring.

        Parameters
        ----------
        kind : {"standardized", "cox-snell"}
            z = (log t - mu) / sigma, a censored sample of Z if the model is right; or the
            cumulative hazard since entry, a censored sample of a unit exponential.

        Returns
        -------
        DataFrame
            ``residual``; ``censored``, true where the unit still ran, so that its residual
            is a lower limit; ``lower`` and ``upper``, the limits that the data put on it; and
            ``count``. Between inspections, ``residual`` is the model's median within them.

        Examples
        --------
        >>> res.residuals("cox-snell")[["residual", "censored"]].round(3).iloc[9:11]
            residual  censored
        9      0.170      True
        10     0.038     False
        """
        return residuals(self._parameterized, self._dataset.observations, kind)

    def check_assumptions(self, alpha: float = 0.05, **simulation: Any) -> pd.DataFrame:
        """Test sigma and the stress relation against separate fits at each level.

        Both are likelihood-ratio tests. The first sets the model's sigma against one for each
        level, with each level's mu free. The second sets the relation against a mu for each
        level. Under profiles, or with a stress for each unit, each profile or band of stress
        gets its own shift and sigma instead. Where the failures are too few for chi-square, the
        p-value is simulated, and the verdict says so.

        Parameters
        ----------
        alpha : float
            The p-value below which the verdict objects, and names the level that departs most.
        **simulation
            As for `percentiles`. The default n_sim falls from 4,000 to 400 as the test grows.

        Returns
        -------
        DataFrame
            ``test, statistic, df, pvalue, verdict``. A test that cannot be made has a NaN
            statistic and p-value, and a verdict that says why. ``attrs["simpler_models"]`` names
            the tests of special cases of the model, whose rejection casts no doubt on it.

        Examples
        --------
        >>> data = alt.datasets.load("insulating_fluid")
        >>> fluid = alt.ALTModel.from_formula("minutes ~ inverse_power(kv)", data).fit()
        >>> fluid.check_assumptions()[["test", "statistic", "df", "pvalue"]].round(1)
                      test  statistic  df  pvalue
        0     common sigma        4.1   3     0.4
        1  stress relation        2.6   2     0.3
        """
        simulator = self._simulator(**simulation)
        found = self._dataset.check_assumptions(self._with_data, arguments.alpha(alpha), simulator)
        table = WordyFrame([vars(check) for check in found]).drop(columns="of_simpler_model")
        table.attrs["simpler_models"] = [check.test for check in found if check.of_simpler_model]
        return table

    def level_fits(self, p: float = 0.5, alpha: float = 0.05) -> pd.DataFrame:
        """The distribution fitted to each tested level alone, beside the model at that level.

        Parameters
        ----------
        p : float
            The percentile to compare.
        alpha : float
            Significance level of the likelihood bounds on each level's own percentile.

        Returns
        -------
        DataFrame
            The stresses, then ``units, failures, mu, sigma`` (and the Weibull's ``shape``), the
            percentile's ``p, estimate, lower, upper``, and ``llf``. The columns that start with
            ``model_`` are the whole model's. A level with too few failures has NaN and a ``note``.

        Examples
        --------
        >>> res.level_fits()[["celsius", "failures", "estimate", "model_estimate"]].round()
           celsius  failures  estimate  model_estimate
        0      150         0       NaN         14724.0
        1      170         7    4320.0          5108.0
        2      190         5    1730.0          1942.0
        3      220         5     529.0           527.0
        """
        p, alpha = arguments.probability("p", p), arguments.alpha(alpha)
        return WordyFrame(level_fits(self._with_data, p, alpha))

    def compare_distributions(
        self, p: Any = 0.1, at: Any = None, dists: Any = None, **bounds: Any
    ) -> pd.DataFrame:
        """The same model under other distributions, with AIC and the percentile side by side.

        Distributions within about 2 of the lowest AIC fit the test alike. If they differ at use,
        the test cannot settle that difference.

        Parameters
        ----------
        p, at, **bounds
            See `percentiles`. Without `at` only the likelihoods are compared.
        dists : list of str, optional
            By default the Weibull, lognormal, loglogistic, Frechet and exponential; or, for a
            fit on untransformed time, the four distributions of that kind.

        Returns
        -------
        DataFrame
            As `compare` gives, with the lowest AIC first and a ``note``. A distribution that has
            no estimate comes last, with the reason as its note.

        Examples
        --------
        >>> table = res.compare_distributions(0.1, at={"celsius": 130})
        >>> table[["dist", "delta_aic", "estimate"]].round().head(3)
                  dist  delta_aic  estimate
        0      weibull        0.0   22797.0
        1  loglogistic        2.0   22400.0
        2    lognormal        5.0   21938.0
        """
        return comparison.compare_distributions(self, p, at, dists, **bounds)

    # Plans for the next test, with the estimates as planning values.

    evaluate_plan = planning.evaluate_plan
    optimize_plan = planning.optimize_plan
    simulate_plan = planning.simulate_plan
    demonstration_plan = demonstration.demonstration_plan

    # Plots. Each takes `ax`, returns it, and never calls `show`. matplotlib is slow to import, so
    # the code that draws is imported only to draw.

    def plot_probability(
        self,
        at: Any = None,
        *,
        alpha: float | None = 0.05,
        method: str | None = None,
        pooled: bool | None = None,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """Each level's failures and fitted line, on the distribution's own probability paper.

        The points assume no model: they are Kaplan-Meier's estimate, or Turnbull's for
        inspections. If the model is right, each level's points follow its line.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The use condition, or up to four, drawn with pointwise confidence bounds.
        alpha : float or None
            Significance level: 0.05 gives a 95% band, and None no band.
        method : {"likelihood", "wald", "calibrated"}, optional
            By default "likelihood"; or "wald", with 1,000 failures or more.
        pooled : bool, optional
            Move all units along the model to one condition, and draw them as one sample. This
            is the default for more than 12 levels, or a stress for each unit.
        ax : Axes, optional
            Where to draw. Its coordinates become times and fractions failed.
        **simulation
            See `percentiles`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = res.plot_probability(at={"celsius": 130})
        >>> ax.get_xlabel()
        'hours'
        """
        from altmodels.plots import probability

        band = self._band(alpha, method, simulation)
        return probability.plot(self._with_data, self._use(at), band, pooled, ax)

    def plot_life_stress(
        self,
        at: Any = None,
        *,
        p: Any = (0.1, 0.5, 0.9),
        stress: str | None = None,
        alpha: float | None = 0.05,
        method: str | None = None,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """Lives against stress on the relation's own axis, with percentile lines out to use.

        Other stresses are held at `at`, or else at the level with the most failures, and
        each life is moved there along the model. The units of a profile stand at the highest
        stress that it reached, with the lives that they would have had there throughout.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The use condition. Several may differ in `stress` only.
        p : float or array_like
            The percentiles to draw. The lowest has the confidence band.
        stress : str, optional
            The column on the axis; by default the formula's first that is not a factor.
        alpha, method, **simulation
            See `plot_probability`.
        ax : Axes, optional
            Where to draw. Its coordinates become stresses and times, in the data's units.

        Returns
        -------
        Axes

        Examples
        --------
        >>> res.plot_life_stress(at={"celsius": 130}).get_xlabel()
        'celsius (Arrhenius scale)'
        """
        from altmodels.plots import life_stress

        p, band = arguments.probabilities("p", p), self._band(alpha, method, simulation)
        return life_stress.plot(self._with_data, self._use(at), p, stress, band, ax)

    def plot_reliability(
        self,
        at: Any = None,
        *,
        time: Any = None,
        given: Any = None,
        alpha: float | None = 0.05,
        side: str = "two-sided",
        method: str | None = None,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """The fraction that survives, against time, with pointwise confidence bounds.

        It is 1 minus `failure_probability`. If no unit failed, the one-sided bound stands alone.

        Parameters
        ----------
        at : dict or DataFrame, optional
            The use condition, or up to four, beside any that were tested. By default each tested
            level is drawn.
        time : float or (float, float), optional
            The last time to draw, or the first and the last; by default, until 95% have failed.
            The axis is logarithmic if the last is 100 times the first or more, and the first is
            above 0.
        given, side, **simulation
            See `percentiles`.
        alpha, method
            See `plot_probability`.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> res.plot_reliability({"celsius": 130}, time=20_000, given=10_000).get_xlabel()
        'hours from now'
        """
        from altmodels.plots import curves

        asked = at, time, given, alpha, side, method, simulation
        return curves.reliability(self._curves(self.failure_probability, *asked), ax)

    def plot_hazard(
        self,
        at: Any = None,
        *,
        time: Any = None,
        given: Any = None,
        per: float = 1,
        alpha: float | None = 0.05,
        side: str = "two-sided",
        method: str | None = None,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """The hazard on a log scale, against time, with pointwise confidence bounds.

        Under a duty cycle or a log that changes too often to draw, it is the mean hazard over each
        cycle or over short spans, and the legend says so.

        Parameters
        ----------
        at, time, given, alpha, side, ax, **simulation
            See `plot_reliability`.
        per, method
            See `failure_rate`. The default method is that of `plot_probability`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> res.plot_hazard({"celsius": 130}, per=1e9).get_ylabel()
        'Hazard, per 1e9 hours'
        """
        from altmodels.plots import curves

        per, asked = (
            arguments.positive("per", per),
            (at, time, given, alpha, side, method, simulation),
        )
        return curves.hazard(self._curves(partial(self.failure_rate, per=per), *asked), per, ax)

    def plot_residuals(
        self, kind: str = "standardized", *, against: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Residuals, with censoring marked, against the fit, a column or their distribution.

        Parameters
        ----------
        kind : {"standardized", "cox-snell"}
            See `residuals`.
        against : str or array_like, optional
            "fitted", the median life; "probability", for a probability plot of all units;
            "order", the rows' order; a column that the model uses; or a value for each row,
            such as ``data["oven"]``. The default is "fitted"; or "probability", for profiles or
            one level.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> res.plot_residuals(against="celsius").get_ylabel()
        'Standardized residual'
        """
        from altmodels.plots import residuals

        return residuals.plot(self._with_data, kind, against, ax)

    def plot_predictive(
        self,
        at: Any = None,
        methods: Any = None,
        *,
        p: float | None = 0.05,
        ax: Axes | None = None,
        **simulation: Any,
    ) -> Axes:
        """The density of one future unit's life by each method, with its prediction bound.

        On a log axis the density is that of log life, so that areas remain probabilities.

        Parameters
        ----------
        at : dict
            One condition.
        methods : str or list of str, optional
            See `predictive_percentiles`. By default "plug-in" and "calibrated", with "mlpd" and
            "mlpd-adjusted" where they apply, or else "mlpd-exact". From 1,000 failures all
            agree, and only those in closed form are drawn.
        p : float or None
            The predictive percentile to mark: 0.05 is the lower 95% prediction bound.
        ax : Axes, optional
            Where to draw.
        **simulation
            See `percentiles`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> ax = res.plot_predictive({"celsius": 130}, "plug-in")
        >>> ax.get_legend().get_texts()[0].get_text()
        'plug-in: 17,700'
        """
        from altmodels.plots import predictive

        table = frozen.one_condition(self._parameterized.read_at(at))
        p = None if p is None else arguments.probability("p", p)
        condition, simulator = self._parameterized.life(table), self._simulator(**simulation)
        if np.isinf(condition.time(self._parameterized.params[None], 0.0)).any():
            raise ValueError(
                f"At {self._with_data.words(0, table)} a large share of units would never fail, so "
                "life has no density to draw. See failure_probability, or plot_probability."
            )
        if methods is None:
            closed = prediction.closed_form_methods(self._fit, condition)
            has_density = condition.has_density
            slow = [*(closed or ["mlpd-exact"] * has_density), "calibrated"]
            methods = ["plug-in", *(closed if self._fit.large_sample else slow)]
        methods = [
            arguments.choice("method", m, prediction.METHODS) for m in np.ravel(methods).tolist()
        ]
        if not methods:
            raise ValueError(f"methods must name some of {', '.join(prediction.METHODS)}.")
        found = {
            method: prediction.predictive_distributions(simulator, condition, method)[0]
            for method in methods
        }
        if "calibrated" in found:
            simulator.finish()
        return predictive.plot(self._with_data, table, found, p, ax)

    def plot_profiles(
        self, at: Any = None, *, stress: str | None = None, ax: Axes | None = None
    ) -> Axes:
        """The stress that each group of units saw over time, with its failures and survivors.

        Parameters
        ----------
        at : dict or DataFrame, optional
            Conditions of use to draw beside the test's, such as a duty cycle.
        stress : str, optional
            The column to draw; by default the first that holds profiles.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> data = alt.datasets.load("solar_lighting")
        >>> formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
        >>> steps = alt.CumulativeExposureModel.from_formula(formula, data).fit()
        >>> steps.plot_profiles().get_ylabel()
        'kelvin'
        """
        from altmodels.plots import profiles

        return profiles.plot(self._with_data, self._use(at), stress, ax)

    def plot_forecast(
        self,
        fleet: Any,
        horizon: float,
        age: Any = None,
        weights: Any = None,
        *,
        alpha: float = 0.05,
        side: str = "two-sided",
        ax: Axes | None = None,
        **options: Any,
    ) -> Axes:
        """A fleet's expected failures from now until `horizon`, with prediction bounds.

        Parameters
        ----------
        fleet, horizon, age, weights, alpha, side, **options
            See `forecast`. The bounds hold for each time alone.
        ax : Axes, optional
            Where to draw.

        Examples
        --------
        >>> fleet = {"celsius": 130, "hours": 15_000, "count": 400}
        >>> ax = res.plot_forecast(fleet, 5000, "hours", "count", method="likelihood")
        """
        from altmodels.plots import forecast

        last = arguments.positive("horizon", arguments.numbers("horizon", horizon).max())
        horizons = last * np.linspace(0, 1, 13) ** 1.5
        answer = self.forecast(fleet, horizons, age, weights, alpha, side, **options)
        side = side.lower()
        bounds = "prediction bounds" if side == "two-sided" else f"{side} prediction bound"
        label = f"{100 * (1 - alpha):g}% {bounds}"
        return forecast.plot(answer, self._with_data.time_name, label, side, ax)

    # Files.

    def report(
        self,
        path: Any,
        at: Any = None,
        p: Any = (0.1, 0.01, 0.5),
        *,
        time: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "calibrated",
        title: str | None = None,
        **options: Any,
    ) -> None:
        """Write the whole analysis as one HTML file, which prints well and loads nothing.

        It opens with the answer in a sentence. Then come how the data were read, every warning,
        the estimates, the checks, the plots, what other distributions would say, and the code and
        versions that reproduce it. Up to 300 rows of data are listed at the end.

        Parameters
        ----------
        path : str or path
            The file is replaced only once the new one is complete.
        at, p, alpha, side, method, **options
            See `percentiles`. The opening sentence is about the first condition and the first `p`.
        time : float or array_like, optional
            Times by which to give the fraction failed as well.
        title : str, optional
            The heading.

        Examples
        --------
        >>> res.report(folder / "analysis.html", at={"celsius": 130}, side="lower")
        """
        from altmodels.report import fit_report

        options = {"alpha": alpha, "side": side, **options}
        if "method" in inspect.signature(self.percentiles).parameters:
            options["method"] = method
        fit_report.write(self, path, at, p, time, title, options)

    def _warnings(self) -> list[str]:
        """All that was said while the table was read, the model was made and it was fitted."""
        model, read = self.model, self._dataset.observations
        with collecting(said := list(read.warned)):
            self._fit_again(model._of(read, model._options))
        if not self.mle_retvals["converged"]:
            said.append(f"method={self.mle_settings['optimizer']!r} stopped short of the maximum.")
        return said

    def _fit_again(self, model: Any) -> None:
        model.fit()

    def _fit_code(self) -> str:
        return "res = model.fit()"

    def save(self, path: Any) -> None:
        """Write the data, formula, options and estimates as JSON, for `load`.

        Parameters
        ----------
        path : str or path
            The file is replaced only once the new one is complete.

        Examples
        --------
        >>> res.save(folder / "motorettes.json")
        >>> alt.load(folder / "motorettes.json").params.equals(res.params)
        True
        """
        saving.save(self, path)

    @classmethod
    def load(cls, path: Any) -> Any:
        """The same as `altmodels.load`."""
        return saving.load(path)

    # What the questions share.

    @property
    def _with_data(self) -> FitWithData:
        return FitWithData(self._parameterized, self._fit, self._dataset)

    def _model_asked(self, options: dict[str, Any]) -> ParameterizedModel:
        """The model whose life is meant. A subclass takes its own keywords out of `options`."""
        return self._parameterized

    def _asked(self, given: Any, options: dict[str, Any]) -> ParameterizedModel:
        return given_survival(self._model_asked(options), given)

    def _likely_parameters(self, simulator: Simulator, method: str) -> LikelyParameters:
        """The source of the parameter values over which a forecast averages."""
        if not simulator.stated:
            simulator.settings = replace(simulator.settings, n_sim=forecast.DEFAULT_SIM)
        method = arguments.choice("method", method, forecast.METHODS)
        return partial(forecast.confidence_distribution, simulator, method)

    def _simulator(
        self,
        n_sim: int | None = None,
        seed: Any = DEFAULT_SEED,
        n_jobs: int | None = None,
        progress: bool | None = None,
        censoring: str | None = None,
        **unknown: Any,
    ) -> Simulator:
        for name in unknown:
            raise TypeError(
                f"{name}= is not an argument here. The level is set by alpha, or in "
                "tolerance_bound by confidence. The options of a simulation are n_sim, seed, "
                "n_jobs, progress and censoring."
            )
        experiment = partial(
            self._dataset.as_analysed, self._parameterized, self._censoring(censoring)
        )
        settings = Settings.checked(DEFAULT_SIM if n_sim is None else n_sim, seed, n_jobs, progress)
        return Simulator(self._fit, experiment, settings, n_sim is not None)

    def _censoring(self, given: str | None = None) -> str | None:
        return arguments.censoring(given) or self.model._options.get("censoring")

    def _recorded(self, answer: pd.DataFrame, simulator: Simulator, method: str) -> pd.DataFrame:
        answer.attrs["method"] = method.lower()
        if method.lower() == "calibrated":
            answer.attrs.update(simulator.finish())
        return answer

    def _bounded(
        self, question: Question, alpha: float, side: str, method: str, simulator: Simulator
    ) -> pd.DataFrame:
        found = bounding.answers(question, simulator, arguments.alpha(alpha), side, method)
        answer = question.frame(**dict(zip(("estimate", "lower", "upper"), found)))
        return self._recorded(answer, simulator, method)

    def _use(self, at: Any) -> Table | None:
        """`at` as a table. A model without stresses has its one condition without asking."""
        if at is None and self._with_data.stresses:
            return None
        return self._parameterized.read_at(at)

    def _band(self, alpha: float | None, method: str | None, options: Any) -> Band | None:
        from altmodels.plots.marks import Band, bounds_label

        self._simulator(**options)  # refuses a misspelt option, even where no band is drawn
        if alpha is None:
            return None
        # With so many failures the two agree to the width of a line, and Wald's are far quicker.
        method = method or ("wald" if self._fit.large_sample else "likelihood")

        def bounds(p: Array, at: Table) -> tuple[Array, Array]:
            conditions = at.rows(slice(None), self._parameterized.family.variables).frame()
            answer = self.percentiles(p, conditions, alpha, method=method, **options)
            lower, upper = answer[["lower", "upper"]].to_numpy().T.reshape(2, at.size, -1)
            return lower, upper

        return Band(bounds, bounds_label(arguments.alpha(alpha), method), method)

    def _curves(
        self,
        question: Any,
        at: Any,
        time: Any,
        given: Any,
        alpha: float | None,
        side: str,
        method: str | None,
        options: dict[str, Any],
    ) -> Request:
        from altmodels.plots.curves import Request

        model = self._asked(given, simulation := dict(options))
        # Without a band only the estimates are used, and they come quickest with Wald's bounds.
        level, method = (0.05, "wald") if alpha is None else (alpha, method)
        band: Any = self._band(level, method, simulation)
        ask = partial(question, alpha=level, method=band.method, **options)
        return Request(
            self._with_data, model, at, time, alpha, side, ask, " from now" * (given is not None)
        )
