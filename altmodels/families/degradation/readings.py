"""A degradation test's table, read and checked: each row is one reading of one unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels import arguments
from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.exceptions import warn
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.panels import make_clock
from altmodels.families.regression import learn_terms
from altmodels.formula import cleaning, observations, parsing, quantities
from altmodels.formula.batches import Batches
from altmodels.formula.dates import looks_like_dates
from altmodels.formula.file_notes import note_on
from altmodels.formula.frames import as_frame
from altmodels.formula.observations import Observations
from altmodels.formula.response import SURVIVOR_ADVICE, as_numbers
from altmodels.formula.table import Table, plain, shown
from altmodels.formula.terms import Terms

BLANK_STRESS = "readings at time 0 have no stress, and need none"
_LIMIT_ADVICE = (
    "If the measurement was beyond the instrument's range, give that limit with a mark, as in <5 "
    "or >200: leaving such units out would bias the fit."
)


@observations.keeping_warnings
def read_table(
    formula: str,
    data: Any,
    caller: Mapping[str, Any],
    time: Any,
    unit: Any,
    weights: Any,
    subset: Any,
    missing: str,
) -> Observations:
    """The formula's reading of a table whose left side is a measurement and not a life."""
    missing, data = arguments.choice("missing", missing, ("raise", "drop")), as_frame(data)
    for role, name in (("time", time), ("unit", "" if unit is None else unit)):
        if not isinstance(name, str):
            raise ValueError(f"{role}= must be the name of a column, such as {role}={_LIKE[role]}.")
    if parsing.split(formula)[0] is None:
        raise ValueError(
            f"The formula {formula!r} needs the measurement on its left, as in 'strength ~ "
            f"{parsing.split(formula)[1]}'."
        )
    also, (left, right, _) = [time, *filter(None, [unit])], observations.sides(formula, None)
    for name in also:
        if name not in data.columns:
            raise parsing.missing_column(name, data.columns)
    measured, stresses = (
        [n for n in dict.fromkeys(n for item in items for n in item.names) if n in data.columns]
        for items in (left.times, right.expressions)
    )
    if time in (*measured, *stresses):
        raise ValueError(
            f"The formula uses {time}, which is the time. Put the measurement on its left and the "
            "stresses on its right, or 1 if there are none: time enters through the path."
        )
    if left.entry is not None:
        raise ValueError(f"{left.text} gives times of entry, which a measurement does not have.")
    chosen = np.ones(len(data), dtype=bool)
    if subset is not None:
        chosen = np.isin(np.arange(len(data)), cleaning.chosen_rows(subset, data, caller))
    notes, dropped = cleaning.subset_notes(subset, np.flatnonzero(chosen), len(data)), 0
    if data.columns.is_unique:  # otherwise the formula's reading says which name repeats
        _refuse_dates(time, data[time])
        notes += [f"{n} was read in %" for n in measured if note_on(data, n).get("unit") == "%"]
        if subset is not None and not (isinstance(subset, str) and time in subset):
            _warn_if_unaged_are_left_out(_is_unaged(data[time]), chosen, time)
        blanks = _blanks(data, measured, left.kind == "Interval", also)
        dropped = _leave_out(blanks, chosen, Table({}, data.index), also, missing, notes)
        data = _with_unaged_stresses(data, chosen, stresses, time, notes)
    try:
        read = observations.read(
            *(formula, data, caller, weights, None, None),
            *(None if chosen.all() else chosen, missing, False),
            require_failures=False,
            also=also,
            batches=True,
        )
    except ValueError as error:
        raise _for_readings(error, measured) from None
    read.notes, read.dropped = [*read.notes, *notes], read.dropped + dropped
    if unit is None:
        _warn_if_units_are_named(data, chosen, read, time, stresses)
    else:
        Batches.of(unit, read.table[unit]).warn_if_labels_look_alike("units")
    return read


_LIKE = {"time": "'hours'", "unit": "'device'"}
_UNIT_WORDS = {"unit", "device", "serial", "specimen", "sample", "part", "item", "cell", "id", "sn"}
_UNIT_WORDS |= {"dut", "coupon", "pos", "position", "slot", "socket", "channel"}
_NOT_A_NUMBER = re.compile(r"""Column (.+?) must hold numbers, but .*? has ('.*?'|".*?"|.*?)\. """)


