"""The stress at which a given fraction has failed by a given time.

To hold that stress at v is to hold z(time; v) at the fraction's z, so its bounds are the stresses
at which the bounds on the percentile pass through the time. As for a percentile, the working
scale is the fitted z. That is linear in the transformed stress, whatever the relation. But no z
stands for a stress below an estimated fatigue limit, so there the working scale is the stress.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.diagnostics.levels import FitWithData
from altmodels.exceptions import warn
from altmodels.formula.frames import as_frame, is_foreign_table
from altmodels.formula.table import Table
from altmodels.inference.questions import Question
from altmodels.inference.targets import FixedZ, Target
from altmodels.optimize.newton import Constraint
from altmodels.profiles import Profile
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution


@dataclass
class AllowableStress(Target):
    """For each row of `at`, the value of `stress` at which z reaches `z` at `time`."""

    model: ParameterizedModel
    at: Table
    stress: str
    time: Array
    z: Array
    # For each row, rising stresses that span all where the relation holds and does not turn.
    grid: Array
    # For each row, 1 if life falls as the stress rises, and -1 if it rises.
    sign: Array
    ends = "at the end of the stress's range"

    def _life_at(self, value: Array) -> LifeDistribution:
        life = self.model.life(self.at.with_columns({self.stress: value}), self.time)
        return life.rows(np.arange(value.size)[:, None])

    @property
    def life(self) -> LifeDistribution:  # type: ignore[override]
        return self._life_at(self.grid[:, self.grid.shape[1] // 2])

    def take(self, index: Array) -> AllowableStress:
        rows = {name: getattr(self, name)[index] for name in ("time", "z", "grid", "sign")}
        return replace(self, at=self.at.rows(index), **rows)

    def _working(self, params: Array, value: Array) -> Array:
        return self.sign * self._life_at(value).z(params, self.time[:, None])[:, 0]

    def linearized(self, params: Array) -> tuple[Array, Array]:
        centre = self.sign * self.z
        value = np.clip(self.value(params, centre), self.grid[:, 0], self.grid[:, -1])
        gradient = self._life_at(value).z_gradient(params, self.time[:, None])[:, 0]
        return centre, -self.sign[:, None] * gradient

    def reach(self, params: Array) -> Array:
        return np.full(len(params), 1e6)

    def value(self, params: Array, working: Array) -> Array:
        """By bisection of the grid, and then by false position within one of its cells."""
        rows, size = np.arange(len(working)), self.grid.shape[1]

        def excess(value: Array) -> Array:
            with np.errstate(all="ignore"):
                return self._working(params, value) - working

        below, above = np.zeros(rows.size, dtype=np.intp), np.full(rows.size, size - 1)
        at_low, at_high = excess(self.grid[:, 0]), excess(self.grid[:, -1])
        inside, beyond = (at_low <= 0) & (at_high >= 0), np.where(at_high < 0, np.inf, -np.inf)
        while np.any(above - below > 1):
            middle = (below + above) // 2
            found = excess(self.grid[rows, middle])
            up = found <= 0
            below, at_low = np.where(up, middle, below), np.where(up, found, at_low)
            above, at_high = np.where(up, above, middle), np.where(up, at_high, found)
        low, high, last = self.grid[rows, below], self.grid[rows, above], np.zeros(rows.size)
        for _ in range(80):
            with np.errstate(all="ignore"):
                share = at_low / (at_low - at_high)
                usable = inside & np.isfinite(at_low - at_high) & np.isfinite(share)
            value = low + np.where(usable, share, 0.5) * (high - low)
            found = excess(value)
            if np.all(~inside | (np.abs(found) < 1e-11) | (high - low < 1e-14 * np.abs(high))):
                break
            # An end that stays twice has its excess halved (the Illinois rule), lest it stick.
            up = found <= 0
            at_low = np.where(up, found, np.where(last < 0, at_low / 2, at_low))
            at_high = np.where(up, np.where(last > 0, at_high / 2, at_high), found)
            low, high, last = np.where(up, value, low), np.where(up, high, value), 2.0 * up - 1
        beyond = np.where(np.isinf(working), working, beyond)
        return np.where(np.isnan(working), np.nan, np.where(inside, value, beyond))

    def fix(self, value: Array) -> Constraint:
        life = self._life_at(np.clip(value, self.grid[:, 0], self.grid[:, -1]))
        return FixedZ(life.at(self.time[:, None]), self.z, -self.sign)

    def report(self, value: Array) -> Array:
        return value


@dataclass
class _OnStressScale(AllowableStress):
    """It works on the stress, in multiples of `unit`, which is a marked change of it."""

    unit: float
    # So near the limit, a step from the last fit passes it, where z is no guide to the way back.
    holds_stress: bool = False

    def fix(self, value: Array) -> Constraint:
        if not self.holds_stress:
            return super().fix(value)
        return Target.fix(self, np.clip(value, self.grid[:, 0], self.grid[:, -1]) / self.unit)

    def linearized(self, params: Array) -> tuple[Array, Array]:
        value = super().value(params, self.sign * self.z)
        inside = np.clip(value, self.grid[:, 0], self.grid[:, -1])
        life, time = self._life_at(inside), self.time[:, None]
        # z is ever steeper toward the limit, so the difference is short and to the other side.
        step = 1e-7 * self.sign * self.unit
        with np.errstate(all="ignore"):
            slope = (self._life_at(inside + step).z(params, time) - life.z(params, time))[:, 0]
            gradient = -life.z_gradient(params, time)[:, 0] * (1e-7 * self.sign / slope)[:, None]
        known = np.isfinite(value)[:, None] & np.isfinite(gradient)
        return value / self.unit, np.where(known, gradient, 0.0)

    def value(self, params: Array, working: Array) -> Array:
        value = working * self.unit
        below, above = value < self.grid[:, 0], value > self.grid[:, -1]
        return np.where(below, -np.inf, np.where(above, np.inf, value))

    def on_own_scale(self, value: Array) -> Array:
        return value / self.unit


def _outward(is_defined: Callable[[float], bool], start: float, step: float) -> list[float]:
    """Stresses ever further from `start`. Where the relation ends, they close in on that end."""
    found, last = [], start
    for _ in range(24):
        if not is_defined(last + step):
            break
        found.append(last := last + step)
        step *= 1.6
    else:
        return found
    for _ in range(30):
        step /= 2
        if is_defined(last + step):
            found.append(last := last + step)
    return found


def _tested_range(study: FitWithData, stress: str) -> tuple[float, float]:
    if stress not in study.quantities:
        known = ", ".join(study.quantities) or "none"
        near = arguments.nearest(stress, study.quantities)
        raise ValueError(
            f"{stress!r} is not a stress of this model.{near} Its stresses that are numbers "
            f"are: {known}."
        )
    column = study.table[stress]
    if column.dtype == object:
        cells = [
            np.r_[cell.values, cell.value(last)] if isinstance(cell, Profile) else [cell]
            for cell, last in zip(column, study.lives.last)
        ]
        column = np.concatenate(cells)
    values = np.asarray(column, dtype=float)
    return float(np.nanmin(values)), float(np.nanmax(values))


def _with_stress(at: Any, stress: str, value: float) -> Any:
    """The user's other conditions, with a stand-in for the stress so that they can be checked."""
    at = as_frame(at, "at") if is_foreign_table(at) else {} if at is None else at
    if isinstance(at, list | tuple):
        return [_with_stress(row, stress, value) for row in at]
    if not hasattr(at, "keys"):
        return at
    if stress in at:
        raise ValueError(f"at must not give {stress!r}, which is the stress to be found.")
    return at.assign(**{stress: value}) if hasattr(at, "assign") else {**at, stress: value}


