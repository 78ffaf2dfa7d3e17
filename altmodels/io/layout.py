"""The rows and columns below the header: which are data, and which are notes and totals."""

from __future__ import annotations

import copy
import re

import numpy as np
import pandas as pd

from altmodels.exceptions import warn
from altmodels.io.cells import Cell, Column, Row, is_number, tidy
from altmodels.io.decoding import Unreadable

MAX_COLUMNS = 16_384  # as in Excel
MAX_CELLS = 100_000_000

_TOTAL = re.compile(
    r"\b(grand |sub)?(total[es]?|totaal|sum|summe|gesamt|somme|suma|итого|合計|合计)\b:?", re.I
)
_BOUND = re.compile(r"[<>≤≥~] ?\d.*|[\d.,]+ ?\+")  # no number, but no note either
_SUMMARY = re.compile(r"mean|average|avg|median|min|max|count|n|std?dev|sd|mittelwert|.*:", re.I)


def check_cells(count: int) -> None:
    if count > MAX_CELLS:
        raise Unreadable(
            f"the table spans more than the limit of {MAX_CELLS:,} cells. "
            "Delete empty rows and unused columns, or group identical rows and give their "
            "counts as weights."
        )


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise Unreadable(
            f"a row has {count:,} cells, more than the limit of {MAX_COLUMNS:,} columns. "
            "Check that each row of the table is on a line of its own."
        )


def check_not_sparse(span: int, content: int) -> None:
    """Refuse a small file whose few cells lie so far apart that they span a huge table."""
    check_cells(span)
    if span > 2_000_000 + 20 * content:
        raise Unreadable(
            f"the table spans {span:,} cells or more, and nearly all are empty. Look for a stray "
            "or merged cell far from the data, or copy the whole table alone to a new file."
        )


def to_columns(rows: list[Row], unit: str, width: int) -> list[Column]:
    """Turn rows into at least `width` columns, padding short rows with blanks."""
    width = max([width, *(len(cells) for _, cells in rows)])
    check_columns(width)
    used = [j for _, cells in rows for j, cell in enumerate(cells) if cell != ""]
    check_not_sparse(width * len(rows), len(used))
    lines = pd.Index([line for line, _ in rows], dtype=np.int64, name=unit)
    columns = {
        j: Column(pd.Series([c[j] if j < len(c) else "" for _, c in rows], lines, dtype=object))
        for j in set(used)
    }
    empty = Column(pd.Series("", lines, dtype=object))
    return [columns.get(j) or copy.copy(empty) for j in range(width)]


def filled(cells: list[Cell]) -> frozenset[int]:
    return frozenset(j for j, cell in enumerate(cells) if cell != "" and tidy(cell) != "")


def numbers(cells: list[Cell]) -> frozenset[int]:
    return frozenset(j for j, cell in enumerate(cells) if cell != "" and is_number(tidy(cell)))


def label(names: list[str], columns: list[Column]) -> dict[str, Column]:
    """Give every column its own name, and leave out those with neither name nor content."""
    table: dict[str, Column] = {}
    reserved, copies, renamed = set(names), dict[str, int](), []
    for j, column in enumerate(columns):
        given = names[j] if j < len(names) else ""
        if not given and column.rows(column.blank).all():
            continue
        name = stem = given or f"column_{j + 1}"
        while name in table or (name != given and name in reserved):
            copies[stem] = copies.get(stem, 1) + 1
            name = f"{stem}_{copies[stem]}"
        if given and name != given:
            renamed.append(
                f"More than one column is named {given!r}: column {j + 1} is now {name!r}."
            )
        table[name] = column
    if renamed:
        warn(" ".join(renamed[:5]) + " And so on." * (len(renamed) > 5))
    return table


