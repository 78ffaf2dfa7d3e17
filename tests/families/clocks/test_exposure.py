import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

import altmodels as alt
from altmodels import Profile
from tests.support import LOG_TIME, exposure, fit, lives, mixed, motors, stopped

POWER = "time ~ inverse_power(kv)"
SOLAR = alt.datasets.describe("solar_lighting").formula
COLUMNS = ["estimate", "lower", "upper"]


@pytest.mark.parametrize(
    ("dist", "llf", "params"),
    [
        ("weibull", -55.87844, [-12.3042, 0.36185, -0.16654]),
        ("lognormal", -55.85021, [-16.6433, 0.46522, 0.24738]),
        ("exponential", -56.11406, [-13.9880, 0.40712]),
    ],
)
def test_solar_lighting(dist, llf, params):
    res = exposure(SOLAR, alt.datasets.load("solar_lighting"), dist)
    assert res.llf == pytest.approx(llf, abs=6e-6)
    assert_allclose(res.params, params, rtol=2e-5)


@pytest.mark.parametrize("dist", LOG_TIME)
def test_constant_profiles_give_the_constant_fit(dist):
    data, formula = mixed(lives(dist)), "Interval(lower, upper) ~ inverse_power(kv)"
    expected = fit(formula, data, dist, "count", "entry")
    # The second step comes after every life has ended, so it takes the general route.
    for starts in ([0], [0, 1e9]):
        profiles = data.kv.map(lambda kv, s=starts: Profile.steps(s, [kv, 99][: len(s)]))
        res = exposure(formula, data.assign(kv=profiles), dist, "count", "entry")
        assert_allclose([res.llf, *res.params], [expected.llf, *expected.params], rtol=1e-9)
        assert_allclose(res.bse, expected.bse, rtol=1e-8)


@pytest.mark.parametrize("power", [0.5, 3, 20, 60])
@pytest.mark.parametrize("limit", [None, 1e4])
def test_weibull_under_a_ramp_from_zero_has_a_closed_form(power, limit):
    life = alt.LifeModel("inverse_power(kv)", "weibull", [power * np.log(30) + 4, power, -0.5])
    ours = life.get_distribution({"kv": Profile.ramp(0, 0.3, limit)})
    shape = (power + 1) * np.exp(0.5)
    scale = np.exp((life.params.iloc[0] + np.log(power + 1) - power * np.log(0.3)) / (power + 1))
    p = np.array([1e-4, 0.1, 0.9, 0.9999])
    time = scale * (-np.log1p(-p)) ** (1 / shape)
    assert_allclose(ours.ppf(p), time, rtol=1e-8)
    assert_allclose(ours.cdf(time), p, rtol=1e-8)
    assert_allclose(ours.pdf(time), shape / time * (time / scale) ** shape * (1 - p), rtol=1e-7)
    mean = life.mean_life({"kv": Profile.ramp(0, 0.3, limit)})["estimate"][0]
    assert mean == pytest.approx(scale * special.gamma(1 + 1 / shape), rel=1e-5)


def test_a_ramp_is_the_limit_of_finer_steps():
    data, params = lives().assign(kv=Profile.ramp(10, 0.05, limit=40)), [16, 3, -0.5]
    ramp = alt.CumulativeExposureModel.from_formula(POWER, data).loglike(params)
    errors = []
    for count in (30, 30_000):
        starts = np.linspace(0, 600, count + 1)
        levels = np.minimum(10 + 0.05 * (starts + 300 / count), 40)
        steps = data.assign(kv=Profile.steps(starts, levels))
        errors.append(
            abs(alt.CumulativeExposureModel.from_formula(POWER, steps).loglike(params) - ramp)
        )
    assert errors[1] < 1e-3 < errors[0]


@st.composite
def profiles(draw):
    gaps = draw(st.lists(st.sampled_from([0.5, 1, 2.5]), min_size=1, max_size=3))
    times = np.cumsum([0, *gaps])
    values = draw(st.lists(st.integers(5, 90), min_size=times.size, max_size=times.size))
    profile = draw(st.sampled_from([Profile, Profile.steps]))(times, values)
    period = draw(st.sampled_from([None, 8, 12, 2.6 * np.pi]))
    return profile if period is None else profile.repeat(period)


