"""Gehan's loss and its minimum, against the table of all pairs and a linear programme."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize

from altmodels.nonparametric.ranks import RankRegression


def problem(seed, k, rows=24):
    """Censored, with ties and counts."""
    rng = np.random.default_rng(seed)
    x = rng.integers(-1, 2, (rows, k)).astype(float)
    y = (x.sum(axis=1) + rng.normal(size=rows)).round(1)
    return RankRegression(y, rng.random(rows) < 0.7, rng.integers(1, 4, rows).astype(float), x)


def pairs(data, weight):
    i, j = np.nonzero(data.failed[:, None] & np.ones(data.y.size, dtype=bool))
    return weight[i] * weight[j], data.y[j] - data.y[i], data.x[j] - data.x[i]


def loss(data, weight, beta):
    w, y, x = pairs(data, weight)
    return w @ np.maximum(y - x @ beta, 0)


def least_loss(data, weight):
    """By the dual of the linear programme."""
    w, y, x = pairs(data, weight)
    bounds = np.column_stack([0 * w, w])
    return -optimize.linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=bounds).fun


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_loss_and_its_minimum(seed, k):
    data, beta = problem(seed, k), np.random.default_rng(seed).normal(size=k)
    value, gradient = data.loss(beta[None], data.count[None])
    w, y, x = pairs(data, data.count)
    assert value[0] == pytest.approx(loss(data, data.count, beta))
    assert_allclose(gradient[0], -(w * (y > x @ beta)) @ x, atol=1e-9)
    assert loss(data, data.count, data.estimate()) == pytest.approx(least_loss(data, data.count))


@pytest.mark.parametrize("k", [1, 3])
def test_the_resamples_come_close_to_their_own_minima(k):
    data = problem(1, k, 60)
    weights = np.random.default_rng(0).gamma(data.count, size=(20, 60))
    start = data.estimate()
    found = data.refit(start, data.inverse_curvature(start), weights)
    least = np.array([least_loss(data, w) for w in weights])
    before = np.array([loss(data, w, start) for w in weights]) - least
    after = np.array([loss(data, w, beta) for w, beta in zip(weights, found)]) - least
    assert after.mean() < 0.01 * before.mean()


def test_failures_at_one_end_give_no_estimate():
    x, y = np.repeat([-1.0, 0, 1], 2)[:, None], np.arange(6.0)
    found = [RankRegression(y, x[:, 0] == v, np.ones(6), x).has_estimate() for v in (-1, 0, 1)]
    assert found == [False, True, False]
