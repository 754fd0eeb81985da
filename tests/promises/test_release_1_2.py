"""What release 1.2 promised. Add to these tests, and never change them."""

import json
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from bda_cli import load, run

HERE = Path(__file__).parent


def test_a_script_with_the_names_of_release_1_2_runs():
    assert runpy.run_path(str(HERE / "names_1_2.py"))["analysis"].files


@pytest.mark.parametrize("name", ["fit_1_2", "points_1_2", "sweep_1_2"])
def test_a_folder_of_release_1_2_opens_whole(name, bda):
    shutil.copytree(HERE / name, name)
    for result in load(name):
        with h5py.File(result.path) as file:
            assert (result.status, result.scores) == ("complete", dict(file["scores"].attrs))
            for key in {"warning_codes", "parameters", "derived", "noise", "fit", "legend"} & set(file.attrs):
                assert getattr(result, key) == json.loads(file.attrs[key])
            names = []
            file.visit(names.append)
            for dataset in (name for name in names if getattr(file[name], "dtype", None) == "f8"):
                np.testing.assert_array_equal(result[dataset], file[dataset][()])
    assert [bda(f"{command} {name}").code for command in ("show", "plot")] == [0, 0]


def test_scattered_values_of_release_1_2_run_again():
    (old,), (new,) = load(HERE / "points_1_2"), run(config=HERE / "points_1_2/seed_0.h5")
    for name in ("observations/value", "observations/x", "analysis/mean"):
        np.testing.assert_allclose(new[name], old[name], atol=1e-6)


def test_a_sweep_of_release_1_2_resumes(bda):
    shutil.copytree(HERE / "sweep_1_2", "sweep")
    before = [result.scores for result in load("sweep")]
    Path("sweep/1/seed_0.h5").unlink()
    finished = bda("run -m balance=none,penalty duration=0.3 output.series=false --out sweep")
    assert (finished.code, "already holds 1 of the 2 runs" in finished.err) == (0, True)
    for result, scores in zip(load("sweep"), before, strict=True):
        assert result.scores == pytest.approx(scores, rel=1e-5)


def test_an_analysis_of_release_1_2_is_shown_and_drawn(bda):
    shutil.copytree(HERE / "analysis_1_2", "analysed")
    shown = bda("show analysed")
    assert (shown.code, "3 members" in shown.out) == (0, True)
    assert Path(bda("plot analysed").out.strip()).stat().st_size > 10_000
