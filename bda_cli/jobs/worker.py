"""What a launcher's worker runs."""

import os
import signal
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from omegaconf import DictConfig

from bda_cli.jobs.plan import Parcel, Task
from bda_cli.jobs.seed import run_parcel
from bda_cli.jobs.stop import Stop


@dataclass
class Work:
    jobs: list[tuple[Parcel, dict[int, Path]]]  # each with the file of each seed
    marker: Path  # which asks the workers to stop
    origin: int  # the process of the command

    @classmethod
    def of(cls, tasks: Sequence[Task], out: Path) -> Self:
        jobs: dict[str, tuple[Parcel, dict[int, Path]]] = {}
        for job, seed, path in tasks:
            if job.folder not in jobs:
                jobs[job.folder] = Parcel(job), {}
            jobs[job.folder][1][seed] = path.resolve()
        (marker := out.resolve() / ".stop").unlink(missing_ok=True)
        return cls(list(jobs.values()), marker, os.getpid())

    def __call__(self, config: DictConfig) -> None:
        stop = Stop(parent=self.origin if os.getppid() == self.origin else None, marker=self.marker)
        if stop.parent:
            _end_with(stop)
        with stop.listening(signal.SIGUSR2):  # submitit's warning of the time limit
            parcel, paths = self.jobs[int(config.job)]
            run_parcel(parcel, paths, stop)


def _end_with(stop: Stop) -> None:
    """joblib's workers would outlive a killed command by minutes."""

    def watch() -> None:
        while not stop.orphaned():
            time.sleep(0.2)
        time.sleep(1)  # for the run to save
        os._exit(1)

    if not any(thread.name == __name__ for thread in threading.enumerate()):
        threading.Thread(target=watch, name=__name__, daemon=True).start()
