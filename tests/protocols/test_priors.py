"""Priors as users state them, against scipy's distributions and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import altmodels as alt
from altmodels.protocols.priors import Priors

FORMULA, SLOPE = "Surv(hours, failed) ~ arrhenius(celsius)", "arrhenius(celsius)"


def read(priors, **options):
    model = alt.ALTModel.from_formula(FORMULA, alt.datasets.load("motorettes"), **options)
    return Priors.read(model._dataset.family, priors)


def test_a_range_holds_99_percent():
    priors = read({"shape": (1, 4), SLOPE: (0.5, 0.8), "Intercept": (-20, -10)})
    ends = priors.quantiles(np.repeat([[0.005], [0.5], [0.995]], 3, axis=1), np.zeros(3))
    expected = [[-20, 0.5, -np.log(4)], [-15, 0.4**0.5, -np.log(2)], [-10, 0.8, 0]]
    assert_allclose(ends, expected, atol=1e-12)


@pytest.mark.parametrize(
    "given",
    [
        {"shape": (1, 4)},
        {"shape": stats.norm(2, 0.8)},
        {"sigma": stats.uniform(0.2, 1)},
        {SLOPE: stats.gamma(20, scale=0.03)},
    ],
)
def test_density_quantiles_and_precision_agree(given):
    priors = read(given)
    ((j, prior),) = priors.by_position.items()
    x = np.linspace(*prior.quantile([1e-10, 1 - 1e-10]), 40_001)
    density = np.exp(prior.log_density(x))
    below = integrate.cumulative_trapezoid(density, x, initial=0)
    assert_allclose(np.interp(prior.quantile([0.1, 0.9]), x, below), [0.1, 0.9], atol=1e-4)
    variance = np.cov(x, aweights=density, ddof=0)
    assert_allclose(priors.precision(3), np.diag(np.arange(3) == j) / variance, rtol=1e-3)


def test_a_lognormal_shape_is_a_normal_log_sigma():
    sd, prior = np.log(4) / (2 * stats.norm.ppf(0.995)), read({"shape": (1, 4)}).by_position[2]
    assert_allclose(prior.log_density(-0.3), stats.norm.logpdf(-0.3, -np.log(2), sd), atol=1e-6)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"shap": (1, 2)}, "Did you mean"),
        ({"shape": 2}, "fixed="),
        ({"shape": (2, 0.5)}, "not a mean and a standard deviation"),
        ({"shape": (1, np.inf)}, "finite"),
        ({"shape": (-1, 1)}, "50% outside"),
        ({"shape": (1, 2), "sigma": (1, 2)}, "twice"),
        ({"shape": stats.norm}, "its values"),
        ({"shape": stats.poisson(2)}, "continuous"),
        ({"shape": stats.norm(2, -1)}, "Check its arguments"),
        ({SLOPE: (0.5, 0.8)}, "both a fixed value and a prior"),
        ([(1, 2)], "must be a dict"),
    ],
)
def test_bad_priors(given, words):
    with pytest.raises(ValueError, match=words):
        read(given, fixed={SLOPE: 0.7})
