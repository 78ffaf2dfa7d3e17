import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import altmodels as alt
from altmodels.distributions import DISTRIBUTIONS
from altmodels.families.batches import convolution
from tests.families.batches.support import GRID, LOTS, given_effect, lots
from tests.support import Z, derivative, fit

NEW, KNOWN = {"kv": 25}, {"kv": 25, "lot": "L3"}
FOUR = ["weibull", "lognormal", "loglogistic", "frechet"]


@pytest.fixture(scope="module")
def res():
    return fit(LOTS, lots(stop=2.0))


@pytest.mark.parametrize("dist", FOUR)
@pytest.mark.parametrize("ratio", [0.01, 1, 12])
def test_a_new_batch_against_a_fine_grid(dist, ratio):
    life = alt.LifeModel("(1 | lot)", dist, [1, np.log(0.1), np.log(0.1 * ratio)])
    p, v = np.array([1e-9, 0.1, 0.5, 0.99]), np.linspace(-12, 12, 6001)
    time, chance = life.percentiles(p)["estimate"].to_numpy(), stats.norm.pdf(v) * (v[1] - v[0])
    z = (np.log(time)[:, None] - 1) / 0.1 - ratio * v
    with np.errstate(over="ignore"):
        assert_allclose(Z[dist].cdf(z) @ chance, p, rtol=1e-7)
        assert_allclose(
            life.get_distribution().pdf(time), Z[dist].pdf(z) @ chance / 0.1 / time, 1e-7
        )
    within = alt.LifeModel("1", dist, [1, np.log(0.1)]).mean_life()["estimate"][0]
    assert life.mean_life()["estimate"][0] == pytest.approx(within * np.exp(0.005 * ratio**2))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(FOUR), st.floats(-12, 12), st.floats(-12, 3.5))
def test_the_quantile_inverts_z_far_into_both_tails(dist, z, log_ratio):
    standard, a = DISTRIBUTIONS[dist].standard, np.exp([log_ratio])
    c = convolution.quantile(standard, np.array([z]), a)[0]
    assert convolution.standardized(standard, c, a)[0, 0] == pytest.approx(z, abs=1e-7)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "rayleigh", "logistic"])
@pytest.mark.parametrize("lot", [None, "L3"])
def test_the_derivatives_of_both_lives(dist, lot):
    res = fit(LOTS, lots(dist, sd=0.8), dist)
    res = res if lot is None else res._for_batch(lot)
    model, params = res._parameterized, res._fit.params + 0.05
    life = model.life(model.read_at({"kv": [30, 33, 38]}))
    times = life.at(life.time(params[None], np.array([-2, 0.2, 1]))[0])

    def total(params):
        state, one, size = times.standardize(params[None]), np.ones((1, 3)), params.size
        gradient, hessian = np.zeros((1, size)), np.zeros((1, size, size))
        state.add_derivatives(one, 0 * one, gradient, hessian)
        value = state.z.sum() + state.add_log_slope(one[0], gradient, hessian)
        return value[0], gradient[0], hessian[0]

    def parts(function):
        return lambda params: [part[0] for part in function(params[None])]

    functions = [total, parts(res._fit.likelihood.evaluate), parts(life.closed_form_mean)]
    for function in [*functions, parts(lambda params: life.percentile(params, -1.0))]:
        found = function(params)
        for order in range(1, len(found)):
            numerical = derivative(lambda x, f=function, j=order: f(x)[j - 1], params, 1e-3)
            assert_allclose(np.transpose(found[order]), numerical, rtol=1e-5, atol=1e-5)


