"""Tables in text files: finding the separator, the header and the rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted
from bda_cli.readers import cells
from bda_cli.readers.table import Table

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)
# A spreadsheet's errors, such as #DIV/0!, are cells and no comments.
_COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-ZÜ/0]+[!?])|%|//|!)+')
_OPEN_CELL = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
# A quoted cell, a timestamp with a blank in it, or a word with its unit in brackets.
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [(\[][^()\[\]]*[)\]])?)')
_PREAMBLE = 1000  # lines in which the header is looked for

Value = TypeVar("Value")


@dataclass(eq=False)
class TextTable(Table):
    rows: list[list[str]] = field(default_factory=list)
    mark: str = "."
    doubt: str = ""  # a mark that could be decimal or stand for thousands

    def numbers(self, column: int) -> Array:
        return np.array(self._read(column, cells.number, "a number. Mend it, or leave the cell empty"))

    def times(self, column: int) -> tuple[list[Decimal], bool]:
        read = self._read(
            column, cells.time, "a time. Give a number, or a timestamp as 2024-12-31T23:59:59.9"
        )
        for row, (_, kind) in enumerate(read):
            if kind != read[0][1]:
                raise self.fault(
                    row, f"this time is a {kind}, but the first is a {read[0][1]}. Use one form."
                )
        return [time for time, _ in read], read[0][1] != "number"

    def _read(self, column: int, convert: Callable[[str, str], Value], wanted: str) -> list[Value]:
        values = []
        for row, content in enumerate(self.rows):
            if column >= len(content):
                raise self.fault(row, f"the row ends before column {column + 1}. Complete or delete it.")
            cell = content[column]
            if self.doubt and self.doubt in cell and ":" not in cell:
                raise self.fault(
                    row,
                    f"in {quoted(cell)}, {self.doubt!r} could be a decimal or a thousands mark."
                    " Set observations.decimal to point or comma.",
                )
            try:
                values.append(convert(cell, self.mark))
            except (ValueError, OverflowError):
                raise self.fault(row, f"{quoted(cell)} in column {column + 1} is not {wanted}.") from None
        return values


def read(path: Path, text: str, names: Collection[str], delimiter: str | None, mark: str | None) -> TextTable:
    """Split the text into a table. `names` are those that the header may hold."""
    lines = _lines(text)
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE)):
        delimiter, lines = delimiter or declared[1], lines[1:]
    delimiter = delimiter or _delimiter([line for _, line in lines[-200:] if not _COMMENT.match(line)])
    comments = {number for number, line in lines if _COMMENT.match(line)}
    rows = {
        number: _split(_COMMENT.sub("", line, 1) if number in comments else line, delimiter)
        for number, line in lines
    }
    header, first = _locate(rows, comments, {name.casefold() for name in names})
    places = [
        number for number, row in rows.items() if number >= first and number not in comments and any(row)
    ]
    headings = [cells.heading(cell) for cell in rows.get(header, [])]
    if headings and places and _is_units(rows[places[0]]):
        units = rows[places.pop(0)] + [""] * len(headings)
        headings = [
            old._replace(unit=old.unit or unit.strip("()[]-"))
            for old, unit in zip(headings, units, strict=False)
        ]
    if not places:
        raise InputError(f"{path} has no rows of numbers. Give one row for each time.")
    body = [rows[number] for number in places]
    blanks = (number for number, row in rows.items() if places[0] < number < places[-1] and not any(row))
    table = TextTable(
        path,
        headings,
        width=len(headings) or _usual_width(body),
        places=places,
        notes=[f"rows start at line {places[0]}"] if places[0] > 1 + bool(headings) else [],
        header=f"line {header}",
        blank=next((number for number in blanks if number not in comments), None),
        rows=body,
    )
    if skipped := sum(places[0] < number < places[-1] for number in comments):
        table.notes.append(f"{skipped} comment line(s) among the rows")
    _check_widths(table, delimiter)
    table.mark, table.doubt = (mark, "") if mark else _mark(body, delimiter)
    return table


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold anything, with their numbers. A quoted cell may go on over several."""
    lines = text.split("\n")
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2 and not _COMMENT.match(line)]
    for first, last in pairwise(odd):
        opens, closes = _OPEN_CELL.search(lines[first]), not _OPEN_CELL.search(lines[last])
        if opens and closes and last - first < 10:
            lines[first : last + 1] = [" ".join(lines[first : last + 1])] + [""] * (last - first)
    return [(number, line) for number, line in enumerate(lines, 1) if line.strip()]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [in_quotes.strip() or bare for in_quotes, bare in _WORD.findall(line)]
    parts = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [part.strip().strip("'\u200b") for part in parts]


