"""Columns that the formula does not use, but probably should: a status, or counts of units.

Either omission gives a wrong fit that looks right. False alarms teach people to ignore warnings,
so a name alone is enough only where it leaves little doubt, and a pattern only where serial
numbers, ovens and operators would rarely show it by chance. benchmarks/forgotten_columns.py
measures both rates.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.exceptions import warn
from altmodels.formula.frames import cells_of
from altmodels.formula.quantities import unit_named
from altmodels.formula.response import Response, as_written
from altmodels.formula.status import (
    CODES,
    END_OF_TEST,
    TWO_ROWS,
    WORDS,
    counts_failures,
    meaning,
    meanings_of,
    name_words,
    plain_word,
)
from altmodels.formula.table import Table, shown

_MOST_STATUSES = 8
_STATUS_NAME = re.compile(r"\b(status|estado|statut|stato|outcome)\b")
_YES_NO_NAME = re.compile(
    r"\b(fail(ed|ure|s)?|event|(un)?cens(or\w*|ur\w*)?|susp(en\w*)?|surviv\w*|run ?out|running|"
    r"alive|dead|died|broken?|delta|observed|state|result|ausfall|ausgefallen|zensiert|defaill\w*)\b"
)
_COUNT_NAME = re.compile(
    r"\b(counts?|cnt|qty|quantity|anzahl|stuckzahl|cantidad|quantidade|quantita|quantite|effectif|"
    r"aantal|antal)\b|^(n|no|nr|num|number|nb|nombre) (of|in|de|d) (units|items|parts|samples|"
    r"specimens|devices|pieces|group|state|failures|unites)$|^(n|num) (units|items|parts)$"
)
_MAYBE_COUNT_NAME = re.compile(
    r"(n|num|number|units|items|pieces|pcs|freq|frequency|weights?|wt|w|failures|nombre|menge)"
)
_COUNTS_SOMETHING_ELSE = re.compile(
    r"\b(cycles?|pins?|layers?|leads?|balls?|turns?|errors?|defects?|voids?|particles?|bits?|"
    r"cells?|retests?|reworks?|reflows?)\b"
)
_LABEL_NAME = re.compile(
    r"\b(oven|chamber|rack|shelf|slot|socket|position|station|rig|machine|lot|batch|wafer|operator|"
    r"technician|shift|serial|id|ofen|charge)\b"
)
_VAGUE_WORDS = {"ok", "pass", "passed", "right", "working", "intact", "c", "s", "nf", *END_OF_TEST}
_FAILED_NAME = re.compile(r"(is |has )?(fail|failed|failure|event|dead|died|broken|ausgefallen)")
_SAMPLE_SIZE_NAME = re.compile(r"sample ?size|ss|((n|no|num|number|qty|units) )?(tested|on test)")
_FLEET_NAME = re.compile(
    r"\b(installed|shipped|sold|deployed|fielded|population|volume|size|service|fleet|units|"
    r"devices|vehicles|number|num|n)\b"
)
_UNITS_NAME = re.compile(r"n|units|items|pieces|pcs|devices|duts|parts|samples|specimens")


class FittedRows:
    """The rows as they are about to be fitted, and their patterns, each found on first use."""

    def __init__(
        self, table: Table, stresses: list[str], lower: Array, upper: Array, weight: Array
    ) -> None:
        self.table, self.stresses = table, stresses
        self.lower, self.upper, self.weight = lower, upper, weight
        self.failed = upper < np.inf

    @cached_property
    def level(self) -> Array:
        """Each row's level; all are one level if nearly every unit has a stress of its own."""
        level = np.zeros(self.table.size, dtype=np.intp)
        for name in self.stresses:
            codes, values = pd.factorize(cells_of(self.table[name]))
            level = pd.factorize(level * len(values) + codes)[0] if level.any() else codes
        return level if level.max() < 0.6 * level.size else np.zeros_like(level)

    @cached_property
    def time(self) -> Array:
        """A number for each distinct time or interval."""
        lower, upper = pd.factorize(self.lower)[0], pd.factorize(self.upper)[0]
        return pd.factorize(lower * (upper.max() + 1) + upper)[0]

    @cached_property
    def last(self) -> Array:
        """The rows with the last time of their level."""
        latest = np.full(self.level.max() + 1, -np.inf)
        np.maximum.at(latest, self.level, self.lower)
        return self.lower == latest[self.level]

    @cached_property
    def has_ties(self) -> bool:
        ordered = np.sort(self.lower)
        return bool((ordered[1:] == ordered[:-1]).any() or self.weight.max() > 1)

    @cached_property
    def tied_last(self) -> Array:
        """The rows with the last time of their level, where several units share that time."""
        units = np.bincount(self.time, self.weight * self.last)
        return self.last & (units[self.time] > 1)

    @cached_property
    def repeats(self) -> Array:
        """The rows that are, in time and stress, the same as some other row."""
        key = pd.factorize(self.time * (self.level.max() + 1) + self.level)[0]
        return np.bincount(key)[key] > 1

    def are_spread_out(self, counts: Array) -> bool:
        """Whether each row already stands in the table as many times as it counts."""
        key = distinct(self.time, self.level, counts)[1]
        return bool(np.all(np.bincount(key)[key] % np.maximum(counts, 1) == 0))

    @cached_property
    def inspected(self) -> bool:
        """Whether the times are those of a few inspections, and so often tie."""
        early = self.time[~self.last]
        return bool(early.size and np.mean(np.bincount(early)[early] > 1) >= 0.3)

    @cached_property
    def intervals(self) -> bool:
        return bool(np.any(self.failed & (self.lower < self.upper)))

    @cached_property
    def may_be_tally(self) -> bool:
        """Whether the table could be a row for each level and inspection, as far as times show."""
        found = self.upper[self.failed]
        return found.size <= 5000 and (self.intervals or np.unique(found).size <= 0.8 * found.size)

    @cached_property
    def expected_repeats(self) -> float:
        """The pairs of rows that would be alike, if times tied within levels as between."""

        def pairs(groups: Array) -> float:
            sizes = np.bincount(groups[self.failed])
            return float(sizes @ (sizes - 1)) / 2

        between = pairs(np.zeros_like(self.level)) - pairs(self.level)
        return pairs(self.time) * pairs(self.level) / max(between, 1)


