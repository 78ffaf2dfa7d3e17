"""CompetingModesModel, as users meet it."""

import inspect
import json
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import altmodels as alt
from tests import support

FORMULA, USE, HOT = "Surv(hours, mode) ~ arrhenius(celsius)", {"celsius": 60}, {"celsius": 150}
make = alt.CompetingModesModel.from_formula
pytestmark = pytest.mark.filterwarnings("ignore:.*the leading failure mode")


def simulated(units=30, seed=1):
    """Oxide failures rule the oven, and corrosion rules in use."""
    rng, celsius = np.random.default_rng(seed), np.repeat([110.0, 130, 150], units)
    x = 11604.518 * (1 / (celsius + 273.15) - 1 / 403.15)
    corrosion = np.exp(7.6 + 0.4 * x + 0.5 * np.log(rng.exponential(size=x.size)))
    oxide = np.exp(7 + 1.0 * x + 0.4 * np.log(rng.exponential(size=x.size)))
    hours = np.minimum(np.minimum(corrosion, oxide), 3000)
    mode = np.select([hours == 3000, corrosion < oxide], ["censored", "corrosion"], "oxide")
    return pd.DataFrame({"celsius": celsius, "hours": hours, "mode": mode})


@pytest.fixture(scope="module")
def data():
    return simulated()


@pytest.fixture(scope="module")
def res(data):
    return make(FORMULA, data).fit()


@pytest.fixture(scope="module")
def oxide(data):
    return support.fit('Surv(hours, mode == "oxide") ~ arrhenius(celsius)', data)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def test_class_h_insulation(shared):
    res = make(FORMULA, pd.read_csv(shared / "class_h.csv"), mode="mode", dist="lognormal").fit()
    for mode, expected in {"turn": [0.587702, 0.232728], "ground": [1.281384, 0.575212]}.items():
        params = res.modes[mode].params
        assert_allclose(
            [params["arrhenius(celsius)"], np.exp(params["log_sigma"])], expected, atol=1e-6
        )
    assert_allclose(res.llf, -324.511071, atol=1e-6)
    answer = res.percentiles(0.1, {"celsius": 180}).iloc[0]
    assert_allclose(answer["estimate"], 7868.46, atol=0.005)
    assert_allclose(answer[["lower", "upper"]], [6420.4, 9292.3], atol=0.05)


def test_device_g(shared):
    res = make("Surv(kilocycles, mode) ~ 1", pd.read_csv(shared / "device_g.csv")).fit()
    for mode, expected in {"surge": [6.108067, 1.490329], "wearout": [5.830075, 0.230559]}.items():
        mu, log_sigma = res.modes[mode].params
        assert_allclose([mu, np.exp(log_sigma)], expected, atol=1e-6)
    assert_allclose(res.percentiles(0.5)["estimate"], 203.057, atol=5e-4)
    assert_allclose(res.mean_life(method="wald")["estimate"], 196.008, atol=5e-4)
    assert_allclose(res.mode_shares(method="wald")["estimate"], [0.533745, 0.466255], atol=1e-6)


FLEET = pd.DataFrame({"celsius": [110.0], "age": 500, "n": 100})
QUESTIONS = {
    "percentiles": lambda r, **k: r.percentiles([0.1, 0.5], USE, given=1000, **k),
    "failure_probability": lambda r, **k: r.failure_probability(1e5, USE, method="wald", **k),
    "mean_life": lambda r, **k: r.mean_life(USE, **k),
    "acceleration_factor": lambda r, **k: r.acceleration_factor(HOT, USE, **k),
    "failure_rate": lambda r, **k: r.failure_rate(1e5, USE, **k),
    "allowable_stress": lambda r, **k: r.allowable_stress("celsius", 1e5, 0.1, **k),
    "tolerance_bound": lambda r, **k: r.tolerance_bound(0.9, 0.9, USE, method="likelihood", **k),
    "predictive": lambda r, **k: r.predictive_percentiles(0.05, USE, "mlpd-exact", **k),
    "get_distribution": lambda r, **k: r.get_distribution(USE, **k).ppf([0.2]),
    "forecast": lambda r, **k: r.forecast(FLEET, 900, "age", "n", method="plug-in", **k),
    "predict": lambda r, **k: r.predict(USE, **k),
    "residuals": lambda r, **k: r.residuals("cox-snell", **k)["residual"],
    "level_fits": lambda r, **k: r.level_fits(**k)[["estimate", "model_estimate"]],
    "compare": lambda r, **k: r.compare_distributions(0.1, USE, ["lognormal"], **k)[
        "estimate"
    ].sort_values(),
    "life_model": lambda r, **k: r.life_model.percentiles(0.1, USE, **k),
    "demonstration": lambda r, **k: (
        r.demonstration_plan(
            time=1e5, reliability=0.99, confidence=0.9, use=USE, at=HOT, stop=100, **k
        ).units
    ),
}


