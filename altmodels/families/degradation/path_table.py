"""The table of degradation paths. To add a path, add one entry to `PATHS`.

With u the log of the exposure s, every path is

    mean = initial + amplitude G(power u),

where the curve G rises from 0. The amplitude is +1 or -1 for a path without an end, and otherwise
the distance from the initial level to that end.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from scipy import special

from altmodels._typing import Array

# power * u is held within these limits, so that time 0 and infinity need no case of their own.
EXTREME = 150.0


@dataclass(frozen=True)
class Curve:
    """G(v), its first two derivatives given v and G, and its inverse."""

    value: Callable[[Array], Array]
    slopes: Callable[[Array, Array], tuple[Array, Array]]
    inverse: Callable[[Array], Array]
    top: float  # G at infinity
    end: float  # a v by which G has reached `top`, to rounding


def _exp_slopes(v: Array, g: Array) -> tuple[Array, Array]:
    return g, g


def _saturating(v: Array) -> Array:
    return -np.expm1(-np.exp(v))


def _saturating_slopes(v: Array, g: Array) -> tuple[Array, Array]:
    s = np.minimum(np.exp(v), EXTREME)
    first = s * np.exp(-s)
    return first, first * (1 - s)


def _saturating_inverse(g: Array) -> Array:
    return np.log(-np.log1p(-g))


def _logistic_slopes(v: Array, g: Array) -> tuple[Array, Array]:
    first = g * special.expit(-v)
    return first, first * (1 - 2 * g)


EXPONENTIAL = Curve(np.exp, _exp_slopes, np.log, np.inf, np.inf)
_SATURATING = Curve(_saturating, _saturating_slopes, _saturating_inverse, 1.0, 4.0)
_LOGISTIC = Curve(special.expit, _logistic_slopes, special.logit, 1.0, 40.0)


@dataclass(frozen=True)
class Path:
    """A path has at most one parameter of its own: a `power` of None, or an `end` of "limit"."""

    name: str
    curve: Curve
    power: float | None
    end: Literal["limit", "zero"] | None
    equation: str

    @property
    def parameter(self) -> str | None:
        return "log_power" if self.power is None else "limit" if self.end == "limit" else None


PATHS = {
    path.name: path
    for path in (
        Path("linear", EXPONENTIAL, 1.0, None, "{initial} {sign} s"),
        Path("sqrt", EXPONENTIAL, 0.5, None, "{initial} {sign} sqrt(s)"),
        Path("power", EXPONENTIAL, None, None, "{initial} {sign} s ** {power}"),
        Path("saturating", _SATURATING, 1.0, "limit", "{initial} {sign} {range} (1 - exp(-s))"),
        Path("logistic", _LOGISTIC, None, "zero", "{initial} / (1 + s ** {power})"),
    )
}


@dataclass(frozen=True)
class Degradation:
    """A path, the way in which it runs, and where life ends, all on the left side's scale.

    The threshold is ``threshold + share * initial``, which covers "70% of the initial level" for
    a measurement, its log or any power of it. In the methods, `shape` is the path's own parameter.
    """

    path: Path
    direction: float  # 1 for a measurement that rises, -1 for one that falls
    threshold: float
    share: float = 0.0

    def split(self, further: Any) -> tuple[Any, Any, Any, list[Any]]:
        """The parameters after the coefficients of mu, as (initial, shape, log_sigma, spreads)."""
        initial, *rest = further
        shape = rest.pop(0) if self.path.parameter else 0.0
        return initial, shape, rest[0], rest[1:]

    def power(self, shape: Any) -> Any:
        return np.exp(shape) if self.path.power is None else self.path.power

    def amplitude(self, initial: Any, shape: Any) -> Any:
        if self.path.end is None:
            return self.direction
        return shape - initial if self.path.end == "limit" else -initial

    def argument(self, u: Any, shape: Any) -> Array:
        """v, the curve's argument."""
        return np.clip(self.power(shape) * u, -EXTREME, EXTREME)

    def wear(self, u: Any, initial: Any, shape: Any) -> Array:
        """How far the path has moved from the initial level toward failure."""
        curve = self.path.curve.value(self.argument(u, shape))
        return self.direction * self.amplitude(initial, shape) * curve

    def allowance(self, initial: Any) -> Any:
        """The wear at which a unit that starts from `initial` fails."""
        return self.direction * (self.threshold - (1 - self.share) * initial)

    def log_exposure_at(self, wear: Any, amplitude: Any, shape: Any) -> Array:
        """The u of a given wear: -inf for none, and inf for more than the path ever has."""
        curve = self.path.curve
        with np.errstate(divide="ignore", invalid="ignore"):
            g = wear / np.maximum(self.direction * amplitude, 0.0)
            v = curve.inverse(np.where(wear > 0, np.minimum(g, curve.top), 0.0))
        return v / self.power(shape)
