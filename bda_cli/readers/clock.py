"""The time of each row of a table."""

from decimal import Decimal

from bda_cli.common.errors import InputError
from bda_cli.readers.table import Table

TIMES = ("t", "time", "timestamp", "datetime", "seconds", "date")
FRAMES = ("frame", "frames", "frame_number", "frame number")
_SECONDS = {"ms": "1e-3", "msec": "1e-3", "us": "1e-6", "µs": "1e-6", "μs": "1e-6", "ns": "1e-9"}
_SECONDS |= {"min": "60", "h": "3600"}


def position(table: Table, column: int | str | None, rate: float | None) -> int | None:
    """The column of times or, given a rate, of frame numbers: as chosen, or else by its name."""
    if column is not None:
        return table.locate(column, "observations.time_column")
    names = (*FRAMES, *TIMES) if rate else TIMES
    return next((at for name in names if (at := table.find(name)) is not None), None)


def times(table: Table, column: int | str | None, rate: float | None) -> list[Decimal]:
    at = position(table, column, rate)
    if at is None:
        return _counted(table, rate)
    values, in_seconds = table.times(at)
    for row in range(1, len(values)):
        if values[row] <= values[row - 1]:
            verb = "repeats" if values[row] == values[row - 1] else "runs backwards"
            raise table.fault(row, f"time {verb}. Sort the rows by time, one row for each.")
    heading = table.headings[at] if table.headings else None
    if rate is not None:
        if in_seconds or (column is None and heading and heading.name.casefold() in TIMES):
            raise InputError(
                f"observations.rate is given, but {table.path} has times. Remove it or, if they are"
                " frame numbers, name their column in observations.time_column."
            )
        return [frame / Decimal(repr(rate)) for frame in values]
    if heading and not in_seconds and (factor := _SECONDS.get(heading.unit.lower())):
        table.notes.append(f"times converted from {heading.unit} to seconds")
        return [time * Decimal(factor) for time in values]
    return values


def _counted(table: Table, rate: float | None) -> list[Decimal]:
    if rate is None:
        raise InputError(
            f"{table.path} has no time column. Name one in observations.time_column, or give"
            " observations.rate, in rows or frames a second."
        )
    if table.blank:
        raise InputError(
            f"{table.path}, line {table.blank}: without times, an empty row may or may not be a lost"
            " frame. Write NaN in its cells, or delete it."
        )
    return [row / Decimal(repr(rate)) for row in range(len(table.places))]
