"""A test's data, read through a formula and checked row by row."""

from __future__ import annotations

import copy
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, wraps
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, recording, warn
from altmodels.formula import cleaning, file_notes, forgotten, parsing
from altmodels.formula.batches import Batches, refuse_batch, split_batch
from altmodels.formula.frames import as_column, as_frame, cells_of
from altmodels.formula.parsing import Expression, RightSide
from altmodels.formula.quantities import ColumnUses
from altmodels.formula.response import Response, any_negative, as_numbers, response
from altmodels.formula.table import Table, aligned, plain

Arguments = ParamSpec("Arguments")
# The keys of `Observations.options` that files of version 1 lack.
OPTIONAL = ("unused", "notes", "warned", "also", "mode", "require_failures")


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
    dropped: int = 0  # the number of rows left out for a missing value
    unused: list[str] = field(default_factory=list)  # the data's other columns
    notes: list[str] = field(default_factory=list)  # sentences on how the table was read
    warned: list[str] = field(default_factory=list)  # the warnings that reading it gave
    also: list[str] = field(default_factory=list)  # this and the next two: as given to `read`
    mode: str | None = None
    require_failures: bool = True

    @property
    def response(self) -> Response:
        return sides(self.formula, self.sigma_formula)[0]

    @property
    def mu_side(self) -> RightSide:
        return sides(self.formula, self.sigma_formula)[1]

    @property
    def sigma_side(self) -> RightSide | None:
        return sides(self.formula, self.sigma_formula)[2]

    @cached_property
    def batches(self) -> Batches | None:
        """Each row's batch, if the formula has ``(1 | lot)``; `mu_side` is without that term."""
        name = batch_column(self.formula)
        return None if name is None else Batches.of(name, self.table[name])

    @property
    def written_units(self) -> dict[str, str]:
        """For each column whose cells had a unit, as in "1310 h", that unit."""
        notes = (re.fullmatch("(.+) was read in (.+)", note) for note in self.notes)
        return {note[1]: note[2] for note in notes if note}

    def options(self) -> dict[str, Any]:
        """All that `reread` needs beside the table and `formula_namespace`, as plain values."""
        return {
            "formula": self.formula,
            "sigma_formula": self.sigma_formula,
            "weights": self.weights_column,
            "entry": self.entry_column,
            "positive": self.positive,
            "dropped": self.dropped,
            **{key: copy.copy(getattr(self, key)) for key in OPTIONAL},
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
    """Observations again from their own parts.

    The table is the one that was fitted, so no row is left out and no cell is read anew, whatever
    `read` would now make of it. Its warnings were given the first time.
    """
    lists = {key: options.get(key, []) for key in ("unused", "notes", "warned", "also")}
    for key, texts in lists.items():
        if not (isinstance(texts, list) and all(isinstance(text, str) for text in texts)):
            raise ValueError(f"{key} must be a list of texts.")
    request = _Request(
        options["formula"],
        options["sigma_formula"],
        options["positive"],
        tuple(lists["also"]),
        options.get("mode"),
        options.get("require_failures", True),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ALTWarning)
        table, request = _gather(
            request, data, formula_namespace, options["weights"], options["entry"]
        )
        cleaning.complete_rows(table, request.left, request.optional, request.weights, "raise")
        observations = _observe(request, table)
    return replace(
        observations,
        dropped=options["dropped"],
        unused=list(lists["unused"]),
        notes=list(lists["notes"]),
        warned=list(lists["warned"]),
    )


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
    return response(left), parsing.right_side(split_batch(right)[0]), sigma_side(sigma_formula)


@lru_cache(maxsize=256)
def batch_column(formula: str) -> str | None:
    """The name in the formula's ``(1 | lot)``, if it has such a term."""
    return split_batch(parsing.split(formula)[1])[1]


def expressions_of(formula: str, sigma_formula: str | None) -> list[Expression]:
    """Every expression that reading with these formulas would evaluate."""
    left, mu, sigma = sides(formula, sigma_formula)
    return [*left.parts, *mu.expressions, *(sigma.expressions if sigma else [])]


@lru_cache(maxsize=256)
def _uses(formula: str, sigma: str | None, weights: str | None, entry: str | None) -> ColumnUses:
    left = sides(formula, sigma)[0]
    times = [*left.times, *filter(None, [left.entry])]
    uses = ColumnUses.of(
        times, [item for item in expressions_of(formula, sigma) if item not in times]
    )
    if left.status is not None:
        uses.terms -= set(left.status.names)
    uses.numbers.update(filter(None, [weights, entry]))
    uses.bare_times.update(filter(None, [entry]))
    return uses


@dataclass(frozen=True)
class _Request:
    """How a table is to be read. `_gather` fills in the last three fields."""

    formula: str
    sigma_formula: str | None
    positive: bool
    also: tuple[str, ...]
    mode: str | None
    require_failures: bool
    formula_namespace: dict[str, Any] = field(default_factory=dict)
    weights: str | None = None
    entry: str | None = None

    @property
    def left(self) -> Response:
        return sides(self.formula, self.sigma_formula)[0]

    @property
    def further(self) -> list[str]:
        """The columns that a model uses beside those of its formulas."""
        return [*self.also, *filter(None, [self.mode, batch_column(self.formula)])]

    @property
    def optional(self) -> set[str]:
        """The columns that may have blanks: only the model knows what those mean."""
        if not self.further:
            return set()
        needed = {
            n for item in expressions_of(self.formula, self.sigma_formula) for n in item.names
        }
        return set(self.further) - needed - {self.weights, self.entry, batch_column(self.formula)}


def _column(data: pd.DataFrame, name: str) -> pd.Series:
    if name not in data.columns:
        raise parsing.missing_column(name, data.columns)
    column = data[name]
    if column.ndim > 1:
        raise ValueError(f"The data have {column.shape[1]} columns named {name!r}. Rename one.")
    return plain(column)


def _attached(values: Any, name: str, data: pd.DataFrame) -> pd.Series:
    values = aligned(as_column(values), name, data.index)
    return plain(pd.Series(np.asarray(values), index=data.index))


def _gather(
    request: _Request, data: pd.DataFrame, caller: Mapping[str, Any], weights: Any, entry: Any
) -> tuple[Table, _Request]:
    """A copy of all the columns that are used, be they the data's or passed beside it."""
    if entry is not None and request.left.entry is not None:
        raise ValueError(f"{request.left.text} gives the entry times already. Leave out entry=.")
    expressions = expressions_of(request.formula, request.sigma_formula)
    used, namespace = parsing.resolve(expressions, data.columns, caller)
    if (batch := batch_column(request.formula)) in used:
        raise ValueError(
            f"{batch} is in (1 | {batch}) and in another term too, so a unit from a new batch "
            "would have no value for it. Keep one of them. If it is also a stress, copy the column "
            "under another name for the random term."
        )
    columns = {name: _column(data, name) for name in dict.fromkeys([*used, *request.further])}
    for name, value in list(namespace.items()):
        if isinstance(value, np.ndarray | pd.Series) and value.shape == (len(data),):
            columns[name] = _attached(namespace.pop(name), name, data)
    names: dict[str, Any] = {}
    for role, given in (("weights", weights), ("entry", entry)):
        if isinstance(given, str):
            names[role], columns[given] = given, _column(data, given)
        elif given is not None:
            name = names[role] = role if role not in columns else f"{role} (given)"
            columns[name] = _attached(given, role, data)
    return Table(columns, data.index), replace(request, formula_namespace=namespace, **names)


def _non_negative(values: Array, name: str, what: str, table: Table) -> Array:
    bad = ~((values >= 0) & (values < np.inf))
    if bad.any():
        kind = "negative" if values[bad][0] < 0 else "missing or infinite"
        raise ValueError(
            f"Column {name!r} has a {kind} {what} ({values[bad][0]:g}) in {table.where(bad)}. "
            "It must be 0 or more."
        )
    return values


def _entry(
    start: Array, name: str, table: Table, lower: Array, upper: Array, positive: bool
) -> Array:
    """The entry times, checked, with -inf for units watched from the start."""
    if positive or not (any_negative(start, lower, upper) and np.all(start < np.inf)):
        start = np.where(_non_negative(start, name, "entry time", table) > 0, start, -np.inf)
    late = (start >= upper) | ((start > lower) & (lower > -np.inf))
    if late.any():
        raise ValueError(
            f"In {table.where(late)}, {name} = {start[late][0]:g} is not before the unit's "
            "failure or last inspection. Give all times from the unit's age 0. An entry time is "
            "the age at which observation began; the ends of an inspection interval are written "
            "Interval(lower, upper, status)."
        )
    return start


def _observe(request: _Request, table: Table) -> Observations:
    """Evaluate the left side, the counts and the entry times on the rows that are to be fitted."""
    left = request.left
    for name, column in table.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            table[name] = column.cat.remove_unused_categories()
    checked = {n for part in left.parts for n in part.names} | {request.weights, request.entry}
    table.refuse_infinite(name for name in table if name not in checked)
    scope = parsing.scope_of(left.parts, request.formula_namespace)
    lower, upper, start = left.read(table, scope, request.positive, request.mode)
    weight = np.ones(table.size)
    if request.weights is not None:
        weight = as_numbers(table[request.weights], request.weights, table)
        _non_negative(weight, request.weights, "count", table)
    if request.entry is not None:
        start = as_numbers(table[request.entry], request.entry, table)
    if start is None:
        start = np.full(table.size, -np.inf)
    else:
        name = left.entry.text if left.entry else str(request.entry)
        start = _entry(start, name, table, lower, upper, request.positive)
    if request.require_failures and not np.any((upper < np.inf) & (weight > 0)):
        raise ValueError(
            f"The data have no failures: {left.text} marks every unit as still running, so no "
            "life can be estimated. If some units did fail, check the coding: true or 1 must mean "
            "failed, and text must match in spelling and case."
        )
    return Observations(
        request.formula,
        request.sigma_formula,
        table,
        request.weights,
        request.entry,
        request.formula_namespace,
        request.positive,
        lower,
        upper,
        weight,
        start,
        also=list(request.also),
        mode=request.mode,
        require_failures=request.require_failures,
    )


def _values(column: pd.Series) -> Array:
    zoned = isinstance(column.dtype, pd.DatetimeTZDtype)
    values = cells_of(column.dt.tz_convert(None) if zoned else column)
    if isinstance(values, np.ndarray):
        return values
    if values.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan)
    # A short column of text is quicker to examine in numpy. A long one is only sampled.
    return np.asarray(values) if len(values) <= 1000 else values


