"""Tables of other libraries as pandas DataFrames.

Neither polars nor pyarrow is a dependency. Each is recognised by the module that defines the
table's class, and is used only through the table that the user passed.
"""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def _library(value: Any) -> str | None:
    """Whether the value's class, or one of its bases, is from "polars" or "pyarrow"."""
    modules = {str(kind.__module__).partition(".")[0] for kind in type(value).__mro__}
    return next((name for name in ("polars", "pyarrow") if name in modules), None)


def is_foreign_table(data: Any) -> bool:
    """Whether this is a polars table (eager or lazy), or an Arrow table or batch of records."""
    library = _library(data)
    if library == "polars":
        return isinstance(data, sys.modules[library].DataFrame | sys.modules[library].LazyFrame)
    return library == "pyarrow" and hasattr(data, "schema")


def as_column(values: Any) -> Any:
    """A polars or Arrow column as a numpy or pandas array; anything else as it is.

    Dates and durations stay dates and durations, and a null becomes a missing value. The result
    has no row labels, so it is matched with a table's rows by position.
    """
    library = _library(values)
    if library == "polars" and isinstance(values, sys.modules[library].Series):
        column = _polars_column(values)
    elif library == "pyarrow" and hasattr(values, "null_count"):
        column = values.to_pandas(date_as_object=False)
    else:
        return values
    return cells_of(column)


def cells_of(column: Any) -> Any:
    """The array of a Series or an Index. Unlike ``values``, it keeps the time zone of dates."""
    return column.values if isinstance(column.dtype, np.dtype) else column.array


def _polars_column(series: Any) -> pd.Series:
    """polars' own ``to_pandas`` needs pyarrow, so the values go through numpy."""
    polars = sys.modules["polars"]
    if series.dtype == polars.Enum:
        levels = series.dtype.categories.to_list()
        return pd.Series(pd.Categorical(series.to_list(), levels, ordered=True))
    if series.dtype == polars.Decimal:
        series = series.cast(polars.Float64)
    elif series.dtype == polars.Date:
        series = series.cast(polars.Datetime("us"))
    if series.dtype.is_nested():
        return pd.Series(series.to_list(), dtype=object)
    column = pd.Series(series.to_numpy(), copy=True)
    zone = getattr(series.dtype, "time_zone", None)
    return column if zone is None else column.dt.tz_localize("UTC").dt.tz_convert(zone)


def as_frame(data: Any, name: str = "data") -> pd.DataFrame:
    """Any table as a pandas DataFrame. `name` is the argument's name, for the error.

    A table is a pandas, polars or Arrow table, a dict of columns, a list of rows or an array.
    """
    if isinstance(data, pd.DataFrame):
        return data
    if is_foreign_table(data):
        if _library(data) == "pyarrow":
            table = data.read_all() if hasattr(data, "read_all") else data
            return table.to_pandas(date_as_object=False)
        table = data.collect() if isinstance(data, sys.modules["polars"].LazyFrame) else data
        return pd.DataFrame({series.name: _polars_column(series) for series in table})
    if isinstance(data, Mapping):
        return pd.DataFrame({key: as_column(values) for key, values in data.items()})
    if isinstance(data, list | np.ndarray):
        return pd.DataFrame(data)
    kind = type(data)
    library = kind.__module__.partition(".")[0]
    described = kind.__name__ if library == "builtins" else f"{library}'s {kind.__name__}"
    raise ValueError(
        f"{name} must be a DataFrame (pandas or polars), an Arrow table or a dict of columns, "
        f"not {described}. To read a file, use alt.read_data(path)."
    )
