"""The share of units whose own paths are past the threshold, when two or three effects vary.

The effects are linear in standard normal variables z, and the failed units fill one side of a
surface in z. Were the surface flat, their share would be Phi(-distance from the origin). It is
nearly flat, so take the direction that crosses it squarely, and lay parallel lines in that
direction through Gauss-Hermite nodes. Along each line the share is exactly Phi(-root), where the
root is the point at which the line meets the surface. The roots differ little between lines, so a
few lines give the share accurately, far into both tails.

References
----------
Koutsourelakis, Pradlwarter and Schueller (2004), Reliability of Structures in High Dimensions,
Part I: Algorithms and Applications.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.families.degradation.increments import normal_score
from altmodels.families.degradation.numerics import rising_root
from altmodels.families.degradation.path_table import EXTREME, Degradation
from altmodels.optimize.hermite import hermite

_LINES = {2: 29, 3: 11}  # along each direction across, by the number of effects
_FARTHEST = 37.0  # Phi underflows just beyond
_CHUNK = 20_000


@cache
def normal_grid(dimensions: int, nodes: int) -> tuple[Array, Array]:
    """Gauss-Hermite nodes, (dimensions, points), and their weights, less the negligible ones."""
    x, weight = hermite(nodes)
    index = np.array(list(product(range(nodes), repeat=dimensions)), dtype=np.intp).T
    weight = weight[index].prod(axis=0)
    kept = weight > (0 if dimensions < 2 else 1e-9)
    return x[index[:, kept]], weight[kept] / weight[kept].sum()


@dataclass
class _Surface:
    """A unit has failed where `margin` is positive. Its own values are `centre` + `loadings` z.

    They are the curve's argument v, the log of its share of `amplitude`, and its initial level.
    """

    model: Degradation
    amplitude: Array
    centre: Array  # (3, n)
    loadings: Array  # (3, effects, n)
    softness: Array

    def margin(self, own: Array) -> tuple[Array, Array]:
        """About log(wear / allowance), but defined for any sign; and its gradient in `own`."""
        model, curve, (v, log_amplitude, initial) = self.model, self.model.path.curve, own
        v, to_zero = np.clip(v, -EXTREME, EXTREME), model.path.end == "zero"
        g = curve.value(v)
        height = -initial if to_zero else self.amplitude * np.exp(np.minimum(log_amplitude, 100))
        wear, allowance = model.direction * height * g, model.allowance(initial)
        of_wear, of_allowance = (1 / np.hypot(a, self.softness) for a in (wear, allowance))
        of_initial = model.direction * ((1 - model.share) * of_allowance - to_zero * g * of_wear)
        of_v = model.direction * height * curve.slopes(v, g)[0] * of_wear
        value = np.arcsinh(wear / self.softness) - np.arcsinh(allowance / self.softness)
        return value, np.array([of_v, wear * of_wear, of_initial])

    def direction(self) -> tuple[Array, Array]:
        """The unit normal near the most likely point of the surface, and that point's distance.

        The number of steps is fixed, so that both are smooth functions of the parameters.
        """
        z = np.zeros(self.loadings.shape[1:])
        for share in (1.0, 0.7, 0.5, 0.5):
            value, slopes = self.margin(self.centre + (self.loadings * z).sum(axis=1))
            normal = (slopes[:, None] * self.loadings).sum(axis=0)
            normal[0] -= 1e-100
            length = np.sqrt((normal * normal).sum(axis=0))
            normal /= length
            distance = 12 * np.tanh(((normal * z).sum(axis=0) - value / length) / 12)
            z = z + share * (distance * normal - z)
        return normal, distance

    def root(self, origin: Array, step: Array, start: Array, limits: Any, sign: float) -> Array:
        def along(x: Array) -> tuple[Array, Array]:
            value, slopes = self.margin(origin + x * step)
            return sign * value, sign * (slopes * step).sum(axis=0)

        return rising_root(along, start, *limits)

    def share(self, lines: int) -> tuple[Array, Array]:
        """The normal quantile of the share that has failed, (n,); and its derivatives, (3,
        1 + effects, n), in the centre and in the loadings of each own value."""
        (normal, distance), effects = self.direction(), self.loadings.shape[1]
        across, weight = normal_grid(effects - 1, lines)
        # Householder's reflection turns the other axes square to the normal.
        mirror = normal + np.where(normal[0] > 0, 1.0, -1.0) * (np.arange(effects) == 0)[:, None]
        points = np.vstack([np.zeros(weight.size), across])[:, :, None]
        points = points - mirror[:, None] * (points * mirror[:, None]).sum(axis=0) / np.abs(
            mirror[0]
        )
        origin = self.centre[:, None] + np.einsum("aen,eln->aln", self.loadings, points)
        step = np.broadcast_to((self.loadings * normal).sum(axis=1)[:, None], origin.shape)
        start = np.broadcast_to(distance, origin.shape[1:])
        root = self.root(origin, step, start, (-_FARTHEST, _FARTHEST), 1.0)
        failed, sound = special.ndtr(-root), special.ndtr(root)
        rate = self._rate(origin, step, root, points, normal[:, None])
        # A line may meet the surface again: a slow unit can have started out near the threshold.
        for side in (-1.0, 1.0):
            end = side * (np.maximum(side * root, 0) + 8)
            again = (side * self.margin(origin + end * step)[0] < 0) & (side * root < _FARTHEST)
            if again.any():
                own = (
                    np.broadcast_to(a, root.shape)[again] for a in (self.amplitude, self.softness)
                )
                amplitude, softness = own
                some = replace(self, amplitude=amplitude, softness=softness)
                line, near = (origin[:, again], step[:, again]), root[again] + 1e-6 * side
                second = some.root(*line, end[again], np.sort([near, end[again]], axis=0), -1.0)
                beyond = special.ndtr(-side * second)
                failed[again] -= side * beyond
                sound[again] += side * beyond
                ways = (
                    np.broadcast_to(a, points.shape)[:, again] for a in (points, normal[:, None])
                )
                rate[:, :, again] += some._rate(*line, second, *ways)
        z = normal_score(weight @ failed, weight @ sound)
        return z, weight @ rate * np.exp(z * z / 2)

    def _rate(self, origin: Array, step: Array, root: Array, point: Array, normal: Array) -> Array:
        """How fast this root moves a line's share, times sqrt(2 pi); see `share` for the axes."""
        slopes = self.margin(origin + root * step)[1]
        density = np.where(np.abs(root) < _FARTHEST, np.exp(-root * root / 2), 0.0)
        speed = slopes * density / (np.abs((slopes * step).sum(axis=0)) + 1e-100)
        return speed[:, None] * np.concatenate([np.ones((1, *root.shape)), point + root * normal])


