"""The likelihood ratios of the checks, worked out alike for the real test and for simulated ones.

Three models are nested: the fit; the same with a free mu for each group of units; and that with a
free sigma for each group too. All parameters here are the formula's own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import distinct
from altmodels.families.location_scale.life import LocationScaleLife, location_scale
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.families.location_scale.separate_levels import DAMPING, EachLevel, SharedSigma
from altmodels.optimize.newton import CONVERGED, FAILED, maximize
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.likelihood import Coordinates, LikelihoodSum, Term


@dataclass
class GroupFit:
    """A model's supremum in each test. `llf` and `log_sigma` have a column for each group."""

    status: Array
    llf: Array
    log_sigma: Array
    params: Array  # or, for levels that are fitted alone, their mu


@dataclass
class Ratio:
    """A likelihood-ratio test in each of a batch of life tests."""

    smaller: GroupFit
    larger: GroupFit
    df: Array
    counted: Array  # the groups that count toward df
    collapsed: Array  # sigma ran to 0

    @cached_property
    def gains(self) -> Array:
        return self.larger.llf - self.smaller.llf

    @property
    def statistic(self) -> Array:
        """NaN where the test cannot be made."""
        gain = self.gains.sum(axis=1)
        found = (self.smaller.status != FAILED) & (self.larger.status != FAILED) & (gain > -1e-4)
        return np.where(found & (self.df > 0) & ~self.collapsed, np.maximum(2 * gain, 0), np.nan)

    @property
    def chi_square_p(self) -> Array:
        return special.chdtrc(np.maximum(self.df, 1), self.statistic)


@dataclass
class _Damping(Term):
    coordinates: Coordinates

    def add_to(self, params: Array, shared: dict, gradient: Array, hessian: Array) -> Array:
        hessian -= DAMPING * np.eye(params.shape[1]) / self.coordinates.unit(params)[..., None] ** 2
        return np.zeros(len(params))

    def take(self, index: Array) -> _Damping:
        return self


class _Model:
    """A model for the rows of the real data, ready to be fitted to any outcomes."""

    def __init__(self, life: LocationScaleLife, fixed: FixedValues, until: Array) -> None:
        self.basis = orthonormal(life.design(until), fixed)
        self.life = life.rebased(self.basis)

    def fit(self, outcomes: Outcomes, first: Array, *starts: Array) -> GroupFit:
        """The highest maximum from the starts, or else the highest end.

        Each start has a row for each test. `first` is a row of the real data for each group.
        """
        likelihood, size = outcomes.likelihood(self.life), outcomes.size
        repeated = likelihood.take(np.tile(np.arange(size), len(starts)))
        damped = LikelihoodSum(repeated, _Damping(likelihood.coordinates))
        start = self.basis.fixed.placed(np.vstack(starts) @ self.basis.inverse.T)
        ends = maximize(self.basis.fixed.holding(damped), start, tolerance=1e-8, max_iter=80)
        order = np.lexsort((-ends.llf, ~ends.found, np.arange(len(start)) % size))
        best = ends.take(order[:: len(starts)])
        llf = outcomes.llf_by_group(likelihood, best.params)
        log_sigma = np.broadcast_to(self.life.rows(first).log_sigma(best.params), llf.shape)
        return GroupFit(best.status, llf, log_sigma, best.params @ self.basis.matrix.T)


def _rank(x: Array) -> int:
    return orthonormal([x]).blocks[0].shape[1] if x.size else 0


def _for_each_pattern(chosen: Array, function: Callable[[Array], int]) -> Array:
    first, number = distinct(np.packbits(chosen, axis=1))
    return np.array([function(chosen[i]) if chosen[i].any() else 0 for i in first])[number]


