"""Does criterion="simulated" find the best plan for a small test, and at what cost?

    python benchmarks/small_test_plans.py [--seeds 3] [--n-sim 40000] [--kinds step ramp]

For three small tests, the search is run from several seeds. Its plans are judged on fresh
simulations, beside the large-sample optimum and the best two-level plan of a coarse grid. Other
kinds of plan are searched once, for the first test, and judged on half as many simulations.
The cost is in calls of simulate_plan of the default size, by process time.

It exits with 1 if a log error factor is 3% above the grid's, or a search costs over 100 calls.
"""

import argparse
import sys
import time
import warnings

import numpy as np
import pandas as pd

import altmodels as alt

BOUNDS, USE, STOP, FRESH_SEED = {"kv": (20, 40)}, {"kv": 20}, 2400, 1000
# dist, p_U, p_H, sigma, p, units; and the grid's best: xi and the units at the low level.
CASES = [
    ("weibull", 0.001, 0.9, 0.5, 0.1, 20, 0.70, 16),
    ("lognormal", 0.001, 0.9, 0.5, 0.01, 20, 0.50, 16),
    ("weibull", 0.0001, 0.6, 0.6, 0.01, 40, 0.78, 28),
]


def timed(function, *args, **options):
    start = time.process_time()
    return function(*args, **options), time.process_time() - start


def judged(life, plan, p, n_sim):
    runs = life.simulate_plan(plan, p, USE, n_sim, seed=FRESH_SEED, progress=False)
    # A quantile's standard error is the change in it for one standard error of its share.
    shares = 0.9 + np.sqrt(0.09 / n_sim) * np.array([-1, 0, 1])
    low, middle, high = np.log([runs.error_factor(share) for share in shares])
    stress = plan.groups[0].stress["kv"]
    return {
        "xi": np.log2(getattr(stress, "values", [stress])[0] / 20),
        "units at xi": plan.groups[0].units,
        "error factor": np.exp(middle),
        "log": middle,
        "se": (high - low) / 2 if np.isfinite(high) else np.nan,
        "no estimate": 1 - runs.estimable,
    }


def study(case, kind, seeds, n_sim):
    dist, p_use, p_high, sigma, p, units, xi, low = case
    life = alt.LifeModel.from_probabilities(
        "inverse_power(kv)", dist, sigma, STOP, {"kv": [20, 40]}, [p_use, p_high]
    )
    ask = kind, BOUNDS, units, STOP, p, USE
    rows = {"large-sample": judged(life, life.optimize_plan(*ask).rounded().plan, p, n_sim)}
    if kind == "constant":
        groups = (20 * 2**xi, low), (40, units - low)
        grid = alt.Plan(alt.Group({"kv": kv}, n, STOP) for kv, n in groups)
        rows["grid"] = judged(life, grid, p, n_sim)
    for seed in range(seeds):
        best, cost = timed(life.optimize_plan, *ask, "simulated", seed=seed, progress=False)
        calls = [timed(life.simulate_plan, best.plan, p, USE, progress=False)[1] for _ in range(3)]
        rows[f"seed {seed}"] = judged(life, best.plan, p, n_sim) | {
            "calls": cost / np.median(calls)
        }
    table = pd.DataFrame(rows).T
    table["over grid"] = table["log"] / table["log"].get("grid", np.nan)
    print(f"\n{kind}: {case[:6]}\n{table.round(3).to_string()}", flush=True)
    return table[table.index.str.startswith("seed")]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--n-sim", type=int, default=40_000)
    parser.add_argument("--kinds", nargs="*", default=["compromise", "step", "ramp"])
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "About .* no estimate")
    tables = [study(case, "constant", args.seeds, args.n_sim) for case in CASES]
    tables += [study(CASES[0], kind, 1, args.n_sim // 2) for kind in args.kinds]
    found = pd.concat(tables)
    return int(found["over grid"].max() > 1.03 or found["calls"].max() > 100)


if __name__ == "__main__":
    sys.exit(main())
