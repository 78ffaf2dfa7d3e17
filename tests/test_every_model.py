"""Every model is asked every question.

An answer must agree with the model's own distribution of life, and have its bounds in order. The
only other outcome allowed is a refusal that is listed in REFUSED, and so in docs/models.rst.
"""

import html
import pickle
import re
from pathlib import Path

import joblib
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import special

import altmodels as alt
from tests.every_model import LEVELS, READINGS, SLOPE, STOP, cases

# The tests are small, and the simulations tiny, so many answers come with a warning.
pytestmark = pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")

CASES = cases()
USE, HOT, ALPHA = {"celsius": 90}, {"celsius": 125}, 0.2
DAY = {"celsius": alt.Profile.steps([0, 8], [110, 80]).repeat(24)}
WALD = {"alpha": ALPHA, "method": "wald"}

READ_AGAIN = ["repeated measures", "Wiener process", "gamma process"]
DESTRUCTIVE = ["destructive", "destructive in batches"]
NEED_AN_ESTIMATE = [
    *("predictive density", "bootstrap and coverage", "evaluate a plan", "optimise a plan"),
    *("demonstration", "checks", "level fits", "comparison"),
]
# The questions, the models that refuse them, and the words of the refusal that give the reason.
REFUSED = [
    (["profiles"], ["sigma formula"], "sigma must not vary within a unit's life"),
    (
        ["predictive density"],
        ["defective", *DESTRUCTIVE, "repeated measures"],
        "a share of the units never fails",
    ),
    (
        ["optimise a plan"],
        ["batches", "batches with a fixed slope"],
        "is not a sum over units",
    ),
    (["optimise a plan"], READ_AGAIN, "chooses one ageing time for each unit"),
    (
        ["level fits"],
        ["cumulative exposure", "modes under steps"],
        "one group's lives follow no standard distribution",
    ),
    (["level fits"], ["defective"], "take its immune units for late failures"),
    (["level fits"], [*DESTRUCTIVE, *READ_AGAIN], "sees no life"),
    (NEED_AN_ESTIMATE, ["no failure"], "needs a finite estimate of life"),
]
REASONS = {(m, q): why for questions, models, why in REFUSED for q in questions for m in models}
QUESTIONS = {}


def question(name):
    return lambda ask: QUESTIONS.setdefault(name, ask)


def has_estimate(res):
    return bool(np.isfinite(res.params).all())


def life(res, at=USE):
    """The fitted distribution; without a failure, that at the exact bound on the scale."""
    if has_estimate(res):
        return res.get_distribution(at)
    # The chance of no failure is exp(-exposure / exp(Intercept) ** 2), for a shape of 2.
    exposure = 10 * np.sum((STOP / np.exp(0.6 * 11604.518 / (np.array(LEVELS) + 273.15))) ** 2)
    params = [np.log(exposure / -np.log(ALPHA / 2)) / 2, 0.6, np.log(0.5)]
    return alt.LifeModel(SLOPE, "weibull", params).get_distribution(at)


def agrees(res, answer, expected, rtol=1e-5):
    estimate, lower, upper = answer[["estimate", "lower", "upper"]].iloc[0]
    assert lower <= estimate <= upper
    if isinstance(res, alt.PosteriorResults):
        assert lower < expected < upper  # which is the answer at the medians
    elif has_estimate(res):
        assert_allclose(estimate, expected, rtol=rtol)
    else:
        assert_allclose(lower if estimate == np.inf else upper, expected, rtol=max(rtol, 1e-4))


def has_width(answer):
    assert (answer["lower"] < answer["upper"]).all()
    return answer


@question("Wald bounds")
def wald_bounds(case):
    res, own = case.fit, life(case.fit)
    agrees(res, has_width(res.percentiles(0.1, USE, **WALD)), own.ppf(0.1))
    agrees(res, has_width(res.failure_probability(own.ppf(0.2), USE, **WALD)), 0.2)
    if has_estimate(res):
        assert_allclose(res.predict(USE), own.median())
        assert_allclose(res.life_model.percentiles(0.1, USE)["estimate"], own.ppf(0.1))


