"""The planning methods, which `LifeModel` and `ALTResults` both have."""

from __future__ import annotations

from typing import Any, Protocol

from altmodels.exceptions import warn
from altmodels.models.plan_evaluation import PlanEvaluation
from altmodels.models.plan_simulation import PlanSimulation
from altmodels.planning import simulated
from altmodels.planning.assessment import Assessment
from altmodels.planning.goal import Goal
from altmodels.planning.optimum import best_plan
from altmodels.planning.plan import as_plan
from altmodels.planning.request import Request
from altmodels.protocols.family import ParameterizedModel
from altmodels.simulation.engine import DEFAULT_SEED, Settings


class HasPlanningValues(Protocol):
    _parameterized: ParameterizedModel


def evaluate_plan(
    self: HasPlanningValues, plan: Any, p: float = 0.1, at: Any = None, curvature: Any = 0
) -> PlanEvaluation:
    """How precisely a plan will estimate a percentile.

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
    return PlanEvaluation(
        Assessment(as_plan(plan), Goal.read(self._parameterized, p, at, curvature))
    )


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
) -> PlanEvaluation:
    """The best plan of a kind, with fractional units; ``rounded()`` makes them whole.

    If testing at the use condition itself is best, that plan is returned, with a warning.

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
        The number of units in all.
    stop : float or None
        The length of the test; None runs every unit to failure.
    p, at
        See `evaluate_plan`.
    criterion : {"variance", "mse", "D"}
        The least variance or mean squared error of the log percentile; or the greatest
        determinant of the information.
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
    options = inspections, start, middle_share, min_failures
    request = Request.read(
        self._parameterized, kind, bounds, units, stop, p, at, criterion, curvature, *options
    )
    optimum = best_plan(request)
    for note in optimum.notes:
        warn(note)
    return PlanEvaluation(optimum.assessment, request, optimum)


def simulate_plan(
    self: HasPlanningValues,
    plan: Any,
    p: float = 0.1,
    at: Any = None,
    n_sim: int = 4000,
    *,
    curvature: Any = 0,
    seed: Any = DEFAULT_SEED,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> PlanSimulation:
    """Run a plan many times, and fit each run.

    Parameters
    ----------
    plan : Plan
        With whole units.
    p, at, curvature
        See `evaluate_plan`.
    n_sim : int
        The number of runs.
    seed, n_jobs, progress
        See `ALTResults.percentiles`.

    Returns
    -------
    PlanSimulation

    Examples
    --------
    >>> plan = alt.Plan([alt.Group({"celsius": t}, units=5, stop=5000) for t in (155, 220)])
    >>> round(res.simulate_plan(plan, p=0.1, at={"celsius": 130}).estimable, 1)
    0.4
    """
    settings = Settings.checked(n_sim, seed, n_jobs, progress)
    evaluation = evaluate_plan(self, plan, p, at, curvature)
    return PlanSimulation(evaluation, simulated.estimates(evaluation._assessment, settings))
