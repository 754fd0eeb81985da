"""Solving (I + Σ PᵀWP) x = b for the learned relations, without assembling the matrix.

Without land, the matrix is the same along each row. A Fourier transform along the rows then leaves one banded
system for each wavenumber. That is the preconditioner of conjugate gradients.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np

from bda_cli.balance.learned_relations import OFFSETS, Row, add_patches, patches
from bda_cli.common.arrays import Array, Mask

TOLERANCE = 0.01  # of the preconditioned residual. The relations themselves are known less well
ITERATIONS = 100


def times_matrix(rows: Mapping[int, Row], x: Array, poll: Callable[[], None]) -> Array:
    """(I + Σ PᵀWP) x, for x (member, row, column, field)."""
    total = x.copy()
    for number, row in rows.items():
        poll()
        add_patches(total, number, row.columns, row.weighed(patches(x, number, row.columns)))
    return total


class Preconditioner:
    """The inverse of the matrix without land, by the Cholesky factor of each wavenumber's system.

    All wavenumbers are factored side by side, in blocks of (wavenumber, field, field) for each pair of rows.
    """

    def __init__(
        self, rows: Mapping[int, Row], shape: tuple[int, ...], precision: Any = np.complex128
    ) -> None:
        count, self.width, self.fields = shape
        self.count = count
        self.precision = precision
        self.inverse: dict[int, Any] = {}  # of each diagonal block of the factor
        self.below: dict[int, dict[int, Any]] = {}  # the blocks under it, by their row
        blocks: dict[int, dict[int, Any]] = defaultdict(dict)  # [column][row] of the lower triangle
        for j in range(count):
            for i, block in self._column(rows, j).items():
                blocks[j][i] = blocks[j].get(i, 0) + block
            self._eliminate(j, blocks)

    def __call__(self, r: Array) -> Array:
        """For r (member, row, column, field)."""
        from scipy import fft

        y = np.ascontiguousarray(fft.rfft(r, axis=2).transpose(1, 2, 3, 0), self.precision)
        for j in range(self.count):
            y[j] = self.inverse[j] @ y[j]
            for i, block in self.below[j].items():
                y[i] -= block @ y[j]
        y = y.conj()  # so that the transposed blocks serve as their adjoints
        for j in reversed(range(self.count)):
            for i, block in self.below[j].items():
                y[j] -= block.mT @ y[i]
            y[j] = self.inverse[j].mT @ y[j]
        return np.ascontiguousarray(fft.irfft(y.conj().transpose(3, 0, 1, 2), self.width, axis=2), float)

    def _column(self, rows: Mapping[int, Row], j: int) -> dict[int, Any]:
        """The matrix's blocks that couple row j to itself and to the later rows."""
        stencils: dict[int, Array] = defaultdict(lambda: np.zeros((5, self.fields, self.fields)))
        stencils[j][2] += np.eye(self.fields)
        for (a, (ay, ax)), (b, (by, bx)) in product(enumerate(OFFSETS), repeat=2):
            centre = (j - by) % self.count
            i = (centre + ay) % self.count
            if centre in rows and i >= j:
                stencils[i][bx - ax + 2] += rows[centre].weight.reshape(9, self.fields, 9, -1)[a, :, b]
        phases = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(self.width), np.arange(-2, 3)))
        return {i: np.tensordot(phases, each, 1) for i, each in stencils.items() if each.any()}

    def _eliminate(self, j: int, blocks: dict[int, dict[int, Any]]) -> None:
        column = blocks.pop(j)
        inverse = np.linalg.inv(np.linalg.cholesky(column.pop(j)))
        below = {i: block @ inverse.conj().mT for i, block in column.items()}
        for (i, left), (k, right) in product(below.items(), repeat=2):
            if i >= k:
                blocks[k][i] = blocks[k].get(i, 0) - left @ right.conj().mT
        self.inverse[j] = inverse.astype(self.precision)
        self.below[j] = {i: block.astype(self.precision) for i, block in below.items()}


def conjugate_gradients(
    matrix: Callable[[Array], Array], preconditioner: Callable[[Array], Array], wet: Mask, b: Array
) -> tuple[Array, Array, int]:
    """x and its residual, each like b (member, …), and for how many members it did not converge."""
    x = np.zeros(b.shape)
    residual = b.copy()
    direction = np.where(wet, preconditioner(residual), 0)
    energy = dot(residual, direction)
    enough = TOLERANCE**2 * dot(direction, direction)
    unsolved = enough > 0
    for _ in range(ITERATIONS):
        if not unsolved.any():
            break
        pushed = np.where(wet, matrix(direction), 0)
        length = _ratio(energy, dot(direction, pushed), unsolved)
        x += length * direction
        residual -= length * pushed
        preconditioned = np.where(wet, preconditioner(residual), 0)
        unsolved &= dot(preconditioned, preconditioned) > enough
        earlier = energy
        energy = dot(residual, preconditioned)
        direction = preconditioned + _ratio(energy, earlier, unsolved) * direction
    return x, residual, int(unsolved.sum())


def dot(a: Array, b: Array) -> Array:
    """For each member."""
    return np.asarray(np.einsum("mi,mi->m", a.reshape(len(a), -1), b.reshape(len(b), -1)))


def _ratio(above: Array, below: Array, unsolved: Mask) -> Array:
    """0 for a member that is solved, so that none depends on the others."""
    return np.divide(above, below, out=np.zeros(len(above)), where=unsolved)[:, None, None, None]
