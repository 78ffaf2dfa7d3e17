"""Optimum plans: that they are global, keep their limits, and say what they are."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import altmodels as alt

pytestmark = pytest.mark.usefixtures("large_sample_only")

USE = {"kv": 20}
BOUNDS, MILD = {"celsius": (40, 120), "kv": (5, 20)}, {"celsius": 40, "kv": 5}


@pytest.fixture(scope="module")
def sweep():
    path = Path(__file__).parents[2] / "benchmarks" / "planning_sweep.py"
    spec = importlib.util.spec_from_file_location("planning_sweep", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.filterwarnings("ignore:Testing at the use condition")
@pytest.mark.parametrize("case", range(2))
def test_no_point_of_a_grid_beats_the_optimum(sweep, case):
    rng = np.random.default_rng([1, case])
    one, two = sweep.one_stress(rng, 16), sweep.two_stresses(rng, 16)
    gains = [one[kind] for kind in sweep.KINDS]
    assert max(gains) < 1e-3, one
    assert np.median(gains) > -1e-3, "the grid is too coarse to tell"
    assert two["certificate"] > 0.999
    assert -0.2 < two["gain"] <= 1 - two["certificate"]


def test_two_stresses_split_the_low_level_at_no_cost(two_stresses):
    # Escobar and Meeker (1995): the optimum is that for one stress, from use to the corner.
    plan = two_stresses.optimize_plan("constant", BOUNDS, 100, 1000, 0.1, MILD)
    chances = two_stresses.failure_probability(1000, {k: list(v) for k, v in BOUNDS.items()})
    z = np.log(-np.log1p(-chances["estimate"][0]))
    drop = np.log(two_stresses.acceleration_factor({"celsius": 120, "kv": 20}, MILD)["estimate"][0])
    line = alt.LifeModel("xi", "weibull", [np.log(1000) - 0.6 * z, -drop, np.log(0.6)])
    single = line.optimize_plan("constant", {"xi": (0, 1)}, 100, 1000, 0.1, {"xi": 0})
    assert plan.variance == pytest.approx(single.variance, rel=1e-4)
    assert plan.efficiency <= single.variance / plan.variance + 1e-6
    assert list(plan.groups)[:2] == ["celsius", "kv"]
    assert len(plan.plan) == 3 and plan.groups["units"].min() > 10
    assert np.isfinite(plan.cov_params).all(axis=None)


def test_without_censoring_the_classical_designs_return():
    life = alt.LifeModel("x + I(x ** 2)", "lognormal", [9, -1, 0.01, 0])
    d_optimal = life.optimize_plan("constant", {"x": (1, 3)}, 90, None, criterion="D").groups
    assert d_optimal["x"].tolist() == pytest.approx([1, 2, 3], abs=1e-4)
    assert d_optimal["units"].tolist() == pytest.approx([30, 30, 30], abs=1e-2)
    # Hoel and Levine (1964): shares follow the Lagrange polynomials at use, 3, -3 and 1.
    plan = life.optimize_plan("constant", {"x": (1, 3)}, 70, None, 0.5, {"x": 0})
    assert plan.groups["units"].tolist() == pytest.approx([30, 30, 10], abs=1e-2)
    assert plan.scaled_variance == pytest.approx(49, rel=1e-6)


@pytest.mark.parametrize("stresses", [3, 5])
def test_many_stresses_without_censoring_use_the_corners(stresses):
    names = list("uvwxy")[:stresses]
    life = alt.LifeModel(" + ".join(names), "lognormal", [9, *[-1] * stresses, 0])
    plan = life.optimize_plan("constant", dict.fromkeys(names, (-1, 1)), 1, None, criterion="D")
    assert plan.information.to_numpy() == pytest.approx(
        np.diag([1] * (stresses + 1) + [2]), abs=2e-3
    )


def test_factors_and_held_stresses(guessed, best):
    data = {"kv": [20, 40], "lot": ["a", "b"]}
    a, slope, log_sigma = guessed().params
    life = alt.LifeModel("inverse_power(kv) + lot", params=[a, 0, slope, log_sigma], data=data)
    at = {"kv": 20, "lot": "a"}
    held = life.optimize_plan("constant", {"kv": (20, 40)}, 100, 2400, 0.1, at)
    assert held.variance == pytest.approx(best(guessed()).variance)
    assert "not every coefficient" in held.notes[0]
    assert held.cov_params.isna().to_numpy().diagonal().tolist() == [False, True, False, False]
    both = life.optimize_plan(
        "constant", {"kv": (20, 40), "lot": ["a", "b"]}, 100, 2400, 0.1, at, "D"
    )
    assert both.groups.groupby("lot")["units"].sum().tolist() == pytest.approx([50, 50], abs=0.1)


def test_a_stress_that_is_harsher_when_lower(guessed, best):
    a, slope, log_sigma = guessed().params
    life = alt.LifeModel("log(gap)", params=[a - slope * np.log(40), slope, log_sigma])
    for kind in ("compromise", "step"):
        plan = life.optimize_plan(kind, {"gap": (1, 2)}, 100, 2400, 0.1, {"gap": 2})
        assert plan.variance == pytest.approx(best(guessed(), kind).variance, rel=1e-6)
    ramp = life.optimize_plan("ramp", {"gap": (1, 2)}, 100, 2400, 0.1, {"gap": 2})
    assert ramp.plan.groups[0].stress["gap"].values[-1] == 1


def test_stress_dependent_sigma_and_untransformed_time_against_a_plain_search():
    models = [
        alt.LifeModel("log(kv)", "weibull", [30, -6.2, 1.0, -0.5], sigma_formula="log(kv)"),
        alt.LifeModel("kv", "normal", [9000, -190, np.log(900)]),
    ]
    for life in models:

        def variance(x, life=life):
            shares = zip((x[0], 40), (x[1], 1 - x[1]))
            plan = [alt.Group({"kv": kv}, 100 * share, stop=2400) for kv, share in shares]
            return np.log(life.evaluate_plan(plan, 0.1, USE).variance)

        plain = optimize.minimize(variance, [30, 0.7], bounds=[(21, 39), (0.1, 0.95)])
        plan = life.optimize_plan("constant", {"kv": (20, 40)}, 100, 2400, 0.1, USE)
        assert np.log(plan.variance) == pytest.approx(plain.fun, abs=1e-5)


def test_the_compromise_has_its_middle_level_halfway():
    life = alt.LifeModel("arrhenius(celsius)", "lognormal", [-13.9, 0.855, -0.5])
    ask = {"bounds": {"celsius": (130, 220)}, "units": 40, "stop": 8000, "at": {"celsius": 130}}
    plan = life.optimize_plan("compromise", **ask, middle_share=0.3)
    low, middle, high = 1 / (plan.groups["celsius"] + 273.15)
    assert middle == pytest.approx((low + high) / 2, rel=1e-9)
    assert plan.groups["share"][1] == pytest.approx(0.3)
    assert plan.efficiency == pytest.approx(
        life.optimize_plan("constant", **ask).variance / plan.variance
    )
    assert f"{plan.efficiency:.1%}" in str(plan.summary())


@pytest.mark.parametrize("kind", ["constant", "compromise"])
def test_min_failures_binds_and_survives_rounding(guessed, best, kind):
    free, limited = best(guessed(), kind), best(guessed(), kind, min_failures=14)
    assert free.groups["expected_failures"].min() < 14
    assert 14 <= limited.groups["expected_failures"].min() < 14.001
    assert limited.variance > free.variance and limited.efficiency < free.efficiency
    assert limited.rounded().groups["expected_failures"].min() >= 14
    with pytest.raises(ValueError, match="min_failures=50 at each level"):
        best(guessed(), kind, min_failures=50)


def test_min_failures_on_each_step_and_with_two_stresses(guessed, best, two_stresses):
    life = guessed()
    plan = best(life, "step", min_failures=15)
    step = plan.plan.groups[0].stress["kv"]
    first, both = 100 * life.failure_probability([step.times[1], 2400], {"kv": step})["estimate"]
    assert min(first, both - first) == pytest.approx(15, abs=1e-3)
    plan = two_stresses.optimize_plan("constant", BOUNDS, 100, 1000, 0.1, MILD, min_failures=20)
    assert plan.groups["expected_failures"].min() == pytest.approx(20, abs=1e-3)
    assert 0.9 < plan.efficiency < 0.999


def test_an_inspected_step_test_steps_at_an_inspection(guessed, best):
    life, times = guessed(), [600, 1200, 1800]
    plan = best(life, "step", inspections=times)
    step = plan.plan.groups[0].stress["kv"]
    assert step.times[1] == 1800
    for time in np.linspace(300, 2300, 21):
        other = {"kv": alt.Profile.steps([0, time], step.values[1:])}
        group = alt.Group(other, 100, stop=2400, inspections=times)
        assert life.evaluate_plan([group], 0.1, USE).variance >= plan.variance * (1 - 1e-9)


@pytest.mark.parametrize("kind", ["constant", "step", "ramp"])
def test_testing_at_use_is_returned_and_explained(guessed, best, kind):
    life = guessed("exponential", 0.6, 0.9)
    with pytest.warns(alt.ALTWarning, match="use condition itself is best"):
        plan = best(life, kind)
    (group,) = plan.plan.groups
    assert group.stress["kv"] in (20, alt.Profile([0], [20])) and group.units == 100
    assert plan.variance == pytest.approx(1 / 60)
    assert plan.efficiency == pytest.approx(1, abs=1e-4)
    assert "use condition itself" in str(plan.summary())
    assert life.simulate_plan(plan.rounded().plan, 0.1, USE).variance == pytest.approx(
        1 / 60, rel=0.1
    )


def test_rounding_is_the_best_of_the_neighbours(guessed, best, two_stresses):
    life = guessed()
    plan = best(life, units=17)
    whole, (low, high) = plan.rounded(), plan.plan.groups
    variances = [
        life.evaluate_plan(
            [alt.Group(low.stress, n, 2400), alt.Group(high.stress, 17 - n, 2400)], 0.1, USE
        ).variance
        for n in range(1, 17)
    ]
    assert whole.variance == pytest.approx(min(variances))
    assert [type(group.units) for group in whole.plan.groups] == [int, int]
    assert whole.efficiency == pytest.approx(plan.variance / whole.variance, abs=1e-5)
    few = two_stresses.optimize_plan("constant", BOUNDS, 3, 1000, 0.1, MILD)
    assert few.rounded().groups["units"].tolist() == [1, 1, 1]
    with pytest.raises(ValueError, match="2 units cannot fill 3 groups"):
        best(life, "compromise", units=2).rounded()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"bounds": {"kv": (40, 20)}}, r"wrong order.*\(20, 40\)"),
        ({"bounds": {"kV": (20, 40)}}, "Did you mean 'kv'"),
        ({"bounds": (20, 40)}, "bounds must be a dict"),
        ({"bounds": {"kv": (30, 30)}}, "no stress to choose"),
        ({"bounds": {"kv": (20, np.inf)}}, "must be finite"),
        ({"bounds": {"kv": (-5, 40)}}, "reach too far.*above 0"),
        ({"stop": 0.01}, "next to nothing fails.*even at the highest stress"),
        ({"kind": "ramps"}, "Did you mean 'ramp'"),
        ({"criterion": "A"}, "criterion='A'"),
        ({"p": 10}, "use 0.1"),
        ({"units": 0}, "units=0 must be above 0"),
        ({"at": {"kv": [20, 25]}}, "one use condition"),
        ({"at": None}, "at lacks 'kv'"),
        ({"start": 25}, "for a step or a ramp"),
        ({"kind": "ramp", "start": 40}, "short of the highest stress"),
        ({"middle_share": 0.2}, "for kind='compromise'"),
        ({"min_failures": -1}, "must not be negative"),
        ({"curvature": np.inf}, "finite number or a range"),
        ({"curvature": 1, "at": {"kv": 45}}, "no stress here is harsher than use"),
    ],
)
def test_bad_requests_name_their_cause(guessed, changes, message):
    ask = {"kind": "constant", "bounds": {"kv": (20, 40)}, "units": 100, "stop": 2400, "at": USE}
    with pytest.raises(ValueError, match=message):
        guessed().optimize_plan(**ask | changes)


def test_requests_that_two_stresses_cannot_meet(two_stresses):
    with pytest.raises(ValueError, match="varies one stress"):
        two_stresses.optimize_plan("ramp", BOUNDS, 100, 1000, 0.1, MILD)
    with pytest.raises(ValueError, match="straight line in one stress"):
        two_stresses.optimize_plan("constant", BOUNDS, 100, 1000, 0.1, MILD, "mse", 1)
    with pytest.raises(ValueError, match="held away from its value at use"):
        two_stresses.optimize_plan("step", BOUNDS | {"celsius": 120}, 100, 1000, 0.1, MILD)


def test_min_failures_that_merges_levels_says_so():
    life = alt.LifeModel("arrhenius(c) + humidity(rh)", "lognormal", [-12, 0.65, 0.8, -0.5])
    ask = "constant", {"c": (40, 110), "rh": (50, 90)}, 100, 1000, 0.1, {"c": 40, "rh": 50}
    with pytest.warns(alt.ALTWarning, match="cannot separate their effects"):
        life.optimize_plan(*ask, min_failures=15)


def test_a_middle_share_too_small_for_min_failures_is_named(guessed, best):
    with pytest.raises(ValueError, match="Raise middle_share"):
        best(guessed(), "compromise", min_failures=21)


def test_a_slow_ramp_across_use_can_beat_testing_at_use():
    use = {"kv": 20}
    life = alt.LifeModel.from_probabilities(
        "inverse_power(kv)", "loglogistic", 0.276189, 1000, {"kv": [20, 40]}, [0.019252, 0.99642]
    )
    at_use = life.evaluate_plan(alt.Group(use, 100, 1000), 0.01, use)
    best = life.optimize_plan("ramp", {"kv": (0, 40)}, 100, 1000, 0.01, use)
    assert best.variance < 0.9955 * at_use.variance  # the best point of a fine grid
