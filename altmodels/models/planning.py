"""The planning methods, which `LifeModel` and `ALTResults` both have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol

from altmodels import arguments
from altmodels.exceptions import warn
from altmodels.protocols.family import ParameterizedModel
from altmodels.simulation.engine import DEFAULT_SEED, Settings

if TYPE_CHECKING:
    from altmodels.models.plan_evaluation import PlanEvaluation
    from altmodels.models.plan_simulation import PlanSimulation
    from altmodels.planning.goal import Goal


class HasPlanningValues(Protocol):
    _parameterized: ParameterizedModel


def _goal(
    self: HasPlanningValues, p: Any, at: Any, curvature: Any, priors: Any, augment: Any
) -> Goal:
    from altmodels.planning.goal import Goal
    from altmodels.planning.prior_information import PriorInformation

    if augment not in (True, False):
        raise ValueError(
            "augment must be True or False. To add to a test, fit it, and call this on its results."
        )
    earlier = getattr(self, "_fit", None) if augment else None
    if augment and earlier is None:
        raise ValueError(
            "augment=True adds units to a test that has been run, but a LifeModel has no data. "
            "Call this on that test's results, or state what is known with priors=."
        )
    model = self._parameterized
    return Goal.read(model, p, at, curvature, PriorInformation.read(model, priors, earlier))


def evaluate_plan(
    self: HasPlanningValues,
    plan: Any,
    p: float = 0.1,
    at: Any = None,
    curvature: Any = 0,
    *,
    priors: Any = None,
    augment: bool = False,
) -> PlanEvaluation:
    """How precisely a plan will estimate a percentile.

    It warns if more than 5% of such tests would give no estimate at all. Parameters that the
    model has ``fixed`` are taken as known in the planned test's analysis too.

    Parameters
    ----------
    plan : Plan
    p : float
        The percentile to be estimated, as a fraction.
    at : dict
        The use condition.
    curvature : float or (float, float)
        The truth adds curvature * xi (xi - 1) to mu, while the analysis fits the formula.
        xi is the transformed stress: 0 at use and 1 at the plan's highest level. For a
        range, the figures are those of the case with the largest mean squared error.
    priors : dict, optional
        For some parameters, the ends of a 99% range or a frozen scipy distribution, as in
        ``fit_bayes``: ``{"arrhenius(celsius)": (0.5, 0.8)}``. The analysis will use them, and
        the variance is averaged over them. While a slope varies, life at the highest stress
        keeps its planning value.
    augment : bool
        On a fit: the plan's units will be analysed together with the test so far.

    Returns
    -------
    PlanEvaluation

    Examples
    --------
    >>> plan = alt.Plan([alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 220)])
    >>> res.evaluate_plan(plan, p=0.1, at={"celsius": 130}).groups["expected_failures"].round()
    0     9.0
    1    20.0
    Name: expected_failures, dtype: float64
    """
    from altmodels.models.plan_evaluation import PlanEvaluation
    from altmodels.planning.assessment import Assessment
    from altmodels.planning.plan import as_plan

    goal = _goal(self, p, at, curvature, priors, augment)
    evaluation = PlanEvaluation(Assessment(as_plan(plan), goal))
    evaluation._warn()
    return evaluation


def optimize_plan(
    self: HasPlanningValues,
    kind: str,
    bounds: Any,
    units: float,
    stop: float | None,
    p: float = 0.1,
    at: Any = None,
    criterion: str = "variance",
    curvature: Any = 0,
    *,
    start: float | None = None,
    middle_share: float | None = None,
    min_failures: float = 0,
    inspections: Any = None,
    levels: Any = None,
    priors: Any = None,
    augment: bool = False,
    n_sim: int = 4000,
    seed: Any = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PlanEvaluation:
    """The best plan of a kind. Its units may be fractional; ``rounded()`` makes them whole.

    It warns if more than 5% of such tests would give no estimate at all; and if testing at the
    use condition itself is best, in which case that plan is returned.

    Parameters
    ----------
    kind : {"constant", "compromise", "step", "ramp"}
        Any number of constant levels, in any number of stresses. Three levels, the middle
        one halfway on the transformed scale. One step up to the highest stress. One ramp,
        which holds at the highest stress.
    bounds : dict
        ``(low, high)`` for each stress to be chosen, one value for a stress that is held,
        or a list of a factor's levels. A column left out is held at its use value.
    units : float
        The number of units in all; with `augment`, of the further ones.
    stop : float or None
        The length of the test; None runs every unit to failure.
    p, at
        See `evaluate_plan`.
    criterion : {"variance", "mse", "D", "simulated"}
        The least variance or mean squared error of the log percentile; or the greatest
        determinant of the information. These are large-sample criteria. "simulated" is for a
        small test: it gives the whole units with the least ``error_factor(0.9)``.
    curvature : float or (float, float)
        See `evaluate_plan`; xi is 1 at the bound, which is then the highest level. A range
        gives the plan whose worst case is best.
    start : float, optional
        Fixes the stress at which a step or a ramp starts, leaving the time or the rate.
    middle_share : float, optional
        The share of a compromise's units at its middle level; 0.2 by default.
    min_failures : float
        The least expected number of failures at each level; for a ramp, in all.
    inspections : list of float, optional
        Failures will be seen only at these times.
    levels : dict, optional
        The only values that some stresses can have: ``{"celsius": [85, 105, 125]}``. A level
        that is best left empty is left out of the plan. A step or a ramp goes from the best of
        them to the highest. These stresses need no `bounds`, which may be None.
    priors, augment
        See `evaluate_plan`.
    n_sim, seed, n_jobs, progress
        For "simulated"; see `simulate_plan`. The search runs about 55 times `n_sim` tests.

    Returns
    -------
    PlanEvaluation

    Examples
    --------
    >>> bounds, use = {"celsius": (130, 220)}, {"celsius": 130}
    >>> best = res.optimize_plan("compromise", bounds, units=40, stop=8000, p=0.1, at=use)
    >>> best.rounded().groups[["celsius", "units"]].round()
       celsius  units
    0    153.0     25
    1    184.0      8
    2    220.0      7
    """
    from altmodels.models.plan_evaluation import PlanEvaluation
    from altmodels.planning import small_sample
    from altmodels.planning.optimum import best_plan
    from altmodels.planning.region import read_bounds
    from altmodels.planning.request import CRITERIA, Request

    criterion = arguments.choice("criterion", criterion, CRITERIA)
    bounds, levels = read_bounds(bounds, levels, self._parameterized.family)
    if at is None and criterion == "d":
        at = {name: values[0] for name, values in bounds.items()}
    request = Request.read(
        _goal(self, p, at, curvature, priors, augment),
        kind,
        bounds,
        units,
        stop,
        criterion=criterion,
        inspections=inspections,
        start=start,
        middle_share=middle_share,
        min_failures=min_failures,
        levels=levels,
        simulation=Settings.checked(n_sim, seed, n_jobs, progress),
    )
    optimum = small_sample.best_plan(request) if request.simulation else best_plan(request)
    for note in optimum.notes:
        warn(note)
    evaluation = PlanEvaluation(optimum.assessment, request, optimum)
    evaluation._warn()
    return evaluation


def simulate_plan(
    self: HasPlanningValues,
    plan: Any,
    p: float = 0.1,
    at: Any = None,
    n_sim: int = 4000,
    *,
    curvature: Any = 0,
    priors: Any = None,
    augment: bool = False,
    seed: Any = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PlanSimulation:
    """Run a plan many times, and fit each run. It warns if more than 5% give no estimate.

    Parameters
    ----------
    plan : Plan
        With whole units.
    p, at, curvature
        See `evaluate_plan`.
    priors, augment
        See `evaluate_plan`. The true parameters range over the priors. In each run's fit, what
        is known beforehand is a normal likelihood, whose centre has a random error to match.
    n_sim : int
        The number of runs.
    seed, n_jobs, progress
        See `ALTResults.percentiles`.

    Returns
    -------
    PlanSimulation

    Examples
    --------
    >>> plan = alt.Plan([alt.Group({"celsius": t}, units=6, stop=8000) for t in (160, 220)])
    >>> runs = res.simulate_plan(plan, p=0.1, at={"celsius": 130})
    >>> round(runs.estimable, 2), round(runs.error_factor(0.9), 1)
    (0.97, 2.2)
    """
    from altmodels.models.plan_evaluation import PlanEvaluation
    from altmodels.models.plan_simulation import PlanSimulation
    from altmodels.planning.assessment import Assessment
    from altmodels.planning.plan import as_plan
    from altmodels.planning.simulated import PlanRuns, whole_units

    settings, plan = Settings.checked(n_sim, seed, n_jobs, progress), as_plan(plan)
    assessment = Assessment(plan, _goal(self, p, at, curvature, priors, augment))
    errors = PlanRuns.of(assessment, whole_units(plan), settings).errors()
    return PlanSimulation(PlanEvaluation(assessment), errors)
