"""Warnings about a table of readings that can be fitted, but may not mean what it seems to."""

from __future__ import annotations

import ast
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.families.degradation.readings import Readings, scatter
from altmodels.families.degradation.threshold import LeftSide
from altmodels.formula import parsing
from altmodels.formula.observations import Observations
from altmodels.formula.status import name_words
from altmodels.formula.table import Table

# About how often each test may warn of a sound table.
SELDOM = 1e-3
# The ties at an extreme are compared with those at this many values next to it.
_NEIGHBOURS = 10
# A first reading is late if it comes after this many times the span of all the readings. Units
# that are read again and again are seldom left unread for long.
_LATE, _LATE_IF_REPEATED = 2.0, 0.45
_MEAN = re.compile(r"\b(mean|avg|average|median|mittel(wert)?|moyenne)\b")
_SPREAD = re.compile(r"\b(sd|std|stdev|stddev|st dev|standard (deviation|error)|sem|cv|variance)\b")


def warn_of_unmarked_limit(readings: Readings, left: LeftSide, repeated: bool) -> None:
    """An instrument at the end of its range gives one value again and again."""
    y, unaged = readings.y, readings.time == 0
    # Readings that are shares of each unit's first all start at one value.
    used = readings.values.exact & ~(unaged & (np.unique(y[unaged]).size == 1))
    values, which = np.unique(y[used], return_inverse=True)
    if values.size <= _NEIGHBOURS:
        return
    counts = np.bincount(which, readings.values.weight[used])
    squares, free = scatter(y[used], readings.cells[1][used])
    for end, inward in ((y.min(), 1), (y.max(), -1)):
        near, (count, *others) = (a[::inward][: _NEIGHBOURS + 1] for a in (values, counts))
        if near[0] != end or count < max(4, 2 * max(others)):
            continue
        # Where rounding hides the noise, the level at which a path ends repeats by itself.
        if free and np.abs(np.diff(near)).min() > np.sqrt(squares / free):
            continue
        # The chance that so many of the ties among these values fall to the last one.
        ties = np.maximum(np.array(others) - 1, 0).sum()
        if special.betainc(count - 1, ties + 1, 1 / near.size) > SELDOM:
            continue
        limit, least = f"{left.inverse(end)[0]:.6g}", (inward > 0) == left.rises
        equal = readings.values.exact & (y == end)
        advice = (
            "leave those readings out with subset=, since each unit's others then show its path"
            if repeated
            else f"mark those cells, as in {'<' if least else '>'}{limit}, and keep their rows"
        )
        warn(
            f"{left.column or left.text} is exactly {limit} in "
            f"{readings.values.weight[equal].sum():g} readings, and never "
            f"{'less' if least else 'more'}: {readings.table.where(equal)}. They are "
            f"fitted as exact. If {limit} is the end of the instrument's range, {advice}."
        )


def warn_of_late_start(
    readings: Readings, time: str, initial: float | None, repeated: bool
) -> None:
    """Times from an oven's hour meter, or dates as numbers, do not count from the start of ageing.

    Each oven may have its own meter, but a destructive test may well read a mild level only late.
    """
    group = readings.level * repeated
    firsts, lasts = np.full(group.max() + 1, np.inf), np.zeros(group.max() + 1)
    np.minimum.at(firsts, group, readings.time)
    np.maximum.at(lasts, group, readings.time)
    late = firsts > (_LATE_IF_REPEATED if repeated else _LATE) * (lasts - firsts)
    for level in np.flatnonzero((lasts > firsts) & late):
        first, last = firsts[level], lasts[level]
        y, times = readings.y[group == level], readings.time[group == level]
        # From a known start, most of the wear should have come before such late readings.
        if initial is not None:
            before, after = (abs(y[times == end].mean() - initial) for end in (first, last))
            if before > after / 4:
                continue
        warn(
            f"{time} runs only from {first:g} to {last:g} in "
            f"{readings.table.where(group == level)}, but the path is fitted from {time} = 0. If "
            "these are dates or an hour meter's counts, subtract the value at which ageing began. "
            "Otherwise the start of the path is a long extrapolation: add unaged readings."
        )
        return


def warn_of_wrong_scale(
    readings: Readings, left: LeftSide, initial: float | None, fixed: Mapping[str, float]
) -> None:
    """`initial` and `fixed` are on the left side's scale, which may not be what was meant."""
    y, at_start = readings.y, (readings.time == 0) & readings.values.exact
    unaged = y[at_start]

    def distance(level: float) -> float:
        return abs(level - np.clip(level, y.min(), y.max()))

    for name in sorted(fixed.keys() & {"initial", "limit"}) if left.column else ():
        meant = float(left(fixed[name])[0])
        if distance(fixed[name]) > 3 * np.ptp(y) >= 3 * distance(meant):
            also = f", or use initial={fixed[name]:g}" * (name == "initial")
            warn(
                f"fixed= puts {name} at {fixed[name]:g} on the scale of {left.text}, far from all "
                f"the readings. If you mean {left.column} = {fixed[name]:g}, give "
                f"{meant:.6g}{also}."
            )
            return
    if initial is None or not unaged.size:
        return
    if readings.group is not None:  # a batch's readings share its effect, and count as one
        batch = np.unique(readings.group.codes[at_start], return_inverse=True)[1]
        unaged = np.bincount(batch, unaged) / np.bincount(batch)
    # By Student's t, unless the gap is slight; and by the range, if there are too few for that.
    allowed = max(4 * unaged.std(), np.ptp(y) / 4)
    if (n := unaged.size) > 1:
        by_t = special.stdtrit(n - 1, 1 - SELDOM / 2) * unaged.std(ddof=1) / np.sqrt(n)
        allowed = min(allowed, max(by_t, np.ptp(y) / 100))
    if abs(initial - unaged.mean()) > allowed:
        given, seen = left.inverse([initial, unaged.mean()])
        scales = f" initial= is in the units of {left.column}, and fixed= in those of {left.text}."
        warn(
            f"The initial level is given as {left.column or left.text} = {given:.4g}, but the "
            f"readings at time 0 are about {seen:.4g}, so the path cannot fit them. Correct it, "
            f"or leave it to be estimated.{scales * bool(left.column)}"
        )


