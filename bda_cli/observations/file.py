"""Measurements from a user's file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np

from bda_cli.common import limits
from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Count, Positive
from bda_cli.common.text import is_hdf5, read_bytes, read_text
from bda_cli.dynamics import System
from bda_cli.observations import mapping
from bda_cli.observations.base import Observations, Schedule, indices
from bda_cli.observations.first_rows import first_guess
from bda_cli.observations.mapping import Column
from bda_cli.readers import clock, text_table
from bda_cli.readers.table import Table

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "whitespace": text_table.WHITESPACE}
_LAST: dict[str, Schedule] = {}


@dataclass(frozen=True, kw_only=True)
class File(Observations):
    path: str
    columns: Mapping[str, Column | Count | str] = field(default_factory=dict)
    time_column: Count | str | None = None
    rate: Positive | None = None
    every: Count = 1
    start: Literal["file", "model"] = "file"
    delimiter: Literal["comma", "semicolon", "tab", "bar", "whitespace"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None
    dataset: str | None = None

    def schedule(self, system: System, duration: float | None) -> Schedule:
        """Read the file, unless the last call did just that, as for most jobs of a sweep."""
        checksum = _checksum(Path(self.path))
        key = repr((self, system.components, system.coordinates, duration, checksum))
        if key not in _LAST:
            _LAST.clear()
            _LAST[key] = replace(self._read(system, duration), checksum=f"sha256:{checksum}")
        return _LAST[key]

    def _read(self, system: System, duration: float | None) -> Schedule:
        table = self._table(system)
        columns = mapping.locate(table, system, self._specs(), self.chosen(system))
        read = {clock.position(table, self.time_column, self.rate), *(at for at, _ in columns.values())}
        if unused := [each.text for at, each in enumerate(table.headings) if each.text and at not in read]:
            table.notes.append(f"columns left out: {quoted(unused)}")
        names = list(columns)
        index, variance = indices(system, names, "observations.columns"), self.variances(names)
        values = np.column_stack(
            [(table.numbers(at) - spec.offset) * (spec.scale or 1) for at, spec in columns.values()]
        )
        stamps = clock.times(table, self.time_column, self.rate)
        start, used, origin = None, 0, Decimal(0)
        if self.start == "file":
            elapsed = np.array([float(time - stamps[0]) for time in stamps])
            start, used = first_guess(system, index, elapsed, values, variance, table.path)
            origin = stamps[used - 1]
        elif stamps[0] < 0:
            raise table.fault(0, "the time is below 0, where the model starts. Set observations.start=file.")
        times = np.array([float(time - origin) for time in stamps])
        rows = np.arange(0, len(times), self.every)
        rows = rows[(rows >= used) & (times[rows] <= (duration or np.inf) * (1 + 1e-12))]
        if not len(rows):
            raise InputError(
                f"{table.path} leaves no row to assimilate: it has {len(times)}, and {used} set the start."
                " Give more rows, a longer duration or a smaller observations.every."
            )
        if not np.isfinite(values[rows]).any():
            raise InputError(
                f"{table.path}: the chosen rows and columns are all empty. Check observations.columns."
            )
        tally = f"{len(rows):,} of {len(times):,} rows assimilated" + f", {used} set the start" * bool(used)
        return Schedule(
            times=times[rows],
            index=index,
            variance=variance,
            values=values[rows],
            origin=float(origin),
            start=start,
            notes=(tally, *table.notes),
        )

    def _specs(self) -> dict[str, Column]:
        return {name: c if isinstance(c, Column) else Column(column=c) for name, c in self.columns.items()}

    def check(self) -> None:
        for name, spec in self._specs().items():
            if spec.scale == 0:
                raise InputError(
                    f"observations.columns.{name}.scale is 0. Give the size of one unit of the file."
                )

    def _table(self, system: System) -> Table:
        path = Path(self.path)
        if is_hdf5(path):
            from bda_cli.readers import hdf5_table

            return hdf5_table.read(path, self.dataset)
        mapped = [self.time_column, *(spec.column for spec in self._specs().values())]
        names = [
            *system.components,
            *clock.TIMES,
            *clock.FRAMES,
            *(name for name in mapped if isinstance(name, str)),
        ]
        text = read_text(path, limits.DATA_BYTES, self.encoding)
        mark = {"point": ".", "comma": ",", None: None}[self.decimal]
        return text_table.read(path, text, names, _DELIMITERS.get(self.delimiter or ""), mark)


def _checksum(path: Path) -> str:
    if not is_hdf5(path):
        return hashlib.sha256(read_bytes(path, limits.DATA_BYTES)).hexdigest()
    with path.open("rb") as file:  # of any size, since only its observations are read
        return hashlib.file_digest(file, "sha256").hexdigest()
