import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import MOTORS, USE, fit, lives, motors


@pytest.fixture
def data():
    return alt.datasets.load("motorettes")


def test_relations_are_their_equations(data):
    data = data.assign(kelvin=data.celsius + 273.15, fahrenheit=data.celsius * 1.8 + 32)
    pairs = {
        "arrhenius(celsius)": "I(11604.518 / kelvin)",
        'arrhenius(fahrenheit, unit="F")': 'arrhenius(kelvin, "K")',
        "eyring(celsius)": "I(11604.518 / kelvin) + offset(-log(kelvin))",
        "inverse_power(celsius)": "I(-np.log(celsius))",
        "humidity(celsius / 3)": "log((100 - celsius / 3) / (celsius / 3))",
    }
    for ours, spelt in pairs.items():
        a, b = (fit(f"Surv(hours, failed) ~ {right}", data) for right in (ours, spelt))
        assert_allclose(a.params, b.params, rtol=1e-9)
        at = {"celsius": 130, "kelvin": 403.15, "fahrenheit": 266}
        assert_allclose(a.predict(at), b.predict(at), rtol=1e-9)


def test_an_offset_is_a_fixed_coefficient():
    data = lives("lognormal")
    res = fit("time ~ offset(3 * inverse_power(kv))", data, "lognormal")
    assert res.params["Intercept"] == pytest.approx(np.log(data.time * data.kv**3).mean())


@pytest.mark.parametrize(
    "words",
    [("F", "S"), ("Failed", "censored"), (" FAILURE ", "Suspended"), ("f", "Right"), (True, False)],
)
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_status_words(data, words, dtype):
    status = pd.Series(np.where(data.failed, *words), dtype=dtype)
    assert fit(MOTORS, data.assign(failed=status), "lognormal").llf == pytest.approx(motors().llf)


def test_other_spellings_of_the_same_data(data):
    data = data.assign(
        status=np.where(data.failed, "bad", "ok"), upper=data.hours.where(data.failed == 1)
    )
    data["Temp (C)"] = data["humidity"] = data["I"] = data["arrhenius"] = data.celsius
    for formula in (
        'Surv(hours, status == "bad") ~ arrhenius(celsius)',
        'Surv(time=hours, event=~(status == "ok")) ~ arrhenius(Q("Temp (C)"))',
        "Interval(hours, upper) ~ arrhenius(arrhenius)",
        "Surv(hours, failed) ~ I(1 / (I + 273.15))",
        "Surv(hours, failed) ~ center(arrhenius(humidity))",
    ):
        for table in (data, data.convert_dtypes(), data.to_dict("list"), data.set_axis([7] * 40)):
            assert fit(formula, table, "lognormal").llf == pytest.approx(motors().llf)


def test_the_callers_names(data):
    zero = 273.15  # noqa: F841

    def reciprocal(t):
        return 1 / t

    res = alt.ALTModel.from_formula("Surv(hours, failed) ~ reciprocal(celsius + zero)", data).fit()
    assert_allclose(res.predict(USE), motors("weibull").predict(USE))


def test_factors_and_interactions_are_separate_fits():
    data = lives("exponential", 60).assign(lot=list("ab") * 30)
    res = fit("time ~ inverse_power(kv) * lot", data, "exponential")
    parts = [
        fit("time ~ inverse_power(kv)", data, "exponential", subset=data.lot == x) for x in "ab"
    ]
    assert res.llf == pytest.approx(sum(part.llf for part in parts))
    assert_allclose(res.predict({"kv": 10, "lot": "b"}), parts[1].predict({"kv": 10}))
    with pytest.raises(ValueError, match="lot = 'c'.*levels are 'a', 'b'"):
        res.predict({"kv": 10, "lot": "c"})


def test_later_changes_to_the_data_do_not_reach_the_fit(data):
    res = fit(MOTORS, data)
    data.loc[:, "hours"] = 1
    assert pickle.loads(pickle.dumps(res)).llf == pytest.approx(res.llf)


