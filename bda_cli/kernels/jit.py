"""The ways in which a function gets compiled."""

import hashlib
from collections.abc import Callable
from functools import cached_property
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

from numba import njit, types
from numba.core.registry import CPUDispatcher

from bda_cli.common.foreign import fingerprint
from bda_cli.kernels.cache import KernelCache
from bda_cli.kernels.lanes import KERNEL, Rows
from bda_cli.kernels.pipeline import Inner, Outer, OuterOnLanes

Function = TypeVar("Function", bound=Callable[..., Any])
Kernel = Callable[[Rows, Rows, Rows, Rows, int], None]

# The NumPy error model turns a blow-up into inf or NaN in place of an exception.
_OPTIONS = {"error_model": "numpy", "nogil": True, "pipeline_class": Outer}
# Code on lanes allocates nothing, so it does without Numba's reference counting.
_ON_LANES = _OPTIONS | {"_nrt": False, "pipeline_class": OuterOnLanes}


def compiled(function: Function) -> Function:
    """A function of arrays, callable from Python and cached on disk."""
    dispatcher = _cached(function, identity(function), **_OPTIONS, no_cfunc_wrapper=True)
    dispatcher.__class__ = _TwoFaced
    return cast(Function, dispatcher)


class _TwoFaced(CPUDispatcher):  # type: ignore[misc]
    """Compiled callers get the function as a fragment of their own code."""

    @cached_property
    def _fragment(self) -> Any:
        return _inner(self.py_func, **_OPTIONS)

    @property
    def _numba_type_(self) -> Any:
        return self._fragment._numba_type_


def entry(function: Function) -> Function:
    """The same for code on lanes. Only these may call the helpers below."""
    return cast(Function, _cached(function, identity(function), **_ON_LANES, no_cfunc_wrapper=True))


def direct(kernel: Callable[..., int]) -> Callable[..., int]:
    """An `entry` without Numba's look at the arguments' types, which takes as long as fifty steps.

    The caller must always give the same types, with contiguous arrays.
    """
    if kernel in _DIRECT:
        return _DIRECT[kernel]
    for result in getattr(kernel, "overloads", {}).values():  # none before its first call
        _DIRECT[kernel] = result.entry_point
    return kernel


def inlined(function: Function) -> Function:
    """A short helper on lanes, for compiled callers only."""
    return cast(Function, _inner(function, **_ON_LANES, forceinline=True))


def routine(function: Function) -> Function:
    """A longer helper on lanes, for compiled callers only."""
    return cast(Function, _inner(function, **_ON_LANES, forceinline=False))  # or it inherits that


def address(kernel: Kernel) -> int:
    """Compile a model's kernel for `lanes.call`."""
    name = identity(kernel)
    if name not in _KERNELS:
        # Numba names machine code after the function, and needs the names of different code to differ.
        named = FunctionType(kernel.__code__, kernel.__globals__, closure=kernel.__closure__)
        named.__qualname__ = f"{kernel.__name__}_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
        dispatcher = _cached(named, name, **_ON_LANES, no_cpython_wrapper=True)
        dispatcher.compile(KERNEL)
        _KERNELS[name] = dispatcher
    result = _KERNELS[name].overloads[KERNEL.args]
    pointer = int(result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name))
    SOURCES[pointer] = Source(kernel, name)
    return pointer


class Source(NamedTuple):
    kernel: Kernel
    identity: str  # when it was compiled


SOURCES: dict[int, Source] = {}  # by the address
_KERNELS: dict[str, Any] = {}
_DIRECT: dict[Callable[..., int], Callable[..., int]] = {}


class _Unliteral(CPUDispatcher):  # type: ignore[misc]
    """Numba would compile a function again for each constant that it is called with."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


def _inner(function: Callable[..., Any], **options: Any) -> Any:
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": Inner}
    dispatcher = njit(**options)(function)
    dispatcher.__class__ = _Unliteral
    return dispatcher


def _cached(function: Callable[..., Any], name: str, **options: Any) -> Any:
    dispatcher = njit(**options)(function)
    dispatcher._cache = KernelCache(name)
    return dispatcher


def identity(function: Callable[..., Any]) -> str:
    """The name, and whatever the code depends on beyond this package's sources, which the cache follows."""
    name = f"{function.__module__}.{function.__qualname__}"
    if not name.startswith("bda_cli."):
        return f"{name} {fingerprint(function)}"
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return f"{name} {[getattr(value, '__qualname__', value) for value in closure]}"
