"""The likelihoods against scipy's densities, brute-force quadrature and numerical derivatives."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import altmodels as alt
from tests.families.degradation import cases
from tests.families.degradation.cases import MEANS
from tests.support import derivative

LOTS = cases.FORMULA + " + (1 | lot)"


def mean_of(res, data, path, params=None):
    params = res.params if params is None else params
    shape = params.get("limit", params.get("log_power"))
    return MEANS[path](cases.exposure(data, *params.iloc[:2]), params["initial"], shape)


def assert_derivatives(res, rtol=1e-5):
    """Away from the maximum, and in units of the standard errors."""
    model, error = res.model, res.bse.replace(0, 0.01).clip(upper=0.2).to_numpy()
    params = res.params.to_numpy() + 0.02 * error * np.cos(np.arange(error.size))
    params[2:] += 0.5 * error[2:]
    scale = 1 / np.sqrt(np.abs(model.hessian(params).diagonal()) + 1)

    def at(function):
        return derivative(lambda x: function(params + scale * x), 0 * params, 1e-2)

    assert_allclose(model.score(params) * scale, at(model.loglike), rtol=rtol, atol=rtol)
    hessian = model.hessian(params) * scale[:, None] * scale
    assert_allclose(hessian, at(model.score) * scale, atol=10 * rtol)


def censored(data):
    """Limits at both ends, and some readings known only to the nearest 0.2."""
    y, coarse = data["y"], np.arange(len(data)) % 4 == 0
    lower = np.where(coarse, np.floor(5 * y) / 5, y)
    upper = np.where(coarse, lower + 0.2, y)
    lower, upper = np.where(y < 2.6, np.nan, lower), np.where(y < 2.6, 2.6, upper)
    return data.assign(lower=np.where(y > 4, 4, lower), upper=np.where(y > 4, np.nan, upper))


def log_chance(data, mean, sigma):
    lower, upper = data["lower"].fillna(-np.inf).to_numpy(), data["upper"].fillna(np.inf).to_numpy()
    normal = stats.norm(mean, sigma)
    with np.errstate(divide="ignore"):
        between = np.log(normal.cdf(upper) - normal.cdf(lower))
    return np.where(lower == upper, normal.logpdf(lower), between)


@pytest.mark.parametrize("step", [False, True])
@pytest.mark.parametrize("path", MEANS)
def test_destructive(path, step):
    data = cases.destructive(path, step=step)
    res = cases.fit(data, path, threshold=3)
    each = stats.norm.logpdf(data["y"], mean_of(res, data, path), np.exp(res.params["log_sigma"]))
    assert_allclose(res.model.loglikeobs(res.params), each, atol=1e-9)
    assert_allclose(res.llf, each.sum(), atol=1e-9)
    assert_allclose(res.model.score_obs(res.params).sum(axis=0) * res.bse, 0, atol=1e-4)
    assert_derivatives(res)


@pytest.mark.parametrize("lots", [False, True])
def test_censored_measurements_and_batches(lots):
    data = censored(cases.destructive("power", batch_sd=0.15 * lots))
    formula = (LOTS if lots else cases.FORMULA).replace("y", "Interval(lower, upper)")
    res = cases.fit(data, "power", formula)
    v, step = np.linspace(-8, 8, 1601, retstep=True)
    mean = mean_of(res, data, "power") + np.exp(res.params.get("log_sd_lot", -99)) * v[:, None]
    each = log_chance(data, mean, np.exp(res.params["log_sigma"]))
    by_lot = np.array([each[:, data["lot"] == lot].sum(axis=1) for lot in range(6)])
    llf = special.logsumexp(by_lot + stats.norm.logpdf(v), axis=1, b=step).sum()
    assert_allclose(res.llf, llf, atol=1e-6)
    assert_derivatives(res)


# Each reading is there twice, which makes chance differences at time 0 look sure.
@pytest.mark.filterwarnings("ignore:The readings at time 0 are higher")
def test_batches_without_a_spread_give_the_plain_fit():
    data = cases.destructive()
    data = data.loc[data.index.repeat(2)].assign(lot=[0, 1] * len(data))
    with pytest.warns(alt.ALTWarning, match="batch sd is estimated as 0"):
        res, plain = cases.fit(data, formula=LOTS), cases.fit(data)
    assert res.batch_test()[["pvalue", "estimate", "lower"]].iloc[0].tolist() == [1, 0, 0]
    assert_allclose(res.llf, plain.llf, atol=1e-7)
    assert np.exp(res.params["log_sd_lot"]) < 1e-4
    assert_allclose(res.params[:4], plain.params, rtol=1e-7)


def brute_force(res, data, path, nodes):
    """Each unit's integral over a fine grid of its effects, around their likely values."""
    params, total = res.params, 0.0
    table = res.unit_variation
    covariance = table.drop(columns="sd").to_numpy() * np.outer(table["sd"], table["sd"])
    prior, sigma = stats.multivariate_normal(cov=covariance), np.exp(params["log_sigma"])
    square = np.stack(np.meshgrid(*[np.linspace(-7, 7, nodes)] * len(table)), -1)
    square = square.reshape(-1, len(table))
    for _, unit in data.groupby("unit"):
        s, centre, factor = (
            cases.exposure(unit, *params.iloc[:2]),
            0,
            np.linalg.cholesky(covariance),
        )
        for _ in range(4):
            points = centre + square @ factor.T
            effect = dict(zip(table.index, points.T[:, :, None]))
            initial, shape = params["initial"] + effect.get("initial", 0), params.get("log_power")
            if path == "saturating":
                shape = initial + (params["limit"] - params["initial"]) * np.exp(effect["range"])
            e = (
                unit["y"].to_numpy() - MEANS[path](s * np.exp(-effect["mu"]), initial, shape)
            ) / sigma
            log = prior.logpdf(points) - (e**2 / 2 + np.log(sigma * np.sqrt(2 * np.pi))).sum(axis=1)
            found = special.logsumexp(
                log, b=np.linalg.det(factor) * (14 / (nodes - 1)) ** len(table)
            )
            weight = special.softmax(log)
            centre = weight @ points
            spread = (weight * (points - centre).T) @ (points - centre) + 0.01 * factor @ factor.T
            factor = np.linalg.cholesky(spread)
        total += found
    return total


