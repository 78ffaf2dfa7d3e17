"""What every parametric model shares: statsmodels' interface to its likelihood, and the fit."""

from __future__ import annotations

import inspect
import warnings
from typing import Any, TypeVar

import numpy as np
from statsmodels.base.model import GenericLikelihoodModel

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.models import posterior
from altmodels.models.no_failures import NoFailureResults
from altmodels.models.results import ALTResults
from altmodels.optimize.statsmodels_methods import climb_with
from altmodels.protocols.family import Family, ParameterizedModel
from altmodels.protocols.likelihood import Fit
from altmodels.simulation.engine import DEFAULT_SEED, Settings

Self = TypeVar("Self", bound="ParametricModel")
# statsmodels' own, which its fit would pass over in silence if misspelt.
_OPTIMIZER_OPTIONS = {
    *("tol", "xtol", "ftol", "gtol", "pgtol", "avextol", "factr", "norm", "epsilon", "m"),
    *("maxfun", "approx_grad"),
    *("niter", "niter_success", "T", "stepsize", "interval", "minimizer", "seed", "min_method"),
    *("ridge_factor", "optim_hessian", "skip_hessian", "warn_convergence"),
}
# These would act on the scaled parameters that the optimisers see, and not on `params`.
_IN_PARAMETERS = ("start_direc", "fhess_p", "loglike_and_score")


