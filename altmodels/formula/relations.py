"""The table of stress relations. To add one, add an entry to `RELATIONS`.

Each column falls as stress rises, so its coefficient is positive where stress shortens
life. Outside its domain a relation gives NaN, and the caller reports the row.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array
from altmodels.formula import units

# The reciprocal of Boltzmann's constant.
KELVIN_PER_EV = 11604.518
_TO_KELVIN = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}


def _floats(column: Any) -> Array:
    # numpy takes far longer over a Series than over its values.
    return np.asarray(getattr(column, "values", column), dtype=float)


def _kelvin(t: Any, unit: str) -> Array:
    if not isinstance(unit, str) or unit.upper() not in _TO_KELVIN:
        raise ValueError(f"unit={unit!r} must be 'C', 'K' or 'F'.")
    zero, degree = _TO_KELVIN[unit.upper()]
    kelvin = (_floats(t) + zero) * degree
    return np.where(kelvin >= 0, kelvin, np.nan)


def arrhenius(t: Any, unit: str = "C") -> Array:
    return KELVIN_PER_EV / _kelvin(t, unit)


def _eyring_offset(t: Any, unit: str = "C") -> Array:
    return -np.log(_kelvin(t, unit))


def inverse_power(v: Any) -> Array:
    return -np.log(_floats(v))


def humidity(rh: Any) -> Array:
    rh = _floats(rh)
    return np.log((100 - rh) / rh)


def offset(x: Any) -> Array:
    return _floats(x)


def _temperature(t: Any, unit: str = "C") -> tuple[Array, str]:
    return _floats(t), units.TEMPERATURES[unit.upper()]


def peck(rh: Any) -> Array:
    return inverse_power(rh)


def coffin_manson(swing: Any) -> Array:
    return inverse_power(swing)


@dataclass(frozen=True)
class UnitCheck:
    """How to tell whether a relation's stress is in the unit that it is read in."""

    # From the relation's own arguments: the stresses, and their unit (None if any will do).
    read: Callable[..., tuple[Array, str | None]]
    # From those two: the unit that the values seem to be in, if they show one.
    seen: Callable[[Array, str | None], str | None]
    # For each unit that the stress may really be in, what to write.
    advice: Mapping[str, str]
    named: Callable[[str], str | None] = lambda name: None


@dataclass(frozen=True)
class Relation:
    """A stress relation: its design column, its part of mu's offset, and its words."""

    column: Callable[..., Array]
    meaning: str
    domain: str
    offset: Callable[..., Array] | None = None
    unit_check: UnitCheck | None = None


_TEMPERATURE = UnitCheck(
    _temperature,
    units.temperature_seen,
    {unit: f"write unit={letter!r} in the call" for letter, unit in units.TEMPERATURES.items()},
    units.temperature_named,
)
_PERCENT = UnitCheck(
    lambda rh: (_floats(rh), units.PERCENT),
    units.humidity_seen,
    {units.FRACTION: "multiply it by 100, in the data and in at"},
)
_PERCENT_OR_FRACTION = UnitCheck(lambda rh: (_floats(rh), None), units.humidity_seen, {})
_ENERGY, _WARM = "activation energy, eV", "a temperature above absolute zero"
RELATIONS = {
    "arrhenius": Relation(arrhenius, _ENERGY, _WARM, unit_check=_TEMPERATURE),
    "eyring": Relation(arrhenius, _ENERGY, _WARM, _eyring_offset, _TEMPERATURE),
    "inverse_power": Relation(inverse_power, "power n in life ~ stress^-n", "a stress above 0"),
    "humidity": Relation(
        humidity, "humidity exponent", "a percentage between 0 and 100", unit_check=_PERCENT
    ),
    "peck": Relation(
        peck, "power n in life ~ humidity^-n", "a humidity above 0", unit_check=_PERCENT_OR_FRACTION
    ),
    "coffin_manson": Relation(coffin_manson, "power n in life ~ swing^-n", "a swing above 0"),
}