def _constant_within(groups: Array, values: Array) -> bool:
    one = np.empty(groups.max() + 1, dtype=values.dtype)
    one[groups] = values
    return bool(np.all(one[groups] == values))


def _chance_of_overlap(size: int, a: int, b: int, overlap: int) -> float:
    """The chance that `a` rows drawn from `size` include at least `overlap` of `b` given ones."""
    from scipy.special import gammaln

    def log_choose(n: int, k: Any) -> Any:
        return gammaln(n + 1) - gammaln(k + 1) - gammaln(n - k + 1)

    k = np.arange(overlap, min(a, b) + 1)
    return float(np.exp(log_choose(b, k) + log_choose(size - b, a - k) - log_choose(size, a)).sum())


def marks_last_times(codes: Array, rows: FittedRows) -> int | None:
    """The code of a value that stands on the tied last times, and hardly anywhere else."""
    if not rows.has_ties:
        return None
    tied = rows.tied_last
    if not tied.any() or tied.all():
        return None
    # A copy of the time, such as an inspection's number, marks the last times too.
    if codes.max() == rows.time.max() > 1 and _constant_within(rows.time, codes):
        return None
    if rows.inspected and _constant_within(rows.level, codes):
        return None
    for code in np.unique(codes[tied]).tolist():
        marked = codes == code
        size, both = int(marked.sum()), int((marked & tied).sum())
        # Some units may be taken off early, and so stand elsewhere.
        if both < 0.6 * size or both < 0.3 * tied.sum():
            continue
        # A test that stops at a failure has one failure at each level's last time.
        others = np.bincount(rows.level[tied & ~marked], minlength=1).max()
        if others > 1:
            limit = 1e-4
        elif rows.inspected:
            limit = 0.003
        else:
            limit = 0.15 if both == size > 1 else 0.02
        if _chance_of_overlap(codes.size, size, int(tied.sum()), both) * codes.max() < limit:
            return code
    return None


