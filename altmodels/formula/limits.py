"""Limits on the size of a formula, so that a short text cannot ask for all the memory.

Each is far above what a life test needs, and is checked before the work that it limits.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

MOST_CHARACTERS = 20_000
MOST_NESTING = 100
MOST_TERMS = 1_000
MOST_FACTORS_CROSSED = 8
MOST_KNOTS = 200
# scipy's B-splines have a work space of fixed size.
MOST_DEGREE = 15
# The terms that patsy may make on its way, counting those that it drops again.
_MOST_TERMS_MADE = 100_000


class TooLarge(ValueError):
    """The formula is past one of the limits."""


def check_length(text: str) -> None:
    if len(text) > MOST_CHARACTERS:
        raise TooLarge(
            f"The formula has {len(text):,} characters, above the limit of {MOST_CHARACTERS:,}. "
            "Compute its longest terms as columns."
        )


def check_nesting(tree: ast.AST) -> None:
    nodes = [tree]
    for _ in range(MOST_NESTING):
        nodes = [child for node in nodes for child in ast.iter_child_nodes(node)]
        if not nodes:
            return
    raise TooLarge(
        f"A term of the formula is nested more than {MOST_NESTING} deep. Compute it as a column."
    )


def check_expansion(tree: Any) -> None:
    """Refuse patsy's parse tree if its products and powers would expand into too many terms.

    ``a * b * c`` is 7 terms, and each further factor doubles that.
    """
    made = 0

    def most_terms(node: Any) -> int:
        nonlocal made
        sizes = [most_terms(part) for part in node.args]
        size = max(sum(sizes), 1)
        if len(sizes) == 2:
            left, right = sizes
            if node.type == "**":
                power = str(getattr(node.args[1].token, "extra", ""))
                order = min(int(power), left) if power.isdecimal() else left
                size = sum(math.comb(left, k) for k in range(1, order + 1))
                made += left * size
            else:
                size = {"*": size + left * right, ":": left * right, "-": left}.get(node.type, size)
                made += left * right
        made += size
        if size > MOST_TERMS or made > _MOST_TERMS_MADE:
            raise TooLarge(
                f"The formula's products and powers expand into more than {MOST_TERMS:,} terms. "
                "Write out the interactions that you need, as in a + b + c + a:b."
            )
        return size

    most_terms(tree)


def most_columns(rows: int) -> int:
    """The design columns allowed for a table: more than its rows could never be estimated."""
    return min(max(rows, 500), 5_000)


def _width(value: Any) -> tuple[int, bool]:
    """The design columns that a factor's value gives at most, and whether it is categorical."""
    marked = hasattr(value, "contrast") and hasattr(value, "levels")  # by patsy's C()
    cells = value.data if marked else value
    array = np.asarray(cells)
    if not marked and array.dtype.kind in "iufc" and not hasattr(cells, "cat"):
        return math.prod(array.shape[1:]), False
    if not marked:
        return len(pd.unique(array.ravel())), True
    levels = pd.unique(array.ravel()) if value.levels is None else value.levels
    coding = np.shape(getattr(value.contrast, "matrix", value.contrast))
    return max([len(levels), *coding]), True


def check_columns(terms: Iterable[Any], values: Mapping[Any, Any], rows: int) -> None:
    """Refuse terms that would give too many design columns. `values` has each factor's value."""
    widths, limit, total = {f: _width(value) for f, value in values.items()}, most_columns(rows), 0
    for term in terms:
        own = [widths[factor] for factor in term.factors]
        # One level of a categorical factor is usually in the intercept.
        total += math.prod(max(width - categorical, 1) for width, categorical in own)
        if sum(categorical for _, categorical in own) > MOST_FACTORS_CROSSED:
            raise TooLarge(
                f"The term {term.name()[:200]} crosses more than {MOST_FACTORS_CROSSED} "
                "categorical factors. Use fewer."
            )
        if max(total, math.prod(width for width, _ in own)) > limit:
            raise TooLarge(
                f"With {term.name()[:200]} the formula has more than {limit:,} coefficients, the "
                f"limit for {rows:,} rows. Use fewer levels, knots or interactions."
            )
