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
from altmodels.exceptions import warn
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
    return np.where(_floats(rh) <= 100, inverse_power(rh), np.nan)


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
class Plausible:
    """The range of a relation's coefficient, and what to say of a stated value outside it."""

    low: float
    high: float
    advice: Callable[[float], str]


def _advice_on_energy(value: float) -> str:
    if value < 0:
        return (
            "A negative energy makes life longer as it gets hotter, which few mechanisms do (hot "
            "carriers are one). If heat shortens life, give it without the minus sign."
        )
    per_ev = {"kJ/mol": 96.485, "kcal/mol": 23.061}
    if value > 500:
        per_ev = {"J/mol": 96485.0, "K (as Ea/k)": KELVIN_PER_EV, "meV": 1000.0}
    cases = (
        f"{value:.4g} {unit} is {value / size:.3g} eV (divide by {size:g})"
        for unit, size in per_ev.items()
    )
    return (
        f"Most lie between 0.2 and 2 eV. If it is in another unit, convert it: {'; '.join(cases)}."
    )


@dataclass(frozen=True)
class Relation:
    """A stress relation: its design column, its part of mu's offset, and its words."""

    column: Callable[..., Array]
    meaning: str
    domain: str
    offset: Callable[..., Array] | None = None
    unit_check: UnitCheck | None = None
    plausible: Plausible | None = None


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
_IN_EV = Plausible(0.0, 5.0, _advice_on_energy)
RELATIONS = {
    "arrhenius": Relation(arrhenius, _ENERGY, _WARM, unit_check=_TEMPERATURE, plausible=_IN_EV),
    "eyring": Relation(arrhenius, _ENERGY, _WARM, _eyring_offset, _TEMPERATURE, _IN_EV),
    "inverse_power": Relation(inverse_power, "power n in life ~ stress^-n", "a stress above 0"),
    "humidity": Relation(
        humidity, "humidity exponent", "a percentage between 0 and 100", unit_check=_PERCENT
    ),
    "peck": Relation(
        peck,
        "power n in life ~ humidity^-n",
        "a humidity above 0, and at most 100",
        unit_check=_PERCENT_OR_FRACTION,
    ),
    "coffin_manson": Relation(coffin_manson, "power n in life ~ swing^-n", "a swing above 0"),
}


def warn_if_implausible(stated: str, meaning: str, low: float, value: float, high: float) -> None:
    """Warn if a `stated` range around `value` is all unlikely for a coefficient's `meaning`."""
    usual = next((r.plausible for r in RELATIONS.values() if r.meaning == meaning), None)
    if usual is not None and (high < usual.low or low > usual.high):
        warn(f"{stated} {value:.4g}, an unlikely value ({meaning}). {usual.advice(value)}")
