"""Every kind of plot, on the bundled tests and on hard ones."""

from functools import partial

import numpy as np
import pandas as pd

import altmodels as alt
from tests.support import MOTORS, USE, exposure, fit, lives, motors

TIME = "hours on test until the first $ partial discharge <b>above 5%</b> of the rated $\\level"
STRESS = "_voltage_across_the_thinnest_part_of_the_winding_insulation_in_$kV$"
FIT_PLOTS = ("probability", "life_stress", "residuals", "profiles", "reliability", "hazard")


def bundled(name):
    about = alt.datasets.describe(name)
    data = alt.datasets.load(name)
    return (exposure if about._profiles else fit)(about.formula, data, about.dist), about.use


def long_names():
    data = lives().rename(columns={"time": TIME, "kv": STRESS})
    return fit(f"Q({TIME!r}) ~ inverse_power(Q({STRESS!r}))", data), {STRESS: 15}


def many_levels():
    """Twelve levels that are inspected, so that counts stand close together."""
    kv = np.repeat(np.linspace(20, 31, 12), 40)
    time = 9e6 * (kv / 20) ** -3 * np.random.RandomState(0).weibull(2, kv.size)
    lower = np.minimum(time // 2e6 * 2e6, 8e6)
    data = pd.DataFrame(
        {"kv": kv, "lower": lower, "upper": np.where(time < 8e6, lower + 2e6, np.nan)}
    )
    return fit("Interval(lower, upper) ~ inverse_power(kv)", data), {"kv": 15}


def long_categories():
    names = [f"Supplier {letter} of $ epoxy-impregnated mica" for letter in "ABCDEF"]
    return fit("time ~ maker", lives().assign(maker=names * 5)), {"maker": names[0]}


def modes():
    data = lives(n=60).assign(other=lives(n=60, seed=1, power=1.5)["time"] * 0.6)
    data["mode"] = np.where(data["time"] < data["other"], "wear", "seal")
    data["time"] = data[["time", "other"]].min(axis=1)
    return alt.CompetingModesModel.from_formula("Surv(time, mode) ~ inverse_power(kv)", data).fit()


def no_failure():
    lot = {"hours": [1000], "failed": [False], "units": [231], "celsius": [125]}
    return fit(MOTORS, lot, "exponential", weights="units", fixed={"arrhenius(celsius)": 0.7})


def degradation(name):
    left, options = {
        "bonds": ("log(newtons)", {"time": "weeks", "path": "sqrt", "threshold": 40}),
        "leds": ("log(light)", {"time": "hours", "unit": "led", "threshold": "70%"}),
    }[name]
    formula, data = f"{left} ~ arrhenius(celsius)", alt.datasets.simulated(name)
    return alt.DegradationModel.from_formula(formula, data, **options).fit()


def plots_of(res, use, names=FIT_PLOTS, **band):
    """By name, functions that take ``ax``."""
    options = {"residuals": {}, "profiles": {}}
    return {
        name: partial(getattr(res, f"plot_{name}"), **options.get(name, {"at": use, **band}))
        for name in names
    }


def other_plots():
    res, bonds = motors(), degradation("bonds")
    best = res.optimize_plan("constant", {"celsius": (130, 220)}, 100, 8000, 0.1, USE)
    plan = [alt.Group({"celsius": t}, units=20, stop=8000) for t in (160, 190, 220)]
    given, runs = res.evaluate_plan(plan, 0.1, USE), res.simulate_plan(plan, 0.1, USE, n_sim=200)
    aged = [alt.Group({"celsius": t}, units=20, stop=w) for t, w in ((50, 16), (70, 16), (70, 2))]
    data = alt.datasets.load("insulating_fluid")
    ordered = alt.OrderedHazardModel.from_formula("minutes ~ log(kv)", data).fit()
    post = res.model.fit_bayes(priors={"arrhenius(celsius)": (0.5, 1.0)}, n_draws=500)
    return {
        "levels": given.plot_levels,
        "shares": given.plot_variance,
        "contours": best.plot_variance,
        "estimates": runs.plot_estimates,
        "readings": bonds.evaluate_plan(aged, 0.1, {"celsius": 25}).plot_levels,
        "survival": partial(ordered.plot_survival, {"kv": [20, 26, 30, 38]}),
        "posterior": post.plot_posterior,
        "forecast": partial(res.plot_forecast, USE, 5000, 15_000, 400, method="plug-in"),
        "predictive": partial(res.plot_predictive, USE, "plug-in"),
        "paths": partial(bonds.plot_paths, {"celsius": 25}),
        "modes": partial(modes().plot_life_stress, {"kv": 15}, method="wald"),
    }
