"""Multilinear interpolation on the rectilinear grid of each field."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.dynamics import System

_ROUNDING = 1e-6  # of a cell, by which a point on the edge may miss it, as with single precision


class Grid(NamedTuple):
    """Where the values of one field lie."""

    axes: tuple[Array, ...]  # the coordinates along each, which rise or fall
    periods: tuple[float, ...]  # infinite for an axis with ends
    first: int  # its first column in an ensemble


class Stencil(NamedTuple):
    """Each value is a weighted sum of columns. Both are (value, corner)."""

    columns: Indices
    weights: Array  # all 0 for a point outside the grid

    @property
    def nearest(self) -> Indices:
        return np.take_along_axis(self.columns, np.nan_to_num(self.weights).argmax(axis=1)[:, None], 1)[:, 0]


def grids_of(system: System) -> dict[str, Grid]:
    """By field, in cells from 0. A model on a line or a ring has the one field x."""
    shape = system.grid or (system.dimension,)
    names = system.fields or ("x",)
    cells = np.indices(shape).reshape(len(shape), -1).T
    if system.order > 1 or not np.array_equal(
        system.locations.reshape(system.dimension, -1), np.tile(cells, (len(names), 1))
    ):
        raise InputError(
            "Scattered observations need a model on a grid. Give a Function fields and grid, and no"
            " locations;"
            " or observe model.outputs from a file."
        )
    periods = tuple(np.broadcast_to(system.period, len(shape)).tolist())
    offsets = {name: system.offsets.get(name, [0.0] * len(shape)) for name in names}
    return {
        name: Grid(
            tuple(np.asarray(np.arange(n) + at, float) for n, at in zip(shape, offsets[name], strict=True)),
            periods,
            i * len(cells),
        )
        for i, name in enumerate(names)
    }


def stencil(grids: Sequence[Grid], fields: Indices, places: Array) -> Stencil:
    """For values of these fields at these places (value, axis). A field with fewer axes takes the last."""
    corners = 2 ** places.shape[1]
    columns = np.zeros((len(fields), corners), np.int64)
    weights = np.zeros((len(fields), corners))
    for number in np.unique(fields).tolist():
        rows = fields == number
        grid = grids[number]
        own = _corners(grid, places[rows][:, -len(grid.axes) :])
        columns[rows, : 2 ** len(grid.axes)], weights[rows, : 2 ** len(grid.axes)] = own
    return Stencil(columns, weights)


def _corners(grid: Grid, points: Array) -> tuple[Indices, Array]:
    sides = [_neighbours(*each) for each in zip(grid.axes, grid.periods, points.T, strict=True)]
    shape = [len(axis) for axis in grid.axes]
    corners = list(product(*sides))
    cells = np.transpose([np.ravel_multi_index([cell for cell, _ in corner], shape) for corner in corners])
    weights = np.transpose([np.prod([share for _, share in corner], axis=0) for corner in corners])
    return grid.first + cells, weights


def _neighbours(axis: Array, period: float, x: Array) -> list[tuple[Indices, Array]]:
    """The cell on either side of each x, with its share."""
    cells = np.argsort(axis)
    nodes = axis[cells]
    if np.isfinite(period):
        x = nodes[0] + (x - nodes[0]) % period
        nodes = np.append(nodes, nodes[0] + period)
        cells = np.append(cells, cells[0])
    if len(nodes) == 1:
        return [(cells.repeat(len(x)), np.full(len(x), 0.5))] * 2
    low = (nodes.searchsorted(x, side="right") - 1).clip(0, len(nodes) - 2)
    share = (x - nodes[low]) / np.maximum(np.diff(nodes)[low], 1e-300)
    inside = (share >= -_ROUNDING) & (share <= 1 + _ROUNDING)
    share = np.nan_to_num(share).clip(0, 1)
    return [(cells[low], np.where(inside, 1 - share, 0)), (cells[low + 1], np.where(inside, share, 0))]
