"""Fleet forecasts, against binomials, confidence bounds and a published value."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt
from altmodels.inference import forecast
from altmodels.inference.counts import CountMixture

DATA = alt.datasets.load("motorettes")
RES = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", DATA).fit()
USE = {"celsius": 130}


@given(st.lists(st.tuples(st.integers(1, 3000), st.floats(0, 1)), min_size=1, max_size=4))
def test_the_count_is_a_sum_of_binomials(groups):
    pmf = np.ones(1)
    for n, p in groups:
        pmf = np.convolve(pmf, stats.binom.pmf(np.arange(n + 1), n, round(p, 9)))
    units, chance = np.array(groups).T
    counts = CountMixture.of(chance[None].round(9), units, np.ones(1))
    for level in (0.01, 0.5, 0.99):
        k = int(np.searchsorted(pmf.cumsum(), level))
        assert counts.cdf(k) == pytest.approx(pmf[: k + 1].sum(), abs=1e-3)


@pytest.mark.parametrize("units", [1, 100, 10**6])
def test_plug_in_bounds_are_the_binomials(units):
    p = RES.failure_probability(5000, USE, given=20_000)["estimate"][0]
    found = RES.forecast(USE, [5000, 0], 20_000, units, method="plug-in")
    assert found["expected"].tolist() == pytest.approx([units * p, 0])
    assert found.loc[0, ["lower", "upper"]].tolist() == list(stats.binom.interval(0.95, units, p))
    assert found.loc[1, ["lower", "upper"]].tolist() == [0, 0]


@pytest.mark.parametrize(("method", "rtol"), [("likelihood", 0.03), ("calibrated", 0.12)])
def test_a_vast_fleet_has_the_confidence_bounds(method, rtol):
    options = {"method": method, "alpha": 0.1, "n_sim": 4000}
    found = RES.forecast(USE, 5000, 20_000, 10**9, **options)
    bounds = RES.failure_probability(5000, USE, given=20_000, **options)
    assert_allclose(found[["lower", "upper"]], 1e9 * bounds[["lower", "upper"]], rtol=rtol)


def test_a_sample_of_rows_stands_for_the_fleet(monkeypatch):
    rng = np.random.default_rng(0)
    fleet = pd.DataFrame({"celsius": rng.uniform(90, 150, 6000), "age": rng.exponential(9e3, 6000)})
    fleet["n"] = rng.geometric(0.01, 6000) - 1
    sampled = RES.forecast(fleet, [100, 20_000], "age", "n", method="likelihood")
    monkeypatch.setattr(forecast, "_SAMPLE", 6000)
    monkeypatch.setattr(forecast, "_STEERING_SAMPLE", 1000)
    whole = RES.forecast(fleet, [100, 20_000], "age", "n", method="likelihood")
    assert_allclose(sampled, whole, rtol=0.02, equal_nan=False)


def test_counts_and_rows_agree_and_profiles_serve():
    history = alt.Profile.steps([0, 1000], [170, 130])
    rows = pd.DataFrame({"celsius": [history] * 30 + [140] * 20, "age": [1000] * 30 + [0] * 20})
    counted = {"celsius": [history, 140], "age": [1000, 0], "n": [30, 20]}
    found = RES.forecast(rows, 9000, "age", method="likelihood")
    assert_allclose(found, RES.forecast(counted, 9000, "age", "n", method="likelihood"))
    old = RES.failure_probability(9000, {"celsius": history}, given=1000)["estimate"][0]
    new = RES.failure_probability(9000, {"celsius": 140})["estimate"][0]
    assert found["expected"][0] == pytest.approx(30 * old + 20 * new)


def test_the_bearing_cages(shared):
    data = pd.read_csv(shared / "bearing_cage.csv")
    res = alt.ALTModel.from_formula("Surv(hours, event) ~ 1", data, weights="count").fit()
    found = res.forecast(data[data["event"] == "Censored"], 300, "hours", "count", alpha=0.1)
    assert found["expected"][0] == pytest.approx(5.0582, abs=1e-4)
    assert found["lower"][0] <= 2 and found["upper"][0] > stats.poisson.ppf(0.95, 5.0582)


def test_slips_in_the_fleet_are_named():
    quick = {"method": "plug-in"}
    with pytest.warns(alt.ALTWarning, match="as failed, but every row"):
        RES.forecast(DATA, 100, "hours", **quick)
    with pytest.warns(alt.ALTWarning, match="weights='Qty'"):
        RES.forecast({**USE, "Qty": 40}, 100, 0, **quick)
    fleet = {"celsius": 130, "age": [10, np.nan], "run": [1, 2], "k": [1, 0.5], "t": ["1", "old"]}
    for arguments, words in (
        ((100,), "needs age="),
        ((100, "age"), "'age' is blank in row 1"),
        ((100, "t"), "row 1"),
        ((100, "runs"), "Did you mean 'run'"),
        ((100, "run", "k"), "0.5 in row 1"),
        ((-1, "run"), "horizon=-1"),
    ):
        with pytest.raises(ValueError, match=words):
            RES.forecast(fleet, *arguments, **quick)
    with pytest.raises(ValueError, match="fleet lacks 'celsius'"):
        RES.forecast({"age": 1}, 100, "age")


def test_the_plot_ends_at_the_forecast():
    ax = RES.plot_forecast(USE, 5000, 20_000, 400, side="upper", method="likelihood")
    last = RES.forecast(USE, 5000, 20_000, 400, side="upper", method="likelihood").iloc[0]
    ends = [line.get_ydata()[-1] for line in ax.lines]
    assert ends == pytest.approx([last["expected"], last["upper"]])


@pytest.mark.parametrize(("name", "rows"), [("installed", 50), ("Units shipped", 50), ("x", 3)])
def test_a_fleet_s_unused_counts_are_pointed_out(name, rows):
    fleet = pd.DataFrame({"celsius": 130, name: np.resize([400, 250, 900], rows)})
    with pytest.warns(alt.ALTWarning, match=f"give weights='{name}'"):
        RES.forecast(fleet, 1000, age=0, method="plug-in")


@pytest.mark.parametrize("name", ["serial", "cycles", "unit"])
def test_a_fleet_s_other_columns_are_not_taken_for_counts(name):
    fleet = pd.DataFrame({"celsius": 130, name: [101, 102, 103, 104]})
    found = RES.forecast(fleet, 5000, age=0, method="plug-in")["expected"][0]
    assert found == pytest.approx(4 * RES.failure_probability(5000, USE)["estimate"][0])


def test_ages_in_another_unit_than_the_test_s():
    fleet = USE | {"age_years": [2.5], "age (h)": [21_900]}
    with pytest.warns(alt.ALTWarning, match="seems to be in years, but the test's times are in h"):
        RES.forecast(fleet, 1000, "age_years", 100, method="plug-in")
    RES.forecast(fleet, 1000, "age (h)", 100, method="plug-in")


def test_failed_units_in_a_fleet_whose_ages_have_another_name():
    fleet = USE | {"age": 15_000, "failed": [0, 1], "n": [400, 100]}
    with pytest.warns(alt.ALTWarning, match="marks row 1 as failed"):
        RES.forecast(fleet, 5000, "age", "n", method="plug-in")


def test_a_fleet_s_total_under_any_label():
    fleet = USE | {"site": ["A", "B", "Fleet"], "age": [2000, 5000, 2600], "n": [1600, 400, 2000]}
    with pytest.warns(alt.ALTWarning, match="row 2 has the sum of the other rows"):
        RES.forecast(fleet, 5000, "age", "n", method="plug-in")
    RES.forecast(fleet | {"age": [2000, 5000, 900]}, 5000, "age", "n", method="plug-in")


def test_units_that_have_left_a_fleet():
    fleet = USE | {"state": ["active", "Scrapped"]}
    with pytest.warns(alt.ALTWarning, match="says 'Scrapped' in row 1"):
        RES.forecast(fleet, 5000, age=0, method="plug-in")
