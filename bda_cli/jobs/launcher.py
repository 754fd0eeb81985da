"""Running jobs through one of Hydra's launchers, and following them by their files."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra._internal.callbacks import Callbacks
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from joblib.externals.loky.backend import resource_tracker
from omegaconf import DictConfig

from bda_cli.common.files import PARTIAL
from bda_cli.config.compose import Composition, literal, session
from bda_cli.jobs.plan import Task
from bda_cli.jobs.pool import Progress
from bda_cli.jobs.seed import mark_failed, run_seed, warm_up
from bda_cli.jobs.slurm import Queue
from bda_cli.jobs.stop import Stop

_GRACE = 5.0  # seconds for running jobs to save, once asked to stop


@dataclass
class _Work:
    """The function that the launcher sends to its workers."""

    jobs: list[list[Task]]
    marker: Path
    origin: int  # the process of the command

    def __call__(self, config: DictConfig) -> None:
        stop = Stop(parent=self.origin if os.getppid() == self.origin else None, marker=self.marker)
        if stop.parent:
            _end_with(stop)
        # submitit's warning of the time limit is SIGUSR2.
        with stop.listening(signal.SIGUSR2):
            for index, task in enumerate(self.jobs[config.job]):
                if not stop.requested():
                    if not index:
                        warm_up(task.job.setup)
                    run_seed(task, stop)


def _end_with(stop: Stop) -> None:
    """joblib's workers would outlive a killed command by minutes."""

    def watch() -> None:
        while not stop.orphaned():
            time.sleep(0.2)
        time.sleep(1)  # for the run to save
        os._exit(1)

    if not any(thread.name == __name__ for thread in threading.enumerate()):
        threading.Thread(target=watch, name=__name__, daemon=True).start()


def launch(
    composition: Composition, tasks: Sequence[Task], out: Path, stop: Stop, progress: Progress
) -> None:
    by_job: dict[str, list[Task]] = {}
    for task in tasks:
        by_job.setdefault(task.job.folder, []).append(task._replace(path=task.path.resolve()))
    work = _Work(list(by_job.values()), out.resolve() / ".stop", os.getpid())
    work.marker.unlink(missing_ok=True)
    queue = Queue(out, "slurm" in composition.launcher)
    before = [_stamp(task.path) for task in tasks]
    errors: list[Exception] = []

    def pending() -> list[Task]:
        return [task for task, stamp in zip(tasks, before, strict=True) if _stamp(task.path) == stamp]

    def submit(launcher: Any) -> None:
        # Workers inherit this, so that Ctrl-C cannot hit one while it starts. They stop by the marker.
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            for job in launcher.launch([[f"+job={i}"] for i in range(len(work.jobs))], initial_job_idx=0):
                job.return_value  # noqa: B018 (raises what the job raised)
        except Exception as error:
            errors.append(error)

    with session():
        thread = threading.Thread(target=submit, args=[_launcher(composition, work, out)], daemon=True)
        thread.start()
        while not stop.requested() and pending() and queue.busy(thread.is_alive()):
            progress(len(tasks) - len(pending()), len(tasks))
            time.sleep(0.1)
        if stop.requested():
            work.marker.touch()
            queue.cancel()
            deadline = time.monotonic() + _GRACE
            while any(out.glob(f"*/*{PARTIAL}")) and time.monotonic() < deadline:
                time.sleep(0.05)
            _end_workers()
        # submitit may wait for ever, whereas joblib has only to clean up.
        thread.join(0.3 if queue.used else _GRACE if stop.requested() else None)
    if not stop.requested():
        for task in pending():
            if errors and isinstance(errors[0], OSError):
                raise errors[0]
            reason = str(errors[0]).strip()[:500] if errors else f"see the logs in {out / '.submitit'}"
            mark_failed(task, f"the launcher lost its job: {reason}")


def _end_workers() -> None:
    for child in multiprocessing.active_children():
        if child.name.startswith("Loky") and child.pid:
            with suppress(ProcessLookupError):
                os.kill(child.pid, signal.SIGKILL)  # joblib's processes have no working kill()


def _launcher(composition: Composition, work: _Work, out: Path) -> Any:
    # A filter, since importing submitit sets its logger's level.
    logging.getLogger("submitit").addFilter(lambda record: record.levelno >= logging.ERROR)
    for tracker in (resource_tracker, multiprocessing.resource_tracker):
        tracker.ensure_running()  # starting one later would unblock SIGINT
    overrides = [*composition.hydra_overrides, f"hydra.sweep.dir={literal(str(out.resolve()))}"]
    config = hydra.compose("config", overrides, return_hydra_config=True)
    context = HydraContext(config_loader=GlobalHydra.instance().config_loader(), callbacks=Callbacks(config))
    return Plugins.instance().instantiate_launcher(hydra_context=context, task_function=work, config=config)


def _stamp(path: Path) -> int | None:
    with suppress(FileNotFoundError):
        return path.stat().st_mtime_ns
    return None
