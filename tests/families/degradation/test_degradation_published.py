"""Published degradation tests, against values that were computed independently."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt

BOND, ROOM = "log(newtons) ~ arrhenius(celsius)", {"celsius": 25}


def fit(shared, name, formula, time, *args, **options):
    data = pd.read_csv(shared / f"{name}.csv")
    return alt.DegradationModel.from_formula(formula, data, time, *args, **options).fit()


def test_adhesive_bond(shared):
    res = fit(shared, "adhesive_bond", BOND, "weeks", "sqrt", 40)
    found = res.params["initial"], res.params.iloc[1], np.exp(res.params["log_sigma"]), res.llf
    assert_allclose(found, [4.471291, 1.272844, 0.157969, 34.966473], atol=6e-7)
    b1, median = res.percentiles([0.01, 0.5], ROOM)[["estimate", "lower", "upper"]].to_numpy()
    assert_allclose([*b1, median[0]], [757.10, 301.2, 2161.0, 2692.1], atol=0.05)


@pytest.mark.parametrize(("threshold", "index"), [("70%", 25.62), ("50%", 32.76)])
def test_thermal_index(shared, threshold, index):
    formula = "newtons ~ arrhenius(celsius)"
    res = fit(shared, "adhesive_bond", formula, "weeks", "logistic", threshold)
    assert_allclose(res.llf, -288.905678, atol=6e-7)
    found = res.allowable_stress("celsius", time=100_000 / 168, p=0.5).iloc[0]
    assert_allclose(found["estimate"], index, atol=0.005)
    lower = res.percentiles(0.5, {"celsius": found["lower"]})["lower"]
    assert_allclose(lower, 100_000 / 168, rtol=1e-4)


def test_seal_strength(shared):
    formula = "strength ~ arrhenius(celsius) + (1 | batch)"
    res = fit(shared, "seal_strength", formula, "hours", "logistic", "50%")
    assert_allclose(res.llf, -555.016938, atol=6e-7)
    assert_allclose(np.exp(res.params[["log_sigma", "log_sd_batch"]]), [2.8783, 4.7382], atol=6e-5)


@pytest.mark.parametrize(
    ("process", "llf", "b10"),
    [(None, -5.071944, 3844.88), ("wiener", 45.519548, 4363.49), ("gamma", 69.635179, 4399.14)],
)
def test_gaas_laser(shared, process, llf, b10):
    options = {"unit": "unit", "initial": 0, "threshold": 10, "process": process}
    res = fit(shared, "gaas_laser", "increase ~ 1", "hours", **options)
    assert_allclose(res.llf, llf, atol=6e-7)
    assert_allclose(res.percentiles(0.1, method="wald")["estimate"], b10, atol=0.006)
    assert res.nobs == 240
    if process is None:
        found = *res.params[["Intercept", "sd_mu"]], np.exp(res.params["log_sigma"])
        assert_allclose(found, [6.213296, 0.203958, 0.205427], atol=6e-7)


def test_device_b_is_near_nlme_which_approximates_the_likelihood(shared):
    options = {"unit": "device", "initial": 0, "threshold": -0.5, "path": "saturating"}
    res = fit(shared, "device_b", "powerdrop ~ arrhenius(celsius)", "hours", **options)
    found = res.params.iloc[1], np.exp(res.params["log_sigma"]), *res.unit_variation["sd"]
    assert_allclose(found, [0.6671, 0.02411, 0.386, 0.133], rtol=0.006)
    assert_allclose(res.llf, 1105.9, atol=0.05)
