"""Repeated measures: each unit has a path of its own, and each reading adds normal noise.

The units' effects are described by the Cholesky factor of their covariance, in its own units and
not in logs. The likelihood is then smooth where a spread is 0 or a correlation is 1, as the
estimates from a small test often are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from altmodels._typing import Array
from altmodels.exceptions import warn
from altmodels.families.degradation import residual_warnings
from altmodels.families.degradation.checks import Linearized
from altmodels.families.degradation.dataset import DegradationDataset
from altmodels.families.degradation.family import DegradationFamily, Measurement
from altmodels.families.degradation.means import Ages
from altmodels.families.degradation.path_table import Degradation
from altmodels.families.degradation.schedules import RepeatedExperiment, Schedule
from altmodels.families.degradation.starts import path_starts
from altmodels.families.degradation.unit_life import EFFECTS, UnitLife, entries_of
from altmodels.families.degradation.unit_likelihood import NODES, UnitsLikelihood, blocks_of
from altmodels.formula.observations import Observations
from altmodels.formula.terms import Terms
from altmodels.optimize.newton import CONVERGED, FAILED, PLATEAU, BestMaximum, maximize
from altmodels.protocols.experiment import Experiment, SimulatedTests
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.likelihood import Fit, Likelihood

WORDS = {"mu": "mu", "range": "log |limit - initial|", "initial": "initial level"}
# Simulated units for each group of a plan, whose scores give its expected information.
_SCORES = 2**13
# With 15 units, a 95% likelihood bound on B10 covered 93% of the time.
_FEW_UNITS = 20


class RepeatedFamily(DegradationFamily):
    life_class = UnitLife
    kind = "repeated measures"
    sigma_meaning = "standard deviation of a reading's noise"

    def __init__(self, mu: Terms, model: Degradation, measurement: Measurement) -> None:
        has = True, model.path.end == "limit", measurement.initial is None
        self.effects = tuple(name for name, present in zip(EFFECTS, has) if present)
        self._spreads = dict(self._spread(*entry) for entry in entries_of(self.effects))
        super().__init__(mu, model, measurement, list(self._spreads))

    def _spread(self, row: int, column: int) -> tuple[str, str]:
        """The name and the meaning of an entry of the Cholesky factor."""
        name, other = EFFECTS[row], EFFECTS[column]
        if row != column:
            return f"{name}_with_{other}", f"change of a unit's {WORDS[name]} for one sd of {other}"
        earlier = self.effects[: self.effects.index(name)]
        given = f"_given_{'_'.join(earlier)}" if earlier else ""
        words = f", given {' and '.join(earlier)}" if earlier else ""
        return f"sd_{name}{given}", f"sd of {WORDS[name]} between units{words}"

    def in_measurement_units(self) -> list[str]:
        rows = zip(self.spreads, entries_of(self.effects))
        return super().in_measurement_units() + [name for name, (row, _) in rows if row == 2]

    def life_options(self) -> dict[str, Any]:
        return {"effects": self.effects}

    def meanings(self) -> dict[int, str]:
        own = {self.names.index(name): words for name, words in self._spreads.items()}
        return super().meanings() | own

    def dataset(self, observations: Observations) -> Dataset:
        return RepeatedDataset(self, observations)

    def experiment(self, life: Any, *schedule: Any) -> Experiment:
        return UnitsExperiment(life, *schedule)

    def variation(self, params: Array) -> pd.DataFrame:
        """A row for each effect: its standard deviation between units, and its correlations."""
        factor, present = np.zeros((3, 3)), [EFFECTS.index(name) for name in self.effects]
        factor[tuple(np.transpose(entries_of(self.effects)))] = self.split(params)[3]
        covariance, names = (factor @ factor.T)[np.ix_(present, present)], list(self.effects)
        sd = np.sqrt(covariance.diagonal())
        with np.errstate(invalid="ignore"):
            table = pd.DataFrame(covariance / np.outer(sd, sd), names, names)
        table.insert(0, "sd", sd)
        return table

    def noise_equations(self, params: Array) -> list[str]:
        table, left = self.variation(params), self.measurement.left.text
        lines = [f"{left} = the unit's own path + {np.exp(self.split(params)[2]):.6g} Z"]
        for i, name in enumerate(self.effects):
            pairs = (f", correlation {table.loc[name, b]:.3f} with {b}" for b in self.effects[:i])
            lines.append(
                f"units' {WORDS[name]}: normal, sd {table['sd'][name]:.6g}{''.join(pairs)}"
            )
        return lines


class RepeatedDataset(DegradationDataset):
    family: RepeatedFamily
    life: UnitLife
    nodes = _fewest_nodes = NODES[0]
    _checked_at: Any = np.inf  # where the nodes were last found to be enough

    def require_estimable(self) -> None:
        super().require_estimable()
        readings, family = self.readings, self.family
        units, effects = int(readings.first.sum()), len(family.effects)
        name = readings.group.name if readings.group else "unit"
        if units <= effects and len(family.names) - 1 not in family.fixed:
            raise ValueError(
                f"The spread between units cannot be estimated from {units} "
                f"value{'s' * (units > 1)} of {name}: {effects + 1} or more are needed. For so few "
                "units, use process='wiener'."
            )
        if readings.time.size == units and family.names.index("log_sigma") not in family.fixed:
            raise ValueError(
                f"Each {name} has only one reading, so the noise cannot be told from the spread "
                "between units. For a destructive test, leave out unit=."
            )
        starts = readings.y[readings.time == 0]
        if "initial" in family.effects and starts.size > 2 and np.ptp(starts) == 0:
            start = family.measurement.left.inverse(starts[0])[0]
            warn(
                f"Every reading at time 0 is {start:g}, but they are fitted as if they had noise. "
                f"If the readings are changes from each unit's start, give initial={start:g}."
            )

    def _prepare(self, life: Any) -> None:
        self._blocks: Any = None
        super()._prepare(life)

    def make_likelihood(self) -> UnitsLikelihood:
        if self._blocks is None:
            readings, rows = self.readings, np.arange(self.readings.time.size)
            self._blocks = blocks_of(self.life, rows, readings.first, readings.time, readings.y)
        return UnitsLikelihood(self.life, self._blocks, self.nodes)

    def refine(self, params: Array) -> bool:
        changed = super().refine(params)
        if not changed and np.abs(params - self._checked_at).max() < 1e-3:
            return False
        with np.errstate(all="ignore"):
            nodes, self.quadrature_error = self.make_likelihood().enough_nodes(params)
        nodes, self._checked_at = max(nodes, self._fewest_nodes), params.copy()
        changed, self.nodes = changed or nodes != self.nodes, nodes
        self.likelihood = self.basis.fixed.holding(self.make_likelihood())
        return changed

    def starts(self) -> Array:
        """Each unit's departure from a rough mean path gives rough spreads."""
        readings, life = self.readings, self.life
        starts, s = path_starts(life, readings, self.basis.fixed)[:4], life.coordinates().log_sigma
        unit, later = np.cumsum(readings.first) - 1, ~readings.first
        for start in starts:
            change = self.change(start)
            residual = readings.y - self.own_units(start)[0, life.clock.k] - change.value[0]
            pace = (change.amplitude * change.power * change.slopes[0])[0]
            along, weight = np.bincount(unit, residual * pace), np.bincount(unit, pace * pace)
            shift = along / (weight + 0.01 * weight.mean())
            steps = np.diff(residual - shift[unit] * pace, prepend=0)[later]
            sigma = np.sqrt(np.mean(steps**2) / 2) if steps.size else np.exp(start[s])
            sds: tuple[Any, ...] = (
                np.clip(np.sqrt(shift**2 @ weight / weight.sum()), 0.05, 1.0),
                0.15,
            )
            sds += (max(residual[readings.first].std(), sigma / 2) / life.scale[-1],)
            start[s] = np.log(sigma + 1e-8 * self.level)
            start[s + 1 :] = [sds[row] * (row == column) for row, column in life.entries]
        return self.basis.fixed.placed(starts)

    def climb(self, starts: Array) -> BestMaximum:
        """Roughly at first, and from one start if that leaves every spread clear of 0."""
        if len(starts) == 1:
            return self._closely(starts)
        fixed, plain = self.basis.fixed, replace(self.make_likelihood(), nodes=NODES[0])
        modes: dict[int, Array] = {}
        likelihood = fixed.holding(replace(plain, last_modes=modes))
        ends = maximize(likelihood, starts[:1], tolerance=1e-3, max_iter=60)
        sds, fit = list(self.life.coordinates().least), Fit(likelihood, ends.params[0])
        if ends.found.all() and np.all(fit.params[sds] ** 2 >= 9 * fit.cov[sds, sds]):
            self.refine(fit.params)
            likelihood = fixed.holding(replace(self.make_likelihood(), last_modes=modes))
            return maximize(
                likelihood, (fit.params + fit.cov @ fit.score)[None], tolerance=1e-9
            ).best()
        # The spreads can have several peaks, with correlations of either sign.
        s, others = self.life.coordinates().log_sigma + 1, np.tile(starts[0], (2, 1))
        own = dict(zip(self.life.entries, starts[0, s:]))
        for other, sign in zip(others, (0.8, -0.8)):
            other[s:] = [own[i, i] * (0.6 if i == j else sign) * (1 + (i == 0)) for i, j in own]
        starts = fixed.placed(np.vstack([ends.params, others, starts[1:]]))
        ends = maximize(fixed.holding(plain), starts, tolerance=1e-3, max_iter=60)
        order = np.argsort(-np.nan_to_num(ends.llf, nan=-np.inf))
        self.refine(ends.params[order[0]])
        # The highest end; and the highest maximum, should that end not be one.
        chosen = dict.fromkeys([order[0], *order[ends.found[order]][:1]])
        return self._closely(ends.params[list(chosen)])

    def _closely(self, starts: Array) -> BestMaximum:
        ends = maximize(self.likelihood, starts, tolerance=1e-9, max_iter=40)
        if np.all(ends.status == FAILED) and self._fewest_nodes == NODES[0]:
            # Along a faint ridge, nodes that are enough for the height may not be for the slope.
            self.nodes = self._fewest_nodes = max(self.nodes, NODES[2])
            self.likelihood = self.basis.fixed.holding(self.make_likelihood())
            return self._closely(ends.params)
        if ends.found.any():  # just beside a curved ridge the surface looks like a peak
            again = maximize(self.likelihood, ends.params[ends.found], max_iter=3)
            ends.status[ends.found] = np.where(again.found, CONVERGED, PLATEAU)
        return ends.best()

    def estimate(self, start: Array | None) -> Array:
        params = super().estimate(start)
        if self.quadrature_error > 1e-4:
            warn(
                f"A unit's log-likelihood is only good to about {self.quadrature_error:.1g}: units "
                "differ widely, and some units' readings say little of their own paths."
            )
        return params

    @property
    def _free_sds(self) -> list[int]:
        """The positions of the estimated entries on the diagonal of the Cholesky factor."""
        return [j for j in self.life.coordinates().least if j not in self.basis.fixed]

    def limits_reached(self, params: Array) -> dict[int, float]:
        coordinates = self.life.coordinates()
        near = 100 * coordinates.sigma(params)
        return {j: 0.0 for j in self._free_sds if params[j] < near * coordinates.least[j]}

    def warn_of_scatter(self, params: Array, residuals: tuple[Array, Array, Array]) -> bool:
        if super().warn_of_scatter(params, residuals):
            return True
        if "initial" not in self.family.effects and residual_warnings.warn_if_units_start_apart(
            self.readings, residuals[1]
        ):
            return True
        return self._warn_if_spread_is_near_zero(params)

    def _warn_if_spread_is_near_zero(self, params: Array) -> bool:
        """The likelihood is even in a standard deviation, so near 0 it is far from quadratic."""
        variance, at_zero = Fit(self.likelihood, params).cov.diagonal(), self.limits_reached(params)
        near = [j for j in self._free_sds if j in at_zero or params[j] ** 2 < 4 * variance[j]]
        if near:
            where = "as 0" if len(near) == len(at_zero) else "within two standard errors of 0"
            warn(
                f"{' and '.join(self.family.names[j] for j in near)} "
                f"{'is' if len(near) == 1 else 'are'} estimated {where}: the readings do not "
                "resolve that spread between units. Standard errors and Wald bounds cannot then "
                "be trusted, so use likelihood or calibrated bounds. If the spread is known, give "
                "it with fixed=."
            )
        return bool(near)

    def facts(self, censoring: str | None) -> dict[str, str]:
        units = int(self.readings.first.sum())
        if units >= _FEW_UNITS or not self._free_sds:
            return super().facts(censoring)
        few = f"{units}; with so few, only method='calibrated' gives bounds that hold their level"
        return super().facts(censoring) | {"Units": few}

    def own_effects(self, params: Array) -> Array:
        """The mean of each unit's three z given its readings: (3, unit)."""
        with np.errstate(all="ignore"):
            return self.make_likelihood().effects(params[None])[0][0].T

    def residuals(self, params: Array) -> tuple[Array, Array, Array]:
        z = self.own_effects(params)[:, np.cumsum(self.readings.first) - 1]
        u, further = self.change(params).exposure.u, self.life.further_values(params[None])
        sigma = np.exp(params[self.life.coordinates().log_sigma])
        residual = (self.readings.y - self.life.own_level(u, z, *further)[0]) / sigma
        return np.arange(residual.size), residual, residual

    def linearized(self, params: Array) -> Linearized:
        life, model, readings = self.life, self.family.model, self.readings
        z = self.own_effects(params)[:, np.cumsum(readings.first) - 1]
        exposure, further = self.change(params).exposure, life.further_values(params[None])
        fitted, gradient = life.linearized(
            lambda u, *rest: life.own_level(u, z, *rest), params[None], exposure
        )
        m = life.own_values(z, *further)[0]
        v = model.argument(exposure.u - m, model.split(further)[1])[0]
        g, sigma = model.path.curve.value(v), np.exp(params[life.coordinates().log_sigma])
        own = {
            "mu": model.path.curve.slopes(v, g)[0],
            "range": g,
            "initial": 1 - g * (model.path.end == "zero"),
        }
        return Linearized(
            *(np.arange(v.size), (readings.y - fitted[0]) / sigma),
            *(gradient[0][:, self.mean_parameters] / sigma, fitted[0], 1 / sigma),
            np.column_stack([own[name] for name in life.effects]),
        )

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        return UnitsExperiment.like(self.life, self.readings, nodes=self.nodes)


