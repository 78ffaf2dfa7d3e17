"""statsmodels' endog and exog as a formula and a table, so that one route serves both."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from altmodels.formula.frames import as_column, as_frame, cells_of, is_foreign_table
from altmodels.formula.response import as_written
from altmodels.formula.table import Table


def _columns(exog: Any, prefix: str, size: int) -> dict[str, Any]:
    if len(exog) != size:
        raise ValueError(f"endog has {size} rows, but the columns beside it have {len(exog)}.")
    if isinstance(exog, pd.Series) and exog.name is not None:
        exog = exog.to_frame()
    if isinstance(exog, pd.DataFrame):
        if not exog.columns.is_unique:
            raise ValueError("Two columns of exog have the same name. Rename one.")
        return {str(name): cells_of(column) for name, column in exog.items()}
    columns: dict[str, Any] = {}
    for column in np.asarray(exog).reshape(size, -1).T:
        constant = "const" not in columns and np.all(column == 1)
        columns["const" if constant else f"{prefix}{len(columns.keys() - {'const'}) + 1}"] = column
    return columns


def as_formula(
    endog: Any, exog: Any, event: Any, exog_sigma: Any
) -> tuple[str, str | None, pd.DataFrame, list[str]]:
    """The formula, the sigma formula, the data, and the names of the columns of mu and sigma."""
    indexes = [part.index for part in (endog, exog, event, exog_sigma) if hasattr(part, "iloc")]
    if any(len(i) == len(indexes[0]) and not i.equals(indexes[0]) for i in indexes):
        raise ValueError(
            "The indexes of endog, exog, event and exog_sigma are not aligned. Reindex them "
            "alike, or pass their .values to pair the rows by position."
        )
    # polars and Arrow have no row labels, so their rows are paired by position.
    endog, exog, event, exog_sigma = (
        as_frame(part) if is_foreign_table(part) else as_column(part)
        for part in (endog, exog, event, exog_sigma)
    )
    lives = np.atleast_1d(endog)
    size = len(lives)
    if lives.shape not in ((size,), (size, 1), (size, 2)) or (
        lives.size > size and event is not None
    ):
        raise ValueError(
            "endog must be one column of times, with event= marking the failures, or two "
            f"columns (lower, upper) without event=, not shape {lives.shape}."
        )
    mu = _columns(np.ones(size) if exog is None else exog, "x", size)
    sigma = {} if exog_sigma is None else _columns(exog_sigma, "s", size)
    data = {**sigma, **mu}
    for name in sigma.keys() & mu.keys():
        if not np.array_equal(sigma[name], mu[name]):
            raise ValueError(f"exog and exog_sigma have different columns named {name!r}.")

    def add(name: str, values: Any) -> str:
        while name in data:
            name += "_"
        data[name] = np.asarray(values)
        return name

    if lives.size > size:
        left = f"Interval({add('lower', lives[:, 0])}, {add('upper', lives[:, 1])})"
    elif event is None:
        left = add("time", lives.ravel())
    elif np.shape(event) != (size,):
        raise ValueError(f"event must have one value for each of the {size} times.")
    else:
        left = f"Surv({add('time', lives.ravel())}, {add('event', event)})"
    frame = pd.DataFrame(data, index=endog.index if hasattr(endog, "iloc") else None)
    for name in (*mu, *sigma):
        if frame[name].dtype == bool:
            frame[name] = frame[name].astype(float)
    table = Table({name: frame[name] for name in (*mu, *sigma)}, frame.index)
    table.refuse_text(name for name in table if name not in table.profile_columns())
    right, sigma_right = (" + ".join(["0", *map(as_written, names)]) for names in (mu, sigma))
    return f"{left} ~ {right}", sigma_right if sigma else None, frame, [*mu, *sigma]
