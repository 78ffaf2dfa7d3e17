"""Proschan and Singpurwalla's procedure. In its functions the most severe level is first."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.nonparametric.intervals import IntervalMethod, survival_band
from altmodels.report import sections as report

_HEAVY, _MOST_STEPS = 0.25, 10_000
_INSTEAD = "The default method has no such limit."


def pool(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """Average adjacent levels of one interval until a never rises and b never falls.

    Gives the new a and b, and the number of levels in each level's block (their section 4).
    """
    starts: list[int] = []
    slack = 1 + 1e-13  # equal averages may differ by rounding
    for level in range(a.size):
        starts.append(level)
        while len(starts) > 1:
            before, block = slice(starts[-2], starts[-1]), slice(starts[-1], level + 1)
            rises = a[block].mean() > slack * a[before].mean()
            if not (rises or slack * b[block].mean() < b[before].mean()):
                break
            starts.pop()
    sizes = np.diff([*starts, a.size])
    a, b = (np.repeat(np.add.reduceat(values, starts) / sizes, sizes) for values in (a, b))
    return a, b, np.repeat(sizes, sizes)


def _predictors(hazards: Array) -> Array:
    """A constant, then the levels from the mildest up."""
    return np.column_stack([np.ones(len(hazards)), hazards[:, ::-1]])


def extrapolate(hazards: Array, w: Array, steps: int) -> Array:
    """Their equation 6.3, `steps` times over. Nothing keeps the answer within [0, 1]."""
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(steps):
            hazards = np.column_stack([hazards[:, 1:], _predictors(hazards[:, 1:]) @ w])
    return hazards[:, -1]


def _steps(points: Array, point: Array) -> int | None:
    """How many steps of the first two points lead back from the first to `point`, if whole."""
    step = points[1] - points[0]
    if not step.any():
        return None
    number = round(float((points[0] - point) @ step / (step @ step)))
    missed = np.abs(points[0] - number * step - point)
    return number if np.all(missed <= 1e-6 * np.abs(step) + 1e-12 * np.abs(point)) else None


class Pooling(IntervalMethod):
    """The method "pooling"."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(*parts)
        self._check_design()
        pooled = np.array([pool(a[::-1], b[::-1]) for a, b in zip(self._a, self._b)])
        self._a, self._b, sizes = pooled[..., ::-1].transpose(1, 0, 2)
        self.pooled_a = self.levels.by_interval(self.table.edges, self._a)
        self.pooled_b = self.levels.by_interval(self.table.edges, self._b)
        self.pooled_share = float(np.mean(sizes > 1))
        # Their equation 6.2. If the weights are not unique, these are the smallest.
        hazards = self.mean_hazards()[:, ::-1]
        self._w, _, rank, _ = np.linalg.lstsq(_predictors(hazards[:, :-1]), hazards[:, -1], 1e-12)
        self._unique = rank == self._w.size
        names = [f"w{j}" for j in range(self._w.size)]
        self.regression_weights = pd.Series(self._w, names, copy=True)

    def _check_design(self) -> None:
        levels, intervals = self.levels, self.table.edges.size - 1
        if not levels.milder.diagonal(1).all():
            raise ValueError(
                "method='pooling' needs each level to be more severe than the one before, with "
                f"no factors, but they are {levels.listed()}. {_INSTEAD}"
            )
        # The paper spaces the stress itself; even steps in the formula's terms serve as well.
        for self._own_units in (True, False):
            points = self._place(levels.table)
            if all(_steps(points, point) == -j for j, point in enumerate(points)):
                break
        else:
            raise ValueError(
                "method='pooling' needs equally spaced levels, but the spacing of "
                f"{levels.listed()} is unequal. {_INSTEAD}"
            )
        if intervals <= levels.size:
            raise ValueError(
                f"method='pooling' needs more intervals than levels, but has {intervals} "
                f"intervals for {levels.size} levels. Give at least {levels.size + 2} edges, "
                "counting 0, or use the default method."
            )

    def _place(self, table: Table) -> Array:
        """Conditions on the scale in which the levels are equally spaced."""
        return self.levels.values(table) if self._own_units else self.levels.terms.build(table)[0]

    def warn_if_unreliable(self) -> None:
        self.table.warn_if_sparse()
        if self.pooled_share > _HEAVY:
            warn(
                f"Pooling is heavy: {self.pooled_share:.0%} of the cells were averaged with "
                "another level's. The procedure orders counts, not rates, so its hazards can be "
                "far off however many units were tested. Prefer the default method."
            )
        if not self._unique:
            warn(
                "The pooled hazards are collinear, so the regression weights are not unique. The "
                "smallest were taken; others would extrapolate differently."
            )

    def mean_hazards(self) -> Array:
        return self._a / (self._a + self._b)

    def _tested(self, level: int, alpha: float) -> Array:
        a, b = self._a[:, level], self._b[:, level]
        return survival_band(self._rng(level).beta(a, b, (self.n_sim, a.size)), alpha, a / (a + b))

    def _extrapolated(self, condition: Table, alpha: float) -> Array:
        levels, where = self.levels, condition.show(0, self.levels.names)
        steps = _steps(self._place(levels.table), self._place(condition)[0])
        if steps is None or not 0 < steps <= _MOST_STEPS:
            raise ValueError(
                "method='pooling' extrapolates only to a whole number of steps below the mildest "
                f"of the equally spaced levels ({levels.listed()}), and {where} is not. {_INSTEAD}"
            )
        hazards = extrapolate(self.mean_hazards()[:, ::-1], self._w, steps)
        if not np.isfinite(hazards).all():
            raise ValueError(f"The regression diverges in the {steps:,} steps to {where}.")
        outside = np.count_nonzero((hazards < 0) | (hazards > 1))
        if outside:
            warn(
                f"At {where}, {outside} of the {hazards.size} extrapolated hazards fell outside "
                f"[0, 1] (they run from {hazards.min():.3g} to {hazards.max():.3g}), and were "
                "clipped. Prefer the default method."
            )
        band = np.full((3, hazards.size), np.nan)
        band[0] = np.cumprod(1 - np.clip(hazards, 0, 1))
        return band

    def describe(self) -> tuple[str, list[report.Section]]:
        scale = ", ".join(self.levels.stresses) if self._own_units else "the formula's terms"
        facts = {
            "Pooled": f"{self.pooled_share:.0%} of the cells"
            + ", which is heavy" * (self.pooled_share > _HEAVY),
            "Extrapolation": "a level's hazard is w0, plus w1 times that of the level one step "
            f"more severe, and so on, in equal steps of {scale}",
            "Weights": ", ".join(f"w{j} = {w:.5g}" for j, w in enumerate(self._w))
            + " (not unique)" * (not self._unique),
            "Caution": "the procedure orders counts, not rates, and is badly biased when the "
            "levels differ in size. Its extrapolation has no band and no check.",
        }
        return "pooling (Proschan and Singpurwalla)", [report.facts("Pooling", facts)]