def _for_readings(error: ValueError, measured: list[str]) -> ValueError:
    """An error of the formula's reading, with its advice about lives replaced."""
    found = _NOT_A_NUMBER.match(str(error))
    if found and found[1] in map(repr, measured):
        return ValueError(
            f"{found[0]}Write the number that it stands for. {_LIMIT_ADVICE} For a limit of "
            "detection, write < and the limit's value."
        )
    if found and ">5000" in str(error):
        return ValueError(
            f"{found[0]}Write the number that it stands for, and keep the row: for room "
            "temperature, say, the temperature of the room. A unit that was not aged has time 0."
        )
    return ValueError(str(error).replace(SURVIVOR_ADVICE, _LIMIT_ADVICE))


def _refuse_dates(time: str, column: pd.Series) -> None:
    own = f"data[{time!r}]"
    if looks_like_dates(column):
        kind, duration = "dates", f"(pd.to_datetime({own}) - start)"
        start = " Here start is the date when ageing began: a pd.Timestamp, or a column of them."
        start += " If the dates are text with the day first, give to_datetime dayfirst=True."
    elif arguments.holds_durations(column):
        kind, duration, start = "durations", f"pd.to_timedelta({own})", ""
    else:
        return
    raise ValueError(
        f"Column {time!r} holds {kind}, but time= needs numbers: how long each unit had been aged. "
        f"Compute data['aged'] = {duration} / pd.Timedelta(hours=1), and give time='aged'.{start}"
    )


def _is_blank(column: pd.Series) -> Array:
    blank = np.asarray(pd.isna(column.values))
    if column.dtype.kind == "O":
        empty = [
            c for c in pd.unique(column.values) if isinstance(c, str) and not c.strip("*-–—. ")
        ]
        blank = blank | column.isin(empty).to_numpy()
    return blank


def _blanks(
    data: pd.DataFrame, measured: list[str], ends: bool, also: list[str]
) -> dict[str, Array]:
    """For the measurement and for each of `also`, the rows that lack it. One end may be open."""
    blanks = {name: _is_blank(data[name]) for name in (*measured, *also)}
    if ends and measured:
        blanks[" and ".join(measured)] = np.all([blanks.pop(name) for name in measured], axis=0)
    return blanks


def _leave_out(
    blanks: dict[str, Array],
    chosen: Array,
    rows: Table,
    also: list[str],
    missing: str,
    notes: list[str],
) -> int:
    """Take the incomplete rows out of `chosen`, or refuse them; and count them."""
    before = int(chosen.sum())
    for name, blank in blanks.items():
        blank = blank & chosen
        if not blank.any():
            continue
        # A unit that is read again and again loses nothing else by one missed reading.
        if missing == "raise" and (name in also or len(also) == 1):
            advice = "Fill it in from the test's records." if name in also else _LIMIT_ADVICE
            raise ValueError(
                f"Column {name!r} has a missing value in {rows.where(blank)}. {advice} If it was "
                "lost for a reason unrelated to the unit's wear, use missing='drop'."
            )
        chosen &= ~blank
        warn(
            f"Dropped {blank.sum()} of {before} rows, for a missing value of {name}: "
            f"{rows.where(blank)}. The fit is sound unless that had to do with the value itself."
        )
    return before - int(chosen.sum())


def _is_unaged(time: pd.Series) -> Array:
    if time.dtype.kind == "O":
        return time.astype(str).str.match(r"\s*0+([.,]0*)?\s*[^\d.,]*$").to_numpy(bool)
    return time.isin([0]).to_numpy()


def _warn_if_unaged_are_left_out(unaged: Array, chosen: Array, time: str) -> None:
    """A subset such as "celsius < 70" is false where the stress is blank."""
    if unaged.any() and not chosen[unaged].any() and not chosen[~unaged].all():
        warn(
            f"subset= leaves out every reading at {time} = 0, {unaged.sum()} in all, as a "
            "condition on a stress does where that is blank. They tell the initial level under "
            f"any stress. To keep them, add 'or {time} == 0' to the condition."
        )