def test_likelihood_bounds_for_a_new_batch_by_brute_force(res):
    answer, v = res.percentiles(0.1, NEW).iloc[0], np.linspace(-8, 8, 161)

    def fall(rest, time):
        sigma, sd = np.exp(rest[1:])

        def excess(u):
            return stats.norm.pdf(v) @ -np.expm1(-np.exp((u - sd * v) / sigma)) * 0.1 - 0.1

        intercept = np.log(time) - optimize.brentq(excess, -20, 5) + rest[0] * np.log(25)
        return res.llf - res.model.loglike([intercept, *rest])

    for end in ("lower", "upper"):
        least = optimize.minimize(fall, res.params[1:], (answer[end],)).fun
        assert 2 * least == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_wald_bounds_are_the_delta_method_on_log_time(res):
    def log_b10(params):
        return np.log(
            alt.LifeModel(LOTS, params=params).percentiles(0.1, {"kv": 10})["estimate"][0]
        )

    gradient = derivative(log_b10, res.params.to_numpy())
    reach = special.ndtri(0.975) * np.sqrt(gradient @ res.cov_params() @ gradient)
    answer = res.percentiles(0.1, {"kv": 10}, method="wald").iloc[0]
    assert_allclose(np.log(answer[["lower", "upper"]] / answer["estimate"]), [-reach, reach], 1e-6)


def test_a_known_batch_has_the_mode_of_its_effect(res):
    data = lots(stop=2.0)
    data = data.assign(
        lower=data["time"], upper=data["time"].where(data["failed"]), entry=0, count=1
    )
    params, effects = res.params.to_numpy(), res.batch_effects
    modes = GRID[given_effect(data, "weibull", params).argmax(axis=1)] * np.exp(params[-1])
    assert_allclose(effects["estimate"], modes, atol=0.005)
    mu = params[0] - params[1] * np.log(25) + effects["estimate"][3]
    median = np.exp(mu + np.exp(params[2]) * np.log(np.log(2)))
    assert res.percentiles(0.5, KNOWN, method="wald")["estimate"][0] == pytest.approx(median)
    assert res.predict(KNOWN)[0] == pytest.approx(median)
    assert res.get_distribution(KNOWN).median() == pytest.approx(median)


def test_a_known_batch_has_hendersons_prediction_error():
    # With both spreads known, the mixed-model equations give the error exactly.
    data = lots("lognormal", (2, 3, 9, 2, 6))
    res = fit(LOTS, data, "lognormal", fixed={"sigma": 0.4, "sd_lot": 0.5})
    x = np.column_stack([np.ones(22), -np.log(data["kv"]), pd.get_dummies(data["lot"])])
    cov = np.linalg.inv(x.T @ x / 0.16 + np.diag([0, 0, *[4] * 5]))
    solution, row = cov @ x.T @ np.log(data["time"]) / 0.16, np.r_[1, -np.log(25), 0, 0, 0, 1, 0]
    exact = row @ solution + special.ndtri([0.5, 0.025, 0.975]) * np.sqrt(row @ cov @ row)
    for method, error in (("wald", 1e-6), ("likelihood", 1e-5), ("calibrated", 0.08)):
        options = {"n_sim": 800} if method == "calibrated" else {}
        answer = res.percentiles(0.5, KNOWN, method=method, **options)
        assert_allclose(np.log(answer[["estimate", "lower", "upper"]])[:1], [exact], atol=error)
    assert_allclose(res.batch_effects["std_err"], np.sqrt(cov.diagonal()[2:]), rtol=1e-6)
    post = res.model.fit_bayes(n_draws=4000)
    answer = post.percentiles(0.5, KNOWN)[["estimate", "lower", "upper"]]
    assert_allclose(np.log(answer), [exact], atol=0.05)
    assert_allclose(post.batch_effects["std_err"], np.sqrt(cov.diagonal()[2:]), rtol=0.05)


def test_conditions_may_mix_batches(res):
    at = {"lot": ["L3", None, "L1", "L3"], "kv": [25, 25, 25, 30]}
    answer = res.percentiles([0.1, 0.5], at, method="wald")
    assert list(answer)[:3] == ["lot", "kv", "p"] and answer["kv"].tolist() == [25] * 6 + [30] * 2
    for rows, one in ((slice(0, 2), KNOWN), (slice(2, 4), NEW), (slice(6, 8), KNOWN | {"kv": 30})):
        alone = res.percentiles([0.1, 0.5], one, method="wald")
        assert_allclose(answer["lower"][rows], alone["lower"])
    both = res.compare_distributions(0.1, KNOWN, ["weibull", "lognormal"], method="wald")
    lognormal = fit(LOTS, lots(stop=2.0), "lognormal").percentiles(0.1, KNOWN, method="wald")
    assert both.set_index("dist")["lower"]["lognormal"] == pytest.approx(lognormal["lower"][0])


