"""Files as instruments write them. Each holds the same five values."""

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
from bda_cli.readers.source import Source

X = np.array([1.5, 1.62, 1.71, 1.83, 1.94])
T = np.arange(5) / 10
GAP = np.where(np.arange(5) == 2, np.nan, X)
DAY = 86400


def read(column="x", path="data", **keys):
    source = Source(path=None if "data" in keys else path, **keys)
    table = source.table([column] if isinstance(column, str) else [])
    return source.series(table, [table.locate(column, "key")])


def holds(series, times=T, values=X):
    np.testing.assert_array_equal(series.since(0), times)
    np.testing.assert_allclose(series.values[:, 0], values, rtol=1e-12)


def rows(header, times=T, form="{t},{x}"):
    return (
        header
        + "\n"
        + "".join(form.format(t=t, x=x, i=i) + "\n" for i, (t, x) in enumerate(zip(times, X, strict=True)))
    )


STEPS = np.arange(5)
TEXTS = {
    "date and time": (rows("Date,Time,x", form="2001-01-1{i},09:0{i}:00,{x}"), "x", {}, STEPS * 86460),
    "the two apart by blanks": (rows("Date Time x", form="1{i}.01.2001 09:0{i} {x}"), "x", {}, STEPS * 86460),
    "milliseconds": (rows("Time (milliseconds),x", STEPS * 100), "x", {}, T),
    "minutes in full-width brackets": (rows("时间（min）,x【m】", STEPS), "x", {}, STEPS * 60),
    "a unit in the name": (rows("time_ms,x", STEPS * 100), "x", {}, T),
    "hours since": (rows("time (hours since 2001-1-1 0:0:0),x", STEPS), "x", {}, STEPS * 3600),
    "in the model's unit": (rows("t (h),x", STEPS * 12), "x", {"time_unit": "day"}, STEPS / 2),
    "nanoseconds": (rows("%time,field.x", 1700000000000000000 + STEPS * 10**8), "field.x", {}, T),
    "seconds and nanoseconds": (
        rows("stamp.sec,stamp.nanosec,x", STEPS * 10**8, "1700000000,{t},{x}"),
        "x",
        {},
        T,
    ),
    "serial dates": (rows("Date,x", 45000 + STEPS / 4), "x", {}, STEPS * DAY / 4),
    "serial times": (rows("Time,x", (45000 + STEPS / 1440).round(8)), "x", {}, STEPS * 60),
    "day first": (rows("date;x", form="0{i}.02.2001;{x}").replace("00.02", "31.01"), "x", {}, STEPS * DAY),
    "month first": (rows("date,x", STEPS + 11, "1/{t}/2001 1:05 PM,{x}"), "x", {}, STEPS * DAY),
    "a chosen order": (
        rows("date,x", STEPS + 1, "0{t}/02/2001,{x}"),
        "x",
        {"date_order": "dmy"},
        STEPS * DAY,
    ),
    "month names": (rows("when,x", STEPS + 1, "{t}-Feb-2001 10:00:00,{x}"), "x", {}, STEPS * DAY),
    "months": (rows("date,x", STEPS + 1, "2001-0{t},{x}"), "x", {}, np.cumsum([0, 31, 28, 31, 30]) * DAY),
    "parts": (
        rows("#YY MM DD hh mm x\n#yr mo dy hr mn m", form="2001 01 01 00 {i}0 {x}"),
        "x",
        {},
        STEPS * 600,
    ),
    "midnight": (
        rows("time,x", ["23:59:58", "23:59:59", "00:00:00", "00:00:01", "00:00:02"]),
        "x",
        {},
        STEPS,
    ),
    "a row of units": (rows("x-axis,1\nsecond,Volt"), 2, {}, T),
    "three header rows": (
        rows("scorer,n,n,n\nparts,pivot,bob,bob\ncoords,x,x,y", [0, 1, 2, 7, 8], "{t},0,{x},0"),
        "bob x",
        {"rate": 10},
        [0, 0.1, 0.2, 0.7, 0.8],
    ),
    "merged cells": (
        rows("Rate\tUnits\n10\tmm\nFrame#\tTime\tA\t\n\t\tX1\tY1\n", form="{i}\t{t}\t{x}\t0"),
        "A X1",
        {},
        T,
    ),
    "LabVIEW": (
        rows(
            "Time\t10:00:00.5\nX_Dimension\tTime\tTime\t\nDelta_X\t0.1\t0.1\t\n***End_of_Header***\nX_Value\tx\ty\tComment",
            form="\t{x}\t0",
        ),
        "x",
        {},
        T,
    ),
    "a stated rate": (rows("Model: DS1\nSample rate: 0.01 kHz\n\nx,y", form="{x},0"), "x", {}, T),
    "status lines": (
        rows("== log 2020-01-02 ==\nZero count: 100", form="A {x}  B 0  idle").replace(
            "A 1.83", ">>> ON <<<\nA 1.83"
        ),
        2,
        {"rate": 10},
        T,
    ),
    "a message and a footer": (rows("t,x").replace("0.3,", "Battery low\n0.3,") + "Mean,1.72\n", "x", {}, T),
    "brackets": ("Sample  Time  Encoder 1 Pos\n\n[" + rows("", form=" {i} {t} {x};")[1:-2] + "]\n", 3, {}, T),
    "two rows for a time": (
        rows("Time (s) Run #1,x (m) Run #1,gate", form="{t},{x},").replace("0.3,", "0.2,,7\n0.3,"),
        "x",
        {},
        T,
    ),
    "the longer of two runs": (
        rows("t (s) #1,x (m) #1,t (s) #2,x (m) #2", form=",,{t},{x}").replace("\n,,0.0", "\n5,9,0.0"),
        "x #2",
        {},
        T,
    ),
    "the shorter of two runs": (
        rows("t (s) #1,x (m) #1,t (s) #2,x (m) #2", form="{t},{x},{i},0") + ",,5,0\n",
        "x #1",
        {},
        T,
    ),
    "out of order": ("t,x\n" + "".join(f"{T[i]},{X[i]}\n" for i in (0, 2, 1, 4, 3)), "x", {}, T),
    "newest first": ("t,x\n" + "".join(f"{T[i]},{X[i]}\n" for i in range(4, -1, -1)), "x", {}, T),
    "a second recording": ("t,x\n0,9\n0.1,9\n0.2,9" + rows(""), "x", {"segment": 2}, T),
    "a repeated time": (rows("t,x").replace("0.1,1.62", "0.1,1.6\n0.1,1.64"), "x", {"duplicates": "mean"}, T),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(name):
    content, column, keys, times = TEXTS[name]
    Path("data").write_text(content, encoding="utf-8")
    holds(read(column, **keys), times)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (TEXTS["a chosen order"][0], "observations.date_order"),
        (TEXTS["a second recording"][0], "observations.segment"),
        (TEXTS["a repeated time"][0], "observations.duplicates"),
        (rows("t,x").replace("1.71", "1.7l"), "line 4: '1.7l'"),
        (rows("t,x").replace("1.71", "overload"), "observations.missing"),
        (rows("t,x").replace("0.2,", "O.2,"), "line 4: 'O.2'"),
    ],
)
def test_what_is_ambiguous_or_damaged_is_refused(content, words):
    Path("data").write_text(content)
    with pytest.raises(InputError, match=words):
        read()