@given(profiles(), profiles(), st.floats(0.1, 40))
def test_two_stresses_against_plain_quadrature(kv, celsius, time):
    life = alt.LifeModel("inverse_power(kv) * arrhenius(celsius)", "exponential", [6, 2, 0.1, 0.01])

    def rate(t):
        x, y = -np.log(kv.value(t)), 11604.518 / (celsius.value(t) + 273.15)
        return np.exp(-(6 + 2 * x + 0.1 * y + 0.01 * x * y))

    knots = [p.times + (p.period or 0) * i for p in (kv, celsius) for i in range(6)]
    knots = np.unique(np.minimum(np.concatenate([*knots, [time]]), time))
    w = sum(integrate.fixed_quad(rate, a, b, n=60)[0] for a, b in zip(knots, knots[1:]))
    at = {"kv": kv, "celsius": celsius}
    chance = life.failure_probability(time, at)["estimate"][0]
    assert chance == pytest.approx(-np.expm1(-w), rel=1e-8)
    if chance < 0.999:
        assert life.percentiles(chance, at)["estimate"][0] == pytest.approx(time, rel=1e-7)


@pytest.mark.parametrize("hours", [1, 1e-6])
def test_a_duty_cycle_acts_as_its_mean_rate(hours):
    res = motors("weibull")
    day = {"celsius": Profile.steps([0, 8 * hours], [140, 100]).repeat(24 * hours)}
    hot, cold = res.percentiles(0.1, {"celsius": [140, 100]})["estimate"]
    b10 = 24 / (8 / hot + 16 / cold)
    assert res.percentiles(0.1, day)["estimate"][0] == pytest.approx(b10, abs=24 * hours + 1e-6)
    steady = res.mean_life({"celsius": 140})["estimate"][0]
    assert res.mean_life(day)["estimate"][0] == pytest.approx(steady * b10 / hot, rel=5e-4)
    factor = res.acceleration_factor({"celsius": 140}, day)["estimate"][0]
    assert factor == pytest.approx(b10 / hot, rel=5e-4)
    assert len(res._parameterized.life(res._parameterized.read_at(day)).clock.paths.start) == 3


@pytest.mark.parametrize("method", ["wald", "likelihood", "calibrated"])
def test_bounds_do_not_depend_on_the_phase_of_a_cycle(method):
    """Half the time at rest doubles every life, and every bound."""
    res, options = fit(POWER, lives()), {"method": method, "n_sim": 300}
    steady, resting = {"kv": 10}, {"kv": Profile.steps([0, 0.01], [10, 0]).repeat(0.02)}
    for ask in (lambda at, **k: res.percentiles([0.1, 0.5], at, **k), res.mean_life)[
        : 1 + (method != "calibrated")
    ]:
        assert_allclose(ask(resting, **options)[COLUMNS], 2 * ask(steady, **options)[COLUMNS], 1e-4)


@pytest.mark.parametrize("method", ["calibrated", "mlpd", "mlpd-exact", "plug-in"])
def test_predictions_under_a_profile(method):
    res = fit("Surv(time, failed) ~ inverse_power(kv)", stopped(lives(), 1000))
    resting = {"kv": Profile.steps([0, 0.01], [10, 0]).repeat(0.02)}
    a, b = (res.predictive_percentiles(0.1, at, method, n_sim=300) for at in (resting, {"kv": 10}))
    assert a["estimate"][0] == pytest.approx(2 * b["estimate"][0], rel=1e-4)


def steep_test(seed, n=200):
    """A power of 20, ten steps with holds from minutes to days, and a thickness for each unit."""
    rng = np.random.default_rng(seed)
    levels, holds = np.linspace(5, 36, 10), np.geomspace(5, 4000, 9)[rng.permutation(9)]
    starts, mm = np.r_[0, np.cumsum(holds)], rng.uniform(0.7, 0.9, n)
    rates = (levels / mm[:, None] / 30) ** 20 / 300
    reached = np.column_stack([np.zeros(n), np.cumsum(rates[:, :-1] * holds, axis=1)])
    needed = rng.weibull(0.8, n)
    step = (reached < needed[:, None]).sum(axis=1) - 1
    time = starts[step] + (needed - reached[np.arange(n), step]) / rates[np.arange(n), step]
    return pd.DataFrame({"time": time, "mm": mm, "kv": Profile.steps(starts, levels)})


@pytest.mark.parametrize("seed", range(5))
def test_a_steep_badly_scaled_test_is_recovered(seed):
    res = exposure("time ~ inverse_power(kv / mm)", steep_test(seed))
    truth = [np.log(300) + 20 * np.log(30), 20, -np.log(0.8)]
    assert res.wald_test((np.eye(3), truth)).pvalue > 0.002
    # Units of all thicknesses share one path.
    assert len(res.model._dataset.life.clock.paths.first) == 1


