"""Observations as strict JSON and back, and files that are never left half written."""

from __future__ import annotations

import json
import math
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from altmodels._version import __version__
from altmodels.exceptions import warn
from altmodels.formula.observations import OPTIONAL, Observations, expressions_of, reread
from altmodels.formula.parsing import DEFAULTS
from altmodels.io.safety import NUMPY, Refused, Vetting
from altmodels.profiles import Profile

# To change the format, raise this, migrate older documents in `load`, and add a file of the
# new version to the tests beside the old ones.
VERSION = 1
_OPTIONS = ("formula", "sigma_formula", "weights", "entry", "positive", "dropped")
_ARRAYS = {"float64": float, "int64": np.int64, "bool": bool}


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
        if isinstance(value, pd.Timestamp | np.datetime64):
            return {"timestamp": pd.Timestamp(value).isoformat()}
        if isinstance(value, pd.Timedelta | np.timedelta64):
            return {"timedelta": pd.Timedelta(value).isoformat()}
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
            "timestamp": pd.Timestamp,
            "timedelta": pd.Timedelta,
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
            plain = kind != "object" and bool(np.isfinite(column).all())
            return {"type": kind, "values": column.tolist() if plain else self.encode(list(column))}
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
        if column["type"] == "object":
            return pd.Index(values, tupleize_cols=False).array
        return np.array(values, dtype=_ARRAYS[column["type"]])


def _profile(times: Any, values: Any, rate: float, period: float | None) -> Profile:
    profile = Profile.ramp(values[0], rate) if rate else Profile(times, values)
    return profile if period is None else Profile._make(profile.times, profile.values, 0.0, period)


def _needs(stored: dict[str, Any]) -> set[str]:
    """The names that the caller must hand over; raises `Refused` if that cannot be enough."""
    values = {**stored["constants"], **stored["columns"]}
    text = {
        name for name, value in stored["constants"].items() if isinstance(value, str | list | dict)
    }
    text |= {name for name, column in stored["columns"].items() if _holds_text(column)}
    numpy = {"np": None, **stored["numpy"]}
    if not set(numpy.values()) <= {None, *NUMPY}:
        raise Refused("it names a numpy function that is not mathematical")
    modules = [name for name, function in numpy.items() if function is None]
    vetting = Vetting(values, text, modules, numpy.keys() - set(modules))
    needs = vetting.check(expressions_of(stored["formula"], stored["sigma_formula"]))
    return needs | (set(stored.get("own", ())) & DEFAULTS.keys())


def _holds_text(column: dict[str, Any]) -> bool:
    cells = column.get("levels", column["values"]) if column["type"] not in _ARRAYS else []
    return any(isinstance(cell, str | list) or "tuple" in str(cell)[:9] for cell in cells)


def encode(observations: Observations) -> dict[str, Any]:
    """The data, the formulas and what they take from the caller, ready for JSON."""
    cells, table = Cells(), observations.table
    stored: dict[str, Any] = observations.options() | {"constants": {}, "numpy": {}}
    for name, value in observations.formula_namespace.items():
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
    if not table.index.equals(pd.RangeIndex(table.size)):
        stored["index"] = cells.column("The index", table.index)
    stored["index_names"] = cells.encode(list(table.index.names))
    stored["profiles"] = cells.profiles
    try:
        needs = _needs(stored)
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
        f"{', '.join(names)}, which a file cannot supply. If you trust the formula, hand each "
        f"over: alt.load(path, functions={{{names[0]!r}: ...}})."
    )


def decode(stored: dict[str, Any], functions: Mapping[str, Any]) -> Observations:
    """Observations from their JSON. Nothing is evaluated until the formulas have passed."""
    needs = _needs(stored) - functions.keys()
    if needs:
        raise Refused(f"its formula uses {_handing(needs)[:-1]}")
    cells = Cells(stored["profiles"])
    data = pd.DataFrame({name: cells.array(column) for name, column in stored["columns"].items()})
    names = cells.decode(stored["index_names"])
    if len(names) > 1:
        data.index = pd.MultiIndex.from_tuples(list(cells.array(stored["index"])))
    elif stored["index"] is not None:
        data.index = pd.Index(cells.array(stored["index"]))
    data.index.names = names
    formula_namespace = {name: cells.decode(value) for name, value in stored["constants"].items()}
    formula_namespace |= {name: getattr(np, f) if f else np for name, f in stored["numpy"].items()}
    options = {name: stored[name] for name in (*_OPTIONS, *(stored.keys() & OPTIONAL))}
    return reread(data, {**functions, **formula_namespace}, options)


def save(model: str, fit: dict[str, Any], observations: Observations, path: Any) -> None:
    """Write a fit for `load`: the name of its model's class, its options and its data."""
    header = {"format": "altmodels", "version": VERSION, "written_by": __version__}
    write(header | {"model": model, "fit": fit, "data": encode(observations)}, path)


def write(document: dict[str, Any], path: Any) -> None:
    """Write beside the target and then rename, so that a failure leaves the old file whole."""
    text = json.dumps(document, allow_nan=False) + "\n"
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
