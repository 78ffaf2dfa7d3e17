"""The table of stress relations. To add one, add an entry to `RELATIONS`.

Each column falls as stress rises, so its coefficient is positive where stress shortens
life. Outside its domain a relation gives NaN, and the caller reports the row.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from altmodels._typing import Array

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


def _check_temperature_unit(t: Any, unit: str = "C") -> tuple[str, str] | None:
    t = _floats(t)
    if unit.upper() == "C" and t.min() >= 273 and t.max() < 700:
        return "is read as Celsius, but looks like kelvin", "add unit='K'"
    if unit.upper() == "K" and t.min() < 200 and t.max() < 273:
        return "is read as kelvin, but looks like Celsius", "leave out unit='K'"
    return None


def _check_humidity_unit(rh: Any) -> tuple[str, str] | None:
    if _floats(rh).max() <= 1:
        return "is read as percent, but looks like a fraction", "multiply it by 100"
    return None


@dataclass(frozen=True)
class Relation:
    """A stress relation: its column, its part of mu's offset, and its words."""

    column: Callable[..., Array]
    meaning: str
    domain: str
    offset: Callable[..., Array] | None = None
    # Given the same arguments, says why their unit looks wrong, and the cure.
    unit_check: Callable[..., tuple[str, str] | None] | None = None


_ENERGY, _WARM = "activation energy, eV", "a temperature above absolute zero"
RELATIONS = {
    "arrhenius": Relation(arrhenius, _ENERGY, _WARM, unit_check=_check_temperature_unit),
    "eyring": Relation(arrhenius, _ENERGY, _WARM, _eyring_offset, _check_temperature_unit),
    "inverse_power": Relation(inverse_power, "power n in life ~ stress^-n", "a stress above 0"),
    "humidity": Relation(
        humidity,
        "humidity exponent",
        "a percentage between 0 and 100",
        unit_check=_check_humidity_unit,
    ),
}
