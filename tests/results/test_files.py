"""Result files, as xarray and `load` see them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
import yaml

from bda_cli import InputError, assimilate, load, run
from bda_cli.config import schema


def tree(result):
    with xr.open_datatree(result.path, engine="h5netcdf") as opened:
        return opened.load()


def test_xarray_finds_the_documented_layout():
    (result,) = run("duration=1", "output.every=10", "estimate.gravity={mean:9,std:1}", "seed=4")
    data = tree(result)
    dimensions = {
        "truth/state": ("time", "component"),
        "observations/value": ("time", "observed"),
        "forecast/rank": ("rank",),
        "estimate/mean": ("time", "parameter"),
        "trajectory/ensemble": ("trajectory_time", "member", "component"),
        "trajectory/truth": ("trajectory_time", "component"),
        "trajectory/energy": ("trajectory_time", "member"),
        "trajectory/alpha": ("trajectory_time",),
    }
    for stage in ("forecast", "analysis"):
        dimensions |= {f"{stage}/{name}": ("time", "component") for name in ("mean", "spread")}
        dimensions |= {f"{stage}/{name}": ("time", "member") for name in ("residual", "oscillatory_energy")}
        dimensions[f"{stage}/ensemble"] = ("time", "member", "component")
    assert {name: data[name].dims for name in dimensions} == dimensions
    assert " ".join(data["component"].values) == "x1 y1 x2 y2 px1 py1 px2 py2"
    assert data["forecast/mean"].sel(component="x2", time=0.5) == result["forecast/mean"][4, 2]
    assert data["forecast/rank"].values.tolist() == result["forecast/rank"].tolist()
    assert data["scores"].attrs == result.scores
    assert (data.attrs["format_version"], data.attrs["status"], data.attrs["seed"]) == (1, "complete", 4)
    assert "numba" in data.attrs["versions"]


def test_a_file_written_in_many_blocks_holds_what_was_computed():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("bda_cli.results.writer._CHUNK_BYTES", 1)
        patch.setattr("bda_cli.experiment.run._BATCH_VALUES", 2000)
        (result,) = run("duration=2.5", "burn_in=0.7", "output.every=30")
    outcome = assimilate(schema.experiment(yaml.safe_load(result.config)))
    assert result.scores == pytest.approx(outcome.scores, rel=1e-12)
    for name, values in outcome.series.items():
        stored = result[name.replace("trajectory/time", "trajectory_time")]
        np.testing.assert_allclose(stored, values, rtol=1e-9, atol=1e-12, err_msg=name)


def test_a_run_that_ends_early_is_not_padded():
    (result,) = run("filter=none", "filter.inflation=1e30", "duration=2", "output.every=50")
    assert result.status == "diverged"
    data = tree(result)
    assert 0 < len(data["time"]) < 20
    for name in ("truth/state", "forecast/mean", "analysis/ensemble", "observations/value"):
        assert len(result[name]) == len(data["time"])


@pytest.mark.parametrize(
    ("overrides", "stored"),
    [
        ("", True),
        ("repeats=2", False),
        ("repeats=2 output.ensemble=true", True),
        ("output.ensemble=false", False),
    ],
)
def test_members_are_stored_for_a_lone_run_or_on_request(overrides, stored):
    assert ("forecast/ensemble" in run("duration=0.2", *overrides.split(), workers=1)[0]) == stored


def truncate(path):
    path.write_bytes(path.read_bytes()[:5000])


def replace_by_foreign(path):
    with h5py.File(path, "w") as file:
        file["x"] = [1]


def make_newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(truncate, "is truncated"), (replace_by_foreign, "is not a bda result"), (make_newer, "Upgrade bda")],
)
def test_an_unreadable_file_is_named_and_hides_no_other(spoil, words, bda):
    spoiled = run("balance.window=0.2,0.4,0.6", "duration=1", out="out", multirun=True, workers=1)[1].path
    spoil(spoiled)
    with pytest.raises(InputError, match=words):
        load(spoiled)
    assert [result.status for result in load("out")] == ["complete", "failed", "complete"]
    shown = bda("show out")
    assert (shown.code, words in shown.err, "←" in shown.out) == (0, True, True)
    assert bda("plot out").code == 0


def test_a_sweep_opens_without_its_plan_and_after_a_move():
    results = run("seed=range(11)", "duration=0.1", out="out", multirun=True, workers=1)
    Path("out").rename("moved")
    Path("moved/plan.json").unlink()
    assert [each.scores for each in load("moved")] == [each.scores for each in results]


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_result_opens_while_h5py_has_it_open(mode):
    (result,) = run("duration=0.2")
    with h5py.File(result.path, mode) as file:
        np.testing.assert_array_equal(load(result.path)[0]["time"], file["time"])