def test_questions_that_have_no_answer_say_why(res):
    refused = {
        "'L9' in row 0 is not a batch": lambda: res.percentiles(0.1, {"kv": 25, "lot": "L9"}),
        "one lot at a time": lambda: res.get_distribution({"kv": 25, "lot": ["L1", "L2"]}),
        "at and use differ in lot": lambda: res.acceleration_factor(KNOWN, NEW),
        "from a new batch only": lambda: res.life_model.percentiles(0.1, KNOWN),
        "does not allow for a batch": lambda: res.predictive_percentiles(0.1, NEW, "mlpd"),
        "not independent": lambda: res.score_obsv,
        "Label the batch": lambda: res.optimize_plan("constant", {"kv": (25, 40)}, 40, 2, at=NEW),
        "several values of lot": lambda: res.forecast({"kv": 25, "lot": ["L1", "L2"]}, 1, age=0),
    }
    for words, question in refused.items():
        with pytest.raises(ValueError, match=words):
            question()


def test_a_fleet_of_one_new_batch_is_less_predictable_than_one_of_many(res):
    options = {"horizon": 0.5, "age": 0, "weights": 1000, "method": "likelihood"}
    with pytest.warns(alt.ALTWarning, match="names no lot"):
        many = res.forecast(NEW, **options).iloc[0]
    with pytest.warns(alt.ALTWarning, match="taken as one new batch"):
        one = res.forecast(NEW | {"lot": "next"}, **options).iloc[0]
    assert one["lower"] <= many["lower"] < many["upper"] < one["upper"] / 1.5
    assert one["expected"] == pytest.approx(many["expected"])
    with pytest.raises(ValueError, match="no estimate to plug in"):
        res.forecast(NEW | {"lot": "next"}, **options | {"method": "plug-in"})


@pytest.mark.parametrize("dist", ["frechet", "normal"])
def test_simulated_tests_have_new_batches(dist):
    life = alt.LifeModel("(1 | lot)", dist, [1, np.log(0.05), np.log(0.6)])
    stop, looks = (np.exp if dist == "frechet" else np.array)(1.3), [0.8, 1.2]
    groups = [
        alt.Group({"lot": j}, 2, stop, inspections=looks if j % 2 else None) for j in range(500)
    ]
    data = life.simulate(alt.Plan(groups), seed=1)
    share = life.failure_probability(stop)["estimate"][0]
    assert data["failed"].mean() == pytest.approx(share, abs=0.07)
    res = fit("Interval(lower, upper) ~ (1 | lot)", data[data["lot"] < 60], dist)
    assert np.all(np.abs(res.params - life.params) < 3.5 * res.bse)


@pytest.mark.parametrize("censoring", ["late entry", "failure"])
def test_the_score_of_repeated_tests_has_a_mean_of_zero(censoring):
    data, entry = lots(sd=0.8), None
    if censoring == "failure":
        stop = data.groupby("kv")["time"].transform(lambda time: np.sort(time)[8])
        data = data.assign(time=np.minimum(data["time"], stop), failed=data["time"] <= stop)
    else:
        entry = 0.8 * data["time"] * (np.arange(40) % 2)
    res = fit(LOTS, data, entry=entry)
    experiment, params = res._simulator().experiment, res._fit.params
    assert bool(experiment.pools) == (censoring == "failure")
    tests = experiment.draw(params, (0,), 2000)
    score = experiment.likelihood(tests).evaluate(np.tile(params, (2000, 1)))[1]
    assert np.all(np.abs(score.mean(axis=0)) < 3.5 * score.std(axis=0) / np.sqrt(2000))


