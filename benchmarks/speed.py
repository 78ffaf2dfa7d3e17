"""Speed, as ratios to peers timed in the same run.

    make benchmark            # installs the peers, then runs this
    python benchmarks/speed.py [--only fit refit ...] [--data FOLDER]

Everything runs on one thread, and each time is the best of several. --data is a folder of
published tests with a survreg.json that lists their fits; without it the bundled tests serve.
"""

import os

for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"

import argparse
import compileall
import json
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import peers

import altmodels as alt

POWER = "Surv(time, failed) ~ inverse_power(kv)"
BIG = "Surv(time, failed) ~ inverse_power(kv) + arrhenius(celsius) + load"


def best(*functions, repeat=5):
    """Each function's least time. They take turns, so that a busy spell slows all alike."""
    times = np.empty((repeat, len(functions)))
    for i in range(repeat):
        for j, function in enumerate(functions):
            start = time.perf_counter()
            function()
            times[i, j] = time.perf_counter() - start
    return times.min(axis=0)


def fit(formula, data, *args, model=alt.ALTModel):
    res = model.from_formula(formula, data, *args).fit()
    assert np.isfinite(res.llf + res.bse.sum())
    return res


def peak(function):
    """The most memory that a call holds at once, in MB."""
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6


def row(work, ratio, target, detail=""):
    met = ratio >= float(target[2:]) if target[0] == ">" else ratio <= float(target[2:])
    print(f"{work:58}{ratio:8.2f}  {target:8}{'met' if met else 'MISSED':8}{detail}", flush=True)


def survreg_time(call, data, loops, repeat=3):
    timing = f"system.time(for (i in 1:{loops}) {call})[['elapsed']]"
    return peers.run_r(f"cat(min(replicate({repeat}, {timing})) / {loops})", data)[0]


def cases(folder):
    """(name, formula, data, dist, weights, use) for each fit."""
    if (folder / "survreg.json").is_file():
        for c in json.loads((folder / "survreg.json").read_text()):
            data = pd.read_csv(folder / c["file"])
            yield c["file"], c["formula"], data, c["dist"], c["weights"], c["at"]
    else:
        for about in map(alt.datasets.describe, alt.datasets.names()[:4]):
            data = alt.datasets.load(about.name)
            yield about.name, about.formula, data, about.dist, None, about.use


def one_fit(args):
    """Ours starts from the formula and the table; the peers get ready-made columns."""
    ratios, own = {}, []
    for _, formula, data, dist, weights, _ in cases(args.data):
        res = fit(formula, data, dist, weights)
        lives = res._dataset.lives
        ends = (np.where(np.isinf(end), np.nan, end) for end in (lives.lower, lives.upper))
        others = peers.python_fits(dist, *ends, lives.weight.astype(int), res.exog[:, 1:])
        own.append(best(lambda c=(formula, data, dist, weights): fit(*c), repeat=30)[0])
        for name, other in others.items():
            if peers.attempt(other) > res.llf - 0.01:  # only fits that the peer gets right
                ratios.setdefault(name, []).append(best(other, repeat=2)[0] / own[-1])
    for name, values in ratios.items():
        detail = f"{len(values)} fits; ours {np.median(own) * 1e3:.1f} ms"
        row(f"one fit from a formula: times faster than {name}", np.median(values), ">=20", detail)


def simple_test(units, seed=0):
    rng, kv = np.random.default_rng(seed), np.resize([28.0, 34.0, 40.0], units)
    life = np.exp(9 - 5 * np.log(kv / 20)) * rng.weibull(2, units)
    return pd.DataFrame({"time": np.minimum(life, 800), "failed": life <= 800, "kv": kv})


def refit(args):
    res = fit(POWER, simple_test(60))
    ours = best(lambda: res.bootstrap(20_000, n_jobs=1))[0] / 20_000
    loop = """{life <- exp(9 - 5 * log(d$kv / 20)) * rweibull(60, 2)
        survreg(Surv(pmin(life, 800), life <= 800) ~ log(d$kv))}"""
    theirs = survreg_time(loop, simple_test(60), 500)
    detail = f"{ours * 1e6:.1f} us, {theirs * 1e6:.0f} us"
    row("simulate and refit 60 units: times faster than survreg", theirs / ours, ">=150", detail)


def calibration(args):
    name, formula, data, dist, weights, use = next(cases(args.data))
    res = fit(formula, data, dist, weights)
    lives = res._dataset.lives
    table = pd.DataFrame({"t": lives.lower, "e": lives.failed * 1, "w": lives.weight})
    call = f"survreg(Surv(t, e) ~ x, d, weights = w, dist = '{dist}')"
    one = survreg_time(call, table.assign(x=res.exog[:, 1]), 500)
    bound, future = best(
        lambda: res.percentiles(0.1, use, side="lower", method="calibrated", n_jobs=1),
        lambda: res.predictive_percentiles(0.1, use, n_jobs=1),
    )
    row(f"calibrated bound, {name}: in survreg fits", bound / one, "<=1000", f"{bound:.2f} s")
    row(f"calibrated prediction, {name}: in survreg fits", future / one, "<=300", f"{future:.2f} s")


