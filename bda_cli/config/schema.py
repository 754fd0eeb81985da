"""Between a resolved config and its `Experiment`. The settings classes are the schema."""

import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from typing import Any

from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import Settings, hints
from bda_cli.config.plugins import kind_of, options
from bda_cli.experiment.defaults import settled
from bda_cli.experiment.settings import GROUPS, Experiment

_PATHS = {"observations": ("path",), "filter": ("initial_ensemble",)}  # the keys that name files


def experiment(config: Mapping[str, Any], data: Any = None) -> Experiment:
    """`data` stands in for the observations' file."""
    values = dict(config)
    for key in values.keys() - hints(Experiment).keys():
        raise InputError(
            f"{key} is not a key. {suggest(key, [*hints(Experiment), 'sweep', *_all_keys(config)])}"
        )
    for group in GROUPS:
        values[group] = _option(group, values.get(group), data if group == "observations" else None)
    truth = values.get("truth")
    if isinstance(truth, Mapping) and isinstance(truth.get("model"), Mapping):
        try:
            values["truth"] = {**truth, "model": _option("model", truth["model"], None)}
        except InputError as error:
            raise InputError(f"In truth.model: {error}") from None
    return Experiment.from_mapping(
        {k: v for k, v in values.items() if v is not None or k in ("duration", "burn_in")}
    )


def _option(group: str, section: Any, data: Any) -> Settings:
    known = options(group)
    if not isinstance(section, Mapping):
        raise InputError(f"{group} is {quoted(section)}. Choose an option, as {group}={next(iter(known))}.")
    keys = dict(section)
    name = str(keys.pop("name", None))
    if name not in known:
        raise InputError(f"{group}.name is {quoted(name)}. {suggest(name, known)}")
    option = known[name]
    for key in keys.keys() - keys_of(option):
        raise _unknown_key(group, name, key)
    keys = _with_absolute_paths(group, keys)
    if data is not None:
        keys |= {"path": None, "data": data}
    preset = {} if isinstance(option, type) else {key: getattr(option, key) for key in hints(type(option))}
    settings: Settings = kind_of(option).from_mapping(preset | keys)
    return settings


def _unknown_key(group: str, name: str, key: str) -> InputError:
    """For a key that the option of that name lacks."""
    known = options(group)
    others = owners(group, key)
    if others:
        return InputError(
            f"{group}.{key} is not a key of {group}={name}. Remove it, or use {group}={others[0]}."
        )
    for owner, option in ({name: known[name]} | known).items():
        if key in option.other_names:
            of = "" if owner == name else f", a key of {group}={owner}"
            return InputError(
                f"{group}.{key} is not a key. Did you mean '{group}.{option.other_names[key]}'{of}?"
            )
    remedy = suggest(f"{group}.{key}", [f"{group}.{each}" for each in keys_of(known[name])])
    return InputError(f"{group}.{key} is not a key. {remedy}")


def _with_absolute_paths(group: str, keys: dict[str, Any]) -> dict[str, Any]:
    """So that a stored config runs from any folder."""
    for key in keys.keys() & _PATHS.get(group, ()):
        paths = keys[key]
        keys[key] = [_absolute(each) for each in paths] if isinstance(paths, list) else _absolute(paths)
    if group == "observations" and isinstance(keys.get("columns"), Mapping):
        keys["columns"] = {
            name: {**spec, "path": _absolute(spec.get("path"))} if isinstance(spec, Mapping) else spec
            for name, spec in keys["columns"].items()
        }
    return keys


def _absolute(path: Any) -> Any:
    return os.path.abspath(os.path.expanduser(path)) if isinstance(path, str) else path  # noqa: PTH100, PTH111 (never raise)


def explicit(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config, checked and with every key spelled out, so that it does not depend on any default."""
    return described(settled(experiment(config)), config)


def described(experiment: Experiment, config: Mapping[str, Any]) -> dict[str, Any]:
    """The config of an experiment, with the options' names from `config`. Code and data are no part of it."""
    values: dict[str, Any] = plain(experiment)
    other = values["truth"]["model"]
    if other:
        values["truth"]["model"] = {"name": config["truth"]["model"]["name"], **other}
    return values | {group: {"name": config[group]["name"], **values[group]} for group in GROUPS}


def plain(value: Any) -> Any:
    """As YAML holds it. Raises TypeError for what it cannot."""
    if is_dataclass(value) and not isinstance(value, type):
        return {
            name: plain(getattr(value, name)) for name in keys_of(value) if _is_plain(getattr(value, name))
        }
    if isinstance(value, Mapping):
        return {str(name): plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if not isinstance(value, str | int | float | None):
        raise TypeError(value)
    return float(value) if isinstance(value, float) else value


def _is_plain(value: Any) -> bool:
    try:
        return isinstance(value, Settings) or plain(value) is not NotImplemented
    except TypeError:
        return False


def keys_of(option: Any) -> list[str]:
    return [each.name for each in fields(option) if each.metadata.get("config", True)]


def owners(group: str, key: str) -> list[str]:
    """The options of a group that have the key."""
    return [name for name, option in options(group).items() if key in keys_of(option)]


def _all_keys(config: Mapping[str, Any]) -> list[str]:
    return [
        f"{group}.{key}"
        for group in GROUPS
        if isinstance(config.get(group), Mapping)
        for key in config[group]
    ]
