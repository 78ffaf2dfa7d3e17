"""What a plan will give, before it is run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.planning import (
    estimability,
    round_stresses,
    sensitivity,
    sizing,
    small_sample,
    surface,
)
from altmodels.planning.assessment import Assessment
from altmodels.planning.optimum import Optimum, best_plan
from altmodels.planning.plan import Plan
from altmodels.planning.request import Request
from altmodels.planning.whole_units import best_rounding
from altmodels.report import plan_summary
from altmodels.report.sections import Report

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlanEvaluation:
    """A plan's large-sample properties, from ``evaluate_plan`` or ``optimize_plan``.

    Attributes
    ----------
    plan : Plan
    variance : float
        Of the log percentile's estimate; for a distribution on untransformed time, of the
        percentile's own.
    scaled_variance : float
        units * variance / sigma^2, with sigma at use.
    bias, mse : float
        On the same scale. The bias is 0 without curvature.
    curvature : float
        The value to which these figures belong: of a range, the worst.

    Notes
    -----
    With ``priors``, the variance is the posterior variance to be expected. It, the information and
    the expected failures are then means over the priors.

    Examples
    --------
    >>> life = alt.LifeModel("inverse_power(kv)", "weibull", [39.2, 9, np.log(0.5)])
    >>> plan = alt.Plan([alt.Group({"kv": kv}, units=50, stop=2400) for kv in (30, 40)])
    >>> round(life.evaluate_plan(plan, p=0.1, at={"kv": 20}).variance, 3)
    0.185
    """

    def __init__(
        self, assessment: Assessment, request: Request | None = None, optimum: Optimum | None = None
    ) -> None:
        self._assessment, self._request, self._optimum = assessment, request, optimum
        self.plan: Plan = assessment.plan
        self.variance, self.bias = assessment.variance, assessment.bias
        self.mse, self.curvature = self.variance + self.bias**2, assessment.curvature
        self.scaled_variance = self.plan.units * self.variance / assessment.goal.sigma**2

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def _labelled(self, matrix: Any) -> pd.DataFrame:
        names = self._assessment.goal.model.family.names
        return pd.DataFrame(matrix, index=names, columns=names)

    @cached_property
    def information(self) -> pd.DataFrame:
        """The test's expected Fisher information, with that of priors and an augmented test.

        The row and column of a fixed parameter hold 0.
        """
        return self._labelled(self._assessment.information)

    @cached_property
    def cov_params(self) -> pd.DataFrame:
        """Its inverse; NaN for a coefficient that the plan does not determine; 0 if fixed."""
        return self._labelled(self._assessment.covariance)

    @cached_property
    def groups(self) -> pd.DataFrame:
        """A row for each group: its stresses, then ``units``, ``share``, ``stop``,
        ``failure_probability``, ``expected_failures`` and ``chance_of_none``."""
        return self._assessment.groups()

    @cached_property
    def efficiency(self) -> float | None:
        """For an optimised plan, the best constant-stress plan's criterion over its own.

        For ``kind="constant"`` without curvature it is a certificate: a lower bound that
        follows from the equivalence theorem. With ``levels`` the best plan keeps to them too.
        For ``criterion="simulated"`` it compares large-sample mean squared errors. It is None
        for a plan made by hand, and where there is no constant-stress optimum to compare with.
        """
        request, optimum = self._request, self._optimum
        if request is None or optimum is None:
            return None
        if optimum.lower_bound is not None:
            return min(float(np.exp(optimum.lower_bound - self._loss(request.units))), 1.0)
        free = replace(request, kind="constant", start=None, min_failures=0, units=self.plan.units)
        try:
            return float(np.exp(best_plan(free).assessment.loss - self._assessment.loss))
        except ValueError:  # curvature on a formula that is not straight
            return None

    def _loss(self, units: float) -> float:
        """Rounding may have changed the total."""
        return self._assessment.loss + float(np.log(self.plan.units / units))

    @property
    def notes(self) -> list[str]:
        """What the planner should know about this plan, as in the summary."""
        notes = [
            *(self._optimum.notes if self._optimum else []),
            self._no_estimate,
            self._wide_priors,
        ]
        return [note for note in notes if note] + self._assessment.notes()

    @property
    def _simulated_errors(self) -> Array | None:
        return None if self._optimum is None else self._optimum.errors

    @cached_property
    def _no_estimate(self) -> str | None:
        """The note for a plan that too often gives no estimate."""
        if self._simulated_errors is not None:
            return estimability.note(float(np.isnan(self._simulated_errors).mean()), True)
        return estimability.note(estimability.chance_of_no_estimate(self._assessment))

    @cached_property
    def _wide_priors(self) -> str | None:
        return self._assessment.note_on_wide_priors()

    def _warn(self) -> None:
        """Give the notes that must not be overlooked."""
        for note in filter(None, (self._no_estimate, self._wide_priors)):
            warn(note)

    def precision(self, alpha: float = 0.05) -> float:
        """The factor R for which the confidence bounds will be about estimate / R and estimate * R.

        It is exp(z sqrt(variance)), with the variance under the straight line, whatever the
        curvature. On untransformed time it is the half-width z sqrt(variance).

        Parameters
        ----------
        alpha : float
            Significance level: 0.05 is for two-sided 95% bounds.

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> round(best.precision(), 2)
        1.53
        """
        return sizing.precision(self._assessment, alpha)

    def sample_size(self, precision: float, alpha: float = 0.05) -> int:
        """The least number of units that reaches a precision.

        The groups, and any numbers of failures at which they stop, grow in proportion. A plan
        optimised for ``"mse"``, or with ``min_failures``, ``priors`` or ``augment``, is optimised
        anew for each number of units (Park's rule); call ``optimize_plan`` with the answer to get
        that plan. With ``augment`` the answer counts only the further units.

        Parameters
        ----------
        precision, alpha : float
            See `precision`.

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> best.sample_size(1.5)
        45
        """
        request = self._request if self._simulated_errors is None else None
        return sizing.sample_size(self._assessment, request, precision, alpha)

    def rounded(self, steps: Mapping[str, float] | None = None) -> PlanEvaluation:
        """The plan with whole units, and perhaps round stresses, in the way that loses least.

        Every group keeps one unit at least, and ``min_failures`` is kept if any rounding can.

        Parameters
        ----------
        steps : dict, optional
            Makes these stresses multiples of a step: ``{"celsius": 5}``. In an optimised plan each
            level goes up or down, whichever is better, within the bounds; the allocation, the time
            of a step or the rate of a ramp is then chosen again by the same criterion. A plan made
            by hand gets the nearest multiples, and keeps its allocation.

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> [group.units for group in best.rounded().plan.groups]
        [32, 8]
        >>> best.rounded(steps={"celsius": 10}).groups[["celsius", "units"]]
           celsius  units
        0    150.0     34
        1    220.0      6
        """
        own, optimum = self._assessment, self._optimum
        if steps is not None:
            own, optimum = self._on_steps(round_stresses.read_steps(steps, own.goal.model.family))
        least = self._request.min_failures if self._request else 0.0
        whole = Assessment(best_rounding(own, least), own.goal, own.criterion)
        if whole.failures.min() < least * (1 - 1e-9):
            warn(
                f"With whole units a level expects {whole.failures.min():.3g} failures, short of "
                f"min_failures={least:g}. Add a unit to it."
            )
        evaluation = PlanEvaluation(whole, self._request, optimum)
        # What was said of the plan before rounding is not said again.
        if not self._no_estimate and evaluation._no_estimate:
            warn(evaluation._no_estimate)
        return evaluation

    def _on_steps(self, steps: dict[str, float]) -> tuple[Assessment, Optimum | None]:
        own, request, optimum = self._assessment, self._request, self._optimum
        if request is None or optimum is None:
            plan = round_stresses.to_nearest(self.plan, steps, {})
            return Assessment(plan, own.goal, own.criterion), None
        request = round_stresses.request_on_steps(request, own, steps)
        if request.simulation is None:
            found = best_plan(request)
        elif own.experiment.life.smooth:
            nearest = round_stresses.to_nearest(self.plan, steps, request.bounds)
            found = small_sample.best_plan(request, [nearest])
        else:
            found = small_sample.best_plan(request)
        # The efficiency stays that beside the unrounded optimum, so it shows what rounding cost.
        return found.assessment, replace(found, lower_bound=optimum.lower_bound)

    def sensitivity(self, models: Any = None) -> pd.DataFrame:
        """How the plan fares if the planning values are wrong.

        Parameters
        ----------
        models : dict or list of LifeModel, optional
            What may be true instead; the distribution and the formula may differ too. By
            default life, the stress effect and sigma are each made smaller and larger.

        Returns
        -------
        DataFrame
            A row for the planning values and for each model: ``case``, ``expected_failures``,
            ``variance``, ``precision``, ``best_variance`` and ``efficiency``. The last two are
            beside the plan that knowing the model would have given: from the same request; or,
            for a plan made by hand, the best constant-stress plan of the same length and range.
            With curvature or ``fixed`` values there is also ``bias``: the analysis still takes
            the fixed values as true. All are large-sample figures.

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> best.sensitivity()[["case", "efficiency"]].round(2).head(3)
                      case  efficiency
        0  planning values        1.00
        1       life x 0.5        0.67
        2         life x 2        0.51
        """
        own = self._assessment
        if models is None:
            cases = sensitivity.default_cases(own)
        else:
            named = arguments.by_name([models], "model", "_parameterized", "LifeModel or fit")
            cases = {name: model._parameterized for name, model in named.items()}
        request = replace(
            self._request or sensitivity.comparable_request(own), units=self.plan.units
        )
        return sensitivity.table(own, request, {"planning values": own.goal.model, **cases})

    def summary(self, alpha: float = 0.05) -> Report:
        """The planning values, the groups, and the precision to expect.

        Parameters
        ----------
        alpha : float
            Significance level: 0.05 states the precision of 95% bounds.

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> print(best.summary())
        Best constant plan of 40 units, by variance
        ...
        """
        return plan_summary.of_evaluation(self, alpha)

    def plot_levels(self, stress: Any = None, ax: Axes | None = None) -> Axes:
        """Each group's stress over time; for two constant stresses, one against the other.

        Parameters
        ----------
        stress : str or list of str, optional
            The column to draw over time, or two columns.
        ax : Axes, optional

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("step", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> best.plot_levels().get_ylabel()
        'celsius'
        """
        from altmodels.plots import plans

        return plans.levels(self._assessment, stress, ax)

    def plot_variance(self, ax: Axes | None = None) -> Axes:
        """The criterion over the design choices, as a multiple of this plan's.

        For an optimised plan in one stress: contours over the low stress and the share, time
        or rate. For other plans: a curve over each group's share, or over one group's stop.

        Parameters
        ----------
        ax : Axes, optional

        Examples
        --------
        >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
        >>> best = res.optimize_plan("constant", bounds, units=40, stop=8000, p=0.1, at=use)
        >>> best.plot_variance().get_xlabel()
        'celsius at the low level'
        """
        from altmodels.plots import plans

        own, request, optimum = self._assessment, self._request, self._optimum
        if request is None or optimum is None or optimum.kind is None:
            return plans.variance(surface.of_plan(own), own, ax)
        return plans.variance(surface.of_optimum(optimum, request, own), own, ax)
