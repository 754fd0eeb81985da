"""Keeping the wait before a run short, and explaining it where it is long."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module, util

from bda_cli.cli.terminal import notify

# SciPy touches every name in NumPy, and so would import these, at a fifteenth of the whole start.
_UNUSED = ("f2py", "testing")


@contextmanager
def starting_up() -> Iterator[None]:
    """The imports make many objects and little garbage, so the collector is spared them."""
    gc.disable()
    try:
        for name in _UNUSED:
            _defer("numpy", name)
        yield
    finally:
        gc.freeze()
        gc.enable()


def _defer(package: str, name: str) -> None:
    """Have the module load on its first use."""
    parent = import_module(package)
    whole = f"{package}.{name}"
    spec = None if whole in sys.modules else util.find_spec(whole)
    if spec and spec.loader:
        spec.loader = util.LazyLoader(spec.loader)
        sys.modules[whole] = module = util.module_from_spec(spec)
        spec.loader.exec_module(module)
        setattr(parent, name, module)


def announce_compiling() -> None:
    from bda_cli.kernels import cache

    def once() -> None:
        cache.on_compile.clear()
        notify("Compiling kernels. This happens once, and can take half a minute.")

    cache.on_compile[:] = [once]
