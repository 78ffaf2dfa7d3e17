"""Simulated tests with several modes, and their information."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from altmodels.planning.plan import experiment_of, stresses
from altmodels.protocols.family import ParameterizedModel
from tests.sweep import mode_problems

PARAMS = np.array([0.2, -1.2, -0.9, 0.4, -0.4, 0.2])
STEPS = alt.Profile.steps([0, 0.6], [-1, 1])
PLANS = {
    "time": [alt.Group({"x": x}, units=n, stop=1.5) for x, n in ((-1, 40), (1, 10))],
    "failures": [alt.Group({"x": x}, units=10, failures=6) for x in (-1, 1)],
    "inspections": [alt.Group({"x": x}, units=15, inspections=[0.3, 0.8, 2]) for x in (-1, 1)],
    "steps": [alt.Group({"x": STEPS}, units=20, stop=1.2)],
}


@pytest.fixture(scope="module")
def family():
    data = {"t": [1.0, 2, 3, 4], "mode": list("abab"), "x": [0.0, 0, 1, 1]}
    dist = {"a": "weibull", "b": "lognormal"}
    return alt.CompetingModesModel.from_formula("t ~ x", data, "mode", dist)._dataset.family


def experiment(family, name, **changes):
    plan = alt.Plan(PLANS[name])
    return replace(
        experiment_of(plan, stresses(plan, family), ParameterizedModel(family, PARAMS)), **changes
    )


@pytest.mark.parametrize("unknown", [0, 0.4])
@pytest.mark.parametrize("name", PLANS)
def test_the_score_has_mean_zero_and_the_information_for_its_variance(family, name, unknown):
    run, size = experiment(family, name, unknown=unknown), 1500
    _, score, hessian = run.likelihood(run.draw(PARAMS, [1], size)).evaluate(
        np.tile(PARAMS, (size, 1))
    )
    information = np.tensordot(run.units, run.information(PARAMS)[0], 1)
    assert np.all(np.abs(score.mean(axis=0)) < 4 * score.std(axis=0) / np.sqrt(size))
    error = hessian.std(axis=0) / np.sqrt(size)
    assert np.all(np.abs(hessian.mean(axis=0) + information) <= 4 * error + 1e-6)


@pytest.mark.parametrize("name", PLANS)
def test_a_batch_has_the_likelihood_of_each_of_its_tests(family, name):
    run = experiment(family, name, unknown=0.3)
    run = replace(run, entry=np.where(np.arange(run.units.size), -np.inf, 0.1))
    tests, params = run.draw(PARAMS, [2], 4), PARAMS + 0.1 * np.arange(4)[:, None]
    together = run.likelihood(tests).take(np.array([3, 1])).evaluate(params[[3, 1]])
    for place, test in enumerate([3, 1]):
        for whole, own in zip(together, run.likelihood(tests, test).evaluate(params[[test]])):
            assert_allclose(whole[place], own[0], rtol=1e-6, atol=1e-6)


def test_simulated_data_can_be_fitted_and_give_back_the_truth():
    one = mode_problems.problem(3, kind="time", unknown=0, late=False, stepped=False, units=200)
    life = one.model().fit().life_model
    data = life.simulate(alt.Plan([alt.Group({"x": x}, units=3000, stop=2.0) for x in (-1, 1)]))
    assert set(data["mode"][~data["failed"]]) == {"censored"}
    options = {key: one.model()._options[key] for key in ("dist", "formulas")}
    fit = alt.CompetingModesModel.from_formula("Surv(time, mode) ~ x", data, **options).fit()
    assert np.all(np.abs(fit.params - life.params) < 4 * fit.bse)
