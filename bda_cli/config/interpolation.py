"""OmegaConf's `${…}`, and the wording of its errors."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, cast

import yaml

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Default

# The two kinds that the shipped files use. They need no parser, which would be a tenth of the start-up.
_SHIPPED = re.compile(r"\$\{(?:bda\.default:(?P<number>[\d.e-]+)|(?P<group>\w+)\.suggested\.(?P<key>\w+))\}")


def resolved(tree: dict[str, Any]) -> dict[str, Any]:
    with suppress(LookupError, TypeError, ValueError, RecursionError):
        return cast(dict[str, Any], _looked_up(tree, tree))
    return by_omegaconf(tree)


def _looked_up(value: Any, tree: dict[str, Any]) -> Any:
    """Raises `LookupError` at any other kind."""
    if isinstance(value, dict):
        return {key: _looked_up(each, tree) for key, each in value.items()}
    if isinstance(value, list):
        return [_looked_up(each, tree) for each in value]
    if not (isinstance(value, str) and "${" in value):
        return value
    found = _SHIPPED.fullmatch(value)
    if not found:
        raise LookupError(value)
    if found["number"]:
        return Default(found["number"])
    return _looked_up(tree[found["group"]]["suggested"][found["key"]], tree)


def by_omegaconf(tree: dict[str, Any]) -> dict[str, Any]:
    from omegaconf import OmegaConf
    from omegaconf.errors import UnsupportedInterpolationType

    OmegaConf.register_new_resolver("bda.default", Default, replace=True)
    with reworded():
        config = OmegaConf.create(tree)
        try:
            return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
        except UnsupportedInterpolationType:
            from hydra.core.utils import setup_globals

            setup_globals()  # which adds Hydra's resolvers, such as `now`
            return cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))


@contextmanager
def reworded(*more: type[Exception]) -> Iterator[None]:
    from omegaconf.errors import OmegaConfBaseException

    kinds: tuple[type[Exception], ...] = (OmegaConfBaseException, yaml.YAMLError, UnicodeError, *more)
    try:
        yield
    except kinds as error:
        if "hydra/launcher/submitit" in str(error):
            raise InputError(
                "hydra/launcher needs submitit. Install bda with its extra: pip install '.[slurm]'"
            ) from None
        lines = [line.strip() for line in str(error).partition("Config search path")[0].splitlines()]
        raise InputError(f"The config does not compose: {' '.join(filter(None, lines))[:400]}") from None
