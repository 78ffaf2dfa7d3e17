"""Proschan and Singpurwalla's procedure, by hand."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import altmodels as alt
from altmodels.nonparametric import pooling

EDGES = [0, 10, 20, 30, 40, 50]
# The failures in each interval, then the survivors, of 20 units at each level.
COUNTS = {40: [3, 4, 3, 3, 2, 5], 30: [2, 3, 2, 3, 2, 8], 20: [7, 1, 1, 1, 2, 8]}


def model(counts=COUNTS, edges=EDGES, term="volts", prior=(1, [2, 4, 12])):
    rows = [
        (volts, min(10 * i + 5, 50), i < 5, n)
        for volts, ns in counts.items()
        for i, n in enumerate(ns)
    ]
    data = pd.DataFrame(rows, columns=["volts", "hours", "failed", "n"])
    formula = f"Surv(hours, failed) ~ {term}"
    return alt.OrderedHazardModel.from_formula(formula, data, edges, weights="n", prior=prior)


def test_a_worked_example():
    res = model().fit(method="pooling")
    severe_first = [40, 30, 20]
    at_risk = [[20, 20, 20], [17, 18, 13], [13, 15, 12], [10, 13, 11], [7, 10, 10]]
    assert res.at_risk[severe_first].values.tolist() == at_risk
    assert res.failures[20].tolist() == [7, 1, 1, 1, 2]
    # Interval 1 starts from a + x = (4, 3, 8) and b + N - x = (19, 22, 25).
    # 8 is above 3, so the last two levels pool, to 5.5 and 23.5.
    # 5.5 is above 4, so all three pool, to 15 / 3 and 66 / 3. The other intervals are in order.
    a = np.array([[5, 5, 5], [5, 4, 2], [4, 3, 2], [4, 4, 2], [3, 3, 3]])
    b = np.array([[22, 22, 22], [15, 19, 24], [12, 17, 23], [9, 14, 22], [7, 12, 20]])
    assert res.pooled_a[severe_first].values == pytest.approx(a)
    assert res.pooled_b[severe_first].values == pytest.approx(b)
    assert res.pooled_share == pytest.approx(3 / 15)
    h40, h30, h20 = (a / (a + b)).T
    assert res.hazards[severe_first].values == pytest.approx(a / (a + b))
    assert res.survival({"volts": 30})["estimate"].values == pytest.approx(np.cumprod(1 - h30))
    # Equation 6.2, by the normal equations; then 6.3, once and twice.
    x = np.column_stack([np.ones(5), h30, h40])
    w = np.linalg.solve(x.T @ x, x.T @ h20)
    assert res.regression_weights.values == pytest.approx(w)
    h10 = w[0] + w[1] * h20 + w[2] * h30
    h0 = w[0] + w[1] * h10 + w[2] * h20
    answer = res.survival({"volts": [10, 0]})
    assert answer["estimate"].values == pytest.approx(np.cumprod([1 - h10, 1 - h0], axis=1).ravel())
    assert answer[["lower", "upper"]].isna().all(axis=None)
    assert res.percentiles(0.1, {"volts": 10})[["lower", "upper"]].isna().all(axis=None)
    assert "20% of the cells" in str(res.summary())


def test_the_second_parameter_alone_forces_a_pool():
    a, b, _ = pooling.pool(np.array([9.0, 5, 1]), np.array([30.0, 20, 40]))
    assert (a.tolist(), b.tolist()) == ([7, 7, 1], [25, 25, 40])


@given(st.lists(st.tuples(st.integers(1, 6), st.integers(1, 6)), min_size=2, max_size=8))
def test_pooling_agrees_with_exact_arithmetic(cells):
    def mean(block, part):
        return sum(Fraction(cell[part], 10) for cell in block) / len(block)

    blocks = [[cell] for cell in cells]
    while broken := [
        i
        for i, (one, other) in enumerate(zip(blocks, blocks[1:]))
        if mean(other, 0) > mean(one, 0) or mean(other, 1) < mean(one, 1)
    ]:
        blocks[broken[0]] += blocks.pop(broken[0] + 1)
    expected = [[float(mean(block, part)) for block in blocks for _ in block] for part in (0, 1)]
    assert np.array(pooling.pool(*np.transpose(cells) / 10)[:2]) == pytest.approx(
        np.array(expected)
    )


def test_heavy_pooling_and_collinear_hazards_warn():
    counts = {40: [9, 8, 7, 6, 5, 90], 30: [4, 4, 3, 3, 2, 50], 20: [1, 0, 1, 0, 1, 10]}
    with pytest.warns(alt.ALTWarning) as caught:
        assert model(counts).fit("pooling").pooled_share == 1
    assert "heavy: 100%" in str(caught[0].message)
    assert "not unique" in str(caught[1].message)


def test_a_clipped_hazard_warns():
    res = model({30: [10, 12, 12, 11, 9, 46], 20: [1, 3, 4, 5, 5, 82]}, prior=(1, 1)).fit("pooling")
    with pytest.warns(alt.ALTWarning, match="clipped"):
        assert res.survival({"volts": 10})["estimate"][0] == 1


def test_levels_may_be_equally_spaced_in_the_formula():
    doubling = dict(zip([80, 40, 20], COUNTS.values()))
    logged = model(doubling, term="log(volts)").fit("pooling").survival({"volts": 10})
    assert logged.equals(model().fit("pooling").survival({"volts": 10}))
    with pytest.raises(ValueError, match="equally spaced"):
        model(doubling).fit("pooling")


def test_what_pooling_cannot_do():
    with pytest.raises(ValueError, match="3 intervals for 3 levels"):
        model(edges=[0, 10, 20, 50]).fit("pooling")
    res = model().fit("pooling")
    for volts in (15, 25, 50):
        with pytest.raises(ValueError, match=f"whole number of steps.*volts = {volts} is not"):
            res.survival({"volts": volts})
    data = alt.datasets.load("capacitors")
    with pytest.raises(ValueError, match="more severe than the one before"):
        formula = "Surv(hours, failed) ~ celsius + volts"
        alt.OrderedHazardModel.from_formula(formula, data).fit("pooling")
