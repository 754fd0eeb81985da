"""The file given to `--config`: YAML, or a result file to run again. It is data, and Hydra never sees it."""

import json
import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.text import is_hdf5, read_text
from bda_cli.config import overrides, yaml_text
from bda_cli.results import reader

_PATHS = ("observations.path", "filter.initial_ensemble", "restart.grid")


@dataclass
class UserFile:
    choices: dict[str, Any] = field(default_factory=dict)  # group → option
    values: dict[str, Any] = field(default_factory=dict)  # dotted key → value
    checksum: str | None = None  # of the observations behind a result file
    name: object = None
    quiet: bool = False  # whether to keep silent about values that do not apply
    untouched: set[str] = field(default_factory=set)  # keys that hold only their option's default
    implied: set[str] = field(default_factory=set)  # groups whose option nobody chose
    hydra: list[str] = field(default_factory=list)  # Hydra's own keys as overrides, of a trusted file


def read(path: Path, groups: Collection[str], trusted: bool = False) -> UserFile:
    """The choices among these config groups, and the values, that the file states.

    Only a `trusted` file may set Hydra's own keys, and interpolate.
    """
    content, checksum = _content(path)
    file = UserFile(name=path, checksum=checksum)
    choices = dict(_defaults(content.pop("defaults", None) or [], path, groups, trusted))
    file.choices = {group: option for group, option in choices.items() if not group.startswith("hydra")}
    if trusted:
        file.hydra = [f"{group}={choices[group]}" for group in choices.keys() - file.choices.keys()]
        file.hydra += _as_overrides("hydra", content.pop("hydra", None) or {})
    for key, value in content.items():
        if key.split(".")[0] == "hydra":
            raise InputError(
                f"{path}: hydra can run code, so --config refuses it. Use --config-name, or the command line."
            )
        if key in groups and isinstance(value, str):
            file.choices[key] = value
        elif key in groups and isinstance(value, dict | None):
            file.values |= {f"{key}.{name}": each for name, each in (value or {}).items()}
        else:
            file.values[key] = value
    for group in groups:
        if f"{group}.name" in file.values:
            file.choices[group] = file.values.pop(f"{group}.name")
    _find_files(file, path, trusted)
    return file


def _as_overrides(key: str, value: Any) -> list[str]:
    if isinstance(value, dict):
        return [each for name, inner in value.items() for each in _as_overrides(f"{key}.{name}", inner)]
    text = overrides.literal(value) if isinstance(value, str) and not value.isidentifier() else value
    return [f"{key}={text if isinstance(text, str) else json.dumps(text)}"]


def _content(path: Path) -> tuple[dict[str, Any], str | None]:
    """The keys; and for a result file, the checksum of its observations."""
    checksum = None
    if is_hdf5(path):
        result = reader.read(path)
        text = result.config
        checksum = result.checksum
    else:
        text = read_text(path, limits.CONFIG_BYTES)
    content = yaml_text.parse(text, path)
    if not isinstance(content, dict | None):
        raise InputError(f"{path} is no config. Write keys and values, such as `duration: 10`.")
    return content or {}, checksum


def _find_files(file: UserFile, path: Path, trusted: bool) -> None:
    """Point the keys that name data files at them. Only such a name may hold what looks like ${…}."""
    found = {key: _located(file.values.get(key), path.parent) for key in _PATHS}
    for key, value in (file.choices | file.values).items():
        if "${" in repr((key, value)) and not (trusted or found.get(key)):
            raise InputError(f"{path}: {key} holds ${{…}}, which --config never resolves. Write the value.")
    file.values |= {key: names for key, names in found.items() if names}
    columns = file.values.get("observations.columns")
    for spec in columns.values() if isinstance(columns, dict) else ():
        if isinstance(spec, dict) and spec.get("path"):
            spec["path"] = _located(spec["path"], path.parent) or spec["path"]


def _located(names: Any, folder: Path) -> Any:
    """A file or a list of files, as config values; or None unless all are there."""
    if isinstance(names, list):
        found = [_located(name, folder) for name in names]
        return found if all(found) else None
    name = _found(names, folder)
    return name and overrides.uninterpolated(name)


def _found(name: Any, folder: Path) -> str | None:
    """The data file of that name, in the working directory or else in the config's folder."""
    if not isinstance(name, str) or "\0" in name:
        return None
    return next((each for each in (name, str(folder / name)) if os.access(each, os.F_OK)), None)


def _defaults(entries: Any, path: Path, groups: Collection[str], trusted: bool) -> Iterator[tuple[str, Any]]:
    for entry in entries if isinstance(entries, list) else [entries]:
        if entry in ("_self_", "config", "/config"):
            continue
        if not isinstance(entry, dict):
            raise InputError(
                f"{path}: defaults has {quoted(entry)}. Write entries as `- override /model: formula`."
            )
        for key, option in entry.items():
            group = key.removeprefix("override ").strip().removeprefix("/")
            if not (trusted if group.startswith("hydra") else group in groups):
                raise InputError(
                    f"{path}: defaults has {quoted(group)}, which is no group. {suggest(group, groups)}"
                )
            yield group, option
