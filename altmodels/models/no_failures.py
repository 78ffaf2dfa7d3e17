"""The results of a test without a failure: bounds on one side, and no estimate."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference.calibration import Simulator
from altmodels.inference.one_parameter import NO_FAILURES, NoFailureFit
from altmodels.models.estimates import ParameterEstimates
from altmodels.models.refusals import refuse
from altmodels.models.results import ALTResults
from altmodels.report.fit_summary import no_failure_summary
from altmodels.report.sections import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# All that needs no estimate, beside the questions that have a `side` and the class's own methods.
_OFFERED = {"params", "bse", "llf", "aic", "bic", "cov_params", "save", "load", "plot_profiles"}


class NoFailureResults(ALTResults):
    """What ``fit()`` gives when no unit failed and only the scale of life is free.

    The estimate of life is infinite, and that of a failure rate or probability is 0. Each has an
    exact bound on one side. Whatever needs a finite estimate, such as residuals, is refused.

    Examples
    --------
    >>> import warnings
    >>> lot = {"hours": [1000], "failed": [False], "units": [231], "celsius": [125]}
    >>> model = alt.ALTModel.from_formula(
    ...     "Surv(hours, failed) ~ arrhenius(celsius)", lot, "exponential", weights="units",
    ...     fixed={"arrhenius(celsius)": 0.7},
    ... )
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", alt.ALTWarning)  # that no unit failed
    ...     passed = model.fit()
    >>> passed.mean_life({"celsius": 55}, alpha=0.1, side="lower").round(-3).iloc[:, 1:]
       estimate      lower  upper
    0       inf  7790000.0    inf
    """

    _fit: NoFailureFit

    def __init__(self, model: Any, fit: NoFailureFit) -> None:
        super().__init__(model, fit.params, "no failures", {"converged": True})
        self._fit, way = fit, self._dataset.basis.matrix @ fit.step
        self._estimates = np.where(self._free, np.copysign(np.inf, way), self._estimates)

    @classmethod
    def _of(cls, model: Any) -> NoFailureResults | None:
        """None, unless no unit failed and only the scale is free."""
        dataset = model._dataset
        if not dataset.has_no_failure or dataset.basis.dependent:
            return None
        fit = NoFailureFit.of(dataset.likelihood, dataset.starts()[0])
        if fit is not None and dataset.refine(fit.params):
            fit = NoFailureFit.of(dataset.likelihood, fit.params)
        return None if fit is None else cls(model, fit)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._of, (self.model,)

    @property
    def _parts(self) -> tuple[Any, ...]:
        return [], *super()._parts[1:]

    @property
    def normalized_cov_params(self) -> Array:  # type: ignore[override]
        """The scale's variance is infinite."""
        return np.diag(np.where(self._free, np.inf, 0.0))

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """The exact intervals, which are open on one side and leave alpha / 2 on the other."""
        (bound,) = self._fit.at_chance(np.array([arguments.alpha(alpha) / 2]))
        ends = np.column_stack([self._dataset.basis.matrix @ bound, self._estimates])
        table = pd.DataFrame(np.sort(ends), self.params.index)
        return table if cols is None else table.iloc[self._positions("cols", cols)]

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Report:
        """The data, what was assumed, and the bound on the scale; see `ALTResults.summary`."""
        return no_failure_summary(self, title, alpha)

    def predictive_percentiles(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """Lower prediction bounds, which are on the safe side. Upper ones are infinite."""
        answer = super().predictive_percentiles(*args, **kwargs)
        answer.loc[answer["p"] > 0.5, "estimate"] = np.inf
        return answer

    def forecast(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        """An upper bound on a fleet's failures; see `ALTResults.forecast`."""
        return super().forecast(*args, **kwargs).assign(expected=0.0, lower=0)

    def plot_probability(  # type: ignore[override]
        self, at: Any = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Axes:
        """The upper bound on the fraction failed, at each tested level and at `at`."""
        from altmodels.plots import probability

        alpha = arguments.alpha(alpha)
        bound = self._fit.at_chance(np.array([alpha]))
        return probability.plot_bound(self._with_data, self._use(at), bound, alpha, ax)

    def _recorded(self, answer: pd.DataFrame, simulator: Simulator, method: str) -> pd.DataFrame:
        answer.attrs.update(method="exact", note=NO_FAILURES)
        return answer


def _needs_an_estimate(name: str, member: Any) -> bool:
    """That is the rule, so that no method can ever take the 50% bound for an estimate."""
    gives_bounds = inspect.isfunction(member) and "side" in inspect.signature(member).parameters
    return not (name[0] == "_" or gives_bounds or name in (*_OFFERED, *vars(NoFailureResults)))


refuse(
    NoFailureResults,
    [
        name
        for name, member in {**vars(ParameterEstimates), **vars(ALTResults)}.items()
        if _needs_an_estimate(name, member)
    ],
    "{name} needs a finite estimate of life, and a test without a failure gives none. Ask for a "
    "bound, as from percentiles or failure_rate; or use fit_bayes with a prior on the Intercept. "
    "To plan a test, give planning values to alt.LifeModel.",
)
