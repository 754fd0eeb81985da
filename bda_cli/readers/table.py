"""A file's rows and columns, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.readers.cells import Heading


@dataclass(eq=False)
class Table:
    path: Path
    headings: list[Heading]  # empty where the file has no header
    width: int
    places: Sequence[int]  # each row's line, or its number where a file has no lines
    notes: list[str]
    header: str = "header"  # where the names stand, for messages
    blank: int | None = None  # the first line among the rows that has nothing but separators

    def numbers(self, column: int) -> Array:
        """NaN where a value is missing."""
        raise NotImplementedError

    def times(self, column: int) -> tuple[list[Decimal], bool]:
        """The times, and whether they come from a clock and so are seconds."""
        raise NotImplementedError

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {self.places[row]}: {problem}")

    def find(self, name: str) -> int | None:
        """The column of that name. Letter case and units count only where they tell columns apart."""
        for fold in (str, str.casefold):
            found = [
                i for i, each in enumerate(self.headings) if fold(name) in (fold(each.text), fold(each.name))
            ]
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
        if isinstance(column, int):
            if column > self.width:
                raise InputError(
                    f"{key} asks for column {column}, but {self.path} has {self.width}. Count from 1."
                )
            return column - 1
        if (at := self.find(column)) is None:
            names = [heading.name for heading in self.headings]
            remedy = suggest(column, names) if names else "It has no header, so give a position, from 1."
            raise InputError(f"{key}: {self.path} has no column {quoted(column)}. {remedy}")
        return at
