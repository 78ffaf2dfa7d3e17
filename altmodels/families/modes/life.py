"""The life of a system that fails by the first of several independent modes.

Its survival function is the product of the modes'. The parameters are the first mode's, then the
second's, and so on. A mode that is designed out keeps its place among them, and has no effect.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import row_sum
from altmodels.data.censored import CensoredData
from altmodels.distributions import DISTRIBUTIONS, SEV, Distribution
from altmodels.families.location_scale.life import LocationScaleLife
from altmodels.families.modes.changes import StressChanges
from altmodels.families.modes.hazards import (
    ModeHazard,
    SystemState,
    log_sum,
)
from altmodels.families.modes.nodes import FAR_TAILS, nodes
from altmodels.inference.standard_hazard import LOG_RANGE, log_cumulative_hazard, z_at
from altmodels.protocols.basis import Basis
from altmodels.protocols.life import (
    NEVER,
    Corners,
    LifeAtTimes,
    LifeDistribution,
    NoClosedForm,
    PredictiveDistribution,
)
from altmodels.protocols.likelihood import Coordinates, Fit


def common_paper(papers: list[Distribution]) -> Distribution:
    """The modes' own paper if they share one; or else the one on which z is log H."""
    if all(paper.standard is papers[0].standard for paper in papers) and papers[0].sigma is None:
        return papers[0]
    return DISTRIBUTIONS["weibull" if papers[0].log_time else "sev"]


def blocks_of(sizes: list[int]) -> list[slice]:
    """Slices of these lengths, one after the other."""
    ends = np.cumsum(sizes).tolist()
    return [slice(end - size, end) for size, end in zip(sizes, ends)]


