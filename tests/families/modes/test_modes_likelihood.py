"""The likelihood and life of competing modes, against scipy and an independent likelihood."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import altmodels as alt
from altmodels.families.modes.shares import mode_shares
from altmodels.models.modes_results import ModesLifeModel
from tests.support import derivative
from tests.sweep import mode_problems

pytestmark = pytest.mark.filterwarnings("ignore::altmodels.ALTWarning")
SEEN = pd.DataFrame({"t": [1.0, 2, 3, 4], "mode": list("abab"), "x": [0.0, 0, 1, 1]})


def system(dists, params, right="1", **options):
    """A life model with any values of the parameters."""
    dist = dict(zip("ab", dists))
    model = alt.CompetingModesModel.from_formula(f"t ~ {right}", SEEN, "mode", dist, **options)
    return ModesLifeModel._of(model._dataset.family, params)


@pytest.mark.parametrize("stepped", [False, True])
@pytest.mark.parametrize("kind", ["time", "inspections", "once", "mixed"])
def test_the_likelihood_and_its_derivatives(kind, stepped):
    one = mode_problems.problem(
        len(kind), kind=kind, stepped=stepped, late=True, unknown=0.3, units=20
    )
    model, params = one.model(), one.truth + 0.1
    assert_allclose(model.loglike(params), one.loglike(params), atol=1e-6)
    assert_allclose(model.score(params), derivative(model.loglike, params), atol=1e-5, rtol=1e-6)
    assert_allclose(model.hessian(params), derivative(model.score, params), atol=1e-4, rtol=1e-5)
    assert_allclose(
        model.score_obs(params).T, derivative(model.loglikeobs, params), atol=1e-5, rtol=1e-6
    )
    assert_allclose(model.loglikeobs(params).sum(), model.loglike(params))
    working = model._working(params)[None]
    assert_allclose(model._dataset.likelihood.value(working), model.loglike(params))


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 290, 522])
def test_hard_problems_get_the_maximum_or_a_true_refusal(seed):
    assert mode_problems.judge(seed) in mode_problems.GOOD


def test_a_likelihood_that_is_higher_where_a_mode_owns_no_unknown_failure_is_pointed_out():
    with pytest.warns(alt.ALTWarning, match="local maximum"):
        mode_problems.problem(357).model().fit()


DISTS = st.sampled_from(["weibull", "lognormal", "loglogistic", "frechet"])
LOG_SIGMAS = st.floats(-3, 1.2)


@settings(max_examples=20)
@given(DISTS, DISTS, LOG_SIGMAS, LOG_SIGMAS, st.floats(-1.5, 1.5))
def test_the_systems_life_is_the_first_of_the_modes(one, other, log_sigma, log_other, shift):
    life = system([one, other], [0, log_sigma, shift, log_other])
    a, b = (life.get_distribution(modes=name) for name in "ab")
    assert a.dist.name != "life"  # scipy's own
    p = np.array([1e-12, 0.01, 0.5, 1 - 1e-9])
    time = life.percentiles(p)["estimate"]
    assert_allclose(
        -np.log1p(-a.cdf(time[:3])) - np.log1p(-b.cdf(time[:3])), -np.log1p(-p[:3]), 1e-8
    )
    assert_allclose(a.sf(time[3]) * b.sf(time[3]), 1 - p[3], rtol=1e-6)
    y = np.linspace(*np.log(time[[0, 3]]), 40_001)
    first = integrate.simpson(a.pdf(np.exp(y)) * b.sf(np.exp(y)) * np.exp(y), x=y)
    assert_allclose(life.mode_shares()["estimate"], [first, 1 - first], atol=1e-6)


@pytest.mark.parametrize(
    ("dists", "params"),
    [
        (["weibull", "lognormal"], [3, 1, 1, -3]),
        (["lognormal", "frechet"], [0, 1, 1, 0.5]),
        (["frechet", "frechet"], [0, 0.2, 1, 0.2]),
    ],
)
def test_the_mean_is_the_integral_of_survival(dists, params):
    life = system(dists, params)
    a, b = (life.get_distribution(modes=name) for name in "ab")
    y = np.linspace(-40, 60, 100_001)
    with np.errstate(divide="ignore"):
        mean = integrate.simpson(a.sf(np.exp(y)) * b.sf(np.exp(y)) * np.exp(y), x=y)
    assert_allclose(life.mean_life()["estimate"], mean, rtol=1e-6)
    rows = life._parameterized.life(life._parameterized.read_at(None)).repeated((1, 1))
    log_mean = derivative(lambda v: rows.closed_form_mean(v[None])[0][0, 0], params)
    assert_allclose(rows.closed_form_mean(np.array([params], float))[1][0, 0], log_mean, atol=1e-6)


def test_a_mean_is_infinite_only_if_the_tails_together_are_too_long():
    with pytest.warns(alt.ALTWarning, match="infinite"):
        assert (
            system(["loglogistic", "frechet"], [0, 0.8, 0, 0.8]).mean_life()["estimate"][0]
            == np.inf
        )


def test_lives_on_untransformed_time():
    life = system(["normal", "sev"], [100, np.log(80), 150, np.log(20)])
    a, b = stats.norm(100, 80), stats.gumbel_l(150, 20)
    time = life.percentiles([0.01, 0.9])["estimate"]
    assert time[0] < 0
    assert_allclose(a.sf(time) * b.sf(time), [0.99, 0.1])
    first = integrate.quad(lambda t: a.pdf(t) * b.sf(t), -700, 300)[0]
    assert_allclose(life.mode_shares()["estimate"][0], first, rtol=1e-6)
    mean = integrate.quad(lambda t: a.sf(t) * b.sf(t), -700, 300)[0] - 700
    assert_allclose(life.mean_life()["estimate"], mean, rtol=1e-6)


@pytest.mark.parametrize(
    ("profile", "tolerance"),
    [
        (alt.Profile.steps([0, 0.3, 0.8], [0, 2, -1]), 1e-6),
        (alt.Profile.ramp(-1, 2, 1.5), 1e-6),
        (alt.Profile.steps([0, 0.125], [-1, 1]).repeat(0.25), 1e-6),
        (alt.Profile.steps([0, 0.001], [-1, 1]).repeat(0.002), 1e-4),
    ],
)
def test_shares_and_percentiles_under_a_profile(profile, tolerance):
    life = system(["weibull", "lognormal"], [0, -1.5, -0.7, 0, -0.3, -0.4], "x")
    edges = np.linspace(0, 8, 400_001)
    x, step = profile.value((edges[1:] + edges[:-1]) / 2), edges[1]
    a = stats.weibull_min(np.exp(0.7)).sf(np.r_[0, np.cumsum(np.exp(1.5 * x))] * step)
    b = stats.lognorm(np.exp(-0.4)).sf(np.r_[0, np.cumsum(np.exp(0.3 * x))] * step)
    first, failed = np.cumsum(-np.diff(a) * (b[1:] + b[:-1]) / 2), 1 - a * b
    for time, i in ((0.5, 25_000), (None, 400_000)):
        share = life.mode_shares({"x": profile}, time=time)["estimate"][0]
        assert_allclose(share, first[i - 1] / failed[i], atol=tolerance)
    time = life.percentiles([0.1, 0.7], {"x": profile})["estimate"]
    assert_allclose(np.interp(time, edges, failed), [0.1, 0.7], atol=1e-7)


def test_a_mode_stops_with_its_stress_while_another_goes_on():
    data = SEEN.assign(kv=SEEN["x"] + 1)
    make = alt.CompetingModesModel.from_formula
    off = {"kv": alt.Profile.steps([0, 1], [1, 0])}
    both = make("t ~ inverse_power(kv)", data, "mode", "exponential")
    life = ModesLifeModel._of(both._dataset.family, [0, 2, np.log(2), 3])  # rates of 1 and 1/2
    assert_allclose(life.percentiles([0.7, 0.8], off)["estimate"], [-np.log(0.3) / 1.5, np.inf])
    assert_allclose(life.mode_shares(off)["estimate"], [2 / 3, 1 / 3])
    one = make("t ~ inverse_power(kv)", data, "mode", "exponential", {"b": "1"})
    life = ModesLifeModel._of(one._dataset.family, [0, 2, np.log(2)])
    assert_allclose(life.percentiles(0.9, off)["estimate"], 2 * (np.log(10) - 1))
    assert_allclose(life.mode_shares(off)["estimate"][0], 2 / 3 * (1 - np.exp(-1.5)), rtol=1e-6)


def test_a_failure_after_its_stress_has_gone_off_for_good_is_refused():
    data = SEEN.assign(kv=[alt.Profile.steps([0, 3.5], [kv, 0]) for kv in (1, 1, 2, 2)])
    formula = "t ~ inverse_power(kv)"
    with pytest.raises(ValueError, match="row 3 failed while the stress of its mode was zero"):
        alt.CompetingModesModel.from_formula(formula, data, "mode")
    with pytest.raises(ValueError, match="row 3 failed while its stress was zero"):
        alt.CumulativeExposureModel.from_formula(formula, data)
    assert (
        alt.CompetingModesModel.from_formula(formula, data, "mode", formulas={"b": "1"}).nobs == 4
    )


@pytest.mark.parametrize("time", [None, 0.7])
@pytest.mark.parametrize(
    "dists", [("weibull", "exponential", "lognormal"), ("normal", "sev", "logistic")]
)
def test_the_derivatives_of_a_share_under_constant_stress(dists, time):
    seen = pd.concat([SEEN, SEEN.assign(mode="c")], ignore_index=True)
    family = alt.CompetingModesModel.from_formula(
        "t ~ x", seen, "mode", dict(zip("abc", dists)), sigma_formula={"c": "x"}
    )._dataset.family
    params = np.random.default_rng(0).normal(0, 0.4, len(family.names))
    life = ModesLifeModel._of(family, params)._parameterized
    target = mode_shares(life, {"x": [0.5, 2]}, time).target
    value, gradient, hessian = target.derivatives(np.tile(params, (6, 1)))

    def general(params):
        own = (np.arange(3)[:, None] == target.mode)[..., None]
        with np.errstate(all="ignore"):
            return target._under_any_stress(np.tile(params, (6, 1)), own)

    assert np.isfinite(hessian).all()
    assert_allclose(value, general(params)[0], atol=1e-12)
    assert_allclose(gradient.T, derivative(lambda p: general(p)[0], params), atol=1e-5)
    assert_allclose(hessian, general(params)[2], atol=1e-10)
