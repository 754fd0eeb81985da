"""Slurm's own view of a sweep.

submitit stops waiting at the first job that fails and, without an accounting database, waits for ever on
one that was killed. So the queue has the last word.
"""

import subprocess
import time
from pathlib import Path

_PATIENCE = 5.0  # seconds between questions to the controller


class Queue:
    """The jobs that are submitted for the folder `out` from now on, if Slurm is `used`."""

    def __init__(self, out: Path, used: bool) -> None:
        self.out, self.used, self.asked = out, used, 0.0
        self.earlier: set[str] = set()
        self.earlier = self.ids()

    def ids(self) -> set[str]:
        scripts = self.out.glob(".submitit/*/*_submission.sh") if self.used else ()
        return {script.name.partition("_")[0] for script in scripts} - self.earlier

    def busy(self, launching: bool) -> bool:
        if not (ids := self.ids()):
            return launching
        if time.monotonic() - self.asked < _PATIENCE:
            return True
        self.asked = time.monotonic()
        answer = subprocess.run(
            ["squeue", "--me", "--all", "-h", "-o", "%F"], capture_output=True, text=True, check=False
        )
        return bool(answer.returncode or ids & set(answer.stdout.split()))

    def cancel(self) -> None:
        if ids := self.ids():
            subprocess.run(["scancel", *ids], capture_output=True, check=False)
