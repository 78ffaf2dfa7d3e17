"""What tables of levels and tables of readouts share: numbered columns, and summary rows."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.exceptions import warn
from altmodels.formula.file_notes import note_on
from altmodels.formula.frames import as_frame
from altmodels.io.cells import annotated, is_missing, readings
from altmodels.io.heading_numbers import TIME_UNITS, Heading, cut_heading, unit_named

_SUMMARY = re.compile(
    r"(grand |sub)?(total[es]?|totaal|sum|summe|gesamt|somme|suma|mean|average|avg|median"
    r"|geo(metric)? ?mean|st(andar)?d\.? ?dev(iation)?|stdev|std|variance|minimum|maximum|mttf"
    r"|mittel(wert)?|durchschnitt|standardabweichung|moyenne|médiane|[ée]cart[- ]type|media"
    r"|mediana|promedio|média|gemiddelde|среднее|итого|平均值?|平均値|合計|合计)"
    r"( (life|time|hours|failures|failed|units))?( ?\(.*\))?[.:]?",
    re.I,
)
# These may be a person, a lot or a unit as well.
_PERHAPS_SUMMARY = re.compile(r"(min|max|n|count|sd|s|cv|range|all|overall)[.:]?", re.I)
# A level or an inspection that is named in words, or whose heading was lost.
_UNNUMBERED = re.compile(
    r"(rt|room|ambient|control|nominal|use|reference|baseline|initial|final|last|ende?|eo[tl])"
    r"([\W_]+(temp\w*|of (test|life)|test|read\w*|fail\w*))?|(pre|post|before|after)([\W_]+\w+)?"
    r"|column_\d+|Unnamed: \d+|inf|nan?|n/a|.*[¼-¾⅐-⅞].*|",
    re.I,
)
# Headings of numbers that describe a whole row.
_OF_A_ROW = re.compile(
    r"temp|volt|humid|stress|current|load|power|press|lot|batch|wafer|oven|chamber|rack|slot|unit|"
    r"serial|sample|specimen|operator|site|year|date|rate|mean|average|median|\b(n|no|nr|id|sn|rh)\b",
    re.I,
)


def rough_value(cell: Any) -> float:
    """A cell's number without its mark or unit, or NaN: for checks, never for the result."""
    if isinstance(cell, str):
        if count := re.fullmatch(r"\s*(\d+) ?(/|of) ?\d+\s*", cell):
            return float(count[1])
        match = annotated(cell.strip())
        return float(np.fmin(*readings(match["number"] if match else cell.strip())))
    return float(cell) if isinstance(cell, (int, float, np.number)) else np.nan


def with_row_labels(table: Any) -> pd.DataFrame:
    """The table in pandas, with an index that says something, as a pivot's does, as a column."""
    frame = as_frame(table, "table")
    if frame.empty:
        raise ValueError("The table is empty.")
    named = any(name not in (None, "line", "row") for name in frame.index.names)
    if named or not pd.api.types.is_integer_dtype(frame.index):
        return frame.reset_index(drop=frame.index.name in list(frame.columns))
    return frame


def _positions(table: pd.DataFrame, name: Any, argument: str) -> list[int]:
    """Where the columns of that name are; the number 40 finds the heading "40" too."""
    names = [str(column) for column in table.columns]
    if str(name) not in names:
        raise ValueError(
            f"{argument} names {name!r}, which is not among the columns {names[:20]}."
            f"{arguments.nearest(str(name), names)}"
        )
    return [j for j, column in enumerate(names) if column == str(name)]