def failed_share(
    model: Degradation, u: Any, initial: Any, shape: Any, loadings: list[list[Any]], rough: bool
) -> tuple[Array, Array]:
    """z, the normal quantile of the share of units past the threshold; and its derivatives.

    Those are (3, 1 + effects, ...): in u, log |amplitude| and the initial level, each followed by
    those in its row of the loadings.

    `loadings` has a row each for mu, the log of the amplitude and the initial level, and a column
    for each independent standard normal variable. A `rough` answer takes only a few lines.
    """
    power, amplitude, effects = (
        model.power(shape),
        model.amplitude(initial, shape),
        len(loadings[0]),
    )
    lines = 2 if rough else _LINES[effects]
    rows = [[-power * c for c in loadings[0]], *loadings[1:]]
    parts = np.broadcast_arrays(power, amplitude, power * u, 0.0, initial, *sum(rows, []))
    table, found = np.reshape(parts, (len(parts), -1)).astype(float), []
    pieces = -(-table.shape[1] * lines ** (effects - 1) // _CHUNK)
    with np.errstate(all="ignore"):
        for piece in np.array_split(table, max(pieces, 1), axis=1):
            own = piece[5:].reshape(3, effects, -1)
            spread = (1 - model.share) ** 2 * (own[2] ** 2).sum(axis=0)
            softness = np.sqrt(spread + (1e-30 * model.allowance(piece[4])) ** 2 + 1e-200)
            z, slopes = _Surface(model, piece[1], piece[2:5], own, softness).share(lines)
            slopes[0] *= piece[0] * np.where(np.arange(1 + effects) == 0, 1.0, -1.0)[:, None]
            found.append((z, slopes))
    z, slopes = (np.concatenate(arrays, axis=-1) for arrays in zip(*found))
    return z.reshape(parts[0].shape), slopes.reshape(3, 1 + effects, *parts[0].shape)
