"""Easy slips that would otherwise give a wrong number in silence."""

import html
import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import MOTORS, USE, fit, lives, motors

DATA = alt.datasets.load("motorettes")


def test_zero_is_an_ordinary_time_among_negative_ones():
    data = pd.DataFrame({"lo": [-1, -1, 0, 0, 1, 1, 2.0], "hi": [0, 0, 1, 1, 2, 2, np.nan]})
    res = fit("Interval(lo, hi) ~ 1", data, "normal")
    assert_allclose([*res.params, res.llf], [0.8069, 0.0338, -10.005], atol=6e-4)  # survreg's


def test_entry_may_be_negative_on_untransformed_time():
    data = lives("normal").assign(entry=lambda d: d["time"] - 1)
    res = fit("time ~ kv", data, "normal", entry="entry")
    shift = data["entry"].median().round(1)
    moved = data.assign(time=data["time"] - shift, entry=data["entry"] - shift)
    assert fit("time ~ kv", moved, "normal", entry="entry").llf == pytest.approx(res.llf)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        (MOTORS + " - offset(log(celsius))", r"Write \+ offset\(-x\)"),
        (MOTORS + " + I(celsius^2)", r"\^ is not a power"),
        ("Surv(hours, ~failed) ~ celsius", "Write failed == 0"),
        ("Interval(hours, hours * failed) ~ celsius", "upper blank for a survivor"),
        ("hours ~ arrhenius(Temp (°C))", r'Q\("'),
    ],
)
def test_formulas_that_do_not_mean_what_they_seem(formula, words):
    with pytest.raises(ValueError, match=words):
        fit(formula, DATA)


@pytest.mark.parametrize("power", [9, -1])
def test_powers_of_whole_numbers(power):
    model = alt.ALTModel.from_formula(f"Surv(hours, failed) ~ I(celsius ** {power})", DATA)
    assert_allclose(model.exog[:, 1], DATA["celsius"].astype(float) ** power)


def test_eyrings_offset_is_added_once():
    data, start = DATA.assign(g=[0, 1] * 20), "Surv(hours, failed) ~ eyring(celsius) + "
    alike, unlike = (fit(start + t, data) for t in ("eyring(celsius):g", "eyring(celsius, 'C'):g"))
    assert_allclose(unlike.params, alike.params)


def test_subsets_of_ones_and_zeros_and_queries():
    cool, limit = DATA["celsius"] < 220, 220
    expected = fit(MOTORS, DATA[cool]).llf
    for subset in (cool.astype(int), list(cool * 1), "cool", "celsius < @limit"):
        model = alt.ALTModel.from_formula(MOTORS, DATA.assign(cool=cool * 1), subset=subset)
        assert model.fit().llf == pytest.approx(expected)
    for query in (f"celcius < {limit}", "celsius = 220", "celsius"):
        with pytest.raises(ValueError, match="The query subset="):
            fit(MOTORS, DATA, subset=query)


def test_forgotten_counts_warn_unless_they_were_spread_out():
    counted = DATA.value_counts().reset_index()
    with pytest.warns(alt.ALTWarning, match="weights='count'"):
        fit(MOTORS, counted)
    assert fit(MOTORS, counted.loc[counted.index.repeat(counted["count"])]).nobs == 40


@pytest.mark.parametrize(
    ("term", "value", "words"),
    [
        ("arrhenius(x)", 403.15, "looks like kelvin"),
        ("arrhenius(x)", alt.Profile.steps([0, 8], [400, 380]), "looks like kelvin"),
        ("arrhenius(x + 273, 'K')", -143, "looks like Celsius"),
        ("humidity(x / 3)", 0.9, "looks like a fraction"),
    ],
)
def test_a_condition_in_another_unit_warns(term, value, words):
    res = fit(f"Surv(hours, failed) ~ {term}", DATA.assign(x=DATA["celsius"]))
    with pytest.warns(alt.ALTWarning, match=f"In at, .*{words}"):
        res.percentiles(0.1, {"x": value}, method="wald")


def test_a_hot_condition_within_the_tested_range_does_not():
    res = fit(MOTORS, DATA.assign(celsius=DATA["celsius"] + 100))
    assert res.percentiles(0.1, {"celsius": 300})["estimate"][0] > 0


@pytest.mark.parametrize("alpha", [0.95, 95, 5])
def test_a_confidence_given_as_alpha_is_refused_everywhere(alpha):
    res = motors()
    plan = res.optimize_plan("constant", {"celsius": (130, 220)}, 40, 8000, at=USE)
    for call in (
        lambda: res.percentiles(0.1, USE, alpha),
        lambda: plan.precision(alpha),
        lambda: plan.sample_size(1.5, alpha),
        lambda: alt.compare_plans(plan, alpha=alpha),
    ):
        with pytest.raises(ValueError, match=r"For 95% confidence, use alpha=0\.05"):
            call()


def test_a_wrong_keyword_is_named():
    with pytest.raises(TypeError, match="confidence= is not an argument here"):
        motors().percentiles(0.1, USE, confidence=0.9)


