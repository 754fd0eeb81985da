"""What Hydra makes of a choice of options. It is cached, which spares most commands Hydra's import."""

import pickle
from importlib import resources, util
from pathlib import Path
from typing import Any, NamedTuple

from bda_cli.config.catalogue import SHIPPED
from bda_cli.kernels import cache


class Options(NamedTuple):
    overrides: list[str]  # that Hydra was given
    tree: dict[str, Any]  # with its interpolations unresolved
    launcher: str
    sweeper: str
    swept: dict[str, Any]  # the sweeper's parameters


def with_options(selection: list[str], own: list[str]) -> Options:
    """Hydra's composition, with its `own` overrides. Only one of shipped files alone is cached."""
    key = f"{_hydra_files()} {_shipped_files()} {selection}"
    stored = None if own else cache.load(key)
    if stored:
        return Options(*pickle.loads(stored))
    from bda_cli.config import session

    parts, shipped = session.composed([*selection, *own])
    if shipped and not own:
        cache.save(key, pickle.dumps((selection, *parts)))
    return Options([*selection, *own], *parts)


def _shipped_files() -> list[bytes]:
    return [path.read_bytes() for path in sorted(Path(str(resources.files(SHIPPED))).rglob("*.yaml"))]


def _hydra_files() -> list[tuple[str, int]]:
    """These change when Hydra does, or one of its plug-ins."""
    specs = filter(None, map(util.find_spec, ("hydra", "hydra_plugins")))
    folders = [Path(each) for spec in specs for each in spec.submodule_search_locations or ()]
    found = (path for folder in folders for path in sorted(folder.glob("*")) if path.name != "__pycache__")
    return [(str(path), path.stat().st_mtime_ns if path.is_file() else 0) for path in found]