@question("likelihood bounds")
def likelihood_bounds(case):
    res = case.fit
    agrees(res, has_width(res.percentiles(0.1, USE, ALPHA)), life(res).ppf(0.1))


@question("calibrated bounds")
def calibrated_bounds(case):
    answer = case.fit.percentiles(0.1, USE, ALPHA / 2, "lower", "calibrated", n_sim=19)
    agrees(case.fit, answer, life(case.fit).ppf(0.1))
    assert 0 < answer["lower"][0] < np.inf


@question("mean life")
def mean_life(case):
    z, weight = np.polynomial.hermite_e.hermegauss(11)
    mean = life(case.fit).ppf(special.ndtr(z)) @ weight / weight.sum()
    agrees(case.fit, case.fit.mean_life(USE, **WALD), mean, rtol=1e-3)


@question("acceleration factor")
def acceleration_factor(case):
    res = case.fit
    answer = res.acceleration_factor(HOT, USE, **WALD)
    ratio = life(res).median() / life(res, HOT).median()
    assert_allclose(answer["estimate"], ratio, rtol=1e-5)
    assert answer["lower"][0] <= answer["estimate"][0] <= answer["upper"][0]


@question("failure rate")
def failure_rate(case):
    res, own = case.fit, life(case.fit)
    time = own.ppf(0.2)
    slope = np.diff(own.cdf(time * np.array([0.9999, 1.0001])))[0] / (2e-4 * time)
    agrees(res, has_width(res.failure_rate(time, USE, **WALD)), slope / 0.8, rtol=1e-4)
    agrees(res, res.failure_rate(time, USE, average=True, **WALD), -np.log(0.8) / time)


@question("allowable stress")
def allowable_stress(case):
    time = life(case.fit).ppf(0.2)
    agrees(case.fit, has_width(case.fit.allowable_stress("celsius", time, 0.2, **WALD)), 90)


@question("remaining life")
def remaining_life(case, res=None, **options):
    res, options = res or case.fit, options or WALD
    age, later = life(res).ppf([0.2, 0.4])
    agrees(res, has_width(res.percentiles(0.25, USE, given=age, **options)), later - age)
    agrees(res, res.failure_probability(later - age, USE, given=age, **options), 0.25)


@question("forecast")
def forecast(case, res=None):
    options, res = {} if res else {"method": "plug-in"}, res or case.fit
    age, later = life(res).ppf([0.2, 0.4])
    (row,) = res.forecast(USE | {"n": 100}, later - age, age, "n", **options).itertuples()
    assert row.lower <= row.expected < row.upper and row.lower < 25 <= row.upper + 1
    if options and has_estimate(res):
        assert_allclose(row.expected, 25)


@question("prediction")
def prediction(case):
    bounds = case.fit.predictive_percentiles([0.1, 0.5], USE, n_sim=29)["estimate"]
    assert 0 < bounds[0] < bounds[1] < np.inf
    if has_estimate(case.fit):
        assert_allclose(life(case.fit).cdf(bounds), [0.1, 0.5], atol=0.2)


@question("predictive density")
def predictive_density(case):
    future = case.fit.predictive_distribution(USE, "mlpd-exact")
    assert_allclose(future.cdf(life(case.fit).ppf([0.1, 0.5])), [0.1, 0.5], atol=0.15)


@question("tolerance")
def tolerance(case):
    res = case.fit
    bound = res.tolerance_bound(0.9, 1 - ALPHA / 2, USE, method="wald")["bound"]
    assert_allclose(bound, res.percentiles(0.1, USE, **WALD)["lower"])
    (row,) = res.tolerance_bound(0.3, 0.8, USE, "two-sided", n_sim=19).itertuples()
    assert np.diff(life(res).cdf([row.lower, row.upper]))[0] >= 0.3


