"""Checks, calibrated curves and prediction on small tests.

    python benchmarks/small_tests.py sizes [--tests 1000] [--only "15 at 5 levels"]
    python benchmarks/small_tests.py growth | curves | prediction

sizes       How often each 5% check rejects a true model. The tests are drawn here with plain numpy.
            A simulated p-value has about the same size for any n_sim, so a small one is used.
growth      The time of the checks against the number of factor levels, and of stress logs.
curves      Twenty calibrated percentiles at once: their cost, and their gap from separate calls.
prediction  Calibrated prediction where sigma is extrapolated, in the lognormal paper's design.
"""

import argparse
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import altmodels as alt
from altmodels.inference import questions
from altmodels.inference.likelihood_bounds import signed_root
from altmodels.optimize.newton import Maximum

sys.path.insert(0, str(Path(__file__).parent))
import prediction_tables

Z = {"weibull": stats.gumbel_l, "lognormal": stats.norm}
POWER = "Surv(time, failed) ~ inverse_power(kv)"
STEPS = np.array([0, 250, 350, 370, 380, 390.0]), np.arange(2, 8.0)


def constant(rng, kv, dist="weibull", stop=np.inf):
    """Sigma is 0.5, and the scale is 1 at 30 kV."""
    life = (kv / 30) ** -3 * np.exp(0.5 * Z[dist].rvs(size=kv.size, random_state=rng))
    return pd.DataFrame({"kv": kv, "time": np.minimum(life, stop), "failed": life <= stop})


def at_levels(levels, each, dist="weibull", stop=np.inf, **options):
    kv = np.repeat(np.linspace(20, 40, levels), each)
    return lambda rng: alt.ALTModel.from_formula(
        POWER, constant(rng, kv, dist, stop), dist, **options
    )


def inspected(rng):
    data, looks = constant(rng, np.repeat([20.0, 30, 40], 7)), np.r_[0, 0.25, 0.5, 1, 2, 4, np.inf]
    cell = np.searchsorted(looks, data["time"])
    data = data.assign(lower=looks[cell - 1], upper=looks[cell])
    return alt.ALTModel.from_formula("Interval(lower, upper) ~ inverse_power(kv)", data)


def own_stresses(rng):
    data = constant(rng, np.linspace(20, 40, 12), "lognormal")
    return alt.ALTModel.from_formula(POWER, data, "lognormal")


def steps(rng):
    (starts, kv), needed = STEPS, rng.weibull(2.7, 12)
    edges = np.append(starts, 1e4)
    life = np.interp(needed, np.r_[0, np.cumsum(np.diff(edges) * np.exp(-9.84) * kv**4)], edges)
    data = pd.DataFrame({"time": life, "failed": True, "kv": alt.Profile.steps(starts, kv)})
    return alt.CumulativeExposureModel.from_formula(POWER, data)


def logged(rng, units, points=200):
    kv, edges = np.linspace(20, 40, units), np.linspace(0, 8, points + 1)
    logs = kv[:, None] + rng.normal(0, 1, (units, points))
    edges[-1], needed = 1e3, rng.weibull(2, units)
    exposure = np.c_[np.zeros(units), np.cumsum(np.diff(edges) * (logs / 30) ** 3, axis=1)]
    life = [np.interp(need, reached, edges) for need, reached in zip(needed, exposure)]
    profiles = [alt.Profile.steps(edges[:-1], log) for log in logs]
    data = pd.DataFrame({"time": life, "failed": True, "kv": profiles})
    return alt.CumulativeExposureModel.from_formula(POWER, data)


DESIGNS = {
    "15 at 5 levels": at_levels(5, 3),
    "10 at 3 levels, stopped": at_levels(3, [4, 3, 3], "lognormal", 3.0),
    "15 at 3 levels, stopped": at_levels(3, 5, stop=2.0),
    "21 at 3 levels, inspected": inspected,
    "12 with own stresses": own_stresses,
    "12 at 3 levels, stopped, fixed": at_levels(
        3, 4, stop=2.0, fixed={"inverse_power(kv)": 3, "shape": 2}
    ),
    "12 on steps": steps,
    "15 with long logs": lambda rng: logged(rng, 15, 500),
    "180 at 3 levels": at_levels(3, 60),
}


