"""Learned balance through files, on a geostrophic flow around an island."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter

import bda_cli
from tests.offline.test_analyse import COMMAND, observe, read, write
from tests.offline.test_places import FILES

KEYS = "filter=letkf", "filter.half_width=3"
Y, X = np.arange(18.0), np.arange(24.0)


def geostrophic(rng, unit=1.0):
    """With u = −∂h/∂y and v = ∂h/∂x on three levels, of which u and v are staggered."""
    h = 20 * gaussian_filter(rng.standard_normal((16, 18, 24)), (0, 2, 2))
    h[:, 8:10, 11:14] = np.nan
    u, v = (each[:, None].repeat(3, axis=1) for each in (-np.diff(h, axis=1), np.diff(h, axis=2)))
    fields = {"h": (["y", "x"], h), "u": (["z", "yu", "x"], unit * u), "v": (["z", "y", "xv"], v)}
    write(fields, {"z": [1.0, 2, 4], "y": Y, "x": X, "yu": Y[1:] - 0.5, "xv": X[1:] - 0.5})
    observe(
        x=rng.uniform(0, 23, 60), y=rng.uniform(0, 7, 60), field="h", value=rng.standard_normal(60), std=1
    )


def imbalance(folder):
    return np.sqrt(np.nanmean((read("v", folder)[:, 1] - np.diff(read("h", folder), axis=2)) ** 2))


def test_it_keeps_the_relations_that_localisation_breaks_and_says_so(bda, rng):
    geostrophic(rng)
    bda_cli.analyse(*KEYS, **FILES | {"out": "plain"})
    finished = bda(f"{COMMAND} {' '.join(KEYS)} balance=learned")
    assert imbalance("out") < 0.1 * imbalance("plain")
    assert np.isnan(read("h")[:, 8:10, 11:14]).all()
    moved = np.sqrt(np.nanmean((read("h") - read("h", "plain")) ** 2))
    with h5py.File("out/increment.h5") as file:
        figures = json.loads(file.attrs["balance"])
        assert_allclose(file["h/balancing"], (read("h") - read("h", "plain")).mean(axis=0), atol=1e-12)
    assert figures["moved"]["h"] == pytest.approx(moved)
    assert figures["after"] < figures["before"] / 3
    assert f"h by {moved:.3g}" in finished.out
    assert [Path(each).name for each in bda("plot out").out.split()] == ["increment.png", "balancing.png"]


def test_it_does_not_depend_on_the_units():
    for unit, out in ((1.0, "out"), (1e4, "other")):
        geostrophic(np.random.default_rng(1), unit)
        bda_cli.analyse(*KEYS, "balance=learned", **FILES | {"out": out})
    assert_allclose(read("h", "other"), read("h"), atol=1e-6)
    assert_allclose(read("u", "other") / 1e4, read("u"), atol=1e-6)


def test_it_changes_nothing_without_localisation(rng):
    geostrophic(rng)
    bda_cli.analyse(**FILES | {"out": "plain"})
    assert "changes nothing" in bda_cli.analyse("balance=learned", **FILES).notes[-1]
    assert_array_equal(read("u"), read("u", "plain"))
    bda_cli.analyse("filter=letkf", "filter.half_width=1e9", "balance=learned", **FILES)
    assert_allclose(read("u"), read("u", "plain"), atol=1e-7)


def test_fields_that_take_no_part_keep_their_plain_analysis(rng):
    geostrophic(rng)
    bda_cli.analyse(*KEYS, **FILES | {"out": "plain"})
    bda_cli.analyse(*KEYS, "balance=learned", "balance.fields=[h,v]", **FILES)
    assert_array_equal(read("u"), read("u", "plain"))
    assert imbalance("out") < 0.1 * imbalance("plain")


@pytest.mark.parametrize(("names", "words"), [("a", "only one field"), ("ab", "too few")])
def test_where_it_cannot_help_is_named(names, words, bda, rng):
    write({name: (["y", "x"], rng.random((3, 4, 4))) for name in names}, {"y": Y[:4], "x": X[:4]})
    observe(x=[1], y=[1], field="a", value=1, std=1)
    finished = bda(f"{COMMAND} {' '.join(KEYS)} balance=learned")
    assert (finished.code, words in finished.err) == (2, True)


@pytest.mark.parametrize("model", ["shallow_water", "vertical_slice"])
def test_through_files_it_is_the_run_in_memory(model):
    keys = f"model={model}", "balance=learned", "filter.inflation=1", "observations.outliers=keep"
    experiment = bda_cli.Experiment(model=bda_cli.models.MODELS[model]())
    system = experiment.model.build()
    interval = 0.5 if model == "shallow_water" else 600
    more = "observations=points", f"observations.interval={interval}", f"duration={interval}"
    (run,) = bda_cli.run(*keys, *more, "output.ensemble=true", "observations.components=all")
    axes = list(system.axes[-2:])
    forecast = run.read("forecast/ensemble", 0).reshape(-1, len(system.fields), *system.grid)
    cells = {axis: np.arange(float(size)) for axis, size in zip(axes, system.grid, strict=True)}
    write({name: (axes, forecast[:, i]) for i, name in enumerate(system.fields)}, cells)
    columns = {name: run.read(f"observations/{name}", 0) for name in (*axes, "value", "std")}
    observe(**columns, field=np.take(system.fields, run.read("observations/field", 0)))
    bda_cli.analyse(*keys, **FILES)
    analysis = np.stack([read(name) for name in system.fields], axis=1)
    expected = run.read("analysis/ensemble", 0).reshape(analysis.shape)
    assert_allclose((analysis - expected) / forecast.std(axis=(0, 2, 3), keepdims=True), 0, atol=1e-6)
