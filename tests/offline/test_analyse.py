"""`bda analyse`, against Kalman's formulas and against a run in memory."""

from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

import bda_cli
from bda_cli.filters.localisation import gaspari_cohn
from bda_cli.integrators import Propagator, Rk4
from bda_cli.models import ShallowWater

COMMAND = "analyse --members 'm_*.nc' --observations obs.csv --out out"


def write(fields, coordinates, **keys):
    """`fields` has dimensions and an array (member, …) for each."""
    for i in range(len(next(iter(fields.values()))[1])):
        variables = {name: (dimensions, values[i]) for name, (dimensions, values) in fields.items()}
        xr.Dataset(variables, coordinates).to_netcdf(f"m_{i:02}.nc", **keys)


def read(name, folder="out"):
    return np.array([xr.load_dataset(path)[name] for path in sorted(Path(folder).glob("m_*.nc"))])


def observe(**columns):
    pd.DataFrame(columns).to_csv("obs.csv", index=False)


def kalman(members, predicted, y, variance):
    """The mean and the covariance."""
    n, P = members.shape[1], np.cov(np.hstack([members, predicted]).T)
    K = np.linalg.solve(P[n:, n:] + np.diag(variance), P[n:, :n]).T
    return members.mean(axis=0) + K @ (y - predicted.mean(axis=0)), P[:n, :n] - K @ P[n:, :n]


@pytest.mark.parametrize("names", ["x", "yx", "zyx"])
def test_without_localisation_it_is_kalmans_analysis(names, bda, rng):
    axes = {name: np.cumsum(rng.uniform(1, 2, 3 + i))[:: (-1) ** i] for i, name in enumerate(names)}
    a, b = rng.standard_normal((2, 8, *map(len, axes.values())))
    write({"a": (list(names), a), "b": (list(names), b)}, axes)
    places = np.transpose([rng.uniform(each.min(), each.max(), 5) for each in axes.values()])
    y, std = rng.standard_normal(5), rng.uniform(0.5, 1, 5)
    observe(**dict(zip(names, places.T, strict=True)), field="b", value=y, std=std)
    finished = bda(COMMAND)
    assert (finished.code, "Warning" in finished.err) == (0, False), finished.err
    predicted = np.array([RegularGridInterpolator(list(axes.values()), each)(places) for each in b])
    mean, covariance = kalman(np.hstack([a.reshape(8, -1), b.reshape(8, -1)]), predicted, y, std**2)
    analysis = np.hstack([read(name).reshape(8, -1) for name in "ab"])
    assert_allclose(analysis.mean(axis=0), mean, atol=1e-12)
    assert_allclose(np.cov(analysis.T), covariance, atol=1e-12)
    assert f"{np.sqrt(np.mean((y - predicted.mean(axis=0)) ** 2)):.4g}" in finished.out
    assert bda("show").out == finished.out
    assert Path(bda("plot out").out.strip()).stat().st_size > 10_000


def test_on_a_sphere_it_localises_in_kilometres_and_leaves_land_alone(bda, rng):
    lon, lat = np.arange(0.0, 360, 30), np.array([85.0, 60, 30, 0])
    sst = rng.standard_normal((7, 12, 4))
    sst[:, 3:5, 1:3] = np.nan
    write({"sst": (["lon", "lat"], sst)}, {"lon": lon, "lat": lat}, encoding={"sst": {"_FillValue": -999.0}})
    observe(lon=[-15, 100], lat=[60, 50], field="sst", value=1.0, std=0.5)
    finished = bda(f"{COMMAND} filter=letkf filter.half_width=2500")
    assert "line 3, left out, for lying on masked cells" in finished.err
    east, north = np.radians(np.meshgrid(lon + 15, lat, indexing="ij"))
    angle = np.arccos(np.sin(north) * np.sin(np.pi / 3) + np.cos(north) * np.cos(np.pi / 3) * np.cos(east))
    taper, seen = gaspari_cohn(6371 * angle / 2500), (sst[:, 0, 1] + sst[:, -1, 1]) / 2
    covariance = np.tensordot(seen - seen.mean(), sst, 1) / 6
    expected = sst.mean(axis=0) + taper * covariance / (taper * seen.var(ddof=1) + 0.25) * (1 - seen.mean())
    assert_allclose(read("sst").mean(axis=0), expected, atol=1e-10)