def sizes(args):
    for name in args.only:
        start, found = time.process_time(), []
        for test in range(args.tests):
            try:
                res = DESIGNS[name](np.random.default_rng([test, *name.encode()])).fit()
            except ValueError:
                continue
            found.append(res.check_assumptions(n_sim=args.n_sim, seed=test, progress=False))
        print(f"{name} ({time.process_time() - start:.0f} s)")
        for test, rows in pd.concat(found).dropna().groupby("test"):
            chi_square = np.mean(stats.chi2.sf(rows["statistic"], rows["df"]) <= 0.05)
            rejects = rows["pvalue"] <= 0.05
            print(
                f"  {test:16} {len(rows):5} tests  chi-square {chi_square:.3f}  "
                f"reported {rejects.mean():.3f} ({rejects.sem():.3f})",
                flush=True,
            )


def seconds(call):
    start = time.process_time()
    answer = call()
    return time.process_time() - start, answer


def growth(args):
    rng = np.random.default_rng(0)

    def lots(levels):
        data = constant(rng, np.full(6 * levels, 30.0)).assign(lot=np.arange(6 * levels) // 6)
        return alt.ALTModel.from_formula("time ~ C(lot)", data)

    for name, make in (("factor levels", lots), ("logs", lambda units: logged(rng, units))):
        for size in (25, 100, 400):
            res = make(size).fit()
            took = seconds(lambda res=res: res.check_assumptions(n_sim=400, progress=False))[0]
            print(f"{size:4} {name}: {took:.2f} s", flush=True)


def roots_at(res, p, at, bounds):
    """The signed root at each bound, which is its level."""
    fit, target = res._fit, questions.percentiles(res._parameterized, p, at).target
    params = np.tile(fit.params, (len(p), 1))
    free = Maximum(params, np.full(len(p), fit.llf), np.zeros(len(p)))
    return signed_root(fit.likelihood, free, target.fix(bounds.to_numpy()), params)[0]


def curves(args):
    p, rng = np.r_[0.001, 0.01, np.linspace(0.05, 0.9, 18)], np.random.default_rng(0)
    for name, model, kv in (
        ("complete, at use", at_levels(3, 5), 12),
        ("complete, at a tested level", at_levels(3, 5), 30),
        ("stopped, at use", at_levels(3, 8, stop=1.5), 12),
        ("stopped, at a tested level", at_levels(3, 8, stop=1.5), 30),
    ):
        res, at = model(rng).fit(), {"kv": kv}

        def bounds(p, res=res, at=at):
            return res.percentiles(p, at, 0.1, method="calibrated", progress=False)

        (took, curve), (each, apart) = (
            seconds(lambda: bounds(p)),
            zip(*(seconds(lambda q=q: bounds(q)) for q in p)),
        )
        gaps = [
            np.subtract(*(stats.norm.cdf(roots_at(res, p, at, t[side])) for t in tables))
            for tables in [(curve, pd.concat(apart))]
            for side in ("lower", "upper")
        ]
        print(
            f"{name}: {took / np.median(each):.1f} times one ({np.median(each):.2f} s); gap in "
            f"confidence: mean {np.abs(gaps).mean():.4f}, largest {np.abs(gaps).max():.4f}",
            flush=True,
        )


def prediction(args):
    scores = prediction_tables.lognormal(-0.3, 0.75, 10, 20 * args.tests, args.tests)
    # A lower and an upper bound are alike here. The closed forms, which are scored on twenty times
    # as many tests, serve as control variates.
    for nominal, pair in ((0.9, [0, 2]), (0.95, [1, 3])):
        every = scores[:, pair].mean(axis=1)
        controls = every[: args.tests, :2] - every[:, :2].mean(axis=0)
        x = np.c_[np.ones(args.tests), controls]
        coefficients, (rss,), *_ = np.linalg.lstsq(x, every[: args.tests, 2], rcond=None)
        error = np.sqrt(rss / args.tests**2 + np.var(controls @ coefficients[1:]) / len(every))
        print(f"{nominal} covers {coefficients[0]:.3f} ({error:.3f})")


def main():
    studies = {study.__name__: study for study in (sizes, growth, curves, prediction)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--tests", type=int, default=1000)
    parser.add_argument("--n-sim", type=int, default=199)
    parser.add_argument("--only", nargs="+", default=list(DESIGNS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", alt.ALTWarning)
    studies[args.study](args)


if __name__ == "__main__":
    main()
