"""From a laboratory's table to the rows and numbers that are fitted.

Each step that leaves out a row or changes how a cell is read says so: in a warning if the user
may need to act, and in `notes`, which the summary shows.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula import file_notes, quantities, summary_rows
from altmodels.formula.frames import as_column, cells_of
from altmodels.formula.parsing import Expression, called_name, column_name
from altmodels.formula.quantities import TEMPERATURE_UNITS, TIME_UNITS, ColumnUses
from altmodels.formula.response import SURVIVOR_ADVICE, Response, as_written
from altmodels.formula.status import is_survivor, names_labels
from altmodels.formula.table import Table, not_numbers, plain, shown


def _queried(query: str, data: pd.DataFrame, caller: Mapping[str, Any]) -> pd.Series:
    names = {name: caller[name] for name in re.findall(r"@(\w+)", query) if name in caller}
    try:
        mask = data.eval(query, local_dict=names)
    except Exception as error:  # pandas has an error class for each way to be wrong
        raise ValueError(f"The query subset={query!r} cannot be evaluated: {error}") from None
    if not isinstance(mask, pd.Series) or not set(mask.dropna().unique()) <= {0, 1}:
        raise ValueError(
            f"The query subset={query!r} must be true or false for each row, as 'kv == 30' is."
        )
    return mask


def _as_truths(mask: Any, data: pd.DataFrame, is_query: bool) -> Any:
    """Ones, zeros and blanks, one for each row, as true and false; anything else as it is."""
    if np.shape(mask) != (len(data),):
        return mask
    cells = mask if isinstance(mask, pd.Series) else pd.Series(mask, data.index)
    blank = cells.isna().to_numpy()
    found = cells.dropna().unique()
    # As labels, ones and zeros would repeat two rows; but two rows may be labelled 0 and 1.
    truths = is_query or len(data) > 2 or pd.api.types.infer_dtype(found) == "boolean"
    if cells.dtype == bool or not (truths and set(found) <= {0, 1}):
        return mask
    if blank.any():
        where = Table({}, cells.index).where(blank)
        warn(f"subset is neither true nor false in {where}, for a missing value: it is left out.")
    chosen = np.zeros(len(cells), dtype=bool)
    chosen[~blank] = cells[~blank].astype(bool)
    return pd.Series(chosen, cells.index) if isinstance(mask, pd.Series) else chosen


def chosen_rows(subset: Any, data: pd.DataFrame, caller: Mapping[str, Any]) -> Array:
    """The positions of the rows that `subset` asks for."""
    is_query = isinstance(subset, str)
    mask = _as_truths(
        _queried(subset, data, caller) if is_query else as_column(subset), data, is_query
    )
    try:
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


def subset_notes(subset: Any, chosen: Array, size: int) -> list[str]:
    """A note for the summary, if the `chosen` positions are not all of the table's rows."""
    left_out = size - np.count_nonzero(np.bincount(chosen))
    query = repr(subset) if isinstance(subset, str) else ""
    return [f"subset={query} leaves out {left_out:,} of the {size:,} rows"] if left_out else []


def rows_left_out(count: int, kind: str) -> str:
    """Words such as '3 summary rows were left out'. `kind` has {} for the plural's s."""
    return f"{count:,} {kind.format('s were' if count > 1 else ' was')} left out"


