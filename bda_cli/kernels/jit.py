"""The ways in which a function gets compiled."""

import hashlib
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar, cast

from numba import njit

from bda_cli.common.foreign import fingerprint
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


def direct(kernel: Callable[..., int]) -> Callable[..., int]:
    """An `entry` without Numba's look at the arguments' types, which takes as long as fifty steps.

    The caller must always give the same types, with contiguous arrays.
    """
    if kernel not in _DIRECT:
        for result in getattr(kernel, "overloads", {}).values():  # none before its first call
            _DIRECT[kernel] = result.entry_point
    return _DIRECT.get(kernel, kernel)


def inlined(function: Function) -> Function:
    """A short helper on lanes, for compiled callers only."""
    return cast(Function, njit(**_INNER, no_cfunc_wrapper=True, forceinline=True)(function))


def routine(function: Function) -> Function:
    """A longer helper on lanes, for compiled callers only."""
    return cast(Function, njit(**_INNER, no_cfunc_wrapper=True)(function))


def address(kernel: Kernel) -> int:
    """Compile a model's kernel for `lanes.call`."""
    identity = _identity(kernel)
    if identity not in _KERNELS:
        # Numba names machine code after the function, and needs the names of different code to differ.
        named = FunctionType(kernel.__code__, kernel.__globals__, closure=kernel.__closure__)
        named.__qualname__ = f"{kernel.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        dispatcher = _cached(named, identity, **_INNER)
        dispatcher.compile(KERNEL)
        _KERNELS[identity] = dispatcher
    result = _KERNELS[identity].overloads[KERNEL.args]
    return int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))


_KERNELS: dict[str, Any] = {}
_DIRECT: dict[Callable[..., int], Callable[..., int]] = {}


def _cached(function: Callable[..., Any], identity: str, **options: Any) -> Any:
    dispatcher = njit(**options)(function)
    dispatcher._cache = KernelCache(identity)
    return dispatcher


def _identity(function: Callable[..., Any]) -> str:
    """The name, and whatever the code depends on beyond this package's sources, which the cache follows."""
    name = f"{function.__module__}.{function.__qualname__}"
    if not name.startswith("bda_cli."):
        return f"{name} {fingerprint(function)}"
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return f"{name} {[getattr(value, '__qualname__', value) for value in closure]}"
