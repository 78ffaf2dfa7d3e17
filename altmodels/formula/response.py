"""A formula's left side as the interval in which each life ended."""

from __future__ import annotations

import ast
import keyword
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.dates import DateError, looks_like_dates
from altmodels.formula.parsing import Expression, called_name, column_name, expression
from altmodels.formula.quantities import not_a_number, split_marks
from altmodels.formula.status import read_status, warn_if_near_miss
from altmodels.formula.table import Table, not_numbers

# The arguments of each form, by their number.
_FORMS = {
    "Surv": {1: ("time",), 2: ("time", "event"), 3: ("entry", "exit", "event")},
    "Interval": {2: ("lower", "upper"), 3: ("lower", "upper", "status")},
}
_OTHER_KEYWORDS = {
    ("Surv", 2): {"status": "event"},
    ("Surv", 3): {"time": "entry", "time2": "exit", "status": "event"},
    ("Interval", 3): {"event": "status"},
}
SURVIVOR_ADVICE = (
    "For a unit that had not failed, give the time that it had run, and mark it as a survivor: "
    "with a status, as in Surv(time, status), or in the cell, as in >5000. Do not leave such "
    "rows out: without its survivors, a test understates life."
)


class Ends(NamedTuple):
    """Each life ended in (lower, upper]. `entry` is None unless the left side gives it."""

    lower: Array
    upper: Array
    entry: Array | None = None


class _Times(NamedTuple):
    """Times, and the rows in which the truth is `above` the time (">5000") or `below` it."""

    text: str
    values: Array
    above: Array
    below: Array


@dataclass(frozen=True)
class Response:
    """``time``, ``Surv([entry,] time, event)`` or ``Interval(lower, upper[, status])``."""

    text: str
    kind: str  # "time", "Surv" or "Interval"
    times: tuple[Expression, ...]  # the time, or the two ends
    status: Expression | None = None
    entry: Expression | None = None

    @property
    def parts(self) -> tuple[Expression, ...]:
        """All of its expressions, the times first."""
        return (*self.times, *(part for part in (self.status, self.entry) if part is not None))

    def read(
        self, table: Table, scope: dict[str, Any], positive: bool, mode: str | None = None
    ) -> Ends:
        """The ends of each life.

        With `positive`, times must be above 0, but for survivors of age 0.
        If the status is the column `mode`, each word but those for survivors is a failure.
        """
        times = [_times(item, table, scope) for item in self.times]
        failed = before = None
        if self.status is not None:
            event = _evaluate(self.status, table, scope)
            modes = mode is not None and column_name(self.status.tree) == mode
            failed, before = read_status(event, self.status, table, len(times) == 2, modes)
            warn_if_near_miss(self.status, failed, table, scope)
        if self.kind == "Interval":
            return self._interval(times[0], times[1], failed, before, table, positive)
        (time,) = times
        running = time.above
        if failed is not None:
            self._refuse_contradiction(time.above & failed, time.below & ~failed, table)
            running = ~failed
        _check_times(time.values, time.text, table, positive, running)
        entry = None
        if self.entry is not None:
            entry = as_numbers(_evaluate(self.entry, table, scope), self.entry.text, table)
        lower = np.where(time.below, -np.inf, time.values)
        return Ends(lower, np.where(running, np.inf, time.values), entry)

    def _refuse_contradiction(self, not_failed: Array, not_running: Array, table: Table) -> None:
        for rows, by_time, by_status in (
            (not_failed, "was still running", "failed"),
            (not_running, "had failed", "was still running"),
        ):
            if rows.any() and self.status is not None:
                raise ValueError(
                    f"In {table.where(rows)}, the time says that the unit {by_time}, but "
                    f"{self.status.text} says that it {by_status}. Check the test's records, and "
                    "make the two agree. If a failure's time is exact, give it as both ends of an "
                    "Interval, or without a mark."
                )

    def _interval(
        self,
        low: _Times,
        high: _Times,
        failed: Array | None,
        before: Array | None,
        table: Table,
        positive: bool,
    ) -> Ends:
        lower, upper = low.values, np.where(np.isnan(high.values), np.inf, high.values)
        is_open = upper == np.inf
        later = np.where(is_open, lower, np.fmax(lower, upper))
        # A mark on both ends, or on the only one, describes the unit. From >100 to <200 is just
        # the interval.
        alone = is_open | (lower == upper)
        running = high.above | (low.above & alone)
        early = low.below | (high.below & (lower == upper))
        if (running & early).any():
            raise ValueError(
                f"In {table.where(running & early)}, {low.text} and {high.text} mark the unit both "
                "as failed (<) and as still running (>). Check the test's records."
            )
        if failed is not None and before is not None:
            early |= before
            self._refuse_contradiction(
                failed & (running | (is_open & ~early)), ~failed & (early | high.below), table
            )
            running = ~failed
        upper = np.where(running, np.inf, np.where(early & is_open, lower, upper))
        lower = np.where(running, later, np.where(early, -np.inf, lower))
        return self._checked_interval(lower, upper, table, positive)

    def _checked_interval(self, lower: Array, upper: Array, table: Table, positive: bool) -> Ends:
        low, high = (part.text for part in self.times)
        running = upper == np.inf
        unseen = np.isnan(lower) | (lower == -np.inf)
        if positive or not any_negative(lower, upper):
            unseen |= (lower == 0) & (upper > 0) & ~running
        if (unseen & running).any():
            raise ValueError(
                f"In {table.where(unseen & running)}, {low} and {high} are both missing or open, "
                f"which says nothing of the life. Give a survivor's running time in {low}. Do not "
                "leave survivors out: without them, a test understates life."
            )
        _check_times(np.where(unseen, 1.0, lower), low, table, positive, running)
        if positive and upper.min() <= 0:
            raise ValueError(
                f"{high} must be positive, but is {upper[upper <= 0][0]:g} in "
                f"{table.where(upper <= 0)}. Write Interval(lower, upper), with upper blank for "
                "a survivor."
            )
        _check_times(np.where(running, 1.0, upper), high, table, positive, running)
        lower = np.where(unseen, -np.inf, lower)
        # Ends that differ by rounding alone are an exact time.
        lower = np.where(np.abs(upper - lower) < 1e-13 * np.abs(lower), upper, lower)
        backward = lower > upper
        if backward.any():
            i = backward.argmax()
            raise ValueError(
                f"In {table.where(backward)}, {low} = {lower[i]:g} is above {high} = "
                f"{upper[i]:g}. Write Interval(lower, upper), with upper blank for a survivor."
            )
        return Ends(lower, upper)


