"""What the cells of a table mean: numbers in any country's style, blanks and text."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.formula.status import is_survivor, name_words, names_labels
from altmodels.io.decoding import format_option

Cell = str | float  # a workbook's numbers need no reading
Row = tuple[int, list[Cell]]  # with its line or row number

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan"}
_NO_NUMBER = _MISSING | {"null", "none", "missing", "-", "--", "---", "–", "—", ".", "*"}
# Not NFKC, which would also turn 10² into 102.
_PLAIN = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x200B: None, 0xA0: 32}
_TO_ASCII = {ord(a): ord(b) for a, b in zip("−–’\u2009\u202f", "--'  ")}
_SERIAL = re.compile(r"\d{16,}")  # stays text: a float would lose its last digits
_INFINITY = re.compile(r"[-+]?(inf|infinity|infinite|∞)", re.IGNORECASE)
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?=[{mark}]?\d)"
        rf"(\d*|[1-9]\d{{0,2}}([{group} '])\d{{3}}(\2\d{{3}})*"
        rf"|[1-9]\d?([{group}]\d\d)+[{group}]\d{{3}})"  # India's 12,34,567
        rf"([{mark}]\d{'*' if mark == '.' else '+'})?([eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
# A number with a mark of censoring or a unit: >5000, 5000+, <24, 1310 h, 40°C, 5000 h+.
_ANNOTATED = re.compile(
    r"(?P<before>(?:[<>]=?|=[<>]|[≤≥≦≧⩽⩾]) ?)?(?P<number>[-+−]?[.,]?\d(?:[\d.,'’ \u2009\u202f]*\d)?"
    r"(?:[eE][-+]?\d+)?)(?P<first> ?\+)?"
    r"(?P<unit> ?[°º℃℉]\D{0,2}?| [^\W\d]\D{0,15}?|[kmM]?(?:V|Pa)"
    r"|[hsd]|(?i:hrs?|hours?|std|min|sec|days?|cyc|cycles?))?"
    r"(?P<after> ?[+*])?"
)


def tidy(cell: Cell) -> Cell:
    """Strip text, and give accented and full-width letters their one standard spelling."""
    if not isinstance(cell, str):
        return cell
    return (
        cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_PLAIN))
    ).strip()


def readings(cell: Cell) -> tuple[float, float]:
    """The cell's value with a decimal point and with a decimal comma; NaN if it has none."""
    if not isinstance(cell, str):
        return cell, cell
    text = (cell if cell.isascii() else cell.translate(_TO_ASCII)).removesuffix("%").rstrip()
    if _INFINITY.fullmatch(text):
        return (-math.inf, -math.inf) if text[0] == "-" else (math.inf, math.inf)
    bare = text.replace(" ", "").replace("'", "")
    point = bare.replace(",", "") if _NUMBER["."].fullmatch(text) else "nan"
    comma = bare.replace(".", "").replace(",", ".") if _NUMBER[","].fullmatch(text) else "nan"
    return float(point), float(comma)


def is_number(cell: Cell) -> bool:
    return not all(map(math.isnan, readings(cell)))


def is_missing(cell: object) -> bool:
    """Whether a cell where a number belongs is blank, or holds a stand-in such as NA or a dash."""
    return cell.strip().lower() in _NO_NUMBER if isinstance(cell, str) else bool(pd.isna(cell))


def annotated(cell: Cell) -> re.Match[str] | None:
    """The parts of a cell that is a number with a mark of censoring or with a unit."""
    match = _ANNOTATED.fullmatch(cell) if isinstance(cell, str) and len(cell) < 60 else None
    return match if match and match["number"] != cell and is_number(match["number"]) else None


def is_marked(cell: Cell) -> bool:
    """Whether a cell is a censored time, such as >5000, 5000+ or <24."""
    match = annotated(cell)
    return bool(match and (match["before"] or match["first"] or match["after"]))


