"""Starting values near each peak of a likelihood with a defective share or a lambda.

Both likelihoods can have several peaks. A few early failures among many survivors may be nearly all
of a small defective share, or the first of a whole population with a vast scale. So the base model
is fitted several times, each with a part of the survivors left out as immune, and each such fit
starts a climb.

At any one lambda the generalised gamma is a location-scale model with one peak. So its likelihood
is first maximised along a grid of lambdas, and the peaks of that profile start the climbs. The
profile may dip and then rise for ever, so an end of the grid that comes close is followed outward.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.families.shapes.life import with_last
from altmodels.optimize.newton import Maximum, maximize
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Likelihood

# Trial shares are the fraction that failed, raised to these powers.
_POWERS = np.array([0.98, 0.85, 0.6, 0.35, 0.12])
# The logit of a share from which a climb soon shows whether a share of 1 is a peak.
_NEARLY_ALL = 6.0
_LAMBDAS = np.array([-4.0, -2.0, -0.7, 0.7, 2.0, 4.0])
_FURTHER = (10.0, 30.0)


def roughly(likelihood: Likelihood, fixed: FixedValues, starts: Array) -> Maximum:
    """Climbs that go far enough to compare their heights."""
    return maximize(fixed.holding(likelihood), fixed.placed(starts), tolerance=1e-2, max_iter=30)


def for_shares(
    life: LocationScaleLife, lives: CensoredData, start: Array, fixed: FixedValues
) -> Array:
    """Rows of the base's parameters and a logit. `start` fits the base model to all the units."""
    failed = np.clip(np.average(lives.failed, weights=lives.weight), 1e-12, 1 - 1e-3)
    shares = failed**_POWERS
    kept = np.where(lives.failed, 1.0, ((shares - failed) / (1 - failed))[:, None])
    blocks = CensoredLikelihood.of(life, lives).blocks
    blocks = [replace(block, weight=block.weight * kept[:, block.rows]) for block in blocks]
    starts = np.tile(start, (shares.size, 1))
    with np.errstate(all="ignore"):
        likelihood = fixed.holding(CensoredLikelihood(life, blocks))
        fits = maximize(likelihood, starts, tolerance=np.inf, max_iter=7).params
    return with_last(np.vstack([fits, start]), np.append(special.logit(shares), _NEARLY_ALL))


def _with_lambda(life: LocationScaleLife, lives: CensoredData, params: Array, lam: Array) -> Array:
    """Each row at a new lambda, with the same spread and with no failure far in the short tail."""
    k, first = life.blocks[-1].stop, life.clock.k
    params, (x, s) = params.copy(), life.design(lives.last)
    narrower = np.log(np.hypot(1, params[:, k]) / np.hypot(1, lam))[:, None]
    params[:, first:k] += narrower * (1.0 if s is None else s.mean(axis=0))
    # Survivors count against an upper end of life, unless they may be immune.
    counted = lives.failed | ((lam > 0) & (params.shape[1] == k + 1))[:, None]
    with np.errstate(all="ignore"):
        tilted = np.where(counted, lam[:, None] * life.z(params[:, :k], lives.last), -np.inf)
        top = tilted.max(axis=1)
        mean = np.exp(tilted - top[:, None]) @ lives.weight / (counted @ lives.weight)
        shift = np.nan_to_num((top + np.log(mean)) / lam, posinf=0, neginf=0)
    assert x is not None
    params[:, :first] += (shift * life.sigma(params[:, :k]).mean(axis=1))[:, None] * x.mean(axis=0)
    params[:, k] = lam
    return params


def for_lambdas(
    likelihood: Likelihood,
    life: LocationScaleLife,
    lives: CensoredData,
    starts: Array,
    fixed: FixedValues,
) -> Array:
    """From `starts` at lambda = 0, rows near each peak of the profile in lambda."""
    k = life.blocks[-1].stop
    if k in fixed:
        return fixed.placed(
            _with_lambda(life, lives, starts, np.full(len(starts), fixed.values[k]))
        )

    def profile(params: Array, lam: Array) -> Maximum:
        held = FixedValues({**fixed.values, k: np.nan}).holding(likelihood)
        params = fixed.placed(_with_lambda(life, lives, params, lam))
        return maximize(held, params, tolerance=1e-2, max_iter=30)

    grid = profile(np.repeat(starts, _LAMBDAS.size, axis=0), np.tile(_LAMBDAS, len(starts)))
    llf = grid.llf.reshape(len(starts), -1)
    beside = np.pad(llf, ((0, 0), (1, 1)), constant_values=-np.inf)
    peaks = (llf >= np.maximum(beside[:, :-2], beside[:, 2:])) & np.isfinite(llf)
    found, best = [grid.params[peaks.ravel()]], llf.max()
    ends = grid.take(np.abs(grid.params[:, k]) == _LAMBDAS[-1])
    for further in _FURTHER:
        # Beyond lambda the profile gains about this much at most, as the end of life sharpens.
        room = 1 + k + (lives.weight @ lives.failed) / ends.params[:, k] ** 2
        near = ends.take(ends.llf + room * (1 if further == _FURTHER[0] else 0.5) > best)
        if not near.llf.size:
            break
        ends = profile(near.params, further * np.sign(near.params[:, k]))
        found.append(ends.params[ends.llf > near.llf - 1e-2])
    return np.vstack(found) if peaks.any() else starts
