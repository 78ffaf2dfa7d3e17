"""The columns that a formula uses, and the words for a faulty cell."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.frames import as_column, as_frame, cells_of, is_foreign_table
from altmodels.profiles import Profile

# The arguments that state conditions and nothing else. Others, such as predict's exog, may be a
# whole table of data.
_ONLY_CONDITIONS = ("at", "use")
_PLAIN_TYPES = {np.dtype(np.float64), np.dtype(np.int64), np.dtype(bool)}


class Table(dict[str, pd.Series]):
    """Columns with one index: a DataFrame without its overhead."""

    def __init__(self, columns: Mapping[str, Any], index: pd.Index) -> None:
        super().__init__(
            (name, c if isinstance(c, pd.Series) else _series(c, index))
            for name, c in columns.items()
        )
        self.index, self.size = index, len(index)

    def rows(self, index: Any, names: Iterable[str] | None = None) -> Table:
        """Some rows, by position; they keep their labels."""
        labels = self.index[index]
        names = self if names is None else names
        return Table({name: cells_of(self[name])[index] for name in names}, labels)

    def with_columns(self, columns: Mapping[str, Any]) -> Table:
        return Table({**self, **columns}, self.index)

    def frame(self) -> pd.DataFrame:
        frame = pd.DataFrame(
            {name: column.reset_index(drop=True) for name, column in self.items()},
            index=range(self.size),
        )
        return frame.set_axis(self.index)

    def where(self, bad: Array) -> str:
        """Words such as 'row 7 (and 2 more)'. An index named 'line' gives 'line 7'."""
        rows = np.flatnonzero(bad)
        more = f" (and {rows.size - 1:,} more)" if rows.size > 1 else ""
        return f"{'line' if self.index.name == 'line' else 'row'} {self.index[rows[0]]}{more}"

    def show(self, row: int, names: Iterable[str]) -> str:
        """Words such as 'kv = 0, thickness = 2'."""
        return ", ".join(f"{name} = {shown(self[name].iloc[row])}" for name in names)

    def profile_columns(self) -> list[str]:
        return [name for name, column in self.items() if _has_profile(column)]

    def refuse_text(self, names: Iterable[str]) -> None:
        """Name the first cell of these columns that is not a number, if there is one."""
        for name in names:
            text = not_numbers(self[name])
            if text.any():
                cell = self[name][text].iloc[0]
                raise ValueError(
                    f"Column {name!r} must hold numbers, but {self.where(text)} has "
                    f"{shown(cell)}. {_advice_for_text(cell)}"
                )

    def refuse_infinite(self, names: Iterable[str]) -> None:
        """An infinite stress can give a finite term, as arrhenius does."""
        for name in names:
            values = cells_of(self[name])
            if values.dtype.kind == "f" and np.isinf(values).any():
                raise ValueError(
                    f"Column {name!r} has an infinite value in {self.where(np.isinf(values))}. "
                    "Give the value that the unit really had."
                )

    def levels(self, names: Iterable[str]) -> tuple[Array, Array]:
        """The first row of each distinct combination of the columns, and each row's level."""
        level = np.zeros(self.size, dtype=np.intp)
        for name in names:
            column = self[name]
            codes, distinct = pd.factorize(column, sort=column.dtype != object)
            level = pd.factorize(level * len(distinct) + codes, sort=True)[0]
        first = np.empty(level.max() + 1, dtype=np.intp)
        first[level[::-1]] = np.arange(self.size)[::-1]
        return first, level

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (dict(self), self.index)


def _advice_for_text(cell: Any) -> str:
    """What to do about a cell that is not a number, without biasing the fit."""
    if isinstance(cell, datetime.timedelta):
        return "For hours, divide the column by pd.Timedelta(hours=1)."
    if isinstance(cell, datetime.date) or re.match(r"\s*\d{1,4}([-/.])\d\d?\1\d", str(cell)):
        return "For the time between two dates, write elapsed(start, end)."
    if re.match(r"\s*[<>≤≥]=?\s*[\d.]|.*\d\s*[+*]\s*$", str(cell)[:100]):
        return (
            "That marks a limit, so the number alone would be a wrong value. A life that is only "
            "known to lie beyond a limit is written with Surv or Interval."
        )
    return (
        "Type the number that it stands for, converted to the unit of the fitted column. If the "
        "row is a tested unit, keep it: leaving units out can bias the fit."
    )


def _series(values: Any, index: pd.Index) -> pd.Series:
    return pd.Series(values, index=index, dtype=getattr(values, "dtype", None), copy=False)


