"""Factorisations of matrices with at most WIDTH columns, on which LAPACK is mostly overhead.

A row lies on lanes, so that each operation on it is one line.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH, Lanes, Rows, numbers_of, rows_of, take

_ROUNDING = 1e-16  # of the trace
_TINY = 1e-300
_SWEEPS = 50  # for each eigenvalue, of which two are usual


@compiled
def small_qr(matrix: Array) -> Array:
    """R, by Householder's reflections and with LAPACK's signs. The matrix becomes Q."""
    m, n = matrix.shape
    work = np.zeros((2, m, WIDTH))
    R = np.zeros((n, n))
    X, Q, _ = take(rows_of(work), m, 2)
    for j in range(m):
        for k in range(n):
            work[0, j, k] = matrix[j, k]
            work[1, j, k] = 1.0 if j == k else 0.0
    for k in range(n):
        square = 0.0
        for j in range(k, m):
            square += work[0, j, k] * work[0, j, k]
        length = math.copysign(math.sqrt(square), work[0, k, k])
        scale = 1 / math.sqrt(square + length * work[0, k, k]) if square > _TINY else 0.0
        for j in range(k, m):
            matrix[j, k] = scale * (work[0, j, k] + length if j == k else work[0, j, k])
        _reflect(X, matrix, k)
        for i in range(k, n):
            R[k, i] = work[0, k, i]
    for k in range(n - 1, -1, -1):
        _reflect(Q, matrix, k)
    for j in range(m):
        for k in range(n):
            matrix[j, k] = work[1, j, k]
    return R


@compiled
def _reflect(X: Rows, vectors: Array, k: int) -> None:
    """X ← (I − vvᵀ)X, for the v in column k from its diagonal down."""
    vX: Lanes = 0.0
    for j in range(k, len(vectors)):
        vX += vectors[j, k] * X[j]
    for j in range(k, len(vectors)):
        X[j] -= vectors[j, k] * vX


@compiled
def small_eigen(matrix: Array, trace: float) -> Array:
    """The eigenvalues of a semidefinite matrix, by reflections and QL. Its rows become the eigenvectors."""
    n = len(matrix)
    work = np.empty((3, WIDTH, WIDTH))
    values = np.empty(n)
    A, Z, free = take(rows_of(work), WIDTH, 2)
    for i in range(n):
        A[i] = Z[i] = 0.0
        work[1, i, i] = 1.0
        for j in range(n):
            work[0, i, j] = matrix[i, j] / trace if trace else 0.0
    _tridiagonalise(A, Z, n, free)
    for i in range(n):
        work[2, 0, i] = work[0, i, i]
        work[2, 1, i] = work[0, i, i + 1] if i + 1 < n else 0.0
    _diagonalise(free, free + 1, Z, n)
    for i in range(n):
        values[i] = trace * work[2, 0, i]
        for j in range(n):
            matrix[i, j] = work[1, i, j]
    return values


@compiled
def _tridiagonalise(A: Rows, Z: Rows, n: int, free: Rows) -> None:
    """A ← HAH and Z ← HZ, for the H = I − vvᵀ that clears each row beyond its first off-diagonal."""
    v = numbers_of(free)
    u = numbers_of(free + 1)
    for k in range(n - 2):
        free[0] = A[k]
        square = 0.0
        for i in range(n):
            if i <= k:
                v[i] = 0.0
            square += v[i] * v[i]
        if square < _ROUNDING * _ROUNDING:
            continue
        length = math.copysign(math.sqrt(square), v[k + 1])
        v[k + 1] += length
        free[0] *= 1 / math.sqrt(length * v[k + 1])
        Av: Lanes = 0.0
        vZ: Lanes = 0.0
        for i in range(k + 1, n):
            Av += v[i] * A[i]
            vZ += v[i] * Z[i]
        free[1] = Av
        vAv = 0.0
        for i in range(k + 1, n):
            vAv += v[i] * u[i]
        free[1] -= 0.5 * vAv * free[0]
        for i in range(k, n):
            A[i] -= v[i] * free[1] + u[i] * free[0]
            Z[i] -= v[i] * vZ


@compiled
def _diagonalise(diagonal: Rows, beside: Rows, Z: Rows, n: int) -> None:
    """Each sweep chases a rotation with Wilkinson's shift up the rows, and applies it to Z as well."""
    d = numbers_of(diagonal)
    e = numbers_of(beside)
    for first in range(n):
        for _ in range(_SWEEPS):
            last = first
            while abs(e[last]) > _ROUNDING:
                last += 1
            if last == first:
                break
            t = (d[first + 1] - d[first]) / (2 * e[first])
            shift = d[first] - e[first] / (t + math.copysign(math.sqrt(t * t + 1), t))
            x = d[last] - shift
            c = 1.0
            s = 1.0
            for i in range(last - 1, first - 1, -1):
                bulge = s * e[i]
                entry = c * e[i]
                e[i + 1] = r = math.sqrt(x * x + bulge * bulge)
                c = x / r
                s = bulge / r
                w = s * (d[i] - d[i + 1]) + 2 * c * entry
                d[i] -= s * w
                d[i + 1] += s * w
                x = c * w - entry
                upper = Z[i]
                Z[i] = c * upper - s * Z[i + 1]
                Z[i + 1] = s * upper + c * Z[i + 1]
            e[first] = x
            e[last] = 0.0
