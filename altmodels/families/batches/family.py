"""The family of ``(1 | lot)``: a location-scale family whose mu has a normal effect for each batch.

Its life is that of a unit from a new batch. `known` has the life in a batch that was tested.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from altmodels._typing import Array
from altmodels.families.batches.dataset import BatchDataset
from altmodels.families.batches.experiment import BatchExperiment
from altmodels.families.batches.life import BatchLife, NewBatchLife
from altmodels.families.batches.shared import NamesBatches
from altmodels.families.clocks.base import Clock
from altmodels.families.location_scale.family import LocationScaleFamily
from altmodels.families.regression import RegressionFamily
from altmodels.formula.batches import Batches
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.family import Dataset, Derived
from altmodels.protocols.life import LifeDistribution


class BatchFamily(NamesBatches, RegressionFamily):
    """`plain` is the family without batches, and `batch` the name of their column."""

    life_class: ClassVar[type[BatchLife]] = NewBatchLife

    def __init__(self, plain: LocationScaleFamily, batch: str) -> None:
        self.plain, self.batch, self.log_sigma = plain, batch, plain.log_sigma
        further = {**plain.further, f"log_sd_{batch}": None}
        super().__init__(plain.title, plain.paper, plain.mu, further)
        self.sd = len(plain.names)

    def fix(self, values: Any) -> None:
        super().fix(values)
        self.plain.fixed = self.fixed.first(self.sd)

    def codes(self, table: Table) -> Array | None:
        """A number for each row's batch, if all rows name one."""
        if self.batch not in table or table[self.batch].isna().any():
            return None
        return Batches.of(self.batch, table[self.batch]).codes

    def make_life(self, clock: Clock, further: tuple[Array | None, ...], table: Table) -> BatchLife:
        return self.life_class(self.paper, clock, further, self.codes(table))

    def dataset(self, observations: Observations) -> Dataset:
        return BatchDataset(self, observations)

    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        assert isinstance(life, BatchLife)
        if life.batch is None:
            raise ValueError(
                f"Units of one {self.batch} are alike, so what a test can tell depends on how its "
                "units are shared among batches, and is not a sum over units that could be "
                f"optimised. Label the batch of every group, as in Group({{..., {self.batch!r}: "
                "'A'}, units=5), and compare such plans with evaluate_plan or simulate_plan. To "
                f"choose the stresses, use optimize_plan on a fit without (1 | {self.batch})."
            )
        return BatchExperiment(life, *schedule)

    def equations(self, params: Array) -> list[str]:
        life, *rest = self.plain.equations(params[: self.sd])
        sd = f"sd_{self.batch}"
        return [
            life.replace("mu + ", "mu + b + ", 1),
            *rest,
            f"b is the same for all units of a {self.batch}, and normal with mean 0 and "
            f"{sd} = {np.exp(params[self.sd]):.5g}",
        ]

    def derived(self) -> list[Derived]:
        meaning = f"spread of {'log ' * self.paper.log_time}life between batches"
        own = Derived(f"sd_{self.batch}", self.sd, np.exp, np.log, meaning)
        within = [
            replace(item, meaning=f"{item.meaning}, within a batch")
            for item in self.plain.derived()
        ]
        return [*within, own]

    def mistaken(self, experiment: Any, params: Array) -> dict[str, Array]:
        within = replace(experiment, life=experiment.life.within)
        plain, log_sd = params[: self.sd], params[self.sd]
        cases = {}
        for name, values in self.plain.mistaken(within, plain).items():
            # On untransformed time, a longer life is a change of the unit.
            rescaled = name.startswith("life x") and not self.paper.log_time
            cases[name] = np.append(values, log_sd + (np.log(float(name[6:])) if rescaled else 0))
        for factor in (0.5, 2):
            cases[f"sd_{self.batch} x {factor:g}"] = np.append(plain, log_sd + np.log(factor))
        return cases