@lru_cache(maxsize=256)
def response(text: str) -> Response:
    whole = expression(text)
    kind = called_name(whole.tree)
    if kind not in _FORMS or not isinstance(whole.tree, ast.Call):
        return Response(text, "time", (whole,))
    count = len(whole.tree.args) + len(whole.tree.keywords)
    names, synonyms = _FORMS[kind].get(count, ()), _OTHER_KEYWORDS.get((kind, count), {})
    nodes = dict(zip(names, whole.tree.args))
    nodes |= {synonyms.get(str(k.arg), str(k.arg)): k.value for k in whole.tree.keywords}
    if not names or set(nodes) != set(names):
        raise ValueError(
            f"{text} must have the form Surv(time, event) or, with late entry, Surv(entry, exit, "
            "event). Failures between inspections are written Interval(lower, upper) or "
            "Interval(lower, upper, status)."
        )
    given = {name: Expression.of(node) for name, node in nodes.items()}
    if kind == "Interval":
        return Response(text, kind, (given["lower"], given["upper"]), given.get("status"))
    time = given["exit" if count == 3 else "time"]
    kind = "time" if count == 1 else kind
    return Response(text, kind, (time,), given.get("event"), given.get("entry"))


def _times(item: Expression, table: Table, scope: dict[str, Any]) -> _Times:
    """Evaluate a time whose columns may have marked cells, which then mark the result."""

    def evaluated(columns: Table) -> Array:
        return as_numbers(_evaluate(item, columns, scope), item.text, table, item.names)

    splits = {name: split_marks(table[name]) for name in item.names if name in table}
    marked = {name: split for name, split in splits.items() if split is not None}
    above = below = np.zeros(table.size, dtype=bool)
    if marked:
        table = table.with_columns({name: values for name, (values, _) in marked.items()})
    time = evaluated(table)
    for name, (values, side) in marked.items():
        # The expression may turn the order round, as 100 - strength does.
        nudged = values + side * 1e-6 * np.where(values == 0, 1.0, np.abs(values))
        moved = evaluated(table.with_columns({name: nudged}))
        above, below = (
            above | ((side != 0) & (moved > time)),
            below | ((side != 0) & (moved < time)),
        )
        lost = (side != 0) & np.isfinite(time) & (above == below)
        if lost.any():
            raise ValueError(
                f"In {table.where(lost)}, it is not clear what the mark in {name} means for "
                f"{item.text}. Compute that time as a column, and put the marks on it."
            )
    return _Times(item.text, time, above, below)


