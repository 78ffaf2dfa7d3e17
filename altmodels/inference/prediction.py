"""Prediction: how long one future unit will last."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference.calibration import Simulator
from altmodels.inference.closed_forms import mlpd
from altmodels.inference.exact_density import mlpd_exact
from altmodels.inference.laws import Law
from altmodels.inference.predictive_root import RootLaw
from altmodels.likelihood.conditions import Conditions
from altmodels.likelihood.sample import cost

METHODS = ("calibrated", "mlpd", "mlpd-adjusted", "mlpd-exact", "plug-in")


@dataclass
class Calibrated:
    """The law whose cdf at z is the mean coverage of simulated tests' plug-in bounds at z."""

    condition: Conditions  # one row
    params: Array
    estimates: Array  # from the simulated tests

    def truly(self, z: Any) -> Array:
        """The true standardised life at each simulated test's percentile for z."""
        condition, truth = self.condition, self.params[None]
        z = np.broadcast_to(z, len(self.estimates))[:, None]
        if condition.paths is None:
            y = condition.mu(self.estimates) + condition.sigma(self.estimates) * z
            return ((y - condition.mu(truth)) / condition.sigma(truth))[:, 0]
        pieces = np.array_split(np.arange(len(z)), 1 + len(z) * cost(condition, 1) // 4_000_000)
        time = np.concatenate(
            [condition.time(self.estimates[i], z[i])[:, 0] for i in pieces if i.size]
        )
        return condition.rows(np.zeros(time.size, dtype=np.intp)).z(truth, time)[0]

    def _coverage(self, z: float) -> float:
        return float(self.condition.dist.standard.cdf(self.truly(np.clip(z, -1e8, 1e8))).mean())

    def _level(self, p: float) -> float:
        centre, reach = float(self.condition.dist.standard.ppf(p)), 1.0
        while not self._coverage(centre - reach) <= p <= self._coverage(centre + reach):
            reach *= 4
            if reach > 1e8:
                return np.inf if self._coverage(centre) < p else -np.inf
        return optimize.brentq(lambda z: self._coverage(z) - p, centre - reach, centre + reach)

    def cdf(self, z: Any) -> Array:
        return np.vectorize(self._coverage, otypes=[float])(z)

    def pdf(self, z: Any) -> Array:
        step = 1e-4 if self.condition.paths is None else 1e-2
        return (self.cdf(z + step) - self.cdf(z - step)) / (2 * step)

    def ppf(self, p: Any) -> Array:
        return np.vectorize(self._level, otypes=[float])(p)


def _calibrated(simulator: Simulator, rows: list[Conditions]) -> list[Law]:
    """By the plug-in level where that is exact or the sample large, and else by the root."""
    by_root = simulator.worthwhile() and not (simulator.scheme.pivotal and rows[0].paths is None)
    roots = [RootLaw.attempt(simulator, row) if by_root else None for row in rows]
    estimates = simulator.estimates() if None in roots else np.empty(0)
    params = simulator.fitted.params
    return [root or Calibrated(row, params, estimates) for root, row in zip(roots, rows)]


def laws(simulator: Simulator, conditions: Conditions, method: str) -> list[Law]:
    """The predictive law of z at each condition."""
    method, fitted = arguments.choice("method", method, METHODS), simulator.fitted
    conditions = conditions.continued()
    rows = [conditions.rows(slice(i, i + 1)) for i in range(len(conditions))]
    if method == "calibrated":
        return _calibrated(simulator, rows)
    if method == "plug-in":
        return [conditions.dist.standard for _ in rows]
    if method == "mlpd-exact":
        return [mlpd_exact(fitted, row) for row in rows]
    return [mlpd(fitted, row, method == "mlpd-adjusted") for row in rows]
