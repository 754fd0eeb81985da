"""Every row comes back under its name."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bda_cli
from bda_cli import InputError
from bda_cli.readers.source import Source

PREAMBLES = [
    "",
    "Rig 3, 12 May\n",
    "# made by a logger\n# version 2\n",
    "Operator: Kim\nSite: north pier\n\n",
]


def read(text, name="data.txt"):
    Path(name).write_text(text)
    source = Source(path=name)
    table = source.table()
    timing = [at for clock in source.clocks(table) for at in clock.columns]
    columns = [at for at in range(table.width) if at not in timing and table.filled(at).any()]
    return [table.label(at) for at in columns], source.series(table, columns)


@settings(max_examples=150)
@given(
    rows=st.sampled_from([3, 40, 1500]),
    gaps=st.lists(st.tuples(st.floats(0, 1), st.floats(0, 1), st.floats(0, 1)), min_size=2, max_size=5),
    preamble=st.sampled_from(PREAMBLES),
    delimiter=st.sampled_from(",;\t"),
    short=st.booleans(),
)
def test_any_pattern_of_empty_cells(rows, gaps, preamble, delimiter, short):
    """Each column is empty over a stretch, and at random beside it."""
    rng = np.random.default_rng(0)
    values = rng.normal(0, 5, (rows, len(gaps))).round(2)
    for column, (start, end, share) in zip(values.T, gaps, strict=True):
        column[int(min(start, end) * rows) : int(max(start, end) * rows)] = np.nan
        column[rng.random(rows) < share / 2] = np.nan
    assume(np.isfinite(values).any())
    names = [f"sensor {letter}" for letter in "abcde"[: len(gaps)]]
    cells = [
        [f"{i / 10:g}", *(f"{each:g}".replace("nan", "") for each in row)] for i, row in enumerate(values)
    ]
    lines = [delimiter.join(row).rstrip(delimiter * short) for row in [["Sekunden (s)", *names], *cells]]
    Path("data.txt").write_text(preamble + "\n".join(lines) + "\n")
    table = Source(path="data.txt").table()
    assert [table.label(at) for at in range(table.width)] == ["Sekunden", *names]
    assert_allclose(np.transpose([table.numbers(at) for at in range(1, table.width)]), values)


@pytest.mark.parametrize(
    ("text", "names", "step"),
    [
        ("202302282350  1.5\n202303010000  2.5\n", ["column 2"], 600),
        ('@ xaxis label "Time (s)"\n@TYPE xy\n@ s0 legend "Pot. En."\n0 1.5\n2 2.5\n', ["Pot. En."], 2),
        ("# Probe 0 (1 0 0)\n#  Time\n 1  (1.5 0)\n 2  (2.5 0)\n", ["column 2", "column 3"], 1),
        ("A,B,Start,Increment,\nVolt,Volt,-2e-03,1e-03\n1.5,3,\n2.5,3,\n", ["A", "B"], 1e-3),
        ('"Depth, m","Time, min"\n1.5,0\n2.5,5\n', ["Depth"], 300),
    ],
)
def test_what_instruments_and_simulations_write(text, names, step):
    found, series = read(text)
    assert (found, series.values[:, 0].tolist()) == (names, [1.5, 2.5])
    assert series.since(0) == pytest.approx([0, step])


@pytest.mark.parametrize("orient", ["columns", "index", "split"])
@pytest.mark.parametrize("index", [[0.5, 60.5, 120.5], pd.date_range("2024-01-01", periods=3, freq="min")])
def test_the_index_of_a_frame_in_json_is_its_time(orient, index):
    frame = pd.DataFrame({"x": [1.0, 2, 3]}, index)
    names, series = read(frame.to_json(orient=orient, date_format="iso"), "data.json")
    assert (names, series.values[:, 0].tolist(), series.since(0).tolist()) == (["x"], [1, 2, 3], [0, 60, 120])


def test_a_second_file_on_another_clock_is_refused():
    Path("a.csv").write_text("t,x\n0,1\n1,2\n")
    Path("b.csv").write_text("t,y\n1700000000,1\n1700000001,2\n")
    with pytest.raises(InputError, match="different clocks"):
        bda_cli.run(
            "model=lorenz63",
            "observations=file",
            "observations.path=a.csv",
            "observations.columns.y.path=b.csv",
        )


def test_a_last_row_that_alone_is_short_earns_a_note():
    _, series = read("t,x,y\n0,1,2\n1,3,4\n2,5\n")
    assert np.isnan(series.values[-1, 1])
    assert "cut off" in series.notes[0]


def test_values_at_one_time_are_kept_and_mere_copies_are_merged():
    assert read("t,x\n0,1\n1,2\n1,3\n2,4\n2,4\n")[1].values[:, 0].tolist() == [1, 2, 3, 4, 4]
    assert read("t,x\n0,1\n1,2\n2,4\n2,4\n")[1].values[:, 0].tolist() == [1, 2, 4]