def _with_unaged_stresses(
    data: pd.DataFrame, chosen: Array, stresses: list[str], time: str, notes: list[str]
) -> pd.DataFrame:
    """At time 0 a stress may be blank, or a word such as "none". Any tested one stands in."""
    untidy = [n for n in stresses if data[n].dtype.kind == "O" or pd.isna(data[n].values).any()]
    if not untidy:
        return data
    unaged, filled = _is_unaged(data[time]), {}
    for name in untidy:
        column, blank = plain(data[name]), _is_blank(data[name])
        aged = chosen & ~unaged & ~blank
        unknown = chosen & unaged & ~column.isin(column[aged].unique()).to_numpy()
        unknown &= blank | (column.dtype.kind == "O")
        if unknown.any() and aged.any():
            rows = np.where(unknown, aged.argmax(), np.arange(len(data)))
            filled[name] = column.iloc[rows].set_axis(data.index)
    if filled:
        notes.append(BLANK_STRESS)
        data = data.copy()
        for name, column in filled.items():
            data[name] = column
    return data


def _warn_if_units_are_named(
    data: pd.DataFrame, chosen: Array, read: Observations, time: str, stresses: list[str]
) -> None:
    """Repeated readings that are taken for separate units give far too narrow bounds."""
    for name in read.unused:
        if name not in data.columns or re.split(r"[\W_]", name.lower())[0] not in _UNIT_WORDS:
            continue
        rows = data.loc[chosen, [name, time, *stresses]]
        count, each = rows[name].nunique(), len(rows[[name, *stresses]].drop_duplicates())
        if not (count > 1 and each <= len(rows) / 2):
            continue
        if count == each and not rows.duplicated([name, time]).any():
            cure = f"give unit={name!r}"
        elif _labels_keep_their_place(rows[name], read, time, stresses):
            cure = (
                f"give each its own label, by joining {' and '.join([name, *stresses])} in a new "
                "column, and name that column with unit="
            )
        else:
            continue
        warn(
            f"Each {name} is read at several times, but every row is fitted as a unit of its own. "
            f"If the same units were read again and again, {cure}."
        )
        return


def _labels_keep_their_place(
    labels: pd.Series, read: Observations, time: str, stresses: list[str]
) -> bool:
    """Whether specimen 1 of an oven, say, stays above or below the others from time to time.

    A destructive test may number its specimens afresh at each time, so only the readings can tell.
    This is the F test of the labels, beside a mean for each stress and time.
    """
    table = read.table
    if len(labels) != table.size:
        if not labels.index.is_unique:
            return False
        labels = labels.loc[table.index]
    times, level = times_of(table, time), table.levels(stresses)[1]
    used = (times > 0) & (read.lower == read.upper) & labels.notna().to_numpy()
    if not used.any():
        return False
    y, times, level = read.lower[used], times[used], level[used]
    first, unit = distinct(level, pd.factorize(labels[used])[0])
    if distinct(unit, times)[0].size < y.size:
        return False
    # If the first specimen is always from one batch, the batch accounts for it.
    if read.batches and distinct(unit, read.batches.codes[used])[0].size == first.size:
        return False
    cells, cell = distinct(level, times)
    departure = y - (np.bincount(cell, y) / np.bincount(cell))[cell]
    added, left = first.size - np.unique(level).size, scatter(departure, unit)[0]
    free, explained = y.size - cells.size - added, departure @ departure - left
    if added < 1 or free < 1 or not explained > 0:
        return False
    return bool(special.fdtrc(added, free, explained / added * free / (left + 1e-300)) < 1e-3)


def scatter(y: Array, cell: Array) -> tuple[float, int]:
    """The sum of squares about the mean of each cell, and its degrees of freedom."""
    cell = distinct(cell)[1]
    mean = np.bincount(cell, y) / np.bincount(cell)
    return float(np.sum((y - mean[cell]) ** 2)), y.size - mean.size


