"""`hydra/sweeper=optuna`: a sweep that grows by one trial at a time, towards the best score."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from bda_cli.common.errors import InputError
from bda_cli.config.request import Request
from bda_cli.jobs.execute import Execution, execute
from bda_cli.jobs.plan import Plan, make_plan
from bda_cli.jobs.pool import Progress
from bda_cli.results import Result, folder, tables

_OPTUNA = "hydra/sweeper=optuna"


def carry_out(
    request: Request,
    out: Path | None,
    workers: int | None,
    progress: Progress = lambda done, total: None,
    notify: Callable[[str], None] = lambda notice: None,
) -> tuple[Execution, Plan]:
    """A run, a sweep over a grid, or a search by Optuna."""
    words = list(request.overrides)
    if request.trusted:  # no other file may choose a sweeper, and a pipe can be read only once
        with request.options_at_hand() as (file, _):
            words = [*(file.hydra if file else ()), *words]
    if _OPTUNA in (each.lstrip("+") for each in words):
        return _tuned(request, words, out or folder.fresh(), workers, progress, notify)
    plan = make_plan(request)
    return execute(plan, out, workers, progress, notify), plan


def _tuned(
    request: Request,
    words: list[str],
    out: Path,
    workers: int | None,
    progress: Progress,
    notify: Callable[[str], None],
) -> tuple[Execution, Plan]:
    """Each trial is an ordinary job. The sampler is seeded, so a command takes the same trials again."""
    if not find_spec("optuna"):
        raise InputError(f"{_OPTUNA} needs Optuna. Install it with: pip install 'bda[optuna]'")
    study, space, trials = _study(words)
    fixed = [each for each in request.overrides if not _is_sweepers(each) and _key(each) not in space]
    results: dict[Path, Result] = {}
    for number in range(trials):
        trial = study.ask(space)
        chosen = [f"{key}={value}" for key, value in trial.params.items()]
        plan = make_plan(replace(request, overrides=[*fixed, *chosen], multirun=True, tuned=tuple(space)))
        execution = execute(plan, out, workers, notify=notify if number == 0 else lambda notice: None)
        results |= {run.path: run for run in execution.results}
        progress(number + 1, trials)
        if execution.interrupted:
            break
        score = tables.ranking_score(list(results.values()))
        value = tables.sign(score) * tables.Setting({}, execution.results).median(score).value
        study.tell(trial, math.inf if math.isnan(value) else value)
    return execution._replace(results=list(results.values())), plan


def _study(words: Sequence[str]) -> tuple[Any, dict[str, Any], int]:
    """By the settings of Hydra's plug-in: the study, each key's distribution, and the number of trials."""
    import optuna
    from hydra.errors import HydraException
    from hydra.utils import instantiate
    from hydra_plugins.hydra_optuna_sweeper._impl import create_params_from_overrides

    from bda_cli.config import session
    from bda_cli.config.compose import swept_by

    own = [each for each in words if _is_sweepers(each)]
    settings = session.sweeper([each for each in own if "sweeper.params" not in each])
    for key in {"direction", "n_jobs", "storage", "study_name"} & {
        _key(each).rpartition(".")[2] for each in own
    }:
        raise InputError(
            f"hydra.sweeper.{key} is not used: bda runs the trials in turn, by their score. Remove it."
        )
    if "seed" in settings.sampler and settings.sampler.seed is None:
        settings.sampler.seed = 0
    offered = [
        *(f"{key}={text}" for key, text in swept_by(own)),
        *(each for each in words if "hydra" not in each),
    ]
    space: dict[str, Any] = {}
    for each in offered:
        with suppress(HydraException):  # a value in bda's wider grammar, which is no sweep
            space |= create_params_from_overrides([each.lstrip("+")])[0]
    if not space:
        raise InputError(f"{_OPTUNA} has nothing to tune. Give a key as 'filter.inflation=interval(1,1.2)'.")
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    return optuna.create_study(sampler=instantiate(settings.sampler)), space, settings.n_trials


def _key(override: str) -> str:
    return override.lstrip("+").partition("=")[0]


def _is_sweepers(override: str) -> bool:
    return _key(override).startswith(("hydra/sweeper", "hydra.sweeper"))
