"""Accelerated life test models: ``log T = mu(stress) + sigma Z``, by maximum likelihood.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapters 17 to 19.

Nelson (1990), Accelerated Testing: Statistical Models, Test Plans, and Data Analyses.
"""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import patsy
from statsmodels.base.model import GenericLikelihoodModel

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import get_distribution
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula import observations
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.inference.fitted import Fitted, Valued
from altmodels.likelihood import fitting
from altmodels.likelihood.conditions import Conditions
from altmodels.likelihood.sample import Sample
from altmodels.models import diagnosis
from altmodels.models.arrays import as_formula
from altmodels.models.optimizers import climb_with
from altmodels.models.results import ALTResults
from altmodels.simulation.reading import check_censoring
from altmodels.specification import Specification

Self = TypeVar("Self", bound="_LifeTestModel")
_MODEL_OPTIONS = {"dist", "weights", "entry", "sigma_formula", "subset", "missing", "censoring"}
# statsmodels' own, which its fit would pass over in silence if misspelt.
_OPTIMIZER_OPTIONS = {
    *("tol", "xtol", "ftol", "gtol", "pgtol", "avextol", "factr", "norm", "epsilon", "m"),
    *("maxfun", "start_direc", "fhess_p", "bounds", "approx_grad", "loglike_and_score"),
    *("niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed", "min_method"),
    *("ridge_factor", "optim_hessian", "skip_hessian", "warn_convergence", "cov_kwds"),
}


