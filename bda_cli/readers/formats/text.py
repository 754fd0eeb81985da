"""Tables in text files, plain or compressed: from bytes to rows of cells."""

import csv
import re
from importlib import import_module
from itertools import pairwise
from pathlib import Path

from bda_cli.common import limits
from bda_cli.common.errors import InputError
from bda_cli.common.text import decoded, read_bytes
from bda_cli.readers import cells
from bda_cli.readers.formats import dialects, records
from bda_cli.readers.formats.headers import unit_of
from bda_cli.readers.formats.layout import PREAMBLE, SAMPLE, Grid
from bda_cli.readers.formats.sizes import check_bytes
from bda_cli.readers.table import Request, Table

WHITESPACE = " "
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", WHITESPACE: "blanks"}
_COMPRESSIONS = {b"\x1f\x8b": "gzip", b"BZh91AY": "bz2", b"\xfd7zXZ\0": "lzma"}
_LARGE = 2**20  # bytes, from which a compiled parser is worth its import
# A spreadsheet's errors, such as #DIV/0!, are cells and no comments. So is a "#" in quotes.
_COMMENT = re.compile(r'\s*(?!"[#%]"[,;|\t])"?(?:#(?!N/A|[A-ZÜ/0]+[!?])|%|//|!)+')
_OPEN_CELL = re.compile(r'(?:^|[,;|\t]) *"(?:[^"]|"")*$')
# A quoted cell, a timestamp with a blank in it, or a word with its unit in brackets.
_WORD = re.compile(r'"([^"]*)"|(\d{4}-\d\d-\d\d \d\d:\S+|\S+(?: [(\[][^()\[\]]*[)\]])?)')
# A matrix as MATLAB or Python prints it.
_OPENING = re.compile(r"^\s*(?:\w+\s*=\s*)?\[+(?=\s*(?:[-+.\d]|NaN|$))")
_CLOSING = re.compile(r"\s*\]*\s*[;,]?\s*$")


_SEVERAL = re.compile(r"\s*[-+.\d]+[,;|\t]")
_JSON = re.compile(r'\s*\[?\s*\{\s*"')


def read(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        start = file.read(8) if path.is_file() else b""
    for signature, name in _COMPRESSIONS.items():
        if start.startswith(signature):
            return from_bytes(_unpacked(path, name), request, f"{name} text")
    size = path.stat().st_size
    if size > _LARGE:
        check_bytes(path, size)
        table = _large(path, request, "text")
        if table:
            return table
    return from_bytes(read_bytes(path, limits.DATA_BYTES), request, "text", tried=True)


def from_bytes(data: bytes, request: Request, format: str, tried: bool = False) -> Table:
    table = _large(data, request, format) if len(data) > _LARGE and not tried else None
    if table:
        return table
    text = decoded(data, request.path, request.encoding)
    if _JSON.match(text):
        return records.read(text, request)
    grid, delimiter = _grid(text, request)
    return grid.table(_with_delimiter(format, delimiter), delimiter)


def _with_delimiter(format: str, delimiter: str) -> str:
    return f"{format} with {_DELIMITERS.get(delimiter, repr(delimiter))}"


def _unpacked(path: Path, module: str) -> bytes:
    """Measured in pieces first, so that a small file cannot fill the memory."""
    try:
        with import_module(module).open(path) as file:
            total = 0
            while piece := file.read(2**20):
                total = total + len(piece)
                check_bytes(path, total)
            file.seek(0)
            return bytes(file.read())
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is damaged or incomplete ({error}). Copy or write it again.") from None


def _large(source: Path | bytes, request: Request, format: str) -> Table | None:
    """The layout from both ends of the file, and the rows by Arrow; or None if they are not plain enough."""
    from bda_cli.readers.formats import plain_rows

    ends = plain_rows.ends(source, PREAMBLE + SAMPLE, SAMPLE)
    if not ends:
        return None
    try:
        text = decoded(ends, request.path, request.encoding)
        if _JSON.match(text):
            return None
        grid, delimiter = _grid(text, request)
        sample = grid.table(_with_delimiter(format, delimiter), delimiter)
    except InputError:
        return None
    return plain_rows.completed(sample, source, delimiter, len(grid.shape))


def _grid(text: str, request: Request) -> tuple[Grid, str]:
    lines = dialects.plain(_lines(text))
    delimiter = request.delimiter
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0][1], re.IGNORECASE) if lines else None
    if declared:
        delimiter = delimiter or declared[1]
        lines = lines[1:]
    lines = _without_brackets(lines)
    delimiter = delimiter or _delimiter(_sample(lines))
    comments = {number for number, line in lines if _COMMENT.match(line)}
    bare_lines = {number: _COMMENT.sub("", line, 1) if number in comments else line for number, line in lines}
    rows = {number: _split(line, delimiter) or [""] for number, line in bare_lines.items()}
    grid = Grid(rows, comments, request)
    if delimiter == WHITESPACE and grid.header and len(rows[grid.header]) > len(grid.shape):
        _mend_wide_header(grid, rows, bare_lines[grid.header])
    return grid, delimiter


def _without_brackets(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Of a matrix as MATLAB writes it. Other lines stay as they are."""
    opened = next((number for number, line in lines[:PREAMBLE] if _OPENING.match(line)), None)
    if opened is None or not re.search(r"\][;,]?\s*$", lines[-1][1]):
        return lines
    bare = ((n, _CLOSING.sub("", _OPENING.sub("", line), 1) if n >= opened else line) for n, line in lines)
    return [(number, line) for number, line in bare if line.strip()]


def _mend_wide_header(grid: Grid, rows: dict[int, list[str]], line: str) -> None:
    """A header with more words than there are columns has blanks in its names, or else it is prose."""
    names = re.split(r"\s{2,}|\t", line.strip())
    widths_below = (len(row) for n, row in rows.items() if n > grid.header)
    if len(names) == len(grid.shape):
        grid.rows[grid.header] = names
    elif grid.header in grid.comments or len(rows[grid.header]) not in widths_below:
        grid.header = 0


def _lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold anything, with their numbers. A quoted cell may go on over several."""
    lines = text.split("\n")
    odd = [i for i, line in enumerate(lines) if line.count('"') % 2 and not _COMMENT.match(line)]
    for first, last in pairwise(odd):
        opens = _OPEN_CELL.search(lines[first])
        closes = not _OPEN_CELL.search(lines[last])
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


def _sample(lines: list[tuple[int, str]]) -> list[str]:
    """The last rows. Where those have one cell each, the last that begin with a number and have more."""
    last = [line for _, line in lines[-SAMPLE:] if not _COMMENT.match(line)]
    if any(map(_SEVERAL.match, last)) or not last or not cells.is_number(last[-1].strip()):
        return last
    return [line for _, line in lines if _SEVERAL.match(line)][-SAMPLE:] or last


def _delimiter(sample: list[str]) -> str:
    """The separator under which the largest share of the text reads as values."""

    def merit(delimiter: str) -> float:
        split = [_split(line, delimiter) for line in sample]
        rows = [row for row in split if len(row) > 1]
        # "1 234" is one number, but "1.5 2.5" and "1,2,3" are not.
        return sum(len(cell) for row in rows for cell in row if cells.is_one_value(cell) or unit_of(cell))

    best = max(_DELIMITERS, key=merit)
    if best == WHITESPACE:  # a name such as `spare 1` must not decide that
        sample = [line for line in sample if all(map(cells.is_value, _split(line, best)[1:]))] or sample
        return "\t" if merit("\t") >= merit(best) > 0 else best
    return best
