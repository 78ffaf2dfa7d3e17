import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import altmodels as alt
from tests.support import ALL, LOG_TIME, USE, Z, derivative, fit, lives, mixed, motors, stopped

COLUMNS = ["estimate", "lower", "upper"]
AT = {"kv": 12}


@pytest.mark.parametrize(
    ("dist", "b10", "by_30000"),
    [
        ("weibull", [64128.2, 26039.8, 221953.6], [0.035336, 0.008694, 0.123222]),
        ("lognormal", [60535.7, 27854.5, 165721.4], [0.022777, 0.002290, 0.114911]),
    ],
)
def test_device_a(shared, dist, b10, by_30000):
    data = pd.read_csv(shared / "device_a.csv")
    res = fit("Surv(hours, event) ~ arrhenius(celsius)", data, dist, "count")
    assert_allclose(res.percentiles(0.1, {"celsius": 10})[COLUMNS].iloc[0], b10, atol=0.06)
    answer = res.failure_probability(30_000, {"celsius": 10})[COLUMNS].iloc[0]
    assert_allclose(answer, by_30000, atol=6e-7)


def quantities(res):
    """Each answer, with the same quantity as a function of the parameters, through scipy."""
    dist = res.model.dist

    def life(params, at):
        return alt.LifeModel(
            "inverse_power(kv)", dist, params, res.model.sigma_formula
        ).get_distribution(at)

    time, hot = res.predict(AT)[0] * 0.9, {"kv": 40}
    return [
        (lambda **k: res.percentiles(0.1, AT, **k), lambda p: life(p, AT).ppf(0.1)),
        (lambda **k: res.failure_probability(time, AT, **k), lambda p: life(p, AT).cdf(time)),
        (lambda **k: res.mean_life(AT, **k), lambda p: life(p, AT).mean()),
        (
            lambda **k: res.acceleration_factor(hot, AT, **k),
            lambda p: life(p, AT).median() / life(p, hot).median(),
        ),
    ]


@pytest.mark.parametrize(
    ("dist", "sigma_formula"), [*((dist, None) for dist in ALL), ("weibull", "log(kv / 30)")]
)
def test_likelihood_bounds_are_the_extremes_over_the_likelihood_region(dist, sigma_formula):
    formula = "Interval(lower, upper) ~ inverse_power(kv)"
    res = fit(formula, mixed(lives(dist)), dist, "count", "entry", sigma_formula)
    root = np.linalg.cholesky(res.cov_params())

    def params(u):
        return res.params.to_numpy() + root @ u

    edge = {"type": "eq", "fun": lambda u: res.model.loglike(params(u)) - res.llf + 1.9207294}
    for answer, quantity in quantities(res):
        estimate, *bounds = answer()[COLUMNS].iloc[0]
        assert estimate == pytest.approx(quantity(res.params))

        def logged(u, sign=1, quantity=quantity):
            return sign * np.log(quantity(params(u)))

        slope = derivative(logged, np.zeros(len(root)))
        for sign, bound in zip((1, -1), bounds):
            start = -1.96 * sign * slope / np.linalg.norm(slope)
            end = optimize.minimize(logged, start, (sign,), "SLSQP", constraints=edge, tol=1e-9)
            assert bound == pytest.approx(np.exp(sign * end.fun), rel=1e-5)


@pytest.mark.parametrize("dist", LOG_TIME)
def test_wald_bounds_are_the_delta_method(dist):
    res = fit("time ~ inverse_power(kv)", lives(dist), dist)
    for i, (answer, quantity) in enumerate(quantities(res)):
        scale = Z[dist].ppf if i == 1 else np.log
        slope = derivative(lambda p, q=quantity, s=scale: s(q(p)), res.params)
        half = 1.959964 * np.sqrt(slope @ res.cov_params() @ slope)
        estimate, lower, upper = scale(answer(method="wald")[COLUMNS].iloc[0])
        assert_allclose([estimate - lower, upper - estimate], half, rtol=1e-5)


