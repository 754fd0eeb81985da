"""Modules that release 1.0's examples imported stay importable under the names that they had then."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

HOMES = {
    f"bda_cli.{old}{name}": f"bda_cli.{new}.{name}"
    for old, new, names in (
        ("", "common", ("arrays", "errors", "files", "limits", "monitor", "settings", "text")),
        ("models.", "dynamics", ("block", "geometry", "measures", "mechanical", "system")),
    )
    for name in names
}


class Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(HOMES[module.__name__])
