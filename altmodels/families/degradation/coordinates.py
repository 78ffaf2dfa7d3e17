"""The steps that the solver takes in a degradation model's parameters."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from altmodels._typing import Array
from altmodels.protocols.likelihood import DRIFT, Coordinates


@dataclass
class PathCoordinates(Coordinates):
    """Plain Newton steps, with two exceptions.

    The `limit` moves by the log of its distance from the initial level. Early in a saturating path
    only that distance times the rate is known, and this makes the ridge straight.

    A standard deviation between batches or units moves on its own scale, even if its parameter is
    a log. The likelihood is even in it, so 0 is then an ordinary maximum, and a step past 0 is
    reflected. It stays a hair from 0, where the slope vanishes and the solver could never leave.
    """

    scale: Array = field(kw_only=True)  # the parameters' own values for a working value of 1
    initial: int = field(kw_only=True)
    log_sigma: int = field(kw_only=True)
    direction: float = 1.0  # the side of the initial level on which the limit lies
    limit: int | None = None
    log_sd: int | None = None
    with_effect: bool = False  # whether the last parameter is a standard normal effect
    # For each standard deviation, by position: its least value as a multiple of sigma.
    least: dict[int, float] = field(default_factory=dict)
    # For a standard deviation on a Cholesky factor's diagonal: the entries below it, which change
    # sign with it and leave the model as it was.
    below: dict[int, list[int]] = field(default_factory=dict)

    def sigma(self, params: Array) -> Array:
        return np.exp(params[..., self.log_sigma])

    def _moves(self, position: int | None) -> bool:
        return position is not None and (self.free is None or bool(self.free[position]))

    def unit(self, params: Array) -> Array:
        unit = np.ones_like(params)
        if self._moves(self.limit):
            initial = params[:, self.initial] * self.scale[self.initial] / self.scale[self.limit]
            unit[:, self.limit] = np.abs(params[:, self.limit] - initial)
        if self._moves(self.log_sd):
            unit[:, self.log_sd] = np.hypot(
                1, np.exp(params[:, self.log_sigma] - params[:, self.log_sd])
            )
        return unit

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        gradient, hessian = super().derivatives(unit, gradient, hessian)
        if self._moves(j := self.limit):
            hessian[:, j, j] += self.direction * gradient[:, j]
        if self._moves(j := self.log_sd):
            hessian[:, j, j] -= unit[:, j] * gradient[:, j]
        return gradient, hessian

    def move(self, params: Array, step: Array) -> Array:
        change = step * self.unit(params)
        if self._moves(j := self.limit):
            growth = self.direction * np.expm1(self.direction * step[:, j])
            change[:, j] = self.unit(params)[:, j] * growth
        if self._moves(j := self.log_sd):
            if self.with_effect:  # it changes sign as the sd is reflected
                change[:, -1] -= 2 * (change[:, j] < -1) * (params + change)[:, -1]
            change[:, j] = np.log(np.abs(1 + change[:, j]) + 1e-300)
        moved = params + change
        for j, share in self.least.items():
            if not self._moves(j):
                continue
            least, is_log = share * np.exp(moved[:, self.log_sigma]), j == self.log_sd
            old, new = (np.exp(a[:, j]) if is_log else a[:, j] for a in (params, moved))
            column = [i for i in self.below.get(j, []) if self._moves(i)]
            moved[:, column] *= np.where(new[:, None] < 0, -1.0, 1.0)
            # Out of a dip at 0 each step would only double the sd, so it is given a push.
            least = np.where((new > 1.5 * old) & (old > 0), 1e4 * least, least)
            sd = np.maximum(np.abs(new), least)
            moved[:, j] = np.log(sd) if is_log else sd
        return moved

    def drifted(self, change: Array, final: bool = False) -> Array:
        far = np.abs(change) > np.where(self.location, 1e3 * DRIFT, DRIFT)
        if self.log_sd is not None:
            far[:, self.log_sd] = False
        return np.asarray(far.any(axis=1))
