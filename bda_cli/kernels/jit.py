"""The ways in which a function gets compiled."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

from numba import njit

from bda_cli.kernels.cache import KernelCache
from bda_cli.kernels.lanes import KERNEL, Rows

Function = TypeVar("Function", bound=Callable[..., Any])
Kernel = Callable[[Rows, Rows, Rows, Rows, int], None]

# The NumPy error model turns a blow-up into inf or NaN in place of an exception.
_OPTIONS = {"error_model": "numpy", "nogil": True}
# Code on lanes allocates nothing, so it does without Numba's reference counting.
_INNER = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}


def compiled(function: Function) -> Function:
    """A function of arrays, callable from Python and cached on disk."""
    return cast(Function, _cached(function, _identity(function), **_OPTIONS, no_cfunc_wrapper=True))


def entry(function: Function) -> Function:
    """The same for code on lanes. Only these may call the helpers below."""
    options = _INNER | {"no_cpython_wrapper": False, "no_cfunc_wrapper": True}
    return cast(Function, _cached(function, _identity(function), **options))


def inlined(function: Function) -> Function:
    """A short helper on lanes, for compiled callers only."""
    return cast(Function, njit(**_INNER, no_cfunc_wrapper=True, forceinline=True)(function))


def routine(function: Function) -> Function:
    """A longer helper on lanes, for compiled callers only."""
    return cast(Function, njit(**_INNER, no_cfunc_wrapper=True)(function))


@cache
def address(kernel: Kernel, source: str | None = None) -> int:
    """Compile a model's kernel for `lanes.call`. Generated code, which has no file, brings its `source`."""
    dispatcher = _cached(kernel, f"{kernel.__name__} {source}" if source else _identity(kernel), **_INNER)
    dispatcher.compile(KERNEL)
    _KEPT_ALIVE.append(dispatcher)
    result = dispatcher.overloads[KERNEL.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


_KEPT_ALIVE: list[Any] = []


def _cached(function: Callable[..., Any], identity: str, **options: Any) -> Any:
    dispatcher = njit(**options)(function)
    dispatcher._cache = KernelCache(identity)
    return dispatcher


def _identity(function: Callable[..., Any]) -> str:
    """The name, and the constants or functions that a factory closed it over."""
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    bound = [getattr(value, "__qualname__", value) for value in closure]
    # The cache already follows this package's sources, but not those of a user's own model.
    source = "" if function.__module__.startswith("bda_cli.") else inspect.getsource(function)
    return f"{function.__module__}.{function.__qualname__} {bound} {source}"
