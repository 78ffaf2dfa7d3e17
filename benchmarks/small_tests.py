"""Checks, calibrated curves and prediction on small tests.

    python benchmarks/small_tests.py sizes [--tests 1000] [--seed 1] [--only "15 at 5 levels"]
    python benchmarks/small_tests.py growth | curves | prediction

sizes       How often each 5% check rejects a true model. The tests are drawn here with plain numpy.
            Their chi-square p-values are found in one batch. As chi-square errs toward rejecting,
            a check with one above --screen counts as passed; the largest that was rejected is
            shown, and should be well below it. The others are fitted and checked one by one.
growth      The time of the checks against the number of factor levels, and of stress logs.
curves      Twenty calibrated percentiles at once: their cost, and their gap from separate calls.
prediction  Calibrated prediction where sigma is extrapolated, in the lognormal paper's design.
"""

import argparse
import sys
import time
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import altmodels as alt
from altmodels.data.censored import CensoredData
from altmodels.families.location_scale.assumptions import _Checks
from altmodels.families.location_scale.outcomes import Outcomes
from altmodels.inference import questions
from altmodels.inference.likelihood_bounds import signed_root
from altmodels.optimize.newton import CONVERGED, Maximum
from altmodels.protocols.checks import Untestable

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
    """A design is a pair of functions: one draws a test's data, and one makes their model."""
    kv = np.repeat(np.linspace(20, 40, levels), each)
    model = partial(alt.ALTModel.from_formula, POWER, dist=dist, **options)
    return partial(constant, kv=kv, dist=dist, stop=stop), model


def inspected(rng):
    data, looks = constant(rng, np.repeat([20.0, 30, 40], 7)), np.r_[0, 0.25, 0.5, 1, 2, 4, np.inf]
    cell = np.searchsorted(looks, data["time"])
    return data.assign(lower=looks[cell - 1], upper=looks[cell])


def steps(rng):
    (starts, kv), needed = STEPS, rng.weibull(2.7, 12)
    edges = np.append(starts, 1e4)
    life = np.interp(needed, np.r_[0, np.cumsum(np.diff(edges) * np.exp(-9.84) * kv**4)], edges)
    return pd.DataFrame({"time": life, "failed": True, "kv": alt.Profile.steps(starts, kv)})


def logged(rng, units, points=200):
    kv, edges = np.linspace(20, 40, units), np.linspace(0, 8, points + 1)
    logs = kv[:, None] + rng.normal(0, 1, (units, points))
    edges[-1], needed = 1e3, rng.weibull(2, units)
    exposure = np.c_[np.zeros(units), np.cumsum(np.diff(edges) * (logs / 30) ** 3, axis=1)]
    life = [np.interp(need, reached, edges) for need, reached in zip(needed, exposure)]
    profiles = [alt.Profile.steps(edges[:-1], log) for log in logs]
    return pd.DataFrame({"time": life, "failed": True, "kv": profiles})


exposure_model = partial(alt.CumulativeExposureModel.from_formula, POWER)


DESIGNS = {
    "15 at 5 levels": at_levels(5, 3),
    "10 at 3 levels, stopped": at_levels(3, [4, 3, 3], "lognormal", 3.0),
    "15 at 3 levels, stopped": at_levels(3, 5, stop=2.0),
    "21 at 3 levels, inspected": (
        inspected,
        partial(alt.ALTModel.from_formula, "Interval(lower, upper) ~ inverse_power(kv)"),
    ),
    "12 with own stresses": at_levels(12, 1, "lognormal"),
    "12 at 3 levels, stopped, fixed": at_levels(
        3, 4, stop=2.0, fixed={"inverse_power(kv)": 3, "shape": 2}
    ),
    "12 on steps": (steps, exposure_model),
    "15 with long logs": (partial(logged, units=15, points=500), exposure_model),
    "180 at 3 levels": at_levels(3, 60),
}


