"""What a formula learns from the data, the units that it reads, and conditions matched by value."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import MOTORS, USE, exposure, fit, lives, motors

CAPACITORS = alt.datasets.load("capacitors")
HEAT = "Surv(hours, failed) ~ arrhenius(celsius)"
DATA = alt.datasets.load("motorettes")


@pytest.mark.parametrize(
    "term", ["-3 * center(log(volts))", "center(-3 * log(volts))", "-3 * log(volts)"]
)
def test_a_centre_inside_an_offset_is_learnt_from_the_data(term, tmp_path):
    res = fit(f"{HEAT} + offset({term})", CAPACITORS)
    res.save(tmp_path / "fit.json")
    for each in (res, alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        b10 = [each.percentiles(0.1, {"celsius": 150, "volts": v}).estimate[0] for v in (100, 200)]
        assert_allclose(b10, [14184, 14184 / 8], atol=0.5)  # survreg's


@pytest.mark.parametrize("name", ["analog", "log", "sqrt_v", "inverse_power_supply"])
def test_a_columns_name_changes_nothing(name):
    steps = [alt.Profile.steps([0, 100, 300], [0, 2, high]) for high in (3, 5)]
    life = alt.LifeModel("volts", params=[8, -0.8, -0.7])
    data = life.simulate(alt.Plan([alt.Group({"volts": v}, 15, stop=600) for v in steps]))
    one = exposure("Surv(time, failed) ~ center(volts)", data)
    other = exposure(f"Surv(time, failed) ~ center({name})", data.rename(columns={"volts": name}))
    assert_allclose(other.params, one.params, rtol=1e-10)


@pytest.mark.parametrize(
    "right",
    [
        "center(log(kv))",
        "standardize(kv, ddof=1)",
        "bs(kv, df=4)",
        "bs(kv, df=3, degree=1)",
        "cr(kv, df=3, constraints='center')",
        "log(kv) + offset(center(kv) / 50)",
    ],
)
def test_counts_give_the_fit_of_a_row_for_each_unit(right, tmp_path):
    data = lives().assign(kv=np.linspace(20, 40, 30), n=[9] * 6 + [1] * 24)
    counted = fit(f"time ~ {right}", data, weights="n")
    spread = fit(f"time ~ {right}", data.loc[data.index.repeat(data["n"]), ["time", "kv"]])
    counted.save(tmp_path / "fit.json")
    for each in (counted, alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(counted))):
        assert_allclose(each.params, spread.params, rtol=1e-6)
        assert_allclose(each.predict({"kv": [23, 37]}), spread.predict({"kv": [23, 37]}), rtol=1e-6)


@pytest.mark.parametrize("name", ["fahrenheit", "Temp (°F)", "tempF", "oven_f", "T [F]", "oven"])
def test_fahrenheit_read_as_celsius_warns(name):
    data = DATA.assign(**{name: DATA["celsius"] * 1.8 + 32})
    with pytest.warns(alt.ALTWarning, match="looks like Fahrenheit.*unit='F'"):
        wrong = fit(f"Surv(hours, failed) ~ arrhenius(Q({name!r}))", data)
    assert f"{name} is read as degrees Celsius" in str(wrong.summary())
    right = fit(f"Surv(hours, failed) ~ arrhenius(Q({name!r}), unit='F')", data)
    assert f"{name} is read as degrees Fahrenheit" in str(right.summary())
    assert_allclose(right.params, motors("weibull").params)


@pytest.mark.parametrize(
    ("name", "shift", "unit", "seen"),
    [("kelvin", 273, "C", "kelvin"), ("t", 273.15, "C", "kelvin"), ("celsius", 0, "K", "Celsius")],
)
def test_other_temperatures_in_the_wrong_unit_warn(name, shift, unit, seen):
    data = DATA.assign(**{name: DATA["celsius"] + shift})
    with pytest.warns(alt.ALTWarning, match=f"looks like {seen}"):
        fit(f"Surv(hours, failed) ~ eyring({name}, unit={unit!r})", data)


@pytest.mark.parametrize("name", ["temp", "shelf", "Temp (°C)", "stock", "t_ref"])
def test_celsius_under_any_name_does_not(name):
    res = fit(f"Surv(hours, failed) ~ arrhenius(Q({name!r}))", DATA.assign(**{name: DATA.celsius}))
    assert res.llf == pytest.approx(motors("weibull").llf)


@pytest.mark.parametrize(("relation", "words"), [("peck", "humidity"), ("coffin_manson", "swing")])
def test_named_power_laws(relation, words):
    res, plain = fit(f"time ~ {relation}(kv)", lives()), fit("time ~ log(kv)", lives())
    assert_allclose(res.params, plain.params * [1, -1, 1])
    assert f"life ~ {words}^-n" in str(res.summary())
    with pytest.raises(ValueError, match=f"{relation}.. needs a {words} above 0"):
        fit(f"time ~ {relation}(kv - 20)", lives())


def test_a_humidity_as_a_fraction_beside_percentages_warns():
    with pytest.warns(alt.ALTWarning, match="fraction"):
        fit("time ~ peck(kv)", lives()).percentiles(0.1, {"kv": 0.3})


def test_a_users_own_peck_still_comes_first():
    def peck(x):
        return np.sqrt(x)

    res = alt.ALTModel.from_formula("time ~ peck(kv)", lives()).fit()
    assert res.llf == pytest.approx(fit("time ~ sqrt(kv)", lives()).llf)


@pytest.mark.parametrize(
    "ask",
    [
        lambda res, at: res.percentiles(0.1, at),
        lambda res, at: res.failure_probability(1000, at),
        lambda res, at: res.get_distribution(at),
        lambda res, at: res.acceleration_factor({"celsius": 200}, at),
        lambda res, at: res.life_model.mean_life(at),
        lambda res, at: (
            alt.OrderedHazardModel.from_formula(MOTORS, DATA).fit(n_sim=500).survival(at)
        ),
    ],
)
def test_a_condition_that_the_model_lacks_warns(ask):
    with pytest.warns(alt.ALTWarning, match="'age', which the model does not use"):
        ask(motors(), USE | {"age": 14500})


@pytest.mark.parametrize("kind", [object, "category", pd.CategoricalDtype(["b", "z", "a"], True)])
@pytest.mark.parametrize("categories", [["b", "a"], ["c", "a", "b"]])
def test_categories_are_matched_by_value(kind, categories):
    res = fit("time ~ log(kv) + lot", lives().assign(lot=["a", "b"] * 15).astype({"lot": kind}))
    expected = fit("time ~ log(kv) + b", lives().assign(b=[0, 1] * 15)).predict(
        {"kv": 20, "b": [0, 1]}
    )
    at = pd.DataFrame({"kv": 20, "lot": pd.Categorical(["a", "b"], categories)})
    assert_allclose(res.predict(at), expected)
    assert_allclose(res.percentiles(0.5, at)["estimate"], expected)


@pytest.mark.parametrize("kind", [int, float, bool, "Int64", "boolean", "category"])
@pytest.mark.parametrize("term", ["k", "C(k)"])
def test_true_is_one(kind, term):
    data = lives().assign(k=[0, 1] * 15)
    expected = fit("time ~ log(kv) + k", data).predict({"kv": 20, "k": 1})
    res = fit(f"time ~ log(kv) + {term}", data.astype({"k": kind}))
    for value in (True, 1, 1.0, "1", pd.array([True], "boolean")):
        assert_allclose(res.predict({"kv": 20, "k": value}), expected)


def test_a_number_typed_as_text():
    assert_allclose(motors().predict({"celsius": "130"}), motors().predict(USE))
    with pytest.raises(ValueError, match="'celsius' must hold numbers.*'hot'") as error:
        motors().predict({"celsius": "hot"})
    assert "Surv" not in str(error.value)


@pytest.mark.parametrize("right", ["log(kv) + I(log(kv) ** 2)", "kv + I(kv ** 2)"])
def test_a_relation_that_turns_back_warns(right, tmp_path):
    data = lives(n=90, sigma=0.1)
    data["time"] *= np.where(data["kv"] == 40, 1.5, 1)
    res = fit(f"time ~ {right}", data)
    grid = np.linspace(20, 80, 601)
    x = np.log(grid) if "log" in right else grid
    turn = grid[np.polyval(res.params.iloc[2::-1], x).argmin()]
    assert 40 < turn < 60
    for kv in (10, 30, (40 + turn) / 2):
        assert res.percentiles(0.1, {"kv": kv})["estimate"][0] > 0
    res.save(tmp_path / "fit.json")
    for ask in (res.mean_life, res.predict, alt.load(tmp_path / "fit.json").mean_life):
        with pytest.warns(alt.ALTWarning, match="at kv = 80 life rises with kv") as caught:
            ask({"kv": [30, 80]})
        assert float(str(caught[0].message).split("= ")[1].split(":")[0]) == pytest.approx(
            turn, abs=1.1
        )


def test_a_relation_that_turns_back_below_the_test_warns():
    data = lives(n=90, sigma=0.1)
    data["time"] /= np.where(data["kv"] == 40, 2.5, 1)
    with pytest.warns(alt.ALTWarning, match="at kv = 5 life rises with kv"):
        fit("time ~ log(kv) + I(log(kv) ** 2)", data).percentiles(0.1, {"kv": 5})


@pytest.mark.parametrize(
    "right", ["a:b + log(a) + b", "0 + a * b * I(a + b)", "center(a) + a:b", "b + a"]
)
def test_terms_are_coded_as_patsy_codes_them_whatever_was_fitted_before(right):
    rng = np.random.default_rng(0)
    for b in (rng.normal(size=30), np.arange(30) % 3, np.resize(["x", "y"], 30), np.arange(30.0)):
        data = pd.DataFrame({"t": rng.weibull(2, 30), "a": rng.uniform(1, 9, 30), "b": b})
        if b.dtype.kind == "U" and "I(" in right:
            continue
        model = alt.ALTModel.from_formula(f"t ~ {right}", data)
        expected = patsy.dmatrix(right.replace("log", "np.log"), data)
        assert_allclose(model.exog, expected, rtol=1e-13, atol=1e-13)
        (again,) = patsy.build_design_matrices([model.data.design_info], data)
        assert_allclose(again, expected, rtol=1e-13, atol=1e-13)
