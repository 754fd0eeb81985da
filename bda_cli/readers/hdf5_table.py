"""Tables in HDF5 files: a result file's observations, one matrix, or a dataset for each column."""

from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, suggest
from bda_cli.readers.cells import heading
from bda_cli.readers.table import Table


@dataclass(eq=False)
class Hdf5Table(Table):
    columns: list[Array] = field(default_factory=list)

    def numbers(self, column: int) -> Array:
        values = self.columns[column]
        if len(values) != len(self.places):
            name = self.headings[column].name
            raise InputError(
                f"{self.path}: {name} has {len(values)} values, not {len(self.places)}. Trim it."
            )
        for row in np.flatnonzero(np.abs(values) > 1e100).tolist():
            raise self.fault(row, f"column {column + 1} holds {values[row]}. Use NaN for a missing value.")
        return values

    def times(self, column: int) -> tuple[list[Decimal], bool]:
        values = self.numbers(column)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            raise self.fault(row, "the time is missing. Give it, or delete the row.")
        return [Decimal(repr(value)) for value in values.tolist()], False

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, row {self.places[row]}: {problem}")


def read(path: Path, dataset: str | None) -> Hdf5Table:
    try:
        with h5py.File(path, "r", locking=False) as file:
            names, columns = _columns(path, file, dataset)
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError) as error:
        raise InputError(f"{path} is damaged or incomplete ({error}). Copy or write it again.") from None
    lengths = [len(column) for column in columns]
    rows = max(lengths, key=lengths.count, default=0)
    if not rows:
        raise InputError(
            f"{path} has no columns of numbers. Name a group or a matrix in observations.dataset."
        )
    return Hdf5Table(path, list(map(heading, names)), len(columns), range(1, rows + 1), [], columns=columns)


def _columns(path: Path, file: Any, dataset: str | None) -> tuple[list[str], list[Array]]:
    budget = limits.DATA_VALUES

    def values(node: Any) -> Any:
        nonlocal budget
        budget -= node.size * (len(node.dtype) or 1)
        if budget < 0:
            raise InputError(f"{path} holds more than the limit of {limits.DATA_VALUES:,} values. Split it.")
        return node[...]

    if dataset is None and "format_version" in file.attrs:
        observed = values(file["observations/value"])
        return ["time", *file["observed"].asstr()[...]], [values(file["time"]), *observed.T]
    if dataset is not None and dataset not in file:
        raise InputError(f"observations.dataset: {path} has no {dataset!r}. {suggest(dataset, file)}")
    node = file[dataset or "/"]
    if isinstance(node, h5py.Group):
        datasets = {name: child for name, child in node.items() if isinstance(child, h5py.Dataset)}
        vectors = {
            name: each for name, each in datasets.items() if each.ndim == 1 and each.dtype.kind in "fiu"
        }
        if vectors or len(datasets) != 1:
            units = [each.attrs.get("units", "") for each in vectors.values()]
            texts = [unit.decode() if isinstance(unit, bytes) else unit for unit in units]
            names = [f"{name} ({unit})" if unit else name for name, unit in zip(vectors, texts, strict=True)]
            return names, [values(each).astype(float) for each in vectors.values()]
        (node,) = datasets.values()
    if node.dtype.names and node.ndim == 1:
        records = values(node)
        names = [name for name in node.dtype.names if node.dtype[name].kind in "fiu"]
        return names, [records[name].astype(float) for name in names]
    if node.dtype.kind in "fiu" and node.ndim in (1, 2):
        return [], list(np.atleast_2d(values(node).astype(float).T))
    return [], []