def without_summaries(
    table: Table,
    rows: Array,
    unused: Mapping[str, Array],
    times: list[str],
    stresses: list[str],
    uses: ColumnUses,
    notes: list[str],
    weights: str | None = None,
) -> tuple[Array, list[str]]:
    """Those of `rows` that are not means, totals or the like; and the columns with their labels."""
    texts = {name: column.values for name, column in table.items() if column.dtype.kind == "O"}
    texts |= {name: values for name, values in unused.items() if values.dtype.kind == "O"}
    texts |= summary_rows.index_texts(table.index)
    if not texts and not unused:
        return rows, []
    time_values = [np.asarray(cells_of(table[name])) for name in times]
    stress_values = [np.asarray(cells_of(table[name])) for name in stresses]
    counts = None if weights is None else np.asarray(cells_of(table[weights]))
    considered = np.zeros(table.size, dtype=bool)
    considered[rows] = True
    summaries, labelled, examples = np.zeros(table.size, dtype=bool), [], []
    for name, cells in texts.items():
        # A factor's levels may be "low" and "average".
        is_factor = name in uses.others and name in stresses
        found = summary_rows.labelled_rows(cells, time_values, stress_values, is_factor, counts)
        if found is None:
            continue
        sure, doubtful = found[0] & considered, found[1] & considered
        if found[0].any():
            labelled.append(name)
        if sure.any():
            summaries |= sure
            words = ", ".join(map(shown, pd.unique(np.asarray(cells[sure]))[:4]))
            examples.append(f"{name.strip()} has {words}")
        if doubtful.any():
            warn(
                f"{name.strip()} has {shown(cells[doubtful][0])} in {table.where(doubtful)}, which "
                "is fitted as a unit. If it summarises other rows, leave it out with subset=."
            )
    if summaries.any():
        note = rows_left_out(int(summaries.sum()), "summary row{}")
        notes.append(note)
        warn(
            f"{note}: {table.where(summaries)}, where {'; '.join(examples)}. If such a row is a "
            "unit after all, give it another label."
        )
        return rows[~summaries[rows]], labelled
    if unused and len(times) == 1 and time_values[0].dtype.kind in "iuf" and table.size > 3:
        suspects = np.zeros(table.size, dtype=bool)
        suspects[summary_rows.unlabelled_rows(time_values[0], stress_values)] = True
        if (suspects & considered).any():
            warn(
                f"In {table.where(suspects & considered)}, {times[0]} is the mean or the sum of "
                "the rows above. It is fitted as a unit; if it is a summary, leave it out with "
                "subset=."
            )
    return rows, labelled


def restore_numbers(table: Table, names: Collection[str], labels: Collection[str]) -> None:
    """Columns that were text only for their summaries' labels become numbers.

    `labels` are the columns that are used as such.
    """
    for name in names:
        if name in table and not not_numbers(table[name]).any():
            numbers = plain(pd.to_numeric(table[name].astype(object)))
            # Lots 1.1 and 1.10 are two.
            is_label = name in labels or names_labels(name)
            if not is_label or numbers.nunique() == table[name].nunique():
                table[name] = numbers


def read_cells(table: Table, uses: ColumnUses, times: Collection[str], notes: list[str]) -> None:
    """Turn the cells such as "1310 h" of the columns that are used as numbers into numbers.

    Only the columns of `times` may have marks such as >5000.
    """
    units = {}
    for name in [name for name, column in table.items() if column.dtype.kind == "O"]:
        if name in uses.terms and name not in uses.numbers:
            _warn_if_quantity_is_factor(name, table)
        if name not in uses.numbers or name in uses.others:
            continue
        read = quantities.read_quantities(name, table)
        if read is None:
            continue
        if read.side.any() and name not in times:
            marked = read.side != 0
            raise ValueError(
                f"Column {name!r} has {shown(table[name][marked].iloc[0])} in "
                f"{table.where(marked)}, but only a life can be marked as above or below a value. "
                "Give the value that the unit really had."
            )
        table[name] = pd.Series(read.cells(), table.index)
        if read.unit is not None:
            units[name] = read.unit
            notes.append(f"{name} was read in {read.unit}")
        if read.remark:
            notes.append(f"The commas in {name} were read as {read.remark}")
        for side, meaning in ((1, "> or + (more than)"), (-1, "< (less than)")):
            if count := int((read.side == side).sum()):
                cells = "cells" if count > 1 else "cell"
                notes.append(f"{name} has {count:,} {cells} marked {meaning}")
    for message in _unit_conflicts(units, uses):
        raise ValueError(message)


def check_row_of_units(data: pd.DataFrame, uses: ColumnUses) -> list[str]:
    """Check the row of units that `read_data` left out. Gives notes on the units of the times."""
    names = [*sorted(uses.bare_times), *(name for name, _, _ in uses.temperatures)]
    units = {name: unit for name in names if (unit := file_notes.note_on(data, name).get("unit"))}
    for message in _unit_conflicts(units, uses):
        warn(f"By the file's row of units: {message}")
    times = {name: quantities.unit_named(units.get(name, "")) for name in sorted(uses.bare_times)}
    return [f"{name} was read in {unit}" for name, unit in times.items() if unit in TIME_UNITS]