def stacked(tests, group):
    """Each unit has a column for each kind of outcome, with a count of 1 in one of them."""
    lower, upper = np.array(
        [
            (t["lower"], t["upper"])
            if "lower" in t
            else (t["time"], np.where(t["failed"], t["time"], np.inf))
            for t in tests
        ]
    ).swapaxes(0, 1)
    exact, right, left = lower == upper, upper == np.inf, lower == 0
    kinds = [  # with times for the empty places
        (exact, 1, 1),
        (right, 1, np.inf),
        (left, 0, 1),
        (~(exact | right | left), 1, 2),
    ]
    columns = [(np.where(kind, lower, a), np.where(kind, upper, b), kind) for kind, a, b in kinds]
    lower, upper, count = map(np.hstack, zip(*columns))
    entry, row = np.full(count.shape, -np.inf), np.tile(np.arange(group.size), len(kinds))
    lives = CensoredData(np.where(lower > 0, lower, -np.inf), upper, 1.0 * count, entry)
    return Outcomes(lives, row, group[row], group.max() + 1)


def screened(tests, model):
    """Each check's chi-square p-values, or NaN where the batch cannot tell."""
    if not tests[0]["kv"].equals(tests[1]["kv"]):
        return dict.fromkeys(("sigma", "relation"), np.full(len(tests), np.nan))
    for data in tests:
        with suppress(ValueError):
            checks = _Checks(model(data).fit()._with_data, 0.05, None)
            break
    outcomes = stacked(tests, checks.groups.number)
    models = checks._models(np.full(len(data), max(t["time"].max() for t in tests)))
    relation = models.relation(outcomes)
    ratios = {"sigma": models.sigma(outcomes)} if outcomes.groups > 1 else {}
    ratios["relation"] = relation
    fitted = relation.smaller.status == CONVERGED
    return {check: np.where(fitted, r.chi_square_p, np.nan) for check, r in ratios.items()}


def checked(model, data, check, **simulation):
    """The chi-square p-value and the reported one, as from one row of `check_assumptions`."""
    try:
        res = model(data).fit()
    except ValueError:
        return np.nan, np.nan
    try:
        checks = _Checks(res._with_data, 0.05, res._simulator(progress=False, **simulation))
        row = getattr(checks, check)(check)
    except Untestable:
        return np.nan, np.nan
    return stats.chi2.sf(row.statistic, row.df), row.pvalue


@np.errstate(all="ignore")
def sizes(args):
    for name in args.only:
        start, (draw, model) = time.process_time(), DESIGNS[name]
        rng = np.random.default_rng([args.seed, *name.encode()])
        tests = [draw(rng) for _ in range(args.tests)]
        print(name)
        for check, batch in screened(tests, model).items():
            found = np.c_[batch, np.ones(args.tests)]
            for i in np.flatnonzero(~(batch > args.screen)):
                found[i] = checked(model, tests[i], check, n_sim=args.n_sim, seed=rng)
            differ = np.sum(np.abs(found[:, 0] - batch) > 1e-3)
            chi_square, reported = found[~np.isnan(found[:, 1])].T
            rejects = reported <= 0.05
            print(
                f"  {check:8} {rejects.size:5} tests  chi-square {np.mean(chi_square <= 0.05):.3f}"
                f"  reported {rejects.mean():.4f} ({stats.sem(rejects):.4f})  largest rejected "
                f"{chi_square[rejects].max(initial=0):.3f}  unlike the batch {differ}  "
                f"({time.process_time() - start:.0f} s)",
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

    def logs(units):
        return exposure_model(logged(rng, units))

    for name, make in (("factor levels", lots), ("logs", logs)):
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
    for name, (draw, model), kv in (
        ("complete, at use", at_levels(3, 5), 12),
        ("complete, at a tested level", at_levels(3, 5), 30),
        ("stopped, at use", at_levels(3, 8, stop=1.5), 12),
        ("stopped, at a tested level", at_levels(3, 8, stop=1.5), 30),
    ):
        res, at = model(draw(rng)).fit(), {"kv": kv}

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
    parser.add_argument("--n-sim", type=int, default=399)
    parser.add_argument("--screen", type=float, default=0.12)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", default=list(DESIGNS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", alt.ALTWarning)
    studies[args.study](args)


if __name__ == "__main__":
    main()
