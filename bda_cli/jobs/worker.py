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
from bda_cli.jobs.seed import Worker, run_parcel
from bda_cli.jobs.stop import Stop


@dataclass
class Work:
    jobs: list[tuple[Parcel, dict[int, Path]]]  # each with the file of each seed
    marker: Path  # which asks the workers to stop
    parent: int | None  # the process of the command, if the workers are to end with it

    worker: Worker

    @classmethod
    def of(cls, tasks: Sequence[Task], out: Path, parent: int | None, worker: Worker, by_seed: bool) -> Self:
        """A job for each setting or, `by_seed`, for each of its seeds."""
        jobs: dict[tuple[str, int], tuple[Parcel, dict[int, Path]]] = {}
        for job, seed, path in tasks:
            key = (job.folder, seed if by_seed else 0)
            if key not in jobs:
                jobs[key] = Parcel(job), {}
            jobs[key][1][seed] = path.resolve()
        marker = out.resolve() / ".stop"
        marker.unlink(missing_ok=True)
        return cls(list(jobs.values()), marker, parent, worker)

    def __call__(self, config: DictConfig) -> None:
        stop = Stop(parent=None if self.parent == os.getpid() else self.parent, marker=self.marker)
        with stop.listening(signal.SIGUSR2):  # submitit's warning of the time limit
            parcel, paths = self.jobs[int(config.job)]
            run_parcel(parcel, paths, stop, self.worker)


def end_with(parent: int) -> None:
    """The first thing that joblib's workers do. Busy or idle, they would outlive a killed command."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        time.sleep(1)  # for the run to save
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