def _unused(data: pd.DataFrame, table: Table, passed: Iterable[Any]) -> dict[str, Array]:
    """The data's other columns. One that was `passed` itself, as weights=data["n"], is used."""
    used = {*table, *(column.name for column in passed if isinstance(column, pd.Series))}
    unused: dict[str, Array] = {}
    if sum(name in data.columns for name in used) == len(data.columns):
        return unused
    for i, name in enumerate(data.columns.tolist()):
        if name not in used:
            column = data[name] if data.columns.is_unique else data.iloc[:, i]
            unused[str(name)] = _values(column)
    return unused


def _warn_of_omissions(read: Observations, unused: Mapping[str, Array], kept: Array | None) -> None:
    left = read.response
    columns = {name: values if kept is None else values[kept] for name, values in unused.items()}
    rows = fitted_rows(read)
    # With a time and a unit among the further columns, no reading can be censored.
    if left.status is None and len(read.also) < 2:
        with recording() as warned:
            forgotten.warn_if_status_unused(columns, rows, left)
        # Where the model takes the time from a further column, the left side is no life.
        if not (warned or read.also):
            forgotten.warn_if_failures_unused(columns, rows, left)
    if read.weights_column is None:
        # With a time and no unit among the further columns, each row is a unit measured once.
        forgotten.warn_if_counts_unused(columns, rows, measured=len(read.also) == 1)
    else:
        forgotten.warn_if_status_is_a_count(rows, left, read.weights_column)