def given_columns(
    table: pd.DataFrame, given: Mapping[Any, Any], argument: str, size: int
) -> tuple[list[int], np.ndarray]:
    """The positions of the columns in a user's dict, and a row of `size` numbers for each."""
    found = {j: value for name, value in given.items() for j in _positions(table, name, argument)}
    try:
        values = np.array([np.ravel(value) for value in found.values()], dtype=float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (len(found), size) or not np.isfinite(values).all():
        raise ValueError(f"{argument} must give {size} number(s) for each column, not {given!r}.")
    return list(found), values


def numbered_columns(
    table: pd.DataFrame, chosen: Any, argument: str, advice: str
) -> dict[int, Heading]:
    """The headings that have numbers, by position: all of them, or those that the user chose."""
    names = {str(name) for name in table.columns}
    headings = [cut_heading(name, names) for name in table.columns]
    if chosen is None:
        columns = [j for j, heading in enumerate(headings) if heading]
    else:
        chosen = chosen if pd.api.types.is_list_like(chosen) else [chosen]
        columns = [j for name in chosen for j in _positions(table, name, argument)]
    found = {j: heading for j in columns if (heading := headings[j])}
    if not found or len(found) < len(set(columns)):
        plain = [name for j, name in enumerate(table.columns) if j in columns or not columns]
        plain = [name for name in plain if not cut_heading(name, names)]
        raise ValueError(f"The headings {plain[:20]} have no numbers in them. {advice}")
    return found


def check_none_overlooked(table: pd.DataFrame, columns: list[int], others: list[int]) -> None:
    """Refuse a column without a number that may be a level itself, or one level's status."""
    for j in others:
        cells = table.iloc[:, j]
        name = str(table.columns[j]).strip()
        corner = j == 0 and (not name or name.startswith(("column_", "Unnamed: ")))
        if _UNNUMBERED.fullmatch(name) and not corner and any(rough_value(c) > 0 for c in cells):
            raise ValueError(
                f"Column {table.columns[j]!r} holds numbers, but its heading has none. If it "
                "is a level or an inspection, put its stress or time in its heading; if not, "
                "give it a name that says what it is."
            )
        if min(columns) < j < max(columns) and not all(map(is_missing, cells)):
            raise ValueError(
                f"Column {table.columns[j]!r} stands among the numbered columns, but has no "
                "number. If it tells which units beside it survived or were removed, it cannot "
                "be copied to every row: write a survivor's time as >5000, and head a count of "
                "removals as 'removed at 500'. If it describes the whole row, move it to the "
                "front. If it is a level or an inspection, put its number in its heading."
            )
        numbers = np.array([rough_value(cell) for cell in cells])
        differ = np.unique(numbers[np.isfinite(numbers)]).size > 1
        if j == max(columns) + 1 and differ and not (_OF_A_ROW.search(name) or unit_named(name)):
            warn(
                f"Column {table.columns[j]!r} follows the numbered columns and holds numbers, but "
                "is not counted, as its heading has none. If it is a level or an inspection, put "
                "its stress or time in its heading. If it describes the row, move it to the front."
            )


def warn_if_left_out(
    table: pd.DataFrame, others: list[int], units: Collection[str], argument: str
) -> None:
    """For columns that the user did not list, whose headings are bare numbers or in `units`."""
    names = {str(name) for name in table.columns}
    left_out = [
        table.columns[j]
        for j in others
        if (heading := cut_heading(table.columns[j], names))
        and (heading.unit(0) in units or not "".join(heading.words).strip())
        and any(rough_value(cell) >= 0 for cell in table.iloc[:, j])
    ]
    if left_out:
        warn(
            f"{argument}= does not list the columns {left_out[:10]}, so the units and failures in "
            "them are not counted. It must list every column of the test. To leave some out on "
            "purpose, drop them from the table."
        )


def check_one_unit(table: pd.DataFrame, columns: list[int]) -> None:
    """Refuse times that the file's row of units, which `read_data` left out, says are unlike."""
    stated = {note_on(table, name).get("unit"): name for name in table.columns[columns]}
    listed = [f"{name!r} in {unit}" for unit, name in stated.items() if unit in TIME_UNITS]
    if len(listed) > 1:
        raise ValueError(
            f"The file's row of units gives column {' and '.join(listed)}. No unit is converted: "
            "convert the times to one unit first."
        )


def check_new_names(table: pd.DataFrame, others: list[int], new: list[str]) -> None:
    names = [*table.columns[others], *new]
    for name in new:
        if names.count(name) > 1:
            raise ValueError(
                f"The result would have two columns named {name!r}. Check that the table is laid "
                "out as expected, with the numbers in its headings; if so, rename one of them."
            )


def row_name(table: pd.DataFrame, i: int, others: list[int]) -> str:
    """A row for a message: its label, and what its first other columns hold."""
    held = ", ".join(f"{table.columns[j]} = {table.iat[i, j]}" for j in others[:2])
    return f"{table.index.name or 'row'} {table.index[i]}" + f" ({held})" * bool(held)


def warn_if_second_heading(
    table: pd.DataFrame, others: list[int], columns: list[int], headings: Any
) -> None:
    """For a first row that gives the times again in days, say, or each level's voltage."""
    first = np.array([rough_value(cell) for cell in table.iloc[0, columns]])
    if len(table) < 2 or first.size < 2 or not np.isfinite(first).all() or not np.ptp(first):
        return
    labels = table.iloc[:, others[0]] if others else pd.Series("-", table.index)
    alone = is_missing(labels.iloc[0]) and not any(map(is_missing, labels.iloc[1:]))
    words = [len(w := str(cell).strip(" ()[]:")) > 1 and unit_named(w) for cell in labels]
    named = words[0] and not any(words[1:]) and not re.search(r"\d", str(labels.iloc[0]))
    if alone or named or (first.size > 2 and np.allclose(24 * first, headings, rtol=0.01)):
        warn(
            f"The first row, {row_name(table, 0, others)}, looks like a second row of headings, "
            "but was read as data. If it is one, delete it."
        )


def without_summary_rows(table: pd.DataFrame, others: list[int], data: list[int]) -> pd.DataFrame:
    """Leave out, with a warning, the rows that are labelled Mean, Total and the like."""
    certain, perhaps = np.zeros((2, len(table)), dtype=bool)
    for j in others:
        words = [cell.strip() if isinstance(cell, str) else "" for cell in table.iloc[:, j]]
        named = np.array([bool(_SUMMARY.fullmatch(word)) for word in words])
        if not named.all():
            certain |= named
            perhaps |= [bool(_PERHAPS_SUMMARY.fullmatch(word)) for word in words]
        if any(words):
            break  # a summary's label is in the first column of text; later ones describe units
    values = pd.DataFrame(
        [[rough_value(cell) for cell in row] for row in table.iloc[:, data].to_numpy(object)]
    )
    values = values.where(np.isfinite(values))
    units = values[~certain & ~perhaps]
    statistics = [units.min(), units.max(), units.count(), units.sum(), units.std()]
    last_unit = np.flatnonzero(~certain & ~perhaps).max(initial=-1)
    for i in np.flatnonzero(perhaps):
        agrees = any(np.allclose(values.iloc[i], s, rtol=0.01, equal_nan=True) for s in statistics)
        certain[i] = agrees or (i > last_unit and certain[last_unit + 1 :].any())
    if certain.any():
        rows = [row_name(table, i, others) for i in np.flatnonzero(certain)[:5]]
        warn(f"Left out {certain.sum()} summary row(s), which are not units: {'; '.join(rows)}.")
    return table[~certain]
