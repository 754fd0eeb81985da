"""Which observations reach which columns of the ensemble, and how strongly."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics import System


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


@lru_cache(maxsize=16)
def neighbourhoods(system: System, width: int, index: bytes, half_width: float) -> Neighbourhoods:
    """For an ensemble of `width` columns and the observed components `index`, as bytes to be hashable."""
    sites, site_of = np.unique(system.column_locations[:width], return_inverse=True)
    places = np.append(system.locations, system.outputs.locations)[np.frombuffer(index, dtype=np.int64)]
    order = np.argsort(places, kind="stable")
    ranked, reach = places[order], 2 * half_width
    shifts = (-system.period, 0, system.period) if np.isfinite(system.period) else (0,)
    observed, tapers = [], []
    for site in sites:
        if np.isinf(site):
            near, distance = order, np.zeros(len(order))
        else:
            spans = [ranked.searchsorted([site + shift - reach, site + shift + reach]) for shift in shifts]
            near = np.unique(np.concatenate([order[low:high] for low, high in spans]))
            distance = np.abs(places[near] - site)
            distance = np.minimum(distance, system.period - distance)
        taper = gaspari_cohn(distance / half_width)
        observed.append(near[taper > 0])
        tapers.append(taper[taper > 0])
    return Neighbourhoods(
        np.concatenate([[0], np.cumsum(np.bincount(site_of))]),
        np.argsort(site_of, kind="stable"),
        np.cumsum([0, *map(len, observed)]),
        np.concatenate(observed),
        np.concatenate(tapers),
    )
