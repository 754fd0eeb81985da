"""Carrying out `bda fit`: from the plan to the result files and fitted.yaml."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import Diverged, InputError, Interrupted, RunWarning
from bda_cli.common.files import atomically
from bda_cli.common.monitor import Monitor
from bda_cli.config import schema, yaml_text
from bda_cli.config.request import Request
from bda_cli.experiment import Experiment, Setup
from bda_cli.experiment.run import numerics
from bda_cli.experiment.twin import Twin
from bda_cli.filters import Ukf
from bda_cli.filters.estimator import Streams
from bda_cli.fitting.estimates import Estimates
from bda_cli.fitting.problem import Problem
from bda_cli.fitting.report import findings
from bda_cli.fitting.search import search
from bda_cli.fitting.unknowns import Unknowns
from bda_cli.jobs.best_points import BestSoFar
from bda_cli.jobs.execute import Execution, execute
from bda_cli.jobs.plan import Job, Plan, Task, unchecked_jobs, with_suitable_steps
from bda_cli.jobs.pool import Progress
from bda_cli.jobs.seed import Ending, ending_of, mark_failed, poller, run_seed
from bda_cli.jobs.stop import Stop
from bda_cli.observations import File
from bda_cli.results import folder
from bda_cli.results.reader import FINISHED


def plan_fit(request: Request) -> Plan:
    """A job for each fit."""
    plan = unchecked_jobs(replace(request, overrides=["filter=ukf", *request.overrides]))
    jobs = [with_suitable_steps(_with_recordings(job), plan.composition) for job in plan.jobs]
    for job in jobs:
        setups = [each.setup for each in (job, *job.joint)]
        with numerics():
            system = Unknowns(setups).system  # which refuses what cannot be fitted
        job.experiment.model.with_values({name: system.parameters[name] for name in system.estimated}, system)
        fixed = any("variance" in name for name in job.experiment.fit.fixed)
        for code, text in (warning for setup in setups for warning in setup.schedule.warnings):
            if (fixed or code != "variance-guessed") and f"Warning: {text}" not in plan.composition.notices:
                plan.composition.notices.append(f"Warning: {text}")
    return Plan(jobs, plan.composition, "fit")


def _with_recordings(job: Job) -> Job:
    """The job of the first recording, joint with those of the others."""
    if not isinstance(job.experiment.filter, Ukf):
        raise InputError("`bda fit` always takes filter=ukf. Remove the filter.")
    if job.experiment.filter.initial_ensemble is not None:
        raise InputError("`bda fit` takes no filter.initial_ensemble. Use `bda run` with estimate.")
    if job.experiment.repeats > 1 and not job.experiment.observations.simulated:
        raise InputError("A fit to a file is not random, so repeats has nothing to vary. Remove it.")
    observations = job.experiment.observations
    if not isinstance(observations, File):
        return job
    recordings = observations.recordings()
    jobs = [_with(job, replace(job.experiment, observations=each)) for each in recordings]
    if len(jobs) > 1:
        for i, (each, recording) in enumerate(zip(jobs, recordings, strict=True)):
            each.folder = str(Path(job.folder, str(i)))
            each.overrides = job.overrides | {"observations.path": recording.path or "data"}
            if observations.group:
                each.overrides["observations.group"] = recording.label
    return replace(jobs[0], joint=jobs[1:])


def fit_all(
    plan: Plan,
    out: Path | None = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda notice: None,
    announce: Callable[[str], None] = lambda line: None,
) -> Execution:
    """A single fit on this machine `announce`s its search. Several report their `progress`."""
    if plan.composition.launcher == "basic" and sum(len(job.experiment.seeds) for job in plan.jobs) == 1:
        work = partial(_fit, announce=announce)
        return execute(plan, out, workers, notify=notify, work=work)
    return execute(plan, out, workers, progress, notify, _fit)


def _fit(
    task: Task,
    stop: Stop,
    threads: int,
    share: Callable[[float], None] | None,
    announce: Callable[[str], None] = lambda line: None,
) -> None:
    """One fit to all the task's recordings."""
    tasks = task.recordings()
    monitor = Monitor(threads, poller(stop, lambda: None))
    started = time.perf_counter()
    so_far = BestSoFar(task.path, announce)
    unfinished = None
    try:
        with numerics():
            setups = [simulated(job.setup, seed) if job.setup.truth else job.setup for job, seed, _ in tasks]
            so_far.fit = search(Problem.of(setups, monitor, so_far.watch), so_far.resumed)
    except Interrupted:
        lacking = "the search had ended" if so_far.best else "the fit had a first point"
        unfinished = Ending("interrupted", f"stopped before {lacking}")
    except (Diverged, InputError) as error:
        unfinished = ending_of(error)
    if so_far.best is None:
        assert unfinished
        for each in tasks:
            mark_failed(each, str(unfinished.message), unfinished.status)
        return
    so_far.save()
    try:
        _conclude(task, so_far, stop, started, unfinished)
    except InputError as error:  # a model that has begun to fail may do so at the best point too
        for each in tasks:
            mark_failed(each, str(error))
    if all(folder.attempt(each.path).status in FINISHED for each in tasks):
        so_far.discard()


