"""Tables with a row for each sample of units, and their totals."""

import io

import pandas as pd
import pytest

import altmodels as alt
from altmodels.formula.observations import read
from tests.support import motors

LOTS = pd.DataFrame(
    {
        "lot": ["A", "B", "C"],
        "celsius": [125, 125, 150],
        "hours": [1000, 1000, 500],
        "sample_size": [77, 77, 45],
    }
)
FLEET = pd.DataFrame(
    {"site": ["N", "S", "W"], "celsius": [130, 150, 140], "hours": 3000, "count": [400, 100, 250]}
)


def counted(status, data, weights="sample_size"):
    return read(f"Surv(hours, {status}) ~ celsius", data, {}, weights, require_failures=False)


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("failures", "failures"),
        ("failures", "failures > 0"),
        ("# Fails", "Q('# Fails')"),
        ("n_failed", "n_failed"),
        ("failed", "failed"),
    ],
)
def test_one_failure_of_77_is_not_77_failures_in_silence(name, status):
    with pytest.warns(alt.ALTWarning, match="row 1, all 77 units.*one for the survivors"):
        counted(status, LOTS.assign(**{name: [0, 1, 0]}))


def test_the_cure_for_two_failures_is_safe_and_gets_no_warning():
    with pytest.raises(ValueError, match="one for the survivors") as refusal:
        counted("failures", LOTS.assign(failures=[0, 2, 0]))
    assert "isin" not in str(refusal.value)
    cured = LOTS.iloc[[0, 1, 1, 2]].assign(failed=[0, 1, 0, 0], sample_size=[77, 2, 75, 45])
    assert counted("failed", cured).warned == []
    one = cured.assign(failures=[0, 1, 0, 0], sample_size=[77, 1, 76, 45])
    assert counted("failures", one).warned == []


def test_several_words_for_failures_may_be_modes():
    with pytest.raises(ValueError, match="np.isin.*CompetingModesModel"):
        counted("why", LOTS.assign(why=["crack", "censored", "short"]))


@pytest.mark.parametrize(
    ("name", "cells"), [("failures", 0), ("failed", 0), ("Status", "Pass"), ("Fails", [0, 3, 0])]
)
def test_a_forgotten_column_of_no_failures(name, cells):
    with pytest.warns(alt.ALTWarning, match=f"Every row is fitted as failed.*'{name}'"):
        read("hours ~ celsius", LOTS.assign(**{name: cells}), {}, "sample_size")
    assert read("hours ~ celsius", LOTS.assign(censored=0), {}, "sample_size").warned == []


@pytest.mark.parametrize("name", ["units", "Sample Size", "qty"])
@pytest.mark.parametrize("rows", [[0, 1, 2], [0, 1]])
def test_forgotten_counts_without_failures(name, rows):
    data = LOTS.rename(columns={"sample_size": name}).assign(failed=0).iloc[rows]
    with pytest.warns(alt.ALTWarning, match=f"weights='{name}'"):
        counted("failed", data, None)


def test_serial_numbers_without_failures_are_no_counts():
    data = LOTS.drop(columns="sample_size").assign(failed=0, units=[101, 102, 103], freq=50)
    assert counted("failed", data, None).warned == []


def test_a_subtotal_of_counts_is_left_out():
    data = LOTS.iloc[[0, 1, 1, 2]].assign(failed=0, sample_size=[77, 77, 154, 45])
    data["lot"] = ["A", "B", "Subtotal 125C", "C"]
    with pytest.warns(alt.ALTWarning, match="1 summary row was left out"):
        assert counted("failed", data).weight.sum() == 199


@pytest.mark.parametrize("label", ["Mean", "Average", "Subtotal"])
def test_a_summary_among_lots_is_pointed_out(label):
    data = {"hours": [5, 7, 9, 12, 30], "lot": ["A", "A", "B", "B", label]}
    with pytest.warns(alt.ALTWarning, match=f"lot has '{label}' in row 4, which is fitted"):
        read("hours ~ (1 | lot)", data, {}, batches=True)


@pytest.mark.parametrize("age", [3000, None])
def test_a_fleets_total_is_not_forecast_again(age):
    res, options = motors(), {"age": "hours", "weights": "count", "method": "plug-in"}
    total = {"site": "Total", "celsius": age and 140, "hours": age, "count": 750}
    fleet, expected = (
        pd.DataFrame([*FLEET.to_dict("records"), total]),
        res.forecast(FLEET, 2000, **options),
    )
    for table in (fleet, fleet.set_index("site")):
        with pytest.warns(alt.ALTWarning, match="In the fleet, 1 summary row was left out"):
            pd.testing.assert_frame_equal(res.forecast(table, 2000, **options), expected)


