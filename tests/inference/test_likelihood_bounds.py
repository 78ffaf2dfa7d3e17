import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from altmodels.inference import ridges
from tests.support import USE, exposure, motors
from tests.sweep import brute_force, hard_problems
from tests.sweep.judge import GOOD_BOUNDS, judge, judge_bounds


def test_the_published_step_test_has_both_bounds():
    volts = alt.Profile.steps(*hard_problems.SIX_STEPS)
    hours = [280, 310, 330, 352, 360, 366, 371, 374, 378, 381, 385]
    res = exposure("hours ~ inverse_power(volts)", pd.DataFrame({"hours": hours, "volts": volts}))
    answer = res.percentiles(0.1, {"volts": 3})[["estimate", "lower", "upper"]].iloc[0]
    assert_allclose(answer, [100.397, 8.47624, 255.619], rtol=5e-6)


@pytest.mark.parametrize("seed", range(6))
def test_nine_units_on_six_steps_agree_with_brute_force(seed):
    question = brute_force.Question.of_step_test(seed)
    assert judge_bounds(question) == ["at the level"] * 2


# 383 has a false peak where the exposure overflows, and 3148 a true one far from the estimate.
@pytest.mark.parametrize("seed", [42, 383, 721, 890, 1137, 1837, 3148])
def test_hard_problems_agree_with_brute_force(seed):
    verdicts = judge_bounds(brute_force.Question.of_hard_problem(seed))
    assert len(verdicts) == 2 and set(verdicts) <= set(GOOD_BOUNDS)


@pytest.mark.parametrize("seed", [5793, 6077])
def test_a_higher_peak_beyond_a_dip_is_found(seed):
    assert judge(seed)[0] == "maximum"


def test_an_ordinary_test_is_spared_the_search_for_ridges(monkeypatch):
    monkeypatch.delattr(ridges, "along_ridges")
    assert np.isfinite(motors().percentiles(0.1, USE).to_numpy()).all()


def test_calibrated_prediction_reaches_far_tails():
    future = motors().predictive_distribution(USE, n_sim=400)
    times = future.isf(np.array([1e-4, 1e-12, 1e-20]))
    assert np.all(np.diff(times) > 0)
    assert_allclose(future.sf(times), [1e-4, 1e-12, 1e-20], rtol=1e-5)
