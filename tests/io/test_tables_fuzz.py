"""A mutated file gives a table or a ValueError, within a cap on time and memory."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux")
def test_a_slice_of_the_fuzz():
    command = [sys.executable, "-m", "tests.table_mutations", "0", "120"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout)
    assert report["faults"] == {}
    assert min(report["table"], report["refused"]) > 25
