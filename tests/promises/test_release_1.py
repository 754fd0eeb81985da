"""What release 1.0 promised. Add to these tests, and never change them."""

import json
import runpy
import shutil
from pathlib import Path

import h5py
import numpy as np

from bda_cli import load, run

HERE = Path(__file__).parent


def test_a_script_with_the_public_names_runs():
    assert runpy.run_path(HERE / "public_names.py")["outcome"].scores


def test_a_format_1_file_opens_whole(bda):
    shutil.copy(HERE / "format_1.h5", "seed_7.h5")
    (result,) = load("seed_7.h5")
    assert (result.status, result.seed, result.overrides["filter.members"]) == ("complete", 7, 5)
    with h5py.File(HERE / "format_1.h5") as file:
        assert result.scores == dict(file["scores"].attrs)
        names = []
        file.visit(names.append)
        numeric = [name for name in names if getattr(file[name], "dtype", None) == "f8"]
        assert len(numeric) > 30
        for name in numeric:
            np.testing.assert_array_equal(result[name], file[name][()])
    assert list(result["component"]) == ["x1", "y1", "x2", "y2", "px1", "py1", "px2", "py2"]
    assert json.loads(bda("show seed_7.h5 --json").out)[0]["scores"] == result.scores
    assert bda("plot seed_7.h5").code == 0


def test_a_format_1_file_runs_again():
    (old,), (new,) = load(HERE / "format_1.h5"), run(config=HERE / "format_1.h5")
    np.testing.assert_allclose(new["analysis/mean"], old["analysis/mean"], atol=1e-6)
