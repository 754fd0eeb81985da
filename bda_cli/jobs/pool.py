"""Running seeds on this machine's cores."""

import multiprocessing
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.connection import wait
from typing import Any

from bda_cli.common.machine import available_memory
from bda_cli.jobs.plan import Parcel, Task
from bda_cli.jobs.seed import Worker, mark_failed, run_parcel, run_seed
from bda_cli.jobs.stop import Stop

Progress = Callable[[float, int], None]  # runs done, out of how many


def run_here(
    tasks: Sequence[Task], workers: int, stop: Stop, progress: Progress, work: Worker = run_seed
) -> None:
    """Each task gets a process while there are several, and otherwise threads over its members."""
    fitting = int(available_memory() // max(task.job.setup.footprint() for task in tasks))
    processes = min(workers, len(tasks), fitting)
    if processes > 1:
        _run_in_processes(tasks, processes, stop, progress, work)
        return
    for done, task in enumerate(tasks):
        if not stop.requested():
            work(task, stop, workers, lambda share: progress(done + share, len(tasks)))  # noqa: B023
            progress(done + 1, len(tasks))


def _run_in_processes(
    tasks: Sequence[Task], processes: int, stop: Stop, progress: Progress, work: Worker
) -> None:
    # A forked worker starts with the kernels loaded. Only Linux forks safely.
    context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    sent = tasks if sys.platform == "linux" else [(Parcel(job), seed, path) for job, seed, path in tasks]
    shares = context.RawArray("d", len(tasks))
    waiting = list(reversed(range(len(tasks))))
    busy: dict[Any, tuple[Any, int]] = {}  # connection → its worker, and the task that it has
    failure: OSError | None = None

    def start() -> tuple[Any, Any]:
        ours, theirs = context.Pipe()
        worker = context.Process(target=_serve, args=(theirs, sent, shares, os.getpid(), work))
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of BLAS's idle threads
            worker.start()
        theirs.close()
        return ours, worker

    def hand_over(connection: Any, worker: Any) -> None:
        if waiting:
            busy[connection] = worker, waiting.pop()
            connection.send(busy[connection][1])
        else:
            worker.kill()  # it is idle
            worker.join()

    try:
        while waiting or busy:
            while waiting and len(busy) < processes:
                hand_over(*start())
            ready: list[Any] = wait(list(busy), timeout=0.1)
            if failure or stop.requested():
                waiting.clear()
                for worker, _ in busy.values():
                    worker.terminate()  # which it takes as a request
            for connection in ready:
                worker, index = busy.pop(connection)
                shares[index] = 1.0
                try:
                    failure = connection.recv() or failure
                    hand_over(connection, worker)
                except (EOFError, ConnectionError):
                    worker.join()
                    if not (tasks[index].path.exists() or stop.requested()):
                        mark_failed(tasks[index], f"its process ended with code {worker.exitcode}")
            progress(sum(shares), len(tasks))
    finally:
        for worker, _ in busy.values():
            worker.kill()
    if failure:
        raise failure


def _serve(connection: Any, tasks: Sequence[Any], shares: Any, parent: int, work: Worker) -> None:
    with Stop(parent=parent).listening() as stop:
        while not stop.orphaned():
            if not connection.poll(0.1):
                continue
            index = connection.recv()
            failure = None
            try:
                job, seed, path = tasks[index]
                if isinstance(job, Parcel):
                    run_parcel(job, {seed: path}, stop, work)
                else:
                    work(tasks[index], stop, 1, partial(shares.__setitem__, index))
            except OSError as error:
                failure = error
            if not stop.orphaned():
                connection.send(failure)
