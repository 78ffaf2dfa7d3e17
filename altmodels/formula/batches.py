"""The term ``(1 | lot)``, which gives each batch a random effect on mu.

patsy would take the bar for Python's bitwise or, so the term is cut out before patsy sees it.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table, shown

_TOKENS = re.compile(r"""'[^']*'|"[^"]*"|[(\[{]|[)\]}]|\|+""")
_ONLY = "The only random term is (1 | lot), which shifts all the lives of a batch alike."

# Runs of letters, runs of digits, and signs other than those that only separate two runs.
_PARTS = re.compile(r"[^\W\d_]+|\d+|^-|-$|[^\w\s.#/-]")


@dataclass(frozen=True)
class Batches:
    """Which batch each row belongs to."""

    name: str  # of the column
    labels: pd.Index  # sorted, where they can be
    codes: Array  # each row's position in `labels`

    @classmethod
    def of(cls, name: str, column: pd.Series) -> Batches:
        codes, labels = pd.factorize(column, sort=True)
        return cls(name, pd.Index(np.asarray(labels)), codes)

    def warn_if_labels_look_alike(self, kind: str = "batches") -> None:
        """Lots "A1", "a1 " and "A-01" are most likely one, which would then count as two."""
        seen: dict[str, Any] = {}
        for label in self.labels if self.labels.dtype.kind == "O" else ():
            parts = _PARTS.findall(_spelling(label).strip().casefold())
            key = " ".join(part.lstrip("0") or "0" for part in parts)
            if (other := seen.setdefault(key, label)) != label:
                warn(
                    f"{self.name} has both {shown(other)} and {shown(label)}, which are fitted as "
                    f"two {kind}. If they are one, spell them alike."
                )
                return

    @cached_property
    def _known(self) -> dict[Any, int]:
        labels = list(enumerate(self.labels.tolist()))
        return {_spelling(label): j for j, label in labels} | {label: j for j, label in labels}

    def position(self, label: Any) -> int | None:
        """That of a label among `labels`, if it is one of them."""
        return self._known.get(label, self._known.get(_spelling(label)))

    def positions(self, at: Table) -> Array:
        """The position of the batch that each condition names; -1 where it names none."""
        if self.name not in at:
            return np.full(at.size, -1)
        (codes, cells), labels = pd.factorize(at[self.name]), self.labels
        found = [self.position(cell) for cell in cells.tolist()]
        if None in found:
            j = found.index(None)
            listed = ", ".join(map(shown, labels[:12])) + ", ..." * (len(labels) > 12)
            raise ValueError(
                f"{self.name} = {shown(cells[j])} in {at.where(codes == j)} is not a batch of the "
                f"fitted data, which has {listed}. For a unit from a new batch, leave {self.name} "
                "out, or give None."
            )
        return np.array([*found, -1])[codes]


def _spelling(label: Any) -> str:
    """The same for the number 7, for 7.0 and for the text "7"; and for a day and its text."""
    return str(label).removesuffix(".0").removesuffix(" 00:00:00")


def _random_terms(text: str) -> Iterator[tuple[int, int, int]]:
    """The start, end and depth in brackets of each term that has a bar.

    A bar within a call, as in ``I(hot | humid)``, is Python's.
    """
    if "|" not in text:
        return
    # For each open bracket: its place, whether it is Python's, and whether it holds a bar.
    opened: list[list[int]] = []
    for token in _TOKENS.finditer(text):
        mark, in_python = token.group()[0], bool(opened and opened[-1][1])
        if mark in "([{":
            after_operator = text[: token.start()].rstrip()[-1:] in "+-*/:("
            opened.append([token.start(), in_python or mark != "(" or not after_operator, False])
        elif mark in ")]}" and opened:
            start, _, has_bar = opened.pop()
            if has_bar:
                yield start, token.end(), len(opened) + 1
        elif mark == "|" and not opened:
            yield 0, len(text), 0
        elif mark == "|" and not in_python:
            opened[-1][2] = True


def _is_random(term: str, depth: int) -> bool:
    """Whether the text alone shows it. ``(hot | humid)`` may be a logical or; see `not_logical`."""
    effects = term[1 if depth else 0 :].split("|")[0]
    return "||" in term or bool(
        re.search(r"(^|[+-])\s*[01]\s*" + (r"(\+|$)" if depth else "$"), effects)
    )


def not_logical(text: str, group: str) -> ValueError:
    """The error for a bar between columns that are not both true or false."""
    return ValueError(
        f"The random term ({text}) is not supported. {_ONLY} For a slope that differs between "
        f"batches, cross it with C({group}). For Python's bitwise or, write I({text})."
    )


def _column(term: str) -> str:
    """The batch's column in a term with a bar, or a ValueError if it is not ``(1 | column)``."""
    effects, bars, group = (part.strip() for part in re.split(r"(\|+)", term[1:-1], maxsplit=1))
    if effects != "1" or bars != "|":
        raise not_logical(term[1:-1], group)
    try:
        node: ast.AST | None = ast.parse(group, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        node = None
    for function in "CQ":
        is_named = isinstance(node, ast.Call) and getattr(node.func, "id", "") == function
        if isinstance(node, ast.Call) and is_named and len(node.args) == 1 and not node.keywords:
            node = node.args[0]
            if function == "Q" and isinstance(node, ast.Constant) and isinstance(node.value, str):
                return node.value
    if isinstance(node, ast.Name):
        return node.id
    raise ValueError(
        f"The random term {term} is not supported: after the bar must come one column, since "
        "batches cannot be nested or crossed. For a batch of each combination, make a column that "
        'labels them. A name with spaces or signs is written Q("Lot no").'
    )


@lru_cache(maxsize=256)
def split_batch(text: str) -> tuple[str, str | None]:
    """A right side without its ``(1 | lot)``, and the name of that column if there is one.

    >>> split_batch("inverse_power(mpa) + (1 | lot)")
    ('inverse_power(mpa)', 'lot')
    """
    found = []
    for start, end, depth in _random_terms(text):
        term, before, after = text[start:end], text[:start].rstrip(), text[end:].lstrip()
        if not _is_random(term, depth):
            continue
        if depth == 0:
            raise ValueError(
                f"The bar in {text!r} needs brackets. Write + (1 | lot) for a batch effect, or "
                "I(a | b) for a logical or."
            )
        name = _column(term)
        if depth > 1 or before[-1:] not in "+" or after[:1] not in "+-":
            raise ValueError(f"{term} must be a term of its own, joined by +. {_ONLY}")
        rest = f"{before[:-1].rstrip()} {after}" if before else after.removeprefix("+")
        found.append((term, rest.strip() or "1", name))
    if len(found) > 1:
        raise ValueError(
            f"The formula has the random terms {found[0][0]} and {found[1][0]}, but only one is "
            f"supported. Keep one; the other can be a factor, as in C({found[1][2]})."
        )
    return found[0][1:] if found else (text, None)


def refuse_batch(text: str) -> None:
    """For a right side that can have no random term."""
    name = split_batch(text)[1]
    if name is not None:
        raise ValueError(
            f"(1 | {name}) cannot be used here. A batch effect belongs in the main formula of an "
            "ALTModel, a CumulativeExposureModel or a destructive DegradationModel. Leave it out, "
            f"or write C({name}) to give each batch a coefficient of its own."
        )
