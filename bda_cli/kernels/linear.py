"""Vectors and banded systems on lanes. Entry (i, j) of a banded matrix is in row `at(i, j, band)`."""

from bda_cli.kernels.jit import inlined
from bda_cli.kernels.lanes import Lanes, Rows


@inlined
def at(i: int, j: int, band: int) -> int:
    return i * 2 * band + band + j


@inlined
def factor(matrix: Rows, size: int, band: int) -> None:
    """LU in place, with the pivots inverted. Gram matrices, and those near one, need no pivoting."""
    for k in range(size):
        pivot = 1.0 / matrix[at(k, k, band)]
        matrix[at(k, k, band)] = pivot
        end = min(size, k + band + 1)
        for i in range(k + 1, end):
            ratio = matrix[at(i, k, band)] * pivot
            matrix[at(i, k, band)] = ratio
            for j in range(k + 1, end):
                matrix[at(i, j, band)] -= ratio * matrix[at(k, j, band)]


@inlined
def solve(factors: Rows, size: int, band: int, x: Rows) -> None:
    """x ← A⁻¹x, for the factors of A."""
    for i in range(1, size):
        total = x[i]
        for j in range(max(0, i - band), i):
            total -= factors[at(i, j, band)] * x[j]
        x[i] = total
    for i in range(size - 1, -1, -1):
        total = x[i]
        for j in range(i + 1, min(size, i + band + 1)):
            total -= factors[at(i, j, band)] * x[j]
        x[i] = total * factors[at(i, i, band)]


@inlined
def dot(x: Rows, y: Rows, size: int) -> Lanes:
    total = x[0] * y[0]
    for i in range(1, size):
        total += x[i] * y[i]
    return total


@inlined
def copy(source: Rows, target: Rows, size: int) -> None:
    for i in range(size):
        target[i] = source[i]


@inlined
def clear(x: Rows, size: int) -> None:
    for i in range(size):
        x[i] = 0.0
