"""One seed of one job, from its set-up to its result file."""

import platform
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np

from bda_cli.common.errors import Diverged, InputError, Interrupted
from bda_cli.common.foreign import blame
from bda_cli.common.monitor import Monitor
from bda_cli.config import yaml_text
from bda_cli.experiment import Run, Setup
from bda_cli.experiment.scores import score, standard_errors
from bda_cli.jobs.checkpoint import Checkpoint
from bda_cli.jobs.plan import Job, Parcel, Task
from bda_cli.jobs.stop import Stop
from bda_cli.results.folder import attempt
from bda_cli.results.reader import FINISHED
from bda_cli.results.writer import writing

_GLANCE = 0.1  # seconds between reports of progress


Worker = Callable[[Task, Stop, int, Callable[[float], None] | None], None]  # as `run_seed`


def run_seed(
    task: Task,
    stop: Stop,
    threads: int = 1,
    report: Callable[[float], None] | None = None,
    findings: Mapping[str, Any] | None = None,
    started: float | None = None,
    unfinished: str | None = None,
) -> None:
    """Whatever becomes of the run, its file says so. Only a failure to write is raised.

    `findings` are a fit's, to be stored with it, and `started` is when that began. `unfinished` says
    what it still lacks.
    """
    job, seed, path = task
    setup = job.setup
    run = None
    checkpoint = Checkpoint(task)
    started = started or time.perf_counter()
    monitor = Monitor(
        threads, poller(stop, lambda: report and run and report(run.done / len(setup.schedule.times)))
    )
    status = "complete"
    message = None
    scores = {}
    errors = {}
    with writing(path, setup.labels()) as writer:
        try:
            run = Run(setup, seed, monitor)
            for series in run.batches() if findings else checkpoint.batches(run):
                writer.append(series)
            stored = writer.flush()
            skip = setup.unscored(setup.schedule.times)
            scores = score(stored, skip, setup.system.estimated, setup.system.fields)
            errors = standard_errors(stored, skip, setup.system.fields)
        except Diverged as error:
            status = "diverged"
            message = str(error)
        except Interrupted:
            status = "interrupted"
            message = f"stopped after {run.done if run else 0:,} of {len(setup.schedule.times):,} analyses"
        except Exception as error:
            if writer.failed:
                raise
            status = "failed"
            message = str(error) if isinstance(error, InputError) else blame(error)
        if unfinished and status in FINISHED:
            status = "interrupted"
            message = unfinished
        if not setup.experiment.output.series:
            writer.discard_series()
        writer.flush()
        attributes = _identity(job, seed, status, message) | _findings(setup, run, status == "complete")
        if findings:
            # The fit's own test of the innovations is the closer one.
            told = {"innovations-correlated"} if not findings["fit"]["white"] else set()
            own = [each for each in attributes["warnings"] if each.code not in told]
            attributes |= {**findings, "warnings": [*findings["warnings"], *own]}
        warnings = attributes.pop("warnings")
        attributes |= {"warnings": [w.message for w in warnings], "warning_codes": [w.code for w in warnings]}
        writer.finish(attributes | {"score_errors": errors, "seconds": time.perf_counter() - started}, scores)
    if status != "interrupted":
        checkpoint.discard()


def poller(stop: Stop, report: Callable[[], object]) -> Callable[[], None]:
    """A `Monitor.poll` that looks up only now and then."""
    glanced = time.perf_counter()

    def poll() -> None:
        nonlocal glanced
        now = time.perf_counter()
        if now - glanced > _GLANCE:
            glanced = now
            if stop.requested():
                raise Interrupted
            report()

    return poll


def run_parcel(parcel: Parcel, paths: Mapping[int, Path], stop: Stop, work: Worker = run_seed) -> None:
    try:
        job = parcel.open()
    except InputError as error:
        for seed, path in paths.items():
            mark_failed((parcel, seed, path), str(error))
        return
    if not stop.requested():
        warm_up(job.setup)
    for seed, path in paths.items():
        if not stop.requested():
            work(Task(job, seed, path), stop, 1, None)


def mark_failed(task: tuple[Job | Parcel, int, Path], message: str, status: str = "failed") -> None:
    """For a run that could not start, or whose process ended before it could write."""
    job, seed, path = task
    if attempt(path).status in FINISHED:
        return
    nothing = {"unconverged": {}, "seconds": 0.0, "observations": {"used": 0, "missing": 0, "notes": []}}
    with writing(path, {}) as writer:
        writer.finish(_identity(job, seed, status, message) | nothing, {})


def warm_up(setup: Setup) -> None:
    """Run two tiny cycles, so that kernels are compiled or loaded before any clock or worker starts."""
    experiment = setup.experiment
    schedule = setup.schedule
    step = 1e-3 * schedule.interval if experiment.integrator.dt == "auto" else experiment.integrator.dt
    values = None if schedule.values is None else np.nan_to_num(schedule.values[[0, -1]])
    tiny = replace(
        setup,
        experiment=replace(experiment, filter=replace(experiment.filter, members=3), smooth=False, horizon=0),
        schedule=replace(
            schedule,
            times=step * np.arange(1.0, 3.0),
            values=values,
            variances=None,
            outliers=None,
            network=schedule.network and schedule.network.part([0, -1]),
        ),
        prior=replace(setup.prior, time=0.0),
    )
    with suppress(Exception):  # the run itself will meet the same fault, and record it
        list(Run(tiny, 0).batches())


def _identity(job: Job | Parcel, seed: int, status: str, message: str | None) -> dict[str, Any]:
    return {
        "status": status,
        "message": message,
        "seed": seed,
        "overrides": job.overrides,
        "config": yaml_text.dump(job.config | {"seed": seed, "repeats": 1}),
        "versions": versions(),
    }


def _findings(setup: Setup, run: Run | None, complete: bool) -> dict[str, Any]:
    schedule = setup.schedule
    done = run.done if run else 0
    empty = 0 if schedule.values is None else int(np.isnan(schedule.values[:done]).sum())
    notes = [*schedule.notes, *(run.history.notes() if run else ())]
    return {
        "observations": {
            "used": done * len(schedule.index) - empty,
            "missing": 0 if schedule.network else empty,
            "notes": notes,
        },
        "observations_checksum": schedule.checksum,
        "unconverged": dict(run.monitor.unconverged) if run else {},
        "warnings": run.warnings(complete) if run else list(schedule.warnings),
        "parameters": run.history.parameters if run and complete else {},
        "legend": setup.legend(),
    }


@cache
def versions() -> dict[str, str]:
    packages = ("bda_cli", "numpy", "scipy", "numba", "h5py")
    loaded = {name: import_module(name).__version__ for name in packages}
    return {"python": platform.python_version(), **loaded, "hydra": metadata.version("hydra-core")}
