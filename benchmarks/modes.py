"""Competing failure modes: hard problems, the level of the bounds, and speed.

    python benchmarks/modes.py sweep [--problems 1000]
    python benchmarks/modes.py coverage [--tests 1000]
    python benchmarks/modes.py speed        # needs surpyval and lifelines

All the data are simulated. Set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import collections
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
import altmodels as alt  # noqa: E402
from altmodels.inference import questions  # noqa: E402
from altmodels.inference.coverage import covers  # noqa: E402
from altmodels.models.modes_results import ModesLifeModel  # noqa: E402
from tests.sweep import mode_problems  # noqa: E402

FORMULA = "Surv(time, mode) ~ arrhenius(celsius)"
make = alt.CompetingModesModel.from_formula
# The distribution, the parameters of modes a and b, the levels, the stop and the use condition.
DESIGNS = {
    "one mode leads throughout, complete": (
        "lognormal",
        [-20.8, 1.28, np.log(0.58), -5.78, 0.588, np.log(0.23)],
        (190, 220, 240, 260),
        None,
        180,
    ),
    "the modes cross, stopped at a time": (
        "weibull",
        [-3.91, 0.4, np.log(0.5), -21.6, 1.0, np.log(0.4)],
        (110, 123, 136, 150),
        3000,
        70,
    ),
}


def truth(dist, params):
    seen = {"time": [1.0, 2, 3, 4], "mode": list("abab"), "celsius": [100, 100, 200, 200]}
    return ModesLifeModel._of(make(FORMULA, seen, dist=dist)._dataset.family, params)


def sweep(args):
    seeds = range(args.first, args.first + args.problems)
    verdicts = pd.Series([mode_problems.judge(seed) for seed in seeds], index=seeds)
    for verdict, count in collections.Counter(verdicts).most_common():
        examples = list(verdicts.index[verdicts == verdict][:20])
        print(f"{count:6}  {verdict}" + f"  seeds {examples}" * (verdict not in mode_problems.GOOD))


def coverage(args):
    """One-sided 95% bounds on the system's B10 from 40 units, each test fitted as a user would."""
    for name, (dist, params, levels, stop, use) in DESIGNS.items():
        life, at, scores = truth(dist, params), {"celsius": use}, []
        plan = alt.Plan([alt.Group({"celsius": t}, units=10, stop=stop) for t in levels])
        b10 = life.percentiles(0.1, at)["estimate"][0]
        for seed in range(args.tests):
            try:
                res = make(FORMULA, life.simulate(plan, seed), dist=dist).fit()
            except ValueError:
                continue
            if len(res.modes) == 2:
                target = questions.percentiles(res._parameterized, 0.1, at).target
                scores.append(covers(res._simulator(199, seed, 1, False), target, b10, 0.05))
        found = pd.DataFrame(np.reshape(scores, (len(scores), -1)))
        print(f"{name}: {found.count().min()} of {args.tests} tests had an estimate")
        figures = (100 * found.mean()).to_numpy().reshape(3, 2)
        print(
            pd.DataFrame(figures, ["wald", "likelihood", "calibrated"], ["lower", "upper"]).round(1)
        )


def _cases():
    """For each case: our fit and the peers', each of which gives its log-likelihood."""
    import lifelines
    import surpyval
    from surpyval.univariate import competing_risks as risks

    dist, params, levels, stop, _ = DESIGNS["the modes cross, stopped at a time"]

    def run(levels, units, **watching):
        plan = alt.Plan([alt.Group({"celsius": t}, units, stop, **watching) for t in levels])
        data = truth(dist, params).simulate(plan, seed=1)
        return data.assign(x=11604.518 / (data["celsius"] + 273.15) - 28.8)

    def causes(data):
        return np.where(data["failed"], data["mode"], None)

    def ours(formula, data):
        data = data.drop(columns=["x", "failed", *["time"] * ("lower" in data)])
        return lambda: (res := make(formula, data).fit()).llf + 0 * res.bse.sum()

    def each_mode(data):
        tables = [data[["time", "x"]].assign(e=data["mode"] == mode) for mode in "ab"]
        return lambda: sum(
            lifelines.WeibullAFTFitter().fit(t, "time", "e").log_likelihood_ for t in tables
        )

    def by_surpyval(fitter, *data, **options):
        return lambda: -fitter.fit(*data, **options).neg_ll()

    for units in (10, 2500):
        data = run(levels, units)
        given = data["time"].to_numpy(), data[["x"]].to_numpy(), causes(data)
        peer = by_surpyval(
            risks.ParametricCompetingRisksRegression, *given, model=surpyval.WeibullAFT
        )
        peers = {"surpyval": peer, "lifelines, a fit for each mode": each_mode(data)}
        yield f"Arrhenius, {4 * units:,} units", ours(FORMULA, data), peers
    for units in (40, 10_000):
        data = run([123], units)
        peer = by_surpyval(risks.ParametricCompetingRisks, data["time"].to_numpy(), causes(data))
        yield f"no stress, {units:,} units", ours("Surv(time, mode) ~ 1", data), {"surpyval": peer}
    data = run([123], 200, inspections=[500, 1000, 1500, 2000, 3000])
    ends = [[a, b] if b < np.inf else a for a, b in zip(data["lower"], data["upper"])]
    kinds = np.where(data["failed"], 2, 1)
    peer = by_surpyval(risks.ParametricCompetingRisks, ends, causes(data), c=kinds)
    yield (
        "no stress, 200 units, inspected",
        ours("Interval(lower, upper, mode) ~ 1", data),
        {"surpyval": peer},
    )


def speed(args):
    for case, ours, peers in _cases():
        fits = {"altmodels": ours, **peers}
        best, llf = dict.fromkeys(fits, np.inf), {}
        for _ in range(4):  # they take turns, so that a busy spell slows all alike
            for name, fit in fits.items():
                start = time.process_time()
                llf[name] = fit()
                best[name] = min(best[name], time.process_time() - start)
        for name in peers:
            print(
                f"{case}: {1e3 * best['altmodels']:.1f} ms; {name} {1e3 * best[name]:.0f} ms, "
                f"{best[name] / best['altmodels']:.1f} times as long; its log-likelihood is "
                f"{llf[name] - llf['altmodels']:+.1e} from ours"
            )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sweep", "coverage", "speed"])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tests", type=int, default=1000)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    {"sweep": sweep, "coverage": coverage, "speed": speed}[args.study](args)


if __name__ == "__main__":
    main()