def test_the_ends_of_life():
    answer = motors().failure_probability([0, np.inf], USE)
    assert answer[COLUMNS].values.tolist() == [[0, 0, 0], [1, 1, 1]]
    same = motors().acceleration_factor(USE, USE, method="calibrated")
    assert same[COLUMNS].values.tolist() == [[1, 1, 1]]


def test_an_open_bound_is_infinite_and_warns():
    rows = [(0, 100, 1, 2), (100, None, 9, 2), (0, 200, 2, 2), (200, None, 8, 2)]
    data = pd.DataFrame(rows, columns=["lower", "upper", "n", "x"])
    res = fit("Interval(lower, upper) ~ 1", data, weights="n")
    with pytest.warns(alt.ALTWarning, match="open"):
        answer = res.percentiles(0.9).iloc[0]
    assert 200 < answer["lower"] < answer["estimate"] < answer["upper"] == np.inf


def test_an_infinite_mean_says_so():
    res = fit("time ~ inverse_power(kv)", lives("loglogistic", sigma=2, power=9), "loglogistic")
    with pytest.warns(alt.ALTWarning, match="mean life is infinite"):
        assert res.mean_life(AT)["estimate"][0] == np.inf


def normal_theory(data, kv):
    """The least-squares mean at kv, s, the leverage, and the degrees of freedom."""
    x = np.column_stack([np.ones(len(data)), np.log(data.kv)])
    beta, rss = np.linalg.lstsq(x, np.log(data.time), rcond=None)[:2]
    use, df = np.array([1, np.log(kv)]), len(data) - 2
    return use @ beta, np.sqrt(rss[0] / df), use @ np.linalg.solve(x.T @ x, use), df


def test_calibrated_bounds_are_the_noncentral_t_bounds():
    data = lives("lognormal", 9)
    res = fit("time ~ inverse_power(kv)", data, "lognormal")
    mean, s, h, df = normal_theory(data, 12)

    def achieved(bound, p):
        """The confidence that the percentile p lies above the bound."""
        t = (mean - np.log(bound)) / (s * np.sqrt(h))
        return stats.nct.cdf(t, df, -stats.norm.ppf(p) / np.sqrt(h))

    options = {"method": "calibrated", "n_sim": 20_000}
    error = 3.5 * np.sqrt(0.05 * 0.95 / 20_000)
    bounds = res.percentiles(0.1, AT, 0.1, **options).iloc[0]
    assert_allclose(
        achieved(bounds[["lower", "upper"]].astype(float), 0.1), [0.95, 0.05], atol=error
    )
    chance = res.failure_probability(1500, AT, side="upper", **options)["upper"][0]
    assert achieved(1500, chance) == pytest.approx(0.95, abs=error)
    lower = res.tolerance_bound(0.9, 0.95, AT, **options)["bound"][0]
    assert lower == pytest.approx(bounds["lower"])
    upper = res.tolerance_bound(0.8, 0.95, AT, "upper", **options)["bound"][0]
    assert achieved(upper, 0.8) == pytest.approx(0.05, abs=error)
    assert achieved(res.percentiles(0.1, AT, 0.1)["lower"][0], 0.1) < 0.93


def test_calibrated_mean_of_the_exponential_is_chi_squared():
    data = stopped(lives("exponential", 9).assign(kv=1), np.sort(lives("exponential", 9).time)[3])
    res = fit("Surv(time, failed) ~ 1", data, "exponential")
    bounds = res.mean_life(alpha=0.1, method="calibrated", n_sim=20_000).iloc[0]
    achieved = stats.chi2.cdf(2 * data.time.sum() / bounds[["lower", "upper"]].astype(float), 8)
    assert_allclose(achieved, [0.95, 0.05], atol=0.0055)


def test_two_sided_tolerance_factor_of_the_normal():
    data = lives("normal", 12).head(10)
    res = fit("time ~ 1", data, "normal")
    answer = res.tolerance_bound(0.9, 0.95, side="two-sided", n_sim=20_000).iloc[0]
    # The exact factor for n = 10, as tabulated by Odeh and Owen.
    assert (answer["upper"] - data.time.mean()) / data.time.std() == pytest.approx(2.856, rel=0.012)
    split = res.tolerance_bound(0.9, 0.95, side="two-sided", method="likelihood").iloc[0]
    tails = res.percentiles([0.05, 0.95], alpha=0.05)
    assert_allclose([split["lower"], split["upper"]], [tails["lower"][0], tails["upper"][1]])


