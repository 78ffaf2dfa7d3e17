"""What every summary says of the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from altmodels import arguments
from altmodels.data.censored import CensoredData
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.report import sections as report

_MOST_LEVELS = 24


def reading_facts(read: Observations, terms: Terms) -> dict[str, str]:
    """How the table was read, so that a slip can be seen."""
    dropped = [f"{read.dropped} rows with missing values"] if read.dropped else []
    unused = [*read.unused[:_MOST_LEVELS]]
    if len(read.unused) > _MOST_LEVELS:
        unused.append(f"and {len(read.unused) - _MOST_LEVELS} more")
    facts = {
        "Stress units": "; ".join(terms.units_read()),
        "Counts": read.weights_column or "",
        "Unused columns": ", ".join(unused),
        "Dropped": "".join(dropped),
        "Notes": "; ".join(read.notes),
    }
    return {name: text for name, text in facts.items() if text}


def levels_section(
    table: Table, names: list[str], lives: CensoredData, modes: dict[str, Any] | None = None
) -> report.Section:
    """Units, failures and censored units at each level, and in all; and failures of each mode."""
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
    counts |= {f"by {mode}": rows for mode, rows in (modes or {}).items()}
    for label, chosen in counts.items():
        values = list(np.bincount(level, lives.weight * chosen))
        total = [sum(values)] if shown else []
        columns[label + " " * (label in shown)] = [arguments.as_count(v) for v in values + total]
    for i, name in enumerate(shown):
        columns[name].append("" if i else "all")
    return report.table(heading if names else "Units", columns)
