"""A study grows in its folder."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_array_equal

import bda_cli
from bda_cli import InputError


def sweep(*keys, out="grown"):
    return bda_cli.run("duration=1", *keys, multirun=True, out=out, workers=1)


def test_a_sweep_that_was_grown_equals_one_that_was_run_whole():
    first = sweep("balance=none,project", "filter.members=10", "repeats=2")
    written = {run.path: run.path.stat().st_mtime_ns for run in first}
    keys = "balance=blend,project,none", "filter.members=10,12", "repeats=3"
    for grown, whole in zip(sweep(*keys), sweep(*keys, out="whole"), strict=True):
        assert (grown.seed, grown.scores) == (whole.seed, whole.scores)
        assert_array_equal(grown["analysis/mean"], whole["analysis/mean"])
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    assert len(bda_cli.load("grown")) == 18


def test_a_stated_key_that_is_not_swept_must_be_the_folders():
    sweep("balance=none,project")
    with pytest.raises(InputError, match=r"filter\.members was 20"):
        sweep("balance=none,project,blend", "filter.members=10")


def test_a_key_that_is_not_stated_keeps_its_stored_value(bda):
    """As when a release has changed a default."""
    sweep("balance=none,project", "filter.inflate_before_balance=false")
    finished = bda("run -m duration=1 balance=project,penalty repeats=2 --out grown")
    assert "keeps its stored filter.inflate_before_balance=false" in finished.err
    assert all("inflate_before_balance: false" in run.config for run in bda_cli.load("grown"))
    records = json.loads(bda("show grown --summary --json").out)
    assert [(each["overrides"], each["seeds"]) for each in records] == [
        ({"balance": "none"}, 1),
        ({"balance": "project"}, 2),
        ({"balance": "penalty"}, 2),
    ]


def test_several_folders_are_one_sweep_over_the_keys_in_which_they_differ(bda):
    Path("few.yaml").write_text("filter: {members: 8}\n")
    bda("run duration=1 --config few.yaml --out a")
    bda("run duration=1 --out b")
    bda("run duration=1 seed=1 --out c")
    records = json.loads(bda("show a b c --summary --json").out)
    assert [(each["overrides"], each["seeds"]) for each in records] == [
        ({"filter.members": 8}, 1),
        ({"filter.members": 20}, 2),
    ]
    assert Path(bda("plot a b --x members").out.strip()).is_file()


def test_export_never_writes_over_what_the_run_has_read(bda):
    Path("mine.cfg").write_text("duration: 0.2\n")
    bda("run --config mine.cfg --out out")
    assert bda("export out --out mine.cfg").code == 2
    assert Path("mine.cfg").read_text() == "duration: 0.2\n"


@pytest.mark.parametrize("method", ["esrf", "var4d"])
def test_a_run_goes_on_from_the_middle_of_a_batch(method, bda, monkeypatch):
    from bda_cli.common.errors import Interrupted
    from bda_cli.jobs import checkpoint

    command = f"run filter={method} balance=project duration=2 --workers 1 --out"
    bda(f"{command} whole")

    def stop():
        raise Interrupted

    def save(self, run, batches, original=checkpoint.Checkpoint._save):
        original(self, run, batches)
        if run.done == 7:
            run.monitor.poll = stop
        return 0.0

    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "_SECONDS", 0.0)
        patch.setattr(checkpoint.Checkpoint, "_save", save)

        assert bda(f"{command} broken").code == 130
    assert "continues from its checkpoint" in bda(f"{command} broken").err
    assert_array_equal(*(bda_cli.load(each)[0]["analysis/mean"] for each in ("broken", "whole")))
