"""Nothing is lost, whatever ends a real process."""

import os
import resource
import signal
import time
from pathlib import Path

import pytest

from bda_cli import load, run
from tests.processes import alive, computing, finish, start, wait_for

ENDLESS = "run duration=1e5 --out out"


@pytest.mark.parametrize(
    ("extra", "number", "to_group"),
    [
        ("", signal.SIGINT, True),
        ("repeats=3 --workers 2", signal.SIGINT, True),
        ("repeats=3 --workers 2", signal.SIGTERM, False),
        ("-m seed=0,1,2 hydra/launcher=joblib hydra.launcher.n_jobs=2", signal.SIGINT, True),
    ],
)
def test_a_signal_saves_what_was_computed(extra, number, to_group):
    process = start(f"{ENDLESS} {extra}")
    running = 2 if extra else 1
    # A file grows once its first block of results is written.
    wait_for(lambda: sum(path.stat().st_size > 10**6 for path in computing("out")) == running)
    (os.killpg if to_group else os.kill)(process.pid, number)
    code, _, err = finish(process)

    assert code == 130
    assert "--out out" in err
    assert "Traceback" not in err
    wait_for(lambda: not alive(process), 10)
    assert not computing("out")
    results = load("out")
    assert [each.status for each in results] == ["interrupted"] * running + ["missing"] * bool(extra)
    for result in results[:running]:
        assert len(result["time"]) == len(result["forecast/mean"]) > 100
        assert not result.scores


@pytest.mark.parametrize("extra", ["repeats=2 --workers 2", "-m seed=0,1 hydra/launcher=joblib"])
def test_workers_end_when_the_command_is_killed(extra):
    process = start(f"{ENDLESS} {extra}")
    wait_for(lambda: computing("out"))
    process.kill()
    wait_for(lambda: not alive(process), 30)
    finish(process)
    assert {result.status for result in load("out")} <= {"interrupted", "missing"}


def test_workers_end_that_were_starting_or_idle_when_the_command_was_killed():
    process = start(f"{ENDLESS} -m seed=0,1 hydra/launcher=joblib hydra.launcher.n_jobs=3")
    wait_for(lambda: len(alive(process)) == 6)  # with the command, and two resource trackers
    time.sleep(0.2)  # the jobs are queued, and the workers still import
    process.kill()
    try:
        wait_for(lambda: not alive(process), 30)
    finally:
        for pid in alive(process):
            os.kill(pid, signal.SIGKILL)


def test_a_killed_sweep_resumes_to_the_same_table(bda):
    sweep = "run -m balance.window=0,0.25,0.5 repeats=3 duration=150 --out"
    process = start(f"{sweep} killed --workers 2")
    wait_for(lambda: list(Path("killed").rglob("*.h5")) and computing("killed"))
    os.killpg(process.pid, signal.SIGKILL)
    finish(process)

    assert {result.status for result in load("killed")} == {"complete", "missing"}
    assert "missing" in bda("show killed").err
    finished = {path: path.read_bytes() for path in Path("killed").rglob("*.h5")}
    assert bda(f"{sweep} killed").code == bda(f"{sweep} alone").code == 0
    assert [each.scores for each in load("killed")] == [each.scores for each in load("alone")]
    assert all(path.read_bytes() == content for path, content in finished.items())
    assert not computing("killed")


def test_a_killed_worker_costs_only_its_run():
    process = start("run -m duration=1e5,1,2 --workers 2 --out out")
    wait_for(lambda: Path("out/2/seed_0.h5").exists() and len(alive(process)) == 2 and computing("out"))
    os.kill(max(set(alive(process)) - {process.pid}), signal.SIGKILL)
    assert finish(process)[0] == 1
    assert [result.status for result in load("out")] == ["failed", "complete", "complete"]


@pytest.mark.parametrize("workers", [1, 2])
def test_a_full_disk_leaves_only_whole_files(workers, bda):
    def small_disk():  # writes beyond this size fail, as they do on a full disk
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6))

    run("duration=1", out="warm")
    sweep = f"run -m duration=1,500 --out out --workers {workers}"
    code, _, err = finish(start(sweep, preexec_fn=small_disk))

    assert code == 1
    assert "Finished runs are safe" in err
    assert "Traceback" not in err
    assert [result.status for result in load("out")] == ["complete", "missing"]
    assert not computing("out")
    assert bda(sweep).code == 0
    assert [result.status for result in load("out")] == ["complete", "complete"]


def test_a_folder_takes_one_command_at_a_time(bda):
    process = start(ENDLESS)
    wait_for(lambda: computing("out"))
    second = bda(ENDLESS)
    process.terminate()
    finish(process)
    assert second.code == 2
    assert "Another bda is writing" in second.err
