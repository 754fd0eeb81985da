"""Which observations reach which columns of the ensemble, and how strongly."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.kernels.jit import compiled

Period = float | tuple[float, ...]  # for all axes, or for each; infinite along one that has ends
_PAIRS = 100_000  # of a site and an observation, in one block: about 10 MB while it is built
# Beyond these, the neighbourhoods that are kept for the next analysis would outweigh the ensemble.
_KEPT_COLUMNS = 50_000
_KEPT_PAIRS = 5_000_000


class Neighbourhoods(NamedTuple):
    """For site s, `columns[column_starts[s]:column_starts[s + 1]]`, and likewise its observations."""

    column_starts: Indices
    columns: Indices
    observed_starts: Indices
    observed: Indices
    tapers: Array


class _Sites(NamedTuple):
    points: Array  # of the columns
    columns: Indices  # site by site, and within a site in their own order
    starts: Indices  # of each site among those


@compiled
def taper_at(r: float) -> float:
    """Gaspari and Cohn's taper at r half-widths: 1 at r = 0, and 0 from r = 2."""
    if r <= 1:
        return 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    if r >= 2:
        return 0.0
    return (2 - r) ** 4 * (r * r + 2 * r - 1 / 2) / (12 * r)


def gaspari_cohn(r: Array) -> Array:
    """`taper_at`, for an array of any shape."""
    return _tapers(np.ravel(r).astype(float)).reshape(np.shape(r))


@compiled
def _tapers(r: Array) -> Array:
    for i in range(len(r)):
        r[i] = taper_at(r[i])
    return r


def neighbourhoods(
    columns: Array, places: Array, half_width: float, period: Period, radius: float = 0.0
) -> Iterable[Neighbourhoods]:
    """For columns and observations at these points, a row for each. A large model's come block by block."""
    if len(columns) > _KEPT_COLUMNS:
        return _blocks(_sites(columns), places, half_width, period, radius)
    axes = columns.shape[1]
    kept = _kept(columns.tobytes(), places.tobytes(), axes, half_width, period, radius)
    return kept or _blocks(_kept_sites(columns.tobytes(), axes), places, half_width, period, radius)


@lru_cache(maxsize=2)  # most networks stay where they are
def _kept(
    columns: bytes, places: bytes, axes: int, half_width: float, period: Period, radius: float
) -> list[Neighbourhoods]:
    """None at all if they are too many."""
    points = np.frombuffer(places).reshape(-1, axes)
    blocks = []
    pairs = 0
    for block in _blocks(_kept_sites(columns, axes), points, half_width, period, radius):
        blocks.append(block)
        pairs += len(block.tapers)
        if pairs > _KEPT_PAIRS:
            return []
    return blocks


@lru_cache(maxsize=2)
def _kept_sites(columns: bytes, axes: int) -> _Sites:
    return _sites(np.frombuffer(columns).reshape(-1, axes))


def _sites(columns: Array) -> _Sites:
    order = np.lexsort(columns.T[::-1])
    new = np.zeros(len(columns) + 1, bool)
    for axis in columns.T:
        ordered = axis[order]
        new[1:-1] |= ordered[1:] != ordered[:-1]
    new[[0, -1]] = True
    return _Sites(columns, order, np.flatnonzero(new))


def _blocks(
    sites: _Sites, places: Array, half_width: float, period: Period, radius: float
) -> Iterator[Neighbourhoods]:
    """A site at infinity has all observations, untapered."""
    from scipy.spatial import KDTree

    reach = 2 * half_width
    if radius:  # the chord of that arc
        reach = 2 * radius * math.sin(min(half_width / radius, math.pi / 2)) * (1 + 1e-12)
    box = _box(sites.points, places, period, reach)

    def tree(points: Array) -> KDTree:
        # −1e-17 wraps to the period itself, and so must wrap twice.
        return KDTree(points if box is None else points % box % box, boxsize=box, balanced_tree=False)

    located = np.flatnonzero(np.isfinite(places[:, 0]))
    observed = tree(places[located])
    first = 0
    size = max(_PAIRS // len(places), 1)
    while first < len(sites.starts) - 1:
        starts = sites.starts[first : first + size + 1]
        points = sites.points[sites.columns[starts[:-1]]]
        finite = np.flatnonzero(np.isfinite(points[:, 0]))
        everywhere = np.flatnonzero(np.isinf(points[:, 0]))
        near = tree(points[finite]).sparse_distance_matrix(observed, reach, output_type="ndarray")
        distance = 2 * radius * np.arcsin(np.minimum(near["v"] / (2 * radius), 1)) if radius else near["v"]
        site = np.append(finite[near["i"]], everywhere.repeat(len(places)))
        value = np.append(located[near["j"]], np.tile(np.arange(len(places)), len(everywhere)))
        tapers = np.append(gaspari_cohn(distance / half_width), np.ones(len(everywhere) * len(places)))
        order = np.argsort(site * len(places) + value)
        order = order[tapers[order] > 0]
        observed_starts = site[order].searchsorted(np.arange(len(starts)))
        yield Neighbourhoods(starts, sites.columns, observed_starts, value[order], tapers[order])
        first += len(points)
        size = max(min(_PAIRS * size // max(len(site), 1), 8 * size, _PAIRS), 1)


def _box(columns: Array, places: Array, period: Period, reach: float) -> Array | None:
    """The periods for a tree. Beside a periodic axis, one with ends gets one that nothing reaches round."""
    periods = np.broadcast_to(period, places.shape[1])
    if np.isinf(periods).all():
        return None
    extent = max(float(np.abs(each).max(initial=0, where=np.isfinite(each))) for each in (columns, places))
    return np.where(np.isinf(periods), 2 * extent + 2 * reach, periods)
