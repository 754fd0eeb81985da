import subprocess
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from bda_cli import InputError, load, run
from bda_cli.results import folder
from tests.processes import computing, finish, start, wait_for

SWEEP = "run -m balance=blend,project filter=enkf,esrf duration=5 repeats=2"
SLURM = "hydra/launcher=submitit_slurm"


def scores(path):
    results = load(path)
    assert {result.status for result in results} == {"complete"}
    return [(result.overrides, result.seed, result.scores) for result in results]


@pytest.mark.parametrize(
    "how", ["--workers 2", "hydra/launcher=joblib", pytest.param(SLURM, marks=pytest.mark.slurm)]
)
def test_every_launcher_gives_the_serial_scores(how, bda):
    assert bda(f"{SWEEP} --workers 1 --out serial").code == 0
    code, out, err = finish(start(f"{SWEEP} {how} --out parallel"))
    assert code == 0
    assert all(line.startswith(("Running", "Slurm accounting")) for line in err.splitlines())
    assert "←" in out
    assert scores("parallel") == scores("serial")
    assert len(scores("serial")) == 8


@pytest.mark.slurm
@pytest.mark.parametrize("how", [[], ["--signal=USR2"]], ids=["cancelled", "warned of the time limit"])
def test_a_job_that_slurm_ends_is_saved_and_costs_only_itself(how):
    process = start(f"run -m duration=1e5,1 {SLURM} --out out")
    wait_for(lambda: any(path.stat().st_size > 10**6 for path in computing("out")))
    wait_for(Path("out/1/seed_0.h5").exists)
    subprocess.run(["scancel", "--me", "--quiet", *how], check=False)
    assert finish(process)[0] == 130
    assert [result.status for result in load("out")] == ["interrupted", "complete"]


@pytest.mark.slurm
def test_stopping_the_command_cancels_its_slurm_jobs():
    process = start(f"run -m seed=0,1,2 duration=1e5 {SLURM} --out out")
    wait_for(lambda: len(computing("out")) == 2)
    process.terminate()
    assert finish(process)[0] == 130
    wait_for(lambda: not subprocess.run(["squeue", "--me", "-h"], capture_output=True).stdout, 60)
    assert sorted(result.status for result in load("out")) == ["interrupted", "interrupted", "missing"]


def test_results_do_not_depend_on_the_threads():
    one, two = (run("filter.members=2000", "duration=1", workers=n)[0] for n in (1, 2))
    np.testing.assert_array_equal(one["analysis/ensemble"], two["analysis/ensemble"])


def test_a_diverged_job_is_a_result_like_any_other(bda):
    finished = bda("run -m filter=none filter.inflation=1,1e30 duration=2 --out out")
    assert finished.code == 0
    assert [result.status for result in load("out")] == ["complete", "diverged"]


def test_a_failed_job_costs_only_itself(bda):
    sweep = "run -m filter=enkf,esrf duration=1 --out out --workers 1"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bda_cli.filters.Enkf.analyse", lambda *_: 1 / 0)
        finished = bda(sweep)
    assert finished.code == 1
    assert "ZeroDivisionError" in finished.err
    assert [result.status for result in load("out")] == ["failed", "complete"]
    assert bda(sweep).code == 0
    assert [result.status for result in load("out")] == ["complete", "complete"]


@pytest.mark.parametrize(
    ("second", "words"),
    [(["duration=2"], "duration was 1.0, and is now 2.0"), (["duration=1,2"], "1 setting.* not 2")],
)
def test_a_folder_refuses_another_config(second, words):
    (first,) = run("duration=1", out="out")
    content = first.path.read_bytes()
    with pytest.raises(InputError, match=words):
        run(*second, out="out", multirun=True)
    assert first.path.read_bytes() == content


def test_results_without_a_plan_are_not_overwritten():
    run("duration=1", out="out")
    Path("out/plan.json").unlink()
    with pytest.raises(InputError, match="already holds results"):
        run("duration=1", out="out")


def test_an_unreadable_file_is_set_aside_and_computed_again(bda):
    (first,) = run("duration=1", out="out")
    first.path.write_bytes(b"half a file")
    assert bda("run duration=1 --out out").code == 0
    assert load("out")[0].scores == first.scores
    assert [path.read_bytes() for path in Path("out").glob("*unreadable*")] == [b"half a file"]


def test_commands_in_the_same_second_keep_apart(monkeypatch):
    class Frozen:
        now = staticmethod(lambda: datetime(2030, 1, 1))

    monkeypatch.setattr(folder, "datetime", Frozen)
    folders = [run("duration=1", f"seed={seed}")[0].path.parent.name for seed in range(2)]
    assert folders == ["2030-01-01_00-00-00", "2030-01-01_00-00-00_2"]
