"""A test's design, which can be run again by simulation."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from altmodels._typing import Array
from altmodels.protocols.basis import Basis
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Likelihood

Self = TypeVar("Self", bound="Experiment")


class SimulatedTests(ABC):
    """A batch of simulated runs of an experiment."""

    size: int
    seed: Sequence[int]  # for whatever else is drawn with them

    @abstractmethod
    def likelihood(self, experiment: Experiment, test: int | None = None) -> Likelihood:
        """Of the whole batch, or of one test as a data set of its own.

        Use `Experiment.likelihood`, which calls this.
        """

    @abstractmethod
    def columns(self, test: int) -> tuple[Array, dict[str, Array]]:
        """One test as users would record it: each row's group, and the columns of its outcomes."""


@dataclass
class Experiment(ABC):
    """Groups of like units, one for each row of `life`, and how each group is watched.

    A group is read at its `inspections`, and then watched without a break until its `stop`. That
    is the last inspection if the group is only inspected, and it may be infinite. The groups of a
    pool stop together at the pool's r-th failure, if that comes sooner.
    """

    life: LifeDistribution
    units: Array
    stop: Array
    entry: Array  # -inf for units watched from the start
    inspections: dict[int, Array] = field(default_factory=dict)  # by group
    pools: list[tuple[Array, int]] = field(default_factory=list)  # groups, r
    # What the analysis of a run takes as known. The core sets this; a family need not.
    fixed: FixedValues = field(default_factory=FixedValues, kw_only=True)
    # Where a real test is repeated: for each group, a row of its data with the same conditions.
    rows: Array | None = field(default=None, kw_only=True)

    @abstractmethod
    def draw(self, params: Array, seed: Sequence[int], size: int) -> SimulatedTests:
        """`size` tests. With the same seed, they should move smoothly with the parameters."""

    @abstractmethod
    def cost(self, params: Array) -> int:
        """About how many numbers one test takes, for sizing batches."""

    @abstractmethod
    def information(self, params: Array) -> tuple[Array, Array]:
        """For one unit of each group: its Fisher information, and its chance to be seen to fail."""

    @property
    def pivotal(self) -> bool:
        """Whether a percentile's likelihood root is distributed alike under all parameters."""
        return False

    @property
    def independent_units(self) -> bool:
        """If not, `information` holds only for these groups, or for copies of them all."""
        return True

    def likelihood(self, tests: SimulatedTests, test: int | None = None) -> Likelihood:
        """The likelihood that an analysis of these tests, or of one of them, would use."""
        return self.fixed.holding(tests.likelihood(self, test))

    def rebased(self: Self, basis: Basis) -> Self:
        """The same experiment in the basis' working parameters."""
        return replace(self, life=self.life.rebased(basis), fixed=basis.fixed)