def test_units_share_a_path_only_where_the_formula_lets_them():
    data = steep_test(0, 12).assign(lot=list("abc") * 4)
    for right, paths in (("inverse_power(kv) * lot + mm", 3), ("log(kv + mm)", 12)):
        model = alt.CumulativeExposureModel.from_formula(f"time ~ {right}", data, "exponential")
        assert len(model._dataset.life.clock.paths.first) == paths
        params = np.r_[8, np.full(model.nparams - 1, 0.3)]
        life = alt.LifeModel(right, "exponential", params, data=data)
        rows = data[[name for name in ("kv", "mm", "lot") if name in right]].to_dict("records")
        alone = [life.get_distribution(row).logpdf(time) for row, time in zip(rows, data["time"])]
        assert_allclose(model.loglikeobs(params), alone, rtol=1e-9)


def test_a_fit_cuts_finer_panels_for_a_steep_linear_relation():
    rng, rate = np.random.default_rng(0), np.repeat([1.0, 5.0], 20)
    # mu = 90 - kv, so w = (exp(rate t) - 1) exp(-90) / rate.
    time = np.log1p(rng.weibull(2, 40) * rate * np.exp(90)) / rate
    res = exposure(
        "time ~ kv", pd.DataFrame({"time": time, "kv": [Profile.ramp(0, r) for r in rate]})
    )
    a, b, log_sigma = res.params
    log_w = np.log(np.expm1(-b * rate * time) / (-b * rate)) - a
    z = log_w / np.exp(log_sigma)
    assert res.llf == pytest.approx(
        np.sum(z - np.exp(z) - log_sigma - a - b * rate * time - log_w), abs=1e-7
    )


def test_a_failure_at_a_step_time_belongs_to_the_step_that_ends():
    data = pd.DataFrame({"time": [2.0, 5, 6], "kv": Profile.steps([0, 5], [1, np.e])})
    model = alt.CumulativeExposureModel.from_formula(POWER, data, "exponential")
    assert_allclose(model.loglikeobs([0, 1]), [-2, -5, 1 - 5 - np.e])


@pytest.mark.parametrize(
    ("kv", "options", "words"),
    [
        (Profile.steps([0, 1e5], [10, 20]), {}, "slope .* cannot be estimated.*first step"),
        (Profile.ramp(20, -0.1), {}, r"profile in row 0 at time .*above 0.*limit"),
        (Profile.steps([0, 50, 300], [10, 0, 20]), {}, "failed while its stress was zero"),
        (Profile.ramp(0, 0.1), {}, "No maximum.*single ramp from zero"),
        (Profile.ramp(5, 0.1), {"dist": "normal"}, "log time"),
        (Profile.ramp(5, 0.1), {"sigma_formula": "kv"}, "sigma must not vary"),
    ],
)
def test_clear_errors(kv, options, words):
    with pytest.raises(ValueError, match=words):
        exposure(POWER, lives().assign(kv=kv), **options)


@pytest.mark.parametrize("seed", [7, 16, 19, 20, 50])
def test_a_level_curved_ridge_is_never_taken_for_a_peak(seed):
    # Under one ramp from zero, only (power + 1) / sigma can be estimated.
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"time": 200 * rng.weibull(3, rng.integers(8, 60))})
    with pytest.raises(ValueError, match="single ramp from zero"):
        exposure(POWER, data.assign(kv=Profile.ramp(0, 0.1)), ["weibull", "lognormal"][seed % 2])


def test_the_constant_stress_model_names_the_right_class():
    with pytest.raises(ValueError, match="Use CumulativeExposureModel"):
        fit(SOLAR, alt.datasets.load("solar_lighting"))


@pytest.fixture(scope="module")
def fluid():
    return fit("minutes ~ inverse_power(kv)", alt.datasets.load("insulating_fluid"))


OFF = {"kv": Profile.steps([0, 10_000], [20, 0])}


@pytest.mark.filterwarnings("ignore:The data leave a bound open")
@pytest.mark.parametrize("method", ["wald", "likelihood", "calibrated"])
@pytest.mark.parametrize("p", [0.01, 0.02, 0.2, 0.3, 0.9])
def test_until_the_stress_ends_bounds_are_those_of_constant_stress(fluid, method, p):
    ours, constant = (
        fluid.percentiles(p, at, 0.1, method=method, n_sim=999)[COLUMNS].to_numpy()
        for at in (OFF, {"kv": 20})
    )
    # Wald's standard error is taken at the last time under stress.
    close = {"wald": 0.25, "likelihood": 1e-5, "calibrated": 1e-3}[method]
    assert_allclose(ours, np.where(constant < 10_000, constant, np.inf), rtol=close)


