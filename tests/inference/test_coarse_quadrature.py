"""Under a profile, searches hold a coarse quadrature of a mean. They end as the fine one does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from altmodels.inference import coarse_moments, questions

DATA = alt.datasets.load("motorettes")
DAY = {"celsius": alt.Profile.steps([0, 8], [150, 110]).repeat(24)}
MOVED = {"celsius": alt.Profile.steps([0, 20_000], [140, 120])}
QUESTIONS = {
    "duty cycle": lambda res: res.mean_life(DAY),
    "remaining": lambda res: res.mean_life(MOVED, given=5000),
    "factor": lambda res: res.acceleration_factor({"celsius": 190}, DAY),
}


def fit(dist):
    return alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", DATA, dist).fit()


@pytest.mark.parametrize("question", QUESTIONS)
def test_bounds_are_those_of_the_fine_quadrature(question, monkeypatch):
    attempt, used = coarse_moments.CoarseMoments.attempt, []

    def watched(*arguments):
        used.append(attempt(*arguments))
        return used[-1]

    monkeypatch.setattr(coarse_moments.CoarseMoments, "attempt", watched)
    coarse = QUESTIONS[question](fit("lognormal"))[["lower", "upper"]]
    assert any(used)
    monkeypatch.setattr(coarse_moments, "_NODES", ())
    fine = QUESTIONS[question](fit("lognormal"))[["lower", "upper"]]
    assert np.isfinite(fine["lower"]).all()
    assert_allclose(coarse, fine, rtol=1e-5)


def test_simulated_roots_are_exact_near_the_quantile_and_close_elsewhere():
    res = fit("lognormal")
    target, params = questions.mean_life(res._parameterized, DAY).target, res._fit.params
    simulator, (value,) = res._simulator(n_sim=39), target.linearized(params[None])[0]
    coarse, fine = (simulator.roots(target, value, params, near) for near in (1.6, None))
    near = np.abs(fine - 1.6) < 0.9
    assert near.any()
    assert_allclose(coarse[near], fine[near], atol=1e-4, equal_nan=False)
    assert 0 < np.abs(coarse - fine).max() < 0.05


def test_a_profile_that_hardly_changes_gives_the_closed_form_s_bounds():
    res, steady = fit("weibull"), alt.Profile.steps([0, 8], [130, 130.00001]).repeat(24)
    found, exact = (res.mean_life({"celsius": at})[["lower", "upper"]] for at in (steady, 130))
    assert_allclose(found, exact, rtol=1e-4)