def keeping_warnings(
    reader: Callable[Arguments, Observations],
) -> Callable[Arguments, Observations]:
    """The reader, with its warnings kept in the observations, where a report finds them."""

    @wraps(reader)
    def reading(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Observations:
        with recording() as warned:
            observations = reader(*args, **kwargs)
        observations.warned = warned
        return observations

    return reading


@keeping_warnings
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
    *,
    require_failures: bool = True,
    also: Iterable[str] = (),
    mode: str | None = None,
    batches: bool = False,
) -> Observations:
    """Read and check a test's data. `caller` holds the names that the formula may use.

    Without `require_failures`, a test in which every unit survived is accepted. `also` names
    further columns that the model uses, such as a lot: they are kept in the table as they are,
    blanks included. That model leaves out its own rows through `subset`, and so notes them itself.
    `mode` is one more such column, of failure modes; if it is the formula's
    status too, each word in it but those for survivors is a failure. Only a model that passes
    `batches` may have ``(1 | lot)``, and it must then use `Observations.batches`.
    """
    if not batches:
        refuse_batch(parsing.split(formula)[1])
    missing = arguments.choice("missing", missing, ("raise", "drop"))
    data = as_frame(data)
    request = _Request(formula, sigma_formula, positive, tuple(also), mode, require_failures)
    table, request = _gather(request, data, caller, weights, entry)
    left, mu, sigma = sides(formula, sigma_formula)
    uses = _uses(formula, sigma_formula, request.weights, request.entry)
    times = _columns_of(left.times, table)
    stresses = _columns_of([*mu.expressions, *(sigma.expressions if sigma else [])], table)
    unused, notes = _unused(data, table, (weights, entry)), list[str]()

    # `kept` holds the positions in `data` of the rows that are still in.
    kept = np.arange(len(data)) if subset is None else cleaning.chosen_rows(subset, data, caller)
    if subset is not None and not request.also:
        notes += cleaning.subset_notes(subset, kept, len(data))
    kept, labelled = cleaning.without_summaries(
        table, kept, unused, times, stresses, uses, notes, request.weights
    )
    if subset is not None or kept.size < table.size:
        table = table.rows(kept)
    labels = [*sorted(uses.factors), *filter(None, [mode, batch_column(formula)])]
    cleaning.restore_numbers(table, labelled, [*labels, *request.also])
    if data.attrs:
        file_notes.warn_if_labels_merged(data, labels)
        notes += cleaning.check_row_of_units(data, uses)
    cleaning.read_cells(table, uses, times, notes)
    complete = cleaning.complete_rows(table, left, request.optional, request.weights, missing)
    dropped = 0
    if complete is not None:
        table, kept, dropped = table.rows(complete), kept[complete], int((~complete).sum())
    if table.size == 0:
        raise ValueError("The data have no rows" + (" to fit." if len(data) else "."))

    observations = _observe(request, table)
    new = _survivors_of_age_zero(observations, notes)
    if new.any():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)
            observations, kept = _observe(request, table.rows(~new)), kept[~new]
    observations.dropped, observations.unused, observations.notes = dropped, list(unused), notes
    if unused or request.weights is not None:
        whole = subset is None and kept.size == len(data)
        _warn_of_omissions(observations, unused, None if whole else kept)
    _warn_if_entry_is_an_inspection(left)
    return observations


