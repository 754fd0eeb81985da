"""Between a resolved config and its `Experiment`. The settings classes are the schema."""

import json
import os
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.common.settings import hints
from bda_cli.experiment.settings import GROUPS, Experiment


def experiment(config: Mapping[str, Any]) -> Experiment:
    values = dict(config)
    for key in values.keys() - hints(Experiment).keys():
        raise InputError(
            f"{key} is not a key. {suggest(key, [*hints(Experiment), 'sweep', *_all_keys(config)])}"
        )
    for group, options in GROUPS.items():
        section = values.get(group)
        if not isinstance(section, Mapping):
            raise InputError(
                f"{group} is {quoted(section)}. Choose an option, as {group}={next(iter(options))}."
            )
        keys = dict(section)
        name = str(keys.pop("name", None))
        if name not in options:
            raise InputError(f"{group}.name is {quoted(name)}. {suggest(name, options)}")
        for key in keys.keys() - hints(options[name]).keys():
            if others := owners(group, key):
                raise InputError(
                    f"{group}.{key} is not a key of {group}={name}. Remove it, or use {group}={others[0]}."
                )
        if isinstance(keys.get("path"), str):
            keys["path"] = os.path.abspath(os.path.expanduser(keys["path"]))  # noqa: PTH100, PTH111 (never raise)
        values[group] = options[name].from_mapping(keys)
    return Experiment.from_mapping(
        {k: v for k, v in values.items() if v is not None or k in ("duration", "burn_in")}
    )


def explicit(config: Mapping[str, Any]) -> dict[str, Any]:
    """The config, checked and with every key spelled out, so that it does not depend on any default."""
    values: dict[str, Any] = json.loads(json.dumps(asdict(experiment(config))))
    return values | {group: {"name": config[group]["name"], **values[group]} for group in GROUPS}


def owners(group: str, key: str) -> list[str]:
    """The options of a group that have the key."""
    return [name for name, kind in GROUPS.get(group, {}).items() if key in hints(kind)]


def _all_keys(config: Mapping[str, Any]) -> list[str]:
    return [
        f"{group}.{key}"
        for group in GROUPS
        if isinstance(config.get(group), Mapping)
        for key in config[group]
    ]
