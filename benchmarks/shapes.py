"""The generalised gamma, a defective share and parameters inside terms: hard problems, and speed.

    python benchmarks/shapes.py sweep [--problems 1000] [--kinds gengamma ...] [--jobs 1]
    python benchmarks/shapes.py speed

The sweep sets each fit against BFGS from five starts, on a likelihood written apart from the
package. A fit must not fall 1e-5 below it, and a refusal is false if it finds a proper maximum.
The timings need surpyval and lifelines, and are medians of process time, the formula included.
"""

import argparse
import collections
import sys
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1]))
import altmodels as alt  # noqa: E402
from tests.sweep.shape_problems import GOOD, KINDS, judge  # noqa: E402


def sweep(args):
    seeds = range(args.first, args.first + args.problems)
    for kind in args.kinds:
        verdicts = joblib.Parallel(args.jobs)(joblib.delayed(judge)(kind, seed) for seed in seeds)
        print(kind)
        for verdict, count in collections.Counter(verdicts).most_common():
            examples = [seed for seed, found in zip(seeds, verdicts) if found == verdict][:20]
            print(
                f"{count:6}  {verdict}{'' if verdict in GOOD else f'  seeds {examples}'}",
                flush=True,
            )


def simulated(units, stressed, share):
    """Weibull lives of shape 2, of which the last fifth outlast the test."""
    rng = np.random.default_rng(1)
    x = np.resize([0.0, 0.5, 1.0], units) * stressed
    life = np.exp(6 - 2 * x) * rng.weibull(2, units)
    stop = np.quantile(life, 0.8)
    life[rng.random(units) > share] = np.inf
    return pd.DataFrame({"time": np.minimum(life, stop), "failed": life <= stop, "x": x})


def peer_fits(data, stressed, defective):
    """For each peer that has the model, a function that gives its log-likelihood."""
    import lifelines
    import surpyval

    t, x, censored = data["time"].to_numpy(), data[["x"]].to_numpy(), 1 - data["failed"].to_numpy()
    if defective and stressed:
        cured = surpyval.WeibullMixtureCure
        return {"surpyval": lambda: -cured.fit(x=t, Z=x, c=censored).neg_ll()}
    if defective:
        cure = lifelines.MixtureCureFitter
        return {
            "surpyval": lambda: -surpyval.Weibull.fit(t, censored, lfp=True).neg_ll(),
            "lifelines": lambda: (
                cure(lifelines.WeibullFitter()).fit(t, 1 - censored).log_likelihood_
            ),
        }
    if not stressed:
        return {
            "surpyval": lambda: -surpyval.GeneralizedGamma.fit(t, censored).neg_ll(),
            "lifelines": lambda: (
                lifelines.GeneralizedGammaFitter().fit(t, 1 - censored).log_likelihood_
            ),
        }
    terms, fitter = (
        {"mu_": "x", "sigma_": "1", "lambda_": "1"},
        lifelines.GeneralizedGammaRegressionFitter,
    )
    return {
        "surpyval": lambda: (
            -surpyval.AFT(surpyval.GeneralizedGamma).fit(x=t, Z=x, c=censored).neg_ll()
        ),
        "lifelines": lambda: fitter().fit(data, "time", "failed", regressors=terms).log_likelihood_,
    }


def timed(fit, repeats):
    """The median of the milliseconds after a first run, and the log-likelihood."""
    llf, times = fit(), []
    for _ in range(repeats):
        start = time.process_time()
        fit()
        times.append(1e3 * (time.process_time() - start))
    return np.median(times), llf


def speed(args):
    warnings.simplefilter("ignore")
    for defective in (False, True):
        for units, stressed in ((60, False), (1000, False), (60, True), (1000, True)):
            data = simulated(units, stressed, 0.4 if defective else 1)
            formula = f"Surv(time, failed) ~ {'x' if stressed else 1}"
            options = {"defective": True} if defective else {"dist": "gengamma"}
            model = alt.ALTModel.from_formula
            ours, llf = timed(lambda: model(formula, data, **options).fit().llf, 9)  # noqa: B023
            kind = "defective" if defective else "gengamma"
            line = f"{kind:10}{units:5} {formula[19:]}{ours:7.1f} ms"
            for name, fit in peer_fits(data, stressed, defective).items():
                try:
                    theirs, their_llf = timed(fit, args.repeats)
                    line += f"; {name} {theirs:.0f} ms, {theirs / ours:.0f} times"
                    line += f", llf {their_llf - llf:+.1e}"
                except Exception as error:  # a peer that fails is a finding
                    line += f"; {name} raised {type(error).__name__}"
            print(line, flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["sweep", "speed"])
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=KINDS)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    {"sweep": sweep, "speed": speed}[args.study](args)


if __name__ == "__main__":
    main()
