"""What a user asks of `optimize_plan`, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from altmodels import arguments
from altmodels.planning.goal import Goal
from altmodels.planning.plan import schedule
from altmodels.planning.region import read_bounds
from altmodels.protocols.family import ParameterizedModel

KINDS = ("constant", "compromise", "step", "ramp")
CRITERIA = {"variance": "variance", "mse": "mean squared error", "d": "generalised variance"}
MIDDLE_SHARE = 0.2


@dataclass(frozen=True)
class Request:
    """Make one with `read`."""

    kind: str
    goal: Goal
    bounds: dict[str, list[Any]]
    units: float
    stop: float | None
    criterion: str = "variance"  # or "mse", or "d"
    inspections: tuple[float, ...] | None = None
    start: float | None = None
    middle_share: float = MIDDLE_SHARE
    min_failures: float = 0.0

    @classmethod
    def read(
        cls,
        model: ParameterizedModel,
        kind: Any,
        bounds: Any,
        units: Any,
        stop: Any,
        p: Any,
        at: Any,
        criterion: Any,
        curvature: Any,
        inspections: Any,
        start: Any,
        middle_share: Any,
        min_failures: Any,
    ) -> Request:
        kind = arguments.choice("kind", kind, KINDS)
        criterion = arguments.choice("criterion", criterion, CRITERIA)
        bounds = read_bounds(bounds, model.family.variables, model.family.factors)
        if at is None and criterion == "d":
            at = {name: values[0] for name, values in bounds.items()}
        stop, inspections = schedule(stop, inspections)
        if start is not None and kind not in ("step", "ramp"):
            raise ValueError(f"start= is for a step or a ramp. For a {kind} plan, set the bounds.")
        if middle_share is not None and kind != "compromise":
            raise ValueError(f"middle_share= is for kind='compromise', not {kind!r}.")
        if arguments.number("min_failures", min_failures) < 0:
            raise ValueError(f"min_failures={min_failures!r} must not be negative.")
        return cls(
            kind,
            Goal.read(model, p, at, curvature),
            bounds,
            arguments.positive("units", units),
            stop,
            criterion,
            inspections,
            None if start is None else arguments.number("start", start),
            arguments.probability(
                "middle_share", MIDDLE_SHARE if middle_share is None else middle_share
            ),
            arguments.number("min_failures", min_failures),
        )

    @property
    def depends_on_units(self) -> bool:
        """Whether the best levels and shares change with the number of units."""
        return bool(self.min_failures) or (self.criterion == "mse" and self.goal.curved)
