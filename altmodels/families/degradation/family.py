"""What all degradation models share: their parameters, their life and their words."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from altmodels._typing import Array
from altmodels.distributions import DISTRIBUTIONS
from altmodels.exceptions import warn
from altmodels.families.clocks.base import Clock
from altmodels.families.clocks.constant import ConstantClock
from altmodels.families.clocks.panels import make_clock
from altmodels.families.degradation.life import DegradationLife
from altmodels.families.degradation.path_table import EXTREME, Degradation
from altmodels.families.degradation.readings import Readings
from altmodels.families.degradation.threshold import LeftSide
from altmodels.families.regression import RegressionFamily
from altmodels.formula.table import Table
from altmodels.formula.terms import Terms
from altmodels.protocols.basis import Basis, complete
from altmodels.protocols.family import Derived


@dataclass
class Measurement:
    """What is measured and when it fails, in the user's own terms."""

    left: LeftSide
    time: str  # the name of the column
    threshold: float | str
    # The level from which every unit starts, on the left side's scale, if that is known.
    initial: float | None = None


class DegradationFamily(RegressionFamily):
    """A subclass names the `spreads`, which are the parameters after log sigma."""

    life_class: ClassVar[type[DegradationLife]]
    kind: str  # such as "destructive"
    sigma_meaning: str
    # Those of a real test; they decided the direction, and `dataset` takes them up.
    readings: Readings | None = None

    def __init__(
        self, mu: Terms, model: Degradation, measurement: Measurement, spreads: list[str]
    ) -> None:
        self.model, self.measurement, self.spreads = model, measurement, spreads
        own = ["initial", *filter(None, [model.path.parameter]), "log_sigma", *spreads]
        for name in set(own) & set(mu.names):
            raise ValueError(f"The column {name!r} has the name of a parameter. Rename it.")
        title = f"{model.path.name.capitalize()} path, {self.kind}"
        super().__init__(title, DISTRIBUTIONS["lognormal"], mu, dict.fromkeys(own))

    @property
    def name(self) -> str:
        return f"{self.model.path.name} path, {self.kind}"

    def fix(self, values: Mapping[str, float]) -> None:
        known = self.measurement.initial
        super().fix(values if known is None else {**values, "initial": known})

    def split(self, params: Array) -> tuple[Any, Any, Any, list[Any]]:
        """`Degradation.split` of one parameter vector."""
        return self.model.split(params[len(self.mu.names) :])

    def in_measurement_units(self) -> list[str]:
        """The parameters that have the unit of the left side."""
        return ["initial", "limit"]

    def basis(self, design: Array, level: float) -> Basis:
        """Orthonormal columns, and parameters for which `level` is a change of 1."""
        own = (
            np.full((1, 1), 1 / level)
            if name in self.in_measurement_units() and j not in self.fixed
            else None
            for j, name in enumerate(self.further, len(self.mu.names))
        )
        return complete([design, *own], self.fixed)

    def life_options(self) -> dict[str, Any]:
        """The fields that `life_class` adds to those of `DegradationLife`."""
        return {}

    def on_clock(self, clock: Clock) -> DegradationLife:
        size = len(self.further)
        return self.life_class(
            *(self.paper, clock, (None,) * size),
            model=self.model,
            scale=np.ones(size),
            **self.life_options(),
        )

    def life(self, table: Table, params: Any = None, until: Any = np.inf) -> DegradationLife:
        params, k = None if params is None else np.asarray(params, dtype=float), len(self.mu.names)

        def spent() -> list[Array]:
            life = self.on_clock(ConstantClock(np.zeros((1, k)), np.zeros(1)))
            z = self.paper.standard.isf(np.array([1e-6, 1e-10]))
            end = min(self.model.path.curve.end, EXTREME) / self.model.power(self.split(params)[1])
            return list(np.minimum(life.u_of(z, *life.further_values(params[None])), end).T)

        beta = None if params is None else params[:k]
        until = np.where(np.asarray(until) > 0, until, 1.0)
        return self.on_clock(make_clock(self.mu, table, True, until, beta, spent))

    def meanings(self) -> dict[int, str]:
        words = {
            "initial": f"{self.measurement.left.text} at time 0",
            "limit": "the level at which the path ends",
        }
        own = {j: words[name] for j, name in enumerate(self.names) if name in words}
        return super().meanings() | own

    def derived(self) -> list[Derived]:
        meanings = {"log_power": "of the exposure", "log_sigma": self.sigma_meaning}
        meanings |= {
            name: f"standard deviation between {'units' if name == 'log_sd_initial' else 'batches'}"
            for name in self.spreads
            if name.startswith("log_sd_")
        }
        return [
            Derived(name.removeprefix("log_"), j, np.exp, np.log, meanings[name])
            for j, name in enumerate(self.names)
            if name in meanings
        ]

    @abstractmethod
    def noise_equations(self, params: Array) -> list[str]:
        """How the readings scatter about the path, and what ends a life."""

    def equations(self, params: Array) -> list[str]:
        model, (initial, shape, _, _) = self.model, self.split(params)
        path = model.path.equation.format(
            initial=f"{initial:.6g}",
            sign="+" if model.direction > 0 else "-",
            power=f"{model.power(shape):.6g}",
            range=f"{abs(model.amplitude(initial, shape)):.6g}",
        )
        clock = f"s = {self.measurement.time} * exp(-mu), or the cumulative exposure of a profile"
        return [
            f"path = {path}",
            clock,
            super().equations(params)[0],
            *self.noise_equations(params),
        ]

    @property
    def _verb(self) -> str:
        """What the measurement does in its own units, which the left side may turn round."""
        return "rises" if (self.model.direction > 0) == self.measurement.left.rises else "falls"

    def threshold_words(self) -> str:
        left, threshold = self.measurement.left, self.measurement.threshold
        is_share = isinstance(threshold, str)
        level = f"{threshold} of the initial level" if is_share else f"{threshold:g}"
        return f"{left.column or left.text} {self._verb} to {level}"

    def warn_if_estimates_look_wrong(self, params: Array, prefix: str = "") -> None:
        super().warn_if_estimates_look_wrong(params)
        self.check_threshold(params)

    def check_threshold(self, params: Array) -> None:
        """Refuse a threshold that the path starts beyond; warn of one that it never reaches."""
        model, left, (initial, shape, _, _) = self.model, self.measurement.left, self.split(params)
        allowance, amplitude = model.allowance(initial), model.amplitude(initial, shape)
        name, threshold = left.column or left.text, self.measurement.threshold
        if allowance <= 0:
            units = f" It is in the units of {name}, not of {left.text}." * bool(left.column)
            raise ValueError(
                f"threshold={threshold!r} is on the wrong side of the initial level: {name} "
                f"starts at {left.inverse(initial)[0]:.4g} and {self._verb}, "
                f"so the typical unit would have failed before the test began.{units} Check its "
                "sign; '70%' means a fall to 70% of the initial level, and '120%' a rise by 20%."
            )
        if np.isinf(model.log_exposure_at(allowance, amplitude, shape)):
            warn(
                f"The {model.path.name} path ends at {name} = "
                f"{left.inverse(initial + amplitude)[0]:.4g}, short of the threshold, so most "
                "units never fail and most percentiles are infinite. Check the threshold, and see "
                "whether other paths fit as well, with compare_paths()."
            )

    def mistaken(self, experiment: Any, params: Array) -> dict[str, Array]:
        cases, j = super().mistaken(experiment, params), self.names.index("log_sigma")
        for factor in (0.8, 1.25):
            cases[f"sigma x {factor:g}"] = params + np.log(factor) * (np.arange(params.size) == j)
        return cases
