"""Running jobs through one of Hydra's launchers, and following them by their files."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from joblib.externals.loky.backend import resource_tracker

from bda_cli.common.files import PARTIAL
from bda_cli.config.compose import Composition
from bda_cli.config.overrides import literal
from bda_cli.config.session import session
from bda_cli.jobs.plan import Plan, Task
from bda_cli.jobs.pool import Progress
from bda_cli.jobs.seed import Worker, mark_failed
from bda_cli.jobs.slurm import Queue
from bda_cli.jobs.stop import Stop
from bda_cli.jobs.worker import Work, end_with
from bda_cli.results.folder import remove_partial_files

_GRACE = 5.0  # seconds for running jobs to save, once asked to stop
_VISIBLE = 15.0  # seconds that a network file system may take to show a finished file


def launch(
    plan: Plan, tasks: Sequence[Task], out: Path, stop: Stop, progress: Progress, worker: Worker
) -> None:
    composition = plan.composition
    parent = os.getpid() if composition.launcher == "joblib" else None
    work = Work.of(tasks, out, parent, worker, by_seed=plan.command == "fit")
    queue = Queue(out, "slurm" in composition.launcher)
    files = Files(tasks)
    with session():
        submission = Submission(_launcher(composition, work, out), len(work.jobs))
        submission.start()
        while not stop.requested() and files.pending() and queue.busy(submission.is_alive()):
            progress(len(tasks) - len(files.pending()), len(tasks))
            time.sleep(0.1)
        if stop.requested():
            _wind_down(work, queue, out)
        # submitit may wait for ever, whereas joblib has only to clean up.
        patience = _GRACE if stop.requested() else None
        submission.join(0.3 if queue.used else patience)
    lost = files.still_pending_after(_VISIBLE if queue.used else 0, stop)
    if stop.requested() or not lost:
        return
    failure = submission.failure(out)
    if parent:
        for place in {task.path.parent for task in lost}:
            remove_partial_files(place)
    if parent and len(tasks) > 1:
        # joblib gives up all jobs when one worker dies. Halving finds the one that is at fault, if any.
        for half in filter(None, (lost[::2], lost[1::2])):
            if not stop.requested():
                launch(plan, half, out, stop, lambda done, total: None, worker)
        return
    for task in lost:
        mark_failed(task, f"the launcher lost its job: {failure}")


class Files:
    """The tasks' result files, of which a finished task has written a new one."""

    def __init__(self, tasks: Sequence[Task]) -> None:
        self.before = [(task, _written_at(task.path)) for task in tasks]

    def pending(self) -> list[Task]:
        return [task for task, stamp in self.before if _written_at(task.path) == stamp]

    def still_pending_after(self, seconds: float, stop: Stop) -> list[Task]:
        deadline = time.monotonic() + seconds
        while self.pending() and time.monotonic() < deadline and not stop.requested():
            time.sleep(0.2)
            for folder in {task.path.parent for task in self.pending()}:
                list(folder.iterdir())  # which renews what NFS has cached
        return self.pending()


def _written_at(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None


class Submission(threading.Thread):
    """A launcher blocks until its jobs end, so it gets a thread."""

    def __init__(self, launcher: Any, jobs: int) -> None:
        super().__init__(daemon=True)
        self.launcher = launcher
        self.jobs = jobs
        self.error: Exception | None = None

    def run(self) -> None:
        # Workers inherit this, so that Ctrl-C cannot hit one while it starts. They stop by the marker.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            for job in self.launcher.launch([[f"+job={i}"] for i in range(self.jobs)], initial_job_idx=0):
                job.return_value  # noqa: B018 (raises what the job raised)
        except Exception as error:
            self.error = error

    def failure(self, out: Path) -> str:
        """Why a job left no file. A failure to write is raised."""
        if isinstance(self.error, OSError):
            raise self.error
        return str(self.error).strip()[:500] if self.error else f"see the logs in {out / '.submitit'}"


def _wind_down(work: Work, queue: Queue, out: Path) -> None:
    """Ask the jobs to stop, let them save, and end what is left."""
    work.marker.touch()
    queue.cancel()
    deadline = time.monotonic() + _GRACE
    while any(out.rglob(f"seed_*{PARTIAL}")) and time.monotonic() < deadline:
        time.sleep(0.05)
    for child in multiprocessing.active_children():
        if child.name.startswith("Loky") and child.pid:
            with suppress(ProcessLookupError):
                os.kill(child.pid, signal.SIGKILL)  # joblib's processes have no working kill()


def _launcher(composition: Composition, work: Work, out: Path) -> Any:
    # A filter, since importing submitit sets its logger's level.
    logging.getLogger("submitit").addFilter(lambda record: record.levelno >= logging.ERROR)
    for tracker in (resource_tracker, multiprocessing.resource_tracker):
        tracker.ensure_running()  # starting one later would unblock SIGINT
    overrides = [*composition.hydra_overrides, f"hydra.sweep.dir={literal(str(out.resolve()))}"]
    config = hydra.compose("config", overrides, return_hydra_config=True)
    context = HydraContext(config_loader=GlobalHydra.instance().config_loader(), callbacks=Callbacks(config))
    launcher: Any = Plugins.instance().instantiate_launcher(context, work, config)
    if work.parent:
        launcher.joblib |= {"initializer": end_with, "initargs": (work.parent,)}
    return launcher
