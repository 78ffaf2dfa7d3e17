"""Checks of plain arguments, with errors that say what to write instead."""

from __future__ import annotations

import datetime
import difflib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from altmodels._typing import Array


def nearest(word: object, known: Iterable[object]) -> str:
    """A sentence that suggests the known name nearest to `word`, or nothing."""
    names = {str(name).strip().lower(): name for name in known}
    close = difflib.get_close_matches(str(word).strip().lower(), names, n=1, cutoff=0.55)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def choice(name: str, value: Any, allowed: Iterable[str]) -> str:
    """`value` in lower case, if it is one of `allowed`."""
    allowed = list(allowed)
    if isinstance(value, str) and value.lower() in allowed:
        return value.lower()
    raise ValueError(
        f"{name}={value!r} is not one of {', '.join(allowed)}.{nearest(value, allowed)}"
    )


def holds_durations(values: Any) -> bool:
    """Whether these are dates or durations, of Python, numpy, pandas, polars or Arrow."""
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if kind != "O":
        return kind in "mM"
    try:
        array = np.asarray(values)
    except (TypeError, ValueError):
        return False
    if array.dtype != object:
        return array.dtype.kind in "mM"
    kinds = set(map(type, array.flat))
    if any(hasattr(kind, "as_py") for kind in kinds):  # Arrow's scalars
        kinds = {type(cell.as_py()) for cell in array.flat if hasattr(cell, "as_py")}
    times = (datetime.date, datetime.timedelta, np.datetime64, np.timedelta64)
    return any(issubclass(kind, times) for kind in kinds)


def no_durations(name: str, values: Any) -> None:
    """numpy would turn dates and durations into counts of whatever unit it stores them in."""
    if holds_durations(values):
        raise ValueError(
            f"{name} holds dates or durations. Give numbers in the unit of the lives: for hours, "
            "divide each duration by pd.Timedelta(hours=1). In a formula, elapsed(start, end) "
            "gives hours from dates."
        )


def numbers(name: str, values: Any) -> Array:
    """One number or several, as a one-dimensional array without NaN."""
    no_durations(name, values)
    try:
        array = np.atleast_1d(np.asarray(values, dtype=float))
    except (TypeError, ValueError, OverflowError):
        array = np.array([])
    if array.ndim != 1 or array.size == 0 or np.isnan(array).any():
        raise ValueError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return array


def number(name: str, value: Any) -> float:
    """One finite number."""
    array = numbers(name, value)
    if array.size != 1 or not np.isfinite(array[0]):
        raise ValueError(f"{name} must be one finite number, not {value!r}.")
    return float(array[0])


def positive(name: str, value: Any) -> float:
    """One finite number above 0."""
    checked = number(name, value)
    if checked <= 0:
        raise ValueError(f"{name}={value!r} must be above 0.")
    return checked


def as_count(value: float) -> float:
    """A number of units, as an int if it is whole."""
    return int(value) if float(value).is_integer() else float(value)


def probabilities(name: str, values: Any) -> Array:
    """One probability or several, each strictly between 0 and 1."""
    array = numbers(name, values)
    for value in array[(array <= 0) | (array >= 1)][:1]:
        hint = f" For {value:g}%, use {value / 100:g}." if 1 <= value < 100 else ""
        raise ValueError(f"{name}={value:g} must be a fraction between 0 and 1.{hint}")
    return array


def probability(name: str, value: Any) -> float:
    """Exactly one probability."""
    array = probabilities(name, value)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not {value!r}.")
    return float(array[0])


def alpha(value: Any) -> float:
    """The chance that a bound misses, which is easily confused with the confidence."""
    given = numbers("alpha", value)[0]
    if 0.5 < given < 100 and given != 1:
        level = given if given < 1 else max(given, 100 - given) / 100
        raise ValueError(
            f"alpha={given:g} is the chance of a miss, as a fraction. For {100 * level:g}% "
            f"confidence, use alpha={1 - level:g}."
        )
    return probability("alpha", value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """A whole number within limits."""
    is_number = isinstance(value, int | float | np.integer | np.floating)
    if isinstance(value, bool) or not is_number or not least <= value or value % 1:
        raise ValueError(f"{name}={value!r} must be a whole number, at least {least}.")
    if value > most:
        raise ValueError(f"{name}={int(value):,} is above the limit of {most:,}.")
    return int(value)


def censoring(value: str | None) -> str | None:
    """How a test stopped, if the user said."""
    return None if value is None else choice("censoring", value, ("time", "failure"))


def fixed(values: Any) -> dict[str, float]:
    """Known values of parameters, by name."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise ValueError(f"fixed must be a dict by name, such as {{'shape': 2}}, not {values!r}.")
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
            raise ValueError(
                f"In fixed, {name} must be one number, not {value!r}. For a range, use "
                "fit_bayes(priors=...)."
            )
    return {str(name): float(value) for name, value in values.items()}


def by_name(items: Any, word: str, mark: str, kind: str) -> dict[str, Any]:
    """From several objects with the attribute `mark`, or one list or dict of them.

    Those without a name are numbered after `word`. `kind` says in an error what each must be.
    """
    if len(items) == 1 and isinstance(items[0], Mapping | list | tuple):
        items = items[0]
    if not isinstance(items, Mapping):
        items = {f"{word} {i + 1}": item for i, item in enumerate(items)}
    for name, item in items.items():
        if not hasattr(item, mark):
            raise ValueError(f"{name!r} must be a {kind}, not a {type(item).__name__}.")
    return dict(items)