def warn_if_levels_start_apart(
    readings: Readings, table: Table, variables: list[str], repeated: bool
) -> None:
    """The formula's terms act on the rate alone, so two materials share one initial level.

    It is the F test of the readings at time 0, or of their means in each batch. `table` is the
    observations' own, for the readings' has lost the stresses of unaged units.
    """
    (unaged,) = ((readings.time == 0) & readings.values.exact).nonzero()
    for name in variables if unaged.size else ():
        own = table.rows(readings.rows[unaged], [name])
        (first, level), y = own.levels([name]), readings.y[unaged]
        y = y / (np.abs(y).max() or 1.0)
        if readings.group is not None:
            rows, cell = distinct(level, readings.group.codes[unaged])
            y, level = np.bincount(cell, y) / np.bincount(cell), level[rows]
        means, free = np.bincount(level, y) / np.bincount(level), y.size - first.size
        between, within = np.sum((means[level] - y.mean()) ** 2), np.sum((y - means[level]) ** 2)
        if first.size < 2 or free < 1 or between <= within / 4 + 1e-20 * np.sum(y**2):
            continue
        if special.betainc(free / 2, (first.size - 1) / 2, within / (within + between)) < SELDOM:
            high, low = (own.show(first[i], [name]) for i in (means.argmax(), means.argmin()))
            warn(
                f"The readings at time 0 are higher for {high} than for {low}. The model has one "
                "initial level for all, so that gap will distort the rates and the lives. Fit "
                f"each {name} alone with subset=, or give the readings as shares of "
                f"{'each unit' if repeated else f'each {name}'}'s own initial level."
            )


def warn_if_rows_are_means(readings: Readings, read: Observations) -> None:
    """With one row for each stress and time, a count, a spread or the name Mean gives them away.

    A weight counts units with the very same measurement, which all of a cell seldom have.
    """
    aged = (readings.time > 0) & readings.values.exact
    counts, cells = readings.values.weight[aged], readings.cells[1][aged]
    if counts.size < 3 or distinct(readings.codes[aged], cells)[0].size < counts.size:
        return
    measured = [name for item in read.response.times for name in item.names]
    named = [name for name in measured if _MEAN.search(name_words(name))]
    named += [name for name in read.unused if _SPREAD.search(name_words(name))]
    if np.median(counts) > 1:
        sign = (
            f"{read.weights_column or 'weights='} counts several units in it, so all of those are "
            "taken to have had the very same measurement"
        )
    elif named and np.unique(cells).size == cells.size:
        sign = f"there is a column {named[0]!r}, but each row is fitted as one unit's measurement"
    else:
        return
    warn(
        f"Each stress and time has one row, and {sign}. If the rows are means, the scatter "
        "between units is lost, and low percentiles come out too long. Give each unit's own "
        "measurement. Failing that, fit the means without weights=, and use only the median life."
    )


def warn_if_share_may_be_a_level(
    readings: Readings, read: Observations, left: LeftSide, threshold: float | str
) -> None:
    """Beside cells such as 80%, a threshold of "50%" can be read in two ways."""
    name = left.column or left.text
    if not (isinstance(threshold, str) and read.written_units.get(name) == "%"):
        return
    start = left.inverse(np.median(readings.y[readings.time == readings.time.min()]))[0]
    if not 90 < start < 110:
        warn(
            f"{name} is itself in percent, and starts near {start:.3g}. threshold={threshold!r} is "
            f"that share of the initial level. For a reading of {threshold}, give the number "
            f"{threshold[:-1]}."
        )


def warn_if_threshold_may_be_rescaled(left: LeftSide, threshold: float | str) -> None:
    """Under I(force / 2.5), a threshold is in the units of force, and may not be meant so."""
    if left.column is None or isinstance(threshold, str):
        return
    for node in ast.walk(parsing.expression(left.text).tree):
        if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Div)):
            continue
        scaled = replace(left, text=ast.unparse(node))
        if left.column not in parsing.expression(scaled.text).names:
            continue
        once, twice = scaled([left.typical, 2 * left.typical])
        if np.isclose(twice, 2 * once) and once != left.typical and 0.1 < threshold / once < 10:
            warn(
                f"threshold={threshold:g} is read in the units of {left.column}, and not in those "
                f"of {scaled.text}. To leave no doubt, make the quantity that has the threshold a "
                "column, and do not rescale it in the formula."
            )
            return


def warn_if_last_readings_are_copies(readings: Readings) -> None:
    """As when a sheet is filled down after a unit has left the test."""
    y, position = readings.y, np.arange(readings.y.size)
    same = ~readings.first & (y == np.roll(y, 1)) & (readings.time > np.roll(readings.time, 1))
    # The next row that is no such copy starts another unit, if the copies go on to the end.
    following = np.minimum.accumulate(np.where(same, y.size, position)[::-1])[::-1]
    copies = same & np.append(readings.first, True)[following]
    # Coarse readings repeat anywhere, and an instrument's limit is the same for every unit.
    if copies.sum() >= 4 + 10 * (same & ~copies).sum() and np.unique(y[copies]).size > 1:
        warn(
            f"In {readings.table.where(copies)}, a unit's reading stays exactly the same until its "
            "last, which other readings hardly ever do. If those were copied after the unit left "
            "the test, leave them blank."
        )
