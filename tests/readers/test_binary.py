"""Binary files and data frames, as instruments and programs write them."""

import gzip
import io
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from scipy.io import netcdf_file, savemat

from bda_cli import InputError
from tests.readers.samples import DAY, GAP, STEPS, T, X, holds, read


def netcdf3(file):
    with netcdf_file(file, "w") as data:
        data.createDimension("time", 5)
        data.createVariable("time", "d", ["time"])[:] = T
        (x := data.createVariable("x", "h", ["time"]))[:] = np.nan_to_num((GAP - 1) * 100, nan=-99).round()
        x.scale_factor, x.add_offset, x.missing_value = 0.01, 1.0, -99


def netcdf4(file):
    import xarray as xr

    xr.Dataset({"x": ("time", GAP)}, {"time": T}).to_netcdf(
        "data", engine="h5netcdf", encoding={"x": {"_FillValue": -9999}}
    )


def matlab73(file):
    with h5py.File("data", "w", userblock_size=512) as data:
        data["run/t"], data["run/x"] = T[None], GAP[None]
    with Path("data").open("r+b") as start:
        start.write(b"MATLAB 7.3 MAT-file")


def xls(file):
    book = xlwt.Workbook()
    sheet = book.add_sheet("log")
    for row, values in enumerate([("t", "x"), *zip(T, GAP, strict=True)]):
        for column, value in enumerate(values):
            sheet.write(row, column, value if value == value else None)
    book.save(file)


def zipped(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("log.csv", FRAME.to_csv(index=False))


FRAME = pd.DataFrame({"t": T, "x": GAP})
WRITERS = {
    "xlsx": lambda file: FRAME.to_excel(file, index=False, engine="openpyxl"),
    "ods": lambda file: FRAME.to_excel(file, index=False, engine="odf"),
    "xls": xls,
    "mat": lambda file: savemat(file, {"t": T, "x": GAP, "gain": 2.0, "note": "a rig"}, do_compression=True),
    "mat with a struct": lambda file: savemat(file, {"log": {"x": GAP[:, None], "fs": 10}}),
    "mat 7.3": matlab73,
    "npz": lambda file: np.savez_compressed(file, t=T, x=GAP, extra=np.array([{}])),
    "npy": lambda file: np.save(file, FRAME.to_records(index=False)),
    "NetCDF 3": netcdf3,
    "NetCDF 4": netcdf4,
    "Parquet": lambda file: FRAME.to_parquet(file),
    "gzip": lambda file: file.write(gzip.compress(FRAME.to_csv(index=False).encode())),
    "zip": zipped,
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_binary_file_is_known_by_its_content(name):
    with Path("data").open("wb") as file:
        WRITERS[name](file)
    np.testing.assert_array_equal(read().since(0), T)
    np.testing.assert_allclose(read().values[:, 0], GAP, rtol=1e-7)
    Path("data").write_bytes(
        Path("data").read_bytes()[:-40] if name != "xls" else Path("data").read_bytes()[:600]
    )
    with pytest.raises(InputError, match="damaged"):
        read()


def test_cells_are_joined_or_chosen_and_find_their_times():
    def cells(*pieces):
        array = np.empty(len(pieces), dtype=object)
        array[:] = list(pieces)
        return array

    both = np.array([X, -X])
    savemat("data.mat", {"Y": cells(both, both[:, :4]), "Time_Y": cells(T, T[:4] + 0.5), "other": np.eye(3)})
    holds(read(1, "data.mat", dataset="Y/1"))
    holds(read(2, "data.mat", dataset="Y"), np.arange(9) / 10, -np.append(X, X[:4]))
    with pytest.raises(InputError, match=r"observations\.dataset from: Y \(2 cells\)"):
        read(1, "data.mat")


def test_sheets_dates_and_error_cells():
    book = openpyxl.Workbook()
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        for row in [
            ["A title"],
            [],
            ["Date", "x"],
            *([datetime(2001, 1, 1) + timedelta(hours=6 * i), x] for i, x in enumerate(X)),
        ]:
            sheet.append(row)
    book["first"]["B5"] = "#DIV/0!"
    book.save("data.xlsx")
    holds(read(path="data.xlsx", dataset="second"), STEPS * DAY / 4)
    for dataset, words in (
        (None, "from: first, second"),
        ("third", "from: Sheet, first, second"),
        ("first", "row 5: '#DIV/0!'"),
    ):
        with pytest.raises(InputError, match=words):
            read(path="data.xlsx", dataset=dataset)


def test_a_dataframe_brings_its_index():
    stamps = pd.date_range("2024-03-31 01:59:59.8", periods=5, freq="100ms", tz="Europe/Berlin")
    holds(read(data=pd.DataFrame({"x": X}, stamps)))
    holds(read(data={"t": list(T), "x": [1.5, 1.62, None, 1.83, 1.94]}), values=GAP)


def test_nothing_is_unpickled_and_limits_hold_for_the_unpacked_size(monkeypatch):
    np.save("data.npy", np.array([{}]))
    with pytest.raises(InputError, match="never loads"):
        read(path="data.npy")
    monkeypatch.setattr("bda_cli.common.limits.DATA_BYTES", 10**4)
    monkeypatch.setattr("bda_cli.common.limits.DATA_VALUES", 10**3)
    zeros = np.zeros(10**5)
    for write in (
        lambda file: np.savez_compressed(file, x=zeros),
        lambda file: savemat(file, {"x": zeros}, do_compression=True),
        lambda file: file.write(gzip.compress(b"0\n" * 10**5)),
        lambda file: pd.DataFrame({"x": zeros}).to_parquet(file),
    ):
        write(packed := io.BytesIO())
        assert Path("data").write_bytes(packed.getvalue()) < 10**4
        with pytest.raises(InputError, match="limit"):
            read()