def fitted_rows(read: Observations) -> forgotten.FittedRows:
    """The rows, with their levels of stress and the patterns of their times."""
    terms = [*read.mu_side.expressions, *(read.sigma_side.expressions if read.sigma_side else [])]
    stresses = _columns_of(terms, read.table)
    return forgotten.FittedRows(read.table, stresses, read.lower, read.upper, read.weight)


def _columns_of(expressions: Iterable[Expression], table: Table) -> list[str]:
    return list(dict.fromkeys(n for item in expressions for n in item.names if n in table))


def _survivors_of_age_zero(read: Observations, notes: list[str]) -> Array:
    """The survivors that never ran, whose likelihood is 1 under every model."""
    new = (read.lower == 0) & (read.upper == np.inf)
    # On untransformed time, Surv's 0 is a time like any other; Interval's is the start.
    starts_at_zero = read.response.kind == "Interval" and not any_negative(read.lower, read.upper)
    if not (new.any() and (read.positive or starts_at_zero)):
        return np.zeros_like(new)
    if new.all():
        raise ValueError("Every unit is a survivor of age 0, which says nothing of the life.")
    notes.append(cleaning.rows_left_out(int(new.sum()), "row{}") + " for survivors of age 0")
    warn(
        f"A survivor of age 0 adds nothing to the fit, and is left out: {read.table.where(new)}. "
        "If the unit did run, give the time that it had run in place of the 0."
    )
    return new


def _warn_if_entry_is_an_inspection(left: Response) -> None:
    """Surv(lower, upper, event) is easily written for Interval, and would fit without complaint."""
    if left.entry is not None and left.status is not None:
        first, second = left.entry.text, left.times[0].text
        if re.search(r"lower|inspect|last.?(ok|good|seen)", first, re.IGNORECASE):
            warn(
                f"{left.text} takes {first} for the age at which observation began, and {second} "
                "for an exact time. If the units failed between the two, write "
                f"Interval({first}, {second}, {left.status.text})."
            )
