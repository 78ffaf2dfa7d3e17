"""Which row of a file has the column names, be they words or numbers."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from altmodels.exceptions import warn
from altmodels.io.cells import Cell, Row, annotated, is_marked, is_missing, readings, tidy
from altmodels.io.decoding import format_option
from altmodels.io.layout import check_columns, filled, numbers

Shape = tuple[frozenset[int], frozenset[int]]  # where a row has numbers, and any content

HEAD = 300  # the header is sought in this many rows

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-–#%]|% ?rh|[°º] ?[cfk]|℃|deg\.? ?[cf]?|h|hrs?|min|sec|pcs|units?|rpm|[kp]si"
    r"|[kmµμ]?([cfkvawsmng]|pa|hz|bar)(/\w+)?",
    re.I,
)
_UNIT_WORD = re.compile(r"(kilo)?(hour|minute|second|day|cycle|volt|degree)s?|celsius|kelvin", re.I)
# Words that head the first columns of a table whose other headings are levels or times.
_HEADING_WORD = re.compile(
    r"(units?|samples?|specimens?|serial|s/?n|parts?|devices?|dut|items?|id|no|nr|#|rep(licate)?"
    r"|lot|batch|group|leg|cell|test|conditions?|stress|temp\w*|celsius|volt\w*|qty|quantity"
    r"|hours?|time|readouts?|probe|prüfling|muestra|échantillon)(?![^\W_])\D*",
    re.I,
)


class Header(NamedTuple):
    """What stands above a table's data."""

    names: list[str]
    units: dict[int, str]  # by the column's position, as the row of units spells them
    last: int  # the number of its last row


def find_header(rows: list[Row], header: int | None, quiet: bool = False) -> Header:
    rows = [row for row in rows if filled(row[1])]
    if not rows:
        raise ValueError("there is no table: it is empty.")
    check_columns(max(len(cells) for _, cells in rows))
    if header is None:
        i = _guess_header(rows, quiet)
    elif (i := next((i for i, row in enumerate(rows) if row[0] == header), -1)) < 0:
        option = format_option("header", header)
        raise ValueError(f"{option} points at an empty row. Rows count from 1.")
    names = [" ".join(str(tidy(cell)).split()) for cell in rows[i][1]]
    if (
        header is None
        and i
        and rows[i - 1][0] == rows[i][0] - 1
        and len(filled(rows[i - 1][1])) > 1
    ):
        for j, cell in enumerate(rows[i - 1][1][: len(names)]):  # a header two rows high
            names[j] = names[j] or " ".join(str(tidy(cell)).split())
    units = _has_units(rows, i)
    if units and not quiet and (_is_like_data(rows, i + 1) or not all(_units(rows, i))):
        text = ", ".join(str(tidy(cell)) for cell in rows[i + 1][1])
        warn(
            f"Row {rows[i + 1][0]} ({text[:60]!r}) was taken for the units of measurement, and "
            "left out. If it is data, fill in its numbers."
        )
    stated = {j: str(tidy(rows[i + 1][1][j])) for j in filled(rows[i + 1][1])} if units else {}
    return Header(names, stated, rows[i + units][0])


def _guess_header(rows: list[Row], quiet: bool) -> int:
    """Give the position in `rows` of the header."""
    shapes = [(numbers(cells), filled(cells)) for _, cells in rows]
    words, numeric = _header_of_words(rows, shapes)
    if words and shapes[words - 1][0] and _has_units(rows, words - 1):
        words = None  # those words are the units of a header with numbers
    i = _header_of_numbers(rows, shapes, words, quiet)
    i = words if i is None else i
    if i is None:
        raise ValueError(
            "found no column names above the numbers. Add a row of names. If the names are "
            "themselves numbers, and not data, give their row, as in "
            f"{format_option('header', rows[0][0])}."
        )
    above = [k for k, (n, cell) in enumerate(shapes[:i]) if len(n & numeric) > 1 or n == cell]
    if above and not quiet:
        warn(
            f"Row {rows[above[0]][0]} has numbers, but is above the header and was left out. "
            "If it is data, move it below the header; if not, confirm the header with "
            f"{format_option('header', rows[i][0])}."
        )
    elif i and not quiet and _has_numbered_headings_above(rows, i):
        upper, lower = (", ".join(str(tidy(c)) for c in rows[k][1])[:60] for k in (i - 1, i))
        warn(
            f"Row {rows[i][0]} ({lower!r}) was taken for the column names, and the row above it "
            f"({upper!r}) was left out. If that is right, confirm it with "
            f"{format_option('header', rows[i][0])}. If the upper row gives the levels or times, "
            "delete the lower."
        )
    return i


