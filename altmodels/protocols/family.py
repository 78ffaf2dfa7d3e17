"""A model without parameter values; the same with its data; and the same with values."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import Distribution
from altmodels.formula.observations import Observations
from altmodels.formula.relations import warn_if_implausible
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.protocols.basis import Basis
from altmodels.protocols.checks import Check
from altmodels.protocols.experiment import Experiment
from altmodels.protocols.fixed import FixedValues
from altmodels.protocols.life import LifeDistribution
from altmodels.protocols.likelihood import Fit, Likelihood
from altmodels.report.levels import levels_section
from altmodels.report.sections import Section


@dataclass
class Derived:
    """A rising or falling function of one parameter, which a summary shows beside it."""

    name: str
    parameter: int
    function: Callable[[Any], Any]
    inverse: Callable[[Any], Any]
    meaning: str


def _spelling(name: Any) -> str:
    """A name without what users would write either way: its spaces and its kind of quotes."""
    return "".join(str(name).split()).replace('"', "'")


class Family(ABC):
    """A model without its parameter values. All its methods take the formula's own parameters."""

    title: str  # such as "Weibull"
    paper: Distribution  # see `LifeDistribution`
    names: list[str]  # of the parameters
    variables: list[str]  # the columns that make a condition
    factors: list[str]  # those of them that enter as factors
    mu: Terms  # the stress relation, which gives plots and plans their stress scale
    fixed = FixedValues()  # see `fix`

    @property
    def name(self) -> str:
        """The distribution's name, as users give it in ``dist=``."""
        return self.paper.name

    @abstractmethod
    def read_at(self, at: Any, name: str = "at") -> Table:
        """Conditions as users give them, checked. `name` is the argument's, for messages."""

    @abstractmethod
    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> LifeDistribution:
        """The distribution of life under the table's conditions.

        Profiles are followed at least `until`, one time or one for each row; where that is
        infinite, until every unit has failed under `params`. Given `params`, any quadrature
        suits them.
        """

    @abstractmethod
    def dataset(self, observations: Observations) -> Dataset:
        """A test's data under this model."""

    @abstractmethod
    def experiment(self, life: LifeDistribution, *schedule: Any) -> Experiment:
        """A planned test. `schedule` holds the other fields of an `Experiment`."""

    @abstractmethod
    def equations(self, params: Array) -> list[str]:
        """The model in words and numbers, a line for each equation."""

    def meanings(self) -> dict[int, str]:
        """What some of the parameters mean, by their position."""
        return {column: relation.meaning for column, relation in self.mu.relations.items()}

    def derived(self) -> list[Derived]:
        """Functions of single parameters that engineers know better, such as a Weibull shape."""
        return []

    def quantities(self) -> list[Derived]:
        """Each parameter as it is, and then the `derived` ones."""
        meanings, own = self.meanings(), enumerate(self.names)
        found = [Derived(name, j, np.positive, np.positive, meanings.get(j, "")) for j, name in own]
        return found + self.derived()

    def parameter(self, name: Any, argument: str) -> Derived:
        """The parameter, or the function of one, that a key of `argument` names."""
        own, every = len(self.names), self.quantities()
        known = {_spelling(item.name): item for item in (*every[own:], *every[:own])}
        found = known.get(_spelling(name))
        if found is None:
            names = [item.name for item in known.values()]
            raise ValueError(
                f"{argument} names {name!r}, which is not a parameter of this model."
                f"{arguments.nearest(str(name), names)} Its parameters are {', '.join(names)}."
            )
        return found

    def familiar_name(self, parameter: int) -> str:
        """The name under which engineers would state a parameter, such as ``shape``."""
        names = [item.name for item in self.derived() if item.parameter == parameter]
        return names[-1] if names else self.names[parameter]

    def fix(self, values: Mapping[str, float]) -> None:
        """Take some parameters as known. This must come before `dataset`."""
        known: dict[int, float] = {}
        for name, value in values.items():
            item = self.parameter(name, "fixed")
            if item.parameter in known:
                raise ValueError(f"fixed sets {self.names[item.parameter]} twice. Give it once.")
            with np.errstate(all="ignore"):
                known[item.parameter] = float(item.inverse(value))
            if not np.isfinite(known[item.parameter]):
                raise ValueError(f"In fixed, {name} = {value:g} is not a value that it can have.")
            warn_if_implausible(f"In fixed, {name} is", item.meaning, value, value, value)
        self.fixed = FixedValues(known)

    def why_not_estimable(self, parameter: int, others: Array, table: Table) -> str:
        """A message for a parameter whose design column is a combination of those of `others`."""
        names = ", ".join(self.names[j] for j in others) or "nothing"
        return f"{self.names[parameter]} cannot be told apart from {names}. Drop a term."

    def mistaken(self, experiment: Experiment, params: Array) -> dict[str, Array]:
        """Planning values that are wrong in one way at a time, by the name of the mistake."""
        return {}

    def by_mode(self) -> dict[str, Family]:
        """If units can fail in several ways: for each, the family with that failure mode alone."""
        return {}

    def warn_if_units_are_dependent(self, answer: str) -> None:  # noqa: B027
        """Warn that an `answer`, which takes every further unit for independent, may not hold."""

    def warn_if_data_look_wrong(self) -> None:  # noqa: B027
        """Warn of what looks like a slip in the data that the terms were learnt from."""

    def warn_if_estimates_look_wrong(self, params: Array) -> None:  # noqa: B027
        """Warn of parameter values that suggest a slip, such as life rising with stress."""

    def warn_if_question_looks_wrong(self, params: Array, at: Table) -> None:  # noqa: B027
        """Warn of conditions at which a fit's relation cannot be believed."""


