"""Degradation tests: hard problems, the level of the bounds, and speed.

    python benchmarks/degradation.py sweep [--problems 1000]
    python benchmarks/degradation.py calibration [--tests 1000] [--inner 199]
    python benchmarks/degradation.py speed

The speed beside R's nlme and surpyval needs those, and the published data in ../shared/data.
"""

import argparse
import shutil
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))
import altmodels as alt  # noqa: E402
from altmodels.inference.calibration import Simulator  # noqa: E402
from altmodels.inference.coverage import covers  # noqa: E402
from altmodels.inference.targets import Percentile  # noqa: E402
from altmodels.protocols.likelihood import Fit  # noqa: E402
from altmodels.simulation import engine  # noqa: E402
from tests.sweep.degradation_problems import GOOD, judge  # noqa: E402

SHARED = ROOT.parent / "shared" / "data"
BOND = "log(newtons) ~ arrhenius(celsius)"
NLME = """library(nlme); d <- subset(read.csv("{}"), hours > 0)
d$x <- 11604.518 * (1 / 468.15 - 1 / (d$celsius + 273.15))
f <- function() nlme(powerdrop ~ -exp(b) * (1 - exp(-exp(a + e * x) * hours)), data = d,
  fixed = a + b + e ~ 1, random = a + b ~ 1 | device, start = c(-7.5, 0.35, 0.66))
cat(min(replicate(7, sum(system.time(f())[1:2]))))"""


def sweep(args):
    seeds = range(args.first, args.first + args.problems)
    table = pd.DataFrame([judge(seed) for seed in seeds], seeds, ["kind", "verdict"])
    print(pd.crosstab(table["verdict"].str[:60], table["kind"], margins=True).to_string())
    for verdict, rows in table[~table["verdict"].isin(GOOD)].groupby("verdict"):
        print(f"{verdict}: seeds {list(rows.index[:12])}")


def designs():
    """For each study: the truth, the plan and the use condition."""
    values = {"Intercept": -41.15, "arrhenius(celsius)": 1.273, "initial": 4.47, "sigma": 0.158}
    aged = [alt.Group({"celsius": c}, 6, stop=t) for c in (50, 60, 70) for t in (2, 8, 16)]
    life = alt.DegradationLifeModel(BOND, "sqrt", 40, values)
    yield "destructive, 60 units", life, [alt.Group({}, 6, stop=0), *aged], {"celsius": 25}
    values = {"Intercept": -10.0, "arrhenius(celsius)": 0.5, "sigma": 0.2, "sd_mu": 0.25}
    life = alt.DegradationLifeModel(
        "y ~ arrhenius(celsius)", "linear", 10, values, repeated=True, initial=0
    )
    plan = [alt.Group({"celsius": c}, 5, inspections=np.arange(1, 9) * 400) for c in (60, 80, 100)]
    yield "15 units, 8 readings each", life, plan, {"celsius": 40}


def calibration(args):
    """A bound covers the truth just when its test accepts it, so no bound need be searched for."""
    for name, life, plan, use in designs():
        own = life.evaluate_plan(plan, 0.1, use)._assessment
        experiment, truth = own.working, own.params
        target = Percentile(own.goal.life.rebased(own.basis).repeated((1, 1)), special.ndtri([0.1]))
        b10, tests = np.exp(own.goal.linearized[0]), experiment.draw(truth, (1,), args.tests)
        ends, scores = engine.refit(experiment.likelihood(tests), truth, args.tests), []
        for i in np.flatnonzero(ends.found).tolist():
            fit, inner = (
                Fit(experiment.likelihood(tests, i), ends.params[i]),
                engine.Settings(args.inner, (2, i)),
            )
            scores.append(covers(Simulator(fit, lambda e=experiment: e, inner), target, b10, 0.05))
        print(f"{name}: {np.isfinite(scores).all(axis=(1, 2)).sum()} of {args.tests} tests")
        print(
            pd.DataFrame(
                np.nanmean(scores, axis=0), ["wald", "likelihood", "calibrated"], ["lower", "upper"]
            ).round(3)
        )


def seconds(function, repeats=7):
    """The least process time of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def fitter(formula, data, *args, **options):
    return lambda: alt.DegradationModel.from_formula(formula, data, *args, **options).fit()


def readings(size, levels=(20.0, 30.0, 40.0)):
    """Ten readings of each unit, with gamma increments about the unit's own rate."""
    rng, units = np.random.default_rng(0), size // 10
    kv = np.resize(levels, units)
    mean = 0.2 * (kv / 40) ** 2 * np.exp(0.2 * rng.normal(size=units))
    y = np.cumsum(rng.gamma(mean[:, None] / 0.004, 0.004, (units, 10)), axis=1)
    columns = {
        "unit": np.arange(units).repeat(10),
        "kv": kv.repeat(10),
        "t": np.tile(np.arange(1.0, 11), units),
    }
    return pd.DataFrame(columns | {"y": y.ravel()})


