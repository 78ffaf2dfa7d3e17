"""The cells of an xlsx sheet, as its user sees them."""

from __future__ import annotations

import bisect
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from altmodels.exceptions import warn
from altmodels.formula.forgotten import names_a_count
from altmodels.io.cells import Cell, Column, Row
from altmodels.io.decoding import Unreadable, check_size, format_option
from altmodels.io.headers import HEAD, Header, find_header
from altmodels.io.layout import check_columns, check_not_sparse, numbers, to_columns

UNCALCULATED = "=(not calculated)"
MAX_ROWS = 1_048_576  # as in Excel
MAX_COMPRESSION = 100  # the cells of a real sheet shrink some 5 to 30 times

# openpyxl's streaming reader tells neither of these.
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_FORMULA = re.compile(
    rb"<(?:\w+:)?c ([^<>]*)>\s*<(?:\w+:)?f\b(?:[^<>]*/>|[^<]*<[^<>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)


@dataclass
class _Formats:
    """Where a sheet's cells have formats that give their numbers a unit."""

    duration: str = ""  # the first such cell
    last_percentage: dict[int, int] = field(default_factory=dict)  # its row, by column


class Workbook:
    """An xlsx file, opened once for all the sheets that are read from it."""

    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        with _refusing_damage():
            unpacked = _unpack(data)
            reader = ExcelReader(unpacked, read_only=True, data_only=True, keep_links=False)
            reader.read()
            self.archive = zipfile.ZipFile(unpacked)
            self.sheets = reader.wb.worksheets
            self.parts = {entry.name: link.target for entry, link in reader.parser.find_sheets()}
            settings = self.archive.read(reader.parser.workbook_part_name)
        self.stale = b'fullCalcOnLoad="1"' in settings

    def title(self, sheet: str | int | None) -> str:
        """The name of the sheet that was asked for, or of the only one that holds a table."""
        with _refusing_damage():
            return str(_choose(self.sheets, sheet).title)

    def read(self, title: str, header: int | None) -> tuple[Header, list[Column]]:
        """Give the header and the columns of a sheet's table."""
        formats = _Formats()
        with _refusing_damage():
            grid = dict(_rows(next(s for s in self.sheets if s.title == title), formats))
            xml = self.archive.read(self.parts[title])
            _mark_uncalculated(grid, xml, self.stale)
            _fill_merged(grid, xml)
        if formats.duration:
            warn(f"Durations, the first in cell {formats.duration}, were read as numbers of hours.")
        rows = sorted(grid.items())
        names, units, last = find_header(rows[: HEAD + (header or 0)], header)
        units |= {j: "%" for j, row in formats.last_percentage.items() if row > last}
        columns = to_columns([row for row in rows if row[0] > last], "row", len(names))
        return Header(names, units, last), columns


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            yield
    except (Unreadable, MemoryError):
        raise
    except Exception as error:  # a damaged workbook can raise nearly anything
        raise ValueError(
            f"this is a damaged workbook, or another kind of zip file such as .ods or .xlsb "
            f"({str(error)[:200]}). Save the table as .xlsx or CSV."
        ) from None


def _unpack(data: bytes) -> io.BytesIO:
    """Copy a zip file without compression, never unpacking more than it declares."""
    unpacked = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as archive, zipfile.ZipFile(unpacked, "w") as plain:
        size = sum(part.file_size for part in archive.infolist())
        check_size(size, "the unpacked workbook")
        if size > MAX_COMPRESSION * len(data):
            raise Unreadable(
                f"the workbook unpacks to {size // len(data)} times its size, more than the limit "
                f"of {MAX_COMPRESSION} times. If it is sound, save the table as CSV."
            )
        for name, part in {part.filename: part for part in archive.infolist()}.items():
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("an unusual kind of compression")
            with archive.open(part) as file:
                content = file.read(part.file_size)
            if name.endswith((".xml", ".rels")) and b"<!ENTITY" in content:
                raise ValueError("it defines XML entities")  # which can expand without bound
            plain.writestr(name, content)
    return unpacked


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    if not sheets:
        raise ValueError("it has no sheets")
    if wanted is None:
        found = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        for least in (0, 1, 2):  # pass over empty sheets, then those of mere notes
            found = [
                sheet
                for sheet in found
                if len(found) > 1
                and (head := list(islice(_rows(sheet, _Formats()), HEAD)))
                and sum(bool(numbers(cells)) for _, cells in head) >= least
            ] or found
    elif isinstance(wanted, str):
        found = [s for s in sheets if s.title.strip().casefold() == wanted.strip().casefold()]
    else:
        found = [sheet for i, sheet in enumerate(sheets) if i == wanted]
    if len(found) == 1:
        return found[0]
    titles = [sheet.title for sheet in found or sheets]
    problem = "several sheets could hold the data" if found else f"there is no sheet {wanted!r}"
    raise Unreadable(
        f"{problem}. Choose from {titles[:50]}, as in {format_option('sheet', titles[0])}. If "
        "the test is spread over several sheets, give read_data a list of them all."
    )


def _rows(sheet: Any, formats: _Formats) -> Iterator[Row]:
    sheet.reset_dimensions()  # the stated ones may be wrong, or cover a million empty rows
    span = content = stored = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        if number > MAX_ROWS:
            raise ValueError(f"it has a row beyond number {MAX_ROWS:,}")
        if not row:
            continue
        check_columns(len(row))
        shown = {j: _shown(cell, formats) for j, cell in enumerate(row) if cell.value is not None}
        span, content, stored = span + len(row), content + len(shown), stored + 1
        check_not_sparse(span, content + 10 * stored)  # formatted empty cells are common
        if used := [j for j in shown if shown[j] != ""]:
            yield number, [shown.get(j, "") for j in range(used[-1] + 1)]


def _shown(cell: Any, formats: _Formats) -> Cell:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, (int, float)):
        if not abs(value) < 1e308:
            raise ValueError(f"cell {cell.coordinate} holds a number that no spreadsheet can")
        # 85% is stored as 0.85, unless the format's sign is only a quoted label.
        percent = "%" in cell.number_format and "%" in re.sub(
            r'"[^"]*"|\\.', "", cell.number_format
        )
        if percent:
            formats.last_percentage[cell.column - 1] = cell.row
        return float(f"{100 * value:.15g}") if percent else value
    if isinstance(value, datetime.timedelta):
        formats.duration = formats.duration or cell.coordinate
        return value.total_seconds() / 3600
    return str(value).removesuffix(" 00:00:00")


