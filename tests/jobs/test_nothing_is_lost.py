"""Users' files and finished results outlast every command, and fits go where they are sent."""

import json
import os
import resource
import signal
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest

from bda_cli import load
from bda_cli.jobs.best_points import BestSoFar
from tests.processes import alive, computing, finish, start, wait_for

SLURM = "hydra/launcher=submitit_slurm"
DECAY = """
defaults: [{override /model: ode}, {override /observations: file}]
model: {coordinates: [x], parameters: {k: 1.0}, rates: [-k*x], q0: [2]}
observations: {path: "Run #2.csv"}
estimate: {k: {}}
"""
FIT = "fit --config decay.yaml --out out"


@pytest.fixture
def decay():
    t = np.arange(1, 30) / 10
    for name, k in (("Run #2.csv", 0.7), ("a.csv", 0.5), ("b.csv", 1.5)):
        x = 2 * np.exp(-k * t) + 0.01 * np.random.default_rng(0).standard_normal(len(t))
        np.savetxt(name, np.transpose([t, x]), delimiter=",", header="t,x", comments="")
    Path("decay.yaml").write_text(DECAY)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*.*") if path.is_file()}


def test_export_spares_data_and_results_under_any_name(decay, bda):
    assert bda(FIT).code == 0
    Path("link.csv").symlink_to("Run #2.csv")
    os.link("Run #2.csv", "hard.csv")
    before = contents(".")
    for name in ("Run #2.csv", "link.csv", "hard.csv", "out/seed_0.h5", "out/fitted.yaml", "out/plan.json"):
        assert bda("export", "out", "--out", name).code == 2
    assert contents(".") == before


def test_export_writes_through_a_link_and_a_pipe(bda):
    bda("run duration=0.1 --out out")
    table = bda("export out").out
    Path("link").symlink_to("target")
    os.mkfifo("pipe")
    reader = os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)
    assert bda("export out --out link").code == bda("export out --out pipe").code == 0
    assert os.read(reader, 10**5).decode() == Path("target").read_text() == table
    assert Path("link").is_symlink() and Path("pipe").is_fifo()
    os.close(reader)


def test_a_finished_fit_outlasts_a_stopped_repeat(decay, bda, monkeypatch):
    assert bda(FIT).code == 0
    before = contents("out")
    monkeypatch.setattr("bda_cli.jobs.seed._GLANCE", 0)
    monkeypatch.setattr("bda_cli.jobs.stop.Stop.requested", lambda self: True)
    bda(FIT)
    assert contents("out") == before


def test_a_stopped_fit_goes_on_from_its_best_points(decay, bda, monkeypatch):
    begun, begin = [], BestSoFar.__init__

    def watched(search, *arguments):
        begin(search, *arguments)
        begun.append((search, dict(search.resumed)))

    monkeypatch.setattr(BestSoFar, "__init__", watched)
    monkeypatch.setattr("bda_cli.jobs.seed._GLANCE", 0)
    with monkeypatch.context() as patch:
        patch.setattr("bda_cli.jobs.stop.Stop.requested", lambda self: bool(begun and begun[0][0].best))
        assert bda(FIT).code == 130
    finished = bda(FIT)
    (stopped, _), (_, resumed) = begun
    assert {kind: x.tolist() for kind, x in resumed.items()} == {
        kind: each.point.x.tolist() for kind, each in stopped.fit.candidates.items()
    }
    assert (finished.code, "continues from its best point" in finished.err) == (0, True)
    assert load("out")[0].fit["converged"]
    assert not list(Path("out").glob(".*.points"))


def test_a_fit_replaces_no_run_and_no_config(decay, bda):
    keys = "--config decay.yaml filter=ukf estimate.k.std=1 estimate.k.mean=1"
    assert bda(f"run {keys} --out out").code == 0
    assert "another config" in bda(f"fit {keys} --out out").err
    Path("fitted.yaml").write_text("mine")
    assert (bda(f"fit {keys} --out .").code, Path("fitted.yaml").read_text()) == (2, "mine")


@pytest.mark.parametrize(
    "how", ["--workers 1", "hydra/launcher=joblib", pytest.param(SLURM, marks=pytest.mark.slurm)]
)
def test_a_sweep_of_fits_has_a_job_for_each(decay, how):
    code, out, err = finish(start(f"{FIT} -m observations.path=a.csv,b.csv {how}"))
    assert code == 0, err
    assert [each.parameters["k"]["value"] for each in load("out")] == pytest.approx([0.5, 1.5], rel=0.01)
    assert out.count("candidate") == len(list(Path("out").glob("*/fitted.yaml"))) == 2
    assert len(list(Path("out").glob(".submitit/*/*_log.out"))) == 2 * (how == SLURM)


@pytest.mark.slurm
@pytest.mark.parametrize(
    ("keys", "jobs"),
    [("observations.path=[a.csv,a.csv]", 1), ("observations=synthetic duration=1 repeats=2", 2)],
)
def test_seeds_are_separate_jobs_and_recordings_are_one(decay, keys, jobs):
    code, _, err = finish(start(f"{FIT} {keys} {SLURM}"))
    assert (code, [each.status for each in load("out")]) == (0, ["complete"] * 2), err
    assert len(list(Path("out").glob(".submitit/*/*_log.out"))) == jobs
    assert Path("out/fitted.yaml").exists()


@pytest.mark.slurm
def test_the_jobs_of_a_killed_command_are_adopted():
    command = f"run -m seed=0,1 duration=1e5 {SLURM} --out out"
    first = start(command)
    wait_for(lambda: len(computing("out")) == 2)
    first.kill()
    finish(first)
    partial, second = computing("out"), start(command)
    assert "Waiting for it" in second.stderr.readline()
    assert computing("out") == partial
    second.terminate()
    assert finish(second)[0] == 130
    wait_for(lambda: not subprocess.run(["squeue", "--me", "-h"], capture_output=True).stdout, 60)
    assert len(list(Path("out").glob(".submitit/*/*_submission.sh"))) == 1
    assert [each.status for each in load("out")] == ["interrupted"] * 2


def test_a_killed_joblib_worker_costs_no_other_job():
    process = start(
        "run -m seed=0,1,2,3 duration=500 hydra/launcher=joblib hydra.launcher.n_jobs=2 --out out"
    )
    wait_for(lambda: computing("out"))
    workers = [pid for pid in alive(process) if b"LokyProcess" in Path(f"/proc/{pid}/cmdline").read_bytes()]
    os.kill(workers[0], signal.SIGKILL)
    assert finish(process)[0] == 0
    assert [each.status for each in load("out")] == ["complete"] * 4
    assert not computing("out")


def test_results_of_another_release_are_pointed_out(bda):
    assert "release" not in bda("run duration=0.1 --out out").err
    with h5py.File("out/seed_0.h5", "r+") as file:
        file.attrs["versions"] = json.dumps({"bda_cli": "1.0.0"})
    assert "release 1.0.0" in bda("run duration=0.1 --out out").err


def test_the_memory_check_heeds_ulimit():
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))

    code, _, err = finish(start("run filter.members=2000000 duration=0.1", preexec_fn=limit))
    assert (code, "memory" in err) == (2, True), err


@pytest.mark.slurm
def test_the_cluster_of_the_tests_shuts_down_though_a_daemon_hangs():
    script = Path(__file__).parents[1] / "with-slurm"
    hang = 'kill -STOP "$(cat "$(dirname "$SLURM_CONF")/slurmd.pid")"'
    ended = subprocess.run([script, "sh", "-c", hang], env=os.environ | {"INSIDE_NAMESPACE": ""}, timeout=60)
    assert ended.returncode == 0
