"""What a plan gave in simulated runs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.models.plan_evaluation import PlanEvaluation
from altmodels.planning import estimability
from altmodels.planning.simulated import error_quantile
from altmodels.report import plan_summary
from altmodels.report.sections import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlanSimulation:
    """The estimates from simulated runs of a plan, from ``simulate_plan``.

    Attributes
    ----------
    estimates : Series
        Each run's log percentile (on untransformed time, its percentile); NaN if it gave none.
        With ``priors`` the true value varies, and this is the planning value plus the run's error.
    estimable : float
        The share of the runs that gave an estimate. The figures below are for those.
    variance, scaled_variance, bias, mse : float
        As in `PlanEvaluation`, but actual.
    large_sample : PlanEvaluation
        The approximations to compare them with.

    Examples
    --------
    >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
    >>> runs = res.simulate_plan(plan, p=0.1, at={"celsius": 130}, n_sim=500)
    >>> runs.estimable, round(runs.variance / runs.large_sample.variance)
    (1.0, 1)
    """

    def __init__(self, large_sample: PlanEvaluation, errors: Array) -> None:
        goal, self._errors = large_sample._assessment.goal, errors
        y, found = goal.linearized[0] + errors, errors[~np.isnan(errors)]
        name = "log_percentile" if goal.model.family.paper.log_time else "percentile"
        self.large_sample, self.estimates = large_sample, pd.Series(y, name=name)
        self.estimable = found.size / y.size
        self.variance = self.bias = self.mse = np.nan
        note = large_sample._no_estimate = estimability.note(float(np.isnan(errors).mean()))
        if found.size < 2:
            few = f"Only {found.size} of {y.size:,} simulated tests gave an estimate: no variance."
            warn(f"{few} {note}" if note else few)
        else:
            large_sample._warn()
            with np.errstate(invalid="ignore"):
                self.variance, self.bias = float(found.var(ddof=1)), float(found.mean())
                self.mse = float(np.mean(found**2))
        self.scaled_variance = large_sample.plan.units * self.variance / goal.sigma**2

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def error_factor(self, level: float = 0.9) -> float:
        """The factor within which a share `level` of the tests estimate the percentile.

        With an error factor of 2, they give between half and twice the true value. A test without
        an estimate counts as infinitely wrong, so the factor is infinite if more than 1 - `level`
        give none. On untransformed time it is a difference, as ``precision`` is.

        Parameters
        ----------
        level : float
            The share of the tests, as a fraction.

        Examples
        --------
        >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
        >>> round(res.simulate_plan(plan, p=0.1, at={"celsius": 130}).error_factor(0.9), 1)
        1.5
        """
        within = error_quantile(self._errors, arguments.probability("level", level))
        with np.errstate(over="ignore"):
            return float(self.large_sample._assessment.goal.model.family.paper.to_time(within))

    def summary(self) -> Report:
        """The actual figures beside the large-sample ones, the error factor and the failed runs.

        Examples
        --------
        >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
        >>> print(res.simulate_plan(plan, p=0.1, at={"celsius": 130}, n_sim=500).summary())
        500 simulated tests of 40 units
        ...
        """
        return plan_summary.of_simulation(self)

    def plot_estimates(self, ax: Axes | None = None) -> Axes:
        """A histogram of the estimates, with the large-sample distribution and the true value.

        Parameters
        ----------
        ax : Axes, optional

        Examples
        --------
        >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
        >>> runs = res.simulate_plan(plan, p=0.1, at={"celsius": 130}, n_sim=500)
        >>> runs.plot_estimates().get_xlabel()
        'estimate of B10 at celsius = 130'
        """
        from altmodels.plots import plans

        return plans.estimates(self.estimates.to_numpy(), self.large_sample._assessment, ax)
