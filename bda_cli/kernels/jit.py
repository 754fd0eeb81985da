"""The ways in which a function gets compiled.

With a Numba that `pipeline` was written for, compiling is quicker and is cached on disk. With any other,
the same functions go through plain Numba, and are compiled anew in each process. `pyproject.toml` keeps pip
from installing such a release, and a warning names one that is there all the same.
"""

import hashlib
import pkgutil
from collections.abc import Callable
from importlib import import_module
from types import FunctionType
from typing import Any, TypeVar, cast

import numba

from bda_cli.common.errors import InputError
from bda_cli.common.foreign import fingerprint
from bda_cli.common.text import log_warning
from bda_cli.kernels.lanes import KERNEL, Rows

Function = TypeVar("Function", bound=Callable[..., Any])
Kernel = Callable[[Rows, Rows, Rows, Rows, int], None]

_TESTED = (0, 62), (0, 68)  # the first and the last release of Numba
_INTERNALS = (
    "numba.core.caching:NullCache",
    "numba.core.codegen:JITCodeLibrary._optimize_functions",
    "numba.core.codegen:JITCodeLibrary._optimize_final_module",
    "numba.core.codegen:JITCodeLibrary._finalize_final_module",
    "numba.core.compiler:Compiler.compile_extra",
    "numba.core.compiler:CompileResult._rebuild",
    "numba.core.compiler:CompileResult._reduce",
    "numba.core.registry:CPUDispatcher._numba_type_",
    "llvmlite.binding:create_new_module_pass_manager",
)
# The NumPy error model turns a blow-up into inf or NaN in place of an exception.
_PLAIN: dict[str, Any] = {"error_model": "numpy", "nogil": True}


def _load_pipeline() -> Any:
    if not _TESTED[0] <= tuple(map(int, numba.__version__.split(".")[:2])) <= _TESTED[1]:
        return None
    try:
        for name in _INTERNALS:
            pkgutil.resolve_name(name)
        return import_module("bda_cli.kernels.pipeline")
    except (ImportError, AttributeError):
        return None


if numba.config.DISABLE_JIT:
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but bda's kernels exist only as machine code. Unset it. To debug a"
        " compiled function of your own, give bda its .py_func."
    )
_PIPELINE = _load_pipeline()
if _PIPELINE is None:
    log_warning(
        f"Numba {numba.__version__} is not one that bda was made for, so each run compiles anew, which can"
        f" take half a minute. Install one that is: pip install 'numba<{_TESTED[1][0]}.{_TESTED[1][1] + 1}'"
    )
_ADDRESSES: dict[str, tuple[int, Any]] = {}  # of each model's kernel, and what keeps its code alive
_DIRECT: dict[Callable[..., int], Callable[..., int]] = {}


def compiled(function: Function) -> Function:
    """A function of arrays, callable from Python and from compiled code."""
    if not _PIPELINE:
        return cast(Function, numba.njit(**_PLAIN)(function))
    dispatcher = _PIPELINE.finished(function, identity(function), on_lanes=False, no_cfunc_wrapper=True)
    dispatcher.__class__ = _PIPELINE.TwoFaced
    return cast(Function, dispatcher)


def entry(function: Function) -> Function:
    """A function on lanes that Python calls. Only these may call `inlined` and `routine` helpers."""
    if not _PIPELINE:
        return compiled(function)
    return cast(
        Function, _PIPELINE.finished(function, identity(function), on_lanes=True, no_cfunc_wrapper=True)
    )


def inlined(function: Function) -> Function:
    """A short helper on lanes, for compiled callers only."""
    return _PIPELINE.Fragment(function, on_lanes=True, forceinline=True) if _PIPELINE else compiled(function)


def routine(function: Function) -> Function:
    """A longer helper on lanes, for compiled callers only."""
    return _PIPELINE.Fragment(function, on_lanes=True, forceinline=False) if _PIPELINE else compiled(function)


def direct(kernel: Callable[..., int]) -> Callable[..., int]:
    """An `entry` without Numba's look at the arguments' types, which takes as long as fifty steps.

    The caller must always give the same types, with contiguous arrays.
    """
    known = _DIRECT.get(kernel)
    if known or not _PIPELINE:
        return known or kernel
    for result in getattr(kernel, "overloads", {}).values():  # none before its first call
        _DIRECT[kernel] = result.entry_point
    return kernel


def address(kernel: Kernel | None) -> int:
    """Compile a model's kernel for `lanes.call`. The address of no kernel is 0."""
    if kernel is None:
        return 0
    name = identity(kernel)
    if name not in _ADDRESSES:
        # Numba names machine code after the function, and needs the names of different code to differ.
        named = FunctionType(kernel.__code__, kernel.__globals__, closure=kernel.__closure__)
        named.__qualname__ = f"{kernel.__name__}_{hashlib.sha256(name.encode()).hexdigest()[:16]}"
        if _PIPELINE:
            code = _PIPELINE.finished(named, name, on_lanes=True, no_cpython_wrapper=True)
            code.compile(KERNEL)
            result = code.overloads[KERNEL.args]
            pointer = result.library.get_pointer_to_function(result.fndesc.llvm_cfunc_wrapper_name)
        else:
            code = numba.cfunc(KERNEL, error_model="numpy")(named)
            pointer = code.address
        _ADDRESSES[name] = int(pointer), code
    return _ADDRESSES[name][0]


def identity(function: Callable[..., Any]) -> str:
    """The name, and whatever the code depends on beyond this package's sources, which the cache follows."""
    name = f"{function.__module__}.{function.__qualname__}"
    if not name.startswith("bda_cli."):
        return f"{name} {fingerprint(function)}"
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    return f"{name} {[getattr(value, '__qualname__', value) for value in closure]}"
