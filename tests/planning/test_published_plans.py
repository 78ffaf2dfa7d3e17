"""Plans from Hong, Ma and Meeker (2010), Park, and Miller and Nelson (1983).

Where a figure has more digits than the paper's, it was computed independently with scipy.
"""

import numpy as np
import pytest
from scipy import optimize, stats

import altmodels as alt

pytestmark = pytest.mark.usefixtures("large_sample_only")


def low_level(evaluation):
    low, high = evaluation.plan.groups
    assert high.stress == {"kv": 40}
    return np.log2(low.stress["kv"] / 20), low.units / evaluation.plan.units


@pytest.mark.parametrize(
    "dist, p, xi, share, scaled",
    [
        ("weibull", 0.01, 0.6444, 0.7868, 95.19),
        ("weibull", 0.1, 0.6819, 0.7061, 119.95),
        ("weibull", 0.5, 0.7043, 0.6438, 149.41),
        ("lognormal", 0.01, 0.3899, 0.8175, 12.57),
        ("lognormal", 0.1, 0.4404, 0.7412, 14.90),
        ("lognormal", 0.5, 0.4882, 0.6414, 20.91),
    ],
)
def test_two_constant_levels(guessed, best, dist, p, xi, share, scaled):
    plan = best(guessed(dist), p=p)
    assert low_level(plan) == pytest.approx((xi, share), abs=1e-4)
    assert round(plan.scaled_variance, 2) == scaled
    assert 0.99999 < plan.efficiency <= 1


@pytest.mark.parametrize(
    "dist, g0, g1, fixed, start, rate, scaled",
    [
        ("weibull", 6, 9, 0, 0, 0.02405, 1634.70),
        ("weibull", 6, 9, None, 13.893, 0.01885, 1493.50),
        ("lognormal", 5.9237158, 5.3102137, 0, 0, 0.02646, 509.56),
        ("lognormal", 5.9237158, 5.3102137, None, 10.718, 0.02390, 475.47),
    ],
)
def test_ramps(best, dist, g0, g1, fixed, start, rate, scaled):
    life = alt.LifeModel("inverse_power(kv)", dist, [g0 + g1 * np.log(40), g1, np.log(0.5)])
    plan = best(life, "ramp", low=0, start=fixed)
    ramp = plan.plan.groups[0].stress["kv"]
    assert ramp.values.tolist() == pytest.approx([start, 40], rel=1e-3)
    assert (40 - ramp.values[0]) / ramp.times[1] == pytest.approx(rate, rel=1e-3)
    assert round(plan.scaled_variance, 2) == scaled
    assert plan.efficiency < 0.1


@pytest.mark.parametrize("low", [22, 30, 37])
def test_one_step_up_run_to_failure(guessed, best, low):
    life, e = guessed("exponential"), np.log(low / 20) / np.log(40 / low)
    plan = best(life, "step", stop=None, start=low)
    step, mean = plan.plan.groups[0].stress["kv"], life.mean_life({"kv": low})["estimate"][0]
    assert step.values.tolist() == [low, low, 40]
    assert step.times[1] == pytest.approx(mean * np.log((1 + 2 * e) / e), rel=1e-4)
    assert plan.scaled_variance == pytest.approx((1 + 2 * e) ** 2, rel=1e-7)


@pytest.mark.parametrize(
    "curvature, units, xi, share, mse",
    [
        (0, 30, 0.4858, 0.8288, 1.02543),
        (0, 100, 0.4858, 0.8288, 0.30763),
        (1, 30, 0.4124, 0.8624, 1.04656),
        (1, 100, 0.3240, 0.9123, 0.40693),
        (-1, 30, 0.4472, 0.8680, 1.46468),
        (-1, 100, 0.3479, 0.9180, 0.54844),
        (2, 30, 0.2973, 0.9177, 1.24372),
        (2, 100, 0.1922, 0.9612, 0.52870),
    ],
)
def test_minimum_mse(guessed, best, curvature, units, xi, share, mse):
    life = guessed("exponential", 0.01, 0.99)
    plan = best(life, units=units, criterion="mse", curvature=curvature)
    assert low_level(plan) == pytest.approx((xi, share), abs=1e-4)
    assert round(plan.mse, 5) == mse
    assert plan.bias == pytest.approx(-curvature * low_level(plan)[0])


def park(xi, share, units, curvature, bias=True):
    """Park's (3.3), for p_U = 0.01 and p_H = 0.99."""
    hazard = np.log(1 / 0.99) ** (1 - xi) * np.log(100) ** xi * np.exp(curvature * xi * (1 - xi))
    variance = 1 / (share * -np.expm1(-hazard)) + xi**2 / ((1 - share) * 0.99)
    return bias * (curvature * xi) ** 2 + variance / (units * (1 - xi) ** 2)


def least(function):
    options = {"xatol": 1e-8, "fatol": 1e-12}
    box = [(0.01, 0.99)] * 2
    return optimize.minimize(
        function, [0.3, 0.9], method="Nelder-Mead", bounds=box, options=options
    )


@pytest.mark.parametrize("ends", [(-1, 2), (-1, 1), (0, 3)])
def test_a_range_of_curvatures_gives_the_best_worst_case(guessed, best, ends):
    plan = best(guessed("exponential", 0.01, 0.99), criterion="mse", curvature=ends)
    worst = least(lambda x: park(*x, 100, np.linspace(*ends, 101)).max())
    assert plan.mse == pytest.approx(worst.fun, rel=1e-6)
    assert low_level(plan) == pytest.approx(worst.x, abs=1e-3)


def test_parks_sample_size_plans_anew_for_each_n(guessed, best):
    def half_width(units):
        x = least(lambda x: park(*x, units, 1)).x
        return stats.norm.ppf(0.95) * np.sqrt(park(*x, units, 0, bias=False))

    life = guessed("exponential", 0.01, 0.99)
    plan = best(life, units=30, criterion="mse", curvature=1)
    n = plan.sample_size(np.exp(0.6), alpha=0.1)
    assert half_width(n) <= 0.6 < half_width(n - 1)
    scaled_up = life.evaluate_plan(plan.plan, 0.1, {"kv": 20}, curvature=1)
    assert scaled_up.sample_size(np.exp(0.6), alpha=0.1) < 0.9 * n
