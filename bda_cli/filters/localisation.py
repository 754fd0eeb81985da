"""Which observations reach which columns of the ensemble, and how strongly."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices


class Neighbourhoods(NamedTuple):
    """For site s, `columns[column_starts[s]:column_starts[s + 1]]`, and likewise its observations."""

    column_starts: Indices
    columns: Indices
    observed_starts: Indices
    observed: Indices
    tapers: Array


def gaspari_cohn(r: Array) -> Array:
    """The taper at r half-widths: 1 at r = 0, and 0 from r = 2."""
    far = np.clip(r, 1, 2)
    inner = 1 + r * r * (-5 / 3 + r * (5 / 8 + r * (1 / 2 - r / 4)))
    outer = (2 - far) ** 4 * (far * far + 2 * far - 1 / 2) / (12 * far)
    return np.where(r <= 1, inner, outer)


def neighbourhoods(columns: Array, places: Array, half_width: float, period: float) -> Neighbourhoods:
    """For columns and observations at these points, a row for each."""
    return _neighbourhoods(columns.tobytes(), places.tobytes(), columns.shape[1], half_width, period)


@lru_cache(maxsize=4)  # most networks stay where they are
def _neighbourhoods(
    columns: bytes, places: bytes, axes: int, half_width: float, period: float
) -> Neighbourhoods:
    sites, site_of = np.unique(np.frombuffer(columns).reshape(-1, axes), axis=0, return_inverse=True)
    site, observed, distance = _pairs(sites, np.frombuffer(places).reshape(-1, axes), 2 * half_width, period)
    tapers = gaspari_cohn(distance / half_width)
    order = np.lexsort((observed, site))
    order = order[tapers[order] > 0]
    return Neighbourhoods(
        np.concatenate([[0], np.cumsum(np.bincount(site_of.ravel()))]),
        np.argsort(site_of.ravel(), kind="stable"),
        site[order].searchsorted(np.arange(len(sites) + 1)),
        observed[order],
        tapers[order],
    )


def _pairs(sites: Array, places: Array, reach: float, period: float) -> tuple[Indices, Indices, Array]:
    """Each site and place within reach of each other, and their distance. A site at infinity has them all."""
    from scipy.spatial import KDTree

    def tree(points: Array) -> tuple[Indices, KDTree]:
        finite = np.flatnonzero(np.isfinite(points[:, 0]))
        if np.isinf(period):
            return finite, KDTree(points[finite])
        return finite, KDTree(points[finite] % period % period, boxsize=period)  # −1e-17 wraps to the period

    (some_sites, left), (some_places, right) = tree(sites), tree(places)
    near = left.sparse_distance_matrix(right, reach, output_type="ndarray")
    everywhere = np.flatnonzero(np.isinf(sites[:, 0]))
    return (
        np.append(some_sites[near["i"]], everywhere.repeat(len(places))),
        np.append(some_places[near["j"]], np.tile(np.arange(len(places)), len(everywhere))),
        np.append(near["v"], np.zeros(len(everywhere) * len(places))),
    )
