"""Columns of a table, in the order of their times."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.readers.durations import SECONDS, Times, aligned
from bda_cli.readers.table import Table

_LONG = "If a column tells several series apart, choose one with observations.where={column:value}."


class Stretch(NamedTuple):
    """The columns that share a clock."""

    times: Times
    rows: Any  # of the table
    values: dict[int, Array]  # by their position in the result


@dataclass
class Series:
    path: str
    place: str
    times: Times
    values: Array  # (row, column), NaN where missing
    places: Any
    time_unit: str | None = None  # the model's
    read: set[int] = field(default_factory=set)  # the table's columns that went into it
    notes: list[str] = field(default_factory=list)
    warnings: list[RunWarning] = field(default_factory=list)

    @property
    def _seconds(self) -> Fraction:
        """Numbers without a unit are taken to be in the model's."""
        return SECONDS[self.time_unit or "s"] if self.times.in_seconds else Fraction(1)

    @property
    def tick(self) -> float:
        return float(self._seconds)

    @property
    def unit(self) -> str:
        return self.time_unit or "s" * self.times.in_seconds

    @property
    def dates(self) -> str | None:
        return self.times.calendar

    def since(self, row: int | None) -> Array:
        """The times from that row, or else the model's t, which counts dates from the first row."""
        return self.times.since(self._tick_at(row), self._seconds)

    def start(self, row: int | None) -> tuple[float, float]:
        """That moment on the file's clock, and as the model's t."""
        moment = self.times._replace(ticks=np.array([self._tick_at(row)], dtype=object))
        return float(moment.since()[0]), float(moment.since(self._tick_at(None), self._seconds)[0])

    def t_of(self, date: str, key: str) -> float:
        """The model's t at an ISO date."""
        try:
            seconds = np.datetime64(date, "us").astype(np.int64) / 1e6
        except ValueError:
            raise InputError(f"{key} is {date!r}. Give a number, or a date such as 2024-03-01.") from None
        if not self.dates:
            raise InputError(f"{key} is {date!r}, but the times in {self.path} are no dates. Give a number.")
        return float(seconds - self.start(0)[0]) / self.tick

    def _tick_at(self, row: int | None) -> Any:
        return 0 if row is None and not self.dates else self.times.ticks[row or 0 :][:1].tolist()[0]

    def fault(self, row: int, problem: str) -> InputError:
        return InputError(f"{self.path}, {self.place} {self.places[row]}: {problem}")


def merged(table: Table, stretches: Sequence[Stretch], repeats: str | None, segment: int | None) -> Series:
    """One row for each time."""
    stretches = [_segment(table, each, segment) for each in stretches]
    clocks = aligned([each.times for each in stretches])
    width = sum(len(each.values) for each in stretches)
    places = np.asarray(table.places)
    if len(stretches) == 1 and (clocks[0].ticks[1:] > clocks[0].ticks[:-1]).all():
        values = (
            np.array([stretches[0].values[i] for i in range(width)]).reshape(width, len(clocks[0].ticks)).T
        )
        return Series(table.path, table.place, clocks[0], values, places[stretches[0].rows])
    ticks, first, where = np.unique(
        np.concatenate([clock.ticks for clock in clocks]), return_index=True, return_inverse=True
    )
    values = np.full((len(ticks), width), np.nan)
    ends = np.cumsum([0, *(len(clock.ticks) for clock in clocks)])
    for stretch, (low, high) in zip(stretches, pairwise(ends), strict=True):
        for i, column in stretch.values.items():
            present = ~np.isnan(column)
            _fill(
                table, values[:, i], where[low:high][present], column[present], stretch.rows[present], repeats
            )
        late = int((np.diff(where[low:high]) < 0).sum())
        if late:
            table.notes.append(f"rows sorted by time, which ran backwards {late:,} time(s)")
        shared = high - low - len(np.unique(where[low:high]))
        if shared:
            table.notes.append(f"{shared:,} row(s) merged with another of the same time")
    rows = np.concatenate([each.rows for each in stretches])[first]
    return Series(table.path, table.place, clocks[0]._replace(ticks=ticks), values, places[rows])


