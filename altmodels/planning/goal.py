"""What a test is for: a percentile at use, under planning values whose line may be wrong."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from altmodels import arguments
from altmodels._typing import Array
from altmodels.formula.table import Table
from altmodels.planning.plan import describe
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.life import LifeDistribution

# The points at which a range of curvatures is searched for its worst case.
_CURVATURES = 9


def read_curvature(curvature: Any) -> tuple[float, ...]:
    """One value, or points that span a range."""
    values = arguments.numbers("curvature", curvature)
    if not np.isfinite(values).all():
        raise ValueError(f"curvature must be a finite number or a range, not {curvature!r}.")
    return tuple(np.unique(np.linspace(values.min(), values.max(), _CURVATURES)).tolist())


@dataclass(frozen=True)
class Goal:
    """The percentile `p` at `use`. Make one with `read`."""

    model: ParameterizedModel  # with the formula's own parameters
    p: float
    use: Table
    curvatures: tuple[float, ...] = (0.0,)
    # The conditions among which xi = 1 is the harshest; by default, the plan's own.
    allowed: Table | None = None

    @classmethod
    def read(cls, model: ParameterizedModel, p: Any, at: Any, curvature: Any) -> Goal:
        p, use = arguments.probability("p", p), model.read_at(at)
        if use.size != 1:
            raise ValueError(f"A plan aims at one use condition, but at has {use.size}.")
        goal = cls(
            ParameterizedModel(model.family, model.natural), p, use, read_curvature(curvature)
        )
        if goal.curved and not goal.life.smooth:
            raise ValueError("curvature is measured from a constant use stress, not a Profile.")
        return goal

    @property
    def curved(self) -> bool:
        return any(self.curvatures)

    @cached_property
    def stress(self) -> dict[str, Any]:
        return {name: self.use[name].tolist()[0] for name in self.model.family.variables}

    @property
    def description(self) -> str:
        return f"B{100 * self.p:g}" + (f" at {describe(self.stress)}" if self.stress else "")

    @cached_property
    def life(self) -> LifeDistribution:
        return self.model.life(self.use)

    @cached_property
    def z(self) -> Array:
        return self.model.family.paper.standard.ppf(self.p)

    @cached_property
    def sigma(self) -> float:
        return float(self.life.sigma(self.model.params[None])[0, 0])

    @cached_property
    def linearized(self) -> tuple[float, Array]:
        """The percentile on the model's time scale, and its gradient."""
        life, params = self.life, self.model.params[None]
        y, gradient = (a[0, 0] for a in life.percentile(params, self.z))
        if not np.isfinite(y):
            raise ValueError(f"{self.description} is never reached: the failures end before that.")
        time = float(life.paper.to_time(y))
        if period := life.period_at(time):
            # Within a duty cycle exposure runs fast and slow: take its pace over a whole one.
            gain = life.z(params, [time + period])[0, 0] - self.z
            pace = np.expm1(self.sigma * gain) * time / period
            gradient = -life.z_gradient(params, [time])[0, 0] * self.sigma / pace
        return float(y), gradient
