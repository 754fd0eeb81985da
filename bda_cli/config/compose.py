"""Composing the jobs of a command: Hydra's groups, then the user's file, then the command line."""

import copy
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import hints, takes_text
from bda_cli.config import interpolation, overrides, plugins, schema, user_file
from bda_cli.config.catalogue import catalogue
from bda_cli.config.options import Options, with_options
from bda_cli.config.overrides import DELETE, literal
from bda_cli.config.user_file import UserFile
from bda_cli.experiment import Experiment
from bda_cli.experiment.settings import GROUPS
from bda_cli.models import MechanicalModel

Config = dict[str, Any]
_PARAMS = "hydra.sweeper.params"


@dataclass
class Composition:
    jobs: list[tuple[Config, Config]]  # the overrides and the resolved config of each
    is_sweep: bool
    first: Options  # of the first job
    hydra_overrides: list[str]
    checksum: str | None = None  # of the observations behind a result file given as config
    notices: list[str] = field(default_factory=list)
    stated: set[str] | None = None  # the keys that the user has given; None if the user's groups may give any
    tuned: Sequence[str] = ()  # see `Request`
    read: list[Path] = field(default_factory=list)  # the user's config file, if there is one
    chosen: set[str] = field(default_factory=set)  # the groups whose option the user has named
    globbed: list[str] = field(default_factory=list)  # the groups that are swept by glob()

    @property
    def launcher(self) -> str:
        return self.first.launcher


def compose(
    arguments: Sequence[str],
    config: Path | UserFile | None = None,
    config_dir: Path | None = None,
    multirun: bool = False,
) -> Composition:
    groups = catalogue(config_dir)
    file = user_file.read(config, groups) if isinstance(config, Path) else config or UserFile()
    arguments = [*file.hydra, *arguments]
    own = [each for each in arguments if each.lstrip("+~").startswith(("hydra.", "hydra/"))]
    given = dict(overrides.split(each) for each in arguments if each not in own)
    for each in own:
        if each.lstrip("+").startswith(("hydra.run.dir", "hydra.sweep.dir")):
            raise InputError(f"{each.partition('=')[0]} is not used. Name the output folder with --out.")
    if config_dir:
        own.append(f"hydra.searchpath=[{literal(f'file://{config_dir.resolve()}')}]")
    modes = [each.partition("=")[2] for each in own if each.lstrip("+").startswith("hydra.mode=")]
    multirun = multirun or "sweep" in given or "sweep" in file.choices or modes[-1:] == ["MULTIRUN"]
    params = dict(swept_by(own))
    own = [each for each in own if not each.lstrip("+").startswith(_PARAMS)]
    given = (params if multirun else {}) | given

    def parsed(texts: Config) -> dict[str, list[Any]]:
        return {
            key: overrides.values(key, str(text), groups.get(key, ()), multirun, _takes_text(key))
            for key, text in texts.items()
        }

    composed: dict[str, Options] = {}

    def with_groups(job: Config) -> Options:
        chosen = file.choices | {key: value for key, value in job.items() if key in groups}
        selection = [_selection(group, option, groups) for group, option in chosen.items()]
        key = repr(selection)
        if key not in composed:
            composed[key] = with_options(selection, own)
        return composed[key]

    notices = _add_plugins(groups, file.choices | given)
    axes = parsed(given)
    first = with_groups({key: values[0] for key, values in axes.items()})
    if first.sweeper != "basic":
        raise InputError(
            "hydra/sweeper: `bda run` takes basic and optuna, and other commands only basic. Remove it."
        )
    axes = parsed(first.swept if multirun else {}) | axes
    count = math.prod(map(len, axes.values()))
    if count > limits.JOBS:
        raise InputError(f"The sweep has {count:,} jobs, above the limit of {limits.JOBS:,}. Split it.")
    composition = Composition([], multirun, first, own, file.checksum, notices)
    composition.read = [file.name.absolute()] if isinstance(file.name, Path) else []
    composition.chosen = {*file.choices, *axes}.intersection(groups) - file.implied
    composition.globbed = [key for key, text in given.items() if key in groups and "glob(" in text]
    if params and not multirun:
        notices.append("hydra.sweeper.params is not used without -m or hydra.mode=MULTIRUN.")
    if not config_dir:
        composition.stated = {*axes, *file.values}.difference(groups)
    if file.name and not (file.hydra or file.choices or file.values):
        notices.append(f"{file.name} sets nothing, so the defaults apply.")
    for job in _jobs(axes):
        assignments = [
            *_still_apply(file, job, notices),
            *((k, v) for k, v in job.items() if k not in groups),
        ]
        resolved = _resolved(with_groups(job), file.choices | job, [_named(*each) for each in assignments])
        truth = resolved.get("truth")
        if isinstance(truth, dict) and isinstance(other := truth.get("model"), dict):
            truth["model"] = _true_model(other, groups, own)
        composition.jobs.append((job, resolved))
    return composition