@pytest.mark.parametrize("name", QUESTIONS)
def test_one_mode_answers_as_its_own_fit_does(res, oxide, name):
    own, alone = QUESTIONS[name](res, modes=["oxide"]), QUESTIONS[name](oxide)
    assert_allclose(np.asarray(own, float), np.asarray(alone, float), rtol=2e-5)


def test_every_question_takes_modes(res):
    for name, method in inspect.getmembers(type(res), inspect.isfunction):
        known = inspect.signature(method).parameters
        assert name[0] == "_" or "at" not in known or "modes" in known
    assert_allclose(
        res.percentiles(0.1, USE, modes=["oxide", "Corrosion"]), res.percentiles(0.1, USE)
    )
    with pytest.raises(ValueError, match="'oxyde'.*Did you mean 'oxide'"):
        res.percentiles(0.1, USE, modes="oxyde")
    with pytest.raises(ValueError, match="modes is empty"):
        res.mean_life(USE, modes=[])


def test_a_modes_own_results(res, oxide):
    own = res.modes["oxide"]
    assert list(res.modes) == ["corrosion", "oxide"] and "rust" not in res.modes
    for name in ("params", "bse", "pvalues"):
        pd.testing.assert_series_equal(getattr(own, name), getattr(oxide, name), rtol=1e-5)
    pd.testing.assert_frame_equal(own.cov_params(), oxide.cov_params(), rtol=1e-5)
    assert_allclose(own.percentiles(0.1, USE), oxide.percentiles(0.1, USE), rtol=1e-5)
    assert "shape" in own.summary().as_text() and "corrosion" not in own.summary().as_text()
    checks = res.check_assumptions(n_sim=99).set_index("test")
    expected = oxide.check_assumptions(n_sim=99)["statistic"]
    assert_allclose(checks["statistic"].filter(like="oxide"), expected, atol=1e-5)
    assert "Cannot be tested" in checks.loc["independence", "verdict"]


def test_narrow_intervals_give_the_fit_and_checks_of_exact_times(res, data):
    ends = data.assign(lower=data["hours"] * 0.99999, upper=data["hours"])
    close = make(
        "Interval(lower, upper, mode) ~ arrhenius(celsius)", ends.drop(columns="hours")
    ).fit()
    assert_allclose(close.params, res.params, rtol=2e-4)
    statistics = (fit.check_assumptions(n_sim=99)["statistic"].iloc[2:4] for fit in (close, res))
    assert_allclose(*statistics, atol=2e-3)


def test_the_systems_wald_bounds_are_on_log_time(res):
    def log_b10(params):
        return np.log(
            type(res.life_model)
            ._of(res._dataset.family, params)
            .percentiles(0.1, HOT)["estimate"][0]
        )

    gradient = support.derivative(log_b10, res.params, 1e-5)
    error = 1.959964 * np.sqrt(gradient @ res.cov_params() @ gradient)
    answer = res.percentiles(0.1, HOT, method="wald")[["lower", "upper"]]
    assert_allclose(
        np.log(answer.iloc[0]), log_b10(res.params.values) + np.array([-error, error]), 1e-6
    )


def test_bounds_on_a_share_are_the_binomials_for_exponential_modes(data):
    res = make("Surv(hours, mode) ~ 1", data, dist="exponential").fit()
    count, total = res.modes["oxide"].failures, (data["mode"] != "censored").sum()
    answer = res.mode_shares().set_index("mode").loc["oxide"]
    assert_allclose(answer["estimate"], count / total)
    fall = stats.binom.logpmf(count, total, count / total) - stats.binom.logpmf(
        count, total, answer[1:]
    )
    assert_allclose(2 * fall, stats.chi2(1).ppf(0.95), rtol=1e-5)
    calibrated = res.mode_shares(side="lower", alpha=0.025, method="calibrated", n_sim=200)
    assert abs(calibrated["lower"][1] - answer["lower"]) < 0.03


