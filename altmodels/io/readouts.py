"""Tables with a column of failure counts for each inspection time."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.formula.file_notes import note_on
from altmodels.io.cells import is_missing, readings
from altmodels.io.heading_numbers import (
    STRESS_UNITS,
    TIME_UNITS,
    Heading,
    are_serial_numbers,
    check_alike,
    heading_values,
)
from altmodels.io.wide_columns import (
    check_new_names,
    check_none_overlooked,
    check_one_unit,
    given_columns,
    numbered_columns,
    row_name,
    warn_if_left_out,
    warn_if_second_heading,
    with_row_labels,
    without_summary_rows,
)

_ADVICE = "Give each column of failures and its time, as in times={'First': 168, 'Second': 500}."
_REMOVED = re.compile(r"remov|withdr|pulled|taken out|lost|entnommen|retir", re.I)
_SURVIVED = re.compile(r"surviv|suspen|censor|\bpass|remaining|running|unfailed|\bgood\b", re.I)
_TOTAL = re.compile(r"(total|sum|summe|gesamt)?[ _]?(fail(s|ed|ures)?|rejects)?", re.I)
_TIME = re.compile(r"(time|hours?|hrs?|days?|weeks?|cycles|readouts?|inspection)( ?[(\[].*)?", re.I)
_FILLER = re.compile(
    r"(remov|withdr|retir|fail|cum|reject)[^\W_]*|pulled|taken out|lost|entnommen"
    r"|(?<![^\W_])(at|after|by|units)(?![^\W_])",
    re.I,
)
_CUMULATIVE = re.compile(r"(?<![^\W_])[ck]um", re.I)
_MODE = re.compile(r"\b(mode|mechanism|cause)\b|fail|defe[ck]t|symptom|fehler|ausfall", re.I)
_COUNT = re.compile(r"(\d+)(?:\.0+)?(?: ?(?:/|of) ?(\d+))?")


def from_readouts(
    table: Any,
    units: str | int = "n",
    *,
    cumulative: bool,
    times: Sequence[Hashable] | Mapping[Any, float] | None = None,
) -> pd.DataFrame:
    """Turn counts of failures at each inspection into intervals with counts.

    Fit the result with ``Interval(lower, upper)`` and ``weights="count"``.

    Parameters
    ----------
    table : DataFrame
        A pandas, polars or Arrow table, with a row for each group of units. Each heading with
        a number, such as ``168`` or ``168 h``, is an inspection time. A cell is a count of
        failures, or failures and units as in ``2/77``; a blank means that the group was not
        inspected then. A column such as ``removed at 500 h`` counts the working units taken
        off test at that inspection.
    units : str or int
        The column with the number of units that each group started with, or that number.
        Cells such as ``2/77`` make it unnecessary.
    cumulative : bool
        True if a cell counts all the failures so far, False if only those since the last
        inspection. There is no default, because many tables could be either.
    times : list or dict, optional
        The columns of failures, if the headings leave that unclear. A dict gives each one's
        time as well, as in ``{"1 day": 24, "1 week": 168}``.

    Returns
    -------
    DataFrame
        The table's other columns, then ``lower``, ``upper`` and ``count``. Units that had not
        failed when last inspected have that time as ``lower``, and an infinite ``upper``.
        Columns of totals or of survivors are checked against the counts, and left out.

    Examples
    --------
    >>> table = pd.DataFrame({"celsius": [125, 150], "n": 77, "168 h": [0, 1], "500 h": [1, 5]})
    >>> alt.from_readouts(table, units="n", cumulative=True)
       celsius  lower  upper  count
    0      125  168.0  500.0      1
    1      125  500.0    inf     76
    2      150    0.0  168.0      1
    3      150  168.0  500.0      4
    4      150  500.0    inf     72
    """
    if not isinstance(cumulative, (bool, np.bool_)):
        raise ValueError(
            "cumulative must be True if a cell counts all the failures so far, or False if only "
            f"those since the last inspection, not {cumulative!r}."
        )
    table = with_row_labels(table)
    names = [str(name) for name in table.columns]
    size = names.index(units) if isinstance(units, str) and units in names else None
    failures, removals, survivors = _sort_columns(table, times, size)
    for name in [names[j] for j in failures if _CUMULATIVE.search(names[j]) and not cumulative][:1]:
        warn(f"The heading {name!r} says that it is cumulative, but cumulative=False was given.")
    rest = [j for j in range(len(names)) if j not in (size, *failures, *removals, *survivors)]
    totals = [j for j in rest if names[j] and _TOTAL.fullmatch(names[j].strip())]
    undated = [j for j in rest if _REMOVED.search(names[j]) and _holds_counts(table, j)]
    survivors += [j for j in rest if _SURVIVED.search(names[j]) and _holds_counts(table, j)]
    others = [j for j in rest if j not in (*totals, *undated, *survivors)]
    if not isinstance(times, Mapping):
        check_one_unit(table, list(failures))
    if times is None:
        check_none_overlooked(table, list(failures), others)
        _check_not_transposed(table, others)
    else:
        warn_if_left_out(table, others, TIME_UNITS | {"thousands"}, "times")
    check_new_names(table, others, ["lower", "upper", "count"])
    table = without_summary_rows(table, others, list(failures))
    table = _without_unlabelled_total(table, others, list(failures))
    warn_if_second_heading(table, others, list(failures), list(failures.values()))

    def counts(columns: Any) -> np.ndarray:
        return _counts(table, list(columns), others)[0]

    failed, tested = _counts(table, list(failures), others)
    started = _started(table, units, size, tested, others)
    _refuse_percentages(table, list(failures), failed, started)
    _warn_if_listed_for_each_mode(table, others, started)
    if not _warn_of_subtotals(table, others, failed, started, "above"):
        _warn_of_subtotals(table[::-1], others, failed[::-1], started[::-1], "below")
    if np.nansum(counts(undated)):
        raise ValueError(
            f"Column {names[undated[0]]!r} is not in times=, which must give its time too."
            if isinstance(times, Mapping)
            else f"Column {names[undated[0]]!r} does not say when the units were removed, and they "
            "would be credited with the whole test. Give a column to each time of removal, with "
            "a heading such as 'removed at 500'."
        )
    inspected = np.array(list(failures.values()))
    removed = np.zeros_like(failed)
    for time, column in zip(removals.values(), np.nan_to_num(counts(removals)).T):
        removed[:, inspected == time] += column[:, None]
    stated_totals, stated_survivors = counts(totals), counts(survivors)

    rows, intervals = [], []
    for i in range(len(table)):
        try:
            found = _intervals(inspected, failed[i], tested[i], removed[i], started[i], cumulative)
            _check_totals(found, started[i], stated_totals[i], stated_survivors[i], cumulative)
        except ValueError as error:
            raise ValueError(f"In {row_name(table, i, others)}, {error}") from None
        rows += [i] * len(found)
        intervals += found
    if not rows:
        raise ValueError("The table has no units.")
    _warn_if_blanks_may_be_zeros(table, failed[:, inspected > 0], started, cumulative, others)
    if not removals:
        _warn_of_noted_removals(table, others)
    lower, upper, count = np.array(intervals).T
    result = table.iloc[rows, others].reset_index(drop=True)
    return result.assign(lower=lower, upper=upper, count=count.astype(np.int64))


def _sort_columns(
    table: pd.DataFrame, times: Any, size: int | None
) -> tuple[dict[int, float], dict[int, float], list[int]]:
    """Find the columns of failures (in order of time) and of removals, with their times.

    The third result is the columns of final survivors that have a number, such as >2000.
    """
    names = [str(name) for name in table.columns]
    found: dict[int, Heading] = {}
    if times is None:
        found = numbered_columns(table, None, "times", _ADVICE)
    elif not isinstance(times, Mapping):
        dated = [name for name in names if _REMOVED.search(name) and re.search(r"\d", name)]
        chosen = list(times) if pd.api.types.is_list_like(times) else [times]
        found = numbered_columns(table, [*chosen, *dated], "times", _ADVICE)
    found.pop(-1 if size is None else size, None)
    survivors = [j for j in found if re.search(r"^\s*[>≥]|\+\s*$", names[j])]
    found = {j: heading for j, heading in found.items() if j not in survivors}
    if isinstance(times, Mapping):
        columns, values = given_columns(table, times, "times", 1)
        when = dict(zip(columns, values[:, 0]))
    else:
        when = dict(zip(found, _times(list(found.values())))) if found else {}
    removals = {j: time for j, time in when.items() if _REMOVED.search(names[j])}
    failures = {j: when[j] for j in sorted(when, key=when.__getitem__) if j not in removals}
    if not failures:
        raise ValueError(f"None of the headings {names[:20]} is an inspection time. {_ADVICE}")
    for j, time in when.items():
        if time < 0:
            raise ValueError(f"The heading {names[j]!r} gives a negative time. {_ADVICE}")
        if time not in failures.values():
            raise ValueError(
                f"Column {names[j]!r} has units removed at {time:g}, which is not an inspection "
                "time. Count them under the last inspection at which they were seen to work."
            )
    ordered = list(failures)
    for j, k in zip(ordered, ordered[1:]):
        if failures[j] == failures[k]:
            raise ValueError(
                f"The columns {names[j]!r} and {names[k]!r} are both for the time "
                f"{failures[j]:g}. If they are different groups of units, give each its own row."
            )
    return failures, removals, survivors


def _times(headings: list[Heading]) -> np.ndarray:
    """The inspection time that each heading states; for a period such as 168-500, its end."""
    for heading in headings:
        if _SURVIVED.search(heading.text) or "%" in heading.text or heading.unit(0) in STRESS_UNITS:
            raise ValueError(
                f"The heading {heading.text!r} is not that of a count of failures at a time. If "
                "the columns are stress levels and the cells are lives, use alt.stack_levels. "
                f"Or else: {_ADVICE}"
            )
        if heading.words[0].rstrip().endswith("+"):
            raise ValueError(
                f"The heading {heading.text!r} may be the time since the last inspection, and not "
                f"since the start of the test. {_ADVICE}"
            )
    headings = [replace(h, words=tuple(_FILLER.sub("", w) for w in h.words)) for h in headings]
    ends, starts = [], {}
    for i, heading in enumerate(headings):
        if len(heading.numbers) == 2 and re.fullmatch(r"\s*(\w*\s*-|to)\s*", heading.words[1]):
            starts[i] = heading.numbers[0]
            heading = Heading(heading.text, heading.numbers[1:], heading.words[::2])
        if len(heading.numbers) != 1:
            raise ValueError(f"The heading {heading.text!r} has several numbers. {_ADVICE}")
        ends.append(heading)
    values = heading_values(ends, 0, _ADVICE)
    scaled = values * [1000 if heading.unit(0) in ("thousands", "K") else 1 for heading in ends]
    # In 500, 1k, 2k, only the order shows that the first is not in thousands too.
    ordered = (np.diff(scaled) > 0).all() and (np.diff(values) < 0).any()
    compared = [i for i, heading in enumerate(ends) if any(heading.wording()) or not ordered]
    check_alike([ends[i] for i in compared], values[compared], _ADVICE)
    if are_serial_numbers(ends, values) and any(ends[-1].wording()):
        raise ValueError(
            f"The headings {[heading.text for heading in ends][:10]} seem to count the "
            f"inspections, not to give their times. {_ADVICE}"
        )
    for i, start in starts.items():
        previous = values[values < values[i]].max(initial=0)
        if not {previous, previous + 1} & set(readings(start)):
            raise ValueError(
                f"The period {headings[i].text!r} does not begin where the one before it ends. "
                f"{_ADVICE}"
            )
    return scaled


def _check_not_transposed(table: pd.DataFrame, others: list[int]) -> None:
    for name in table.columns[others]:
        if _TIME.fullmatch(str(name).strip()):
            raise ValueError(
                f"The table has a column {name!r}, so its rows may be the inspections and its "
                "headings the stress levels. If so, transpose it: each inspection needs a column. "
                "If the headings are the inspection times, confirm it by listing them in times=."
            )


def _without_unlabelled_total(
    table: pd.DataFrame, others: list[int], failures: list[int]
) -> pd.DataFrame:
    """Leave out a last row that sums the others, if blanks stand where its stresses belong."""
    blank = np.array([[is_missing(cell) for cell in table.iloc[:, j]] for j in others], dtype=bool)
    if len(table) > 2 and others and blank[:, -1].all() and not blank[:, :-1].all(axis=0).any():
        counts = np.nan_to_num(_counts(table, failures, others)[0])
        if counts.any() and (counts[:-1].sum(axis=0) == counts[-1]).all():
            warn(f"Left out {row_name(table, -1, [])}, which is the total of the rows above.")
            return table.iloc[:-1]
    return table


def _warn_of_subtotals(
    table: pd.DataFrame, others: list[int], failed: np.ndarray, started: np.ndarray, side: str
) -> bool:
    """Whether it warned of a row whose units and failures are all the sums of the rows before."""
    counts = np.column_stack([started, np.nan_to_num(failed)])
    above = np.cumsum(counts, axis=0) - counts
    stresses = table.iloc[:, others].select_dtypes("number")
    for i, first in enumerate(np.searchsorted(above[:, 0], above[:, 0] - started)):
        if np.count_nonzero(started[first:i]) > 1 and (above[i] - above[first] == counts[i]).all():
            # Without failures the sum proves less, so the rows must also share their stresses.
            shared = (stresses.iloc[first : i + 1].nunique() <= 1).all()
            if counts[i, 1:].any() or shared:
                warn(
                    f"In {row_name(table, i, others)}, the units and the failures are the sums of "
                    f"the {i - first} rows {side}. It was kept as a further group: if it is a "
                    "total, delete it, or its units count twice."
                )
                return True
    return False


def _warn_if_listed_for_each_mode(
    table: pd.DataFrame, others: list[int], started: np.ndarray
) -> None:
    """Rows that differ only in a column of failure modes are likely of the same units."""
    for j in (j for j in others if _MODE.search(str(table.columns[j]))):
        rest = table.iloc[:, [k for k in others if k != j]].astype(str)
        keys = [(*cells, n) for cells, n in zip(rest.to_numpy().tolist(), started)]
        if len(set(keys)) < len(set(zip(keys, table.iloc[:, j].astype(str)))):
            warn(
                f"Some rows differ only in {table.columns[j]!r}, and each was taken for units of "
                "its own. If they count the failure modes of the same units, those now count "
                "several times: add up such rows' failures, and keep one number of units."
            )


def _refuse_percentages(
    table: pd.DataFrame, failures: list[int], failed: np.ndarray, started: np.ndarray
) -> None:
    """`read_data` drops the sign of 4%, which is a count only where 100 units started."""
    matters = (failed > 0)[started != 100].any(axis=0)
    names = [table.columns[j] for j, counted in zip(failures, matters) if counted]
    if names and all(note_on(table, name).get("unit") == "%" for name in names):
        raise ValueError(
            f"The file gives column {names[0]!r} in percent, where a whole number of units "
            "belongs. Turn each percentage into the count that it stands for."
        )


def _count(cell: Any) -> tuple[float, float] | None:
    """A cell's count, and the 77 of 2/77, each NaN if absent; None if the cell is no count."""
    if is_missing(cell):
        return np.nan, np.nan
    if isinstance(cell, Real):
        return (float(cell), np.nan) if 0 <= float(cell) < 2**53 and not float(cell) % 1 else None
    text = str(cell).strip()
    match = _COUNT.fullmatch(text) if len(text) < 16 and not text.endswith(".000") else None
    return (float(match[1]), float(match[2] or "nan")) if match else None