class Column:
    """A column's distinct cells, each read once, and the `codes` that place them in rows.

    `point` and `comma` are each distinct cell's value under either decimal mark. An `annotated`
    cell, such as ``>5.000``, has them too: it stays text, but its decimal mark must be settled.
    """

    def __init__(self, cells: pd.Series) -> None:
        self.lines = cells.index
        self.parsed = cells.dtype.kind in "if"
        if self.parsed:
            self.codes, self.cells = np.arange(len(cells)), cells.to_numpy()
            self.point = self.comma = self.cells
            self.blank = self.no_number = np.isnan(self.cells)
            self.annotated = np.zeros(len(cells), dtype=bool)
        else:
            self.codes, distinct = pd.factorize(cells)  # code -1, a blank, picks the last cell
            self.cells = np.array([*map(tidy, distinct.tolist()), ""], dtype=object)
            self.point, self.comma = np.array([readings(c) for c in self.cells], dtype=float).T
            self.annotated = np.zeros(len(self.cells), dtype=bool)
            for i in np.flatnonzero(np.isnan(self.point) & np.isnan(self.comma)):
                if match := annotated(self.cells[i]):
                    self.annotated[i] = True
                    self.point[i], self.comma[i] = readings(match["number"])
            self.blank = self.cells == ""
            self.no_number = np.array([str(c).lower() in _NO_NUMBER for c in self.cells])
        self.number = ~(np.isnan(self.point) & np.isnan(self.comma))

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.codes, self.lines = self.codes[rows], self.lines[rows]

    def rows(self, kind: np.ndarray) -> np.ndarray:
        """Spread a property of the distinct cells over the rows."""
        return kind if self.parsed and len(kind) == len(self.codes) else kind[self.codes]

    def words(self, test: Callable[[str], object]) -> np.ndarray:
        """Mark the rows whose cell is text that passes a test."""
        passed = ~self.number & ~self.blank
        passed[passed] = [bool(test(cell)) for cell in self.cells[passed]]
        return self.rows(passed) if passed.any() else np.zeros(len(self.codes), dtype=bool)

    def repeats(self, name: str) -> np.ndarray:
        """Mark the rows whose cell is the column's heading again."""
        if self.parsed:
            return self.rows(np.isin(self.cells, readings(name)))
        return self.rows(np.array([" ".join(str(cell).split()) == name for cell in self.cells]))

    def first(self, rows: np.ndarray) -> str:
        """Quote the first of the marked rows for a message."""
        i = rows.argmax()
        return f"{str(self.cells[self.codes[i]])[:60]!r} in {self.lines.name} {self.lines[i]}"

    def is_numeric(self) -> bool:
        """Whether at least half of the filled cells are numbers."""
        numbers = self.rows(self.number).sum()
        return bool(numbers and 2 * numbers >= self.rows(~self.no_number).sum())

    def marks(self) -> set[str]:
        """The decimal marks shown by numbers that can be read in only one way."""
        if self.parsed or not self.is_numeric():
            return set()
        other = {".": self.comma, ",": self.point}
        return {mark for mark in other if self.rows(self.number & np.isnan(other[mark])).any()}


def convert(
    name: str, column: Column, decimal: str | None, marks: set[str], comma_separated: bool
) -> np.ndarray:
    """Give a column's values, where `marks` are the decimal marks that the whole file shows."""
    if column.parsed:
        return whole_if_possible(column.rows(column.cells))
    if column.is_numeric() and not _holds_labels(name, column):
        mark = decimal or _decimal_mark(name, column, marks, comma_separated)
        values, other = (
            (column.comma, column.point) if mark == "," else (column.point, column.comma)
        )
        if not decimal:
            values = np.where(np.isnan(values), other, values)
        stray = column.rows(np.isnan(values) & ~column.no_number)
        percent = column.rows(np.array([str(c).endswith("%") for c in column.cells]))
        if (column.rows(column.number) & ~percent).any():
            stray |= percent  # 85% beside 0.85
        if stray.any() or column.rows(column.annotated).any():
            _warn_of_stray_cells(name, column, stray)
            _respell(column, values)
            if not stray.any() and any(map(is_marked, column.cells[column.annotated])):
                column.cells[column.no_number] = ""
        elif not any(_SERIAL.fullmatch(str(c)) for c in column.cells[column.point >= 2**53]):
            return whole_if_possible(column.rows(values))
    text = [np.nan if str(cell).lower() in _MISSING else str(cell) for cell in column.cells]
    if not column.rows(np.array([isinstance(cell, str) for cell in text])).any():
        return np.full(len(column.codes), np.nan)
    return column.rows(np.array(text, dtype=object))


def spelt_apart(column: Column) -> tuple[str, str] | None:
    """Two cells that may be two labels but are one number: 1.1 and 1.10, 7 and 07, 1E2 and 10E1."""
    if column.parsed:
        return None
    present = np.zeros(len(column.cells), dtype=bool)
    present[column.codes] = True
    present &= column.number & ~column.annotated
    values, cells = np.fmin(column.point, column.comma)[present], column.cells[present]
    _, codes, counts = np.unique(values, return_inverse=True, return_counts=True)
    shared, seen = counts[codes] > 1, dict[float, str]()
    for cell, value in zip(cells[shared], values[shared]):
        text = str(cell).removesuffix(".0")  # as programs write a whole number
        is_label = re.fullmatch(r"\d{1,15}([.,eE]\d+)?", text)
        if is_label and seen.setdefault(value, text).replace(",", ".") != text.replace(",", "."):
            return seen[value], text
    return None


