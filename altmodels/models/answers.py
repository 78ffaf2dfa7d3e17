"""A fit's answers about life, with their bounds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.formula.table import tidy
from altmodels.inference import confidence as bounding
from altmodels.inference import coverage, laws, prediction, questions, tolerance
from altmodels.inference.calibration import Simulator
from altmodels.inference.predictive_root import RootLaw
from altmodels.inference.questions import Question
from altmodels.models.estimates import Estimates
from altmodels.simulation.engine import DEFAULT_SEED, MAX_SIM


class Answers(Estimates):
    """Confidence, prediction and tolerance bounds."""

    def _recorded(self, answer: pd.DataFrame, simulator: Simulator, method: str) -> pd.DataFrame:
        answer.attrs["method"] = method.lower()
        if method.lower() == "calibrated":
            answer.attrs.update(simulator.finish())
        return answer

    def _bounded(
        self, question: Question, alpha: float, side: str, method: str, simulator: Simulator
    ) -> pd.DataFrame:
        lower, upper = bounding.bounds(question, simulator, arguments.alpha(alpha), side, method)
        answer = question.frame(estimate=question.estimate(), lower=lower, upper=upper)
        return self._recorded(answer, simulator, method)

    def percentiles(
        self,
        p: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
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
            One less the confidence.
        side : {"two-sided", "lower", "upper"}
            With one side, the other column holds the end of the range, such as 0 or infinity.
        method : {"likelihood", "wald", "calibrated"}
            "calibrated" holds its level on small tests, by simulating repeats of this one.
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
        question = questions.percentiles(self._valued, p, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def failure_probability(
        self,
        time: Any,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        **simulation: Any,
    ) -> pd.DataFrame:
        """The fraction that has failed by `time`, with confidence bounds.

        Parameters
        ----------
        time : float or array_like
            In the unit of the lives.
        at, alpha, side, method, **simulation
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
        question = questions.failure_probability(self._valued, time, at)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def mean_life(
        self,
        at: Any = None,
        alpha: float = 0.05,
        side: str = "two-sided",
        method: str = "likelihood",
        **simulation: Any,
    ) -> pd.DataFrame:
        """The mean life, with confidence bounds; infinite, with a warning, if there is none.

        Parameters
        ----------
        at, alpha, side, method, **simulation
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
        question = questions.mean_life(self._valued, at)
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
        question = questions.acceleration_factor(self._valued, at, use)
        return self._bounded(question, alpha, side, method, self._simulator(**simulation))

    def get_distribution(self, at: Any = None) -> Any:
        """The fitted distribution of life, with scipy's ``pdf``, ``cdf``, ``ppf`` and the rest.

        It takes the estimates for the truth; `predictive_distribution` allows for their error.

        Parameters
        ----------
        at : dict or DataFrame
            One condition; or several, if the stresses are constant.

        Examples
        --------
        >>> round(float(res.get_distribution({"celsius": 130}).median()))
        47135
        """
        return laws.plug_in(self._valued, at)

    def predictive_percentiles(
        self, p: Any, at: Any = None, method: str = "calibrated", **simulation: Any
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
        **simulation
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
        p, table = arguments.probabilities("p", p), self._valued.spec.read_at(at)
        conditions, simulator = self._valued.conditions(table), self._simulator(**simulation)
        z = np.array([law.ppf(p) for law in prediction.laws(simulator, conditions, method)])
        time = conditions.time(self._valued.params[None], z.T).T
        answer = tidy(table, p.size, {"p": np.tile(p, table.size), "estimate": time.ravel()})
        return self._recorded(answer, simulator, method)

    def predictive_distribution(
        self, at: Any = None, method: str = "calibrated", **simulation: Any
    ) -> Any:
        """The distribution of one future unit's life, with scipy's ``pdf``, ``cdf`` and ``ppf``.

        Parameters
        ----------
        at : dict
            One condition.
        method, **simulation
            See `predictive_percentiles`.

        Examples
        --------
        >>> future = res.predictive_distribution({"celsius": 130})
        >>> round(float(future.cdf(future.ppf(0.1))), 6)
        0.1
        """
        condition = self._valued.conditions(laws.one_condition(self._valued.spec.read_at(at)))
        simulator = self._simulator(**simulation)
        (law,) = prediction.laws(simulator, condition, method)
        if isinstance(law, RootLaw):
            law.complete()
        distribution = laws.life_distribution(condition, self._valued.params, law)
        distribution.attrs = simulator.finish()
        return distribution

    def tolerance_bound(
        self,
        content: Any,
        confidence: Any,
        at: Any = None,
        side: str = "lower",
        method: str = "calibrated",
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
        **simulation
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
        simulator = self._simulator(**simulation)
        data = self.model._table, self._reading(simulation.get("censoring"))
        answer = tolerance.tolerance_bound(
            self._valued, simulator, data, content, confidence, at, side, method
        )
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
            One less the confidence of each one-sided bound.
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
        table = laws.one_condition(self._valued.spec.read_at(at))
        simulator = self._simulator(n_sim, seed, n_jobs, progress, censoring)
        condition = self._valued.conditions(table)
        answer = coverage.coverage(simulator, table, condition, p, alpha, n_inner)
        answer.attrs.update(simulator.finish())
        return answer