@question("profiles")
def profiles(case):
    res = case.fit
    answer = res.percentiles(0.1, DAY, **WALD)
    agrees(res, has_width(answer), life(res, DAY).ppf(0.1))
    # A cycle between two all but equal levels is a constant stress.
    flat = {"celsius": alt.Profile.steps([0, 8], [90, 90 + 1e-7]).repeat(24)}
    time = life(res).ppf(0.1)
    found, expected = (res.failure_probability(time, at, **WALD) for at in (flat, USE))
    assert_allclose(found.iloc[:, 1:], expected.iloc[:, 1:], rtol=1e-5)


@question("fixed values")
def fixed_values(case):
    """To fix a parameter at its estimate changes no estimate, and widens no bound."""
    res = case.fit
    fixed = case.model(fixed={case.slope: res.params[case.slope]}).fit()
    assert_allclose(fixed.params, res.params, rtol=1e-3, atol=1e-3)
    assert fixed.bse[case.slope] == 0
    assert fixed.aic == pytest.approx(res.aic - 2 * (res.bse[case.slope] > 0), abs=1e-4)
    narrow, wide = (fit.percentiles(0.1, USE, **WALD)["lower"][0] for fit in (fixed, res))
    assert narrow >= wide * (1 - 1e-6)


@question("priors")
def priors(case):
    post = case.posterior
    agrees(post, post.percentiles(0.1, USE), life(post).ppf(0.1))
    remaining_life(case, post, alpha=0.1)
    forecast(case, post)
    assert pickle.loads(pickle.dumps(post)).draws.equals(post.draws)


@question("bootstrap and coverage")
def bootstrap_and_coverage(case):
    res = case.fit
    estimates = res.bootstrap(12)[2][:, res.params.index.get_loc(case.slope)]
    assert abs(np.nanmedian(estimates) - res.params[case.slope]) <= 2 * res.bse[case.slope] + 1e-9
    table = res.coverage(0.1, USE, 0.25, n_sim=1, n_inner=4)
    assert table["coverage"].between(0, 1).all()