def _holds_counts(table: pd.DataFrame, j: int) -> bool:
    return all(map(_count, table.iloc[:, j]))


def _counts(table: pd.DataFrame, columns: list[int], others: list[int]) -> np.ndarray:
    """The counts in some columns and their denominators, as two arrays of rows by columns."""
    counts = np.empty((2, len(table), len(columns)))
    for k, j in enumerate(columns):
        for i, cell in enumerate(table.iloc[:, j]):
            if (count := _count(cell)) is None:
                advice = "A fraction or percentage must be turned into the count that it stands for"
                if re.fullmatch(r"[^\W\d]{3}-\d+|\d+-[^\W\d]{3}|\d{4}-\d\d-\d\d", str(cell)):
                    advice = "A spreadsheet turns 1/77 into a date: write 1 of 77, or the 1 alone"
                elif isinstance(cell, str) and not re.search(r"%|\d[.,]\d", cell):
                    advice = "Write the count alone, or as in 2/77, and put any remark in a column"
                raise ValueError(
                    f"Column {table.columns[j]!r} has {str(cell)[:60]!r} in "
                    f"{row_name(table, i, others)}, where a whole number of units belongs. "
                    f"{advice}."
                )
            counts[:, i, k] = count
    return counts


def _started(
    table: pd.DataFrame, units: Any, size: int | None, tested: np.ndarray, others: list[int]
) -> np.ndarray:
    """The number of units with which each group started."""
    if size is not None:
        started = _counts(table, [size], others)[0, :, 0]
    elif isinstance(units, Real) and not isinstance(units, bool) and (count := _count(units)):
        started = np.full(len(table), count[0])
    elif not isinstance(units, str):
        raise ValueError(f"units must be a column's name or a number of units, not {units!r}.")
    elif units == "n" and not np.isnan(tested).all():
        started = tested[np.arange(len(tested)), np.isnan(tested).argmin(axis=1)]
    else:
        raise ValueError(
            f"There is no column {units!r} among {list(table.columns)[:20]}. Give units= the "
            "column with the number of units that each group started with, or that number."
        )
    if np.isnan(started).any():
        row = row_name(table, int(np.isnan(started).argmax()), others)
        raise ValueError(
            f"The number of units is missing in {row}. "
            "Give the number that started the test, survivors included."
        )
    return started


