"""Tables with a column for each stress level."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.io.cells import is_marked, is_missing, tidy, whole_if_possible
from altmodels.io.heading_numbers import (
    STRESS_UNITS,
    TIME_UNITS,
    Heading,
    are_serial_numbers,
    check_alike,
    heading_values,
    unit_named,
)
from altmodels.io.wide_columns import (
    check_new_names,
    check_none_overlooked,
    check_one_unit,
    given_columns,
    numbered_columns,
    rough_value,
    row_name,
    warn_if_left_out,
    warn_if_second_heading,
    with_row_labels,
    without_summary_rows,
)

# By a part of a stress's name.
_UNITS_OF = {
    "temp": ("°C", "°F", "K"),
    **dict.fromkeys(("humid", "feucht", "moist"), ("%RH",)),
    **dict.fromkeys(("volt", "bias"), ("V", "kV")),
}
# Results and conditions that are noted below the units.
_NO_UNIT = re.compile(
    r"(eta|beta|η|β|sigma|shape|scale|slope|[bt] ?(1|10|50|63)|%? ?rh|humidity|voltage|survivors"
    r"|survived|suspensions|censored|failures|(test )?(stopped|ended|duration)|end of test)"
    r"( ?\(.*\))?:?",
    re.I,
)


def stack_levels(
    table: Any,
    stress: str | Sequence[str] = "celsius",
    time: str = "hours",
    *,
    levels: Sequence[Hashable] | Mapping[Any, Any] | None = None,
    ragged: bool = False,
) -> pd.DataFrame:
    """Turn a table with a column for each stress level into one with a row for each unit.

    Parameters
    ----------
    table : DataFrame
        A pandas, polars or Arrow table. Each heading with a number, such as ``40``, ``40 °C``
        or ``C40``, is a level, and the cells below it are its units' times.
    stress : str or list of str
        The name for the column of levels. Headings such as ``85°C/85%RH`` need a name for
        each of their numbers, in the same order. No unit is converted.
    time : str
        The name for the column of times.
    levels : list or dict, optional
        The columns that are levels, if the headings leave that unclear. A dict gives each
        one's stress as well, as in ``{"Oven A": 40, "Oven B": 60}``.
    ragged : bool
        True confirms that a blank cell is no unit at all, and not a survivor without a time.
        Blank cells are left out in either case, but if they could be survivors, with a warning.

    Returns
    -------
    DataFrame
        The table's other columns, then the stress and the time. The cells are unchanged, so a
        survivor marked ``>5000`` or ``5000+`` stays text, which a formula reads as a survivor.
        Summary rows, such as Mean, are left out with a warning.

    Examples
    --------
    >>> wide = pd.DataFrame({"unit": [1, 2], "40 °C": [3150, ">5000"], "80 °C": [290, 520]})
    >>> alt.stack_levels(wide, stress="celsius", time="hours")
       unit  celsius  hours
    0     1       40   3150
    1     2       40  >5000
    2     1       80    290
    3     2       80    520
    """
    table = with_row_labels(table)
    stresses: list[Any] = list(stress) if isinstance(stress, (list, tuple)) else [stress]
    if not stresses or not all(isinstance(name, str) for name in [*stresses, time]):
        raise ValueError(f"stress and time must be names for columns, not {stress!r} and {time!r}.")
    advice = "Give each column of times and its stress, as in levels={'Oven A': 40, 'Oven B': 60}."
    if isinstance(levels, Mapping):
        columns, values = given_columns(table, levels, "levels", len(stresses))
    else:
        found = numbered_columns(table, levels, "levels", advice)
        columns, values = list(found), _levels(list(found.values()), stresses, advice)
    others = [j for j in range(table.shape[1]) if j not in columns]
    if levels is None:
        check_none_overlooked(table, columns, others)
    else:
        warn_if_left_out(table, others, STRESS_UNITS | {"K"}, "levels")
    check_new_names(table, others, [*stresses, time])

    _check_one_header(table, others)
    check_one_unit(table, columns)
    table = without_summary_rows(table, others, columns)
    if not _warn_of_rows_of_notes(table, others):
        warn_if_second_heading(table, others, columns, values[:, 0])
    filled = ~np.array([[is_missing(cell) for cell in table.iloc[:, j]] for j in columns], bool)
    if not filled.any():
        raise ValueError(f"There are no times under the headings {list(table.columns[columns])}.")
    _warn_of_unlabelled_summary(table.iloc[:, columns])
    if not ragged:
        _warn_if_blanks_may_be_survivors(table.iloc[:, columns], filled)
    level, row = np.nonzero(filled)
    stacked = table.iloc[row, others].reset_index(drop=True)
    for name, value in zip(stresses, values.T):
        stacked[name] = whole_if_possible(value[level])
    times = [table.iloc[rows, j] for j, rows in zip(columns, filled) if rows.any()]
    stacked[time] = pd.concat(times, ignore_index=True)
    return stacked


def _levels(headings: list[Heading], stresses: list[str], advice: str) -> np.ndarray:
    """The stresses that the headings state: a row for each heading, a column for each stress."""
    for heading in headings:
        if len(heading.numbers) != len(stresses):
            raise ValueError(
                f"The heading {heading.text!r} has {len(heading.numbers)} number(s), but stress "
                f"names {len(stresses)}. For headings such as 85°C/85%RH, name each stress in "
                f"order, as in stress=['celsius', 'rh']. Or else: {advice}"
            )
    values = np.array([heading_values(headings, k, advice) for k in range(len(stresses))]).T
    check_alike(headings, values[:, 0], advice)
    named = [unit_named(name, last=True) or unit_named(name) for name in stresses]
    if are_serial_numbers(headings, values[:, 0]) and (
        named[0] not in ("V", "kV") or not values[0, 0] or any(headings[0].wording())
    ):
        raise ValueError(
            f"The headings {[heading.text for heading in headings][:10]} seem to count the "
            f"columns, not to give {stresses[0]}. {advice}"
        )
    for k, name in enumerate(stresses):
        _check_unit(max(headings, key=lambda heading: heading.unit(k)), k, name, named[k], advice)
    _warn_of_renamed_copies(headings, values[:, 0], advice)
    return values


def _check_unit(heading: Heading, k: int, name: str, named: str, advice: str) -> None:
    """Compare the unit in a heading with the one that the stress's name implies."""
    after = unit_named(heading.words[k + 1])
    # A letter before the number is as likely an initial, such as S for stress.
    unit = after or (heading.unit(k) if heading.unit(k) in STRESS_UNITS | {"K"} else "")
    if unit in TIME_UNITS and named in STRESS_UNITS:
        raise ValueError(
            f"The heading {heading.text!r} is a time, not a level of {name}. If the cells count "
            "the failures found at each inspection, use alt.from_readouts."
        )
    if unit == "thousands" or (unit and unit != named and named in STRESS_UNITS | {"K"}):
        raise ValueError(
            f"The heading {heading.text!r} is in {unit}, which the name {name!r} would hide. No "
            f"unit is converted: give stress= a name that fits the headings. Or else: {advice}"
        )
    meant = {u for stem, units in _UNITS_OF.items() if stem in name.lower() for u in units}
    if meant and unit in STRESS_UNITS | {"K"} and unit not in meant:
        raise ValueError(
            f"In the heading {heading.text!r}, the number for {name!r} is in {unit}. Give the "
            f"names in stress= in the order of the headings' numbers. Or else: {advice}"
        )
    if unit in ("°F", "K") and unit != named:
        warn(
            f"The levels of {name} are in {unit}, and were not converted. Convert them to "
            "Celsius before you use them in arrhenius()."
        )


