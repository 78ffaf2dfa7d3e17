"""Batches: hard problems, the coverage of bounds, and speed.

    python benchmarks/batches.py trust [--size 1000] [--first 0]
    python benchmarks/batches.py coverage [--size 1000] [--inner 199] [--sd 0.4] [--known]
    python benchmarks/batches.py speed

All data are simulated. Set OPENBLAS_NUM_THREADS=1: times are process times, the best of several.
"""

import argparse
import collections
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import altmodels as alt
from altmodels.inference import questions
from altmodels.inference.confidence import METHODS
from altmodels.inference.coverage import covers

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.sweep import batch_problems

PLAIN = "Surv(time, failed) ~ inverse_power(kv)"
LOTS = PLAIN + " + (1 | lot)"
POWER, SIGMA, STOP, USE = 4.0, 0.5, 1.5, {"kv": 25.0}


def simulated(rng, lots, size, sd):
    """Weibull lives at 30, 35 and 40 kV in turn, stopped at a time; and the lots' effects."""
    lot, effects = np.repeat(np.arange(lots), size), sd * rng.normal(size=lots)
    kv = np.array([30.0, 35, 40])[np.arange(lot.size) % 3]
    life = np.exp(-POWER * np.log(kv / 35) + effects[lot] - SIGMA * rng.gumbel(size=lot.size))
    columns = {"time": np.minimum(life, STOP), "failed": life <= STOP, "kv": kv, "lot": lot}
    return pd.DataFrame(columns), effects


def trust(args):
    verdicts = collections.defaultdict(list)
    for seed in range(args.first, args.first + args.size):
        verdicts[batch_problems.judge(seed)].append(seed)
    for verdict, seeds in verdicts.items():
        print(f"{len(seeds):6}  {verdict}", "" if verdict in batch_problems.GOOD else seeds[:20])


def coverage(args):
    """A bound covers just when its test accepts the truth, so each needs one inner simulation."""
    params = np.array([POWER * np.log(35), POWER, np.log(SIGMA), np.log(args.sd)])
    new = alt.LifeModel(LOTS, params=params).percentiles(0.1, USE)["estimate"][0]
    typical = alt.LifeModel(PLAIN, params=params[:3]).percentiles(0.1, USE)["estimate"][0]
    scores, zeros, failures = [], 0, 0
    for seed in range(args.first, args.first + args.size):
        data, effects = simulated(np.random.default_rng([15, seed]), 8, 5, args.sd)
        truth = typical * np.exp(effects[0]) if args.known else new
        res = alt.ALTModel.from_formula(LOTS, data).fit()
        zeros += res.batch_effects["lower"].isna().all()
        failures += data["failed"].sum()
        res = res._for_batch(0) if args.known else res
        target = questions.percentiles(res._parameterized, 0.1, USE).target
        with np.errstate(all="ignore"):
            found = covers(res._simulator(args.inner, seed, progress=False), target, truth, 0.05)
        plain = alt.ALTModel.from_formula(PLAIN, data).fit().percentiles(0.1, USE, 0.1).iloc[0]
        scores.append([*found, [plain["lower"] <= truth, truth <= plain["upper"]]])
    index = [*METHODS, "likelihood, ignoring the lots"]
    print(pd.DataFrame(np.nanmean(scores, axis=0), index, ["lower", "upper"]).round(3))
    print(
        f"{args.size} tests, {np.isnan(scores).any(axis=(1, 2)).sum()} without bounds; {zeros} put "
        f"the sd at 0; {failures / args.size:.1f} failures each; standard error "
        f"{np.sqrt(0.05 * 0.95 / args.size):.4f}"
    )


def least_time(function, repeat):
    times = []
    for _ in range(repeat):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def speed(args):
    def seconds(formula, data, dist, repeat):
        """With the formula read each time, and for the fit alone."""
        models = [alt.ALTModel.from_formula(formula, data, dist) for _ in range(repeat)]
        whole = least_time(lambda: alt.ALTModel.from_formula(formula, data, dist).fit(), repeat)
        return np.array([whole, least_time(lambda: models.pop().fit(), repeat)])

    print("100 units in 10 lots, in ordinary fits: with the formula, and fit() alone")
    tests = [simulated(np.random.default_rng(seed), 10, 10, 0.4)[0] for seed in range(8)]
    for dist in ("weibull", "lognormal", "loglogistic", "frechet"):
        pairs = [[seconds(formula, data, dist, 5) for formula in (LOTS, PLAIN)] for data in tests]
        ours, plain = np.sum(pairs, axis=0)
        print(f"{dist:12}{(ours / plain).round(1)}  {1e3 * ours[0] / len(tests):.1f} ms")
    print("lots of 5: seconds, and peak MB")
    for dist in ("weibull", "lognormal"):
        for lots in (100, 1000, 10_000):
            data = simulated(np.random.default_rng(0), lots, 5, 0.4)[0]
            fit = lambda: alt.ALTModel.from_formula(LOTS, data, dist).fit()  # noqa: B023, E731
            taken = least_time(fit, 2)
            tracemalloc.start()
            fit()
            print(f"{dist:12}{lots:7,}{taken:8.3f}{tracemalloc.get_traced_memory()[1] / 1e6:8.1f}")
            tracemalloc.stop()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["trust", "coverage", "speed"])
    parser.add_argument("--size", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--inner", type=int, default=199)
    parser.add_argument("--sd", type=float, default=0.4)
    parser.add_argument("--known", action="store_true", help="B10 of the first lot")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", alt.ALTWarning)
    globals()[arguments.study](arguments)