@dataclass
class NestedModels:
    """If `separate`, each group is one level of constant stress, and needs no relation at all.

    Otherwise the larger models keep the relation, as `curved`, and add a shift for each group.
    """

    life: LocationScaleLife  # for the rows of the real data
    params: Array
    fixed: FixedValues
    until: Array  # how long each row may run
    group: Array  # for each row
    separate: bool
    # `life` with any further terms, and the matrix that carries mu's coefficients over to it.
    curved: LocationScaleLife
    carry: Array
    # Whether a group's failures are so few that its sigma may close in on some of them.
    several_peaks: bool

    @cached_property
    def first(self) -> Array:
        return np.unique(self.group, return_index=True)[1]

    @cached_property
    def _free(self) -> list[Array]:
        """Which coefficients are estimated: those of mu, and those of log sigma."""
        return np.split(~self.fixed.mask(self.params.size), [self.life.clock.k])

    @cached_property
    def _sigma_columns(self) -> Array:
        """The columns of log sigma whose coefficients are estimated."""
        free, s = self._free[1], self.life.s
        return (np.ones((self.group.size, free.size)) if s is None else s)[:, free]

    def _widened(self, life: LocationScaleLife, columns: Array) -> LocationScaleLife:
        """mu with further columns, which are fixed for each unit."""
        k = life.clock.k
        wider = life.clock.rebased(np.eye(k, k + columns.shape[1]))
        return replace(life, clock=replace(wider, x=np.hstack([life.clock.x, columns])))

    def _known_sigma(self, columns_of_mu: int) -> dict[int, float]:
        k = self.life.clock.k
        return {j - k + columns_of_mu: value for j, value in self.fixed.values.items() if j >= k}

    @cached_property
    def _indicators(self) -> Array:
        return np.eye(self.first.size)[self.group]

    @cached_property
    def _shifted(self) -> LocationScaleLife:
        return self._widened(self.curved, self._indicators)

    @cached_property
    def _fitted(self) -> _Model:
        return _Model(self.life, self.fixed, self.until)

    @cached_property
    def _with_shifts(self) -> _Model:
        known = FixedValues(self._known_sigma(self._shifted.clock.k))
        return _Model(self._shifted, known, self.until)

    @cached_property
    def _group_sigma_columns(self) -> Array:
        return np.hstack([self._indicators, *([] if self.life.s is None else [self.life.s])])

    @cached_property
    def _with_sigmas(self) -> _Model:
        dist = replace(self.life.paper, sigma=None)
        life = location_scale(dist, self._shifted.clock, self._group_sigma_columns)
        return _Model(life, FixedValues(), self.until)

    def level_parameters(self, params: Array) -> Array:
        """mu and log sigma at each level of constant stress: (tests, levels, 2)."""
        levels = self.life.rows(self.first)
        mu = params[:, : levels.clock.k] @ levels.clock.x.T + levels.clock.offset
        return np.stack(np.broadcast_arrays(mu, levels.log_sigma(params)), axis=-1)

    def _levels_fit(self, chosen: Array, status: Array, llf: Array, own: Array) -> GroupFit:
        values = np.zeros((3, *chosen.shape))
        values[:, chosen] = llf, own[:, 1], own[:, 0]
        return GroupFit(status, *values)

    def _own_mu(self, outcomes: Outcomes, chosen: Array, params: Array) -> GroupFit:
        """The chosen groups, each with its own mu, climbing from a fit of the first model."""
        if not self.separate:
            beta, gamma = np.split(params, [self.life.clock.k], axis=1)
            start = np.hstack([beta @ self.carry.T, np.zeros(chosen.shape), gamma])
            return self._with_shifts.fit(outcomes.only(chosen), self.first, start)
        (test, level), s = chosen.nonzero(), self._sigma_columns[self.first]
        # A sigma that is known has one column of zeros.
        s = s @ orthonormal([s]).blocks[0] if s.size else np.zeros((len(s), 1))
        levels = EachLevel.of(self.life.paper, outcomes, chosen)
        start = self.level_parameters(params)[chosen]
        shared = SharedSigma(levels, outcomes.size, test, s[level], start)
        ends = maximize(shared, np.zeros((outcomes.size, s.shape[1])), max_iter=40)
        own = shared.by_level(ends.params)[0]
        return self._levels_fit(chosen, ends.status, levels.evaluate(own)[0], own)

    def _own_sigma(self, outcomes: Outcomes, chosen: Array, smaller: GroupFit) -> GroupFit:
        if self.separate:
            levels = EachLevel.of(self.life.paper, outcomes, chosen)
            ends = maximize(levels, np.c_[smaller.params[chosen], smaller.log_sigma[chosen]])
            lost = np.bincount(chosen.nonzero()[0], ends.status == FAILED, outcomes.size) > 0
            status = np.where(lost, FAILED, CONVERGED)
            return self._levels_fit(chosen, status, ends.llf, ends.params)
        beta, gamma = np.split(smaller.params, [self._shifted.clock.k], axis=1)
        constant = self.life.s is None
        start = np.hstack([beta, smaller.log_sigma] if constant else [beta, 0 * chosen, gamma])
        tighter = -2 * np.eye(start.shape[1])[beta.shape[1] :][: chosen.shape[1]]
        starts = [start + change for change in tighter if self.several_peaks]
        return self._with_sigmas.fit(outcomes.only(chosen), self.first, start, *starts)

    def _collapsed(self, outcomes: Outcomes, chosen: Array, fit: GroupFit) -> Array:
        """Whether sigma ran to 0 at an exact failure, where the likelihood has no bound."""
        fall = self.life.rows(self.first).log_sigma(self.params[None]) - fit.log_sigma
        limit = np.where(fit.status == CONVERGED, 20, 8)[:, None]
        return np.any(chosen & (outcomes.exact_failures() > 0) & (fall > limit), axis=1)

    def _rows(self, groups: Array) -> Array:
        return self.first[groups] if self.separate else np.flatnonzero(groups[self.group])

    def _sigma_df(self, chosen: Array) -> int:
        rows = self._rows(chosen)
        larger = rows.size if self.separate else _rank(self._group_sigma_columns[rows])
        return larger - _rank(self._sigma_columns[rows])

    def sigma(self, outcomes: Outcomes) -> Ratio:
        """The model's sigma against one for each group. Each has its own mu under both."""
        chosen = outcomes.have_own_sigma()
        smaller = self._own_mu(outcomes, chosen, np.tile(self.params, (outcomes.size, 1)))
        larger = self._own_sigma(outcomes, chosen, smaller)
        collapsed = self._collapsed(outcomes, chosen, larger)
        return Ratio(smaller, larger, _for_each_pattern(chosen, self._sigma_df), chosen, collapsed)

    def coefficients(self, counted: Array) -> int:
        """How many coefficients of the relation the counted groups let one estimate."""
        rows = self._rows(counted)
        x = self.life.clock.rows(rows).visited_design_rows(self.until[rows])
        return _rank(x[:, self._free[0]])

    def _relation_df(self, counted: Array) -> int:
        rows = self._rows(counted)
        if self.separate:
            return rows.size - self.coefficients(counted)
        x = self._shifted.clock.rows(rows).visited_design_rows(self.until[rows])
        return _rank(x) - self.coefficients(counted)

    def relation(self, outcomes: Outcomes) -> Ratio:
        """The stress relation against a mu for each group."""
        smaller = self._fitted.fit(outcomes, self.first, np.tile(self.params, (outcomes.size, 1)))
        finite = outcomes.have_own_mu()
        # A level without failures adds twice its expected failures to the statistic. It earns
        # a degree of freedom where that is 1 or more, which is what a degree is expected to add.
        counted = finite | (smaller.llf <= -0.5)
        df = _for_each_pattern(counted, self._relation_df)
        freed = finite & (df > 0)[:, None]
        larger = self._own_mu(outcomes, freed, smaller.params)
        return Ratio(smaller, larger, df, counted, self._collapsed(outcomes, freed, larger))

    def with_one_shift(self, outcomes: Outcomes, group: int) -> GroupFit | None:
        """The real test with one group freed from the relation; None if it is free already."""
        k, life = self.life.clock.k, self._widened(self.life, (self.group == group)[:, None] * 1.0)
        known = FixedValues({**self.fixed.first(k).values, **self._known_sigma(k + 1)})
        model = _Model(life, known, self.until)
        if k in model.basis.dependent:
            return None
        return model.fit(outcomes, self.first, np.insert(self.params, k, 0.0)[None])
