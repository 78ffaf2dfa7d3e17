"""Observations as strict JSON and back, and files that are never left half written."""

from __future__ import annotations

import ast
import datetime
import decimal
import json
import math
import os
import re
import shutil
import uuid
import zoneinfo
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from altmodels._version import __version__
from altmodels.exceptions import warn
from altmodels.formula import parsing
from altmodels.formula.observations import OPTIONAL, Observations, expressions_of, reread
from altmodels.formula.parsing import Expression
from altmodels.formula.quantities import split_marks
from altmodels.formula.table import plain
from altmodels.io.safety import NUMPY, FileRules, Refused, check_list
from altmodels.profiles import Profile

# To change the format, raise this, migrate older documents in `load`, and add a file of the
# new version to the tests beside the old ones.
VERSION = 2
# The options of the reading, and the types that each may have.
_OPTIONS: dict[str, Any] = {
    "formula": str,
    "sigma_formula": str | None,
    "weights": str | None,
    "entry": str | None,
    "positive": bool,
    "dropped": int,
}
_ARRAYS = {"float64": float, "int64": np.int64, "bool": bool}


def _timestamp(text: str) -> pd.Timestamp:
    """Only as `isoformat` writes it, since pandas would guess at anything else."""
    if not re.fullmatch(r"NaT|-?\d+-\d\d-\d\dT[\d:.]+([-+][\d:.]+)?", text):
        raise ValueError(f"{text[:40]!r} is not a date and time.")
    return pd.Timestamp(text)


class Cells:
    """Values as JSON. What JSON lacks is a one-key object; each profile is stored once."""

    def __init__(self, profiles: Any = ()) -> None:
        self._read = [_profile(**entry) for entry in profiles]
        self._written: dict[Profile, int] = {}

    @property
    def profiles(self) -> list[dict[str, Any]]:
        return [
            {
                "times": p.times.tolist(),
                "values": p.values.tolist(),
                "rate": p.rate,
                "period": p.period,
            }
            for p in self._written
        ]

    def encode(self, value: Any) -> Any:
        if value is pd.NA:
            return None
        if isinstance(value, datetime.datetime | np.datetime64):
            stamp = pd.Timestamp(value)
            # An offset alone would lose the changes of the clock. pytz calls its key zone.
            zone = getattr(stamp.tzinfo, "key", None) or getattr(stamp.tzinfo, "zone", None)
            text = stamp.isoformat()
            return {"zoned": [text, zone]} if zone else {"timestamp": text}
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return {"timedelta": pd.Timedelta(value).isoformat()}
        if isinstance(value, datetime.date | datetime.time):
            return {"date" if isinstance(value, datetime.date) else "time": value.isoformat()}
        if isinstance(value, pd.Period):
            return {"period": [value.ordinal, value.freqstr]}
        if isinstance(value, decimal.Decimal | uuid.UUID):
            return {"uuid" if isinstance(value, uuid.UUID) else "decimal": str(value)}
        if isinstance(value, np.generic | np.ndarray):
            value = value.tolist()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, Profile):
            return {"profile": self._written.setdefault(value, len(self._written))}
        if isinstance(value, pd.Interval):
            return {"interval": [self.encode(value.left), self.encode(value.right), value.closed]}
        if isinstance(value, list | tuple):
            items = [self.encode(item) for item in value]
            return {"tuple": items} if isinstance(value, tuple) else items
        raise TypeError(type(value).__name__)

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        ((kind, content),) = value.items()
        readers: dict[str, Any] = {
            "timestamp": _timestamp,
            "zoned": lambda parts: _timestamp(parts[0]).tz_convert(zoneinfo.ZoneInfo(parts[1])),
            "timedelta": pd.Timedelta,
            "date": datetime.date.fromisoformat,
            "time": datetime.time.fromisoformat,
            "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
            "decimal": decimal.Decimal,
            "uuid": uuid.UUID,
            "float": float,
            "profile": self._read.__getitem__,
            "interval": lambda parts: pd.Interval(*self.decode(parts)),
            "tuple": lambda items: tuple(self.decode(items)),
        }
        return readers[kind](content)

    def column(self, name: str, column: Any) -> dict[str, Any]:
        try:
            if isinstance(column.dtype, pd.CategoricalDtype):
                return {
                    "type": "category",
                    "levels": self.encode(list(column.dtype.categories)),
                    "ordered": bool(column.dtype.ordered),
                    "values": pd.Categorical(column).codes.tolist(),
                }
            kind = str(column.dtype) if str(column.dtype) in _ARRAYS else "object"
            finite = kind != "object" and bool(np.isfinite(column).all())
            return {
                "type": kind,
                "values": column.tolist() if finite else self.encode(list(column)),
            }
        except TypeError as error:
            raise ValueError(
                f"{name} holds {error} objects, which cannot be saved. Turn them into text or "
                "numbers, and fit again."
            ) from None

    def array(self, column: dict[str, Any]) -> Any:
        if column["type"] == "category":
            levels = self.decode(column["levels"])
            return pd.Categorical.from_codes(column["values"], levels, column["ordered"])
        values = self.decode(column["values"])
        if not isinstance(values, list) or any(isinstance(value, list) for value in values):
            raise ValueError("a column's values are not a list of cells")
        if column["type"] == "object":
            return pd.Index(values, tupleize_cols=False).array
        return np.array(values, dtype=_ARRAYS[column["type"]])


