"""The files of four models, against Kalman's formula with tapers that are computed here."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import distance_transform_edt

import bda_cli
from tests.observations.test_filmed_pendulum import RIGS
from tests.offline import layouts

MEMBERS = 5
REAL = RIGS / "models"
GRIDS = ("mesh_mask.nc", "fesom.mesh.diag.nc")
# The observed field, the half-width in km, and the vertical one in m.
SETTINGS = {
    "wrf": ("T", 60, 1500),
    "roms": ("temp", 60, 40),
    "nemo": ("toce", 200, 15),
    "fesom": ("temp", 900, 30),
}


def taper(r):
    near = 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * np.maximum(r, 1))
    return np.select([r <= 1, r < 2], [near, far], 0)


def kilometres(lon, lat, other_lon, other_lat):
    east, north, other_east, other_north = (
        np.radians(np.asarray(x, float)) for x in (lon, lat, other_lon, other_lat)
    )
    square = np.sin((north - other_north) / 2) ** 2
    square = square + np.cos(north) * np.cos(other_north) * np.sin((east - other_east) / 2) ** 2
    return 2 * 6371 * np.arcsin(np.sqrt(square))


def ensemble(source, places, values):
    """`values(name, member, old)` gives each field. The grid's files lie beside the members' folders."""
    for member in range(MEMBERS):
        Path(f"m{member}").mkdir()
        for file in source.glob("*.nc"):
            shutil.copyfile(file, file.name if file.name in GRIDS else f"m{member}/{file.name}")
        for name, where in places.items():
            with netCDF4.Dataset(f"m{member}/{where.file}", "r+") as file:
                file[name][-1] = values(name, member, file[name][-1])


def read(folder, name, where):
    found = []
    for member in range(MEMBERS):
        with netCDF4.Dataset(f"{folder}/m{member}/{where.file}") as file:
            found.append(np.asarray(file[name][-1], float))
    return np.array(found)


def inner_point(where, share=0.3):
    """A wet cell far from land and from the edges, with its lon, its lat, and a z between two levels."""
    lon, lat, z, wet = np.broadcast_arrays(*where[1:])
    deep = wet[2] & (np.abs(lat[0]) < 60)
    if deep.ndim == 2:
        score = distance_transform_edt(np.pad(deep, 1))[1:-1, 1:-1]
    else:
        score = np.where(deep, -kilometres(lon[0], lat[0], 179.3, 26.3), -np.inf)
    cell = np.unravel_index(score.argmax(), score.shape)
    return cell, float(lon[0][cell]), float(lat[0][cell]), (1 - share) * z[1][cell] + share * z[2][cell]


@pytest.fixture(
    params=[
        *layouts.WRITERS,
        *(pytest.param(f"real {each}", marks=pytest.mark.long) for each in layouts.WRITERS),
    ]
)
def model(request):
    """Its name, its folder, and its places."""
    name = request.param.split()[-1]
    if "real" in request.param and not REAL.is_dir():
        pytest.skip("BDA_RIGS names no folder with the models' files")
    source = REAL / name if "real" in request.param else layouts.written(name)
    return name, source, layouts.PLACES[name](source)


@pytest.mark.parametrize("vertical", [False, True])
def test_the_increments_are_kalmans_and_all_else_stays(model, vertical, bda, rng):
    name, source, places = model
    observed, half_width, vertical_half_width = SETTINGS[name]
    ensemble(source, places, lambda name, member, old: old + rng.standard_normal(old.shape))
    cell, lon, lat, z = inner_point(places[observed])
    column = read(".", observed, places[observed])[:, :, *cell]
    predicted = 0.7 * column[:, 1] + 0.3 * column[:, 2]
    row = {"lon": lon, "lat": lat, "z": z, "field": observed, "value": predicted.mean() + 1, "std": 0.5}
    pd.DataFrame([row]).to_csv("obs.csv", index=False)
    keys = f"restart={name} filter=letkf filter.half_width={half_width}"
    keys += f" filter.vertical_half_width={vertical_half_width}" * vertical
    finished = bda(f"analyse --members 'm?' --observations obs.csv --out out {keys}")
    assert (finished.code, "Warning" in finished.err) == (0, False), finished.err

    for field, where in places.items():
        before, after = read(".", field, where), read("out", field, where)
        weight = taper(kilometres(where.lon, where.lat, lon, lat) / half_width) * where.wet
        weight = weight * taper(vertical * np.abs(where.z - z) / vertical_half_width)
        covariance = np.tensordot(predicted - predicted.mean(), before, 1) / (MEMBERS - 1)
        expected = weight * covariance / (weight * predicted.var(ddof=1) + 0.25)
        assert np.abs(expected).max() > 0.05
        assert_allclose((after - before).mean(axis=0), expected, atol=1e-4 + 2e-7 * np.abs(before).max())
        untouched = np.broadcast_to(weight == 0, expected.shape)
        assert_array_equal(after[:, untouched], before[:, untouched])
    for path in Path("m3").iterdir():
        with netCDF4.Dataset(path) as old, netCDF4.Dataset("out" / path) as new:
            for key, variable in old.variables.items():
                kept = np.s_[:-1] if key in places else ...
                assert np.array_equal(new[key][kept], variable[kept]), key
    assert Path(bda("plot out").out.strip()).stat().st_size > 10_000


def test_a_linear_field_is_interpolated_exactly(model, rng):
    name, source, places = model
    observed = SETTINGS[name][0]
    where = places[observed]
    _, lon, lat, z = inner_point(where)

    def linear(east, north, height):
        return (np.asarray(east, float) - lon + 180) % 360 - 180 + 2 * (north - lat) + height / z

    ensemble(source, {observed: where}, lambda name, member, old: linear(*where[1:4]) + member - 2)
    points = {"lon": lon + rng.uniform(-0.05, 0.05, 20), "lat": lat + rng.uniform(-0.05, 0.05, 20)}
    points["z"] = z * rng.uniform(0.8, 1.05, 20)
    pd.DataFrame(points | {"field": observed, "value": linear(*points.values()), "std": 1}).to_csv("obs.csv")
    found = bda_cli.analyse(f"restart={name}", members="m?", observations="obs.csv", out="out")
    assert found.innovations[observed]["used"] == 20
    assert found.innovations[observed]["before"] < 1e-5


@pytest.mark.parametrize(
    ("name", "u", "v", "temperature"),
    [("wrf", 3, 4, 305 * 0.9 ** (2 / 7)), ("roms", 1, 1, 1), ("nemo", 1, 1, 1)],
)
def test_temperature_and_the_velocities_to_the_east_and_north_can_be_observed(name, u, v, temperature):
    source = layouts.written(name)
    places = layouts.PLACES[name](source)
    ensemble(source, places, lambda name, member, old: old + 0.01 * (member - 2))
    _, lon, lat, z = inner_point(places[SETTINGS[name][0]], 0)
    values = {"east": 0.866 * u - 0.5 * v, "north": 0.5 * u + 0.866 * v, "temperature": temperature}
    rows = {"lon": lon, "lat": lat, "z": z, "field": list(values), "value": list(values.values()), "std": 1}
    pd.DataFrame(rows).to_csv("obs.csv", index=False)
    found = bda_cli.analyse(f"restart={name}", members="m?", observations="obs.csv", out="out")
    for label in values:
        assert found.innovations[label]["before"] < 0.015


def test_peek_shows_each_fields_grid_levels_land_and_range(bda):
    layouts.written("nemo")
    shown = " ".join(bda("peek nemo restart=nemo").out.split())
    assert "7 × 8 curvilinear" in shown
    assert f"toce 4, z from 5 to 30 {1 - 88 / 224:.1%} 1 to 1" in shown
    assert "columns lon, lat, z" in shown


def test_learned_balance_refuses_an_unstructured_grid(bda, rng):
    source = layouts.written("fesom")
    ensemble(source, layouts.fesom_places(source), lambda name, member, old: old + rng.random(old.shape))
    for member in range(MEMBERS):
        with netCDF4.Dataset(f"m{member}/temp.fesom.1948.nc", "r+") as file:
            file.createVariable("salt", "f8", file["temp"].dimensions)[:] = 35 + file["temp"][:]
    Path("obs.csv").write_text("lon,lat,z,field,value,std\n180,26,10,temp,1,1\n")
    keys = "restart=fesom filter=letkf filter.half_width=100 balance=learned"
    finished = bda(f"analyse --members 'm?' --observations obs.csv --out out {keys}")
    assert (finished.code, "unstructured grid" in finished.err) == (2, True)
