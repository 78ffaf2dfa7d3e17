"""What a user asks of `optimize_plan`, checked."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from altmodels import arguments
from altmodels.planning.goal import Goal
from altmodels.planning.plan import schedule
from altmodels.simulation.engine import Settings

KINDS = ("constant", "compromise", "step", "ramp")
CRITERIA = {
    "variance": "variance",
    "mse": "mean squared error",
    "d": "generalised variance",
    "simulated": "simulated error factor",
}
MIDDLE_SHARE = 0.2


@dataclass(frozen=True)
class Request:
    """Make one with `read`."""

    kind: str
    goal: Goal
    bounds: dict[str, list[Any]]
    units: float
    stop: float | None
    criterion: str = "variance"  # the large-sample one: this, "mse" or "d"
    inspections: tuple[float, ...] | None = None
    start: float | None = None
    middle_share: float = MIDDLE_SHARE
    min_failures: float = 0.0
    levels: dict[str, list[float]] = field(default_factory=dict)  # the only values of some stresses
    most_levels: int | None = None  # of a constant plan, which rounding must not add to
    # For criterion="simulated", whose search starts from the least mean squared error.
    simulation: Settings | None = None

    @classmethod
    def read(
        cls,
        goal: Goal,
        kind: Any,
        bounds: dict[str, list[Any]],
        units: Any,
        stop: Any,
        *,
        criterion: str,
        inspections: Any,
        start: Any,
        middle_share: Any,
        min_failures: Any,
        levels: dict[str, list[float]],
        simulation: Settings,
    ) -> Request:
        """`bounds` and `levels` come from `region.read_bounds`."""
        kind, units = arguments.choice("kind", kind, KINDS), arguments.positive("units", units)
        stop, inspections = schedule(stop, inspections)
        if start is not None and kind not in ("step", "ramp"):
            raise ValueError(f"start= is for a step or a ramp. For a {kind} plan, set the bounds.")
        if middle_share is not None and kind != "compromise":
            raise ValueError(f"middle_share= is for kind='compromise', not {kind!r}.")
        if arguments.number("min_failures", min_failures) < 0:
            raise ValueError(f"min_failures={min_failures!r} must not be negative.")
        simulated = criterion == "simulated"
        if simulated and units % 1:
            raise ValueError(f"criterion='simulated' needs whole units, not units={units:g}.")
        return cls(
            kind,
            goal,
            bounds,
            units,
            stop,
            "mse" if simulated else criterion,
            inspections,
            None if start is None else arguments.number("start", start),
            arguments.probability(
                "middle_share", MIDDLE_SHARE if middle_share is None else middle_share
            ),
            arguments.number("min_failures", min_failures),
            levels,
            simulation=simulation if simulated else None,
        )

    @property
    def depends_on_units(self) -> bool:
        """Whether the best large-sample levels and shares change with the number of units."""
        biased = self.criterion == "mse" and self.goal.curved
        return bool(self.min_failures or biased or self.goal.prior)
