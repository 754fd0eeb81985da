"""Interpolating a field to the places of observations, from its wet cells."""

from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.observations.interpolation import Stencil
from bda_cli.offline.fields import Field, Levels
from bda_cli.offline.store import Store

# How far a value may lie beyond the last wet level, in spacings of the levels. The last cell ends about half
# a spacing out, and an instrument at the surface may stand a little above that.
_REACH = 0.5
_REACH_AT_THE_SURFACE = 1.0


class Located(NamedTuple):
    stencil: Stencil  # its columns count through the field's (layer, row, column)
    outside: Mask
    masked: Mask


class _InColumn(NamedTuple):
    """Where each point lies in a column of its own."""

    layers: Indices  # (point, 2)
    weights: Array  # (point, 2); both 0 for a point that is not in the column's wet part
    outside: Mask  # of all its levels, wet or dry


def located(field: Field, places: Array) -> Located:
    """For places (point, 3) as z, y and x. A z of NaN is the surface.

    Each corner of the cell around a point is interpolated to its z. Wet corners share the weight of dry ones,
    unless the nearest is dry.
    """
    _, _, rows, width = field.values.store.shape
    cells, shares = field.grid.stencil(places[:, 1:])
    columns = np.zeros((*cells.shape, 2), np.int64)
    weights = np.zeros(columns.shape)
    beyond = np.zeros(cells.shape, bool)
    for slab in field.values.store.slabs():
        point, corner = np.nonzero(
            (cells // width >= slab.start) & (cells // width < slab.stop) & (shares > 0)
        )
        if not len(point):
            continue
        own = cells[point, corner] - slab.start * width
        heights = field.values.heights(slab)[:, own]
        found = _in_column(heights, field.values.wet(slab)[:, own], places[point, 0], field.values.levels)
        columns[point, corner] = found.layers * rows * width + cells[point, corner, None]
        weights[point, corner] = found.weights * shares[point, corner, None]
        beyond[point, corner] = found.outside
    nearest = np.arange(len(cells)), shares.argmax(axis=1)
    outside = ~shares.any(axis=1) | beyond[nearest]
    usable = weights[nearest].any(axis=1)
    weights[usable] /= weights[usable].sum(axis=(1, 2), keepdims=True)
    weights[~usable] = 0
    stencil = Stencil(columns.reshape(len(cells), -1), weights.reshape(len(cells), -1))
    return Located(stencil, ~usable & outside, ~usable & ~outside)


def _in_column(heights: Array, wet: Mask, z: Array, levels: Levels | None) -> _InColumn:
    """The heights and the wet cells are (layer, point)."""
    count = len(heights)
    if levels is None or count == 1:
        return _InColumn(
            np.zeros((len(z), 2), np.int64), np.outer(wet[0], [1.0, 0.0]), np.zeros(len(z), bool)
        )
    layers = np.arange(count)
    if np.nansum(np.diff(heights, axis=0)) < 0:
        layers = layers[::-1]
    if np.isfinite(levels.period):
        lowest = heights[layers[0]]
        z = lowest + (z - lowest) % levels.period
        heights = np.vstack([heights[layers], lowest + levels.period])
        layers = np.append(layers, layers[0])
    else:
        heights = heights[layers]
    found = _among_rising(heights, wet[layers] & np.isfinite(heights), z, levels)
    return found._replace(layers=layers[found.layers])


def _among_rising(heights: Array, wet: Mask, z: Array, levels: Levels) -> _InColumn:
    points = np.arange(len(z))
    first = wet.argmax(axis=0)
    last = len(wet) - 1 - wet[::-1].argmax(axis=0)
    surface = levels.surface(np.where(wet, heights, np.nan))
    z = np.where(np.isnan(z), surface, z)
    below = (first + (wet & (heights <= z)).sum(axis=0) - 1).clip(first, np.maximum(last - 1, first))
    above = np.minimum(below + 1, last)
    low = heights[below, points]
    high = heights[above, points]
    share = np.divide(z - low, high - low, out=np.zeros(len(z)), where=high > low)

    spacing = np.diff(heights, axis=0)[np.minimum(below, len(wet) - 2), points]
    nearest = z.clip(low, high)
    reach = np.where(nearest == surface, _REACH_AT_THE_SURFACE, _REACH) * np.nan_to_num(spacing)
    inside = wet[below, points] & wet[above, points] & (np.abs(z - nearest) <= reach)
    weights = np.where(inside[:, None], np.column_stack([1 - share, share]), 0)
    outside = (z < np.fmin.reduce(heights)) | (z > np.fmax.reduce(heights))
    return _InColumn(np.column_stack([below, above]), weights, outside)


def sampled(store: Store, stencil: Stencil) -> Array:
    """What the members in the store have at the stencil's points, as (member, point)."""
    layer, row, column = np.unravel_index(stencil.columns, store.shape[1:])
    total = np.zeros((store.shape[0], len(row)))
    for slab in store.slabs():
        needed = (row >= slab.start) & (row < slab.stop) & (stencil.weights != 0)
        if not needed.any():
            continue
        values = store.stored_rows(slab)
        for corner, own in enumerate(needed.T):
            at = layer[own, corner], row[own, corner] - slab.start, column[own, corner]
            total[:, own] += stencil.weights[own, corner] * values[:, *at]
    return total
