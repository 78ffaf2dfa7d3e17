"""Text into rows and columns, whatever separates them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.formula.status import names_labels
from altmodels.io.cells import Column, Row, spelt_apart
from altmodels.io.headers import HEAD, Header, find_header
from altmodels.io.layout import check_not_sparse, filled, numbers, to_columns

_NEVER = "\x1f"  # as the separator it leaves lines whole; as the decimal mark, numbers unread


def read_text(
    text: str, sep: str | None, decimal: str | None, header: int | None
) -> tuple[Header, list[Column], set[str], bool]:
    """Give header, columns, the decimal marks already used, and whether commas separate."""
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE):
        sep, text = sep or declared[1], text[declared.end() - 1 :]
    sep = sep or _find_separator(text, header)
    rows = _split(text, sep)
    head = list(islice(rows, HEAD + (header or 0)))
    names, units, last = find_header(head, header)
    body = [row for row in head if row[0] > last]
    counted = [(len(cells), cells[0]) for _, cells in body if filled(cells)]
    if len(counted) > 2 and counted == [(len(names) + 1, str(i + 1)) for i in range(len(counted))]:
        # R's write.table gives row names no heading.
        names, units = ["", *names], {j + 1: unit for j, unit in units.items()}
    found = Header(names, units, last)
    if len(head) >= HEAD and body and (quick := _read_quickly(text, sep, decimal, names, body)):
        return found, *quick, sep in (",", _NEVER)
    body = list(chain(body, rows))
    _check_lengths(body, len(names), sep)
    return found, to_columns(body, "line", len(names)), set(), sep in (",", _NEVER)


def _split(text: str, sep: str) -> Iterator[Row]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    reader = csv.reader(
        map(str.strip, lines) if sep == " " else lines, delimiter=sep, skipinitialspace=True
    )
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line:  # a note may span lines, but may not swallow rows of data
                inner = [part.split(sep) for cell in cells for part in cell.split("\n")[1:]]
                if sep == " " or any(len(p) >= len(cells) and numbers(list(p)) for p in inner):
                    raise csv.Error
            yield line, list(cells)
            line = reader.line_num + 1
    except csv.Error:
        raise ValueError(
            f'line {line} opens a quotation (") that it does not close, or has a cell far too '
            "long for a table. Close the quotation, or delete the stray quotation mark."
        ) from None


def _find_separator(text: str, header: int | None) -> str:
    """Choose the separator that splits out numbers and a header; commas may be decimal."""
    scores: dict[str, float] = {}
    failure = None
    for sep in "\t;|, ":
        if sep not in text[: 2**20]:
            continue
        try:
            rows = list(islice(_split(text, sep), HEAD + (header or 0)))
            names, _, last = find_header(rows, header, quiet=True)
        except ValueError as error:
            failure = error if sep != " " else failure
            continue
        body = [cells for line, cells in rows if line > last]
        if len(names) > 1:
            split = [cells for cells in body if len(cells) > 1]
            # Spaces split any words, so they must do better than a separator that failed.
            if sep != " " or (split and not scores and (not failure or any(map(numbers, split)))):
                scores[sep] = sum(bool(numbers(cells)) for cells in split) + len(split) / 1000
    if scores:
        return next(sep for sep in scores if scores[sep] >= 0.8 * max(scores.values()))
    if failure and not any(numbers(cells) for _, cells in islice(_split(text, _NEVER), HEAD)):
        raise failure
    return _NEVER


def _check_lengths(rows: list[Row], width: int, sep: str) -> None:
    """Refuse rows whose cells may have slipped into the wrong columns."""
    long = [row for row in rows if len(row[1]) > width or (sep == " " and len(row[1]) < width)]
    long = [row for row in long if numbers(row[1]) and not str(row[1][0]).startswith("# ")]
    if not long:
        return
    usual = {numbers(cells) for _, cells in rows[:HEAD] if len(cells) <= width and numbers(cells)}
    for line, cells in long:
        # Surplus blanks are harmless, and so is a remark after a row of the usual shape.
        if sep == " " or (max(filled(cells)) >= width and numbers(cells) not in usual):
            raise ValueError(
                f"line {line} has {len(cells)} fields, but the header has {width}: "
                f"{sep.join(map(str, cells))[:80]!r}. Put quotation marks around values that "
                f"contain {sep!r}, and check that each value is under its own heading. If the "
                "separator or the header was mistaken, give sep= (--sep) or header= (--header)."
            )
    for line, cells in long if usual and sep == "," else []:
        split = re.search(r"(?<![^,])[1-9]\d{0,2},\d{3}\b", ",".join(map(str, cells)))
        if split and width - 1 in numbers(cells):
            warn(f"Line {line} has a comma too many. If {split[0]} is one number, quote it.")
            break


def _read_quickly(
    text: str, sep: str, decimal: str | None, names: list[str], head: list[Row]
) -> tuple[list[Column], set[str]] | None:
    """Let pandas parse a long and regular file; give None wherever it could read otherwise."""
    sample = to_columns(head, "line", len(names))
    shown = set().union(*(column.marks() for column in sample))
    mark = decimal or ("." if sep == "," else min(shown) if len(shown) == 1 else _NEVER)
    width = max(len(cells) for _, cells in head)
    if sep == " " or mark == sep or width > len(names):
        return None
    lines = pd.RangeIndex(head[0][0], text.count("\n") + 2 - text.endswith("\n"), name="line")
    check_not_sparse(len(lines) * len(names), len(text))
    try:
        frame = pd.read_csv(
            io.BytesIO(text.split("\n", lines[0] - 1)[-1].encode()),
            sep=sep,
            decimal=mark,
            header=None,
            names=range(len(names)),
            dtype={j: object for j, column in enumerate(sample) if _needs_text(names[j], column)},
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (ValueError, OverflowError):
        return None
    if len(frame) != len(lines):  # a cell spans lines
        return None
    for j, column in enumerate(sample):
        if column.is_numeric() and frame[j].dtype.kind not in "if" and _has_parsed_cells(frame[j]):
            return None
    columns = [Column(frame[j].set_axis(lines)) for j in frame]
    if any((column.cells > np.floor(column.cells)).any() for column in columns if column.parsed):
        shown.add(mark)
    if not decimal and mark != _NEVER and shown.union(*(c.marks() for c in columns)) - {mark}:
        return None
    return columns, shown


def _needs_text(name: str, sample: Column) -> bool:
    """Whether the cells' spelling matters, as it does for lots 1.1 and 1.10."""
    if not sample.is_numeric():
        return True
    # Plain serial numbers would be slow to read one by one.
    serial = len(sample.cells) > len(sample.codes) and all(
        re.fullmatch(r"([1-9]\d*|0)?", str(cell)) for cell in sample.cells
    )
    if names_labels(name):
        return not serial
    # Under any other name, labels still repeat, as the times of failures do not.
    repeat = np.median(np.unique(sample.codes, return_counts=True)[1]) > 1
    may_lose_zeros = any(re.fullmatch(r"0\d+|\d+[.,](?!0$)\d+", str(c)) for c in sample.cells)
    return bool(repeat and may_lose_zeros) or spelt_apart(sample) is not None


def _has_parsed_cells(cells: pd.Series) -> bool:
    """Whether pandas made something other than text of a column, such as huge integers."""
    return pd.api.types.infer_dtype(cells, skipna=True) != "string"