def _profile(times: Any, values: Any, rate: float, period: float | None) -> Profile:
    profile = Profile.ramp(values[0], rate) if rate else Profile(times, values)
    return profile if period is None else profile.repeat(period)


def _rules(stored: dict[str, Any], cells: Cells, handed: Mapping[str, Any]) -> FileRules:
    """What the formulas of a file may reach."""
    if not set(stored["numpy"].values()) <= {None, *NUMPY}:
        raise Refused("it names a numpy function that is not mathematical")
    return FileRules(
        learns_from_units=bool(stored.get("learns_from_units")),
        columns=frozenset(stored["columns"]),
        constants={name: check_list(cells.decode(v)) for name, v in stored["constants"].items()},
        numpy=dict(stored["numpy"]),
        own=frozenset(stored.get("own", ())),
        handed=handed,
    )


def _try_one_row(expressions: list[Expression], rules: FileRules, columns: Any) -> None:
    """Raise `Refused` for arithmetic that only the values show to be unsafe, as text * 10**9 is.

    Every evaluation makes those checks. This one lets `save` refuse what `load` would.
    """
    row = {}
    for name, column in columns.items():
        is_profile = any(isinstance(cell, Profile) for cell in column.iloc[:1])
        row[name] = pd.Series([1.0]) if is_profile else plain(column.iloc[:1].astype(object))
        marked = split_marks(row[name])  # a time such as >5000 is evaluated as its number
        row[name] = pd.Series(marked[0]) if marked else row[name].reset_index(drop=True)
    for item in expressions:
        if not rules.needs([item]):
            try:
                item.evaluate(row, parsing.scope_of([item], {parsing.RULES: rules}))
            except Refused:
                raise
            except Exception:  # the reading of the whole table names any other fault
                continue


