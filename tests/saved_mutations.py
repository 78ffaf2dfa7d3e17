"""Seeded mutations of saved fits, and a judge of what `load` does with each; see `fuzzing`."""

import contextlib
import functools
import json
import os
import random
import tempfile
from pathlib import Path

import pandas as pd

import altmodels as alt
from tests.fuzzing import refusal
from tests.support import MOTORS, motors
from tests.table_mutations import mutate_bytes

_SCRATCH = tempfile.TemporaryDirectory()
FILE = Path(_SCRATCH.name) / "fit.json"
# A formula that ran as Python would leave this file.
MARK = FILE.with_name("mark")

VALUES = [None, True, False, 0, -1, 1, 2, 0.5, 1e-320, 1e308, -1e308, 10**8, 2**63, 10**30, 10**400]
VALUES += ["", "x", "celsius", "open", "pi", "weibull", "object", "pooling", "time-scaling"]
VALUES += [[], {}, [[]], [0] * 3000, "é" * 5000, {"open": "pi"}, {"shape": 1e-300}, [1e300, 1e300]]
VALUES += [{"float": "nan"}, {"float": "inf"}, {"profile": 0}, {"profile": 99}, {"tuple": [[1]]}]
VALUES += [{"timestamp": "9999-12-31"}, {"zoned": ["2025-01-01T00:00Z", "../x"]}, {"period": [1]}]
VALUES += [{"decimal": "1e999999999"}, {"timedelta": "P1D"}, {"interval": [0, 1, "both"]}]
ATOMS = [
    "0",
    "-1",
    "2",
    "0.5",
    "1e308",
    "10 ** 9",
    "9" * 400,
    "'a'",
    "None",
    "[1, 2]",
    "np",
    "open",
]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in ["+", "-", "*", "/", "**", "%", "//", "<<", "@", "&"]),
    *(f"({{}} {sign} {{}})" for sign in ["==", "<", "in", "and"]),
    *(f"{name}({{}})" for name in ["log", "center", "C", "Q", "I", "arrhenius", "peck", "np.ones"]),
    *(f"{name}({{}}, {{}})" for name in ["np.power", "np.round", "np.matmul", "elapsed", "te"]),
    *(f"{name}({{}}, df={{}})" for name in ["bs", "cr", "cc"]),
    *("bs({}, df=5, degree={})", "C({}, levels={})", "C({}, Poly({}))", "np.exp({}, out={})"),
    *("np.where({}, {}, 1)", "np.isin({}, {})", "[{}, {}]", "{}[{}]", "({}).T", "({}).__class__"),
    *("(lambda: {})()", "open(MARK, 'w')", "np.save(MARK, {})", "({}).to_csv(MARK)"),
]


@functools.cache
def originals():
    """The released files, and files of today's format."""
    texts = [path.read_text() for path in sorted(Path(__file__).parent.glob("models/saved/*.json"))]
    data = alt.datasets.load("motorettes").set_axis(pd.date_range("2025-03-03", periods=40))
    marks = data["hours"].astype(object).where(data["failed"] == 1, ">" + data["hours"].astype(str))
    dates = data.assign(start="2025-01-01", end=data.index + pd.to_timedelta(data["hours"], "h"))
    for res in (
        motors(fixed={"sigma": 0.6}),
        alt.ALTModel.from_formula("hours ~ center(celsius)", data.assign(hours=marks)).fit(),
        alt.ALTModel.from_formula("Surv(elapsed(start, end), failed) ~ celsius", dates).fit(),
        alt.OrderedHazardModel.from_formula(MOTORS, data).fit(n_sim=200),
        alt.OrderedHazardModel.from_formula(MOTORS, data).fit("time-scaling", n_sim=200),
    ):
        res.save(FILE)
        texts.append(FILE.read_text())
    return texts


def term(columns, rng, depth):
    if depth == 0 or rng.random() < 0.2:
        return rng.choice(ATOMS) if rng.random() < 0.4 else f"Q({rng.choice(columns)!r})"
    return rng.choice(FORMS).format(term(columns, rng, depth - 1), term(columns, rng, depth - 1))


def mutate_formula(data, rng):
    new = term(list(data["columns"]), rng, rng.randint(1, 3)).replace("MARK", repr(str(MARK)))
    left, right = data["formula"].split("~", 1)
    # The first three keep the number of coefficients, so that the saved estimates still suit.
    data.update(
        rng.choice(
            [
                {"formula": f"{left} ~ {right} + offset({new})"},
                {"formula": f"{left} ~ I({new})"},
                {"formula": f"Surv({new}) ~ {right}"},
                {"formula": f"{left} ~ ({right} + I({new})) ** {rng.choice([2, 99])}"},
                {"sigma_formula": new},
            ]
        )
    )
    if rng.random() < 0.3:
        data["numpy"]["open"] = rng.choice(["pi", "log", None])


def mutate_part(document, rng):
    """Replace, remove, repeat or cut one part, at any depth."""
    owner, key = document, rng.choice(["data", "data", "fit", *document][: rng.choice([3, 3, 9])])
    while isinstance(owner.get(key) if isinstance(owner, dict) else owner[key], dict | list):
        if not owner[key] or rng.random() < 0.15:
            break
        owner = owner[key]
        key = rng.choice(list(owner)) if isinstance(owner, dict) else rng.randrange(len(owner))
    old, draw = owner.get(key) if isinstance(owner, dict) else owner[key], rng.random()
    if draw < 0.1 and old is not None:
        del owner[key]
    elif draw < 0.4 and isinstance(old, list | str):
        owner[key] = rng.choice([old[:1], old[1:], old[::-1], old * 2, old * 200])
    elif draw < 0.4 and isinstance(old, float | int):
        owner[key] = rng.choice([-old, old * 2, old * 10**6, old * 1e-12 if old < 1e300 else 0])
    else:
        owner[key] = json.loads(json.dumps(rng.choice(VALUES)))


def mutant(seed):
    rng = random.Random(seed)
    document, kind = json.loads(rng.choice(originals())), rng.random()
    if kind < 0.1:
        return (mutate_bytes(json.dumps(document).encode(), rng),)
    if kind < 0.4:
        mutate_formula(document["data"], rng)
    else:
        for _ in range(rng.choice([1, 1, 2])):
            mutate_part(document, rng)
    return (json.dumps(document).encode(),)


def outcome(content):
    FILE.write_bytes(content)
    try:
        res = alt.load(FILE)
    except ValueError as error:
        # load reports whatever went wrong as damage, but memory must never have run out.
        result = "out of memory" if "MemoryError" in str(error) else refusal(error)
    else:
        with contextlib.suppress(ValueError):
            res.predict() if hasattr(res, "predict") else res.failures
        result = "read"
    if MARK.exists():
        os.remove(MARK)
        return "ran code"
    return result