def _status_evidence(name: str, values: Array, rows: FittedRows) -> str | None:
    """Why the column looks like a status, as the end of a sentence; None if it does not."""
    if len(set(map(str, values[:: math.ceil(len(values) / 30)].tolist()))) > _MOST_STATUSES:
        return None
    codes, cells = pd.factorize(values, use_na_sentinel=False)
    if not 1 < len(cells) <= _MOST_STATUSES:
        return None
    words = ["" if pd.isna(cell) else plain_word(cell) for cell in cells]
    meanings = meanings_of(cells)
    understood = all(m is not None or not w for m, w in zip(meanings, words))
    worded = understood and any(WORDS.get(word) for word in words)
    for code, word in enumerate(words):
        clear = WORDS.get(word) is False and word not in _VAGUE_WORDS
        if clear or (worded and meanings[code] is False):
            wrong = (codes == code) & rows.failed
            if wrong.any():
                return f"it has {shown(cells[code])} in {rows.table.where(wrong)}"
    if not rows.failed.all() or all(m and w not in CODES for m, w in zip(meanings, words)):
        return None
    holds = f"it holds {', '.join(shown(c) if w else 'blanks' for c, w in zip(cells, words))}"
    yes_or_no = len(cells) == 2 and all(w in CODES or w in ("", "x", "2", "2.0") for w in words)
    spoken = name_words(name)
    if yes_or_no and _YES_NO_NAME.search(spoken) and not re.search("mode|type|site", spoken):
        return holds
    if (len(cells) <= 4 and _STATUS_NAME.search(spoken)) or (worded and "" in words):
        return holds
    marker = None if _LABEL_NAME.search(spoken) else marks_last_times(codes, rows)
    if marker is None:
        return None
    return f"{shown(cells[marker]) if words[marker] else 'a blank'} marks the tied last times"


def warn_if_status_unused(unused: Mapping[str, Array], rows: FittedRows, left: Response) -> None:
    """Warn of a column that seems to say that some of the failures are survivors."""
    found = {name: _status_evidence(name, values, rows) for name, values in unused.items()}
    suspects = [name for name, evidence in found.items() if evidence]
    if not suspects:
        return
    # Words and names are better evidence than a pattern, which a column of remarks may share.
    name = min(suspects, key=lambda name: str(found[name]).endswith("last times"))
    times = ", ".join(part.text for part in left.times)
    form = f"{'Interval' if left.kind == 'Interval' else 'Surv'}({times}, {as_written(name)})"
    others = "".join(f" So does {other!r}." for other in suspects[:3] if other != name)
    fitted = "Every row is" if rows.failed.all() else "Some survivors may be"
    warn(
        f"{fitted} fitted as failed, but the unused column {name!r} looks like a status: "
        f"{found[name]}.{others} If it is one, write {form}, in which true, 1 or F must mean a "
        f"failure; for another coding, put {as_written(name)} != the value of a survivor."
    )


def warn_if_failures_unused(unused: Mapping[str, Array], rows: FittedRows, left: Response) -> None:
    """Warn of a column that says that no unit failed, or that counts those that did."""
    if left.kind != "time" or not rows.failed.all():
        return
    for name, values in unused.items():
        spoken, counting = name_words(name), counts_failures(name)
        of_failures = counting or _FAILED_NAME.fullmatch(spoken)
        if not (of_failures or _STATUS_NAME.fullmatch(spoken)):
            continue
        start, cells = (
            f"Every row is fitted as failed, but the unused column {name!r}",
            pd.unique(values),
        )
        if len(cells) == 1 and meaning(cells[0]) is False:
            # A status of 0 might also mean "not censored".
            if of_failures or plain_word(cells[0]) not in CODES:
                warn(
                    f"{start} has {shown(cells[0])} in every row. If no unit failed, write "
                    f"Surv({left.times[0].text}, {as_written(name)})."
                )
        elif counting and values.dtype.kind in "iuf" and (values == 0).any():
            warn(
                f"{start} is 0 in {rows.table.where(values == 0)}. If it counts the failures among "
                f"a row's units, {TWO_ROWS}"
            )