@dataclass
class SystemLife(LifeDistribution):
    """The first failure among those of the modes' `lives` whose positions are `kept`."""

    lives: tuple[LocationScaleLife, ...]
    blocks: list[slice]  # where each mode's parameters lie
    kept: tuple[int, ...]
    changes: StressChanges | None = None

    @cached_property
    def modes(self) -> list[tuple[LocationScaleLife, slice]]:
        """The modes that are kept, each with the place of its parameters."""
        return [(self.lives[j], self.blocks[j]) for j in self.kept]

    @cached_property
    def paper(self) -> Distribution:  # type: ignore[override]
        return common_paper([life.paper for life, _ in self.modes])

    def keeping(self, kept: Any) -> SystemLife:
        return replace(self, kept=tuple(kept))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lives[0].shape

    def rows(self, index: Any) -> SystemLife:
        lives = tuple(life.rows(index) for life in self.lives)
        return SystemLife(lives, self.blocks, self.kept, self.changes and self.changes.rows(index))

    def at(self, time: Any) -> SystemAtTimes:
        last = np.minimum(time, self.ending)
        over = [last > life.ending for life, _ in self.modes]
        return SystemAtTimes(self, [life.at(time) for life, _ in self.modes], over)

    def time(self, params: Array, z: Any) -> Array:
        """H is at least each H_j, and at most J times the largest, which brackets the time."""
        if len(self.modes) == 1:
            ((life, block),) = self.modes
            return life.time(params[:, block], z)
        z = np.asarray(z, dtype=float) + np.zeros((len(params), len(self)))
        paper, goal = self.paper, log_cumulative_hazard(self.paper.standard, z)
        ends = np.array([goal - np.log(len(self.modes)), goal])
        earliest = []
        for life, block in self.modes:
            own = z_at(life.paper.standard, ends)
            if paper.standard is not SEV:
                own = np.where(goal < -LOG_RANGE, z, own)
            earliest.append(life.time(params[:, block], np.where(np.isinf(z), z, own)))
        low, high = reduce(np.minimum, earliest)
        with np.errstate(all="ignore"):
            if np.isfinite(self.ending).any():  # several modes may reach what none does alone
                reached = np.isfinite(self.ending) & (self.z(params, self.ending) >= z)
                high = np.where(reached, np.minimum(high, self.ending), high)
            inside = np.isfinite(paper.from_time(high))
            low = np.clip(low, 1 / NEVER if paper.log_time else -NEVER, high)
            bracket = (paper.from_time(np.where(inside, end, 1.0)) for end in (low, high))
            return np.where(inside, paper.to_time(self._solve(params, z, *bracket)), high)

    def _solve(self, params: Array, z: Array, low: Array, high: Array) -> Array:
        """Newton's method on the paper's time scale, which bisects where that is slow."""
        paper, y = self.paper, high
        tolerance = 1e-14 * np.abs(y) + 1e-13 * (high - low)
        step = before = 2 * (high - low)
        done = ~(high > low)
        for _ in range(200):
            state = self.at(paper.to_time(y)).standardize(params)
            excess = state.z - z
            low, high = np.where(excess < 0, y, low), np.where(excess < 0, high, y)
            newton = excess * np.exp(-state.log_slope() - y * paper.log_time)
            within = (y - newton >= low - tolerance) & (y - newton <= high + tolerance)
            quick = within & (2 * np.abs(newton) <= np.abs(before))
            before, step = step, np.where(done, 0.0, np.where(quick, newton, y - (low + high) / 2))
            y = y - step
            # Under constant stress, a step of 1e-9 leaves an error of about its square.
            done = done | ~(np.abs(step) > np.where(quick & self.smooth, 1e4, 1) * tolerance)
            if done.all():
                break
        return y

    def design(self, until: Array) -> list[Array | None]:
        return [x for life in self.lives for x in life.design(until)]

    def design_at(self, time: Array) -> list[Array | None]:
        return [x for life in self.lives for x in life.design_at(time)]

    def rebased(self, basis: Basis) -> SystemLife:
        parts = blocks_of([1 + len(life.further) for life in self.lives])
        lives = tuple(
            life.rebased(Basis(basis.blocks[part], basis.inverses[part], {}))
            for life, part in zip(self.lives, parts)
        )
        return replace(self, lives=lives, blocks=blocks_of([a.blocks[-1].stop for a in lives]))

    def coordinates(self) -> Coordinates:
        each = [life.coordinates() for life in self.lives]
        location = np.concatenate([own.location for own in each])
        least = max(own.least_curvature for own in each)
        return ModeCoordinates(location, least, each, parts=self.blocks)

    def starts(self, lives: CensoredData) -> Array:
        return np.hstack([life.starts(lives) for life in self.lives])

    @property
    def smooth(self) -> bool:
        return all(life.smooth for life, _ in self.modes)

    @cached_property
    def ending(self) -> Array | float:  # type: ignore[override]
        return reduce(np.maximum, (life.ending for life, _ in self.modes))

    def continued(self) -> SystemLife:
        if np.isinf(self.ending).all():
            return self
        return replace(self, lives=tuple(life.continued() for life in self.lives))

    def corners(self, params: Array, top: Array) -> Corners | None:
        # A steep mode takes over from a shallow one within a small range of the system's z.
        sigmas = self.sigmas(params[None])
        parts = np.maximum(sigmas.max(axis=0) / sigmas.min(axis=0), 2).max()
        if self.smooth or self.changes is None:
            nowhere, ones = np.empty(0, dtype=np.intp), lambda row, z: np.ones(z.size)
            return Corners(nowhere, np.empty(0), ones, int(min(np.ceil(parts), 12)))
        last = np.minimum(self.time(params[None], top)[0], np.minimum(self.ending, NEVER))
        spans = self.changes.between(0.0, last)
        times = spans.times()
        row = np.isfinite(times).nonzero()[1]

        def counts(row: Array, z: Array) -> Array:
            return spans.counts(spans.which[row], self.rows(row).time(params[None], z)[0])

        z = self.rows(row).z(params[None], times[np.isfinite(times)])[0]
        return Corners(row, z, counts, int(min(np.ceil(max(parts, sigmas.max())), 12)))

    def period_at(self, time: float) -> float:
        return max(life.period_at(time) for life, _ in self.modes)

    def too_coarse(self, params: Array) -> bool:
        return any(life.too_coarse(params[block]) for life, block in self.modes)

    def sigmas(self, params: Array) -> Array:
        """Each mode's sigma, along a new first axis."""
        return np.array(np.broadcast_arrays(*(a.sigma(params[:, b]) for a, b in self.modes)))

    def sigma(self, params: Array) -> Array:
        return np.exp(np.log(self.sigmas(params)).mean(axis=0))

    def add_log_sigma(self, params: Array, gradient: Array) -> Array:
        if len(self.modes) > 1:
            return super().add_log_sigma(params, gradient)
        ((life, block),) = self.modes
        return life.add_log_sigma(params[:, block], gradient[:, block])

    def cost(self, rows: int) -> int:
        return sum(life.cost(rows) for life in self.lives)

    def closed_form_mean(self, params: Array) -> tuple[Array, Array] | None:
        (life, block), *others = self.modes
        if others:
            return self._mean(params) if self.smooth else None
        found = life.closed_form_mean(params[:, block])
        if found is None:
            return None
        gradient = np.zeros((*found[0].shape, params.shape[1]))
        gradient[..., block] = found[1]
        return found[0], gradient

    def _mean(self, params: Array) -> tuple[Array, Array]:
        """The integral of t h S, on panels that suit each mode, for rows of the shape (B, 1)."""
        always, gradient = np.array([np.inf]), np.zeros(params.shape)
        with np.errstate(all="ignore"):
            _, time, log_weight = nodes(self, params, -always, always, FAR_TAILS)
            modes = self.at(time).hazards(params)
            log_weight -= sum(np.exp(mode.of_z.log_cumulative) for mode in modes)
            terms = time * np.exp(log_weight + log_sum(mode.log for mode in modes))
            mean = terms.sum(axis=1)
            # The mean is also the integral of S, whose gradient is that of -S dH.
            for mode in modes:
                weight = np.exp(log_weight + mode.of_z.log)
                gradient[:, mode.block] = -row_sum(weight, mode.z_gradient)
            if self.paper.log_time:
                last = np.take_along_axis(
                    terms, np.where(terms > 0, time, 0).argmax(axis=1)[:, None], 1
                )
                endless = ~(last[:, 0] < 1e-7 * mean) | (time.max(axis=1) > 0.1 * NEVER)
                mean, gradient = np.where(endless, np.inf, np.log(mean)), gradient / mean[:, None]
        return mean[:, None], gradient[:, None]

    def time_along(self, params: Array, z: Array, working: Array) -> Array:
        if len(self.modes) == 1 or not self.smooth:
            return self.time(params, working)
        # The system's line bends on any paper, so go along its tangent.
        time = self.time(params, z)
        y = self.paper.from_time(time)
        with np.errstate(all="ignore"):
            log_slope = self.at(time).standardize(params).log_slope() + y * self.paper.log_time
            return self.paper.to_time(
                np.where(working == z, y, y + (working - z) / np.exp(log_slope))
            )

    def closed_form_prediction(self, fit: Fit, adjusted: bool) -> PredictiveDistribution:
        raise NoClosedForm("is for a test with one way to fail")

    def frozen(self, params: Array) -> Any:
        (life, block), *others = self.modes
        return None if others else life.frozen(params[block])

    def with_curvature(self, params: Array, use: float, drop: float) -> SystemLife:
        raise ValueError(
            "curvature bends one stress relation, and here each mode has its own. Plan without "
            "it, or for one mode alone with res.modes[name].life_model."
        )