def data_rows(names: list[str], columns: list[Column]) -> np.ndarray:
    """Mark the rows that are data, and say which notes and totals are left out."""
    named = [(name, column) for name, column in zip(names, columns) if name]
    cells = np.array([column.rows(~column.blank) for _, column in named])
    numeric = [column for _, column in named if column.is_numeric()]
    has_number = np.any([c.rows(c.number) | c.words(_BOUND.fullmatch) for c in numeric], axis=0)
    keep = np.any([column.rows(~column.blank) for column in columns], axis=0)
    keep &= ~_repeated_headers(named, cells)
    if not has_number.any():
        return keep

    # A caption (Mean where a number belongs) is never data. A total, and a row with any other
    # label, are judged by their place and their blank cells. A familiar row shares a word,
    # such as Failed, with the rows that have numbers.
    caption, total, labelled, familiar = np.zeros((4, len(keep)), dtype=bool)
    first_filled = np.where(cells.any(axis=0), cells.argmax(axis=0), len(named))
    is_numeric = set(numeric)
    for j, (_, column) in enumerate(named):
        if column.parsed or not cells[j].any():
            continue
        leading = first_filled >= j
        summary = (column.words(_SUMMARY.fullmatch) | column.words(_TOTAL.search)) & leading
        if column in is_numeric:  # words where a number belongs
            caption |= summary | column.words(_TOTAL.fullmatch)
            caption |= column.words(re.compile("#[ #]").match) & leading
            labelled |= (
                column.words(re.compile(r"[^\d#]+").fullmatch)
                & leading
                & ~column.rows(column.no_number)
            )
        else:
            codes = column.codes % len(column.cells)
            seen = np.bincount(codes[has_number], minlength=len(column.cells))[codes]
            shared = (seen > has_number) & cells[j]  # rows of data have this word, as Failed
            familiar |= shared
            total |= column.words(_TOTAL.fullmatch) & ~shared
            labelled |= summary & ~shared
    ordinary = (has_number | familiar) & ~caption & ~total & (familiar | ~labelled)
    below = ~np.logical_or.accumulate(ordinary[::-1])[::-1]
    gaps = ~cells[(cells | ~ordinary).all(axis=1)].all(axis=0)
    lone = cells.sum(axis=0, dtype=np.int32) < min(2, len(named))
    aside = caption | (total & (below | gaps)) | (labelled & below & gaps)
    aside |= ~has_number & ~familiar & (below | lone)
    if (left_out := np.flatnonzero(aside & keep)).size:
        lines = columns[0].lines
        text = " ".join(str(c.cells[c.codes[left_out[0]]]) for c in columns if not c.parsed)
        warn(
            f"Left out as notes or totals, not data: {lines.name} "
            f"{', '.join(map(str, lines[left_out[:10]]))}{', ...' * (left_out.size > 10)} "
            f"({text.strip()[:60]!r}). If one of these is a unit, such as a survivor, give the "
            "time that it ran, as in >5000: leaving it out would bias the fit."
        )
    return keep & ~aside


def _repeated_headers(named: list[tuple[str, Column]], cells: np.ndarray) -> np.ndarray:
    """Mark the rows that repeat the header, as on each page of a printout."""
    same = np.array([column.repeats(name) for name, column in named])
    # A life of 40 under the heading 40 is no header, unless the rest of its row agrees too.
    worded = same[[not is_number(name) for name, _ in named]].any(axis=0)
    return (same | ~cells).all(axis=0) & (worded | (same.all(axis=0) & (len(named) > 1)))


def check_last_row(table: dict[str, np.ndarray], where: str) -> None:
    """Point out a row of sums that has no label."""
    given = [v for v in table.values() if v.dtype != object and np.isfinite(v[-1])]
    if given and len(given) * (len(given[0]) - 2) > 3:
        with np.errstate(all="ignore"):
            sums = [np.nansum(v[:-1], where=np.isfinite(v[:-1])) for v in given]
            agree = np.allclose(sums, [v[-1] for v in given], rtol=1e-9, atol=0)
        if any(sums) and agree:
            warn(
                f"The numbers in {where} are the sums of those above. It was kept as data: "
                "delete it only if it is a total."
            )
