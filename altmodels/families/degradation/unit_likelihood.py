"""The likelihood of repeated measures, in which each unit has a path of its own.

A unit's readings are

    y = a + (A + kappa a) G(power (u - m)) + sigma Z,

where a is its initial level, m its own change of mu, and A its amplitude. For a path that ends at
0, kappa is -1 and A is 0; for the others kappa is 0. The unit's m, log |A| and a are a lower
triangular matrix times three standard normal variables z1, z2 and z3, about the typical path's
values. An effect that the model lacks has no row, no column and no nodes.

The effects are integrated out one within another, by adaptive Gauss-Hermite quadrature. Early in a
saturating path the readings fix only the product of rate and amplitude, so the likely effects lie
along a thin, bent ridge that no single normal distribution follows. But given z1, the readings are
a straight line in G, and the other two effects are near normal; z3 is exactly so. So the nodes of
z1 are placed along the ridge, and at each of them the nodes of z2 and z3 are placed across it. The
readings are summed once for each node of z1.

The gradient is the mean of the gradient given the effects, and the Hessian the mean of the Hessian
plus the covariance of that gradient (see `optimize.hermite`). Arrays have the axes
(z3, z2, z1, test, unit), or (reading, z1, test, unit).

References
----------
Meeker, Escobar and Lu (1998), Accelerated Degradation Tests: Modeling and Analysis.

Pinheiro and Bates (1995), Approximations to the Log-Likelihood Function in the Nonlinear
Mixed-Effects Model.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot, members
from altmodels.families.degradation.life import PathLikelihood
from altmodels.families.degradation.means import Ages
from altmodels.families.degradation.path_table import EXPONENTIAL
from altmodels.families.degradation.unit_life import EFFECTS, UnitLife
from altmodels.optimize.hermite import hermite

# The numbers of nodes for z1 and z2, from which a fit takes the first that are enough.
NODES = ((9, 5), (15, 7), (25, 11), (41, 15), (65, 21), (101, 31))
# Units are taken in blocks of about this many readings, which stay in the processor's cache.
_BLOCK = 4096
# The search for a mode takes one more step once its squared distance, in sds, is below this.
_CLOSE = 0.01


def _total(a: Array, b: Array) -> Array:
    """The sum over a unit's readings of a b."""
    return np.einsum("j...,j...->...", a, b)


def _in_logs(step: Array, rate: Any) -> Array:
    """A Gauss-Newton step in z, retaken for a mean that is linear in exp(rate z) and not in z."""
    change = np.maximum(rate * step, -0.8)
    return np.where(np.abs(change) > 1e-9, np.log1p(change) / (rate + 1e-300), step)


@dataclass
class Block:
    """Some units, with their readings padded to one number: (reading, unit)."""

    units: Array
    ages: Ages  # flattened
    y: Array  # (reading, 1, test, unit)
    root_weight: Array  # (reading, 1, 1, unit); 0 for padding
    count: Array  # each unit's readings
    leftover: Array  # (unit,) or (test, unit): a sum of squares that no parameter changes

    @classmethod
    def of(
        cls, life: UnitLife, units: Array, rows: Array, time: Array, y: Array, real: Array
    ) -> Block:
        """`rows` has each unit's row of `life`, and `y` is (test, reading, unit)."""
        path, weight, count = life.model.path, real * 1.0, real.sum(axis=0)
        leftover = np.zeros(units.size)
        if path.curve is EXPONENTIAL and path.power and life.clock.linear and len(time) > 2:
            # A unit's readings are a straight line in t ** power. Two weighted points on their
            # least-squares line give the same sum of squares about any other line, less `leftover`.
            x = time**path.power * weight
            sum_x = np.maximum(x.sum(axis=0), 1e-150)
            far = np.maximum((x * x).sum(axis=0), 1e-300) / sum_x
            heavy, at_far = np.minimum(sum_x / far, count), (y * x).sum(axis=1) / sum_x
            heavy = np.where(x.any(axis=0), heavy, 0.0)
            light = np.where(count - heavy > 1e-12, count - heavy, 0.0)
            rise = ((y - at_far[:, None]) * weight).sum(axis=1) / np.where(light > 0, light, np.inf)
            line = at_far[:, None] + rise[:, None] * (1 - x / far)
            leftover = (weight * (y - line) ** 2).sum(axis=1)
            leftover = leftover if len(y) > 1 else leftover[0]
            time = np.array([0 * far, far ** (1 / path.power)])
            y, weight = np.stack([at_far + rise, at_far], axis=1), np.array([light, heavy])
        ages = Ages.of(life.clock.rows(np.tile(rows, len(time))), time.ravel())
        y = np.ascontiguousarray(np.swapaxes(y, 0, 1)[:, None])
        return cls(units, ages, y, np.sqrt(weight)[:, None, None], count, leftover)

    def take(self, index: Array) -> Block:
        return replace(self, y=self.y[:, :, index], leftover=members(self.leftover, index))

    def laid_out(self, values: Array) -> Array:
        """From (test, row) or (row,) to (reading, 1, test, unit)."""
        return np.swapaxes(values.reshape(-1, len(self.y), self.units.size), 0, 1)[:, None]


