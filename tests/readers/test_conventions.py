"""NetCDF against its own libraries, and files that would read wrongly or fill the memory."""

from pathlib import Path

import cftime
import h5py
import netCDF4
import numpy as np
import pyarrow as arrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from bda_cli import InputError
from tests.readers.samples import T, X, holds, read

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def netcdf(times, values, format="NETCDF4", fill=None, units="s", calendar=None, **attributes):
    with netCDF4.Dataset("data", "w", format=format) as file:
        file.createDimension("time", len(times))
        (time := file.createVariable("time", "f8", ["time"]))[:] = times
        time.setncatts({"units": units} | ({"calendar": calendar} if calendar else {}))
        (x := file.createVariable("x", values.dtype, ["time"], fill_value=fill))[: len(values)] = values
        x.setncatts(attributes)


@settings(max_examples=60)
@given(
    st.sampled_from(["NETCDF3_CLASSIC", "NETCDF4"]),
    st.sampled_from(["i1", "i2", "i4", "f4", "f8"]),
    st.sampled_from([None, -1]),
    st.sets(
        st.sampled_from(
            ["_Unsigned", "valid_range", "valid_min", "missing_value", "scale_factor", "add_offset"]
        )
    ),
)
def test_values_are_those_that_netcdf4_reads(format, kind, fill, keys):
    number = np.dtype(kind).type
    attributes = {
        "_Unsigned": "true",
        "valid_range": np.array([0, -6 if "_Unsigned" in keys else 50], kind),
        "valid_min": number(1),
        "missing_value": 1e20 if "valid_min" in keys else number(7),
        "scale_factor": 0.25,
        "add_offset": 3.0,
    }
    keys -= {"_Unsigned"} if kind[0] == "f" or kind == "i1" else set()
    netcdf(
        range(8), np.array([0, 1, 7, -1, -30, 100], kind), format, fill, **{k: attributes[k] for k in keys}
    )
    with netCDF4.Dataset("data") as file:
        np.testing.assert_array_equal(read().values[:, 0], file["x"][:].astype(float).filled(np.nan))


@pytest.mark.parametrize(
    "calendar", ["standard", "proleptic_gregorian", "noleap", "360_day", "all_leap", "julian"]
)
@pytest.mark.parametrize(
    ("units", "first"),
    [
        ("days since 1850-01-01", 54750.5),
        ("hours since 1-1-1 00:00:0.0", 17522904),
        ("seconds since 2019-05-01 00:00:00 0:00", 0),
        ("minutes since 2019-05-01T06:00:00+02:00", 30),
    ],
)
def test_dates_are_those_that_cftime_reads(units, first, calendar):
    netcdf(first + np.arange(5), X, units=units, calendar=calendar)
    dates, series = cftime.num2date(first + np.arange(5), units, calendar), read()
    assert str(np.datetime64(round(series.start(0)[0]), "s")) == dates[0].isoformat()
    holds(series, [each.total_seconds() for each in dates - dates[0]])


def test_the_zone_of_the_conventions_own_example():
    netcdf(range(5), X, units="seconds since 1992-10-8 15:15:42.5 -6:00")
    assert np.datetime64(round(1e3 * read().start(0)[0]), "ms") == np.datetime64("1992-10-08T21:15:42.5")


def test_months_have_a_length_only_in_some_calendars():
    netcdf(range(5), X, units="months since 2000-01-01", calendar="360_day")
    holds(read(), 30 * 86400 * np.arange(5))
    netcdf(range(5), X, units="months since 2000-01-01")
    with pytest.raises(InputError, match="clock_unit"):
        read()


def test_the_named_time_column_chooses_among_lengths():
    np.savez("data.npz", JULD=T, x=X, a=[1, 2], b=[1, 2], c=[1, 2])
    holds(read(path="data.npz", time_column="JULD"))


@pytest.mark.parametrize("virtual", [True, False])
def test_values_in_other_files_are_refused(virtual):
    with h5py.File("other", "w") as file:
        file["x"] = X
    with h5py.File("data", "w") as file:
        file["t"], file["y"] = T, X
        if virtual:
            (layout := h5py.VirtualLayout((5,), float))[:] = h5py.VirtualSource("other", "x", (5,))
            file.create_virtual_dataset("x", layout)
        else:
            file.create_dataset("x", (5,), float, external=[("other", 0, 40)])
    with pytest.raises(InputError, match="virtual or external datasets are not read: x"):
        read()
    holds(read("y"))


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_a_user_block_and_a_foreign_version_are_no_damage(block):
    with h5py.File("data", "w", userblock_size=block) as file:
        file["t"], file["x"], file.attrs["format_version"] = T, np.transpose([X, 2 * X]), "2.1"
    holds(read(1))


def test_a_format_that_is_not_read_is_named():
    Path("data").write_bytes(b"TDSm\x0e\0\0\0" + bytes(50))
    with pytest.raises(InputError, match="is in TDMS format"):
        read()


@pytest.mark.parametrize("nested", [False, True])
def test_a_dictionary_counts_at_its_unpacked_size(nested):
    texts = arrow.DictionaryArray.from_arrays(np.zeros(10**4, np.int32), ["x" * 10**6])
    texts = arrow.ListArray.from_arrays(np.arange(10**4 + 1, dtype=np.int32), texts) if nested else texts
    parquet.write_table(
        arrow.table({"t": np.arange(10**4), "x": texts}), "data", store_schema=False, write_statistics=False
    )
    with pytest.raises(InputError, match="larger than the limit"):
        read()


def test_wide_strings_count_at_their_unpacked_size():
    with h5py.File("data", "w") as file:
        file["t"], file["x"] = np.arange(2000), np.arange(2000)
        file.create_dataset("note", (2000,), "S1000000", chunks=(1,), compression="gzip")
    with pytest.raises(InputError, match="more than the limit"):
        read()


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
@pytest.mark.parametrize(
    ("values", "code", "expected"),
    [
        (np.float32([0, -999.9]), -999.9, [0, np.nan]),
        (np.int16([0, 1]), 1e20, [0, 1]),
        (np.ones(2), "none", [1, 1]),
    ],
)
def test_a_code_of_another_type_than_its_values(key, values, code, expected):
    with h5py.File("data", "w") as file:
        file["t"], file["x"] = [0, 1], values
        file["x"].attrs[key] = code
    holds(read(), [0, 1], expected)


def test_ordinary_columns_of_text_do_no_harm():
    texts = {"none": arrow.array([None] * 5, arrow.string()), "some": ["a", None, "b", "a", "a"]}
    parquet.write_table(arrow.table({"t": T, "x": X, "nested": [{"a": ["b"]}] * 5, **texts}), "data")
    holds(read())
    holds(read(where={"some": "a"}), T[[0, 3, 4]], X[[0, 3, 4]])
