"""Text files as instruments write them."""

from pathlib import Path

import numpy as np
import pytest

from bda_cli import InputError
from tests.readers.samples import DAY, GAP, STEPS, T, X, holds, read, rows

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
    assert "observations.time_unit=day" in read().warnings[0].message
    assert read(time_unit="day").warnings == []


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
