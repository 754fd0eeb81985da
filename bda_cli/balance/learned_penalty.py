"""The paper's penalty at γ = 1, on learned relations.

Each member's departure x from the forecast mean minimises

    |x − xᵃ|² + Σ (Px − target)ᵀ W (Px − target)

over the cells, where P takes a cell's patch. The target is the patch as a global analysis with that cell's
weights would leave it. `bda run` and `bda analyse` both come here, with each field reduced to its deepest
vertical modes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bda_cli.balance.learned_relations import SAMPLES, Row, add_patches, learn, patches
from bda_cli.balance.learned_solver import Preconditioner, conjugate_gradients, dot, times_matrix
from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError
from bda_cli.common.machine import in_parts
from bda_cli.common.monitor import Monitor

_TOGETHER = 10  # members that are solved side by side. Fewer would be slower, and more would idle a core
_WORK_ARRAYS = 11  # of one member's size, that conjugate gradients and the transforms hold at a time


@dataclass(eq=False)
class Reduced:
    """The fields as maps. Each vertical mode counts as a field of its own."""

    forecast: Array  # the anomalies (member, row, column, field), which are 0 on land
    analysis: Array  # its departures from the forecast mean
    land: Mask  # (row, column, field), as far as it is known
    periodic: tuple[bool, bool]  # whether the rows and the columns go round
    weights: Callable[[int], Array]  # gives the filter's T (column, member, member) in a row
    modes: Sequence[slice] = ()  # those of each field that has several


class Balanced(NamedTuple):
    change: Array  # x − xᵃ, as (member, row, column, field)
    # How far the analysis breaks the relations, as an rms in the forecast's own spread of each.
    before: float
    after: float
    unconverged: int  # members
    rows_left: int  # that have too few samples, and so no penalty


def cosines(levels: int, modes: int) -> Array:
    """The first of the orthonormal cosines in the level's index, as (mode, level)."""
    k = np.arange(min(modes, levels))[:, None]
    return np.asarray(
        np.sqrt(np.where(k, 2, 1) / levels) * np.cos(np.pi * k * (np.arange(levels) + 0.5) / levels)
    )


def minimise(
    fields: Reduced, weight: float, floor: float, monitor: Monitor, memory: float = math.inf
) -> Balanced:
    """Balance all members, in about that many bytes. The arrays of `fields` are used up."""
    members, height, width, _ = fields.forecast.shape
    _drop_rounding(fields)
    spread = np.asarray(fields.forecast.any(axis=0))
    scale = np.sqrt(
        np.einsum("mrcf,mrcf->f", fields.forecast, fields.forecast) / np.maximum(spread.sum((0, 1)), 1)
    )
    scale[scale == 0] = 1
    walls = [(0, 0 if goes_round else 1) for goes_round in fields.periodic]
    wet = np.pad(_wet(spread, fields.land, fields.periodic), [*walls, (0, 0)])
    fields.forecast = np.pad(fields.forecast, [(0, 0), *walls, (0, 0)]) / scale
    fields.analysis = np.pad(fields.analysis, [(0, 0), *walls, (0, 0)]) / scale

    rows = learn(fields.forecast, wet, weight, floor)
    if not rows:
        raise InputError(
            f"balance=learned needs {SAMPLES} samples for each of the {9 * len(scale)} values in 3 × 3"
            f" cells, and {members} members on this grid give too few away from land. Use more members,"
            " fewer balance.modes or balance.fields, or balance=none."
        )
    b, before = _pull_of_the_targets(fields, rows, monitor)
    del fields.forecast, fields.analysis
    gain, unconverged = _solve(rows, wet, b, monitor, memory)

    change = b[:, :height, :width]
    change *= np.where(spread, scale, 0)
    expected = weight * members * sum(row.entries for row in rows.values())
    left = int(wet.any(axis=(1, 2)).sum()) - len(rows)
    return Balanced(
        change, math.sqrt(before / expected), math.sqrt(max(before - gain, 0) / expected), unconverged, left
    )


def _drop_rounding(fields: Reduced) -> None:
    """A flow that is the same on all levels has no higher modes. Scaled up, their rounding would count."""
    squares = np.einsum("mrcf,mrcf->f", fields.forecast, fields.forecast)
    for own in fields.modes:
        empty = own.start + np.flatnonzero(squares[own] < np.finfo(float).eps * squares[own].max())
        fields.forecast[..., empty] = 0
        fields.analysis[..., empty] = 0


def _wet(spread: Mask, land: Mask, periodic: tuple[bool, bool]) -> Mask:
    """A cell where no field has any spread is land too, and so is a value without spread on its coast.

    Elsewhere such a value, as of rain in a dry region, belongs to the relations like any other.
    """
    from scipy.ndimage import maximum_filter

    ashore = ~spread.any(axis=2)
    edges = ["wrap" if goes_round else "constant" for goes_round in periodic]
    coast = maximum_filter(ashore, size=3, mode=edges, cval=True)
    in_its_row = spread.any(axis=1, keepdims=True)
    return np.asarray(~land & in_its_row & (spread | ~coast[..., None]))


def _pull_of_the_targets(fields: Reduced, rows: dict[int, Row], monitor: Monitor) -> tuple[Array, float]:
    """b = Σ PᵀW (target − Pxᵃ), and the penalty at xᵃ."""
    b = np.zeros(fields.forecast.shape)
    penalty = 0.0
    for number, row in rows.items():
        monitor.poll()
        forecast = patches(fields.forecast, number, row.columns)
        target = (fields.weights(number)[row.columns] @ forecast.transpose(1, 0, 2)).transpose(1, 0, 2)
        broken = target - patches(fields.analysis, number, row.columns)
        weighed = row.weighed(broken)
        penalty += float(np.vdot(broken, weighed))
        add_patches(b, number, row.columns, weighed)
    return b, penalty


def _solve(rows: dict[int, Row], wet: Mask, b: Array, monitor: Monitor, memory: float) -> tuple[float, int]:
    """Put x − xᵃ in the place of b. Returns by how much the penalty falls, and the members that failed."""
    b *= wet
    held = b.nbytes + sum(
        row.weight.nbytes + sum(each.weight.nbytes for each in row.coasts) for row in rows.values()
    )
    factor = 3 * b[0].nbytes * b.shape[3]
    for_one = _WORK_ARRAYS * b[0].nbytes
    precision: type = np.complex128
    if held + factor + for_one * _TOGETHER > memory:  # a preconditioner need not be exact
        precision = np.complex64
        factor //= 2
    room = int(min((memory - held - factor) / for_one, len(b)))
    if room < 1:
        raise InputError(
            f"balance=learned needs about {(held + factor + for_one) / 1e9:,.1f} GB here, and has"
            f" {memory / 1e9:,.1f} GB. Choose fewer balance.fields or balance.modes, or allow more memory."
        )
    together = max(min(_TOGETHER, room // monitor.threads), 1) if room < len(b) else _TOGETHER
    preconditioner = Preconditioner(rows, wet.shape, precision)
    matrix = partial(times_matrix, rows, poll=monitor.poll)

    def solved(first: int, last: int) -> tuple[float, int]:
        gain = 0.0
        failures = 0
        for number in range(first, last):
            own = b[number * together : (number + 1) * together]
            x, residual, failed = conjugate_gradients(matrix, preconditioner, wet, own)
            gain += float((dot(x, own) + dot(x, residual) + dot(x, x)).sum())
            failures += failed
            own[:] = x
        return gain, failures

    parts = in_parts(solved, math.ceil(len(b) / together), min(monitor.threads, room))
    return sum(gain for gain, _ in parts), sum(failures for _, failures in parts)