@dataclass
class SystemAtTimes(LifeAtTimes):
    life: SystemLife
    times: list[Any]  # each mode's own `LifeAtTimes`
    over: list[Array]  # see `ModeHazard`

    def hazards(self, params: Array, shared: dict | None = None) -> list[ModeHazard]:
        found, shared = [], {} if shared is None else shared
        for (life, block), times, over in zip(self.life.modes, self.times, self.over):
            state = times.standardize(params[:, block], shared.setdefault(block.start, {}))
            found.append(ModeHazard(state, life.paper.standard, block, over))
        return found

    def standardize(self, params: Array, shared: dict | None = None) -> SystemState:
        return SystemState(self.hazards(params, shared), self.life.paper.standard, params.shape[1])

    def take(self, index: Array) -> SystemAtTimes:
        over = [a if np.ndim(a) < 2 else a[index] for a in self.over]
        return SystemAtTimes(self.life.take(index), [t.take(index) for t in self.times], over)

    def at_rest(self) -> Array | bool:
        return reduce(np.logical_and, (t.at_rest() | a for t, a in zip(self.times, self.over)))


@dataclass
class ModeCoordinates(Coordinates):
    """Each mode steps in its own coordinates, in which its own likelihood is concave."""

    each: list[Coordinates] = field(default_factory=list)

    def _by_mode(self, method: Callable[..., Any], *arrays: Array) -> list[Any]:
        return [
            method(own, *(a[:, part] for a in arrays)) for own, part in zip(self.each, self.parts)
        ]

    def unit(self, params: Array) -> Array:
        return np.concatenate(self._by_mode(lambda own, a: own.unit(a), params), axis=1)

    def derivatives(self, unit: Array, gradient: Array, hessian: Array) -> tuple[Array, Array]:
        scaled, whole = super().derivatives(unit, gradient, hessian)
        for own, part in zip(self.each, self.parts):
            within = unit[:, part], gradient[:, part], hessian[:, part, part]
            whole[:, part, part] = own.derivatives(*within)[1]
        return scaled, whole

    def move(self, params: Array, step: Array) -> Array:
        return np.concatenate(self._by_mode(lambda own, *a: own.move(*a), params, step), axis=1)

    def allowed_share(self, step: Array) -> Array | float:
        return reduce(np.minimum, self._by_mode(lambda own, a: own.allowed_share(a), step))

    def drifted(self, change: Array, final: bool = False) -> Array:
        return reduce(np.logical_or, self._by_mode(lambda own, a: own.drifted(a, final), change))
