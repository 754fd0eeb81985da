"""A stopped seed goes on from its checkpoint, to the very numbers of an unbroken run."""

import os
import pickle
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

from bda_cli import load, run
from bda_cli.common.errors import Interrupted
from bda_cli.estimation import cycle
from bda_cli.experiment import run as batching
from bda_cli.jobs import checkpoint
from tests.processes import finish, start, wait_for


def contents(folder):
    found = {}
    with h5py.File(Path(folder, "seed_0.h5")) as file:
        file.visititems(lambda name, item: found.update({name: item[()]} if hasattr(item, "shape") else {}))
    result = load(folder)[0]
    return found | {"scores": result.scores, "warnings": result.warnings, "status": result.status}


def hidden(folder):
    return sorted(Path(folder).glob(".seed_0.*"))


@pytest.fixture
def stepped(monkeypatch):
    """`stepped(words, out, stop)` runs with a checkpoint after each small batch, and counts the analyses."""
    monkeypatch.setattr(batching, "_BATCH_VALUES", 1000)
    monkeypatch.setattr(checkpoint, "_SECONDS", -1.0)
    monkeypatch.setattr(checkpoint, "_SHARE", -1.0)
    step = cycle.step

    def command(words, out, stop=None):
        times = []

        def counted(loop, state, batch, streams):
            if stop and state.progress.analyses == stop:
                raise Interrupted
            times.append(batch.time)
            return step(loop, state, batch, streams)

        monkeypatch.setattr(cycle, "step", counted)
        run(*words.split(), out=out, workers=1)
        return len(times)

    return command


@pytest.mark.parametrize(
    "words",
    [
        "duration=4",
        "duration=4 balance=penalty balance.gamma=1 filter=enkf output.every=30",
        "duration=4 balance=iau filter.process_noise=0.1 truth.process_noise=0.1",
        "duration=4 balance=dfi integrator.dt=auto horizon=0.5",
        "duration=4 balance=project filter=particle filter.members=30",
        "duration=4 balance=project filter=ukf smooth=true",
        "duration=4 filter=ienks filter.lag=3",
        "duration=4 estimate.gravity.mean=9 estimate.gravity.std=1 smooth=true",
        "duration=2 model=lorenz96 filter=letkf",
    ],
)
def test_it_gives_the_result_of_an_unbroken_run(words, stepped):
    whole = stepped(words, "whole")
    stepped(words, "broken", stop=14)
    assert load("broken")[0].status == "interrupted"
    stepped(words, "broken", stop=27)

    assert stepped(words, "broken") <= whole - 16
    np.testing.assert_equal(contents("broken"), contents("whole"))
    assert not hidden("broken") + hidden("whole")


class Trap:
    def __reduce__(self):
        return Path("ran").touch, ()


@pytest.mark.parametrize("part", [0, 1])
@pytest.mark.parametrize("change", [lambda old: old[: len(old) // 2], lambda old: pickle.dumps(Trap())])
def test_a_damaged_or_foreign_one_is_not_opened(part, change, stepped):
    whole = stepped("duration=4", "whole")
    stepped("duration=4", "broken", stop=27)
    path = hidden("broken")[part]
    path.write_bytes(change(path.read_bytes()))

    assert stepped("duration=4", "broken") == whole
    np.testing.assert_equal(contents("broken"), contents("whole"))
    assert not Path("ran").exists()


def test_it_outlives_a_killed_process():
    Path("often.py").write_text(
        "import bda_cli.filters, bda_cli.jobs.checkpoint\n"
        "bda_cli.jobs.checkpoint._SECONDS = 0.01\n"
        "bda_cli.register('unused', bda_cli.filters.Esrf)"
    )
    words = "model=lorenz63 duration=4000 --plugin often.py --out out"
    process = start(f"run {words}")
    wait_for(Path("out/.seed_0.state").exists)
    os.killpg(process.pid, signal.SIGKILL)
    finish(process)
    again = start(f"run {words}")
    run("model=lorenz63", "duration=4000", out="whole")

    assert "continues from its checkpoint" in finish(again)[2]
    np.testing.assert_equal(contents("out"), contents("whole"))
