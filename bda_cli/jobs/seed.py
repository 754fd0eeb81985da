"""One seed of one job, from its set-up to its result file."""

import platform
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.errors import Diverged, InputError, Interrupted
from bda_cli.common.foreign import blame
from bda_cli.common.monitor import Monitor
from bda_cli.config import yaml_text
from bda_cli.experiment import Run, Setup
from bda_cli.experiment.diagnostics import Series
from bda_cli.experiment.scores import score, standard_errors
from bda_cli.jobs.checkpoint import Checkpoint
from bda_cli.jobs.plan import Job, Parcel, Task
from bda_cli.jobs.stop import Stop
from bda_cli.results.folder import attempt
from bda_cli.results.reader import FINISHED
from bda_cli.results.writer import Writer, writing

_GLANCE = 0.1  # seconds between reports of progress


Worker = Callable[[Task, Stop, int, Callable[[float], None] | None], None]  # as `run_seed`


class Ending(NamedTuple):
    """How a run or a fit ended."""

    status: str = "complete"
    message: str | None = None  # why it is not complete


def ending_of(error: Exception) -> Ending:
    """That of work which raised anything but `Interrupted`."""
    if isinstance(error, Diverged):
        return Ending("diverged", str(error))
    return Ending("failed", str(error) if isinstance(error, InputError) else blame(error))


def run_seed(
    task: Task,
    stop: Stop,
    threads: int = 1,
    report: Callable[[float], None] | None = None,
    findings: Mapping[str, Any] | None = None,
    started: float | None = None,
    unfinished: Ending | None = None,
) -> None:
    """Whatever becomes of the run, its file says so. Only a failure to write is raised.

    `findings` are a fit's, to be stored with it, and `started` is when that began. `unfinished` says why it
    did not come to its end.
    """
    job, seed, path = task
    setup = job.setup
    total = len(setup.schedule.times)
    run = None
    checkpoint = Checkpoint(task)
    started = started or time.perf_counter()
    monitor = Monitor(threads, poller(stop, lambda: report and run and report(run.done / total)))
    ending = Ending()
    scores = errors = dict[str, float]()
    with writing(path, setup.labels()) as writer:
        try:
            run = Run(setup, seed, monitor)
            scores, errors = _scored(setup, run.batches() if findings else checkpoint.batches(run), writer)
        except Interrupted:
            ending = Ending("interrupted", f"stopped after {run.done if run else 0:,} of {total:,} analyses")
        except Exception as error:
            if writer.failed:
                raise
            ending = ending_of(error)
        if unfinished and ending.status in FINISHED:
            ending = unfinished
        if not setup.experiment.output.series:
            writer.discard_series()
        writer.flush()
        monitor.poll = lambda: None  # the checks are short, and belong to the result
        found = _with_fit(_findings(setup, run, ending.status == "complete"), findings)
        seconds = time.perf_counter() - started
        writer.finish(
            _identity(job, seed, *ending) | found | {"score_errors": errors, "seconds": seconds}, scores
        )
    if ending.status != "interrupted":
        checkpoint.discard()


def _scored(
    setup: Setup, batches: Iterable[Series], writer: Writer
) -> tuple[dict[str, float], dict[str, float]]:
    """Write the series, and return their scores and the standard errors of those."""
    for series in batches:
        writer.append(series)
    stored = writer.flush()
    skip = setup.unscored(setup.schedule.times)
    scores = score(stored, skip, setup.system.estimated, setup.system.fields)
    return scores, standard_errors(stored, skip, setup.system.fields)


def _with_fit(own: dict[str, Any], fit: Mapping[str, Any] | None) -> dict[str, Any]:
    """The run's findings and any fit's, with the warnings as a result file holds them."""
    warnings = own["warnings"]
    if fit:
        if not fit["fit"]["white"]:  # the fit's own test of the innovations is the closer one
            warnings = [each for each in warnings if each.code != "innovations-correlated"]
        warnings = [*fit["warnings"], *warnings]
    texts = {
        "warnings": [each.message for each in warnings],
        "warning_codes": [each.code for each in warnings],
    }
    return {**own, **(fit or {}), **texts}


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
    step = 1e-3 * setup.schedule.interval if experiment.integrator.dt == "auto" else experiment.integrator.dt
    ends = setup.schedule.part([0, -1])
    values = None if ends.values is None else np.nan_to_num(ends.values)
    tiny = replace(
        setup,
        experiment=replace(experiment, filter=replace(experiment.filter, members=3), smooth=False, horizon=0),
        schedule=replace(ends, times=step * np.arange(1.0, 3.0), values=values, outliers=None),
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
