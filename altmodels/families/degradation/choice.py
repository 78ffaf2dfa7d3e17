"""From a user's options, and the readings if there are any, to a family."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.degradation import processes, table_warnings
from altmodels.families.degradation.batches import DestructiveBatchFamily
from altmodels.families.degradation.destructive import DestructiveFamily
from altmodels.families.degradation.family import DegradationFamily, Measurement
from altmodels.families.degradation.increments import PROCESSES
from altmodels.families.degradation.path_table import PATHS, Degradation, Path
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.repeated import RepeatedFamily
from altmodels.families.degradation.starts import trend
from altmodels.families.degradation.threshold import (
    LeftSide,
    read_threshold,
    refuse_transformed_columns,
)
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.formula import parsing, quantities
from altmodels.formula.observations import Observations
from altmodels.formula.terms import Terms

# Readings whose trend has a larger p-value are refused; with one above the second, a fit warns.
_NO_TREND, _WEAK_TREND = 0.05, 0.002


def read_path(path: Any) -> Path:
    return PATHS[arguments.choice("path", path, PATHS)]


def read_process(process: Any, repeated: bool) -> str | None:
    if process is None:
        return None
    process = arguments.choice("process", process, PROCESSES)
    if not repeated:
        raise ValueError(
            f"process={process!r} describes how each unit moves between its readings, so it needs "
            "unit=, the column that says which unit was read."
        )
    return process


def family_of(
    terms: Terms,
    path: Path,
    direction: float,
    measurement: Measurement,
    repeated: bool,
    process: str | None,
    batch: str | None = None,
) -> DegradationFamily:
    threshold = measurement.left.threshold(measurement.threshold, measurement.initial)
    model = Degradation(path, direction, *threshold)
    if process is not None:
        return processes.ProcessFamily(terms, model, measurement, process)
    if repeated:
        return RepeatedFamily(terms, model, measurement)
    if batch:
        return DestructiveBatchFamily(terms, model, measurement, batch)
    return DestructiveFamily(terms, model, measurement, [])


def _fixed(options: Mapping[str, Any]) -> dict[str, float]:
    return {key.strip(): value for key, value in arguments.fixed(options.get("fixed")).items()}


def _known_initial(left: LeftSide, options: Mapping[str, Any]) -> float | None:
    """On the left side's scale: from `initial`, in the column's units, or from `fixed`."""
    fixed = _fixed(options)
    if options.get("initial") is None:
        return fixed.get("initial")
    if "initial" in fixed:
        raise ValueError("The initial level is given both by initial= and in fixed. Give it once.")
    return left.level("initial", arguments.number("initial", options["initial"]))


def learn_family(read: Observations, options: dict[str, Any]) -> DegradationFamily:
    """The family for a real test, with its readings. The options are put in their plain forms."""
    time, unit, path = options["time"], options["unit"], read_path(options["path"])
    process, left = read_process(options["process"], unit is not None), LeftSide.of(read)
    threshold, initial = read_threshold(options["threshold"]), _known_initial(left, options)
    options |= {"path": path.name, "process": process, "threshold": threshold}
    options["initial"] = None if options["initial"] is None else float(options["initial"])
    terms, readings = Readings.of(read, time, unit)
    table_warnings.warn_of_unmarked_limit(readings, left, unit is not None)
    table_warnings.warn_of_late_start(readings, time, initial, unit is not None)
    # A process refuses an initial level that differs from its first readings.
    table_warnings.warn_of_wrong_scale(
        readings, left, None if process else initial, _fixed(options)
    )
    table_warnings.warn_if_levels_start_apart(
        readings, read.table, terms.variables, unit is not None
    )
    table_warnings.warn_if_rows_are_means(readings, read)
    table_warnings.warn_if_share_may_be_a_level(readings, read, left, threshold)
    table_warnings.warn_if_threshold_may_be_rescaled(left, threshold)
    if unit is not None:
        table_warnings.warn_if_last_readings_are_copies(readings)
    if process is not None:
        processes.check_times(readings, time)
        initial = processes.common_start(readings, time) if initial is None else initial
    if unit is not None and initial is not None:
        known = (readings.time == 0) & np.isclose(readings.y, initial, rtol=1e-12, atol=0)
        readings = readings.some(np.flatnonzero(~known)) if known.any() else readings
    kind = "process" if process else "destructive" if unit is None else "repeated"
    direction = _direction(readings, initial, kind, left.text, time)
    if path.end == "zero" and direction * np.median(readings.y) > 0:
        raise ValueError(
            f"A {path.name} path runs from the initial level toward 0, but {left.text} moves away "
            "from 0. Use path='power' or 'saturating'."
        )
    measurement, batch = Measurement(left, time, threshold, initial), read.batches
    family = family_of(
        terms,
        path,
        direction,
        measurement,
        unit is not None,
        process,
        batch.name if batch else None,
    )
    if isinstance(family, processes.ProcessFamily):
        processes.check_increments(readings, family)
    family.readings = readings
    return family


def _direction(readings: Readings, initial: float | None, kind: str, left: str, time: str) -> float:
    direction, pvalue = trend(readings, initial, kind)
    if pvalue > _NO_TREND:
        raise ValueError(
            f"The data show no trend: {left} changes no more with {time} than chance would "
            f"explain (p = {pvalue:.2g}), so no life can be estimated. Check the columns, or age "
            "the units for longer or at a higher stress."
        )
    if pvalue > _WEAK_TREND:
        warn(
            f"The data show next to no trend of {left} with {time} (p = {pvalue:.2g}), so the "
            "estimates may describe noise. Rely on the lower bounds only."
        )
    return direction


def from_text(
    formula: str,
    params: Any,
    repeated: bool,
    options: Mapping[str, Any],
    conditions: Any,
    caller: Mapping[str, Any],
) -> tuple[DegradationFamily, Array]:
    """A family without data, and its parameters. It runs toward its threshold."""
    text, right = parsing.split(formula)
    terms = LocationScaleFamily.from_text(right, "lognormal", None, conditions, caller).mu
    threshold, path = read_threshold(options["threshold"]), read_path(options["path"])
    item, left = parsing.expression(text or "reading"), LeftSide(text or "reading", None)
    names = parsing.guess_variables([item], caller)
    refuse_transformed_columns(item, list(names))
    if len(names) == 1 and not quantities.column_name(item.tree):
        namespace = parsing.resolve([item], names, caller)[1]
        left = LeftSide(
            item.text, names[0], namespace, 1.0 if isinstance(threshold, str) else threshold
        )
    measurement = Measurement(left, "time", threshold, _known_initial(left, options))
    family = family_of(
        terms, path, 1.0, measurement, repeated, read_process(options["process"], True)
    )
    family.fix(arguments.fixed(options["fixed"]))
    values = _values(family, params)
    initial, shape, _, _ = family.split(values)
    model = family.model = replace(family.model, direction=np.sign(family.model.allowance(initial)))
    if not model.direction * (model.amplitude(initial, shape) if path.end else model.direction) > 0:
        raise ValueError(
            f"With these parameters the {path.name} path does not run toward threshold="
            f"{threshold!r}. The threshold is in the column's own units, while params are on the "
            f"scale of {left.text}."
        )
    return family, values


def _values(family: DegradationFamily, params: Any) -> Array:
    """Parameters in order, or by any of their names."""
    if hasattr(params, "items"):
        correlations = [name for name in family.spreads if "_with_" in name]
        known = {family.names.index(name): 0.0 for name in correlations} | {**family.fixed.values}
        for name, value in params.items():
            quantity = family.parameter(name, "params")
            with np.errstate(all="ignore"):
                known[quantity.parameter] = quantity.inverse(arguments.number(str(name), value))
        params = [known.get(j, np.nan) for j in range(len(family.names))]
    values = np.ravel(np.asarray([] if params is None else params, dtype=float))
    if values.size != len(family.names) or not np.isfinite(values).all():
        raise ValueError(f"params must have a finite value for each of {', '.join(family.names)}.")
    return values
