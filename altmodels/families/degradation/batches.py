"""A destructive test with ``(1 | lot)``, which shifts all of a batch's measurements alike.

Its life is that of a unit from a new batch. For a tested batch, that batch's V becomes a last
parameter, just as in a life test: see `families.batches.known`.
"""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.families.batches import checks
from altmodels.families.batches.known import KnownBatchLikelihood
from altmodels.families.batches.shared import InBatches, NamesBatches
from altmodels.families.degradation.coordinates import PathCoordinates
from altmodels.families.degradation.destructive import (
    DestructiveDataset,
    DestructiveExperiment,
    DestructiveFamily,
    DestructiveLife,
)
from altmodels.families.degradation.destructive_likelihood import DestructiveLikelihood, RowTerms
from altmodels.families.degradation.means import PathChange
from altmodels.families.degradation.starts import path_starts
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table, shown
from altmodels.optimize.newton import BestMaximum, maximize_from_starts
from altmodels.protocols.basis import Basis
from altmodels.protocols.checks import Check
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.likelihood import Coordinates, Likelihood


def _as(kind: Any, item: Any, **changes: Any) -> Any:
    """A dataclass's fields, in another class."""
    return kind(**{own.name: getattr(item, own.name) for own in fields(item)} | changes)


class DestructiveBatchFamily(NamesBatches, DestructiveFamily):
    def __init__(self, mu: Any, model: Any, measurement: Any, batch: str) -> None:
        self.batch = batch
        super().__init__(mu, model, measurement, [f"log_sd_{batch}"])

    def dataset(self, observations: Observations) -> Dataset:
        return DestructiveBatchDataset(self, observations)


class DestructiveBatchDataset(InBatches, DestructiveDataset):
    def require_estimable(self) -> None:
        super().require_estimable()
        units, name = self.sizes, self.batches.name
        if self.life.sd not in self.basis.fixed and (units.size < 2 or units.max() <= 1):
            fault = "only one value" if units.max() > 1 else "a value for each unit"
            raise ValueError(
                f"The spread between batches cannot be estimated: {name} has {fault}. Leave out "
                f"(1 | {name}), or give that spread with fixed={{'sd_{name}': ...}}."
            )

    def make_likelihood(self) -> DestructiveLikelihood:
        self.of_batches = super().make_likelihood()
        vars(self).pop("without_effect", None)
        return self.of_batches

    def starts(self) -> Array:
        starts = path_starts(self.life, self.readings, self.basis.fixed)
        starts[:, -2:] = starts[:, -2:-1] - np.log(2) / 2
        return self.basis.fixed.placed(starts)

    @cached_property
    def without_effect(self) -> BestMaximum:
        """The fit with a batch sd of 0."""
        fixed = self.basis.fixed.first(self.life.sd)
        likelihood = replace(self.of_batches, life=self.life.within, batch=None)
        return maximize_from_starts(fixed.holding(likelihood), self.starts()[:, :-1]).best()

    def with_ratios(self, ratios: list[float]) -> Array:
        """The fit without batches, with the batch sd at these multiples of its sigma."""
        params = self.without_effect.params
        return self.basis.fixed.placed(
            np.array([[*params, params[-1] + np.log(r)] for r in ratios])
        )

    def _fitted(self, params: Array) -> tuple[PathChange, Array, float]:
        change, mean, log_sigma = super()._fitted(params)
        shift = np.exp(params[-1]) * self.of_batches.modes(params[None])[0][0]
        return change, mean + shift[self.batches.codes], log_sigma

    def medians(self, model: ParameterizedModel, table: Table) -> Array:
        """A row that names a tested batch gets that batch's estimated effect."""
        life, position = KnownBatchLife.of(model.life(table)), self.positions(table)
        v = np.where(position < 0, 0.0, self.of_batches.modes(model.params[None])[0][0, position])
        params = np.column_stack([np.tile(model.params, (v.size, 1)), v])
        return life.rows(np.arange(v.size)[:, None]).time(params, 0.0)[:, 0]

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        found = super().check_assumptions(study, alpha, simulator)
        return [*found, checks.batch_effect(study, alpha)]


@dataclass
class KnownBatchLife(DestructiveLife):
    """The last parameter is the batch's V, so every measurement is shifted by sd V."""

    @classmethod
    def of(cls, life: Any) -> KnownBatchLife:
        return _as(cls, life, further=(*life.further, None), scale=np.append(life.scale, 1.0))

    def level_sd(self, *further: Array) -> Array:
        return np.exp(further[-3])

    def _wear_to_fail(self, *further: Array) -> Array:
        shift = np.exp(further[-2]) * further[-1]
        return self.model.allowance(further[0]) - self.model.direction * shift

    def mean_level(self, u: Array, *further: Array) -> Array:
        return super().mean_level(u, *further) + np.exp(further[-2]) * further[-1]

    def spread_scales(self, level: Array, *further: Array) -> list[Any]:
        return [np.minimum(level / np.exp(further[-2]), 1.0)] * 2

    def coordinates(self) -> PathCoordinates:
        return replace(super().coordinates(), with_effect=True)


