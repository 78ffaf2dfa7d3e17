"""Each level's own fit, and the other distributions, against fits that are made one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import altmodels as alt

MOTORS, FORMULA = alt.datasets.load("motorettes"), "Surv(hours, failed) ~ arrhenius(celsius)"
USE = {"celsius": 130}


def fit(formula=FORMULA, data=MOTORS, **options):
    return alt.ALTModel.from_formula(formula, data, **options).fit()


def test_complete_lognormal_levels_have_the_sample_mean_and_sd():
    data = alt.datasets.load("insulating_fluid")
    res = fit("minutes ~ log(kv)", data, dist="lognormal")
    found, logs = res.level_fits(), np.log(data["minutes"]).groupby(data["kv"])
    assert_allclose(found[["mu", "sigma"]].T, [logs.mean(), logs.std(ddof=0)], rtol=1e-7)
    a, b, log_sigma = res.params
    assert_allclose(found["model_mu"], a + b * np.log(found["kv"]))
    assert_allclose(found["model_sigma"], np.exp(log_sigma))
    n = found["units"]
    half = found["sigma"] * np.sqrt(np.expm1(stats.chi2.ppf(0.95, 1) / n))
    assert_allclose(np.log(found["upper"]), found["mu"] + half, rtol=1e-5)


@pytest.mark.parametrize("options", [{}, {"dist": "exponential"}, {"fixed": {"shape": 2}}])
def test_censored_levels_and_one_without_failures(options):
    found = fit(**options).level_fits(0.1).set_index("celsius")
    assert "No unit failed" in found.loc[150, "note"] and np.isnan(found.loc[150, "mu"])
    alone = fit("Surv(hours, failed) ~ 1", MOTORS[MOTORS["celsius"] == 190], **options)
    columns = ["estimate", "lower", "upper"]
    assert_allclose(found[columns].loc[190], alone.percentiles(0.1)[columns].loc[0], rtol=1e-5)
    assert found.loc[190, "llf"] == pytest.approx(alone.llf)


def test_levels_that_cannot_be_fitted_say_why():
    data = {"kv": [1, 2, 2, 2], "hours": [9, 1, 2, 4]}
    assert "Too few" in fit("hours ~ kv", data).level_fits()["note"][0]
    with pytest.raises(ValueError, match="several units at a level"):
        fit("hours ~ kv", data | {"kv": [1, 2, 3, 4]}).level_fits()


def test_each_distribution_is_its_own_fit():
    table = fit().compare_distributions([0.01, 0.1], USE, side="lower")
    assert len(table) == 10 and table["aic"].is_monotonic_increasing
    for row in table.itertuples():
        other = fit(dist=row.dist)
        assert row.aic == pytest.approx(other.aic)
        assert row.lower == pytest.approx(other.percentiles(row.p, USE, side="lower")["lower"][0])


def test_a_fixed_slope_is_kept_and_a_fixed_shape_is_not():
    known = {"arrhenius(celsius)": 0.7}
    table = fit(fixed=known | {"shape": 2}).compare_distributions().set_index("dist")
    assert table.loc["lognormal", "llf"] == pytest.approx(fit(dist="lognormal", fixed=known).llf)
    assert "fixed shape" in table.loc["lognormal", "note"] and not table.loc["weibull", "note"]


def test_a_distribution_without_an_estimate_keeps_its_row():
    table = fit("hours ~ 1", {"hours": [5, 5]}, dist="exponential").compare_distributions()
    assert table["estimate"][0] == pytest.approx(-5 * np.log(0.9))
    assert len(table) == 5 and table["note"][1:].str.contains("No maximum").all()
    with pytest.raises(ValueError, match="another relation"):
        fit().compare_distributions(dists="normal")
