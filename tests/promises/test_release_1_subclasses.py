"""What release 1.0 promised to those who extend it. Add to these tests, and never change them."""

import runpy
import shutil
from pathlib import Path

from bda_cli import load

HERE = Path(__file__).parent


def test_subclasses_written_against_release_1_run():
    assert runpy.run_path(HERE / "subclasses.py")["decayed"].shape == (10, 1)


def test_a_sweep_folder_of_release_1_opens_and_resumes(bda):
    shutil.copytree(HERE / "format_1_sweep", "sweep")
    before = [result.scores for result in load("sweep")]
    assert "balance" in bda("show sweep").out
    assert bda("plot sweep").code == 0
    finished = bda("run -m balance=none,project duration=0.3 output.series=false --out sweep")
    assert (finished.code, "already holds 2 of the 2 runs" in finished.err) == (0, True)
    assert [result.scores for result in load("sweep")] == before
