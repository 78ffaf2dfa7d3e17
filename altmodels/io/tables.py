"""Read a table from CSV, TSV or xlsx, as people really save them."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from numbers import Integral
from typing import IO, Any

import pandas as pd

from altmodels.exceptions import warn
from altmodels.formula import file_notes
from altmodels.io.cells import Column, convert, in_percent, spelt_apart
from altmodels.io.decoding import decode, format_option, read_limited
from altmodels.io.delimited import read_text
from altmodels.io.headers import Header
from altmodels.io.heading_numbers import unit_named
from altmodels.io.layout import check_last_row, data_rows, label
from altmodels.io.workbooks import UNCALCULATED, Workbook

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "\\s+": " "}


def read_data(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """Read a table from a CSV, TSV or xlsx file.

    The encoding, the separator, the decimal mark and the header are found from the
    file. The options are for a file that leaves one of them ambiguous. Headings may be
    numbers, as in the tables that `stack_levels` and `from_readouts` take.

    Parameters
    ----------
    path : str, path or open file
        The file, of at most 256 MiB (a workbook counts unpacked).
    sheet : str, int or list of them, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold tables.
        The sheets in a list are stacked, and a column ``sheet`` gives each row's sheet.
    encoding : str, optional
        A text file's encoding, such as ``"cp1250"``.
    sep : str, optional
        The character between a text file's columns, or ``"tab"`` or ``"space"``.
    decimal : {".", ","}, optional
        The decimal mark. The other mark is then taken to separate thousands.
    header : int, optional
        The line or sheet row that has the column names, counted from 1 as an editor does.

    Returns
    -------
    DataFrame
        Numeric columns are int64 if all their values are whole, else float64. Other
        columns are stripped text, and so are those with marked survivors (``>5000``),
        units (``1310 h``) or dates, which a formula reads. Blanks are NaN.

    Raises
    ------
    ValueError
        If the file is ambiguous or is no table. The message names the line and what to do.

    Warns
    -----
    ALTWarning
        If notes or totals are left out, a column of numbers stays text because of a
        stray cell, a repeated name is changed, or the encoding is a guess.

    Examples
    --------
    >>> import io
    >>> text = '''Oven test
    ...
    ... Hours;Status;Temp (°C)
    ... 1.298,5;Failed;80
    ... 5.000;Censored;60
    ... '''
    >>> alt.read_data(io.BytesIO(text.encode("cp1252")))
        Hours    Status  Temp (°C)
    0  1298.5    Failed         80
    1  5000.0  Censored         60
    """
    table = read_table(
        path, sheet=sheet, encoding=encoding, sep=sep, decimal=decimal, header=header
    )
    table.index = pd.RangeIndex(len(table))
    return table


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    sheet: str | int | Sequence[str | int] | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> pd.DataFrame:
    """As `read_data`, but indexed by the file's own numbers, and the index named line or row."""
    sep = sep and _SEPARATOR_NAMES.get(sep, sep)
    if sep is not None and (not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n'):
        raise ValueError(f"sep must be one character, 'tab' or 'space', not {sep!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal must be '.' or ',', not {decimal!r}.")
    if header is not None and (not isinstance(header, Integral) or header < 1):
        raise ValueError(
            f"header counts from 1: for the first row, pass {format_option('header', 1)}."
        )
    if encoding is not None and not isinstance(encoding, str):
        raise ValueError(f"encoding must be a name such as 'cp1252', not {encoding!r}.")
    if sheet is not None and not isinstance(sheet, (str, int)):
        sheet = _checked_sheets(sheet)
    try:
        return _read(read_limited(path), sheet, encoding, sep, decimal, header)
    except ValueError as error:
        name = path if isinstance(path, (str, os.PathLike)) else getattr(path, "name", "the file")
        raise ValueError(f"Cannot read {name}: {error}") from None


def _read(
    content: bytes | str,
    sheet: str | int | Sequence[str | int] | None,
    encoding: str | None,
    sep: str | None,
    decimal: str | None,
    header: int | None,
) -> pd.DataFrame:
    if not (isinstance(content, bytes) and content.startswith(b"PK\x03\x04")):
        if sheet is not None:
            raise ValueError(
                "it is not an xlsx workbook, so it has no sheets. Omit sheet= (--sheet)."
            )
        return _to_frame(*read_text(decode(content, encoding), sep, decimal, header), decimal)
    book = Workbook(content)
    if sheet is None or isinstance(sheet, (str, int)):
        return _to_frame(*book.read(book.title(sheet), header), set(), False, decimal)
    tables = {}
    for title in map(book.title, sheet):
        if title in tables:
            raise ValueError(f"sheet {title!r} is listed twice, which would double its units.")
        try:
            tables[title] = _to_frame(*book.read(title, header), set(), False, decimal)
        except ValueError as error:
            raise ValueError(f"in sheet {title!r}, {error}") from None
    return _stack_sheets(tables)


def _checked_sheets(sheet: Any) -> int | list[str | int]:
    if isinstance(sheet, Integral):
        return int(sheet)
    sheets = list(sheet) if pd.api.types.is_list_like(sheet) else []
    if not sheets or not all(isinstance(one, (str, Integral)) for one in sheets):
        raise ValueError(f"sheet must be a name, a position or a list of them, not {sheet!r}.")
    return sheets


def _stack_sheets(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the sheets' tables one below another, matching columns by name in any case."""
    spelling: dict[str, str] = {}
    notes: dict[str, dict[str, file_notes.Note]] = {}
    for title, table in tables.items():
        own = [file_notes.note_on(table, name) for name in table]
        if "sheet" in table:
            raise ValueError(f"sheet {title!r} has a column named 'sheet' already. Rename it.")
        if len({name.casefold() for name in table}) == table.shape[1]:  # not t beside T
            table.columns = [spelling.setdefault(name.casefold(), name) for name in table]
        for name, note in zip(table, own):
            notes.setdefault(name, {})[title] = note
    names = list(dict.fromkeys(name for table in tables.values() for name in table))
    for title, table in tables.items():
        if absent := [name for name in names if name not in table]:
            warn(
                f"Sheet {title!r} lacks the columns {absent[:10]}, which are blank in its rows. "
                f"It has {list(table)[:10]}. If two names mean the same quantity in the same "
                "unit, give them one spelling."
            )
    stacked = pd.concat([table.assign(sheet=title) for title, table in tables.items()])
    for name in names:
        if stacked[name].dtype == object:  # numbers in one sheet, text in another
            stacked[name] = stacked[name].map(str, na_action="ignore")
    stacked = stacked[[*names, "sheet"]]
    file_notes.attach(stacked, {name: _common_note(name, notes[name]) for name in names})
    return stacked


def _common_note(name: str, notes: dict[str, file_notes.Note]) -> file_notes.Note:
    """One note for a column from those of its sheets, whose units should agree."""
    common = {key: value for note in notes.values() for key, value in note.items()}
    sheets = {note["unit"]: title for title, note in notes.items() if "unit" in note}
    if len(sheets) > 1:
        listed = " and ".join(f"in {unit} on sheet {title!r}" for unit, title in sheets.items())
        warn(
            f"Column {name!r} is {listed}, and was stacked without conversion. Read each sheet "
            "by itself, convert the numbers to one unit, and join the tables with pd.concat."
        )
        del common["unit"]
    return common


def _note(column: Column, unit: str) -> file_notes.Note:
    """What will not show in the column's numbers. `unit` is its cell in the row of units."""
    bare = re.sub(r"[\s()\[\]#–-]", "", unit)
    unit = "%" if bare == "%" or in_percent(column) else unit_named(unit) or bare
    found = {"unit": unit, "merged": spelt_apart(column)}
    return {key: value for key, value in found.items() if value}


def _to_frame(
    header: Header, columns: list[Column], marks: set[str], commas: bool, decimal: str | None
) -> pd.DataFrame:
    names, units = header.names, {columns[j]: unit for j, unit in header.units.items()}
    keep = data_rows(names, columns)
    if not keep.any():
        raise ValueError(
            f"there are no data under the names {[name[:60] for name in names if name][:10]}. "
            "If those are not the header, give its row with header= (--header)."
        )
    for column in columns:
        column.keep(keep)
        if (unknown := column.words(UNCALCULATED.__eq__)).any():
            raise ValueError(
                f"row {column.lines[unknown.argmax()]} has a formula with no stored result. "
                "Open the workbook in a spreadsheet program, recalculate it and save it."
            )
    marks = marks.union(*(column.marks() for column in columns))
    named = label(names, columns)
    notes = {name: _note(column, units.get(column, "")) for name, column in named.items()}
    table = {name: convert(name, column, decimal, marks, commas) for name, column in named.items()}
    lines = columns[0].lines
    check_last_row(table, f"{lines.name} {lines[-1]}")
    frame = pd.DataFrame(table, index=lines, copy=False)
    for name, note in notes.items():
        if table[name].dtype == object:
            note.pop("merged", None)
    file_notes.attach(frame, notes)
    return frame
