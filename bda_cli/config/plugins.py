"""Models, filters and balancing methods from outside bda."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from bda_cli.balance import Balance
from bda_cli.common import foreign
from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Settings
from bda_cli.config.catalogue import ENTRY_POINTS
from bda_cli.experiment.settings import GROUPS
from bda_cli.filters import Filter
from bda_cli.models import Model

_KINDS = {"model": Model, "filter": Filter, "balance": Balance}

Option = TypeVar("Option")

# group → name → a class, or an instance whose values are the option's defaults
REGISTERED: dict[str, dict[str, Any]] = {group: {} for group in GROUPS}
_LOADED: dict[Path, tuple[str, list[Path]]] = {}  # file → its digest, and the files that it imported


def register(name: str, option: Option) -> Option:
    """Make a model, a filter or a balancing method an option like any other: its class, or an instance."""
    kind = kind_of(option)
    group = next((group for group, base in _KINDS.items() if issubclass(kind, base)), None)
    if group is None:
        raise InputError(
            f"bda.register was given {quoted(option)}. Give a Model, a Filter or a Balance; for a plain"
            " function, bda_cli.models.Function(step=…, q0=…)."
        )
    is_word = isinstance(name, str) and re.fullmatch(r"[A-Za-z_][\w-]*", name, re.A)
    if not is_word or name.lower() in ("null", "true", "false"):
        raise InputError(f"bda.register was given the name {quoted(name)}. Use letters, digits and _.")
    if name in GROUPS[group]:
        raise InputError(f"{group}={name} is one of bda's own. Register it under another name.")
    if (
        isinstance(option, type)
        and "__dataclass_fields__" not in vars(kind)
        and inspect.get_annotations(kind)
    ):
        dataclass(frozen=True, kw_only=True)(kind)  # so that its annotated attributes are keys
    REGISTERED[group][name] = option
    return option


def options(group: str) -> dict[str, Any]:
    return {**GROUPS.get(group, {}), **REGISTERED.get(group, {})}


def kind_of(option: Any) -> Any:
    return option if isinstance(option, type) else type(option)


def description(option: Any) -> str:
    kind = kind_of(option)
    step = getattr(option, "step", None)
    text = (step.__doc__ if option is not kind and callable(step) else None) or kind.__doc__
    if not text or text.startswith(f"{kind.__name__}("):  # as a dataclass describes itself
        return "From a plug-in"
    return str(text).strip().partition("\n")[0]


@contextmanager
def borrowed(groups: Mapping[str, Settings], prefix: str = "") -> Iterator[dict[str, str]]:
    """A name for each of these instances: its own, or for the time being that of its class."""
    before = {group: dict(each) for group, each in REGISTERED.items()}
    names = {}
    for group, instance in groups.items():
        shipped = [name for name, kind in GROUPS[group].items() if kind is type(instance)]
        known = [
            name for name, option in before[group].items() if option is instance or option is type(instance)
        ]
        has_code = any(map(callable, getattr(instance, "outputs", {}).values()))
        usual = known or ([] if has_code else sorted(shipped, key=lambda name: "chain" not in name))
        names[group] = next(iter(usual), prefix + type(instance).__name__)
        if not shipped or has_code or getattr(instance, "data", None) is not None:
            REGISTERED[group][names[group]] = instance
    try:
        yield names
    finally:
        REGISTERED.update(before)


def load(path: Path) -> str:
    """Run the file, unless it has run as it is now.

    Returns a digest of it and of what it imports beside it.
    """
    path = path.resolve()
    if path in _LOADED and _LOADED[path][0] == _digest(_LOADED[path][1]):
        return _LOADED[path][0]
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: {error.strerror}. Check the path.") from None
    for name, file in _own_modules().items():  # which may have changed
        if file in _LOADED.get(path, ("", []))[1]:
            del sys.modules[name]
    module = ModuleType(f"bda_plugin_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    earlier = _own_modules()
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    before = _registered()
    try:
        exec(compile(source, path, "exec"), vars(module))  # not imported, so that no stale bytecode is used
    except Exception as error:
        raise InputError(f"The plug-in failed: {foreign.blame(error)}") from error
    if before == _registered() and path not in _LOADED:
        raise InputError(
            f'The plug-in {path} adds no option. Call bda.register("mine", …) in it,'
            " outside any `if __name__`."
        )
    files = sorted({path, *(file for name, file in _own_modules().items() if name not in earlier)})
    _LOADED[path] = _digest(files), files
    return _LOADED[path][0]


def _registered() -> list[tuple[str, int]]:
    return [(name, id(each)) for group in REGISTERED.values() for name, each in group.items()]


def _own_modules() -> dict[str, Path]:
    files: dict[str, Any] = {
        name: vars(module).get("__file__")
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
    }
    return {name: Path(file) for name, file in files.items() if not foreign.is_library(file)}


def _digest(files: list[Path]) -> str:
    return hashlib.sha256(
        b"\0".join(file.read_bytes() if file.is_file() else b"" for file in files)
    ).hexdigest()[:32]


@cache
def load_installed() -> list[str]:
    """Each entry point names a module that registers its options, or else an option. Returns the failures."""
    from importlib.metadata import entry_points

    failures = []
    for point in entry_points(group=ENTRY_POINTS):
        try:
            loaded = point.load()
            if inspect.isfunction(loaded):
                loaded()
            elif not isinstance(loaded, ModuleType):
                register(point.name, loaded)
        except Exception as error:
            failures.append(f"The installed plug-in {point.name} is left out: {foreign.blame(error)}")
    return failures
