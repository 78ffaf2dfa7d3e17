"""What every summary says of the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels import arguments
from altmodels.data.censored import CensoredData
from altmodels.formula.table import Table
from altmodels.report import sections as report

_MOST_LEVELS = 24


def levels_section(table: Table, names: list[str], lives: CensoredData) -> report.Section:
    """Units, failures and censored units at each level, and in all."""
    first, level = table.levels(names)
    heading, shown = "Units at each level", names
    # With too many levels to list, leave out the columns that vary most.
    for name in sorted(names, key=lambda name: -table[name].nunique()):
        if first.size <= _MOST_LEVELS:
            break
        shown = [other for other in shown if other != name]
        first, level = table.levels(shown)
        heading = f"Units, over all values of {', '.join(n for n in names if n not in shown)}"
    columns: dict[str, list[Any]] = {name: list(table[name].values[first]) for name in shown}
    counts = {"units": 1.0, "failed": lives.failed, "censored": ~lives.failed}
    for label, chosen in counts.items():
        values = list(np.bincount(level, lives.weight * chosen))
        total = [sum(values)] if shown else []
        columns[label + " " * (label in shown)] = [arguments.as_count(v) for v in values + total]
    for i, name in enumerate(shown):
        columns[name].append("" if i else "all")
    return report.table(heading if names else "Units", columns)
