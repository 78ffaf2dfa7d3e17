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
from altmodels.families.modes import misread
from altmodels.families.modes.likelihood import NO_MODE
from altmodels.formula.observations import Observations, fitted_rows
from altmodels.formula.parsing import column_name
from altmodels.formula.placeholders import says_nothing, says_unknown
from altmodels.formula.response import as_written
from altmodels.formula.status import is_survivor, plain_word

# What is written for a survivor, and for a failure whose mode is not known.
SURVIVOR, UNKNOWN = misread.SURVIVOR, "unknown"
_MOST_MODES = 40
# Beside the words that any column may have for a label that is not known.
_UNKNOWN_MODE = {
    *("unknown mode", "unknown cause", "cause unknown", "masked", "fail", "failed", "failure"),
    *("fa pending", "pending fa", "no fa", "no analysis", "under analysis", "in analysis"),
    *("not analysed", "not analyzed", "unanalysed", "unanalyzed", "analysis pending"),
    *("not examined", "not investigated", "inconclusive"),
}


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
    at_stop: list[str]  # the modes whose times are those at which the test seems to have stopped
    unconfirmed: list[str]  # those that may be survivors for all that the labels say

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
        text = labels[code]
        if says_nothing(text) and is_status:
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
        if not _is_unknown(text):
            spellings.setdefault(text.casefold(), []).append(code)
    if not spellings:
        raise ValueError(
            f"Column {name!r} gives the mode of no failure, so the modes cannot be told apart. "
            "Name the column of modes with mode=, or fit the lives with ALTModel."
        )
    if len(spellings) > _MOST_MODES:
        raise ValueError(
            f"Column {name!r} holds {len(spellings):,} different modes, above the limit of "
            f"{_MOST_MODES}. Check that it is the column of modes, and merge those that are alike."
        )
    names, number = [], np.full(len(labels), NO_MODE)
    for j, key in enumerate(_in_order(list(spellings), table[name])):
        alike = sorted(spellings[key], key=lambda code: (-of_failures[code], labels[code]))
        names.append(labels[alike[0]])
        number[alike] = j
        if len(texts := {labels[code] for code in alike}) > 1:
            warn(f"In {name!r}, {' and '.join(map(repr, sorted(texts)))} are taken for one mode.")
    survivors = {labels[code]: codes == code for code in np.flatnonzero(of_survivors).tolist()}
    if is_status:
        misread.warn_if_survivors_are_modes(read, names, survivors)
    elif not survivors.keys().isdisjoint(names):
        labelled = {name: number[codes] == j for j, name in enumerate(names)}
        misread.check_survivors_with_modes(read, labelled)
    of_row = np.where(failed, number[codes], NO_MODE)
    weight = read.weight * failed
    counts = np.bincount(of_row + 1, weight)
    misread.warn_if_misspelt(read, names, counts[1:])
    at_stop, unconfirmed = [], []
    if is_status or (status is None and read.response.kind == "time"):
        at_stop = [names[j] for j in misread.modes_at_stop(fitted_rows(read), of_row, len(names))]
        warned = misread.warn_if_modes_are_survivors(read, names, [] if survivors else at_stop)
        unconfirmed = [] if survivors or warned else names
    unknown = float(counts[0] / counts.sum())
    return Modes(names, of_row, counts[1:], unknown, read.upper, weight, at_stop, unconfirmed)


def _is_unknown(text: str) -> bool:
    word = plain_word(text).strip().removesuffix(".")
    return says_nothing(text) or says_unknown(text) or word in _UNKNOWN_MODE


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
