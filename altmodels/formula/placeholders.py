"""What laboratories write in a column of labels in place of a label."""

from __future__ import annotations

from typing import Any

from altmodels.formula.status import plain_word

_BLANK = {"", "n/a", "na", "nan", "null", "."}
_UNKNOWN = {
    *("unknown", "unk", "unkn", "?", "??", "???", "undetermined", "not determined", "not known"),
    *("unidentified", "not identified", "unclassified", "not recorded", "unclear", "unspecified"),
    *("tbd", "t.b.d", "tba", "tbc", "to be determined", "pending", "n/d", "n.d"),
    *("unbekannt", "inconnu", "desconocido"),
}
_DITTO = {'"', '""', "''", "“", "”", "„", "〃", "ditto", "dito", "idem", "same", "same as above"}


def says_nothing(cell: Any) -> bool:
    """Whether the cell stands for a blank, as a dash does."""
    return plain_word(cell).strip() in _BLANK


def says_unknown(cell: Any) -> bool:
    """Whether the cell says that the label is not known."""
    return plain_word(cell).strip().removesuffix(".") in _UNKNOWN


def is_ditto(cell: Any) -> bool:
    """Whether the cell stands for the one above it."""
    return plain_word(cell).strip() in _DITTO