@dataclass
class UnitsExperiment(RepeatedExperiment):
    life: UnitLife
    nodes: tuple[int, int] = field(default=NODES[1], kw_only=True)

    def _readings(self, params: Array, schedule: Schedule, z: Array, noise: Array) -> Array:
        """For z of shape (3, test, unit), and noise of shape (test, reading)."""
        life = self.life
        ages, further = (
            Ages.of(life.clock.rows(schedule.group), schedule.time),
            life.further_values(params[None]),
        )
        u = ages.log_exposure(params[None, : life.clock.k], None).u
        sigma = np.exp(life.model.split(further)[2])
        return life.own_level(u, z[..., schedule.unit], *further) + sigma * noise

    def draw(self, params: Array, seed: Sequence[int], size: int) -> SimulatedTests:
        rng, schedule = np.random.default_rng(seed), self.schedule
        z = rng.standard_normal((3, size, schedule.unit[-1] + 1))
        noise = rng.standard_normal((size, schedule.time.size))
        return _Tests(size, seed, schedule, self._readings(params, schedule, z, noise))

    def cost(self, params: Array) -> int:
        inner = self.nodes[1] ** ("range" in self.life.effects) * 3 ** (
            "initial" in self.life.effects
        )
        return self.readings + int(self.units.sum()) * self.nodes[0] * inner

    def information(self, params: Array) -> tuple[Array, Array]:
        """The covariance of the scores of evenly spread units, which is good to about 1%."""
        from scipy.stats import qmc

        found = []
        for group in range(self.units.size):
            time = self._times(group)
            schedule = Schedule(np.full(time.size, group), np.zeros(time.size, dtype=np.intp), time)
            points = special.ndtri(qmc.Sobol(3 + time.size, seed=0).random(_SCORES).clip(1e-12))
            y = self._readings(params, schedule, points.T[:3, :, None], points[:, 3:])
            first = np.tile(schedule.first, _SCORES)
            rows, times = np.full(first.size, group), np.tile(time, _SCORES)
            blocks = blocks_of(self.life, rows, first, times, y.ravel())
            with np.errstate(all="ignore"):
                scores = UnitsLikelihood(self.life, blocks, self.nodes).scores(params[None])[0]
            found.append(scores.T @ scores / _SCORES)
        return np.array(found), self.failing(params)


@dataclass
class _Tests(SimulatedTests):
    size: int
    seed: Sequence[int]
    schedule: Schedule
    y: Array  # (tests, readings)

    def likelihood(self, experiment: Any, test: int | None = None) -> Likelihood:
        schedule, y = self.schedule, self.y if test is None else self.y[test]
        blocks = blocks_of(experiment.life, schedule.group, schedule.first, schedule.time, y)
        return UnitsLikelihood(experiment.life, blocks, experiment.nodes, test is not None)

    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        return self.schedule.columns(self.y[test])