def _has_numbered_headings_above(rows: list[Row], i: int) -> bool:
    """Whether this row and the one above it could each give the columns' levels or times."""
    upper, lower = (
        {j for j, cell in enumerate(rows[k][1]) if re.search(r"\d", str(tidy(cell)))}
        for k in (i - 1, i)
    )
    return len(upper & lower) > 1


def _header_of_words(rows: list[Row], shapes: list[Shape]) -> tuple[int | None, frozenset[int]]:
    """Find the first row shaped like most of the data, and look up from it for a row of words.

    Give that row's position, or None, and the columns in which the data have numbers.
    """
    weights: Counter[Shape] = Counter()
    for numeric, used in shapes:  # a name and its value are more often a note than data
        weights[numeric, used] += (
            len(numeric) * len(used) * (1 if used - {0} == numeric == {1} else 4)
        )
    if not any(weights.values()):
        return max(range(len(rows)), key=lambda i: len(shapes[i][1])), frozenset()
    for (numeric, used), _ in (+weights).most_common(3):
        wide = [  # names cover most columns; pandas leaves only the first, its index, unnamed
            i
            for i, (number, cell) in enumerate(shapes[: shapes.index((numeric, used))])
            if not number and (2 * len(cell & used) > len(used) or used - cell == {0} != used)
        ]
        if wide:
            break
    else:
        return None, numeric
    names = (i for i in reversed(wide) if not _is_censored(rows[i][1], numeric))
    i = next((i for i in names if not _is_like_data(rows, i)), wide[0])
    if i - 1 in wide and rows[i - 1][0] == rows[i][0] - 1 and _has_units(rows, i - 1):
        i -= 1
    return (None if _is_censored(rows[i][1], numeric) else i), numeric


def _is_censored(cells: list[Cell], numeric: frozenset[int]) -> bool:
    """Whether a row without plain numbers is data all the same, with >5000 where they belong."""
    given = [tidy(cells[j]) for j in numeric & filled(cells)]
    return any(map(is_marked, given)) and all(annotated(c) or is_missing(c) for c in given)


