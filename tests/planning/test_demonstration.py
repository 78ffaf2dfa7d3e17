"""Demonstration plans against the binomial statement, worked out with scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from tests.support import Z, motors

USE, HOT = {"kv": 20}, {"kv": 40}


def life(dist="weibull", sigma=0.5):
    return alt.LifeModel("inverse_power(kv)", dist, [18, 3, np.log(sigma)])


def test_the_textbook_plan():
    model = alt.LifeModel("1", "weibull", [8, -np.log(1.5)])
    assert model.demonstration_plan(100, 0.9, 0.95, stop=48).units == 86


@given(
    dist=st.sampled_from(["weibull", "lognormal", "loglogistic"]),
    sigma=st.floats(0.3, 2),
    reliability=st.floats(0.6, 0.9999),
    confidence=st.floats(0.5, 0.99),
    failures=st.integers(0, 5),
    stop=st.floats(60, 400),
)
def test_the_fewest_units_and_the_earliest_stop(
    dist, sigma, reliability, confidence, failures, stop
):
    model, z = life(dist, sigma), Z[dist]
    need = 1000, reliability, confidence, USE, HOT

    def passes(units, stop):
        p = z.cdf(z.ppf(1 - reliability) + np.log(8 * stop / 1000) / sigma)
        return stats.binom.cdf(failures, units, p)

    demo = model.demonstration_plan(*need, stop=stop, failures=failures)
    assert passes(demo.units, stop) - 1e-9 <= 1 - confidence < passes(demo.units - 1, stop) + 1e-9
    p = model.get_distribution(HOT).cdf(stop)
    assert_allclose(demo.pass_probability, stats.binom.cdf(failures, demo.units, p), atol=1e-9)
    other = model.demonstration_plan(*need, units=30, failures=failures)
    assert_allclose(passes(30, other.stop), 1 - confidence)


def test_profiles_a_fit_and_untransformed_time():
    steps = {"kv": alt.Profile.steps([0, 200], [20, 40])}
    stepped = life().demonstration_plan(1000, 0.9, 0.9, USE, steps, units=10)
    steady = life().demonstration_plan(1000, 0.9, 0.9, USE, units=10)
    assert_allclose(200 + 8 * (stepped.stop - 200), steady.stop)
    res, need = motors(), (1e4, 0.9, 0.9, {"celsius": 130}, {"celsius": 190})
    a, b = (m.demonstration_plan(*need, units=10) for m in (res, res.life_model))
    assert str(a.summary()) == str(b.summary()) and "0.100  required" in str(a.summary())
    normal = alt.LifeModel("1", "normal", [5000, np.log(100)])
    expected = 1000 + 100 * (stats.norm.ppf(1 - 0.1**0.1) - stats.norm.ppf(0.1))
    assert_allclose(normal.demonstration_plan(1000, 0.9, units=10).stop, expected)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"units": 5}, "not both"),
        ({"stop": None}, "Give stop="),
        ({"reliability": 99}, "use 0.99"),
        ({"confidence": 0.1}, "Did you mean 0.9"),
        ({"stop": None, "units": 2, "failures": 2}, "at least 3"),
        ({"at": {"kv": [30, 40]}}, "one condition"),
        ({"use": None}, "use"),
        ({"stop": 1e-9}, "no number of units"),
    ],
)
def test_bad_requests(changes, words):
    request = {"time": 1000, "reliability": 0.9, "use": USE, "at": HOT, "stop": 100}
    with pytest.raises(ValueError, match=words):
        life().demonstration_plan(**request | changes)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"reliability": 0.01}, "give 0.99"),
        ({"use": HOT, "at": USE}, "milder than use"),
        ({"use": {"kv": alt.Profile.steps([0, 0.5], [30, 20])}}, "repeat"),
    ],
)
def test_doubtful_requests(changes, words):
    request = {"time": 1000, "reliability": 0.9, "use": USE, "at": HOT, "stop": 100}
    with pytest.warns(alt.ALTWarning, match=words):
        life().demonstration_plan(**request | changes)


def test_a_duty_cycle_that_is_not_repeated():
    day, held = alt.Profile.steps([0, 1], [30, 20]), alt.Profile.steps([0, 1, 9e3], [30, 20, 20])
    for ask, value in ((life().percentiles, 0.1), (life().failure_probability, 5000)):
        with pytest.warns(alt.ALTWarning, match="holds at 20"):
            once = ask(value, {"kv": day})["estimate"]
        assert_allclose(ask(value, {"kv": held})["estimate"], once, equal_nan=False)
        ask(value, {"kv": day.repeat(3)})
