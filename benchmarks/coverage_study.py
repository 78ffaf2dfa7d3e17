"""How often do the bounds cover the truth?

    python benchmarks/coverage_study.py [--tests 2000] [--only time step] [--jobs 2]

Tests are drawn here with plain numpy, and fitted through the public interface, which must
read the censoring scheme from each data set. Scored: one-sided 95% bounds on B10 at use, and
the lower 90% prediction bound. A bound covers just when its test accepts the truth, which
takes one simulation and no search; the column "agree" checks that against the public bounds
on each cell's first tests.
"""

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd
from scipy import optimize, stats

import altmodels as alt
from altmodels.inference import coverage, questions

Z = {"weibull": stats.gumbel_l, "lognormal": stats.norm}
SIGMA, N_SIM, CHECKED = 0.5, 199, 20
LEVELS, USE = np.array([28.0, 34.0, 40.0]), {"kv": 20.0}
# The share of all units expected to fail by the stop.
SCHEMES = {"complete": 1, "failure": 0.8, "time": 0.7, "short time": 0.45, "inspected": 0.7}


def mu(kv, celsius=None):
    heat = 0 if celsius is None else 0.6 * 11604.518 * (1 / (celsius + 273.15) - 1 / 333.15)
    return 9 - 5 * np.log(kv / 20) + heat


def constant_test(rng, dist, units, scheme):
    kv = np.repeat(LEVELS, units // 3)
    life = np.exp(mu(kv) + SIGMA * Z[dist].rvs(size=kv.size, random_state=rng))
    stop = np.inf
    if scheme == "failure":
        r = round(SCHEMES[scheme] * units / 3)
        stop = np.repeat(np.sort(life.reshape(3, -1))[:, r - 1], units // 3)
    elif scheme != "complete":
        stop = STOPS[dist, scheme]
    data = pd.DataFrame({"kv": kv, "time": np.minimum(life, stop), "failed": life <= stop})
    if scheme != "inspected":
        return "Surv(time, failed) ~ inverse_power(kv)", data
    looks = np.r_[0, stop * np.array([1 / 8, 1 / 4, 3 / 8, 1 / 2, 3 / 4, 1]), np.inf]
    cell = np.searchsorted(looks, life)
    return "Interval(lower, upper) ~ inverse_power(kv)", data.assign(
        lower=looks[cell - 1], upper=looks[cell]
    )


def _stop(dist, share):
    def excess(y):
        return Z[dist].cdf((y - mu(LEVELS)) / SIGMA).mean() - share

    return np.exp(optimize.brentq(excess, 0, 20))


STOPS = {(d, s): _stop(d, share) for d in Z for s, share in SCHEMES.items() if share < 1}


def _cycle(high, low):
    return alt.Profile.steps([0, 8], [high, low]).repeat(24)


# Each scheme's stop, and its groups' stresses.
VARYING = {
    "step": (1100, [{"kv": alt.Profile.steps([0, 900], [28, 40])}]),
    "ramp": (1500, [{"kv": alt.Profile.ramp(20, rate, limit=40)} for rate in (0.012, 0.1)]),
    "cyclic": (
        1200,
        [
            {"kv": _cycle(40, 20), "celsius": _cycle(60, 40)},
            {"kv": _cycle(28, 20), "celsius": _cycle(100, 40)},
            {"kv": _cycle(40, 28), "celsius": _cycle(100, 60)},
        ],
    ),
}


def varying_test(rng, dist, units, scheme):
    """Lives by the midpoint rule on a fine grid, apart from the package's own integration."""
    stop, groups = VARYING[scheme]
    grid, frames = np.linspace(0, stop, 10 * stop + 1), []
    for group in groups:
        stress = {name: p.value((grid[1:] + grid[:-1]) / 2) for name, p in group.items()}
        exposure = np.r_[0, np.cumsum(np.exp(-mu(**stress)) * np.diff(grid))]
        needed = np.exp(SIGMA * Z[dist].rvs(size=units // len(groups), random_state=rng))
        lives = {"time": np.interp(needed, exposure, grid), "failed": needed <= exposure[-1]}
        frames.append(pd.DataFrame(lives).assign(**group))
    terms = "inverse_power(kv)" + " + arrhenius(celsius)" * (scheme == "cyclic")
    return f"Surv(time, failed) ~ {terms}", pd.concat(frames, ignore_index=True)


def score(dist, units, scheme, test):
    rng = np.random.default_rng([test, units, sum(map(ord, dist + scheme))])
    varying = scheme in VARYING
    formula, data = (varying_test if varying else constant_test)(rng, dist, units, scheme)
    use = USE | {"celsius": 60.0} if scheme == "cyclic" else USE
    row = {"failures": data["failed"].sum()}
    try:
        res = alt.CumulativeExposureModel.from_formula(formula, data, dist).fit()
    except ValueError:
        return row | {"no fit": 1}
    truth = np.exp(mu(**use) + SIGMA * Z[dist].ppf(0.1))
    options = {"n_sim": N_SIM, "seed": test, "n_jobs": 1, "progress": False}
    target = questions.percentiles(res._parameterized, 0.1, use).target
    covered = coverage.covers(res._simulator(**options), target, truth, 0.05)
    for method, (lower, upper) in zip(("Wald", "LR", "cal"), covered):
        row |= {f"{method} lo": lower, f"{method} up": upper}
    for name, method in (("plug-in", "plug-in"), ("cal pred", "calibrated")):
        bound = res.predictive_percentiles(0.1, use, method, **options)["estimate"][0]
        row[name] = Z[dist].sf((np.log(bound) - mu(**use)) / SIGMA) if bound > 0 else 1.0
    if test % 2000 < CHECKED:
        bounds = res.percentiles(0.1, use, 0.1, method="calibrated", **options).iloc[0]
        row["agree"] = np.mean([bounds["lower"] <= truth, truth <= bounds["upper"]] == covered[2])
    return row | {"no fit": 0}


def scores(cell, tests):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", alt.ALTWarning)
        return [score(*cell, test) for test in tests]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0, help="to draw fresh tests")
    schemes = [*SCHEMES, *VARYING]
    parser.add_argument("--only", nargs="+", default=schemes, choices=schemes)
    parser.add_argument("--units", nargs="+", type=int, default=[15, 30, 60])
    parser.add_argument("--dists", nargs="+", default=list(Z))
    parser.add_argument("--jobs", type=int, default=-1)
    args, header = parser.parse_args(), True
    for scheme in args.only:
        for dist in args.dists:
            for units in [30] if scheme in VARYING else args.units:
                cell = dist, units, scheme
                lots = np.array_split(args.first + np.arange(args.tests), 20)
                jobs = (joblib.delayed(scores)(cell, lot.tolist()) for lot in lots)
                table = pd.DataFrame(sum(joblib.Parallel(args.jobs)(jobs), []))
                row = table.mean().to_dict() | {
                    "se": table[["cal lo", "cal up"]].sem().max(),
                    "se pred": table["cal pred"].sem(),
                }
                if header:
                    print(f"{'':26}" + "".join(f"{name:>9}" for name in row))
                    header, names = False, list(row)
                values = "".join(f"{row[name]:9.3f}" for name in names)
                print(f"{scheme:11}{dist:11}{units:<4}{values}", flush=True)


if __name__ == "__main__":
    main()
