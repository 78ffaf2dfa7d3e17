"""The summed likelihood of a batch of tests is each test's own, with the same derivatives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import altmodels as alt
from altmodels.protocols.likelihood import LikelihoodSum

PLANS = {
    "time": [alt.Group({"kv": kv}, 12, 900) for kv in (18, 30, 40)],
    "complete": [alt.Group({"kv": kv}, 8) for kv in (30, 40)],
    "failure": [alt.Group({"kv": kv}, 12, failures=7) for kv in (30, 40)],
    "inspected": [alt.Group({"kv": 30}, 30, 900), alt.Group({"kv": 40}, 9, inspections=[90, 300])],
}


@pytest.mark.filterwarnings("ignore:.*no estimate")
@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("dist", ["weibull", "lognormal", "exponential", "sev", "normal"])
def test_a_batch_agrees_with_its_tests_one_by_one(dist, plan):
    right, params = "inverse_power(kv) + offset(kv / 100)", [23.4, 5, -0.7]
    if dist in ("sev", "normal"):
        params = [7500, 1950, 4.5]
    life = alt.LifeModel(right, dist, params[: 2 if dist == "exponential" else 3])
    experiment = life.evaluate_plan(PLANS[plan], 0.1, {"kv": 20})._assessment.experiment
    truth = life.params.to_numpy()
    tests = experiment.draw(truth, (1,), 6)
    batch = experiment.likelihood(tests)
    assert isinstance(batch, LikelihoodSum)
    chosen = np.array([4, 0, 5])
    tried = truth * (1 + 0.01 * np.random.default_rng(0).standard_normal((3, truth.size)))
    found = batch.take(chosen).evaluate(tried)
    for i, test in enumerate(chosen):
        for part, alone in zip(found, experiment.likelihood(tests, test).evaluate(tried[[i]])):
            assert_allclose(part[i], alone[0], rtol=1e-9)
