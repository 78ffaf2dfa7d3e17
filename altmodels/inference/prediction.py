"""Prediction: how long one future unit will last."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from altmodels import arguments
from altmodels._typing import Array
from altmodels.inference.calibration import Simulator
from altmodels.inference.credible import FitWithDraws
from altmodels.inference.exact_density import mlpd_exact
from altmodels.inference.predictive_root import RootCalibrated
from altmodels.protocols.life import (
    LifeDistribution,
    NoClosedForm,
    PredictiveDistribution,
)
from altmodels.protocols.likelihood import Fit

METHODS = ("calibrated", "mlpd", "mlpd-adjusted", "mlpd-exact", "plug-in")


@dataclass
class PlugInCalibrated:
    """Its cdf at z is the mean coverage of simulated tests' plug-in bounds at z."""

    condition: LifeDistribution  # one row
    params: Array
    estimates: Array  # from the simulated tests

    def true_z(self, z: Any, upper_end: bool = False) -> Array:
        """The true standardised life at each simulated test's percentile for z.

        An infinite `upper_end` of an interval takes in the units that never fail.
        """
        condition, truth = self.condition, self.params[None]
        z = np.broadcast_to(z, len(self.estimates))[:, None]
        pieces = np.array_split(np.arange(len(z)), 1 + len(z) * condition.cost(1) // 4_000_000)
        time = np.concatenate(
            [condition.time(self.estimates[i], z[i])[:, 0] for i in pieces if i.size]
        )
        found = condition.repeated(time.size).z(truth, time)[0]
        return np.where(upper_end & (time == np.inf), np.inf, found)

    def _tail(self, z: float, upper: bool) -> float:
        standard, true_z = self.condition.paper.standard, self.true_z(np.clip(z, -1e8, 1e8))
        return float((standard.sf if upper else standard.cdf)(true_z).mean())

    def _z_at(self, chance: float, upper: bool) -> float:
        """The z with this chance below it, or above it."""
        standard, reach = self.condition.paper.standard, 1.0
        centre = float((standard.isf if upper else standard.ppf)(chance))

        def excess(z: float) -> float:
            return (self._tail(z, upper) - chance) * (-1 if upper else 1)

        while not excess(centre - reach) <= 0 <= excess(centre + reach):
            reach *= 4
            if reach > 1e8:
                return np.inf if excess(centre) < 0 else -np.inf
        return optimize.brentq(excess, centre - reach, centre + reach)

    def cdf(self, z: Any) -> Array:
        return np.vectorize(self._tail, otypes=[float])(z, False)

    def sf(self, z: Any) -> Array:
        return np.vectorize(self._tail, otypes=[float])(z, True)

    def pdf(self, z: Any) -> Array:
        step = 1e-4 if self.condition.smooth else 1e-2
        return (self.cdf(z + step) - self.cdf(z - step)) / (2 * step)

    def ppf(self, p: Any) -> Array:
        return np.vectorize(self._z_at, otypes=[float])(p, False)

    def isf(self, q: Any) -> Array:
        return np.vectorize(self._z_at, otypes=[float])(q, True)


class AveragedOverDraws(PlugInCalibrated):
    """The roles are turned about: each of `estimates` is a truth, and `params` gives the bound."""

    def true_z(self, z: Any, upper_end: bool = False) -> Array:
        condition, size = self.condition, len(self.estimates)
        z = np.atleast_1d(z)
        time = np.broadcast_to(condition.repeated(z.size).time(self.params[None], z)[0], size)
        pieces = np.array_split(np.arange(size), 1 + size * condition.cost(1) // 4_000_000)
        with np.errstate(all="ignore"):
            found = [
                condition.repeated((i.size, 1)).z(self.estimates[i], time[i, None])[:, 0]
                for i in pieces
                if i.size
            ]
        return np.where(upper_end & (time == np.inf), np.inf, np.concatenate(found))


def _calibrated(simulator: Simulator, rows: list[LifeDistribution]) -> list[PredictiveDistribution]:
    """By the plug-in level where that is exact or the sample large, and else by the root."""
    by_root = simulator.worthwhile() and not (simulator.experiment.pivotal and rows[0].equivariant)
    # The root compares densities, which a life with a share that never fails does not have.
    by_root = by_root and rows[0].of_failing() is rows[0]
    roots = [RootCalibrated.attempt(simulator, row) if by_root else None for row in rows]
    estimates = simulator.estimates() if None in roots else np.empty(0)
    params = simulator.fit.params
    return [root or PlugInCalibrated(row, params, estimates) for root, row in zip(roots, rows)]


def require_failures(conditions: LifeDistribution, params: Array) -> None:
    """Refuse to widen a fitted distribution of life where there is none."""
    if conditions.stops_failing(params[None]).any():
        raise ValueError(
            "Under the estimates no unit ever fails at this stress, or at the one that a profile "
            "ends on, as below a fatigue limit. So there is no fitted distribution of life to "
            "widen for their error. The limit may be lower than its estimate: see the lower bounds "
            "of percentiles, or tolerance_bound with side='lower'."
        )


def predictive_distributions(
    simulator: Simulator, conditions: LifeDistribution, method: str
) -> list[PredictiveDistribution]:
    """The predictive distribution of z at each condition."""
    method, fit = arguments.choice("method", method, METHODS), simulator.fit
    conditions = conditions.continued()
    rows = [conditions.rows(slice(i, i + 1)) for i in range(len(conditions))]
    if method != "plug-in" or isinstance(fit, FitWithDraws):
        require_failures(conditions, fit.params)
    if isinstance(fit, FitWithDraws):
        return [AveragedOverDraws(row, fit.params, fit.draws) for row in rows]
    if method == "calibrated":
        return _calibrated(simulator, rows)
    if method == "plug-in":
        return [conditions.paper.standard for _ in rows]
    if not conditions.has_density:
        raise ValueError(
            f"method={method!r} maximises the density of the future life, but this life has none: "
            "a share of the units never fails, as with a defective share, or has failed at time 0. "
            "Use method='calibrated'."
        )
    if method == "mlpd-exact":
        return [mlpd_exact(fit, row) for row in rows]
    try:
        return [row.closed_form_prediction(fit, method == "mlpd-adjusted") for row in rows]
    except NoClosedForm as reason:
        raise ValueError(
            f"The closed form of method={method!r} {reason}. Use method='calibrated', or "
            "'mlpd-exact', which serve every model."
        ) from None


def closed_form_methods(fit: Fit, condition: LifeDistribution) -> list[str]:
    """Those of the published closed forms that apply."""
    methods = []
    with suppress(NoClosedForm):
        for method in ("mlpd", "mlpd-adjusted"):
            condition.closed_form_prediction(fit, method == "mlpd-adjusted")
            methods.append(method)
    return methods
