"""From `bda example` to a figure."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from bda_cli import load
from bda_cli.examples import EXAMPLES
from tests.conftest import Finished

TRUTHS = {
    "pendulum": {"length": 0.8, "c": 0.12},
    "motor": {"gain": 40, "friction": 2.5},
    "epidemic": {"beta": 0.3, "gamma": 0.1},
}


def error_falls(output):
    errors = [float(each) for each in re.findall(r"([\d.]+) (?:before|after)", output)]
    return errors[-1] < errors[0] / 4


def learned_balance_halves_the_waves(output):
    plain, learned = np.array(re.findall(r"^(?:none|learned) +(\S+) +(\S+)", output, re.MULTILINE), float)
    return learned[0] < plain[0] and learned[1] < plain[1] / 2


GAINS = {"flow": error_falls, "basin": learned_balance_halves_the_waves}  # of those that are scripts


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (name != "epidemic")) for name in EXAMPLES]
)
def test_three_commands_lead_to_a_figure(name, bda):
    command = bda(f"example {name}").out
    assert all(path.name.startswith(name) for path in Path().iterdir())
    if command.startswith("python"):
        ran = subprocess.run([sys.executable, *command.split()[1:]], capture_output=True, text=True)
        finished = Finished(ran.returncode, ran.stdout, ran.stderr)
        assert GAINS[name](ran.stdout), ran.stdout
    else:
        finished = bda(command.removeprefix("bda "))
    assert (finished.code, "Warning" in finished.err) == (0, False), finished.err
    assert Path(bda("plot").out.split()[0]).stat().st_size > 10_000
    for parameter, true in TRUTHS.get(name, {}).items():
        found = load()[0].parameters[parameter]
        assert abs(found["value"] - true) < 3 * found["std"] < 0.1 * true


def test_nothing_is_written_over_a_file(bda):
    Path("motor.csv").write_text("mine")
    assert bda("example motor").code == 2
    assert [(path.name, path.read_text()) for path in Path().iterdir()] == [("motor.csv", "mine")]


def test_they_are_listed_and_a_misspelt_one_is_guessed(bda):
    assert [line.split("  ")[0] for line in bda("example").out.splitlines()] == list(EXAMPLES)
    assert "motor" in bda("example moter").err
