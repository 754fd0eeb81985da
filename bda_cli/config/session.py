"""Hydra, on bda's groups and apart from any Hydra application that calls bda."""

import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import hydra
import omegaconf
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Default
from bda_cli.config.catalogue import SHIPPED
from bda_cli.kernels import cache

OmegaConf.register_new_resolver("bda.default", Default, replace=True)

_PER_APPLICATION = ("GlobalHydra", "JobRuntime", "VersionBase")


@contextmanager
def session() -> Iterator[None]:
    """With Hydra's errors reworded."""
    try:
        with _set_aside(), hydra.initialize_config_module(SHIPPED, version_base="1.3", job_name="bda"):
            yield
    except (hydra.errors.HydraException, OmegaConfBaseException, yaml.YAMLError, UnicodeError) as error:
        if "hydra/launcher/submitit" in str(error):
            raise InputError(
                "hydra/launcher needs submitit. Install bda with its extra: pip install '.[slurm]'"
            ) from None
        lines = [line.strip() for line in str(error).partition("Config search path")[0].splitlines()]
        raise InputError(f"The config does not compose: {' '.join(filter(None, lines))[:400]}") from None


def with_options(selection: list[str], own: list[str]) -> DictConfig:
    """Hydra's composition, with its `own` overrides. One of shipped files alone is cached, being slow."""
    places = GlobalHydra.instance().config_loader().get_search_path().get_path()
    shipped = not own and all(place.provider in ("hydra", "main", "schema") for place in places)
    key = f"{hydra.__version__} {omegaconf.__version__} {_shipped_files()} {selection}"
    if shipped and (stored := cache.load(key)):
        config: DictConfig = pickle.loads(stored)
        config.hydra.runtime.cwd = str(Path.cwd())
        return config
    config = hydra.compose("config", [*selection, *own], return_hydra_config=True)
    if shipped:
        cache.save(key, pickle.dumps(config))
    return config


def _shipped_files() -> list[bytes]:
    return [path.read_bytes() for path in sorted(Path(str(resources.files(SHIPPED))).rglob("*.yaml"))]


@contextmanager
def _set_aside() -> Iterator[None]:
    """Hydra keeps an application's state in singletons, and would match its schemas with our groups."""
    instances, store = Singleton._instances, ConfigStore.instance()
    theirs = {kind: instances.pop(kind) for kind in list(instances) if kind.__name__ in _PER_APPLICATION}
    stored = store.repo
    store.repo = {name: node for name, node in store.repo.items() if name == "hydra" or name[0] == "_"}
    try:
        yield
    finally:
        store.repo = store.repo | stored
        instances.update(theirs)
