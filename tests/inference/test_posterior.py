"""Posteriors against exact results and grids, and the refusal of improper ones."""

import pickle
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import altmodels as alt
from altmodels.inference import importance
from altmodels.inference.posterior_density import PosteriorDensity
from altmodels.protocols.priors import Priors
from tests.families.gamma_family import GammaModel
from tests.support import MOTORS, USE, derivative, lives, mixed

SLOPE = "arrhenius(celsius)"
ENERGY, SHAPE = {SLOPE: (0.5, 0.8)}, {"shape": (1, 4)}
Z99 = 2 * stats.norm.ppf(0.995)


def lots(*failures, levels=(125,), **options):
    """77 survivors of 1,000 hours at each level, and failures as (hours, celsius)."""
    rows = [(1000, False, 77, c) for c in levels] + [(t, True, 1, c) for t, c in failures]
    data = pd.DataFrame(rows, columns=["hours", "failed", "n", "celsius"])
    return alt.ALTModel.from_formula(MOTORS, data, weights="n", **options)


def assert_shares(found, expected, size=4000):
    """Within four standard errors of independent draws."""
    expected = np.asarray(expected)
    assert np.all(np.abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / size))


@pytest.fixture(scope="module")
def post():
    data = alt.datasets.load("motorettes")
    return alt.ALTModel.from_formula(MOTORS, data).fit_bayes({SLOPE: (0.5, 1.0), **SHAPE})


def test_device_a(shared):
    data = pd.read_csv(shared / "device_a.csv")
    formula = "Surv(hours, event) ~ arrhenius(celsius)"
    model = alt.ALTModel.from_formula(formula, data, "lognormal", weights="count")
    post, use = model.fit_bayes(ENERGY, 40_000), {"celsius": 10}
    assert_allclose(post.draws[SLOPE].agg(["mean", "std"]), [0.6347, 0.0481], atol=8e-4)
    assert_allclose(post.percentiles(0.1, use).iloc[0, -3:], [61_540, 36_850, 109_900], rtol=0.015)
    assert_allclose(post.predictive_percentiles(0.05, use)["estimate"], 40_420, rtol=0.007)


@pytest.mark.parametrize("n", [3, 6, 30])
@pytest.mark.filterwarnings("ignore:divide by zero encountered in _nct_cdf")  # in older scipy
def test_flat_priors_give_the_exact_t_bounds(n):
    data, size = lives("lognormal", n), 20_000
    model = alt.ALTModel.from_formula("time ~ inverse_power(kv)", data, "lognormal")
    post, at = model.fit_bayes(n_draws=size), {"kv": 15}
    x, x0 = np.column_stack([np.ones(n), -np.log(data["kv"])]), np.array([1, -np.log(15)])
    beta, squares = np.linalg.lstsq(x, np.log(data["time"]), rcond=None)[:2]
    s, h = np.sqrt(squares[0] / (n - 2)), np.sqrt(x0 @ np.linalg.solve(x.T @ x, x0))
    for p in (0.5, 0.1):
        found = np.log(post.percentiles(p, at, 0.1).iloc[0, -3:].to_numpy(float))
        shares = stats.nct.cdf((found - x0 @ beta) / (s * h), n - 2, stats.norm.ppf(p) / h)
        assert_shares(shares, [0.5, 0.05, 0.95], size)
    future = np.log(post.predictive_percentiles([0.05, 0.9], at)["estimate"])
    assert_shares(stats.t.cdf(future, n - 2, x0 @ beta, s * np.hypot(1, h)), [0.05, 0.9], size)
    assert post.effective_size > 0.95 * size