def _conclude(task: Task, so_far: BestSoFar, stop: Stop, started: float, unfinished: Ending | None) -> None:
    """Write fitted.yaml, and the result of each recording that has none yet."""
    fit = so_far.fit
    assert fit and fit.best
    job = task.job
    tasks = task.recordings()
    with numerics():
        best = Estimates(fit.best)
        found = None
        if not unfinished:
            try:
                found = findings(fit, best, "complete", so_far.passes)
            except Interrupted:
                unfinished = Ending("interrupted", "stopped before the report was whole")
        fit.problem.monitor.poll = lambda: None
        found = found or findings(fit, best, unfinished.status if unfinished else "complete", so_far.passes)
    lacking = [folder.attempt(each.path).status not in FINISHED for each in tasks]
    if task.seed == job.experiment.seed and (not unfinished or all(lacking)):
        experiment = replace(best.experiment(job.experiment, 0), estimate=best.priors(job.experiment))
        above = task.path.parent.parent if job.joint else task.path.parent
        with atomically(above / folder.FITTED) as partial_path:
            partial_path.write_text(_as_yaml(_with(job, experiment)), encoding="utf-8")
    for number in reversed(range(len(tasks))):  # a launcher waits for the first
        if lacking[number]:
            _store(tasks[number], number, best, found[number], stop, started, unfinished)


def simulated(setup: Setup, seed: int) -> Setup:
    """A twin's set-up, with that seed's observations as its recording."""
    data = Twin(setup, Streams.spawn(seed), Monitor()).advance(slice(None))
    if data.failure is not None:
        raise Diverged(f"the truth stopped being finite: {data.failure}")
    return replace(setup, schedule=data.schedule)


def _store(
    task: Task,
    number: int,
    best: Estimates,
    found: dict[str, Any],
    stop: Stop,
    started: float,
    unfinished: Ending | None,
) -> None:
    """The run at the fitted values. A twin keeps its config, whose variance is that of its truth."""
    job = task.job
    setup = best.setup(task.job.setup, number)
    try:
        variances = best.variances(job.setup, number, Monitor(poll=poller(stop, lambda: None)))
        setup = replace(setup, added_variances=variances)
    except Interrupted:
        warning = RunWarning(
            "spread-incomplete", "The stored spreads leave out the errors of the parameters."
        )
        found = found | {"warnings": [*found["warnings"], warning]}
        unfinished = unfinished or Ending("interrupted", "stopped before the spreads were whole")
    job = replace(job) if setup.truth else _with(job, best.experiment(job.experiment, number))
    job.setup = setup
    run_seed(task._replace(job=job), stop, findings=found, started=started, unfinished=unfinished)


def _with(job: Job, experiment: Experiment) -> Job:
    return replace(job, experiment=experiment, config=schema.described(experiment, job.config))


def _as_yaml(job: Job) -> str:
    """The filter's other keys are left out, so that another filter brings its own."""
    method = {
        key: job.config["filter"][key]
        for key in ("name", "process_noise", "initial_variance", "balanced_start")
    }
    config = {key: value for key, value in job.config.items() if key not in ("truth", "fit", "repeats")}
    return (
        "# The fitted model, with the errors of its parameters under `estimate`.\n"
        "# Run it with: bda run --config fitted.yaml\n" + yaml_text.dump(config | {"filter": method})
    )
