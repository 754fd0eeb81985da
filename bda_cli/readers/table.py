"""A file's rows and columns, whatever its format."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.readers import cells
from bda_cli.readers.cells import Heading


class Request(NamedTuple):
    """What a format may be told."""

    path: str  # for messages
    names: Collection[str] = ()  # that a header may hold
    dataset: str | None = None
    delimiter: str | None = None
    mark: str | None = None  # the decimal one
    encoding: str | None = None
    timing: Sequence[str] = ()  # the names that the user gave to the time columns


@dataclass(eq=False)
class Table:
    path: str
    format: str
    headings: list[Heading]  # empty where the file has no header
    width: int
    # A column: an array of numbers, dates or durations, or a list of text.
    column: Callable[[int], Any]
    places: Any  # each row's line, or its number where a file has no lines
    place: str = "row"
    notes: list[str] = field(default_factory=list)
    header: str = "header"  # where the names stand, for messages
    blank: int | None = None  # the first line among the rows that has nothing but separators
    interval: Fraction | None = None  # between rows, in seconds, as the file states it
    indexed: bool = False  # whether the first column numbers the rows
    mark: str = "."
    doubt: str = ""  # a mark that could be decimal or stand for thousands

    def numbers(
        self, column: int, rows: Any = slice(None), codes: Sequence[float | str] = (), bounds: bool = False
    ) -> Array:
        """NaN where a value is missing, or is one of the `codes`. With `bounds`, "<0.05" is 0.05."""
        content = self.column(column)
        if isinstance(content, list):
            words = {code.casefold() for code in codes if isinstance(code, str)}

            def read(cell: str) -> float:
                text = cells.bound(cell)[0] if bounds else cell
                return np.nan if cell.casefold() in words else cells.number(text, self.mark)

            wanted = "a number. Mend it, leave the cell empty, or name it in observations.missing"
            values = np.array(self.converted(column, rows, read, wanted), dtype=float)
        elif content.dtype.kind in "fiub":
            values = content[rows].astype(float, copy=False)
        else:
            raise InputError(
                f"{self.path}: column {column + 1} holds dates. Name it in observations.time_column."
            )
        for code in codes:
            if not isinstance(code, str):  # as given, or as single precision rounds it
                single = float(np.float32(np.clip(code, -3e38, 3e38)))
                values = np.where((values == code) | (values == single), np.nan, values)
        for at in np.flatnonzero((values > 1e100) | (values < -1e100))[:1]:
            row = int(np.arange(len(self.places))[rows][at])
            raise self.fault(row, f"column {column + 1} holds {values[at]}. Use NaN for a missing value.")
        return values

    def sides(self, column: int) -> Array | None:
        """Of each cell, as `cells.bound` gives them; or None if none has any."""
        content = self.column(column)
        sides = [cells.bound(cell or "")[1] for cell in content] if isinstance(content, list) else []
        return np.array(sides, float) if any(sides) else None

    def converted(self, column: int, rows: Any, convert: Callable[[str], Any], wanted: str) -> list[Any]:
        """These rows of a column of text."""
        content = self.column(column)
        values = []
        for row in np.arange(len(content))[rows].tolist():
            cell = content[row]

            if self.doubt and self.doubt in cell and cells.is_number(cell):
                raise self.fault(
                    row,
                    f"in {quoted(cell)}, {self.doubt!r} could be a decimal or a thousands mark."
                    " Set observations.decimal to point or comma.",
                )
            try:
                values.append(convert(cell))
            except (ValueError, ArithmeticError):
                raise self.fault(row, f"{quoted(cell)} in column {column + 1} is not {wanted}.") from None
        return values

    def where(self, wanted: Mapping[str, str | bool | float]) -> "Table":
        """Only the rows in which these columns hold these values."""
        if not wanted:
            return self
        keep = np.arange(len(self.places))
        for name, value in wanted.items():
            content = self.column(self.locate(name, "observations.where"))
            held = [cells.spelled(content[row]) for row in keep.tolist()]
            matching = {cell for cell in set(held) if cells.equals(cell, value, self.mark)}
            keep = keep[[cell in matching for cell in held]]
            if not len(keep):
                remedy = suggest(cells.spelled(value), list(dict.fromkeys(held))[:30])
                raise InputError(
                    f"observations.where: in {self.path}, no {name} is {quoted(value)}. {remedy}"
                )

        @cache
        def column(at: int) -> Any:
            content = self.column(at)
            return [content[row] for row in keep.tolist()] if isinstance(content, list) else content[keep]

        notes = [*self.notes, f"{len(keep):,} of {len(self.places):,} rows chosen by observations.where"]
        return replace(self, column=column, places=np.asarray(self.places)[keep], notes=notes)

    def filled(self, column: int) -> Any:
        """For each row, whether the cell holds anything."""
        content = self.column(column)
        if isinstance(content, list):
            return np.array(
                [cell is not None and cell.lower() not in cells.MISSING for cell in content], dtype=bool
            )
        return ~np.isnan(content)

    def is_numeric(self, column: int) -> bool:
        """Whether it holds more numbers than anything else."""
        content = self.column(column)
        if not isinstance(content, list):
            return bool(content.dtype.kind in "fiub")
        sample = [content[row] for row in np.flatnonzero(self.filled(column))[:1000]]
        return 2 * sum(cells.is_number(cells.bound(cell)[0]) for cell in sample) >= len(sample) > 0

    def label(self, column: int) -> str:
        return (self.headings[column].label if self.headings else "") or f"column {column + 1}"

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.places[row]}: {problem}")

    def find(self, name: str) -> int | None:
        """The column of that name. Letter case and units count only where they tell columns apart."""
        for fold in (str, str.casefold, cells.loosely):
            found = [i for i, each in enumerate(self.headings) if fold(name) in map(fold, each.spellings)]
            if len(found) > 1:
                raise InputError(
                    f"{self.path}: columns {found[0] + 1} and {found[1] + 1} are both named {name!r}."
                    " Rename one, or choose by position in observations.columns."
                )
            if found:
                return found[0]
        return None

    def locate(self, column: int | str, key: str) -> int:
        """The column that the config's `key` gives by name, or by position from 1."""
        if isinstance(column, str) and column.isdecimal() and int(column) and self.find(column) is None:
            column = int(column)
        if isinstance(column, int):
            if column > self.width:
                raise InputError(
                    f"{key} asks for column {column}, but {self.path} has {self.width}. Count from 1."
                )
            return column - 1
        at = self.find(column)
        if at is None:
            names = [heading.label for heading in self.headings if heading.label]
            remedy = suggest(column, names) if names else "It has no header, so give a position, from 1."
            raise InputError(f"{key}: {self.path} has no column {quoted(column)}. {remedy}")
        return at
