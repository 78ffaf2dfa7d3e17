"""The likelihood of the data and one future life together, maximised along a grid of lives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from altmodels._typing import Array
from altmodels.inference.peaks import highest_joint
from altmodels.optimize.newton import FAILED, Maximum, maximize
from altmodels.protocols.life import LifeAtTimes, LifeDistribution
from altmodels.protocols.likelihood import Fit, Likelihood, LikelihoodSum, Term


def jointly(likelihood: Likelihood, future: Term, start: Array) -> Maximum:
    ends = maximize(LikelihoodSum(likelihood, future), start, max_iter=150)
    return highest_joint(likelihood, future, ends)


def future_lives(condition: LifeDistribution, params: Array, z: Array) -> LifeAtTimes:
    """A batch of future lives, at the given z under `params`."""
    time = condition.repeated(z.size).time(params[None], z)
    return condition.repeated((z.size, 1)).at(time.T)


@dataclass
class Grid:
    """Even in u, with the fitted z = scale sinh(u): close in the middle, far into the tails."""

    scale: float
    u: Array
    llf: Array
    params: Array
    # The likelihood had not yet fallen off where the grid had to end.
    cut_short: bool


def grid(
    fit: Fit,
    condition: LifeDistribution,
    future: Callable[[LifeAtTimes], tuple[Term, Array | float]],
    spacing: float,
    depth: float,
) -> Grid:
    """Go outward until the log-likelihood has fallen by `depth`.

    `future` gives the term for some future lives, and a constant to add to their llf.
    """
    params = fit.params[None]
    middle = future_lives(condition, fit.params, np.zeros(1)).standardize(params).gradient()
    scale = float(np.sqrt(1 + middle[0, 0] @ fit.cov @ middle[0, 0]))
    farthest = 600 / condition.sigma(params)[0, 0] if condition.paper.log_time else np.inf
    # Rings of points, each starting from the last: a far life is no place to start cold.
    sides, starts, rings = np.array([-1.0, 1.0]), np.vstack([params, params]), []
    each, peak, cut_short = round(0.75 / spacing), -np.inf, False
    with np.errstate(all="ignore"):
        for ring in range(27):
            u = sides[:, None] * spacing * (ring * each + np.arange(each) + 0.5)
            z = scale * np.sinh(u)
            term, extra = future(future_lives(condition, fit.params, z.ravel()))
            ends = jointly(fit.likelihood, term, np.repeat(starts, each, axis=0))
            llf = np.where(ends.status == FAILED, np.nan, ends.llf + extra).reshape(z.shape)
            known = np.isfinite(llf) & (np.abs(z) < farthest)
            rings.append((u[known], llf[known], ends.params[known.ravel()]))
            height = np.where(known, llf + np.log(np.cosh(u)), np.inf)
            peak = max(peak, height[known].max(initial=-np.inf))
            cut_short |= bool(np.any(~known[:, -1] & (height.min(axis=1) > peak - 7)))
            going = known[:, -1] & (height[:, -1] > peak - depth)
            sides, starts = sides[going], ends.params.reshape(*z.shape, -1)[going, -1]
            if not sides.size:
                break
    u, llf, found = (np.concatenate(column) for column in zip(*rings))
    order = np.argsort(u)
    return Grid(scale, u[order], llf[order], found[order], cut_short or bool(sides.size))
