"""A test's data, read through a formula and checked row by row."""

from __future__ import annotations

import re
import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula import parsing
from altmodels.formula.frames import as_frame
from altmodels.formula.parsing import Expression, RightSide
from altmodels.formula.response import Response, any_negative, as_numbers, response
from altmodels.formula.table import Table, aligned, plain

_COUNTS = ("count", "counts", "quantity", "qty", "freq", "frequency")


@dataclass
class Observations:
    """`weight` units of each row failed in (`lower`, `upper`], and were watched from `entry`.

    Open ends are infinite, and so is `entry` (-inf) where there is no truncation.
    """

    formula: str
    sigma_formula: str | None
    table: Table  # a copy of the rows and columns used
    weights_column: str | None
    entry_column: str | None
    formula_namespace: dict[str, Any]  # the caller's functions and constants that the formulas use
    positive: bool
    lower: Array
    upper: Array
    weight: Array
    entry: Array
    dropped: int = 0

    @property
    def response(self) -> Response:
        return sides(self.formula, self.sigma_formula)[0]

    @property
    def mu_side(self) -> RightSide:
        return sides(self.formula, self.sigma_formula)[1]

    @property
    def sigma_side(self) -> RightSide | None:
        return sides(self.formula, self.sigma_formula)[2]

    def options(self) -> dict[str, Any]:
        """All that `reread` needs beside the table and `formula_namespace`, as plain values."""
        return {
            "formula": self.formula,
            "sigma_formula": self.sigma_formula,
            "weights": self.weights_column,
            "entry": self.entry_column,
            "positive": self.positive,
            "dropped": self.dropped,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return reread, (
            self.table.frame(),
            parsing.portable(self.formula_namespace),
            self.options(),
        )


def reread(
    data: pd.DataFrame, formula_namespace: Mapping[str, Any], options: dict[str, Any]
) -> Observations:
    """Observations again from their own parts; their warnings were given the first time."""
    options = dict(options)
    dropped = options.pop("dropped")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ALTWarning)
        observations = read(data=data, caller=formula_namespace, **options)
    observations.dropped = dropped
    return observations


def sigma_side(sigma_formula: str | None) -> RightSide | None:
    """The terms of log sigma, or None if it is constant."""
    if sigma_formula is None:
        return None
    side = parsing.right_side(parsing.split(sigma_formula)[1])
    if side.offsets:
        raise ValueError(f"sigma_formula={sigma_formula!r} cannot have offset() or eyring().")
    return side if side.factors else None


def sides(formula: str, sigma_formula: str | None) -> tuple[Response, RightSide, RightSide | None]:
    left, right = parsing.split(formula)
    if left is None:
        raise ValueError(
            f"The formula {formula!r} needs the lives on its left, as in "
            f"'Surv(hours, failed) ~ {right}'."
        )
    return response(left), parsing.right_side(right), sigma_side(sigma_formula)


def expressions_of(formula: str, sigma_formula: str | None) -> list[Expression]:
    """Every expression that reading with these formulas would evaluate."""
    left, mu, sigma = sides(formula, sigma_formula)
    return [*left.parts, *mu.expressions, *(sigma.expressions if sigma else [])]


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        raise parsing.missing_column(name, data.columns)
    column = data[name]
    if column.ndim > 1:
        raise ValueError(f"The data have {column.shape[1]} columns named {name!r}. Rename one.")
    return plain(column)


def _attached(values: Any, name: str, data: pd.DataFrame) -> pd.Series:
    return plain(pd.Series(np.asarray(aligned(values, name, data.index)), index=data.index))


def _queried(query: str, data: pd.DataFrame, caller: Mapping[str, Any]) -> pd.Series:
    names = {name: caller[name] for name in re.findall(r"@(\w+)", query) if name in caller}
    try:
        mask = data.eval(query, local_dict=names)
    except Exception as error:  # pandas has an error class for each way to be wrong
        raise ValueError(f"The query subset={query!r} cannot be evaluated: {error}") from None
    if np.ndim(mask) != 1 or not np.isin(mask, (0, 1)).all():
        raise ValueError(
            f"The query subset={query!r} must be true or false for each row, as 'kv == 30' is."
        )
    return mask.astype(bool)


def _chosen(subset: Any, data: pd.DataFrame, caller: Mapping[str, Any]) -> Array:
    mask = _queried(subset, data, caller) if isinstance(subset, str) else subset
    try:
        # As labels, ones and zeros would repeat two rows.
        coded = np.shape(mask) == (len(data),) and np.asarray(mask).dtype != bool
        if coded and len(data) > 2 and set(mask) <= {0, 1}:
            mask = mask.astype(bool) if isinstance(mask, pd.Series) else np.array(mask, bool)
        rows = np.atleast_1d(pd.Series(np.arange(len(data)), index=data.index).loc[mask])
    except Exception as error:
        raise ValueError(
            f"subset must be true or false for each row, or a list of row labels: {error}"
        ) from None
    if np.ndim(mask) == 1 and rows.size > len(mask) and np.unique(rows).size < rows.size:
        raise ValueError(
            "subset gives row labels, but the data's labels repeat, so units would count more "
            "than once. Give true or false for each row."
        )
    return rows


