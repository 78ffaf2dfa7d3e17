"""What the plots of a plan draw."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import altmodels as alt
from altmodels.planning import surface

USE = {"kv": 20}


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def test_levels_trace_each_stress_to_its_stop(guessed, ax):
    ramp, cycle = alt.Profile.ramp(10, 0.02, 40), alt.Profile.steps([0, 300], [38, 25]).repeat(500)
    plan = [
        alt.Group({"kv": kv}, 30, stop) for kv, stop in ((32, 2400), (ramp, 2000), (cycle, 900))
    ]
    assert guessed().evaluate_plan(plan, 0.1, USE).plot_levels(ax=ax) is ax
    flat, sloped, cycled, use = (line.get_xydata().tolist() for line in ax.lines)
    assert flat == [[0, 32], [2400, 32]] and use == [[0, 20], [2400, 20]]
    assert sloped == [[0, 10], [1500, 40], [2000, 40]]
    assert cycled[-3:] == [[800, 38], [800, 25], [900, 25]]


def test_two_stresses_are_drawn_against_each_other(two_stresses, ax):
    bounds = {"celsius": (40, 120), "kv": (5, 20)}
    plan = two_stresses.optimize_plan("constant", bounds, 100, 1000, 0.1, {"celsius": 40, "kv": 5})
    points = [c.get_offsets()[0].tolist() for c in plan.plot_levels(ax=ax).collections]
    assert points == plan.groups[["celsius", "kv"]].to_numpy().tolist()
    curves = plan.plot_variance().lines[:3]
    lowest = [line.get_xdata()[line.get_ydata().argmin()] for line in curves]
    assert lowest == pytest.approx(plan.groups["share"].tolist(), abs=0.006)
    with pytest.raises(ValueError, match="Did you mean 'kv'"):
        plan.plot_levels("kV")


@pytest.mark.parametrize("kind, start", [("constant", None), ("step", None), ("ramp", 0)])
@pytest.mark.usefixtures("large_sample_only")
def test_the_surface_is_lowest_at_the_optimum(guessed, best, ax, kind, start):
    plan = best(guessed(), kind, low=0, start=start)
    grid = surface.of_optimum(plan._optimum, plan._request, plan._assessment)
    assert 1 - 1e-6 < grid.ratio.min() < 1.01
    assert grid.x[grid.ratio.min(axis=0).argmin()] == pytest.approx(grid.own[0][0], rel=0.03)
    assert plan.plot_variance(ax) is ax and "B10 at kv = 20" in ax.get_title()


def test_one_groups_variance_is_drawn_over_its_stop(guessed, ax):
    life, step = guessed(), {"kv": alt.Profile.steps([0, 1500], [32, 40])}
    whole = life.evaluate_plan([alt.Group(step, 50, 2400)], 0.1, USE)
    stop, ratio = whole.plot_variance(ax).lines[0].get_xydata()[15]
    assert ratio * whole.variance == pytest.approx(
        life.evaluate_plan([alt.Group(step, 50, stop)], 0.1, USE).variance
    )


@pytest.mark.filterwarnings("ignore:About .* no estimate:altmodels.ALTWarning")
def test_the_histogram_accounts_for_every_run(guessed, best, ax):
    life = guessed()
    runs = life.simulate_plan(best(life, units=20).rounded().plan, 0.1, USE, n_sim=800)
    assert runs.plot_estimates(ax) is ax
    drawn, lost = ax.patches[0].get_data().values.sum(), runs.estimates.isna().sum()
    assert ax.get_title().endswith(f"{lost} without an estimate; {800 - lost - drawn} off the axis")
    assert np.log(ax.lines[1].get_xdata()[0]) == pytest.approx(runs.estimates.mean() - runs.bias)
