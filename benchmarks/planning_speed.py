"""Is planning interactive? Its cost in fits of 100 rows, timed in the same run.

    python benchmarks/planning_speed.py

Each is the least of several process times, with the fit timed in turn beside it. They include the
check for tests without an estimate, which simulates any plan that is not plainly safe.
"""

import time
import warnings
from functools import partial

import pandas as pd

import altmodels as alt

USE, STOP = {"kv": 20}, 2400
LIFE = alt.LifeModel.from_probabilities(
    "inverse_power(kv)", "weibull", 0.5, STOP, {"kv": [20, 40]}, [0.001, 0.9]
)
TWO = alt.LifeModel("arrhenius(celsius) + inverse_power(kv)", "weibull", [-4, 0.6, 3, -0.5])


def plan(*stresses, **options):
    units = 100 // len(stresses)
    return alt.Plan(alt.Group({"kv": kv}, units, **(options or {"stop": STOP})) for kv in stresses)


def fit(model, data):
    return model.from_formula("Surv(time, failed) ~ inverse_power(kv)", data).fit()


def least_times(tasks, repeats):
    least = [float("inf")] * len(tasks)
    for _ in range(repeats):
        for i, task in enumerate(tasks):
            start = time.process_time()
            task()
            least[i] = min(least[i], time.process_time() - start)
    return least


def main():
    warnings.filterwarnings("ignore", "About .* no estimate")
    one_fit = partial(fit, alt.ALTModel, LIFE.simulate(plan(32, 40)))
    plans = {
        "constant": plan(32, 40),
        "r-th failure": plan(32, 40, failures=20),
        "inspected": plan(32, 40, inspections=[600, 1200, 1800, 2400]),
        "step": plan(alt.Profile.steps([0, 2000], [32, 40])),
        "ramp": plan(alt.Profile.ramp(20, 0.016, limit=40)),
    }
    tasks = {f"evaluate {k}": partial(LIFE.evaluate_plan, v, 0.1, USE) for k, v in plans.items()}
    ramp_data = LIFE.simulate(plans["ramp"])
    tasks["(fit the ramp's data)"] = partial(fit, alt.CumulativeExposureModel, ramp_data)
    variants = {
        "": {},
        ", D": {"criterion": "D"},
        ", min_failures": {"min_failures": 15},
        ", mse": {"criterion": "mse", "curvature": 1},
        ", mse over a range": {"criterion": "mse", "curvature": (-0.5, 1)},
    }
    for kind in ("constant", "compromise", "step", "ramp"):
        for label, options in variants.items():
            tasks[f"optimize {kind}{label}"] = partial(
                LIFE.optimize_plan, kind, {"kv": (0, 40)}, 100, STOP, 0.1, USE, **options
            )
    bounds, use = {"celsius": (40, 120), "kv": (5, 20)}, {"celsius": 40, "kv": 5}
    tasks["optimize two stresses"] = partial(
        TWO.optimize_plan, "constant", bounds, 100, 1000, 0.1, use
    )
    rows = []
    for name, task in tasks.items():
        own, *fits = least_times([task] + [one_fit] * 3, 2 if "optimize" in name else 5)
        rows.append(
            {"task": name, "ms": 1e3 * own, "fit, ms": 1e3 * min(fits), "fits": own / min(fits)}
        )
    print(pd.DataFrame(rows).round(1).to_string(index=False))


if __name__ == "__main__":
    main()
