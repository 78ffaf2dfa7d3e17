"""Redraw two papers' figures from their descriptions, and check their conclusions.

    python benchmarks/planning_figures.py [--out build/figures] [--n-sim 5000]

Figures 2 to 4 of Hong, Ma and Meeker (2010), A Tool for Evaluating Time-Varying-Stress
Accelerated Life Test Plans with Log-Location-Scale Distributions; and Figure 1 of Park, Minimum
Mean Squared Error Accelerated Life Test Plans for Exponential Lifetime Distribution.
It exits with 1 if a conclusion does not hold.
"""

import argparse
import itertools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import altmodels as alt

STOP, USE = 2400, {"kv": 20}
RAMP_CASES = {"weibull": (6, 9), "lognormal": (5.9237158, 5.3102137)}
# (p_H, p_U): the pair that is drawn, and the three for which the conclusion is only stated.
PAIRS = [(0.9, 1e-3), (0.9, 1e-5), (0.1, 1e-5), (0.1, 1e-3)]
PERCENTILES = [0.01, 0.1, 0.5]


def guessed(dist, sigma, high, p_use, p_high):
    return alt.LifeModel.from_probabilities(
        "inverse_power(kv)", dist, sigma, STOP, {"kv": [20, high]}, [p_use, p_high]
    )


def panels(count):
    figure = Figure(figsize=(5.5 * count, 4.4), layout="constrained")
    return figure, figure.subplots(1, count, squeeze=False)[0]


def simulated_variance(n_sim):
    """Figure 2: the actual variance of the best ramp nears the large-sample one."""
    figure, axes = panels(2)
    rows = []
    for ax, (dist, (g0, g1)) in zip(axes, RAMP_CASES.items()):
        life = alt.LifeModel("inverse_power(kv)", dist, [g0 + g1 * np.log(40), g1, np.log(0.5)])
        best = life.optimize_plan("ramp", {"kv": (0, 40)}, 100, STOP, 0.1, USE)
        stress, points = best.plan.groups[0].stress, []
        for units in (20, 30, 50, 100, 200, 500, 1000):
            plan = alt.Plan([alt.Group(stress, units, STOP)])
            runs = life.simulate_plan(plan, 0.1, USE, n_sim, progress=False)
            points.append((runs.large_sample.groups["expected_failures"][0], runs.scaled_variance))
            rows.append((dist, units, runs.estimable, runs.scaled_variance, best.scaled_variance))
        ax.semilogx(*zip(*points), "o-", label="simulated")
        ax.axhline(best.scaled_variance, color="k", linestyle="--", label="large-sample")
        ax.set(title=dist, xlabel="expected failures", ylabel="scaled variance", ylim=(0, None))
        ax.legend()
    table = pd.DataFrame(rows, columns=["dist", "units", "estimable", "simulated", "large_sample"])
    print(table.round(3).to_string(index=False))
    last = table[table["units"] == 1000]
    near = (last["simulated"] / last["large_sample"] - 1).abs().max() < 0.05 + 4 * (
        2 / n_sim
    ) ** 0.5
    return figure, near


def ramps_and_constants():
    rows = []
    for dist, pair, alpha, p in itertools.product(RAMP_CASES, PAIRS, (2, 10), PERCENTILES):
        for sigma in np.linspace(0.5, 1.5, 9 if pair == PAIRS[0] else 3):
            life = guessed(dist, sigma, 20 * alpha, *pair[::-1])
            ramp, constant = (
                life.optimize_plan(kind, {"kv": (0, 20 * alpha)}, 100, STOP, p, USE).scaled_variance
                for kind in ("ramp", "constant")
            )
            rows.append((dist, *pair, alpha, p, sigma, ramp, constant))
    columns = ["dist", "p_H", "p_U", "alpha", "p", "sigma", "ramp", "constant"]
    return pd.DataFrame(rows, columns=columns)


