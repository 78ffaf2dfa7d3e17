"""Steps in which a batch sd of 0 is an ordinary maximum.

The parameter is log sd, in which a maximum at 0 lies at minus infinity. But the likelihood is a
smooth and even function of the sd itself, so there it has a plain peak or a plain dip at 0. The
solver therefore steps in asinh(sd / scale), which is like the sd near 0 and like its log far from
it. A step past 0 is reflected, and the sd is kept from falling below a tiny share of sigma.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from altmodels._typing import Array
from altmodels.protocols.likelihood import DRIFT, Coordinates

# As a share of sigma, the sd that stands for 0. It changes a unit's log-likelihood by about 1e-10.
LEAST_SD = 1e-5


@dataclass
class BatchCoordinates(Coordinates):
    """The parameter at `sd` is log sd, and log sigma is about ``params @ to_sigma + offset``.

    Any later parameters are standard normal effects, which the sd multiplies.
    """

    sd: int = field(kw_only=True)
    to_sigma: Array = field(kw_only=True)
    offset: float = field(default=0.0, kw_only=True)
    # A climb that takes the sd past this multiple of sigma is taken to be sending sigma to 0.
    most_ratio: float = field(default=np.inf, kw_only=True)

    def sigma(self, params: Array) -> Array:
        return np.exp(params @ self.to_sigma + self.offset)

    def ratio(self, params: Array) -> Array:
        """The batch sd over sigma."""
        return np.exp(params[..., self.sd]) / self.sigma(params)

    def unit(self, params: Array) -> Array:
        ratio = self.ratio(params)
        unit = np.where(self.location, (self.sigma(params) * np.hypot(1, ratio))[:, None], 1.0)
        unit[:, self.sd] = np.hypot(1, 0.5 / ratio)
        return unit

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        j, (first, second) = self.sd, super().derivatives(unit, gradient, hessian)
        second[:, j, j] += gradient[:, j] * (1 - unit[:, j] ** 2)
        return first, second

    def move(self, params: Array, step: Array) -> Array:
        j, moved = self.sd, super().move(params, step)
        if self.free is not None and not self.free[j]:
            return moved
        now = np.arcsinh(2 * self.ratio(params))
        # Out of a dip at 0, each step would only double the sd. Those steps get a push.
        push = np.clip(step[:, j] / now, 0, 1) ** 4 * np.maximum(0.3 - 2 * now, 0)
        new = now + step[:, j] + push
        ratio = np.maximum(np.sinh(np.abs(new)) / 2, LEAST_SD)
        moved[:, j] = np.log(ratio * self.sigma(params))
        moved[:, j + 1 :] *= np.where(new < 0, -1.0, 1.0)[:, None]
        return moved

    def out_of_reach(self, params: Array) -> Array:
        return self.ratio(params) > self.most_ratio

    def drifted(self, change: Array, final: bool = False) -> Array:
        sigma = np.abs(change * ~self.location)[:, : self.sd]
        return (sigma.max(axis=1, initial=0) > DRIFT) | (change[:, self.sd] > 3 * DRIFT)