def in_percent(column: Column) -> bool:
    """Whether some of the column's cells are written with a percent sign."""
    signed = [] if column.parsed else [str(cell).endswith("%") for cell in column.cells]
    return any(signed) and bool(column.rows(np.array(signed) & column.number).any())


def _holds_labels(name: str, column: Column) -> bool:
    """Whether a column of numbers must stay text: lots such as 1.1 and 1.10, or codes of modes."""
    if re.fullmatch(r"(fail\w* )?(mode|cause)( code)?", name_words(name)):
        words = column.words(lambda cell: cell.lower() not in _NO_NUMBER)
        if words.any() and (words == column.words(is_survivor)).all():
            return True
    named = names_labels(name)
    # In a workbook, a number is text only if someone made it so. Labels repeat.
    typed = column.lines.name == "row" and 2 * len(column.cells) <= len(column.codes) + 2
    pair = spelt_apart(column) if named or typed else None
    if pair is None:
        return False
    both = f"Column {name[:60]!r} has both {pair[0]} and {pair[1]}"
    if not named:
        warn(
            f"{both}, which are read as one number. If they are two labels, put a letter before "
            "each cell of the column."
        )
    elif pair[0].lstrip("0") == pair[1].lstrip("0"):
        warn(f"{both}, which are kept as two labels. If they are one, spell them alike.")
    return named


def _warn_of_stray_cells(name: str, column: Column, stray: np.ndarray) -> None:
    if not stray.any():
        return
    times = column.number & (~column.annotated | [is_marked(cell) for cell in column.cells])
    if column.rows(times).sum() < stray.sum():  # labels, of which some begin with a number
        return
    advice = (
        "If that stands for a unit that had not failed, write the time that it ran after a >, as "
        "in >5000: a plain number could count as a failure, and deleting the row would bias the "
        "fit. If it is a measurement beyond an instrument's range, write that limit, as in <5. If "
        "it is a stress or a typing slip, write the number that it stands for."
    )
    if names_labels(name):
        advice = "If such a row is a note or a summary, and no tested unit, delete it."
    warn(
        f"Column {name[:60]!r} is left as text: it holds numbers, but also "
        f"{column.first(stray)} ({stray.sum()} such in all). {advice}"
    )


def _respell(column: Column, values: np.ndarray) -> None:
    """Write a German 1.298 as 1298 and 5.000+ as 5000+, lest they be taken for about 1 and 5."""
    for i in np.flatnonzero(np.isfinite(values)):
        cell = str(column.cells[i])
        match = annotated(cell) if column.annotated[i] else None
        number = match["number"] if match else cell.removesuffix("%").rstrip()
        if values[i] != column.point[i] or not re.fullmatch(r"[-+.0-9eE]+", number):
            # A fourth decimal shows that the point of 1.2340 does not separate thousands.
            plain = re.sub(r"^-?[1-9]\d{0,2}\.\d{3}$", r"\g<0>0", f"{values[i]:.15g}")
            column.cells[i] = cell.replace(number, plain, 1)


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    whole = (values == np.round(values)).all() and (np.abs(values) < 2**53).all()
    return values.astype(np.int64, copy=False) if whole else values


def _decimal_mark(name: str, column: Column, marks: set[str], comma_separated: bool) -> str:
    """Settle whether 1,234 and 1.234 are near one or above a thousand."""
    ambiguous = (column.point < column.comma) | (column.point > column.comma)
    if not column.rows(ambiguous).any():
        return "."
    if comma_separated:
        # Such files have decimal points, but some programs quote decimal commas. So "1,298"
        # needs support: a point elsewhere, or a plain 581 in the same column.
        plain = (column.point == column.comma) & (column.point > 0) & (column.point < 1000)
        if marks or column.rows(plain | (column.point < column.comma)).any():
            marks = marks | {"."}
    for evidence in (column.marks(), marks):
        if len(evidence) == 1:
            return min(evidence)
    cell = column.codes[column.rows(ambiguous).argmax()]
    raise ValueError(
        f"column {name[:60]!r} has {column.first(column.rows(ambiguous))}, and the file "
        f"does not show which is its decimal mark. Pass {format_option('decimal', '.')} to read "
        f"{column.point[cell]:g}, or {format_option('decimal', ',')} to read "
        f"{column.comma[cell]:g}."
    )
