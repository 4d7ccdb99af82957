"""Damaged files raise nothing but `InputError`, within caps on time and memory."""

import json
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory needs Linux")
def test_damaged_files_are_read_or_refused():
    command = [sys.executable, "-m", "tests.sources.fuzzing", "0", "600"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    *crashes, counts = done.stdout.splitlines()
    assert crashes == []
    assert min(json.loads(counts)[outcome] for outcome in ("read", "refused")) > 100