def test_a_plan_against_the_analysis_of_variance():
    life = alt.LifeModel("(1 | lot)", "lognormal", [1, np.log(0.4), np.log(0.3)])
    plan = alt.Plan([alt.Group({"lot": j}, 6) for j in range(10)])
    assert life.evaluate_plan(plan, 0.5).variance == pytest.approx((0.09 + 0.16 / 6) / 10, rel=1e-3)
    between = 0.16 + 6 * 0.09
    of_total = 2 * between**2 / 10 / 36 + (5 / 6) ** 2 * 2 * 0.16**2 / 50
    exact = between / 60 + special.ndtri(0.01) ** 2 * of_total / (4 * 0.25)
    assert life.evaluate_plan(plan, 0.01).variance == pytest.approx(exact, rel=0.03)


def test_answers_that_count_units_alike_warn(res):
    with pytest.warns(alt.ALTWarning, match="is of a new batch"):
        res.demonstration_plan(1, 0.9, 0.9, NEW, {"kv": 40}, stop=1)


def test_a_test_without_failures_shows_less_if_its_lots_are_few():
    def bound(lots):
        data = {"time": 1, "failed": False, "n": 60 // lots, "lot": range(lots)}
        known = {"sigma": 0.5, "sd_lot": 0.5}
        with pytest.warns(alt.ALTWarning):
            res = fit(
                "Surv(time, failed) ~ (1 | lot)", pd.DataFrame(data), weights="n", fixed=known
            )
            return res.failure_probability(1, alpha=0.1, side="upper")["upper"][0]

    assert bound(60) == pytest.approx(1 - 0.1 ** (1 / 60), rel=1e-6)
    assert bound(2) > 1.3 * bound(60)


def test_the_checks_keep_the_batch_effect():
    data = lots(sizes=(9,) * 6)
    res = fit(LOTS, data)
    found = res.check_assumptions(n_sim=60).set_index("test")
    free = LOTS.replace("inverse_power", "C")
    llf = [res.llf, fit(free, data).llf, fit(free, data, sigma_formula="C(kv)").llf]
    tests = ["stress relation", "common sigma"]
    assert_allclose(found["statistic"][tests], 2 * np.diff(llf), atol=1e-4)
    assert found["df"][tests].tolist() == [1, 2] and found["pvalue"]["batch effect"] < 0.01
    bent = fit(LOTS, data.assign(time=data["time"] * np.where(data["kv"] == 35, 3, 1)))
    assert bent.check_assumptions(n_sim=60).set_index("test")["pvalue"]["stress relation"] < 0.02


def test_the_sandwich_sums_over_batches(res):
    data, params = lots(stop=2.0), res.params
    alone = (alt.ALTModel.from_formula(LOTS, part) for _, part in data.groupby("lot"))
    scores = np.array([model.score(params) for model in alone])
    assert_allclose(
        res.covjhj, res.cov_params() @ (scores.T @ scores) @ res.cov_params().values, 1e-5
    )


def test_saving_pickling_and_workers(res, tmp_path):
    res.save(tmp_path / "lots.json")
    for again in (alt.load(tmp_path / "lots.json"), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(again.batch_effects, res.batch_effects)
    life = pickle.loads(pickle.dumps(res.life_model))
    assert life.mean_life(NEW).equals(res.life_model.mean_life(NEW))
    known = res._for_batch("L3")
    experiment = pickle.loads(pickle.dumps(known._simulator().experiment))
    assert experiment.draw(known._fit.params, (0,), 3).size == 3
    text = (tmp_path / "lots.json").read_text().replace('"log_sd_lot"', '"1 | lot"')
    (tmp_path / "old.json").write_text(text)
    with pytest.raises(ValueError, match="bitwise or"):
        alt.load(tmp_path / "old.json")


def test_plots_of_a_known_batch_show_its_own_units():
    data = lots(sd=1.0, stop=1.0)
    res, idle = fit(LOTS, data), data.groupby("lot")["failed"].sum().idxmin()
    for lot in ("L3", idle):
        for plot in (res.plot_probability, res.plot_life_stress):
            assert f"lot {lot}" in plot({"kv": 25, "lot": lot}, method="wald").get_title("left")