def test_a_fleets_ages_with_units_get_their_own_advice():
    with pytest.raises(ValueError, match="'5000 h' in row 0.*test's unit of time.*plain number"):
        motors().forecast(FLEET.assign(hours="5000 h"), 2000, age="hours", weights="count")


@pytest.mark.parametrize("copies", [2, 500])
def test_lots_that_differ_by_a_zero_stay_apart(copies):
    text = "Lot No,volts\n" + "1.1,3.3\n1.2,3.30\n" * copies + "1.10,5\n"
    data = alt.read_data(io.StringIO(text))
    assert set(data["Lot No"]) == {"1.1", "1.2", "1.10"}
    assert set(data["volts"]) == {3.3, 5}
    assert alt.read_data(io.StringIO(text.replace("1.10", "1.3")))["Lot No"].dtype == float


def test_labels_with_a_leading_zero_and_in_a_workbook(tmp_path):
    with pytest.warns(alt.ALTWarning, match="both 7 and 07, which are kept"):
        assert alt.read_data(io.StringIO("lot,t\n7,1\n07,2\n"))["lot"].nunique() == 2
    cells = ["1.1", "1.10"] * 3
    pd.DataFrame({"lot": cells, "x": cells, "t": range(6)}).to_excel(
        tmp_path / "a.xlsx", index=False
    )
    with pytest.warns(alt.ALTWarning, match="'x' has both 1.1 and 1.10, which are read as one"):
        assert alt.read_data(tmp_path / "a.xlsx")["lot"].tolist() == cells


def test_one_of_77_under_plain_names():
    data = LOTS.rename(columns={"sample_size": "units"}).assign(failed=[0, 1, 0])
    with pytest.warns(alt.ALTWarning, match="row 1, all 77 units"):
        counted("failed", data, "units")
    chance = data.iloc[[0, 1, 1, 2]].assign(failed=[0, 1, 1, 0], units=[12, 12, 3, 45])
    assert counted("failed", chance, "units").warned == []


def test_forgotten_counts_of_devices_with_one_failure():
    data = {"celsius": [125, 125, 150, 150], "hours": [1000, 500, 500, 500], "failed": [0, 1, 0, 0]}
    with pytest.warns(alt.ALTWarning, match="weights='devices'"):
        counted("failed", data | {"devices": [1230, 1, 77, 77]}, None)
    assert counted("failed", data | {"devices": [104, 101, 107, 112]}, None).warned == []


@pytest.mark.parametrize("failed", [[0, 1, 0, 0], [0, 1, 1, 0]])
def test_one_failure_in_a_sample_of_about_the_size_of_the_others(failed):
    data = pd.DataFrame({"hours": [1000, 2000, 500, 1000], "units": [77, 80, 45, 77]})
    data["failed"] = failed
    with pytest.warns(alt.ALTWarning, match="all 80 units of 'units' are fitted as failed"):
        alt.ALTModel.from_formula("Surv(hours, failed) ~ 1", data, "exponential", weights="units")


@pytest.mark.parametrize("label", ["Total all lots", "HTOL total", "All sites", "Combined", None])
@pytest.mark.parametrize("order", [1, -1])
def test_a_row_whose_count_is_the_sum_of_the_others(label, order):
    lots = pd.DataFrame({"lot": ["A", "B", "C", label], "n": [77, 77, 80, 234], "hours": 1000})
    lots, options = lots.assign(failed=0)[::order], {"dist": "exponential", "weights": "n"}
    with pytest.warns(alt.ALTWarning, match="summary row|If it summarises other rows"):
        alt.ALTModel.from_formula("Surv(hours, failed) ~ 1", lots, **options)
    alt.ALTModel.from_formula("Surv(hours, failed) ~ 1", lots.assign(lot=list("ABCD")), **options)
    res = alt.ALTModel.from_formula("t ~ 1", pd.DataFrame({"t": [900.0, 2500, 4000]})).fit()
    with pytest.warns(alt.ALTWarning, match="summary row|If it summarises other rows"):
        res.forecast(lots[["lot", "n"]], 100, age=0, weights="n", method="plug-in")


@pytest.mark.parametrize("name", ["count", "n", "units"])
def test_unused_counts_where_each_lot_has_its_own_row_of_survivors(name):
    rows = [(c, lot, 100 * lot + 170 - c, True, 1) for c in (110, 130) for lot in range(1, 5)]
    rows += [
        (c, lot, 1000, False, 2 + (lot + c // 10) % 3) for c in (110, 130) for lot in range(1, 5)
    ]
    data = pd.DataFrame(rows, columns=["celsius", "lot", "hours", "failed", name])
    formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    with pytest.warns(alt.ALTWarning, match=f"'{name}' looks like a count"):
        alt.ALTModel.from_formula(formula, data)
    alt.ALTModel.from_formula(formula, data.loc[data.index.repeat(data[name])])
