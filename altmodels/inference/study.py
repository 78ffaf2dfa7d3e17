"""A fit beside its data, level by level: what the checks and the plots look at."""

from __future__ import annotations

import re
import textwrap
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.distributions import Distribution
from altmodels.formula.observations import Observations
from altmodels.formula.table import Table
from altmodels.inference.fitted import Fitted, Valued
from altmodels.likelihood.conditions import Conditions
from altmodels.profiles import Profile


def value_words(value: Any) -> str:
    """A cell as a label shows it."""
    if isinstance(value, Profile):
        return repr(value).removeprefix("Profile.")
    return f"{value:.6g}" if isinstance(value, float | np.floating) else str(value)


def filled(text: str, width: int, indent: str = "") -> str:
    """Text in lines, which do not break inside 'celsius = 130' or '3/10 failed'."""
    glued = re.sub(r" = |(?<=\d) (?=failed)", lambda match: match[0].replace(" ", "\0"), text)
    return textwrap.fill(glued, width, subsequent_indent=indent).replace("\0", " ")


@dataclass
class Study:
    """`table` and the fit's lives hold the rows of `data` that count any units."""

    model: Valued
    fitted: Fitted
    table: Table
    data: Observations

    @property
    def lives(self) -> CensoredData:
        return self.fitted.lives

    @property
    def dist(self) -> Distribution:
        return self.model.spec.dist

    @property
    def conditions(self) -> Conditions:
        """Those of the rows, good up to each row's last time."""
        return self.fitted.sample.conditions

    @property
    def params(self) -> Array:
        """The estimates, as a batch of one."""
        return self.model.params[None]

    @cached_property
    def stresses(self) -> list[str]:
        """The columns that make a condition, but for the constant of a model from arrays."""
        spec = self.model.spec
        if spec.columns is None:
            return spec.variables
        return [name for name in spec.variables if self.table[name].nunique() > 1]

    @cached_property
    def quantities(self) -> list[str]:
        """The stresses that are numbers or profiles, and not factors."""
        factors, profiles = self.model.spec.factors, self.table.profile_columns()
        return [
            name
            for name in self.stresses
            if name not in factors and (name in profiles or self.table[name].dtype.kind in "iuf")
        ]

    @cached_property
    def time_name(self) -> str:
        """The column of times, whose name usually gives their unit."""
        response = self.data.response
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
        lives = self.lives
        lower, upper, entry = (
            self.conditions.z(self.params, time)[0]
            for time in (lives.lower, lives.upper, lives.entry)
        )
        return CensoredData(lower, upper, lives.weight, entry)

    def severity(self) -> Array:
        """A number for each row that rises as its fitted life falls."""
        conditions, lives = self.conditions, self.lives
        if conditions.paths is None:
            return -conditions.mu(self.params)[0]
        time = np.full(self.table.size, np.median(lives.last[lives.failed]))
        return self.model.conditions(self.table, time).z(self.params, time)[0]

    def moved(self, table: Table) -> CensoredData:
        """The lives that the units would have had under one condition, or one each."""
        conditions = self.model.conditions(table)
        if table.size == 1:
            conditions = conditions.rows(np.zeros(self.table.size, dtype=np.intp))

        def time(z: Array) -> Array:
            finite = np.isfinite(z)
            return np.where(
                finite, conditions.time(self.params, np.where(finite, z, 0)[None])[0], z
            )

        z = self.standardized
        return CensoredData(time(z.lower), time(z.upper), z.weight, time(z.entry))
