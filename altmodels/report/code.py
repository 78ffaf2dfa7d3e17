"""Python that repeats an analysis, for a report to show."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from altmodels.formula.observations import Observations
from altmodels.formula.parsing import RULES
from altmodels.formula.table import Table
from altmodels.profiles import Profile


def literal(value: Any) -> str:
    """Source text for a value. A long profile is cut short, as it prints."""
    if isinstance(value, np.ndarray | np.generic):
        return literal(value.tolist())
    if isinstance(value, Table):
        columns = {name: list(column) for name, column in value.items()}
        return literal({name: c[0] if len(c) == 1 else c for name, c in columns.items()})
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{literal(k)}: {literal(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(literal, value))
        return f"({items})" if isinstance(value, tuple) and len(value) > 1 else f"[{items}]"
    if isinstance(value, Profile):
        return f"alt.{value!r}"
    if isinstance(value, float) and not np.isfinite(value):
        return f"float('{value}')"
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen distribution of scipy's
        return call(f"scipy.stats.{value.dist.name}", *map(literal, value.args), **value.kwds)
    return repr(value)


def call(function: str, /, *first: str, **named: Any) -> str:
    """A call, on one line if that is short. `first` is source text already."""
    items = [*first, *(f"{name}={literal(value)}" for name, value in named.items())]
    line = f"{function}({', '.join(items)})"
    return (
        line if len(line) <= 80 else f"{function}(\n" + "".join(f"    {i},\n" for i in items) + ")"
    )


def data_line(read: Observations) -> str:
    """The line at which the reader puts in the table."""
    for note in read.notes:
        if note.startswith("subset="):
            return f"data = ...  # only the rows that were used: {' '.join(note.split())}"
    return "data = ...  # the table"


def model_code(model: Any) -> list[str]:
    """The lines that make a model from `data`."""
    read, kind = model._dataset.observations, type(model)
    known = {"weights": read.weights_column, "entry": read.entry_column, "mode": read.mode}
    known |= {"sigma_formula": read.sigma_formula, "missing": "drop" if read.dropped else None}
    known |= model._options
    named = {
        name: known[name]
        for name, item in list(inspect.signature(kind.from_formula).parameters.items())[2:]
        if known.get(name) not in (None, {}) and (name == "dist" or known[name] != item.default)
    }
    own = [
        f"{name} = {literal(value)}"
        if isinstance(value, int | float | str | list | tuple)
        else f"# The formula also uses your own {name}."
        for name, value in read.formula_namespace.items()
        if not inspect.ismodule(value) and name != RULES
    ]
    own += [
        f"import {value.__name__} as {name}"
        for name, value in read.formula_namespace.items()
        if inspect.ismodule(value)
    ]
    formula = literal(known.get("formula") or model.formula)
    return [*own, call(f"model = alt.{kind.__name__}.from_formula", formula, "data", **named)]
