"""Do fleet forecasts hold their level, and what does a fleet of a million rows cost?

    python benchmarks/forecasts.py [tests]

Each design is run again and again. Each run forecasts a fleet's failures with 90% bounds, and the
chance that the true binomial count lies within them is worked out exactly.
"""

import functools
import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import altmodels as alt
from altmodels.inference import forecast

FLEETS = (100, 10_000, 1_000_000)
FORMULA = "Surv(hours, failed) ~ arrhenius(celsius)"
# distribution, sigma, temperatures, units at each, stop, use, the fleet's age, horizon
DESIGNS = {
    "Weibull, 30 units at 3 levels": ("weibull", 0.5, [110, 130, 150], 10, 1200, 90, 2000, 2000),
    "lognormal, 40 units at 2 levels": ("lognormal", 0.8, [130, 150], 20, 1200, 100, 1000, 2000),
    "Weibull, 500 units in the field": ("weibull", 0.5, [90], 500, 2400, 90, 2400, 2400),
}


def true_life(dist, sigma, celsius):
    scale = 1000 * np.exp(0.6 * 11604.518 * (1 / (np.asarray(celsius) + 273.15) - 1 / 423.15))
    if dist == "weibull":
        return stats.weibull_min(1 / sigma, scale=scale)
    return stats.lognorm(sigma, scale=scale)


def one_test(design, seed):
    dist, sigma, levels, units, stop, use, age, horizon = design
    celsius = np.repeat(levels, units)
    lives = true_life(dist, sigma, celsius).rvs(random_state=seed)
    data = {"hours": np.minimum(lives, stop), "failed": lives < stop, "celsius": celsius}
    formula, at = (FORMULA, {"celsius": use}) if len(levels) > 1 else (FORMULA[:21] + " 1", {})
    try:
        res = alt.ALTModel.from_formula(formula, data, dist).fit()
    except ValueError:
        return []
    truth = true_life(dist, sigma, use)
    chance, rows = 1 - truth.sf(age + horizon) / truth.sf(age), []
    for method in ("calibrated", "plug-in"):
        # The three fleets differ only in size, so one simulation serves them all.
        original, found = forecast.confidence_distribution, []

        def once(*arguments, original=original, found=found):
            return found[0] if found else found.append(original(*arguments)) or found[0]

        forecast.confidence_distribution = once
        try:
            for size in FLEETS:
                options = {
                    "alpha": 0.1,
                    "method": method,
                    "n_sim": 200,
                    "progress": False,
                    "seed": seed,
                }
                low, high = res.forecast(at, horizon, age, size, **options).iloc[0, 2:]
                cdf = functools.partial(stats.binom.cdf, n=size, p=chance)
                # Without its two end counts, a tight interval falls short of its level.
                inner = max(cdf(high - 1) - cdf(low), 0)
                rows.append((method, size, sum(data["failed"]), cdf(high) - cdf(low - 1), inner))
        finally:
            forecast.confidence_distribution = original
    return rows


def coverage(tests):
    for name, design in DESIGNS.items():
        runs = [one_test(design, seed) for seed in range(tests)]
        columns = ["method", "fleet", "failures", "covered", "without ends"]
        table = pd.DataFrame([row for run in runs for row in run], columns=columns)
        print(f"\n{name}: {table['failures'].mean():.1f} failures on average;", end=" ")
        print(f"{sum(not run for run in runs)} of {tests} tests had no estimate")
        by = table.groupby(["method", "fleet"])
        print(by[columns[3:]].agg(["mean", "sem"]).round(3), flush=True)


def cost():
    res = alt.ALTModel.from_formula(FORMULA, alt.datasets.load("motorettes"), "lognormal").fit()
    rng = np.random.default_rng(0)
    for rows in (10**4, 10**6):
        fleet = pd.DataFrame(
            {"celsius": rng.uniform(100, 140, rows), "age": rng.random(rows) * 3e4}
        )
        start = time.process_time()
        res.forecast(fleet, [1000, 5000], "age")
        seconds = time.process_time() - start
        tracemalloc.start()
        res.forecast(fleet, [1000, 5000], "age")
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        print(f"{rows:,} rows, two horizons: {seconds:.1f} s, peak {peak:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", alt.ALTWarning)
    cost()
    coverage(int(sys.argv[1]) if len(sys.argv) > 1 else 600)