def plan_for(case):
    if "unit" in case.data:
        return [alt.Group({"celsius": t}, 5, inspections=READINGS) for t in LEVELS]
    if "wear" in case.data:
        return [alt.Group({"celsius": t}, 8, stop) for t in LEVELS for stop in (250, 2000)]
    lots = [{"lot": lot} for lot in "ABCDE"] if "lot" in case.data else [{}]
    stop = case.data["hours"].max()
    return [alt.Group({"celsius": t} | lot, 20 // len(lots), stop) for t in LEVELS for lot in lots]


@question("evaluate a plan")
def evaluate_a_plan(case):
    runs = case.fit.simulate_plan(plan_for(case), 0.1, USE, n_sim=30)
    large_sample = case.fit.evaluate_plan(plan_for(case), 0.1, USE).precision(0.1)
    assert 0.4 < np.log(runs.error_factor(0.9)) / np.log(large_sample) < 2


@question("optimise a plan")
def optimise_a_plan(case):
    best = case.fit.optimize_plan("constant", None, 60, 2000, 0.1, USE, levels={"celsius": LEVELS})
    even = [alt.Group({"celsius": t}, 10, stop) for t in LEVELS for stop in (1000, 2000)]
    assert 0 < best.variance < case.fit.evaluate_plan(even, 0.1, USE).variance


@question("demonstration")
def demonstration(case):
    res = case.fit
    demo = res.demonstration_plan(life(res).ppf(0.05), 0.9, 0.9, USE, HOT, units=30)
    assert_allclose(demo.pass_probability, life(res, HOT).sf(demo.stop) ** 30, rtol=1e-4)


@question("checks")
def checks(case):
    table = case.fit.check_assumptions(n_sim=19)
    assert list(table) == ["test", "statistic", "df", "pvalue", "verdict"]
    untested = table["verdict"].str.startswith("Cannot be tested: ")
    assert (table["pvalue"].between(0, 1) != untested).all() and not untested.all()
    residuals = case.fit.residuals()
    assert list(residuals) == ["residual", "censored", "lower", "upper", "count"]
    assert residuals["residual"].between(residuals["lower"], residuals["upper"]).all()


@question("level fits")
def level_fits(case):
    medians = case.fit.level_fits()["model_estimate"]
    assert_allclose(medians, case.fit.predict({"celsius": LEVELS}))


@question("comparison")
def comparison(case):
    res = case.fit
    compare, kinds = res.compare_distributions, ["weibull", "lognormal"]
    if "wear" in case.data:
        compare, kinds = res.compare_paths, ["linear", "sqrt"]
    table = compare(0.1, USE, kinds, **WALD)
    agrees(res, table[np.isclose(table["aic"], res.aic)], life(res).ppf(0.1))


@question("plots")
def plots(case):
    """Those that a report does not draw."""
    res, figure = case.fit, Figure()
    drawn = [] if res.model.sigma_formula else [res.plot_profiles(DAY, ax=figure.add_subplot())]
    if has_estimate(res):
        drawn.append(res.plot_predictive(USE, "plug-in", ax=figure.add_subplot()))
    drawn.append(
        res.plot_hazard(USE, alpha=None if has_estimate(res) else 0.1, ax=figure.add_subplot())
    )
    for ax in drawn:
        assert any(np.isfinite(line.get_ydata()).any() for line in ax.lines)


def reported(res, case, path, **options):
    """A report's text, once the code that it shows has given the report's answer again."""
    res.report(path, USE, 0.1, n_sim=19, **options)
    text = html.unescape(path.read_text("utf-8"))
    code = re.sub("</?code>", "", re.search("<pre[^>]*>(.*?)</pre>", text, re.DOTALL)[1])
    making, asking = code.replace("data = ...", "").split("\nres.percentiles")
    exec(making, names := {"data": case.data})
    again, own = eval(f"res.percentiles{asking}", names), res.percentiles(0.1, USE, **options)
    assert_allclose(again, own, rtol=1e-6)
    return text


@question("report")
def report(case):
    text = reported(case.fit, case, case.folder / "report.html", method="wald")
    assert "<img" in text and not re.search(r"\bnan\b", text)
    assert not has_estimate(case.fit) or not re.search(r"No [a-z-]+ plot\.", text)


@question("saving and pickling")
def saving_and_pickling(case):
    res = case.fit
    res.save(case.folder / "fit.json")
    for again in (alt.load(case.folder / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert type(again) is type(res) and str(again.summary()) == str(res.summary())
        assert_allclose(*(fit.percentiles(0.1, USE, **WALD) for fit in (again, res)), rtol=1e-6)


@question("n_jobs")
def n_jobs(case):
    """Threads stand in for processes, which are slow to start; so the task is pickled by hand."""
    res = case.fit
    with joblib.parallel_backend("threading"):
        if has_estimate(res):
            experiment = pickle.loads(pickle.dumps(res._simulator().experiment))
            assert experiment.draw(res._fit.params, (0,), 2).size == 2
            one, two = (res.bootstrap(6, n_jobs=n)[2] for n in (1, 2))
        else:
            one, two = (res.model.fit_bayes(case.priors, 40, n_jobs=n).draws for n in (1, 2))
    assert np.array_equal(one, two, equal_nan=True) and np.isfinite(one).any(axis=None)


@pytest.fixture(autouse=True)
def _without_rendering(monkeypatch):
    """To turn a figure into a file is slow, and is the same for every model."""
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)


@pytest.mark.parametrize("asked", QUESTIONS)
@pytest.mark.parametrize("model", CASES)
def test_every_model_answers_every_question(model, asked, tmp_path):
    case = CASES[model]
    case.folder = tmp_path
    if (model, asked) not in REASONS:
        QUESTIONS[asked](case)
        return
    with pytest.raises(ValueError, match=REASONS[model, asked]):
        QUESTIONS[asked](case)


def test_the_manual_shows_this_table():
    page = (Path(__file__).parent.parent / "docs" / "models.rst").read_text("utf-8")
    table = page.partition("What is refused")[2].partition("\n\n..")[2]
    rows = [
        [" ".join(cell.split()) for cell in row.partition("\n\n")[0].split("\n     - ")]
        for row in table.split("   * - ")[2:]
    ]
    assert [row[:2] for row in rows] == [[", ".join(q), ", ".join(m)] for q, m, _ in REFUSED]
    words = " ".join(page.partition("What is refused")[0].split())
    assert [name for name in (*CASES, *QUESTIONS) if name not in words] == []


@pytest.mark.parametrize("model", ["batches", "destructive in batches"])
def test_batches_mean_the_same_in_every_model(model, tmp_path):
    case = CASES[model]
    res, post, lot = case.fit, case.posterior, USE | {"lot": "B"}
    for fit in (res, post):
        effects = fit.batch_effects.drop(columns="failures", errors="ignore")
        assert list(effects) == ["lot", "units", "estimate", "std_err", "lower", "upper"]
        assert effects["estimate"].between(effects["lower"], effects["upper"]).all()
    (test,) = res.batch_test(method="calibrated", n_sim=19).itertuples()
    assert 0 < test.pvalue < 0.05 and "19 simulated tests" in test.verdict
    assert "extrapolated" in test.verdict and 0 < test.lower < test.estimate < test.upper < np.inf
    assert res.check_assumptions(n_sim=19).attrs["simpler_models"] == ["batch effect"]
    assert (np.diag(res.covjhj) > 0).all()

    own = life(res, lot)
    age, later = own.ppf([0.2, 0.4])
    assert_allclose(res.predict(lot), own.median(), rtol=1e-4)
    agrees(post, post.percentiles(0.2, lot), age)
    both = res.percentiles(0.25, USE | {"lot": [None, "B"]}, given=[0, age], **WALD)
    assert_allclose(both["estimate"], [life(res).ppf(0.25), later - age], rtol=1e-5)
    fleet = lot | {"n": 100}
    assert_allclose(res.forecast(fleet, later - age, age, "n", method="plug-in")["expected"], 25)
    # The units of one new batch fail together, so their count is less certain.
    with pytest.warns(alt.ALTWarning, match="names no lot"):
        apart = post.forecast(USE | {"n": 100}, later - age, age, "n")
    with pytest.warns(alt.ALTWarning, match="one new batch"):
        together = post.forecast(fleet | {"lot": "new"}, later - age, age, "n")
    assert np.diff(together[["lower", "upper"]]) > np.diff(apart[["lower", "upper"]])
    drawn = (post.plot_predictive(at, ax=Figure().subplots()).lines[0] for at in (lot, USE))
    assert not np.array_equal(*(line.get_xydata() for line in drawn))
    res.report(tmp_path / "lot.html", lot, 0.2, method="wald", n_sim=19)
    assert "lot = B" in (tmp_path / "lot.html").read_text("utf-8")


@pytest.mark.parametrize("model", ["constant stress", "modes", "gamma process"])
def test_a_posterior_has_a_report(model, tmp_path):
    case = CASES[model]
    assert "posterior" in reported(case.posterior, case, tmp_path / "report.html")


@pytest.mark.parametrize(
    ("model", "options", "doubted"),
    [
        ("gengamma", {"formula": f"Surv(hours, failed) ~ {SLOPE} + I(celsius ** 2)"}, []),
        ("defective", {}, []),
        ("batches", {}, []),
        ("destructive", {"path": "sqrt"}, ["lack of fit"]),
        ("destructive", {"formula": f"I(wear ** 3) ~ {SLOPE}", "path": "power"}, ["common sigma"]),
    ],
)
def test_a_report_doubts_the_fitted_model_and_not_a_simpler_one(model, options, doubted, tmp_path):
    case = CASES[model]
    res = case.kind.from_formula(
        **{"formula": case.formula, "data": case.data} | case.options | options
    ).fit()
    assert (res.check_assumptions(n_sim=19)["pvalue"] <= 0.05).any()
    res.report(tmp_path / "report.html", USE, 0.1, method="wald", n_sim=19)
    text = html.unescape((tmp_path / "report.html").read_text("utf-8"))
    found = re.findall("The check '(.*?)' casts doubt", text)
    assert set(doubted) <= set(found) and bool(found) == bool(doubted)
