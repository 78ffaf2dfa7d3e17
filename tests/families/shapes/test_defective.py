"""A defective share."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import altmodels as alt
from tests.support import ALL, FIXED, LOG_TIME, Z, fit, lives, stopped

POWER, USE = "Surv(time, failed) ~ inverse_power(kv)", {"kv": 8}


def with_immune(dist="weibull", n=60):
    data = lives(dist, n)
    stop = 1.5 * data["time"].max()
    return stopped(data.assign(time=np.where(np.arange(n) % 5 < 2, data["time"], np.inf)), stop)


def loglike(params, data, dist="weibull"):
    t, share = data["time"].to_numpy(), special.expit(params[-1])
    sigma = FIXED.get(dist) or np.exp(params[2])
    y = np.log(t) if dist in LOG_TIME else t
    w = (y - params[0] + params[1] * np.log(data["kv"].to_numpy())) / sigma
    density = share * Z[dist].pdf(w) / sigma / (t if dist in LOG_TIME else 1)
    return np.log(np.where(data["failed"], density, 1 - share * Z[dist].cdf(w))).sum()


def test_the_published_fit_is_found_from_the_lower_peak_too(shared):
    data = pd.read_csv(shared / "ic_infant.csv")
    model = alt.ALTModel.from_formula(
        "Surv(hours, event) ~ 1", data, weights="count", defective=True
    )
    for start in (None, [32, 1.6, 20]):
        res = model.fit(start)
        mu, log_sigma, logit = res.params
        assert_allclose(
            [mu, np.exp(log_sigma), res.llf], [3.345233, 2.016226, -293.032888], atol=1e-6
        )
        assert_allclose(special.expit(logit), 0.0067445, atol=1e-7)
    assert res.percentiles(0.1).iloc[0, 1:].tolist() == [np.inf] * 3


@pytest.mark.parametrize("dist", ALL)
def test_every_distribution_has_the_textbook_likelihood(dist):
    data = with_immune(dist)
    res = fit(POWER, data, dist, defective=True)
    assert res.params.index[-1] == "logit_defective"
    assert_allclose(res.llf, loglike(res.params.values, data, dist), rtol=1e-12)
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-6
    share = special.expit(res.params.iloc[-1])
    assert_allclose(res.life_model.failure_probability(np.inf, USE)["estimate"], share)
    beside = res.life_model.percentiles([0.999 * share, 1.001 * share], USE)["estimate"]
    assert np.isfinite(beside).tolist() == [True, False]


def test_bounds_before_and_beyond_the_share():
    data = with_immune()
    res = fit(POWER, data, defective=True)
    answer = res.percentiles([0.25, 0.45, 0.8], USE).set_index("p")
    assert answer.loc[0.45, ["estimate", "upper"]].tolist() == [np.inf] * 2
    assert answer.loc[0.8, "lower"] == np.inf
    for p, side in ((0.25, "lower"), (0.25, "upper"), (0.45, "lower")):

        def held(x, p=p, side=side):
            share = p + (1 - p) * special.expit(x[2])
            w = Z["weibull"].ppf(p / share)
            level = np.log(answer.loc[p, side]) + x[0] * np.log(8) - np.exp(x[1]) * w
            return -loglike([level, *x[:2], special.logit(share)], data)

        best = optimize.minimize(held, [*res.params.iloc[1:3], -2], method="Nelder-Mead")
        assert_allclose(2 * (res.llf + best.fun), stats.chi2(1).ppf(0.95), atol=1e-4)
    factor = res.acceleration_factor({"kv": 16}, USE, method="wald")["estimate"]
    assert_allclose(factor, 2 ** res.params.iloc[1])
    with pytest.warns(alt.ALTWarning, match="never fail"):
        assert res.mean_life(USE)["estimate"][0] == np.inf
    with pytest.raises(ValueError, match="no finite percentile"):
        res.coverage(0.8, USE)
    with pytest.raises(ValueError, match="immune units for late failures"):
        res.level_fits()
    with pytest.raises(ValueError, match="has none"):
        res.predictive_percentiles(0.1, USE, "mlpd-exact")


def test_a_share_of_one_is_the_ordinary_fit():
    data = stopped(lives(n=60), 1500)
    with pytest.warns(alt.ALTWarning, match="share of 1"):
        res = fit(POWER, data, defective=True)
    plain = fit(POWER, data)
    assert_allclose([*res.params[:3], res.llf], [*plain.params, plain.llf], rtol=1e-6)
    assert res.check_assumptions()["pvalue"].iloc[-1] == 1
    assert np.isfinite(res.bootstrap(40)[2]).all()


def test_it_warns_when_the_test_ends_too_soon_to_tell_the_share():
    time = stats.weibull_min(2).ppf((np.arange(60) + 0.5) / 60)
    data = stopped(pd.DataFrame({"time": np.r_[time, np.full(300, np.inf)]}), 0.9)
    with pytest.warns(alt.ALTWarning, match="cannot tell the defective share from the scale"):
        fit("Surv(time, failed) ~ 1", data, defective=True)
    known = fit("Surv(time, failed) ~ 1", data, defective=True, fixed={"share": 1 / 6})
    assert_allclose(known.params, [0, np.log(0.5), special.logit(1 / 6)], atol=0.02)


def test_a_share_is_not_given_as_the_option():
    with pytest.raises(ValueError, match="fixed={'share'"):
        fit(POWER, with_immune(), defective=0.3)


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_a_level_that_had_all_failed_still_bears_on_the_share():
    rng, x = np.random.default_rng(0), np.repeat([1.0, 2, 3], 20)
    time = np.exp(8 - 1.5 * x + 0.5 * rng.normal(size=60))
    time[rng.random(60) < 0.3] = 1e4
    failed = time < 1e4
    data = pd.DataFrame({"lower": time, "upper": np.where(failed, time, np.nan), "x": x})
    early = pd.DataFrame({"lower": np.nan, "upper": [200.0] * 12, "x": 4.0})
    data = pd.concat([data, early], ignore_index=True)
    res = fit("Interval(lower, upper) ~ x", data, "lognormal", defective=True)

    def with_own_mu(p):
        life = stats.lognorm(np.exp(p[3]), scale=np.exp(np.repeat(p[:3], 20)))
        share = special.expit(p[4])
        each = np.where(failed, share * life.pdf(time), 1 - share * life.cdf(time))
        return -np.log(each).sum() - 12 * np.log(share)

    larger = -optimize.minimize(with_own_mu, [6.5, 5, 3.5, -0.7, 1]).fun
    check = res.check_assumptions().set_index("test").loc["stress relation"]
    assert_allclose(check["statistic"], 2 * (larger - res.llf), atol=1e-6)
    assert check["df"] == 1