@pytest.mark.parametrize(
    ("path", "initial", "step"),
    [
        ("linear", None, False),
        ("sqrt", 4, False),
        ("power", None, True),
        ("saturating", 4, True),
        ("saturating", None, False),
        ("logistic", None, False),
    ],
)
@cases.UNRESOLVED
def test_repeated_measures(path, initial, step):
    data = cases.repeated(path, step=step, initial_sd=0.15 * (initial is None), seed=1)
    data = data.sample(frac=0.85, random_state=0)
    res = cases.fit(data, path, threshold=3, unit="unit", initial=initial)
    nodes = 25 if len(res.unit_variation) == 3 else 61
    assert_allclose(res.llf, brute_force(res, data, path, nodes), atol=2e-5)
    # The derivatives are those of the integral, so here the quadrature must be finer than a fit's.
    dataset = res.model._dataset
    dataset.likelihood = replace(dataset.make_likelihood(), nodes=(25, 11))
    assert_derivatives(res)


@pytest.mark.parametrize("process", ["wiener", "gamma"])
@pytest.mark.parametrize(
    ("path", "initial_sd", "step"),
    [("sqrt", 0, False), ("saturating", 0.1, True), ("logistic", 0.1, False)],
)
def test_processes(process, path, initial_sd, step):
    data = cases.process(path, step=step, initial_sd=initial_sd)
    res = cases.fit(
        data.sample(frac=1, random_state=0), path, threshold=3, unit="unit", process=process
    )
    y, mean = (np.reshape(a, (12, 6)) for a in (data["y"].to_numpy(), mean_of(res, data, path)))
    wear, mean, variance = -np.diff(y), -np.diff(mean), np.exp(2 * res.params["log_sigma"])
    law = stats.norm(mean, np.sqrt(variance * mean))
    law = stats.gamma(mean / variance, scale=variance) if process == "gamma" else law
    llf = law.logpdf(wear).sum()
    if initial_sd:
        start = stats.norm(res.params["initial"], np.exp(res.params["log_sd_initial"]))
        llf += start.logpdf(y[:, 0]).sum()
    assert_allclose(res.llf, llf, atol=1e-8)
    assert_derivatives(res)


@pytest.mark.parametrize("options", [{}, {"unit": "unit"}, {"unit": "unit", "process": "wiener"}])
@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (-1e7, 1e11)])
@cases.UNRESOLVED
def test_the_measurement_may_have_any_unit_and_direction(options, scale, shift):
    data = cases.repeated("saturating").rename(columns={"unit": "unit" if options else "row"})
    path = "power" if options == {"unit": "unit"} else "saturating"
    plain = cases.fit(data, path, **options)
    data["y"] = shift + scale * data["y"]
    res = cases.fit(data, path, threshold=shift + scale * 2.5, **options)
    assert_allclose(res.llf + len(data) * np.log(abs(scale)), plain.llf, atol=1e-5)
    answers = (fit.percentiles(0.1, cases.USE, method="wald") for fit in (res, plain))
    assert_allclose(*answers, rtol=1e-4)