@pytest.mark.parametrize("method", ["calibrated", "mlpd-exact"])
def test_predictions_when_the_stress_ends(fluid, method):
    ours, on = (
        fluid.predictive_percentiles([0.05, 0.5], at, method, n_sim=400)["estimate"]
        for at in (OFF, {"kv": Profile.steps([0, 1e30], [20, 21])})
    )
    assert_allclose(ours, [on[0], np.inf], rtol=1e-5)


def test_other_answers_when_the_stress_ends(fluid):
    at_end = fluid.failure_probability(10_000, {"kv": 20})[COLUMNS].to_numpy()[0]
    assert_allclose(fluid.failure_probability([1e6, np.inf], OFF)[COLUMNS], [at_end] * 2, 1e-5)
    both = fluid.tolerance_bound(0.9, 0.9, OFF, "two-sided", n_sim=400)
    constant = fluid.tolerance_bound(0.9, 0.9, {"kv": 20}, "two-sided", n_sim=400)
    assert_allclose([both["lower"][0], both["upper"][0]], [constant["lower"][0], np.inf], 1e-6)
    assert fluid.get_distribution(OFF).mean() == np.inf
    with pytest.warns(alt.ALTWarning, match="goes off for good"):
        fluid.mean_life(OFF)


@pytest.mark.parametrize("unit", [10, 24, 7, 1 / 3600])
def test_failures_at_a_cycles_steps_give_one_fit_in_any_unit(unit):
    hours = np.array([8, 24, 32, 32, 48, 48, 56, 72, 72, 80, 96, 104, 120, 128, 144, 152])
    slopes = []
    for scale in (1, unit):
        cycle = Profile.steps([0, 8 / scale], [40, 30]).repeat(24 / scale)
        assert cycle.value(hours / scale).tolist() == np.where(hours % 24, 40, 30).tolist()
        data = pd.DataFrame({"time": hours / scale, "kv": cycle})
        slopes.append(exposure(POWER, data).params.iloc[1])
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-6)


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
def test_distributions_are_frozen_as_scipys_are():
    day = {"celsius": Profile.steps([0, 8], [150, 110]).repeat(24)}
    future = motors().predictive_distribution({"celsius": 130}, "mlpd-exact")
    for law in (motors().get_distribution(day), future):
        assert law.rvs(5, random_state=0).shape == (5,)
    with pytest.warns(alt.ALTWarning, match="moments are often infinite"):
        future.mean()


def test_a_column_of_profiles_can_be_grouped():
    slow, fast = Profile.ramp(0, 1), Profile.ramp(0, 2)
    sizes = pd.DataFrame({"kv": [fast, slow, fast]}).groupby("kv").size()
    assert sizes.to_dict() == {slow: 1, fast: 2}


def test_units_with_their_own_thresholds_do_not_share_a_path():
    life = alt.LifeModel("inverse_power(kv) + I(1.0 * (kv > onset))", params=[20, 4, -1, -0.7])
    answer = life.failure_probability(700, {"kv": Profile.ramp(10, 0.03, 40), "onset": [24, 36]})
    for onset, ours in zip([24, 36], answer["estimate"]):

        def rate(t, onset=onset):
            return (10 + 0.03 * t) ** 4 * np.exp((10 + 0.03 * t > onset) - 20)

        w = integrate.quad(rate, 0, 700, points=[14 / 0.03])[0]
        assert ours == pytest.approx(-np.expm1(-(w ** np.exp(0.7))), rel=1e-6)


def test_a_zero_in_one_stress_does_not_excuse_another():
    life = alt.LifeModel("arrhenius(c) + humidity(rh)", params=[-10, 0.5, 1, -0.7])
    at = {"c": Profile.steps([0, 12], [0, 30]), "rh": Profile.steps([0, 12], [100, 60])}
    with pytest.raises(ValueError, match="between 0 and 100"):
        life.percentiles(0.1, at)


def test_distributions_can_be_pickled():
    day = {"celsius": Profile.steps([0, 8], [150, 110]).repeat(24)}
    for law in (motors().get_distribution(day), motors().predictive_distribution(day, n_sim=50)):
        assert pickle.loads(pickle.dumps(law)).ppf(0.3) == pytest.approx(law.ppf(0.3))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic"])
def test_moments_under_a_cycle_between_like_levels(dist):
    day = {"celsius": Profile.steps([0, 8], [130, 130 + 1e-9]).repeat(24)}
    ours, constant = (motors(dist).get_distribution(at) for at in (day, {"celsius": 130}))
    assert_allclose([ours.mean(), ours.std()], [constant.mean(), constant.std()], rtol=1e-6)
