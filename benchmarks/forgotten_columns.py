"""How often a forgotten status, count or summary row is noticed, and how often a clean table is
accused.

    python benchmarks/forgotten_columns.py [--tables 1000] [--seed 0] [--show 0]

Every table has 2 to 5 levels of 3 to 40 units, with lives rounded finely or coarsely, in one of
three orders, and up to six innocent columns: serial numbers, ovens, positions, operators, lots and
the like. The test stops at a time, at a failure, or with some units taken off early.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

from altmodels.formula.observations import read

RIGHT = " ~ arrhenius(celsius)"
OPAQUE = ["x", "col4", "Unnamed: 3", "k", "code", "Spalte1"]
STATUS_NAMES = ["status", "Status", "failed", "event", "censored", "Result", "State", "fail_flag"]
STATUS_WORDS = [("F", "S"), ("Failed", "Censored"), ("Fail", "Pass"), ("crack", "runout")]
STATUS_CODES = [(1, 0), (0, 1), (True, False), ("yes", "no"), ("x", None), (None, "x"), (2, 1)]
COUNT_NAMES = ["n", "N", "count", "units", "Num", "Number in Group", "Qty", "freq", "Anzahl"]
SUMMARIES = [
    {"Average": "mean"},
    {"Mean": "mean", "SD": "std"},
    {"Mittelwert": "mean", "Standardabweichung": "std"},
    {"Moyenne": "mean", "Écart-type": "std", "Min": "min", "Max": "max"},
    {"Promedio": "mean"},
    {"Média": "mean", "Desvio padrão": "std"},
    {"Total": "sum"},
    {"平均": "mean"},
]
Case = tuple[str, pd.DataFrame]


def pick(rng, options):
    return options[rng.integers(len(options))]


def lives(rng, censored: bool) -> pd.DataFrame:
    levels, each = rng.integers(2, 6), pick(rng, [3, 4, 5, 5, 6, 8, 10, 10, 20, 40])
    level = np.repeat(np.arange(levels), each)
    life = 3000 * np.exp(-rng.uniform(0.3, 1) * level) * rng.weibull(rng.uniform(1, 4), level.size)
    stop = np.full(level.size, np.inf)
    if censored:
        scheme = pick(rng, ["time", "time", "level", "failure", "early"])
        stop[:] = np.quantile(life, rng.uniform(0.5, 0.9))
        for rows in (level == i for i in range(levels) if scheme in ("level", "failure")):
            method = "lower" if scheme == "failure" else "linear"
            stop[rows] = np.quantile(life[rows], rng.uniform(0.5, 0.9), method=method)
        if scheme == "early":
            stop *= np.where(rng.random(level.size) < 0.1, rng.uniform(0.2, 1, level.size), 1)
    step = pick(rng, [0.1, 1, 1, 10, 24, 168])
    hours = (np.ceil(np.minimum(life, stop) / step) * step).round(1)
    return pd.DataFrame({"hours": hours, "celsius": 60 + 20 * level, "ended": life <= stop})


def ordered(rng, table: pd.DataFrame) -> pd.DataFrame:
    order = pick(rng, ["as made", "by time", "shuffled"])
    if order == "by time":
        table = table.sort_values(["celsius", table.columns[0]])
    elif order == "shuffled":
        table = table.iloc[rng.permutation(len(table))]
    return table.reset_index(drop=True)


def with_innocent_columns(rng, table: pd.DataFrame) -> pd.DataFrame:
    table, n = ordered(rng, table), len(table)
    level = pd.factorize(table["celsius"], sort=True)[0]
    serial = pick(rng, ["serial", "Serial Number", "unit", "No", "N", "id", "Number", "S/N"])
    people = rng.choice(["Max", "Ana", "Li", "SD", "JF", "C", "Min", "Sam"], rng.integers(2, 5))
    columns = [
        (serial, np.arange(n) + pick(rng, [0, 1, 101, 240001])),
        (serial, rng.permutation(n) + 1),
        (serial, rng.choice(10**6, n, replace=False)),
        (serial, [f"{pick(rng, ['SN', 'S', 'U-'])}{i}" for i in range(n)]),
        (pick(rng, ["oven", "Oven Number"]), rng.integers(1, rng.integers(3, 7), n)),
        ("oven", rng.choice([1, 2], n, p=[0.75, 0.25])),
        ("chamber", level + 1),
        ("rack", rng.choice(list("ABCDEF")[: rng.integers(2, 7)], n)),
        ("position", table.groupby("celsius").cumcount().to_numpy() + 1),
        ("operator", rng.choice(people, n)),
        ("operator", np.sort(rng.choice(people, n))),
        ("lot", np.sort(rng.integers(1, 4, n))),
        ("coated", rng.integers(0, 2, n)),
        ("grade", rng.choice(["good", "average", "poor"], n)),
        ("weight", rng.normal(12, 1, n).round(rng.integers(0, 2))),
        ("frequency", np.full(n, 50)),
        ("incoming", np.full(n, "Pass")),
        ("remark", rng.choice([None, "retested", "scratch"], n, p=[0.9, 0.05, 0.05])),
    ]
    for i in rng.choice(len(columns), rng.integers(1, 7), replace=False):
        # Some get a name that tells nothing, so that their content alone must clear them.
        name = columns[i][0] if rng.random() < 0.7 else f"column {i}"
        if name not in table:
            table[name] = columns[i][1]
    return table


def censored(rng) -> pd.DataFrame:
    while (table := lives(rng, True))["ended"].all():
        pass
    return table


def inspected(rng) -> pd.DataFrame:
    table = lives(rng, False)
    edges = np.linspace(0, table["hours"].quantile(0.8), rng.integers(3, 8)).round(1)
    after = np.searchsorted(edges, table["hours"])
    ends = {"lower": edges[after - 1], "upper": np.append(edges, np.nan)[after]}
    return pd.DataFrame({**ends, "celsius": table["celsius"]})


def clean_complete(rng) -> Case:
    return "hours", with_innocent_columns(rng, lives(rng, False).drop(columns="ended"))


def clean_censored(rng) -> Case:
    return "Surv(hours, ended)", with_innocent_columns(rng, censored(rng))


def clean_inspected(rng) -> Case:
    return "Interval(lower, upper)", with_innocent_columns(rng, inspected(rng))


def forgotten_status(names: list[str], codings: list[tuple]) -> Callable[..., Case]:
    def make(rng) -> Case:
        table, coding = with_innocent_columns(rng, censored(rng)), pick(rng, codings)
        table[pick(rng, names)] = [coding[0] if ended else coding[1] for ended in table["ended"]]
        return "hours", table.drop(columns="ended")

    return make


def forgotten_count(names: list[str], left: str, units: Callable) -> Callable[..., Case]:
    def make(rng) -> Case:
        name = pick(rng, names)
        while True:
            table = units(rng)
            table = table.groupby(list(table), dropna=False).size().reset_index(name=name)
            if table[name].max() > 1:
                return left, with_innocent_columns(rng, table)

    return make


def summary_rows(rng) -> Case:
    table = with_innocent_columns(rng, lives(rng, False).drop(columns="ended"))
    labels, column = pick(rng, SUMMARIES), pick(rng, ["specimen", "specimen", "celsius", "note"])
    table["specimen"] = np.arange(len(table)) + 1
    blocks = []
    for block in pick(rng, [[table], [block for _, block in table.groupby("celsius")]]):
        values = [round(block["hours"].agg(statistic), 1) for statistic in labels.values()]
        rows = {"hours": values, "celsius": block["celsius"].iloc[-1], column: list(labels)}
        blocks += [block, pd.DataFrame(rows)]
    return "hours", pd.concat(blocks, ignore_index=True)


SURV, INTERVAL = "Surv(hours, ended)", "Interval(lower, upper)"
# Each kind of table, and the words of the warning that is counted: any, for clean tables.
KINDS = {
    "clean, all failed": (clean_complete, ""),
    "clean, censored": (clean_censored, ""),
    "clean, inspected": (clean_inspected, ""),
    "status in words, any name": (forgotten_status(OPAQUE, STATUS_WORDS), "a status"),
    "status in codes, usual name": (forgotten_status(STATUS_NAMES, STATUS_CODES), "a status"),
    "status in codes, opaque name": (forgotten_status(OPAQUE, STATUS_CODES), "a status"),
    "counts, usual name": (forgotten_count(COUNT_NAMES, SURV, censored), "a count"),
    "counts, opaque name": (forgotten_count(OPAQUE, SURV, censored), "a count"),
    "inspection counts, usual name": (forgotten_count(COUNT_NAMES, INTERVAL, inspected), "a count"),
    "inspection counts, opaque name": (forgotten_count(OPAQUE, INTERVAL, inspected), "a count"),
    "summary rows left out": (summary_rows, "left out"),
}


def messages(left: str, table: pd.DataFrame) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            read(left + RIGHT, table, {})
        except ValueError as error:
            return [f"Error: {error}"]
    return [str(warning.message) for warning in caught]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tables", type=int, default=1000, help="of each kind")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--show", type=int, default=0, help="print this many wrong cases of a kind")
    args = parser.parse_args()
    for number, (kind, (make, words)) in enumerate(KINDS.items()):
        rng, warned, shown = np.random.default_rng([args.seed, number]), 0, 0
        for _ in range(args.tables):
            left, table = make(rng)
            said = messages(left, table)
            hit = any(words in message for message in said)
            warned += hit
            if hit != bool(words) and shown < args.show:
                shown += 1
                print(said, table.head(30).T.to_csv(header=False, sep=" "), sep="\n")
        rate = warned / args.tables
        error = np.sqrt(rate * (1 - rate) / args.tables)
        print(f"{kind:32} warned {warned:5} of {args.tables}: {rate:6.1%} (s.e. {error:.1%})")


if __name__ == "__main__":
    main()
