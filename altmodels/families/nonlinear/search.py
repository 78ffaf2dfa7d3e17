"""The highest peak under a relation with parameters inside its terms, from rough starting values.

With those parameters held, the model is an ordinary one. So it is first fitted at many trial values
around the user's, all at once. The trials that do better than their neighbours then start full
climbs, in working parameters that are made anew as a climb moves on. For example, from
``limit=1000`` with failures at 270 MPa, the trials 1000, 900, 750, 550 and 300 are impossible, 100
beats 30 and 10, and the climb from 100 ends at 210.

All parameters here are the formula's own.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import dot
from altmodels.data.censored import CensoredData
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.nonlinear import NonlinearRelation
from altmodels.families.nonlinear.life import RUN_OFF, NonlinearLife
from altmodels.formula.parameters import VAST, ParameterTerms
from altmodels.optimize.newton import CONVERGED, FAILED, PLATEAU, Maximum, maximize
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.fixed import FixedValues

# The trial values, as multiples of the starting value; and for a start of 0.
_FACTORS = np.array([0.001, 0.01, 0.03, 0.1, 0.3, 0.55, 0.75, 0.9, 1, 1.1, 1.3, 1.7, 3, 10, 100])
_FACTORS = np.r_[-100, -10, -2, -0.5, -0.03, 0, _FACTORS]
_FROM_ZERO = np.r_[-(10.0 ** np.arange(4, -4, -1)), 0, 10.0 ** np.arange(-3, 4.1, 0.5)]
_SCATTERED, _MOST_CLIMBS, _MOST_ROWS, _ROUNDS = 30, 3, 2000, 12
_NEARLY_AS_WELL = 0.5  # in log-likelihood


@dataclass
class Search:
    life: NonlinearLife
    lives: CensoredData
    fixed: FixedValues
    inner: slice  # where the parameters inside the terms lie
    # After `run`: the parameters of which every trial value fits about as well as the best.
    unsettled: list[str] = field(default_factory=list)

    @property
    def terms(self) -> ParameterTerms:
        return self.life.clock.relation.terms

    @property
    def _steps(self) -> int:
        """Under profiles the slope and sigma share a long, bent ridge, which takes many steps."""
        return 8 if self.life.smooth else 25

    def trials(self) -> tuple[Array, Array]:
        """Rows of parameters with trial values of the inner ones, and the line that each is on."""
        start = np.zeros(self.life.blocks[-1].stop)
        start[self.inner] = self.terms.start
        start = self.fixed.placed(start)
        free = [j for j in range(self.inner.start, self.inner.stop) if j not in self.fixed]
        values = {j: start[j] * _FACTORS if start[j] else _FROM_ZERO for j in free}
        place = np.arange(start.size)
        lines = [np.where(place == j, own[:, None], start) for j, own in values.items()]
        if len(free) > 1:
            rng, scattered = np.random.default_rng(0), np.tile(start, (_SCATTERED * len(free), 1))
            for j, own in values.items():
                scattered[:, j] = rng.choice(own[2:-1], len(scattered))
            lines.append(scattered)
        lines = lines or [start[None]]
        return np.vstack(lines), np.repeat(np.arange(len(lines)), [len(one) for one in lines])

    def _log_exposure(self, params: Array) -> Array:
        """At each row's last time; 0 where life is infinite."""
        u = self.life.z(params, self.lives.last) * self.life.sigma(params)
        return np.nan_to_num(u, posinf=0, neginf=0)

    def _rough(self, params: Array) -> Array:
        """For each trial, coefficients and a sigma at which no unit is far in a tail."""
        life, k, params = self.life, self.inner.start, params.copy()
        points = life.clock.visited_points(self.lives.last)
        columns = self.terms.columns(points, *params[:, self.inner].T[..., None])
        finite = (np.abs(columns) < np.sqrt(VAST)).all(axis=-1)
        x = np.where(finite[..., None], columns[..., :k], 0.0)
        size = np.sqrt((x * x).mean(axis=1)) + 1e-150
        if life.smooth:
            goal = life.paper.from_time(self.lives.last) - columns[..., k]
            goal -= dot(x, params[:, None, :k])
        else:
            # Stress rises with time in most such tests, so least squares would mislead. Begin with
            # next to no effect, of the sign that makes life infinite where a column is.
            vast = np.where(np.abs(columns[..., :k]) >= np.sqrt(VAST), np.sign(columns[..., :k]), 0)
            params[:, :k] = np.sign(vast.sum(axis=1)) / size
            params = self.fixed.placed(params)
            goal = np.median(self._log_exposure(params), axis=1, keepdims=True)
        free = x / size[:, None] * ~self.fixed.mask(k)
        change = np.linalg.pinv(free, 1e-12) @ np.where(finite, goal, 0.0)[..., None]
        params[:, :k] += change[..., 0] / size
        if life.further:
            u = self._log_exposure(params)
            sigma = np.maximum(np.sqrt((u * u).mean(axis=1)), np.abs(u).max(axis=1) / 3)
            ones = 1.0 if life.s is None else np.linalg.pinv(life.s).sum(axis=1)
            params[:, self.inner.stop :] = np.log(sigma + 1e-9)[:, None] * ones
        return self.fixed.placed(params)

    def _fitted(self, likelihood: CensoredLikelihood, held: FixedValues, trials: Array) -> Maximum:
        starts, life, stop = self._rough(trials), self.life, self.inner.stop
        if not life.smooth and life.s is None and life.further and stop not in held:
            # Without an effect of stress the lives seem close together, and a climb from so small
            # a sigma crawls. So the slope is first fitted at an ordinary one.
            starts[:, stop] = np.maximum(starts[:, stop], np.log(0.5))
            with_sigma = FixedValues({**held.values, stop: np.nan}).holding(likelihood)
            starts = maximize(with_sigma, starts, None, 0.1, 15, 0.3).params
        return maximize(held.holding(likelihood), starts, None, 0.1, self._steps, 0.3)

    def profile(self, trials: Array) -> Maximum:
        """A rough ordinary fit at each trial, made to some of the rows if they are very many."""
        every = slice(None, None, 1 + len(self.life) // _MOST_ROWS)
        clock = self.life.clock.with_relation(replace(self.life.clock.relation, held=True))
        life = replace(self.life, clock=clock)
        some = replace(self, life=life.rows(every), lives=self.lives.rows(every))
        inner = dict.fromkeys(range(self.inner.start, self.inner.stop), np.nan)
        held = FixedValues({**self.fixed.values, **inner})
        likelihood = CensoredLikelihood.of(some.life, some.lives)
        size = max(2_000_000 // likelihood.cost, 1)
        pieces = np.split(trials, range(size, len(trials), size))
        ends = [vars(some._fitted(likelihood, held, piece)).values() for piece in pieces]
        found = Maximum(*map(np.concatenate, zip(*ends)))
        if every.step > 1:
            whole = CensoredLikelihood.of(life, self.lives)
            found.llf = np.array([whole.value(params[None])[0] for params in found.params])
        found.llf = np.where(found.llf > -1e7 * self.lives.weight.sum(), found.llf, -np.inf)
        return found

    def around(self, params: Array) -> NonlinearLife:
        """The life with its design at these parameters, and the terms' scales learnt there."""
        relation = NonlinearRelation.around(self.terms, params[: self.inner.stop])
        theta = relation.split(relation.reference[None])[1]
        x, first, _ = relation.column_derivatives(self.life.clock.levels, theta)
        finite = (np.abs(x[0]) < np.sqrt(VAST)).all(axis=1)
        if finite.any():
            size = np.abs(x[0, finite]).mean(axis=0) + 1e-300
            rates = np.array([np.abs(d[0, finite] / size).mean(axis=0).max() for d in first])
            self.terms.scales = np.where(rates > 1e-100, 1 / rates, self.terms.scales)
        return replace(self.life, clock=self.life.clock.with_relation(relation))

    def climb(self, start: Array, llf: float) -> tuple[Array, float, int]:
        """From a trial's fit with the log-likelihood `llf`: the end, its height and its status.

        A peak counts once it is found again, at once, in working parameters that are made for it.
        """
        params, status, farthest = start, FAILED, None
        for done in range(_ROUNDS + 1):
            if done == _ROUNDS and status != CONVERGED:  # the extra round only confirms a peak
                break
            life = self.around(params)
            farthest = RUN_OFF * self.terms.scales if farthest is None else farthest
            basis = orthonormal(life.design(self.lives.last), self.fixed)
            if basis.dependent or np.any(np.abs(params - start)[self.inner] > farthest):
                break
            likelihood = basis.fixed.holding(CensoredLikelihood.of(life.rebased(basis), self.lives))
            steps = 3 if status == CONVERGED else 2 * self._steps
            end = maximize(likelihood, (basis.inverse @ params)[None], None, 1e-9, steps)
            if not end.llf[0] > llf - 1e-6:
                break
            params, rise, llf = basis.matrix @ end.params[0], end.llf[0] - llf, end.llf[0]
            if status == end.status[0] == CONVERGED:
                return params, llf, CONVERGED
            if (status := end.status[0]) != CONVERGED and rise < 1e-7:
                break
        return params, llf, PLATEAU

    def _passed_over(self, start: Array, end: Array, llf: float) -> tuple[Array, float] | None:
        """A higher fit, and its height, on the way of a climb that found no peak.

        The likelihood has a corner where a fatigue limit meets a survivor's stress. A climb can
        step over the peak and stall at such a corner.
        """
        way = end + np.geomspace(0.005, 0.5, 8)[:, None] * (start - end)
        trials = np.zeros_like(way)
        trials[:, self.inner] = way[:, self.inner]
        found = self.profile(self.fixed.placed(trials))
        i = np.argmax(found.llf)
        return (found.params[i], found.llf[i]) if found.llf[i] > llf + 1e-5 else None

    def _unsettled(self, llf: Array, line: Array) -> list[str]:
        names = enumerate(self.terms.parameters, self.inner.start)
        free = [name for j, name in names if j not in self.fixed]
        # A few of the trials may overflow, or be beyond the reach of a rough fit.
        near = llf > llf.max() - _NEARLY_AS_WELL
        return [name for i, name in enumerate(free) if near[line == i].mean() > 0.85]

    def run(self) -> tuple[Maximum, Array] | None:
        """The ends of the climbs and their starts; None if every trial is impossible."""
        trials, line = self.trials()
        found = self.profile(trials)
        self.unsettled = self._unsettled(found.llf, line)
        llf, line = np.pad(found.llf, 1), np.pad(line, 1, constant_values=-1)
        before = np.where(line[:-2] == line[1:-1], llf[:-2], -np.inf)
        after = np.where(line[2:] == line[1:-1], llf[2:], -np.inf)
        peak = (found.llf >= np.maximum(before, after)) & np.isfinite(found.llf)
        order = np.argsort(-found.llf, kind="stable")
        # The trials are far apart, so a peak may stand well above the best trial near it.
        margin, ends, starts = 10 + self.lives.weight.sum() / 5, [], []
        for i in order[peak[order]][: _MOST_CLIMBS + len(self.terms.parameters)]:
            if found.llf[i] + margin > found.llf.max():
                starts.append(found.params[i])
                ends.append(self.climb(found.params[i], found.llf[i]))
        if any(status == CONVERGED and llf > found.llf.max() + 2 for _, llf, status in ends):
            self.unsettled = []  # the trials fitted alike only because all were far too small
        if ends and all(status != CONVERGED for _, _, status in ends):
            i = int(np.argmax([llf for _, llf, _ in ends]))
            if (again := self._passed_over(starts[i], *ends[i][:2])) is not None:
                starts.append(again[0])
                ends.append(self.climb(*again))
        return (Maximum(*map(np.array, zip(*ends))), np.array(starts)) if ends else None
