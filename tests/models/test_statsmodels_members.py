"""Arguments that statsmodels and scipy users expect are honoured or refused, never ignored."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import altmodels as alt
from tests.support import MOTORS, fit, lives, motors

MODEL = alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes"), "lognormal")
OPEN = (None, None)


@pytest.mark.parametrize("method", ["newton", "lbfgs"])
def test_bounds_are_on_the_parameters_that_the_user_sees(method):
    for bounds in ([OPEN, (0.8, 0.9), OPEN], optimize.Bounds([-20, 0.8, -1], [-10, 0.9, 0])):
        assert_allclose(MODEL.fit(method=method, bounds=bounds).params, motors().params, rtol=1e-4)
    with pytest.raises(ValueError, match=r"arrhenius\(celsius\) is 0.855.*outside.*fixed="):
        MODEL.fit(method=method, bounds=[OPEN, (0, 0.5), OPEN])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"bounds": [OPEN]}, "for each of Intercept"),
        ({"bounds": (0, 1)}, "for each of Intercept"),
        ({"bounds": 1}, "for each of Intercept"),
        ({"bounds": [OPEN, ("a", "b"), OPEN]}, "for each of Intercept"),
        ({"cov_kwds": {"groups": np.arange(40)}}, "no cov_kwds"),
        ({"cov_type": "HC0"}, "covjhj"),
        ({"method": "powell", "start_direc": np.eye(3)}, "scaled parameters"),
        ({"method": "basinhopping", "minimizer": {"bounds": [OPEN] * 3}}, "cannot hold bounds"),
    ],
)
def test_what_cannot_be_honoured_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        MODEL.fit(**options)


def test_parameters_are_chosen_by_name_or_position():
    res = motors()
    whole = res.cov_params().to_numpy()
    for column in ("log_sigma", 2, -1, np.int64(2)):
        assert res.cov_params(column=column) == pytest.approx(whole[2, 2])
    for columns in (["log_sigma", "Intercept"], [2, 0], np.array([2, 0])):
        assert_allclose(res.cov_params(column=columns), whole[np.ix_([2, 0], [2, 0])])
        assert_allclose(res.conf_int(0.1, cols=columns), res.conf_int(0.1).iloc[[2, 0]])
    with pytest.raises(ValueError, match="not the name or position"):
        res.conf_int(cols=["sigma"])


def test_extra_text_is_in_every_form_of_the_summary():
    summary = motors().summary()
    summary.add_extra_txt(["Lot <7> was reworked"])
    assert summary.as_text().endswith("Lot <7> was reworked")
    assert "Lot &lt;7&gt; was" in summary.as_html()
    assert "was reworked" in summary.as_latex() and "was reworked" in summary.as_csv()


def test_the_summary_says_how_the_table_was_read():
    data = alt.datasets.load("motorettes").assign(serial=range(40), n=1)
    for model in (alt.ALTModel, alt.OrderedHazardModel):
        text = " ".join(str(model.from_formula(MOTORS, data, weights="n").fit().summary()).split())
        for words in ("read as degrees Celsius", "Counts n", "Unused columns serial", "170 10 7 3"):
            assert words in text


@pytest.mark.parametrize(("dist", "z"), [("weibull", stats.gumbel_l), ("lognormal", stats.norm)])
def test_the_far_tails_and_the_entropy_of_life_under_a_profile(dist, z):
    life = alt.LifeModel("inverse_power(kv)", dist, params=[16, 3, -0.7])
    frozen = life.get_distribution({"kv": alt.Profile.steps([0, 300], [20, 40])})
    times, sigma = np.array([1e-9, 200, 500, 3e4, 1e9]), np.exp(-0.7)

    def used(t):
        return (np.minimum(t, 300) * 20**3 + np.maximum(t - 300, 0) * 40**3) * np.exp(-16)

    assert_allclose(frozen.logsf(times), z.logsf(np.log(used(times)) / sigma), rtol=1e-8)
    assert_allclose(frozen.logcdf(times), z.logcdf(np.log(used(times)) / sigma), rtol=1e-8)

    def term(t):
        rate = (20 if t < 300 else 40) ** 3 * np.exp(-16)
        log_f = z.logpdf(np.log(used(t)) / sigma) + np.log(rate / used(t) / sigma)
        return -np.exp(log_f) * log_f

    entropy = sum(integrate.quad(term, *ends)[0] for ends in ((0, 300), (300, 1000), (1000, 2e4)))
    assert frozen.entropy() == pytest.approx(entropy, abs=1e-4)


@pytest.mark.parametrize("censored", [False, True])
def test_a_calibrated_distribution_is_inverted_far_into_its_tails(censored):
    res, at = (motors(), {"celsius": 130}) if censored else (fit("time ~ kv", lives()), {"kv": 30})
    frozen = res.predictive_distribution(at, n_sim=300)
    chances = np.array([1e-3, 1e-12, 1e-20])
    assert_allclose(frozen.sf(frozen.isf(chances)), chances, rtol=1e-4)
    assert_allclose(frozen.cdf(frozen.ppf(chances)), chances, rtol=1e-4)
    assert_allclose(frozen.logsf(frozen.isf(chances)), np.log(chances), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_joblibs_multiprocessing_back_end():
    res = fit("time ~ center(np.log(kv))", lives())
    with joblib.parallel_backend("multiprocessing"):
        shared = res.bootstrap(4500, n_jobs=2)[2]
    assert_allclose(shared, res.bootstrap(4500)[2], rtol=0)