def encode(observations: Observations) -> dict[str, Any]:
    """The data, the formulas and what they take from the caller, ready for JSON."""
    cells, table = Cells(), observations.table
    stored: dict[str, Any] = observations.options() | {"constants": {}, "numpy": {}}
    formula_namespace = dict(observations.formula_namespace)
    if parsing.rules_of(formula_namespace).learns_from_units:
        stored["learns_from_units"] = True
    formula_namespace.pop(parsing.RULES, None)
    for name, value in formula_namespace.items():
        function = getattr(value, "__name__", None)
        if value is np or (function in NUMPY and value is getattr(np, str(function))):
            stored["numpy"][name] = None if value is np else function
            continue
        try:
            stored["constants"][name] = cells.encode(value)
        except TypeError:
            # It must be handed to load, even if one of ours has the same name.
            stored.setdefault("own", []).append(name)
    stored["columns"] = {name: cells.column(f"Column {name!r}", c) for name, c in table.items()}
    stored["index"] = None
    if table.index.nlevels > 1 or not table.index.equals(pd.RangeIndex(table.size)):
        stored["index"] = cells.column("The index", table.index)
    stored["index_names"] = cells.encode(list(table.index.names))
    stored["profiles"] = cells.profiles
    try:
        expressions = expressions_of(stored["formula"], stored["sigma_formula"])
        rules = _rules(stored, Cells(stored["profiles"]), {})
        needs = rules.needs(expressions)
        _try_one_row(expressions, rules, table)
    except Refused as error:
        raise ValueError(
            f"This fit could never be loaded, so it is not saved: {error}. Compute that term as a "
            "column, or in a function of your own, and fit again."
        ) from None
    if needs:
        warn(f"The formula uses {_handing(needs)}")
    return stored


def _handing(needs: set[str]) -> str:
    names = sorted(needs)
    return (
        f"{', '.join(names)}, which a file cannot supply. If you wrote this formula yourself, "
        f"hand each over: alt.load(path, functions={{{names[0]!r}: ...}}). Never do so only "
        "because a file asks, since the file chooses what they are called with."
    )


def decode(stored: dict[str, Any], functions: Mapping[str, Any]) -> Observations:
    """Observations from their JSON. Nothing is evaluated until all the formulas have passed."""
    for name, kind in _OPTIONS.items():
        if not isinstance(stored[name], kind):
            raise ValueError(f"its {name} is {str(stored[name])[:50]}")
    expressions = expressions_of(stored["formula"], stored["sigma_formula"])
    # Only what the formulas name is kept, so that the fit can be pickled.
    text = " ".join(ast.unparse(item.tree) for item in expressions)
    handed = {name: functions[name] for name in set(re.findall(r"\w+", text)) & functions.keys()}
    cells = Cells(stored["profiles"])
    rules = _rules(stored, cells, handed)
    needs = rules.needs(expressions)
    if needs:
        raise Refused(f"its formula uses {_handing(needs)[:-1]}")
    data = pd.DataFrame({name: cells.array(column) for name, column in stored["columns"].items()})
    _try_one_row(expressions, rules, data)
    names = cells.decode(stored["index_names"])
    if len(names) > 1:
        data.index = pd.MultiIndex.from_tuples(list(cells.array(stored["index"])))
    elif stored["index"] is not None:
        data.index = pd.Index(cells.array(stored["index"]), tupleize_cols=False)
    data.index.names = names
    aliases = {name: getattr(np, f) if f else np for name, f in rules.numpy.items()}
    caller = {**handed, **rules.constants, **aliases, parsing.RULES: rules}
    options = {name: stored[name] for name in (*_OPTIONS, *(stored.keys() & OPTIONAL))}
    return reread(data, caller, options)


def read(content: bytes) -> Any:
    """Strict JSON, whose numbers are all finite as floats."""

    def number(text: str, kind: Any) -> Any:
        if not math.isfinite(float(text)):
            raise ValueError(f"{text[:20]}{'...' * (len(text) > 20)} is not a finite number")
        return kind(text)

    floats = partial(number, kind=float)
    return json.loads(
        content, parse_int=partial(number, kind=int), parse_float=floats, parse_constant=floats
    )


def save(model: str, fit: dict[str, Any], observations: Observations, path: Any) -> None:
    """Write a fit for `load`: the name of its model's class, its options and its data."""
    header = {"format": "altmodels", "version": VERSION, "written_by": __version__}
    write(header | {"model": model, "fit": fit, "data": encode(observations)}, path)


def write(document: dict[str, Any], path: Any) -> None:
    write_text(json.dumps(document, allow_nan=False) + "\n", path)


def write_text(text: str, path: Any) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist.")
    scratch = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(scratch, "x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)