def changed(column, value, row=12):
    data = alt.datasets.load("motorettes").assign(n=1, start=0.0, upper=9000.0)
    data[column] = data[column].astype(object if isinstance(value, str) else float)
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("formula", "data", "words"),
    [
        (MOTORS.replace("celsius", "celcius"), None, "no column 'celcius'. Did you mean 'celsius'"),
        (MOTORS.replace("arrhenius", "arhenius"), None, "Did you mean 'arrhenius'"),
        ("arrhenius(celsius)", None, "lives on its left"),
        ("hours ~ log(celsius", None, "cannot be read"),
        ("Surv(start, hours, failed) ~ 1", None, "entry="),
        (MOTORS, changed("celsius", np.nan), "'celsius' has a missing value in row 12"),
        (MOTORS, changed("failed", np.nan), "'failed' has a missing value in row 12"),
        (MOTORS, changed("hours", np.inf), "hours is missing or infinite in row 12"),
        (MOTORS, changed("celsius", np.inf), "row 12"),
        (MOTORS, changed("hours", 0), "hours must be positive, but is 0 in row 12"),
        (MOTORS, changed("hours", -4), "is -4 in row 12"),
        (MOTORS, changed("hours", "n/a"), "'hours' must hold numbers, but row 12 has 'n/a'"),
        (MOTORS, changed("celsius", "hot"), "'celsius' must hold numbers, but row 12 has 'hot'"),
        ("hours ~ celsius", changed("celsius", "hot"), "row 12 has the text 'hot'"),
        (MOTORS, changed("failed", "broken"), "unknown status 'broken' in row 12"),
        (MOTORS, changed("failed", 2), "unknown status 2 in row 12"),
        (MOTORS, changed("n", -1), "'n' has a negative count .* in row 12"),
        (MOTORS, changed("start", 5000), "row 12, start = 5000 is not before"),
        ("Interval(hours, upper) ~ 1", changed("upper", 5), "row 12, hours = 3444 is above upper"),
        (MOTORS, changed("celsius", -300), "row 12, where celsius = -300.*absolute zero"),
        ("hours ~ inverse_power(celsius)", changed("celsius", 0), "row 12.*above 0"),
        ("hours ~ humidity(celsius)", None, "row 0.*between 0 and 100"),
        (MOTORS, changed("celsius", 170, slice(None)), "celsius was tested at one level.*~ 1"),
        ("hours ~ C(n)", None, "one level"),
        ("hours ~ celsius + I(2 * celsius)", None, r"I\(2 \* celsius\) is collinear with celsius"),
        (MOTORS, changed("failed", 0, slice(None)), "no failures"),
    ],
)
@pytest.mark.filterwarnings("ignore:Every row is fitted as failed")
def test_bad_input_is_named(formula, data, words):
    with pytest.raises(ValueError, match=words):
        fit(formula, changed("n", 1) if data is None else data, weights="n", entry="start")


def test_rows_without_units_are_not_a_level(data):
    with pytest.raises(ValueError, match="one level"):
        fit(MOTORS, data, weights=(data.celsius == 170) * 1)


def test_dropped_rows_are_counted():
    with pytest.warns(alt.ALTWarning, match="Dropped 1 of 40 rows.*row 12"):
        res = fit(MOTORS, changed("celsius", np.nan), missing="drop")
    assert res.nobs == 39
    assert "1 rows with missing values" in str(res.summary())


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("Surv(hours, censored) ~ arrhenius(celsius)", "named censored"),
        ("Surv(hours, failed) ~ arrhenius(celsius + 273.15)", "looks like kelvin"),
        ("Surv(hours, failed) ~ arrhenius(celsius, 'K')", "looks like Celsius"),
        ("Surv(hours, failed) ~ humidity(celsius / 400)", "looks like a fraction"),
        ("Surv(hours, failed) ~ inverse_power(1 / celsius)", "Life rises"),
    ],
)
def test_likely_slips_warn(data, formula, words):
    with pytest.warns(alt.ALTWarning, match=words) as caught:
        fit(formula, data.assign(censored=data.failed))
    assert "altmodels/" not in caught[0].filename


def test_a_term_that_depends_on_other_rows_cannot_predict(data):
    res = fit("Surv(hours, failed) ~ I(celsius - celsius.mean())", data)
    with pytest.raises(ValueError, match="center"):
        res.predict(USE)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((10, USE), "p=10 .* use 0.1"),
        ((0.1, {"celcius": 130}), "at lacks 'celsius'"),
        ((0.1, None), "at lacks 'celsius'"),
        ((0.1, 130), "must be a dict"),
        ((0.1, {"celsius": -400}), "absolute zero"),
        ((0.1, {"celsius": np.nan}), "missing"),
        ((0.1, {"celsius": [1, 2], "x": [1, 2, 3]}), "equally long"),
        ((0.1, USE, 0.95), "use alpha=0.05"),
        ((0.1, USE, 0.05, "both"), "two-sided, lower, upper"),
    ],
)
def test_bad_questions_are_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        motors().percentiles(*arguments)
