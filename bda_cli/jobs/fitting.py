"""Carrying out `bda fit`: from the plan to the result files and fitted.yaml."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import Diverged, InputError, Interrupted
from bda_cli.common.files import atomically
from bda_cli.common.machine import cores
from bda_cli.common.monitor import Monitor
from bda_cli.config import schema, yaml_text
from bda_cli.config.request import Request
from bda_cli.experiment import Experiment
from bda_cli.experiment.fitted import Fitted
from bda_cli.experiment.fitting import Fitter, simulated
from bda_cli.experiment.run import numerics
from bda_cli.experiment.settings import GROUPS
from bda_cli.experiment.unknowns import Unknowns
from bda_cli.filters import Ukf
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
    unknowns = Unknowns(plan.jobs[0].setup)
    for each in plan.jobs:
        unknowns.check_alike(each.setup)
    job.experiment.model.with_values(
        {name: prior.mean for name, prior in job.experiment.estimate.items()}, unknowns.setup.system
    )
    notices += dict.fromkeys(
        f"Warning: {doubt}" for each in plan.jobs for doubt in each.setup.schedule.doubts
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
    _fit([task], stop, task.path.with_name(FITTED) if first else None, lambda fitter: None)


def _fit(
    tasks: Sequence[Task], stop: Stop, config_path: Path | None, report: Callable[[Fitter], None]
) -> None:
    """One fit to the recordings of all the tasks."""
    monitor, fitter, started = Monitor(poll=poller(stop, lambda: None)), None, time.perf_counter()
    try:
        with numerics():
            setups = [simulated(job.setup, seed) if job.setup.truth else job.setup for job, seed, _ in tasks]
            (fitter := Fitter(setups, monitor, report)).fit()
    except Interrupted:
        status, message = "interrupted", "stopped before the fit had a first point"
    except Diverged as error:
        status, message = "diverged", str(error)
    except InputError as error:
        status, message = "failed", str(error)
    if fitter is None or fitter.best is None:
        for task in tasks:
            mark_failed(task, message, status)
        return
    fitted = Fitted(fitter.unknowns, fitter.best)
    if config_path:
        with atomically(config_path) as partial_path:
            partial_path.write_text(
                _as_yaml(_with(tasks[0].job, fitted.experiment(tasks[0].job.experiment))), encoding="utf-8"
            )
    for task in tasks:
        _store(task, fitted, fitted.findings(fitter.converged, fitter.passes), stop, started)


def _store(task: Task, fitted: Fitted, findings: dict[str, Any], stop: Stop, started: float) -> None:
    """The run at the fitted values. A twin keeps its config, whose variance is that of its truth."""
    job, setup = task.job, fitted.setup(task.job.setup)
    try:
        setup = replace(
            setup,
            added_variances=fitted.variances(job.setup, task.seed, Monitor(poll=poller(stop, lambda: None))),
        )
    except Interrupted:
        findings["warnings"].append("The stored spreads leave out the errors of the parameters.")
    job = replace(job) if setup.truth else _with(job, setup.experiment)
    job.setup = setup
    run_seed(task._replace(job=job), stop, findings=findings, started=started)


def _with(job: Job, experiment: Experiment) -> Job:
    names = {group: job.config[group]["name"] for group in GROUPS}
    return replace(job, experiment=experiment, config=schema.described(experiment, names))


def _as_yaml(job: Job) -> str:
    """The filter's other keys are left out, so that another filter brings its own."""
    method = {
        key: job.config["filter"][key]
        for key in ("name", "process_noise", "initial_variance", "balanced_start")
    }
    config = {
        key: value for key, value in job.config.items() if key not in ("truth", "estimate", "fit", "repeats")
    }
    return "# The fitted model and noise. Run it with: bda run --config fitted.yaml\n" + yaml_text.dump(
        config | {"filter": method}
    )


def _announce(announce: Callable[[str], None], last: list[float], fitter: Fitter) -> None:
    if time.monotonic() - last[0] > _PAUSE:
        last[0] = time.monotonic()
        state = f"log-likelihood {fitter.best.log_likelihood:.1f}" if fitter.best else "looking for a start"
        announce(f"Fitting, pass {fitter.passes}: {state}")