class ParametricModel(GenericLikelihoodModel):
    """A subclass reads its arguments into observations and options, and names its family.

    The options are plain values, and with the observations they are all that a saved model holds.
    """

    _results_class: type[ALTResults] = ALTResults

    def _learn_family(self, read: Observations, options: dict[str, Any]) -> Family:
        raise NotImplementedError

    @classmethod
    def _of(cls: type[Self], read: Observations, options: dict[str, Any]) -> Self:
        model = cls.__new__(cls)
        model._set_up(read, options)
        return model

    @classmethod
    def _rebuilt(cls: type[Self], read: Observations, options: dict[str, Any]) -> Self:
        """The model again from its own parts; its warnings were given the first time."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            return cls._of(read, options)

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's design information cannot be pickled.
        return self._rebuilt, (self._dataset.observations, self._options)

    def _set_up(self, read: Observations, options: dict[str, Any]) -> None:
        self._options = {**options, "censoring": arguments.censoring(options.get("censoring"))}
        family = self._learn_family(read, self._options)
        self._options["fixed"] = arguments.fixed(options.get("fixed"))
        family.fix(self._options["fixed"])
        family.warn_if_data_look_wrong()
        self._dataset = dataset = family.dataset(read)
        super().__init__(dataset.endog, dataset.exog)
        self.formula, self.sigma_formula = read.formula, read.sigma_formula
        self.data.xnames, self.data.ynames = list(family.names), read.response.text
        # The attribute's name changed in statsmodels 0.15.
        self.data.design_info = self.data.model_spec = family.mu.info
        self.nparams, k = len(family.names), dataset.exog.shape[1]
        self.nobs, self.k_extra = arguments.as_count(read.weight.sum()), self.nparams - k
        self.df_model = max(k - self.k_constant - len(family.fixed.first(k)), 0)
        self.df_resid = self.nobs - self.nparams + len(family.fixed)

    def initialize(self) -> None:
        """Nothing to do: the degrees of freedom count units, and are set with the data."""

    def _working(self, params: Any) -> Array:
        """From the formula's parameters to those of the orthonormal columns."""
        params = np.asarray(params, dtype=float)
        if params.shape != (self.nparams,):
            raise ValueError(
                f"params must be {self.nparams} numbers: {', '.join(self.exog_names)}."
            )
        return self._dataset.basis.inverse @ params

    def _evaluate(self, params: Any) -> list[Array]:
        with np.errstate(all="ignore"):
            return [a[0] for a in self._dataset.likelihood.evaluate(self._working(params)[None])]

    def _per_row(self, params: Any) -> tuple[Array, Array]:
        llf, score = np.zeros(len(self.endog)), np.zeros((len(self.endog), self.nparams))
        dataset, rows = self._dataset, self._dataset.present
        with np.errstate(all="ignore"):
            llf[rows], score[rows] = dataset.likelihood.per_row(self._working(params))
            return llf, score @ dataset.basis.inverse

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
        return self._evaluate(params)[1] @ self._dataset.basis.inverse

    def score_obs(self, params: Any) -> Array:
        """Each row's analytic score, times its count."""
        return self._per_row(params)[1]

    def hessian(self, params: Any) -> Array:
        """The analytic Hessian of the log-likelihood."""
        inverse = self._dataset.basis.inverse
        return inverse.T @ self._evaluate(params)[2] @ inverse

    def predict(self, params: Any, exog: Any = None) -> Array:
        """The median life under `params`, for the rows of the data or the conditions `exog`."""
        return self._medians(params, self._conditions_table(params, exog))

    def _with(self, params: Any) -> ParameterizedModel:
        return ParameterizedModel(self._dataset.family, self._working(params), self._dataset.basis)

    def _conditions_table(self, params: Any, exog: Any) -> Table:
        if exog is None:
            return self._dataset.observations.table
        return self._with(params).read_at(exog, "exog")

    def _medians(self, params: Any, table: Table) -> Array:
        model = self._with(params)
        return model.life(table).time(model.params[None], model.family.paper.standard.ppf(0.5))[0]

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
            For statsmodels' optimisers only. Their full output is always kept. ``bounds``, a pair
            for each parameter, is checked: an estimate outside it is an error.

        Returns
        -------
        ALTResults
            If no unit failed and only the scale is free, they hold bounds on one side alone.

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
        if kwargs.pop("cov_type", "nonrobust") != "nonrobust" or kwargs.pop("cov_kwds", None):
            raise ValueError(
                "cov_type must be 'nonrobust', which takes no cov_kwds. The sandwich estimate is "
                "res.covjhj."
            )
        use_t, limits = bool(kwargs.pop("use_t", False)), kwargs.pop("bounds", None)
        for name in _IN_PARAMETERS:
            if kwargs.pop(name, None) is not None:
                raise ValueError(f"{name}= cannot be used: the optimisers see scaled parameters.")
        if {"bounds", "constraints"} & set(kwargs.get("minimizer") or ()):
            raise ValueError("minimizer= cannot hold bounds or constraints. Use fit(bounds=...).")
        if "priors" in kwargs:
            raise ValueError("priors= belongs in fit_bayes(), not in fit().")
        for name in kwargs.keys() - _OPTIMIZER_OPTIONS:
            of_model = list(inspect.signature(self.from_formula).parameters)
            if name in of_model:
                raise ValueError(f"{name}= belongs in from_formula(), not in fit().")
            near = arguments.nearest(name, of_model)
            raise ValueError(f"fit() has no option {name}=.{near and near + ' See from_formula.'}")
        dataset = self._dataset
        if (bounded := NoFailureResults._of(self)) is not None:
            warn(
                "No unit failed, so the estimate of life is infinite, and only bounds on one side "
                "are given. If some units did fail, check the coding: true or 1 must mean failed."
            )
            return bounded
        start = None
        if start_params is not None:
            start = dataset.basis.fixed.placed(self._working(start_params))
        params, retvals = dataset.estimate(start), {"converged": True}
        if method != "newton":
            options = {"maxiter": maxiter, "disp": disp, "callback": callback, "retall": retall}
            origin, best = (
                dataset.starts()[0] if start is None else start,
                Fit(dataset.likelihood, params),
            )
            end, retvals = climb_with(
                method, dataset.likelihood, dataset.basis, origin, options | kwargs
            )
            params = end.params
            if not end.llf > best.llf - 1e-4:
                retvals["converged"] = False
                warn(
                    f"method={method!r} stopped {best.llf - end.llf:.3g} short of the greatest "
                    "log-likelihood. Raise maxiter, or use the default method."
                )
        results = self._results_class(self, params, method, retvals)
        results.use_t = use_t
        if limits is not None:
            _require_within(limits, results.params)
        dataset.family.warn_if_estimates_look_wrong(results._parameterized.natural)
        return results

    def fit_bayes(
        self,
        priors: Any = None,
        n_draws: int = 4000,
        *,
        seed: Any = DEFAULT_SEED,
        n_jobs: int | None = None,
        progress: bool | None = None,
        n_sim: int | None = None,
    ) -> posterior.PosteriorResults:
        """Draw from the posterior, given what is known beforehand. It needs no tuning.

        Parameters
        ----------
        priors : dict, optional
            By the names in ``params``, or as ``sigma`` or the Weibull's ``shape``. Each is the two
            ends of a central 99% range, which means a lognormal prior if both are positive and else
            a normal; or a frozen distribution of ``scipy.stats``. Other parameters are flat.
        n_draws, n_sim : int
            The number of draws, under either name. They are as good as independent.
        seed, n_jobs, progress
            See `ALTResults.percentiles`.

        Returns
        -------
        PosteriorResults

        Raises
        ------
        ValueError
            If the posterior is improper. The message names the parameters that need a prior.

        Examples
        --------
        >>> post = res.model.fit_bayes(priors={"arrhenius(celsius)": (0.5, 0.8)})
        >>> print(f"{post.params['arrhenius(celsius)']:.1f} eV")
        0.7 eV
        """
        size = arguments.whole("n_draws", n_sim or n_draws, 2, posterior.MAX_DRAWS)
        return posterior.fit_bayes(self, priors, Settings.checked(size, seed, n_jobs, progress))

    def _saved_results(self, fit: dict[str, Any]) -> ALTResults:
        """The results that a file describes."""
        if "posterior" in fit:
            return posterior.restored(self, fit["posterior"])
        estimates = fit["params"], fit["method"], {"converged": fit["converged"]}, fit["use_t"]
        return NoFailureResults._of(self) or self._results_class._restored(self, *estimates)


def _require_within(limits: Any, params: Any) -> None:
    """Refuse an estimate outside the user's limits: on a limit, no bound would hold its level."""
    pairs = np.broadcast(limits.lb, limits.ub, params) if hasattr(limits, "lb") else limits
    try:
        pairs = [[end if end is None else float(end) for end in (p[0], p[1])] for p in pairs]
    except (TypeError, ValueError, LookupError):
        pairs = []
    if len(pairs) != params.size:
        raise ValueError(f"bounds needs a (low, high) for each of {', '.join(params.index)}.")
    for (name, value), (low, high) in zip(params.items(), pairs):
        if (low is not None and value < low) or (high is not None and value > high):
            raise ValueError(
                f"The estimate of {name} is {value:.6g}, outside bounds=({low}, {high}). To assume "
                f"a value, give from_formula fixed={{{name!r}: ...}}; to assume a range, use "
                "fit_bayes(priors=...)."
            )
