"""Slurm's own view of a sweep.

submitit stops waiting at the first job that fails and, without an accounting database, waits for ever on
one that was killed. So the queue has the last word.
"""

import shutil
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

from bda_cli.common.errors import InputError
from bda_cli.jobs.stop import Stop

_PATIENCE = 5.0  # seconds between questions to the controller


class Queue:
    """The jobs that are submitted for the folder `out` from now on, if Slurm is `used`."""

    def __init__(self, out: Path, used: bool) -> None:
        self.out = out
        self.used = used
        self.asked = 0.0
        self.earlier: set[str] = set()
        self.earlier = self.ids()

    def ids(self) -> set[str]:
        scripts = self.out.glob(".submitit/*/*_submission.sh") if self.used else ()
        return {script.name.partition("_")[0] for script in scripts} - self.earlier

    def busy(self, launching: bool) -> bool:
        ids = self.ids()
        if not ids:
            return launching
        if time.monotonic() - self.asked < _PATIENCE:
            return True
        self.asked = time.monotonic()
        queued = _queued()
        return queued is None or bool(ids & queued)

    def cancel(self) -> None:
        ids = self.ids()
        if ids:
            subprocess.run(["scancel", *ids], capture_output=True, check=False)


def await_earlier_jobs(out: Path, stop: Stop, notify: Callable[[str], None]) -> None:
    """Jobs outlive a command that is killed. They become this command's own, which a stop cancels."""
    earlier = Queue(out, True).earlier
    if not earlier or not shutil.which("squeue"):
        return
    queued = _queued()
    if queued is None:
        raise InputError(
            f"Slurm does not answer, so jobs may still be writing to {out}. Try again or, if none is, delete"
            f" {out / '.submitit'}."
        )
    live = earlier & queued
    if not live:
        return
    notify(f"Slurm still has job {', '.join(sorted(live))} of an earlier command for {out}. Waiting for it.")
    while (queued := _queued()) is None or live & queued:
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            if stop.requested():
                subprocess.run(["scancel", *live], capture_output=True, check=False)
                return
            time.sleep(0.1)


def _queued() -> set[str] | None:
    """The user's jobs, or None if the controller does not answer."""
    question = ["squeue", "--me", "--all", "-h", "-o", "%F"]
    answer = subprocess.run(question, capture_output=True, text=True, check=False)
    return None if answer.returncode else set(answer.stdout.split())
