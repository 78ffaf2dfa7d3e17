import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.support import ALL, FIXED, LOG_TIME, Z, derivative, lives, mixed

FORMULA = "Interval(lower, upper) ~ inverse_power(kv)"


@pytest.mark.parametrize("dist", ALL)
def test_each_kind_of_row_matches_scipy(dist):
    data = mixed(lives(dist))
    model = alt.ALTModel.from_formula(FORMULA, data, dist, "count", "entry")
    params = model.fit().params.to_numpy()
    mu, sigma = params[0] - params[1] * np.log(data["kv"]), FIXED.get(dist, np.exp(params[-1]))

    def z(t):
        return ((np.log(t) if dist in LOG_TIME else t) - mu) / sigma

    entry = data["entry"].replace(0, np.nan)
    lower, upper = data["lower"].fillna(entry), data["upper"]
    chance = np.nan_to_num(Z[dist].sf(z(lower)), nan=1) - np.nan_to_num(Z[dist].sf(z(upper)))
    density = Z[dist].pdf(z(upper)) / sigma / (upper if dist in LOG_TIME else 1)
    expected = np.where(lower == upper, density, chance) / np.nan_to_num(
        Z[dist].sf(z(entry)), nan=1
    )
    assert_allclose(model.loglikeobs(params), data["count"] * np.log(expected), 1e-9, 1e-14)
    assert model.loglike(params) == pytest.approx(model.loglikeobs(params).sum(), rel=1e-12)


def check_derivatives(model, params):
    score, hessian = model.score(params), model.hessian(params)
    assert_allclose(score, derivative(model.loglike, params), rtol=1e-6, atol=1e-6)
    assert_allclose(hessian, derivative(model.score, params), rtol=1e-6, atol=1e-6)
    rows = derivative(model.loglikeobs, params).T
    # Differences are only as good as the size of their row allows.
    size = 1 + np.abs(rows).max(axis=1, keepdims=True)
    assert_allclose(model.score_obs(params) / size, rows / size, atol=1e-7)


@pytest.mark.parametrize("dist", ALL)
@pytest.mark.parametrize("shift", [-20, 0.1, 20])
def test_derivatives_far_into_both_tails(dist, shift):
    data = mixed(lives(dist))
    for sigma_formula in [None] if dist in FIXED else [None, "log(kv / 30)"]:
        model = alt.ALTModel.from_formula(FORMULA, data, dist, "count", "entry", sigma_formula)
        params = [7 + 3 * np.log(20) + 10 * (dist not in LOG_TIME) + shift, 3, -0.3, 0.1]
        check_derivatives(model, np.array(params[: model.nparams]))


@pytest.mark.parametrize("dist", LOG_TIME)
@pytest.mark.parametrize("shift", [-8, 0.1, 8])
def test_derivatives_under_profiles(dist, shift):
    data = mixed(lives(dist))
    profiles = [
        alt.Profile.ramp(0, 0.2, limit=30),
        alt.Profile.steps([0, 100, 300], [20, 35, 25]),
        alt.Profile([0, 10, 20], [25, 45, 25]).repeat(30),
    ]
    data = data.assign(kv=np.repeat(profiles, 10), mm=np.linspace(0.9, 1.1, 30))
    model = alt.CumulativeExposureModel.from_formula(
        "Interval(lower, upper) ~ inverse_power(kv / mm)",
        *(data, dist, "count", "entry", None if dist in FIXED else "mm"),
    )
    check_derivatives(model, np.array([16 + shift, 3, -0.3, 0.1][: model.nparams]))


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "frechet"])
def test_a_narrow_interval_is_an_exact_time(dist):
    data = lives(dist)
    exact = alt.ALTModel.from_formula("time ~ inverse_power(kv)", data, dist).fit()
    narrow = pd.DataFrame({"lower": data.time * (1 - 1e-8), "upper": data.time, "kv": data.kv})
    res = alt.ALTModel.from_formula(FORMULA, narrow, dist).fit()
    assert_allclose(res.params, exact.params, rtol=1e-5)
    assert_allclose(res.bse, exact.bse, rtol=1e-5)
