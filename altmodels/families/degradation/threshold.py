"""From the measurement's own units to the scale of the formula's left side, and back."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula import parsing, quantities
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table


def read_threshold(threshold: Any) -> float | str:
    """A number, or a percentage as text."""
    example = "threshold=40, or threshold='70%' of the initial level"
    if threshold is None:
        raise ValueError(f"Give the measurement at which a unit has failed, as in {example}.")
    value = threshold
    if isinstance(threshold, str):
        try:
            value = float(threshold.strip().removesuffix("%"))
        except ValueError:
            raise ValueError(f"threshold={threshold!r} cannot be read. Write {example}.") from None
    value = arguments.number("threshold", value)
    is_share = isinstance(threshold, str) and threshold.strip().endswith("%")
    if is_share and threshold.strip().startswith(("+", "-")) and -100 < value < np.inf and value:
        raise ValueError(
            f"threshold={threshold!r} has a sign, but a percentage is a share of the initial "
            f"level, and not a change. For a {'rise' if value > 0 else 'fall'} of {abs(value):g}%, "
            f"write threshold='{100 + value:g}%'."
        )
    if not np.isfinite(value) or (is_share and (value <= 0 or value == 100)):
        raise ValueError(
            f"threshold={threshold!r} is no level to which a measurement can wear. Write "
            f"{example}: that is a fall of 30%, and '120%' a rise of 20%."
        )
    return f"{value:.15g}%" if is_share else value


def refuse_transformed_columns(item: parsing.Expression, columns: list[str]) -> None:
    """In log(force / area), a threshold could be meant for the ratio or for its logarithm."""
    inner = item.tree
    while isinstance(inner, ast.Call) and parsing.called_name(inner) == "I" and inner.args:
        inner = inner.args[0]
    calls = (node for node in ast.walk(inner) if isinstance(node, ast.Call))
    transformed = isinstance(getattr(inner, "op", None), ast.Pow) or any(
        parsing.called_name(call) not in ("I", "Q", "abs") for call in calls
    )
    if len(columns) > 1 and transformed:
        raise ValueError(
            f"{item.text} transforms several columns ({', '.join(columns)}), so it is not clear "
            "in which units the threshold is. Compute the measurement that has the threshold as "
            "a column of its own, and put only its transformation in the formula, as in "
            "log(strength)."
        )


@dataclass
class LeftSide:
    """The left side as a function of its one column. With several, it stands for itself."""

    text: str
    column: str | None
    formula_namespace: Mapping[str, Any] = field(default_factory=dict)
    typical: float = 1.0  # a value of the column

    @classmethod
    def of(cls, read: Observations) -> LeftSide:
        item = read.response.times[0]
        names = [name for name in item.names if name in read.table]
        refuse_transformed_columns(item, names)
        if len(names) != 1 or quantities.column_name(item.tree):
            return cls(item.text if read.response.kind == "Interval" else read.response.text, None)
        column = read.table[names[0]]
        marked = quantities.split_marks(column)
        values = pd.to_numeric(column).to_numpy(float) if marked is None else marked[0]
        values = values[np.isfinite(values)]
        left = cls(item.text, names[0], read.formula_namespace, float(values[values.size // 2]))
        ends = [values.argmin(), values.argmax()]
        if not np.allclose(
            [left(values[[i]])[0] for i in ends], left(values)[ends], equal_nan=True
        ):
            raise ValueError(
                f"In {item.text}, a row's value depends on the other rows, so a threshold in "
                f"{names[0]} has no place on that scale. Compute the left side as a column, and "
                "give the threshold in its units."
            )
        return left

    def __reduce__(self) -> tuple[Any, ...]:
        namespace = parsing.portable(self.formula_namespace)
        return LeftSide, (self.text, self.column, namespace, self.typical)

    def __call__(self, values: Any) -> Array:
        values = np.atleast_1d(np.asarray(values, dtype=float))
        if self.column is None:
            return values
        item, table = (
            parsing.expression(self.text),
            Table({self.column: values}, pd.RangeIndex(values.size)),
        )
        scope = parsing.scope_of([item], self.formula_namespace)
        return np.asarray(item.evaluate(table, scope), dtype=float)

    @property
    def rises(self) -> bool:
        """Whether the left side rises with its column."""
        before, after = self(self.typical + np.array([0, 1e-6]) * (abs(self.typical) or 1.0))
        return not after < before

    def level(self, name: str, value: float) -> float:
        """The argument `name`, given in the column's units, on the left side's scale."""
        level = float(self(value)[0])
        if not np.isfinite(level):
            raise ValueError(
                f"{self.text} is not defined at {name}={value:g}. Give it in the units of "
                f"{self.column} itself."
            )
        return level

    def inverse(self, levels: Any) -> Array:
        """The column's values at these levels; the end of its range, for a level beyond it."""
        levels = np.atleast_1d(np.asarray(levels, dtype=float))
        if self.column is None:
            return levels
        size = abs(self.typical) or 1.0
        reach = size * np.geomspace(1e-60, 1e60, 4801)
        grid = np.unique(np.r_[-reach, 0, reach, self.typical])
        found, centre = self(grid), int(np.searchsorted(grid, self.typical))
        sign = 1 if self.rises else -1
        with np.errstate(invalid="ignore"):
            breaks = np.flatnonzero(~(sign * np.diff(found) >= 0))
        first = breaks[breaks < centre].max(initial=-1) + 1
        last = breaks[breaks >= centre].min(initial=grid.size - 1)
        above = first + np.searchsorted(sign * found[first : last + 1], sign * levels)
        low, high = grid[np.clip([above - 1, above], first, last)]
        for _ in range(55):
            middle = (low + high) / 2
            short = sign * self(middle) < sign * levels
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(
            np.isnan(levels), np.nan, np.where(abs(high) < reach[-1], high, high * np.inf)
        )

    def threshold(self, threshold: float | str, initial: float | None) -> tuple[float, float]:
        """(c, share), for a threshold of c + share * initial on the left side's scale."""
        if not isinstance(threshold, str):
            return self.level("threshold", threshold), 0.0
        fraction = float(threshold[:-1]) / 100
        if initial is not None:
            if (start := float(np.round(self.inverse(initial)[0], 50))) == 0:
                raise ValueError(
                    f"threshold={threshold!r} of an initial level of 0 is 0. Give the threshold "
                    "as a number."
                )
            if np.isinf(start):
                raise ValueError(
                    f"{self.text} cannot start at {initial:g}. A value in fixed= is on the scale "
                    f"of {self.text}; for one in the units of {self.column}, use initial=."
                )
            return self.level("threshold", fraction * start), 0.0
        if self.column is None:
            return 0.0, fraction
        values = (self.typical or 1.0) * np.array([0.7, 0.9, 0.8])
        before, after = self(values), self(fraction * values)
        with np.errstate(all="ignore"):
            share = np.round((after[1] - after[0]) / (before[1] - before[0]), 13)
            constant = after - share * before
        if not np.ptp(constant) <= 1e-9 * np.ptp(before):
            raise ValueError(
                f"A threshold of {threshold} of the initial level needs {self.column}, its log or "
                f"a power of it on the left side, not {self.text}. Give the threshold as a number, "
                "or give initial=."
            )
        return float(constant[0]), float(share)
