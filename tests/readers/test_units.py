"""Units in other places than the header."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "text",
    [
        "t (ms),x,y\nms,-,-\n0,1.5,2\n250,1.25,3\n500,-1,4\n",
        "t,x,y\n0 ms,1.5,2\n250 ms,1.25,3\n500 ms,-1,4\n",
        "t;x;y\n0ms;1,5 V;2 °C\n250ms;1,25 V;3 °C\n500ms;-1 V;4 °C\n",
    ],
)
def test_they_are_understood(text, bda):
    Path("data.csv").write_text(text, encoding="utf-8")
    assert bda("peek data.csv --csv").out.split() == ["t,x,y", "0.0,1.5,2.0", "0.25,1.25,3.0", "0.5,-1.0,4.0"]


def test_a_column_that_changes_its_unit_is_refused(bda):
    Path("data.csv").write_text("t,x\n900 ms,1\n1 s,2\n2 s,3\n3 s,4\n")
    assert "'900 ms'" in bda("peek data.csv --csv").err