@pytest.mark.filterwarnings("ignore:.*simulated tests")
def test_bounds_for_close_p_never_cross():
    p = 0.1 + 1e-4 * np.array([3, 0, 5, 1, 4, 2])
    answer = motors("weibull").percentiles(p, USE, method="calibrated", n_sim=200).sort_values("p")
    assert answer["lower"].is_monotonic_increasing
    assert answer["upper"].is_monotonic_increasing


@pytest.mark.parametrize("dist", ALL)
@pytest.mark.filterwarnings("ignore:.*simulated tests")
def test_calibration_serves_every_distribution_and_censoring(dist):
    res = fit(
        "Interval(lower, upper) ~ inverse_power(kv)", mixed(lives(dist, 60)), dist, "count", "entry"
    )
    calibrated = res.percentiles(0.1, AT, 0.2, method="calibrated", n_sim=500).iloc[0]
    wide, narrow = (res.percentiles(0.1, AT, alpha).iloc[0] for alpha in (0.07, 0.4))
    assert wide["lower"] < calibrated["lower"] < narrow["lower"]
    assert narrow["upper"] < calibrated["upper"] < wide["upper"]


def test_coverage_finds_what_theory_says():
    data = lives("lognormal", 9)
    table = fit("time ~ inverse_power(kv)", data, "lognormal").coverage(
        0.5, AT, n_sim=400, n_inner=99
    )
    table = table.set_index(["bound", "method"])
    for method, level in (("wald", stats.t.cdf(1.645 * np.sqrt(7 / 9), 7)), ("calibrated", 0.95)):
        for side in ("lower", "upper"):
            row = table.loc[f"{side} confidence", method]
            assert row["coverage"] == pytest.approx(
                level, abs=3 * np.sqrt(level * (1 - level) / 400)
            )


def test_a_mean_that_may_be_infinite_has_an_open_upper_bound():
    res = fit("minutes ~ inverse_power(kv)", alt.datasets.load("insulating_fluid"), "loglogistic")
    with pytest.warns(alt.ALTWarning, match="leave a bound open"):
        assert res.mean_life({"kv": 20})["upper"][0] == np.inf


@pytest.mark.filterwarnings("ignore:The data leave a bound open")
@pytest.mark.parametrize("x", [2, 2.7, 2.9])
def test_a_ratio_of_normal_medians_has_fiellers_bounds(x):
    levels = np.repeat([1.0, 2, 3], 4)
    time = 10 - 3 * levels + np.random.default_rng(0).normal(size=12)
    res = fit("time ~ x", {"time": time, "x": levels}, "normal")
    answer = res.acceleration_factor({"x": x}, {"x": 0}).iloc[0]
    # For complete normal data the likelihood ratio is a function of t squared.
    most = 12 * np.expm1(stats.chi2.ppf(0.95, 1) / 12)
    rows = np.array([[1, 0], [1, x]])
    mu, cov = rows @ res.params.iloc[:2], rows @ res.cov_params().to_numpy()[:2, :2] @ rows.T
    form = np.outer(mu, mu) - most * cov
    ends = np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))
    expected = ends if form[1, 1] > 0 else [ends[1], np.inf]
    assert_allclose(answer[["lower", "upper"]].astype(float), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_a_jump_of_the_root_is_not_taken_for_a_bound():
    data = {"v": [2, 2, 3, 6, 3], "lo": [5, 1, 5, 1, 4], "hi": [np.inf, 2, np.inf, 2, 5]}
    res = fit("Interval(lo, hi) ~ inverse_power(v)", data, "loglogistic", sigma_formula="log(v)")
    # At 0.499 the deviance is only 0.0003.
    assert res.failure_probability(1.2, {"v": 1.5})["upper"][0] >= 0.499
