"""The keys that say where data are, and how to read them."""

import hashlib
import shlex
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import field
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.settings import Count, Positive, Settings, settings
from bda_cli.readers import clock, formats
from bda_cli.readers.clock import Clock, Hints
from bda_cli.readers.durations import SECONDS, Times, seconds_in
from bda_cli.readers.repeats import Repeats
from bda_cli.readers.series import Series, Stretch, merged
from bda_cli.readers.table import Request, Table

_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "whitespace": " ", None: None}
_MARKS = {"point": ".", "comma": ",", None: None}

Codes = float | str | Sequence[float | str]


@settings
class Source(Settings):
    prefix = "observations."

    path: str | Sequence[str] | None = None
    data: Any = field(default=None, repr=False, compare=False, metadata={"config": False})
    dataset: str | Count | None = None
    time_column: Count | str | Sequence[Count | str] | None = None
    rate: Positive | None = None
    time_unit: Literal["s", "ms", "min", "h", "day", "year"] | None = None
    clock_unit: Literal["ns", "us", "ms", "s", "min", "h", "day", "year", "serial"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    duplicates: Literal["keep", "mean", "first", "last"] | None = None
    segment: Count | None = None
    where: Mapping[str, str | bool | float] = field(default_factory=dict)
    missing: Codes | Mapping[str, Codes] | None = None
    delimiter: Literal["comma", "semicolon", "tab", "bar", "whitespace"] | None = None
    decimal: Literal["point", "comma"] | None = None
    encoding: str | None = None

    def check(self) -> None:
        if not self.path and self.data is None:
            raise InputError("observations.path is missing. Name the data file.")

    @contextmanager
    def pointing_to_peek(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if self.data is not None or not isinstance(self.path, str) or "Check the path" in str(error):
                raise
            raise InputError(f"{error} `bda peek {shlex.quote(self.path)}` shows what is read.") from None

    def checksum(self) -> str:
        if self.data is None:
            return formats.checksum(self._file())
        table = self.table()
        digest = hashlib.sha256()
        for heading, column in zip(table.headings, map(table.column, range(table.width)), strict=True):
            digest.update(repr(heading).replace(", calendar=''", "").encode())  # as in release 1.1
            digest.update(repr(column).encode() if isinstance(column, list) else column.tobytes())
        return digest.hexdigest()

    def _file(self) -> Path:
        if not isinstance(self.path, str):
            raise InputError(
                "observations.path lists several files, which only `bda fit` takes. To run each,"
                " sweep over them."
            )
        return Path(self.path)

    def table(self, names: Collection[str] = ()) -> Table:
        """`names` are those that its header may hold."""
        if self.data is not None:
            from bda_cli.readers.formats import frames

            return frames.from_python(self.data).where(self.where)
        given = [self.time_column] if isinstance(self.time_column, int | str | None) else self.time_column
        timing = [name for name in given if isinstance(name, str)]
        dataset = None if self.dataset is None else str(self.dataset)
        layout = dataset, _DELIMITERS[self.delimiter], _MARKS[self.decimal], self.encoding
        request = Request(str(self.path), [*names, *clock.NAMES, *timing, *self.where], *layout, timing)
        return formats.read(self._file(), request).where(self.where)

    def clocks(self, table: Table) -> list[Clock]:
        return clock.find(table, self.time_column, self.rate is not None)

    def series(
        self,
        table: Table,
        columns: Sequence[int],
        bounded: Sequence[int] = (),
        repeats: Repeats | None = None,
    ) -> Series:
        """These columns with their times. Of runs that stand side by side, each has the clock on its left.

        Those among them that are `bounded` hold cells such as "<0.05". Their sides follow as further columns.
        """
        count = len(columns)
        columns = [*columns, *bounded]
        clocks = self.clocks(table) or [Clock((), "frames")]
        own = [([each for each in clocks if each.columns[:1] <= (at,)] or clocks[:1])[-1] for at in columns]
        stretches = [
            self._stretch(
                table, each, {i: at for i, at in enumerate(columns) if own[i] == each}, count, bounded
            )
            for each in dict.fromkeys(own or clocks[:1])
        ]
        series = merged(table, stretches, repeats or Repeats(self.duplicates), self.segment)
        series.read = {*columns, *(at for each in own for at in each.columns)}
        series.time_unit = self.time_unit
        series.notes = list(dict.fromkeys(table.notes))
        series.warnings = [
            RunWarning("time-unit", each) for each in self._unit_warnings(table, series, (own or clocks)[0])
        ]
        return series

    def row_times(self, table: Table) -> Times:
        """The time of each row as it stands, so that many rows may share one."""
        return self._times(table, (self.clocks(table) or [Clock((), "frames")])[0], slice(None))

    def codes(self, table: Table, column: int) -> Sequence[float | str]:
        codes = self.missing
        if isinstance(codes, Mapping):
            codes = {table.locate(n, "observations.missing"): c for n, c in codes.items()}.get(column)
        return [codes] if isinstance(codes, float | str) else codes or ()

    def _stretch(
        self, table: Table, own: Clock, columns: dict[int, int], count: int, bounded: Sequence[int]
    ) -> Stretch:
        rows = np.arange(len(table.places))
        timed = table.filled(own.columns[0]) if own.columns else np.ones(len(rows), bool)
        if not timed.all():
            # A run that has ended has neither times nor values.
            rows = rows[timed | np.any([table.filled(at) for at in columns.values()], axis=0)]
            if not isinstance(table.column(own.columns[0]), list):
                for row in rows[~timed[rows]][:1]:
                    raise table.fault(row, "the time is missing. Give it, or delete the row.")
        if not len(rows):
            raise InputError(
                f"{table.path}: the chosen rows and columns are all empty. Check observations.columns."
            )
        part = rows if len(rows) < len(table.places) else slice(None)
        values = {
            i: table.numbers(at, part, self.codes(table, at), at in bounded) for i, at in columns.items()
        }
        for i, at in columns.items():
            sides = table.sides(at) if i >= count else None
            if sides is not None:
                values[i] = np.where(np.isnan(values[i]), np.nan, sides[part])
        return Stretch(self._times(table, own, part), rows, values)

    def _times(self, table: Table, own: Clock, rows: Any) -> Times:
        hints = Hints(self.clock_unit, self.date_order, self.time_unit is not None)
        counted = Times(np.arange(len(table.places)), Fraction(1))
        times = clock.read(table, own, rows, hints) if own.columns else counted
        if self.rate is not None and (own.kind != "frames" or times.in_seconds):
            raise InputError(
                f"observations.rate is given, but {table.path} has times. Remove it or, if they are"
                " frame numbers, name their column in observations.time_column."
            )
        if own.kind != "frames":
            return times
        interval = 1 / Fraction(repr(self.rate)) if self.rate else table.interval
        if interval is None:
            raise InputError(
                f"{table.path} has no time column. Name one in observations.time_column, or give"
                " observations.rate, in rows or frames a second."
            )
        if table.blank and not own.columns:
            raise InputError(
                f"{table.path}, line {table.blank}: without times, an empty row may or may not be a lost"
                " frame. Write NaN in its cells, or delete it."
            )
        if not self.rate:
            table.notes.append(f"rows are {float(interval):g} s apart, as the file states")
        return times.scaled(interval)

    def _unit_warnings(self, table: Table, series: Series, own: Clock) -> list[str]:
        if self.time_unit or not series.times.in_seconds or len(series.places) < 2 or not own.columns:
            return []
        spacing = float(np.median(np.diff(series.times._replace(ticks=series.times.ticks[:1000]).since())))
        unit = self.clock_unit or (
            table.headings[own.columns[0]].unit if table.headings and own.kind != "parts" else ""
        )
        if (seconds_in(unit) or 0) < 3600 and not (spacing >= (60 if series.dates else 3600)):
            return []
        fits = (
            n for n in ("year", "day", "h") if spacing >= 0.9 * SECONDS[n] or seconds_in(unit) == SECONDS[n]
        )
        likely = next(fits, "min")
        return [
            f"observations.time_unit is not set, so the model's rates count per second, but the rows of"
            f" {table.path} are {spacing / SECONDS[likely]:.3g} {likely} apart. Set it to the model's unit of"
            f" time, such as observations.time_unit={likely}."
        ]
