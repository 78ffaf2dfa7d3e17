"""Questions about a batch that was tested.

Where ``at`` or a fleet names a batch, the question goes to a copy of the results in which that
batch's effect is one more parameter. So no question needs to know of batches.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from altmodels._typing import Array
from altmodels.exceptions import ALTWarning, warn
from altmodels.formula.table import Table, read_at, shown

Class = TypeVar("Class", bound=type)


def without_batches(table: Table, batch: str, rows: Any) -> pd.DataFrame:
    return table.rows(rows, [name for name in table if name != batch]).frame()


def _by_batch(question: Callable[..., Any]) -> Callable[..., Any]:
    """The question, asked once for each batch that `at` names."""
    signature = inspect.signature(question)

    @wraps(question)
    def asked(self: Any, *args: Any, **kwargs: Any) -> Any:
        call = signature.bind(self, *args, **kwargs)
        given, batches = call.arguments, self._dataset.batches
        name = batches.name
        try:
            tables = {
                key: read_at(given[key], [], key + "=") for key in given.keys() & {"at", "use"}
            }
        except ValueError:  # the question itself says better what is wrong
            tables = {}
        if not any(name in table for table in tables.values()):
            return question(self, *args, **kwargs)
        at, use = tables.get("at") or read_at(None, []), tables.get("use")
        positions = batches.positions(at)
        paired = use is not None and use.size in (1, at.size)
        if paired and np.any(batches.positions(tables["use"]) != positions):
            raise ValueError(
                f"at and use differ in {name}, so the ratio of their lives would not be the "
                f"effect of stress alone. Give the same {name} in both, or in neither. "
                "batch_effects compares the batches."
            )
        groups = [np.flatnonzero(positions == j) for j in pd.unique(positions)]
        if len(groups) > 1 and "DataFrame" not in str(signature.return_annotation):
            raise ValueError(f"{question.__name__} takes one {name} at a time. Ask for each alone.")
        # An age for each condition goes with its row.
        ages, answers = given.get("given"), []
        for rows in groups:
            position, given["at"] = positions[rows[0]], without_batches(at, name, rows)
            given["self"] = self if position < 0 else self._for_batch(batches.labels[position])
            if np.asarray(ages).shape == (at.size,):
                given["given"] = np.asarray(ages)[rows]
            if use is not None:
                given["use"] = without_batches(
                    use, name, rows if use.size == at.size else slice(None)
                )
            answers.append(question(*call.args, **call.kwargs))
        if not isinstance(answers[0], pd.DataFrame):
            return answers[0]
        return _joined(answers, np.concatenate(groups), at, name)

    return asked


def _for_fleet(question: Callable[..., Any]) -> Callable[..., Any]:
    """The question about a fleet, whose units may share the effect of one batch."""

    @wraps(question)
    def asked(self: Any, fleet: Any = None, *args: Any, **kwargs: Any) -> Any:
        batches, table = self._dataset.batches, read_at(fleet, [], "fleet")
        name = batches.name
        if name not in table or table[name].isna().all():
            warn(
                f"The fleet names no {name}, so each unit is taken to come from a new batch of its "
                "own. The expected count holds for any new batches, but the bounds are too narrow "
                f"if they are few. For one batch, tested or not, label it in a column {name!r}."
            )
            return question(self, fleet, *args, **kwargs)
        if table[name].nunique(dropna=False) > 1:
            raise ValueError(
                f"The fleet has several values of {name}. Each batch has its own effect, and "
                "bounds are found for one effect at a time. Forecast each batch alone: the "
                "expected counts add up, though the bounds do not. For very many new batches, "
                f"drop {name}."
            )
        label = table[name].iloc[0]
        rest = without_batches(table, name, slice(None))
        if (position := batches.position(label)) is not None:
            return question(self._for_batch(batches.labels[position]), rest, *args, **kwargs)
        call = inspect.signature(question).bind(self, rest, *args, **kwargs)
        if call.arguments.get("method") == "plug-in":
            raise ValueError(
                f"{name} = {shown(label)} was not tested, so its effect has no estimate to plug "
                "in. Use method='likelihood' or 'calibrated', which allow for that effect."
            )
        warn(f"{name} = {shown(label)} was not tested, so the fleet is taken as one new batch.")
        answer = question(self._for_batch(label), rest, *args, **kwargs)
        # The count to expect is the mean over new batches, and not that of the median batch.
        if "method" in inspect.signature(question).parameters:
            call.arguments["method"] = "plug-in"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ALTWarning)  # they were given just now
            answer["expected"] = question(*call.args, **call.kwargs)["expected"]
        return answer

    return asked


def _joined(answers: list[pd.DataFrame], rows: Array, at: Table, name: str) -> pd.DataFrame:
    """The answers for the `rows` of `at`, back in its order and with its column of batches."""
    each = sum(map(len, answers)) // at.size
    joined = pd.concat(answers).iloc[np.argsort(np.repeat(rows, each), kind="stable")]
    joined = joined.reset_index(drop=True)
    if name in at:
        label = f"{name}_at" if name in joined else name
        joined.insert(list(at).index(name), label, at[name].repeat(each).to_numpy())
    joined.attrs = dict(answers[0].attrs)
    for key in joined.attrs.keys() & {"n_sim", "n_failed"}:
        joined.attrs[key] = sum(answer.attrs[key] for answer in answers)
    if "note" in joined.attrs:
        notes = dict.fromkeys(answer.attrs["note"] for answer in answers)
        joined.attrs["note"] = " ".join(notes).strip()
    return joined


# A plan is for a new test, of new batches; and some methods only hand `at` on to the questions.
_NOT_BY_BATCH = ("_plan", "compare_distributions", "compare_paths", "plot_forecast", "report")


def takes_batches(cls: Class) -> Class:
    """Let each of the class's questions, the inherited ones too, be about a tested batch."""
    for name, question in inspect.getmembers(cls, inspect.isfunction):
        if name[0] == "_" or name.endswith(_NOT_BY_BATCH) or hasattr(question, "by_batch"):
            continue
        for argument, wrapper in (("at", _by_batch), ("fleet", _for_fleet)):
            if argument in inspect.signature(question).parameters:
                setattr(cls, name, wrapper(question))
                getattr(cls, name).by_batch = True
    return cls
