"""The results of a parametric fit: every question that it answers, each handed to the core."""

from __future__ import annotations

import inspect
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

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
from altmodels.models import comparison, demonstration, planning, plotting, saving
from altmodels.models.estimates import ParameterEstimates
from altmodels.models.life import LifeModel
from altmodels.protocols.family import ParameterizedModel
from altmodels.report.fit_summary import fit_summary
from altmodels.report.frames import WordyFrame
from altmodels.report.sections import Report
from altmodels.simulation.engine import DEFAULT_SEED, MAX_SIM, Settings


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

    # What else could be assumed: a report calls the method `compare_` with this ending.
    _alternatives = "distributions"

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

    # Plots.

    plot_probability = plotting.plot_probability
    plot_life_stress = plotting.plot_life_stress
    plot_reliability = plotting.plot_reliability
    plot_hazard = plotting.plot_hazard
    plot_residuals = plotting.plot_residuals
    plot_predictive = plotting.plot_predictive
    plot_profiles = plotting.plot_profiles
    plot_forecast = plotting.plot_forecast
    _band, _curves = plotting.band, plotting.curve_request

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

    def _unused_cells(self) -> dict[str, Array]:
        """By column, the rows whose values only stand in for a blank."""
        return {}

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