def swept_by(own: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The keys under hydra.sweeper.params, each with the text of its values."""
    for key, text in (overrides.split(each) for each in own if each.lstrip("+").startswith(_PARAMS)):
        (value,) = overrides.values(key, text, (), False) if text.startswith(("{", "'", '"')) else [text]
        entries = value if isinstance(value, dict) else {key.removeprefix(f"{_PARAMS}."): value}
        yield from ((name.lstrip("+"), str(each)) for name, each in entries.items())


def _named(key: str, value: Any) -> tuple[str, Any]:
    """`truth.model=NAME` becomes a mapping, which keys such as `truth.model.size` can join."""
    if key == "truth" and isinstance(value, dict) and "model" in value:
        return key, value | {"model": _named("truth.model", value["model"])[1]}
    return key, {"name": value} if key == "truth.model" and isinstance(
        value, str
    ) and value != DELETE else value


def _true_model(given: Config, groups: dict[str, dict[str, str]], own: list[str]) -> Config:
    """The keys of that model's own file, with the given ones over them."""
    keys = dict(given)
    name = str(keys.pop("name", None))
    _add_plugins(groups, {"model": name})
    if name not in groups["model"]:
        raise InputError(f"truth.model={name} is not a model. {suggest(name, groups['model'])}")
    base = with_options([_selection("model", name, groups)], own)
    return dict(
        _resolved(base, {"model": name}, [(f"model.{key}", each) for key, each in keys.items()])["model"]
    )


def _takes_text(key: str) -> bool:
    group, *path = key.split(".")
    if group not in GROUPS:
        return takes_text(Experiment, [group, *path])
    kinds = [plugins.kind_of(each) for each in plugins.options(group).values()]
    return any(takes_text(kind, path) for kind in kinds if path and path[0] in hints(kind))


def _add_plugins(groups: dict[str, dict[str, str]], chosen: Config) -> list[str]:
    """Installed plug-ins are looked for only if some choice is not known without them."""
    unknown = any(
        set(str(chosen[g]).split(",")) - {*groups[g], *plugins.REGISTERED[g]} for g in GROUPS if g in chosen
    )
    failures = list(plugins.load_installed()) if unknown else []
    for group, options in plugins.REGISTERED.items():
        groups[group] |= dict.fromkeys(options, "")
    return failures


def _jobs(axes: dict[str, list[Any]]) -> list[Config]:
    """Every combination. A key that only some of the swept options have goes to those alone."""
    owners = {
        key: schema.owners(*key.split(".")[:2]) for key in axes if "." in key and key.split(".")[0] in axes
    }
    shared = {
        key: each for key, each in owners.items() if any(option in each for option in axes[key.split(".")[0]])
    }
    jobs = {}
    for numbers in product(*(range(len(values)) for values in axes.values())):
        job = {key: axes[key][number] for key, number in zip(axes, numbers, strict=True)}
        kept = [key for key in job if key not in shared or job[key.split(".")[0]] in shared[key]]
        jobs[tuple(n for key, n in zip(axes, numbers, strict=True) if key in kept)] = {
            key: job[key] for key in kept
        }
    return list(jobs.values())


def _selection(group: str, option: Any, groups: dict[str, dict[str, str]]) -> str:
    if not isinstance(option, str) or option not in groups[group]:
        hint = " For your own, add --plugin FILE.py." if group in ("model", "filter", "balance") else ""
        raise InputError(f"{group}={option} is not an option. {suggest(str(option), groups[group])}{hint}")
    if option in plugins.REGISTERED.get(group, {}) and option not in GROUPS[group]:
        option = _stand_in(group, plugins.kind_of(plugins.REGISTERED[group][option]))
    return f"{'' if group in (*GROUPS, 'experiment', 'sweep') else '+'}{group}={option}"


def _stand_in(group: str, kind: type) -> str:
    """The shipped option whose file a plug-in borrows: that of the nearest class that it extends."""
    for base in kind.__mro__:
        names = [name for name, each in GROUPS[group].items() if each is base]
        if names:
            return names[0]
    own = "formula" if issubclass(kind, MechanicalModel) else "ode"
    return {
        "model": own,
        "filter": "esrf",
        "balance": "none",
        "integrator": "rk4",
        "observations": "synthetic",
    }[group]


def _as_plugin(section: Config, group: str, name: str) -> Config:
    """The stand-in's keys, less those to which the plug-in gives a value of its own."""
    option = plugins.REGISTERED[group][name]
    kept = {"name": name, "suggested": section.get("suggested", {})}
    if group == "filter":  # which follows the model's suggestions like ours
        base = GROUPS[group][section["name"]]
        kept |= {
            k: v
            for k, v in section.items()
            if k in schema.keys_of(option) and getattr(option, k, None) == getattr(base, k)
        }
    return kept


def _still_apply(file: UserFile, job: Config, notices: list[str]) -> Iterator[tuple[str, Any]]:
    """The file's values, less those of an option that the command line replaces."""
    for key, value in file.values.items():
        group, _, name = key.partition(".")
        owners = schema.owners(group, name) if job.get(group) in plugins.options(group) else []
        if key in file.untouched and job.get(group, file.choices[group]) != file.choices[group]:
            continue
        if not owners or job[group] in owners:
            yield key, value
            continue
        notice = f"The file's {key} does not apply to {group}={job[group]}."
        if not file.quiet and notice not in notices:
            notices.append(notice)


def _resolved(base: Options, chosen: Config, assignments: list[tuple[str, Any]]) -> Config:
    tree = copy.deepcopy(base.tree)
    for group, options in plugins.REGISTERED.items():
        if chosen.get(group) in options and chosen[group] not in GROUPS[group]:
            tree[group] = _as_plugin(tree[group], group, chosen[group])
    for key, value in assignments:
        if key.removesuffix(".name") in GROUPS:
            raise InputError(f"{key} is {quoted(value)}. Choose an option, as {key.partition('.')[0]}=NAME.")
        _assign(tree, key.split("."), copy.deepcopy(value), key)
    resolved = interpolation.resolved(tree)
    for group in GROUPS:
        resolved[group].pop("suggested", None)  # only there for other groups to interpolate
    return _present(resolved)


def _assign(node: Any, path: list[str], value: Any, key: str) -> None:
    """Set a value, merging a mapping into a mapping."""
    name: Any = path[0]
    if len(path) > limits.CONFIG_DEPTH:
        raise InputError(f"{quoted(key)} is not a key. See `bda run --cfg job`.")
    if isinstance(node, list):
        if not (name.isdecimal() and int(name[:9]) < len(node)):
            raise InputError(f"{key} is not an entry of that list. Give the whole list, as [a,b].")
        name = int(name)
    old = node[name] if isinstance(node, list) else node.get(name)
    if path[1:]:
        if not isinstance(old, dict | list):
            node[name] = {}
        _assign(node[name], path[1:], value, key)
    elif isinstance(old, dict) and isinstance(value, dict):
        for inner, each in value.items():
            _assign(old, [str(inner)], each, f"{key}.{inner}")
    else:
        node[name] = value


def _present(tree: Config) -> Config:
    return {
        key: _present(each) if isinstance(each, dict) else each
        for key, each in tree.items()
        if each != DELETE
    }