def warn_if_status_is_a_count(rows: FittedRows, left: Response, weights: str) -> None:
    """Warn where "1 failure of 77" seems to be read as a status of 1 for all 77 units."""
    several = rows.failed & (rows.weight > 1)
    if left.status is None or weights in left.status.names or not several.any():
        return
    names = [n for n in left.status.names if n in rows.table and rows.table[n].dtype.kind in "iuf"]
    if not any(map(counts_failures, names)):
        # Under another name, it takes a whole sample that failed beside a like one that did not.
        running = rows.weight[~rows.failed]
        alike = np.isin(rows.weight, running)
        if running.size and rows.weight.size <= 30 and several.sum() <= 2 * running.size:
            alike |= rows.weight >= max(20, 0.25 * running.min())
        several &= (rows.weight >= 10) & alike
        # Among many counts of failures, one may match by chance.
        all_whole = several[rows.failed].all()
        if not (names and (all_whole or _SAMPLE_SIZE_NAME.fullmatch(name_words(weights)))):
            return
    if several.any():
        warn(
            f"In {rows.table.where(several)}, all {rows.weight[several][0]:g} units of {weights!r} "
            f"are fitted as failed, because {left.status.text} is read as a yes or a no for the "
            f"whole row. If it counts the failures among them, {TWO_ROWS}"
        )


def _are_sample_sizes(spoken: str, counts: Array, rows: FittedRows) -> bool:
    """Whether a short table, such as a qualification's, has a row for each sample of units.

    With few failures or none, the times show no pattern, and so the name must do.
    """
    if rows.failed.all() or counts.size > 100 or counts.max() <= counts.size or (counts % 1).any():
        return False
    if counts.size > 2 and np.all(np.diff(np.sort(counts)) == 1):
        return False
    if _SAMPLE_SIZE_NAME.fullmatch(spoken):
        return True
    counting = _COUNT_NAME.search(spoken) and not _COUNTS_SOMETHING_ELSE.search(spoken)
    few_failed = 2 * counts[rows.failed].max(initial=0) <= counts[~rows.failed].min()
    return bool(few_failed) and bool(counting or _UNITS_NAME.fullmatch(spoken))


def _is_serial(values: Array, level: Array) -> bool:
    """Whether the numbers label units: they run on by one, or are a range in some order."""
    if np.mean(np.diff(values) == 1) >= 0.6:
        return True
    seen, codes, number = np.unique(values, return_inverse=True, return_counts=True)
    if seen.size >= 0.9 * values.size:
        return bool(np.ptp(seen) < 1.5 * seen.size or seen[0] > np.ptp(seen))
    # Positions 1 to 5 in each oven, say, are equally common, and come once in each level.
    once = np.unique(level * seen.size + codes).size == values.size
    return bool(once and np.ptp(seen) < seen.size and np.ptp(number) <= 1)


def _count_evidence(name: str, values: Array, rows: FittedRows) -> int:
    """How strongly the column looks like counts of units: 0 for not at all, up to 3."""
    if values.dtype.kind not in "iuf":
        return 0
    counts = values if values.dtype.kind != "f" else np.where(np.isnan(values), 1.0, values)
    if not (counts.min() >= 0 and 1 < counts.max() < np.inf):
        return 0
    spoken, several = name_words(name), counts > 1
    if _are_sample_sizes(spoken, counts, rows):
        return 3
    if _COUNT_NAME.search(spoken) and not _COUNTS_SOMETHING_ELSE.search(spoken):
        return 0 if rows.are_spread_out(counts) else 3
    if _LABEL_NAME.search(spoken):
        return 0
    mostly_one = 2 * np.count_nonzero(several & rows.failed) <= np.count_nonzero(rows.failed)
    if not (mostly_one or rows.may_be_tally) or (counts.dtype.kind == "f" and (counts % 1).any()):
        return 0
    survivors = ~rows.failed
    if not survivors.any():
        # The status may be forgotten too: a last time that levels share is the end of the test.
        survivors = rows.tied_last
    # Each lot may have its own row of survivors, so under a likely name they may repeat.
    named = _MAYBE_COUNT_NAME.fullmatch(spoken) and mostly_one and not rows.are_spread_out(counts)
    if (rows.repeats[several & survivors].any() and not named) or _is_serial(counts, rows.level):
        return 0
    # An oven's number is the same throughout a level, and an inspection's throughout a time.
    for groups in [rows.level] if mostly_one else [rows.level, rows.time]:
        shared = np.bincount(groups)[groups] > 1
        if 2 * shared[several].sum() > several.sum() and _constant_within(groups, counts):
            return 0
    tally = rows.may_be_tally and not rows.repeats.any()
    if _MAYBE_COUNT_NAME.fullmatch(spoken) and (
        mostly_one or (tally and counts.min() <= 0.5 * counts.max())
    ):
        return 2
    # Ovens and lots have small numbers, so those need rows that could hardly differ by chance.
    large = rows.intervals and counts.size >= 6 and counts.max() > (3 if rows.inspected else 6)
    if tally and counts.min() < 0.5 * counts.max() and (large or rows.expected_repeats >= 3):
        return 1
    return int(mostly_one and _large_on_survivors(counts, survivors, rows))


