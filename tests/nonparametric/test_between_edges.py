"""Bounds within an interval in which nearly all units fail."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import altmodels as alt
from altmodels.nonparametric.intervals import band_crossings, bands_between

SHARES = st.one_of(st.just(0.0), st.floats(1e-12, 1))


@given(st.lists(st.tuples(SHARES, SHARES, SHARES), min_size=1, max_size=4))
def test_bounds_never_cross(shares):
    lower, estimate, upper = np.cumprod(np.sort(shares, axis=1), axis=0).T
    bands, edges = np.array([estimate, lower, upper])[:, None], np.arange(len(shares) + 1.0)
    times = band_crossings(edges, bands, np.array([0.01, 0.5, 0.99]))
    survival = bands_between(edges, bands, np.linspace(0.1, edges[-1], 17))
    for estimate, lower, upper in (np.nan_to_num(times, nan=np.inf), survival):
        assert np.all((lower <= estimate + 1e-9) & (estimate <= upper + 1e-9))


@pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
def test_a_level_that_had_all_failed_by_the_first_inspection():
    celsius = np.repeat([85, 125, 150], 20)
    life = 2943 * np.exp(0.7 * 11604.518 * (1 / (celsius + 273.15) - 1 / 358.15))
    life *= np.random.default_rng(0).weibull(2, 60)
    lower = np.minimum(life // 250 * 250, 3000)
    upper = np.where(life < 3000, lower + 250, np.nan)
    data = pd.DataFrame({"celsius": celsius, "lo": lower, "hi": upper})
    res = alt.OrderedHazardModel.from_formula("Interval(lo, hi) ~ arrhenius(celsius)", data).fit()
    assert res.percentiles(0.5, {"celsius": 150})[["lower", "upper"]].values.tolist() == [[0, 250]]


def test_a_percentile_early_in_the_first_interval_is_only_interpolated():
    data = alt.datasets.load("insulating_fluid")
    res = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data, [0, 1, 10]).fit()
    with pytest.warns(alt.ALTWarning, match="early in the first interval"):
        res.percentiles(0.005, {"kv": 34})