def variance_over_sigma(table):
    """Figures 3 and 4, with the best constant-stress plan added."""
    figure, axes = panels(2)
    for ax, (alpha, part) in zip(axes, table.groupby("alpha")):
        for i, (p, line) in enumerate(part.groupby("p")):
            ax.plot(line["sigma"], line["ramp"], f"C{i}", label=f"ramp, p = {p:g}")
            ax.plot(line["sigma"], line["constant"], f"C{i}:", label=f"constant, p = {p:g}")
        title = f"{part['dist'].iloc[0]}, highest stress {alpha} times use"
        ax.set(title=title, xlabel="sigma", ylabel="scaled variance", ylim=(0, None))
        ax.legend(ncols=2, fontsize="small")
    return figure


def mse_over_curvature():
    """Park's Figure 1, with the plans of least mean squared error added."""
    figure, (ax,) = panels(1)
    life, curvatures = guessed("exponential", None, 40, 0.01, 0.99), np.linspace(-3, 3, 25)
    gains = []
    for i, units in enumerate((30, 50, 100)):
        ask = ("constant", {"kv": (20, 40)}, units, STOP, 0.1, USE)
        classical = life.optimize_plan(*ask).plan
        mse = np.array([life.evaluate_plan(classical, 0.1, USE, c).mse for c in curvatures])
        least = np.array([life.optimize_plan(*ask, "mse", c).mse for c in curvatures])
        ax.plot(curvatures, mse, f"C{i}", label=f"least variance, n = {units}")
        ax.plot(curvatures, least, f"C{i}:", label=f"least mse, n = {units}")
        gains.append(mse / least)
    ax.set(xlabel="curvature", ylabel="mean squared error", ylim=(0, None))
    ax.legend(fontsize="small")
    print(f"Park: the classical plan's mse is up to {np.max(gains):.2f} times the least")
    return figure, np.min(gains) > 1 - 1e-6


def first_order_bias():
    """Beyond two levels the bias under curvature is approximate: compare it with huge tests."""
    life, rows = guessed("weibull", 0.5, 40, 0.001, 0.9), []
    for kind, curvature in itertools.product(("compromise", "ramp"), (-1, 1)):
        best = life.optimize_plan(kind, {"kv": (20, 40)}, 50_000, STOP, 0.1, USE).rounded()
        runs = life.simulate_plan(best.plan, 0.1, USE, 100, curvature=curvature, progress=False)
        error = runs.estimates.sem()
        rows.append((kind, curvature, runs.large_sample.bias, runs.bias, error))
    table = pd.DataFrame(rows, columns=["plan", "curvature", "bias", "simulated", "its error"])
    print(table.round(3).to_string(index=False))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/figures"))
    parser.add_argument("--n-sim", type=int, default=5000)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Testing at the use condition|About .* no estimate")
    figures, holds = {}, {}
    figures["hong_2"], holds["the simulated variance nears the large-sample one"] = (
        simulated_variance(args.n_sim)
    )
    table = ramps_and_constants()
    drawn = table[(table["p_H"] == PAIRS[0][0]) & (table["p_U"] == PAIRS[0][1])]
    for name, dist in (("hong_3", "weibull"), ("hong_4", "lognormal")):
        figures[name] = variance_over_sigma(drawn[drawn["dist"] == dist])
    ratio = table["ramp"] / table["constant"]
    print(
        f"best ramp over best constant, {len(table)} cases: {ratio.min():.2f} to {ratio.max():.2f}"
    )
    holds["the best constant-stress plan beats the best ramp"] = ratio.min() > 1
    steps = drawn.groupby(["dist", "alpha", "p"])["ramp"].diff()
    holds["a ramp's scaled variance falls as sigma grows"] = steps.max() < 0
    figures["park_1"], holds["no classical plan beats the plan of least mse"] = mse_over_curvature()
    first_order_bias()
    args.out.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(args.out / f"{name}.png", dpi=110)
    for claim, true in holds.items():
        print(f"{'holds' if true else 'FAILS'}: {claim}")
    print(f"The figures are in {args.out}")
    return int(not all(holds.values()))


if __name__ == "__main__":
    sys.exit(main())
