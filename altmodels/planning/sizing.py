"""The least number of units that reaches a precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from altmodels import arguments
from altmodels.planning.assessment import Assessment
from altmodels.planning.optimum import Infeasible, best_plan
from altmodels.planning.plan import MAX_UNITS
from altmodels.planning.request import Request


def _normal(alpha: Any) -> float:
    return float(-special.ndtri(arguments.alpha(alpha) / 2))


def precision(assessment: Assessment, alpha: Any) -> float:
    """The factor from the estimate to its bounds; on untransformed time, the half-width."""
    half_width = _normal(alpha) * math.sqrt(assessment.nominal_variance())
    return float(assessment.goal.model.family.paper.to_time(half_width))


def _least(variance: Callable[[int], float], first: int, most: float) -> int:
    """The least n whose variance is at most `most`, given that it falls as n grows."""
    low, high, n = 0, MAX_UNITS + 1, first
    tried: list[int] = []
    while high - low > 1:
        low, high = (low, n) if variance(n) <= most else (n, high)
        tried.append(n)
        # Each n may cost a whole optimisation, so follow the power law through the last two.
        power, pair = 1.0, [variance(m) for m in tried[-2:]]
        if len(pair) == 2 and np.isfinite(pair).all():
            power = max(math.log(pair[0] / pair[1]) / math.log(n / tried[-2]), 0.2)
        guess = n * min(variance(n) / most, 1e20) ** (1 / power)
        if not np.isfinite(variance(n)) or len(tried) > 8:
            guess = 2 * n if high > MAX_UNITS else (low + high) / 2
        n = min(max(math.ceil(guess), low + 1), high - 1)
    if high > MAX_UNITS:
        raise ValueError(f"That precision takes more than {MAX_UNITS:,} units. Ask for less.")
    return high


def sample_size(assessment: Assessment, request: Request | None, wanted: Any, alpha: Any) -> int:
    """Scales the plan; or plans anew for each n, if the best plan changes with n."""
    half_width = arguments.positive("precision", wanted)
    assessment.goal.model.family.warn_if_units_are_dependent("This sample size")
    if assessment.goal.model.family.paper.log_time:
        if half_width <= 1:
            raise ValueError(
                f"precision={wanted!r} must be a factor above 1: with 1.5, the bounds are the "
                "estimate divided and multiplied by 1.5. For a half-width w of the log "
                "percentile, give np.exp(w)."
            )
        half_width = math.log(half_width)

    @cache
    def variance(n: int) -> float:
        if request is None or not request.depends_on_units:
            return assessment.nominal_variance(n / assessment.plan.units)
        try:
            return best_plan(replace(request, units=n)).assessment.nominal_variance()
        except Infeasible:
            return np.inf

    most = (half_width / _normal(alpha)) ** 2 * (1 + 1e-9)
    return max(_least(variance, math.ceil(assessment.plan.units), most), len(assessment.plan))