def test_a_stray_variable_does_not_stand_in_for_a_stress():
    thickness = 1.0
    life = alt.LifeModel("inverse_power(kv / thickness)", params=[39.2, 9, -0.7])
    assert len(life.percentiles(0.1, {"kv": 20, "thickness": thickness})) == 1
    with pytest.raises(ValueError, match="took thickness for your variable"):
        life.percentiles(0.1, {"kv": 20, "thickness": 2})


def test_life_models_have_the_checks_of_fits():
    with pytest.raises(ValueError, match="depends on the other rows"):
        alt.LifeModel("inverse_power(kv / kv.max())", params=[6, 9, 0]).mean_life({"kv": 20})
    with pytest.warns(alt.ALTWarning, match="looks like a fraction"):
        alt.LifeModel("humidity(rh)", params=[6, 1, 0]).mean_life({"rh": 0.85})
    current = alt.LifeModel("inverse_power(I)", "exponential", [0, 2])
    assert current.mean_life({"I": 0.5})["estimate"][0] == pytest.approx(4)


def test_labels_that_do_not_match_are_not_passed_over():
    with pytest.raises(ValueError, match="not aligned"):
        alt.ALTModel(DATA["hours"].sort_values(), DATA[["celsius"]])
    with pytest.warns(alt.ALTWarning, match="is taken in that order"):
        alt.LifeModel("1", params=pd.Series({"Intercept": 3, "sigma": 0.5}))
    stacked = DATA.set_axis(DATA.index % 10)
    with pytest.raises(ValueError, match="labels repeat"):
        fit(MOTORS, stacked, subset=stacked.index[stacked["celsius"] < 220])
    by_label = pd.DataFrame({"celsius": [130, 150]}, index=[5, 6]).to_dict()
    assert motors().mean_life(by_label)["celsius"].tolist() == [130, 150]


def test_fit_refuses_options_that_it_does_not_know():
    with pytest.raises(ValueError, match="no option distribution="):
        alt.ALTModel.from_formula(MOTORS, DATA).fit(distribution="lognormal")


def test_durations_are_not_taken_for_numbers():
    hours = pd.to_timedelta([0, 2], "h")
    for call in (
        lambda: motors().failure_probability(hours, USE),
        lambda: alt.Profile(hours, [20, 30]),
        lambda: alt.Group(USE, 10, stop=np.timedelta64(100, "D")),
    ):
        with pytest.raises(ValueError, match="dates or durations"):
            call()


def test_later_edits_leave_a_fit_as_it_was():
    settings = {"gap": 1.0}
    res = alt.ALTModel.from_formula("time ~ inverse_power(kv / settings['gap'])", lives()).fit()
    before, params = res.predict({"kv": 10})[0], res.params
    settings["gap"], params["log_sigma"] = 2.0, 5.0
    assert res.predict({"kv": 10})[0] == before


def test_a_function_with_one_of_our_names_must_be_handed_to_load(tmp_path):
    def scale(v):
        return np.log(v / 30)

    res = alt.ALTModel.from_formula("time ~ scale(kv)", lives()).fit()
    with pytest.warns(alt.ALTWarning, match="uses scale"):
        res.save(tmp_path / "fit.json")
    with pytest.raises(ValueError, match="uses scale"):
        alt.load(tmp_path / "fit.json")
    assert alt.load(tmp_path / "fit.json", [scale]).llf == pytest.approx(res.llf)


def test_a_summarys_tables_keep_text_as_text():
    tables = fit("time ~ lot", lives().assign(lot=["<img>", "=1+1"] * 15)).summary().tables
    assert "&lt;img&gt;" in tables[1]._repr_html_()
    assert "'=1+1" in tables[1].as_csv()
    assert r"\textless{}img" in tables[1].as_latex_tabular()


def test_a_doubtful_row_of_units_is_not_dropped_in_silence():
    with pytest.warns(alt.ALTWarning, match="Row 2 .* was taken for the units"):
        alt.read_data(io.StringIO("status,hours,mode\nF,-,-\nF,200,a\nS,300,b\nF,400,a\n"))


@pytest.mark.parametrize(
    ("subset", "words"),
    [("celsius < 220", "subset='celsius < 220'"), (np.arange(40) < 30, "subset=")],
)
def test_rows_that_subset_leaves_out_are_reported(subset, words, tmp_path):
    formula, data = "Surv(hours, failed) ~ arrhenius(celsius)", alt.datasets.load("motorettes")
    res = alt.ALTModel.from_formula(formula, data, subset=subset).fit()
    note = f"{words} leaves out 10 of the 40 rows"
    assert note in " ".join(str(res.summary()).split())
    res.report(tmp_path / "a.html", at={"celsius": 130}, method="wald")
    assert note in html.unescape((tmp_path / "a.html").read_text(encoding="utf-8"))
    everything = alt.ALTModel.from_formula(formula, data, subset="celsius > 0").fit()
    assert "subset" not in str(everything.summary())


@pytest.mark.parametrize("name", ["µm", "class"])
def test_a_column_of_exog_that_python_cannot_name(name):
    times, x = [3.0, 5.0, 4.0, 9.0], pd.DataFrame({"const": 1.0, name: [1.0, 1.0, 2.0, 2.0]})
    assert list(alt.ALTModel(times, x).fit().params.index[:2]) == ["const", name]
