"""Tests with one free parameter and few failures or none, and failure rates."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import altmodels as alt
from tests.support import ALL, MOTORS, Z, fit, lives, motors, stopped

SLOPE, USE, FACTOR = "arrhenius(celsius)", {"celsius": 55}, 77.645
ENERGY = {SLOPE: 0.7}
FIT = {"time": 1000, "at": USE, "per": 1e9, "side": "upper", "method": "chi-square"}


def lots(*rows):
    return pd.DataFrame(list(rows), columns=["hours", "failed", "n", "celsius"])


def passed(dist="exponential", data=None, kind=alt.ALTModel, **fixed):
    data = lots((1000, False, 231, 125)) if data is None else data
    model = kind.from_formula(MOTORS, data, dist, weights="n", fixed=ENERGY | fixed)
    with pytest.warns(alt.ALTWarning, match="No unit failed"):
        return model.fit()


def failed(*rows, dist="exponential", censoring=None, **fixed):
    return fit(MOTORS, lots(*rows), dist, weights="n", fixed=ENERGY | fixed, censoring=censoring)


@pytest.mark.parametrize("method", ["chi-square", "likelihood", "wald", "calibrated"])
def test_fit_rates_without_a_failure(method):
    for alpha, expected in ((0.4, 51.086), (0.1, 128.377)):
        answer = passed().failure_rate(**FIT | {"method": method}, alpha=alpha)
        assert_allclose(answer.iloc[0, -3:], [0, 0, expected], atol=6e-4)
        assert "No unit failed" in answer.attrs["note"]


def test_chi_square_with_failures():
    res = failed((1000, False, 230, 125), (500, True, 1, 125))
    assert_allclose(res.failure_rate(**FIT, alpha=0.4)["upper"], 113.0, atol=0.05)
    rows = [(1000, False, 70, 125), (2000, False, 40, 105), (300, True, 2, 125)]
    res = failed(*rows, dist="weibull", shape=2)
    hours, _, n, celsius = np.array(rows, dtype=float).T
    total = n @ (hours * np.exp(0.7 * 11604.518 * (1 / 328.15 - 1 / (celsius + 273.15)))) ** 2
    counts = np.array([2, stats.chi2.ppf(0.05, 4) / 2, stats.chi2.ppf(0.95, 6) / 2])
    for average, multiple in ((False, 2), (True, 1)):
        answer = res.failure_rate(5000, USE, 0.1, method="chi-square", average=average)
        assert_allclose(answer.iloc[0, -3:], multiple * 5000 * counts / total, rtol=1e-5)


@pytest.mark.parametrize(
    ("stop", "censoring", "freedom"),
    [(913, None, 4), (913, "time", 6), (1000, None, 6), (168, None, 6), (1000, "failure", 4)],
)
def test_a_test_stopped_at_a_failure_has_2r_degrees_of_freedom(stop, censoring, freedom):
    rows = (stop, False, 50, 125), (100, True, 1, 125), (stop, True, 1, 125)
    upper = failed(*rows, censoring=censoring).failure_rate(**FIT, alpha=0.1)["upper"]
    expected = 1e9 * stats.chi2.ppf(0.9, freedom) / (2 * FACTOR * (51 * stop + 100))
    assert_allclose(upper, expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("dist", "fixed", "words"),
    [
        ("lognormal", ENERGY | {"sigma": 1}, "exponential or Weibull"),
        ("weibull", ENERGY, "error in the estimate of shape.*fixed="),
        ("exponential", {}, r"estimate of arrhenius\(celsius\)"),
        ("exponential", {"Intercept": -13}, "multiplies every hazard alike"),
    ],
)
def test_where_chi_square_does_not_apply(dist, fixed, words):
    with pytest.raises(ValueError, match=words):
        motors(dist, fixed=fixed).failure_rate(**FIT)


@pytest.mark.parametrize("dist", ALL)
@pytest.mark.parametrize("average", [False, True])
def test_the_rate_and_its_bounds_for_each_distribution(dist, average):
    res, at = fit("time ~ inverse_power(kv)", lives(dist), dist), {"kv": 30}
    time = res.percentiles([0.01, 0.9], at)["estimate"].to_numpy()

    def log_rate(params):
        life = alt.LifeModel("inverse_power(kv)", dist, params).get_distribution(at)
        if average:
            return np.log((life.logsf(0) - life.logsf(time)) / time)
        return life.logpdf(time) - life.logsf(time)

    centre = log_rate(res.params)
    slopes = optimize.approx_fprime(res.params.to_numpy(), log_rate, 1e-7)
    half = 1.959964 * np.sqrt(np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T))
    wald = res.failure_rate(time, at, method="wald", average=average).iloc[:, -3:]
    assert_allclose(np.log(wald).T, [centre, centre - half, centre + half], atol=1e-4)
    upper = np.log(res.failure_rate(time[0], at, average=average)["upper"][0])
    root = np.linalg.cholesky(res.cov_params())
    best = optimize.minimize(
        lambda v: -res.model.loglike(res.params + root @ v),
        np.zeros(len(root)),
        constraints={"type": "eq", "fun": lambda v: log_rate(res.params + root @ v)[0] - upper},
    )
    assert_allclose(2 * (res.llf + best.fun), 3.841459, atol=1e-3)


def test_the_rate_follows_a_profile():
    res = motors("weibull")
    steps = {"celsius": alt.Profile.steps([0, 5000], [130, 150])}
    life = res.get_distribution(steps)
    time = np.array([4000.0, 6000.0])
    for method in ("likelihood", "calibrated"):
        answer = res.failure_rate(time, steps, method=method, n_sim=60)
        assert_allclose(answer["estimate"], life.pdf(time) / life.sf(time))
        assert (answer["lower"] < answer["estimate"]).all() and np.isfinite(answer["upper"]).all()


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic", "frechet"])
def test_no_failure_gives_the_binomial_bound(dist):
    res, hot = passed(dist, sigma=0.6), {"celsius": 125}
    p = 1 - 0.1 ** (1 / 231)
    assert_allclose(res.failure_probability(1000, hot, 0.1, "upper").iloc[0, -3:], [0, 0, p])
    b10 = FACTOR * 1000 * np.exp(0.6 * (Z[dist].ppf(0.1) - Z[dist].ppf(p)))
    assert_allclose(res.percentiles(0.1, USE, 0.2).iloc[0, -3:], [np.inf, b10, np.inf], rtol=1e-5)
    assert_allclose(res.tolerance_bound(0.9, 0.9, USE)["bound"], b10, rtol=1e-5)
    assert res.percentiles(0.1, USE, side="upper").iloc[0, -2:].tolist() == [0, np.inf]
    assert_allclose(res.acceleration_factor(hot, USE).iloc[0, -3:], FACTOR, rtol=1e-5)
    assert_allclose(res.allowable_stress("celsius", b10, 0.1, None, 0.2)["lower"], 55, rtol=1e-5)
    assert res.params["Intercept"] == res.mean_life(USE)["estimate"][0] == np.inf


def test_no_failure_under_steps():
    profile = alt.Profile.steps([0, 500], [55, 125])
    res = passed("weibull", lots((1000, False, 20, profile)), alt.CumulativeExposureModel, shape=2)
    scale = (500 + 500 * FACTOR) * np.sqrt(20 / -np.log(0.05))
    lower = res.percentiles(1 - np.exp(-1), USE, side="lower")["lower"]
    assert_allclose(lower, scale, rtol=1e-5)


def test_prediction_summary_plot_and_files_without_a_failure(tmp_path):
    res, total = passed(), 231_000 * FACTOR
    bounds = res.predictive_percentiles([0.05, 0.95], USE)["estimate"]
    assert_allclose(bounds, [total * 0.05 / 0.95, np.inf], rtol=1e-3)
    count = res.forecast({**USE, "n": [1e5]}, 1000, 0, "n", 0.1, "upper").iloc[0]
    assert count.expected == count.lower == 0
    assert count.upper == stats.nbinom.ppf(0.9, 1, total / (total + 1e8))
    assert "No unit failed" in str(res.summary()) and "assumed" in str(res.summary())
    assert "upper 95% bound" in res.plot_probability(USE).get_title("left")
    res.save(tmp_path / "fit.json")
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert again.mean_life(USE).equals(res.mean_life(USE))
    for name in ("get_distribution", "residuals", "predict", "bootstrap", "optimize_plan"):
        with pytest.raises(ValueError, match="needs a finite estimate"):
            getattr(res, name)()
    assert not hasattr(res, "life_model")


def test_refusals_name_the_cures():
    none = lots((1000, False, 231, 125))
    with pytest.raises(ValueError, match=r"no failures.*fixed={'shape': ...}.*fit_bayes"):
        fit(MOTORS, none, weights="n", fixed=ENERGY)
    with pytest.raises(ValueError, match=r"one level.*fixed={'arrhenius.celsius.'.*fit_bayes"):
        fit(
            MOTORS, lots((1000, False, 9, 125), (50, True, 1, 125), (70, True, 1, 125)), weights="n"
        )


def test_a_test_at_one_level_is_drawn_out_to_use():
    data = alt.datasets.load("motorettes").query("celsius == 190")
    res, use = fit(MOTORS, data, fixed=ENERGY), {"celsius": 130}
    (line,) = (x for x in res.plot_life_stress(use).lines if x.get_label() == "10% failed")
    ends = res.percentiles(0.1, {"celsius": [130, 190]})["estimate"]
    assert_allclose(line.get_ydata()[[0, -1]], ends)
    assert res.plot_probability(use).collections and res.plot_residuals().lines
    assert re.search(r"Assumed +arrhenius.celsius. = 0.7.*0.7 +assumed", str(res.summary()), re.S)


@pytest.mark.parametrize("method", ["wald", "likelihood", "calibrated"])
def test_what_the_fixed_values_settle_has_no_error(method):
    answer = motors(fixed=ENERGY).acceleration_factor({"celsius": 125}, USE, method=method)
    assert_allclose(answer.iloc[0, -3:], FACTOR, rtol=1e-5)


def test_a_calibrated_bound_counts_repeats_without_a_failure():
    n, time, shape = 20, 0.6, 2
    data = stopped(pd.DataFrame({"time": [time] + [2.0] * (n - 1)}), 1.0)
    res = fit("Surv(time, failed) ~ 1", data, fixed={"shape": shape})
    answer = res.percentiles(1 - np.exp(-1), side="lower", method="calibrated", n_sim=20_000)

    def chance(rate):
        """Of no failure, or of one that is later: either gives a greater estimate."""
        return np.exp(-n * rate) * (1 + n * np.expm1(rate * (1 - time**shape)))

    exact = optimize.brentq(lambda rate: chance(rate) - 0.05, 1e-3, 1) ** (-1 / shape)
    assert_allclose(answer["lower"], exact, rtol=0.01)
    table = res.coverage(0.1, n_sim=12, n_inner=39).set_index(["bound", "method"])
    assert table.loc[("lower confidence", "calibrated"), ["coverage", "tests"]].tolist() == [1, 12]


def test_device_a_with_a_known_energy(shared):
    data, formula = pd.read_csv(shared / "device_a.csv"), "Surv(hours, event) ~ arrhenius(celsius)"
    res = fit(formula, data, "lognormal", weights="count", fixed=ENERGY)
    b10 = res.percentiles(0.1, {"celsius": 10})["estimate"][0]
    found = res.llf, np.exp(res.params["log_sigma"]), b10
    assert_allclose(found, [-322.036406, 1.046693, 87179.5], rtol=2e-6)
