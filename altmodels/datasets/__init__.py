"""Published accelerated life tests, each with its description and credit."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from altmodels import arguments
from altmodels.profiles import Profile

__all__ = ["describe", "load", "names", "simulated"]


@dataclass(frozen=True, repr=False)
class Description:
    """What a bundled test was, who ran it, and a usual analysis of it."""

    name: str
    text: str
    columns: str
    credit: str
    formula: str
    dist: str
    use: dict[str, float]
    _profiles: dict[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        use = ", ".join(f"{name} = {value:g}" for name, value in self.use.items())
        return (
            f"{self.name}: {self.text}\nColumns: {self.columns}\nCredit: {self.credit}\n"
            f"Usual model: {self.formula} ({self.dist}), at {use}"
        )


_SURVIVAL = " As tabulated in R's survival package."
_SETS = {
    entry.name: entry
    for entry in (
        Description(
            "motorettes",
            "Class B insulation of 40 small motors, ten at each of four temperatures. Each level "
            "stopped at its own time, and none failed at 150 C. The design temperature is 130 C.",
            "hours; failed (1, or 0 if still running); celsius",
            "Crawford (1970), Analysis of Incomplete Life Test Data on Motorettes." + _SURVIVAL,
            "Surv(hours, failed) ~ arrhenius(celsius)",
            "lognormal",
            {"celsius": 130},
        ),
        Description(
            "oled",
            "29 white organic light-emitting diodes, run to failure at three currents. The design "
            "current is 3.20 mA.",
            "hours; milliamps",
            "Zhang, Liu, Liu, Wu and Zhou (2012), A Study of Accelerated Life Test of White OLED "
            "Based on Maximum Likelihood Estimation Using Lognormal Distribution. As tabulated by "
            "Jayawardhana and Samaranayake.",
            "hours ~ inverse_power(milliamps)",
            "lognormal",
            {"milliamps": 3.2},
        ),
        Description(
            "insulating_fluid",
            "41 times to the electrical breakdown of an insulating fluid, at four of the seven "
            "voltages of the original test. Times are in minutes, as Nelson gives them (R's help "
            "says hours).",
            "minutes; kv",
            "Nelson (1972), Graphical Analysis of Accelerated Life Test Data with the Inverse "
            "Power Law Model." + _SURVIVAL,
            "minutes ~ inverse_power(kv)",
            "weibull",
            {"kv": 20},
        ),
        Description(
            "capacitors",
            "64 glass capacitors, eight at each of two temperatures and four voltages. Each cell "
            "stopped at its fourth failure. The condition below is only an illustration.",
            "hours; failed (1, or 0 if still running); celsius; volts",
            "Zelen (1959), Factorial Experiments in Life Testing." + _SURVIVAL,
            "Surv(hours, failed) ~ arrhenius(celsius) + inverse_power(volts)",
            "weibull",
            {"celsius": 150, "volts": 150},
        ),
        Description(
            "solar_lighting",
            "A step-stress test of 35 solar lighting devices: 293 K until time 5, then 353 K until "
            "time 6, when 4 still ran.",
            "time (hundreds of hours); failed (1, or 0 if still running); kelvin (a Profile)",
            "Han and Kundu (2014), Inference for a Step-Stress Model with Competing Risks for "
            "Failure from the Generalized Exponential Distribution under Type-I Censoring.",
            'Surv(time, failed) ~ arrhenius(kelvin, unit="K")',
            "weibull",
            {"kelvin": 293},
            {"kelvin": Profile.steps([0, 5], [293, 353])},
        ),
    )
}


def names() -> list[str]:
    """The names of the bundled tests.

    Examples
    --------
    >>> alt.datasets.names()
    ['motorettes', 'oled', 'insulating_fluid', 'capacitors', 'solar_lighting']
    """
    return list(_SETS)


def describe(name: str) -> Description:
    """A bundled test's description and credit, with a usual ``formula``, ``dist`` and ``use``.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> alt.datasets.describe("motorettes").use
    {'celsius': 130}
    """
    return copy.deepcopy(_SETS[arguments.choice("name", name, _SETS)])


def load(name: str) -> pd.DataFrame:
    """A bundled test's measurements, a row for each unit.

    Parameters
    ----------
    name : str
        One of `names`.

    Examples
    --------
    >>> alt.datasets.load("oled").head(2)
         hours  milliamps
    0  1691.50       9.64
    1  2084.67       9.64
    """
    entry = describe(name)
    with (resources.files(__name__) / f"{entry.name}.csv").open("rb") as file:
        return pd.read_csv(file).assign(**entry._profiles)


def simulated(name: str) -> pd.DataFrame:
    """A made-up degradation test, for examples. No real product was measured.

    Parameters
    ----------
    name : {"bonds", "leds"}
        "bonds" is destructive: the strength in ``newtons`` of 80 bonds after some ``weeks`` at 50,
        60 or 70 ``celsius``. Its log falls with the root of time, with 1.2 eV. "leds" has repeated
        measures: the ``light`` of each ``led`` over 4,000 ``hours`` at 85, 105 or 125 ``celsius``.
        Its log falls in a straight line, with 0.45 eV.

    Examples
    --------
    >>> list(alt.datasets.simulated("leds"))
    ['led', 'celsius', 'hours', 'light']
    """
    # Unlike a Generator's, this stream is the same in every version of numpy.
    normal = np.random.RandomState(3).standard_normal

    def pace(celsius: Any, top: float, energy: float) -> Any:
        return np.exp(11604.518 * energy * (1 / (top + 273.15) - 1 / (celsius + 273.15)))

    if arguments.choice("name", name, ("bonds", "leds")) == "bonds":
        celsius = np.repeat([np.nan, 50, 60, 70], [8, 24, 24, 24])
        weeks = np.r_[np.zeros(8, dtype=int), np.tile(np.repeat([2, 6, 12, 16], 6), 3)]
        wear = np.sqrt(weeks / 12 * np.nan_to_num(pace(celsius, 70, 1.2)))
        newtons = np.round(90 * np.exp(0.15 * normal(80) - wear), 1)
        return pd.DataFrame({"celsius": celsius, "weeks": weeks, "newtons": newtons})
    led, hours = np.repeat(np.arange(18), 9), np.tile(np.arange(0, 4001, 500), 18)
    celsius, (start, rate) = 85 + 20 * (led // 6), normal((2, 18))[:, led]
    wear = hours / 12_000 * pace(celsius, 125, 0.45) * np.exp(0.25 * rate)
    light = np.round(100 * np.exp(0.03 * start + 0.008 * normal(led.size) - wear), 1)
    return pd.DataFrame({"led": led + 1, "celsius": celsius, "hours": hours, "light": light})
