"""OmegaConf's `${…}`, and the wording of its errors."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException, UnsupportedInterpolationType

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Default

OmegaConf.register_new_resolver("bda.default", Default, replace=True)


def resolved(tree: dict[str, Any]) -> dict[str, Any]:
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
