"""Places, land, bounds and observations, on ensembles whose members differ by one number of variance 1.

An innovation of 2 with a std of 1 then moves the mean by 1.
"""

from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bda_cli
from bda_cli import InputError
from tests.offline.test_analyse import COMMAND, kalman, observe, read, write

DRAWS = np.array([-1.0, -1, 0, 1, 1])
PLANE = {"y": np.arange(4.0), "x": np.arange(5.0)}
FILES = {"members": "m_*.nc", "observations": "obs.csv", "out": "out"}


def around(values):
    return np.add.outer(DRAWS, np.asarray(values, float))


def tens(*shape):
    return around(np.full(shape, 10))


def in_each(change):
    for path in sorted(Path().glob("m_*.nc")):
        with netCDF4.Dataset(path, "r+") as file:
            change(file)


@pytest.fixture
def plain():
    write({"temp": (["y", "x"], tens(4, 5))}, PLANE)
    observe(x=[3], y=[2], field="temp", value=12, std=1)


def test_a_mask_reaches_the_staggered_field_beside_it():
    mask = np.ones((4, 5))
    mask[1, 1] = 0
    fields = {"temp": (["y", "x"], tens(4, 5)), "u": (["y", "xu"], tens(4, 4))}
    write(fields, PLANE | {"xu": np.arange(4) + 0.5, "mask": (["y", "x"], mask), "odd": ("k", np.ones(9))})
    observe(x=[3], y=[2], field="temp", value=12, std=1)
    bda_cli.analyse(**FILES, mask="mask")
    assert_allclose(read("u").mean(axis=0), 10 + mask[:, 1:] * mask[:, :-1])
    with pytest.raises(InputError, match="fits none"):
        bda_cli.analyse(**FILES, mask="odd")


def test_a_value_beyond_the_valid_range_is_land_and_bounds_are_counted():
    temp = tens(4, 5)
    temp[:, 0] = -999
    write({"temp": (["y", "x"], temp), "q": (["y", "x"], 1.5 - around(np.zeros((4, 5))))}, PLANE)
    in_each(lambda file: file["temp"].setncattr("valid_range", [-5.0, 50]))
    in_each(lambda file: file["q"].setncattr("valid_min", 0.0))
    observe(x=[3], y=[0.7], field="temp", value=12, std=1)
    found = bda_cli.analyse("restart.fields.temp.max=11.5", **FILES)
    assert_allclose(read("q")[:, 0, 0], np.maximum(0.5 - DRAWS / 2**0.5, 0))
    assert_allclose(read("temp")[:, 1, 0], np.minimum(11 + DRAWS / 2**0.5, 11.5))
    assert_array_equal(read("temp")[:, 0], -999)
    assert "held at a bound: 30 of temp, 40 of q" in found.notes[-1]


@pytest.mark.parametrize(
    ("lon", "lat", "place"),
    [
        ([350, 355, 0, 5], [0, 1, 2], (-2, 1)),
        ([0, 90, 180, 270], [60, 75, 85], (10, 89)),
        (np.float32([0.1, 0.2, 0.3, 0.7]), np.float32([50.1, 50.2, 50.3]), (0.7, 50.3)),
    ],
)
def test_across_greenwich_over_the_pole_and_on_the_edge(lon, lat, place):
    write({"temp": (["lat", "lon"], tens(3, 4))}, {"lon": lon, "lat": lat})
    observe(lon=[place[0]], lat=[place[1]], field="temp", value=12, std=1)
    assert not bda_cli.analyse(**FILES).warnings
    assert_allclose(read("temp").mean(axis=0), 11)


@pytest.fixture
def column():
    pressure = "p", [200.0, 500, 850, 1000], {"units": "hPa"}
    write({"temp": (["p", "y", "x"], tens(4, 4, 5)), "ps": (["y", "x"], tens(4, 5))}, PLANE | {"p": pressure})


def test_a_surface_field_lies_at_the_surface_and_pressure_tapers_in_its_logarithm(column):
    observe(x=[3], y=[2], z=[1000], field="temp", value=12, std=1)
    bda_cli.analyse("filter=letkf", "filter.half_width=200", **FILES)
    assert read("ps").mean(axis=0)[2, 3] == pytest.approx(11)
    bda_cli.analyse("filter=letkf", "filter.half_width=2", f"filter.vertical_half_width={np.log(2)}", **FILES)
    weight = 5 / 24  # one half-width away
    assert_allclose(read("temp").mean(axis=0)[[0, 1, 3], 2, 3], [10, 10 + 2 * weight / (1 + weight), 11])


