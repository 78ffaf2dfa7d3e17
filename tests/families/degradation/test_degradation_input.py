"""Untidy and faulty tables of readings, and the checks of a fit."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from tests.families.degradation import cases
from tests.sweep.degradation_problems import GOOD, judge

ONCE, AGAIN, STEPS = cases.destructive(), cases.repeated(), cases.process()
UNIT, GAMMA = {"unit": "unit"}, {"unit": "unit", "process": "gamma"}
NOISE = np.random.default_rng(1).normal(size=72)


def changed(data, row, **cells):
    data = data.astype(dict.fromkeys(cells, object))
    data.loc[row, list(cells)] = list(cells.values())
    return data


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ONCE, {"threshold": 5}, "wrong side of the initial level: y starts at .* and falls"),
        (AGAIN, UNIT | {"threshold": "120%"}, "wrong side"),
        (ONCE, {"threshold": None}, "Give the measurement at which"),
        (ONCE, {"threshold": "low"}, "cannot be read"),
        (ONCE, {"threshold": -1, "formula": "log(y) ~ kv"}, "not defined at threshold=-1"),
        (ONCE, {"threshold": "70%", "formula": "log(y + 1) ~ kv"}, "its log or a power"),
        (ONCE, {"formula": "I(y / y.max()) ~ kv"}, "depends on the other rows"),
        (ONCE, {"path": "sqroot"}, "sqrt"),
        (ONCE, {"formula": "y ~ kv + t"}, "which is the time"),
        (ONCE, {"process": "wiener"}, "needs unit="),
        (ONCE, {"initial": 4, "fixed": {"initial": 4}}, "Give it once"),
        (ONCE.assign(y=4 + NOISE[:54]), {}, "no trend"),
        (ONCE.assign(y=4.0), {}, "no trend"),
        (AGAIN.assign(y=4 + NOISE), UNIT, "no trend"),
        (ONCE.assign(t=0), {}, "Every reading is at t = 0"),
        (ONCE.query("kv == 40"), {}, "cannot be estimated"),
        (ONCE.query("t == 100 and kv != 30"), {}, "only 2 combinations"),
        (ONCE.assign(y=8 - ONCE["y"]), {"path": "logistic"}, "moves away from 0"),
        (ONCE.assign(y=4 - cases.exposure(ONCE) ** 1.5), {"path": "saturating"}, "do not level"),
        (ONCE.assign(lot=1), {"formula": "y ~ kv + (1 | lot)"}, "lot has only one value"),
        (changed(ONCE, 3, t=-1), {}, "'t' has -1 in row 3"),
        (changed(ONCE, 3, y=None), {}, "missing value in row 3.* as in <5"),
        (changed(ONCE, 3, y=0), {"formula": "log(y) ~ kv"}, "row 3.* as in <5"),
        (changed(ONCE, 3, kv=None), {}, "'kv' has a missing value in row 3"),
        (changed(AGAIN, 3, kv=25.0), UNIT, "unit = 0 has two stresses.*Profile"),
        (changed(AGAIN, 3, unit=None), UNIT, "'unit' has a missing value in row 3"),
        (changed(AGAIN, 3, y="<2"), UNIT, "row 3 is censored"),
        (AGAIN.assign(unit=range(72)), UNIT, "only one reading"),
        (changed(STEPS, 3, t=30), GAMMA, "unit = 0 has two readings at t = 30"),
        (changed(STEPS, 9, y=4.0), GAMMA, "unit = 1 does not fall.*process='wiener'"),
        (STEPS, GAMMA | {"initial": 4.1}, "does not start at the initial level"),
        (STEPS.query("t > 0"), GAMMA, "no reading at t = 0"),
    ],
)
def test_bad_input_names_its_cause(data, options, words):
    with pytest.raises(ValueError, match=words):
        cases.fit(data, **options)


@pytest.mark.parametrize("blank", [np.nan, "none", 0])
def test_unaged_units_need_no_stress(blank):
    res = cases.fit(ONCE.assign(kv=[kv if t else blank for kv, t in zip(ONCE["kv"], ONCE["t"])]))
    assert_allclose(res.params, cases.fit(ONCE).params, rtol=1e-9)
    assert "unaged" in str(res.summary())


def test_cells_as_a_laboratory_types_them():
    typed = ONCE.assign(
        t=[f"{t} h" for t in ONCE["t"]], y=["<2.6" if y < 2.6 else y for y in ONCE["y"]]
    )
    ends = ONCE.assign(low=ONCE["y"].where(ONCE["y"] >= 2.6), high=ONCE["y"].clip(lower=2.6))
    res = cases.fit(typed, formula="log(y) ~ kv")
    assert_allclose(
        res.params, cases.fit(ends, formula="Interval(log(low), log(high)) ~ kv").params
    )
    assert res.residuals()["censored"].tolist() == (ONCE["y"] < 2.6).tolist()
    assert_allclose(res.bootstrap(200)[1], res.bse, rtol=0.2)


def test_counts_stand_for_rows():
    counted = ONCE.assign(n=np.arange(54) % 3)
    res, rows = (
        cases.fit(counted, weights="n"),
        cases.fit(ONCE.loc[ONCE.index.repeat(counted["n"])]),
    )
    assert_allclose([*res.params, res.llf, res.nobs], [*rows.params, rows.llf, rows.nobs])
    assert_allclose(res.check_assumptions()["pvalue"], rows.check_assumptions()["pvalue"])


@settings(max_examples=4)
@given(st.integers(0, 999))
def test_missing_readings_and_any_order(seed):
    data = AGAIN.assign(unit=[f"U{unit}" for unit in AGAIN["unit"]]).sample(
        frac=1, random_state=seed
    )
    kept = np.arange(72) >= 8
    with pytest.warns(alt.ALTWarning, match="Dropped 8 of 72 rows"):
        res = cases.fit(data.assign(y=data["y"].where(kept)), **UNIT)
    assert_allclose(res.llf, cases.fit(AGAIN.loc[data.index[kept].sort_values()], **UNIT).llf)
    assert res.residuals().index.equals(data.index[kept])


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (ONCE, {"threshold": -3}, "No level came near the threshold"),
        (AGAIN, {}, "give unit='unit'"),
        (STEPS, UNIT, "give initial=4"),
        (cases.destructive("saturating"), {"path": "saturating", "threshold": 0.2}, "never fail"),
    ],
)
@cases.UNRESOLVED
def test_what_can_be_fitted_but_may_mislead_is_warned_of(data, options, words):
    with pytest.warns(alt.ALTWarning, match=words):
        cases.fit(data, **options)


def test_lack_of_fit_is_the_f_test_against_the_cell_means():
    data = cases.destructive("sqrt")
    res = cases.fit(data, threshold=3)
    cell = data["kv"] * (data["t"] > 0), data["t"]
    pure = ((data["y"] - data.groupby(list(cell))["y"].transform("mean")) ** 2).sum()
    statistic = (54 * np.exp(2 * res.params["log_sigma"]) - pure) / 13 / (pure / 38)
    found = res.check_assumptions().iloc[0]
    assert_allclose(
        found[["statistic", "df", "pvalue"]].tolist(),
        [statistic, 13, stats.f.sf(statistic, 13, 38)],
        rtol=1e-5,
    )
    assert "depart from the model" in found["verdict"]
    table = res.compare_paths(0.1, cases.USE, method="wald")
    assert table["path"][0] == "sqrt" and table["aic"].is_monotonic_increasing
    assert_allclose(table.set_index("path")["aic"]["linear"], res.aic)
    assert alt.compare(res, cases.fit(data, "sqrt", threshold=3))["delta_aic"][1] == 0
    with pytest.warns(alt.ALTWarning, match="different data"):
        alt.compare(res, cases.fit(data, formula="log(y) ~ kv", threshold=3))


@cases.UNRESOLVED
def test_checks_of_repeated_readings_pass_the_truth_and_catch_a_fault():
    assert cases.fit(AGAIN, **UNIT).check_assumptions()["pvalue"].min() > 0.05
    assert cases.fit(STEPS, **GAMMA).check_assumptions()["pvalue"].min() > 0.01
    bent = cases.fit(cases.repeated("sqrt"), **UNIT, threshold=3)
    assert bent.check_assumptions()["pvalue"][0] < 1e-6
    unlike = STEPS.assign(y=4 - (4 - STEPS["y"]) * (1 + STEPS["unit"] % 2))
    assert "different rates" in cases.fit(unlike, **GAMMA).check_assumptions()["verdict"][2]


def test_plot_paths_shows_the_readings_the_fit_and_the_threshold():
    res = cases.fit(ONCE)
    lines = res.plot_paths(cases.USE).lines
    points = np.concatenate([line.get_ydata() for line in lines if line.get_linestyle() == "None"])
    assert_allclose(np.sort(points), np.sort(ONCE["y"]))
    use = next(line for line in lines if line.get_label() == "at kv = 10")
    assert_allclose(
        use.get_ydata(), res.life_model.degradation(use.get_xdata(), cases.USE)["estimate"]
    )
    assert list(lines[-1].get_ydata()) == [2.5, 2.5]
    assert res.plot_residuals(against=pd.Series(ONCE["lot"])).get_xlabel() == "lot"
    for method in (res.level_fits, res.compare_distributions):
        with pytest.raises(ValueError, match="degradation test"):
            method()


@pytest.mark.parametrize("seed", [*range(2, 10), 528])
def test_hard_problems(seed):
    assert judge(seed)[1] in GOOD