def _large_on_survivors(counts: Array, survivors: Array, rows: FittedRows) -> bool:
    """Whether the failures' counts are mostly 1, and the survivors' larger than chance allows."""
    on_failures, on_survivors = counts[~survivors], counts[survivors]
    if on_failures.size < 3 or not survivors.any() or rows.repeats[survivors].any():
        return False
    if on_failures.max() <= 1:
        return on_failures.size >= 8 or on_survivors.max() > 3 or on_survivors.min() > 1
    if np.mean(on_failures <= 1) < 0.6:
        return False
    larger = int((on_survivors > on_failures.max()).sum())
    if larger and on_survivors.max() >= 3 * on_failures.max():
        return True
    if larger and _chance_of_overlap(counts.size, larger, on_survivors.size, larger) < 0.01:
        return True
    several = int((on_survivors > 1).sum())
    return (
        _chance_of_overlap(counts.size, int((counts > 1).sum()), on_survivors.size, several) < 1e-3
    )


def names_a_count(name: str) -> bool:
    """Whether a heading is a usual one for a number of units."""
    spoken = name_words(name)
    whole = _UNITS_NAME.fullmatch(spoken) or _SAMPLE_SIZE_NAME.fullmatch(spoken)
    return bool(whole or _COUNT_NAME.search(spoken)) and not _COUNTS_SOMETHING_ELSE.search(spoken)


def may_count_a_fleet(name: str, values: Array) -> bool:
    """Whether a fleet's unused column may say how many units each row stands for."""
    spoken = name_words(name)
    if _COUNTS_SOMETHING_ELSE.search(spoken) or unit_named(name):
        return False
    if names_a_count(name):
        return True
    if values.dtype.kind not in "iuf" or not (np.all(values % 1 == 0) and values.max() > 1):
        return False
    if _LABEL_NAME.search(spoken) or _is_serial(values, np.zeros(values.size, dtype=np.intp)):
        return False
    # Few fleets have only a handful of units, so any whole numbers in a short table are suspect.
    return bool(_FLEET_NAME.search(spoken)) or (values.size <= 20 < values.max())


def _counts_readings(name: str, values: Array) -> int:
    """A table of measurements has no survivors to judge by, so a name such as n must do."""
    if values.dtype.kind not in "iu" or not _UNITS_NAME.fullmatch(name_words(name)):
        return 0
    # Numbers that run through the units, or through those of each cell, mostly rise by 1.
    return int(values.min() == 1 < values.max() and np.mean(np.diff(values) == 1) < 0.45)


def warn_if_counts_unused(
    unused: Mapping[str, Array], rows: FittedRows, measured: bool = False
) -> None:
    """Warn of a column that seems to say how many units each row stands for."""
    evidence = {
        name: _count_evidence(name, values, rows) or measured * _counts_readings(name, values)
        for name, values in unused.items()
    }
    best = max(evidence.values(), default=0)
    if best:
        name, *others = [name for name, strength in evidence.items() if strength == best]
        also = f" The same goes for {', '.join(map(repr, others[:3]))}." if others else ""
        option = name if as_written(name) == name else f'"{name}"'
        warn(
            f"Each row is fitted as one unit, but the unused column {name!r} looks like a count. "
            f"If it is the number of units in the row, pass weights={name!r} (--weights {option})."
            f"{also}"
        )