def test_a_bound_allows_for_a_mode_that_is_far_off_but_poorly_known():
    """Mode a leads, and is known to 2%. A climb from the estimate would move only that one."""
    rng, x = np.random.default_rng(0), np.repeat([0.0, 1.0], 300)
    a, b = np.exp(0.2 * rng.normal(size=600)), np.exp(0.5 * rng.normal(size=600))
    data = pd.DataFrame({"hours": np.minimum(a, b), "mode": np.where(a < b, "a", "b"), "x": x})
    res = make("Surv(hours, mode) ~ x", data, dist="lognormal", formulas={"a": "1"}).fit()
    params = res.modes["b"].params
    at = {"x": 3.0 / params["x"]}  # where mode b's life is 20 times that in the test
    whole, first, second = (
        res.percentiles(0.1, at, side="lower", modes=m)["lower"][0] for m in (None, "a", "b")
    )
    assert second < 0.9 * first
    assert 0.98 * second < whole <= second * (1 + 1e-6)
    known = res.predictive_percentiles(0.01, at, modes="b", n_sim=40)["estimate"][0]
    assert res.predictive_percentiles(0.01, at, n_sim=40)["estimate"][0] < 2 * known


def test_the_leading_mode_in_use_is_pointed_out(res):
    with pytest.warns(
        alt.ALTWarning, match="celsius = 60 the leading.*'corrosion'.*it was 'oxide'"
    ):
        res.percentiles(0.1, USE, method="wald")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.percentiles(0.1, HOT, method="wald")
        res.percentiles(0.1, USE, method="wald", modes="corrosion")


def test_the_life_stress_plot_marks_where_the_modes_cross(res):
    ax = res.plot_life_stress(USE, p=0.1, method="wald")
    (cross,) = [line for line in ax.lines if "cross at" in line.get_label()]

    def gap(celsius):
        lives = (res.life_model.percentiles(0.1, {"celsius": celsius}, modes=m) for m in res.modes)
        return np.subtract(*(life["estimate"][0] for life in lives))

    assert_allclose(cross.get_xdata(), optimize.brentq(gap, 60, 150, xtol=1e-3), atol=0.02)


@pytest.fixture(scope="module")
def inspected(data):
    """Readouts with counts, some modes unknown, a second stress, and two distributions."""
    looks = np.array([0, 150, 300, 600, 1200, 2000, 3000])
    after, failed = np.searchsorted(looks, data["hours"]), data["mode"] != "censored"
    table = data.assign(lower=np.where(failed, looks[after - 1], 3000), upper=looks[after])
    table = table.assign(failed=failed, rh=np.tile([0.5, 0.85], 45))
    table["mode"] = data["mode"].where(failed & (np.arange(90) % 7 > 0))
    table = table.drop(columns="hours").value_counts(dropna=False).rename("n").reset_index()
    formulas, dist = (
        {"corrosion": "eyring(celsius) + rh"},
        {"corrosion": "weibull", "oxide": "lognormal"},
    )
    formula = "Interval(lower, upper, failed) ~ arrhenius(celsius)"
    return make(formula, table, "mode", dist, formulas, "n", fixed={"corrosion:shape": 2}).fit()


def test_a_mode_that_is_designed_out_needs_no_stress(inspected):
    assert_allclose(inspected.params["corrosion:log_sigma"], -np.log(2))
    assert inspected.bse["corrosion:log_sigma"] == 0 and inspected.df_model == 3
    with pytest.raises(ValueError, match="at lacks 'rh'"):
        inspected.percentiles(0.1, USE)
    without, given = (
        inspected.percentiles(0.1, at, modes="oxide", method="wald")
        for at in (USE, USE | {"rh": 0.5})
    )
    assert_allclose(without, given.drop(columns="rh"))
    text = inspected.summary().as_text()
    assert "by unknown" in text and "assumed to be independent" in text


