"""Never a wrong fit: a seeded sweep of hard problems.

    python benchmarks/trust.py [--problems 10000] [--peers 500] [--jobs 2]
    python benchmarks/trust.py --bounds [--problems 4000] [--step-tests 200]

A fit must not fall 1e-6 below the reference: R's survreg where it applies (if R is
installed) and a multi-start optimiser. A refusal is false if that optimiser finds a proper
maximum. With --peers, the installed Python peers are scored on that many of the problems.

With --bounds, the 95% likelihood bounds on a percentile are judged by a brute-force profile, at
each bound and at two points beyond it. The problems are those with at most 40 rows, of which only
a tenth of the concave ones are taken; and simulated step tests of nine units.
"""

import argparse
import collections
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

sys.path[:0] = [str(Path(__file__).parent), str(Path(__file__).parents[1])]
import peers  # noqa: E402

from tests.sweep import brute_force, hard_problems  # noqa: E402
from tests.sweep.judge import GOOD, GOOD_BOUNDS, judge, judge_bounds  # noqa: E402


def score_peer(name, llf, ours, verdicts):
    """`llf` is NaN where the peer raised, and is indexed by the seeds that it can take."""
    exists, none = ours[llf.index].notna(), verdicts[llf.index] == "none exists"
    reached = llf >= ours[llf.index] - 1e-4
    print(
        f"{name}: of {exists.sum()} with a maximum it reached {(exists & reached).sum()} (within "
        f"1e-4), returned a wrong fit for {(exists & ~reached & llf.notna()).sum()} and raised or "
        f"warned on {(exists & llf.isna()).sum()}; of {none.sum()} without one it silently "
        f"returned a fit for {(none & llf.notna()).sum()}."
    )


def show(verdicts, good):
    for verdict, count in collections.Counter(verdicts).most_common():
        seeds = list(verdicts.index[verdicts == verdict][:12])
        print(f"{count:6}  {verdict}" + ("" if verdict in good else f"  seeds {seeds}"))


def sweep_bounds(seeds, step_tests, jobs):
    hard = {
        seed: question
        for seed in seeds
        if len((question := brute_force.Question.of_hard_problem(seed)).problem.data) <= 40
        and (not question.problem.concave or seed // 10 % 10 == 0)
    }
    steps = {seed: brute_force.Question.of_step_test(seed) for seed in range(step_tests)}
    for title, questions in (("Hard problems", hard), ("Nine units on six steps", steps)):
        judged = joblib.Parallel(jobs)(map(joblib.delayed(judge_bounds), questions.values()))
        print(title)
        show(pd.Series(judged, index=list(questions), dtype=object).explode().dropna(), GOOD_BOUNDS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--peers", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--bounds", action="store_true")
    parser.add_argument("--step-tests", type=int, default=200)
    args = parser.parse_args()
    seeds = range(args.first, args.first + args.problems)
    if args.bounds:
        sweep_bounds(seeds, args.step_tests, args.jobs)
        return
    judged = joblib.Parallel(args.jobs)(joblib.delayed(judge)(seed) for seed in seeds)
    verdicts, ours = (pd.Series(column, index=seeds) for column in zip(*judged))
    concave = {s: p for s in seeds if (p := hard_problems.problem(s)).concave}
    if peers.have_r():
        survreg = peers.survreg_llf(concave)
        for seed in survreg.index[survreg > ours[survreg.index] + 1e-6]:
            # A concave likelihood has one peak. If the optimiser confirms ours, survreg is wrong.
            peak, proper = concave[seed].climb(4)
            if proper and abs(peak - ours[seed]) < 1e-6:
                print(
                    f"survreg reports {survreg[seed]:.2f} for seed {seed}; the peak is {peak:.2f}."
                )
                survreg[seed] = -np.inf
            else:
                verdicts[seed] = "below survreg"
        score_peer("survreg", survreg, ours, verdicts)
    if args.peers:
        some = dict(list(concave.items())[: args.peers])
        for name, llf in peers.python_llf(some).items():
            score_peer(name, llf, ours, verdicts)
    show(verdicts, GOOD)


if __name__ == "__main__":
    main()