def _warn_of_renamed_copies(headings: list[Heading], values: np.ndarray, advice: str) -> None:
    """pandas reads a second column named 40 as 40.1, which looks like a level."""
    texts = {heading.text for heading in headings}
    for text in sorted(texts):
        if text.endswith(".1") and text[:-2] in texts and np.abs(values).max() >= 20:
            warn(
                f"The heading {text!r} was read as it stands, but pandas gives that name to a "
                f"second column {text[:-2]!r}. If that is what it is: {advice}"
            )
            return


def _check_one_header(table: pd.DataFrame, others: list[int]) -> None:
    """Refuse a second table below the first, whose levels would be taken for lives."""
    for j in others:
        again = [isinstance(cell, str) and cell == table.columns[j] for cell in table.iloc[:, j]]
        if any(again):
            raise ValueError(
                f"The heading {table.columns[j]!r} comes again in "
                f"{row_name(table, again.index(True), [])}, so a second table seems to begin "
                "there. Put its columns beside those of the first, or stack each table by itself "
                "and join the results with pd.concat."
            )


def _warn_of_rows_of_notes(table: pd.DataFrame, others: list[int]) -> bool:
    """Warn of rows labelled in words below units that are numbered, or labelled Eta or the like."""
    for j in others[:1]:
        words = [cell.strip() if isinstance(cell, str) else "" for cell in table.iloc[:, j]]
        known = np.array([bool(_NO_UNIT.fullmatch(word)) for word in words])
        worded = np.array([word[:1].isalpha() for word in words])
        numbered = np.array([word.isdecimal() for word in words])
        # B10 may be a socket, among others that are labelled alike.
        sockets = sum(bool(re.fullmatch(r"[A-Za-z]\d+", word)) for word in np.array(words)[~known])
        known &= [not (sockets and word[-1:].isdigit()) for word in words]
        suspect = worded if numbered.sum() > 1 else known
        if suspect.any() and not suspect.all():
            rows = "; ".join(row_name(table, i, [j]) for i in np.flatnonzero(suspect)[:5])
            warn(
                f"These rows are labelled unlike the units, but their cells were stacked as times: "
                f"{rows}. Delete those that are notes or results. If they tell of survivors, give "
                "each survivor a cell with the time that it ran, as in >5000."
            )
            return True
    return False


