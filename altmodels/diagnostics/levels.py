"""A fit beside its data, level by level: what the checks and the plots look at."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.formula.table import Table
from altmodels.profiles import Profile
from altmodels.protocols.family import Dataset, ParameterizedModel
from altmodels.protocols.likelihood import Fit


def value_words(value: Any) -> str:
    """A cell as a label shows it."""
    if isinstance(value, Profile):
        return repr(value).removeprefix("Profile.")
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


@dataclass
class FitWithData:
    """A model at its estimates, and the data that it was fitted to."""

    model: ParameterizedModel
    fit: Fit
    dataset: Dataset

    def __post_init__(self) -> None:
        dataset = self.dataset
        self.table, self.lives, self.data = dataset.table, dataset.lives, dataset.observations
        # The life distribution of the table's rows, which is good up to each row's last time.
        self.life = dataset.life
        self.paper, self.title = self.model.family.paper, self.model.family.title

    @property
    def params(self) -> Array:
        """The estimates, as a batch of one."""
        return self.model.params[None]

    @cached_property
    def stresses(self) -> list[str]:
        """The columns that make a condition, but for the constant of a model from arrays."""
        variables = self.model.family.variables
        if "Intercept" in (*self.model.family.names, *self.model.family.mu.names):
            return variables
        return [name for name in variables if self.table[name].nunique() > 1]

    @cached_property
    def quantities(self) -> list[str]:
        """The stresses that are numbers or profiles, and not factors."""
        factors, profiles = self.model.family.factors, self.table.profile_columns()
        return [
            name
            for name in self.stresses
            if name not in factors and (name in profiles or self.table[name].dtype.kind in "iuf")
        ]

    @cached_property
    def time_name(self) -> str:
        """The column of times, whose name usually gives their unit."""
        response = self.data.response
        if self.dataset.time_name is not None:
            return self.dataset.time_name
        if response.kind == "Interval":
            ends = [part.text for part in response.parts]
            shared = [word for word in ends[0].split("_") if word in ends[1].split("_")]
            return "_".join(shared) or "time"
        part = response.parts[0]
        return part.names[0] if part.functions == {"Q"} and part.text[-1] == ")" else part.text

    @cached_property
    def levels(self) -> tuple[Array, Array]:
        """The first row of each tested condition, and each row's level."""
        return self.table.levels(self.stresses)

    @cached_property
    def replicated(self) -> bool:
        """Whether the levels hold several units each, and not a stress for each unit."""
        return self.levels[0].size <= max(self.lives.weight.sum() / 2.5, 1)

    def words(self, row: int, table: Table | None = None, names: list[str] | None = None) -> str:
        """A condition, such as 'celsius = 170, volts = 200'."""
        table = self.table if table is None else table
        names = self.stresses if names is None else names
        return ", ".join(f"{name} = {value_words(table[name].iloc[row])}" for name in names)

    @cached_property
    def standardized(self) -> CensoredData:
        """The lives as z, in which all units are one sample if the model is right."""
        return self.life.standardized_lives(self.model.params, self.lives)

    def severity(self) -> Array:
        """A number for each row that rises as its fitted life falls."""
        lives = self.lives
        if self.life.smooth:
            return -self.life.of_failing().percentile(self.params, 0.0)[0][0]
        time = np.full(self.table.size, np.median(lives.last[lives.failed]))
        return self.model.life(self.table, time).z(self.params, time)[0]

    def moved(self, table: Table) -> CensoredData:
        """The lives that the units would have had under one condition, or one each."""
        conditions = self.model.life(table).of_failing()
        if table.size == 1:
            conditions = conditions.repeated(self.table.size)

        def time(z: Array) -> Array:
            finite = np.isfinite(z)
            return np.where(
                finite, conditions.time(self.params, np.where(finite, z, 0)[None])[0], z
            )

        z = self.life.of_failing().standardized_lives(self.model.params, self.lives)
        lower, upper = time(z.lower), time(z.upper)
        if (idle := self.life.never_fails(self.params)[0]).any():
            # Below a fatigue limit a survivor has used none of its life.
            early = np.min(upper, initial=self.lives.last.min()) / 2
            stays = conditions.never_fails(self.params)[0]
            lower = np.where(idle, np.where(stays, self.lives.lower, early), lower)
        return CensoredData(lower, upper, z.weight, time(z.entry))
