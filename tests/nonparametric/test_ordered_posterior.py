"""The two posteriors, against closed forms, rejection sampling and a plain Markov chain."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from altmodels.nonparametric import regression, severity
from altmodels.nonparametric.ordered_beta import ordered_draws

SQUARE = [[0, 0], [0, 1], [1, 0], [1, 1]]


def order(stresses):
    stresses = np.array(stresses, dtype=float).reshape(len(stresses), -1)
    return severity.milder_than(stresses, stresses)


def draw(a, b, stresses=None, size=20_000):
    groups = severity.lattices(order(range(len(a)) if stresses is None else stresses))
    a, b = np.array([a], dtype=float), np.array([b], dtype=float)
    return ordered_draws(a, b, groups, size, np.random.default_rng(1))[:, 0]


def test_ordered_uniforms_are_order_statistics():
    hazards = draw([1] * 6, [1] * 6)
    for rank in range(6):
        assert stats.kstest(hazards[:, rank], stats.beta(rank + 1, 6 - rank).cdf).statistic < 0.012


@pytest.mark.parametrize("stresses", [[0, 1, 2, 3], SQUARE, [[0, 1], [1, 2], [2, 0], [3, 0.5]]])
@pytest.mark.parametrize(
    ("a", "b"),
    [([3.5, 2.5, 6.5, 4.5], [9.5, 20.5, 12.5, 5.5]), ([0.1, 0.1, 2, 0.1], [9, 9, 5, 0.5])],
)
def test_agrees_with_rejection_sampling(a, b, stresses):
    free = np.random.default_rng(2).beta(a, b, (400_000, 4))
    mild, severe = np.nonzero(order(stresses))
    kept = free[(free[:, mild] <= free[:, severe]).all(axis=1)]
    hazards = draw(a, b, stresses)
    for j in range(4):
        assert stats.ks_2samp(hazards[:, j], kept[:, j]).pvalue > 1e-3


@pytest.mark.parametrize("units", [1e4, 1e8, 1e11])
def test_levels_that_contradict_the_order_share_the_posterior_of_their_sum(units):
    # Beta densities on the line h1 = h2 = h3 multiply to one. The fourth level stays free.
    a, b = units * np.array([0.5, 0.3, 0.2, 0.7]), units * np.array([0.5, 0.7, 0.8, 0.3])
    hazards = draw(a, b, SQUARE)
    together = stats.beta(a[:3].sum(), b[:3].sum())
    assert hazards[:, :3].mean(axis=0) == pytest.approx(together.mean(), abs=0.15 * together.std())
    assert hazards[:, :3].std(axis=0) == pytest.approx(together.std(), rel=0.03)
    assert stats.kstest(hazards[:, 3], stats.beta(a[3], b[3]).cdf).statistic < 0.012


@given(
    st.lists(
        st.tuples(st.floats(-3, 9), st.floats(-3, 9), st.integers(0, 2), st.integers(0, 2)),
        min_size=2,
        max_size=6,
        unique_by=lambda level: level[2:],
    )
)
def test_every_draw_is_in_order(levels):
    levels = np.array(levels)
    hazards = draw(10 ** levels[:, 0], 10 ** levels[:, 1], levels[:, 2:], size=100)
    mild, severe = np.nonzero(order(levels[:, 2:]))
    assert np.all((hazards >= 0) & (hazards <= 1))
    assert np.all(hazards[:, mild] <= hazards[:, severe])


def test_too_many_rankings_are_refused():
    with pytest.raises(ValueError, match="too many ways"):
        severity.lattices(order([[-1, -1]] + [[i, 20 - i] for i in range(20)]))


def test_the_extrapolation_agrees_with_a_markov_chain():
    # Few failures and an interval with none, where a normal approximation is poor.
    failed = np.array([[0.0, 0, 0], [0, 1, 5], [2, 4, 3]])
    survived = np.array([[8.0, 8, 8], [8, 7, 3], [6, 3, 0]])
    x = np.array([[-1.0], [0], [1]]) * 1.5**0.5
    model = regression.Regression(failed, survived, x, order([0, 1, 2]), 0.3, 0.5)
    ours = model.sample(20_000, np.random.default_rng(3))

    def log_posterior(state, tau):
        eta = state[:, :3, None] + (state[:, 3:4] + tau[:, None] * state[:, 4:])[..., None] * x.T
        rate = np.exp(eta)
        cells = special.xlogy(model.failed, -np.expm1(-rate)) - model.survived * rate
        return cells.sum(axis=(1, 2)) - state[:, 3] ** 2 / 200 - (state[:, 4:] ** 2).sum(axis=1) / 2

    rng, chains = np.random.default_rng(4), 2000
    taus = 0.2 * 2.0 ** np.arange(-4, 5)
    chance = taus * stats.halfcauchy(scale=0.2).pdf(taus)
    state, tau = np.zeros((chains, 7)), np.full(chains, 0.2)
    height = log_posterior(state, tau)
    for step in range(2400):
        moved, other, which = state.copy(), tau, step % 8
        if which == 7:
            other = rng.choice(taus, chains, p=chance / chance.sum())
        else:
            moved[:, which] += rng.normal(0, 4 if which == 0 else 1, chains)
        new = log_posterior(moved, other)
        taken = np.log(rng.random(chains)) < new - height
        state[taken], tau[taken], height[taken] = moved[taken], other[taken], new[taken]
    theirs = state[:, :3] - 2.5 * (state[:, 3:4] + tau[:, None] * state[:, 4:])
    for i in range(3):
        assert stats.ks_2samp(ours.eta(np.array([-2.5]))[:, i], theirs[:, i]).pvalue > 1e-3
