"""Several profiles that act at once, as one list of straight segments."""

from __future__ import annotations

import ast
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.parsing import Expression, RightSide, called_name, rules_of
from altmodels.formula.table import Table, shown
from altmodels.profiles import MAX_POINTS, Profile

# The functions that are not defined at zero stress, a user's own log_ratio or logit included.
_LOGARITHM = re.compile(r"(^|_)log|^(inverse_power|humidity|peck|coffin_manson)$")


def as_profiles(table: Table, name: str) -> tuple[Array, list[Profile]]:
    """Each row's number among a column's distinct profiles; a number is a constant one."""
    codes, cells = pd.factorize(table[name].values)
    for code, cell in enumerate(cells):
        if not isinstance(cell, Profile | int | float | np.number) or cell in (np.inf, -np.inf):
            raise ValueError(
                f"Column {name!r} must hold Profiles or finite numbers, but "
                f"{table.where(codes == code)} has {shown(cell)}."
            )
    return codes, [c if isinstance(c, Profile) else Profile([0], [c]) for c in cells]


def without_constants(table: Table, names: list[str]) -> tuple[Table, list[str]]:
    """The table with numbers for columns whose profiles are all flat; and the other names."""
    flat = {}
    for name in names:
        codes, profiles = as_profiles(table, name)
        if all(not p.rate and p.values.min() == p.values.max() for p in profiles):
            flat[name] = np.array([p.values[0] for p in profiles])[codes]
    return table.with_columns(flat), [name for name in names if name not in flat]


def groups(codes: Array) -> list[Array]:
    """The positions of each code, from 0 up."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def typical(table: Table, side: RightSide, until: Array | None) -> Table:
    """Numbers in place of profiles: the table of `typical_with_counts`."""
    return typical_with_counts(table, side, until, None, {})[0]


def typical_with_counts(
    table: Table,
    side: RightSide,
    until: Array | None,
    counts: Array | None,
    formula_namespace: Mapping[str, Any],
) -> tuple[Table, Array | None]:
    """Numbers in place of profiles, from which to learn levels, centres and knots; and counts.

    Each row has its last stress. Further rows, of one unit each, hold the profiles' other values.
    """
    takes_log = _takes_log if rules_of(formula_namespace).learns_from_units else _mentions_log
    names = table.profile_columns()
    last, extra = {}, []
    for name in names:
        codes, profiles = as_profiles(table, name)
        last[name] = np.empty(table.size)
        members = groups(codes)
        for profile, rows in zip(profiles, members):
            last[name][rows] = profile.value(profile.times[-1] if until is None else until[rows])
        values = np.concatenate([profile.values for profile in profiles])
        owners = np.repeat([rows[0] for rows in members], [p.values.size for p in profiles])
        values, first = np.unique(values, return_index=True)
        new = ~np.isin(values, last[name])
        extra.append((owners[first[new]], values[new]))
    rows = np.concatenate([np.arange(table.size), *(owners for owners, _ in extra)])
    columns = {name: last[name][rows] for name in names}
    position, keep = table.size, np.ones(rows.size, dtype=bool)
    for name, (_, values) in zip(names, extra):
        columns[name][position : position + values.size] = values
        position += values.size
        # Zero stress is a rest, not a value that a logarithm can be centred on.
        if any(name in item.names and takes_log(item, name) for item in side.expressions):
            keep &= columns[name] != 0
    keep |= ~keep.any()
    fixed = [name for name in table if name not in names]
    numbers = table.rows(rows[keep], fixed).with_columns({n: c[keep] for n, c in columns.items()})
    if counts is not None:
        counts = np.append(counts, np.ones(rows.size - table.size))[keep]
    return numbers, counts if counts is not None and counts.any() else None


def _takes_log(item: Expression, name: str) -> bool:
    """Whether the expression gives the column to a logarithm."""
    for node in ast.walk(item.tree):
        function = called_name(node) or getattr(getattr(node, "func", None), "attr", "")
        if _LOGARITHM.search(function) and name in Expression.of(node).names:
            return True
    return False


def _mentions_log(item: Expression, name: str) -> bool:
    """Release 0.1.0 searched the text. Its saved estimates belong to the centres that it found."""
    return any(word in item.text for word in ("inverse_power", "log", "humidity"))


@dataclass
class History:
    """From `edges[i]` to the next edge, the stresses go from `left[i]` to `right[i]`.

    The last segment has no end, and is flat. If `cycle_start` is finite, it is never
    reached: the part from there to the last edge repeats.
    """

    edges: Array
    left: Array  # (segments, stresses)
    right: Array
    cycle_start: float = np.inf


def _common_period(periods: list[float]) -> float | None:
    ratios = [Fraction(period / periods[0]).limit_denominator(1000) for period in periods]
    if any(abs(r * periods[0] - p) > 1e-12 * p for r, p in zip(ratios, periods)):
        return None
    return periods[0] * math.lcm(*(ratio.numerator for ratio in ratios))


def is_endless(profiles: Any) -> bool:
    """Whether the profiles never settle into a hold or a cycle, and so need a horizon."""
    periods = [p.period for p in profiles if p.period is not None]
    return any(p.rate for p in profiles) or (len(periods) > 1 and not _common_period(periods))


def _unrolled(profile: Profile, end: float) -> tuple[Array, Array]:
    """The profile's points, up to `end` at least."""
    times, values = profile.times, profile.values
    if profile.period is None:
        beyond = max(end, times[-1]) + 1.0 if not profile.rate else end
        return np.append(times, beyond), np.append(values, profile.value(beyond))
    cycles = math.ceil(end / profile.period - 1e-9)
    if cycles * times.size > 2 * MAX_POINTS:
        raise ValueError(
            f"Combining {profile!r} with the unit's other profiles takes {cycles:,} cycles, above "
            f"the limit of {MAX_POINTS:,} points. Give all its profiles a common period."
        )
    every = (profile.period * np.arange(cycles)[:, None] + times).ravel()
    return np.maximum.accumulate(every), np.tile(values, cycles)


