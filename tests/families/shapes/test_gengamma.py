"""The generalised gamma, against scipy's, quadrature, and the three distributions within it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import altmodels as alt
from altmodels.families.shapes import gengamma
from tests.support import derivative, fit, lives, stopped

POWER = "Surv(time, failed) ~ inverse_power(kv)"


def test_the_published_fits(shared):
    bearings = fit("megacycles ~ 1", pd.read_csv(shared / "ball_bearings.csv"), "gengamma")
    mu, log_sigma, lam = bearings.params
    assert_allclose([mu, np.exp(log_sigma), lam], [4.230065, 0.509982, 0.307643], atol=1e-6)
    assert_allclose(bearings.llf, -112.969246, atol=1e-6)
    data = pd.read_csv(shared / "laminate.csv")
    laminate = fit("Surv(kilocycles, event) ~ inverse_power(mpa)", data, "gengamma")
    assert_allclose(laminate.params["lambda"], -0.09504, atol=1e-5)
    assert_allclose(laminate.llf, -898.261524, atol=1e-6)


@pytest.mark.parametrize("lam", [-3, -0.4, 0.2, 2.5])
def test_the_distribution_is_scipys(lam):
    ours = alt.LifeModel("1", "gengamma", [2, np.log(0.2), lam])
    theirs = stats.gengamma(lam**-2, lam / 0.2, scale=np.exp(2) * (lam * lam) ** (0.2 / lam))
    p, life = np.array([1e-9, 0.01, 0.5, 0.9, 1 - 1e-6]), ours.get_distribution()
    time = theirs.ppf(p)
    assert_allclose(ours.percentiles(p)["estimate"], time, rtol=1e-9)
    assert_allclose([life.cdf(time), life.pdf(time)], [p, theirs.pdf(time)], rtol=1e-8)
    assert_allclose(ours.mean_life()["estimate"], theirs.mean(), rtol=1e-10)


@pytest.mark.parametrize("lam", [0, 1e-7, -0.0039, 0.0041, 0.03, -0.3, 1, 6])
def test_both_tails_are_integrals_of_the_density(lam):
    for z in (-200, -38, -6, -0.5, 2, 9, 38, 200):
        (w,) = gengamma.w_of(np.array([z]), np.array([lam]))

        def log_density(v):
            return gengamma.log_density(np.array([v]), np.array([lam]))

        top, width = log_density(w).value[0], 1 / max(abs(log_density(w).w[0]), 0.1)
        nodes, weights = np.polynomial.legendre.leggauss(200)
        beyond = w + np.sign(z) * width * 25 * (nodes + 1)
        ratio = np.exp(gengamma.log_density(beyond, np.array([lam])).value - top) @ weights
        assert_allclose(top + np.log(25 * width * ratio), special.log_ndtr(-abs(z)), rtol=1e-9)


@given(st.floats(-8, 8), st.one_of(st.floats(-50, 50), st.floats(-0.01, 0.01)))
def test_the_quantile_inverts_the_cdf(z, lam):
    lam = np.array([lam])
    assert_allclose(gengamma.z_of(gengamma.w_of(np.array([z]), lam), lam), z, atol=1e-9)


def test_it_is_smooth_through_zero():
    model = alt.ALTModel.from_formula(POWER, stopped(lives("lognormal"), 900), "gengamma")
    lam = np.linspace(-0.006, 0.006, 25)
    llf = np.array([model.loglike([16, 3, -0.7, value]) for value in lam])
    assert np.abs(llf - np.polynomial.Polynomial.fit(lam, llf, 4)(lam)).max() < 1e-10


@pytest.mark.parametrize(("lam", "dist"), [(1, "weibull"), (0, "lognormal"), (-1, "frechet")])
def test_the_distributions_within_it(lam, dist):
    data = stopped(lives("lognormal", 60), 900)
    held, plain = fit(POWER, data, "gengamma", fixed={"lambda": lam}), fit(POWER, data, dist)
    assert_allclose([*held.params[:3], *held.bse[:3]], [*plain.params, *plain.bse], rtol=1e-6)
    assert_allclose(held.aic, plain.aic)
    assert_allclose(*(r.percentiles(0.1, {"kv": 10}) for r in (held, plain)), rtol=1e-5)
    res = fit(POWER, data, "gengamma")
    row = res.check_assumptions().set_index("test").filter(like=f"= {lam})", axis=0).iloc[0]
    assert_allclose(row["statistic"], 2 * (res.llf - plain.llf), atol=1e-6)
    assert_allclose(row["pvalue"], stats.chi2(1).sf(row["statistic"]))


def test_the_mean_and_its_gradient():
    for sigma, lam in ((0.5, 0.0), (0.3, -2.0), (1.5, 0.01), (0.7, 3.0)):

        def cumulant(x):
            return np.ravel(gengamma.cumulant(x[:1], x[1:]))

        def integrand(w, sigma=sigma, lam=lam):
            return np.exp(sigma * w + gengamma.log_density(np.array([w]), np.array([lam])).value[0])

        found = cumulant(np.array([sigma, lam]))
        assert_allclose(np.exp(found[0]), integrate.quad(integrand, -200, 200, points=[-5, 5])[0])
        assert_allclose(found[1:], derivative(cumulant, [sigma, lam])[:, 0], rtol=1e-7)
    with pytest.warns(alt.ALTWarning, match="infinite"):
        assert alt.LifeModel("1", "gengamma", [0, 0, -1.2]).mean_life()["estimate"][0] == np.inf


@pytest.mark.parametrize(("sign", "way"), [(1, "minus"), (-1, "plus")])
def test_it_says_when_lambda_runs_off(sign, way):
    time = np.exp(sign * stats.expon.ppf((np.arange(15) + 0.5) / 15))
    with pytest.raises(ValueError, match=f"lambda runs off to {way} infinity.*fixed="):
        fit("time ~ 1", {"time": time}, "gengamma")
