"""Ctrl-C ends each command that can run long within two seconds, and nothing is lost."""

import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest

from bda_cli import analyse, fit, load, run
from tests.offline.test_analyse import observe, write
from tests.processes import alive, computing, finish, start, wait_for

# Tests that run side by side share the cores, and so slow each other by their number.
SECONDS = 2 * int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))


def interrupt(words, is_at_work, later=0):
    """Send it so many seconds after the work has begun. Returns what the command wrote to standard error."""
    process = start(words)
    try:
        wait_for(lambda: process.poll() is not None or is_at_work())
        time.sleep(later)
        assert process.poll() is None, process.stderr.read()
        os.killpg(process.pid, signal.SIGINT)
        process.wait(SECONDS)
        wait_for(lambda: not alive(process), SECONDS)
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        raise
    code, _, err = finish(process)
    assert code == 130
    assert "Traceback" not in err
    assert not list(Path().rglob("*.partial"))
    return err


def content(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def exists(pattern):
    return lambda: any(Path().glob(pattern))


@pytest.mark.parametrize("keys", ["duration=1e5", "duration=1e4 filter=var4d balance=project"])
def test_a_run_keeps_its_rows_and_a_checkpoint(keys):
    interrupt(f"run {keys} --out out", exists("out/.seed_0.state"))
    (result,) = load("out")
    assert result.status == "interrupted"
    assert len(result["time"]) > 0
    assert Path("out/.seed_0.state").exists()


def test_a_sweep_keeps_its_finished_runs():
    interrupt("run -m duration=1,1e5,2e5 --workers 2 --out out", lambda: computing("out/2"))
    assert [each.status for each in load("out")] == ["complete", "interrupted", "interrupted"]


def test_a_fit_keeps_its_best_point():
    keys = "model=lorenz63 estimate.rho={mean:26,std:3}"
    fit(*keys.split(), "duration=20", out="compiled")
    interrupt(f"fit {keys} duration=1000 --out out", exists("out/.seed_0.points"))
    (result,) = load("out")
    assert result.status == "interrupted"
    assert result.parameters["rho"]["value"] == pytest.approx(28, abs=3)


def test_a_reproduction_says_how_to_go_on():
    assert "--out out" in interrupt("reproduce penalty --out out", lambda: computing("out"))


def test_an_analysis_leaves_the_old_one_whole(rng):
    axes = {"y": np.arange(200.0), "x": np.arange(200.0)}
    write({"h": (["y", "x"], rng.standard_normal((20, 200, 200)))}, axes)
    x, y = rng.uniform(0, 199, (2, 20_000))
    observe(x=x, y=y, field="h", value=0.3, std=1)
    analyse("filter=letkf", "filter.half_width=1", members="m_*.nc", observations="obs.csv", out="out")
    old = content("out")
    words = "analyse --members m_*.nc --observations obs.csv --out out filter=letkf filter.half_width=500"
    assert "as it was" in interrupt(words, exists("out/*.partial/scratch/*"), later=3)
    assert content("out") == old


def test_an_export_leaves_the_old_file():
    run("model=lorenz96", "duration=1000", "output.ensemble=false", out="out")
    Path("table.csv").write_text("old")
    interrupt("export out --out table.csv", exists("table.csv.*.partial"))
    assert Path("table.csv").read_text() == "old"


def test_an_animation_leaves_the_results():
    run("duration=20", out="out")
    old = content("out")
    interrupt("plot out --animate", exists("out/*.png"))
    assert old.items() <= content("out").items()


def test_a_peek_at_a_long_file():
    Path("long.csv").write_text("t,x\n" + "".join(f"{i},{i % 7}\n" for i in range(100_000)))
    interrupt("peek long.csv --csv", lambda: True, later=2)  # it cannot end, as nobody reads its output
