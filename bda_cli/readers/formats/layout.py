"""Finding the table in rows of text: its header, its units, its first row, and the lines that are no data."""

import re
from collections import Counter
from functools import cache
from itertools import islice, takewhile

from bda_cli.common.errors import InputError, listing
from bda_cli.readers import cells
from bda_cli.readers.formats import headers
from bda_cli.readers.formats.metadata import stated_interval
from bda_cli.readers.table import Request, Table

PREAMBLE = 1000  # lines in which the header is looked for
SAMPLE = 200  # rows at the end, which show what a row looks like
_LISTED = 8  # skipped lines that are named

Row = list[str]


class Grid:
    """`rows` are by their line. Those in `comments` have lost their mark, and are never data."""

    def __init__(self, rows: dict[int, Row], comments: set[int], request: Request) -> None:
        rows, self.units = headers.without_units(rows, comments)
        self.rows = rows
        self.comments = comments
        self.request = request
        self.names = {name.casefold() for name in request.names}
        data = (row for n, row in reversed(rows.items()) if n not in comments)
        sample = list(islice((row for row in data if any(map(cells.is_value, row[:50]))), SAMPLE))
        if not sample:
            raise InputError(f"{request.path} has no rows of numbers. Give one row for each time.")
        # Of equally common shapes the last wins, as a short file has fewer rows than lines of metadata.
        shapes = Counter(map(_shape, sample))
        values = {shape: rows * shape.count("0") for shape, rows in shapes.items()}
        if _shape(sample[0]) in values:  # the first row has the benefit of the doubt
            values[_shape(sample[0])] *= 2
        self.shape = max(values, key=values.__getitem__)
        titled = self.shape[0] == "a"
        alike = [row for row in sample if len(row) == len(self.shape) and (_shape(row)[0] == "a") == titled]
        kinds = [Counter(column) for column in zip(*map(_shape, alike), strict=True)]
        self.numeric = [i for i, kind in enumerate(kinds) if kind["0"] > kind["a"]]
        texts = [(i, cell) for i, cell in enumerate(alike[0]) if kinds[i]["a"]]
        self.labels = {i: cell for i, cell in texts if all(row[i] == cell for row in alike)}
        self.header, self.first = self._locate()

    def table(self, format: str, delimiter: str = "") -> Table:
        path = self.request.path
        rows = self.rows
        lines = [n for n, row in rows.items() if n >= self.first and n not in self.comments and any(row)]
        last = next((n for n in reversed(lines) if not self._is_titled(rows[n])), 0)
        skipped = {n for n in lines if self._is_status(rows[n]) or n > last}
        places = [n for n in lines if n not in skipped]
        if not places:
            raise InputError(f"{path} has no rows of numbers. Give one row for each time.")
        body = [rows[n] for n in places]
        above = {n: rows[n] for n in rows if n < places[0] and any(rows[n])}
        width = Counter(map(len, body)).most_common(1)[0][0]
        headings, used = headers.read(above, self.header, self.comments, width)
        headings = [each._replace(unit=self.units.get(at, each.unit)) for at, each in enumerate(headings)]
        blanks = (n for n, row in rows.items() if places[0] < n < places[-1] and not any(row))
        table = Table(
            path=path,
            format=format,
            headings=headings,
            width=len(headings) or width,
            column=cache(lambda at: [row[at] if at < len(row) else "" for row in body]),
            places=places,
            place="line",
            header=f"line {self.header}",
            blank=next((n for n in blanks if n not in self.comments), None),
            interval=stated_interval(
                [*above.values(), *(body[:20] if self.shape[0] != "0" or "a" in _shape(body[0]) else [])]
            ),
            indexed=bool(headings) and (not headings[0].text or bool(headings[0].group)),
        )
        self._note_skipped(table, sorted(above.keys() - used - skipped), sorted(skipped - used))
        _check_widths(table, body, delimiter)
        if len(body[-1]) < min(map(len, body[:-1]), default=0):
            table.notes.append(f"only the last row, line {places[-1]}, is short: was the file cut off there?")
        table.mark, table.doubt = (self.request.mark, "") if self.request.mark else _mark(body, delimiter)
        return table

    def _locate(self) -> tuple[int, int]:
        """The header's line, or 0, and the line at which the rows start."""
        rows = self.rows
        width = len(self.shape)
        data = (n for n, row in rows.items() if n not in self.comments)
        solid = next(n for n in data if _shape(rows[n]) == self.shape)
        earlier = [n for n in reversed(rows) if n < solid and any(rows[n])]
        fitting = {n for n in earlier if n not in self.comments and self._fits(rows[n])}
        above = list(islice((n for n in earlier if n not in fitting), PREAMBLE))
        known = {
            n: self._known(rows[n])
            for n in above
            if not _is_entry(rows[n]) or (n in above[:2] and len(rows[n]) == width)
            if n not in self.comments or len(rows[n]) >= len(self.shape.rstrip())
        }
        if any(known.values()):
            header = max(known, key=known.__getitem__)
            return header, header + 1
        reach = above[-1] if len(above) == PREAMBLE else 0
        candidates = (n for n in earlier if n >= reach and n not in self.comments)
        first = min([solid, *(n for n in candidates if self._is_like_data(rows[n]))])
        sparse = list(takewhile(fitting.__contains__, (n for n in earlier if n < first)))
        for n in [n for n in above if n < first][:3]:
            if self._could_be_the_header(n):
                return n, min([first, *sparse])
            if n in self.comments and any(map(str.isalpha, "".join(rows[n]))):
                break  # it is prose, and so are those above it
        return 0, min([first, *(n for n in sparse if len(rows[n]) >= width)])

    def _could_be_the_header(self, line: int) -> bool:
        """Whether it has names, and about one for each column."""
        row = self.rows[line]
        width = len(self.shape)
        if line in self.comments:
            wide = len(row) == width
        elif width == 1:
            wide = len(row) >= self._widest()
        else:
            wide = sum(map(bool, row)) >= width - 1
        return wide and "a" in _shape(row) and (not _is_entry(row) or len(row) == width)

    def _widest(self) -> int:
        """The cells of the longest row. Others may stop short of their empty ones."""
        return max(len(row) for n, row in self.rows.items() if n not in self.comments and self._fits(row))

    def _fits(self, row: Row) -> bool:
        """Whether it could be a row with some of its cells empty."""
        kinds = _shape(row)
        misplaced = any((own, usual) == ("a", "0") for own, usual in zip(kinds, self.shape, strict=False))
        return "0" in kinds and not misplaced and not self._is_titled(row)

    def _known(self, row: Row) -> int:
        spellings = (map(str.casefold, cells.heading(cell).spellings) for cell in set(row))
        return sum(not self.names.isdisjoint(each) for each in spellings)

    def _is_like_data(self, row: Row) -> bool:
        values = sum(cells.is_value(cell) or cell.lower() in cells.MISSING - {""} for cell in row)
        return len(row) >= len(self.shape) and 2 * values > self.shape.count("0") and not self._is_titled(row)

    def _is_titled(self, row: Row) -> bool:
        """Whether it starts with a word where the rows do not."""
        return self.shape[0] != "a" and cells.is_word(row[0])

    def _is_status(self, row: Row) -> bool:
        """Whether it is a message among the rows. A row with a damaged number is not."""
        expected = [row[i] for i in self.numeric if i < len(row)]
        words = sum(map(cells.is_word, expected))
        if len(row) == len(self.shape) and not words and not self._is_titled(row):
            return False
        if all(cells.is_word(cell) or cell.lower() in cells.MISSING for cell in expected):
            return bool(words) or any(map(cells.is_word, row))
        used = max(i for i, cell in enumerate(row) if cell) + 1
        sentence = words and used <= self.numeric[-1] and " " in row[used - 1]
        misplaced = len(row) != len(self.shape) or sentence
        relabelled = any(row[i : i + 1] != [text] for i, text in self.labels.items() if i < self.numeric[-1])
        return bool(misplaced and (words or relabelled)) or (self._is_titled(row) and 0 not in self.numeric)

    def _note_skipped(self, table: Table, before: list[int], among: list[int]) -> None:
        places = table.places
        if before:
            start = f"which start at line {places[0]}"
            table.notes.append(f"{len(before):,} line(s) skipped before the rows, {start}")
        comments = sum(places[0] < n for n in self.comments)
        if comments:
            table.notes.append(f"{comments} comment line(s) among the rows")
        if among:
            listed = listing(among, _LISTED)
            example = " ".join(filter(None, self.rows[among[0]]))[:40]
            table.notes.append(f"{len(among):,} line(s) of text skipped, such as {example!r}: line {listed}")