def big_test(rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        rng.uniform([25, 60, 0], [40, 120, 1], (rows, 3)), None, ["kv", "celsius", "load"]
    )
    mu = -3 * np.log(data.kv) + 0.5 * 11604.518 / (data.celsius + 273.15) - data.load
    life = np.exp(mu) * rng.weibull(2, rows)
    return data.assign(time=np.minimum(life, life.median()), failed=1 * (life <= life.median()))


def million(args):
    small, large = big_test(100_000), big_test(1_000_000)
    tenth, whole = best(lambda: fit(BIG, small), lambda: fit(BIG, large), repeat=3)
    if args.r:
        call = "survreg(Surv(time, failed) ~ log(kv) + I(11604.518 / (celsius + 273.15)) + load, d)"
        theirs = survreg_time(call, large, 1, repeat=2)
        detail = f"{whole:.2f} s, {theirs:.2f} s"
        row("1,000,000 rows: times faster than survreg", theirs / whole, ">=4", detail)
    memory = peak(lambda: fit(BIG, small)), peak(lambda: fit(BIG, large))
    row("1,000,000 rows: MB held by the fit", memory[1], "<=1000")
    row("1,000,000 rows: time over that of 100,000", whole / tenth, "<=12")
    row("1,000,000 rows: memory over that of 100,000", memory[1] / memory[0], "<=12")


def counts(args):
    def analyse(count):
        data = simple_test(50).assign(count=count)
        return lambda: fit(POWER, data, "weibull", "count").percentiles(0.1, {"kv": 20})

    many, few = best(analyse(20_000), analyse(1), repeat=40)
    row("1,000,000 units in 50 rows, with bounds: over 50 units", many / few, "<=1.1")


def imports(args):
    # pip compiles what it installs, statsmodels included, but not an editable checkout.
    compileall.compile_dir(Path(alt.__file__).parent, quiet=1)

    def importing(name):
        return lambda: subprocess.run([sys.executable, "-c", f"import {name}"], check=True)

    ours, theirs = best(importing("altmodels"), importing("statsmodels.base.model"), repeat=12)
    row("import: over statsmodels.base.model", ours / theirs, "<=1.15", f"{ours:.2f} s")


def parallel(args):
    res = fit(POWER, simple_test(60))
    studies = (
        lambda jobs=jobs: res.coverage(0.1, {"kv": 20}, n_sim=300, n_jobs=jobs, progress=False)
        for jobs in (1, 2)
    )
    one, two = best(*studies, repeat=2)
    row("a coverage study: times faster with n_jobs=2", one / two, ">=1.7", f"{one:.0f} s")


def profiles(args):
    varying = {"model": alt.CumulativeExposureModel}
    life = alt.LifeModel("inverse_power(kv)", params=[9 + 5 * np.log(20), 5, np.log(0.5)])

    def test(units, profile):
        time = life.get_distribution({"kv": profile}).rvs(size=units, random_state=0)
        return pd.DataFrame({"time": np.minimum(time, 1200), "failed": time <= 1200, "kv": profile})

    steps = test(100, alt.Profile.steps([0, 400, 700, 900, 1050], [24, 28, 32, 36, 40]))
    constant = simple_test(100)
    a, b = best(lambda: fit(POWER, steps, **varying), lambda: fit(POWER, constant), repeat=40)
    row("100 units on five steps: in constant-stress fits", a / b, "<=5", f"{a * 1e3:.1f} ms")

    def logged(size):
        times = np.linspace(0, 1200, size)
        noise = np.random.default_rng(0).normal(0, 0.3, size)
        data = test(size, alt.Profile(times, 24 + 16 * (times > 800) + noise))
        data["mm"] = np.random.default_rng(1).uniform(0.99, 1.01, size)
        return lambda: fit("Surv(time, failed) ~ inverse_power(kv / mm)", data, **varying)

    small, large = logged(1000), logged(10_000)
    a, b = best(small, large, repeat=3)
    row("10,000 units and log points: time over 1,000 of each", b / a, "<=15", f"{b:.2f} s")
    a, b = peak(small), peak(large)
    row("10,000 units and log points: memory over 1,000 of each", b / a, "<=15", f"{b:.0f} MB")
    day = alt.Profile.steps([0, 8], [30, 20]).repeat(24)
    a, b = best(
        *(lambda t=t: life.failure_probability(t, {"kv": day}) for t in (24, 24e6)), repeat=50
    )
    row("a million cycles: time over one", b / a, "<=1.1")


def main():
    parts = {
        f.__name__: f
        for f in (one_fit, refit, calibration, million, counts, imports, parallel, profiles)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument(
        "--data", type=Path, default=Path(__file__).resolve().parents[2] / "shared/data"
    )
    args = parser.parse_args()
    args.r = peers.have_r()
    warnings.simplefilter("ignore")
    print(f"{'work':58}{'ratio':>8}  target")
    for name in args.only:
        if args.r or name not in ("refit", "calibration"):
            parts[name](args)


if __name__ == "__main__":
    main()
