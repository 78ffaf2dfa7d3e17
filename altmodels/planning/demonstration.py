"""Demonstration tests: the units or the time that show a reliability with a stated confidence.

Take the product that only just misses the requirement: the model with its scale moved until the
reliability at use is the one required. A unit of it fails in the test with some chance p. The test
demonstrates the requirement if that product passes with a chance of at most 1 - confidence:

    P(at most `failures` of `units` fail, each with chance p) <= 1 - confidence.

So the plan rests on the model's shape and stress relation, but not on its scale. With several
failure modes, no mode's scale is known either. The product may then miss by any one of them, and
the plan is for the one that the test is least likely to show.

References
----------
Meeker and Escobar (1998), Statistical Methods for Reliability Data, chapter 10.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.histories import warn_if_not_repeated
from altmodels.formula.table import Table
from altmodels.planning.plan import MAX_UNITS
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution

# In sigmas: so much more life leaves a mode no share of the failures.
_OUT_OF_THE_WAY = 60.0


def chance_to_pass(units: float, failures: int, p: Any) -> Array:
    """The binomial cdf, which as a beta function serves any number of units."""
    return 1 - special.betainc(failures + 1, units - failures, p)


def _scale_direction(lives: list[LifeDistribution], until: list[float]) -> Array:
    """The change of the parameters that adds 1 to mu under all these conditions."""
    designs = [life.design(np.array([time])) for life, time in zip(lives, until)]
    location, parts = lives[0].coordinates().location, list[float]()
    for blocks in zip(*designs):
        x = np.ones((1, 1)) if blocks[0] is None else np.vstack(blocks)
        part = np.zeros(x.shape[1])
        if lives[0].thresholds is not None:
            # Below a fatigue limit mu is infinite whatever the scale, and its gradient is void.
            x = x[x.any(axis=1) & (np.abs(x) < 1e100).all(axis=1)]
        if blocks[0] is not None and location[len(parts) : len(parts) + part.size].any():
            part = np.linalg.lstsq(x, np.ones(len(x)), rcond=None)[0]
            if not np.allclose(x @ part, 1):
                raise ValueError(
                    "A demonstration is about the scale of life, so the formula needs an intercept."
                )
        parts += part.tolist()
    return np.array(parts)


@dataclass
class Demonstration:
    """A requirement, and the test that shows it. Make one with `solve`."""

    model: ParameterizedModel  # in the formula's own parameters
    time: float
    reliability: float
    confidence: float
    use: Table
    at: Table
    failures: int
    units: int = 0
    stop: float = np.nan
    part: slice | None = None  # the parameters of the one mode by which the product misses

    def fraction_failed(self, params: Array, at: Table, time: float) -> float:
        life = self.model.family.life(at, params, time)
        return float(life.paper.standard.cdf(life.z(params[None], time))[0, 0])

    def with_fraction(self, fraction: float) -> Array | None:
        """The model with its scale moved until this fraction fails at use; None if none does."""
        params, until = self.model.params, [self.time, self.time]
        lives = [self.model.life(table, self.time) for table in (self.use, self.at)]
        step = _scale_direction(lives, until) * lives[0].sigma(params[None]).max()
        goal = lives[0].paper.standard.ppf(fraction)
        if self.part is not None:
            own = np.zeros_like(step)
            own[self.part] = step[self.part]
            params, step = params + _OUT_OF_THE_WAY * (step - own), own

        def excess(distance: float) -> float:
            with np.errstate(all="ignore"):
                z = lives[0].z((params + distance * step)[None], self.time)[0, 0]
            return float(np.clip(z - goal, -1e6, 1e6))

        for reach in 2.0 ** np.arange(21):
            if excess(-reach) >= 0 >= excess(reach):
                return params + step * optimize.brentq(excess, -reach, reach, xtol=1e-13)
        return None

    def pass_probability(self, params: Array) -> float:
        p = self.fraction_failed(params, self.at, self.stop)
        return float(chance_to_pass(self.units, self.failures, p))

    def _is_harder_to_show(self, other: Demonstration) -> bool:
        return self.units > other.units or self.stop > other.stop * (1 + 1e-9)

    def _find_units(self, marginal: Array) -> None:
        p = self.fraction_failed(marginal, self.at, self.stop)

        def enough(units: int) -> bool:
            return bool(chance_to_pass(units, self.failures, p) <= 1 - self.confidence + 1e-12)

        self.units = bisect_left(range(MAX_UNITS + 1), True, self.failures + 1, key=enough)
        if self.units > MAX_UNITS:
            raise ValueError(
                f"A unit that only just misses the requirement fails by stop={self.stop:g} with a "
                f"chance of {p:.2g}, so no number of units can show it. Raise the stop or "
                "the stress."
            )

    def _find_stop(self, marginal: Array) -> None:
        p = special.betaincinv(self.failures + 1, self.units - self.failures, self.confidence)
        life = self.model.family.life(self.at, marginal)
        self.stop = float(life.time(marginal[None], life.paper.standard.ppf(p))[0, 0])
        if self.stop == np.inf:
            raise ValueError(
                f"With {self.units:,} units, the test must run until a fraction {p:.3g} of a "
                "product that only just misses the requirement would fail, and that is never "
                "reached at this stress. Give more units."
            )
        if self.stop <= 0:
            raise ValueError(
                f"With {self.units:,} units the test would stop at time {self.stop:g}, as this "
                "distribution allows lives below 0. Give stop= instead, or use one of log time."
            )

    def _warn_if_request_looks_wrong(self, marginal: Array) -> None:
        if self.reliability < 0.5:
            warn(
                f"reliability={self.reliability:g} asks only that this fraction survives. If at "
                f"most that fraction may fail, give {1 - self.reliability:.10g}."
            )
        warn_if_not_repeated(self.use, self.time)
        warn_if_not_repeated(self.at, self.stop)
        tested, in_use = (self.fraction_failed(marginal, t, self.stop) for t in (self.at, self.use))
        if tested < 0.999 * in_use:
            warn(
                f"The test is milder than use: by time {self.stop:.5g}, fewer units fail in it. "
                "See that use= and at= are not swapped, and check the signs of the coefficients."
            )


def solve(
    model: ParameterizedModel,
    time: Any,
    reliability: Any,
    confidence: Any,
    use: Any,
    at: Any,
    stop: Any,
    units: Any,
    failures: Any,
) -> Demonstration:
    """The fewest units for a given stop, or the earliest stop for given units."""
    if (stop is None) == (units is None):
        raise ValueError("Give stop= to find the units, or units= to find the stop; and not both.")
    reliability = arguments.probability("reliability", reliability)
    confidence = arguments.probability("confidence", confidence)
    if confidence < 0.5:
        raise ValueError(
            f"confidence={confidence:g} is below one half. Did you mean {1 - confidence:g}?"
        )
    in_use = model.read_at(use, "use")
    tested = in_use if at is None else model.family.read_at(at)
    for name, table in (("use", in_use), ("at", tested)):
        if table.size > 1:
            raise ValueError(f"{name} must be one condition, not {table.size}. Plan each alone.")
        if model.life(table).never_fails(model.params[None]).any():
            raise ValueError(
                f"Under this model no unit ever fails at the stress in {name}=, as below a fatigue "
                "limit. A demonstration takes that limit as known, so no test can show anything."
            )
    plan = Demonstration(
        ParameterizedModel(model.family, model.natural),
        arguments.positive("time", time),
        reliability,
        confidence,
        in_use,
        tested,
        arguments.whole("failures", failures, 0, MAX_UNITS // 2),
    )
    model.family.warn_if_units_are_dependent("A demonstration's confidence")
    marginal = plan.with_fraction(1 - reliability)
    if marginal is None:
        raise ValueError(
            f"Under this model no scale of life gives a reliability as low as {reliability:g} by "
            f"time={plan.time:g} at use, so there is nothing to demonstrate. That is so when too "
            "few units can fail at all, or the stress is off."
        )
    if units is None:
        plan.stop, find = arguments.positive("stop", stop), Demonstration._find_units
    else:
        plan.units = arguments.whole("units", units, plan.failures + 1, MAX_UNITS)
        find = Demonstration._find_stop
    find(plan, marginal)
    for part in plan.model.life(in_use, plan.time).coordinates().parts:
        by_one = replace(plan, part=part)
        if (params := by_one.with_fraction(1 - reliability)) is not None:
            find(by_one, params)
            if by_one._is_harder_to_show(plan):
                plan, marginal = by_one, params
    plan._warn_if_request_looks_wrong(marginal)
    return plan
