import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

from altmodels.data.censored import CensoredData
from altmodels.data.turnbull import kaplan_meier, plotting_points, turnbull

INF = np.inf


def lives(lower, upper, weight=1.0, entry=-INF):
    return CensoredData(
        *(np.array(a, float) for a in np.broadcast_arrays(lower, upper, weight, entry))
    )


def test_complete_data_plot_at_the_middle_of_each_jump():
    time, fraction = plotting_points(lives([3, 1, 4, 2], [3, 1, 4, 2]), None)
    assert_allclose(time, [1, 2, 3, 4])
    assert_allclose(fraction, (np.arange(1, 5) - 0.5) / 4)


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.booleans(), st.integers(1, 4), st.integers(0, 8)),
        max_size=12,
    )
)
def test_both_estimates_are_the_product_limit_with_counts_and_late_entry(rows):
    time, failed, count, entry = np.array([(5, True, 1, 0), (10, False, 1, 0), *rows]).T
    entry = np.minimum(entry, time - 1)
    data = lives(time, np.where(failed, time, INF), count, entry)
    times = np.unique(time[failed == 1])
    hazard = [count @ ((time == t) * failed) / (count @ ((entry < t) & (time >= t))) for t in times]
    expected = [times, 1 - np.cumprod(1 - np.array(hazard))]
    assert_allclose(kaplan_meier(data), expected)
    assert_allclose(turnbull(data)[:2], expected, atol=1e-9)


def test_one_look_at_each_unit_gives_the_isotonic_regression():
    # The shares found failed are 0.2, 0.5, 0.3 and 0.8; the middle two pool to 0.4.
    looks, failed = [1, 2, 3, 4], [2, 5, 3, 8]
    data = lives([-INF] * 4 + looks, looks + [INF] * 4, failed + [10 - n for n in failed])
    time, fraction = plotting_points(data, None)
    assert_allclose(time, [1, 2, 4])
    assert_allclose(fraction, [0.2, 0.4, 0.8], atol=1e-6)


def test_overlapping_intervals_with_late_entry_reach_the_maximum():
    rng = np.random.default_rng(0)
    life = rng.integers(1, 8, 80)
    lower = np.maximum(life - rng.integers(1, 4, 80), 0)
    upper = life + rng.integers(0, 2, 80)
    entry = np.minimum(lower, rng.integers(0, 3, 80))

    def survival(rates):
        return np.exp(-np.append(0, np.cumsum(rates)))

    def loss(rates):
        s = survival(rates)
        return -np.log((s[lower] - s[upper]) / s[entry] + 1e-300).sum()

    best = optimize.minimize(loss, np.full(8, 0.3), bounds=[(1e-9, 30)] * 8, tol=1e-13)
    time, fraction, _ = turnbull(lives(lower, upper, 1, entry))
    assert time.size >= 6
    assert_allclose(fraction, 1 - survival(best.x)[time.astype(int)], atol=1e-3)


def test_many_different_intervals_follow_the_truth():
    rng = np.random.default_rng(1)
    life, phase = rng.weibull(2, 20_000), rng.uniform(0, 0.2, 20_000)
    lower = np.floor((life - phase) / 0.2) * 0.2 + phase
    time, fraction = plotting_points(lives(np.where(lower > 0, lower, -INF), lower + 0.2), None)
    assert np.abs(fraction - stats.weibull_min(2).cdf(time)).max() < 0.03


def test_the_model_supplies_what_failed_while_nobody_watched():
    # Nobody is watched before 1, or from 3 to 5; the estimate alone would stay at 1 from 3 on.
    data = lives([2, 3, 6, 7], [2, 3, 6, 7], entry=[1, 1, 5, 5])
    time, fraction = plotting_points(data, lambda t: t / 10)
    assert_allclose(time, [2, 3, 6, 7])
    assert fraction == pytest.approx([0.1 + 0.9 / 4, 0.1 + 2.7 / 4, 0.625, 0.875])
