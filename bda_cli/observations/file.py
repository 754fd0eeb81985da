"""Measurements from a user's file."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from pathlib import Path
from typing import Literal

import numpy as np

from bda_cli import limits
from bda_cli.errors import InputError, quoted, suggest
from bda_cli.models import System
from bda_cli.observations import text_table
from bda_cli.observations.base import Observations, Schedule, indices
from bda_cli.observations.first_rows import first_guess
from bda_cli.observations.table import Table
from bda_cli.settings import Count, Positive, Settings
from bda_cli.text import is_hdf5, read_bytes, read_text

_TIMES = ("t", "time", "timestamp", "datetime", "seconds", "date")
_FRAMES = ("frame", "frames", "frame_number", "frame number")
_SECONDS = {"ms": "1e-3", "msec": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ns": "1e-9"}
_SECONDS |= {"min": "60", "h": "3600"}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "whitespace": text_table.WHITESPACE}
_LAST: dict[str, Schedule] = {}


@dataclass(frozen=True, kw_only=True)
class Column(Settings):
    """component = (cell − offset) · scale"""

    column: Count | str | None = None  # by default the component's own name
    offset: float = 0.0
    scale: float | None = None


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
        columns = self._columns(table, system)
        names = list(columns)
        index, variance = indices(system, names, "observations.columns"), self.variances(names)
        self._check_units(table, columns, system)
        values = np.column_stack(
            [(table.numbers(at) - spec.offset) * (spec.scale or 1) for at, spec in columns.values()]
        )
        clock = self._clock(table)
        start, used, origin = None, 0, Decimal(0)
        if self.start == "file":
            elapsed = np.array([float(time - clock[0]) for time in clock])
            start, used = first_guess(system, index, elapsed, values, variance, table.path)
            origin = clock[used - 1]
        elif clock[0] < 0:
            raise table.fault(0, "the time is below 0, where the model starts. Set observations.start=file.")
        times = np.array([float(time - origin) for time in clock])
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
            from bda_cli.observations import hdf5_table

            return hdf5_table.read(path, self.dataset)
        mapped = [self.time_column, *(spec.column for spec in self._specs().values())]
        names = [*system.components, *_TIMES, *_FRAMES, *(name for name in mapped if isinstance(name, str))]
        text = read_text(path, limits.DATA_BYTES, self.encoding)
        mark = {"point": ".", "comma": ",", None: None}[self.decimal]
        return text_table.read(path, text, names, _DELIMITERS.get(self.delimiter or ""), mark)

    def _columns(self, table: Table, system: System) -> dict[str, tuple[int, Column]]:
        """Where each observed component is: as mapped, or else under its own name."""
        specs, chosen = self._specs(), self.chosen(system)
        indices(system, list(specs), "observations.columns")
        columns = {
            name: (_locate(table, spec.column or name, f"observations.columns.{name}"), spec)
            for name, spec in specs.items()
        }
        taken = {at for at, _ in columns.values()}
        spelled = {heading.name for heading in table.headings} & set(system.components)
        headed = {heading.name.casefold() for heading in table.headings}
        for name in chosen or system.components:
            if name in columns:
                continue
            if chosen:
                columns[name] = _locate(table, name, "observations.components"), Column()
            elif name.casefold() in headed and (at := table.find(name)) is not None and at not in taken:
                found = table.headings[at].name
                if found == name or found not in spelled:  # x must not take the column of a component X
                    columns[name] = at, Column()
        if not columns:
            raise InputError(
                f"{table.path}: no column is named after a component, such as {system.components[0]}."
                " Add a header, or map the columns in observations.columns."
            )
        unused = [
            each.text for i, each in enumerate(table.headings) if i not in {at for at, _ in columns.values()}
        ]
        if unused := [text for text in unused if text and text != self._time_heading(table)]:
            table.notes.append(f"columns left out: {quoted(unused)}")
        return {name: columns[name] for name in chosen or system.components if name in columns}

    def _check_units(self, table: Table, columns: dict[str, tuple[int, Column]], system: System) -> None:
        """Positions must share a unit, and so must momenta, unless they are given a scale."""
        positions = set(system.components[: system.coordinates])
        first: dict[bool, tuple[str, str]] = {}
        for name, (at, spec) in columns.items():
            if table.headings and spec.scale is None and (unit := table.headings[at].unit):
                other, expected = first.setdefault(name in positions, (name, unit))
                if unit.casefold() != expected.casefold():
                    raise InputError(
                        f"{table.path}, {table.header}: {name} is in {unit}, but {other} is in {expected}."
                        f" Convert it with observations.columns.{name}.scale."
                    )
        table.notes += [f"values in {unit} are used unconverted" for _, unit in first.values() if unit != "m"]

    def _time_heading(self, table: Table) -> str:
        at = self._time_position(table)
        return table.headings[at].text if at is not None and table.headings else ""

    def _time_position(self, table: Table) -> int | None:
        if self.time_column is not None:
            return _locate(table, self.time_column, "observations.time_column")
        names = (*_FRAMES, *_TIMES) if self.rate else _TIMES
        return next((at for name in names if (at := table.find(name)) is not None), None)

    def _clock(self, table: Table) -> list[Decimal]:
        at = self._time_position(table)
        if at is None:
            if self.rate is None:
                raise InputError(
                    f"{table.path} has no time column. Name one in observations.time_column, or give"
                    " observations.rate, in rows or frames a second."
                )
            if table.blank:
                raise InputError(
                    f"{table.path}, line {table.blank}: without times, an empty row may or may not be a lost"
                    " frame. Write NaN in its cells, or delete it."
                )
            return [row / Decimal(repr(self.rate)) for row in range(len(table.places))]
        times, in_seconds = table.times(at)
        for row in range(1, len(times)):
            if times[row] <= times[row - 1]:
                verb = "repeats" if times[row] == times[row - 1] else "runs backwards"
                raise table.fault(row, f"time {verb}. Sort the rows by time, one row for each.")
        heading = table.headings[at] if table.headings else None
        if self.rate is not None:
            if in_seconds or (self.time_column is None and heading and heading.name.casefold() in _TIMES):
                raise InputError(
                    f"observations.rate is given, but {table.path} has times. Remove it or, if they are"
                    " frame numbers, name their column in observations.time_column."
                )
            return [frame / Decimal(repr(self.rate)) for frame in times]
        if heading and not in_seconds and (factor := _SECONDS.get(heading.unit.lower())):
            table.notes.append(f"times converted from {heading.unit} to seconds")
            return [time * Decimal(factor) for time in times]
        return times


def _checksum(path: Path) -> str:
    if not is_hdf5(path):
        return hashlib.sha256(read_bytes(path, limits.DATA_BYTES)).hexdigest()
    with path.open("rb") as file:  # of any size, since only its observations are read
        return hashlib.file_digest(file, "sha256").hexdigest()


def _locate(table: Table, column: int | str, key: str) -> int:
    if isinstance(column, int):
        if column > table.width:
            raise InputError(
                f"{key} asks for column {column}, but {table.path} has {table.width}. Count from 1."
            )
        return column - 1
    if (at := table.find(column)) is None:
        names = [heading.name for heading in table.headings]
        remedy = suggest(column, names) if names else "It has no header, so give a position, from 1."
        raise InputError(f"{key}: {table.path} has no column {quoted(column)}. {remedy}")
    return at