def blocks_of(life: UnitLife, rows: Array, first: Array, time: Array, y: Array) -> list[Block]:
    """For readings in order of unit, with their `rows` of `life`. `y` may be (test, reading)."""
    (begins,), y = first.nonzero(), np.atleast_2d(y)
    count = np.diff(begins, append=first.size)
    order, blocks = np.argsort(-count, kind="stable"), []
    reduced = life.model.path.curve is EXPONENTIAL and life.model.path.power and life.clock.linear
    while order.size:
        most = count[order[0]]
        units = order[: max(_BLOCK // (min(most, 2 + most // 20) if reduced else most), 1)]
        if units.size * most > _BLOCK // 2:  # too many for padding to come free
            units = units[2 * count[units] > most]
        order, place = order[units.size :], np.arange(most)[:, None]
        index = begins[units] + np.minimum(place, count[units] - 1)
        real = place < count[units]
        blocks.append(Block.of(life, units, rows[begins[units]], time[index], y[:, index], real))
    return blocks


class _GivenRate:
    """A block's units at given values of z1, with z2 and z3 at their most likely values.

    Columns over the readings are multiplied by root weight / sigma.
    """

    def __init__(self, units: _Units, z1: Array) -> None:
        self.units, self.z1, model, c = units, z1, units.model, units.loadings
        self.v = model.argument(units.u - c[0][0] * z1, units.shape)
        g = model.path.curve.value(self.v)
        self.slopes = model.path.curve.slopes(self.v, g)
        self.g = g * units.root
        self.h = units.root - self.g if units.kappa else units.root
        self.a = units.initial + c[2][0] * z1 if units.has_initial else units.initial
        self.amplitude = units.amplitude * (np.exp(c[1][0] * z1) if units.has_range else 1.0)
        self.e = units.y - self.a * self.h - self.amplitude * self.g
        self.z2 = self.z3 = np.zeros(z1.shape)
        if units.has_range or units.has_initial:
            self._other_modes()

    def _other_modes(self) -> None:
        units, e, g, h = self.units, self.e, self.g, self.h
        (_, rr, _), (_, ar, aa) = units.loadings[1:]
        if units.has_initial:
            self.hh, self.hg, eh = _total(h, h), _total(h, g), _total(e, h)
            self.precision3 = 1 + aa * aa * self.hh
            self.shrink = aa * aa / self.precision3
        moved_a, moved = 0.0, 0.0
        if units.has_range:
            eg, gg = _total(e, g), _total(g, g)
            if units.has_initial:  # the sums of products, with z3 at its best throughout
                eg, gg = eg - self.shrink * eh * self.hg, gg - self.shrink * self.hg**2
                eh_, hh_, hg_ = (ar * total / self.precision3 for total in (eh, self.hh, self.hg))
            for _ in range(15):
                along = rr * (self.amplitude + moved)
                slope, self.precision2 = along * (eg - moved * gg) - self.z2, 1 + along * along * gg
                if units.has_initial:
                    slope += eh_ - ar * self.z2 * hh_ - (moved + along * self.z2) * hg_
                    self.precision2 += ar * hh_ + 2 * along * hg_
                self.z2 = self.z2 + _in_logs(slope / self.precision2, rr)
                moved = self.amplitude * np.expm1(rr * self.z2)
                if not (slope * slope > _CLOSE * self.precision2).any():
                    break
            self.amplitude, self.e, moved_a = self.amplitude + moved, e - moved * g, ar * self.z2
        if units.has_initial:
            self.z3 = aa * (eh - moved_a * self.hh - moved * self.hg) / self.precision3
            moved_a = moved_a + aa * self.z3
            self.a, self.e = self.a + moved_a, self.e - moved_a * h

    def slope_and_precision(self) -> tuple[Array, Array]:
        """The log integrand's slope in z1 along the ridge, and Gauss-Newton's curvature."""
        units, c = self.units, self.units.loadings
        height = self.amplitude + units.kappa * self.a
        column = (-units.power * c[0][0] * height) * self.slopes[0] * units.root
        if units.has_range:
            column = column + (c[1][0] * self.amplitude) * self.g
        if units.has_initial:
            column = column + c[2][0] * self.h
        precision = 1 + _total(column, column)
        with_h = _total(column, self.h) if units.has_initial else 0.0
        if units.has_initial:
            precision = precision - self.shrink * with_h**2
        if units.has_range:
            along = c[1][1] * self.amplitude
            across = along * _total(column, self.g)
            if units.has_initial:
                across += with_h * (c[2][1] / self.precision3 - along * self.shrink * self.hg)
            precision = precision - across**2 / self.precision2
        return _total(self.e, column) - self.z1, np.maximum(precision, 1.0)


class _Units:
    """A block's units under given parameters, at the nodes of their effects."""

    def __init__(self, life: UnitLife, block: Block, params: Array, guess: Array | None) -> None:
        self.life, self.block, self.model, k = life, block, life.model, life.clock.k
        self.has_range, self.has_initial = (name in life.effects for name in EFFECTS[1:])
        self.initial, self.shape, self.log_sigma, spreads = self.model.split(params.T[k:, :, None])
        self.loadings, self.power = life.loadings(spreads), self.model.power(self.shape)
        self.kappa = -1.0 if self.model.path.end == "zero" else 0.0
        self.amplitude = 0.0 if self.kappa else self.model.amplitude(self.initial, self.shape)
        self.exposure = block.ages.log_exposure(params[:, :k], None)
        self.u, self.root = (
            block.laid_out(self.exposure.u),
            block.root_weight * np.exp(-self.log_sigma),
        )
        self.y = block.y * self.root
        self.mode = self._mode(guess)

    def _mode(self, guess: Array | None) -> tuple[Array, Array]:
        """The most likely z1 of each unit, and the curvature there."""
        z1 = np.zeros(self.u.shape[1:])
        if guess is not None and guess.shape == z1.shape:
            z1 = np.where(np.abs(guess) < 5, guess, 0.0)
        low, high, last = z1 - np.inf, z1 + np.inf, np.inf
        rate = -self.power * self.loadings[0][0]
        for _ in range(40):
            slope, precision = _GivenRate(self, z1).slope_and_precision()
            low, high = np.where(slope > 0, z1, low), np.where(slope < 0, z1, high)
            far, step = slope * slope > _CLOSE * precision, _in_logs(slope / precision, rate)
            # A step that leaves the bracket, or swings back nearly as far, gives way to bisection.
            wild = (z1 + step <= low) | (z1 + step >= high) | (step / last < -0.6)
            step = np.where(far & wild, (low + high) / 2 - z1, step)
            z1, last = z1 + step, step  # type: ignore[assignment]
            if not far.any():
                break
        return z1, precision

    def with_nodes(self, outer: int, inner: int) -> _Units:
        def nodes(count: int, axis: int, mode: Array, precision: Array) -> tuple[Array, Array]:
            """The nodes, and the logs of their weights under a standard normal density."""
            x, weight = (a.reshape(-1, *[1] * (2 + axis)) for a in hermite(count))
            z = mode + x / np.sqrt(precision)
            return z, np.log(weight) + (x * x - z * z - np.log(precision)) / 2

        z1, log_weight = nodes(outer, 0, *self.mode)
        self.given = given = _GivenRate(self, z1)
        self.z: list[Any] = [z1, 0.0, 0.0]
        (_, rr, _), (_, ar, aa) = self.loadings[1:]
        # How far each node's initial level and amplitude are from those in `given`.
        self.moved_a: Any = 0.0
        self.moved_amplitude: Any = 0.0
        if self.has_range:
            self.z[1], more = nodes(inner, 1, given.z2, given.precision2)
            self.moved_amplitude = given.amplitude * np.expm1(rr * (self.z[1] - given.z2))
            self.moved_a, log_weight = ar * (self.z[1] - given.z2), log_weight + more
        if self.has_initial:
            pull = self.moved_a * given.hh + self.moved_amplitude * given.hg
            self.z[2], more = nodes(3, 2, given.z3 - aa * pull / given.precision3, given.precision3)
            self.moved_a, log_weight = self.moved_a + aa * (self.z[2] - given.z3), log_weight + more
        squares = self.with_residual(given.e) + self.block.leftover * np.exp(-2 * self.log_sigma)
        if self.has_range:
            squares = squares - self.moved_amplitude * self.with_residual(given.g)
        if self.has_initial:
            squares = squares - self.moved_a * self.with_residual(given.h)
        self.squares, log_weight = squares, log_weight - squares / 2
        log_weight = log_weight.reshape(-1, *z1.shape[1:])
        top = np.fmax.reduce(log_weight, axis=0)
        weight = np.exp(log_weight - top)
        total = weight.sum(axis=0)
        self.weight = (weight / total).reshape(squares.shape)
        self.llf = top + np.log(total) - self.block.count * (self.log_sigma + np.log(2 * np.pi) / 2)
        return self

    def with_residual(self, column: Array) -> Array:
        """At each node, the sum over the readings of their residuals times a column."""
        given, total = self.given, _total(self.given.e, column)
        if self.has_range:
            total = total - self.moved_amplitude * _total(given.g, column)
        if self.has_initial:
            total = total - self.moved_a * _total(given.h, column)
        return total

    def mean(self, values: Array, factor: Any = None) -> Array:
        """The mean over each unit's nodes, given its readings, of values (times a factor)."""
        weight = self.weight if factor is None else self.weight * factor
        return (weight * values).reshape(-1, *weight.shape[-2:]).sum(axis=0)

    def _exposure_derivatives(self) -> tuple[dict[Any, Any], dict[tuple[Any, Any], Any]]:
        """The first and second derivatives of v: in a shift of u, in the log of the power, and
        under a profile in each coefficient of mu."""
        first: dict[Any, Any] = {"shift": self.power}
        second: dict[tuple[Any, Any], Any] = {}
        if not self.life.clock.linear:
            exposure, laid_out = self.exposure, self.block.laid_out
            for j in range(self.life.clock.k):
                first[j] = -self.power * laid_out(exposure.x[..., j])
                for i in range(j + 1) if exposure.curvature is not None else ():
                    second[i, j] = self.power * laid_out(exposure.curvature[..., i, j])  # type: ignore[index]
        if self.model.path.power is None:
            first["power"] = self.given.v
            second |= {(name, "power"): value for name, value in first.items()}
        return first, second

    def _given_effects(self) -> tuple[dict[Any, Array], dict[tuple[Any, Any], Array]]:
        """At each node, the gradient and Hessian of the log-likelihood in the unit's own values."""
        given, (of_v, second_of_v) = self.given, self._exposure_derivatives()
        g1, g2 = (slope * self.root for slope in given.slopes)
        amplitude = given.amplitude + self.moved_amplitude
        height = amplitude - given.a - self.moved_a if self.kappa else amplitude
        # Each derivative of the mean is a number for the node times a column over the readings.
        parts = {name: (height, g1 * slope) for name, slope in of_v.items()}
        parts["initial"] = 1.0, given.h
        if self.has_range:
            parts["range"] = amplitude, given.g
        sums = {name: self.with_residual(column) for name, (_, column) in parts.items()}
        score = {name: factor * sums[name] for name, (factor, _) in parts.items()}
        hessian = {}
        for one, other in combinations_with_replacement(parts, 2):
            (a, column), (b, other_column) = parts[one], parts[other]
            value = -(a * b) * _total(column, other_column)
            if other in of_v:
                bend = g2 * (of_v[one] * of_v[other])
                bend = bend + g1 * second_of_v[one, other] if (one, other) in second_of_v else bend
                value = value + height * self.with_residual(bend)
            elif other == "range" and one != "initial":
                value = value + amplitude * sums[one]
            elif one in of_v and self.kappa:
                value = value - sums[one]
            hessian[one, other] = value
        hessian |= {(name, "sigma"): -2 * value for name, value in score.items()}
        score["sigma"], hessian["sigma", "sigma"] = (
            self.squares - self.block.count,
            -2 * self.squares,
        )
        return score, hessian | {(b, a): value for (a, b), value in hessian.items()}

    @cached_property
    def _parameters(self) -> list[tuple[tuple[Any, int | None], Any]]:
        """How each parameter acts: on which own value, times which z, and times what else.

        The limit stands for the log of the amplitude, until `UnitsLikelihood` converts it.
        """
        life, path = self.life, self.model.path
        acts: list[tuple[tuple[Any, int | None], Any]] = [
            ((j, None), 1.0) for j in range(life.clock.k)
        ]
        if life.clock.linear:
            acts = [(("shift", None), -x) for x in self.exposure.x[: self.block.units.size].T]
        shape = {None: [], "limit": ["range"], "log_power": ["power"]}[path.parameter]
        acts += [((name, None), 1.0) for name in ("initial", *shape, "sigma")]
        for row, column in life.entries:
            acts.append(((("shift", "range", "initial")[row], column), 1.0 if row else -1.0))
        return acts

    def derivatives(self, second: bool = True) -> tuple[Array, Array]:
        """Each unit's gradient, (test, unit, K); and the sum of their Hessians, (test, K, K)."""
        (score, local), acts = self._given_effects(), self._parameters
        ways = list(dict.fromkeys(way for way, _ in acts))
        factor = {way: None if way[1] is None else self.z[way[1]] for way in ways}
        first = {way: self.mean(score[way[0]], factor[way]) for way in ways}
        gradient = np.stack([first[way] * times for way, times in acts], axis=-1)
        hessian = np.zeros((len(gradient), len(acts), len(acts)))
        if not second:
            return gradient, hessian
        both, products = {}, {}
        for one, other in combinations_with_replacement(ways, 2):
            pair = one[0], other[0]
            if pair not in products:
                products[pair] = local[pair] + score[one[0]] * score[other[0]]
            values = products[pair] if factor[one] is None else products[pair] * factor[one]
            both[one, other] = both[other, one] = (
                self.mean(values, factor[other]) - first[one] * first[other]
            )
        for i, j in combinations_with_replacement(range(len(acts)), 2):
            (one, a), (other, b) = acts[i], acts[j]
            hessian[:, i, j] = hessian[:, j, i] = (both[one, other] * (a * b)).sum(axis=1)
        return gradient, hessian


@dataclass
class UnitsLikelihood(PathLikelihood):
    life: UnitLife
    blocks: list[Block]
    nodes: tuple[int, int]
    shared: bool = True  # whether these are the readings of one test
    # For a climb: each block's last modes, from which the next are found sooner.
    last_modes: dict[int, Array] | None = None

    def take(self, index: Array) -> UnitsLikelihood:
        return self if self.shared else replace(self, blocks=[b.take(index) for b in self.blocks])

    @cached_property
    def units(self) -> int:
        return sum(block.units.size for block in self.blocks)

    @property
    def cost(self) -> int:
        readings = sum(block.root_weight.size for block in self.blocks)
        inner = self.nodes[1] ** ("range" in self.life.effects) * 3 ** (
            "initial" in self.life.effects
        )
        return self.life.clock.cost(readings) + self.nodes[0] * 10 * (
            readings + 2 * inner * self.units
        )

    def is_large_sample(self) -> bool:
        return self.units >= 2000

    def _at_modes(self, params: Array) -> Iterator[_Units]:
        modes = {} if self.last_modes is None else self.last_modes
        for i, block in enumerate(self.blocks):
            units = _Units(self.life, block, params, modes.get(i))
            modes[i] = units.mode[0]
            yield units

    def _each(self, params: Array) -> Iterator[_Units]:
        return (units.with_nodes(*self.nodes) for units in self._at_modes(params))

    def enough_nodes(self, params: Array) -> tuple[tuple[int, int], float]:
        """For one working vector: the fewest nodes that agree with the next more, and how well."""
        tolerance, level, error = 1e-5 / min(self.units, 30), 0, 0.0
        for units in self._at_modes(params[None] * self.scale):
            last = units.with_nodes(*NODES[level]).llf
            while level < len(NODES) - 1:
                value = units.with_nodes(*NODES[level + 1]).llf
                change, last = float(np.abs(value - last).mean()), value
                if not change > tolerance:
                    break
                level += 1
            error = max(error, change)
        return NODES[level], error

    def has_one_ridge(self) -> bool:
        """Taken for granted with several effects, where a search would take minutes."""
        return len(self.life.effects) > 1

    def value(self, params: Array) -> Array:
        """Minus infinity for a negative standard deviation, which only mirrors a positive one."""
        llf = sum(units.llf.sum(axis=1) for units in self._each(params * self.scale))
        return np.where(
            (params[:, list(self.life.coordinates().least)] < 0).any(axis=1), -np.inf, llf
        )

    def _to_limit(self, params: Array) -> Array:
        """The Jacobian from a path's limit, if it has one, to the log of its amplitude."""
        k, jacobian = self.life.clock.k, np.tile(np.eye(params.shape[1]), (len(params), 1, 1))
        if self.life.model.path.end == "limit":
            jacobian[:, k + 1, k : k + 2] = [-1, 1] / (params[:, k + 1] - params[:, k])[:, None]
        return jacobian

    def in_own_units(self, params: Array) -> tuple[Array, Array, Array]:
        llf, gradient = np.zeros(len(params)), np.zeros(params.shape)
        hessian, k = np.zeros((*params.shape, params.shape[1])), self.life.clock.k
        for units in self._each(params):
            each, total = units.derivatives()
            llf, gradient, hessian = (
                llf + units.llf.sum(axis=1),
                gradient + each.sum(axis=1),
                hessian + total,
            )
        if self.life.model.path.end != "limit":
            return llf, gradient, hessian
        jacobian = self._to_limit(params)
        hessian[:, k + 1, k + 1] -= gradient[:, k + 1]  # the log's own curvature
        hessian = np.swapaxes(jacobian, 1, 2) @ hessian @ jacobian
        return llf, dot(gradient[:, None], np.swapaxes(jacobian, 1, 2)), hessian

    def scores(self, params: Array) -> Array:
        """Each unit's gradient in the working parameters: (test, unit, K)."""
        own, found = params * self.scale, np.zeros((len(params), self.units, params.shape[1]))
        for units in self._each(own):
            found[:, units.block.units] = units.derivatives(second=False)[0]
        return found @ self._to_limit(own) * self.scale

    def effects(self, params: Array) -> tuple[Array, Array]:
        """For working parameters: the mean of each unit's z given its readings, (test, unit, 3),
        and their covariance. An effect that the model lacks is 0."""
        mean, covariance = (
            np.zeros((len(params), self.units, 3)),
            np.zeros((len(params), self.units, 3, 3)),
        )
        for units in self._each(params * self.scale):
            centres = [units.mean(z) for z in units.z]
            mean[:, units.block.units] = np.stack(centres, axis=-1)
            for i, j in combinations_with_replacement(range(3), 2):
                both = units.mean(units.z[i] - centres[i], units.z[j] - centres[j])
                covariance[:, units.block.units, i, j] = covariance[:, units.block.units, j, i] = (
                    both
                )
        return mean, covariance
