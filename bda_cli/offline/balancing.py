"""`balance=learned` for restart files: from the fields' levels to maps of their vertical modes, and back."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise

import numpy as np

from bda_cli.balance.learned import Learned
from bda_cli.balance.learned_penalty import Balanced, Reduced, cosines, minimise
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.offline.fields import Field
from bda_cli.offline.grids import Unstructured
from bda_cli.offline.store import Scratch, Store
from bda_cli.offline.tiles import Work, tiles_of
from bda_cli.offline.workers import Workers

_MAPS = 3  # arrays of all members' maps that are held at a time, before the solver's own


@dataclass(frozen=True, eq=False)
class Maps:
    """Where the fields lie in maps (row, column, mode). The levels of a section are its rows."""

    fields: dict[str, Field]
    modes: dict[str, slice]
    shape: tuple[int, int, int]
    centres: Field  # the one whose points count as those of the cells

    @property
    def is_section(self) -> bool:
        return self.centres.order.column is None

    def reduced(self, name: str, values: Array) -> Array:
        """From (member, layer, row, column) to (member, row, column, mode)."""
        if self.is_section:
            return values
        return np.asarray(np.tensordot(values, self._basis(name), (1, 1)))

    def part(self, name: str, rows: slice) -> tuple[slice, ...]:
        """Of the members' maps: the one that holds these rows of that field."""
        _, layers, _, columns = self.fields[name].values.store.shape
        if self.is_section:
            return slice(None), slice(layers), rows, self.modes[name]
        return slice(None), rows, slice(columns), self.modes[name]

    def on_levels(self, name: str, rows: slice, maps: Array) -> Array:
        """The way back, as (member, layer, cell)."""
        own = maps[self.part(name, rows)]
        if self.is_section:
            return own[..., 0]
        return np.asarray(self._basis(name).T @ own.reshape(len(own), -1, own.shape[3]).mT)

    def _basis(self, name: str) -> Array:
        modes = self.modes[name]
        return cosines(self.fields[name].values.store.shape[1], modes.stop - modes.start)


def maps_of(method: Learned, analysed: Mapping[str, Field]) -> Maps:
    """Raises `InputError` for fields that the method cannot balance."""
    fields = {name: analysed[name] for name in method.chosen(list(analysed))}
    for name, field in fields.items():
        if isinstance(field.grid, Unstructured):
            raise InputError(
                f"balance=learned learns from rows of 3 × 3 cells, and {name} lies on an unstructured grid."
                " Use balance=none."
            )
    centres = _centres(list(fields.values()))
    is_section = centres.order.column is None
    axes = slice(1, 3) if is_section else slice(2, 4)
    shapes = {name: np.array(field.values.store.shape[axes]) for name, field in fields.items()}
    for name, shape in shapes.items():
        if np.abs(shape - shapes[centres.name]).max() > 1:
            raise InputError(
                f"balance=learned needs its fields on one grid, staggered or not, but {name} has"
                f" {shape.tolist()} cells and {centres.name} {shapes[centres.name].tolist()}. Choose some in"
                " balance.fields."
            )
    counts = [1 if is_section else min(each.values.store.shape[1], method.modes) for each in fields.values()]
    modes = dict(zip(fields, (slice(*each) for each in pairwise(accumulate(counts, initial=0))), strict=True))
    rows, columns = np.max(list(shapes.values()), axis=0).tolist()
    return Maps(fields, modes, (rows, columns, sum(counts)), centres)


def _centres(fields: list[Field]) -> Field:
    """One with all the levels. Staggered fields are the fewer, and have the odd shapes."""
    sharing = Counter(each.grid for each in fields)
    usual = np.median([grid.shape for grid in sharing], axis=0)
    deepest = max(each.values.store.shape[1] for each in fields)
    deep = [each for each in fields if each.values.store.shape[1] >= max(deepest - 1, min(deepest, 2))]
    return max(deep, key=lambda each: (np.array_equal(each.grid.shape, usual), sharing[each.grid]))


def check_memory(maps: Maps, members: int, memory: float) -> None:
    needed = _MAPS * 8 * members * math.prod(maps.shape)
    if needed > memory:
        raise InputError(
            f"balance=learned needs over {needed / 1e9:,.1f} GB here, and has {memory / 1e9:,.1f} GB. Choose"
            " fewer balance.fields or balance.modes, or allow more memory."
        )


def filter_weights(maps: Maps, members: int, workers: Workers, scratch: Scratch, size: float) -> Store:
    """The filter's T at the centres of the cells. The store's columns are those of all members' weights."""
    rows, columns = maps.centres.grid.shape
    store = scratch.new((1, 1, rows, columns * members**2))
    levels = maps.centres.values.store.shape[1]
    for tile, T in workers.map(Work.weights, tiles_of([maps.centres], size * min(levels / members, 1))):
        store.put_rows(tile.rows, T)
    return store


def balanced(
    method: Learned,
    maps: Maps,
    work: Work,
    raw: Mapping[str, Store],
    T: Store | None,
    monitor: Monitor,
    memory: float,
) -> Balanced:
    """`raw` has the filter's own analysis of each field. A section has no `T` in a store."""
    members = len(work.predicted)
    section_weights = _weights_of_a_section(maps, work) if T is None else np.zeros(0)

    def weights(row: int) -> Array:
        if T is None:
            own = section_weights[min(row, len(section_weights) - 1)]
        else:
            row = min(row, T.shape[2] - 1)
            own = T.rows(slice(row, row + 1)).reshape(-1, members, members)
        return np.asarray(own.take(np.arange(maps.shape[1]), axis=0, mode="clip"))

    grid = maps.centres.grid
    periodic = (False, grid.goes_round[0]) if maps.is_section else grid.goes_round
    shape = members, *maps.shape
    land = np.ones(maps.shape, bool)
    reduced = Reduced(np.zeros(shape), np.zeros(shape), land, periodic, weights, list(maps.modes.values()))
    for name, field in maps.fields.items():
        for rows in field.values.store.slabs():
            monitor.poll()
            _reduce(reduced, maps, name, rows, raw[name])
    return minimise(reduced, method.weight, method.floor, monitor, memory)


def _reduce(reduced: Reduced, maps: Maps, name: str, rows: slice, raw: Store) -> None:
    analysis = raw.rows(rows)
    forecast = maps.fields[name].values.rows(rows).reshape(-1, *analysis.shape[1:])
    varying = np.ptp(forecast, axis=0) > 0
    mean = forecast.mean(axis=0)
    part = maps.part(name, rows)
    reduced.forecast[part] = maps.reduced(name, np.where(varying, forecast - mean, 0))
    reduced.analysis[part] = maps.reduced(name, np.where(varying, analysis - mean, 0))
    dry = np.isnan(mean)
    reduced.land[part[1:]] = dry if maps.is_section else dry.all(axis=0)[..., None]


def _weights_of_a_section(maps: Maps, work: Work) -> Array:
    """At each of its points, as (level, cell, member, member)."""
    (tile,) = tiles_of([maps.centres], math.inf)
    T = work.weights_at(work.points_of(tile)[None])
    return T.reshape(-1, len(tile.places), *T.shape[1:])
