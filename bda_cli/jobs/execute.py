"""Carrying out a plan: computing the runs that its folder does not hold yet."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bda_cli.common.errors import InputError
from bda_cli.common.machine import cores
from bda_cli.jobs.checkpoint import Checkpoint
from bda_cli.jobs.growth import continued
from bda_cli.jobs.plan import Plan, Task
from bda_cli.jobs.pool import Progress, run_here
from bda_cli.jobs.seed import Worker, run_seed, versions, warm_up
from bda_cli.jobs.slurm import await_earlier_jobs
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
    work: Worker = run_seed,
) -> Execution:
    earlier = folder.earlier_jobs(out, plan.command) if out else []
    plan, stored, kept = continued(plan, earlier, out or Path())
    for notice in (*plan.composition.notices, *kept):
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
    with Stop().listening() as stop, folder.claimed(out, stored, earlier):
        if not all(_result(task).status in FINISHED for task in everything):
            await_earlier_jobs(out, stop, notify)
        tasks = [task for task in everything if sum(_is_needed(each, notify) for each in task.recordings())]
        needed = {task.path for task in tasks}
        _tell_what_is_kept(
            [task for task in everything if task.path not in needed], len(everything), out, notify
        )
        if not stop.requested():
            _tidy(everything)
            if tasks and plan.composition.launcher == "basic":
                run_here(tasks, workers or cores(), stop, progress, work)
            elif tasks:
                from bda_cli.jobs.launcher import launch

                launch(plan, tasks, out, stop, progress, work)
    return Execution(
        out, [_result(each) for task in everything for each in task.recordings()], stop.signalled
    )


def _result(task: Task) -> Result:
    return folder.attempt(task.path, seed=task.seed, overrides=task.job.overrides)


def _tidy(tasks: list[Task]) -> None:
    for place in {each.path.parent for task in tasks for each in task.recordings()}:
        folder.remove_partial_files(place)


def _tell_what_is_kept(kept: list[Task], total: int, out: Path, notify: Callable[[str], None]) -> None:
    if kept:
        notify(f"{out} already holds {len(kept)} of the {total} runs. They are kept as they are.")
    ours = versions()["bda_cli"]
    others = {_result(task).versions.get("bda_cli", ours) for task in kept} - {ours}
    if others:
        notify(
            f"Warning: they come from release {', '.join(sorted(others))} of bda, and this is {ours}, whose"
            " results may differ. To have them all from this release, choose another --out."
        )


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
    elif folder.best_points(path).exists():
        notify(f"{path} is {f'marked {status}' if status else 'missing'}, and continues from its best point.")
    elif status:
        notify(f"{path} is marked {status}, and is computed again.")
    return True
