"""The chance that a test gives no estimate at all.

The large-sample variance cannot show it. For example, the plan of least variance for 20 units may
expect 1.4 failures at its low level. One such test in four then sees none there, and the slope
runs to infinity.

Every plan is checked, so the check must be quick. Most plans are plainly safe, which a bound shows.
The others are simulated, for only as long as it takes to tell on which side of the limit they lie.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.coordinates import is_singular
from altmodels.planning.simulated import PlanRuns
from altmodels.protocols.experiment import Experiment
from altmodels.simulation.engine import DEFAULT_SEED, Settings

LIMIT = 0.05
# The batches of tests, and how many without an estimate give their share closely enough. Tests
# under a profile, or of a model with more parameters, take far longer to fit.
_QUICK, _SLOW = ((100, 400, 1500, 2000), 100), ((100, 200, 700), 20)
# With so much information in every direction, no standard error is above a 17th of sigma.
_AMPLE_INFORMATION = 300
# Further failures in a group do nothing for the existence of an estimate.
_AMPLE_FAILURES = 100
# The most numbers in one simulated test. A test that takes more has thousands of failures.
_LARGEST = 50_000


def _simple(experiment: Experiment) -> bool:
    """Whether these are independent location-scale lives at constant stress, watched throughout."""
    watched = not experiment.inspections
    return experiment.life.equivariant and experiment.independent_units and watched


def _upper_bound(assessment: Assessment) -> float:
    """For a `_simple` experiment.

    An estimate exists if the groups that have failures determine the coefficients, and there are
    as many failures as parameters. So take the groups that are surest to have one, until they
    determine the model, and add up their chances to have none.
    """
    coordinates, order = assessment.coordinates, np.argsort(assessment.chance_of_none)
    bound = special.pdtr(coordinates.free.sum() - 1, assessment.failures.sum())
    information = coordinates.prior_precision
    for group in order:
        bound += assessment.chance_of_none[group]
        information = information + assessment.units[group] * assessment.expected.information[group]
        if bound > LIMIT or not is_singular(information, 1e-9):
            return float(bound)
    return 1.0


def _plainly_safe(assessment: Assessment) -> bool:
    experiment = assessment.experiment
    if not is_singular(assessment.coordinates.prior_precision, 1e-9):
        return True
    if _simple(experiment):
        return _upper_bound(assessment) <= LIMIT
    return bool(np.linalg.eigvalsh(assessment.scaled_information).min() > _AMPLE_INFORMATION)


def _units_to_simulate(assessment: Assessment) -> Array:
    units, experiment = assessment.units, assessment.experiment
    if _simple(experiment) and not experiment.pools:
        units = units * _AMPLE_FAILURES / np.maximum(assessment.failures, _AMPLE_FAILURES)
    return np.maximum(np.rint(units), 1)


def chance_of_no_estimate(assessment: Assessment) -> float:
    """Accurate near and above `LIMIT`. It is 0 for a plan that is plainly safe, or is not judged.

    Fractional units are rounded. A plan of one unit in all gives only shares, and is not judged.
    """
    if assessment.plan.units <= 1 or _plainly_safe(assessment):
        return 0.0
    units, failed, total = _units_to_simulate(assessment), 0, 0
    whole = replace(assessment.experiment, units=units)
    if whole.cost(assessment.goal.model.params) > _LARGEST:
        return 0.0
    batches, enough = _QUICK if whole.life.equivariant else _SLOW
    for n_sim in batches:
        runs = PlanRuns.of(assessment, units, Settings(n_sim, (DEFAULT_SEED, n_sim)))
        failed, total = failed + int(np.isnan(runs.errors()).sum()), total + n_sim
        as_few = special.bdtr(failed, total, LIMIT)  # the chance of that, for a plan at the limit
        if as_few < 0.01 or (as_few > 0.999 and failed >= enough):
            break
    return failed / total


def note(chance: float, already_simulated: bool = False) -> str | None:
    """What to tell the planner, if the chance is above the limit."""
    if chance <= LIMIT:
        return None
    first = (
        "Add units, run longer or allow higher stress"
        if already_simulated
        else "Use optimize_plan(criterion='simulated'), which allows for this; or add units, run "
        "longer or raise the low stress"
    )
    return (
        f"About {chance:.{int(chance < 0.095)}%} of the tests run to this plan would give no "
        f"estimate at all, mostly for want of failures. {first}. If a parameter is known, state "
        "it with fixed= or priors=."
    )
