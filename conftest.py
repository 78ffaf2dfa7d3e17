"""Settings for the tests and for the examples in docstrings, the README and the manual."""

import os
import sys

os.environ.setdefault("MPLBACKEND", "Agg")

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings

import altmodels as alt

# NaN on both sides is no agreement. A test that expects NaN passes equal_nan=True.
np.testing.assert_allclose = partial(np.testing.assert_allclose, equal_nan=False)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _example_names(doctest_namespace, tmp_path_factory):
    """Examples may use `res`, the README's fit, and `folder`, an empty directory."""
    data = alt.datasets.load("motorettes")
    formula = "Surv(hours, failed) ~ arrhenius(celsius)"
    res = alt.ALTModel.from_formula(formula, data, dist="lognormal").fit()
    doctest_namespace.update(alt=alt, np=np, pd=pd, res=res, folder=tmp_path_factory.mktemp("docs"))


@pytest.fixture(autouse=True, scope="session")
def _degradation_examples(doctest_namespace):
    """Examples may use `bonds` and `leds`, the fits of docs/degradation.rst."""
    for name, left, options in (
        ("bonds", "log(newtons)", {"time": "weeks", "path": "sqrt", "threshold": 40}),
        ("leds", "log(light)", {"time": "hours", "unit": "led", "threshold": "70%"}),
    ):
        formula, data = f"{left} ~ arrhenius(celsius)", alt.datasets.simulated(name)
        doctest_namespace[name] = alt.DegradationModel.from_formula(formula, data, **options).fit()


@pytest.fixture
def shared():
    """The folder of published data beside the checkout; tests that need it skip without it."""
    folder = Path(__file__).parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    """pyplot keeps every figure, and warns when twenty are open."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
