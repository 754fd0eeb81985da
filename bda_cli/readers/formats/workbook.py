"""Spreadsheets: .xlsx by openpyxl, which shows error cells as such, and .xls and .ods by calamine."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from bda_cli.common.errors import InputError
from bda_cli.readers.cells import is_value, spelled
from bda_cli.readers.formats import text
from bda_cli.readers.formats.layout import Grid
from bda_cli.readers.formats.sizes import check_archive, check_bytes, check_values
from bda_cli.readers.table import Request, Table

Sheets = dict[str, Callable[[], Iterable[Iterable[Any]]]]


def read(path: Path, request: Request) -> Table:
    members = []
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            check_archive(path)
            with zipfile.ZipFile(path) as archive:
                members = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
                if len(members) == 1:
                    return text.from_bytes(archive.read(members[0]), request, "zipped text")
                if "content.xml" in members:
                    _check_repeats(path, archive.read("content.xml"))
    check_bytes(path, path.stat().st_size)
    excel = "xl/workbook.xml" in members
    if members and not excel and not {"content.xml", "xl/workbook.bin"} & set(members):
        raise InputError(
            f"{path} is an archive of {len(members)} files, and no workbook. Unpack it, and name one."
        )
    with (_excel if excel else _calamine)(path) as sheets:
        grids = {name: _grid(path, sheets[name]()) for name in _chosen(sheets, request)}
    filled = [
        name for name, rows in grids.items() if sum(any(map(is_value, row[:50])) for row in rows.values()) > 1
    ] or list(grids)[:1]
    tables = {}
    for name in filled if len(filled) > 1 else ():
        with suppress(InputError):
            tables[name] = Grid(grids[name], set(), request).table("")
    known = {name.casefold() for name in request.names}
    named = [name for name in tables if any(each.name.casefold() in known for each in tables[name].headings)]
    candidates = named or filled
    if len(candidates) > 1:
        remedy = f"Choose in observations.dataset from: {', '.join(candidates)}."
        raise InputError(f"{path} has several sheets with data. {remedy}")
    table = Grid(grids[candidates[0]], set(), request).table("xlsx" if excel else "ods" if members else "xls")
    table.place = "row"
    table.header = table.header.replace("line", "row")
    table.notes += [f"sheet {candidates[0]}, of {', '.join(sheets)}"] * (len(sheets) > 1)
    return table


def _chosen(sheets: Sheets, request: Request) -> list[str]:
    names = list(sheets)
    by = {str(i): name for i, name in enumerate(names, 1)} | {name.casefold(): name for name in names}
    if request.dataset is None:
        return names
    if request.dataset.casefold() not in by:
        remedy = f"Choose from: {', '.join(names)}."
        raise InputError(f"observations.dataset: {request.path} has no sheet {request.dataset!r}. {remedy}")
    return [by[request.dataset.casefold()]]


def _grid(path: Path, rows: Iterable[Iterable[Any]]) -> dict[int, list[str]]:
    """The rows that hold anything, by their number, and without the empty columns on the right."""
    grid = {}
    count = 0
    for number, row in enumerate(rows, 1):
        cells = [spelled(value) for value in row]
        count = count + len(cells)
        check_values(path, count)
        while cells and not cells[-1]:
            cells.pop()
        grid[number] = cells
    width = max(map(len, grid.values()), default=0)
    check_values(path, width * len(grid))
    return {number: cells + [""] * (width - len(cells)) for number, cells in grid.items()}


@contextmanager
def _excel(path: Path) -> Iterator[Sheets]:
    import openpyxl

    def rows(sheet: Any) -> Any:
        sheet.reset_dimensions()  # which many writers get wrong
        return sheet.iter_rows(values_only=True)

    with (
        path.open("rb") as file,
        warnings.catch_warnings(action="ignore"),  # of styles and extensions
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
    ):
        yield {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


@contextmanager
def _calamine(path: Path) -> Iterator[Sheets]:
    from python_calamine import CalamineWorkbook

    with path.open("rb") as file:
        book = CalamineWorkbook.from_filelike(file)

    def rows(name: str) -> Any:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    yield {name: partial(rows, name) for name in book.sheet_names}


def _check_repeats(path: Path, content: bytes) -> None:
    """An .ods file can repeat a row or a cell any number of times in a few bytes."""
    total = 0
    for row in content.split(b"<table:table-row")[1:]:
        if b"office:value" in row:
            head, _, body = row[: row.rfind(b"office:value")].partition(b">")
            down, across = (re.findall(rb'-repeated="(\d{1,15})"', part) for part in (head, body))
            total += max([1, *map(int, down)]) * (body.count(b"<table:table-cell") + sum(map(int, across)))
    check_values(path, total)
