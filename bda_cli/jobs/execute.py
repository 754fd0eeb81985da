"""Carrying out a plan: computing the runs that its folder does not hold yet."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bda_cli.common.errors import InputError
from bda_cli.common.machine import cores
from bda_cli.jobs.checkpoint import Checkpoint
from bda_cli.jobs.plan import Plan, Task
from bda_cli.jobs.pool import Progress, run_here
from bda_cli.jobs.seed import warm_up
from bda_cli.jobs.stop import Stop
from bda_cli.results import Result, folder
from bda_cli.results.reader import FINISHED, read


class Execution(NamedTuple):
    out: Path
    results: list[Result]
    interrupted: bool


def execute(
    plan: Plan,
    out: Path | None = None,
    workers: int | None = None,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda notice: None,
) -> Execution:
    for notice in plan.composition.notices:
        notify(notice)
    # One job of each kind loads the kernels for all.
    kinds = {
        (j.setup.system.field, *(j.config[g]["name"] for g in ("integrator", "filter", "balance"))): j
        for j in plan.jobs
    }
    for job in kinds.values():
        warm_up(job.setup)

    out = out or folder.fresh()
    everything = [
        Task(job, seed, folder.seed_path(out / job.folder, seed))
        for job in plan.jobs
        for seed in job.setup.experiment.seeds
    ]
    with Stop().listening() as stop, folder.claimed(out, [job.planned() for job in plan.jobs]):
        tasks = [task for task in everything if _is_needed(task, notify)]
        if kept := len(everything) - len(tasks):
            notify(f"{out} already holds {kept} of the {len(everything)} runs. They are kept as they are.")
        if tasks and plan.composition.launcher == "basic":
            run_here(tasks, workers or cores(), stop, progress)
        elif tasks:
            from bda_cli.jobs.launcher import launch

            launch(plan.composition, tasks, out, stop, progress)
    results = [folder.attempt(task.path, seed=task.seed, overrides=task.job.overrides) for task in everything]
    return Execution(out, results, stop.signalled)


def _is_needed(task: Task, notify: Callable[[str], None]) -> bool:
    path = task.path
    try:
        status = read(path).status if path.exists() else None
    except InputError:
        # It may be a newer format, or mendable, so it is not ours to destroy.
        aside = path.rename(path.with_name(f"{path.name}.unreadable-{path.stat().st_mtime_ns}"))
        notify(f"{path} cannot be read. It is now {aside.name}, and the run is computed again.")
        return True
    if status in FINISHED:
        return False
    if Checkpoint(task).is_sound():
        notify(f"{path} is {f'marked {status}' if status else 'missing'}, and continues from its checkpoint.")
    elif status:
        notify(f"{path} is marked {status}, and is computed again.")
    return True
