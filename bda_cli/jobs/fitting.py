"""Carrying out `bda fit`: from the plan to the result files and fitted.yaml."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import Diverged, InputError, Interrupted, RunWarning
from bda_cli.common.files import atomically
from bda_cli.common.machine import cores
from bda_cli.common.monitor import Monitor
from bda_cli.config import schema, yaml_text
from bda_cli.config.request import Request
from bda_cli.experiment import Experiment
from bda_cli.experiment.run import numerics
from bda_cli.experiment.settings import GROUPS
from bda_cli.filters import Ukf
from bda_cli.fitting.estimates import Estimates
from bda_cli.fitting.report import findings
from bda_cli.fitting.search import Search, simulated
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.jobs.execute import Execution
from bda_cli.jobs.plan import Job, Plan, Task, unchecked_jobs
from bda_cli.jobs.pool import Progress, run_here
from bda_cli.jobs.seed import mark_failed, poller, run_seed, warm_up
from bda_cli.jobs.stop import Stop
from bda_cli.observations import File
from bda_cli.results import folder

FITTED = "fitted.yaml"
_PAUSE = 2.0  # seconds between lines of progress


def plan_fit(request: Request) -> Plan:
    """A job for each recording."""
    plan = unchecked_jobs(replace(request, overrides=["filter=ukf", *request.overrides]))
    (job, *others), notices = plan.jobs, plan.composition.notices
    if others or not isinstance(job.experiment.filter, Ukf):
        raise InputError(
            "`bda fit` takes one setting, and always filter=ukf. Remove the sweep, or the filter."
        )
    observations = job.experiment.observations
    if isinstance(observations, File):
        if job.experiment.repeats > 1:
            raise InputError("A fit to a file is not random, so repeats has nothing to vary. Remove it.")
        if len(recordings := observations.recordings()) > 1:
            plan.jobs = [
                replace(
                    _with(job, replace(job.experiment, observations=each)),
                    folder=str(i),
                    overrides=job.overrides | {"observations.path": each.path},
                )
                for i, each in enumerate(recordings)
            ]
        else:
            plan.jobs = [_with(job, replace(job.experiment, observations=recordings[0]))]
    with numerics():
        system = Unknowns([each.setup for each in plan.jobs]).system  # which refuses what cannot be fitted
    job.experiment.model.with_values({name: system.parameters[name] for name in system.estimated}, system)
    warnings = (warning for each in plan.jobs for warning in each.setup.schedule.warnings)
    fixed = any("variance" in name for name in job.experiment.fit.fixed)
    notices += dict.fromkeys(
        f"Warning: {text}" for code, text in warnings if fixed or code != "variance-guessed"
    )
    return plan


def fit_all(
    plan: Plan,
    out: Path | None = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda notice: None,
    announce: Callable[[str], None] = lambda line: None,
) -> Execution:
    for notice in plan.composition.notices:
        notify(notice)
    warm_up(plan.jobs[0].setup)
    out, seeds = out or folder.fresh(), plan.jobs[0].experiment.seeds
    tasks = [Task(job, seed, folder.seed_path(out / job.folder, seed)) for job in plan.jobs for seed in seeds]
    planned = [job.planned() | {"config": job.config | {"command": "fit"}} for job in plan.jobs]
    with Stop().listening() as stop, folder.claimed(out, planned):
        if len(seeds) > 1:
            run_here(tasks, workers or cores(), stop, progress, _fit_seed)
        else:
            _fit(tasks, stop, out / FITTED, partial(_announce, announce, [0.0]))
    results = [folder.attempt(task.path, seed=task.seed, overrides=task.job.overrides) for task in tasks]
    return Execution(out, results, stop.signalled)


def _fit_seed(task: Task, stop: Stop, threads: int, report: Callable[[float], None] | None) -> None:
    first = task.seed == task.job.experiment.seed
    _fit([task], stop, task.path.with_name(FITTED) if first else None, lambda search: None)


def _fit(
    tasks: Sequence[Task], stop: Stop, config_path: Path | None, report: Callable[[Search], None]
) -> None:
    """One fit to the recordings of all the tasks."""
    monitor, search, finished = Monitor(poll=poller(stop, lambda: None)), None, False
    started = time.perf_counter()
    try:
        with numerics():
            setups = [simulated(job.setup, seed) if job.setup.truth else job.setup for job, seed, _ in tasks]
            (search := Search(setups, monitor, report)).run()
        finished = True
    except Interrupted:
        status, message = "interrupted", "stopped before the fit had a first point"
    except Diverged as error:
        status, message = "diverged", str(error)
    except InputError as error:
        status, message = "failed", str(error)
    if search is None or search.best is None:
        for task in tasks:
            mark_failed(task, message, status)
        return
    with numerics():
        best, monitor.poll = Estimates(search.best), lambda: None
        found = findings(search, best, finished)
    if config_path:
        job = tasks[0].job
        experiment = replace(best.experiment(job.experiment, 0), estimate=best.priors(job.experiment))
        with atomically(config_path) as partial_path:
            partial_path.write_text(_as_yaml(_with(job, experiment)), encoding="utf-8")
    for number, task in enumerate(tasks):
        _store(task, number, best, found[number], stop, started)


def _store(
    task: Task, number: int, best: Estimates, found: dict[str, Any], stop: Stop, started: float
) -> None:
    """The run at the fitted values. A twin keeps its config, whose variance is that of its truth."""
    job, setup = task.job, best.setup(task.job.setup, number)
    try:
        variances = best.variances(job.setup, number, task.seed, Monitor(poll=poller(stop, lambda: None)))
        setup = replace(setup, added_variances=variances)
    except Interrupted:
        warning = RunWarning(
            "spread-incomplete", "The stored spreads leave out the errors of the parameters."
        )
        found = found | {"warnings": [*found["warnings"], warning]}
    job = replace(job) if setup.truth else _with(job, best.experiment(job.experiment, number))
    job.setup = setup
    run_seed(task._replace(job=job), stop, findings=found, started=started)


def _with(job: Job, experiment: Experiment) -> Job:
    names = {group: job.config[group]["name"] for group in GROUPS}
    return replace(job, experiment=experiment, config=schema.described(experiment, names))


def _as_yaml(job: Job) -> str:
    """The filter's other keys are left out, so that another filter brings its own."""
    method = {
        key: job.config["filter"][key]
        for key in ("name", "process_noise", "initial_variance", "balanced_start")
    }
    config = {key: value for key, value in job.config.items() if key not in ("truth", "fit", "repeats")}
    return (
        "# The fitted model, with the errors of its parameters under `estimate`.\n# Run it with: bda"
        " run --config fitted.yaml\n" + yaml_text.dump(config | {"filter": method})
    )


def _announce(announce: Callable[[str], None], last: list[float], search: Search) -> None:
    if time.monotonic() - last[0] > _PAUSE:
        last[0] = time.monotonic()
        state = (
            f"log-likelihood {best.point.log_likelihood:.1f}"
            if (best := search.best)
            else "looking for a start"
        )
        announce(f"Fitting, pass {search.passes}: {state}")
