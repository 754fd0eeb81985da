"""Balance relations that are learned from the members, over patches of 3 × 3 cells.

Arrays on the grid are (member, row, column, field), and 0 on land. Rows and columns go round here, so a wall
is a dry row or column. A patch has the entries (row, column, field).
"""

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask

OFFSETS = tuple(product((-1, 0, 1), repeat=2))  # of a patch's cells from its centre, as (row, column)
# Samples of the covariance for each entry of a patch. With fewer, its small eigenvalues are mostly chance.
SAMPLES = 7


class Coast(NamedTuple):
    """Cells of one row whose patches have the same land in them."""

    cells: Indices  # among the row's wet cells
    entries: Indices  # the wet ones
    weight: Array  # W of those


@dataclass(frozen=True, eq=False)
class Row:
    """The penalty on the patches of one row."""

    columns: Indices  # of the wet cells, which are the centres of its patches
    weight: Array  # W, for a patch without land
    coasts: list[Coast]
    entries: int  # that are wet, summed over its patches

    def weighed(self, patches: Array) -> Array:
        """W times each of its patches (member, cell, entry)."""
        weighed: Array = (patches.reshape(-1, len(self.weight)) @ self.weight).reshape(patches.shape)
        for cells, entries, weight in self.coasts:
            own = np.zeros((len(patches), len(cells), len(self.weight)))
            own[..., entries] = patches[:, cells][..., entries] @ weight
            weighed[:, cells] = own
        return weighed


def patches(values: Array | Mask, row: int, columns: Indices) -> Array:
    """Those around these cells of a row, as (member, cell, entry)."""
    members, rows, width, _ = values.shape
    near_rows = (row + np.array([dy for dy, _ in OFFSETS])) % rows
    near_columns = (columns[:, None] + np.array([dx for _, dx in OFFSETS])) % width
    cells = values.reshape(members, rows * width, -1).take(near_rows * width + near_columns, axis=1)
    return np.asarray(cells.reshape(members, len(columns), -1))


def add_patches(total: Array, row: int, columns: Indices, values: Array) -> None:
    """The transpose of `patches`, which is added to the total."""
    members, rows, width, fields = total.shape
    whole = np.zeros((members, width, 3, 3, fields))
    whole[:, columns] = values.reshape(members, -1, 3, 3, fields)
    for dy, dx in OFFSETS:
        total[:, (row + dy) % rows] += np.roll(whole[:, :, dy + 1, dx + 1], dx, axis=1)


def learn(anomalies: Array, wet: Mask, weight: float, floor: float) -> dict[int, Row]:
    """The penalty of each row that has enough samples, from the scaled anomalies of the forecast.

    `wet` is (row, column, field). W = weight·(Σ + floor·I)⁻¹, where Σ is the covariance of the row's patches
    without land, over its mean eigenvalue. At a coast, the block of the wet entries is inverted alone.
    """
    samples = [_sample(anomalies, wet, row) for row in range(len(wet))]
    penalties = {}
    for row, own in enumerate(samples):
        covariance = _pooled(samples, row) if len(own.columns) else None
        if covariance is not None:
            penalties[row] = _penalty(own, (covariance + floor * np.eye(len(covariance))) / weight)
    return penalties


class _Sample(NamedTuple):
    """What one row shows."""

    columns: Indices  # of its wet cells
    patterns: Mask  # (cell, entry): which entries of their patches are wet
    usual: Mask  # those that are wet in a patch without land. Beside a wall, it is cut off
    squares: Array  # the sum of the outer products of such patches
    samples: int  # in that, which are independent


def _sample(anomalies: Array, wet: Mask, row: int) -> _Sample:
    columns = np.flatnonzero(wet[row].any(axis=1))
    if not len(columns):
        return _Sample(columns, np.zeros((0, 0), bool), np.zeros(0, bool), np.zeros((0, 0)), 0)
    patterns = patches(wet[None], row, columns)[0] != 0
    usual = np.asarray(patterns.any(axis=0))
    open_sea = columns[(patterns == usual).all(axis=1)]
    found = np.zeros((0, len(usual)))
    if len(open_sea):
        found = patches(anomalies, row, open_sea).reshape(-1, len(usual))
    return _Sample(columns, patterns, usual, found.T @ found, len(open_sea) * (len(anomalies) - 1))


def _pooled(samples: list[_Sample], row: int) -> Array | None:
    """Σ from the row and as few of its nearest rows as give enough samples; or None if all give too few."""
    usual = samples[row].usual
    squares = np.zeros((len(usual), len(usual)))
    count = 0
    for other in sorted(range(len(samples)), key=lambda other: abs(other - row)):
        if samples[other].samples and samples[other].usual[usual].all():
            squares += samples[other].squares
            count += samples[other].samples
        if count >= SAMPLES * usual.sum():
            return np.asarray(squares / squares.diagonal()[usual].mean())
    return None


def _penalty(sample: _Sample, covariance: Array) -> Row:
    """For W = covariance⁻¹."""
    weight = np.zeros(covariance.shape)
    usual = np.ix_(sample.usual, sample.usual)
    weight[usual] = np.linalg.inv(covariance[usual])
    coasts = []
    patterns, which = np.unique(sample.patterns, axis=0, return_inverse=True)
    for number, pattern in enumerate(patterns):
        if (pattern != sample.usual).any():
            inverse = np.linalg.inv(covariance[np.ix_(pattern, pattern)])
            coasts.append(Coast(np.flatnonzero(which == number), np.flatnonzero(pattern), inverse))
    return Row(sample.columns, weight, coasts, int(sample.patterns.sum()))
