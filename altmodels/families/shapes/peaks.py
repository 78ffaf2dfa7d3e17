"""Starting values near each peak of a likelihood with a defective share or a lambda.

Both likelihoods can have several peaks. A few early failures among many survivors may be nearly all
of a small defective share, or the first of a whole population with a vast scale. So the likelihood
is first maximised at each of a grid of shares, starting from a fit of the base model that leaves
out the survivors who would be immune. The peaks of that profile start the climbs.

The same is done on a grid of lambdas, at each of which the generalised gamma is a location-scale
model. That profile may dip and then rise for ever, so an end of the grid that comes close to the
best is followed outward.

With few exact failure times there may also be peaks that differ in sigma or in the stress effect,
as when a sharp life falls between two inspections. Only then is the search made wider.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.data.censored import CensoredData
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.families.shapes.life import with_last
from altmodels.inference import ridges
from altmodels.optimize.newton import BestMaximum, Maximum, maximize
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Fit, Likelihood

# Trial shares are the fraction that failed, raised to these powers.
_POWERS = np.array([0.98, 0.85, 0.6, 0.35, 0.12])
# A share from which a climb soon shows whether a share of 1 is a peak.
_NEARLY_ALL = 0.9975
_LAMBDAS = np.array([-4.0, -2.0, -0.7, 0.7, 2.0, 4.0])
_FURTHER = (10.0, 30.0)
# Exact failure times for each parameter, from which the search need not be made wider.
_ENOUGH_EXACT = 3


def _roughly(likelihood: Likelihood, fixed: FixedValues, held: int, starts: Array) -> Maximum:
    """Climbs with one more parameter held, which go far enough to compare their heights."""
    likelihood = FixedValues({**fixed.values, held: np.nan}).holding(likelihood)
    return maximize(likelihood, fixed.placed(starts), None, 0.05, 30, small_step=0.3)


def share_failed(lives: CensoredData) -> float:
    return float(np.clip(np.average(lives.failed, weights=lives.weight), 1e-12, 1 - 1e-3))


def for_shares(
    life: LocationScaleLife, lives: CensoredData, start: Array, fixed: FixedValues
) -> Array:
    """Rows of the base's parameters and a rising logit, from a `start` for the base model."""
    failed = share_failed(lives)
    shares = np.append(failed**_POWERS, max(_NEARLY_ALL, failed**0.05))
    kept = np.where(lives.failed, 1.0, ((shares - failed) / (1 - failed))[:, None])
    blocks = CensoredLikelihood.of(life, lives).blocks
    blocks = [replace(block, weight=block.weight * kept[:, block.rows]) for block in blocks]
    starts = np.tile(start, (shares.size, 1))
    with np.errstate(all="ignore"):
        likelihood = fixed.holding(CensoredLikelihood(life, blocks))
        fits = maximize(likelihood, starts, None, np.inf, 4, small_step=0.3).params
    return with_last(fits, special.logit(shares))


def near_peaks(likelihood: Likelihood, profile: Maximum, position: int, size: int) -> Array:
    """The points beside a peak, highest first, in profiles that run along `size` rising values."""
    with np.errstate(all="ignore"):
        rises = (likelihood.evaluate(profile.params)[1][:, position] > 0).reshape(-1, size)
    llf = profile.llf.reshape(-1, size)
    before, after = np.full((2, *llf.shape), -np.inf)
    before[:, 1:], after[:, :-1] = llf[:, :-1], llf[:, 1:]
    # It rises toward a neighbour that is lower, so it must turn on the way.
    turns = np.where(rises, llf >= after, llf >= before)
    order = np.argsort(-profile.llf)
    return profile.params[order[(turns & np.isfinite(llf)).ravel()[order]]]


def along_shares(likelihood: Likelihood, starts: Array, fixed: FixedValues) -> tuple[Array, float]:
    """From the rows of `for_shares`, rows near each peak of the profile in the share.

    With them comes the profile's height at a share of nearly 1, or infinity if that is not known.
    """
    last = starts.shape[1] - 1
    if last in fixed:
        return fixed.placed(starts), np.inf
    profile = _roughly(likelihood, fixed, last, starts)
    found = near_peaks(likelihood, profile, last, len(starts))
    height = profile.llf[-1] if profile.found[-1] else np.inf
    return found if len(found) else fixed.placed(starts), height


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
    # On the way outward the end of life has its place already, and must only make room.
    shift = np.where(
        (np.abs(params[:, k]) >= _LAMBDAS[-1]) & (lam * params[:, k] > 0) & (lam * shift < 0),
        0,
        shift,
    )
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
        return _roughly(likelihood, fixed, k, _with_lambda(life, lives, params, lam))

    grid = profile(np.repeat(starts, _LAMBDAS.size, axis=0), np.tile(_LAMBDAS, len(starts)))
    found, best = [near_peaks(likelihood, grid, k, _LAMBDAS.size)], grid.llf.max()
    ends = grid.take(np.abs(grid.params[:, k]) == _LAMBDAS[-1])
    # As the end of life sharpens, the profile gains about this much more at most.
    blurred = (lives.weight @ lives.failed) / _LAMBDAS[-1] ** 2 + 1e-9
    ends = ends.take(ends.llf + 0.1 + 1.2 * blurred * (0.42 + np.log1p((k + 1) / blurred)) > best)
    for further in _FURTHER:
        if ends.llf.size:
            nearer, ends = ends, profile(ends.params, further * np.sign(ends.params[:, k]))
            # What is left to gain is less than the last rise.
            rise = ends.llf - nearer.llf
            close = ends.llf + 0.1 + np.maximum(rise, 0) > best
            found.append(ends.params[close & (rise > -0.05)])
            ends = ends.take(close)
    return np.vstack(found) if len(found[0]) else starts


@np.errstate(all="ignore")
def higher(likelihood: Likelihood, lives: CensoredData, best: BestMaximum, sigma: slice) -> Array:
    """Points above the `best` peak. None are sought where the data leave no doubt of it."""
    none = np.empty((0, best.params.size))
    if np.count_nonzero(lives.exact) >= _ENOUGH_EXACT * best.params.size:
        return none
    fit = Fit(likelihood, best.params)
    if np.all(fit.cov.diagonal()[sigma] < ridges.LOOSE**2):
        return none
    found = ridges.other_peaks(fit)
    return found.params[found.llf > best.llf + 1e-5]


def missed(likelihood: Likelihood, starts: Array, edge: float) -> Array:
    """After every climb has run to an edge of that height: any peaks that are about as high."""
    ends = ridges.climb(Fit(likelihood, starts[0]), starts)
    ends = ends.take(ends.found & (ends.llf > edge - 2))
    return ends.params[distinct(ends.llf.round(3))[0]] if ends.llf.size else ends.params
