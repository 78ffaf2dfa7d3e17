"""Simulated degradation tests, and their mean paths written out as the manual gives them."""

import numpy as np
import pandas as pd
import pytest

import altmodels as alt

FORMULA = "y ~ inverse_power(kv)"
USE = {"kv": 10}
# For each path: the mean, given the exposure, the initial level and the path's own parameter.
MEANS = {
    "linear": lambda s, initial, _: initial - s,
    "sqrt": lambda s, initial, _: initial - np.sqrt(s),
    "power": lambda s, initial, log_power: initial - s ** np.exp(log_power),
    "saturating": lambda s, initial, limit: initial + (limit - initial) * (1 - np.exp(-s)),
    "logistic": lambda s, initial, log_power: initial / (1 + s ** np.exp(log_power)),
}
SHAPES = {"power": 0.3, "saturating": 1.0, "logistic": 0.3}
# For a test whose few units leave some spread between them near 0.
UNRESOLVED = pytest.mark.filterwarnings("ignore:.*do not resolve that spread")
STEP = alt.Profile.steps([0, 45], [20, 40])


def exposure(data, intercept=11.0666, slope=2.0):
    """Under constant stress, or under STEP."""
    rate = np.exp(-intercept) * np.array([20.0, 40.0]) ** slope
    stepped = np.array([kv is STEP or kv == STEP for kv in data["kv"]])
    kv, t = np.where(stepped, 1, data["kv"]).astype(float), data["t"].to_numpy(float)
    under_step = rate[0] * np.minimum(t, 45) + rate[1] * np.maximum(t - 45, 0)
    return np.where(stepped, under_step, t * np.exp(-intercept) * kv**slope)


def layout(each, step=False, times=(0, 15, 30, 50, 75, 100)):
    levels = [20.0, 30.0, STEP if step else 40.0]
    rows = [(3 * j + i, kv, t) for j in range(each) for i, kv in enumerate(levels) for t in times]
    return pd.DataFrame(rows, columns=["unit", "kv", "t"])


def destructive(path="linear", each=3, sigma=0.1, seed=0, step=False, batch_sd=0.0):
    data, rng = layout(each, step), np.random.default_rng(seed)
    lot = rng.integers(6, size=len(data))
    y = MEANS[path](exposure(data), 4.0, SHAPES.get(path)) + batch_sd * rng.normal(size=6)[lot]
    return data.assign(y=y + sigma * rng.normal(size=len(data)), lot=lot).drop(columns="unit")


def repeated(path="linear", each=4, sigma=0.05, seed=0, step=False, initial_sd=0.15):
    data, rng = layout(each, step), np.random.default_rng(seed)
    z = rng.normal(size=(3, 3 * each))[:, data["unit"]]
    initial, shape = 4 + initial_sd * (0.6 * z[0] + 0.8 * z[1]), SHAPES.get(path)
    if path == "saturating":
        shape = initial - 3 * np.exp(0.1 * z[2])
    y = MEANS[path](exposure(data) * np.exp(-0.3 * z[0]), initial, shape)
    return data.assign(y=y + sigma * rng.normal(size=len(data)))


def process(path="linear", each=4, sigma=0.1, seed=0, step=False, initial_sd=0.0):
    """Gamma increments, which the Wiener process can fit too."""
    data, rng = layout(each, step), np.random.default_rng(seed)
    mean = MEANS[path](exposure(data), 4.0, SHAPES.get(path)).reshape(3 * each, -1)
    wear = np.cumsum(rng.gamma(-np.diff(mean) / sigma**2, sigma**2), axis=1)
    start = 4 + initial_sd * rng.normal(size=(3 * each, 1))
    return data.assign(y=np.hstack([start, start - wear]).ravel())


def model(data, path="linear", formula=FORMULA, threshold=2.5, **options):
    return alt.DegradationModel.from_formula(formula, data, "t", path, threshold, **options)


def fit(*args, **options):
    return model(*args, **options).fit()
