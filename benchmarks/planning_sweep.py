"""Is the optimum global? Fine grids against optimize_plan, over random planning values.

    python benchmarks/planning_sweep.py [--cases 100] [--points 60] [--seed 0]

p_U runs from 1e-5 to 0.1, p_H from 0.1 to 0.9999 and sigma from 0.2 to 2. Each one-stress grid
is laid out in kV, shares and seconds, not in the search's own coordinates, and is then made
16 times finer around its best point. For two stresses,
the rival is the best plan on a grid, found by another algorithm.
It exits with 1 if a grid point wins by 0.1%, or a certificate is below 99.9%.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import altmodels as alt
from altmodels.planning.assessment import Assessment
from altmodels.planning.optimum import Planner
from altmodels.planning.plan import experiment_of, stresses

DISTS = ["weibull", "lognormal", "loglogistic", "frechet", "exponential"]
KINDS = ["constant", "compromise", "step", "ramp", "ramp from 0", "mse", "min_failures"]
STOP, HIGH, UNITS, ZOOMS = 1000.0, 40.0, 100, 4


def planning_values(rng):
    dist = DISTS[rng.integers(len(DISTS))]
    p_use = 10 ** rng.uniform(-5, -1)
    p_high = special.expit(rng.uniform(*special.logit([max(0.1, 1.5 * p_use), 0.9999])))
    sigma = None if dist == "exponential" else 0.2 * 10 ** rng.uniform()
    return dist, sigma, p_use, p_high, rng.choice([0.01, 0.1, 0.5])


def grid_gain(life, kind, use, p, points):
    """The share by which the grid's best point beats the optimum; negative if none does."""
    least = 0.0 if kind.startswith("ramp") or kind == "step" else use
    options = {
        "ramp from 0": {"start": 0},
        "mse": {"criterion": "mse", "curvature": (-0.1, 0.3)},
        "min_failures": {"min_failures": 4},
    }.get(kind, {})
    name = "constant" if kind in ("mse", "min_failures") else kind.split()[0]
    best = life.optimize_plan(name, {"kv": (least, HIGH)}, UNITS, STOP, p, {"kv": use}, **options)
    planner = Planner(best._request)
    lows = np.geomspace(use, HIGH, points + 1)[:-1]
    if least == 0:
        lows = np.append(np.linspace(0.02, 0.95, points // 4) * use, lows)
    if kind == "ramp from 0":
        lows, points = np.zeros(1), 10 * points
    fractions = np.linspace(0.02, 0.98, points // 2)
    fractions = np.union1d(fractions, special.expit(np.linspace(-6, 10, points // 2)))
    # For a ramp, the time to the top: before the stop, and after it.
    others = np.union1d(fractions[::2], 1 / fractions[::2]) if name == "ramp" else fractions
    others = others * {"compromise": 0.8, "constant": 1}.get(name, STOP)

    def losses(lows, others):
        low, other = (a.ravel() for a in np.meshgrid(lows, others, indexing="ij"))
        candidates = planner.kinds()[0].build(
            low, (HIGH - low) / other if name == "ramp" else other
        )
        loss, failures = planner.losses_and_failures(candidates, planner.goal.curvatures[::4])
        allowed = failures.min(axis=1) >= options.get("min_failures", 0)
        return np.where(allowed, loss.max(axis=1), np.inf).reshape(len(lows), -1)

    table = np.vstack([losses(part, others) for part in np.array_split(lows, 1 + lows.size // 8)])
    for _ in range(ZOOMS):
        i, j = np.unravel_index(table.argmin(), table.shape)
        lows, others = around(lows, i), around(others, j)
        table = losses(lows, others)
    return 1 - np.exp(table.min()) / best.mse


def around(line, i):
    """The line's points within two steps of point i, and the midpoints between them."""
    near = line[max(i - 2, 0) : i + 3]
    return np.union1d(near, (near[1:] + near[:-1]) / 2)


def one_stress(rng, points):
    dist, sigma, p_use, p_high, p = planning_values(rng)
    use = HIGH / rng.choice([1.3, 2, 10])
    life = alt.LifeModel.from_probabilities(
        "inverse_power(kv)", dist, sigma, STOP, {"kv": [use, HIGH]}, [p_use, p_high]
    )
    case = {"dist": dist, "sigma": sigma, "p_U": p_use, "p_H": p_high, "p": p, "use": use}
    return case | {kind: grid_gain(life, kind, use, p, points) for kind in KINDS}


def two_stresses(rng, points):
    """The certificate, and the share by which a plan on a grid beats the optimum."""
    dist, sigma, p_use, p_high, p = planning_values(rng)
    corners = {"celsius": [40, 120, 120, 40], "kv": [5, 20, 5, 20]}
    size = rng.choice([3, 4])
    formula = f"arrhenius(celsius) {'+*'[size - 3]} inverse_power(kv)"
    ends = special.logit([p_use, p_high])
    share = rng.uniform(0.2, 0.8)
    chances = special.expit(ends[0] + np.ptp(ends) * np.array([0, 1, share, 0.9 - share]))
    life = alt.LifeModel.from_probabilities(
        formula, dist, sigma, STOP, {k: v[:size] for k, v in corners.items()}, chances[:size]
    )
    bounds, use = {"celsius": (40, 120), "kv": (5, 20)}, {"celsius": 40, "kv": 5}
    best = life.optimize_plan("constant", bounds, UNITS, STOP, p, use)
    grid = alt.Plan(
        alt.Group({"celsius": celsius, "kv": kv}, 1, STOP)
        for celsius in np.linspace(40, 120, points)
        for kv in np.geomspace(5, 20, points)
    )
    goal = best._assessment.goal
    frame = Assessment(grid, goal).coordinates
    each = frame.information(
        experiment_of(grid, stresses(grid, goal.model.family), goal.model)
    ).information[:, 0]
    # The multiplicative algorithm of Silvey, Titterington and Torsney (1978), as a rival.
    shares, rival = np.full(len(each), 1 / len(each)), np.inf
    for _ in range(1500):
        h = np.linalg.solve(np.tensordot(shares, each, 1), frame.gradient[0])
        rival = min(rival, h @ frame.gradient[0] / UNITS)
        shares = shares * np.sqrt(each.reshape(len(each), -1) @ np.outer(h, h).ravel()) + 1e-14
        shares /= shares.sum()
    return {
        "certificate": best.efficiency,
        "gain": 1 - rival / best.variance,
        "levels": len(best.plan),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--cases", type=int, default=100)
    parser.add_argument("--points", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.filterwarnings("ignore", "Testing at the use condition|About .* no estimate")
    streams = [np.random.default_rng([args.seed, case]) for case in range(args.cases)]
    one = pd.DataFrame(one_stress(rng, args.points) for rng in streams)
    print(f"One stress, {args.cases} cases: the grid's largest gain over the optimum")
    print(one[KINDS].agg(["max", "median"]).T.to_string(float_format="{:.5%}".format))
    lost = one[one[KINDS].max(axis=1) > 1e-3]
    if len(lost):
        print(lost.to_string())
    two = pd.DataFrame(two_stresses(rng, args.points) for rng in streams)
    print(f"\nTwo stresses, {args.cases} cases")
    print(f"least certificate: {two['certificate'].min():.4%}")
    print(f"the grid's largest gain: {two['gain'].max():.4%}")
    print("plans by their number of levels:", two["levels"].value_counts().sort_index().to_dict())
    return int(len(lost) > 0 or two["certificate"].min() < 0.999 or two["gain"].max() > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
