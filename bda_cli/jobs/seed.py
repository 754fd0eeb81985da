"""One seed of one job, from its set-up to its result file."""

import platform
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from bda_cli.common.errors import Diverged, Interrupted
from bda_cli.common.monitor import Monitor
from bda_cli.config import yaml_text
from bda_cli.experiment import Run, Setup
from bda_cli.experiment.scores import score
from bda_cli.jobs.plan import Job, Task
from bda_cli.jobs.stop import Stop
from bda_cli.results.writer import writing

_GLANCE = 0.1  # seconds between reports of progress


def run_seed(task: Task, stop: Stop, threads: int = 1, report: Callable[[float], None] | None = None) -> None:
    """Whatever becomes of the run, its file says so. Only a failure to write is raised."""
    job, seed, path = task
    setup, run = job.setup, None
    started = glanced = time.perf_counter()

    def poll() -> None:
        nonlocal glanced
        if (now := time.perf_counter()) - glanced > _GLANCE:
            glanced = now
            if stop.requested():
                raise Interrupted
            if report and run:
                report(run.done / len(setup.schedule.times))

    monitor = Monitor(threads=threads, poll=poll)
    status, message, scores = "complete", None, {}
    with writing(path, _labels(setup)) as writer:
        try:
            run = Run(setup, seed, monitor)
            for series in run.batches():
                writer.append(series)
            scores = score(writer.flush(), setup.unscored(setup.schedule.times), setup.system.estimated)
        except Diverged as error:
            status, message = "diverged", str(error)
        except Interrupted:
            status = "interrupted"
            message = f"stopped after {run.done if run else 0:,} of {len(setup.schedule.times):,} analyses"
        except OSError:
            raise
        except Exception as error:
            status, message = "failed", f"{type(error).__name__}: {error}"
        if not setup.experiment.output.series:
            writer.discard_series()
        writer.flush()
        attributes = _attributes(job, seed, status, message, run.done if run else 0)
        seconds = time.perf_counter() - started
        writer.finish(attributes | {"unconverged": dict(monitor.unconverged), "seconds": seconds}, scores)


def mark_failed(task: Task, message: str) -> None:
    """For a run whose process ended before it could write."""
    job, seed, path = task
    with writing(path, _labels(job.setup)) as writer:
        writer.finish(_attributes(job, seed, "failed", message, 0) | {"unconverged": {}, "seconds": 0.0}, {})


def warm_up(setup: Setup) -> None:
    """Run two tiny cycles, so that kernels are compiled or loaded before any clock or worker starts."""
    experiment, schedule = setup.experiment, setup.schedule
    values = None if schedule.values is None else np.nan_to_num(schedule.values[[0, -1]])
    tiny = replace(
        setup,
        experiment=replace(experiment, filter=replace(experiment.filter, members=3)),
        schedule=replace(schedule, times=experiment.integrator.dt * np.arange(1.0, 3.0), values=values),
    )
    with suppress(Exception):  # the run itself will meet the same fault, and record it
        list(Run(tiny, 0).batches())


def _labels(setup: Setup) -> dict[str, Any]:
    components, members = setup.system.components, setup.experiment.filter.members
    return {
        "component": components,
        "observed": [components[i] for i in setup.schedule.index],
        "parameter": setup.system.estimated,
        "member": range(members),
        "rank": range(members + 1),
    }


def _attributes(job: Job, seed: int, status: str, message: str | None, done: int) -> dict[str, Any]:
    schedule = job.setup.schedule
    missing = 0 if schedule.values is None else int(np.isnan(schedule.values[:done]).sum())
    return {
        "status": status,
        "message": message,
        "seed": seed,
        "overrides": job.overrides,
        "config": yaml_text.dump(job.config | {"seed": seed, "repeats": 1}),
        "observations": {
            "used": done * len(schedule.index) - missing,
            "missing": missing,
            "notes": schedule.notes,
        },
        "observations_checksum": schedule.checksum,
        "versions": _versions(),
    }


@cache
def _versions() -> dict[str, str]:
    packages = ("bda_cli", "numpy", "scipy", "numba", "h5py", "hydra")
    return {"python": platform.python_version()} | {
        name: import_module(name).__version__ for name in packages
    }
