"""One small simulated test for each kind of model, all in hours and degrees Celsius."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

import altmodels as alt

LEVELS, STOP, READINGS = (100, 125, 150), 3000, [250, 500, 1000, 2000]
SLOPE = "arrhenius(celsius)"
LIVES, WEAR = f"Surv(hours, failed) ~ {SLOPE}", f"wear ~ {SLOPE}"
STEPS = [alt.Profile.steps([0, at, 2 * at], LEVELS) for at in (300, 900)]


def scale(celsius, energy=0.6):
    """A life of 1,000 hours at 125 degrees."""
    return 1000 * np.exp(energy * 11604.5 * (1 / (np.asarray(celsius) + 273.15) - 1 / 398.15))


def under_steps(lives, energy=0.6):
    """The times at which units on the two profiles use up these lives, given at 125 degrees."""
    rate, found = 1000 / scale(LEVELS, energy), []
    for at, own in zip((300, 900), np.split(lives, 2)):
        spans = np.array([at, at, 1e9])
        found.append(np.interp(own, np.cumsum([0, *spans * rate]), np.cumsum([0, *spans])))
    return np.concatenate(found)


def censored(celsius, hours, stop=STOP, **columns):
    columns |= {"hours": np.minimum(hours, stop), "failed": hours < stop}
    return pd.DataFrame({"celsius": celsius, **columns})


def life_test(rng, each=10, steps=False, lots=0, modes=False, share=1.0, limit=None):
    size = 3 * each
    celsius = np.repeat(np.array(STEPS if steps else LEVELS), size // (2 if steps else 3))

    def lives(energy, shape, factor=1.0):
        z = factor * rng.weibull(shape, size)
        if limit:
            return 1000 * z * ((celsius - limit) / (125 - limit)) ** -2.0
        return under_steps(1000 * z, energy) if steps else scale(celsius, energy) * z

    lot = np.arange(size) % max(lots, 1)
    hours = lives(
        0.6, 30 if limit else 3, np.exp(0.5 * rng.normal(size=lots))[lot] if lots else 1.0
    )
    columns = {"lot": np.array(list("ABCDEF"))[lot]} if lots else {}
    if modes:
        other = lives(0.45, 2, 1.2)
        hours, columns["mode"] = np.minimum(hours, other), np.where(hours < other, "seal", "wear")
        columns["mode"] = np.where(hours < STOP, columns["mode"], "censored")
    hours = np.where(rng.random(size) < share, hours, np.inf)
    return censored(celsius, hours, 3 * STOP if share < 1 or limit else STOP, **columns)


def wear_test(rng, kind):
    """Wear starts at 10, and passes the threshold of 20 after about `scale` hours."""
    celsius, hours = np.repeat(LEVELS, 16), np.tile(READINGS, 12)
    unit, mean = np.arange(48) // 4, 10 * hours / scale(celsius, 0.4)
    rise = np.diff(mean.reshape(12, 4), prepend=0)
    columns = {"unit": unit}
    if kind == "repeated":
        wear = mean * rng.lognormal(0, 0.25, 12)[unit] + rng.normal(0, 0.6, 12)[unit]
        wear = wear + rng.normal(0, 0.2, 48)
    elif kind == "wiener":
        wear = rng.normal(rise, 0.5 * np.sqrt(rise)).cumsum(axis=1).ravel()
    elif kind == "gamma":
        wear = rng.gamma(rise / 0.25, 0.25).cumsum(axis=1).ravel()
    else:
        wear, columns = mean + rng.normal(0, 1, 48), {}
    if kind == "lots":
        wear, columns = (
            wear + rng.normal(0, 1, 4)[unit % 4],
            {"lot": np.array(list("ABCD"))[unit % 4]},
        )
    return pd.DataFrame({"celsius": celsius, "hours": hours, "wear": 10 + wear, **columns})


@dataclass
class Case:
    kind: type
    formula: str
    data: pd.DataFrame
    options: dict = field(default_factory=dict)
    priors: dict = field(default_factory=dict)
    slope: str = SLOPE

    def model(self, **more):
        fixed = self.options.get("fixed", {}) | more.pop("fixed", {})
        return self.kind.from_formula(self.formula, self.data, **self.options | {"fixed": fixed})

    @cached_property
    def fit(self):
        return self.model().fit()

    @cached_property
    def posterior(self):
        return self.fit.model.fit_bayes(self.priors or {self.slope: (0.2, 1.2)}, 40)


def cases():
    def rng():
        return np.random.default_rng(1)

    def worn(kind, formula=WEAR, priors=None, **options):
        options |= {"time": "hours", "threshold": 20}
        return Case(alt.DegradationModel, formula, wear_test(rng(), kind), options, priors or {})

    life, steps, modes = alt.ALTModel, alt.CumulativeExposureModel, alt.CompetingModesModel
    lots, sd = f"{LIVES} + (1 | lot)", {"sd_lot": (0.1, 3)}
    by_mode = f"Surv(hours, mode) ~ {SLOPE}"
    power = "inverse_power(celsius - limit)"
    passed = censored(LEVELS, np.full(3, np.inf), units=10)
    return {
        "constant stress": Case(life, LIVES, life_test(rng())),
        "cumulative exposure": Case(steps, LIVES, life_test(rng(), steps=True)),
        "sigma formula": Case(life, LIVES, life_test(rng()), {"sigma_formula": SLOPE}),
        "gengamma": Case(
            life, LIVES, life_test(rng(), 20), {"dist": "gengamma"}, {"lambda": (-1, 3)}
        ),
        "defective": Case(
            life, LIVES, life_test(rng(), 16, share=0.7), {"defective": True}, {"share": (0.3, 0.9)}
        ),
        "parameters": Case(
            life,
            f"Surv(hours, failed) ~ {power}",
            life_test(rng(), limit=50),
            {"parameters": {"limit": 40}},
            {"limit": (20, 75)},
            power,
        ),
        "batches": Case(life, lots, life_test(rng(), lots=5), {"dist": "lognormal"}, sd),
        "modes": Case(modes, by_mode, life_test(rng(), 14, modes=True), slope=f"seal:{SLOPE}"),
        "destructive": worn("destructive"),
        "destructive in batches": worn("lots", f"{WEAR} + (1 | lot)", sd),
        "repeated measures": worn("repeated", unit="unit"),
        "Wiener process": worn("wiener", unit="unit", process="wiener", initial=10),
        "gamma process": worn("gamma", unit="unit", process="gamma", initial=10),
        "modes under steps": Case(
            modes, by_mode, life_test(rng(), 20, steps=True, modes=True), slope=f"seal:{SLOPE}"
        ),
        "batches with a fixed slope": Case(
            life, lots, life_test(rng(), lots=5), {"fixed": {SLOPE: 0.6}, "dist": "lognormal"}, sd
        ),
        "no failure": Case(
            life,
            LIVES,
            passed,
            {"weights": "units", "fixed": {SLOPE: 0.6, "shape": 2}},
            {"Intercept": (-12, -4)},
        ),
    }
