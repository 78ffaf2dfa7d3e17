import numpy as np
import pytest
from scipy import special

from altmodels.optimize.hermite import integrate


@pytest.mark.parametrize("ratio", [1e-6, 0.3, 1, 5, 40])
def test_against_a_fine_grid(ratio):
    # Weibull batches with d failures and a total hazard of H, from none to very many.
    d, H = np.array([[0, 0, 1, 2, 5, 500, 1, 0], [0.01, 30, 1, 40, 0.2, 100, 1, 1e-9]])
    H[6] = np.exp(5 * ratio)  # a mode far from the start, at the foot of a steep wall

    def given(batches):
        def function(v):
            e, n = H[batches, None] * np.exp(np.minimum(-ratio * v, 600)), d[batches, None]
            return -n * ratio * v - e, ratio * (e - n), -(ratio**2) * e

        return function

    llf, grid = np.full(d.size, np.nan), np.linspace(-12, 40, 200_001)
    for part in integrate(given, d.size):
        llf[part.batches] = part.llf
    h = given(np.arange(d.size))(grid[None])[0] - grid**2 / 2
    exact = special.logsumexp(h, axis=1) + np.log((grid[1] - grid[0]) / np.sqrt(2 * np.pi))
    assert llf == pytest.approx(exact, abs=1e-7, rel=1e-10)
