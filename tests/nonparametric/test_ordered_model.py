"""OrderedHazardModel as a user meets it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.survfunc import SurvfuncRight

import altmodels as alt

FORMULA, EDGES, USE = "Surv(hours, failed) ~ volts", np.linspace(0, 800, 5), {"volts": 10}


def scale(volts):
    return 2700 * np.exp(-0.05 * (np.asarray(volts) - 10))


def truth(volts, times=EDGES[1:]):
    return np.exp(-((times / scale(volts)) ** 1.5))


def stopped(life, stop=800, **columns):
    return pd.DataFrame({"hours": np.minimum(life, stop), "failed": life <= stop, **columns})


def weibull(each, levels=(20, 26, 40, 50)):
    volts = np.repeat(levels, each)
    return stopped(scale(volts) * np.random.default_rng(0).weibull(1.5, volts.size), volts=volts)


def fit(data, formula=FORMULA, edges=EDGES, **options):
    return alt.OrderedHazardModel.from_formula(formula, data, edges, **options).fit(n_sim=2000)


def test_tested_survival_approaches_kaplan_meier():
    # Early deaths, then wear-out of a shape that changes with stress; and heavy withdrawal.
    rng, volts = np.random.default_rng(1), np.repeat([20, 30, 40], 20_000)
    early = 6e5 / volts * rng.weibull(0.5, volts.size)
    worn = np.where(volts > 20, 900 * rng.weibull(6, volts.size), np.inf)
    shock = np.where(volts > 30, rng.lognormal(7, 1, volts.size), np.inf)
    stop = np.minimum(rng.exponential(500, volts.size), 800)
    data = stopped(np.min([early, worn, shock], axis=0), stop, volts=volts)
    res = fit(data)
    for level, rows in data.groupby("volts"):
        km = SurvfuncRight(rows["hours"], rows["failed"])
        at = np.searchsorted(km.surv_times, EDGES[1:], "right") - 1
        counted = np.cumprod(1 - res.failures[level] / res.at_risk[level])
        assert counted.values == pytest.approx(km.surv_prob[at], abs=1e-12)
        answer = res.survival({"volts": level})
        assert answer["estimate"].values == pytest.approx(km.surv_prob[at], abs=1e-3)
        assert answer["estimate"].values == pytest.approx(np.cumprod(1 - res.hazards[level].values))
        width = (answer["upper"] - answer["lower"]).values
        assert width == pytest.approx(2 * 1.96 * km.surv_prob_se[at], rel=0.1)


def test_extrapolation_finds_a_weibull_truth():
    res = fit(weibull(15_000))
    answer = res.survival({"volts": [10, 33, 55]})
    assert list(answer) == ["volts", "time", "estimate", "lower", "upper"]
    expected = np.concatenate([truth(volts) for volts in (10, 33, 55)])
    assert answer["estimate"].values == pytest.approx(expected, abs=0.01)
    assert res.lack_of_fit.pvalue > 0.01
    mixed = res.survival({"volts": [20 + 1e-12, 21]})
    assert mixed.attrs["extrapolated"] == [False, True]
    assert res.survival({"volts": 20}, extrapolate=True).attrs["extrapolated"] == [True]


def test_a_lognormal_truth_is_flagged():
    volts = np.repeat([20, 30, 40, 50], 5000)
    res = fit(
        stopped(scale(volts) * np.random.default_rng(0).lognormal(0, 0.8, 20_000), volts=volts)
    )
    assert "DOES NOT FIT" in str(res.summary())
    with pytest.warns(alt.ALTWarning, match="lack of fit"):
        res.survival(USE)


def test_the_slope_may_drift_and_two_levels_cannot_be_checked():
    # Each interval has its own slope.
    hazards = {v: -np.expm1(-np.exp(-2 + np.array([0.02, 0.1]) * (v - 20))) for v in (10, 20, 30)}
    rows = [
        (v, *row)
        for v, (h1, h2) in list(hazards.items())[1:]
        for row in [(1, 1, h1), (2, 1, (1 - h1) * h2), (2, 0, (1 - h1) * (1 - h2))]
    ]
    data = pd.DataFrame(rows, columns=["volts", "hours", "failed", "share"])
    res = fit(data, edges=[0, 1, 2], weights=1e9 * data["share"])
    assert res.survival(USE)["estimate"].values == pytest.approx(np.cumprod(1 - hazards[10]), 1e-3)
    assert "cannot be checked" in str(res.summary())


def test_two_stresses_and_a_factor():
    cells = pd.MultiIndex.from_product([[20, 30, 40], [0, 1], ["a", "b"]], names=["v", "t", "lot"])
    at = cells.to_frame(index=False).loc[np.repeat(range(12), 4000)]
    # Lot b is the better one, although it sorts last; and (20, 1) is worse than (30, 0).
    equivalent = at["v"] + 15 * at["t"] - 8 * (at["lot"] == "b")
    life = scale(equivalent) * np.random.default_rng(2).weibull(1.5, len(at))
    res = fit(stopped(life, **{k: at[k].values for k in at}), "Surv(hours, failed) ~ v + t + lot")
    for condition, volts in [((20, 1, "a"), 35), ((30, 0, "a"), 30), ((30, 0, "b"), 22)]:
        assert np.cumprod(1 - res.hazards[condition].values) == pytest.approx(
            truth(volts), abs=0.02
        )
    answer = res.survival({"v": 15, "t": 0.2, "lot": "b"})
    assert answer["estimate"].values == pytest.approx(truth(10), abs=0.01)
    with pytest.raises(ValueError, match="'c'.*not a level"):
        res.survival({"v": 15, "t": 0, "lot": "c"})


def test_confounded_stresses_cannot_be_pulled_apart():
    data = weibull(100).assign(amps=lambda d: d["volts"] / 10)
    res = fit(data, FORMULA + " + amps")
    along = res.survival({"volts": 10, "amps": 1})["estimate"].values
    assert along == pytest.approx(fit(data).survival(USE)["estimate"].values, abs=0.005)
    with pytest.raises(ValueError, match="do not tell the effects"):
        res.survival({"volts": 10, "amps": 3})


def test_data_against_the_order_warn_and_stay_ordered():
    data = weibull(5000).assign(volts=lambda d: 70 - d["volts"])
    with pytest.warns(alt.ALTWarning, match="contradict the order"):
        res = fit(data)
    assert (np.diff(res.hazards.values, axis=1) >= 0).all()
    together = res.failures.sum(axis=1) / res.at_risk.sum(axis=1)
    assert res.hazards[30].values == pytest.approx(together.values, abs=0.003)
    with pytest.warns(alt.ALTWarning, match="100% of the extrapolated hazards broke the order"):
        use = res.survival({"volts": [10, 0]})["estimate"].values
    assert use[:4].tolist() == use[4:].tolist()


def test_failures_at_one_level_leave_the_slope_to_the_prior():
    data = weibull(20)
    data.loc[data["volts"] < 50, ["hours", "failed"]] = 800, False
    with pytest.warns(alt.ALTWarning, match="rests largely on the prior"):
        fit(data).survival(USE)


def test_percentiles_invert_survival_and_are_never_invented():
    res = fit(weibull(2000))
    curve = res.survival(USE)
    for bound in ("estimate", "lower", "upper"):
        assert res.percentiles(1 - curve[bound][1], USE)[bound][0] == pytest.approx(400)
    median = res.percentiles(0.5, {"volts": 40})
    assert median["estimate"][0] == pytest.approx(scale(40) * np.log(2) ** (1 / 1.5), rel=0.04)
    with pytest.warns(alt.ALTWarning, match="p=0.5 at volts = 10 is not reached.*800"):
        row = res.percentiles([0.05, 0.5], USE).iloc[1]
    assert np.isnan(row["estimate"]) and (row["lower"], row["upper"]) == (800, np.inf)


def test_nothing_is_made_of_times_that_no_unit_saw():
    with pytest.warns(alt.ALTWarning, match="No unit was on test after 800"):
        res = fit(weibull(100), edges=[0, 400, 800, 5000])
    assert res.survival(USE)["estimate"].isna().tolist() == [False, False, True]
    with pytest.warns(alt.ALTWarning, match="left on test at volts = 20 after 800"):
        res.survival({"volts": 20})
    with pytest.warns(alt.ALTWarning, match="not reached"):
        assert res.percentiles(0.5, {"volts": 20})["estimate"].isna().all()


def test_withdrawals_and_ties_by_hand():
    rows = [(1, 10, "F", 2), (1, 10, "S", 1), (1, 12.5, "S", 4), (1, 20, "S", 3)]
    rows += [(2, 2, "F", 1), (2, 4, "S", 3), (2, 6, "F", 1), (2, 12, "F", 1), (2, 15, "S", 4)]
    data = pd.DataFrame(rows + [(3, 5, "F", 0)], columns=["volts", "hours", "failed", "n"])
    res = fit(data, edges=[10, 20], weights="n")
    assert res.failures.to_dict("list") == {1: [2, 0], 2: [2, 1]}
    assert res.at_risk[1].tolist() == [10, 3 + 4 / 4]
    assert res.at_risk[2].values == pytest.approx([2 / (1 - 9 / 10 * 5 / 6), 1 / (1 - 0.8**2)])


def test_counts_and_inspections_at_the_edges_change_nothing():
    data = weibull(60)
    cell = np.where(data["failed"], np.searchsorted(EDGES, data["hours"]), 5)
    looks = np.r_[EDGES, np.inf]
    seen = data.assign(lo=looks[cell - 1], hi=looks[cell]).groupby(["volts", "lo", "hi"]).size()
    res = fit(seen.reset_index(name="n"), "Interval(lo, hi) ~ volts", None, weights="n")
    assert res.edges.tolist() == EDGES.tolist()
    assert res.survival({"volts": [10, 20]}).equals(fit(data).survival({"volts": [10, 20]}))


def test_units_inspected_once_each_are_shared_among_the_intervals():
    looks = np.tile(EDGES[1:], 2)
    volts = np.repeat([30, 40], 4)
    alive = 1e5 * truth(volts, looks)
    data = {"volts": [*volts] * 2, "lo": [0] * 8 + [*looks], "hi": [*looks] + [np.inf] * 8}
    with pytest.warns(alt.ALTWarning, match="both sides of an edge"):
        res = fit(data, "Interval(lo, hi) ~ volts", weights=np.r_[1e5 - alive, alive])
    assert res.survival()["estimate"].values == pytest.approx(alive / 1e5, abs=2e-4)


def test_the_prior_is_used_most_severe_first():
    data = weibull(200, (20, 50))
    res = fit(data, edges=[0, 400], prior=(2, [5, 300]))
    expected = (2 + res.failures.values[0]) / (2 + np.array([300, 5]) + 200)
    assert res.hazards.values[0] == pytest.approx(expected, rel=2e-3)
    band = stats.beta(2 + res.failures[50].iloc[0], 205 - res.failures[50].iloc[0]).interval(0.9)
    answer = res.survival({"volts": 50}, alpha=0.1)
    assert [1 - answer["upper"][0], 1 - answer["lower"][0]] == pytest.approx(band, abs=1e-3)


def test_the_default_prior_adds_little_when_failures_are_rare():
    data = {"volts": [20, 20, 40, 40], "hours": [300, 800] * 2, "failed": [1, 0] * 2}
    res = fit(data, edges=np.linspace(0, 800, 21), weights=[3, 997, 12, 988])
    assert res.prior[0] == pytest.approx(15 / 40 / 5)  # a fifth of the mean failures in a cell
    last = res.survival(alpha=0.1).query("time == 800")
    assert (last["lower"] < [0.997, 0.988]).all() and (last["upper"] > [0.997, 0.988]).all()


@pytest.mark.parametrize("name", ["motorettes", "oled", "insulating_fluid", "capacitors"])
def test_bundled_data_need_no_options(name):
    about, data = alt.datasets.describe(name), alt.datasets.load(name)
    res = fit(data, about.formula, None)
    assert res.edges[0] == 0 and (res.failures.sum(axis=1).iloc[:-1] > 0).all()
    assert f"{res.edges[-1]:g} (chosen from the data)" in str(res.summary())
    answer = res.survival(about.use)
    assert answer.eval("0 < lower < estimate < upper <= 1").all()
    assert answer["estimate"].iloc[-1] > np.prod(1 - res.hazards.iloc[:, 0])


@pytest.mark.filterwarnings("ignore:Every row is fitted as failed")
def test_the_callers_functions_are_found():
    def halved(volts):
        return volts / 2

    res = alt.OrderedHazardModel.from_formula("hours ~ halved(volts)", weibull(30)).fit(n_sim=2000)
    plain = fit(weibull(30), "hours ~ volts", None)
    assert res.survival(USE).values == pytest.approx(plain.survival(USE).values)


@pytest.mark.filterwarnings("ignore:.*([Pp]ool|clipped)")
@pytest.mark.parametrize("method", ["posterior", "pooling"])
def test_results_are_restored_exactly(method, tmp_path):
    model = alt.OrderedHazardModel.from_formula(FORMULA, weibull(40, (20, 30, 40)))
    res, at = model.fit(method, n_sim=500, seed=None), {"volts": [10, 30]}
    res.save(tmp_path / "fit.json")
    for again in (alt.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert str(again.summary()) == str(res.summary())
        assert again.survival(at).equals(res.survival(at))
    assert not model.fit(method, n_sim=500, seed=1).survival(at).equals(res.survival(at))


def test_the_plot_shows_the_answer():
    from matplotlib.figure import Figure

    res, ax = fit(weibull(50)), Figure().subplots()
    assert res.plot_survival({"volts": [10, 40]}, 0.1, ax) is ax
    answer = res.survival(USE, 0.1)
    assert np.interp(EDGES[1:], *ax.lines[0].get_data()) == pytest.approx(answer["estimate"].values)
    assert ax.collections[0].get_paths()[0].vertices[:, 1].min() == answer["lower"].min()
    assert [line.get_label() for line in ax.lines] == ["volts = 10 (extrapolated)", "volts = 40"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"edges": [0, 300, 200]}, "out of order: 200 follows 300"),
        ({"edges": [0, 200, 200]}, "strictly increasing"),
        ({"edges": [-1, 200]}, "not negative"),
        ({"edges": [0, np.inf]}, "finite"),
        ({"edges": [0]}, "0 intervals"),
        ({"edges": 8}, "list of times"),
        ({"edges": [0, 0.01]}, "No unit failed by the last"),
        ({"prior": (1, [4, 3, 2, 1])}, "contradicts the order of severity"),
        ({"prior": (1, [1, 2])}, "each of the 4 levels"),
        ({"prior": (0, 1)}, "positive"),
        ({"prior": 1}, "pair"),
        ({"subset": "volts == 50"}, r"one level only \(volts = 50\)"),
        ({"formula": "hours ~ 1"}, "one level only"),
        ({"formula": "hours ~ C(volts)"}, "no numeric stress"),
        ({"formula": "hours ~ volts + spare"}, "No tested level is more severe"),
        ({"formula": "hours ~ volts + offset(spare)"}, "ordinary term"),
        ({"formula": "hours ~ ramp"}, "constant stress"),
    ],
)
@pytest.mark.filterwarnings("ignore:Every row is fitted as failed")
def test_bad_input_is_explained(options, words):
    data = weibull(10).assign(spare=lambda d: -d["volts"], ramp=alt.Profile.ramp(0, 1))
    with pytest.raises(ValueError, match=words):
        fit(data, **options)


def test_bad_questions_are_explained():
    res = fit(weibull(10), "Surv(hours, failed) ~ inverse_power(volts)")
    for ask, words in [
        (lambda: res.survival({"volt": 10}), "lacks 'volts'"),
        (lambda: res.survival({"volts": -1}), "not defined"),
        (lambda: res.survival({"volts": "low"}), "must hold numbers"),
        (lambda: res.survival({"volts": alt.Profile.ramp(0, 1)}), "constant stress"),
        (lambda: res.survival(USE, alpha=0.9), "alpha=0.1"),
        (lambda: res.percentiles(10, USE), "use 0.1"),
        (lambda: res.model.fit("poolin"), "Did you mean 'pooling'"),
    ]:
        with pytest.raises(ValueError, match=words):
            ask()


def test_a_levels_stop_becomes_an_edge_or_gives_a_warning():
    volts, stop = np.repeat([30, 40], 5000), np.repeat([1000, 300], 5000)
    life = 1000 * (volts / 30) ** -3 * np.random.default_rng(0).weibull(3, volts.size)
    data = pd.DataFrame({"volts": volts, "hours": np.minimum(life, stop), "failed": life <= stop})
    formula = "Surv(hours, failed) ~ inverse_power(volts)"
    answer = fit(data, formula, None).survival({"volts": 20}).set_index("time")
    assert answer["lower"][300] < np.exp(-((300 / 3375) ** 3)) < answer["upper"][300]
    with pytest.warns(alt.ALTWarning, match="put edges at 300"):
        fit(data, formula, [0, 500, 1000]).survival({"volts": 20})


def test_a_tested_levels_band_holds_its_own_binomial_interval():
    # The order alone pushes the hazards of the most severe level up, and its band too low.
    data = weibull(15, (30, 31, 32, 33))
    res = alt.OrderedHazardModel.from_formula(FORMULA, data, EDGES).fit(n_sim=20_000)
    for volts, rows in data.groupby("volts"):
        answer = res.survival({"volts": volts}, alpha=0.1)
        alive = np.array([(~rows["failed"] | (rows["hours"] > edge)).sum() for edge in EDGES[1:]])
        for end, tail in (("lower", stats.binom.sf), ("upper", stats.binom.cdf)):
            mid_p = (tail(alive, 15, answer[end]) + tail(alive - 1, 15, answer[end])) / 2
            assert (mid_p[alive < 15] < 0.055).all()


def test_survival_between_the_edges_agrees_with_the_percentiles():
    res = fit(weibull(200))
    assert res.survival({"volts": 40}, time=res.percentiles(0.3, {"volts": 40})["estimate"])[
        "estimate"
    ][0] == pytest.approx(0.7)
    with pytest.warns(alt.ALTWarning, match="after the last edge"):
        assert res.survival(USE, time=900)["estimate"].isna().all()
