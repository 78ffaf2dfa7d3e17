"""A saved file runs no code and asks for no great amount of time or memory."""

import builtins
import datetime as dt
import json
import os
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from altmodels.formula import parsing
from tests.support import MOTORS, USE, fit, lives

RELEASED = Path(__file__).parents[1] / "models" / "saved" / "v1_constant.json"


def edited(folder, **changes):
    document = json.loads(RELEASED.read_text())
    document["data"].update(changes)
    (folder / "edited.json").write_text(json.dumps(document))
    return folder / "edited.json"


@pytest.mark.parametrize(
    "changes",
    [
        {"numpy": {"open": "pi"}},
        {"numpy": {"open": None}},
        {"constants": {"open": 1}},
        {"constants": {"open": None}},
        {"own": ["open"]},
        {"numpy": {"open": "e"}, "constants": {"open": "open"}},
    ],
)
@pytest.mark.parametrize("term", ["open('mark', 'w')", "offset(celsius + open('mark', 'w'))"])
def test_no_name_falls_through_to_a_builtin(changes, term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match="is refused"):
        alt.load(edited(tmp_path, formula=f"{MOTORS} + {term}", **changes))
    assert os.listdir(tmp_path) == ["edited.json"]


def test_every_builtin_is_out_of_reach(tmp_path):
    for name in set(filter(str.isidentifier, vars(builtins))) - {"abs", "True", "False", "None"}:
        with pytest.raises(ValueError, match="is refused"):
            alt.load(edited(tmp_path, formula=f"hours ~ {name}(celsius)", numpy={name: "pi"}))


@pytest.mark.parametrize(
    "term",
    [
        "I(kv ** 2 / 100 - kv % 7 + kv // 9)",
        "np.where((kv > 25) & ~(kv >= 35), 1, -kv)",
        "np.clip(kv, 25, 35)",
        "C(kv, Treatment(30))",
        "np.isin(kv, [20, 40])",
        "np.interp(kv, [20, 30, 40], [0, 1, 5])",
        "bs(Q('kv'), df=2, degree=1)",
        "np.maximum(np.log(kv), np.pi)",
    ],
)
def test_a_loaded_formula_means_the_same_without_python(term, tmp_path, monkeypatch):
    res = fit(f"time ~ {term}", lives())
    res.save(tmp_path / "fit.json")
    expected = res.predict({"kv": [20, 30, 40]})
    monkeypatch.delattr(parsing.Rules, "evaluate")
    loaded = alt.load(tmp_path / "fit.json")
    for each in (loaded, pickle.loads(pickle.dumps(loaded)), loaded.model.fit()):
        assert_allclose(each.predict({"kv": [20, 30, 40]}), expected)


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("bs(celsius, df=20000)", "200 at most"),
        ("cr(celsius, df=10 ** 9)", "200 at most"),
        ("bs(celsius, degree=5000)", "15 at most"),
        (f"I(celsius * {10**400})", "too large"),
        ("celsius + offset(1e308)", "not defined"),
        ("C(celsius, levels=[0] * 10 ** 9)", "refused|damaged"),
        ("*".join(f"I(celsius + {i})" for i in range(30)), "more than 1,000 terms"),
        ("I(" + "-" * 5000 + "celsius)", "cannot be read|nested"),
        ("I(celsius + 1) + " * 5000 + "1", "characters"),
    ],
    ids=range(9),
)
def test_a_formula_past_the_limits_is_refused(right, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        alt.load(edited(tmp_path, formula=f"Surv(hours, failed) ~ {right}"))


@pytest.mark.parametrize("digits", [25, 400, 100_000])
def test_a_huge_whole_number_is_refused(digits, tmp_path):
    text = RELEASED.read_text().replace("8064", "9" * digits, 1)
    (tmp_path / "fit.json").write_text(text)
    with pytest.raises(ValueError, match="damaged|not a finite number"):
        alt.load(tmp_path / "fit.json")


DAYS = pd.date_range("2025-03-03", periods=40)
INDEXES = {
    "datetimes": DAYS,
    "zones": DAYS.tz_localize("Europe/Berlin"),
    "dates": pd.Index(DAYS.date, name="day"),
    "periods": DAYS.to_period("D"),
    "durations": DAYS - DAYS[0],
    "times": pd.Index([dt.time(8, minute) for minute in range(40)]),
    "two levels": pd.MultiIndex.from_arrays([DAYS, list("ab") * 20]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_an_index_of_dates_is_saved(index, tmp_path):
    res = fit(MOTORS, alt.datasets.load("motorettes").set_axis(index))
    res.save(tmp_path / "fit.json")
    loaded = alt.load(tmp_path / "fit.json")
    assert list(loaded.residuals().index) == list(index)
    assert np.isclose(loaded.predict(USE)[0], res.predict(USE)[0])
