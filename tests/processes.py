"""The command as a real process."""

import os
import subprocess
import sys
import time
from pathlib import Path

COMMAND = [sys.executable, "-m", "bda_cli"]


def start(words, **options):
    """In a process group of its own, as under a shell."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*COMMAND, *words.split()], start_new_session=True, **pipes | options)


def finish(process):
    try:
        out, err = process.communicate(timeout=180)
    finally:
        process.kill()
    return process.returncode, out, err


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def alive(process):
    """The processes still running in its group. Unreaped ones do not count."""
    listing = subprocess.run(["ps", "-A", "-o", "pid=,pgid=,stat="], capture_output=True, text=True).stdout
    rows = [line.split() for line in listing.splitlines()]
    return [int(pid) for pid, group, state in rows if int(group) == process.pid and state[0] != "Z"]


def computing(folder):
    """The files that are being written."""
    return list(Path(folder).rglob("seed_*.partial"))


def with_variables(**variables):
    return os.environ | {name: str(value) for name, value in variables.items()}