@pytest.mark.parametrize(
    ("stated", "density"),
    [
        ({}, lambda k: 1 / k),
        (SHAPE, stats.lognorm(np.log(4) / Z99, scale=2).pdf),
        ({"shape": stats.uniform(0.5, 2)}, stats.uniform(0.5, 2).pdf),
        ({"sigma": stats.halfcauchy()}, lambda k: stats.halfcauchy.pdf(1 / k) / k**2),
    ],
)
def test_two_failures_at_one_level(stated, density):
    post = lots((400, 125), (800, 125)).fit_bayes(ENERGY | stated)
    # The Weibull scale integrates out in closed form, and the data say nothing of the slope.
    k = np.geomspace(1e-5, 60, 20_001)
    marginal = density(k) * k * 0.32**k / (77 + 0.4**k + 0.8**k) ** 2
    below = integrate.cumulative_trapezoid(marginal, k, initial=0)
    shares = [0.025, 0.5, 0.975]
    found = np.quantile(np.exp(-post.draws["log_sigma"]), shares)
    assert_shares(np.interp(found, k, below / below[-1]), shares)
    prior = stats.lognorm(np.log(1.6) / Z99, scale=0.4**0.5)
    assert_shares(prior.cdf(post.draws[SLOPE].quantile(shares)), shares)


def test_no_failure_with_a_gamma_prior_on_the_rate():
    model = lots(dist="exponential", fixed={SLOPE: 0})
    # Minus the log of a gamma rate, written as a reflected log-gamma distribution.
    x = np.linspace(4, 24, 4001)
    prior = stats.rv_histogram(
        (np.diff(stats.gamma.sf(np.exp(-x), 2, scale=1e-4)), x), density=False
    )
    post = model.fit_bayes({"Intercept": prior})
    found = post.failure_rate(1, USE, alpha=0.1).iloc[0, -3:].to_numpy(float)
    assert_shares(stats.gamma.cdf(found, 2, scale=1 / (1e4 + 77_000)), [0.5, 0.05, 0.95])
    assert post.bse[SLOPE] == 0 and (post.draws[SLOPE] == 0).all()


def test_a_step_test_and_another_family_agree_with_a_grid():
    data = alt.datasets.load("solar_lighting")
    formula = 'Surv(time, failed) ~ arrhenius(kelvin, unit="K")'
    assert alt.CumulativeExposureModel.from_formula(formula, data).fit_bayes().effective_size > 3900
    for kind in (alt.CumulativeExposureModel, GammaModel):
        model = kind.from_formula(formula, data, fixed={'arrhenius(kelvin, unit="K")': 0.35})
        res, post = model.fit(), model.fit_bayes(n_draws=1000)
        axes = res.params.to_numpy()[[0, 2], None] + np.outer(res.bse.iloc[[0, 2]], np.r_[-7:7:31j])
        params = np.array([[a, 0.35, b] for a in axes[0] for b in axes[1]])
        llf = model._dataset.likelihood.evaluate(params @ model._dataset.basis.inverse.T)[0]
        mean = np.average(params, axis=0, weights=np.exp(llf - llf.max()))
        assert np.all(np.abs(post.draws.mean() - mean) <= 4 * post.bse / 1000**0.5 + 1e-12)


def test_the_density_has_the_right_derivatives():
    formula = "Interval(lower, upper) ~ inverse_power(kv)"
    model = alt.ALTModel.from_formula(formula, mixed(lives()), weights="count", entry="entry")
    dataset = model._dataset
    stated = {"inverse_power(kv)": stats.beta(2, 2, 1, 4), "shape": stats.uniform(0, 5)}
    density = PosteriorDensity(dataset, Priors.read(dataset.family, stated))
    (point,) = density.points(dataset.estimate(None)[None]) + 0.1
    value, gradient, hessian = (a[0] for a in density.evaluate(point[None]))
    assert_allclose(density.value(point[None]), value)
    assert_allclose(derivative(lambda v: density.value(v[None])[0], point), gradient, rtol=1e-5)
    assert_allclose(
        derivative(lambda v: density.evaluate(v[None])[1][0], point), hessian, rtol=1e-4
    )