@dataclass
class _GivenEffect(DestructiveLikelihood):
    """Of the `chosen` rows, which are one batch's, under a `KnownBatchLife`."""

    chosen: Array = field(kw_only=True)

    def _path(self, params: Array) -> tuple[PathChange, Array, Array]:
        (change, mean, slope), sd = super()._path(params), np.exp(params[:, -2:-1])
        slope[..., -2], slope[..., -1] = sd * params[:, -1:], sd
        return change, mean + sd * params[:, -1:], slope

    def _terms(self, mean: Array, log_sigma: Array) -> RowTerms:
        return RowTerms(*(term * self.chosen for term in super()._terms(mean, log_sigma)))

    def in_own_units(self, params: Array) -> tuple[Array, Array, Array]:
        llf, gradient, hessian = super().in_own_units(params)
        # The second derivatives of the shift in log sd are its first derivatives again.
        hessian[:, -2, -2:] += gradient[:, -2:]
        hessian[:, -1, -2] += gradient[:, -1]
        return llf, gradient, hessian


@dataclass
class _KnownLikelihood(KnownBatchLikelihood):
    batches: Any  # a `DestructiveLikelihood`, under the life of a new batch
    number: int | None  # None for a batch that was not tested

    @cached_property
    def own(self) -> Any:
        whole = self.batches
        life, chosen = KnownBatchLife.of(whole.life), whole.batch == self.number
        return _GivenEffect(life, whole.ages, whole.measured, chosen=chosen)

    def given_effect(self, params: Array) -> tuple[Array, Array, Array]:
        return self.own.evaluate(params)

    def mode(self, params: Array) -> Array:
        if self.number is None:
            return np.zeros(len(params))
        return self.batches.modes(params)[0][:, self.number]

    @property
    def coordinates(self) -> Coordinates:
        return self.own.coordinates


@dataclass
class _KnownExperiment(DestructiveExperiment):
    """Every batch is new in each run, and all are shifted so that the known one keeps its V.

    The path's level takes up that shift. Where it cannot, the other batches are not shifted.
    """

    number: int | None = field(kw_only=True)

    def effects(self, params: Array, drawn: Array) -> Array:
        if self.number is None:
            return drawn
        model, k = self.life.model, self.life.clock.k
        levels = range(k, k + 1 + (model.path.end == "limit"))
        movable = not (
            model.share or model.path.end == "zero" or set(levels) & {*self.fixed.values}
        )
        moved = movable | (np.arange(drawn.shape[1]) == self.number)
        return drawn + moved * (params[-1] - drawn[:, [self.number]])

    def analysed(self, likelihood: DestructiveLikelihood) -> Likelihood:
        life = _as(DestructiveLife, likelihood.life).within
        return _KnownLikelihood(replace(likelihood, life=life), self.number)


class _KnownFamily(DestructiveBatchFamily):
    life_class = KnownBatchLife

    def __init__(self, family: DestructiveBatchFamily, label: Any) -> None:
        vars(self).update(vars(family))
        effect = f"effect of {family.batch} {shown(label)}"
        self.further, self.names = family.further | {effect: None}, [*family.names, effect]
        self.title = f"{family.title} ({family.batch} {label})"


class KnownDestructiveBatch(DestructiveBatchDataset):
    """The whole test's likelihood and experiment. The rows, for plots, are the batch's own.

    A label that was not tested stands for one new batch, of which nothing is known.
    """

    def __init__(self, whole: DestructiveBatchDataset, label: Any, params: Array) -> None:
        vars(self).update(vars(whole))
        self.whole, self.number = whole, whole.batches.position(label)
        basis, one = whole.basis, np.ones((1, 1))
        self.family = _KnownFamily(whole.family, label)
        self.basis = Basis([*basis.blocks, one], [*basis.inverses, one], {}, basis.fixed)
        likelihood = _KnownLikelihood(whole.of_batches, self.number)
        self.likelihood = basis.fixed.holding(likelihood)
        self.params = np.append(params, likelihood.mode(params[None]))
        rows = np.flatnonzero(whole.batches.codes == likelihood.number)
        self.readings, self.table = whole.readings.some(rows), whole.table.rows(rows)
        self.lives, self.life = whole.lives.rows(rows), KnownBatchLife.of(whole.life.rows(rows))

    def drawn_effect(self, draws: Array, rng: np.random.Generator) -> Array:
        """For each parameter vector, a draw of this batch's V."""
        if self.number is None:
            return rng.standard_normal(len(draws))
        return self.of_batches.drawn_effects(draws, rng)[:, self.number]

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        whole = self.whole.experiment(model, censoring)
        return _as(_KnownExperiment, whole, life=KnownBatchLife.of(whole.life), number=self.number)
