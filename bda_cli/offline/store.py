"""The members' values in plain scratch files, of which any thread or machine can read a part."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.offline.members import Members
from bda_cli.offline.netcdf import Variable

_SLAB = 2**22  # values that are read at a time


def stretches(rows: int, values_in_a_row: int, most: float) -> list[slice]:
    """Of rows, with at most that many values each, or else single rows."""
    step = max(int(min(most / values_in_a_row, rows)), 1)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


@dataclass(frozen=True)
class Store:
    """An array (member, layer, row, column) on disk. It is never mapped, so it takes none of our memory."""

    path: Path
    shape: tuple[int, int, int, int]
    dtype: Any = np.float64

    def created(self) -> "Store":
        with self.path.open("wb") as file:
            file.truncate(self.nbytes)
        return self

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * int(np.dtype(self.dtype).itemsize)

    def slabs(self) -> list[slice]:
        """Its rows, in parts that are small enough to read."""
        members, layers, rows, columns = self.shape
        return stretches(rows, members * layers * columns, _SLAB)

    def rows(self, rows: slice) -> Array:
        """Those of all members and layers, in double precision."""
        return np.asarray(self.stored_rows(rows), float)

    def stored_rows(self, rows: slice, members: int | None = None) -> Array:
        """The same in the store's own precision, and perhaps of the first few members."""
        count, layers, _, columns = self.shape
        values = np.empty(((members or count) * layers, rows.stop - rows.start, columns), self.dtype)
        with self.path.open("rb", buffering=0) as file:
            for number, part in enumerate(values):
                _fill(file, part, self._offset(number, rows.start))
        return values.reshape(members or count, layers, -1, columns)

    def put_rows(self, rows: slice, values: Array) -> None:
        parts = np.ascontiguousarray(values, self.dtype).reshape(self.shape[0] * self.shape[1], -1)
        with self.path.open("r+b") as file:
            for number, part in enumerate(parts):
                file.seek(self._offset(number, rows.start))
                file.write(part.data)

    def stretch(self, member: int, first: int, count: int) -> Array:
        """That many of one member's values, in their flat order."""
        values = np.empty(count, self.dtype)
        with self.path.open("rb", buffering=0) as file:
            _fill(file, values, self._offset(member * self.shape[1], 0) + first * values.itemsize)
        return values

    def _offset(self, layer: int, row: int) -> int:
        """In bytes. The layers count on through the members."""
        return (layer * self.shape[2] + row) * self.shape[3] * int(np.dtype(self.dtype).itemsize)


def _fill(file: Any, values: Array, offset: int) -> None:
    view = values.data.cast("B")
    file.seek(offset)
    while len(view):
        count = file.readinto(view)
        if not count:
            raise OSError(f"{file.name} was cut short")
        view = view[count:]


class Order(NamedTuple):
    """Which of a variable's dimensions are the axes of a store. None stands for an axis that it lacks."""

    layers: tuple[str, ...]
    row: str | None
    column: str | None

    @property
    def dimensions(self) -> list[str]:
        return [name for name in (*self.layers, self.row, self.column) if name]


class Scratch:
    """Copies variables of the members into stores in that folder, each only once.

    It often calls `report` with the bytes that it has copied.
    """

    def __init__(
        self, members: Members, folder: Path, report: Callable[[int], None] = lambda size: None
    ) -> None:
        self.members = members
        self.folder = folder
        self.report = report
        self._copied_bytes = 0
        self.extremes: dict[str, Array] = {}  # by variable: the least and the largest value of each member
        self._stores: dict[tuple[str, Order], Store] = {}

    def new(self, shape: Sequence[int], dtype: Any = np.float64) -> Store:
        members, layers, rows, columns = shape
        path = self.folder / f"{len(os.listdir(self.folder))}.values"  # noqa: PTH208
        return Store(path, (members, layers, rows, columns), dtype).created()

    def stored(self, variable: Variable, order: Order) -> Store:
        """With a single member if all are the same. A missing value is NaN."""
        if (variable.name, order) not in self._stores:
            self._stores[variable.name, order] = self._copied(variable, order)
        return self._stores[variable.name, order]

    def _copied(self, variable: Variable, order: Order) -> Store:
        count = len(self.members) if self.members.differ(variable) else 1
        layers = math.prod(variable.sizes[name] for name in order.layers)
        rows, columns = (variable.sizes[name] if name else 1 for name in (order.row, order.column))
        store = self.new((count, layers, rows, columns), np.float32 if variable.single else np.float64)
        extremes = np.full((count, 2), np.nan)
        gaps = []
        with store.path.open("r+b") as file:
            for member in range(count):
                missing = np.zeros(2)
                for slab, values in self.members.slabs(variable, member, order.dimensions):
                    self._copied_bytes += values.nbytes
                    self.report(self._copied_bytes)
                    values = np.ascontiguousarray(values)
                    file.write(values.data)
                    extremes[member, 0] = np.fmin.reduce(values, axis=None, initial=extremes[member, 0])
                    extremes[member, 1] = np.fmax.reduce(values, axis=None, initial=extremes[member, 1])
                    where = np.flatnonzero(np.isnan(values))
                    missing += len(where), np.sqrt(where + (slab.start or 0)).sum()
                gaps.append(tuple(missing.tolist()))
        self._check_gaps(variable, gaps)
        self.extremes[variable.name] = extremes
        return store

    def _check_gaps(self, variable: Variable, gaps: list[tuple[float, ...]]) -> None:
        """Each member has the number of its missing values, and a checksum of where they lie."""
        fewest = gaps.index(min(gaps))
        for member, own in enumerate(gaps):
            if own != gaps[fewest]:
                raise InputError(
                    f"{variable.name} is missing, not finite or beyond its valid range in other cells in"
                    f" {self.members.file(variable, member)} than in {self.members.file(variable, fewest)}."
                    " If that member blew up, leave it out."
                )