def _shape(row: Row) -> str:
    """For each cell, 0 for a value, a for other text, and a blank for none."""
    return "".join(map(_kind, row))


def _kind(cell: str) -> str:
    if cells.is_value(cell):
        return "0"
    return " " if cell.lower() in cells.MISSING else "a"


def _is_entry(row: Row) -> bool:
    """Whether it is a name with its values, as in a block of metadata."""
    return re.fullmatch(r"a[ 0]*0 *", _shape(row)) is not None


def _check_widths(table: Table, body: list[Row], delimiter: str) -> None:
    for row, content in enumerate(body):
        if any(content[table.width :]):
            remedy = "Remove the surplus, or put numbers with a decimal comma in quotes."
        elif delimiter == " " and len(content) < table.width:
            remedy = "Write NaN for a gap."
        else:
            continue
        raise table.fault(row, f"the row has {len(content)} cells, not {table.width}. {remedy}")


def _mark(rows: list[Row], delimiter: str) -> tuple[str, str]:
    """The decimal mark, and the mark that is in doubt, if any."""
    certain, possible = cells.decimal_marks(cell for row in rows for cell in row)
    if len(certain) == 2:  # the minority is then reported as unreadable, with its line
        text = "".join(cell for row in rows for cell in row if cells.is_number(cell))
        return max(".,", key=text.count), ""
    if certain:
        return certain.pop(), ""
    usual = "," if delimiter == ";" else "."
    return usual, "".join(possible - {usual})
