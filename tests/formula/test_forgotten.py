"""What the formula forgot is noticed, and a clean table gets no warning."""

import pickle

import numpy as np
import pandas as pd
import pytest

import altmodels as alt
from altmodels.formula.observations import read
from tests.support import MOTORS, fit

DATA = alt.datasets.load("motorettes")[["hours", "failed", "celsius"]].astype(int)
FAILED = DATA["failed"] == 1
NO_STATUS = "hours ~ arrhenius(celsius)"
COMPLETE = pd.DataFrame(
    {
        "unit": [f"U{i}" for i in range(12)],
        "hours": [2210, 2950, 3470, 5120, 830, 1190, 1730, 2040, 240, 390, 610, 905],
        "celsius": np.repeat([50, 70, 90], 4),
    }
)


@pytest.mark.parametrize(
    ("name", "failure", "survivor"),
    [
        ("x", "F", "S"),
        ("x", "crack", "Censored"),
        ("x", 1, 0),
        ("x", 0, 1),
        ("x", "kaputt", "heil"),
        ("remark", None, "end of test"),
        ("Event", True, False),
    ],
)
def test_a_forgotten_status(name, failure, survivor):
    data = DATA.drop(columns="failed").assign(serial=range(40))
    data[name] = [failure if failed else survivor for failed in FAILED]
    with pytest.warns(alt.ALTWarning, match=f"column '{name}' looks like a status"):
        read(NO_STATUS, data, {})


@pytest.mark.parametrize("name", ["N", "units", "Num", "Number in Group", "zzz"])
def test_forgotten_counts_whatever_their_name(name):
    counted = DATA.groupby(list(DATA)).size().reset_index(name=name)
    with pytest.warns(alt.ALTWarning, match=f"weights='{name}'"):
        read(MOTORS, counted, {})
    assert read(MOTORS, counted, {}, weights=counted[name]).unused == []


def test_forgotten_counts_at_inspections():
    data = {"a": [0, 10, 20] * 2, "b": [10, 20, None] * 2, "v": [1] * 3 + [2] * 3}
    with pytest.warns(alt.ALTWarning, match="weights='k'"):
        read("Interval(a, b) ~ v", {**data, "k": [2, 7, 41, 13, 20, 17]}, {})


@pytest.mark.parametrize("name", ["N", "Number", "units", "id"])
def test_clean_tables_get_no_warning(name):
    rng = np.random.default_rng(0)
    for formula, table in ((MOTORS, DATA), (NO_STATUS, COMPLETE)):
        for _ in range(10):
            size = len(table)
            others = {
                name: rng.permutation(size) + 1,
                "oven": rng.integers(1, 4, size),
                "chamber": pd.factorize(table["celsius"])[0] + 1,
                "position": table.groupby("celsius").cumcount() + 1,
                "operator": rng.choice(["Max", "Min", "SD", "C", "Sam"], size),
                "grade": rng.choice(["good", "average", "poor"], size),
                "serial": [f"SD-{i}" for i in range(size)],
                "frequency": 50,
                "incoming": "Pass",
            }
            got = read(formula, table.assign(**others), {})
            assert (got.table.size, got.notes) == (size, [])


def summarised(labels, column="unit"):
    blocks = []
    for celsius, block in COMPLETE.groupby("celsius"):
        values = [round(block["hours"].agg(statistic), 1) for statistic in labels.values()]
        rows = pd.DataFrame({"hours": values, "celsius": celsius}).assign(**{column: list(labels)})
        blocks += [block, rows]
    return pd.concat(blocks, ignore_index=True)


@pytest.mark.parametrize("column", ["unit", "remark", "celsius"])
@pytest.mark.parametrize(
    "labels",
    [
        {"Average": "mean"},
        {"Mean:": "mean", "Std. Dev.": "std", "Min": "min", "Max": "max", "n": "size"},
        {"Mittelwert": "mean", "s": "std"},
        {"Moyenne (h)": "mean", "Écart-type": "std"},
        {"Media": "mean"},
        {"TOTAL": "sum"},
        {"平均": "mean"},
    ],
)
def test_summary_rows_are_left_out(labels, column):
    with pytest.warns(alt.ALTWarning, match=f"{3 * len(labels)} summary rows were left out: row 4"):
        res = fit("hours ~ celsius", summarised(labels, column))
    again = pickle.loads(pickle.dumps(res))
    assert again.llf == pytest.approx(fit("hours ~ celsius", COMPLETE).llf)
    assert again.model._dataset.observations.notes == [
        f"{3 * len(labels)} summary rows were left out"
    ]


def test_a_total_with_blanks_in_the_index_of_a_long_table():
    table = pd.concat([DATA] * 20).set_axis([f"U{i}" for i in range(800)])
    table.loc["Grand total"] = [table["hours"].sum(), np.nan, np.nan]
    with pytest.warns(alt.ALTWarning, match="1 summary row was left out: row Grand total"):
        assert read(MOTORS, table, {}).table.size == 800


def test_summaries_that_the_subset_leaves_out_need_no_warning():
    notes = read(NO_STATUS, summarised({"Mean": "mean"}), {}, subset="unit != 'Mean'").notes
    assert notes == ["subset=\"unit != 'Mean'\" leaves out 3 of the 15 rows"]


def test_means_under_an_unknown_label_are_pointed_out():
    with pytest.warns(alt.ALTWarning, match=r"row 4 \(and 2 more\), hours is the mean"):
        assert read(NO_STATUS, summarised({"átlag": "mean"}), {}).table.size == 15


@pytest.mark.parametrize("slip", ["Broken", "broken ", "brokn", "borken", "broken."])
@pytest.mark.parametrize("status", ['s == "broken"', 's != "broken"', 'np.isin(s, ["broken"])'])
def test_a_near_miss_of_a_status_word(status, slip):
    data = {"t": [1, 2, 3, 4], "s": ["broken", slip, "fine", "broken"]}
    with pytest.warns(alt.ALTWarning, match=f"{slip!r} in row 1 is not 'broken'"):
        read(f"Surv(t, {status}) ~ 1", data, {})


@pytest.mark.parametrize(
    ("status", "cells"),
    [
        ('s.str.lower() == "bad"', ["bad", "Bad", "ok"]),
        ('s.str.lower() == "bad"', ["BAD", "Bad", "ok"]),
        ('s == "mode A"', ["mode A", "mode B", "ok"]),
        ('s == "failed"', ["failed", "unfailed", "ok"]),
        ('s != "OK"', ["OK", "NOK", "NOK"]),
    ],
)
def test_other_words_are_no_near_miss(status, cells):
    assert read(f"Surv(t, {status}) ~ 1", {"t": [1, 2, 3], "s": cells}, {}).table.size == 3
