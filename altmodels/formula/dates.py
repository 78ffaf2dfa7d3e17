"""``elapsed``: the time between two dates, as datetimes or as people type them."""

from __future__ import annotations

import datetime as dt
import re
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800}
_SECONDS["years"] = 31557600  # 365.25 days
_SHORT = {"s": "seconds", "sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours"}
_SHORT |= {"hrs": "hours", "d": "days", "w": "weeks", "y": "years"}
# English, German, French, Spanish, Italian, Portuguese and Dutch. A start of three letters or
# more stands for a month, if it fits only one.
_MONTHS = [
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
]
_FILLERS = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|at|de|t|um|uhr|à"
    r"|[年月日년월일]"
)
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)"
    r"(?:[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s*[ap]\.?m\b))"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
    r"\s*(?P<zone>(?:z|utc|gmt)?(?:[-+]\d\d(?::?\d\d)?)?)(?!\d)"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?")
_BLANKS = {"", "*", "-", "--", "–", "—", "nat", "nan"}
_EPOCH = dt.datetime(1970, 1, 1)
_MICRO = 1_000_000


class DateError(ValueError):
    """A fault in the dates, whose message is complete."""


@dataclass(frozen=True)
class _Typed:
    """A date as it was typed. If `open_order`, its month and day may be the other way round."""

    year: int
    month: int
    day: int
    seconds: float  # since midnight, in UTC if `zoned`
    zoned: bool
    open_order: bool = False
    short_year: bool = False
    separator: str = ""

    def moment(self, dayfirst: bool = False) -> float:
        """Microseconds since 1970; NaN if there is no such day."""
        swap = self.open_order and dayfirst
        month, day = (self.day, self.month) if swap else (self.month, self.day)
        try:
            days = (dt.datetime(self.year, month, day) - _EPOCH).days
        except (ValueError, OverflowError):
            return np.nan
        return round((86400 * days + self.seconds) * _MICRO)


def _full_year(year: int) -> int:
    return year + (2000 if year < 69 else 1900)


def _clock(match: re.Match[str]) -> float | None:
    """Seconds since midnight, less the offset of the time zone; None if there is no such time."""
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * (match["half"] == "p")
    seconds = 3600 * hour + 60 * minute + second
    if minute > 59 or second >= 61 or seconds > 86400:
        return None
    digits = re.sub(r"\D", "", match["zone"]).ljust(4, "0")
    offset = 3600 * int(digits[:2]) + 60 * int(digits[2:])
    return seconds + (offset if "-" in match["zone"] else -offset)


def _parse(text: str) -> _Typed | None:
    """The parts of a typed date; None if it is not one."""
    seconds, zoned = 0.0, False
    if clock := _CLOCK.search(text):
        time = _clock(clock)
        if time is None:
            return None
        seconds, zoned = time, bool(clock["zone"])
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
    if re.search(r"[^\w\s,./'-]", text):
        return None
    numbers = re.findall("[0-9]+", text)
    words = [word for word in re.findall(r"[^\W0-9]+", text) if not _FILLERS.fullmatch(word)]
    if len(words) == 1 and len(words[0]) >= 3 and len(numbers) == 2:
        months = [i for i, names in enumerate(_MONTHS, 1) if f" {words[0]}" in f" {names}"]
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        if len(months) != 1 or len(year) not in (2, 4):
            return None
        full = int(year) if len(year) == 4 else _full_year(int(year))
        return _Typed(full, months[0], int(day), seconds, zoned)
    if len(numbers) == 1 and re.fullmatch(r"(19|20)\d{6}", numbers[0]):
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if words or len(numbers) != 3:
        return None
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4:
        return _Typed(first, second, third, seconds, zoned)
    if len(numbers[2]) not in (2, 4):
        return None
    short = len(numbers[2]) == 2
    separator = re.split("[0-9]+", text)[1].strip()
    year_number = _full_year(third) if short else third
    return _Typed(year_number, first, second, seconds, zoned, True, short, separator)


class _Dates:
    """One argument of `elapsed`: its distinct cells, and the `codes` that place them in rows."""

    def __init__(self, values: Any, role: str) -> None:
        self.column = values if isinstance(values, pd.Series) else pd.Series(np.atleast_1d(values))
        self.is_column = np.ndim(values) > 0
        self.name = role if self.column.name is None else str(self.column.name)
        self.typed: dict[int, _Typed] = {}
        self.zoned: set[bool] = set()
        if self.column.dtype.kind == "M":
            stamps = pd.DatetimeIndex(self.column)
            self.codes = np.arange(len(stamps))
            self.zoned.add(stamps.tz is not None)
            self.moments = _microseconds(stamps if stamps.tz is None else stamps.tz_convert(None))
            return
        self.codes, self.cells = pd.factorize(self.column.to_numpy(dtype=object))
        self.moments = np.full(len(self.cells) + 1, np.nan)  # a blank's code, -1, picks the last
        if not self._read_iso():
            for i, cell in enumerate(self.cells):
                self._read(i, cell)

    def _read_iso(self) -> bool:
        """Read all cells at once, if they are like 2025-03-03 08:00."""
        if not all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in self.cells):
            return False
        try:
            self.moments[:-1] = _microseconds(self.cells)
        except ValueError:
            return False
        self.zoned.update([False][: len(self.cells)])
        return True

    def _read(self, i: int, cell: Any) -> None:
        if isinstance(cell, Real) and 19000101 <= float(cell) <= 20991231 and not float(cell) % 1:
            cell = f"{float(cell):.0f}"
        text = str(cell).strip().lower()
        if text in _BLANKS:
            return
        typed = _parse(text) if len(text) < 80 else None
        if typed is None or np.isnan([typed.moment(True), typed.moment(False)]).all():
            advice = "Write it like 2025-03-04 14:30, and keep the row. For a unit that had not "
            advice += "failed, give the date when it was last seen running, with a status."
            if isinstance(cell, Real):
                advice = "If these are a spreadsheet's day numbers, write 24 * (end - start) for "
                advice += "hours. Other numbers need only end - start."
            raise DateError(f"{self.quote(i)}, which is not a date. {advice}")
        self.zoned.add(typed.zoned)
        if typed.open_order:
            self.typed[i] = typed
        else:
            self.moments[i] = typed.moment()

    def where(self, row: int) -> str:
        index = self.column.index
        return f"{'line' if index.name == 'line' else 'row'} {index[row]}"

    def quote(self, i: int) -> str:
        """Words such as "start has '03/04/2025' in row 7"."""
        place = f" in {self.where(int(np.argmax(self.codes == i)))}" if self.is_column else ""
        return f"{self.name} has {str(self.cells[i])[:80]!r}{place}"


