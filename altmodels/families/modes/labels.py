"""A column of failure modes, as laboratories write it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.modes.likelihood import NO_MODE
from altmodels.formula.observations import Observations
from altmodels.formula.quantities import column_name
from altmodels.formula.response import as_written
from altmodels.formula.status import is_survivor, plain_word

# What is written for a survivor, and for a failure whose mode is not known.
SURVIVOR, UNKNOWN = "censored", "unknown"
MOST_MODES = 40
_BLANK = {"", "n/a", "na", "nan", "null", "."}
_UNKNOWN = {
    *("unknown", "unknown mode", "unk", "?", "??", "masked", "undetermined", "not determined"),
    *("not known", "unidentified", "unclassified", "fail", "failed", "failure"),
}
_TAKEN_OFF = {"removed", "withdrawn", "stopped", "terminated", "end of test", "taken off", "good"}


def label(cell: Any) -> str:
    """A cell as the name of a mode. A column of codes with blanks holds 1.0 for 1."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        cell = int(cell)
    return " ".join(str(cell).split())


def position(name: Any, names: Sequence[str], argument: str) -> int:
    """The mode that users mean by `name`, in any case."""
    found = [j for j, own in enumerate(names) if own.casefold() == label(name).casefold()]
    if not found:
        raise ValueError(
            f"{argument} names {name!r}, which is not a failure mode of these data."
            f"{arguments.nearest(name, names)} The modes are {', '.join(names)}."
        )
    return found[0]


@dataclass
class Modes:
    """The modes that a test showed."""

    names: list[str]
    of_row: Array  # each row's place among them, or `NO_MODE`
    failures: Array  # of each mode
    unknown: float  # the share of all failures whose mode is not known
    time: Array  # by which each row had failed
    weight: Array  # its number of failures

    @cached_property
    def median_time(self) -> float:
        """Of all the failures."""
        order = np.argsort(self.time)
        total = np.cumsum(self.weight[order])
        return float(self.time[order[np.searchsorted(total, total[-1] / 2)]])


def read_modes(read: Observations) -> Modes:
    """The modes of the failures. Spellings that differ only in case or spacing are one mode."""
    name, table = str(read.mode), read.table
    codes, cells = pd.factorize(table[name].values)
    labels = [*map(label, cells), ""]  # the code of a blank is -1
    counted = read.weight > 0
    failed = (read.upper < np.inf) & counted
    of_failures, of_survivors = (
        np.roll(np.bincount(codes + 1, rows, len(labels)), -1)
        for rows in (failed, counted & ~failed)
    )
    status = read.response.status
    is_status = status is not None and column_name(status.tree) == name
    spellings: dict[str, list[int]] = {}
    for code in np.flatnonzero(of_failures).tolist():
        text, word = labels[code], plain_word(labels[code]).strip()
        if word in _BLANK and is_status:
            raise ValueError(
                f"Column {name!r} has {text!r} in {table.where(failed & (codes == code))}, which "
                f"does not say whether the unit failed. Write {SURVIVOR!r} for a survivor, or "
                f"{UNKNOWN!r} for a failure whose mode is not known."
            )
        # A letter or a 0 may be a mode's code, unless survivors have it too.
        if is_survivor(text) and (
            len(text) > 1 or of_survivors[code] or status is None and text == "0"
        ):
            raise _contradiction(read, text, failed & (codes == code))
        if word not in _BLANK and word not in _UNKNOWN:
            spellings.setdefault(text.casefold(), []).append(code)
    if not spellings:
        raise ValueError(
            f"Column {name!r} gives the mode of no failure, so the modes cannot be told apart. "
            "Name the column of modes with mode=, or fit the lives with ALTModel."
        )
    if len(spellings) > MOST_MODES:
        raise ValueError(
            f"Column {name!r} holds {len(spellings):,} different modes, above the limit of "
            f"{MOST_MODES}. Check that it is the column of modes, and merge those that are alike."
        )
    names, number = [], np.full(len(labels), NO_MODE)
    for j, key in enumerate(_in_order(list(spellings), table[name])):
        alike = sorted(spellings[key], key=lambda code: (-of_failures[code], labels[code]))
        names.append(labels[alike[0]])
        number[alike] = j
        if len(texts := {labels[code] for code in alike}) > 1:
            warn(f"In {name!r}, {' and '.join(map(repr, sorted(texts)))} are taken for one mode.")
    survivors = {labels[code]: codes == code for code in np.flatnonzero(of_survivors).tolist()}
    (_warn_of_status if is_status else _warn_of_survivors)(read, names, survivors)
    of_row = np.where(failed, number[codes], NO_MODE)
    weight = read.weight * failed
    counts = np.bincount(of_row + 1, weight)
    return Modes(names, of_row, counts[1:], float(counts[0] / counts.sum()), read.upper, weight)


def _in_order(keys: list[str], column: pd.Series) -> list[str]:
    """A categorical column's own order; or else numbers by size, and then words."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        order = [label(level).casefold() for level in column.dtype.categories]
        return sorted(keys, key=order.index)
    return sorted(keys, key=lambda key: (int(key) if key.isdecimal() else np.inf, key))


def _contradiction(read: Observations, text: str, rows: Array) -> ValueError:
    left, mode = read.response, as_written(str(read.mode))
    cure = f"Correct one of them. For a failure whose mode is not known, write {UNKNOWN!r}."
    if left.status is None:
        kind, times = (
            "Interval" if left.kind == "Interval" else "Surv",
            [t.text for t in left.times],
        )
        cure = f"If {mode} marks the survivors, write {kind}({', '.join(times)}, {mode})."
    return ValueError(
        f"In {read.table.where(rows)}, {left.text} says that the unit failed, but {mode} is "
        f"{text!r}, which stands for a survivor. {cure}"
    )


def _warn_of_status(read: Observations, names: list[str], survivors: dict[str, Array]) -> None:
    """Where the column is the status too, a mode may pass for a survivor, and the reverse."""
    cure = f"give the status in a column of its own, as Surv(time, failed) with mode={read.mode!r}"
    letters = {name.casefold() for name in names if len(name) == 1}
    for text, rows in survivors.items():
        beside_others = len({word.casefold() for word in survivors}) > 1 and letters
        in_series = text.casefold() == "c" and letters & {"b", "d"}
        if len(text) == 1 and text.isalpha() and (beside_others or in_series):
            warn(
                f"In {read.mode!r}, {text!r} in {read.table.where(rows)} is read as a survivor. If "
                f"it is a failure mode, as {names[0]!r} is, {cure}."
            )
    for name in names:
        if plain_word(name) in _TAKEN_OFF:
            warn(
                f"In {read.mode!r}, {name!r} is read as a failure mode. If those units had not "
                f"failed, write {SURVIVOR!r} in its place, or {cure}."
            )


def _warn_of_survivors(read: Observations, names: list[str], survivors: dict[str, Array]) -> None:
    for text, rows in survivors.items():
        if text in names and (rows := rows & (read.upper == np.inf) & (read.weight > 0)).any():
            warn(
                f"In {read.table.where(rows)}, {read.mode} is {text!r}, but {read.response.text} "
                "says that the unit still ran, and so it is taken for a survivor."
            )
