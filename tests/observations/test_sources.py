"""Synthetic observations, and tables in HDF5."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from bda_cli import InputError, run
from bda_cli.observations import File, Synthetic

TABLE = np.array([[0.5, 1, 2], [0.75, 3, np.nan], [2, 5, 6]])


@pytest.mark.parametrize(("duration", "count"), [(0.3, 3), (0.39, 3), (0.7, 7), (0.1, 1), (500, 5000)])
def test_a_duration_is_neither_stretched_nor_off_by_one(duration, count, pendulum):
    times = Synthetic(interval=0.1).schedule(pendulum, duration).times
    np.testing.assert_allclose(times, np.arange(1, count + 1) / 10, rtol=1e-15)


def test_each_chosen_component_gets_its_own_variance():
    keys = "observations.components=[py1,x2]", "observations.variance=[4,0.01]"
    (result,) = run(*keys, "filter=none", "filter.members=2")
    errors = result["observations/value"] - result["truth/state"][:, [5, 2]]
    assert list(result["observed"]) == ["py1", "x2"]
    np.testing.assert_allclose(errors.var(axis=0), [4, 0.01], rtol=4 * np.sqrt(2 / 5000))


def test_a_result_files_observations_give_its_forecasts_again():
    (twin,) = run("duration=3")
    published = "observations.variance=0.05", "filter.inflation=1.05"
    (again,) = run(
        "observations=file", f"observations.path={twin.path}", "observations.start=model", *published
    )
    np.testing.assert_array_equal(again["forecast/mean"], twin["forecast/mean"])
    assert again.scores["innovation_rms"] == twin.scores["innovation_rms"]
    assert "truth" not in again


@pytest.mark.parametrize(
    ("datasets", "keys"),
    [
        (dict(zip(["time", "x1", "y1"], TABLE.T, strict=True)), {}),
        (dict(zip(["a/t", "a/X1", "a/Y1"], TABLE.T, strict=True)), {"dataset": "a"}),
        ({"table": np.rec.fromarrays(TABLE.T, names="t,x1,y1")}, {}),
        ({"matrix": TABLE}, {"time_column": 1, "columns": {"x1": 2, "y1": 3}}),
    ],
)
def test_common_hdf5_layouts(datasets, keys, pendulum):
    with h5py.File("data.h5", "w") as file:
        file.update(datasets)
    schedule = File(path="data.h5", start="model", **keys).schedule(pendulum, None)
    np.testing.assert_array_equal(np.column_stack([schedule.times, schedule.values]), TABLE)


def test_faulty_hdf5_files_are_refused(pendulum):
    with h5py.File("data.h5", "w") as file:
        file.update({"t": [1, 2], "x1": [1, np.inf]})
        file.create_dataset("huge/x1", shape=(10**12,), chunks=(1000,), dtype=float)
    with pytest.raises(InputError, match="holds inf"):
        File(path="data.h5").schedule(pendulum, None)
    with pytest.raises(InputError, match="more than the limit"):
        File(path="data.h5", dataset="huge").schedule(pendulum, None)
    Path("data.h5").write_bytes(Path("data.h5").read_bytes()[:500])
    with pytest.raises(InputError, match="damaged or incomplete"):
        File(path="data.h5").schedule(pendulum, None)
