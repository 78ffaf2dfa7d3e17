"""The allowable stress and its bounds are where the percentile and its bounds meet the time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt

MOTORS = alt.ALTModel.from_formula(
    "Surv(hours, failed) ~ arrhenius(celsius)", alt.datasets.load("motorettes"), "lognormal"
).fit()


def test_the_thermal_index_has_its_closed_form():
    intercept, energy, _ = MOTORS.params
    time = np.array([1, 2e4, 1e5, 1e12])
    found = MOTORS.allowable_stress("celsius", time)
    assert list(found) == ["time", "p", "estimate", "lower", "upper"]
    kelvin = 11604.518 * energy / (np.log(time) - intercept)
    assert_allclose(found["estimate"] + 273.15, kelvin, rtol=1e-6)


@pytest.mark.parametrize(("method", "rtol"), [("likelihood", 1e-5), ("calibrated", 0.01)])
def test_bounds_invert_those_of_the_percentile(method, rtol):
    options = {"method": method, "n_sim": 1000}
    found = MOTORS.allowable_stress("celsius", 20_000, 0.1, **options).iloc[0]
    for column in ("estimate", "lower", "upper"):
        back = MOTORS.percentiles(0.1, {"celsius": found[column]}, **options)[column][0]
        assert back == pytest.approx(20_000, rel=rtol)


def test_other_stresses_come_from_at():
    formula = "Surv(hours, failed) ~ arrhenius(celsius) + inverse_power(volts)"
    res = alt.ALTModel.from_formula(formula, alt.datasets.load("capacitors")).fit()
    found = res.allowable_stress("volts", [1e3, 1e4], [0.01, 0.1], {"celsius": [150, 170]})
    assert len(found) == 8
    for row in found.itertuples():
        back = res.percentiles(row.p, {"celsius": row.celsius, "volts": row.lower})["lower"][0]
        assert back == pytest.approx(row.time, rel=1e-5)
    for at, words in ((None, "lacks 'celsius'"), ({"celsius": 1, "volts": 2}, "must not give")):
        with pytest.raises(ValueError, match=words):
            res.allowable_stress("volts", 1000, at=at)
    with pytest.raises(ValueError, match="Did you mean 'volts'"):
        res.allowable_stress("volt", 1000)


def test_a_stress_that_is_harsher_when_lower():
    data = alt.datasets.load("insulating_fluid")
    data["gap"] = 100 / data["kv"]
    kv, gap = (alt.ALTModel.from_formula(f"minutes ~ log({s})", data).fit() for s in ("kv", "gap"))
    with pytest.warns(alt.ALTWarning, match="least value that is allowed"):
        found = gap.allowable_stress("gap", 1e4)[["estimate", "upper", "lower"]]
    expected = 100 / kv.allowable_stress("kv", 1e4)[["estimate", "lower", "upper"]]
    assert_allclose(found, expected, rtol=1e-6, equal_nan=False)


def test_a_step_stress_fit_gives_a_constant_stress():
    formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    res = alt.CumulativeExposureModel.from_formula(formula, alt.datasets.load("solar_lighting"))
    res = res.fit()
    kelvin = res.allowable_stress("kelvin", 20)["estimate"][0]
    assert res.percentiles(0.5, {"kelvin": kelvin})["estimate"][0] == pytest.approx(20)


def test_a_life_that_no_stress_gives_is_refused():
    with pytest.raises(ValueError, match="No value of celsius"):
        MOTORS.allowable_stress("celsius", 1e-9)


def test_a_slope_that_may_be_zero_leaves_a_bound_open():
    data = {"kv": [10] * 4 + [12] * 4, "hours": [50, 200, 90, 400, 40, 150, 100, 300]}
    res = alt.ALTModel.from_formula("hours ~ inverse_power(kv)", data).fit()
    with pytest.warns(alt.ALTWarning, match="leave a bound open"):
        found = res.allowable_stress("kv", 1000).iloc[0]
    assert found["lower"] == -np.inf and 0 < found["estimate"] < min(found["upper"], 10)


def test_workers_give_the_same_bounds():
    options = {"method": "calibrated", "n_sim": 100, "side": "lower"}
    one, two = (MOTORS.allowable_stress("celsius", 2e4, n_jobs=n, **options) for n in (1, 2))
    assert one.equals(two) and np.isfinite(one["lower"][0])
