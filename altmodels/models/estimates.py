"""The members that statsmodels' users expect of a fit, made right for censored counts."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from altmodels import arguments
from altmodels._typing import Array
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.likelihood import Fit


@lru_cache(maxsize=64)
def _index(*names: str) -> pd.Index:
    """pandas takes a tenth of a fit's time to make an index of text."""
    return pd.Index(names)


class ParameterEstimates(GenericLikelihoodModelResults):
    """Parameters, their covariance and the tests on them, as in any statsmodels fit."""

    # statsmodels' constructor takes rows for units and works out all at once, so it is not called.
    def __init__(self, model: Any, params: Array, method: str, retvals: dict[str, Any]) -> None:
        self.model, self.endog, self.exog = model, model.endog, model.exog
        self._dataset = dataset = model._dataset
        self._parameterized = ParameterizedModel(dataset.family, params, dataset.basis)
        self._fit = Fit(dataset.likelihood, params)
        self._estimates = self._parameterized.natural
        self.nobs, self.k_constant = model.nobs, model.k_constant
        self.df_model, self.df_resid = model.df_model, model.df_resid
        self.scale, self.cov_type, self.use_t = 1.0, "nonrobust", False
        self.mle_settings, self.mle_retvals = {"optimizer": method}, retvals

    @classmethod
    def _restored(
        cls, model: Any, params: Any, method: str, retvals: dict[str, Any], use_t: bool
    ) -> Any:
        """Results again from the formula's own parameters."""
        params = np.asarray(params, dtype=float)
        model._dataset.refine(model._working(params))
        results = cls(model, model._working(params), method, retvals)
        results._estimates, results.use_t = params, use_t
        return results

    @property
    def params(self) -> pd.Series:
        """The estimates, by name. It is a copy: editing it leaves the fit as it is."""
        return pd.Series(self._estimates, _index(*self._dataset.family.names).copy(), copy=True)

    @property
    def _parts(self) -> tuple[Any, ...]:
        return self.params.tolist(), self.mle_settings["optimizer"], self.mle_retvals, self.use_t

    def __reduce__(self) -> tuple[Any, ...]:
        return self._restored, (self.model, *self._parts)

    def __copy__(self) -> Any:
        """It shares the model. By default a copy would be made as a pickle is, by rebuilding."""
        twin: Any = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        return twin

    @property
    def _free(self) -> Array:
        return ~self._dataset.family.fixed.mask(self._estimates.size)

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
        return self._fit.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting every parameter that was estimated."""
        return -2 * self.llf + 2 * int(self._free.sum())

    @property
    def bic(self) -> float:
        """The Bayesian criterion, counting units and not rows."""
        return float(-2 * self.llf + np.log(self.nobs) * self._free.sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The inverse of the observed information."""
        matrix = self._dataset.basis.matrix
        return matrix @ self._fit.cov @ matrix.T

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._labelled(np.sqrt(self.normalized_cov_params.diagonal()))

    @property
    def tvalues(self) -> pd.Series:
        """The parameters over their standard errors; NaN for a fixed one."""
        return self.params / self.bse.where(self._free)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald tests that each parameter is 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._labelled(self._plain.pvalues).where(self._free)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The parameters' covariance. It takes statsmodels' arguments, and names in `column`."""
        if column is not None:
            if r_matrix is not None or other is not None:
                raise ValueError("column cannot be given together with r_matrix or other.")
            chosen, cov = (
                self._positions("column", column),
                self.cov_params(None, None, scale, cov_p),
            )
            return cov.iloc[chosen, chosen] if np.ndim(column) else cov.iloc[chosen[0], chosen[0]]
        cov = self._plain.cov_params(r_matrix, None, scale, cov_p, other)
        if r_matrix is not None:
            return cov
        return pd.DataFrame(np.asarray(cov), self.params.index, self.params.index)

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Wald intervals for the parameters; with `cols`, for those of these names or positions."""
        table = pd.DataFrame(self._plain.conf_int(arguments.alpha(alpha)), self.params.index)
        return table if cols is None else table.iloc[self._positions("cols", cols)]

    def _positions(self, argument: str, chosen: Any) -> list[int]:
        names = list(self.params.index)
        items = list(chosen) if np.ndim(chosen) else [chosen]
        for item in items:
            if item not in names and item not in range(-len(names), len(names)):
                raise ValueError(
                    f"{argument}={item!r} is not the name or position of a parameter. They are "
                    f"{', '.join(names)}."
                )
        return [names.index(item) if item in names else int(item) for item in items]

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
        scores = self._fit.likelihood.per_row(self._fit.params)[1] * self._free
        return (scores.T / self._dataset.lives.weight) @ scores

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        matrix = self._dataset.basis.matrix * self._free
        return matrix @ np.linalg.solve(self._outer_scores() + np.diag(~self._free), matrix.T)

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance."""
        bread = self._dataset.basis.matrix @ self._fit.cov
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
        table = self.model._conditions_table(self.params, exog)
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