def _microseconds(stamps: Any) -> Array:
    """Since 1970, as floats, which hold them exactly until the year 2255."""
    moments = np.asarray(stamps).astype("datetime64[us]")
    return np.where(np.isnat(moments), np.nan, moments.astype(np.int64))


def _settle_order(cells: list[tuple[_Dates, int]], dayfirst: bool | None) -> None:
    """Read dates such as 03/04/2025 in the one order of day and month that fits them all."""
    typed = [dates.typed[i] for dates, i in cells]
    readings = {order: np.array([t.moment(order) for t in typed], float) for order in (True, False)}
    misfit = {order: np.isnan(moments) for order, moments in readings.items()}

    def quote(marked: Array) -> str:
        dates, i = cells[int(marked.argmax())]
        return dates.quote(i)

    if dayfirst is None:
        if misfit[True].any() and misfit[False].any():
            raise DateError(
                f"The dates mix two orders: {quote(misfit[False])}, with the day first, but "
                f"{quote(misfit[True])}, with the month first. Check every date against the "
                "test's records, and write them like 2025-03-04."
            )
        dayfirst = not misfit[True].any()
        if _year_may_come_first(typed, readings[dayfirst]):
            raise DateError(
                f"The dates are ambiguous: {quote(misfit[dayfirst])}, and the year may come first. "
                "If it does, write it with four digits. If it comes last, add dayfirst=True or "
                "dayfirst=False to elapsed()."
            )
        differ = readings[True] != readings[False]
        if dayfirst and not misfit[False].any() and differ.any():
            raise DateError(
                f"The order of day and month is ambiguous: {quote(differ)}, and no date has a day "
                "above 12. Write elapsed(start, end, dayfirst=True) if the day comes first, or "
                "dayfirst=False if the month does."
            )
    elif misfit[dayfirst].any():
        raise DateError(
            f"{quote(misfit[dayfirst])}, which is not a date with dayfirst={dayfirst}. Check the "
            "order of day and month in every date."
        )
    for (dates, i), moment in zip(cells, readings[dayfirst]):
        dates.moments[i] = moment


def _year_may_come_first(typed: list[_Typed], moments: Array) -> bool:
    """25-03-04 and 25-04-26 lie 22 years apart with the year last, and weeks with it first."""
    if not all(date.short_year for date in typed):
        return False
    turned = [
        replace(t, year=_full_year(t.month), month=t.day, day=t.year % 100).moment() for t in typed
    ]
    return bool(np.ptp(turned) < np.ptp(moments))


def elapsed(start: Any, end: Any, unit: str = "hours", dayfirst: bool | None = None) -> Array:
    """The time from `start` to `end`, for use in a formula.

    Each is a column or a single date, as datetimes or as text. `unit` is seconds, minutes, hours,
    days, weeks or years. `dayfirst` says whether 03/04/2025 is in April; it is needed only if no
    date shows the order. A blank date gives NaN.
    """
    word = str(unit).lower()
    word = _SHORT.get(word, word if word.endswith("s") else word + "s")
    if word not in _SECONDS:
        raise DateError(f"In elapsed(), unit={unit!r} is not one of {', '.join(_SECONDS)}.")
    if not (dayfirst is None or isinstance(dayfirst, bool | np.bool_)):
        raise DateError(f"In elapsed(), dayfirst={dayfirst!r} must be True or False.")
    first, last = _Dates(start, "start"), _Dates(end, "end")
    if len(first.zoned | last.zoned) > 1:
        raise DateError(
            f"Some dates of {first.name} and {last.name} have a time zone, and some have none. "
            "Give each its zone, or convert them all to one."
        )
    # 26.04.2025 says nothing of the order in 03/04/2025, which someone else may have typed.
    by_separator: dict[str, list[tuple[_Dates, int]]] = {}
    for dates in (first, last):
        for i, typed in dates.typed.items():
            by_separator.setdefault(typed.separator, []).append((dates, i))
    for cells in by_separator.values():
        _settle_order(cells, dayfirst)
    time = (last.moments[last.codes] - first.moments[first.codes]) / (_MICRO * _SECONDS[word])
    if (time < 0).any():
        column = last if last.is_column else first
        raise DateError(
            f"In {column.where(int(np.argmax(time < 0)))}, {last.name} is before {first.name}. "
            "Check both dates, and that the earlier comes first in elapsed(start, end)."
        )
    return time


def looks_like_dates(column: pd.Series) -> bool:
    """Whether a column's first cells are dates, of any type or as text."""
    if column.dtype.kind != "O":
        return column.dtype.kind == "M"
    cells = [str(cell).strip().lower() for cell in column.iloc[:20].dropna()]
    return any(len(cell) < 80 and not cell.isdigit() and _parse(cell) for cell in cells)
