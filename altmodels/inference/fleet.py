"""Units in service: their conditions, ages and counts, and their chances of failure."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula import status, summary_rows
from altmodels.formula.cleaning import rows_left_out, warn_if_conditions_have_other_units
from altmodels.formula.file_notes import note_on
from altmodels.formula.forgotten import may_count_a_fleet
from altmodels.formula.observations import Observations
from altmodels.formula.parsing import scope_of
from altmodels.formula.quantities import TIME_UNITS, unit_named
from altmodels.formula.response import as_numbers, refuse_dates
from altmodels.formula.table import Table, aligned, not_numbers, read_at, shown
from altmodels.inference.remaining import RemainingLife, remaining_life
from altmodels.protocols.family import ParameterizedModel

# Rows that are worked on at once.
_CHUNK = 32_768
_OUT_OF_SERVICE = ("retired", "scrapped", "decommissioned", "replaced", "returned", "disposed")


@dataclass
class Fleet:
    """`units` of each row have survived to its `age`, under its conditions."""

    table: Table
    age: Array
    units: Array

    def rows(self, index: Any) -> Fleet:
        return Fleet(self.table.rows(index), self.age[index], self.units[index])

    def life(self, model: ParameterizedModel, until: float) -> RemainingLife:
        return remaining_life(model, self.table, self.age, until)

    def chances(self, model: ParameterizedModel, horizons: Array) -> Iterator[tuple[slice, Array]]:
        """For some rows at a time, each one's chance to fail within each horizon: (H, rows)."""
        for first in range(0, self.table.size, _CHUNK):
            rows = slice(first, first + _CHUNK)
            life = self.rows(rows).life(model, horizons.max())
            yield rows, np.concatenate([chance(life, model.params[None], h) for h in horizons])

    def sample(self, importance: Array, order: Array, size: int) -> tuple[Fleet, Array]:
        """At most `size` rows, whose counts make them stand for all; and which rows they are.

        It is a systematic sample along `order`, with chances in proportion to `importance`.
        """
        if self.table.size <= size:
            return self, np.arange(self.table.size)
        order = np.argsort(order, kind="stable")
        share = importance / importance.sum()
        taken = np.searchsorted(np.cumsum(share[order]), (np.arange(size) + 0.5) / size)
        rows, times = np.unique(order[taken], return_counts=True)
        units = self.units[rows] * times / (size * share[rows])
        return Fleet(self.table.rows(rows), self.age[rows], units), rows


def chance(life: RemainingLife, params: Array, horizon: float) -> Array:
    """Each row's chance to fail within the horizon: (B, n)."""
    with np.errstate(over="ignore"):
        return -np.expm1(-np.exp(life.z(params, np.full(len(life), horizon))))


def _column(value: Any, argument: str, table: Table) -> pd.Series:
    """From a column's name, one number for all rows, or a number for each."""
    name = value if isinstance(value, str) else argument
    if isinstance(value, str):
        if value not in table:
            raise ValueError(
                f"{argument}={value!r} is not a column of the fleet."
                f"{arguments.nearest(value, table)} Its columns are {', '.join(map(str, table))}."
            )
        value = table[value]
    elif np.ndim(value) == 0:
        value = np.full(table.size, arguments.number(argument, value))
    arguments.no_durations(name, value)
    return pd.Series(aligned(value, argument, table.index), table.index, name=name)


def _numbers(column: pd.Series, meaning: str, table: Table) -> Array:
    name = str(column.name)
    if column.dtype.kind == "O":
        refuse_dates([name], table)
        if (text := not_numbers(column)).any():
            raise ValueError(
                f"In the fleet, {name!r} has {shown(column[text].iloc[0])} in {table.where(text)}. "
                f"It must be {meaning}, written as a plain number without a unit or a mark."
            )
    values = as_numbers(column, name, table)
    if (bad := ~(values >= 0) | np.isinf(values)).any():
        found = "is blank" if np.isnan(values[bad][0]) else f"is {values[bad][0]:g}"
        raise ValueError(
            f"In the fleet, {name!r} {found} in {table.where(bad)}. It must be {meaning}, "
            "0 or more."
        )
    return values


def _summaries(table: Table, variables: list[str], ages: Array, counts: Array) -> Array:
    """The rows that are totals or the like of other rows. It warns of them, and of likely ones."""
    texts = {name: np.asarray(column) for name, column in table.items() if column.dtype.kind == "O"}
    stresses = [np.asarray(table[name]) for name in variables if name in table]
    summaries = np.zeros(table.size, dtype=bool)
    for name, cells in (texts | summary_rows.index_texts(table.index)).items():
        found = summary_rows.labelled_rows(cells, [ages], stresses, False, counts)
        if found is None:
            continue
        sure, doubtful = (rows & ~summaries for rows in found)
        if sure.any():
            warn(
                f"In the fleet, {rows_left_out(int(sure.sum()), 'summary row{}')}: "
                f"{table.where(sure)}, where {str(name).strip()} has {shown(cells[sure][0])}. If "
                "such a row holds units of its own, give it another label."
            )
        if doubtful.any():
            warn(
                f"In the fleet, {str(name).strip()} has {shown(cells[doubtful][0])} in "
                f"{table.where(doubtful)}, which is forecast as further units. If it summarises "
                "other rows, leave it out."
            )
        summaries |= sure
    return summaries


def _warn_if_words_of_failure(
    name: str, column: pd.Series, table: Table, modes: Collection[str] = ()
) -> None:
    """`modes` are further such words."""
    cells, gone = column.unique(), {*modes, *_OUT_OF_SERVICE}
    plain = {status.plain_word(cell): cell for cell in cells} if len(cells) < 50 else {}
    words = [cell for word, cell in plain.items() if status.WORDS.get(word) or word in gone][:1]
    for word in words:
        warn(
            f"In the fleet, {name!r} says {word!r} in {table.where((column == word).to_numpy())}, "
            "but every row is forecast as still in service. Pass only the units that are."
        )


