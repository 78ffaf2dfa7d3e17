"""Warnings about a table of readings that can be fitted, but may not mean what it seems to."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.families.degradation.readings import Readings, scatter
from altmodels.families.degradation.threshold import LeftSide
from altmodels.formula.observations import Observations
from altmodels.formula.status import name_words
from altmodels.formula.table import Table

# About how often each test may warn of a sound table.
_SELDOM = 1e-3
# The ties at an extreme are compared with those at this many values next to it.
_NEIGHBOURS = 10
# In standard deviations of the other readings. Real noise has long tails: Li and Doganaksoy's
# seal strengths reach 7.
_WILD = 8.0
# A first reading is late if it comes after this many times the span of all the readings.
_LATE = 2.0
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
        if special.betainc(count - 1, ties + 1, 1 / near.size) > _SELDOM:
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
    for level in np.flatnonzero((lasts > firsts) & (firsts > _LATE * (lasts - firsts))):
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
        by_t = special.stdtrit(n - 1, 1 - _SELDOM / 2) * unaged.std(ddof=1) / np.sqrt(n)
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
        if readings.group is not None:
            rows, cell = distinct(level, readings.group.codes[unaged])
            y, level = np.bincount(cell, y) / np.bincount(cell), level[rows]
        means, free = np.bincount(level, y) / np.bincount(level), y.size - first.size
        between, within = np.sum((means[level] - y.mean()) ** 2), np.sum((y - means[level]) ** 2)
        if first.size < 2 or free < 1 or between <= within / 4 + 1e-20 * np.sum(y**2):
            continue
        if special.betainc(free / 2, (first.size - 1) / 2, within / (within + between)) < _SELDOM:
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


def warn_if_unread_starts_differ(from_initial: Array, z: Array) -> bool:
    """Whether it warned, by the F test of the increments that begin at an unread level."""
    first, rest = z[from_initial], z[~from_initial]
    if first.size < 3 or rest.size < 3 or not rest.any():
        return False
    ratio = np.mean(first**2) / np.mean(rest**2)
    if differ := bool(special.fdtrc(first.size, rest.size, ratio) < _SELDOM):
        warn(
            "The units' first increments scatter more than their later ones, as if they did not "
            "all start from the initial level. A process takes that for wear, which biases the "
            "life. Give each unit's own reading at time 0, or leave out process= and initial=."
        )
    return differ


def warn_if_process_has_noise(unit: Array, z: Array, mean: Array) -> bool:
    """Whether it warned, given each increment's unit, normal score and mean.

    Noise in a reading lengthens one increment and shortens the next, and it scatters the small
    increments most. Without noise, each of those two correlations times root n is standard normal.
    """
    pairs = np.diff(unit) == 0
    if not pairs.any():
        return False
    statistic = np.sum((z[:-1] * z[1:])[pairs]) / np.mean(z**2) / np.sqrt(pairs.sum())
    size = np.log(np.maximum(mean, 1e-300))
    if np.ptp(size) > 1e-6 and np.ptp(z**2) > 0:
        with_size = np.corrcoef(z**2, size)[0, 1] * np.sqrt(z.size)
        statistic = min(statistic, (statistic + with_size) / np.sqrt(2))
    if noisy := bool(special.ndtr(statistic) < _SELDOM / 2):
        warn(
            "The increments scatter as if the readings had noise of their own: a large one is "
            "followed by a small one, or the small ones vary too much. A process takes that noise "
            "for wear, which biases the effect of stress and the life. Leave out process=, for a "
            "model with noise in each reading."
        )
    return noisy


def warn_if_reading_is_wild(
    readings: Readings, residuals: tuple[Array, Array, Array], parameters: int, increments: bool
) -> bool:
    """Whether it warned. The largest few residuals are all compared with the rest, so that they
    cannot hide each other."""
    rows, lower, upper = residuals
    exact = readings.values.exact[rows]
    z, weight = np.abs(np.clip(0, lower, upper)), readings.values.weight[rows] * exact
    order = np.argsort(-z)
    squares, counted = (np.cumsum(a[order][::-1])[::-1] for a in (weight * z**2, weight))
    # At the estimates, the squares sum to the number of readings less what units' effects take up.
    used_up = parameters + max(counted[0] - squares[0], 0)
    tried = np.arange(min(max(z.size // 10, 1), 10, z.size - 1))
    free = counted[tried + 1] - used_up
    with np.errstate(all="ignore"):
        size = z[order[tried]] / np.sqrt(squares[tried + 1] / free)
        chance = 2 * z.size * special.stdtr(free, -size)
    wild = (free >= 5) & (size > _WILD) & (size < np.inf) & (chance < _SELDOM / 10)
    if not wild.any():
        return False
    last = int(np.flatnonzero(wild)[-1])
    # A wild reading spoils the increment that ends at it, and the next.
    worst = order[: last + 1].min() if increments else order[0]
    times = z[worst] * size[last] / z[order[last]]
    warn(
        f"The reading in {readings.row(rows[worst])} is far from the fitted path: its residual is "
        f"{times:.0f} times the scatter of the others. One such reading can decide the fit, so "
        "check it, and see plot_residuals() for more. If it is a slip, or a code for no reading, "
        "correct it or leave it out with subset=."
    )
    return True


def warn_if_labels_are_shared(readings: Readings, time: str, residual: Array | None = None) -> bool:
    """Whether it warned. Two units under one label give it two readings at each time.

    So do replicate measurements. Those are believed if every unit has them, and if they differ no
    more than the noise in their means, which the `residual` of each reading shows.
    """
    first, visit = distinct(readings.codes, readings.time)
    unit, again = readings.codes[first], np.bincount(visit) > 1
    repeats, visits = np.bincount(unit, again), np.bincount(unit)
    shared = (repeats >= 2) & (2 * repeats > visits)
    if not shared.any():
        return False
    if residual is not None and shared[visits > 1].all():
        within, free = scatter(residual, visit)
        # Each unit's own effects may take up three of its means.
        between, left = residual @ residual - within, first.size - 3 * readings.first.sum()
        if left < 1 or special.fdtrc(free, left, within / free * left / between) > _SELDOM:
            return False
    i = int(np.argmax(shared[readings.codes] & again[visit]))
    warn(
        f"{readings.named(i)} has more than one reading at each of "
        f"{repeats[readings.codes[i]]:g} times, as at {time} = {readings.time[i]:g} in "
        f"{readings.table.where(visit == visit[i])}. They are fitted as one unit, measured again. "
        "If they are different units, give each its own label."
    )
    return True
