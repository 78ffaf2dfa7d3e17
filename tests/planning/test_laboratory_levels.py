"""Plans for the levels that a laboratory has, and with round stresses."""

import itertools

import numpy as np
import pytest

import altmodels as alt

USE, OVENS = {"kv": 20}, [24, 29, 33, 38]
pytestmark = pytest.mark.usefixtures("large_sample_only")


def variances(life, pairs, total, counts):
    """Of two-level plans, by (low, high, units at the low level)."""
    return {
        (low, high, n): life.evaluate_plan(
            [alt.Group({"kv": low}, n, 2400), alt.Group({"kv": high}, total - n, 2400)], 0.1, USE
        ).variance
        for (low, high), n in itertools.product(pairs, counts)
    }


def test_the_allocation_to_given_levels_beats_every_other(guessed, best):
    life = guessed()
    found = best(life, units=400, levels={"kv": OVENS})
    others = variances(life, itertools.combinations(OVENS[1:], 2), 400, range(200, 390, 20))
    assert set(found.groups["kv"]) < set(OVENS) and found.efficiency > 0.9999
    assert 0.97 * min(others.values()) < found.variance <= min(others.values())
    without_bounds = life.optimize_plan("constant", None, 400, 2400, 0.1, USE, levels={"kv": OVENS})
    assert without_bounds.plan == found.plan


def test_levels_keep_min_failures(guessed, best):
    found = best(guessed(), levels={"kv": OVENS}, min_failures=12)
    assert found.groups["kv"].tolist() == [33, 38]
    assert found.groups["expected_failures"].min() >= 12


@pytest.mark.parametrize("kind", ["step", "ramp"])
def test_a_profile_starts_from_the_best_level(guessed, best, kind):
    life = guessed()
    found = best(life, kind, levels={"kv": [*OVENS[:3], 40]})
    each = [best(life, kind, start=start).variance for start in OVENS[:3]]
    assert found.variance == pytest.approx(min(each), rel=1e-5)


def test_a_compromise_takes_three_of_the_levels(guessed, best):
    found = best(guessed(), "compromise", levels={"kv": [25, 31, 35, 39, 40]})
    assert found.groups["kv"].tolist() == [31, 35, 40] and found.groups["share"][1] == 0.2


def test_one_stress_may_have_levels_and_another_not(two_stresses):
    bounds, use = {"celsius": (40, 120), "kv": (5, 20)}, {"celsius": 40, "kv": 5}
    ask = ("constant", bounds, 200, 1000, 0.1, use)
    free = two_stresses.optimize_plan(*ask)
    found = two_stresses.optimize_plan(*ask, levels={"celsius": [60, 85, 120]})
    assert set(found.groups["celsius"]) <= {60, 85, 120} and found.efficiency > 0.999
    assert free.variance * 0.999 < found.variance < 1.5 * free.variance
    whole = free.rounded(steps={"celsius": 10, "kv": 2.5})
    assert len(whole.plan) <= len(free.plan) and whole.plan.units == 200
    assert not (whole.groups[["celsius", "kv"]] % [10, 2.5]).to_numpy().any()


@pytest.mark.parametrize(("step", "top"), [(5, 40), (3, 39), (0.1, 40)])
def test_rounding_chooses_the_allocation_again(guessed, best, step, top):
    life = guessed()
    exact = best(life)
    found = exact.rounded(steps={"kv": step})
    below = exact.groups["kv"][0] // step
    pairs = [(round(count * step, 9), top) for count in (below, below + 1)]
    others = variances(life, pairs, 100, range(55, 86))
    assert (*found.groups["kv"], found.groups["units"][0]) == min(others, key=others.get)
    assert found.efficiency == pytest.approx(exact.variance / found.variance, rel=1e-4)


def test_rounding_adds_no_level():
    life = alt.LifeModel("kv + I(kv**2)", "lognormal", [14, -0.3, 0.002, -0.7])
    exact = life.optimize_plan("constant", {"kv": (20, 40)}, 90, None, criterion="D")
    assert exact.groups["kv"].round(2).tolist() == [20, 30, 40]
    assert exact.rounded(steps={"kv": 4}).groups["kv"].tolist() in ([20, 28, 40], [20, 32, 40])


@pytest.mark.parametrize("kind", ["compromise", "step", "ramp"])
def test_every_kind_can_be_rounded(guessed, best, kind):
    exact = best(guessed(), kind, low=0)
    found = exact.rounded(steps={"kv": 2})
    stresses = [getattr(group.stress["kv"], "values", [group.stress["kv"]]) for group in found.plan]
    assert len(found.plan) == len(exact.plan) and not (np.concatenate(stresses) % 2).any()
    assert exact.variance <= found.variance < 1.15 * exact.variance


@pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")
def test_a_simulated_plan_keeps_to_levels_and_steps(guessed, best):
    life, ask = (
        guessed("lognormal"),
        {"units": 20, "p": 0.01, "criterion": "simulated", "n_sim": 150},
    )
    found = best(life, levels={"kv": [24, 29, 40]}, **ask)
    assert {29, 40} <= set(found.groups["kv"]) <= {24, 29, 40} and found.plan.units == 20
    # The large-sample criterion would choose 25, where half of the tests see no failure.
    assert best(life, **ask).rounded(steps={"kv": 5}).groups["kv"].tolist() == [30, 40]


def test_a_plan_made_by_hand_gets_the_nearest_multiples(guessed):
    plan = [alt.Group({"kv": kv}, n, 2400) for kv, n in ((31.4, 50), (34.8, 30), (39.2, 20))]
    found = guessed().evaluate_plan(plan, 0.1, USE).rounded(steps={"kv": 2})
    assert found.groups[["kv", "units"]].to_numpy().tolist() == [[32, 50], [34, 30], [40, 20]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": [30, 40]}, "levels must be a dict"),
        ({"levels": {"kV": [30, 40]}}, "Did you mean 'kv'"),
        ({"levels": {"kv": [30, 45]}}, "45, which is not within the bounds"),
        ({"levels": {"kv": []}}, "list of numbers"),
        ({"levels": {"kv": [30, 40]}, "kind": "compromise"}, "gives only two"),
        ({"levels": {"kv": [22, 40]}, "kind": "step", "start": 25}, "must be one of levels"),
    ],
)
def test_bad_levels_are_refused(guessed, best, options, message):
    with pytest.raises(ValueError, match=message):
        best(guessed(), **options)


@pytest.mark.parametrize(
    ("steps", "message"),
    [(5, "must be a dict"), ({"kv": 0}, "above 0"), ({"v": 5}, "not use"), ({"kv": 30}, "smaller")],
)
def test_bad_steps_are_refused(guessed, best, steps, message):
    with pytest.raises(ValueError, match=message):
        best(guessed()).rounded(steps)
