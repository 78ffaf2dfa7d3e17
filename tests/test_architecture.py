"""The layers of docs/development.rst."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import altmodels

ROOT = Path(altmodels.__file__).parent
# The families come after all that is written against the protocols, which so cannot import them.
LAYERS = [
    "_typing _version exceptions arguments arrays",
    "distributions profiles data formula",
    "report.sections report.frames report.levels",
    "protocols",
    "optimize",
    "simulation",
    "inference diagnostics planning nonparametric",
    "plots io datasets report",
    "families",
    "models",
    "cli",
]
RANK = {part: rank for rank, layer in enumerate(LAYERS) for part in layer.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
    if path.relative_to(ROOT).as_posix() not in ("__init__.py", "__main__.py")
}


def imported(path):
    """Every name that a file imports, inside functions and under TYPE_CHECKING too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def longest_prefix(name, known):
    return max((k for k in known if f"{name}.".startswith(f"{k}.")), key=len, default=None)


GRAPH = {
    module: {
        longest_prefix(name.removeprefix("altmodels."), MODULES)
        for name in imported(path)
        if name.startswith("altmodels.")
    }
    - {None}
    for module, path in MODULES.items()
}


def test_no_module_imports_from_a_later_layer():
    rank = {module: RANK[longest_prefix(module, RANK)] for module in MODULES}
    assert len(GRAPH["models.results"]) > 5
    assert [(a, b) for a, used in GRAPH.items() for b in used if rank[b] > rank[a]] == []


def test_no_imports_run_in_a_circle():
    order = list(graphlib.TopologicalSorter(GRAPH).static_order())  # raises on a circle
    assert set(order) == set(MODULES)


def test_only_the_clocks_know_about_paths():
    pattern = re.compile(r"\.paths\b|\bExposureClock\b|\bPaths\b")
    knowing = [
        module for module, path in MODULES.items() if pattern.search(path.read_text("utf-8"))
    ]
    assert knowing and all(module.startswith("families.clocks.") for module in knowing)


def test_the_solver_is_free_of_tables():
    used = {name.split(".")[0] for name in imported(MODULES["optimize.newton"])}
    assert "numpy" in used and not used & {"pandas", "statsmodels", "patsy"}


def test_no_test_imports_from_the_benchmarks():
    names = [name for path in Path(__file__).parent.rglob("*.py") for name in imported(path)]
    assert names and not [name for name in names if name.startswith("benchmarks")]


@pytest.mark.parametrize("collecting", [True, False])
def test_the_import_leaves_the_garbage_collector_as_it_was(collecting):
    code = f"import gc; {collecting} or gc.disable(); import altmodels; print(gc.isenabled())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == str(
        collecting
    )
