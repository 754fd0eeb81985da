"""What Hydra's docs describe."""

import subprocess
import sys
from pathlib import Path

import pytest

import bda_cli


def overrides(key, folder="out"):
    return [run.overrides[key] for run in bda_cli.load(folder)]


@pytest.mark.parametrize(
    "words",
    [
        "hydra.mode=MULTIRUN filter.members=8,9",
        "-m +hydra.sweeper.params.filter.members=8,9",
        "-m \"+hydra.sweeper.params={filter.members:'8,9'}\"",
        "--config-path own --config-name study",
        "-cn own/study.yaml",
    ],
)
def test_a_sweep_can_be_stated_in_hydras_keys(words, bda):
    Path("own").mkdir()
    Path("own/study.yaml").write_text(
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    params:\n      filter.members: 8,9\n"
    )
    finished = bda(f"run duration=0.2 --out out {words}")
    assert finished.code == 0, finished.err
    assert overrides("filter.members") == [8, 9]
    assert "refuses it" in bda("run --config own/study.yaml").err


def test_info_prints_the_defaults_list():
    command = [sys.executable, "-m", "bda_cli", "run", "filter=enkf", "--info", "defaults"]
    assert "filter/enkf" in subprocess.check_output(command, text=True)
    assert not Path("outputs").exists()


def test_a_glob_leaves_out_what_does_not_suit_the_model(bda):
    finished = bda("run -m model=lorenz63 'balance=glob(p*)' filter=esrf duration=1 --out none")
    assert finished.code == 2
    finished = bda("run -m model=lorenz63 'balance=glob([none,project])' duration=1 --out out")
    assert (finished.code, "balance=project is left out" in finished.err) == (0, True)
    assert overrides("balance") == ["none"]


@pytest.mark.parametrize("paths", ["a.csv,'b c.csv'", "'a.csv','b c.csv'"])
def test_a_quoted_path_in_a_sweep_loses_its_quotes(paths):
    for name in ("a.csv", "b c.csv"):
        Path(name).write_text("t,x\n0.1,1\n0.2,2\n0.3,3\n")
    keys = "model=lorenz63", "observations=file", "observations.variance=1", f"observations.path={paths}"
    bda_cli.run(*keys, multirun=True, out="out")
    assert overrides("observations.path") == ["a.csv", "b c.csv"]


def test_a_removed_key_has_a_plain_label(bda):
    bda("run duration=0.2 filter.inflation=1.1 --out a")
    bda("run duration=0.2 ~filter.inflation --out b")
    shown = bda("show a b").out
    assert ("default" in shown, "???" in shown) == (True, False)


def test_optunas_trials_are_ordinary_results_and_resume(bda):
    words = "run -m hydra/sweeper=optuna hydra.sweeper.n_trials=4 duration=1 --workers 1 --out out"
    words += " 'filter.inflation=interval(1,1.2)' 'balance=choice(none,project)'"
    finished = bda(words)
    assert (finished.code, "← best" in finished.out) == (0, True), finished.err
    tried = overrides("filter.inflation")
    assert len(set(tried)) == 4
    assert all(1 <= each <= 1.2 for each in tried)
    bda(words.replace("n_trials=4", "n_trials=5"))
    assert overrides("filter.inflation")[:-1] == tried
