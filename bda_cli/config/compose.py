"""Composing the jobs of a command: Hydra's groups, then the user's file, then the command line."""

import copy
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.config import overrides, schema, user_file, yaml_text
from bda_cli.config.catalogue import SHIPPED, catalogue
from bda_cli.config.overrides import DELETE
from bda_cli.experiment.settings import GROUPS

Config = dict[str, Any]


@dataclass
class Composition:
    jobs: list[tuple[Config, Config]]  # the overrides and the resolved config of each
    is_sweep: bool
    hydra: DictConfig  # Hydra's own config, with the launcher
    hydra_overrides: list[str]
    checksum: str | None = None  # of the observations behind a result file given as config
    notices: list[str] = field(default_factory=list)

    def as_yaml(self, part: str) -> str:
        """The `job` configs, `hydra`'s own, or `all`."""
        jobs = [yaml_text.dump(schema.explicit(config)) for _, config in self.jobs] * (part != "hydra")
        own = OmegaConf.to_yaml(OmegaConf.masked_copy(self.hydra, "hydra")) * (part != "job")
        return (own + "---\n".join(jobs)).rstrip()

    @property
    def launcher(self) -> str:
        return str(self.hydra.hydra.runtime.choices["hydra/launcher"])


def compose(
    arguments: Sequence[str],
    config: Path | None = None,
    config_dir: Path | None = None,
    multirun: bool = False,
) -> Composition:
    groups = catalogue(config_dir)
    file = user_file.read(config, groups) if config else user_file.UserFile()
    own = [each for each in arguments if each.lstrip("+~").startswith(("hydra.", "hydra/"))]
    given = dict(overrides.split(each) for each in arguments if each not in own)
    for each in own:
        if each.lstrip("+").startswith(("hydra.run.dir", "hydra.sweep.dir")):
            raise InputError(f"{each.partition('=')[0]} is not used. Name the output folder with --out.")
    if config_dir:
        own.append(f"hydra.searchpath=[{literal(f'file://{config_dir.resolve()}')}]")
    multirun = multirun or "sweep" in given or "sweep" in file.choices

    def parsed(texts: Config) -> dict[str, list[Any]]:
        return {
            key: overrides.values(key, str(text), groups.get(key, ()), multirun)
            for key, text in texts.items()
        }

    composed: dict[str, DictConfig] = {}

    def with_groups(job: Config) -> DictConfig:
        chosen = file.choices | {key: value for key, value in job.items() if key in groups}
        selection = [_selection(group, option, groups) for group, option in chosen.items()]
        if (key := repr(selection)) not in composed:
            composed[key] = hydra.compose("config", [*selection, *own], return_hydra_config=True)
        return composed[key]

    with session():
        axes = parsed(given)
        first = with_groups({key: values[0] for key, values in axes.items()})
        if first.hydra.runtime.choices["hydra/sweeper"] != "basic":
            raise InputError("hydra/sweeper: bda runs sweeps over a grid only. Remove the override.")
        axes = parsed(dict(first.hydra.sweeper.params or {}) if multirun else {}) | axes
        if (count := math.prod(map(len, axes.values()))) > limits.JOBS:
            raise InputError(f"The sweep has {count:,} jobs, above the limit of {limits.JOBS:,}. Split it.")
        composition = Composition([], multirun, first, own, file.checksum)
        if config and not (file.choices or file.values):
            composition.notices.append(f"{config} sets nothing, so the defaults apply.")
        for values in product(*axes.values()):
            job = dict(zip(axes, values, strict=True))
            assignments = [
                *_still_apply(file, job, composition.notices),
                *((k, v) for k, v in job.items() if k not in groups),
            ]
            composition.jobs.append((job, _resolved(with_groups(job), assignments)))
    return composition


@contextmanager
def session() -> Iterator[None]:
    """Hydra, initialised on the shipped groups, with its errors reworded."""
    try:
        with hydra.initialize_config_module(SHIPPED, version_base="1.3", job_name="bda"):
            yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        if "hydra/launcher/submitit" in str(error):
            raise InputError(
                "hydra/launcher needs submitit. Install bda with its extra: pip install '.[slurm]'"
            ) from None
        lines = [line.strip() for line in str(error).partition("Config search path")[0].splitlines()]
        raise InputError(f"The config does not compose: {' '.join(filter(None, lines))[:400]}") from None


def literal(text: str) -> str:
    """The text as a value in an override, neither parsed nor interpolated."""
    return QuotedString(overrides.uninterpolated(text), Quote.single).with_quotes()


def _selection(group: str, option: Any, groups: dict[str, dict[str, str]]) -> str:
    if not isinstance(option, str) or option not in groups[group]:
        raise InputError(f"{group}={option} is not an option. {suggest(str(option), groups[group])}")
    return f"{'' if group in (*GROUPS, 'experiment', 'sweep') else '+'}{group}={option}"


def _still_apply(file: user_file.UserFile, job: Config, notices: list[str]) -> Iterator[tuple[str, Any]]:
    """The file's values, less those of an option that the command line replaces."""
    for key, value in file.values.items():
        group, _, name = key.partition(".")
        owners = schema.owners(group, name) if job.get(group) in GROUPS.get(group, {}) else []
        if not owners or job[group] in owners:
            yield key, value
        elif (notice := f"The file's {key} does not apply to {group}={job[group]}.") not in notices:
            notices.append(notice)


def _resolved(base: DictConfig, assignments: list[tuple[str, Any]]) -> Config:
    tree = {
        key: OmegaConf.to_container(node) if OmegaConf.is_config(node) else node
        for key, node in base.items_ex(resolve=False)
        if key != "hydra"
    }
    for key, value in assignments:
        if key.removesuffix(".name") in GROUPS:
            raise InputError(f"{key} is {quoted(value)}. Choose an option, as {key.partition('.')[0]}=NAME.")
        _assign(tree, key.split("."), copy.deepcopy(value), key)
    resolved = cast(Config, OmegaConf.to_container(OmegaConf.create(tree), resolve=True))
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