def shown(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return repr(value.item() if isinstance(value, np.generic) else value)


def _has_profile(column: pd.Series) -> bool:
    return column.dtype == object and Profile in set(map(type, column.values))


def not_numbers(column: pd.Series) -> Array:
    """The cells that are neither missing nor readable as numbers."""
    if column.dtype.kind in "biuf":
        return np.zeros(len(column), dtype=bool)
    if column.dtype.kind in "mM":
        return np.ones(len(column), dtype=bool)
    cells = column.astype(object)
    return (pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).to_numpy()


def plain(column: pd.Series) -> pd.Series:
    """A copy of a column, in a dtype that numpy and every version of patsy understand."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype) and dtype in _PLAIN_TYPES:
        return column.copy()
    if isinstance(dtype, pd.CategoricalDtype):
        if not any(isinstance(level, Profile) for level in dtype.categories):
            return column.copy()
    elif dtype.kind == "f" or (dtype.kind in "iub" and column.hasnans):
        return column.astype(float)
    elif dtype.kind in "iub":
        return column.astype(bool if dtype.kind == "b" else np.int64)
    elif dtype.kind in "mM":
        return column.copy()
    column = column.astype(object)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        return pd.to_numeric(column.where(column.notna(), np.nan))
    return column.astype(bool) if kind == "boolean" and not column.hasnans else column


def kind_of(column: pd.Series) -> str:
    """numpy's letter for the type of a column's values, also if they are categories."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return (column.dtype.categories if is_categorical else column).dtype.kind


def matched(column: pd.Series, fitted: pd.Series) -> pd.Series:
    """A column of conditions as numbers, or as true and false, if the fitted column was.

    Cells that cannot be converted stay as they are, and are named when a term fails on them.
    """
    kind = kind_of(fitted)
    if kind not in "biuf" or column.dtype.kind in "mM":
        return column
    if column.dtype == object:
        words = {"true": True, "false": False}
        cells = [words.get(c.strip().lower(), c) if isinstance(c, str) else c for c in column]
        try:
            column = pd.Series([float(cell) for cell in cells], column.index)
        except (TypeError, ValueError, OverflowError):
            return column
    if kind == "b":
        return column.astype(bool) if column.isin((0, 1)).all() else column
    return column.astype(np.int64) if column.dtype == bool else column


def aligned(values: Any, name: str, index: pd.Index) -> Any:
    """A value for each row: an array as it is, or a Series matched by its labels."""
    if isinstance(values, pd.Series) and not values.index.equals(index):
        if not (values.index.is_unique and index.isin(values.index).all()):
            raise ValueError(f"The index of {name} differs from the data's. Pass {name}.values.")
        values = values.reindex(index)
    if np.shape(values) != (len(index),):
        raise ValueError(
            f"{name} must be a column's name or have one value for each of the {len(index)} rows, "
            f"not shape {np.shape(values)}."
        )
    return values


def read_at(at: Any, variables: list[str], name: str = "at", others: Iterable[str] = ()) -> Table:
    """Conditions as users give them: a dict, a dict of lists, a list of dicts or a table.

    A column that is neither among the model's `variables` nor among `others` gives a warning,
    unless `at` is a `Table`, which has been read before.
    """
    is_new = not isinstance(at, Table)
    if is_foreign_table(at):
        at = as_frame(at, name)
    elif isinstance(at, Mapping) and is_new:
        at = {key: as_column(value) for key, value in at.items()}
    if at is None:
        at = {}
    if isinstance(at, list | tuple) and at and all(isinstance(row, Mapping) for row in at):
        at = pd.DataFrame(list(at))
    if not isinstance(at, Mapping | pd.DataFrame | pd.Series):
        example = ", ".join(f"{variable!r}: ..." for variable in variables)
        raise ValueError(f"{name} must be a dict such as {{{example}}} or a DataFrame, not {at!r}.")
    for variable in variables:
        if variable not in at:
            near = arguments.nearest(variable, list(at.keys())).replace("Did you mean", "Is it")
            raise ValueError(
                f"{name} lacks {variable!r}.{near} The model needs {', '.join(variables)}, in the "
                "data's own units."
            )
    if not isinstance(at, pd.DataFrame):
        lists = {
            key: list(value.values() if isinstance(value, Mapping) else value)
            for key, value in at.items()
            if pd.api.types.is_list_like(value)
        }
        sizes = {len(values) for values in lists.values()} or {1}
        if len(sizes - {1}) > 1:
            lengths = ", ".join(f"{key!r} has {len(values)}" for key, values in lists.items())
            raise ValueError(f"The lists in {name} must be equally long, but {lengths}.")
        size = max(sizes) if min(sizes) else 0
        cells = {key: lists.get(key, [value]) for key, value in at.items()}
        at = pd.DataFrame(
            {key: v * size if len(v) == 1 else v for key, v in cells.items()}, index=range(size)
        )
    if len(at) == 0:
        raise ValueError(f"{name} holds no condition.")
    for variable in set(at.columns[at.columns.duplicated()]) & set(variables):
        raise ValueError(f"{name} has more than one column named {variable!r}. Keep one.")
    table = Table({key: _by_value(plain(column)) for key, column in at.items()}, at.index)
    for variable in variables:
        blank = table[variable].isna().to_numpy()
        if blank.any():
            raise ValueError(f"In {name}, {variable!r} is missing in {table.where(blank)}.")
    table.refuse_infinite(variables)
    if is_new and name in _ONLY_CONDITIONS:
        known = {*variables, *others}
        _warn_if_unused([key for key in table if key not in known], variables, name)
    return table


def _by_value(column: pd.Series) -> pd.Series:
    """A categorical column as its values, whatever other categories it has, in whatever order."""
    is_categorical = isinstance(column.dtype, pd.CategoricalDtype)
    return plain(column.astype(object)) if is_categorical else column


def _warn_if_unused(unused: list[Any], variables: list[str], name: str) -> None:
    """A column that the model lacks is shown in the answer, and so would seem to have counted."""
    if unused:
        depends = f"only on {', '.join(variables)}" if variables else "on no column"
        warn(
            f"{name} gives {', '.join(map(repr, unused))}, which the model does not use, so the "
            f"answer is the same for any value. The model depends {depends}."
        )


def tidy(at: Table, repeat: int, columns: Mapping[str, Any]) -> pd.DataFrame:
    """An answer: each condition `repeat` times, then the given columns."""
    index = np.repeat(np.arange(at.size), repeat)
    first = {f"{name}_at" if name in columns else name: cells_of(at[name])[index] for name in at}
    return pd.DataFrame({**first, **columns})