def test_a_staggered_field_is_interpolated_on_its_own_grid(rng):
    u, h = rng.standard_normal((5, 1, 3, 5)), rng.standard_normal((5, 1, 3, 4))
    write(
        {"u": (["time", "y", "xu"], u), "h": (["time", "y", "x"], h)},
        {"x": np.arange(4.0), "xu": np.arange(5) - 0.5, "y": np.arange(3.0)},
    )
    observe(x=[1.5], y=[2], field="u", value=0.3, std=1e-6)
    bda_cli.analyse(members="m_*.nc", observations="obs.csv", out="out")
    assert_allclose(read("u")[:, 0, 2, 2], 0.3, atol=1e-5)
    assert not np.allclose(read("h"), h)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_the_inputs_and_all_that_is_not_analysed_stay_as_they_are(kind, bda, rng):
    for i in range(4):
        with netCDF4.Dataset(f"m_{i}.nc", "w", format=kind) as file:
            file.createDimension("time", None), file.createDimension("x", 6)
            file.setncatts({"title": "a model", "member": i})
            file.createVariable("time", "f8", ["time"]).units = "days since 0001-01-01"
            file["time"][:] = [5]
            file.createVariable("steps", "i4", ["x"])[:] = i
            file.createVariable("depth", "f4", ["x"])[:] = np.arange(6) / 7
            file.createVariable("drag", "f8")[...] = i / 3
            h = file.createVariable("h", "i2", ["time", "x"], fill_value=-99, zlib=kind == "NETCDF4")
            h.setncatts({"scale_factor": 0.001, "add_offset": 10.0, "units": "m"})
            h[:] = np.ma.masked_array(10 + rng.standard_normal((1, 6)), [[0, 0, 0, 0, 0, 1]])
    before = {path: path.read_bytes() for path in Path().glob("m_*")}
    observe(x=[2], field="h", value=10.5, std=1e-4)
    assert bda(COMMAND).code == bda(COMMAND.replace("analyse", "analyze")).code == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["increment.h5", *sorted(map(str, before))]
    for path, content in before.items():
        assert path.read_bytes() == content
        with netCDF4.Dataset(path) as old, netCDF4.Dataset("out" / path) as new:
            assert (new.file_format, new.__dict__, new.dimensions["time"].isunlimited()) == (
                kind,
                old.__dict__,
                True,
            )
            for name, variable in old.variables.items():
                assert (new[name].__dict__, new[name].dtype, new[name].filters()) == (
                    variable.__dict__,
                    variable.dtype,
                    variable.filters(),
                )
                assert np.array_equal(new[name][...], variable[...]) == (name != "h")
            assert (new["h"][0, 2], new["h"][0, 5]) == (pytest.approx(10.5, abs=1e-3), np.ma.masked)


@pytest.fixture
def members(rng):
    write({"h": (["x"], rng.standard_normal((6, 10)))}, {"x": np.arange(10.0)}, format="NETCDF3_CLASSIC")
    observe(x=[1, 2, 30, 4], field=["h", "salt", "h", "h"], value=[0, 0, 0, 99], std=1)


