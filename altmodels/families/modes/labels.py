"""A column of failure modes, as laboratories write it."""

from __future__ import annotations

import re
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
from altmodels.formula.forgotten import FittedRows, marks_last_times
from altmodels.formula.observations import Observations, fitted_rows
from altmodels.formula.parsing import column_name
from altmodels.formula.response import as_written
from altmodels.formula.status import is_survivor, plain_word

# What is written for a survivor, and for a failure whose mode is not known.
SURVIVOR, UNKNOWN = "censored", "unknown"
MOST_MODES = 40
_BLANK = {"", "n/a", "na", "nan", "null", "."}
_UNKNOWN = {
    *("unknown", "unknown mode", "unk", "?", "??", "masked", "undetermined", "not determined"),
    *("not known", "unidentified", "unclassified", "fail", "failed", "failure"),
    *("tbd", "t.b.d", "tba", "tbc", "to be determined", "pending", "fa pending", "pending fa"),
    *("not analysed", "not analyzed", "unanalysed", "unanalyzed", "no analysis", "no fa"),
    *("under analysis", "in analysis", "analysis pending", "not examined", "not investigated"),
    *("not identified", "not recorded", "inconclusive", "unclear", "unspecified", "unkn", "???"),
    *("unknown cause", "cause unknown", "n/d", "n.d", "unbekannt", "inconnu", "desconocido"),
}
# Labels that may well stand for survivors, but not surely. Numbers such as 99 are among them.
_MAYBE_SURVIVOR = re.compile(
    r"(test )?(stop(ped)?|terminated|end(ed)?|completed?|finished|aborted|truncated)|good|fine|"
    r"taken off|pulled|in service|on test|no fault( found)?|nff|time ?out|9{2,}|-\d+|"
    r"(cens|suspend|surviv|removed|withdrawn|eot\b|end of test|still |not? fail).*"
)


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
        if word not in _BLANK and word.removesuffix(".") not in _UNKNOWN:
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
    at_stop = []
    if is_status or (status is None and read.response.kind == "time"):
        at_stop = [names[j] for j in _modes_at_stop(fitted_rows(read), of_row, len(names))]
        _warn_if_modes_are_survivors(read, names, [] if survivors else at_stop)
    unknown = float(counts[0] / counts.sum())
    return Modes(names, of_row, counts[1:], unknown, read.upper, weight, at_stop)


def _modes_at_stop(rows: FittedRows, of_row: Array, size: int) -> list[int]:
    """The modes whose units mostly share their level's last time, as survivors do.

    To be last is not enough, for a mode of wear often is.
    """
    if rows.intervals or size < 2:
        return []
    marker = marks_last_times(of_row + 1, rows) if rows.failed.all() else None
    latest = np.full(rows.level.max() + 1, -np.inf)
    np.maximum.at(latest, rows.level, rows.lower)
    # Units are taken off one by one, so their times may differ a little.
    near = rows.lower >= (latest - 0.002 * np.abs(latest))[rows.level]
    found = []
    for j in range(size):
        own = of_row == j
        shared = np.bincount(rows.level, rows.weight * (own & near)) > 1
        if marker == j + 1 or (shared.any() and near[own].all()):
            found.append(j)
    return found


def _warn_if_modes_are_survivors(read: Observations, names: list[str], at_stop: list[str]) -> None:
    for name in names:
        word = name if name.startswith("-") else plain_word(name).removesuffix(".")
        if name in at_stop or _MAYBE_SURVIVOR.fullmatch(word):
            why = ", but no unit survives, and it holds the last times" * (name in at_stop)
            warn(
                f"In {read.mode!r}, {name!r} is read as a failure mode{why}. "
                f"{survivor_cure(read)} If it is a mode, give the status in a column of its own, "
                f"as Surv(time, failed) with mode={read.mode!r}."
            )


def survivor_cure(read: Observations) -> str:
    """What to do about a label that was taken for a mode."""
    status = f", and use Surv(time, {as_written(str(read.mode))})" * (read.response.status is None)
    return f"If those units had not failed, write {SURVIVOR!r} in its place{status}."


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
    words = [text for text in survivors if text != "0"]
    if "0" in survivors and words and any(name.isdecimal() for name in names):
        warn(
            f"In {read.mode!r}, 0 in {read.table.where(survivors['0'])} is read as a survivor, "
            f"though other survivors are marked {words[0]!r}. If the modes are numbered from 0, "
            f"number them from 1, or {cure}."
        )


def _warn_of_survivors(read: Observations, names: list[str], survivors: dict[str, Array]) -> None:
    for text, rows in survivors.items():
        if text in names and (rows := rows & (read.upper == np.inf) & (read.weight > 0)).any():
            warn(
                f"In {read.table.where(rows)}, {read.mode} is {text!r}, but {read.response.text} "
                "says that the unit still ran, and so it is taken for a survivor."
            )
