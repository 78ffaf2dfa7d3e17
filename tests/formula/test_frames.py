"""polars and Arrow tables, wherever a DataFrame goes."""

import datetime as dt
import decimal

import numpy as np
import pandas as pd
import pytest

import altmodels as alt
from altmodels.formula.frames import as_column, as_frame
from tests.support import MOTORS, fit

pl = pytest.importorskip("polars")
pa = pytest.importorskip("pyarrow")

MAKERS = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "arrow": pa.table,
    "batch": pa.RecordBatch.from_pydict,
    "polars columns": lambda columns: {k: pl.Series(v) for k, v in columns.items()},
    "arrow columns": lambda columns: {k: pa.array(v) for k, v in columns.items()},
}
each_kind = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
CELLS = {
    "whole": [1, None],
    "truth": [True, None],
    "text": ["a", None],
    "exact": [decimal.Decimal("1.5"), None],
    "day": [dt.date(2025, 3, 4), None],
    "moment": [dt.datetime(2025, 3, 4, 5), None],
    "zoned": [dt.datetime(2025, 3, 4, 5, tzinfo=dt.timezone.utc), None],
    "span": [dt.timedelta(hours=36), None],
}


@each_kind
def test_the_fit_is_survregs(make):
    data = make(alt.datasets.load("motorettes").to_dict("list"))
    assert fit(MOTORS, data, "lognormal").llf == pytest.approx(-148.537, abs=1e-3)


@each_kind
def test_cells_keep_their_meaning(make):
    frame = as_frame(make(CELLS))
    assert frame.iloc[1].isna().all()
    assert frame.iloc[0].tolist() == [
        *(1, True, "a", 1.5),
        *map(pd.Timestamp, ["2025-03-04", "2025-03-04 05:00", "2025-03-04 05:00Z"]),
        pd.Timedelta(hours=36),
    ]
    assert [frame[name].dtype.kind for name in ("day", "moment", "span")] == ["M", "M", "m"]


def test_polars_needs_no_pyarrow(monkeypatch):
    table = pl.DataFrame(CELLS).with_columns(size=pl.Series(["s", "l"], dtype=pl.Enum(["s", "l"])))
    for kind in (pl.DataFrame, pl.Series):
        monkeypatch.delattr(kind, "to_pandas")
        monkeypatch.delattr(kind, "to_arrow")
    assert as_frame(table)["size"].cat.categories.tolist() == ["s", "l"]


def test_a_column_of_durations_is_not_a_column_of_numbers():
    for column in (pl.Series(CELLS["span"]), pa.chunked_array([CELLS["span"]])):
        assert as_column(column)[0] == np.timedelta64(36, "h")


def test_what_is_no_table_is_named():
    with pytest.raises(ValueError, match="not polars's Series"):
        as_frame(pl.Series([1]))