def beside_surpyval(laser, bond):
    try:
        from surpyval import degradation as peer
    except ImportError:
        return print("surpyval is not installed.")
    print("Our time, and surpyval's as a multiple of it:")
    laser = laser.rename(columns={"hours": "t", "increase": "y"})
    bond = bond[(bond["celsius"] == 70) | (bond["weeks"] == 0)].set_axis(["kv", "t", "y"], axis=1)
    large = readings(10_000, [40.0])
    large = pd.concat([large, large.query("t == 1").assign(t=0.0, y=0.0)]).sort_values(
        ["unit", "t"]
    )
    for name, data, threshold in (("GaAs laser", laser, 10), ("11,000 readings", large, 3)):
        arrays, own = data[["t", "y", "unit"]].to_numpy().T, {"unit": "unit", "initial": 0}
        for process, theirs in (
            ("wiener", peer.WienerProcess),
            ("gamma", peer.GammaProcess),
            (None, peer.DegradationAnalysis),
        ):
            ours = seconds(fitter("y ~ 1", data, "t", "linear", threshold, process=process, **own))
            other = seconds(lambda fit=theirs.fit, a=(*arrays, threshold): fit(*a), 3)
            print(f"{name}, {process or 'repeated'}: {1e3 * ours:.1f} ms, x {other / ours:.1f}")
    for name, data, threshold in (
        ("bonds at 70 C", bond, 40),
        ("10,000 units", readings(10_000, [40.0]), 3),
    ):
        ours = seconds(fitter("log(y) ~ 1", data[["t", "y"]], "t", "sqrt", threshold))
        arrays = *data[["t", "y"]].to_numpy().T, threshold
        other = seconds(lambda a=arrays: peer.DestructiveDegradation.fit(*a, transform="sqrt"), 3)
        print(f"{name}, destructive: {1e3 * ours:.1f} ms, x {other / ours:.1f}")


def speed(args):
    warnings.simplefilter("ignore")
    motors, bonds = alt.datasets.load("motorettes"), alt.datasets.simulated("bonds")
    plain = seconds(
        lambda: alt.ALTModel.from_formula("Surv(hours, failed) ~ arrhenius(celsius)", motors).fit(),
        15,
    )
    for path in ("sqrt", "logistic"):
        ours = seconds(fitter(BOND, bonds, "weeks", path, 40))
        print(f"destructive, {path}: {1e3 * ours:.1f} ms, or {ours / plain:.1f} ordinary fits")
    if SHARED.is_dir():
        device, laser, bond = (
            pd.read_csv(SHARED / f"{name}.csv")
            for name in ("device_b", "gaas_laser", "adhesive_bond")
        )
        ours = seconds(
            fitter(
                "powerdrop ~ arrhenius(celsius)",
                device,
                "hours",
                "saturating",
                -0.5,
                unit="device",
                initial=0,
            )
        )
        if shutil.which("Rscript"):
            script = NLME.format(SHARED / "device_b.csv")
            other = float(subprocess.check_output(["Rscript", "-e", script]))
            print(f"Device-B: {1e3 * ours:.0f} ms; nlme {1e3 * other:.0f} ms")
        beside_surpyval(laser, bond)
    kinds = {"destructive": {}, "repeated": {"unit": "unit", "initial": 0}}
    kinds["gamma"] = kinds["repeated"] | {"process": "gamma"}
    for size in args.sizes:
        data = readings(size)
        for name, options in kinds.items():
            fit = fitter(
                "y ~ inverse_power(kv)",
                data if options else data.drop(columns="unit"),
                "t",
                "linear",
                2,
                **options,
            )
            spent = seconds(fit, 1)
            tracemalloc.start()
            fit()
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            print(f"{name}, {size:,} readings: {spent:.2f} s, {peak / 1e6:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sweep", "calibration", "speed"])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--tests", type=int, default=1000)
    parser.add_argument("--inner", type=int, default=199)
    parser.add_argument("--sizes", type=int, nargs="*", default=[100_000, 1_000_000])
    args = parser.parse_args()
    {"sweep": sweep, "calibration": calibration, "speed": speed}[args.study](args)


if __name__ == "__main__":
    main()
