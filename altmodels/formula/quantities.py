"""Numbers as laboratories type them: "1310 h", "40 °C", ">5000", "5000+" and "<24"."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.formula.parsing import Expression, called_name, column_name
from altmodels.formula.relations import RELATIONS
from altmodels.formula.table import Table, shown

_CELL = re.compile(
    r"(?P<sign>[<>]=?|=[<>]|[≤≥≦≧⩽⩾]|)\s*"
    r"(?P<number>[-+]?(?:\d{1,3}(?:[ ']\d{3})+(?:[.,]\d+)?|\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?)"
    r"\s*(?P<plus>\+?)\s*"
    # A unit has no digit but a power, as in A/cm2: "5 h 30" and "3 Mar 25" are no quantities.
    r"(?P<unit>(?:[°º%℃℉]|[^\W\d_])[^+<>\d*]{0,20}?(?:(?<=[m^])[23])?)?\s*(?P<last_plus>\+?)"
)
_ASCII = str.maketrans("＜＞＋−’\u00a0\u2009\u202f", "<>+-'   ")
_BLANKS = {"", "*", "-", "--", "---", "–", "—", "."}
_THOUSANDS = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ".,"}
_SPELLINGS = {
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours std stunden heures horas",
    "days": "d day days tage jours",
    "weeks": "wk wks week weeks",
    "months": "month months",
    "years": "yr yrs year years",
    "cycles": "cyc cycle cycles",
    "°C": "c °c ºc ℃ oc degc celsius °celsius degreesc degreescelsius",
    "°F": "f °f ºf ℉ degf fahrenheit °fahrenheit degreesf degreesfahrenheit",
    "K": "°k degk kelvin",
    "V": "v volt volts",
    "kV": "kv",
    "%": "% %rh percent",
}
_UNITS = {spelling: unit for unit, words in _SPELLINGS.items() for spelling in words.split()}
TEMPERATURE_UNITS = {"°C": "C", "°F": "F", "K": "K"}
TIME_UNITS = {"s", "min", "h", "days", "weeks", "months", "years", "cycles"}
_OF_NUMBERS = {*RELATIONS, "offset", "I", "center", "standardize", "scale", "bs", "cr", "cc"}


@dataclass
class Quantities:
    """A column of text, read. `side` is 1 for ">", -1 for "<" and 0 for a plain number."""

    values: Array
    side: Array
    unit: str | None
    remark: str = ""  # how commas were read, if there are any

    def cells(self) -> Array:
        """The numbers, in which a marked one is text that `split_marks` reads back exactly."""
        if not self.side.any():
            return self.values
        cells, marked = self.values.astype(object), self.side != 0
        pairs = zip(self.side[marked].tolist(), self.values[marked].tolist())
        cells[marked] = [f"{'>' if side > 0 else '<'}{value!r}" for side, value in pairs]
        return cells


def split_marks(column: pd.Series) -> tuple[Array, Array] | None:
    """The values and sides of a column that `Quantities.cells` marked; None for any other."""
    if column.dtype.kind != "O":
        return None
    cells = column.to_numpy(dtype=object, copy=True)
    signs = {">": 1, "<": -1}
    side = np.array([signs.get(c[:1], 0) if isinstance(c, str) else 0 for c in cells], dtype=int)
    if not side.any():
        return None
    cells[side != 0] = [cell[1:] for cell in cells[side != 0]]
    try:
        return cells.astype(float), side
    except (TypeError, ValueError):
        return None


def _unit(text: str | None) -> str | None:
    if not text:
        return None
    # An S after a time may be a status, and is then not to be merged with seconds.
    return text if text == "S" else _UNITS.get(re.sub(r"[\s.]", "", text).lower(), text)


def unit_named(name: str) -> str | None:
    """The unit that a column's name ends in, as ``hours`` and ``Time (h)`` do."""
    words = re.findall(r"[^\W_]+|%", name.lower())
    return _UNITS.get(words[-1]) if words else None


