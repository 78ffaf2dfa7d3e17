"""The tested levels of an `OrderedHazardModel`, and where other conditions stand among them."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table, read_at, shown
from altmodels.formula.terms import Terms
from altmodels.nonparametric.severity import milder_than

MOST_LEVELS = 200


def _refuse_profiles(table: Table, names: list[str]) -> None:
    for name in set(table.profile_columns()) & set(names):
        raise ValueError(
            f"{name} holds a Profile, but OrderedHazardModel is for constant stress. Use "
            "CumulativeExposureModel."
        )


class Levels:
    """The distinct conditions of a test, sorted with the mildest first.

    A column that the formula uses as a number is a stress. Any other is a factor, which has no
    order: levels that differ in one are never compared.
    """

    def __init__(self, observed: Observations) -> None:
        # A row with a count of 0 takes no part, and must not seem to add a level.
        present = np.flatnonzero(observed.weight)
        self.lives = CensoredData(
            observed.lower, observed.upper, observed.weight, observed.entry
        ).rows(present)
        side = observed.mu_side
        _refuse_profiles(observed.table, list(observed.table))
        if (late := observed.entry > 0).any():
            raise ValueError(
                f"The unit in {observed.table.where(late)} entered the test late, and no method of "
                "OrderedHazardModel allows for late entry. Use ALTModel, which does."
            )
        self.terms = Terms(side, observed.table, observed.formula_namespace, observed.weight)
        self.names = self.terms.variables
        self.rows = rows = observed.table.rows(present, self.names)
        first, self.of_row = rows.levels(self.names)
        self.table, self.size = rows.rows(first), first.size
        self.stresses = self._stresses()
        self._check_number()
        self.terms.warn_if_data_look_wrong()
        self.design, self.offset = (
            part[present][first] for part in self.terms.build(observed.table)
        )
        self._learn_scale()

    def _stresses(self) -> list[str]:
        factors = self.terms.info.factor_infos.items()
        used = {n for f, info in factors if info.type == "numerical" for n in f.expression.names}
        return [n for n in self.names if n in used and self.table[n].dtype.kind in "iuf"]

    def _check_number(self) -> None:
        if self.size == 1:
            where = f" ({self.show(0)})" if self.names else ""
            raise ValueError(
                f"The data have one level only{where}, so there is nothing to order or to "
                "extrapolate from. Two levels of stress or more are needed; for a single level, "
                "use statsmodels' SurvfuncRight."
            )
        if not self.stresses and self.terms.side.offsets:
            raise ValueError(
                "A model without a distribution estimates the effect of stress, which offset() "
                "would fix. Write the stress as an ordinary term, or use ALTModel."
            )
        if not self.stresses:
            raise ValueError(
                f"The formula's {self.terms.side.text.strip()} has no numeric stress, and a "
                "factor has no order of severity. Use a column of plain numbers, neither "
                "categorical nor inside C()."
            )

    def check_few_enough(self) -> None:
        """Refuse more levels than a table of intervals can hold."""
        if self.size > MOST_LEVELS:
            raise ValueError(
                f"The data have {self.size:,} distinct levels of {', '.join(self.names)}, and the "
                f"limit is {MOST_LEVELS}. Round the stresses to their nominal values, or use "
                "fit(method='time-scaling'), which has no such limit."
            )

    @cached_property
    def milder(self) -> Array:
        """The order of severity: true at [i, j] where level i is milder than level j."""
        milder = self.compare(self.table)[0]
        if not milder.any():
            raise ValueError(
                f"No tested level is more severe than another ({self.listed()}). That needs no "
                "stress lower, one higher, and the same factors. If a lower value is harsher, put "
                "its negative or its inverse in a column of its own."
            )
        return milder

    def _learn_scale(self) -> None:
        """Axes on which the levels' design rows have mean 0 and unit covariance."""
        self._centre, reach = self.design.mean(axis=0), np.ptp(self.design, axis=0)
        self._unit = np.where(reach > 0, reach, np.abs(self._centre) + (self._centre == 0))
        scaled = (self.design - self._centre) / self._unit
        _, lengths, axes = np.linalg.svd(scaled, full_matrices=False)
        kept = lengths > 1e-9
        self._axes, self._spread = axes[kept], lengths[kept] / np.sqrt(self.size)
        if not kept.any():
            raise ValueError(f"The formula's {self.terms.side.text} is the same at every level.")
        self.x = scaled @ self._axes.T / self._spread

    def scaled(self, at: Table) -> tuple[Array, Array]:
        """Conditions on the axes of `x`, and their offsets."""
        design, offset = self.terms.build(at)
        rows = (design - self._centre) / self._unit
        along = rows @ self._axes.T
        for row in np.flatnonzero(np.abs(rows - along @ self._axes).max(axis=1) > 1e-6)[:1]:
            raise ValueError(
                f"Life at {at.show(row, self.names)} cannot be estimated: the tested levels "
                f"({self.listed()}) do not tell the effects of the formula's terms apart. Drop a "
                "term, or test more levels and combinations."
            )
        return along / self._spread, offset

    def coefficients(self, slopes: Array) -> pd.DataFrame:
        """Rows of slopes on the axes of `x` as coefficients of the formula's terms.

        There is no intercept. Terms that the levels do not tell apart get NaN.
        """
        values = (slopes / self._spread) @ self._axes / self._unit
        values[:, np.sum(self._axes**2, axis=0) < 1 - 1e-9] = np.nan
        frame = pd.DataFrame(values, columns=self.terms.names)
        return frame.drop(columns="Intercept", errors="ignore")

    def values(self, table: Table) -> Array:
        """The stresses, in the data's own units."""
        return np.column_stack([table[name].to_numpy(dtype=float) for name in self.stresses])

    def _same_factors(self, table: Table) -> Array:
        same = np.ones((table.size, self.size), dtype=bool)
        for name in set(self.names) - set(self.stresses):
            same &= table[name].to_numpy(object)[:, None] == self.table[name].to_numpy(object)
        return same

    def compare(self, table: Table) -> tuple[Array, Array]:
        """For each condition and level, whether the condition is milder; whether more severe."""
        own, other, same = self.values(self.table), self.values(table), self._same_factors(table)
        return milder_than(other, own) & same, milder_than(own, other).T & same

    def find(self, condition: Table) -> int | None:
        """The tested level that one condition is, if it is one but for rounding."""
        own = self.values(self.table)
        gap = np.abs(own - self.values(condition))
        near = (gap <= 1e-9 * np.abs(own).max(axis=0)).all(axis=1)
        found = np.flatnonzero(near & self._same_factors(condition)[0])
        return int(found[gap[found].sum(axis=1).argmin()]) if found.size else None

    def read_at(self, at: Any) -> Table:
        """Conditions as users give them, checked; by default the tested levels."""
        if at is None and self.size > MOST_LEVELS:
            raise ValueError(f"The data have {self.size:,} levels. Name the conditions in at=.")
        if at is None:
            return self.table
        table = self.terms.like_the_data(read_at(at, self.names))
        self.terms.warn_if_unit_differs(table, "at")
        _refuse_profiles(table, self.names)
        table.refuse_text(self.stresses)
        self.terms.build(table)
        return table

    def show(self, level: int) -> str:
        return self.table.show(level, self.names)

    def listed(self, order: slice = slice(None)) -> str:
        levels = range(self.size)[order]
        return "; ".join(self.show(level) for level in levels[:8]) + "; ..." * (self.size > 8)

    def labels(self) -> pd.Index:
        frame = self.table.frame()
        if len(self.names) > 1:
            return pd.MultiIndex.from_frame(frame)
        return pd.Index(frame[self.names[0]])

    def by_interval(self, edges: Array, values: Array) -> pd.DataFrame:
        """A value for each interval and level, with their labels."""
        index = pd.IntervalIndex.from_breaks(edges, name="interval")
        return pd.DataFrame(values, index, self.labels(), copy=True)

    def headings(self) -> list[str]:
        """Short labels: the values without their names."""
        columns = zip(*(self.table[name] for name in self.names))
        return [", ".join(shown(value) for value in level) for level in columns]
