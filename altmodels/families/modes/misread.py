"""Signs that a column of failure modes was not read as it was meant.

Any label is a mode unless it is a usual word for a survivor. So another word for survivors becomes
a mode, which makes life look shorter; and a mode named like a survivor is lost.
"""

from __future__ import annotations

from itertools import permutations
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.modes.survivor_words import may_mean_survivor
from altmodels.formula.forgotten import FittedRows, marks_last_times
from altmodels.formula.observations import Observations, fitted_rows
from altmodels.formula.placeholders import is_ditto
from altmodels.formula.response import as_written
from altmodels.formula.status import is_near_miss

SURVIVOR = "censored"
# Usual words for survivors that also name a part, a side or a fault.
_ALSO_MODES = {"right", "suspension", "runout", "run out", "run-out"}


def survivor_cure(read: Observations) -> str:
    """What to do about a label that was taken for a mode."""
    status = f", and use Surv(time, {as_written(str(read.mode))})" * (read.response.status is None)
    return f"If those units had not failed, write {SURVIVOR!r} in its place{status}."


def own_status(read: Observations) -> str:
    """The cure that leaves no label in doubt."""
    return f"give the status in a column of its own, as Surv(time, failed) with mode={read.mode!r}"


def warn_of_mode(read: Observations, name: str, evidence: str = "") -> None:
    """Ask whether a mode's label marks survivors."""
    warn(
        f"In {read.mode!r}, {name!r} is read as a failure mode{evidence}. {survivor_cure(read)} "
        f"If it is a mode, {own_status(read)}."
    )


def modes_at_stop(rows: FittedRows, of_row: Array, size: int) -> list[int]:
    """The modes whose units mostly share their level's last time, as survivors do.

    To be last is not enough, for a mode of wear often is.
    """
    if rows.intervals or size < 2:
        return []
    marker = marks_last_times(of_row + 1, rows) if rows.failed.all() else None
    latest = np.full(rows.level.max() + 1, -np.inf)
    np.maximum.at(latest, rows.level, rows.lower)
    # Units are taken off one by one, so their times may differ a little.
    near = rows.lower >= (latest - 0.002 * np.abs(latest))[rows.level]
    found = []
    for j in range(size):
        own = of_row == j
        shared = np.bincount(rows.level, rows.weight * (own & near)) > 1
        if marker == j + 1 or (shared.any() and near[own].all()):
            found.append(j)
    return found


def warn_if_modes_are_survivors(
    read: Observations, names: list[str], at_stop: list[str]
) -> list[str]:
    """By their names or their last times. Gives the modes of which it warned."""
    doubtful = [name for name in names if name in at_stop or may_mean_survivor(name)]
    for name in doubtful:
        evidence = ", but no unit survives, and it holds the last times" * (name in at_stop)
        warn_of_mode(read, name, evidence)
    return doubtful


def unaccelerated_modes(life: Any, params: Array, cov: Array) -> list[int]:
    """The modes on which stress has no effect, though it clearly acts on another.

    That is how units look that were taken off at times which have nothing to do with their stress.
    `life` is a `SystemLife` under constant stress.
    """
    fits = [own.percentile(params[None, block], 0.0) for own, block in life.modes]
    mu = np.array([value[0] for value, _ in fits])
    widest = np.ptp(mu, axis=1).argmax()
    mild, harsh = mu[widest].argmax(), mu[widest].argmin()
    effect, gradient = mu[:, mild] - mu[:, harsh], np.zeros((len(fits), params.size))
    for j, ((_, block), (_, (own,))) in enumerate(zip(life.modes, fits)):
        gradient[j, block] = own[mild] - own[harsh]

    def error(gradient: Array) -> Array:
        return np.sqrt(np.abs(np.einsum("jk,kl,jl->j", gradient, cov, gradient)))

    # An effect without an error was set by the formula or by fixed=.
    margin, largest = 2 * error(gradient), effect[widest]
    none = (margin > 1e-9 * largest) & (effect < margin) & (effect + margin < 0.4 * largest)
    differs = largest - effect > 3 * error(gradient - gradient[widest])
    return np.flatnonzero(none & differs).tolist()


def warn_if_misspelt(read: Observations, names: list[str], failures: Array) -> None:
    """A rare label that is one slip from another; and a ditto mark."""
    for name in filter(is_ditto, names):
        warn(
            f"In {read.mode!r}, {name!r} is read as a failure mode of its own. If it means the "
            "same as above, write the label out."
        )
    for (rare, few), (usual, many) in permutations(zip(names, failures), 2):
        if few <= max(2, many / 10) and few < many and is_near_miss(rare, usual):
            warn(
                f"In {read.mode!r}, {rare!r} is read as a failure mode of its own. Did you mean "
                f"{usual!r}? If so, spell them alike."
            )


def warn_if_survivors_are_modes(
    read: Observations, names: list[str], survivors: dict[str, Array]
) -> None:
    """Where the column is the status too. `survivors` has the rows of each of their labels."""
    modes = {name.casefold() for name in names}
    beside_others = len({word.casefold() for word in survivors}) > 1
    for text, rows in survivors.items():
        word = text.casefold()
        like_a_mode = word in _ALSO_MODES or (len(word) == 1 and word.isalpha())
        in_series = modes & {"c": {"b", "d"}, "right": {"left"}}.get(word, set())
        if (like_a_mode and beside_others) or in_series:
            warn(
                f"In {read.mode!r}, {text!r} in {read.table.where(rows)} is read as a survivor. If "
                f"it is a failure mode, as {names[0]!r} is, {own_status(read)}."
            )
    words = [text for text in survivors if text != "0"]
    if "0" in survivors and words and any(name.isdecimal() for name in names):
        warn(
            f"In {read.mode!r}, 0 in {read.table.where(survivors['0'])} is read as a survivor, "
            f"though other survivors are marked {words[0]!r}. If the modes are numbered from 0, "
            f"number them from 1, or {own_status(read)}."
        )


def check_survivors_with_modes(read: Observations, labelled: dict[str, Array]) -> None:
    """Where the status is apart. `labelled` has the rows that bear each mode's name."""
    running = (read.upper == np.inf) & (read.weight > 0)
    found = {name: rows & running for name, rows in labelled.items() if (rows & running).any()}
    if len(found) > 1 and np.array_equal(np.any(list(found.values()), axis=0), running):
        level = fitted_rows(read).level
        units = np.array([np.bincount(level, read.weight * rows) for rows in labelled.values()])
        if (units == units[0]).all():
            raise ValueError(
                "Each unit seems to be listed once for each mode: the survivors have modes in "
                f"{read.mode!r}, and every mode has the same {units[0].sum():g} units. None may be "
                "counted twice, so list each failure once with its mode, and once the "
                "units that failed by no mode, with a blank mode. If these are all different "
                "units, just leave the survivors' mode blank."
            )
    for name, rows in found.items():
        warn(
            f"In {read.table.where(rows)}, {read.mode} is {name!r}, but {read.response.text} says "
            "that the unit still ran, and so it is taken for a survivor. No unit may be listed "
            "once for each mode."
        )