def _units_of(read: Observations, time: str) -> dict[str, str]:
    """The unit that was written in the cells, for each column that had one."""
    written = quantities.read_quantities(time, read.table)
    return read.written_units | ({time: written.unit} if written and written.unit else {})


def require_same_units(new: Observations, fitted: Observations, time: str) -> None:
    """Refuse new readings whose cells say "days", say, where the fit was in hours."""
    known = _units_of(fitted, time)
    for name, unit in _units_of(new, time).items():
        named = quantities.unit_named(name)
        own = known.get(name, named if name == time or named == unit else None)
        # A relation checks the unit of its own temperature.
        if own is None and unit not in quantities.TEMPERATURE_UNITS:
            warn(
                f"In readings=, {name} is in {unit}, but the fitted data gave it no unit. The "
                f"numbers are taken as they are, which is right only if those were in {unit} too."
            )
        elif own not in (None, unit):
            raise ValueError(
                f"In readings=, {name} is in {unit}, but the model was fitted in {own}. Convert "
                f"the numbers to {own}."
            )


def times_of(table: Table, name: str) -> Array:
    """The column of times, which may be written with a unit, as in "2 weeks"."""
    try:
        written = quantities.read_quantities(name, table)
        time = as_numbers(table[name], name, table) if written is None else written.values
    except ValueError as error:
        found = _NOT_A_NUMBER.match(str(error))
        advice = "Write the time since ageing began, which is 0 for a unit that was not aged."
        raise ValueError(found[0] + advice if found else str(error)) from None
    if written is not None and written.side.any():
        raise ValueError(
            f"Column {name!r} has a mark in {table.where(written.side != 0)}, but only a "
            "measurement can be above or below a value. Give the time of the reading."
        )
    bad = ~((time >= 0) & (time < np.inf))
    if bad.any():
        raise ValueError(
            f"Column {name!r} has {time[bad][0]:g} in {table.where(bad)}. Give the time since "
            "ageing began, which is 0 for a unit that was not aged."
        )
    return time


def _with_one_start(values: CensoredData, unaged: Array) -> CensoredData:
    """100 * y / y0 may miss 100 by rounding. Such starts get the roundest of their values."""
    starts = values.lower[unaged]
    if not (starts.size and values.exact[unaged].all()):
        return values
    if not 0 < np.ptp(starts) < 1e-12 * np.abs(values.last).max():
        return values
    start = min(np.unique(starts).tolist(), key=lambda value: len(repr(value)))
    lower, upper = (np.where(unaged, start, end) for end in (values.lower, values.upper))
    return replace(values, lower=lower, upper=upper)


