"""What release 1.1 promised. Add to these tests, and never change them."""

import csv
import io
import json
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from bda_cli import load, run
from bda_cli.config import plugins

HERE = Path(__file__).parent


def test_a_script_with_the_names_of_release_1_1_runs():
    try:
        assert runpy.run_path(str(HERE / "names_1_1.py"))["fitted"].parameters
    finally:
        for options in plugins.REGISTERED.values():
            options.clear()


@pytest.mark.parametrize("name", ["fit_1_1", "flow_1_1"])
def test_a_folder_of_release_1_1_opens_whole(name, bda):
    shutil.copytree(HERE / name, name)
    (result,) = load(name)
    with h5py.File(result.path) as file:
        assert (result.status, result.scores) == ("complete", dict(file["scores"].attrs))
        for attribute in {"warnings", "parameters", "noise", "fit", "legend"} & set(file.attrs):
            assert getattr(result, attribute) == json.loads(file.attrs[attribute])
        names = []
        file.visit(names.append)
        numeric = [name for name in names if getattr(file[name], "dtype", None) == "f8"]
        assert len(numeric) > 15
        for dataset in numeric:
            np.testing.assert_array_equal(result[dataset], file[dataset][()])
    assert [bda(f"{command} {name}").code for command in ("show", "plot", "export")] == [0, 0, 0]


def test_a_fit_of_release_1_1_is_shown_exported_and_run_again(bda):
    shutil.copytree(HERE / "fit_1_1", "fit")
    shutil.copy("fit/cooling.csv", "cooling.csv")
    (result,) = load("fit")
    assert json.loads(bda("show fit --json").out)[0]["parameters"] == result.parameters
    assert "room" in bda("show fit").out
    rows = list(csv.DictReader(io.StringIO(bda("export fit").out)))
    assert float(rows[0]["temperature (°C)"]) == result["smoothed/mean"][0, 0]
    (again,) = run("observations.path=cooling.csv", config="fit/fitted.yaml")
    np.testing.assert_allclose(again["smoothed/mean"][-5:], result["smoothed/mean"][-5:], atol=0.2)


def test_a_flow_of_release_1_1_runs_again():
    (old,), (new,) = load(HERE / "flow_1_1"), run(config=HERE / "flow_1_1/seed_0.h5")
    np.testing.assert_allclose(new["analysis/mean"], old["analysis/mean"], atol=1e-6)
