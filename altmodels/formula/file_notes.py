"""What a file showed of a column, and its numbers no longer do.

The cells "1.1" and "1.10" become one number, "4%" becomes 4, and a row of units is left out. Only
the column's use tells whether that matters. So `read_data` leaves notes in the table's ``attrs``,
which pandas hands on to copies and selections. A note also lists some of the column's values: it
follows a column that is renamed, and lapses for one that is converted.
"""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import warn

_KEY = "altmodels"
_MOST_VALUES = 200

# A column's "unit"; and "merged", the spellings of two cells that became one number.
Note = dict[str, Any]


def _distinct(column: pd.Series) -> Array | None:
    """The column's finite numbers in order; None for a column of anything else."""
    if column.dtype.kind not in "iuf":
        return None
    values = column.dropna().to_numpy(dtype=float)
    return np.unique(values[np.isfinite(values)])


def attach(data: pd.DataFrame, notes: Mapping[str, Note]) -> None:
    """Leave notes on some of the table's columns, in the place of any earlier ones."""
    stored = {}
    for name, note in notes.items():
        if note:
            values = _distinct(data[name])
            stored[name] = note | {"values": values if values is None else values[:_MOST_VALUES]}
    # As text, since pandas makes a deep copy of attrs at every step.
    data.attrs = {_KEY: json.dumps(stored, default=list)} if stored else {}


@lru_cache(maxsize=4)
def _decoded(text: str) -> dict[str, Note]:
    return dict(json.loads(text))


def _describes(note: Note, values: Array | None) -> bool:
    known = note["values"]
    if known is None or values is None:
        return known is None and values is None
    if len(known) == _MOST_VALUES:
        values = values[values <= known[-1]]
    return bool(values.size and np.isin(values, known).all())


def note_on(data: pd.DataFrame, name: Any) -> Note:
    """The note on a column, which is empty if there is none that still holds."""
    if _KEY not in data.attrs or list(data.columns).count(name) != 1:
        return {}
    stored, values = _decoded(data.attrs[_KEY]), _distinct(data[name])
    if name in stored:
        candidates = [stored[name]]
    else:
        candidates = [note for old, note in stored.items() if old not in data and note["values"]]
    return next((note for note in candidates if _describes(note, values)), {})


def warn_if_labels_merged(data: pd.DataFrame, names: Iterable[str]) -> None:
    """For columns that are used as labels: of batches, units, modes or a factor's levels."""
    for name in names:
        if pair := note_on(data, name).get("merged"):
            warn(
                f"The file has both {pair[0]} and {pair[1]} in {name!r}. They were read as one "
                "number, and so are fitted as one label. If they are two, put a letter before each "
                "of the column's cells in the file; if they are one, spell them alike."
            )
