"""The plan with the least error factor at the real number of units.

A plan's error factor is the factor within which 90% of its repeats estimate the percentile. A
repeat without an estimate counts as infinitely wrong. For example, the large-sample optimum for 20
lognormal units may put its low level where one test in four sees no failure, so that its error
factor is infinite. A little more stress there costs a tenth in large-sample variance, and brings
the error factor down to about 2.

The error factor can only be simulated, so it is noisy; and where it is infinite it shows no way
down. Plans are therefore compared by the share of their tests that come within the best plan's
error factor. That share is finite everywhere, and is greatest at the same plan. The search has
three stages:

1. A few dozen plans whose large-sample loss is tolerable are simulated briefly.
2. From the best, an evolution strategy takes over. It tries a cloud of plans, moves to a weighted
   mean of the better half, and shrinks the cloud. The mean averages out much of the noise.
3. The last few means race the large-sample optimum on fresh tests, so that luck in the earlier
   stages cannot decide.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from altmodels._typing import Array
from altmodels.arrays import product
from altmodels.planning import kinds
from altmodels.planning.assessment import Assessment
from altmodels.planning.estimability import LIMIT
from altmodels.planning.optimum import Optimum, Planner
from altmodels.planning.plan import Plan
from altmodels.planning.request import Request
from altmodels.planning.simulated import PlanRuns, absolute_errors, error_quantile, whole_units
from altmodels.planning.whole_units import best_rounding, nearest_whole
from altmodels.simulation import engine

SHARE = 0.9  # of the tests that come within the error factor
# For each round of a stage: how many plans take part, and their tests in all, in units of n_sim.
_SCREENING = ((40, 4.0), (6, 3.0))
_EVOLUTION = 24.0
_RACE = ((8, 12.0), (3, 12.0))
_TESTS = _EVOLUTION + sum(tests for _, tests in _SCREENING + _RACE) + 1
# With a small n_sim fewer plans are tried, since each needs about this many tests to be told apart.
_FEWEST_TESTS = 200
# Numbers and tests in one batch of refits. It is larger than usual, since every batch waits for its
# slowest member, which is a test without an estimate.
_CHUNK, _MOST_IN_CHUNK = 400_000, 4000
# A starting plan has at most this multiple of the least large-sample variance.
_TOLERABLE = 4.0
# A test counts as partly within a limit if its error is within about this share of the limit.
_SMOOTHING = 0.1
# An allocation is searched over all the conditions allowed, if they are no more than this.
_FEW_CONDITIONS = 12


@dataclass
class _Trial:
    """A plan with whole units, and where in the search it lies."""

    assessment: Assessment
    kind: kinds.SearchSpace | None = None
    x: Array | None = None


def _share_within_best(errors: Sequence[Array]) -> Array:
    """For each plan, the share of its tests that come within the best plan's error factor.

    If every error factor is infinite, this comes near to the share that give an estimate.
    """
    most_finite = max(float(np.isfinite(own).mean()) for own in errors)
    if not most_finite:
        return np.zeros(len(errors))
    share = SHARE if most_finite > SHARE else 0.98 * most_finite
    limit = min(error_quantile(own, share) for own in errors)
    with np.errstate(divide="ignore"):
        margins = [np.log(limit / absolute_errors(own)) / _SMOOTHING for own in errors]
    within = np.array([special.expit(margin).mean() for margin in margins])
    # Of plans that are all but equal, prefer one that is safely short of a warning.
    without = np.array([np.isnan(own).mean() for own in errors])
    return within - 0.2 * np.clip(without - 0.8 * LIMIT, 0, 0.3 * LIMIT)


class _Search:
    def __init__(self, planner: Planner, settings: engine.Settings, bar: Any) -> None:
        self.planner, self.request, self.settings = planner, planner.request, settings
        self._bar, self._round = bar, 0
        self._assessed: dict[tuple[Any, ...], Assessment | None] = {}

    def assess(self, plan: Plan) -> Assessment | None:
        """None if the plan could never estimate the percentile."""
        key = tuple((*group.stress.values(), group.units) for group in plan)
        if key not in self._assessed:
            try:
                self._assessed[key] = Assessment(plan, self.planner.goal, self.request.criterion)
            except ValueError:
                self._assessed[key] = None
        return self._assessed[key]

    def trial(self, kind: kinds.SearchSpace, x: Array) -> _Trial | None:
        """The plan at a point of the search, with whole units; None if it breaks a limit."""
        request, planner = self.request, self.planner
        candidate = kind.candidates(np.clip(x, kind.lower, kind.upper)[None])
        least = int(request.kind == "compromise")
        units = nearest_whole(request.units * candidate.share[0], least)
        used = units > 0
        share = units[None, used] / request.units
        candidate = replace(candidate, row=candidate.row[:, used], share=share)
        if request.min_failures:
            failures = planner.losses_and_failures(candidate, planner.goal.curvatures)[1]
            if failures.min() < request.min_failures:
                return None
        assessment = self.assess(planner.plan(candidate.stresses(0), units[used]))
        return None if assessment is None else _Trial(assessment, kind, x)

    def simulate(self, trials: Sequence[_Trial], tests: float) -> list[Array]:
        """Each plan's errors. The plans share the `tests` evenly, and use the same seed."""
        self._round += 1
        distinct = {id(trial.assessment): trial.assessment for trial in trials}
        n_sim = max(round(tests * self.settings.n_sim / len(trials)), 20)
        settings = self.settings.nested(n_sim, self._round)
        runs = [PlanRuns.of(own, whole_units(own.plan), settings) for own in distinct.values()]
        cost = max(one.actual.cost(one.true_params[0]) for one in runs)
        chunk = int(np.clip(_CHUNK // cost, 1, _MOST_IN_CHUNK))
        errors = dict(zip(distinct, self._map(partial(PlanRuns.errors, chunk=chunk), runs)))
        self._bar.update(round(tests * self.settings.n_sim))
        return [errors[id(trial.assessment)] for trial in trials]

    def _map(self, function: Callable[[Any], Array], items: list[Any]) -> list[Array]:
        import joblib

        if joblib.effective_n_jobs(self.settings.n_jobs) == 1:
            return [function(item) for item in items]
        return joblib.Parallel(self.settings.n_jobs)(map(joblib.delayed(function), items))

    def race(self, trials: list[_Trial], rounds: Sequence[tuple[int, float]]) -> _Trial:
        """The best plan. Each round keeps the leaders, and adds to their tests."""
        trials = list({id(trial.assessment): trial for trial in trials}.values())
        errors = [np.empty(0)] * len(trials)
        for most, tests in rounds:
            if errors[0].size:
                trials, errors = trials[:most], errors[:most]
            if len(trials) == 1:
                break
            more = self.simulate(trials, tests)
            errors = [np.append(old, new) for old, new in zip(errors, more)]
            order = np.argsort(-_share_within_best(errors), kind="stable")
            trials, errors = [trials[i] for i in order], [errors[i] for i in order]
        return trials[0]

    def evolve(self, start: _Trial) -> list[_Trial]:
        """The finalists from an evolution strategy, the most promising first."""
        kind, mean = start.kind, start.x
        if kind is None or mean is None or not mean.size:
            return []
        generations = 4 + mean.size // 2
        affordable = int(_EVOLUTION * self.settings.n_sim / generations / _FEWEST_TESTS / 2)
        pairs = int(np.clip(affordable, 2, min(6 + mean.size, 16)))
        rng, means, leaders = np.random.default_rng(self.settings.seed), [], []
        for spread in np.geomspace(1, 0.4, generations)[:, None] * kind.spread:
            # A mean may lie a little outside the box, so that most of its cloud is on the bound.
            mean = np.clip(mean, kind.lower - spread, kind.upper + spread)
            steps = spread * rng.standard_normal((pairs, mean.size))
            cloud = [self.trial(kind, x) for x in np.vstack([mean + steps, mean - steps])]
            if not (trials := [trial for trial in cloud if trial is not None]):
                continue
            within = _share_within_best(self.simulate(trials, _EVOLUTION / generations))
            better = np.argsort(-within, kind="stable")[: max(len(trials) // 2, 1)]
            weights = np.log((better.size + 0.5) / np.arange(1, better.size + 1))
            mean = weights @ np.array([trials[i].x for i in better]) / weights.sum()
            means.append(mean)
            leaders.append(trials[better[0]])
        points = [np.mean(means[-3:], axis=0), *means[:-3:-1]] if means else []
        found = [self.trial(kind, x) for x in points]
        return [trial for trial in found if trial is not None] + leaders[:-3:-1]


def _on_grids(
    planner: Planner, one_stress: list[kinds.PlanKind], n_sim: int
) -> list[tuple[Any, Array]]:
    """Points of the kinds' grids whose large-sample loss is tolerable, the best most densely."""
    starts, losses, request = [], [], planner.request
    for kind in one_stress:
        points = product([np.union1d(a, (a[1:] + a[:-1]) / 2) for a in kind.grid_lines])
        every = planner.goal.curvatures
        loss, failures = planner.losses_and_failures(kind.candidates(points), [every[0], every[-1]])
        starts += [(kind, x) for x in points]
        losses.append(
            np.where(failures.min(axis=1) < request.min_failures, np.inf, loss.max(axis=1))
        )
    loss = np.concatenate(losses)
    order = np.argsort(loss)[: np.sum(loss < loss.min() + np.log(_TOLERABLE))]
    most, tests = _SCREENING[0]
    count = int(np.clip(tests * n_sim / _FEWEST_TESTS, 8, most))
    ranks = np.linspace(0, 1, count, endpoint=False) ** 1.5 * order.size
    return [starts[i] for i in order[np.unique(ranks.astype(int))]]


def _near_optima(planner: Planner) -> list[tuple[Any, Array]]:
    """Constant plans near those of least variance and of greatest determinant.

    A small test needs more failures than either gives, so their levels are also moved toward the
    highest stress; or, where the levels are given, the milder ones are left out in turn.
    """
    region, request = planner.region, planner.request
    designs = [planner.best_levels(d_optimal)[:2] for d_optimal in (False, True)]
    if region.axes:
        starts = []
        for points, shares in designs:
            kind = kinds.FreeLevels(region, points, shares)
            levels = np.arange(kind.first.size) < len(points) * len(region.axes)
            for harsher, evener in product([np.linspace(0, 0.6, 7), [0, 0.5]]):
                x = kind.first + np.where(levels, harsher, 0) * (kind.upper - kind.first)
                starts.append((kind, np.where(levels, x, (1 - evener) * x)))
        return starts
    for points in planner.without_mildest():
        designs.append(planner.best_levels(False, points)[:2])
    every = region.grid()
    if len(every) > _FEW_CONDITIONS:
        every = np.unique(np.vstack([points for points, _ in designs]), axis=0)
    allocation = kinds.Allocation(region, every, request.most_levels)
    return [
        (allocation, allocation.point(points, shares**power))
        for points, shares in designs
        for power in (1, 0.5)
    ]


def best_plan(request: Request, rivals: Sequence[Plan] = ()) -> Optimum:
    """The plan of least simulated error factor. `rivals` join the final race."""
    assert request.simulation is not None
    planner, settings = Planner(request), request.simulation
    large_sample = planner.best()
    rounded = best_rounding(large_sample.assessment, request.min_failures)
    whole_units(rounded)  # which refuses too many, before the search begins
    one_stress = planner.kinds()
    if one_stress and not (request.kind == "constant" and request.levels):
        starts = _on_grids(planner, one_stress, settings.n_sim)
    else:
        starts = _near_optima(planner)
    with engine.progress_bar(replace(settings, n_sim=round(_TESTS * settings.n_sim))) as bar:
        search = _Search(planner, settings, bar)
        given = [_Trial(own) for own in map(search.assess, rivals) if own is not None]
        fallback = _Trial(search.assess(rounded) or large_sample.assessment)
        trials = [trial for start in starts if (trial := search.trial(*start)) is not None]
        finalists = [fallback, *given]
        if trials:
            start = search.race(trials, _SCREENING)
            finalists += [*search.evolve(start), start]
        best = search.race(finalists, _RACE)
        # The winner's own tests flatter it, so its figures come from fresh ones.
        (errors,) = search.simulate([best], 1)
    notes = large_sample.notes if best.assessment is fallback.assessment else []
    return Optimum(best.assessment, None, notes, errors=errors)
