"""Plans for degradation tests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from tests.families.degradation import cases

BOND, ROOM, OVENS = "log(newtons) ~ arrhenius(celsius)", {"celsius": 25}, {"celsius": (25, 70)}
VALUES = {"Intercept": -41.152478, "arrhenius(celsius)": 1.272844, "initial": 4.471291}
LIFE = alt.DegradationLifeModel(BOND, "sqrt", 40, VALUES | {"sigma": 0.157969})
RELATION = {"Intercept": 11.0, "inverse_power(kv)": 2.0}


def best(life=LIFE, **options):
    return life.optimize_plan("constant", OVENS, 88, 16, p=0.01, at=ROOM, **options)


def test_the_published_plan_for_the_adhesive_bond():
    found = best()
    groups = found.groups
    assert_allclose(groups["share"], [0.204, 0.634, 0.162], atol=6e-4)
    assert_allclose(groups["celsius"], [np.nan, 54.76, 70], atol=0.01, equal_nan=True)
    assert groups["stop"].tolist() == [0, 16, 16]
    assert_allclose(found.precision(), 1.909, atol=5e-4)
    assert found.efficiency > 0.9999 and "equivalence theorem" in str(found)
    whole = found.rounded(steps={"celsius": 5})
    assert whole.groups["units"].tolist() == [18, 56, 14] and whole.groups["celsius"][1] == 55
    assert_allclose(whole.efficiency, found.variance / whole.variance, atol=1e-4)
    assert found.sample_size(1.5) == np.ceil(88 * (np.log(found.precision()) / np.log(1.5)) ** 2)
    assert alt.compare_plans(found, whole)["efficiency"][0] == 1


def test_a_fit_gives_the_same_plan(shared):
    data = pd.read_csv(shared / "adhesive_bond.csv")
    res = alt.DegradationModel.from_formula(BOND, data, "weeks", "sqrt", 40).fit()
    assert_allclose(best(res).variance, best().variance, rtol=1e-4)
    assert best(res, augment=True).variance < 0.7 * best(res).variance


@pytest.mark.parametrize("criterion", ["variance", "D"])
@pytest.mark.parametrize("own", [{"limit": 1.0}, {"power": 1.5}])
def test_no_random_plan_beats_the_certificate(own, criterion):
    path, rng = "saturating" if "limit" in own else "logistic", np.random.default_rng(0)
    values = RELATION | own | {"initial": 4, "sigma": 0.1}
    life = alt.DegradationLifeModel(cases.FORMULA, path, 2.5, values)
    found = life.optimize_plan("constant", {"kv": (15, 40)}, 60, 100, 0.1, cases.USE, criterion)
    assert found.efficiency > 0.999

    def loss(one):
        return one.variance if criterion == "variance" else np.linalg.det(one.cov_params)

    for _ in range(10):
        groups, shares = [], found.groups["share"] * rng.uniform(0.9, 1.1, len(found.plan))
        for group, share in zip(found.plan, shares / shares.sum()):
            stress = {k: np.clip(v + rng.normal(), 15, 40) for k, v in group.stress.items()}
            groups.append(
                alt.Group(stress, 60 * share, min(group.stop * rng.uniform(0.9, 1.1), 100))
            )
        assert loss(life.evaluate_plan(groups, 0.1, cases.USE)) > loss(found)


def test_a_laboratory_has_only_some_ovens_and_times():
    found = best(levels={"celsius": [40, 50, 60, 70]}, inspections=[4, 8, 12])
    assert set(found.groups["celsius"].dropna()) <= {40, 50, 60, 70}
    assert set(found.groups["stop"]) <= {0, 4, 8, 12, 16}
    assert found.efficiency > 0.999 and found.variance > best().variance


def repeated_plan(units):
    return [alt.Group({"kv": kv}, units, inspections=[20, 40, 70, 100]) for kv in (20, 40)]


@pytest.mark.parametrize(
    ("options", "spreads"),
    [
        ({"repeated": True}, {"initial": 4, "sd_mu": 0.3, "sd_initial_given_mu": 0.15}),
        ({"process": "gamma", "initial": 4}, {}),
        ({"process": "wiener"}, {"initial": 4, "sd_initial": 0.1}),
        ({}, {"initial": 4}),
    ],
)
def test_simulation_agrees_with_the_large_sample_variance(options, spreads):
    values = RELATION | {"sigma": 0.1} | spreads
    life = alt.DegradationLifeModel(cases.FORMULA, "linear", 2.5, values, **options)
    aged = [alt.Group({"kv": kv}, 20, stop=100) for kv in (20, 40)]
    plan = repeated_plan(20) if options else [alt.Group({}, 10, stop=0), *aged]
    runs = life.simulate_plan(plan, 0.1, cases.USE, n_sim=400)
    assert runs.estimable == 1
    assert_allclose(runs.variance, runs.large_sample.variance, rtol=3 * np.sqrt(2 / 400))
    assert "400 simulated tests" in str(runs) and runs.error_factor() > 1
    known = {key: options[key] for key in options.keys() - {"repeated"}}
    known |= {"unit": "unit"} if options else {}
    res = alt.DegradationModel.from_formula(
        cases.FORMULA, life.simulate(plan), "time", "linear", 2.5, **known
    ).fit()
    assert np.all(np.abs(res.params - life.params) <= 4 * res.bse)


def test_sensitivity_and_plots():
    found = best()
    other = alt.DegradationLifeModel(BOND, "sqrt", 40, VALUES | {"Intercept": -40.5, "sigma": 0.2})
    table = found.sensitivity({"slower": other})
    assert_allclose(
        table["efficiency"], [1, best(other).variance / table["variance"][1]], rtol=1e-4
    )
    assert found.plot_levels().get_ylabel() == "celsius"
    assert min(line.get_ydata().min() for line in found.plot_variance().lines) > 0.9999


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([alt.Group({"celsius": t}, 10, stop=16) for t in (50, 70)], "cannot estimate the model"),
        ([alt.Group({"celsius": 70}, 10)], "waits for failures"),
        ([alt.Group({"celsius": 70}, 10, inspections=[2, 4])], "reads a unit once"),
        ([alt.Group({}, 10, stop=0)], "No unit of this plan is aged"),
    ],
)
def test_plans_that_cannot_work(groups, words):
    with pytest.raises(ValueError, match=words):
        LIFE.evaluate_plan(groups, 0.1, ROOM)


def test_a_life_test_has_no_unaged_group():
    with pytest.raises(ValueError, match="degradation test only"):
        alt.LifeModel("1", "weibull", [1, 0]).evaluate_plan([alt.Group({}, 10, stop=0)])
