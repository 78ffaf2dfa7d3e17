"""fit(method="time-scaling") as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import altmodels as alt
from tests.support import MOTORS

FORMULA, USE, BOUNDS = "Surv(hours, failed) ~ volts", {"volts": 10}, ["estimate", "lower", "upper"]
MOTORETTES = alt.datasets.load("motorettes")


def lognormal(units, seed=0, widening=0.0, bend=0.0, volts=None):
    """The median is 1,800 hours at 10 volts."""
    volts = np.repeat([20, 30, 40, 50], units // 4) if volts is None else volts
    along = (volts - 35) / 15
    e = np.random.default_rng(seed).normal(0, 0.8, units) * np.exp(widening * along)
    life = 1800 * np.exp(-0.05 * (volts - 10) + bend * along**2 + e)
    return pd.DataFrame({"hours": np.minimum(life, 800), "failed": life <= 800, "volts": volts})


def fit(data, formula=FORMULA, n_sim=500, **options):
    model = alt.OrderedHazardModel.from_formula(formula, data, **options)
    return model.fit(method="time-scaling", n_sim=n_sim)


def test_survival_is_kaplan_meier_of_the_carried_lives():
    data = lognormal(200)
    res, times = fit(data), np.array([300, 800, 2000, 4000])
    carried = data["hours"] * np.exp(res.params["volts"] * (10 - data["volts"]))
    km = SurvfuncRight(carried, data["failed"])
    expected = km.surv_prob[np.searchsorted(km.surv_times, times, "right") - 1]
    assert_allclose(res.survival(USE, time=times)["estimate"], expected, rtol=1e-4)
    assert_allclose(res.percentiles(0.31, USE)["estimate"], km.quantile(0.31))


def test_a_lognormal_truth_is_found_beyond_the_tests_end():
    res, p = fit(lognormal(20_000)), np.array([0.1, 0.5, 0.9])
    answer = res.percentiles(p, USE, alpha=0.1)
    assert list(answer) == ["volts", "p", *BOUNDS]
    assert_allclose(answer["estimate"], stats.lognorm(0.8, scale=1800).ppf(p), rtol=0.04)
    assert res.lack_of_fit.pvalue > 0.01
    # Ranks lose little to the likelihood of the true model.
    known = alt.ALTModel.from_formula(FORMULA, lognormal(20_000), "lognormal").fit()
    assert res.bse["volts"] == pytest.approx(known.bse["volts"], rel=0.2)


@pytest.mark.filterwarnings("ignore:Time scaling does not fit")
def test_the_bands_hold_their_level():
    true, hits = stats.lognorm(0.8, scale=1800).ppf([0.1, 0.5]), []
    for seed in range(80):
        res = fit(lognormal(100, seed), n_sim=200)
        answer = res.percentiles([0.1, 0.5], USE, alpha=0.3)
        hits.append((answer["lower"] < true) & (true < answer["upper"]))
    assert_allclose(np.mean(hits, axis=0), 0.7, atol=3 * np.sqrt(0.7 * 0.3 / 80))


def test_the_motorettes_have_a_b10_at_use():
    res = fit(MOTORETTES, MOTORS, 10_000)
    estimate, lower, upper = res.percentiles(0.1, {"celsius": 130}, alpha=0.1)[BOUNDS].iloc[0]
    # survreg gives 21,938 under the lognormal, and 22,797 under the Weibull.
    assert 5000 < lower < estimate < upper < 50_000
    assert estimate == pytest.approx(22_000, rel=0.05)
    assert "activation energy, eV" in str(res.summary())


def test_what_the_data_do_not_reach_is_not_invented():
    res, use = fit(MOTORETTES, MOTORS, 2000), {"celsius": 130}
    with pytest.warns(alt.ALTWarning, match="p=0.9 is not reached"):
        row = res.percentiles(0.9, use).iloc[0]
    assert np.isnan(row["estimate"]) and 0 < row["lower"] < row["upper"] == np.inf
    with pytest.warns(alt.ALTWarning, match="lower bound for p=0.001 is 0"):
        assert res.percentiles(0.001, use)["lower"][0] == 0
    with pytest.warns(alt.ALTWarning, match="Survival at later times is NaN"):
        assert res.survival(use, time=1e6)["estimate"].isna().all()
    # Before any failure, the mid-p bound of 40 survivors.
    assert res.survival(use, 0.1, time=1)["lower"][0] == pytest.approx(0.1 ** (1 / 40), abs=0.01)


def test_neither_order_nor_counts_nor_the_unit_of_time_changes_an_answer():
    data = lognormal(120).round()
    expected = fit(data).percentiles([0.1, 0.5], USE)[BOUNDS]
    counted = data.value_counts().reset_index(name="n")
    assert_allclose(fit(counted, weights="n").percentiles([0.1, 0.5], USE)[BOUNDS], expected)
    seconds = fit(data.assign(hours=data["hours"] * 3600)[::-1]).percentiles([0.1, 0.5], USE)
    assert_allclose(seconds[BOUNDS] / 3600, expected, rtol=0.01)


def test_an_offset_moves_the_coefficient_and_no_answer():
    data = lognormal(120)
    plain, moved = fit(data), fit(data, FORMULA + " + offset(-volts / 100)")
    assert moved.params["volts"] == pytest.approx(plain.params["volts"] + 0.01)
    assert_allclose(moved.percentiles(0.2, USE), plain.percentiles(0.2, USE), rtol=0.01)


def test_a_factor_and_a_stress_for_each_unit():
    data = lognormal(3000, volts=np.linspace(20, 50, 3000)).assign(lot=["a", "b"] * 1500)
    data["hours"] *= np.where(data["lot"] == "b", 2, 1)
    res = fit(data, FORMULA + " + lot")
    assert_allclose(res.params[["volts", "lot[T.b]"]], [-0.05, np.log(2)], rtol=0.1)
    median = res.percentiles(0.5, {"volts": 10, "lot": "b"})
    assert median["estimate"][0] == pytest.approx(3600, rel=0.1)
    assert "Lack of fit" in str(res.summary())
    with pytest.raises(ValueError, match="limit is 200.*time-scaling"):
        res.model.fit()


@pytest.mark.parametrize(
    ("fault", "blamed"), [({"widening": 0.4}, "Same shape"), ({"bend": 0.6}, "Stress relation")]
)
def test_the_check_names_the_assumption_that_fails(fault, blamed):
    res = fit(lognormal(1200, **fault), n_sim=1000)
    text = str(res.summary())
    (line,) = [line for line in text.splitlines() if line.startswith(blamed)]
    assert float(line.split("p = ")[1]) < 0.001 and "DOES NOT FIT" in text
    with pytest.warns(alt.ALTWarning, match="lack of fit"):
        res.percentiles(0.1, USE)


def test_results_are_restored_exactly_and_drawn(tmp_path):
    from matplotlib.figure import Figure

    res = fit(lognormal(80))
    res.save(tmp_path / "fit.json")
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(again.summary()) == str(res.summary())
        assert_allclose(again.percentiles(0.2, USE), res.percentiles(0.2, USE), rtol=0)
    times, survival = res.plot_survival(USE, ax=Figure().subplots()).lines[0].get_data()
    assert_allclose(survival, res.survival(USE, time=times)["estimate"])


@pytest.mark.parametrize(
    ("formula", "data", "words"),
    [
        ("Interval(hours - 1, hours) ~ celsius", MOTORETTES[["hours", "celsius"]], "inspections"),
        ("Surv(hours / 2, hours, failed) ~ celsius", MOTORETTES, "late entry"),
        (MOTORS, MOTORETTES.query("celsius in (150, 220)"), "failed only at celsius = 220"),
        ("hours ~ volts", {"hours": [9, 3], "volts": [1, 2]}, "at least 3 failures"),
    ],
)
def test_what_cannot_be_fitted_is_explained(formula, data, words):
    with pytest.raises(ValueError, match=words):
        fit(data, formula)


def test_doubtful_data_and_options_warn():
    with pytest.warns(alt.ALTWarning, match="only 6 failures"):
        fit({"hours": [9, 7, 8, 3, 2, 4], "volts": [1, 1, 1, 2, 2, 2]}, "hours ~ volts")
    with pytest.warns(alt.ALTWarning, match="as if they were found at inspections"):
        fit(lognormal(400).assign(hours=lambda d: np.ceil(d["hours"] / 200) * 200))
    with pytest.warns(alt.ALTWarning, match="ignores it"):
        fit(lognormal(80), prior=(1, 1))
    with pytest.warns(alt.ALTWarning, match="Life rises with the stress"):
        fit(
            lognormal(80).assign(volts=lambda d: 70 - d["volts"]),
            "Surv(hours, failed) ~ peck(volts)",
        )
