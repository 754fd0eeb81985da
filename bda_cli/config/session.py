"""Hydra, on bda's groups and apart from any Hydra application that calls bda."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.errors import HydraException
from omegaconf import OmegaConf

from bda_cli.config.catalogue import SHIPPED
from bda_cli.config.interpolation import reworded

_PER_APPLICATION = ("GlobalHydra", "JobRuntime", "VersionBase")


@contextmanager
def session() -> Iterator[None]:
    """With Hydra's errors reworded."""
    with (
        reworded(HydraException),
        _set_aside(),
        hydra.initialize_config_module(SHIPPED, version_base="1.3", job_name="bda"),
    ):
        yield


def composed(overrides: list[str]) -> tuple[tuple[Any, str, str, Any], bool]:
    """The rest of an `Options`, and whether Hydra searched bda's folder and its own alone."""
    with session():
        config = hydra.compose("config", overrides, return_hydra_config=True)
        places = GlobalHydra.instance().config_loader().get_search_path().get_path()
        tree = {
            key: OmegaConf.to_container(node) if OmegaConf.is_config(node) else node
            for key, node in config.items_ex(resolve=False)
            if key != "hydra"
        }
        choices = config.hydra.runtime.choices
        swept = dict(config.hydra.sweeper.get("params") or {})
        parts = tree, choices["hydra/launcher"], choices["hydra/sweeper"], swept
    return parts, all(place.provider in ("hydra", "main", "schema") for place in places)


def own_config(overrides: list[str]) -> str:
    with session():
        config = hydra.compose("config", overrides, return_hydra_config=True)
        return OmegaConf.to_yaml(OmegaConf.masked_copy(config, "hydra"))


def sweeper(overrides: list[str]) -> Any:
    """The settings of the sweeper that they choose."""
    with session():
        settings = hydra.compose("config", overrides, return_hydra_config=True).hydra.sweeper
        return OmegaConf.create(OmegaConf.to_container(settings, resolve=True))


def show_info(part: str, overrides: list[str]) -> None:
    """Print what Hydra's own --info does."""
    with session():
        GlobalHydra.instance().hydra.show_info(part, "config", overrides)  # type: ignore[union-attr]


@contextmanager
def _set_aside() -> Iterator[None]:
    """Hydra keeps an application's state in singletons, and would match its schemas with our groups."""
    instances = Singleton._instances
    store = ConfigStore.instance()
    theirs = {kind: instances.pop(kind) for kind in list(instances) if kind.__name__ in _PER_APPLICATION}
    stored = store.repo
    store.repo = {name: node for name, node in store.repo.items() if name == "hydra" or name[0] == "_"}
    try:
        yield
    finally:
        store.repo = store.repo | stored
        instances.update(theirs)
