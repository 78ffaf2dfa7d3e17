"""The life of a further unit from a batch that was tested.

That batch's effect v is uncertain even if the parameters are not, so it becomes a last parameter,
and every kind of bound then allows for it. With h(v) the log of the batch's likelihood given v
times the normal density of v, the log-likelihood is

    llf(params) + h(v) - the greatest h(v) under these params.

Its maximum is at the fit's own estimates, with v at its mode. For a batch of very many units the
bounds are those of a model that gives it a coefficient of its own; for one that shows nothing,
those of a new batch's effect.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.families.batches.dataset import BatchDataset
from altmodels.families.batches.experiment import BatchExperiment
from altmodels.families.batches.family import BatchFamily
from altmodels.families.batches.life import KnownBatchLife
from altmodels.families.batches.likelihood import BatchLikelihood
from altmodels.families.censored.likelihood import CensoredLikelihood
from altmodels.families.regression import coefficients_of_one
from altmodels.formula.table import Table, shown
from altmodels.protocols.basis import Basis
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Coordinates, Likelihood


@dataclass
class KnownBatchLikelihood(Likelihood):
    """`batches` is under a `KnownBatchLife`, and the known batch is its number 0."""

    batches: BatchLikelihood

    @cached_property
    def own(self) -> BatchLikelihood:
        return self.batches.only(0)

    def given_effect(self, params: Array) -> tuple[Array, Array, Array]:
        """The known batch's log-likelihood, with its v as the last parameter."""
        return self.own.units.evaluate(params)

    def mode(self, params: Array) -> Array:
        """Its likeliest v under each parameter vector."""
        return self.own.modes(params)[0][:, 0]

    def _h(self, params: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = self.given_effect(params)
        gradient[:, -1] -= params[:, -1]
        hessian[:, -1, -1] -= 1
        return value - params[:, -1] ** 2 / 2, gradient, hessian

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        own = params[:, :-1]
        llf, gradient, hessian = self._h(params)
        top, slope, bend = self._h(np.column_stack([own, self.mode(own)]))
        # The mode moves with the parameters, which shows only in the second derivatives.
        cross = bend[:, :-1, -1]
        bend = bend[:, :-1, :-1] - cross[:, :, None] * cross[:, None] / bend[:, -1:, -1:]
        whole = self.batches.evaluate(own)
        gradient[:, :-1] += whole[1] - slope[:, :-1]
        hessian[:, :-1, :-1] += whole[2] - bend
        return llf + whole[0] - top, gradient, hessian

    def take(self, index: Array) -> KnownBatchLikelihood:
        batches = self.batches.take(index)
        return self if batches is self.batches else replace(self, batches=batches)

    @property
    def coordinates(self) -> Coordinates:
        return self.batches.coordinates

    @property
    def cost(self) -> int:
        return 2 * self.batches.cost

    def is_large_sample(self) -> bool:
        # The effect's distribution is skewed unless the batch's own failures are many.
        return False


class KnownBatchExperiment(BatchExperiment):
    """Every batch is new in each run, the known one too, whose life is then the truth to be found.

    So that this truth stays where the parameters put it, all the effects are shifted alike, which
    the intercept takes up. Without a free intercept the known batch keeps its effect instead.
    """

    def of_batches(self, units: CensoredLikelihood) -> Likelihood:
        return KnownBatchLikelihood(BatchLikelihood(units))

    def effects(self, params: Array, drawn: Array) -> Array:
        x = np.asarray(self.life.design(self.stop)[0])
        shifted = drawn + (params[-1] - drawn[:, :1])
        if coefficients_of_one(x[:, ~self.fixed.mask(x.shape[1])]) is None:
            shifted[:, 1:] = drawn[:, 1:]
        return shifted


class KnownBatchFamily(BatchFamily):
    """Every condition is that of a unit from the batch `label`."""

    life_class = KnownBatchLife

    def __init__(self, family: BatchFamily, label: Any) -> None:
        super().__init__(family.plain, family.batch)
        effect = f"effect of {family.batch} {shown(label)}"
        self.label, self.fixed = label, family.fixed
        self.further[effect] = None
        self.names.append(effect)
        self.title = f"{family.title} ({family.batch} {label})"

    def codes(self, table: Table) -> Array | None:
        codes = super().codes(table)
        if codes is None:
            return None
        return np.where(table[self.batch].to_numpy(dtype=object) == self.label, 0, codes + 1)

    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        return KnownBatchExperiment(life, *schedule)


class KnownBatchDataset(BatchDataset):
    """The whole test's likelihood and experiment. The rows, for plots, are the batch's own."""

    def __init__(self, whole: BatchDataset, label: Any, params: Array) -> None:
        vars(self).update(vars(whole))
        self.whole, one = whole, np.ones((1, 1))
        self.family = KnownBatchFamily(whole.family, label)
        basis = whole.basis
        self.basis = Basis([*basis.blocks, one], [*basis.inverses, one], {}, basis.fixed)
        life = KnownBatchLife(
            whole.life.paper,
            whole.life.clock,
            (*whole.life.further, None),
            self.family.codes(whole.table),
        )
        likelihood = KnownBatchLikelihood(BatchLikelihood(CensoredLikelihood.of(life, whole.lives)))
        self.likelihood, self.of_batches = basis.fixed.holding(likelihood), likelihood.own
        with np.errstate(all="ignore"):
            self.params = np.append(params, self.of_batches.modes(params[None])[0][0, 0])
        rows = np.flatnonzero(life.batch == 0)
        self.table, self.lives = whole.table.rows(rows), whole.lives.rows(rows)
        self.life = replace(life.rows(rows), batch=None)

    def drawn_effect(self, draws: Array, rng: np.random.Generator) -> Array:
        """For each parameter vector, a draw of this batch's v."""
        return self.of_batches.drawn_effects(draws, rng)[:, 0]

    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        return self.whole.experiment(model, censoring)