def _decimal_mark(texts: list[str], name: str) -> str:
    """Settle whether 1,310 and 1.310 are near one or above a thousand, from the other cells."""
    evidence, doubtful = set(), []
    for text in texts:
        marks = re.findall("[.,]", text)
        if len(marks) == 1 and _THOUSANDS[marks[0]].fullmatch(text):
            doubtful.append(text)
        elif marks:
            evidence.add(marks[-1] if marks.count(marks[-1]) == 1 else ".,".replace(marks[-1], ""))
    if len(evidence) == 1:
        return evidence.pop()
    if evidence:
        raise ValueError(f"Column {name!r} has both decimal points and decimal commas. Use one.")
    if not doubtful:
        return "."
    # Beside 590 and 910, a point or comma before three digits probably separates thousands.
    whole = [text for text in texts if text.isdigit()]
    large = bool(whole) and np.median([float(text) for text in whole]) >= 100
    commas = ["," in text for text in doubtful]
    if all(commas) if large else not any(commas):
        return "."
    text = doubtful[0]
    raise ValueError(
        f"Column {name!r} has {text}, which may mean {re.sub('[.,]', '', text)} or "
        f"{float(text.replace(',', '.')):g}. Write its numbers without separators of thousands, "
        "and its fractions with a decimal point and other than three decimals."
    )


def _number(text: str, decimal: str) -> float:
    thousands = ".,".replace(decimal, "")
    if thousands in text and not _THOUSANDS[thousands].fullmatch(text.partition(decimal)[0]):
        return np.nan
    try:
        return float(re.sub(f"[ '{thousands}]", "", text).replace(",", "."))
    except ValueError:
        return np.nan


def read_quantities(name: str, table: Table) -> Quantities | None:
    """A column of text as numbers with one unit; None if no cell has a unit, mark or blank.

    A column with other text is refused if some cell has a unit or a mark, and is otherwise left
    for its user to refuse.
    """
    column = table[name]
    if column.dtype.kind != "O" or name in Table({name: column}, table.index).profile_columns():
        return None
    codes, distinct = pd.factorize(column.to_numpy(dtype=object))
    size = len(distinct) + 1  # a blank's code is -1, which picks the last entry
    values, side = np.full(size, np.nan), np.zeros(size, dtype=int)
    units, unread = np.full(size, None), np.zeros(size, dtype=bool)
    texts: dict[int, str] = {}
    blanks = False
    for i, cell in enumerate(distinct):
        if isinstance(cell, Real) and not isinstance(cell, bool):
            values[i] = float(cell)
            continue
        text = str(cell).translate(_ASCII).strip()
        match = _CELL.fullmatch(text) if isinstance(cell, str) and len(text) < 80 else None
        if text in _BLANKS:
            blanks = True
        elif text.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            values[i] = -np.inf if text[0] == "-" else np.inf
        elif match is None:
            unread[i] = True
        else:
            below = bool(set(match["sign"]) & set("<≤≦⩽"))
            plus = bool(match["plus"] or match["last_plus"])
            side[i] = -1 if below else int(plus or bool(match["sign"]))
            texts[i], units[i] = match["number"], _unit(match["unit"])
            unread[i] = below and plus
    dressed = side.any() or any(units)
    if not dressed and (unread.any() or not blanks):
        return None
    plain = [f"{value:.0f}" for value in values[values == np.round(values)][:1000]]
    decimal = _decimal_mark([*texts.values(), *plain], name)
    for i, text in texts.items():
        values[i] = float(text) if text.isdigit() else _number(text, decimal)
        unread[i] |= np.isnan(values[i])
    if unread.any():
        raise not_a_number(name, table, unread[codes])
    # Zero and infinity need no unit.
    counted = (np.isfinite(values) & ((values != 0) | units.astype(bool)))[codes]
    unit = _one_unit(name, table, units[codes], counted)
    remark = ""
    if any("," in text for text in texts.values()):
        remark = "decimal marks" if decimal == "," else "separators of thousands"
    return Quantities(values[codes], side[codes], unit, remark)


