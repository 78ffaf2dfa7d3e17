"""Bounds from few failures: are posteriors calibrated, do bounds hold their level, and how fast?

    python benchmarks/few_failures.py ranks [tests]
    python benchmarks/few_failures.py coverage [tests]
    python benchmarks/few_failures.py speed path/to/device_a.csv      (needs emcee)

The tests are drawn with numpy alone, apart from the package.
"""

import sys
import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import altmodels as alt

# Centred at use, so that the intercept is the log of the Weibull scale there.
TERM = "inverse_power(kv / 20)"
PRIORS = {"Intercept": (7.5, 11.5), TERM: (2, 6), "shape": (0.8, 4)}
LEVELS, STEP = np.repeat([28.0, 34.0, 40.0], 8), 300
RANGE = 2 * stats.norm.ppf(0.995)


def from_range(rng, low, high):
    return np.sqrt(low * high) * np.exp(rng.standard_normal() * np.log(high / low) / RANGE)


def simulated(design, rng, intercept, power, shape):
    """The model of one test of 24 units, and its number of failures."""
    at_use = np.exp(intercept) * rng.weibull(shape, LEVELS.size)
    life, kv, stop = at_use * (20 / LEVELS) ** power, LEVELS, 200 if design == "short" else 1000
    if design == "step":
        slow, fast, kv = 1.4**power, 2.0**power, alt.Profile.steps([0, STEP], [28, 40])
        life = np.minimum(at_use / slow, STEP) + np.maximum(at_use - STEP * slow, 0) / fast
    lower = upper = life
    if design == "inspected":
        lower, upper = 250 * np.floor(life / 250), 250 * np.ceil(life / 250)
    failed = life <= stop
    data = {"lower": np.where(failed, lower, stop), "upper": np.where(failed, upper, np.inf)}
    kind = alt.CumulativeExposureModel if design == "step" else alt.ALTModel
    formula = f"Interval(lower, upper) ~ {TERM}"
    return kind.from_formula(formula, pd.DataFrame(data).assign(kv=kv)), failed.sum()


def ranks(tests=400):
    """The truth's rank among 199 posterior draws is uniform, if it was drawn from the prior."""
    print("design, failures, share without one, least ESS; then p-value and 90% coverage of each")
    for seed, design in enumerate(["censored", "short", "inspected", "step"]):
        rng, found, failures, least = np.random.default_rng(seed), [], [], np.inf
        for test in range(int(tests)):
            a, b, shape = (from_range(rng, *ends) for ends in PRIORS.values())
            model, count = simulated(design, rng, a, b, shape)
            post = model.fit_bayes(PRIORS, 199, seed=test)
            x = np.vstack([[a, b, -np.log(shape)], post.draws])
            x = np.column_stack([x, x[:, 0] + np.exp(x[:, 2]) * np.log(-np.log(0.9))])
            found.append((x[1:] < x[0]).sum(axis=0))
            failures.append(count)
            least = min(least, post.effective_size)
        cells = [
            f"{name} {stats.chisquare(np.bincount(rank // 20, minlength=10)).pvalue:.2f} "
            f"{np.mean((rank >= 10) & (rank < 190)):.3f}"
            for name, rank in zip(["intercept", "power", "shape", "B10"], np.transpose(found))
        ]
        none = np.mean(np.equal(failures, 0))
        print(design, f"{np.mean(failures):.1f} {none:.2f} {least:.0f}", *cells, sep=" | ")


def coverage(tests=1000, units=30, shape=2.0):
    """Of one-sided 95% bounds on the safe side, with every test counted."""
    methods = ["wald", "likelihood", "calibrated", "chi-square"]
    print("expected failures, share without one,", ", ".join(methods))
    for expected in (1, 2, 3, 4):
        rng, covered, none = np.random.default_rng(expected), [], 0
        stop = (-np.log1p(-expected / units)) ** (1 / shape)
        for test in range(int(tests)):
            life = rng.weibull(shape, units)
            model = alt.ALTModel(np.minimum(life, stop), event=life <= stop, fixed={"shape": shape})
            res, none = model.fit(), none + (life.min() > stop)
            # With the shape fixed, an upper bound on the hazard is a lower bound on any percentile.
            options = {"side": "upper", "n_sim": 399, "seed": test}
            bounds = [res.failure_rate(1, method=m, **options)["upper"][0] for m in methods]
            covered.append(np.array(bounds) >= shape)
        print(expected, f"{none / int(tests):.2f}", np.mean(covered, axis=0).round(3))


def seconds(work, repeats):
    work()
    start = time.process_time()
    for _ in range(repeats):
        work()
    return (time.process_time() - start) / repeats


def speed(path):
    """emcee gets a vectorised density in centred parameters, and starts at the maximum."""
    import emcee

    data, energy = pd.read_csv(path), "arrhenius(celsius)"
    formula = f"Surv(hours, event) ~ {energy}"
    model = alt.ALTModel.from_formula(formula, data, "lognormal", weights="count")
    x = 11604.518 / (data["celsius"].to_numpy() + 273.15)
    y, count = np.log(data["hours"].to_numpy()), data["count"].to_numpy()
    failed, centre = (data["event"] == "Failed").to_numpy(), x.mean()

    def log_posterior(v):
        z = (y - v[:, :1] - np.exp(v[:, 1:2]) * (x - centre)) / np.exp(v[:, 2:])
        rows = np.where(failed, -z * z / 2 - v[:, 2:], special.log_ndtr(-z))
        return rows @ count - ((v[:, 1] - np.log(0.4) / 2) / (np.log(1.6) / RANGE)) ** 2 / 2

    def bayes():
        return model.fit_bayes({energy: (0.5, 0.8)})

    post, ours = bayes(), seconds(bayes, 20)
    ours *= 4000 / post.effective_size
    print(f"4,000 effective draws: {1000 * ours:.0f} ms")
    print(f"as fits of a ready model: {ours / seconds(model.fit, 200):.0f}")
    a, b, log_sigma = model.fit().params
    for vectorize in (True, False):
        start = [a + b * centre, np.log(b), log_sigma]
        start += 0.02 * np.random.default_rng(0).standard_normal((32, 3))
        density = log_posterior if vectorize else lambda v: log_posterior(v[None])[0]
        sampler, begun = (
            emcee.EnsembleSampler(32, 3, density, vectorize=vectorize),
            time.process_time(),
        )
        sampler.run_mcmc(start, 4000)
        spent, chain = time.process_time() - begun, sampler.get_chain(discard=200)
        effective = chain[..., 0].size / emcee.autocorr.integrated_time(chain).max()
        print(
            f"emcee, vectorize={vectorize}: {spent * 4000 / effective / ours:.0f} times as long; "
            f"mean energy {np.exp(chain[..., 1]).mean():.4f}, ours {post.draws[energy].mean():.4f}"
        )
    for rows in (1000, 10_000):
        large = alt.ALTModel(np.random.default_rng(0).weibull(2, rows))
        tracemalloc.start()
        large.fit_bayes(progress=False)
        print(f"{rows:,} rows: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB at the peak")
        tracemalloc.stop()


if __name__ == "__main__":
    warnings.simplefilter("ignore", alt.ALTWarning)
    {"ranks": ranks, "coverage": coverage, "speed": speed}[sys.argv[1]](*sys.argv[2:])
