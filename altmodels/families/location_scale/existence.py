"""Whether a concave likelihood has a maximum, decided exactly by a linear program.

In (gamma, tau) = (beta / sigma, 1 / sigma) each z is linear. No maximum exists just when
some direction, with tau not falling, lowers no unit's likelihood: exact times keep their z,
lower ends do not rise, and upper ends do not fall.

For example, let all failures be at 200 C, and all units at 150 C still run. Turning the line about
200 C leaves the failures' z as it is and lowers the survivors', so the likelihood rises for ever.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.families.accelerated import AcceleratedLife
from altmodels.protocols.fixed import FixedValues


def recession_direction(
    life: AcceleratedLife,
    lives: CensoredData,
    sigma_may_shrink: bool,
    fixed: FixedValues | None = None,
) -> Array | None:
    """A direction of gamma along which the likelihood never falls, or None.

    With `sigma_may_shrink`, tau grows along it; otherwise tau is held.
    """
    x, offset, dist = life.clock.x, life.clock.offset, life.paper
    fixed = (fixed or FixedValues()).first(x.shape[1])
    offset, x = offset + x @ fixed.placed(np.zeros(x.shape[1])), x * ~fixed.mask(x.shape[1])
    y = dist.from_time(lives.last) - offset
    # With all times alike, the scale must still be well above their rounding error.
    centre, scale = x @ (y @ x) / len(x), max(np.ptp(y), 1e-3 * np.abs(y).max()) or 1.0

    def change(chosen: Array, time: Array) -> Array:
        """The change of z with (gamma, tau), for each distinct row."""
        u = (dist.from_time(time[chosen]) - (offset + centre)[chosen]) / scale
        rows = np.column_stack([-x[chosen], u])
        return rows[distinct(rows)[0]] if len(rows) else rows

    exact = lives.exact
    equal = change(exact, lives.lower)
    below = np.vstack(
        [
            change(~exact & (lives.lower > -np.inf), lives.lower),
            -change(~exact & lives.failed, lives.upper),
        ]
    )
    if len(equal) > x.shape[1] + 1:
        equal = np.asarray(np.linalg.qr(equal, mode="r"))
    size, tau = (1e6, 1) if sigma_may_shrink else (1, 0)
    cost = np.zeros(x.shape[1] + 1) if sigma_may_shrink else below.sum(axis=0)
    answer = optimize.linprog(
        cost,
        A_ub=below if len(below) else None,
        b_ub=np.zeros(len(below)) if len(below) else None,
        A_eq=equal if len(equal) else None,
        b_eq=np.zeros(len(equal)) if len(equal) else None,
        bounds=[(0, 0) if j in fixed else (-size, size) for j in range(x.shape[1])] + [(tau, tau)],
        options={"primal_feasibility_tolerance": 1e-9},
    )
    return answer.x[:-1] if answer.success and (sigma_may_shrink or answer.fun < -1e-7) else None