def _warn_if_counts_unused(data: pd.DataFrame, used: Collection[str]) -> None:
    """Forgotten weights give a wrong fit that looks right."""
    for name, column in ((n, data[n]) for n in data.columns if str(n).lower() in _COUNTS):
        if name in used or column.ndim > 1 or column.dtype.kind not in "iuf":
            continue
        several = data.loc[(column > 1).fillna(False).to_numpy(bool), [*used, name]]
        # If they all repeat, the counts have been spread out as rows already.
        if len(several) and not several.duplicated(keep=False).all():
            warn(
                f"Each row is taken as one unit. If {name} counts units, pass weights={name!r} "
                f"(--weights {name})."
            )


def _complete(table: Table, may_be_blank: list[str], missing: str) -> Table:
    """The table, without incomplete rows if they may be dropped."""
    incomplete = np.zeros(table.size, dtype=bool)
    for name, column in table.items():
        if name in may_be_blank or column.dtype.kind in "ib":
            continue
        blank = pd.isna(column.values)
        if blank.any() and missing == "raise":
            raise ValueError(
                f"Column {name!r} has a missing value in {table.where(blank)}. Fill it in, or "
                "leave such rows out with missing='drop'."
            )
        incomplete |= blank
    if may_be_blank and missing == "drop":
        incomplete |= np.all([pd.isna(table[name].values) for name in may_be_blank], axis=0)
    if not incomplete.any():
        return table
    count = int(incomplete.sum())
    warn(f"Dropped {count} of {table.size} rows, for a missing value: {table.where(incomplete)}.")
    return table.rows(~incomplete)


def _non_negative(table: Table, name: str | None, what: str, default: float) -> Array:
    if name is None:
        return np.full(table.size, default)
    values = as_numbers(table[name], name, table)
    bad = ~((values >= 0) & (values < np.inf))
    if bad.any():
        kind = "negative" if values[bad][0] < 0 else "missing or infinite"
        raise ValueError(
            f"Column {name!r} has a {kind} {what} ({values[bad][0]:g}) in {table.where(bad)}. "
            "It must be 0 or more."
        )
    return values


def _entry(table: Table, name: str | None, signed_ends: tuple[Array, Array] | None) -> Array:
    """The entry times, with -inf for units watched from the start."""
    if name is not None and signed_ends is not None:
        start = as_numbers(table[name], name, table)
        if any_negative(start, *signed_ends) and np.all(start < np.inf):
            return start
    start = _non_negative(table, name, "entry time", 0.0)
    return np.where(start > 0, start, -np.inf)


def read(
    formula: str,
    data: Any,
    caller: Mapping[str, Any],
    weights: Any = None,
    entry: Any = None,
    sigma_formula: str | None = None,
    subset: Any = None,
    missing: str = "raise",
    positive: bool = True,
) -> Observations:
    """Read and check a test's data. `caller` holds the names that the formula may use."""
    missing = arguments.choice("missing", missing, ("raise", "drop"))
    data = as_frame(data)
    left = sides(formula, sigma_formula)[0]
    expressions = expressions_of(formula, sigma_formula)
    used, formula_namespace = parsing.resolve(expressions, data.columns, caller)
    columns = {name: _column(data, name) for name in used}
    for name in [
        name for name, value in formula_namespace.items() if np.shape(value) == (len(data),)
    ]:
        if isinstance(formula_namespace[name], np.ndarray | pd.Series):
            columns[name] = _attached(formula_namespace.pop(name), name, data)
    extra: dict[str, str | None] = {}
    for role, given in (("weights", weights), ("entry", entry)):
        extra[role] = given if given is None or isinstance(given, str) else role
        if isinstance(given, str):
            columns[given] = _column(data, given)
        elif given is not None:
            name = extra[role] = role if role not in columns else f"{role} (given)"
            columns[name] = _attached(given, role, data)
    table = Table(columns, data.index)
    if subset is not None:
        table = table.rows(_chosen(subset, data, caller))
    considered = table.size
    ends = [n for part in left.parts for n in part.names if n in table]
    table = _complete(table, ends if left.kind == "Interval" else [], missing)
    if table.size == 0:
        raise ValueError("The data have no rows" + (" in the subset." if len(data) else "."))
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column.cat.remove_unused_categories()
    table.refuse_infinite(name for name in table if name not in (*ends, *extra.values()))

    lower, upper = left.read(table, parsing.scope_of(left.parts, formula_namespace), positive)
    weight = _non_negative(table, extra["weights"], "count", 1.0)
    start = _entry(table, extra["entry"], None if positive else (lower, upper))
    late = (start >= upper) | ((start > lower) & (lower > -np.inf))
    if late.any():
        raise ValueError(
            f"In {table.where(late)}, {extra['entry']} = {start[late][0]:g} is not before the "
            "unit's failure or last inspection. Give all times from the unit's age 0."
        )
    if not np.any((upper < np.inf) & (weight > 0)):
        raise ValueError(
            f"The data have no failures: {left.text} marks every unit as still running, so no "
            "life can be estimated. Check the coding: true or 1 must mean failed."
        )
    if weights is None:
        _warn_if_counts_unused(data, used)
    return Observations(
        formula,
        sigma_formula,
        table,
        extra["weights"],
        extra["entry"],
        formula_namespace,
        positive,
        lower,
        upper,
        weight,
        start,
        considered - table.size,
    )
