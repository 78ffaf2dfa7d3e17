"""What a life distribution asks of a clock."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.arrays import row_sum

# log w is held within these limits, which only a diverging fit reaches.
LOG_LIMIT = 600.0


@dataclass
class LogExposure:
    """u at some times, (B, n). In beta its gradient is -`x`, and its Hessian `curvature` or 0."""

    u: Array
    x: Array
    curvature: Array | None = None
    # Each row's level, if `curvature` has a Hessian for each level and not for each row.
    level: Array | None = field(default=None, kw_only=True)

    def add_curvature(self, weight: Array, hessian: Array) -> None:
        """Add the weighted sum of the rows' Hessians of u."""
        if self.curvature is not None:
            size, rows, k, _ = self.curvature.shape
            if self.level is not None:
                cell = np.arange(size)[:, None] * rows + self.level
                weight = np.bincount(cell.ravel(), weight.ravel(), size * rows).reshape(size, rows)
            total = row_sum(weight, self.curvature.reshape(size, rows, k * k))
            hessian[:, :k, :k] += total.reshape(size, k, k)


class ClockAtTimes(ABC):
    """A clock's rows at given times, with all that does not depend on beta worked out."""

    x: Array  # the design columns at the times themselves

    @abstractmethod
    def take(self, index: Array) -> ClockAtTimes:
        """Some members of the batch."""

    @abstractmethod
    def log_exposure(self, beta: Array, shared: dict | None) -> LogExposure:
        """u and its derivatives."""

    @abstractmethod
    def log_rate(self, beta: Array, exposure: LogExposure) -> tuple[Array, Array | float]:
        """log du/dt, (B, n), and its gradient in beta, (B, n, k)."""

    @abstractmethod
    def add_log_rate(
        self, beta: Array, exposure: LogExposure, weight: Array, gradient: Array, hessian: Array
    ) -> Array:
        """Add the derivatives of the weighted sum of log du/dt, and give that sum."""

    def at_rest(self) -> Array | bool:
        """The times at which the stress is off."""
        return False


@dataclass
class Clock(ABC):
    """The log exposure under each of n conditions. `LifeDistribution` explains most methods."""

    x: Array
    offset: Array
    smooth = True
    # Whether u is the time on some scale, less a linear function of beta.
    linear = False

    @property
    def k(self) -> int:
        """The number of parameters."""
        return self.x.shape[-1]

    @abstractmethod
    def rows(self, index: Any) -> Clock: ...

    @abstractmethod
    def at(self, time: Array) -> ClockAtTimes: ...

    @abstractmethod
    def time(self, beta: Array, u: Array) -> Array:
        """The time at which the log exposure is u; infinite if it never is."""

    @abstractmethod
    def rebased(self, matrix: Array) -> Clock:
        """With the columns ``x @ matrix``."""

    @abstractmethod
    def with_column(self, column: Callable[[Array], Array]) -> Clock:
        """With a last column that is a function of the others at each moment."""

    def visited_design_rows(self, until: Array) -> Array:
        """Design rows that span all that the units go through before the given times."""
        return self.x

    def cost(self, rows: int) -> int:
        return rows

    @property
    def ending(self) -> Array | float:
        return np.inf

    def continued(self) -> Clock:
        return self

    def corners(self, beta: Array, top: Array) -> tuple[Array, Array, Any]:
        """Unless `smooth`: the rows, log exposures and counts of `Corners`, up to u = `top`."""
        raise NotImplementedError

    def period_at(self, time: float) -> float:
        return 0.0

    def too_coarse(self, beta: Array) -> bool:
        return False


def select(x: Array, index: Any) -> Array:
    """x[index]. For rows of a matrix, numpy's take is several times quicker."""
    return x[index] if isinstance(index, slice) else x.take(index, axis=0)