def test_plots_of_the_system_and_of_one_mode(inspected):
    for options in ({"at": USE | {"rh": 0.5}}, {"at": USE, "modes": "oxide"}):
        for plot in (inspected.plot_probability, inspected.plot_life_stress):
            assert plot(**options, method="wald").lines
    assert inspected.modes["oxide"].plot_residuals().lines
    counts = inspected.residuals(modes="oxide").query("not censored")["count"].sum()
    assert inspected.modes["oxide"].failures < counts < inspected.nobs
    with pytest.raises(ValueError, match="does not factor"):
        inspected.level_fits(modes="oxide")


def test_saving_and_pickling(inspected, tmp_path):
    inspected.save(path := tmp_path / "modes.json")
    expected = inspected.mode_shares(HOT | {"rh": 0.5}, method="wald")
    for again in (alt.load(path), pickle.loads(pickle.dumps(inspected))):
        assert again.summary().as_text() == inspected.summary().as_text()
        pd.testing.assert_frame_equal(again.mode_shares(HOT | {"rh": 0.5}, method="wald"), expected)
    document = json.loads(path.read_text())
    document["fit"]["formulas"]["corrosion"] = "np.sqrt(rh)"
    path.write_text(json.dumps(document))
    with pytest.raises(ValueError, match="was not read with the data"):
        alt.load(path)


def test_a_report_says_which_modes_remain(res, tmp_path):
    res.report(tmp_path / "oxide.html", USE, 0.1, method="wald", modes="oxide", n_sim=99)
    text = (tmp_path / "oxide.html").read_text()
    assert "life if only oxide could occur" in text and "modes=[" in text


def test_simulation_and_plans(res):
    assert_allclose(res.bootstrap(300)[1], res.bse, rtol=0.35)
    plain = res.percentiles(0.1, USE, side="lower")["lower"][0]
    bound = res.percentiles(0.1, USE, side="lower", method="calibrated", n_sim=300)["lower"][0]
    assert 0.7 < bound / plain < 1.2
    future = res.predictive_percentiles(0.1, USE, n_sim=200)["estimate"][0]
    assert plain < future < res.percentiles(0.1, USE)["estimate"][0]
    plan = alt.Plan([alt.Group({"celsius": t}, units=300, stop=3000) for t in (110, 130, 150)])
    for modes in (None, "oxide"):
        runs = res.simulate_plan(plan, 0.1, USE, 300, modes=modes)
        assert_allclose(runs.variance, runs.large_sample.variance, rtol=0.25)
    with pytest.raises(ValueError, match="each mode has its own"):
        res.evaluate_plan(plan, 0.1, USE, curvature=0.1)


def test_a_posterior_takes_modes_too(res, oxide):
    own, alone = (
        fit.model.fit_bayes({f"{name}arrhenius(celsius)": (0.7, 1.1)}, 2000)
        for fit, name in ((res, "oxide:"), (oxide, ""))
    )
    assert_allclose(
        own.percentiles(0.1, USE, modes="oxide"), alone.percentiles(0.1, USE), rtol=0.08
    )
    assert_allclose(
        own.mode_shares(HOT)["estimate"], res.mode_shares(HOT, method="wald")["estimate"], atol=0.02
    )


def test_a_mode_with_too_few_failures_is_named_and_its_cures_work(data):
    data = data.assign(mode=data["mode"].mask(data.index == data["hours"].idxmin(), "bond"))
    with pytest.raises(ValueError, match="Mode 'bond' has 1 failure.*'bond:shape'.*merge"):
        make(FORMULA, data).fit()
    res = make(FORMULA, data, fixed={"bond:arrhenius(celsius)": 0.5, "Bond:shape": 1}).fit()
    assert np.isfinite(res.percentiles(0.1, HOT).to_numpy()).all()
    with pytest.raises(ValueError, match="each mode has its own.*'bond:shape'"):
        make(FORMULA, data, fixed={"shape": 2})


def test_one_level_needs_each_modes_slope(data):
    with pytest.raises(ValueError, match=r"one level.*fixed=.'corrosion:arrhenius\(celsius\)'"):
        make(FORMULA, data[data["celsius"] == 130]).fit()


def test_fits_with_and_without_modes_are_not_compared_by_aic(res, data):
    pooled = support.fit('Surv(hours, mode != "censored") ~ arrhenius(celsius)', data)
    with pytest.warns(alt.ALTWarning, match="or modes"):
        assert alt.compare(res, pooled)["delta_aic"].isna().all()


