"""A coordinate that numbers a factor's level or an ageing time must survive the merging."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from altmodels.planning.equivalence import _merged


@given(st.floats(0.01, 1), st.floats(0.01, 1), st.integers(1, 40))
def test_a_choice_stays_whole(one, other, choice):
    points = np.array([[0.5, choice], [0.5001, choice], [1.0, choice]])
    merged, shares = _merged(points, np.array([one, other, one]))
    assert merged[:, 1].tolist() == [choice, choice] and shares.tolist() == [one + other, one]
