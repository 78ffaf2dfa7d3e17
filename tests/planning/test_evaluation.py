"""Planning values, evaluations, their tables, and simulated runs."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import altmodels as alt
from altmodels.distributions import DISTRIBUTIONS

Profile, USE = alt.Profile, {"kv": 20}
guess = alt.LifeModel.from_probabilities


def plan_of(*stresses, units=50, **options):
    return alt.Plan(alt.Group({"kv": kv}, units, **options or {"stop": 2400}) for kv in stresses)


@given(st.sampled_from(sorted(DISTRIBUTIONS)), st.floats(1e-6, 0.09), st.floats(0.1, 0.9999))
def test_guessed_probabilities_come_back(dist, p_use, p_high):
    at = {"celsius": [50, 120]}
    life = guess("eyring(celsius)", dist, DISTRIBUTIONS[dist].sigma or 0.7, 5, at, [p_use, p_high])
    assert life.failure_probability(5, at)["estimate"].tolist() == pytest.approx([p_use, p_high])


def test_other_ways_to_guess():
    truth = alt.LifeModel("arrhenius(celsius)", "lognormal", [-14, 0.8, np.log(0.6)])
    at, times = {"celsius": [100, 150, 150]}, [20_000, 2000, 5000]
    chances = truth.get_distribution(at).cdf(times)
    found = guess("arrhenius(celsius)", "lognormal", time=times, at=at, probabilities=chances)
    assert found.params.tolist() == pytest.approx(truth.params.tolist())
    known = {"arrhenius(celsius)": 0.8}
    found = guess(
        truth.formula, "lognormal", 0.6, 20_000, {"celsius": 100}, chances[0], coefficients=known
    )
    assert found.params.tolist() == pytest.approx(truth.params.tolist())
    found = guess("x", "weibull", [1, 0.5], 1, {"x": [0, 1]}, [0.1, 0.5], sigma_formula="x")
    assert found.params.tolist()[2:] == pytest.approx([0, np.log(0.5)])


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"sigma": None}, "only 2 of the 3 unknowns.*give sigma="),
        ({"sigma": 0}, "above 0"),
        ({"dist": "exponential"}, "fixes sigma at 1"),
        ({"at": {"kv": [30, 30]}}, "only 1 of the 2"),
        ({"at": {"kv": [20, 30, 40]}}, "3 conditions, but there are 2"),
        ({"at": {"kv": [20, 30, 40]}, "probabilities": [0.1, 0.2, 0.9]}, "give all 3"),
        ({"probabilities": [0.1, 90]}, "use 0.9"),
        ({"time": -1}, "above 0"),
        ({"coefficients": {"slope": 3}}, "inverse_power"),
    ],
)
def test_bad_guesses(changes, message):
    good = {"sigma": 0.5, "time": 2400, "at": {"kv": [20, 40]}, "probabilities": [0.001, 0.9]}
    with pytest.raises(ValueError, match=message):
        guess("inverse_power(kv)", **good | changes)


def test_guesses_in_the_wrong_order_are_doubted():
    with pytest.warns(alt.ALTWarning, match="Life rises with the stress"):
        guess("inverse_power(kv)", "weibull", 0.5, 2400, {"kv": [20, 40]}, [0.9, 0.001])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"stress": 30}, "must be a dict"),
        ({"stress": {"kv": [30, 40]}}, "a Group for each level"),
        ({"units": -1}, "above 0"),
        ({"stop": np.nan}, "stop must be a number"),
        ({"failures": 11}, "more than the group's 10 units"),
        ({"failures": 2.5}, "whole number"),
        ({"inspections": [100, 100]}, "increasing"),
        ({"inspections": [100, 300], "stop": 200}, "comes after stop=200"),
        ({"inspections": [100], "failures": 2}, "not both"),
    ],
)
def test_bad_groups(options, message):
    with pytest.raises(ValueError, match=message):
        alt.Group(**{"stress": {"kv": 30}, "units": 10} | options)


@pytest.mark.parametrize(
    "plan, message",
    [
        ([], "one Group or more"),
        (plan_of(35), "cannot estimate the model.*2 of the 3 parameters"),
        (plan_of(35, 35), "Add a level"),
        (plan_of(Profile.steps([0, 3000], [35, 40])), "Add a level"),
        (plan_of(Profile.ramp(0, 0.02)), "one ramp from zero"),
        (plan_of(0.5, 40), r"nothing fails in group 0 \(kv = 0.5\)"),
        (plan_of(30, 40, inspections=[2400]), "Inspect more often"),
        (plan_of(5, 8), "next to nothing fails"),
        ([alt.Group({"volts": 30}, 5)], "the plan lacks 'kv'"),
        ([alt.Group({"kv": 30}, 5), alt.Group({}, 5)], "'kv' is missing in row 1"),
    ],
)
def test_plans_that_cannot_work(guessed, plan, message):
    with pytest.raises(ValueError, match=message):
        guessed().evaluate_plan(plan, 0.1, USE)


@pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")
@pytest.mark.usefixtures("large_sample_only")
def test_a_fit_plans_as_its_life_model_does():
    data = alt.datasets.load("motorettes")
    fit = alt.ALTModel.from_formula("Surv(hours, failed) ~ center(arrhenius(celsius))", data).fit()
    plain = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", data).fit()
    ask = {"bounds": {"celsius": (130, 220)}, "units": 40, "stop": 2000, "at": {"celsius": 130}}
    for kind in ("constant", "ramp"):
        own, other = fit.optimize_plan(kind, **ask), plain.life_model.optimize_plan(kind, **ask)
        assert own.variance == pytest.approx(other.variance, rel=1e-6)
    again = pickle.loads(pickle.dumps(own))
    assert again.plan == own.plan and again.efficiency == own.efficiency


def test_the_evaluation_agrees_with_itself_and_the_life_model(guessed):
    life = guessed()
    evaluation = life.evaluate_plan(plan_of(30, Profile.ramp(14, 0.019, 40)), 0.1, USE)
    gradient = np.array([1, -np.log(20), 0.5 * np.log(-np.log(0.9))])
    assert evaluation.variance == pytest.approx(gradient @ evaluation.cov_params @ gradient)
    assert (evaluation.information @ evaluation.cov_params).to_numpy() == pytest.approx(
        np.eye(3), abs=1e-8
    )
    assert evaluation.precision(0.1) == pytest.approx(np.exp(1.6448536 * evaluation.variance**0.5))
    chances = life.failure_probability(2400, evaluation.groups[["kv"]])["estimate"]
    assert evaluation.groups["expected_failures"].tolist() == pytest.approx((50 * chances).tolist())
    assert evaluation.groups["chance_of_none"].tolist() == pytest.approx(
        ((1 - chances) ** 50).tolist()
    )
    assert (evaluation.bias, evaluation.mse) == (0, evaluation.variance)


def test_a_fast_duty_cycle_at_use_acts_as_its_mean_exposure(guessed):
    life, plan = guessed(), plan_of(30, 40)
    for period in (23.0, 24.0, 25.0):
        cycle = Profile.steps([0, period / 4], [20, 0]).repeat(period)
        variance = life.evaluate_plan(plan, 0.1, {"kv": cycle}).variance
        assert variance == pytest.approx(life.evaluate_plan(plan, 0.1, USE).variance, rel=2e-3)


@pytest.mark.parametrize("options", [{"stop": 2400}, {"failures": 25}])
def test_the_sample_size_is_the_least_that_will_do(guessed, options):
    life = guessed()
    evaluation = life.evaluate_plan(plan_of(30, 40, **options), 0.1, USE)
    assert evaluation.sample_size(evaluation.precision()) == 100
    options = {k: v * (3 if k == "failures" else 1) for k, v in options.items()}
    wanted = life.evaluate_plan(plan_of(30, 40, units=150, **options), 0.1, USE).precision(0.1)
    assert evaluation.sample_size(wanted, 0.1) == 300
    assert evaluation.sample_size(wanted * 0.99999, 0.1) == 301
    with pytest.raises(ValueError, match="factor above 1"):
        evaluation.sample_size(0.5)


def test_the_sample_size_respects_min_failures(guessed, best):
    life = guessed()
    n = best(life, min_failures=10).sample_size(6)
    assert best(life, units=n, min_failures=10).precision() <= 6
    assert best(life, units=n - 1, min_failures=10).precision() > 6


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "loglogistic", "frechet", "rayleigh"])
def test_two_levels_under_curvature_are_a_line_through_the_true_lives(guessed, dist):
    life, plan, xi = guessed(dist), plan_of(30, 40), np.log2(1.5)
    curved = life.evaluate_plan(plan, 0.1, USE, curvature=0.8)
    tilt = 0.8 * xi * (xi - 1) / np.log(40 / 30)
    params = life.params + np.r_[tilt * np.log(40), tilt, 0][: len(life.params)]
    line = alt.LifeModel(life.formula, dist, params).evaluate_plan(plan, 0.1, USE)
    assert curved.bias == pytest.approx(-0.8 * xi)
    assert curved.variance == pytest.approx(line.variance)
    assert curved.mse == pytest.approx(line.variance + curved.bias**2)


@pytest.mark.parametrize(
    "stresses",
    [
        (28, 34, 40),
        (Profile.steps([0, 1500, 2100], [30, 35, 40]),),
        (Profile.ramp(10, 0.014, 40), 40),
    ],
)
def test_the_bias_of_other_plans_is_that_of_a_fit_to_data_from_the_curve(guessed, stresses):
    life, plan = guessed(), plan_of(*stresses, units=120_000 // len(stresses))
    runs = life.simulate_plan(plan, 0.1, USE, n_sim=4, curvature=-1)
    error = np.sqrt(runs.large_sample.variance / 4)
    assert runs.large_sample.bias > 20 * error
    assert runs.bias == pytest.approx(runs.large_sample.bias, abs=3 * error + 0.02 * runs.bias)


def test_simulated_data_fit_back(guessed):
    life, ramp = guessed(), Profile.ramp(14, 0.019, 40)
    plan = alt.Plan(
        [alt.Group({"kv": 32}, 2000, failures=500), alt.Group({"kv": ramp}, 3000, 2400)]
    )
    data = life.simulate(plan, seed=3)
    assert list(data) == ["time", "failed", "kv"] and len(data) == 5000
    assert data["failed"][:2000].sum() == 500 and data["time"][2000:].max() == 2400
    pd.testing.assert_frame_equal(data, life.simulate(plan, seed=3))
    assert not data.equals(life.simulate(plan, seed=4))
    fit = alt.CumulativeExposureModel.from_formula(
        "Surv(time, failed) ~ inverse_power(kv)", data
    ).fit()
    expected = np.sqrt(np.diag(life.evaluate_plan(plan, 0.1, USE).cov_params))
    assert np.all(np.abs(fit.params - life.params) < 3.5 * expected)
    assert fit.bse.to_numpy() == pytest.approx(expected, rel=0.1)
    with pytest.raises(ValueError, match=r"whole ones.*rounded\(\)"):
        life.simulate(plan_of(30, 40, units=2.5))
    with pytest.raises(ValueError, match="Group 0 never ends"):
        life.simulate([alt.Group({"kv": Profile.steps([0, 100], [30, 0])}, 5)])


@pytest.mark.parametrize("stress", [32, Profile.steps([0, 2000], [32, 40])])
def test_the_actual_variance_nears_the_large_sample_one(guessed, stress):
    runs = guessed().simulate_plan(plan_of(stress, 40, units=300), 0.1, USE, n_sim=2000)
    assert runs.estimable == 1 and len(runs.estimates) == 2000
    assert runs.scaled_variance == pytest.approx(runs.large_sample.scaled_variance, rel=0.12)
    assert runs.variance == pytest.approx(runs.estimates.var())
    assert abs(runs.bias) < 0.15 * runs.variance**0.5


@pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")
def test_the_chance_of_no_estimate_is_that_of_a_level_without_failures(guessed):
    life, plan = guessed("exponential", 0.01, 0.5), plan_of(28, 40, units=8)
    runs = life.simulate_plan(plan, 0.1, USE, n_sim=5000)
    assert runs.estimable == pytest.approx(
        (1 - runs.large_sample.groups["chance_of_none"]).prod(), abs=0.025
    )
    assert runs.estimates.notna().mean() == runs.estimable < 0.7
    assert f"{runs.estimates.isna().sum():,} of 5,000" in str(runs.summary())
    assert runs.estimates.equals(life.simulate_plan(plan, 0.1, USE, n_sim=5000).estimates)


def test_plans_side_by_side(guessed, best):
    life = guessed()
    optimum, naive = best(life), life.evaluate_plan(plan_of(30, 35, 40, units=10), 0.1, USE)
    table = alt.compare_plans({"best": optimum, "naive": naive}).set_index("plan")
    assert table["units"].tolist() == [100, 30] and table["groups"].tolist() == [2, 3]
    assert table["efficiency"].tolist() == pytest.approx(
        [1, 119.95 / naive.scaled_variance], rel=1e-4
    )
    assert alt.compare_plans(optimum, naive)["plan"].tolist() == ["plan 1", "plan 2"]
    with pytest.raises(ValueError, match="B10 at kv = 20 and B50"):
        alt.compare_plans(optimum, best(life, p=0.5))
    with pytest.raises(ValueError, match="result of evaluate_plan"):
        alt.compare_plans(optimum.plan)


def test_efficiency_under_wrong_planning_values(guessed, best):
    life, other = guessed(), guessed("lognormal", 0.01)
    optimum = best(life)
    table = optimum.sensitivity({"other": other}).set_index("case")
    efficiency = best(other).variance / other.evaluate_plan(optimum.plan, 0.1, USE).variance
    assert table["efficiency"].tolist() == pytest.approx([1, efficiency])
    default = optimum.sensitivity().set_index("case")
    assert len(default) == 7 and default["efficiency"][1:].between(0.7, 0.9999).all()
    longer = alt.LifeModel(life.formula, params=life.params + [np.log(2), 0, 0])
    assert default["variance"]["life x 2"] == pytest.approx(
        longer.evaluate_plan(optimum.plan, 0.1, USE).variance
    )
    by_hand = life.evaluate_plan(plan_of(30, 40), 0.1, USE)
    assert by_hand.sensitivity([])["efficiency"][0] == pytest.approx(
        optimum.variance / by_hand.variance
    )
    with pytest.warns(alt.ALTWarning, match="'model 1' is incomplete.*nothing fails"):
        assert optimum.sensitivity(guessed(p_use=1e-12, p_high=1e-9))["efficiency"].isna()[1]


@pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")
def test_users_text_stays_text_in_the_summary():
    life = alt.LifeModel('log(Q("<b>V</b>"))', params=[20, -4, 0])
    plan = [alt.Group({"<b>V</b>": v}, 20, inspections=[500, 1000]) for v in (25, 40)]
    evaluation = life.evaluate_plan(plan, 0.1, {"<b>V</b>": 20})
    assert "<b>V" not in evaluation._repr_html_() and "&lt;b&gt;V" in evaluation._repr_html_()
    assert "2 inspections" in repr(evaluation)


@pytest.mark.parametrize(
    ("params", "words"),
    [([-11, 67.5, 0], "is 0.7 eV"), ([-11, -0.7, 0], "Life rises"), ([-11, 0.7, 2], r"-np.log\(2")],
)
def test_unlikely_planning_values(params, words):
    with pytest.warns(alt.ALTWarning, match=words):
        alt.LifeModel("arrhenius(celsius)", "weibull", params)


def test_planning_values_by_familiar_names():
    for spread in ({"shape": 2}, {"sigma": 0.5}):
        life = alt.LifeModel("1", "weibull", {"Intercept": 3} | spread)
        assert life.params.tolist() == pytest.approx([3, np.log(0.5)])
    with pytest.raises(ValueError, match="shape = -2 is not"):
        alt.LifeModel("1", "weibull", {"Intercept": 3, "shape": -2})
    with pytest.raises(ValueError, match="Its names are Intercept, shape"):
        alt.LifeModel("1", "lognormal", {"Intercept": 3, "shape": 2})


def test_one_number_for_inspections_is_not_a_gap():
    with pytest.warns(alt.ALTWarning, match="single inspection"):
        group = alt.Group({"kv": 30}, 10, stop=5000, inspections=168)
    assert group == alt.Group({"kv": 30}, 10, stop=5000, inspections=[168])


def test_a_rounded_plan_is_no_better_than_the_best():
    life = alt.LifeModel("arrhenius(celsius)", "weibull", [-11, 0.7, np.log(0.5)])
    best = life.optimize_plan("compromise", {"celsius": (55, 175)}, 60, 3000, 0.1, {"celsius": 55})
    table = best.rounded(steps={"celsius": 5}).sensitivity()
    assert (table["best_variance"] <= table["variance"]).all() and table["efficiency"][0] == 1
