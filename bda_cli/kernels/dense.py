"""Dense linear algebra for compiled code, by SciPy's BLAS and LAPACK.

Numba's `@` and `np.linalg` call the same routines, but take a third of the first run to compile. Fortran sees
each of our matrices transposed.
"""

import sys
from importlib import machinery, util
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH
from bda_cli.kernels.small import small_eigen, small_qr

_ROUTINES = {"cython_blas": ["dgemm"], "cython_lapack": ["dsyevd", "dgesvd", "dgelqf", "dorglq"]}
_N, _T, _V, _L, _S = b"NTVLS"


@compiled
def product(a: Array, b: Array, a_transposed: bool, b_transposed: bool) -> Array:
    rows, inner = (a.shape[1], len(a)) if a_transposed else a.shape
    columns = len(b) if b_transposed else b.shape[1]
    c = np.empty((rows, columns))
    forms = (_T if b_transposed else _N, _T if a_transposed else _N)
    _fortran("dgemm", (*forms, columns, rows, inner, 1.0, b, b.shape[1], a, a.shape[1], 0.0, c, columns))
    return c


@compiled
def eigen(matrix: Array) -> Array:
    """The eigenvalues of a semidefinite matrix, in no order. Its rows become the eigenvectors."""
    n = len(matrix)
    total = trace(matrix)
    if not total < np.inf:
        raise np.linalg.LinAlgError
    if n <= WIDTH:
        return small_eigen(matrix, total)
    size = 1 + 40 * n + 2 * n * n
    integers = 3 + 5 * n
    values = np.empty(n)
    work = (np.empty(size), size, np.empty(integers), integers)
    if _fortran("dsyevd", (_V, _L, n, matrix, n, values, *work, 0)):
        raise np.linalg.LinAlgError
    return values


@compiled
def qr(matrix: Array) -> Array:
    """R, for a matrix that is no wider than tall. It becomes Q."""
    m, n = matrix.shape
    if n <= WIDTH:
        return small_qr(matrix)
    R = np.zeros((n, n))
    reflections = np.empty(n)
    work = (np.empty(64 * n), 64 * n)
    _fortran("dgelqf", (n, m, matrix, n, reflections, *work, 0))
    for k in range(n):
        for i in range(k, n):
            R[k, i] = matrix[k, i]
    _fortran("dorglq", (n, m, n, matrix, n, reflections, *work, 0))
    return R


@compiled
def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin U, s and Vᵀ. The matrix is overwritten."""
    m, n = matrix.shape
    k = m if m < n else n
    size = 40 * (m + n)
    U = np.empty((m, k))
    s = np.empty(k)
    Vt = np.empty((k, n))
    if _fortran("dgesvd", (_S, _S, n, m, matrix, n, s, Vt, n, U, k, np.empty(size), size, 0)):
        raise np.linalg.LinAlgError
    return U, s, Vt


@compiled
def trace(matrix: Array) -> float:
    total = 0.0
    for i in range(len(matrix)):
        total += matrix[i, i]
    return total


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _fortran(typing: Any, name: Any, arguments: Any) -> Any:
    """Call a routine with each argument by reference. Returns what it leaves in the last, LAPACK's `info`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def reference(kind: Any, value: Any) -> Any:
            if isinstance(kind, types.Array):
                return context.make_array(kind)(context, builder, value).data
            wanted = types.int32 if isinstance(kind, types.Integer) else kind
            return cgutils.alloca_once_value(builder, context.cast(builder, value, kind, wanted))

        pointers = list(map(reference, arguments, cgutils.unpack_tuple(builder, values[1])))
        function = ir.FunctionType(ir.VoidType(), [pointer.type for pointer in pointers])
        symbol = f"bda_{name.literal_value}"
        builder.call(cgutils.get_or_insert_function(builder.module, function, symbol), pointers)
        return builder.load(pointers[-1])

    contiguous = all(kind.layout == "C" for kind in arguments if isinstance(kind, types.Array))
    return (
        (types.int32(name, arguments), emit) if isinstance(name, types.StringLiteral) and contiguous else None
    )


def _link(module: str, routines: list[str]) -> None:
    """Loads the module by itself, since all of `scipy.linalg` would be a tenth of the start-up."""
    name = f"scipy.linalg.{module}"
    loaded = name in sys.modules
    spec = machinery.PathFinder.find_spec(name, [str(Path(scipy.__file__).parent / "linalg")])
    if not loaded and spec and spec.loader:
        sys.modules[name] = util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    for routine in routines:
        llvm.add_symbol(f"bda_{routine}", get_cython_function_address(name, routine))
    if not loaded and spec:
        del sys.modules[name]  # so that a later import goes the usual way


for _module, _routines in _ROUTINES.items():
    _link(_module, _routines)