def test_codes_and_untidy_spellings(res, data):
    codes = data.assign(mode=data["mode"].map({"censored": 0, "corrosion": 2, "oxide": 10}))
    fit = make(FORMULA, codes, dist={2: "weibull", 10: "weibull"}).fit()
    assert_allclose(fit.modes[10].params, res.modes["oxide"].params)
    assert list(fit.modes) == ["2", "10"]
    untidy = data.assign(
        mode=data["mode"].mask(data.index % 3 == 0, data["mode"].str.upper() + " ")
    )
    with pytest.warns(alt.ALTWarning, match="are taken for one mode"):
        pd.testing.assert_series_equal(make(FORMULA, untidy).fit().params, res.params)


@pytest.mark.parametrize(
    ("names", "words"),
    [
        ({"corrosion": "A", "oxide": "B", "censored": "C"}, "'C'.*is read as a survivor"),
        ({"censored": "removed"}, "'removed' is read as a failure mode"),
    ],
)
def test_a_word_that_may_be_misread_is_pointed_out(data, names, words):
    with pytest.warns(alt.ALTWarning, match=words):
        make(FORMULA, data.replace({"mode": names}))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"formula": "hours ~ 1", "mode": "mode"}, r"stands for a survivor.*Surv\(hours, mode\)"),
        ({"formula": "hours ~ 1"}, "Name the column"),
        ({"formula": "Surv(hours, mode) ~ mode"}, "mode is an outcome"),
        ({"data": {"hours": [1, 2], "mode": [1, 0], "celsius": [80, 90]}}, "just one way to fail"),
        ({"mode": "cause"}, "no column 'cause'"),
        (
            {"mode": "hours", "formula": "Surv(hours, mode != 'censored') ~ 1"},
            "above the limit of 40",
        ),
        ({"dist": {"oxide": "weibull"}}, "dist lacks the mode 'corrosion'"),
        ({"dist": {"oxide": "weibull", "corrosion": "normal"}}, "no common time scale"),
        ({"formulas": {"oxid": "1"}}, "Did you mean 'oxide'"),
        ({"formulas": ["1"]}, "dict of texts by mode"),
        ({"formulas": {"oxide": "volts"}}, "no column 'volts'"),
    ],
)
def test_bad_input_is_refused_by_name(data, changes, words):
    with pytest.raises(ValueError, match=words):
        make(**{"formula": FORMULA, "data": data} | changes)


def test_the_calibrated_bounds_of_two_shares_are_simulated_once(data):
    res, options = make("Surv(hours, mode) ~ 1", data).fit(), {"method": "calibrated", "n_sim": 59}
    both = res.mode_shares(alpha=0.2, **options)
    lower = res.mode_shares(alpha=0.1, side="lower", **options)
    assert_allclose(both["lower"], lower["lower"], rtol=1e-5, equal_nan=False)
    assert_allclose(both["upper"][::-1], 1 - lower["lower"], rtol=1e-5, equal_nan=False)
    assert both.attrs["n_sim"] == 2 * 59


@pytest.mark.parametrize("given", [{"stop": 50}, {"units": 20}])
def test_a_demonstration_is_sized_for_the_mode_that_it_accelerates_least(given):
    rng, celsius = np.random.default_rng(1), np.repeat([100, 120, 135], 40)
    x = 11604.518 * (1 / (celsius + 273.15) - 1 / 403.15)
    a, b = 1000 * np.exp(0.4 * x) * rng.weibull(2, 120), 1100 * np.exp(x) * rng.weibull(2.5, 120)
    mode = np.where(a < b, "corrosion", "oxide")
    data = pd.DataFrame({"celsius": celsius, "hours": np.minimum(a, b), "mode": mode})
    res = alt.CompetingModesModel.from_formula("Surv(hours, mode) ~ arrhenius(celsius)", data).fit()
    request = 2000, 0.95, 0.9, {"celsius": 55}, {"celsius": 150}
    plan = res.demonstration_plan(*request, **given)
    alone = data.assign(failed=mode == "corrosion")
    alone = alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", alone).fit()
    right = alone.demonstration_plan(*request, **given)
    assert (plan.units, plan.stop) == pytest.approx((right.units, right.stop), rel=1e-6)
    assert "accelerates least" in " ".join(str(plan.summary()).split())
    oxide = res.demonstration_plan(*request, modes=["oxide"], **given)
    assert oxide.units * oxide.stop < plan.units * plan.stop / 5
