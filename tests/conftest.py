import json
import shlex
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from bda_cli import Experiment
from bda_cli.cli.main import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


class Finished(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def bda(monkeypatch, capfd):
    """The command, run in this process. Takes its arguments as a list, or as one string of words."""

    def command(*arguments):
        words = shlex.split(arguments[0]) if len(arguments) == 1 else map(str, arguments)
        monkeypatch.setattr(sys, "argv", ["bda", *words])
        handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
        with pytest.raises(SystemExit) as ended:
            main()
        for number, handler in handlers.items():
            signal.signal(number, handler)
        return Finished(ended.value.code, *capfd.readouterr())

    return command


@pytest.fixture
def worked():
    return json.loads((Path(__file__).parent / "data/worked_values.json").read_text())


@pytest.fixture
def pendulum():
    """The paper's system."""
    return Experiment().model.build()


@pytest.fixture
def rng():
    return np.random.default_rng(0)