def _delimiter(sample: list[str]) -> str:
    """The separator under which the largest share of the text reads as values."""

    def merit(delimiter: str) -> float:
        rows = [row for line in sample if len(row := _split(line, delimiter)) > 1]
        # "1 234" is one number, but "1.5 2.5" and "1,2,3" are not.
        return sum(len(cell) for row in rows for cell in row if _is_one_value(cell))

    return max(_DELIMITERS, key=merit)


def _is_one_value(cell: str) -> bool:
    for mark in ".,":
        try:
            cells.time(cell, mark)
        except (ValueError, OverflowError):
            continue
        return True
    return False


def _locate(rows: dict[int, list[str]], comments: set[int], names: set[str]) -> tuple[int, int]:
    """The header's line, or 0, and the line at which the rows start."""
    filled = {number: row for number, row in rows.items() if any(row)}
    data = {n: row for n, row in filled.items() if n not in comments and any(map(cells.is_value, row[:50]))}
    if not data:
        return 0, max(rows, default=0) + 1
    # A row is told from a title by holding about as many values as the rows at the end do.
    counts = sorted(sum(map(cells.is_value, row)) for row in list(data.values())[-200:])
    usual = counts[len(counts) // 2]
    first = next(n for n, row in data.items() if 2 * _filled(row) > usual)
    above = [number for number in filled if number < first][-_PREAMBLE:]
    known = {
        n: sum(not names.isdisjoint(map(str.casefold, cells.heading(c)[:2])) for c in rows[n]) for n in above
    }
    if any(known.values()):
        header = max(reversed(above), key=known.__getitem__)
        return header, header + 1
    width = len(rows[first])
    if above and sum(map(bool, rows[above[-1]])) >= width - 1 > 0 and above[-1] not in comments:
        return above[-1], first
    return 0, first


def _filled(row: list[str]) -> int:
    return sum(cells.is_value(cell) or cell.lower() in cells.MISSING - {""} for cell in row)


def _is_units(row: list[str]) -> bool:
    """Whether the row holds words and no number. A dash is the unit of a pure number."""
    worded = any(cell == "-" or cell.lower() not in cells.MISSING for cell in row)
    return worded and not any(re.match(r"[+\-−.,]*[0-9]", cell) for cell in row)


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _check_widths(table: TextTable, delimiter: str) -> None:
    for row, content in enumerate(table.rows):
        if any(content[table.width :]):
            raise table.fault(
                row,
                f"the row has {len(content)} cells, not {table.width}. Remove the surplus, or put numbers"
                " with a decimal comma in quotes.",
            )
        if delimiter == WHITESPACE and len(content) < table.width:
            raise table.fault(
                row, f"the row has {len(content)} cells, not {table.width}. Write NaN for a gap."
            )


def _mark(rows: list[list[str]], delimiter: str) -> tuple[str, str]:
    """The decimal mark, and the mark that is in doubt, if any."""
    certain, possible = cells.decimal_marks(cell for row in rows for cell in row)
    if len(certain) == 2:  # the minority is then reported as unreadable, with its line
        text = "".join(cell for row in rows for cell in row if cells.is_value(cell))
        return max(".,", key=text.count), ""
    if certain:
        return certain.pop(), ""
    usual = "," if delimiter == ";" else "."
    return usual, "".join(possible - {usual})