def test_observations_that_cannot_be_used_are_named(members, bda):
    finished = bda(COMMAND)
    assert finished.code == 0
    for words in (
        "line 3, left out, since ['salt']",
        "line 4, left out, for lying outside",
        "line 5, lie over 5",
    ):
        assert words in finished.err
    assert np.abs(read("h")).max() < 5


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda: xr.Dataset({"h": ("x", np.zeros(9))}).to_netcdf("m_03.nc"), "m_03.nc has the shape"),
        (lambda: xr.Dataset({"g": ("x", np.zeros(10))}).to_netcdf("m_03.nc"), "m_03.nc has no such variable"),
        (
            lambda: xr.Dataset({"h": ("x", np.full(10, np.nan))}, {"x": np.arange(10.0)}).to_netcdf(
                "m_03.nc"
            ),
            "blew up",
        ),
        (lambda: Path("m_03.nc").write_bytes(Path("m_03.nc").read_bytes()[:-20]), "m_03.nc is no whole"),
        (lambda: observe(lon=[1], field="h", value=0, std=1), "columns for 0"),
        (lambda: observe(x=[1], field="h", value=0), "observations.variance"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(spoil, words, members, bda):
    spoil()
    finished = bda(COMMAND)
    assert (finished.code, Path("out").exists()) == (2, False)
    assert words in finished.err


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("--out .", "never changed"),
        ("filter=letkf", "filter.half_width"),
        ("filter=particle", "filter=letkf"),
        ("balance=project", "model=NAME"),
        ("model=shallow_water balance=dfi", "runs the model"),
        ("duration=3", "does not apply"),
    ],
)
def test_what_cannot_work_is_refused(more, words, members, bda):
    finished = bda(f"{COMMAND} {more}")
    assert finished.code == 2
    assert words in finished.err


def cycled(balance, duration):
    """The forecast ensembles of shallow water: of a run in memory, and through files."""
    keys = ("model=shallow_water", f"balance={balance}", "filter.inflation=1.03")
    (run,) = bda_cli.run(
        *keys,
        "observations=points",
        f"duration={duration}",
        "output.ensemble=true",
        "observations.components=all",
    )
    propagator, cell = Propagator(ShallowWater().build(), Rk4(dt=0.00625)), 2 * np.pi / 32
    forecasts = [run.read("forecast/ensemble", 0)]
    for row in range(len(run["time"]) - 1):
        fields = forecasts[-1].reshape(10, 3, 32, 32).swapaxes(0, 1)
        write(
            {n: (["y", "x"], each) for n, each in zip("puv", fields, strict=True)},
            dict.fromkeys("xy", cell * np.arange(32)),
        )
        x, y, field, value, std = (
            run.read(f"observations/{n}", row) for n in ("x", "y", "field", "value", "std")
        )
        observe(x=cell * x, y=cell * y, field=np.take(list("puv"), field), value=value, std=std)
        bda_cli.analyse(
            *keys,
            f"filter.half_width={8 * cell}",
            "observations.outliers=keep",
            members="m_*.nc",
            observations="obs.csv",
            out="out",
        )
        forecasts.append(propagator(np.stack([read(name) for name in "puv"], axis=1).reshape(10, -1), 0.5))
    return run, np.array(forecasts)


@pytest.mark.parametrize("balance", ["none", "project", "penalty"])
def test_cycling_through_files_is_the_run_in_memory(balance):
    run, forecasts = cycled(balance, 1.5)
    assert_allclose(forecasts, run["forecast/ensemble"], atol=1e-9)


@pytest.mark.long
def test_projection_helps_through_files_as_it_does_inside():
    errors = {}
    for balance in ("none", "project"):
        run, forecasts = cycled(balance, 25)
        error = (forecasts.mean(axis=1) - run["truth/state"])[25:, :1024]
        errors[balance] = np.sqrt(np.mean(error**2, axis=1)).mean()
        assert errors[balance] == pytest.approx(run.scores["forecast_rmse_p"], rel=1e-4)
    assert errors["project"] < 0.8 * errors["none"]


def test_a_large_model_is_localised_block_by_block_to_the_same_result(members, monkeypatch):
    from bda_cli.filters import localisation

    observe(x=np.linspace(0, 9, 20), field="h", value=0.1, std=1)
    keys = {"members": "m_*.nc", "observations": "obs.csv", "period": {"x": 10}}
    bda_cli.analyse("filter=letkf", "filter.half_width=2", out="whole", **keys)
    monkeypatch.setattr(localisation, "_KEPT_COLUMNS", 0)
    monkeypatch.setattr(localisation, "_PAIRS", 40)
    bda_cli.analyse("filter=letkf", "filter.half_width=2", out="out", **keys)
    assert_array_equal(read("h"), read("h", "whole"))
