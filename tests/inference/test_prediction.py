import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import altmodels as alt
from altmodels.inference import prediction
from altmodels.inference.predictive_root import RootCalibrated
from tests.support import ALL, USE, fit, lives, mixed, motors, stopped

P, OLED = [0.05, 0.1, 0.5, 0.9, 0.95], {"milliamps": 3.2}
EXACT_T = [9903.49, 11035.39, 15895.43, 22895.85, 25512.68]


def oled(levels=3, **kwargs):
    data = alt.datasets.load("oled").query("milliamps != 17.09 or @levels == 3")
    return fit("hours ~ inverse_power(milliamps)", data, "lognormal", **kwargs)


@pytest.mark.parametrize(
    ("levels", "method", "expected"),
    [
        (2, "mlpd", [10376.17, 11433.68, 15761.64, 21727.85, 23942.28]),
        (2, "mlpd-adjusted", [9313.86, 10556.67, 15761.64, 23532.92, 26673.07]),
        (3, "mlpd", [10080.57, 11184.45, 15895.43, 22590.72, 25064.53]),
        (3, "mlpd-exact", [10080.57, 11184.45, 15895.43, 22590.72, 25064.53]),
        (3, "plug-in", [11346.89, 12223.95, 15895.43, 20669.65, 22267.31]),
    ],
)
def test_the_oled_example(levels, method, expected):
    answer = oled(levels).predictive_percentiles(P, OLED, method)
    assert list(answer) == ["milliamps", "p", "estimate"]
    assert_allclose(answer["estimate"], expected, rtol=1e-6)


def test_calibrated_prediction_is_the_exact_t():
    answer = oled().predictive_percentiles(P, OLED, n_sim=40_000)["estimate"]
    assert_allclose(answer, EXACT_T, rtol=0.004)


def test_stress_dependent_sigma_follows_the_papers_appendix():
    data = alt.datasets.load("oled").query("milliamps != 17.09")
    y, high = np.log(data.hours).to_numpy(), (data.milliamps > 20).to_numpy()
    v = np.log(data.milliamps / 3.2).to_numpy() / np.log(22.58 / 3.2)
    slope = np.log(y[high].var() / y[~high].var()) / (2 * (1 - v.min()))
    weights = np.sqrt(np.append(np.exp(-2 * slope * v), 1))
    x = np.column_stack([np.ones(20), np.append(v, 0)]) * weights[:, None]
    sums = [np.linalg.lstsq(x, np.append(y, z) * weights, rcond=None)[1][0] for z in (8, 9, 10)]
    a2, twice_a1, a0 = np.polyfit([8, 9, 10], sums, 2)
    a1 = twice_a1 / 2
    expected = np.sqrt((a0 * a2 - a1**2) / 19) / a2 * stats.t.ppf(P, 19) - a1 / a2
    answer = oled(2, sigma_formula="log(milliamps)").predictive_percentiles(P, OLED, "mlpd")
    assert_allclose(np.log(answer["estimate"]), expected, rtol=1e-7)


def rayleigh_test(n=20, r=20, low=1.25, high=4.0, seed=0):
    rng, frames = np.random.default_rng(seed), []
    for v1, v2 in ((low, high), (high, low), (high, high)):
        time = np.sort(rng.rayleigh((v1 * v2) ** -1.5, n))
        frames.append(stopped(pd.DataFrame({"time": time, "v1": v1, "v2": v2}), time[r - 1]))
    data = pd.concat(frames, ignore_index=True)
    return data, fit("Surv(time, failed) ~ inverse_power(v1) + inverse_power(v2)", data, "rayleigh")


def test_rayleigh_follows_the_papers_equations_6_to_9():
    data, res = rayleigh_test(10, 8)
    lh, hl, hh = (data.time.to_numpy().reshape(3, -1) ** 2).sum(axis=1)
    eta1, eta2 = (np.log(hh / a) / (2 * np.log(1.25 / 4)) for a in (lh, hl))
    total = (data.time**2 * data.v1 ** (2 * eta1) * data.v2 ** (2 * eta2)).sum()
    for method, n in (("mlpd", 24), ("mlpd-adjusted", 30)):
        answer = res.predictive_percentiles(0.1, {"v1": 1, "v2": 1}, method)["estimate"][0]
        assert answer == pytest.approx(np.sqrt(total * (0.9 ** (-1 / n) - 1)))


def test_weibull_closed_form_and_the_single_exponential_sample():
    res = motors("weibull")
    eta, shape = res.get_distribution(USE).ppf(1 - np.exp(-1)), np.exp(-res.params["log_sigma"])
    answer = res.predictive_percentiles(0.1, USE, "mlpd-adjusted")["estimate"][0]
    assert answer == pytest.approx(eta * (17 * (0.9 ** (-1 / 21) - 1)) ** (1 / shape))
    # With nothing else to estimate, the closed form is the exact predictive distribution.
    single = fit("time ~ 1", lives("exponential", 9), "exponential")
    closed = single.predictive_percentiles(P, method="mlpd")["estimate"]
    assert_allclose(single.predictive_percentiles(P, method="mlpd-exact")["estimate"], closed, 1e-5)
    assert_allclose(single.predictive_percentiles(P, n_sim=40_000)["estimate"], closed, rtol=0.01)


