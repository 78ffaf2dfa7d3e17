"""Parameters whose values are taken as known. They wrap any likelihood.

A fixed parameter keeps its place in the parameter vector. The solver takes no step in it, and its
variance is 0, so whatever is built on those two treats it as known.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from altmodels._typing import Array
from altmodels.protocols.likelihood import Coordinates, Likelihood


@dataclass(frozen=True)
class FixedValues:
    """The known values, by the parameters' positions. There may be none."""

    values: Mapping[int, float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, position: int) -> bool:
        return position in self.values

    def mask(self, size: int) -> Array:
        """Which of `size` parameters are fixed."""
        return np.array([j in self.values for j in range(size)], dtype=bool)

    def first(self, size: int) -> FixedValues:
        """Those among the first `size` parameters."""
        return FixedValues({j: value for j, value in self.values.items() if j < size})

    def placed(self, params: Array) -> Array:
        """Parameter vectors with the known values put in."""
        if not self:
            return params
        params = params.copy()
        params[..., list(self.values)] = list(self.values.values())
        return params

    def holding(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood as a function of the other parameters. Climb it from `placed` starts."""
        return WithFixed(likelihood, self) if self else likelihood


@dataclass
class WithFixed(Likelihood):
    main: Likelihood
    fixed: FixedValues

    def evaluate(self, params: Array) -> tuple[Array, Array, Array]:
        return self.main.evaluate(params)

    def value(self, params: Array) -> Array:
        return self.main.value(params)

    def take(self, index: Array) -> WithFixed:
        return WithFixed(self.main.take(index), self.fixed)

    @cached_property
    def coordinates(self) -> Coordinates:
        coordinates = copy.copy(self.main.coordinates)
        coordinates.free = ~self.fixed.mask(coordinates.location.size)
        return coordinates

    @property
    def cost(self) -> int:
        return self.main.cost

    def per_row(self, params: Array) -> tuple[Array, Array]:
        return self.main.per_row(params)

    def has_one_ridge(self) -> bool:
        return self.main.has_one_ridge()

    def is_concave(self) -> bool:
        return self.main.is_concave()

    def is_large_sample(self) -> bool:
        return self.main.is_large_sample()
