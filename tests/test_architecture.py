"""The layers of docs/development.rst."""

import ast
from pathlib import Path

import pytest

import altmodels

ROOT = Path(altmodels.__file__).parent
LAYERS = [
    "_typing _version exceptions arguments arrays",
    "distributions profiles data formula",
    "report",
    "likelihood",
    "specification simulation",
    "inference planning nonparametric",
    "plots io datasets",
    "models",
    "cli",
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}


def imported(part):
    files = list((ROOT / part).rglob("*.py")) or [ROOT / f"{part}.py"]
    for node in (n for file in files for n in ast.walk(ast.parse(file.read_text("utf-8")))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}".split(".") for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)


def test_every_part_has_a_layer():
    parts = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert parts - {"__init__", "__main__"} == set(RANK)


@pytest.mark.parametrize("part", RANK)
def test_no_part_imports_from_a_later_layer(part):
    used = {name[1] for name in imported(part) if name[0] == "altmodels" and name[1:]}
    assert [name for name in used if RANK[name] > RANK[part]] == []


def test_the_likelihood_is_free_of_tables():
    assert not {name[0] for name in imported("likelihood")} & {"pandas", "statsmodels", "patsy"}