def _intervals(
    times: np.ndarray,
    failed: np.ndarray,
    tested: np.ndarray,
    removed: np.ndarray,
    started: float,
    cumulative: bool,
) -> list[tuple[float, float, float]]:
    """One group's lower, upper and count, by following its units through the inspections.

    Of 10 units, with 1 found failed at 168, 2 removed then, and 3 more found failed at 500:
    (0, 168, 1), (168, inf, 2), (168, 500, 3) and (500, inf, 4).
    """
    intervals = []
    last, working, so_far = 0.0, started, 0.0
    # The 77 of 2/77 is the starting number throughout, or else the number still on test.
    on_test = bool((np.abs(tested - started) > 0).any())
    for time, count, denominator, taken_off in zip(times, failed, tested, removed):
        if np.isnan(count):
            if taken_off:
                raise ValueError(f"units were removed at {time:g}, but its failures are blank.")
            continue
        if on_test and not np.isnan(denominator):
            possible = denominator <= working if last else denominator == started
            if not (denominator == started if cumulative else possible):
                raise ValueError(
                    f"the cell {count:g}/{denominator:g} at {time:g} does not agree with the "
                    f"{started:g} units that started, of which {working:g} were left. Where the "
                    "second number falls, it must be the units on test since the last "
                    "inspection, and the first their new failures, with cumulative=False."
                )
            if not cumulative:
                intervals.append((last, np.inf, working - denominator))
                working = denominator
        new = count - so_far if cumulative else count
        if new < 0:
            raise ValueError(
                f"the cumulative count falls from {so_far:g} at {last:g} to {count:g} at "
                f"{time:g}. Check the record. If the cells count only the new failures, pass "
                "cumulative=False; if they count survivors, subtract them from the units first."
            )
        if new and not time:
            raise ValueError(
                f"{new:g} unit(s) had failed at time 0, before any stress, so they have no life "
                "to fit. Report them apart, and subtract them from the number of units and from "
                "every count that includes them."
            )
        if new + taken_off > working:
            raise ValueError(
                f"{started - working + new + taken_off:g} units have failed or been removed by "
                f"{time:g}, but only {started:g} started. Check the number of units"
                + ("." if cumulative else ", and whether the counts are cumulative.")
            )
        intervals += [(last, time, new), (time, np.inf, taken_off)]
        last, working, so_far = time, working - new - taken_off, so_far + new
    if started and not last:
        raise ValueError(
            "there is no count after time 0. Write 0 where an inspection found no failure: a "
            "group without failures belongs in the fit."
        )
    merged: dict[tuple[float, float], float] = {}
    for lower, upper, count in [*intervals, (last, np.inf, working)]:
        merged[lower, upper] = merged.get((lower, upper), 0) + count
    # A unit removed at time 0 was never on test.
    return [(*ends, count) for ends, count in merged.items() if count and ends != (0, np.inf)]


