"""Files as people have them read like a clean one, or are refused with the line and the cause."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bda_cli import InputError
from bda_cli.models import PendulumChain
from bda_cli.observations import File

SYSTEM = PendulumChain(size=1).build()
CLEAN = "t,x1,y1\n0,1.5,-0.25\n0.125,1.25,-0.5\n0.25,1,-0.75\n1.5,0.001,-1250.5\n"
TIMES = [0, 0.125, 0.25, 1.5]
VALUES = [[1.5, -0.25], [1.25, -0.5], [1, -0.75], [0.001, -1250.5]]
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(content, duration=None, **keys):
    Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return File(path="data.csv", **{"start": "model"} | keys).schedule(SYSTEM, duration)


def each_line(change, text=CLEAN):
    return "".join(change(line) + "\n" for line in text.splitlines())


def with_times(*times, header=HEADER):
    return header + "\n" + "".join(f"{t},{x},{y}\n" for t, (x, y) in zip(times, VALUES, strict=True))


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    "code page": ("Länge – März\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "blanks": each_line(lambda line: "  " + line.replace(",", "   ")),
    "padded": CLEAN.replace(",", " , "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "thousands": GERMAN.replace("1250,5", "1.250,5"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": each_line(lambda line: '"' + line.replace(";", '","') + '"', GERMAN),
    "declared separator": "sep=;\n" + GERMAN,
    "title": "Pendulum, run 3 of 12\nrecorded 2024-05-01\n\n" + CLEAN,
    "comments": "# by the lab\n# " + CLEAN.replace("0.25,1,", "# a pause\n0.25,1,"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing separators": each_line(lambda line: line + ","),
    "extra columns": each_line(lambda line: f"id,{line},note" if line == HEADER else f'7,{line},"a, b"'),
    "other order": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "upper case": CLEAN.upper(),
    "units": "Time (s),x1 (m),y1 [m]\n" + BODY,
    "a row of units": HEADER + "\ns,m,m\n" + BODY,
    "a row of no units": HEADER + "\n-,-,-\n" + BODY,
    "a note over two lines": CLEAN.replace("y1", "y1,note").replace("-0.5", '-0.5,"a ""b""\nc, d"'),
    "milliseconds": with_times(0, 125, 250, 1500, header="t (ms),x1,y1"),
    "exponents and minus signs": CLEAN.replace("0.001", "1E-03").replace("-0.5", "−.5"),
}


@pytest.mark.parametrize("name", SAME)
def test_it_reads_like_the_clean_file(name):
    schedule = read(SAME[name])
    assert schedule.times.tolist() == TIMES
    assert schedule.values.tolist() == VALUES


@pytest.mark.parametrize(
    "times",
    [
        [1_700_000_000_000 + t for t in TIMES],
        ["2024-12-31T23:59:59", "2024-12-31T23:59:59.125", "2024-12-31T23:59:59.25", "2025-01-01T00:00:00.5"],
        [
            "2024-03-31 01:59:59+01:00",
            "2024-03-31 00:59:59.125Z",
            "2024-03-31 00:59:59.25Z",
            "2024-03-31 03:00:00.5+02:00",
        ],
    ],
)
def test_times_far_from_zero_keep_their_intervals(times):
    assert read(with_times(*times), start="file").times.tolist() == [0, 0.125, 0.25, 1.5]


def test_thinning_counts_from_the_first_row():
    schedule = read(CLEAN, start="file", every=3, variance=0.01)
    assert (schedule.origin, schedule.times.tolist()) == (0, [0, 1.5])


def test_columns_are_mapped_by_position_or_name_with_offset_and_scale():
    columns = {"x1": {"column": 3, "offset": 1, "scale": -2}, "y1": 2}
    schedule = read(BODY, columns=columns, rate=4)
    assert schedule.times.tolist() == [0, 0.25, 0.5, 0.75]
    assert schedule.values.tolist() == [[-2 * (y - 1), x] for x, y in VALUES]

    schedule = read(with_times(0, 1, 2, 12, header="frame,u,v"), columns={"x1": "u", "y1": "V"}, rate=8)
    assert (schedule.times.tolist(), schedule.values.tolist()) == (TIMES, VALUES)


def test_gaps_are_kept_as_nan_and_duration_cuts_the_file():
    schedule = read("t,x1,y1\n1,,2\n2,NaN,#N/A\n3,1,2\n4,1,2\n", duration=3, variance={"y1": 2, "x1": 1})
    np.testing.assert_array_equal(schedule.values, [[np.nan, 2], [np.nan, np.nan], [1, 2]])
    assert schedule.variance.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("1.25,", "1.2x,"), "line 3: '1.2x' in column 2 is not a number"),
        (CLEAN.replace("1.25,", "inf,"), "line 3: 'inf'"),
        (with_times(0, "#DIV/0!", 2, 3), "line 3: '#DIV/0!' in column 1"),
        (CLEAN + BODY.replace("1.5,-", "1.6,-"), "line 6: time runs backwards: the clock has restarted"),
        (with_times(0, 1, "", 3), "line 4: '' in column 1 is not a time"),
        ("t,x1 (m),y1 (mm)\n" + BODY, "line 1: y1 is in mm, but x1 is in m"),
        (CLEAN.replace("1.25,", "1,25,"), "line 3: the row has 4 cells"),
        ("t;x1;y1\n1;1.250;2\n2;1.500;3\n", "line 2: in '1.250', '.' could be a decimal or a thousands mark"),
        ("t,x1,x1\n" + BODY, "both named 'x1'"),
        ("x1,y1\n1,2\n3,4\n", "observations.rate"),
        (BODY, "observations.columns"),
        (HEADER, "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04\x14\0\x06\0\x08", "damaged or incomplete"),
        (b"\x01\0\x02\x03\x04\x05", "not a text file"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line_and_cause(content, words):
    with pytest.raises(InputError, match=r"^data\.csv") as refusal:
        read(content)
    assert words in str(refusal.value)


def test_a_row_that_is_commented_out_is_reported():
    assert "1 comment line(s) among the rows" in read(CLEAN.replace("0.25,1,", "#0.25,1,")).notes


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"columns": {"x1": 4}}, "asks for column 4, but data.csv has 3"),
        ({"columns": {"x1": "y11"}}, "Did you mean 'y1'?"),
        ({"columns": {"x9": 2}}, "'x9', which is no component"),
        ({"components": ["px1"]}, "has no column 'px1'"),
        ({"rate": 10}, "observations.rate is given, but data.csv has times"),
    ],
)
def test_a_mapping_that_does_not_fit_is_refused(keys, words):
    with pytest.raises(InputError) as refusal:
        read(CLEAN, **keys)
    assert words in str(refusal.value)


def test_a_file_above_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("bda_cli.common.limits.DATA_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN)


PIECES = st.sampled_from(
    [
        *',;\t \n\r"#.-e:',
        "t",
        "x1",
        "y1",
        "(m)",
        "0",
        "1",
        "25",
        "1e999",
        "nan",
        "2024-01-01",
        "T12:00:00",
        "é",
    ]
)


@st.composite
def spoiled(draw):
    text = draw(st.sampled_from([each for each in SAME.values() if isinstance(each, str)]))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(PIECES) + text[at + draw(st.integers(0, 4)) :]
    return text


@pytest.mark.parametrize("start", ["file", "model"])
@given(content=spoiled() | st.lists(PIECES).map("".join) | st.binary())
def test_any_file_is_read_or_refused(start, content):
    try:
        schedule = read(content, start=start)
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert (np.diff(schedule.times) > 0).all()
        assert schedule.values.shape == (len(schedule.times), len(schedule.index))
        assert not np.isinf(schedule.values).any()


@given(
    rows=st.lists(st.tuples(*[st.floats(-1e30, 1e30)] * 2), min_size=1, max_size=5),
    style=st.sampled_from([(",", "."), ("\t", "."), (" ", "."), (";", ","), ("|", ".")]),
)
def test_any_numbers_come_back_exactly(rows, style):
    text = HEADER + "\n" + "".join(f"{t}.5,{x!r},{y!r}\n" for t, (x, y) in enumerate(rows))
    schedule = read(text.translate(str.maketrans(",.", "".join(style))))
    assert list(map(tuple, schedule.values.tolist())) == rows