def _fill(table: Table, out: Array, where: Any, values: Array, rows: Any, repeats: str | None) -> None:
    order = slice(None) if repeats == "last" else slice(None, None, -1)
    targets, chosen = np.unique(where[order][::-1], return_index=True)
    out[targets] = values[order][::-1][chosen]
    if repeats == "mean":
        out[targets] = np.bincount(where, values)[targets] / np.bincount(where)[targets]
    for at in np.flatnonzero(out[where] != values)[: int(repeats is None)]:
        remedy = f"Set observations.duplicates to mean, first or last. {_LONG}"
        raise table.fault(rows[at], f"time repeats, with another value. {remedy}")


def _segment(table: Table, stretch: Stretch, segment: int | None) -> Stretch:
    """The chosen part of rows whose clock restarts."""
    ticks = stretch.times.ticks
    if (ticks[1:] >= ticks[:-1]).all() and not segment:
        return stretch
    columns = stretch.values.values() or [np.zeros(len(ticks))]
    present = (np.flatnonzero(~np.isnan(column)) for column in columns)
    starts = sorted({int(rows[at]) for rows in present for at in _restarts(ticks[rows])})
    if starts and not segment:
        raise table.fault(
            stretch.rows[starts[0]],
            f"time runs backwards: the clock has restarted, so the file holds {len(starts) + 1} recordings."
            f" Choose one with observations.segment, from 1. {_LONG}",
        )
    if segment and segment > len(starts) + 1:
        raise InputError(
            f"observations.segment is {segment}, but {table.path} has {len(starts) + 1}. Count from 1."
        )
    part = slice(*[0, *starts, len(ticks)][(segment or 1) - 1 :][:2])
    values = {i: column[part] for i, column in stretch.values.items()}
    return Stretch(stretch.times._replace(ticks=ticks[part]), stretch.rows[part], values)


def _restarts(ticks: Any) -> list[int]:
    """Where a run of rising times retraces the one before: from its start, or at its very times."""
    falls = (np.flatnonzero(ticks[1:] < ticks[:-1]) + 1).tolist()
    if len(ticks) < 2.4 * (len(falls) + 1):  # shuffled, or reversed
        return []
    restarts = []
    for begin, fall, end in zip([0, *falls], falls, [*falls[1:], len(ticks)], strict=False):
        before = ticks[begin:fall]
        after = ticks[fall:end]
        again = after[(after <= before[-1]) & (after >= before[0])]
        from_the_start = after[0] <= before[min(1, len(before) - 1)] + (before[-1] - before[0]) // 10
        if len(before) >= 3 and len(again) >= 2 and (from_the_start or len(again) >= 10):
            restarts.append(fall)
    return restarts


def joined(parts: Sequence[Series]) -> Series:
    """The columns of several files, in a row for each time that any has."""
    first, *others = parts
    if not others:
        return first
    for each in others:
        if bool(each.dates) != bool(first.dates) or (each.dates == "clock") != (first.dates == "clock"):
            raise InputError(
                f"{first.path} and {each.path} do not both have dates, so their rows cannot be matched. Give"
                " both one kind of time."
            )
    # Numbers without a unit are in the model's.
    seconds = any(each.times.in_seconds for each in parts)
    clocks = aligned(
        [
            each.times._replace(size=each.times.size * SECONDS[each.time_unit or "s"], in_seconds=True)
            if seconds and not each.times.in_seconds
            else each.times
            for each in parts
        ]
    )
    ticks, where = np.unique(np.concatenate([clock.ticks for clock in clocks]), return_inverse=True)
    columns = []
    places = np.empty(len(ticks), object)
    for each, rows in reversed(
        [*zip(parts, np.split(where, np.cumsum([len(c.ticks) for c in clocks])), strict=False)]
    ):
        columns.append(np.full((len(ticks), each.values.shape[1]), np.nan))
        columns[-1][rows] = each.values
        places[rows] = [f"{place} of {Path(each.path).name}" for place in each.places]
    return replace(
        first,
        times=clocks[0]._replace(ticks=ticks),
        values=np.hstack(columns[::-1]),
        places=places,
        notes=[*first.notes, *(f"{Path(each.path).name}: {note}" for each in others for note in each.notes)],
        warnings=[warning for each in parts for warning in each.warnings],
    )
