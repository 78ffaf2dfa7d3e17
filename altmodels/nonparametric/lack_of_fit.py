"""The check of a method's assumption, and its verdict in words."""

from __future__ import annotations

from typing import NamedTuple

# The p-value below which a method's answers get a warning.
MISFIT = 0.01
UNCHECKED = "cannot be checked: that takes more levels than coefficients, with failures"


class LackOfFit(NamedTuple):
    """The deviance, what a true model would give on average, and the chance of as much."""

    deviance: float
    expected: float
    pvalue: float


def verdict(pvalue: float, method: str) -> str:
    if pvalue < MISFIT:
        return f"{method.upper()} DOES NOT FIT the tested levels: its bands are too narrow."
    if pvalue < 0.05:
        return "The fit at the tested levels is doubtful."
    return "None is seen at the tested levels, which cannot vouch for others."
