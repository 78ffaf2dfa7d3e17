"""The highest constrained fit, where several parts of a model could each meet the constraint.

Say that a system fails by corrosion or by fatigue, and that its B10 life is held at 5,000 hours,
well below the estimate. Either mode could be the one that comes so early, and the likelihood has a
peak for each. A climb from the estimate finds the peak of the mode that leads there. But if the
other mode is poorly known, bringing that one forward costs less, and a bound that missed its peak
would be too narrow.

So each of the other parts (see `Coordinates.parts`) is moved alone, in the direction that costs
least for what it gains. If that comes within reach of the peak already found, a second climb
starts there. The same serves a future life that is added to the likelihood.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.optimize.newton import Constraint, Maximum, maximize
from altmodels.protocols.likelihood import Likelihood, LikelihoodSum, Term

# In standard errors: how far a part is moved at most, and the shares of that which are tried.
_FARTHEST, _SHARES = 16.0, np.linspace(0.1, 1, 7)
# A part that bears this share of a fit's loss of likelihood has no peak apart from that fit.
_MOVED = 0.25


def _other_parts(
    likelihood: Likelihood, free: Maximum, ends: Maximum, wanted: Array
) -> Iterator[tuple[Array, Array]]:
    """For each part: the members in which it hardly moved, and its farthest move for them.

    `wanted` is the gradient of what the move should raise.
    """
    local = likelihood.coordinates
    information = np.nan_to_num(-likelihood.evaluate(free.params)[2], posinf=0, neginf=0)
    movable = np.ones(free.params.shape[1], dtype=bool) if local.free is None else local.free
    parts = [np.arange(movable.size)[part][movable[part]] for part in local.parts]
    blocks, change = [information[:, own][:, :, own] for own in parts], ends.params - free.params
    costs = [
        np.einsum("bi,bij,bj->b", change[:, i], a, change[:, i]) for i, a in zip(parts, blocks)
    ]
    moved = np.isfinite(ends.llf) & (costs >= _MOVED * np.sum(costs, axis=0))
    # The likelihood of a poorly known part is far from quadratic, so allow twice the root.
    reach = np.fmin(2 * np.sqrt(2 * np.maximum(free.llf - ends.llf, 0)) + 1, _FARTHEST)
    for j, (own, block) in enumerate(zip(parts, blocks)):
        size = np.abs(wanted[:, own]).max(axis=1, initial=0)
        (members,) = (~moved[j] & (size > 0) & (size < np.inf)).nonzero()
        if members.size:
            gradient = wanted[members][:, own] / size[members, None]
            values, vectors = np.linalg.eigh(block[members])
            along = np.einsum("bij,bi->bj", vectors, gradient) / np.maximum(np.abs(values), 1e-12)
            step, move = dot(vectors, along[:, None, :]), np.zeros((members.size, movable.size))
            move[:, own] = step * (reach[members] / np.sqrt(dot(step, gradient)))[:, None]
            yield members, move


def _keep_higher(ends: Maximum, members: Array, other: Maximum) -> None:
    higher = other.llf > ends.llf[members] + 1e-7
    for name, values in vars(other.take(higher)).items():
        getattr(ends, name)[members[higher]] = values


def highest_held(
    likelihood: Likelihood, constraint: Constraint, free: Maximum, ends: Maximum, tolerance: float
) -> Maximum:
    """`ends` of climbs under the constraint, or higher ones. `free` is the fit without it."""
    if len(likelihood.coordinates.parts) < 2:
        return ends
    with np.errstate(all="ignore"):
        value, gradient, _ = constraint(free.params)
        side = np.sign(value)
        for members, move in _other_parts(likelihood, free, ends, -side[:, None] * gradient):
            met = constraint.take(members)(free.params[members] + move)[0] * side[members] < 0
            if not met.any():
                continue
            members, move = members[met], move[met]
            held, origin, share = constraint.take(members), free.params[members], 0.5
            for half in 0.5 ** np.arange(2, 5):  # bisect for the place where it is just met
                past = held(origin + np.reshape(share, (-1, 1)) * move)[0] * side[members] < 0
                share = share + np.where(past, -half, half)
            start = origin + np.reshape(share + half, (-1, 1)) * move
            other = maximize(likelihood.take(members), start, held, tolerance, max_iter=40)
            _keep_higher(ends, members, other)
    return ends


def highest_joint(likelihood: Likelihood, term: Term, ends: Maximum) -> Maximum:
    """`ends` of climbs of the likelihood with a further term, or higher ones."""
    if len(likelihood.coordinates.parts) < 2:
        return ends

    def evaluated(part: Term, params: Array) -> tuple[Array, Array]:
        gradient, hessian = np.zeros(params.shape), np.zeros((*params.shape, params.shape[1]))
        return part.add_to(params, {}, gradient, hessian), gradient

    with np.errstate(all="ignore"):
        at_end, gradient = evaluated(term, ends.params)
        if not gradient.any():
            return ends
        free = maximize(likelihood, ends.params, tolerance=1e-2, max_iter=20)
        before, gradient = evaluated(term, free.params)
        # No part need move further than would cost all that the term has still to gain.
        gained = Maximum(ends.params, ends.llf - at_end - 0.5, ends.status)
        for members, move in _other_parts(likelihood, free, gained, gradient):
            part, some = term.take(members), likelihood.take(members)
            points = free.params[members] + _SHARES[:, None, None] * move
            values = np.nan_to_num([evaluated(part, p)[0] for p in points], nan=-np.inf)
            start = points[values.argmax(axis=0), np.arange(members.size)]
            # It is worth a climb if the part alone does nearly as much for the term.
            enough = np.minimum(at_end - 0.5, (at_end + before) / 2)[members]
            (close,) = ((values.max(axis=0) > enough) & (at_end > before + 0.1)[members]).nonzero()
            if close.size:
                both = LikelihoodSum(some.take(close), part.take(close))
                _keep_higher(ends, members[close], maximize(both, start[close], max_iter=40))
    return ends