def not_a_number(name: str, table: Table, rows: Array) -> ValueError:
    return ValueError(
        f"Column {name!r} must hold numbers, but {table.where(rows)} has "
        f"{shown(table[name][rows].iloc[0])}. Write the number that it stands for, and keep the "
        "row. If it is the time of a unit that had not failed, write the time that it had run "
        "with a survivor's mark, as in >5000: a plain number without a status is a failure."
    )


def _one_unit(name: str, table: Table, units: Array, counted: Array) -> str | None:
    if not counted.any():
        return None
    found, number = np.unique(units[counted].astype(str), return_counts=True)
    usual = found[number.argmax()]
    if len(found) == 1:
        return units[counted][0]
    odd = counted & (units.astype(str) != usual)
    cells, common = table[name], counted & ~odd
    raise ValueError(
        f"Column {name!r} mixes units: {table.where(odd)} has {shown(cells[odd].iloc[0])}, but "
        f"{table.where(common)} has {shown(cells[common].iloc[0])}. Convert the numbers to one "
        "unit, and write it in every cell or in none. If a letter after a time marks a survivor, "
        "write >5000 in its place: without a mark, the unit would count as a failure."
    )


@dataclass
class ColumnUses:
    """How a formula uses its columns. Only those used as numbers alone may lose their units."""

    numbers: set[str] = field(default_factory=set)
    others: set[str] = field(default_factory=set)
    terms: set[str] = field(default_factory=set)  # bare, where text makes a factor
    factors: set[str] = field(default_factory=set)  # as C(name)
    bare_times: set[str] = field(default_factory=set)  # which must share a unit
    temperatures: list[tuple[str, str, ast.Call]] = field(default_factory=list)

    @classmethod
    def of(cls, times: Iterable[Expression], others: Iterable[Expression]) -> ColumnUses:
        uses = cls()
        for item in times:
            uses._visit(item.tree, True)
            uses.bare_times.update(filter(None, [column_name(item.tree)]))
        for item in others:
            if (name := column_name(item.tree)) is not None:
                uses.terms.add(name)
            else:
                uses._visit(item.tree, False)
        return uses

    def _visit(self, node: ast.AST, numeric: bool) -> None:
        if (name := column_name(node)) is not None:
            (self.numbers if numeric else self.others).add(name)
            return
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Call):
            function = called_name(node) or getattr(node.func, "attr", "")
            numeric = function in _OF_NUMBERS or isinstance(vars(np).get(function), np.ufunc)
            numeric |= function == "abs"
            if function in ("arrhenius", "eyring") and node.args:
                self._note_temperature(node)
            elif function == "C" and node.args:
                self.factors.update(filter(None, [column_name(node.args[0])]))
        elif isinstance(node, ast.BinOp | ast.Compare):
            constants = [c.value for c in children if isinstance(c, ast.Constant)]
            joins = isinstance(getattr(node, "op", None), ast.Add) and not numeric
            compares = isinstance(node, ast.Compare) and not constants
            numeric = not (joins or compares or any(isinstance(c, str) for c in constants))
        elif not isinstance(node, ast.UnaryOp | ast.keyword):
            numeric = False
        for child in children:
            self._visit(child, numeric)

    def _note_temperature(self, call: ast.Call) -> None:
        given: Any = [*call.args[1:], *(k.value for k in call.keywords), ast.Constant("C")][0]
        name = column_name(call.args[0])
        if name is not None and isinstance(given, ast.Constant):
            self.temperatures.append((name, str(given.value).upper(), call))


def has_one_known_unit(column: pd.Series) -> str | None:
    """The unit, if the column is text such as "5 V" and "12 V" that is surely a quantity."""
    units = set()
    for cell in pd.unique(column.values[:1000]):
        match = _CELL.fullmatch(cell.strip()) if isinstance(cell, str) else None
        unit = _unit(match["unit"]) if match else None
        # "1C" and "2C" may well be labels.
        if unit is None or not (unit in ("V", "kV", "%") or re.search("[ °]", cell.strip())):
            return None
        units.add(unit)
    return units.pop() if len(units) == 1 else None