def _header_of_numbers(
    rows: list[Row], shapes: list[Shape], words: int | None, quiet: bool
) -> int | None:
    """Find a header whose names are stress levels or times, as in ``unit,40,60,80``.

    Such a row looks like data, so it must differ from the rows below it: by a word above a
    column of numbers, by a usual heading such as Sample, or by an empty corner. Where there is
    a row of `words`, only the next row can be the header, and it needs stronger evidence.
    """
    if words is None:
        width = np.median([len(used) for number, used in shapes if number])
        i = next(i for i, (number, used) in enumerate(shapes) if number and len(used) >= width - 1)
        while i + 2 < len(rows) and len(shapes[i][0]) < 2 and shapes[i][1] < shapes[i + 1][1]:
            i += 1  # a note, such as "Lot,7"
    else:
        i = words + 1
    if i + 1 >= len(rows) or not shapes[i][0]:
        return None
    cells, (numeric, used) = [tidy(cell) for cell in rows[i][1]], shapes[i]

    def below(j: int) -> list[Cell]:
        return [tidy(c[j]) if j < len(c) else "" for _, c in rows[i + 1 : i + 21]]

    def has_digits(j: int) -> bool:
        given = [cell for cell in below(j) if cell != ""]
        return 2 * sum(bool(re.search(r"\d", str(cell))) for cell in given) > len(given)

    levels = np.array([np.fmin(*readings(cells[j])) for j in sorted(numeric)])
    distinct = len({cells[j] for j in numeric}) == len(numeric) > 1
    ordered = distinct and ((levels[1:] > levels[:-1]).all() or (levels[1:] < levels[:-1]).all())
    labels = [
        j
        for j in used - numeric
        if not re.search(r"\d", str(cells[j])) and not is_missing(cells[j])
        if cells[j] not in below(j) or (_HEADING_WORD.fullmatch(str(cells[j])) and has_digits(j))
    ]
    leading = [j for j in labels if j < min(numeric)]
    usual = any(
        (word := _HEADING_WORD.fullmatch(str(cells[j])))
        and (word[0] == word[1] or not any(str(c).startswith(word[1]) for c in below(j)))  # Lot A
        for j in leading
    )
    corner = ordered and min(used) == min(numeric) > 0 and "" not in below(min(numeric) - 1)
    if words is not None:
        spanned = not shapes[words][1] & (numeric - {min(numeric)})  # one title over the numbers
        unrepeated = ordered and all(cells[j] not in below(j) for j in numeric)
        over_digits = usual and any(map(has_digits, leading))
        return (
            i
            if (spanned and (corner or usual and distinct)) or unrepeated and over_digits
            else None
        )
    if corner or (usual and len(numeric) > 1) or any(map(has_digits, leading)):
        return i
    if not distinct or len(rows) < i + 3 or any(cells[j] in below(j) for j in numeric):
        return None
    # Nothing but the values can tell: levels are round numbers in order, or else they seldom lie
    # among the lives beneath them.
    outside = 0
    for j, level in zip(sorted(numeric), levels):
        lives = np.array([np.fmax(*readings(cell)) for cell in below(j)])
        outside += not ((lives < level).any() and (lives > level).any())
    round_steps = ordered and len(levels) > 2 and (levels == np.round(levels)).all()
    if used - numeric != set(labels) or not (round_steps or 3 * outside >= 2 * len(numeric)):
        return None
    if not quiet:
        warn(
            f"Row {rows[i][0]} ({', '.join(map(str, cells))[:60]!r}) was taken for the column "
            f"names. If that is right, confirm it with {format_option('header', rows[i][0])}. "
            "If it is data, add a row of names above it."
        )
    return i


def _is_like_data(rows: list[Row], i: int) -> bool:
    """Whether a row shares a word, such as Failed, with the rows of numbers below it."""
    words = {(j, tidy(rows[i][1][j])) for j in filled(rows[i][1])}
    return any(words & set(enumerate(map(tidy, c))) and numbers(c) for _, c in rows[i + 1 :])


def _units(rows: list[Row], i: int) -> list[bool]:
    """For each filled cell of the row below row i, whether it is a unit."""
    names, cells = rows[i][1], rows[i + 1][1]
    texts = [str(tidy(cells[j])) for j in filled(cells)]
    symbols = [bool(_UNIT.fullmatch(text)) for text in texts]
    either = [is_symbol or bool(_UNIT_WORD.fullmatch(t)) for is_symbol, t in zip(symbols, texts)]
    # A full row of words such as hours and celsius is more likely the header itself.
    is_mixed = filled(cells) == filled(names) and all(either) and any("°" in t for t in texts)
    return either if is_mixed or filled(cells) < filled(names) else symbols


def _has_units(rows: list[Row], i: int) -> bool:
    """Whether the row below row i gives its units."""
    names, cells = rows[i][1], rows[i + 1][1] if i + 1 < len(rows) else []
    if not cells or numbers(cells) or not filled(cells) <= filled(names):
        return False
    units = _units(rows, i)
    most = 2 * sum(units) >= len(units) + (filled(cells) == filled(names))
    return most and (sum(units) > 1 or not _is_like_data(rows, i + 1))
