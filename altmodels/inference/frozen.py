"""A distribution of life at one condition, with the interface of scipy's frozen distributions."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.formula.table import Table
from altmodels.inference.moments import Moment
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution, PredictiveDistribution


class _ScipyLife(stats.rv_continuous):
    """The life whose z, under `params` at the one row of `condition`, is distributed as `of_z`."""

    condition: LifeDistribution
    params: Array  # (1, K)
    of_z: Any

    def _z(self, time: Any) -> Array:
        z = self.condition.repeated(np.size(time)).z(self.params, np.ravel(time))
        return z.reshape(np.shape(time))

    def _time(self, z: Array) -> Array:
        return self.condition.repeated(z.size).time(self.params, z.ravel()).reshape(z.shape)

    def _log_slope(self, time: Array) -> Array:
        state = self.condition.repeated(time.size).at(time.ravel()).standardize(self.params)
        return state.log_slope().reshape(time.shape)

    def _log(self, name: str, z: Array) -> Array:
        """The log of z's pdf, cdf or sf; a standard distribution knows it far into the tails."""
        with np.errstate(divide="ignore"):
            if self.of_z is self.condition.paper.standard:
                return getattr(self.of_z, f"log{name}")(np.clip(z, -1e8, 1e8))[0]
            return np.log(np.maximum(getattr(self.of_z, name)(z), 0))

    def _logpdf(self, x: Any) -> Array:
        inside = (np.asarray(x) > self.a) & (np.asarray(x) < np.inf)
        time = np.where(inside, x, 1.0)
        with np.errstate(over="ignore", invalid="ignore"):
            of_z = self._log("pdf", self._z(time))
            return np.where(inside & (of_z > -np.inf), of_z + self._log_slope(time), -np.inf)

    def _pdf(self, x: Any) -> Array:
        return np.exp(self._logpdf(x))

    def _cdf(self, x: Any) -> Array:
        return self.of_z.cdf(self._z(x))

    def _sf(self, x: Any) -> Array:
        return self.of_z.sf(self._z(x))

    def _logcdf(self, x: Any) -> Array:
        return self._log("cdf", self._z(x))

    def _logsf(self, x: Any) -> Array:
        return self._log("sf", self._z(x))

    def _ppf(self, q: Any) -> Array:
        return self._time(np.asarray(self.of_z.ppf(q)))

    def _isf(self, q: Any) -> Array:
        return self._time(np.asarray(self.of_z.isf(q)))

    @property
    def _nodes(self) -> int:
        """For an integral over life: many, for a duty cycle's corners, unless each is costly."""
        each = self.condition.cost(2) - self.condition.cost(1)
        return 100_001 if each < 500 else 4001

    def _munp(self, n: int) -> float:
        exact = self.of_z is self.condition.paper.standard
        if not exact and self.condition.paper.log_time and np.isinf(self.condition.ending).all():
            warn(
                "A predictive distribution has so long a tail that its moments are often "
                "infinite, whatever number is found here. Use median(), or the fit's mean_life."
            )
        with np.errstate(all="ignore"):
            condition, nodes = self.condition.repeated((1, 1)), self._nodes if exact else 2001
            return Moment.around(condition, self.params, n, nodes)(self.params, self.of_z)[0][0]

    def _entropy(self) -> float:
        if np.isfinite(self.condition.ending).any():
            raise ValueError("Some units never fail, so life has no density and no entropy.")
        exact = self.of_z is self.condition.paper.standard
        u, step = np.linspace(-6, 6, self._nodes if exact else 1201, retstep=True)
        chance = step * self.of_z.pdf(np.sinh(u)) * np.cosh(u)
        log_density = self._logpdf(self._time(np.sinh(u)))
        counted = (chance > 0) & np.isfinite(log_density)
        return float(-chance[counted] @ log_density[counted])


def frozen_life(condition: LifeDistribution, params: Array, of_z: PredictiveDistribution) -> Any:
    """Frozen, as scipy's own are, so that the argument of `rvs` is its size."""
    frozen = _ScipyLife(a=0.0 if condition.paper.log_time else -np.inf, name="life").freeze()
    frozen.dist.condition, frozen.dist.params, frozen.dist.of_z = condition, params[None], of_z
    return frozen


def one_condition(table: Table) -> Table:
    if table.size > 1:
        raise ValueError(
            f"This needs one condition, but at holds {table.size}. Ask for each alone."
        )
    return table


def plug_in(model: ParameterizedModel, at: Any) -> Any:
    """The distribution of life at the parameters' values: scipy's own, if it has that one."""
    table = model.read_at(at)
    life = model.life(table)
    own = life.frozen(model.params)
    if own is None:
        one_condition(table)
    return own or frozen_life(life, model.params, life.paper.standard)