class Dataset(ABC):
    """One real test under a family. Its methods take the working parameters of its `basis`."""

    family: Family
    observations: Observations
    basis: Basis  # made with the family's `fixed`
    likelihood: Likelihood  # wrapped by ``basis.fixed.holding``
    # The rows of the observations that count any units, with their conditions and their lives.
    present: Any
    table: Table
    life: LifeDistribution
    lives: CensoredData
    # False if units were measured and not watched to failure. `lives` then has only their ages.
    sees_lives = True
    time_name: str | None = None  # the column of times, if the formula's left side is not that
    # For statsmodels, with a row for each of the observations.
    endog: Array
    exog: Array

    @abstractmethod
    def starts(self) -> Array:
        """Starting values, a row for each; the most promising comes first."""

    @abstractmethod
    def estimate(self, start: Array | None) -> Array:
        """The parameters that maximise the likelihood, or a ValueError that says why none do."""

    @abstractmethod
    def experiment(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        """The test as it was run, for repeating it. See `ALTModel.from_formula` for `censoring`."""

    @abstractmethod
    def facts(self, censoring: str | None) -> dict[str, str]:
        """What a summary says of how the test was run."""

    def as_analysed(self, model: ParameterizedModel, censoring: str | None) -> Experiment:
        """`experiment`, whose repeats are analysed as this test is."""
        return replace(self.experiment(model, censoring), fixed=self.basis.fixed)

    @cached_property
    def failure_modes(self) -> dict[str, Array]:
        """If the model knows of failure modes: the rows that failed by each."""
        return {}

    @property
    def has_no_failure(self) -> bool:
        """Whether this is a test of lives in which every unit survived."""
        return False

    @property
    def outcomes(self) -> CensoredData:
        """What the likelihood is of. Two fits can be compared only if this is the same."""
        return self.lives

    def levels(self) -> Section:
        """A summary's table of what was seen at each level."""
        return levels_section(self.table, self.family.variables, self.lives, self.failure_modes)

    @property
    def title(self) -> str:
        """A summary's first line."""
        return f"{self.family.title} accelerated life test"

    def equations(self, params: Array) -> list[str]:
        """The family's equations, and whatever else these data call for."""
        return self.family.equations(params)

    def limits_reached(self, params: Array) -> dict[int, float]:
        """The estimates that stand for an end of their range, such as log 0, and those ends."""
        return {}

    def refine(self, params: Array) -> bool:
        """Make any quadrature fine enough for these parameters; say if that changed anything."""
        return False

    def check_assumptions(self, study: Any, alpha: float, simulator: Any) -> list[Check]:
        """A row for each test of the model, given the fit as a `FitWithData` and a `Simulator`."""
        raise ValueError("This model has no formal checks. Look at plot_residuals().")

    def content_corrected(
        self, fit: Fit, at: Table, life: LifeDistribution, censoring: str | None, *request: Any
    ) -> float:
        """z of a published tolerance bound at one condition, for (side, content, confidence)."""
        raise ValueError(
            "method='content-corrected' is for one published Rayleigh design. Use "
            "method='calibrated', which serves any model."
        )


@dataclass
class ParameterizedModel:
    """A family with parameter values, which are the working ones of `basis` if there is one."""

    family: Family
    params: Array
    basis: Basis | None = None

    @property
    def natural(self) -> Array:
        """The formula's own parameters."""
        return self.params if self.basis is None else self.basis.matrix @ self.params

    def life(self, table: Table, until: Any = np.inf) -> LifeDistribution:
        """The distribution of life under the table's conditions; see `Family.life`."""
        life = self.family.life(table, self.natural, until)
        return life if self.basis is None else life.rebased(self.basis)

    def read_at(self, at: Any, name: str = "at") -> Table:
        """The conditions of a user's question."""
        table = self.family.read_at(at, name)
        if self.basis is not None:
            self.family.warn_if_question_looks_wrong(self.natural, table)
        return table