def history(profiles: list[Profile], horizon: float) -> History:
    """The profiles together. Endless ones are followed to `horizon`, and then held."""
    periods = [p.period for p in profiles if p.period is not None]
    end = max([p.times[-1] for p in profiles if p.period is None], default=0.0)
    cycle_start = np.inf
    if is_endless(profiles):
        end = horizon
    elif periods:
        period = _common_period(periods)
        assert period is not None
        cycle_start = math.ceil(end / period) * period
        end = cycle_start + period
    points = [_unrolled(profile, end) for profile in profiles]
    edges = np.unique(np.concatenate([times for times, _ in points]))
    edges = np.append(edges[edges < end], end)
    if periods and len(profiles) > 1:
        # Rounding must not leave slivers between cycles that switch together.
        edges = edges[np.diff(edges, prepend=-np.inf) > 4e-15 * edges]
        cycle_start -= 1e-14 * end
    ends = np.append(edges[1:], edges[-1])
    left, right = np.empty((2, edges.size, len(profiles)))
    for j, (times, values) in enumerate(points):
        i = np.searchsorted(times, (edges + ends) / 2, side="right") - 1
        i = np.minimum(i, times.size - 2)
        width, rise = times[i + 1] - times[i], values[i + 1] - values[i]
        width = np.where(width > 0, width, np.inf)
        for out, time in ((left, edges), (right, ends)):
            share = np.clip((time - times[i]) / width, 0, 1)
            out[:, j] = np.where(share == 1, values[i + 1], values[i] + share * rise)
    return History(edges, left, right, cycle_start)


def warn_if_not_repeated(table: Table, time: Any) -> None:
    """Warn of a duty cycle that lacks repeat(): it is over long before each row's `time`."""
    for name in table.profile_columns():
        for profile, end in zip(table[name], np.broadcast_to(time, table.size)):
            if not isinstance(profile, Profile) or profile.period is not None or profile.rate:
                continue
            if np.ptp(profile.values) and 0 < 1000 * profile.times[-1] < end < np.inf:
                warn(
                    f"The profile of {name} last changes at time {profile.times[-1]:g}, and then "
                    f"holds at {profile.values[-1]:g} all the way to {end:.4g}. If it is a duty "
                    "cycle, add .repeat(period). If it does hold, give it a last point at a later "
                    "time, with the same value."
                )
                return
