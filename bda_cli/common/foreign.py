"""Users' Python code: a digest of all that it depends on, and the line at which it failed."""

import hashlib
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

_LIBRARIES = (
    "<frozen",
    str(Path(__file__).parents[1]) + "/",
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
)


def is_library(filename: str | None) -> bool:
    return filename is None or str(filename).startswith(_LIBRARIES) or "site-packages" in str(filename)


def blame(error: BaseException) -> str:
    """The error in one line, with the last line of the user's own code that it passed through."""
    frames = traceback.extract_tb(error.__traceback__)
    places = [(frame.filename, frame.lineno) for frame in frames if not is_library(frame.filename)]
    if isinstance(error, SyntaxError) and error.filename:
        return f"{line(error.filename, error.lineno)}: SyntaxError: {error.msg}"
    return f"{line(*places[-1]) + ': ' if places else ''}{type(error).__name__}: {error}"


def line(filename: str, number: int | None) -> str:
    linecache.checkcache(filename)
    source = linecache.getline(filename, number or 0).strip()[:120]
    place = f"{filename}, line {number}"
    return f"{place}, `{source}`" if source else place


def fingerprint(value: object) -> str:
    """Changes with the value's code, and with every constant, array and helper that the code reads.

    Libraries count by their name and version, but for the package that the value itself comes from.
    """
    home = str(getattr(value, "__module__", "")).partition(".")[0]
    digest = hashlib.sha256()
    seen = {}
    waiting = [value]
    while waiting:
        part = waiting.pop()
        if part is None or isinstance(part, int | float | complex | str | bytes | range):
            digest.update(f"{part!r};".encode(errors="replace"))
        elif id(part) not in seen:
            seen[id(part)] = part  # held, so that its id is not used again
            digest.update(type(part).__name__.encode())
            waiting += _parts(part, home)
    return digest.hexdigest()[:32]


def _parts(value: Any, home: str) -> Iterator[Any]:
    if isinstance(value, ModuleType):
        yield value.__name__
    elif isinstance(value, FunctionType | type) and _is_installed(value.__module__, home):
        package = sys.modules.get(value.__module__.partition(".")[0])
        yield from (value.__module__, value.__qualname__, str(getattr(package, "__version__", "")))
    elif isinstance(value, FunctionType):
        yield from (value.__code__, value.__defaults__, value.__kwdefaults__, *_referred(value, home))
    elif isinstance(value, CodeType):
        yield from (value.co_code, value.co_consts, value.co_names)
    elif isinstance(value, type):
        yield from (
            value.__bases__,
            {k: v for k, v in vars(value).items() if k[0] != "_" or k[1:2] != "_" or callable(v)},
        )
    elif isinstance(value, Mapping):
        yield from value.items()
    elif isinstance(value, list | tuple):
        yield from value
    elif isinstance(value, set | frozenset):
        yield from sorted(map(repr, value))
    elif isinstance(value, MethodType):
        yield from (value.__func__, value.__self__)
    elif isinstance(value, partial):
        yield from (value.func, value.args, value.keywords)
    elif wrapped := [getattr(value, name) for name in ("__wrapped__", "fget") if name in dir(value)]:
        yield from wrapped  # as by Numba, a cache or a property
    elif hasattr(value, "tobytes"):
        yield from (str(getattr(value, "shape", "")), hashlib.sha256(value.tobytes()).digest())
    else:
        yield from (type(value), getattr(value, "__name__", None), getattr(value, "__dict__", None))


def _referred(function: FunctionType, home: str) -> Iterator[Any]:
    """What the function closes over, the globals that it names, and their members if they are modules."""
    names = sorted(set(_names(function.__code__)))
    found = [function.__globals__[name] for name in names if name in function.__globals__]
    for cell in function.__closure__ or ():
        try:
            found.append(cell.cell_contents)
        except ValueError:  # not assigned yet
            continue
    for value in found:
        yield value
        if isinstance(value, ModuleType) and not _is_installed(value.__name__, home):
            members = [vars(value)[name] for name in names if name in vars(value)]
            found += [each for each in members if not any(each is known for known in found)]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _is_installed(module: str | None, home: str) -> bool:
    package = str(module).partition(".")[0]
    if package == "bda_cli":
        return True
    if package in (home, "__main__") or module not in sys.modules:
        return False
    loaded = sys.modules[module]
    return is_library(getattr(loaded, "__file__", None) or next(iter(getattr(loaded, "__path__", ())), None))
