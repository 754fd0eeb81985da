"""Tables as loggers and web services write them."""

import gzip
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bda_cli import InputError
from tests.readers.samples import DAY, STEPS, T, X, holds, read, rows

FRAME = pd.DataFrame({"t": T, "x": X})
HOURS = ["23.05.11 22:00", "23.05.11 23:00", "23.05.12 00:00", "23.05.12 01:00", "23.05.12 02:00"]
LAYOUTS = {
    "a quoted #": (
        rows('"Plot: a"\n"#","Date Time, GMT+01:00","x"', 8 + STEPS, "{i},2022-03-14 {t:02}:00:00,{x}"),
        "x",
        {},
        3600 * STEPS,
    ),
    "empty columns": (rows("X_Value\tspare\tspare 1\tx", T, "{t}\t\t\t{x}"), "x", {}, T),
    "prose above": (
        rows("# a lake's level daily\n#\n#  date (decimal)", T, "{t} 3 4 {x}"),
        4,
        {"time_column": 1},
        T,
    ),
    "year first": (rows("time,x", HOURS), "x", {"date_order": "ymd"}, 3600 * STEPS),
    "day first, short years": (rows("date,x", 27 + STEPS, "{t}.01.24,{x}"), "x", {}, DAY * STEPS),
    "day of year": (
        rows("Year,DOY,HHMM,x", [930, 945, 1000, 1015, 1030], "2022,140,{t},{x}"),
        "x",
        {},
        900 * STEPS,
    ),
    "day of year and a clock": (
        rows("year,jday,time,x", 58 + STEPS, "2024,{t},09:30,{x}"),
        "x",
        {},
        DAY * STEPS,
    ),
    "channels over units": (rows("X,CH1,CH2,\nSecond,Volt,Volt,", T, "{t},{x},0,"), "CH1", {}, T),
    "channels and an increment": (
        rows("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,0,1e-1", T, "{i},{x},0,"),
        "CH1",
        {},
        T,
    ),
    "long": (rows("t,site,x", T, "{t},north,{x}\n{t},south,7"), "x", {"where": {"site": "north"}}, T),
    "long, by number": (rows("t,id,x", T, "{t},1.0,{x}\n{t},2.0,7"), "x", {"where": {"id": 1}}, T),
    "nested records": (
        json.dumps({"meta": {"v": 1}, "data": [{"t": t, "p": {"x": x}} for t, x in zip(T, X, strict=True)]}),
        "p.x",
        {},
        T,
    ),
    "lines": (FRAME.to_json(orient="records", lines=True), "x", {}, T),
    "lists": (json.dumps(FRAME.to_dict("list"), indent=1), "x", {}, T),
    **{
        orient: (FRAME.to_json(orient=orient), "x", {}, T)
        for orient in ("records", "columns", "split", "index")
    },
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_layouts(name, pack):
    text, column, keys, times = LAYOUTS[name]
    Path("data").write_bytes(pack(text.encode()))
    holds(read(column, **keys), times)


def test_a_day_of_the_year_gives_the_date():
    Path("data").write_text(LAYOUTS["day of year"][0])
    assert np.datetime64(round(read().start(0)[0]), "s") == np.datetime64("2022-05-20T09:30")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (LAYOUTS["year first"][0], {}, "date_order to dmy or ymd"),
        (LAYOUTS["long"][0], {}, "observations.where"),
        (LAYOUTS["long"][0], {"where": {"site": "nort"}}, "no site is 'nort'.*north"),
        (LAYOUTS["lines"][0][:-9], {}, "no valid JSON.*line 5"),
    ],
)
def test_what_is_unclear_is_refused(text, keys, message):
    Path("data").write_text(text)
    with pytest.raises(InputError, match=message):
        read(**keys)


def test_a_code_is_pointed_out_by_peek_and_by_a_run(bda):
    Path("data").write_text("t,x1\n0,99.00\n0.1,1\n0.2,99.00\n0.3,0.98\n0.4,0.95\n")
    run = "run observations=file observations.path=data"
    assert "observations.missing=99" in bda("peek data").out
    assert "observations.missing=99" in bda(run).err
    assert "holds 99" not in bda(f"{run} observations.missing=99").err


def test_zeros_stay_in_a_name(bda):
    with pd.ExcelWriter("data.xlsx") as book:
        pd.DataFrame({"t": T, "x1": X[::-1]})[:3].to_excel(book, sheet_name="02", index=False)
        pd.DataFrame({"t": T, "x1": X}).to_excel(book, sheet_name="01", index=False)
    assert "5 rows" in bda("peek data.xlsx observations.dataset=01").out
    assert (
        "5 of 5 rows" in bda("run observations=file observations.path=data.xlsx observations.dataset=01").out
    )


def test_control_characters_are_spelled_out(bda):
    Path("data").write_text(rows("t,\x1b[2Jx\x9b"))
    assert bda("peek data --csv").out.splitlines()[0] == r"t,\x1b[2Jx\x9b"