def _check_totals(
    intervals: list[tuple[float, float, float]],
    started: float,
    totals: np.ndarray,
    survivors: np.ndarray,
    cumulative: bool,
) -> None:
    """Compare a group's failures and survivors with those that the table itself states."""
    failed = sum(count for _, upper, count in intervals if upper < np.inf)
    at_end = sum(count for _, upper, count in intervals[-1:] if upper == np.inf)
    for total in totals[~np.isnan(totals)]:
        if total not in (failed, started):
            raise ValueError(
                f"the table's total is {total:g}, but with cumulative={cumulative} the counts "
                f"give {failed:g} failures. Check whether the counts are cumulative."
            )
    for stated in survivors[~np.isnan(survivors)]:
        if stated not in (started - failed, at_end):
            raise ValueError(
                f"the table states {stated:g} survivors, but with cumulative={cumulative} the "
                f"counts leave {started - failed:g}. Check whether the counts are cumulative. "
                "Units taken off test early need a column such as 'removed at 500'."
            )


def _warn_of_noted_removals(table: pd.DataFrame, others: list[int]) -> None:
    for j in others:
        for i, cell in enumerate(table.iloc[:, j]):
            if isinstance(cell, str) and _REMOVED.search(cell):
                warn(
                    f"The note {cell[:60]!r} in {row_name(table, i, [])} was not acted on. Working "
                    "units that were taken off test are credited with the whole test, unless a "
                    "column such as 'removed at 500' counts them."
                )
                return


def _warn_if_blanks_may_be_zeros(
    table: pd.DataFrame,
    failed: np.ndarray,
    started: np.ndarray,
    cumulative: bool,
    others: list[int],
) -> None:
    """A blank is an inspection not made, but a table that never writes 0 may mean 0 by it."""
    total = (np.nanmax if cumulative else np.nansum)(np.nan_to_num(failed), axis=1)
    after_last = np.isnan(failed[:, ::-1]).cumprod(axis=1)[:, ::-1].astype(bool)
    unclear = (np.isnan(failed) & ~(after_last & (total == started)[:, None])).any(axis=1)
    if unclear.any() and not (failed == 0).any():
        warn(
            f"Blank cells, the first in {row_name(table, int(unclear.argmax()), others)}, were "
            "read as inspections that were not made, and a group's survivors count only up to "
            "its last filled cell. Where an inspection found no new failure, write "
            f"{'the count so far' if cumulative else 0}."
        )
