"""The location-scale life on a clock whose relation is not linear in its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.families.accelerated import AcceleratedLifeAtTimes
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.nonlinear import ENDLESS, NonlinearClock, NonlinearConstantClock
from altmodels.families.location_scale.life import ConcaveCoordinates, LocationScaleLife
from altmodels.protocols.basis import Basis
from altmodels.protocols.likelihood import Coordinates

# A parameter that has moved by this many times its scale is running to infinity.
RUN_OFF = 300.0
# A time by which any unit that can fail has failed, and at which a cycle's sums stay finite.
_LATE = 1e200


class NonlinearLife(LocationScaleLife):
    """Where mu is infinite, as below a fatigue limit, z is minus infinity at all times."""

    clock: NonlinearClock

    def _with(self, clock: Clock, further: tuple[Array | None, ...]) -> NonlinearLife:
        return NonlinearLife(self.paper, clock, further)

    def rebased(self, basis: Basis) -> NonlinearLife:
        relation = self.clock.relation.rebased(basis.blocks[0], basis.inverses[0])
        further = (
            s if s is None else s @ block for s, block in zip(self.further, basis.blocks[1:])
        )
        return self._with(self.clock.with_relation(relation), tuple(further))

    def coordinates(self) -> Coordinates:
        location = np.arange(self.blocks[-1].stop) < self.clock.k
        return _AlongTheRidge(location, 1e-7, self.clock.k, self.paper.sigma, self.s, self.clock)

    @property
    def thresholds(self) -> Array:
        rows = self.clock.relation.theta_rows / self.clock.relation.terms.scales[:, None]
        return np.hstack([rows, np.zeros((len(rows), self.blocks[-1].stop - self.clock.k))])

    def at(self, time: Any) -> AcceleratedLifeAtTimes:
        return super().at(np.minimum(time, _LATE))

    def _state(self, params: Array, time: Any) -> tuple[Any, Array, Array]:
        """The state at any times; and where no unit has failed, and where all have."""
        time = np.asarray(time, dtype=float)
        state, early, _ = self._inside(params, np.minimum(time, _LATE))
        u = state.exposure.u  # type: ignore[attr-defined]
        # Exposure that has stopped growing stays far below that of so late a time.
        return state, early | (u == -ENDLESS), (time == np.inf) & (u > np.log(_LATE) / 2)

    def z(self, params: Array, time: Any) -> Array:
        state, early, late = self._state(params, time)
        return np.where(early, -np.inf, np.where(late, np.inf, state.z))

    def z_gradient(self, params: Array, time: Any) -> Array:
        state, early, late = self._state(params, time)
        return np.where((early | late)[..., None], 0.0, state.gradient())

    def _constant(self, params: Array) -> Array | None:
        clock = self.clock
        return clock.mu(params[:, : clock.k]) if isinstance(clock, NonlinearConstantClock) else None

    def percentile(self, params: Array, z: Any) -> tuple[Array, Array]:
        clock, sigma = self.clock, self.sigma(params)
        if not isinstance(clock, NonlinearConstantClock):
            return super().percentile(params, z)
        mu, of_mu, _ = clock.derivatives(params[:, : clock.k])
        gradient = np.empty((*np.broadcast(mu, z).shape, params.shape[1]))
        gradient[..., : clock.k] = of_mu
        gradient[..., clock.k :] = (sigma * z)[..., None] * (1.0 if self.s is None else self.s)
        never = mu == ENDLESS
        return np.where(never, np.inf, mu + sigma * z), np.where(never[..., None], 0.0, gradient)

    def frozen(self, params: Array) -> Any:
        mu = self._constant(params[None])
        return None if mu is None or np.isinf(mu).any() else super().frozen(params)


@dataclass
class _AlongTheRidge(ConcaveCoordinates):
    """After each step, the coefficients are corrected so that mu changes as the step promised.

    The data fix mu at the tested stresses far more closely than they fix its parameters. Raise a
    fatigue limit, and the intercept and the power must follow along a narrow, curved ridge, which
    a straight step soon leaves. The correction is the least-squares step back to it.
    """

    clock: Any = None

    def move(self, params: Array, step: Array) -> Array:
        moved, k, relation = super().move(params, step), self.k, self.clock.relation
        linear = ~relation.theta_rows.any(axis=0)
        if self.free is not None:
            linear &= self.free[:k]
        change = (moved - params)[:, :k]
        if not linear.any() or not (change @ relation.theta_rows.T).any():
            return moved
        levels = self.clock.levels
        levels = levels.take(slice(None, None, 1 + len(levels.x) // 64))
        three = np.vstack([params[:, :k], params[:, :k] + 1e-6 * change, moved[:, :k]])
        beta, theta = relation.split(three)
        columns = relation.terms.columns(levels, *theta)
        before, nudged, after = dot(columns, beta).reshape(3, len(params), -1)
        miss = before + 1e6 * (nudged - before) - after
        known = np.abs(before) + np.abs(nudged) + np.abs(after) < 1e50
        x = columns[-len(params) :, :, :-1] @ relation.matrix[: beta.shape[-1] - 1, linear]
        x, miss = np.where(known[..., None], x, 0.0), np.where(known, miss, 0.0)
        # Stresses just above a limit, where mu is steepest, mostly have survivors and say little.
        excess = np.where(known, after, np.inf)
        ordered, n = np.sort(np.where(known, after, 0), axis=1), after.shape[1]
        excess -= (ordered[:, (n - 1) // 2, None] + ordered[:, n // 2, None]) / 2  # the median
        weight = 1 / (1 + (np.maximum(excess, 0) / (8 * self.unit(params)[:, :1])) ** 4)
        weighted = np.swapaxes(x, 1, 2) * weight[:, None]
        normal = weighted @ x
        normal += np.eye(x.shape[-1]) * (1e-14 * np.einsum("bii->bi", normal)[:, None] + 1e-200)
        normal = normal if np.isfinite(normal).all() else np.nan_to_num(normal)
        correction = np.linalg.solve(normal, weighted @ miss[..., None])[..., 0]
        moved[:, np.flatnonzero(linear)] += np.where(np.isfinite(correction), correction, 0.0)
        return moved

    def drifted(self, change: Array, final: bool = False) -> Array:
        relation = self.clock.relation
        far = np.abs(change[:, : self.k] @ relation.theta_rows.T) > RUN_OFF * relation.terms.scales
        return super().drifted(change, final) | far.any(axis=1)
