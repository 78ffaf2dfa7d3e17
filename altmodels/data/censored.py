"""Censored and truncated lives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array


@dataclass
class CensoredData:
    """What was seen of each row's units: `weight` of them failed in (lower, upper].

    Equal ends are an exact time. `upper` is inf for survivors and `lower` is -inf for
    failures before the first look. `entry` is -inf for units watched from the start.
    """

    lower: Array
    upper: Array
    weight: Array
    entry: Array

    @property
    def failed(self) -> Array:
        return self.upper < np.inf

    @property
    def exact(self) -> Array:
        return self.lower == self.upper

    @property
    def last(self) -> Array:
        """The last time at which each row was looked at."""
        return np.where(self.failed, self.upper, self.lower)

    def rows(self, index: Any) -> CensoredData:
        return CensoredData(
            self.lower[index], self.upper[index], self.weight[index], self.entry[index]
        )
