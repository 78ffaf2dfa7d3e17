"""From fractional numbers of units to whole ones."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np

from altmodels._typing import Array
from altmodels.planning.assessment import Assessment
from altmodels.planning.plan import Plan

_MOST_ROUNDINGS = 5000


def _rounded_down(units: Array, least: int) -> tuple[Array, int]:
    """With `least` units in each group all the same; and how many units that leaves over."""
    total = round(units.sum())
    if total < least * units.size:
        raise ValueError(f"{total} units cannot fill {units.size} groups. Plan for more units.")
    whole = np.maximum(np.floor(units + 1e-9), least)
    while whole.sum() > total:
        whole[np.argmax(whole)] -= 1
    return whole, int(total - whole.sum())


def nearest_whole(units: Array, least: int) -> Array:
    """With the same total: the largest remainders are rounded up."""
    whole, spare = _rounded_down(units, least)
    whole[np.argsort(whole - units, kind="stable")[:spare]] += 1
    return whole


def best_rounding(assessment: Assessment, min_failures: float) -> Plan:
    """At least one unit in each group, rounded up or down in the way that loses least."""
    units, spare = _rounded_down(assessment.units, 1)
    # With very many groups, only those nearest to the next unit compete for it.
    order = np.argsort(units - assessment.units, kind="stable")[: np.sum(units < assessment.units)]
    while math.comb(order.size, spare) > _MOST_ROUNDINGS:
        order = order[:-1]
    raised = list(itertools.combinations(order, spare))
    options = units + np.array([np.isin(np.arange(units.size), some) for some in raised])
    failures = options * np.min([case.failures for case in assessment.cases], axis=0)
    short = np.maximum(min_failures - failures, 0).sum(axis=1)
    best = options[np.lexsort((assessment.losses(options), short))[0]]
    return Plan(replace(group, units=n) for group, n in zip(assessment.plan, best))
