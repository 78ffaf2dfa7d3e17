"""Plans with fixed values, with priors, and as additions to a test."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt

USE, BOUNDS, SLOPE = {"kv": 20}, {"kv": (20, 40)}, "inverse_power(kv)"
PARAMS = np.array([39.2, 9.0, np.log(0.5)])
PLAN = alt.Plan([alt.Group({"kv": kv}, 50, 2400) for kv in (32, 40)])
Z = np.log(-np.log(0.9))


def weibull(params=PARAMS, **options):
    return alt.LifeModel(SLOPE, "weibull", params, **options)


def gradient(params):
    return np.array([1, -np.log(20), Z * np.exp(params[2])])


def fit(**options):
    data = weibull().simulate(PLAN, seed=3)
    return alt.ALTModel.from_formula(f"Surv(time, failed) ~ {SLOPE}", data, **options).fit()


@pytest.mark.parametrize(
    ("fixed", "free"),
    [({"shape": 2}, [0, 1]), ({SLOPE: 9}, [0, 2]), ({SLOPE: 9, "sigma": 0.5}, [0])]
    + [({"Intercept": 39.2}, [1, 2])],
)
def test_a_fixed_parameter_leaves_the_information(fixed, free):
    res = fit(fixed=fixed)
    params, block = res.params.to_numpy(), np.ix_(free, free)
    information = weibull(params).evaluate_plan(PLAN, 0.1, USE).information.to_numpy()[block]
    covariance = np.zeros((3, 3))
    covariance[block] = np.linalg.inv(information)
    for source in (res, res.life_model):
        found = source.evaluate_plan(PLAN, 0.1, USE)
        assert found.variance == pytest.approx(gradient(params) @ covariance @ gradient(params))
        assert_allclose(found.cov_params, covariance, rtol=1e-7, atol=1e-12)
        assert found.bias == 0 and "is fixed at" in str(found)
    runs = res.simulate_plan(PLAN, 0.1, USE, n_sim=1000)
    assert runs.variance == pytest.approx(found.variance, rel=0.2)


def test_with_the_slope_fixed_all_units_go_to_the_highest_stress():
    res = fit(fixed={SLOPE: 9, "shape": 2})
    best = res.optimize_plan("constant", BOUNDS, 30, 2400, 0.1, USE)
    assert [(group.stress, group.units) for group in best.plan] == [({"kv": 40}, 30)]
    assert best.variance == pytest.approx(0.25 / best.groups["expected_failures"][0])
    table = best.sensitivity().set_index("case")
    # The analysis goes on believing in a power of 9.
    assert table["bias"]["stress effect x 0.8"] == pytest.approx(0.2 * 9 * np.log(2))
    assert table["bias"]["life x 2"] == pytest.approx(0, abs=1e-9)
    with pytest.warns(alt.ALTWarning, match="single constant stress is the best"):
        res.optimize_plan("step", BOUNDS, 30, 2400, 0.1, USE)


def test_one_level_and_a_prior_on_the_slope_have_a_closed_form():
    life, plan = alt.LifeModel(SLOPE, "lognormal", PARAMS), [alt.Group({"kv": 40}, 25)]
    priors = {SLOPE: stats.norm(9, 0.4)}
    exact = 0.25 / 25 * (1 + stats.norm.ppf(0.1) ** 2 / 2) + (0.4 * np.log(2)) ** 2
    assert life.evaluate_plan(plan, 0.1, USE, priors=priors).variance == pytest.approx(exact)
    runs = life.simulate_plan(plan, 0.1, USE, priors=priors)
    assert runs.estimable == 1 and runs.variance == pytest.approx(exact, rel=0.07)


@pytest.mark.usefixtures("large_sample_only")
def test_the_variance_is_the_mean_over_the_prior():
    slope, shape = stats.norm(9, 1), stats.lognorm(0.15, scale=2)
    precision, mean = np.diag([0, 1, 1 / 0.15**2]), 0.0
    scores = np.linspace(-4.5, 4.5, 10)
    weights = stats.norm.pdf(scores) / stats.norm.pdf(scores).sum()
    for a, first in zip(scores, weights):
        for b, second in zip(scores, weights):
            params = PARAMS + [a * np.log(40), a, 0.15 * b]
            information = weibull(params).evaluate_plan(PLAN, 0.1, USE).information + precision
            g = gradient(params)
            mean += first * second * g @ np.linalg.solve(information, g)
    found = weibull().evaluate_plan(PLAN, 0.1, USE, priors={SLOPE: slope, "shape": shape})
    assert found.variance == pytest.approx(mean, rel=1e-3)


def test_no_plan_on_a_grid_beats_the_optimum_under_a_prior():
    life, ask = weibull(), {"p": 0.1, "at": USE, "priors": {SLOPE: (6, 12)}}
    best = life.optimize_plan("constant", BOUNDS, 100, 2400, **ask)
    assert best.efficiency > 0.9999
    assert life.evaluate_plan(best.plan, **ask).variance == pytest.approx(best.variance)
    low, share = best.groups["kv"][0], best.groups["share"][0]
    for kv in low + np.array([-1, 0, 1]):
        for n in 100 * share + np.array([-4, 4]):
            plan = [alt.Group({"kv": kv}, n, 2400), alt.Group({"kv": 40}, 100 - n, 2400)]
            assert life.evaluate_plan(plan, **ask).variance > best.variance


def test_a_very_narrow_prior_is_a_fixed_value():
    res = fit(fixed={SLOPE: 9, "shape": 2})
    priors = {SLOPE: stats.norm(9, 1e-8), "shape": (2 - 1e-8, 2 + 1e-8)}
    narrow = weibull(res.params).optimize_plan(
        "constant", BOUNDS, 30, 2400, 0.1, USE, priors=priors
    )
    fixed = res.optimize_plan("constant", BOUNDS, 30, 2400, 0.1, USE)
    assert narrow.plan == fixed.plan and narrow.variance == pytest.approx(fixed.variance)


@pytest.mark.parametrize("fixed", [None, {"shape": 2}])
def test_augmenting_adds_the_observed_information(fixed):
    res, more = fit(fixed=fixed), [alt.Group({"kv": 30}, 40, 2400)]
    free, params = slice(2 if fixed else 3), res.params.to_numpy()
    # One level has a singular information of its own, so take it as a difference.
    with_more, without = (
        weibull(params).evaluate_plan([*PLAN, *extra], 0.1, USE).information.to_numpy()
        for extra in (more, [])
    )
    total = (with_more - without - res.model.hessian(params))[free, free]
    g = gradient(params)[free]
    found = res.evaluate_plan(more, 0.1, USE, augment=True)
    assert found.variance == pytest.approx(g @ np.linalg.solve(total, g))
    runs = res.simulate_plan(more, 0.1, USE, n_sim=2000, augment=True)
    assert runs.estimable == 1 and runs.variance == pytest.approx(found.variance, rel=0.12)


def test_the_best_next_units_go_where_the_test_is_weakest():
    res = fit()
    best = res.optimize_plan("constant", BOUNDS, 10, 2400, 0.1, USE, augment=True)
    assert len(best.plan) == 1 and best.efficiency > 0.9999
    others = [
        res.evaluate_plan([alt.Group({"kv": kv}, 10, 2400)], 0.1, USE, augment=True).variance
        for kv in range(26, 41)
    ]
    assert 0.99 * min(others) < best.variance <= min(others)
    n = best.sample_size(0.9 * best.precision())
    again = [
        res.optimize_plan("constant", BOUNDS, m, 2400, 0.1, USE, augment=True) for m in (n - 1, n)
    ]
    assert again[0].precision() > 0.9 * best.precision() >= again[1].precision()
    # A vague prior adds nothing to the test so far.
    vague = {SLOPE: stats.norm(0, 1000)}
    with_prior = res.evaluate_plan(best.plan, 0.1, USE, augment=True, priors=vague)
    assert with_prior.variance == pytest.approx(best.variance, rel=0.05)


def test_what_cannot_be_is_refused():
    with pytest.raises(ValueError, match="a LifeModel has no data"):
        weibull().evaluate_plan(PLAN, 0.1, USE, augment=True)
    with pytest.raises(ValueError, match="True or False"):
        fit().evaluate_plan(PLAN, 0.1, USE, augment="yes")
    with pytest.raises(ValueError, match="both a fixed value and a prior"):
        fit(fixed={"shape": 2}).evaluate_plan(PLAN, 0.1, USE, priors={"sigma": (0.3, 1)})
    with pytest.raises(ValueError, match="priors reach values"):
        weibull().optimize_plan(
            "constant", BOUNDS, 50, 2400, 0.1, USE, priors={"Intercept": (1, 1e4)}
        )


@pytest.mark.usefixtures("large_sample_only")
def test_priors_whose_extremes_rule_the_mean_are_warned_of():
    with pytest.warns(alt.ALTWarning, match="priors are so wide"):
        weibull().optimize_plan("constant", BOUNDS, 100, 2400, 0.1, USE, priors={SLOPE: (0.1, 100)})


def test_a_life_model_states_fixed_values():
    fixed, at = {SLOPE: 9, "shape": 2}, {"kv": [40]}
    chance = weibull().failure_probability(400, at)["estimate"]
    lives = [
        weibull(fixed=fixed),
        weibull([39.2], fixed=fixed),
        weibull({"Intercept": 39.2}, fixed=fixed),
        weibull([39.2, 9, -0.693], fixed=fixed),
        alt.LifeModel.from_probabilities(SLOPE, time=400, at=at, probabilities=chance, fixed=fixed),
    ]
    for life in lives:
        assert_allclose(life.params, PARAMS)
        found = life.evaluate_plan(PLAN, 0.1, USE)
        assert found.variance == pytest.approx(0.25 / found.groups["expected_failures"].sum())
        assert "fixed: inverse_power(kv), log_sigma" in repr(life)
    with pytest.raises(ValueError, match="params has log_sigma = -0.693147, but fixed"):
        weibull(fixed={"shape": 3})
    with pytest.raises(ValueError, match="nothing to estimate"):
        weibull(fixed={**fixed, "Intercept": 39.2}).evaluate_plan(PLAN, 0.1, USE)


@pytest.mark.usefixtures("large_sample_only")
def test_what_needs_independent_units_is_refused_with_batches():
    life = alt.LifeModel("1 + (1 | lot)", "lognormal", [3, np.log(0.4), np.log(0.3)])
    plan = [alt.Group({"lot": j}, 4) for j in range(8)]
    found = life.evaluate_plan(plan, 0.5)
    assert "chance_of_none" not in found.groups and found.rounded().plan == found.plan
    with pytest.raises(ValueError, match="not independent"):
        found.plot_variance()
    res = alt.ALTModel.from_formula("time ~ 1 + (1 | lot)", life.simulate(plan), "lognormal").fit()
    with pytest.raises(ValueError, match="not independent"):
        res.evaluate_plan(plan, 0.5, augment=True)