@pytest.mark.parametrize(
    ("model", "priors", "cure"),
    [
        (lots(), ENERGY | SHAPE, "no failure.*{'Intercept'"),
        (lots(), ENERGY, "no failure.*{'Intercept': .low, high., 'shape'"),
        (lots(), ENERGY | {"Intercept": (-14, -6)}, "log_sigma falls.*{'shape'"),
        (lots((400, 125)), ENERGY, "log_sigma grows.*{'shape'"),
        (lots((400, 125)), SHAPE, "{'arrhenius"),
        (lots((400, 125), (800, 125), levels=(85, 125)), SHAPE, "{'arrhenius"),
        (lots((400, 125), (800, 85), levels=(85, 125), dist="lognormal"), None, "{'sigma'"),
        (alt.ALTModel([10.0, 10.0]), None, "falls.*{'shape'"),
        (alt.ALTModel([[10.0, 20.0]] * 5), None, "falls.*{'shape'"),
    ],
)
def test_an_improper_posterior_is_refused(model, priors, cure):
    with pytest.raises(ValueError, match=f"improper.*{cure}.*fixed="):
        model.fit_bayes(priors)


def test_a_plateau_beyond_a_proper_peak(shared):
    data = pd.read_csv(shared / "ic_infant.csv")
    model = alt.ALTModel.from_formula(
        "Surv(hours, event) ~ 1", data, weights="count", defective=True
    )
    with pytest.raises(ValueError, match="improper.*logit_defective grows"):
        model.fit_bayes()
    thrice = data.assign(count=3 * data["count"])
    model = alt.ALTModel.from_formula(model.formula, thrice, weights="count", defective=True)
    with pytest.warns(alt.ALTWarning, match="Strictly.*logit_defective.*improper"):
        post = model.fit_bayes()
    assert_allclose(post.params, model.fit().params, atol=0.1)


def test_doubts_are_given_as_warnings(post, monkeypatch):
    with pytest.warns(alt.ALTWarning, match="conflict with the prior of shape"):
        post.model.fit_bayes({"shape": (50, 200)})
    with pytest.warns(alt.ALTWarning, match="cannot place a bound"):
        post.percentiles(0.1, USE, alpha=1e-5)
    # A sampler that may not adapt, and starts far too wide.
    monkeypatch.setattr(importance._Proposal, "refitted", lambda self, *_: self)
    monkeypatch.setattr(importance, "_WIDE_SHARE", 1e-9)
    monkeypatch.setattr(PosteriorDensity, "spread", lambda *_: 5 * np.eye(3)[None])
    with pytest.warns(alt.ALTWarning, match="effective sample size is poor"):
        poor = post.model.fit_bayes({"Intercept": (-30, 0), SLOPE: (0.1, 2), **SHAPE})
    assert poor.effective_size < 100 and "poor" in str(poor.summary())


def test_every_question_is_answered_from_the_draws(post):
    a, b, log_sigma = post.draws.to_numpy().T
    x = 11604.518 / (np.array([130, 190]) + 273.15)
    life = stats.weibull_min(np.exp(-log_sigma), scale=np.exp(a + b * x[0]))
    needed = (np.log(2e4) - a - np.exp(log_sigma) * np.log(-np.log(0.9))) / b
    for found, values in [
        (post.percentiles(0.1, USE), life.ppf(0.1)),
        (post.failure_probability(2e4, USE), life.cdf(2e4)),
        (post.failure_probability(1e3, USE, given=2e4), 1 - life.sf(21e3) / life.sf(2e4)),
        (post.mean_life(USE), life.mean()),
        (post.acceleration_factor({"celsius": 190}, USE), np.exp(b * (x[0] - x[1]))),
        (post.failure_rate(2e4, USE), life.pdf(2e4) / life.sf(2e4)),
        (post.allowable_stress("celsius", 2e4, 0.1), 11604.518 / needed - 273.15),
    ]:
        assert_allclose(found.iloc[0, -3:], np.quantile(values, [0.5, 0.025, 0.975]), rtol=1e-5)
        assert found.attrs["method"] == "posterior"
    lower = post.tolerance_bound(0.9, 0.95, USE)["bound"]
    assert_allclose(lower, np.quantile(life.ppf(0.1), 0.05), rtol=1e-5)
    ends = post.tolerance_bound(0.9, 0.95, USE, "two-sided").iloc[0]
    assert_allclose(np.mean(life.cdf(ends.upper) - life.cdf(ends.lower) > 0.9), 0.95, atol=1e-3)
    assert_allclose(post.predictive_distribution(USE).cdf(2e4), life.cdf(2e4).mean(), rtol=1e-5)
    count = post.forecast({**USE, "n": [50]}, 2e4, age=0, weights="n", alpha=0.2).iloc[0]
    assert_allclose(count.expected, 50 * life.cdf(2e4).mean(), rtol=1e-5)
    below = stats.binom.cdf([[count.upper - 1], [count.upper]], 50, life.cdf(2e4)).mean(axis=1)
    assert below[0] < 0.9 <= below[1]
    assert_allclose(post.params, post.draws.median())
    assert_allclose(post.cov_params(), post.draws.cov())