def _put(grid: dict[int, list[Cell]], row: int, column: int, value: Cell) -> None:
    cells = grid.setdefault(row, [])
    cells.extend([""] * (column - len(cells)))
    cells[column - 1] = value


def _mark_uncalculated(grid: dict[int, list[Cell]], xml: bytes, stale: bool) -> None:
    """Programs that write formulas store no result, or 0, which must not pass for data."""
    from openpyxl.utils import coordinate_to_tuple

    formulas = _FORMULA.findall(xml)
    stale = stale and all(value in (b"", b"0") for _, value in formulas)
    span = 0
    for attributes, value in formulas:
        place = re.search(rb'\br="(\w+)"', attributes)
        if place and (stale or not value) and b't="str"' not in attributes:
            row, column = coordinate_to_tuple(place[1].decode())
            check_not_sparse(span := span + max(0, column - len(grid.get(row, []))), len(xml))
            _put(grid, row, column, UNCALCULATED)


def _may_count_twice(grid: dict[int, list[Cell]], rows: list[int], value: Cell, *area: int) -> bool:
    """Whether a merged number lies across columns with their own headings, or under a count's."""
    left, top, right, bottom = area
    if isinstance(value, str) or not value:
        return False
    above = [grid[row][left - 1 : right] for row in rows[:HEAD] if row < top]
    if right > left:
        return any(len(set(cells) - {""}) > 1 for cells in above)
    return bottom > top and any(isinstance(c, str) and names_a_count(c) for a in above for c in a)


def _fill_merged(grid: dict[int, list[Cell]], xml: bytes) -> None:
    """Give a merged cell's value to each row that it covers, and a number to each column too."""
    from openpyxl.utils import range_boundaries

    span, numbered, warned = 0, sorted(grid), False
    for area in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(area.decode())
        value = (grid.get(top, [])[left - 1 :] or [""])[0]
        if value == "":
            continue
        rows = numbered[bisect.bisect_left(numbered, top) : bisect.bisect_right(numbered, bottom)]
        right = left if isinstance(value, str) else right
        check_not_sparse(span := span + len(rows) * right, len(xml) // 20)
        if right - left >= 1000:
            raise Unreadable(f"one number is merged across {area.decode()}. Unmerge those cells.")
        if not warned and _may_count_twice(grid, numbered, value, left, top, right, bottom):
            warned = True
            warn(
                f"The number in the merged cells {area.decode()} was copied to each of them, as "
                "any other merged number is. If it is a count for them all together, it now "
                "counts several times: unmerge the cells, and give each its own share."
            )
        for row in rows:
            for column in range(left, right + 1):
                _put(grid, row, column, value)