@pytest.mark.parametrize(
    ("cell", "code"), [("99.00", 99), ("overload", ["overload", -1]), ("-9999", {"x": -9999})]
)
def test_a_code_for_a_missing_value(cell, code):
    Path("data").write_text(rows("t,x").replace("1.71", cell))
    holds(read(missing=code), values=GAP)


def test_skipped_lines_and_a_likely_unit_of_time_are_told():
    Path("data").write_text(TEXTS["a message and a footer"][0])
    assert read().notes == ["2 line(s) of text skipped, such as 'Battery low': line 5, 8"]
    Path("data").write_text(TEXTS["day first"][0])
    assert "observations.time_unit=day" in read().doubts[0]
    assert read(time_unit="day").doubts == []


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


@pytest.mark.parametrize("style", ["plain", "german", "blanks", "stamps", "status"])
def test_a_large_file_reads_like_a_small_one(style, rng):
    count = 60_000
    values = np.where(np.arange(count) % 1000 == 500, np.nan, rng.standard_normal(count))
    times = (
        np.datetime64("2024-01-01T00:00:00.000") + 10 * np.arange(count)
        if style == "stamps"
        else np.arange(count) / 100
    )
    lines = [f"{t},{x!r}" for t, x in zip(times, values.tolist(), strict=True)]
    lines[30_000:30_000] = ["Battery low"] * (style == "status")
    text = "A title\nt,x\n" + "\n".join(lines) + "\n"
    Path("data").write_text(
        text.translate(str.maketrans(*{"german": (",.", ";,"), "blanks": (",", " ")}.get(style, ("", ""))))
    )
    series = read()
    np.testing.assert_array_equal([series.since(0), series.values[:, 0]], [np.arange(count) / 100, values])
    assert series.places[-1] == len(lines) + 2


def test_peek_shows_the_file_and_its_block_runs(bda):
    Path("log.csv").write_text(
        rows("Rig 3\nTime (ms),x1 (m),=y1", STEPS * 100, "{t},{x},0").replace("1.71", "-9999")
    )
    shown = bda("peek log.csv").out
    for words in ("text with commas", "every 0.1 s", "1 line(s) skipped", "observations.missing=-9999"):
        assert words in shown
    assert bda("peek log.csv --csv observations.missing=-9999").out.splitlines()[::3] == [
        "t,x1,'=y1",
        "0.2,,0.0",
    ]
    Path("mine.yaml").write_text(shown[shown.index("observations:\n") :])
    assert bda("run --config mine.yaml observations.missing=-9999").code == 0
    assert "`bda peek " in bda("run --config mine.yaml observations.time_column=9").err


@pytest.mark.parametrize("cell", ["(1.5)", "1.5-", "－１．５"])
def test_other_ways_to_write_a_negative_number(cell):
    Path("data").write_text(f"t,x\n0,{cell}\n1,{cell}\n2,3.25\n")
    holds(read(), [0, 1, 2], [-1.5, -1.5, 3.25])
