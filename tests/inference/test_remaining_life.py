"""``given=``, against scipy's distributions and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import altmodels as alt
from altmodels.inference.remaining import remaining_life

FORMULA = "Surv(hours, failed) ~ arrhenius(celsius)"
USE = {"celsius": 130}
DISTS = [
    "weibull",
    "lognormal",
    "loglogistic",
    "frechet",
    "exponential",
    "normal",
    "sev",
    "logistic",
    "lev",
]


def fit(dist):
    return alt.ALTModel.from_formula(FORMULA, alt.datasets.load("motorettes"), dist).fit()


WEIBULL = fit("weibull")
SHAPE = np.exp(-WEIBULL.params["log_sigma"])
SCALE = WEIBULL.percentiles(-np.expm1(-1), USE)["estimate"][0]


@pytest.mark.parametrize("dist", DISTS)
def test_every_distribution_agrees_with_scipy(dist):
    res = fit(dist)
    life = res.get_distribution(USE)
    age = life.ppf(0.3)
    times = age * np.array([1e-5, 0.01, 0.1])
    found = res.failure_probability(times, USE, given=age)
    assert list(found) == ["celsius", "given", "time", "estimate", "lower", "upper"]
    assert_allclose(found["estimate"], 1 - life.sf(age + times) / 0.7, rtol=1e-8)
    assert np.all((found["lower"] < found["estimate"]) & (found["estimate"] < found["upper"]))
    found = res.percentiles([1e-6, 0.5], USE, given=age)["estimate"]
    assert_allclose(found, life.ppf(0.3 + 0.7 * np.array([1e-6, 0.5])) - age, rtol=1e-7)
    remaining = res.get_distribution(USE, given=age)
    assert_allclose(remaining.pdf(times), life.pdf(age + times) / 0.7, rtol=1e-4)


@given(st.floats(-3, 8), st.floats(-12, 1))
def test_the_weibull_closed_form_holds_far_in_the_tail(log_age, log_share):
    age = SCALE * 10**log_age
    time = age * 10**log_share
    hazard = (age / SCALE) ** SHAPE * np.expm1(SHAPE * np.log1p(time / age))
    found = WEIBULL.failure_probability(time, USE, method="wald", given=age)["estimate"][0]
    assert found == pytest.approx(-np.expm1(-hazard), rel=1e-8)
    median = age * np.expm1(np.log1p(np.log(2) * (SCALE / age) ** SHAPE) / SHAPE)
    found = WEIBULL.percentiles(0.5, USE, method="wald", given=age)["estimate"][0]
    assert found == pytest.approx(median, rel=1e-8)


@pytest.mark.parametrize("age", [0, 20_000, 150_000])
def test_the_mean_remaining_life_has_its_closed_form(age):
    hazard = (age / SCALE) ** SHAPE
    upper_gamma = special.gamma(1 / SHAPE) * special.gammaincc(1 / SHAPE, hazard)
    found = WEIBULL.mean_life(USE, given=age)
    assert found["estimate"][0] == pytest.approx(SCALE / SHAPE * np.exp(hazard) * upper_gamma, 1e-7)
    assert 0 < found["lower"][0] < found["estimate"][0] < found["upper"][0] < np.inf


@pytest.mark.parametrize("method", ["likelihood", "calibrated"])
def test_an_exponential_unit_is_as_good_as_new(method):
    res, options = fit("exponential"), {"method": method, "n_sim": 400}
    for ask in (lambda **k: res.percentiles(0.1, USE, **k), lambda **k: res.mean_life(USE, **k)):
        columns = ["estimate", "lower", "upper"]
        old, new = ask(given=50_000, **options)[columns], ask(**options)[columns]
        assert_allclose(old, new, rtol=1e-4, equal_nan=False)


def test_likelihood_bounds_are_on_the_profile_likelihood():
    bounds = WEIBULL.failure_probability(1000, USE, given=20_000).loc[0, ["lower", "upper"]]
    x = 11604.518 / 403.15
    for chance in bounds:

        def loss(free, chance=chance):
            slope, shape = free[0], np.exp(-free[1])
            mu = np.log((21_000**shape - 20_000**shape) / -np.log1p(-chance)) / shape
            return -WEIBULL.model.loglike([mu - slope * x, *free])

        best = optimize.minimize(loss, WEIBULL.params.to_numpy()[1:], method="Nelder-Mead")
        assert 2 * (WEIBULL.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=2e-3)


def test_the_past_may_have_been_at_another_stress():
    factor = WEIBULL.acceleration_factor({"celsius": 170}, USE)["estimate"][0]
    history = {"celsius": alt.Profile.steps([0, 1000], [170, 130])}
    for ask, value in ((WEIBULL.percentiles, 0.1), (WEIBULL.failure_probability, 500)):
        found = ask(value, history, given=1000)["estimate"][0]
        assert found == pytest.approx(ask(value, USE, given=1000 * factor)["estimate"][0], 1e-8)
    found = WEIBULL.mean_life(history, given=1000, method="wald")["estimate"][0]
    assert found == pytest.approx(WEIBULL.mean_life(USE, given=1000 * factor)["estimate"][0], 1e-4)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "sev"])
def test_derivatives_agree_with_differences(dist):
    model = fit(dist)._parameterized
    table = model.read_at({"celsius": [170, 180, 190, 170]})
    times = remaining_life(model, table, np.array([0, 2000, 900, 3000.0]), 1e4).at(
        [800, 500, 1e-2, 5000]
    )

    def total(params):
        state, gradient, hessian = times.standardize(params), np.zeros((1, 3)), np.zeros((1, 3, 3))
        state.add_derivatives(np.cos(state.z), -np.sin(state.z), gradient, hessian)
        value = np.sin(state.z).sum() + state.add_log_slope(np.ones(4), gradient, hessian)[0]
        each = np.cos(state.z)[..., None] * state.gradient() + state.log_slope_gradient()
        assert_allclose(each.sum(axis=1), gradient, rtol=1e-9, equal_nan=False)
        return value, gradient[0], hessian[0]

    steps = 1e-5 * np.diag([1e3, 1e3, 1] if dist == "sev" else [1, 1, 1])
    _, gradient, hessian = total(model.params[None])
    for j, step in enumerate(steps):
        up, down = total(model.params[None] + step), total(model.params[None] - step)
        assert (up[0] - down[0]) / (2 * step[j]) == pytest.approx(gradient[j], rel=1e-5)
        assert_allclose((up[1] - down[1]) / (2 * step[j]), hessian[j], rtol=1e-4, equal_nan=False)


@pytest.mark.parametrize(
    ("method", "rtol"), [("plug-in", 1e-9), ("mlpd-exact", 1e-4), ("calibrated", 1e-3)]
)
def test_an_exponential_units_prediction_is_that_of_a_new_one(method, rtol):
    res = fit("exponential")
    old, new = (
        res.predictive_percentiles([0.05, 0.95], USE, method, given=age, n_sim=400)["estimate"]
        for age in (50_000, None)
    )
    assert_allclose(old, new, rtol=rtol, equal_nan=False)


def test_ages_are_checked():
    two = {"celsius": [130, 150]}
    assert WEIBULL.mean_life(two, given=[10, 20])["given"].tolist() == [10, 20]
    assert WEIBULL.mean_life(USE, given=[10, 20])["celsius"].tolist() == [130, 130]
    for age, words in ((-1, "0 or more"), ([1, 2, 3], "3 ages for the 2"), ("old", "a number")):
        with pytest.raises(ValueError, match=words):
            WEIBULL.mean_life(two, given=age)