class _LifeTestModel(GenericLikelihoodModel):
    """All that the two models share, which is all but their checks of the stresses."""

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        dist: str = "weibull",
        *,
        event: Any = None,
        weights: Any = None,
        entry: Any = None,
        exog_sigma: Any = None,
        censoring: str | None = None,
        missing: str = "raise",
    ) -> None:
        formula, sigma_formula, data, names = as_formula(endog, exog, event, exog_sigma)
        missing, positive = (
            "raise" if missing == "none" else missing,
            get_distribution(dist).log_time,
        )
        read = observations.read(
            formula, data, {}, weights, entry, sigma_formula, None, missing, positive
        )
        self._set_up(read, dist, censoring, names)

    @classmethod
    def from_formula(
        cls: type[Self],
        formula: str,
        data: Any,
        dist: str = "weibull",
        weights: Any = None,
        entry: Any = None,
        sigma_formula: str | None = None,
        subset: Any = None,
        missing: str = "raise",
        *,
        censoring: str | None = None,
    ) -> Self:
        """Make the model from a formula and a table.

        Parameters
        ----------
        formula : str
            On the left ``hours``, ``Surv(hours, event)`` or ``Interval(lower, upper)``. On the
            right ``arrhenius(t, unit="C")``, ``eyring``, ``inverse_power``, ``humidity``,
            ``offset``, numpy's and your own functions, and all of patsy.
        data : DataFrame or dict
            A row for each unit, or for each set of identical units.
        dist : str
            weibull, lognormal, loglogistic, frechet, exponential or rayleigh; or, on
            untransformed time, normal, sev, logistic or lev.
        weights : str or array_like, optional
            The count of identical units in each row.
        entry : str or array_like, optional
            The age at which each unit came under observation (left truncation).
        sigma_formula : str, optional
            Terms for log sigma, such as ``"log(stress)"``.
        subset : array_like or str, optional
            The rows to use: true or false for each, their labels, or a query.
        missing : {"raise", "drop"}
            Whether an incomplete row is an error, or is dropped with a warning.
        censoring : {"time", "failure"}, optional
            Whether the test stopped at a time or at the r-th failure. It matters only to
            simulation, and by default is read from the data.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes")
        >>> model = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", data)
        >>> model.exog_names
        ['Intercept', 'arrhenius(celsius)', 'log_sigma']
        """
        caller = patsy.EvalEnvironment.capture(1).namespace
        positive = get_distribution(dist).log_time
        read = observations.read(
            formula, data, caller, weights, entry, sigma_formula, subset, missing, positive
        )
        return cls._of(read, dist, censoring, None)

    @classmethod
    def _of(cls: type[Self], *parts: Any) -> Self:
        model = cls.__new__(cls)
        model._set_up(*parts)
        return model

    @classmethod
    def _rebuilt(cls: type[Self], *parts: Any) -> Self:
        """The model again from `_parts`; its warnings were given the first time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            return cls._of(*parts)

    @property
    def _parts(self) -> tuple[Observations, str, str | None, list[str] | None]:
        return self._observations, self.dist, self._censoring, self._columns

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design information cannot be pickled.
        return self._rebuilt, self._parts

    def _check_stresses(self, read: Observations) -> None:
        raise NotImplementedError

    def _set_up(
        self, read: Observations, dist: str, censoring: str | None, columns: list[str] | None
    ) -> None:
        """`columns` are the names of exog and exog_sigma, for a model made from arrays."""
        self._observations, self._censoring = read, check_censoring(censoring)
        self._columns, self.dist = columns, get_distribution(dist).name
        self._check_stresses(read)
        self._lives = CensoredData(read.lower, read.upper, read.weight, read.entry)
        self._table = read.table
        self._spec = spec = Specification.learn(
            get_distribution(dist),
            read.mu_side,
            read.sigma_side,
            read.table,
            read.formula_namespace,
            self._lives.last,
            columns,
        )
        spec.warn_if_data_look_wrong()
        every = spec.conditions(read.table, until=self._lives.last)
        exog = every.x if every.paths is None else every.at(self._lives.last).x_now()
        super().__init__(self._lives.last, exog)
        # A row with a count of 0 takes no part, and must not seem to add a level.
        self._present: Any = slice(None)
        if not read.weight.all():
            self._present = np.flatnonzero(read.weight)
            self._lives, self._table = (
                self._lives.rows(self._present),
                read.table.rows(self._present),
            )
        conditions = every.rows(self._present)
        try:
            self._basis = fitting.orthonormal(conditions, self._lives.last)
        except fitting.Collinear as error:
            raise diagnosis.collinear(error, spec, self._table) from None
        self._prepare(conditions)
        self.formula, self.sigma_formula = read.formula, read.sigma_formula
        self.data.xnames, self.data.ynames = list(spec.names), read.response.text
        # The attribute's name changed in statsmodels 0.15.
        self.data.design_info = self.data.model_spec = spec.mu.info
        self.nparams, self.k_extra = len(spec.names), len(spec.names) - every.k
        self.nobs = arguments.as_count(read.weight.sum())
        self.df_model, self.df_resid = every.k - self.k_constant, self.nobs - self.nparams

    def initialize(self) -> None:
        """Nothing to do: the degrees of freedom count units, and are set with the data."""

    def _prepare(self, conditions: Conditions) -> None:
        self._sample = Sample.from_lives(conditions.rebased(self._basis), self._lives)
        if conditions.paths is not None:
            self._refuse_failures_at_rest()

    def _refuse_failures_at_rest(self) -> None:
        resting = np.zeros(self._table.size, dtype=bool)
        for block in self._sample.blocks:
            if block.kind == "exact" and block.points.place is not None:
                resting[block.rows] = np.isinf(block.points.place.offset_end)
        if resting.any():
            raise ValueError(
                f"The unit in {self._table.where(resting)} failed while its stress was zero, which "
                "the relation does not allow. Check the time, or give it as an Interval."
            )

    @cached_property
    def _inverse(self) -> Array:
        """From the formula's parameters to those of the orthonormal columns."""
        return np.linalg.inv(self._basis.matrix)

    def _internal(self, params: Any) -> Array:
        params = np.asarray(params, dtype=float)
        if params.shape != (self.nparams,):
            raise ValueError(
                f"params must be {self.nparams} numbers: {', '.join(self.exog_names)}."
            )
        return self._inverse @ params

    def _evaluate(self, params: Any) -> list[Array]:
        with np.errstate(all="ignore"):
            return [a[0] for a in self._sample.evaluate(self._internal(params)[None])]

    def _per_row(self, params: Any) -> tuple[Array, Array]:
        llf, score = np.zeros(len(self.endog)), np.zeros((len(self.endog), self.nparams))
        with np.errstate(all="ignore"):
            llf[self._present], score[self._present] = self._sample.per_row(self._internal(params))
            return llf, score @ self._inverse

    def loglike(self, params: Any) -> float:
        """The log-likelihood, on the time scale."""
        return float(self._evaluate(params)[0])

    def loglikeobs(self, params: Any) -> Array:
        """Each row's log-likelihood, times its count."""
        return self._per_row(params)[0]

    def nloglikeobs(self, params: Any) -> Array:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    def score(self, params: Any) -> Array:
        """The analytic gradient of the log-likelihood."""
        return self._evaluate(params)[1] @ self._inverse

    def score_obs(self, params: Any) -> Array:
        """Each row's analytic score, times its count."""
        return self._per_row(params)[1]

    def hessian(self, params: Any) -> Array:
        """The analytic Hessian of the log-likelihood."""
        return self._inverse.T @ self._evaluate(params)[2] @ self._inverse

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The median life under `params`, for the rows of the data or the conditions `exog`."""
        return self._medians(params, self._conditions_table(exog))

    def _conditions_table(self, exog: Any) -> Table:
        return self._observations.table if exog is None else self._spec.read_at(exog, "exog")

    def _medians(self, params: Any, table: Table) -> Array:
        model = Valued(self._spec, self._internal(params), self._basis)
        return model.conditions(table).time(model.params[None], self._spec.dist.standard.ppf(0.5))[
            0
        ]

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int = 2000,
        full_output: bool = True,
        disp: bool = False,
        callback: Any = None,
        retall: bool = False,
        **kwargs: Any,
    ) -> ALTResults:
        """Find the maximum of the likelihood. It is silent, and needs no starting values.

        Parameters
        ----------
        start_params : array_like, optional
            A further starting point, ordered as ``params``.
        method : str
            "newton" is the package's own solver. statsmodels' others ("bfgs", "nm", "powell"
            and so on) run on scaled columns, and warn if they stop short of it.
        maxiter, full_output, disp, callback, retall, **kwargs
            For statsmodels' optimisers only. Their full output is always kept.

        Returns
        -------
        ALTResults

        Raises
        ------
        ValueError
            If the likelihood has no maximum. The message says why.

        Examples
        --------
        >>> data = alt.datasets.load("motorettes")
        >>> res = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", data).fit()
        >>> round(res.llf, 3)
        -146.254
        """
        if kwargs.pop("cov_type", "nonrobust") != "nonrobust":
            raise ValueError("cov_type must be 'nonrobust'. The sandwich estimate is res.covjhj.")
        use_t = bool(kwargs.pop("use_t", False))
        for name in kwargs.keys() & _MODEL_OPTIONS:
            raise ValueError(f"{name}= belongs in from_formula(), not in fit().")
        for name in kwargs.keys() - _OPTIMIZER_OPTIONS:
            near = arguments.nearest(name, _MODEL_OPTIONS)
            raise ValueError(f"fit() has no option {name}=.{near and near + ' See from_formula.'}")
        best = self._climb(start_params)
        fitted = Fitted(self._sample, self._lives, best.params)
        diagnosis.require_maximum(best, fitted, self._spec, self._basis, self._table, self.exog)
        retvals = {"converged": True}
        if method != "newton":
            options = {"maxiter": maxiter, "disp": disp, "callback": callback, "retall": retall}
            start = None if start_params is None else self._internal(start_params)
            fitted, retvals = climb_with(method, fitted, self._basis, start, options | kwargs)
            if not fitted.llf > best.llf - 1e-4:
                retvals["converged"] = False
                warn(
                    f"method={method!r} stopped {best.llf - fitted.llf:.3g} short of the greatest "
                    "log-likelihood. Raise maxiter, or use the default method."
                )
        results = ALTResults(self, fitted.params, method, retvals)
        results.use_t = use_t
        diagnosis.warn_if_signs_look_wrong(self._spec, results._valued.natural)
        return results

    def _climb(self, start_params: Any) -> fitting.Fit:
        start = None if start_params is None else self._internal(start_params)
        best = fitting.fit(self._sample, self._lives, start)
        for _ in range(3):
            params = self._basis.matrix @ best.params
            if not self._suit(params):
                break
            best = fitting.fit(self._sample, self._lives, self._internal(params))
        return best

    def _suit(self, params: Array) -> bool:
        """Cut finer panels if the relation is steeper than they allowed for; say if it was."""
        conditions = self._sample.conditions
        if conditions.paths is None:
            return False
        if not conditions.paths.coarse(self._internal(params)[: conditions.k]):
            return False
        self._prepare(self._spec.conditions(self._table, params, self._lives.last))
        return True


class ALTModel(_LifeTestModel):
    """A life test in which each unit's stress is constant.

    Most users make one with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The times, or two columns (lower, upper) as for ``Interval``.
    exog : array_like, optional
        The columns of mu. As in statsmodels, no constant is added. The default is a constant.
    dist : str
        The distribution; see `from_formula`.
    event : array_like, optional
        True for a failure, false for a unit still running.
    weights, entry : array_like, optional
        Counts of identical units; ages at which observation began.
    exog_sigma : array_like, optional
        The columns of log sigma.
    censoring, missing : str
        See `from_formula`.

    Examples
    --------
    >>> data = alt.datasets.load("motorettes")
    >>> formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    >>> res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    >>> print(f"{res.params['arrhenius(celsius)']:.3f} eV")
    0.855 eV
    """

    def _check_stresses(self, read: Observations) -> None:
        for name in read.table.profile_columns():
            raise ValueError(
                f"Column {name!r} holds Profiles, but ALTModel is for constant stress. Use "
                "CumulativeExposureModel.from_formula with the same arguments."
            )


class CumulativeExposureModel(_LifeTestModel):
    """A life test in which stress changes with time: steps, ramps, logs or cycles.

    A unit's exposure is the integral of exp(-mu) over its stress history, and
    z = log(exposure) / sigma. The arguments are `ALTModel`'s, but a stress column may hold
    `Profile` objects, and the distribution must be one of log time.

    Examples
    --------
    >>> data = alt.datasets.load("solar_lighting")
    >>> data["kelvin"][0]
    Profile.steps([0, 5], [293, 353])
    >>> formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    >>> res = alt.CumulativeExposureModel.from_formula(formula, data).fit()
    >>> res.params.round(3).tolist()
    [-12.304, 0.362, -0.167]
    """

    def _check_stresses(self, read: Observations) -> None:
        if not get_distribution(self.dist).log_time:
            raise ValueError(
                "Cumulative exposure needs a distribution of log time, such as weibull or "
                f"lognormal, not {self.dist}."
            )
