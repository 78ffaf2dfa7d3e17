"""Parameters inside the terms of a formula."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import altmodels as alt
from altmodels.formula import parsing
from tests.support import fit
from tests.sweep.shape_problems import judge

LIMIT = "Surv(time, failed) ~ inverse_power(mpa - limit)"


@pytest.fixture(scope="module")
def data():
    mpa = np.repeat([150.0, 240, 270, 320, 400], 8)
    z = np.random.default_rng(2).normal(size=mpa.size)
    with np.errstate(divide="ignore"):
        life = np.exp(22 - 3 * np.log(np.maximum(mpa - 200, 0)) + 0.4 * z)
    return pd.DataFrame({"time": np.minimum(life, 1e5), "failed": life < 1e5, "mpa": mpa})


@pytest.fixture(scope="module")
def res(data):
    return fit(LIMIT, data, "lognormal", parameters={"limit": 100})


def loglike(params, data):
    data = data[data["failed"] | (data["mpa"] > params[2])]
    mu = params[0] - params[1] * np.log(data["mpa"].to_numpy() - params[2])
    t = data["time"].to_numpy()
    z = (np.log(t) - mu) / np.exp(params[3])
    return np.where(
        data["failed"], stats.norm.logpdf(z) - params[3] - np.log(t), stats.norm.logsf(z)
    ).sum()


@pytest.mark.parametrize("start", [150, 0, -50, 269.9, 5000])
def test_the_published_fit_from_rough_starts(shared, start):
    formula = "Surv(kilocycles, event) ~ inverse_power(mpa - limit)"
    res = fit(
        formula, pd.read_csv(shared / "laminate.csv"), "lognormal", parameters={"limit": start}
    )
    assert_allclose(res.params[["limit", "inverse_power(mpa - limit)"]], [209.685, 5.32422], 1e-6)
    assert_allclose(res.llf, -889.773698, atol=1e-6)
    assert round(res.life_model.percentiles(0.1, {"mpa": 250})["estimate"][0]) == 76_481


def test_life_is_infinite_below_the_limit_but_its_bound_need_not_be(res, data):
    assert_allclose(res.llf, loglike(res.params.values, data))
    near = round(res.params["limit"] - 2)
    at = {"mpa": [20, near]}
    answer = res.percentiles(0.1, at, side="lower")
    assert answer["estimate"].tolist() == [np.inf] * 2 and answer["lower"][0] == np.inf
    bound = answer["lower"][1]

    def held(x):
        level = np.log(bound) + x[0] * x[1] - np.exp(x[2]) * stats.norm.ppf(0.1)
        return -loglike([level, x[0], near - np.exp(x[1]), x[2]], data)

    best = optimize.minimize(held, [3.5, 3, -1])
    assert_allclose(2 * (res.llf + best.fun), stats.norm.ppf(0.95) ** 2, atol=1e-4)
    chance = res.failure_probability(bound, at, side="upper")
    assert_allclose(chance[["estimate", "upper"]], [[0, 0], [0, 0.1]], atol=1e-5)
    with pytest.warns(alt.ALTWarning, match="Wald's method cannot"):
        assert res.percentiles(0.1, at, method="wald")["lower"].tolist() == [np.inf, 0]
    with pytest.raises(ValueError, match="no unit ever fails"):
        res.predictive_percentiles(0.1, {"mpa": near})
    with pytest.warns(alt.ALTWarning, match="open"):
        assert res.percentiles(0.1, {"mpa": near + 5}, side="upper")["upper"][0] == np.inf


def test_every_bound_just_below_the_estimated_limit_allows_for_a_lower_limit(res):
    """Each agrees with the bound on the percentile, which the test above checks by brute force."""
    at = {"mpa": res.params["limit"] - 2}
    lower = res.percentiles(0.1, at)["lower"][0]
    assert np.isfinite(lower)
    assert_allclose(res.allowable_stress("mpa", lower, 0.1)["lower"], at["mpa"], rtol=1e-5)
    count = res.forecast(at, lower, age=0, weights=10**6, method="likelihood")
    assert_allclose(count["upper"], 10**5, rtol=0.1)
    # An overload of a thousandth of an hour does next to no damage.
    overload = {"mpa": alt.Profile.steps([0, 1e-3], [240, at["mpa"]])}
    for given in (None, 1e-3):
        found = res.percentiles(0.1, overload, given=given).iloc[0]
        assert_allclose(found[["estimate", "lower"]].astype(float), [np.inf, lower], rtol=1e-4)


def test_the_stress_that_is_allowed_for_ever_has_the_limit_s_own_bound(res, data):
    upper = res.allowable_stress("mpa", 1e18, 0.1, side="upper")["upper"][0]
    held = fit(LIMIT, data, "lognormal", parameters={"limit": 100}, fixed={"limit": upper})
    assert 2 * (res.llf - held.llf) == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.01)


def test_units_that_outlive_an_overload_never_fail_below_the_limit(res):
    overload = {"mpa": alt.Profile.steps([0, 2000], [300, 150])}
    with pytest.warns(alt.ALTWarning, match="infinite: some units never fail"):
        assert res.mean_life(overload)["estimate"][0] == np.inf
    with pytest.raises(ValueError, match="the one that a profile ends on"):
        res.predictive_percentiles(0.1, overload)
    with pytest.raises(ValueError, match="no unit ever fails at the stress in use="):
        res.demonstration_plan(1e6, 0.9, use={"mpa": 150}, at={"mpa": 300}, units=10)


def test_a_demonstration_counts_only_the_part_of_a_cycle_above_the_limit():
    life = alt.LifeModel(LIMIT, "lognormal", [22, 3, -1.5], parameters={"limit": 200})
    day, test = alt.Profile.steps([0, 4], [300, 150]).repeat(24), {"mpa": 350}
    cycled = life.demonstration_plan(9600, 0.95, 0.9, {"mpa": day}, test, units=20)
    steady = life.demonstration_plan(1600, 0.95, 0.9, {"mpa": 300}, test, units=20)
    assert cycled.stop == pytest.approx(steady.stop)


def test_a_limit_in_pascals_from_no_idea(res, data):
    found = fit(LIMIT, data.assign(mpa=data["mpa"] * 1e6), "lognormal", parameters={"limit": 0})
    assert_allclose(found.params["limit"], res.params["limit"] * 1e6, rtol=1e-6)


def test_time_below_the_limit_adds_no_damage():
    life = alt.LifeModel(
        "inverse_power(mpa - limit)", "weibull", [22, 3, -1], parameters={"limit": 200}
    )
    steady = life.percentiles(0.1, {"mpa": 300})["estimate"][0]
    cycle = alt.Profile.steps([0, 1], [300, 120]).repeat(4)
    assert_allclose(
        life.percentiles(0.1, {"mpa": cycle})["estimate"], 4 * (steady // 1) + steady % 1
    )
    ramp = life.percentiles(0.1, {"mpa": alt.Profile.ramp(0, 0.05)})["estimate"][0]
    damage = integrate.quad(lambda t: (0.05 * t - 200) ** 3, 4000, ramp)[0]
    assert_allclose(damage, 100**3 * steady, rtol=1e-6)
    ended = {"mpa": alt.Profile.steps([0, steady], [300, 120])}
    assert_allclose(life.failure_probability(np.inf, ended)["estimate"], 0.1)
    assert life.percentiles(0.2, ended)["estimate"][0] == np.inf


def test_a_held_parameter_gives_the_ordinary_fit(data):
    above = data[data["mpa"] > 200]
    held = fit(LIMIT, above, parameters={"limit": 1}, fixed={"limit": 190})
    plain = fit(LIMIT.replace("limit", "190"), above)
    assert_allclose(held.params.drop("limit"), plain.params, rtol=1e-7)
    assert_allclose(held.bse.drop("limit"), plain.bse, rtol=1e-6)


def test_several_parameters_with_a_factor_and_an_offset():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.uniform(1, 4, 90), "v": rng.uniform(0, 3, 90), "g": list("ab") * 45}
    )

    def mu(_, level, a, b, power, rate):
        return (
            level
            + np.where(data["g"] == "a", a, b) * data["x"] ** power
            + np.exp(-rate * data["v"])
        )

    data["time"] = np.exp(mu(None, 5, -1, -1.5, 1.7, 0.8) + 0.1 * rng.normal(size=90))
    formula = "time ~ g:I(x ** power) + offset(exp(-rate * v))"
    res = fit(formula, data, "lognormal", parameters={"power": 1, "rate": 5})
    least_squares = optimize.curve_fit(mu, None, np.log(data["time"]), [5, -1, -1.5, 1.7, 0.8])[0]
    assert_allclose(res.params[:5], least_squares, rtol=1e-5)


def test_a_saved_formula_is_never_run_as_python(res, tmp_path, monkeypatch):
    res.save(path := tmp_path / "fit.json")
    expected = res.percentiles(0.1, {"mpa": 260}, method="wald")
    monkeypatch.delattr(parsing.Rules, "evaluate")
    assert_allclose(alt.load(path).percentiles(0.1, {"mpa": 260}, method="wald"), expected)
    document = json.loads(path.read_text())
    document["data"]["formula"] = LIMIT.replace("limit", "len(str(limit))")
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="refused"):
        alt.load(path)


@pytest.mark.parametrize(
    ("right", "parameters", "words"),
    [
        ("inverse_power(mpa - limit)", ["limit"], "starting values by name"),
        ("inverse_power(mpa - limit)", {"limit": "high"}, "must be a number"),
        ("inverse_power(mpa - limit)", {"limit": 1, "other": 1}, "which no term"),
        ("inverse_power(mpa)", {"mpa": 1}, "a column of that name"),
        ("inverse_power(mpa - sigma)", {"sigma": 1}, "uses itself"),
        ("I(mpa > limit)", {"limit": 250}, "one number for each row"),
        ("center(log(mpa - limit))", {"limit": 1}, "learns from the data"),
        ("inverse_power(mpa - limit * mpa.mean())", {"limit": 0.1}, "other rows"),
        ("I(mpa * math.exp(a))", {"a": 1}, "numpy's functions"),
        ("I(a * mpa)", {"a": 1}, "a cannot be estimated"),
        ("sqrt(-mpa - a ** 2)", {"a": 1}, "impossible"),
    ],
)
def test_what_cannot_be_fitted_is_named(data, right, parameters, words):
    assert math.exp(0) == 1  # the formula finds the module here
    with pytest.raises(ValueError, match=words):
        alt.ALTModel.from_formula(
            f"Surv(time, failed) ~ {right}", data, parameters=parameters
        ).fit()


def test_it_says_when_the_limit_runs_off():
    mpa = np.repeat([100.0, 200, 300, 400], 5)
    time = np.exp(10 - (mpa / 200) ** 2 + np.tile(np.linspace(-0.3, 0.3, 5), 4))
    with pytest.raises(ValueError, match="limit runs off to minus infinity"):
        fit(
            "time ~ inverse_power(mpa - limit)",
            {"time": time, "mpa": mpa},
            parameters={"limit": 50},
        )


@pytest.mark.parametrize("seed", [784, 1051])
def test_a_peak_at_the_end_of_a_long_ridge_is_reached(seed):
    assert judge("parameters", seed).startswith("maximum")
