"""The chance of no estimate, the error factor, and the plan that makes it least."""

import re

import numpy as np
import pytest
from scipy import stats

import altmodels as alt

USE = {"kv": 20}
quiet = pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")


def two_levels(low, units):
    return alt.Plan(alt.Group({"kv": kv}, n, 2400) for kv, n in zip((low, 40), units))


def test_the_error_factor_of_exponential_lives_follows_from_the_gamma_distribution():
    life = alt.LifeModel("1", "exponential", [3.0])
    runs = life.simulate_plan([alt.Group({}, 6)], n_sim=20_000)
    ratio = stats.gamma(6, scale=1 / 6)
    for level in (0.5, 0.9):
        factor = runs.error_factor(level)
        assert ratio.cdf(factor) - ratio.cdf(1 / factor) == pytest.approx(level, abs=0.01)
    with pytest.raises(ValueError, match="use 0.9"):
        runs.error_factor(90)


def test_a_plan_that_often_gives_no_estimate_is_warned_of(guessed, best):
    life = guessed("lognormal")
    with pytest.warns(alt.ALTWarning, match="no estimate.*criterion='simulated'") as caught:
        optimum = best(life, units=20, p=0.01)
    whole = optimum.rounded()
    stated = float(re.search(r"About (\d+)%", str(caught[0].message))[1]) / 100
    assert stated == pytest.approx(whole.groups["chance_of_none"][0], abs=0.04)
    assert len(caught) == 1 and "no estimate" in whole.notes[0]
    with pytest.warns(alt.ALTWarning, match="no estimate"):
        life.evaluate_plan(whole.plan, 0.01, USE)
    with pytest.warns(alt.ALTWarning, match="no estimate") as caught:
        runs = life.simulate_plan(whole.plan, 0.01, USE, n_sim=500)
    assert len(caught) == 1 and runs.error_factor(0.9) == np.inf > runs.error_factor(0.5)


@pytest.mark.parametrize(("units", "warns"), [(16, True), (19, False)])
def test_the_warning_comes_at_five_percent(guessed, recwarn, units, warns):
    found = guessed().evaluate_plan(two_levels(31.8, (units, 30)), 0.1, USE)
    none = found.groups["chance_of_none"][0]
    assert 0.006 < abs(none - 0.05) < 0.02 and (none > 0.05) == warns == bool(recwarn.list)


def test_a_step_is_warned_of_though_it_is_sure_of_failures(guessed):
    step = [alt.Group({"kv": alt.Profile.steps([0, 600], [30, 40])}, 30, 2400)]
    with pytest.warns(alt.ALTWarning, match="no estimate"):
        assert guessed().evaluate_plan(step, 0.1, USE).groups["chance_of_none"][0] < 1e-6


def test_a_vast_plan_with_a_token_group_is_warned_of(guessed):
    with pytest.warns(alt.ALTWarning, match="no estimate"):
        guessed().evaluate_plan(two_levels(30, (5, 10**9)), 0.1, USE)


@quiet
def test_the_simulated_plan_matches_the_best_of_a_grid(guessed, best):
    life = guessed("lognormal")
    found = best(life, units=20, p=0.01, criterion="simulated", n_sim=1000)
    assert found.plan.units == 20 and all(group.units % 1 == 0 for group in found.plan)
    ours, grid = (
        np.log(life.simulate_plan(plan, 0.01, USE, n_sim=10_000, seed=9).error_factor())
        for plan in (found.plan, two_levels(20 * 2**0.5, (16, 4)))
    )
    assert ours < 1.03 * grid
    assert "by simulated error factor" in str(found) and "Error factor" in str(found)


@quiet
@pytest.mark.usefixtures("large_sample_only")
@pytest.mark.parametrize("kind", ["compromise", "step"])
def test_other_kinds_improve_on_their_large_sample_optimum(guessed, best, kind):
    life, ask = guessed("lognormal"), {"kind": kind, "units": 16, "p": 0.01}
    small, large = best(life, criterion="simulated", n_sim=100, **ask), best(life, **ask).rounded()
    ours, theirs = (
        life.simulate_plan(one, 0.01, USE, n_sim=600, seed=9).error_factor()
        for one in (small, large)
    )
    assert len(small.plan) == len(large.plan) and ours < theirs


@quiet
def test_the_search_follows_its_seed_and_keeps_its_limits(guessed, best):
    ask = {"units": 24, "criterion": "simulated", "n_sim": 100, "min_failures": 5}
    first, again = (best(guessed(), seed=4, **ask) for _ in range(2))
    assert first.plan == again.plan and first.groups["expected_failures"].min() >= 5
    with pytest.raises(ValueError, match="whole units"):
        best(guessed(), units=20.5, criterion="simulated")
