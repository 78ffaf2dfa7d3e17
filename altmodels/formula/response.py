"""A formula's left side as the interval in which each life ended."""

from __future__ import annotations

import ast
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.parsing import Expression, called_name, expression
from altmodels.formula.table import Table, not_numbers, shown

# Words that say yes or no, and so take their meaning from the column's name.
_CODES = {"1": True, "1.0": True, "true": True, "yes": True, "y": True}
_CODES |= {"0": False, "0.0": False, "false": False, "no": False, "n": False}
_WORDS = dict.fromkeys(["f", "fail", "failed", "failure", "exact"], True)
_WORDS |= dict.fromkeys(
    ["s", "c", "censored", "suspended", "suspension", "survived", "survivor", "right"], False
)
_WORDS |= dict.fromkeys(["right censored", "running", "unfailed", "runout", "run out"], False)
_OPPOSITE = re.compile(r"(?<!un)(?<!not_)(cens|susp|surviv|running|alive|run_?out)", re.IGNORECASE)
_PARAMETERS = {"Surv": ("time", "event"), "Interval": ("lower", "upper")}


@dataclass(frozen=True)
class Response:
    """``time``, ``Surv(time, event)`` or ``Interval(lower, upper)``."""

    text: str
    kind: str  # "time", "Surv" or "Interval"
    parts: tuple[Expression, ...]

    def read(self, table: Table, scope: dict[str, Any], positive: bool) -> tuple[Array, Array]:
        """The lower and upper ends of each life. With `positive`, times must be above 0."""
        first = self.parts[0]
        time = as_numbers(_evaluate(first, table, scope), first.text, table)
        if self.kind == "Interval":
            upper = as_numbers(_evaluate(self.parts[1], table, scope), self.parts[1].text, table)
            return self._interval(time, upper, table, positive)
        _check_times(time, first.text, table, positive)
        if self.kind == "time":
            return time, time
        failed = _failed(_evaluate(self.parts[1], table, scope), self.parts[1], table)
        return time, np.where(failed, time, np.inf)

    def _interval(
        self, lower: Array, upper: Array, table: Table, positive: bool
    ) -> tuple[Array, Array]:
        low, high = (part.text for part in self.parts)
        upper = np.where(np.isnan(upper), np.inf, upper)
        unseen = np.isnan(lower) | (lower == -np.inf)
        if positive or not any_negative(lower, upper):
            unseen |= (lower == 0) & (upper > 0)
        blank = unseen & (upper == np.inf)
        if blank.any():
            raise ValueError(
                f"In {table.where(blank)}, {low} and {high} are both missing or open, which says "
                f"nothing of the life. Give a survivor's running time in {low}."
            )
        _check_times(np.where(unseen, 1.0, lower), low, table, positive)
        if positive and upper.min() <= 0:
            raise ValueError(
                f"{high} must be positive, but is {upper[upper <= 0][0]:g} in "
                f"{table.where(upper <= 0)}. Write Interval(lower, upper), with upper blank for "
                "a survivor."
            )
        _check_times(np.where(upper == np.inf, 1.0, upper), high, table, positive)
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
        return lower, upper


@lru_cache(maxsize=256)
def response(text: str) -> Response:
    whole = expression(text)
    kind = called_name(whole.tree)
    if kind not in _PARAMETERS or not isinstance(whole.tree, ast.Call):
        return Response(text, "time", (whole,))
    names = _PARAMETERS[kind]
    given = dict(zip(names, whole.tree.args)) | {str(k.arg): k.value for k in whole.tree.keywords}
    if kind == "Surv" and list(given) == ["time"]:
        return Response(text, "time", (Expression.of(given["time"]),))
    if set(given) != set(names) or len(whole.tree.args) + len(whole.tree.keywords) != 2:
        raise ValueError(
            f"{text} must have the form {kind}({', '.join(names)}). Inspections are written "
            "Interval(lower, upper), and late entry is given with entry=."
        )
    return Response(text, kind, tuple(Expression.of(given[name]) for name in names))


def _evaluate(item: Expression, table: Table, scope: dict[str, Any]) -> Any:
    try:
        values = item.evaluate(table, scope)
    except Exception as error:  # the user's own code
        table.refuse_text(name for name in item.names if name in table)
        raise ValueError(f"The formula's {item.text} cannot be evaluated: {error}") from None
    if np.shape(values) not in ((), (table.size,)):
        raise ValueError(f"The formula's {item.text} must give one value for each row.")
    return np.full(table.size, values) if np.ndim(values) == 0 else values


def as_numbers(values: Any, name: str, table: Table) -> Array:
    """A column as floats; blank text is NaN."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    arguments.no_durations(name, values)
    if kind not in "iuf":
        cells = pd.Series([None if _is_blank(v) else v for v in values], table.index, object)
        if kind == "b":
            raise ValueError(f"{name} holds true and false, where numbers are needed.")
        if not_numbers(cells).any():
            Table({name: cells}, table.index).refuse_text([name])
        values = pd.to_numeric(cells)
    return np.asarray(getattr(values, "values", values), dtype=float)


def any_negative(*times: Array) -> bool:
    """Whether the scale runs below 0, which is then a time like any other and not the start."""
    return any(np.any((time < 0) & (time > -np.inf)) for time in times)


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _check_times(time: Array, name: str, table: Table, positive: bool) -> None:
    bad = ~np.isfinite(time)
    if bad.any():
        raise ValueError(
            f"{name} is missing or infinite in {table.where(bad)}. For a unit still running, "
            "give the time that it has run, and mark it with Surv(time, event)."
        )
    if positive and time.min() <= 0:
        bad = time <= 0
        raise ValueError(
            f"{name} must be positive, but is {time[bad][0]:g} in {table.where(bad)}. For a unit "
            "found failed at the first look, use Interval(lower, upper) with lower blank."
        )


def _failed(event: Any, item: Expression, table: Table) -> Array:
    values = np.asarray(getattr(event, "values", event))
    if values.dtype.kind in "biuf" and np.all((values == 0) | (values == 1)):
        failed, coded = values == 1, True
    else:
        codes, found = pd.factorize(values)
        words = [" ".join(re.split(r"[\s_-]+", str(word).strip().lower())) for word in found]
        meanings = [_WORDS.get(word, _CODES.get(word)) for word in words]
        unknown = np.array([meaning is None for meaning in [*meanings, None]])[codes]
        if unknown.any() and item.text.startswith("~") and values.dtype.kind == "i":
            raise ValueError(
                f"In {item.text}, ~ does not negate ones and zeros. Write {item.text[1:]} == 0."
            )
        if unknown.any():
            raise ValueError(
                f"{item.text} has the unknown status {shown(values[unknown][0])} in "
                f"{table.where(unknown)}. It holds {', '.join(shown(w) for w in found[:12])}. "
                "Use 1, F or Failed for a failure and 0, S, Censored or Suspended for a unit "
                f"still running, or write {item.text} == the value that marks a failure."
            )
        failed, coded = np.array(meanings)[codes], all(word in _CODES for word in words)
    bare = isinstance(item.tree, ast.Name) or called_name(item.tree) == "Q"
    if coded and bare and _OPPOSITE.search(item.text):
        no = 0 if failed.all() else shown(values[~failed][0])
        warn(
            f"The event column is named {item.text}, but true or 1 is read as a FAILURE. If it "
            f"marks the survivors, write Surv(time, {item.text} == {no})."
        )
    return failed
