"""Each release leaves a user's program and the folders that it wrote. They are never edited, and must keep working."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

RELEASES = sorted((Path(__file__).parents[1] / "data" / "released").glob("*/"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_released_program_runs_and_its_folders_open(release, tmp_path):
    environment = os.environ | {"MPLBACKEND": "Agg", "TMPDIR": str(tmp_path), "PYTHONOPTIMIZE": ""}
    program = [sys.executable, release / "program.py"]
    done = subprocess.run(program, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "the released calls work" in done.stdout
