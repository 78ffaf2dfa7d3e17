"""A model with parameter values, and the same with the data that they came from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.data.censored import CensoredData
from altmodels.formula.table import Table
from altmodels.likelihood.conditions import Basis, Conditions
from altmodels.likelihood.sample import Sample
from altmodels.specification import Specification


@dataclass
class Valued:
    """A specification with parameters, which are for the columns of `basis` if there is one."""

    spec: Specification
    params: Array
    basis: Basis | None = None

    @property
    def natural(self) -> Array:
        """The parameters for the formula's own columns."""
        return self.params if self.basis is None else self.basis.matrix @ self.params

    def conditions(self, table: Table, until: Any = np.inf) -> Conditions:
        conditions = self.spec.conditions(table, self.natural, until)
        return conditions if self.basis is None else conditions.rebased(self.basis)


@dataclass
class Fitted:
    """One data set at its maximum, in orthonormal columns."""

    sample: Sample
    lives: CensoredData
    params: Array

    @cached_property
    def _derivatives(self) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            return self.sample.evaluate(self.params[None])

    @property
    def llf(self) -> float:
        return float(self._derivatives[0][0])

    @cached_property
    def cov(self) -> Array:
        """The inverse of the observed information; a flat direction gets a vast variance."""
        information = -self._derivatives[2][0]
        scale = np.sqrt(np.abs(information.diagonal())) + 1e-150
        values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
        vectors /= scale[:, None]
        return vectors / np.maximum(np.abs(values), 1e-16) @ vectors.T

    @cached_property
    def failures(self) -> float:
        return float(self.lives.weight @ self.lives.failed)

    @cached_property
    def large_sample(self) -> bool:
        """Whether failures are so many, at all that matters, that calibration is idle.

        With 1,000 failures it moves a bound less than its own simulation error does. The
        test of leverage catches an effect that rests on a few of them.
        """
        if self.failures < 1000:
            return False
        failed = self.lives.rows(self.lives.failed)
        conditions = self.sample.conditions.rows(np.flatnonzero(self.lives.failed))
        for x in (conditions.at(failed.upper).x_now(), conditions.s):
            if x is not None:
                values, vectors = np.linalg.eigh((x.T * failed.weight) @ x)
                leverage = (x @ vectors) ** 2 @ (1 / np.maximum(values, 1e-12))
                if values[0] < 1e-9 or leverage.max() > 1 / 100:
                    return False
        return True
