import numpy as np
import pytest

import altmodels as alt
from altmodels.planning import estimability


@pytest.fixture
def large_sample_only(monkeypatch):
    """Without the check for tests that give no estimate, which takes time and often warns."""
    monkeypatch.setattr(estimability, "chance_of_no_estimate", lambda assessment: 0.0)


@pytest.fixture(scope="session")
def guessed():
    """Planning values from the chances to fail by 2400 at 20 kV (use) and at 40 kV."""

    def make(dist="weibull", p_use=0.001, p_high=0.9, sigma=0.5):
        sigma = None if dist in ("exponential", "rayleigh") else sigma
        return alt.LifeModel.from_probabilities(
            "inverse_power(kv)", dist, sigma, 2400, {"kv": [20, 40]}, [p_use, p_high]
        )

    return make


@pytest.fixture(scope="session")
def best():
    """optimize_plan for 100 units, a stop at 2400, and B10 at 20 kV."""

    def optimize(life, kind="constant", low=20, units=100, stop=2400, p=0.1, **options):
        return life.optimize_plan(kind, {"kv": (low, 40)}, units, stop, p, {"kv": 20}, **options)

    return optimize


@pytest.fixture(scope="session")
def two_stresses():
    return alt.LifeModel(
        "arrhenius(celsius) + inverse_power(kv)", "weibull", [-4, 0.6, 3, np.log(0.6)]
    )
