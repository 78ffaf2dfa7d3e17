"""The words and codes that say whether a unit failed or was still running."""

from __future__ import annotations

import ast
import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.parsing import Expression, column_name
from altmodels.formula.table import Table, shown


def _meanings(failed: str, survived: str = "") -> dict[str, bool]:
    lists = ((failed, True), (survived, False))
    return {word: meaning for words, meaning in lists for word in words.split(", ") if word}


# In each table, True is a failure. Codes say only yes or no, and so take their meaning from the
# column's name.
CODES = _meanings("1, 1.0, true, yes, y", "0, 0.0, false, no, n")
WORDS = _meanings(
    "f, fail, failed, failure, exact, ausfall, ausgefallen, defaillance, defaillant, fallo, falla, "
    "falha, guasto",
    "s, c, censored, cens, suspended, suspension, susp, survived, survivor, surviving, survive, "
    "right, right censored, running, still running, unfailed, runout, run out, pass, passed, ok, "
    "alive, working, intact, not failed, no fail, no failure, did not fail, zensiert, durchlaufer, "
    "censure, censurado, censurato, non failure, non failed, nf, dnf, still working, still on test",
)
END_OF_TEST = _meanings("", "eot, end of test, test end, test ended")
WORDS |= END_OF_TEST
# Failures whose time is known only within bounds, which Interval alone can take.
_BEFORE = _meanings("left, left censored")
_BETWEEN = _meanings("interval, interval censored")
_NAMES_SURVIVORS = re.compile(
    r"(?<!un)(?<!not_)(cens|susp|surviv|running|alive|run_?out|^pass(ed)?$|^ok$)", re.IGNORECASE
)
_FAILURE_COUNT_NAME = re.compile(
    r"failures|fails|rejects|defectives|ausfalle|defaillances|fallos|fallas|falhas|guasti|"
    r"(n|no|nr|num|number|qty|quantity|count|total|units) ?(of )?(fail|reject)\w*|"
    r"(fail|reject)\w* (n|count|cnt|qty|quantity|units)"
)
_LABELS_NAME = re.compile(
    r"(\w+ )?(lot|batch|wafer|serial|id|sn|version|revision|rev|code)( (n|no|nr|num|number|name))?|"
    r"(unit|specimen|sample|device|part|board|group|run|heat|mode|los)( (n|no|nr|num|number|name))?"
)
TWO_ROWS = (
    "write each row with failures as two, one for the failures and one for the survivors: 2 of 77 "
    "become a row with failed = 1 and count = 2, and a row with failed = 0 and count = 75. Then "
    "use failed as the status, with weights='count'."
)


@lru_cache(maxsize=4096)
def _plain_text(text: str) -> str:
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text)
        text = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return " ".join(re.split(r"[\s_-]+", text.strip().casefold()))


def plain_word(cell: Any) -> str:
    """A cell in lower case, without accents, and with single spaces for hyphens and the like."""
    return _plain_text(str(cell))


