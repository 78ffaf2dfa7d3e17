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
from altmodels.planning.prior_information import PriorInformation
from altmodels.protocols.family import ParameterizedModel
from altmodels.protocols.fixed import FixedValues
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
    """The percentile `p` at `use`, and what is known before the test. Make one with `read`."""

    model: ParameterizedModel  # with the formula's own parameters
    p: float
    use: Table
    curvatures: tuple[float, ...]
    fixed: FixedValues  # what the analysis will take as known
    prior: PriorInformation
    # The conditions that a search may use, of which the harshest has xi = 1. For a plan made by
    # hand it is None, and the plan's own conditions serve.
    allowed: Table | None = None

    @classmethod
    def read(
        cls,
        model: ParameterizedModel,
        p: Any,
        at: Any,
        curvature: Any = 0,
        prior: PriorInformation | None = None,
    ) -> Goal:
        p, use, family = arguments.probability("p", p), model.read_at(at), model.family
        if use.size != 1:
            raise ValueError(f"A plan aims at one use condition, but at has {use.size}.")
        if len(family.fixed) == len(family.names):
            raise ValueError(
                "Every parameter is fixed, so a test has nothing to estimate. Leave one out of "
                "fixed=, such as the intercept."
            )
        values = ParameterizedModel(family, model.natural)
        prior = PriorInformation.read(model) if prior is None else prior
        goal = cls(values, p, use, read_curvature(curvature), family.fixed, prior)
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
    def allowed_design(self) -> list[Array | None]:
        assert self.allowed is not None
        return self.model.life(self.allowed).design(np.full(self.allowed.size, np.inf))

    @cached_property
    def linearized(self) -> tuple[float, Array]:
        """Under the planning values: the percentile on the model's time scale, and its gradient."""
        y, gradient = self.percentiles(self.model.params[None])
        return float(y[0]), gradient[0]

    def percentiles(self, params: Array) -> tuple[Array, Array]:
        """The same for each of several parameter vectors."""
        life = self.life
        y, gradient = (a[:, 0].copy() for a in life.percentile(params, self.z))
        if not np.isfinite(y).all():
            raise ValueError(f"{self.description} is never reached: the failures end before that.")
        for i, time in enumerate(life.paper.to_time(y)):
            if period := life.period_at(time):
                # Within a duty cycle exposure runs fast and slow: take its pace over a whole one.
                own = params[i, None]
                gain, sigma = life.z(own, [time + period])[0, 0] - self.z, life.sigma(own)[0, 0]
                pace = np.expm1(sigma * gain) * time / period
                gradient[i] = -life.z_gradient(own, [time])[0, 0] * sigma / pace
        return y, gradient