def test_a_value_without_a_z_has_no_vertical_taper(column):
    observe(x=[3], y=[2], z=[None], field="ps", value=12, std=1)
    bda_cli.analyse("filter=letkf", "filter.half_width=2", "filter.vertical_half_width=0.1", **FILES)
    assert_allclose(read("temp").mean(axis=0)[:, 2, 3], 11)


def test_a_value_just_above_the_top_level_is_used_and_one_far_below_is_not():
    depths = np.array([5.0, 15, 30])
    write({"temp": (["z", "x"], around(np.tile(depths[:, None], 5)))}, {"z": depths, "x": np.arange(5.0)})
    observe(x=1, z=[1, 60], field="temp", value=3, std=1, time=["06:00", "07:00"])
    found = bda_cli.analyse(**FILES)
    assert found.innovations["temp"]["before"] == pytest.approx(2)
    assert "line 3, left out, for lying outside" in found.warnings[0]
    assert any("time is not used" in note for note in found.notes)


def test_the_members_own_predictions_serve_any_instrument(rng):
    members, predicted = rng.standard_normal((6, 5)), rng.standard_normal((6, 2))
    write({"h": (["x"], members)}, {"x": np.arange(5.0)})
    columns = {f"predicted_{i}": each for i, each in enumerate(predicted, 1)}
    observe(east=[1, 30], field="radiance", value=[0.5, 1], std=1, **columns)
    found = bda_cli.analyse("observations.columns.x=east", **FILES)
    assert_allclose(read("h").mean(axis=0), kalman(members, predicted, [0.5, 1], [1, 1])[0])
    after = [0.5, 1] - kalman(predicted, predicted, [0.5, 1], [1, 1])[0]
    assert found.innovations["radiance"]["after"] == pytest.approx(np.sqrt(np.mean(after**2)))


def test_a_fifth_model_takes_a_few_lines_with_groups_and_records(rng):
    east, north = np.radians(rng.uniform(0, 10, (2, 60)))
    xr.Dataset({"lonCell": ("cell", east), "latCell": ("cell", north)}).to_netcdf("mesh.nc")
    for i, values in enumerate(tens(2, 60)):
        xr.Dataset({"theta": (["Time", "cell"], values)}).to_netcdf(f"m_{i}.nc", group="state")
    Path("own.yaml").write_text(
        "restart:\n  grid: [mesh.nc]\n  record: 0\n  outputs: {twice: 2*theta}\n"
        "  fields:\n    theta: {lon: lonCell*180/pi, lat: latCell*180/pi}\n"
    )
    observe(lon=[5], lat=[5], field="twice", value=24, std=2)
    bda_cli.analyse(**FILES, config="own.yaml")
    theta = np.array([xr.load_dataset(f"out/m_{i}.nc", group="state").theta for i in range(5)])
    assert_allclose(theta.mean(axis=0), np.repeat([[11], [10]], 60, axis=1))


@pytest.mark.parametrize(
    ("keys", "spread"),
    [
        ((), 0.5**0.5),
        (("filter.relaxation=0.5",), (1 + 0.5**0.5) / 2),
        (("filter.relaxation=0.5", "filter.relax_to=spread", "filter.inflation=2"), 1 + 0.5**0.5),
    ],
)
def test_relaxation_and_inflation_rotate_no_member(keys, spread, plain):
    bda_cli.analyse(*keys, **FILES)
    assert_allclose(read("temp")[:, 1, 1], 11 + spread * DRAWS)


def test_all_tiles_get_the_same_rotation(plain):
    bda_cli.analyse("filter.rotate=true", **FILES)
    temp = read("temp")
    assert_allclose(np.ptp(temp, axis=(1, 2)), 0, atol=1e-12)
    assert temp[:, 0, 0].var(ddof=1) == pytest.approx(0.5)
    assert not np.allclose(temp[:, 0, 0], 11 + DRAWS / 2**0.5)