def _evaluate(item: Expression, table: Table, scope: dict[str, Any]) -> Any:
    try:
        values = item.evaluate(table, scope)
    except DateError as error:
        raise ValueError(str(error)) from None
    except Exception as error:  # the user's own code
        if "elapsed" not in item.functions:
            _refuse_text([name for name in item.names if name in table], table)
        raise ValueError(f"The formula's {item.text} cannot be evaluated: {error}") from None
    if (shape := np.shape(values)) not in ((), (table.size,)):
        raise ValueError(f"The formula's {item.text} must give one value for each row.")
    return values if shape else np.full(table.size, values)


def refuse_dates(names: list[str], table: Table) -> None:
    """Refuse dates where times are needed, and show how to turn them into times."""
    dates = [name for name in names if name in table and looks_like_dates(table[name])]
    if dates:
        # In end - start, the later date comes first.
        start, end = map(as_written, dates[1::-1]) if len(dates) > 1 else ("start", "end")
        raise ValueError(
            f"Column {dates[0]!r} holds dates, and a fit needs numbers, not dates or durations. "
            f'For the time between two dates, write elapsed({start}, {end}, unit="hours").'
        )


def as_written(name: str) -> str:
    """A column's name as a formula must spell it."""
    # Python reads the µ of a name as the Greek letter, which is another character.
    is_name = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
    return name if is_name and not keyword.iskeyword(name) else f"Q({name!r})"


def _refuse_text(names: list[str], table: Table) -> None:
    refuse_dates(names, table)
    for name in names:
        arguments.no_durations(name, table[name])
        if (text := not_numbers(table[name])).any():
            raise not_a_number(name, table, text)


def as_numbers(values: Any, name: str, table: Table, sources: list[str] | None = None) -> Array:
    """A column as floats; blank text is NaN. `sources` are the columns that it was made from."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind not in "iuf":
        refuse_dates([name] if sources is None else sources, table)
        arguments.no_durations(name, values)
        if kind == "b":
            raise ValueError(f"{name} holds true and false, where numbers are needed.")
        cells = pd.Series([None if _is_blank(v) else v for v in values], table.index, object)
        _refuse_text([name], Table({name: cells}, table.index))
        values = pd.to_numeric(cells)
    return np.asarray(getattr(values, "values", values), dtype=float)


def any_negative(*times: Array) -> bool:
    """Whether the scale runs below 0, which is then a time like any other and not the start."""
    return any(np.any((time < 0) & (time > -np.inf)) for time in times)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _check_times(time: Array, name: str, table: Table, positive: bool, running: Array) -> None:
    bad = ~np.isfinite(time)
    if bad.any():
        raise ValueError(f"{name} is missing or infinite in {table.where(bad)}. {SURVIVOR_ADVICE}")
    if not positive or time.min() > 0:
        return
    bad = (time < 0) | ((time == 0) & ~running)
    if bad.any():
        advice = (
            "If the unit was found failed at the first inspection, give that inspection's time "
            "with a mark, as in <24. If it never worked, it is no part of the life distribution: "
            "leave it out with subset=, and report it apart."
        )
        if time[bad][0] < 0:
            advice = (
                "If a minus sign marks a survivor, write Surv(abs(time), time > 0). Otherwise "
                "check the test's records."
            )
        raise ValueError(
            f"{name} must be positive, but is {time[bad][0]:g} in {table.where(bad)}. {advice}"
        )