def warn_if_conditions_have_other_units(at: Any, terms: Iterable[Expression], name: str) -> None:
    """For the conditions of a question, if they come from a file with a row of units."""
    if not (isinstance(at, pd.DataFrame) and at.attrs):
        return
    for column, assumed, call in ColumnUses.of([], terms).temperatures:
        unit = file_notes.note_on(at, column).get("unit", "")
        if TEMPERATURE_UNITS.get(unit, assumed) != assumed:
            warn(
                f"In {name}, the file's row of units gives {column} in {unit}, but "
                f"{ast.unparse(call)} reads it in {assumed}. Convert the numbers."
            )


def _warn_if_quantity_is_factor(name: str, table: Table) -> None:
    if unit := quantities.has_one_known_unit(table[name]):
        term = as_written(name)
        warn(
            f"{name} holds text such as {shown(table[name].iloc[0])}, and so is fitted as a "
            f"factor. Write I({term}) for a number in {unit}, or C({term}) for a factor."
        )


def _unit_conflicts(units: Mapping[str, str], uses: ColumnUses) -> Iterator[str]:
    of_times = {name: unit for name, unit in units.items() if name in uses.bare_times}
    if len(set(of_times.values())) > 1:
        listed = " and ".join(f"{name} is in {unit}" for name, unit in of_times.items())
        yield f"The times must be in one unit, but {listed}. Convert the numbers."
    for name, assumed, call in uses.temperatures:
        written = TEMPERATURE_UNITS.get(units.get(name, ""), assumed)
        if written != assumed:
            yield (
                f"The cells of {name} are in {units[name]}, but {ast.unparse(call)} reads them in "
                f"{assumed}. Write {called_name(call)}({as_written(name)}, unit={written!r})."
            )


def complete_rows(
    table: Table,
    left: Response,
    optional: Collection[str],
    weights: str | None,
    missing: str,
) -> Array | None:
    """The rows without a missing value, if others may be dropped; None if there is no other.

    An end of an Interval may be blank, and so may the `optional` columns.
    """
    times = [name for part in left.times for name in part.names if name in table]
    statuses = [name for name in (left.status.names if left.status else []) if name in table]
    ends = times if left.kind == "Interval" else []
    incomplete, outcome_blank = np.zeros((2, table.size), dtype=bool)
    for name, column in table.items():
        if name in ends or name in optional or column.dtype.kind in "ib":
            continue
        cells = cells_of(column)
        blank = np.isnan(cells) if cells.dtype == float else pd.isna(cells)
        if not blank.any():
            continue
        if missing == "raise":
            role = "time" if name in times else "status" if name in statuses else "other"
            raise ValueError(
                f"Column {name!r} has a missing value in {table.where(blank)}. "
                f"{_MISSING_ADVICE['count' if name == weights else role]}"
            )
        incomplete |= blank
        outcome_blank |= blank & (name in times or name in statuses)
    if ends and missing == "drop":
        outcome_blank |= np.all([pd.isna(cells_of(table[part])) for part in ends], axis=0)
        incomplete |= outcome_blank
    if not incomplete.any():
        return None
    status = table.get(str(column_name(left.status.tree))) if left.status else None
    warn(
        f"Dropped {incomplete.sum()} of {table.size} rows, for a missing value: "
        f"{table.where(incomplete)}.{_bias(outcome_blank, status)}"
    )
    return ~incomplete


_MISSING_ADVICE = {
    "time": f"Fill it in from the test's records. {SURVIVOR_ADVICE}",
    "status": (
        "Fill in whether the unit failed. If a blank stands for a survivor, or for a failure, "
        "write that in each such cell: leaving those rows out would bias the fit."
    ),
    "count": "Fill in the number of units. If a blank stands for one unit, write 1.",
    "other": (
        "Fill it in; if a value was written once for several rows, repeat it in each. Only if it "
        "is lost, for a reason unrelated to the unit's life, leave the row out with "
        "missing='drop'."
    ),
}


def _bias(outcome_blank: Array, status: pd.Series | None) -> str:
    """What dropping the rows without a time or a status may do to the fit."""
    if not outcome_blank.any():
        return ""
    if status is not None:
        survivors = sum(map(is_survivor, status[outcome_blank].dropna()))
        if survivors:
            return (
                f" Survivors are among them ({survivors}), so the fit is biased toward short "
                "lives. Give the times that they had run instead."
            )
    return (
        " If the blanks stand for survivors, the fit is biased toward short lives: give the times "
        "that they had run instead."
    )