def _warn_if_failed(table: Table, fitted: Observations) -> None:
    """The test's own table, passed as the fleet, still holds the units that failed."""
    left = fitted.response
    names = {name for part in left.parts for name in part.names if name in fitted.table}
    statuses = names & set(left.status.names if left.status else [])
    if statuses and statuses <= set(table) and left.kind != "Interval":
        # The ages may stand under another name, and do not bear on the status.
        table = table.with_columns({name: np.ones(table.size) for name in names - set(table)})
    if len(names) < 2 or not names <= set(table):
        for name, column in table.items():
            if name not in fitted.table and column.dtype.kind == "O":
                _warn_if_words_of_failure(name, column, table)
            elif name == fitted.mode:
                modes = fitted.table[name][fitted.upper < np.inf].dropna().unique()
                _warn_if_words_of_failure(name, column, table, set(map(status.plain_word, modes)))
        return
    try:
        scope = scope_of(left.parts, fitted.formula_namespace)
        upper = left.read(table, scope, fitted.positive, fitted.mode)[1]
    except ValueError:
        return  # the columns have the same names, and mean something else
    if (failed := upper < np.inf).any():
        warn(
            f"In the fleet, {left.text} marks {table.where(failed)} as failed, but every row is "
            "forecast as still in service. Pass only the units that are."
        )


def _warn_if_readings_are_ignored(table: Table, fitted: Observations) -> None:
    """Where the time is a further column, the left side is a measurement and not a life."""
    measured = [name for item in fitted.response.times for name in item.names if fitted.also]
    for name in [name for name in (*measured, *fitted.also[1:]) if name in table][:1]:
        warn(
            f"The fleet has a column {name!r}, but a forecast knows of each unit only that it has "
            "survived to its age. To use a unit's own wear, ask failure_probability with unit= or "
            f"readings=; otherwise drop {name!r}."
        )


def _warn_if_last_row_is_a_total(table: Table, ages: Array, units: Array) -> None:
    """Whatever its label: it has the others' sum of units, and their mean age."""
    if units.size < 3 or units[-1] != units[:-1].sum() or not np.ptp(ages[:-1]):
        return
    means = [ages[:-1].mean(), np.average(ages[:-1], weights=units[:-1])]
    if np.isclose(ages[-1], means, rtol=0.01).any():
        warn(
            f"In the fleet, {table.where(np.arange(units.size) == units.size - 1)} has the sum of "
            "the other rows' units and their mean age. If it summarises other rows, leave it out."
        )


def _warn_if_counts_unused(table: Table, fitted: Observations, used: list[str]) -> None:
    for name in (name for name in table if name not in used):
        if name == fitted.weights_column or (
            name not in fitted.table and may_count_a_fleet(str(name), np.asarray(table[name]))
        ):
            warn(
                f"The fleet has a column {name!r}, but each row is counted as one unit. If it "
                f"holds counts, give weights={name!r}; if not, weights=1."
            )


def _warn_if_ages_are_in_another_unit(fleet: Any, age: str, fitted: Observations) -> None:
    times = [*fitted.also, *(name for part in fitted.response.times for name in part.names)]
    own = TIME_UNITS & {fitted.written_units.get(name) or unit_named(name) for name in times}
    stated = note_on(fleet, age).get("unit") if isinstance(fleet, pd.DataFrame) else None
    if (unit := unit_named(stated or age)) in TIME_UNITS - own and own:
        warn(
            f"The fleet's column {age!r} seems to be in {unit}, but the test's times are in "
            f"{min(own)}. Ages and horizons are not converted: give both in {min(own)}."
        )


def read_fleet(
    model: ParameterizedModel, fitted: Observations, fleet: Any, age: Any, weights: Any
) -> Fleet:
    """A user's fleet, checked. Rows that count no units are left out."""
    if isinstance(fleet, dict) and not fleet:
        fleet = None
    whole = read_at(fleet, [], "fleet")
    if age is None:
        raise ValueError(
            "forecast needs age=: the fleet's column of ages, in the data's unit of time, or "
            "age=0 for new units."
        )
    age, counts = (
        _column(age, "age", whole),
        _column(1 if weights is None else weights, "weights", whole),
    )
    summaries = _summaries(whole, model.family.variables, age.to_numpy(), counts.to_numpy())
    if summaries.any():
        whole, age, counts = whole.rows(~summaries), age[~summaries], counts[~summaries]
    ages = _numbers(age, "the time that the unit has run, in the test's unit of time", whole)
    units = _numbers(counts, "a count of units", whole)
    if (broken := np.abs(units - np.round(units)) > 1e-9 * units).any():
        raise ValueError(
            f"In the fleet, the count is {units[broken][0]:g} in {whole.where(broken)}. Counts "
            "must be whole numbers of units."
        )
    if not 0 < units.sum() < 2**53:
        raise ValueError(f"The fleet's counts add up to {units.sum():g} units.")
    _warn_if_readings_are_ignored(whole, fitted)
    _warn_if_last_row_is_a_total(whole, ages, units)
    if weights is None:
        _warn_if_counts_unused(whole, fitted, [str(age.name), *model.family.variables])
    _warn_if_ages_are_in_another_unit(fleet, str(age.name), fitted)
    warn_if_conditions_have_other_units(fleet, fitted.mu_side.expressions, "fleet")
    table = model.read_at(whole, "fleet")
    _warn_if_failed(whole, fitted)
    return Fleet(table, ages, np.round(units)).rows(slice(None) if units.all() else units > 0)