def test_exact_density_is_the_joint_maximum():
    res = motors("weibull")

    def joint(time):
        def cost(p):
            mu = p[0] + p[1] * 11604.518 / 403.15
            future = stats.weibull_min.logpdf(time, np.exp(-p[2]), scale=np.exp(mu))
            return -res.model.loglike(p) - future

        return -optimize.minimize(cost, res.params, method="Nelder-Mead", tol=1e-7).fun

    times = np.array([5e3, 4e4, 1.5e5])
    ours = np.log(res.predictive_distribution(USE, "mlpd-exact").pdf(times))
    assert_allclose(np.diff(ours), np.diff([joint(t) for t in times]), atol=1e-4)


@pytest.mark.parametrize("method", ["calibrated", "mlpd", "mlpd-adjusted", "mlpd-exact", "plug-in"])
@pytest.mark.parametrize("dist", ["weibull", "lognormal"])
def test_predictive_distributions_hang_together(method, dist):
    data = stopped(lives(dist), 1000 if dist == "weibull" else np.inf)
    res, at = fit("Surv(time, failed) ~ inverse_power(kv)", data, dist), {"kv": 15}
    future = res.predictive_distribution(at, method)
    low, high = res.predictive_percentiles([0.1, 0.8], at, method)["estimate"]
    assert_allclose(future.cdf([0, low, high, np.inf]), [0, 0.1, 0.8, 1], atol=1e-6)
    time = np.linspace(low, high, 101)
    assert integrate.simpson(future.pdf(time), x=time) == pytest.approx(0.7, abs=1e-4)


@pytest.mark.parametrize("dist", ALL)
def test_general_methods_serve_every_model(dist):
    res = fit(
        "Interval(lower, upper) ~ inverse_power(kv)", mixed(lives(dist)), dist, "count", "entry"
    )
    plug_in, *wider = (
        res.predictive_percentiles([0.05, 0.95], {"kv": 8}, method, n_sim=400)["estimate"]
        for method in ("plug-in", "mlpd-exact", "calibrated")
    )
    scale = np.log if res._dataset.family.paper.log_time else np.asarray
    for bounds in wider:
        assert 1 < np.ptp(scale(bounds)) / np.ptp(scale(plug_in)) < 2


@pytest.mark.parametrize(
    ("res", "words"),
    [
        (lambda: motors(), "complete lognormal"),
        (lambda: motors("loglogistic"), "not the loglogistic"),
    ],
)
def test_a_closed_form_that_does_not_apply_names_one_that_does(res, words):
    with pytest.raises(ValueError, match=f"{words}.*'calibrated'"):
        res().predictive_percentiles(0.1, USE, "mlpd")


def test_content_corrected():
    res, use = rayleigh_test()[1], {"v1": 1, "v2": 1}
    bound = res.tolerance_bound(0.9, 0.9, use, method="content-corrected")["bound"][0]
    assert res.predictive_distribution(use, "mlpd").cdf(bound) == pytest.approx(0.0521, abs=5e-5)
    for other, content, words in (
        (res, 0.8, "content 0.9 or 0.95"),
        (rayleigh_test(r=8)[1], 0.9, "at most half"),
        (rayleigh_test(low=2)[1], 0.9, "at most 0.17"),
        (rayleigh_test(n=60, r=60)[1], 0.9, "10 to 50"),
    ):
        with pytest.raises(ValueError, match=f"{words}.*'calibrated'"):
            other.tolerance_bound(content, 0.9, use, method="content-corrected")


def test_the_root_gives_the_exact_t_too():
    """A stop that no unit can reach leaves the test complete, but hides the pivot."""
    res = oled()
    simulator = res._simulator(n_sim=40_000)
    simulator.experiment.stop[:] = 1e9
    condition = res._parameterized.life(res._parameterized.read_at(OLED))
    (law,) = prediction.predictive_distributions(simulator, condition, "calibrated")
    assert isinstance(law, RootCalibrated)
    z = law.ppf(np.array(P))
    assert_allclose(condition.time(res._fit.params[None], z[:, None])[:, 0], EXACT_T, rtol=0.005)


def test_with_many_failures_far_predictions_are_the_plug_in_ones():
    # With N exponential failures the two differ by a share of about 1 / N, in any tail.
    life = alt.LifeModel("inverse_power(v)", "exponential", [10, 2])
    data = life.simulate(alt.Plan([alt.Group({"v": v}, 400, 2000) for v in (4, 8)]))
    res = fit("Surv(time, failed) ~ inverse_power(v)", data, "exponential")
    p = np.array([1e-4, 1e-3, 0.01])
    bounds = res.predictive_percentiles(p, {"v": 4}, n_sim=2000)["estimate"]
    assert_allclose(res.get_distribution({"v": 4}).cdf(bounds) / p, 1, atol=0.07)
