"""A family that the core has never seen gets every answer. scipy's gamma is the reference."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import altmodels as alt
from tests.families.gamma_family import GammaModel
from tests.support import derivative

USE, STOP = {"kv": 15}, 4000.0


def gamma(params, kv):
    return stats.gamma(np.exp(params[2]), scale=np.exp(params[0] - params[1] * np.log(kv)))


def loglike(params, data):
    life = gamma(params, data["kv"])
    return np.where(data["failed"], life.logpdf(data["time"]), life.logsf(data["time"])).sum()


@pytest.fixture(scope="module")
def data():
    kv = np.repeat([20.0, 30.0, 40.0], 15)
    life = gamma([16, 3, np.log(3)], kv).rvs(random_state=1)
    return pd.DataFrame({"time": np.minimum(life, STOP), "failed": life <= STOP, "kv": kv})


@pytest.fixture(scope="module")
def res(data):
    return GammaModel.from_formula("Surv(time, failed) ~ inverse_power(kv)", data).fit()


def maximum(function, start):
    options = {"xatol": 1e-7, "fatol": 1e-10, "maxiter": 4000}
    return optimize.minimize(lambda v: -function(v), start, method="Nelder-Mead", options=options)


def test_the_fit_is_the_maximum_with_its_curvature(res, data):
    best = maximum(lambda params: loglike(params, data), [16, 3, 1])
    assert_allclose(res.params, best.x, atol=1e-5)
    assert_allclose(res.llf, -best.fun, atol=1e-8)
    hessian = derivative(lambda x: derivative(lambda y: loglike(y, data), x), best.x)
    assert_allclose(res.bse, np.sqrt(np.diag(np.linalg.inv(-hessian))), rtol=1e-3)
    assert "log_shape" in res.summary().as_text()


def test_likelihood_bounds_are_where_the_profile_has_fallen(res, data):
    answer = res.percentiles(0.1, USE).iloc[0]
    assert_allclose(answer["estimate"], gamma(res.params.values, 15).ppf(0.1), rtol=1e-9)
    for bound in answer[["lower", "upper"]]:

        def held(free, bound=bound):
            return loglike([np.log(bound / gamma([0, *free], 15).ppf(0.1)), *free], data)

        fall = res.llf + maximum(held, res.params.values[1:]).fun
        assert_allclose(2 * fall, stats.chi2(1).ppf(0.95), atol=1e-4)


def test_the_mean_is_the_gammas(res):
    answer = res.mean_life(USE).iloc[0]
    assert_allclose(answer["estimate"], gamma(res.params.values, 15).mean(), rtol=1e-4)
    assert answer["lower"] < answer["estimate"] < answer["upper"] < np.inf


def test_calibration_moves_a_bound_a_little(res):
    plain, calibrated = (
        res.percentiles(0.1, USE, side="lower", **options)["lower"][0]
        for options in ({}, {"method": "calibrated", "n_sim": 400})
    )
    assert 1e-4 < abs(np.log(calibrated / plain)) < 0.08


def test_a_prediction_bound_is_a_little_below_the_percentile(res):
    bound = res.predictive_percentiles(0.1, USE, n_sim=400)["estimate"][0]
    assert 0.06 < gamma(res.params.values, 15).cdf(bound) < 0.1


def test_a_plans_information_is_the_expected_outer_product_of_the_score(res):
    plan = alt.Plan([alt.Group({"kv": kv}, units=50, stop=STOP) for kv in (20, 40)])
    params, (nodes, weights), information = (
        res.params.values,
        np.polynomial.legendre.leggauss(200),
        0,
    )
    time = STOP * (nodes + 1) / 2
    for kv in (20, 40):
        failing = derivative(lambda x, kv=kv: gamma(x, kv).logpdf(time), params)
        running = derivative(lambda x, kv=kv: gamma(x, kv).logsf(STOP), params)
        chance = gamma(params, kv).pdf(time) * weights * STOP / 2
        information += 50 * (failing * chance) @ failing.T
        information += 50 * gamma(params, kv).sf(STOP) * np.outer(running, running)
    evaluation = res.evaluate_plan(plan, 0.1, USE)
    assert_allclose(evaluation.information, information, rtol=1e-4)
    gradient = derivative(lambda x: np.log(gamma(x, 15).ppf(0.1)), params)
    assert_allclose(evaluation.variance, gradient @ np.linalg.solve(information, gradient), 1e-3)
    best = res.optimize_plan("constant", {"kv": (15, 40)}, 100, STOP, 0.1, USE)
    assert best.variance < evaluation.variance


def test_it_gets_profiles_and_plots_too(res):
    steps, params = alt.Profile.steps([0, 1000], [15, 30]), res.params.values
    same_exposure = 1000 + 500 * 2 ** params[1]
    answer = res.failure_probability(1500, {"kv": steps})["estimate"][0]
    assert_allclose(answer, gamma(params, 15).cdf(same_exposure), rtol=1e-9)
    assert res.plot_probability(USE, alpha=None).get_title("left") == "Gamma probability plot"
