"""The members that statsmodels' users expect of a fit, made right for censored counts."""

from __future__ import annotations

from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference.calibration import DEFAULT_SIM, Simulator
from altmodels.inference.fitted import Fitted, Valued
from altmodels.simulation.engine import DEFAULT_SEED, Settings
from altmodels.simulation.reading import Reading, check_censoring
from altmodels.simulation.scheme import Scheme

if TYPE_CHECKING:
    from altmodels.models.parametric import _LifeTestModel


@lru_cache(maxsize=64)
def _index(*names: str) -> pd.Index:
    """pandas takes a tenth of a fit's time to make an index of text."""
    return pd.Index(names)


class Estimates(GenericLikelihoodModelResults):
    """Parameters, their covariance and the tests on them; and the test's design."""

    _valued: Valued

    # statsmodels' constructor takes rows for units and works out all at once, so it is not called.
    def __init__(
        self, model: _LifeTestModel, params: Array, method: str, retvals: dict[str, Any]
    ) -> None:
        self.model, self.endog, self.exog = model, model.endog, model.exog
        self._valued = Valued(model._spec, params, model._basis)
        self._fitted = Fitted(model._sample, model._lives, params)
        self._estimates = self._valued.natural
        self.nobs, self.k_constant = model.nobs, model.k_constant
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self.scale, self.cov_type, self.use_t = 1.0, "nonrobust", False
        self.mle_settings, self.mle_retvals = {"optimizer": method}, retvals

    @classmethod
    def _restored(
        cls, model: _LifeTestModel, params: Any, method: str, retvals: dict[str, Any], use_t: bool
    ) -> Any:
        """Results again from the formula's own parameters."""
        params = np.asarray(params, dtype=float)
        model._suit(params)
        results = cls(model, model._internal(params), method, retvals)
        results._estimates, results.use_t = params, use_t
        return results

    @property
    def params(self) -> pd.Series:
        """The estimates, by name. It is a copy: editing it leaves the fit as it is."""
        return pd.Series(self._estimates, _index(*self.model._spec.names).copy(), copy=True)

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.params.tolist(), self.mle_settings["optimizer"], self.mle_retvals, self.use_t

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restored, (self.model, *self._parts)

    def _labelled(self, values: Any) -> pd.Series:
        return pd.Series(np.asarray(values), index=self.params.index)

    @property
    def _plain(self) -> LikelihoodModelResults:
        """statsmodels' own results, whose methods want arrays and not Series."""
        plain = LikelihoodModelResults(
            self.model, self.params.to_numpy(), self.normalized_cov_params
        )
        plain.use_t, plain.df_resid, plain.df_model = self.use_t, self.df_resid, self.df_model
        return plain

    @property
    def llf(self) -> float:
        """The log-likelihood on the time scale, as R's survreg gives it."""
        return self._fitted.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter."""
        return -2 * self.llf + 2 * self.params.size

    @property
    def bic(self) -> float:
        """The Bayesian criterion, counting units and not rows."""
        return float(-2 * self.llf + np.log(self.nobs) * self.params.size)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The inverse of the observed information."""
        matrix = self.model._basis.matrix
        return matrix @ self._fitted.cov @ matrix.T

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._labelled(np.sqrt(self.normalized_cov_params.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The parameters over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests that each parameter is 0."""
        return self._labelled(self._plain.pvalues)

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """The parameters' covariance as a DataFrame; takes statsmodels' arguments."""
        cov = self._plain.cov_params(*args, **kwargs)
        if args or kwargs:
            return cov
        return pd.DataFrame(cov, self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals for the parameters."""
        return pd.DataFrame(self._plain.conf_int(arguments.alpha(alpha)), self.params.index)

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' test of each linear hypothesis, such as ``"log_sigma = 0"``."""
        return self._plain.t_test(r_matrix, *args, **kwargs)

    def wald_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """statsmodels' joint test of linear hypotheses."""
        return self._plain.wald_test(r_matrix, *args, **{"scalar": True, **kwargs})

    @property
    def score_obsv(self) -> Array:
        """Each row's score, times its count."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimate."""
        return self.model.hessian(self.params)

    def _outer_scores(self) -> Array:
        """The sum over units, not rows, of the score's outer product, in orthonormal columns."""
        scores = self._fitted.sample.per_row(self._fitted.params)[1]
        return (scores.T / self._fitted.lives.weight) @ scores

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        matrix = self.model._basis.matrix
        return matrix @ np.linalg.solve(self._outer_scores(), matrix.T)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance."""
        bread = self.model._basis.matrix @ self._fitted.cov
        return bread @ self._outer_scores() @ bread.T

    def predict(self, exog: Any = None) -> pd.Series:
        """The median life, for each row of the data or for new conditions.

        Parameters
        ----------
        exog : dict or DataFrame, optional
            Conditions, in the data's own columns and units.

        Examples
        --------
        >>> round(float(res.predict({"celsius": 130})[0]))
        47135
        """
        table = self.model._conditions_table(exog)
        return pd.Series(self.model._medians(self.params, table), index=table.index)

    def get_prediction(self, *args: Any, **kwargs: Any) -> Any:
        """Not offered: see `percentiles`, `mean_life` and `predictive_percentiles`."""
        raise NotImplementedError(
            "Use percentiles(0.5, at) or mean_life(at) for confidence bounds, and "
            "predictive_percentiles(p, at) for one future unit."
        )

    def remove_data(self) -> None:
        """Not offered: the bounds need the data. `life_model` holds the parameters alone."""
        raise NotImplementedError("The bounds need the data. Keep res.life_model instead.")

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
        values = np.where(found[:, None], values @ self.model._basis.matrix.T, np.nan)
        return values[found].mean(axis=0), values[found].std(axis=0), values

    def _reading(self, censoring: str | None = None) -> Reading:
        model = self.model
        level = model._table.levels(model._spec.variables)[1]
        return Reading(model._lives, level, check_censoring(censoring) or model._censoring)

    def _scheme(self, censoring: str | None = None) -> Scheme:
        table, names = self.model._table, self.model._spec.variables
        return self._reading(censoring).scheme(
            lambda rows, until: self._valued.conditions(table.rows(rows, names), until)
        )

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
        check_censoring(censoring)
        settings = Settings.checked(DEFAULT_SIM if n_sim is None else n_sim, seed, n_jobs, progress)
        return Simulator(
            self._fitted, partial(self._scheme, censoring), settings, n_sim is not None
        )
