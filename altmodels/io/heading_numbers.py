"""The numbers in headings such as ``40 °C``, ``168 h`` and ``85°C/85%RH``."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from altmodels.io.cells import readings, tidy

_NUMBER = re.compile(
    r"([1-9]\d{0,2}(?:[ '’\u2009\u202f]\d{3})+(?!\d)"
    r"|(?:(?<!\w)\.)?\d+(?:[.,]\d+)*(?:[eE][-+]?\d+)?)"
)
_UNNAMED = re.compile(r"column_\d+|Unnamed: \d+|__index_level_\d+__")
_COPY = re.compile(r"(.+?)_(?:duplicated_)?\d+")  # as read_data and polars rename a second 40
_CALENDAR = re.compile(
    r"jan(uary?|v)?|feb(ruary?)?|mar(ch)?|mär|mrz|apr(il)?|ma[yi]|jun[ei]?|jul[yi]?|aug(ust)?"
    r"|sep(t|tember)?|o[ck]t(ober)?|nov(ember)?|de[cz](ember)?|ww|cw|(?-i:KW)",
    re.I,
)
_UNITS = {
    "°C": r"(°|deg\w*)?(c|celsius)|℃",
    "°F": r"(°|deg\w*)?(f|fahrenheit)|℉",
    "K": r"°k|kelvins?|(?-i:K)",
    "%RH": r"%?r[hf]|%",
    "V": r"v(dc|ac)?|volts?",
    "kV": r"kv|kilovolts?",
    "MPa": r"mpa",
    "seconds": r"s|secs?|seconds?",
    "minutes": r"mins?|minutes?",
    "hours": r"h|hrs?|hours?|std|stunden|heures?|horas?",
    "days": r"d|days?|tage?|jours?",
    "weeks": r"w|wks?|weeks?|wochen?",
    "months": r"months?|monate?",
    "years": r"y|yrs?|years?|jahre?",
    "cycles": r"cyc|cycles?|zyklen",
    "thousands": r"(?-i:k)",
}
TIME_UNITS = {"seconds", "minutes", "hours", "days", "weeks", "months", "years", "cycles"}
STRESS_UNITS = {"°C", "°F", "%RH", "V", "kV", "MPa"}


@dataclass(frozen=True)
class Heading:
    """A heading cut at its numbers: ``T85°C/85%RH`` has the words T, °C/ and %RH around two."""

    text: str
    numbers: tuple[str | float, ...]
    words: tuple[str, ...]

    def unit(self, k: int) -> str:
        """The unit of the k-th number: that after it, or else that before it, as in C40."""
        before = self.words[0] if k == 0 else ""
        return unit_named(self.words[k + 1]) or unit_named(before, last=True)

    def wording(self) -> tuple[str, ...]:
        """What is left without the numbers, in one spelling: alike for 40 °C and 60C."""
        return tuple(
            " ".join(unit_named(word) or word.casefold() for word in _split_words(part))
            for part in self.words
        )


def _split_words(text: str) -> list[str]:
    joined = re.sub(r"(°|%|\bdeg(?:rees?)?\.?) ", r"\1", text.replace("º", "°"))
    return re.findall(r"(?:[^\W_]|[°%℃℉])+", joined)


def unit_named(text: str, last: bool = False) -> str:
    """The unit that the first (or last) word of a text names, or "" if it names none."""
    word = (_split_words(text) or [""])[-last]
    return next((unit for unit, spelt in _UNITS.items() if re.fullmatch(spelt, word, re.I)), "")


def cut_heading(name: object, names: Collection[str]) -> Heading | None:
    """Cut a column's name at its numbers; give None if it has none. `names` are all the names."""
    if isinstance(name, Real):
        return Heading(str(name), (float(name),), ("", "")) if math.isfinite(name) else None
    text = "/".join(map(str, name)) if isinstance(name, tuple) else str(name)
    if _UNNAMED.fullmatch(text):
        return None
    copy = _COPY.fullmatch(text)
    plain = str(tidy(copy[1] if copy and copy[1] in names else text))
    plain = re.sub(r"(?<=mm|cm|/m)\^?[23]", "", plain.replace("−", "-").replace("–", "-"))
    parts = _NUMBER.split(plain)
    return Heading(text, tuple(parts[1::2]), tuple(parts[::2])) if len(parts) > 1 else None


def heading_values(headings: Sequence[Heading], k: int, advice: str) -> np.ndarray:
    """The value of each heading's k-th number. `advice` ends the message if one is ambiguous."""
    point, comma = np.array([readings(heading.numbers[k]) for heading in headings]).T
    possible = [values for values in (point, comma) if np.isfinite(values).all()]
    if len(possible) == 2 and (point != comma).any():
        # 168, 500, 1.000 rise only if the point separates thousands, and 1, 1.125, 2 if not.
        possible = [values for values in possible if _is_monotone(values)]
        possible = possible if len(possible) == 1 and len(headings) > 2 else []
    if not possible:
        unclear = headings[int(np.argmax(point != comma))]
        raise ValueError(
            f"The heading {unclear.text!r} does not show which is its decimal mark. {advice}"
        )
    # Before any number but the first stands another, as in the range 0-100.
    before = ["0" * bool(k) + heading.words[k] for heading in headings]
    minus = np.array([word.endswith("-") for word in before])
    joined = np.array([bool(re.search(r"[^ /,(=]-$", word)) for word in before])
    if k and joined.all():
        minus = np.array([word.endswith("--") for word in before])  # 85C-5V, but -55--10
    elif joined.any() and (k or minus.all()):
        raise ValueError(
            f"The dash in the heading {headings[int(joined.argmax())].text!r} may or may not "
            f"be a minus sign. {advice}"
        )
    return np.where(minus, -possible[0], possible[0])


def _is_monotone(values: np.ndarray) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def check_alike(headings: Sequence[Heading], values: np.ndarray, advice: str) -> None:
    """Refuse dates, headings in different units, and a column such as Lot 2 among the levels."""
    for heading in headings:
        if any(_CALENDAR.fullmatch(word) for part in heading.words for word in _split_words(part)):
            raise ValueError(
                f"The heading {heading.text!r} is a date or a calendar week, and neither a time "
                f"on test nor a stress. {advice}"
            )
    # A unit may be written just once, as in "168 h, 500, 1000", and 0 needs none.
    given = [h for h, value in zip(headings, values) if value or any(h.wording())]
    worded = [heading for heading in given if any(heading.wording())]
    if worded and worded[0].unit(0) in ("°C", "hours", "V") and _is_monotone(values):
        given = worded
    for heading in given:
        if heading.wording() != given[0].wording():
            raise ValueError(
                f"The headings {given[0].text!r} and {heading.text!r} differ in more than their "
                f"numbers, so they may not be the same quantity in the same unit. {advice}"
            )


def are_serial_numbers(headings: Sequence[Heading], values: np.ndarray) -> bool:
    """Whether headings without a unit merely count the columns, as Oven 1, Oven 2, Oven 3 do."""
    counted = values[0] in (0, 1) and (np.diff(values) == 1).all()
    return bool(counted and not any(heading.unit(0) for heading in headings))