def test_what_belongs_to_a_maximum_is_refused(post):
    with pytest.raises(ValueError, match="leave out method='wald'"):
        post.percentiles(0.1, USE, 0.05, "lower", "wald")
    with pytest.raises(ValueError, match="leave out method"):
        post.failure_rate(10, USE, method="chi-square")
    with pytest.raises(ValueError, match="maximum likelihood"):
        post.bootstrap()
    assert not hasattr(post, "aic")
    with pytest.raises(ValueError, match="belongs in fit_bayes"):
        post.model.fit(priors=SHAPE)


def test_checks_are_those_of_the_fit(post):
    both = [fit.compare_distributions(0.1, USE) for fit in (post, post.model.fit())]
    assert both[0].equals(both[1])


def test_summary_and_plots(post):
    text = str(post.summary())
    assert "lognormal, 99% between 1 and 4" in text and "effective sample size of" in text
    prior, posterior = post.plot_posterior("shape").lines
    for line in (prior, posterior):
        assert_allclose(abs(integrate.trapezoid(*line.get_data()[::-1])), 1, atol=0.01)
    x, y = prior.get_data()
    assert_allclose(y, stats.lognorm.pdf(x, np.log(4) / Z99, scale=2), rtol=1e-3)
    for ax in (post.plot_probability(USE), post.plot_life_stress(USE), post.plot_predictive(USE)):
        assert any("posterior" in text.get_text() for text in ax.get_legend().get_texts())


def test_seeds_workers_and_files_give_the_same_draws(tmp_path):
    own = stats.rv_histogram(([1, 2, 1], [-14, -11, -8, -5]))
    priors = {SLOPE: stats.truncnorm(-2, np.inf, loc=0.7, scale=0.1), "Intercept": own, **SHAPE}
    model = lots((400, 125))
    post = model.fit_bayes(priors, 500, seed=3)
    assert not post.draws.equals(model.fit_bayes(priors, 500, seed=4).draws)
    post.save(tmp_path / "posterior.json")
    loaded = alt.load(tmp_path / "posterior.json")
    with pytest.importorskip("joblib").parallel_config("threading"):
        shared = model.fit_bayes(priors, 500, seed=3, n_jobs=2)
    for again in (loaded, pickle.loads(pickle.dumps(post)), shared):
        assert isinstance(again, alt.PosteriorResults) and again.draws.equals(post.draws)
        assert again.mean_life(USE).equals(post.mean_life(USE))
        assert str(again.summary()) == str(post.summary())


def test_memory_does_not_grow_with_rows_times_draws():
    model = alt.ALTModel.from_formula("time ~ inverse_power(kv)", lives(n=3000))
    tracemalloc.start()
    model.fit_bayes(n_draws=1000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6  # one round in one piece would take 36 MB for each array


def test_arviz(post):
    pytest.importorskip("arviz")
    assert_allclose(post.to_arviz()["posterior"][SLOPE][0], post.draws[SLOPE])


def test_without_arviz_the_extra_is_named(post, monkeypatch):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"altmodels\[arviz\]"):
        post.to_arviz()
