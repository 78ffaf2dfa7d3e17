"""The unit of a temperature or a humidity, as a column's name or its values suggest it."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from altmodels._typing import Array

CELSIUS, KELVIN, FAHRENHEIT = "degrees Celsius", "kelvin", "degrees Fahrenheit"
PERCENT, FRACTION = "percent", "a fraction"
TEMPERATURES = {"C": CELSIUS, "K": KELVIN, "F": FAHRENHEIT}
_SPELT_OUT = {"celsius|celcius|centigrade": CELSIUS, "kelvin": KELVIN, "fahr|faren": FAHRENHEIT}
# A letter after a word for temperature or degrees: tempF, temp_k, Temp (°F), T [K], degC.
_AFTER_A_WORD = re.compile(
    r"(?:°|º|(?<![a-z])(?:deg(?:rees?|s)?|grad|temp(?:erature?|eratura)?|t[aj]?(?![a-z])))"
    r"[\s_.,/(\[-]*(?:in[\s_])?([cfk])(?![a-z])"
)
# A letter in brackets, after an underscore at the end, or alone: Oven (F), oven_k, TK, K.
_SET_APART = re.compile(r"[(\[]\s*([cfk])\s*[)\]]|_([cfk])$|^t?([cfk])$")


@lru_cache(maxsize=256)
def temperature_named(name: str) -> str | None:
    """The unit that a column's name states, as ``Temp (°F)`` does."""
    name = name.lower().replace("℉", "°f").replace("℃", "°c").strip()
    for pattern, unit in _SPELT_OUT.items():
        if re.search(pattern, name):
            return unit
    found = _AFTER_A_WORD.search(name) or _SET_APART.search(name)
    return TEMPERATURES["".join(found.groups("")).upper()] if found else None


def _are_multiples(values: Array, step: float) -> bool:
    return bool(np.abs(values - step * np.rint(values / step)).max() < 1e-3)


def temperature_seen(values: Array, read_as: str | None) -> str | None:
    """The unit that temperatures seem to be in, if it is not the one that they are read in.

    Ovens are set to round numbers. So 358.15 and 398.15 are kelvin, and 185 and 257, which are
    85 and 125 Celsius, are Fahrenheit.
    """
    low, high = values.min(), values.max()
    if read_as != KELVIN and low > 200 and _are_multiples(values - 273.15, 1):
        return KELVIN
    converted = low < high and _are_multiples((values - 32) / 1.8, 5)
    if read_as != FAHRENHEIT and converted and not _are_multiples(values, 5):
        return FAHRENHEIT
    if read_as == CELSIUS and low >= 273 and high < 700:
        return KELVIN
    return CELSIUS if read_as == KELVIN and low < 200 and high < 273 else None


def humidity_seen(values: Array, read_as: str | None) -> str | None:
    """Whether relative humidities seem to be fractions or percentages."""
    return FRACTION if values.max() <= 1 else PERCENT