@dataclass
class Readings:
    """The readings that a fit uses. With units, they are in order of unit and then of time."""

    rows: Array  # their positions among the observations
    table: Table  # a reading at time 0 has the stress of an aged one
    time: Array
    until: Array  # the time, or that aged reading's
    values: CensoredData  # the measurements, on the scale of the formula's left side
    level: Array  # the number of each one's combination of stresses
    clock: Clock
    group: Batches | None  # the unit, or the batch

    @classmethod
    def of(
        cls, read: Observations, time_name: str, unit: str | None, terms: Terms | None = None
    ) -> tuple[Terms, Readings]:
        """The terms of mu, learnt from the aged units unless they are given; and the readings."""
        table, time = read.table, times_of(read.table, time_name)
        rows, group = np.flatnonzero(read.weight), read.batches
        if unit is not None:
            group = Batches.of(unit, table[unit])
            rows = rows[np.lexsort((time[rows], group.codes[rows]))]
        aged = time[rows] > 0
        if not aged.any() and terms is None:
            raise ValueError(
                f"Every reading is at {time_name} = 0, so there is no degradation to fit. "
                "time= must name the column that says for how long each unit was aged."
            )
        stand_in = np.full(rows.size, aged.argmax())
        if unit is not None and group is not None:
            last = np.searchsorted(group.codes[rows], group.codes[rows], side="right") - 1
            stand_in = np.where(aged[last], last, stand_in)
        source = rows[np.where(aged, np.arange(rows.size), stand_in)]
        stresses = [n for item in read.mu_side.expressions for n in item.names if n in table]
        used = table.rows(rows, [n for n in table if n not in stresses])
        used = used.with_columns({name: _used(table[name], source) for name in stresses})
        until, weight = np.where(time[source] > 0, time[source], 1.0), read.weight[rows]
        if terms is None:
            side, namespace = read.mu_side, read.formula_namespace
            terms = learn_terms(side, None, used, namespace, until, weight * aged)[0]
        values = CensoredData(read.lower, read.upper, read.weight, read.entry).rows(rows)
        values = _with_one_start(values, time[rows] == 0)
        readings = cls(
            *(rows, used, time[rows], until, values, used.levels(terms.variables)[1]),
            make_clock(terms, used, True, until, None, None),
            None if group is None else replace(group, codes=group.codes[rows]),
        )
        if unit is not None:
            readings._check_units(read, terms.variables, time_name)
        return terms, readings

    def _check_units(self, read: Observations, stresses: list[str], time_name: str) -> None:
        if read.batches is not None:
            raise ValueError(
                f"(1 | {read.batches.name}) is for destructive tests. With unit=, each unit has "
                f"its own effects already. For the batches' rates, write C({read.batches.name})."
            )
        if np.any(self.values.weight != 1):
            raise ValueError(
                f"With unit=, each row is one reading, but {read.weights_column} is not 1 in "
                f"{self.table.where(self.values.weight != 1)}. Leave out weights=."
            )
        if not self.values.exact.all():
            raise ValueError(
                f"The reading in {self.table.where(~self.values.exact)} is censored, which only a "
                "destructive test can take. End that unit's readings before they leave the "
                "instrument's range."
            )
        # A reading at time 0 has been given its unit's last stress.
        after_aged = ~self.first & (np.roll(self.time, 1) > 0)
        changed = np.flatnonzero(after_aged & (self.level != np.roll(self.level, 1)))
        for i in changed[:1].tolist():
            raise ValueError(
                f"{self.named(i)} has two stresses: {self.table.show(i - 1, stresses)} in "
                f"{self.row(i - 1)}, and {self.table.show(i, stresses)} in {self.row(i)}. If its "
                f"stress changed, give all its rows one Profile over {time_name}. If these are "
                "different units, give each its own label."
            )

    def row(self, i: int) -> str:
        return self.table.where(np.arange(self.time.size) == i)

    def named(self, i: int) -> str:
        """Words for a reading's unit, such as "Unit device = 101"."""
        assert self.group is not None
        return f"The unit with {self.group.name} = {shown(self.group.labels[self.codes[i]])}"

    def some(self, index: Array) -> Readings:
        group = None if self.group is None else replace(self.group, codes=self.codes[index])
        return Readings(
            *(self.rows[index], self.table.rows(index), self.time[index], self.until[index]),
            *(self.values.rows(index), self.level[index], self.clock.rows(index), group),
        )

    @cached_property
    def codes(self) -> Array:
        """Each reading's unit or batch; all 0 if there are none."""
        return np.zeros(self.time.size, dtype=np.intp) if self.group is None else self.group.codes

    @cached_property
    def first(self) -> Array:
        """Whether each reading is its unit's first."""
        return np.diff(self.codes, prepend=-1) != 0

    @property
    def replicated(self) -> bool:
        """Whether some unit has more than one reading at one time."""
        return distinct(self.codes, self.time)[0].size < self.time.size

    @cached_property
    def y(self) -> Array:
        """A number for each measurement: for a censored one, its limit or its interval's middle."""
        lower, upper = self.values.lower, self.values.upper
        low, high = np.where(lower > -np.inf, lower, upper), np.where(upper < np.inf, upper, lower)
        return low + (high - low) / 2

    @cached_property
    def cells(self) -> tuple[Array, Array]:
        """The first reading at each stress and time, and each reading's cell. Time 0 is one."""
        return distinct(np.where(self.time > 0, self.level, -1), self.time)


def _used(column: pd.Series, rows: Array) -> Any:
    values = column.values[rows]
    return values.remove_unused_categories() if isinstance(values, pd.Categorical) else values
