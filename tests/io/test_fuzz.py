"""A mutated file gives a table, a fit or a ValueError, within a cap on time and memory."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
@pytest.mark.parametrize(
    ("mutations", "count"), [("table_mutations", 120), ("saved_mutations", 400)]
)
def test_a_slice_of_the_fuzz(mutations, count):
    command = [sys.executable, "-m", "tests.fuzzing", mutations, "0", str(count)]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["faults"] == {}
    assert min(map(len, report["seconds"].values())) > 25