def _warn_if_blanks_may_be_survivors(times: pd.DataFrame, filled: np.ndarray) -> None:
    """Columns of different lengths are usual, but so is a blank for a unit that never failed.

    A blank is suspect if a time stands below it, or if its column has longer lives than a
    fuller column has, since survivors gather where lives are long, unless the table marks its
    survivors. Neither applies if each unit has a row of its own.
    """
    cells = [list(times.iloc[rows, j]) for j, rows in enumerate(filled)]
    marked = any(is_marked(tidy(cell)) for column in cells for cell in column)
    counts, one_a_row = filled.sum(axis=1), filled.sum(axis=0).max() == 1 < len(filled)
    typical = np.array(
        [pd.Series(map(rough_value, c), dtype=float).dropna().median() for c in cells]
    )
    for j, rows in enumerate(filled[:, filled.any(axis=0)]):
        gap = (rows[1:] & ~rows[:-1]).any()
        longer = ((counts > counts[j]) & ~(typical >= typical[j])).any()
        if not counts[j] or ((gap or (longer and not marked)) and not one_a_row):
            warn(
                f"Column {times.columns[j]!r} has {(~rows).sum()} blank cell(s), which were left "
                "out, as were any in other columns. If they are units that had not failed, write "
                "the time that each ran, as in >5000: without them, life is underestimated. If "
                "there were no such units, pass ragged=True."
            )
            return


def _warn_of_unlabelled_summary(times: pd.DataFrame) -> None:
    values = pd.DataFrame([[rough_value(cell) for cell in row] for row in times.to_numpy(object)])
    values = values.where(np.isfinite(values))
    above, last = values.iloc[:-1], values.iloc[-1]
    if len(above) < 3 or len(last) < 2:
        return
    for name, statistic in (("mean", above.mean()), ("sum", above.sum())):
        rounding = np.minimum(0.5, 0.002 * statistic.abs())
        if ((last - statistic).abs() <= rounding).all() and (above.std() > 0).all():
            warn(
                f"In every column, the last row is the {name} of the rows above. It was kept as "
                "data: delete it only if it is a summary."
            )
