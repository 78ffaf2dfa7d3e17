"""A real test under a relation with parameters inside its terms, from rough starting values.

With those parameters held, the model is an ordinary one. So it is first fitted at many trial values
around the user's, all at once. The trials that do better than their neighbours then start full
climbs, each in working parameters that suit its own place. For example, from ``limit=1000`` with
failures at 270 MPa, the trials 1000, 900, 750, 550 and 300 are impossible, 100 beats 10 and 0, and
the climb from 100 ends at 210.

The working parameters must suit the estimate, so the search is made when the data set is.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.families import level_tests
from altmodels.families.censored.dataset import CensoredDataset, no_maximum_found
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.clocks.nonlinear import NonlinearRelation
from altmodels.families.nonlinear.life import NonlinearLife
from altmodels.formula.observations import Observations
from altmodels.formula.parameters import VAST
from altmodels.optimize.newton import PLATEAU, BestMaximum, Maximum, maximize, maximize_from_starts
from altmodels.protocols.basis import orthonormal
from altmodels.protocols.fixed import FixedValues

# The trial values, as multiples of the starting value; and for a start of 0.
_FACTORS = np.array([0.001, 0.01, 0.03, 0.1, 0.3, 0.55, 0.75, 0.9, 1, 1.1, 1.3, 1.7, 3, 10, 100])
_FACTORS = np.r_[-100, -10, -2, -0.5, -0.03, 0, _FACTORS]
_FROM_ZERO = np.r_[-(10.0 ** np.arange(4, -4, -1)), 0, 10.0 ** np.arange(-3, 4.1, 0.5)]
_SCATTERED, _MOST_CLIMBS, _MOST_ROWS = 30, 4, 2000


@dataclass
class _Search:
    """All its parameters are the formula's own."""

    life: NonlinearLife
    lives: CensoredData
    fixed: FixedValues
    inner: slice  # where the parameters inside the terms lie

    def trials(self) -> tuple[Array, Array]:
        """Values of the inner parameters, and for each the number of the line that it is on."""
        start = self.fixed.placed(np.r_[np.zeros(self.inner.start), self._terms.start, self._rest])
        start, lines = start[self.inner], []
        free = [j for j in range(start.size) if self.inner.start + j not in self.fixed]
        values = {j: start[j] * _FACTORS if start[j] else _FROM_ZERO for j in free}
        for j, own in values.items():
            lines.append(np.where(np.arange(start.size) == j, own[:, None], start))
        if len(free) > 1:
            rng, scattered = np.random.default_rng(0), np.tile(start, (_SCATTERED * len(free), 1))
            for j, own in values.items():
                scattered[:, j] = rng.choice(own[2:-1], len(scattered))
            lines.append(scattered)
        lines = lines or [start[None]]
        return np.vstack(lines), np.repeat(np.arange(len(lines)), [len(one) for one in lines])

    @property
    def _terms(self) -> Any:
        return self.life.clock.relation.terms

    @property
    def _rest(self) -> Array:
        return np.zeros(self.life.blocks[-1].stop - self.inner.stop)

    def _rough(self, theta: Array) -> Array:
        """For each trial, coefficients and a sigma at which no unit is far in a tail."""
        life, lives, k = self.life, self.lives, self.inner.start
        with np.errstate(all="ignore"):
            points = life.clock.visited_points(lives.last)
            x = self._terms.columns(points, *theta.T[..., None])
            finite = (np.abs(x) < np.sqrt(VAST)).all(axis=-1)
            toward_endless = np.sign(np.where(finite[..., None], 0, np.nan_to_num(x)).sum(axis=1))
            x = np.where(finite[..., None], x, 0.0)
            params = np.column_stack(
                [np.zeros((len(theta), k)), theta, np.tile(self._rest, (len(theta), 1))]
            )
            if not life.smooth:
                # Stress rises with time in most such tests, so least squares would mislead.
                size = np.sqrt((x[..., :k] ** 2).mean(axis=1)) + 1e-300
                spread = np.abs(np.where(finite[..., None], x, np.nan)[..., :k])
                varies = np.nanstd(spread, axis=1) > 1e-9 * size
                params[:, :k] = np.where(varies, toward_endless[:, :k] / size, 0.0)
            params = self.fixed.placed(params)
            free = ~self.fixed.mask(params.shape[1])[:k]
            if life.smooth:
                goal = (
                    life.paper.from_time(lives.last)
                    - x[..., k]
                    - (x[..., :k] @ params[:, :k, None])[..., 0]
                )
            else:
                u = life.z(params, lives.last) * life.sigma(params)
                goal = np.median(u, axis=1, keepdims=True)
            goal = np.nan_to_num(np.where(finite, goal, 0.0), posinf=0, neginf=0)
            x = x[..., :k] * free
            size = np.sqrt((x * x).mean(axis=1, keepdims=True)) + 1e-300
            params[:, :k] += (np.linalg.pinv(x / size, 1e-12) @ goal[..., None])[..., 0] / size[
                :, 0
            ]
            if life.further:
                u = np.nan_to_num(life.z(params, lives.last) * life.sigma(params), neginf=0)
                sigma = np.maximum(np.sqrt((u * u).mean(axis=1)), np.abs(u).max(axis=1) / 3)
                ones = 1.0 if life.s is None else np.linalg.pinv(life.s).sum(axis=1)
                params[:, self.inner.stop :] = np.log(sigma + 1e-9)[:, None] * ones
        return self.fixed.placed(params)

    def profile(self, theta: Array) -> Maximum:
        """The ordinary fit at each trial, on some of the rows if they are very many."""
        every = slice(None, None, 1 + len(self.life) // _MOST_ROWS)
        some = replace(self, life=self.life.rows(every), lives=self.lives.rows(every))
        held = FixedValues(
            {**self.fixed.values, **dict.fromkeys(range(self.inner.start, self.inner.stop), 0.0)}
        )
        likelihood = held.holding(CensoredLikelihood.of(some.life, some.lives))
        pieces = np.array_split(theta, 1 + len(theta) * likelihood.cost // 2_000_000)
        ends = [maximize(likelihood, some._rough(p), None, 1e-2, 25) for p in pieces if len(p)]
        found = Maximum(
            *(np.concatenate(parts) for parts in zip(*(vars(e).values() for e in ends)))
        )
        if every.step > 1:
            with np.errstate(all="ignore"):
                whole = CensoredLikelihood.of(self.life, self.lives)
                found.llf = np.array([whole.value(params[None])[0] for params in found.params])
        found.llf = np.where(found.llf > -1e7 * len(self.life), found.llf, -np.inf)
        return found

    def at(self, params: Array) -> NonlinearLife:
        """The life with its design at these parameters."""
        relation = NonlinearRelation.around(self._terms, params[: self.inner.stop])
        return replace(self.life, clock=self.life.clock.with_relation(relation))

    def set_scales(self, params: Array) -> None:
        """Learn how far each inner parameter must move for the columns to change markedly."""
        relation, terms = self.at(params).clock.relation, self._terms
        with np.errstate(all="ignore"):
            theta = relation.split(relation.reference[None])[1]
            x, first, _ = relation.column_derivatives(self.life.clock.levels, theta)
            finite = (np.abs(x[0]) < np.sqrt(VAST)).all(axis=1)
            size = np.abs(x[0, finite]).max(axis=0, initial=0) + 1e-300
            rates = [np.median(np.abs(slope[0, finite] / size).max(axis=1)) for slope in first]
            scales = 1 / np.array(rates)
        terms.scales = np.where(np.isfinite(scales) & (scales > 0), scales, terms.scales)

    def climb(self, start: Array, llf: float) -> tuple[Array, float, int]:
        """From a trial's fit, whose log-likelihood is `llf`."""
        self.set_scales(start)
        life = self.at(start)
        basis = orthonormal(life.design(self.lives.last), self.fixed)
        if basis.dependent:
            return start, llf, PLATEAU
        likelihood = basis.fixed.holding(CensoredLikelihood.of(life.rebased(basis), self.lives))
        end = maximize_from_starts(likelihood, (basis.inverse @ start)[None])
        return basis.matrix @ end.params[0], end.llf[0], end.status[0]

    def run(self) -> tuple[Maximum, Array] | None:
        """The ends of the climbs and their starts; None if every trial is impossible."""
        theta, line = self.trials()
        found = self.profile(theta)
        if np.isinf(found.llf).all():
            return None
        before, after = (
            np.where(np.roll(line, by) == line, np.roll(found.llf, by), -np.inf) for by in (1, -1)
        )
        if theta.shape[0] > 1 and line[-1] == 0:
            before[0] = after[-1] = -np.inf
        peak = (found.llf >= np.maximum(before, after)) & np.isfinite(found.llf)
        order = np.argsort(-found.llf, kind="stable")
        chosen = order[peak[order]][: _MOST_CLIMBS + theta.shape[1] - 1]
        ends = [self.climb(found.params[i], found.llf[i]) for i in chosen]
        return Maximum(*map(np.array, zip(*ends))), found.params[chosen]


class NonlinearDataset(CensoredDataset):
    family: Any
    life: NonlinearLife

    def __init__(self, family: Any, observations: Observations) -> None:
        read, (rows,) = observations, observations.weight.nonzero()
        lives = CensoredData(read.lower, read.upper, read.weight, read.entry).rows(rows)
        if not lives.failed.any():  # there is no estimate, but a prior may still need a start
            lives = replace(lives, upper=lives.lower)
        family.reference = None
        life = family.life(read.table.rows(rows), until=lives.last)
        search = _Search(life, lives, family.fixed, family.inner)
        ends, starts = search.run() or self._refuse(family)
        self._best = best = ends.best()
        self._highest = ends.params[np.argmax(ends.llf)]
        # Without a maximum, the end of a climb is no place to work from.
        self._centre = best.params if ends.found.any() else starts[np.argmax(ends.llf)]
        family.reference = self._centre[: family.inner.stop]
        search.set_scales(self._centre)
        super().__init__(family, observations)

    @staticmethod
    def _refuse(family: Any) -> Any:
        terms, known = family.mu, family.fixed.values
        values = [known.get(family.inner.start + j, v) for j, v in enumerate(terms.start)]
        given = ", ".join(f"{name} = {value:g}" for name, value in zip(terms.parameters, values))
        raise ValueError(
            f"The data are impossible under {terms.side.text} with {given}, and with every other "
            "value that was tried: a term is not defined for some unit, or a unit failed where "
            "life is infinite. A fatigue limit must lie below every stress at which a unit "
            "failed. Change the values in parameters= or fixed=."
        )

    @property
    def title(self) -> str:
        exposure = f"{self.family.title} cumulative exposure model"
        return super().title if self.life.smooth else exposure

    def starts(self) -> Array:
        return self.basis.fixed.placed((self.basis.inverse @ self._centre)[None])

    def climb(self, start: Array | None) -> BestMaximum:
        found = self._best
        if start is None and found.status == PLATEAU:
            return replace(found, params=self.basis.inverse @ found.params)
        best = super().climb(start)
        return replace(best, local=best.local or (found.local and best.llf < found.llf + 1e-6))

    def explain_no_maximum(self, best: BestMaximum) -> None:
        family, end = self.family, self.basis.matrix @ best.params
        moves = (end - self._centre)[family.inner] / family.mu.scales
        j = int(np.abs(moves).argmax())
        name = family.mu.parameters[j]
        cure = f"take it as known with fixed={{{name!r}: ...}}, or use a relation without it"
        if abs(moves[j]) > 3:
            way = "plus" if moves[j] > 0 else "minus"
            raise no_maximum_found(
                [f"the data fit ever better as {name} runs off to {way} infinity; {cure}"]
            )
        raise no_maximum_found(
            [
                f"the failures are too few, or at too few stresses, to settle {name}; {cure}",
                "its starting value is very far off",
            ]
        )

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[dict[str, Any]]:
        return level_tests.check_levels(study, study.life, lambda life: life, alpha)
