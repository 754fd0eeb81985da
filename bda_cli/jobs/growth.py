"""Continuing a folder: with the runs that it lacks, with more seeds, or with more values of a sweep."""

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from bda_cli.common.errors import InputError, quoted
from bda_cli.jobs.plan import Job, Plan
from bda_cli.results.folder import OTHER_OUT, Planned, flat
from bda_cli.results.tables import label


class Continued(NamedTuple):
    plan: Plan  # with each job in its folder, and with the values that the folder keeps
    stored: list[Planned]  # all the folder's jobs, old and new
    notices: list[str]


class _Match(NamedTuple):
    job: Job
    old: Planned | None  # the earlier job that it continues
    kept: dict[str, Any]  # that one's values of the keys that the command does not state


def continued(plan: Plan, earlier: list[Planned], out: Path) -> Continued:
    """Raises `InputError` if the plan is another study than the folder's `earlier` jobs."""
    if not earlier:
        return Continued(plan, plan.planned(), [])
    matches = list(_matches(plan, earlier, out))
    kept = {key: value for each in matches for key, value in each.kept.items()}
    folders = {each["folder"]: each for each in earlier}
    placed = [_placed(job, old, own if old else _shared(job, kept), folders) for job, old, own in matches]
    notices = [f"{out} keeps its stored {key}={label(value)}." for key, value in kept.items()]
    return Continued(replace(plan, jobs=_joined(plan, placed)), _stored(plan, placed, folders), notices)


def _matches(plan: Plan, earlier: list[Planned], out: Path) -> Iterator[_Match]:
    """Only a sweep can take new settings. They may differ from the old ones in its swept keys alone."""
    planned = plan.planned()
    grows = plan.command == "run" and plan.composition.is_sweep and earlier[0]["folder"] != "."
    axes = set()
    if grows:
        tuned = {key + ending for key in plan.composition.tuned for ending in ("", ".name")}
        axes = _swept(earlier) | _swept(planned) | tuned
    elif len(earlier) != len(planned):
        raise InputError(
            f"{out} holds {len(earlier)} setting(s) of another config, not {len(planned)}. {OTHER_OUT}"
        )
    by_overrides = {json.dumps(each["overrides"]): each for each in earlier}
    for number, (job, new) in enumerate(zip(_all_jobs(plan), planned, strict=True)):
        same = by_overrides.get(json.dumps(new["overrides"])) if grows else earlier[number]
        old, differing = _nearest(new, [same] if same else earlier, plan.composition.stated, axes)
        _check_one_study(old, new, differing - axes, out)
        if differing:
            yield _Match(job, None, {})
        else:
            yield _Match(job, old, {key: before for key, (before, _) in _differences(old, new, axes).items()})


def _all_jobs(plan: Plan) -> list[Job]:
    return [each for job in plan.jobs for each in (job, *job.joint)]


def _joined(plan: Plan, placed: list[Job]) -> list[Job]:
    """The reverse of `_all_jobs`."""
    each = iter(placed)
    jobs = []
    for job in plan.jobs:
        first = next(each)
        first.joint = [next(each) for _ in job.joint]
        jobs.append(first)
    return jobs


def _swept(jobs: list[Planned]) -> set[str]:
    """The keys of the config in which they differ."""
    configs = [dict(flat(each["config"])) for each in jobs]
    keys = {key for each in configs for key in each}
    return {key for key in keys if any(each.get(key) != configs[0].get(key) for each in configs)}


def _is_stated(key: str, stated: Collection[str]) -> bool:
    """Itself, as part of a mapping, or in one of its own entries."""
    return any(f"{key}.".startswith(f"{each}.") or each.startswith(f"{key}.") for each in stated)


def _differences(old: Planned, new: Planned, axes: Collection[str]) -> dict[str, tuple[Any, Any]]:
    """Keys that a later release has added do not count, and nor do seeds, unless they are swept."""
    before, now = ({"command": "run"} | dict(flat(job["config"])) for job in (old, new))
    ignored = ("repeats",) if "seed" in axes else ("repeats", "seed")
    return {
        key: (value, now.get(key))
        for key, value in before.items()
        if key not in ignored and value != now.get(key)
    }


def _nearest(
    new: Planned, earlier: list[Planned], stated: Collection[str] | None, axes: Collection[str]
) -> tuple[Planned, set[str]]:
    """The most alike of the earlier jobs, and the keys that make it another setting."""
    known = dict(flat(new["config"]))

    def binding(key: str) -> bool:
        chosen = key == "command" or key.endswith(".name") or key.startswith(("estimate", "truth.model"))
        if stated is None or chosen or key not in known:
            return True
        return _is_stated(key, stated)

    def distance(old: Planned) -> tuple[int, int, int]:
        keys = _differences(old, new, axes).keys()
        firm = set(filter(binding, keys))
        return len(firm.difference(axes)), len(firm), len(keys)

    old = min(earlier, key=distance)
    return old, set(filter(binding, _differences(old, new, axes)))


def _check_one_study(old: Planned, new: Planned, differing: set[str], out: Path) -> None:
    for key, (before, now) in _differences(old, new, ()).items():
        if key in differing:
            raise InputError(
                f"{out} holds results of another config: {key} was {quoted(before)}, and is now"
                f" {quoted(now)}. {OTHER_OUT}"
            )
    same_file = old["config"]["observations"].get("path") == new["config"]["observations"].get("path")
    if same_file and old["checksum"] != new["checksum"]:
        raise InputError(f"{out} holds results from before the observation file changed. {OTHER_OUT}")
    same_options = not any(key.endswith((".name", "initial_ensemble")) for key in _differences(old, new, ()))
    if same_options and old.get("code", "") != new.get("code", ""):
        raise InputError(
            f"{out} holds results from before the first members or a plug-in's code changed. {OTHER_OUT}"
        )


def _shared(job: Job, kept: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the folder's values that a new job has a key for."""
    known = dict(flat(job.config))
    return {key: value for key, value in kept.items() if known.get(key, value) != value}


def _placed(job: Job, old: Planned | None, values: Mapping[str, Any], folders: dict[str, Any]) -> Job:
    """In the folder of the `old` job, or else in a new one, which it takes in `folders`."""
    if values:
        config = {key: dict(each) if isinstance(each, dict) else each for key, each in job.config.items()}
        experiment = job.experiment
        for key, value in values.items():
            group, _, name = key.rpartition(".")
            (config[group] if group else config)[name] = value
            changed = (
                {group: replace(getattr(experiment, group), **{name: value})} if group else {name: value}
            )
            experiment = replace(experiment, **changed)
        job = replace(job, config=config, experiment=experiment)
    if old:
        job.folder = old["folder"]
        job.overrides = old["overrides"] | job.overrides
    else:
        job.folder = str(1 + max(map(int, folders)))
        folders[job.folder] = None
    return job


def _stored(plan: Plan, placed: list[Job], folders: dict[str, Any]) -> list[Planned]:
    stored = dict(folders)
    for job in placed:
        new = plan.planned_as(job)
        earlier = stored[job.folder]["seeds"] if stored[job.folder] else []
        stored[job.folder] = new | {"seeds": sorted({*earlier, *new["seeds"]})}
    return list(stored.values())