def allowable_stress(
    model: ParameterizedModel, study: FitWithData, stress: str, time: Any, p: Any, at: Any
) -> Question:
    """For each of the other conditions, each time and each fraction."""
    time, p = arguments.numbers("time", time), arguments.probabilities("p", p)
    for value in time[(time <= 0) | np.isinf(time)][:1]:
        raise ValueError(f"time={value:g} must be a finite time above 0.")
    low, high = _tested_range(study, stress)
    table = model.read_at(_with_stress(at, stress, high))
    others = table.rows(slice(None), [name for name in table if name != stress])

    def is_defined(value: float) -> bool:
        try:
            model.life(table.with_columns({stress: np.full(table.size, value)}), time.max())
        except ValueError:
            return False
        return True

    step = ((high - low) or abs(high) / 4 or 1.0) / 8
    tested = [value for value in np.linspace(low, high, 9) if is_defined(value)]
    lower = _outward(is_defined, tested[0], -step)[::-1]
    grid = np.array([*lower, *tested, *_outward(is_defined, tested[-1], step)])
    asked = {"time": np.repeat(time, p.size), "p": np.tile(p, time.size)}
    rows = table.rows(np.repeat(np.arange(table.size), asked["p"].size))
    times, fractions = (np.tile(column, table.size) for column in asked.values())

    every = rows.rows(np.repeat(np.arange(rows.size), grid.size))
    every, until = every.with_columns({stress: np.tile(grid, rows.size)}), times.repeat(grid.size)
    with np.errstate(all="ignore"):
        z = model.life(every, until).z(model.params[None], until).reshape(rows.size, -1)
    z, goal = np.clip(z, -1e300, 1e300), model.family.paper.standard.ppf(fractions)
    grids, signs = [], []
    for i, curve in enumerate(z):
        first, last, sign = _stretch_without_turn(curve, len(lower), len(lower) + len(tested) - 1)
        if not sign * curve[first] < sign * goal[i] < sign * curve[last]:
            reached = model.family.paper.standard.cdf(curve[[first, last]])
            raise ValueError(
                f"No value of {stress} gives p={fractions[i]:g} by time={times[i]:g}. From "
                f"{stress} = {grid[first]:.4g} to {grid[last]:.4g}, which is as far as the fitted "
                f"relation goes without turning back, the fraction failed runs only from "
                f"{reached[0]:.3g} to {reached[1]:.3g}."
            )
        grids.append(grid[np.clip(np.arange(grid.size), first, last)])
        signs.append(sign)
    if min(signs) < 0:
        warn(
            f"Life rises with {stress}, so this is the least value that is allowed, and the upper "
            "bound is the safe one."
        )
    target = AllowableStress(model, rows, stress, times, goal, np.array(grids), np.array(signs))
    if np.any(z == -1e300) and target.life.thresholds is not None:
        params = np.tile(model.params, (rows.size, 1))
        milder = target.value(params, target.sign * goal) - target.sign * step / 50
        near = target._life_at(np.clip(milder, grid[0], grid[-1])).never_fails(params).any()
        target = _OnStressScale(**vars(target), unit=step, holds_stress=bool(near))
    return Question(others, asked, target, model.params, np.full(asked["p"].size, np.nan))


def _stretch_without_turn(z: Array, low: int, high: int) -> tuple[int, int, float]:
    """The ends of the run in which z goes the way that it mostly goes from `low` to `high`.

    If the relation turns among the tested stresses, the run is the one that holds more of them.
    """
    change = np.diff(z)
    sign = 1.0 if np.sign(change[low : max(high, low + 1)]).sum() >= 0 else -1.0
    onward = sign * change >= -1e-12 * np.abs(z[1:])
    first = last = low + int(onward[low:].argmax())
    while first > 0 and onward[first - 1]:
        first -= 1
    while last < change.size and onward[last]:
        last += 1
    return first, last, sign
