"""polars and Arrow tables, wherever a DataFrame goes."""

import datetime as dt
import decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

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


@each_kind
def test_conditions_may_be_such_a_table(make):
    data, at = alt.datasets.load("motorettes"), {"celsius": [130, 150]}
    res = fit(MOTORS, data)
    ordered = alt.OrderedHazardModel.from_formula(MOTORS, make(data.to_dict("list"))).fit(n_sim=500)
    learnt = alt.LifeModel("center(celsius)", params=[8, -0.05, 0], data=make(at))
    assert learnt.percentiles(1 - np.exp(-1), {"celsius": 140}).estimate[0] == pytest.approx(
        np.exp(8)
    )
    for ask in (
        res.predict,
        lambda at: res.percentiles(0.1, at),
        lambda at: res.acceleration_factor(at, {"celsius": 100}),
        lambda at: res.life_model.mean_life(at),
        lambda at: ordered.survival(at),
        lambda at: (
            alt.LifeModel.from_probabilities("celsius", "weibull", 1, 1000, at, [0.01, 0.5]).params
        ),
    ):
        assert_allclose(ask(make(at)), ask(at))


@each_kind
def test_wide_tables_and_readouts_may_be_such_a_table(make):
    wide, counts = {"40": [9, 7], "60": [3, 2]}, {"volts": [5], "n": [9], "24": [1], "48": [3]}
    assert_allclose(alt.stack_levels(make(wide), "c", "t"), [[40, 9], [40, 7], [60, 3], [60, 2]])
    assert alt.from_readouts(make(counts), "n", cumulative=True)["count"].tolist() == [1, 2, 6]


@pytest.mark.parametrize(("table", "column"), [(pl.DataFrame, pl.Series), (pa.table, pa.array)])
def test_arrays_may_be_such_tables_and_columns(table, column):
    data = alt.datasets.load("motorettes").assign(one=1.0, n=[1, 2] * 20)
    data["upper"] = data["hours"].where(data["failed"] == 1)
    hours, failed, n = (column(data[name].tolist()) for name in ("hours", "failed", "n"))
    exog, ends = (table(data[c].to_dict("list")) for c in (["one", "celsius"], ["hours", "upper"]))
    expected = fit("Surv(hours, failed) ~ celsius", data, weights="n").params
    for model in (
        alt.ALTModel(hours, exog, event=failed, weights=n),
        alt.ALTModel(ends, exog, weights=n),
    ):
        assert model.exog_names == ["one", "celsius", "log_sigma"]
        assert_allclose(model.fit().params, expected)


@pytest.mark.parametrize(
    "column", [pd.Series, pl.Series, pa.array, lambda v: pa.chunked_array([v])]
)
def test_durations_are_never_taken_for_numbers(column):
    spans = column([dt.timedelta(hours=hours) for hours in (0, 5, 9)])
    res = fit(MOTORS, alt.datasets.load("motorettes"))
    for call in (
        lambda: fit("t ~ 1", {"t": spans}),
        lambda: fit("t ~ 1", {"t": [10, 20, 30]}, entry=spans),
        lambda: alt.ALTModel(spans),
        lambda: alt.Profile.steps(spans, [1, 2, 3]),
        lambda: alt.Profile(spans, [1, 2, 3]),
        lambda: alt.Group({"celsius": 150}, 10, inspections=spans),
        lambda: res.failure_probability(spans, {"celsius": 130}),
    ):
        with pytest.raises(ValueError, match="durations"):
            call()