@lru_cache(maxsize=1024)
def name_words(name: str) -> str:
    """'NumberInState' as 'number in state'."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).replace("#", " n ")
    return " ".join(re.findall(r"\w+", plain_word(spaced)))


def counts_failures(name: str) -> bool:
    """Whether a column is named like a number of failures, and not like a yes or a no."""
    return bool(_FAILURE_COUNT_NAME.fullmatch(name_words(name)))


def names_labels(name: str) -> bool:
    """Whether a column is named like labels, such as lots, whose numbers measure nothing."""
    return bool(_LABELS_NAME.fullmatch(name_words(name)))


def meaning(cell: Any) -> bool | None:
    """True if the cell is a word or code for a failure, False for a survivor, else None."""
    word = plain_word(cell)
    return WORDS.get(word.removesuffix("."), CODES.get(word))


def is_survivor(cell: Any) -> bool:
    """Whether the cell is a usual word or code for a survivor, as in a column of failure modes."""
    return meaning(cell) is False or plain_word(cell) == "none"


def meanings_of(cells: Any) -> list[bool | None]:
    """The meaning of each distinct cell of a column. P is a pass only beside F and its like."""
    found = [meaning(cell) for cell in cells]
    passes = [plain_word(cell) == "p" for cell in cells]
    if any(found) and all(known or is_p for known, is_p in zip(found, passes)):
        return [not is_p for is_p in passes]
    return found


def read_status(
    event: Any, item: Expression, table: Table, intervals: bool = False, modes: bool = False
) -> tuple[Array, Array]:
    """The rows that failed, and those of them that the status calls left-censored.

    With `intervals`, "Left" and "Interval" are failures. With `modes`, so is every word that does
    not mean a survivor.
    """
    values = np.asarray(getattr(event, "values", event))
    before = np.zeros(len(values), dtype=bool)
    if values.dtype.kind in "biuf" and ((values == 0) | (values == 1)).all():
        failed, coded = values == 1, True
    else:
        codes, found = pd.factorize(values)
        words = [plain_word(cell) for cell in found]
        meanings = [not is_survivor(cell) for cell in found] if modes else meanings_of(found)
        if intervals:
            meanings = [w in _BEFORE or w in _BETWEEN or m for w, m in zip(words, meanings)]
            before = np.array([*(word in _BEFORE for word in words), False])[codes]
        # The code of a blank is -1, which picks the last entry.
        unknown = np.array([m is None for m in [*meanings, None]])[codes]
        if unknown.any():
            raise _unknown_status(item, values, unknown, found, table)
        failed, coded = np.array(meanings)[codes], all(word in CODES for word in words)
    if coded and _NAMES_SURVIVORS.search(column_name(item.tree) or ""):
        no = 0 if failed.all() else shown(values[~failed][0])
        warn(
            f"The event column is named {item.text}, but true or 1 is read as a FAILURE. If it "
            f"marks the survivors, write Surv(time, {item.text} == {no})."
        )
    return failed, before


def _unknown_status(
    item: Expression, values: Array, unknown: Array, found: Any, table: Table
) -> ValueError:
    if item.text.startswith("~") and values.dtype.kind == "i":
        return ValueError(
            f"In {item.text}, ~ does not negate ones and zeros. Write {item.text[1:]} == 0."
        )
    cell = values[unknown][0]
    known = [word for word in found[:100] if isinstance(word, str) and meaning(word) is not None]
    numbers = values.dtype.kind in "iuf" and cell > 1
    if plain_word(cell) in _BEFORE | _BETWEEN:
        advice = "For failures found at inspections, write Interval(lower, upper, status)."
    elif numbers and any(map(counts_failures, item.names)):
        advice = f"A status says only whether a row's units all failed. For counts, {TWO_ROWS}"
    else:
        advice = (
            "Use 1, F or Failed for a failure and 0, S, Censored or Suspended for a unit still "
            f"running. Or list every value that marks a failure, as np.isin({item.text}, [...]): "
            "all others are then survivors."
        )
        if sum(not is_survivor(word) for word in found[:100]) > 1:
            advice += " If they are failure modes, CompetingModesModel fits each one."
        if numbers:
            advice += f" But if it counts the failures among a row's units, {TWO_ROWS}"
    return ValueError(
        f"{item.text} has the unknown status {shown(cell)} in {table.where(unknown)}."
        f"{arguments.nearest(cell, known)} It holds {', '.join(map(shown, found[:12]))}. {advice}"
    )


def _one_slip_apart(a: str, b: str) -> bool:
    """Whether one letter added, changed or swapped with the next turns one word into the other."""
    a, b = sorted((a, b), key=len)
    same = next((i for i, (x, y) in enumerate(zip(a, b)) if x != y), len(a))
    if len(a) != len(b):
        return a[same:] == b[same + 1 :]
    swapped = a[same : same + 2] == b[same : same + 2][::-1] and a[same + 2 :] == b[same + 2 :]
    return swapped or (len(a) > 3 and a[same + 1 :] == b[same + 1 :])


def is_near_miss(cell: str, wanted: str) -> bool:
    """Whether the cell is another spelling of the wanted word, and not another word."""
    a, b = (re.sub(r"[.!?*]+$", "", plain_word(text)) for text in (cell, wanted))
    if a.replace(" ", "") == b.replace(" ", ""):
        return True
    if meaning(a) is not None and meaning(b) is not None:
        return meaning(a) == meaning(b)
    # "Mode A" and "Mode B", or "M1" and "M2", differ on purpose.
    if any(re.search(r"\d|(^| )\w( |$)", word) for word in (a, b)) or "nok" in (a, b):
        return False
    short, long = sorted((a, b), key=len)
    ending = long.startswith(short) and long[len(short) :] in ("ed", "ing", "ure", "en")
    return ending or (len(long) >= 3 and _one_slip_apart(a, b))


def warn_if_near_miss(
    item: Expression, failed: Array, table: Table, scope: Mapping[str, Any]
) -> None:
    """Warn if a status such as ``status == "bad"`` passes over cells such as "Bad" or "bda"."""
    if column_name(item.tree) is not None:
        return
    written = [node.value for node in ast.walk(item.tree) if isinstance(node, ast.Constant)]
    for value in (scope[name] for name in item.names if name in scope and name not in table):
        written += list(value) if isinstance(value, list | tuple | set) else [value]
    wanted = [word for word in written if isinstance(word, str) and word not in item.names]
    for name in item.names:
        if not wanted or name not in table or table[name].dtype.kind != "O":
            continue
        codes, distinct = pd.factorize(table[name].values)
        cells = list(distinct[:200])
        misses = []
        for code, cell in enumerate(cells):
            if not isinstance(cell, str) or cell in wanted:
                continue
            word = next((word for word in wanted if is_near_miss(cell, word)), None)
            if word is None:
                continue
            rows = codes == code
            # The expression may have allowed for the spelling, as status.str.lower() does.
            if word in cells:
                missed = set(failed[rows]).isdisjoint(failed[codes == cells.index(word)])
            else:
                missed = not (item.functions - {"Q", "I"} or ".str." in item.text)
            if missed:
                read_as = "a failure" if failed[rows][0] else "a survivor"
                misses.append(
                    f"{cell!r} in {table.where(rows)} is not {word!r}, and is read as {read_as}"
                )
        if misses:
            warn(
                f"In {item.text}, {'; '.join(misses[:5])}. If they mean the same, spell them alike "
                f"in column {name!r}."
            )