def test_increments_are_the_analysis_less_the_forecast_and_zero_on_land(plain, bda):
    in_each(lambda file: file.createVariable("mask", "i1", ["y", "x"]).__setitem__(..., np.eye(4, 5) == 0))
    assert bda(f"{COMMAND} --mask mask --increments").code == 0
    assert_allclose(
        read("temp"), np.multiply.outer(1 + DRAWS * (0.5**0.5 - 1), np.eye(4, 5) == 0), atol=1e-12
    )


def test_auto_inflation_still_works(plain):
    bda_cli.analyse("filter.inflation=auto", **FILES)
    assert_allclose(read("temp").mean(axis=0), 11)
    assert 0.5 < read("temp")[:, 0, 0].var(ddof=1) < 1


def test_it_is_said_when_no_observation_reaches_a_cell(plain):
    observe(x=[2.5], y=[1.5], field="temp", value=12, std=1)
    assert bda_cli.analyse("filter=letkf", "filter.half_width=0.1", **FILES).warning_codes == [
        "nothing-analysed"
    ]


def test_a_field_without_a_place_is_named(plain):
    in_each(lambda file: file.createDimension("k", 9))
    in_each(lambda file: file.createVariable("soil", "f8", ["k"]).__setitem__(..., file["temp"][0, 0]))
    found = bda_cli.analyse(**FILES)
    assert (found.warning_codes, "soil" in found.warnings[0]) == (["no-place"], True)


def test_a_member_of_another_time_or_that_blew_up_is_named(plain):
    with netCDF4.Dataset("m_03.nc", "r+") as file:
        file["temp"][:] = 1e12
    assert "m_03.nc seems to have blown up" in bda_cli.analyse(**FILES).warnings[0]
    in_each(lambda file: file.createVariable("time", "f8").__setitem__(..., "m_02" in file.filepath()))
    with pytest.raises(InputError, match=r"m_02\.nc is of another time"):
        bda_cli.analyse(**FILES)


def test_a_model_does_not_take_stretched_levels_for_even_ones():
    system = bda_cli.models.VerticalSlice().build()
    z = np.arange(system.grid[0], dtype=float) ** 2
    heights = around(np.tile(z[:, None], system.grid[1]))
    write({name: (["z", "x"], heights) for name in system.fields}, {"z": z, "x": np.arange(system.grid[1])})
    name = min(system.fields, key=lambda name: system.offsets.get(name, [0])[0] ** 2)
    observe(x=[3], z=[20], field=name, value=22, std=1)
    found = bda_cli.analyse("model=vertical_slice", "balance=none", **FILES)
    assert found.innovations[name]["before"] == pytest.approx(2)


def test_plain_hdf5_with_a_dimension_of_time_levels(bda, rng):
    """As Veros writes it: x first, no names, and three time levels of which one is current."""
    members = rng.standard_normal((6, 7, 5, 3))
    for i, values in enumerate(members):
        with h5py.File(f"m_{i}.nc", "w") as file:
            file["core/h"] = values
    xr.Dataset({"xt": ("x", np.arange(7.0)), "yt": ("y", np.arange(5.0))}).to_netcdf("grid.nc")
    observe(x=[4], y=[1], field="h", value=1.0, std=0.5)
    keys = "restart.grid=grid.nc restart.fields.h.x=xt restart.fields.h.y=yt restart.record=1"
    assert "restart.time is" in bda(f"{COMMAND} {keys} restart.time=levels").err
    finished = bda(f"{COMMAND} {keys} restart.time=phony_dim_2")
    assert finished.code == 0, finished.err

    analysis = np.zeros(members.shape)
    for i in range(6):
        with h5py.File(f"out/m_{i}.nc") as file:
            analysis[i] = file["core/h"]
    mean, _ = kalman(members[..., 1].reshape(6, -1), members[:, 4, 1, 1:2], [1.0], [0.25])
    assert_allclose(analysis[..., 1].mean(axis=0).ravel(), mean, atol=1e-12)
    assert np.array_equal(analysis[..., ::2], members[..., ::2])


def test_a_row_without_a_place_is_named_as_that(rng):
    write({"h": (["y", "x"], rng.standard_normal((5, 4, 5)))}, PLANE)
    observe(x=[1, np.nan, 99], y=1, field="h", value=0.0, std=1)
    lacking, outside = bda_cli.analyse(**FILES).warnings
    assert "line 3, left out, for lacking a coordinate" in lacking
    assert "line 4, left out, for lying outside" in outside
