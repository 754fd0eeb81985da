"""Columns of a table, in the order of their times."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.readers.durations import SECONDS, Times, aligned
from bda_cli.readers.repeats import SEVERAL, Repeats, merge, turns
from bda_cli.readers.table import Table

_OTHER_CLOCK = 1000  # times their lengths, between two files. No run could use the one for the other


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


def merged(table: Table, stretches: Sequence[Stretch], repeats: Repeats, segment: int | None) -> Series:
    """One row for each time, or for each of the measurements at one time."""
    if segment or repeats.rule != "keep":  # replicates may come in any order
        stretches = [_segment(table, each, segment) for each in stretches]
    clocks = aligned([each.times for each in stretches])
    width = sum(len(each.values) for each in stretches)
    places = np.asarray(table.places)
    if len(stretches) == 1 and (clocks[0].ticks[1:] > clocks[0].ticks[:-1]).all():
        values = (
            np.array([stretches[0].values[i] for i in range(width)]).reshape(width, len(clocks[0].ticks)).T
        )
        return Series(table.path, table.place, clocks[0], values, places[stretches[0].rows])
    own_turns = [
        turns(table, clock.ticks, each.rows, each.values, repeats)
        for clock, each in zip(clocks, stretches, strict=True)
    ]
    ticks, first, where = _common_rows([clock.ticks for clock in clocks], own_turns)
    values = np.full((len(ticks), width), np.nan)
    for stretch, clock, rows in zip(stretches, clocks, where, strict=True):
        merge(values, rows, stretch.values, repeats)
        _note_order(table, clock.ticks, rows)
    rows = np.concatenate([each.rows for each in stretches])[first]
    return Series(table.path, table.place, clocks[0]._replace(ticks=ticks), values, places[rows])


def _common_rows(ticks: Sequence[Any], own_turns: Sequence[Any]) -> tuple[Any, Any, list[Any]]:
    """For each time and turn: the time, the first row that goes there; and where each part's rows go."""
    times, moment = np.unique(np.concatenate(ticks), return_inverse=True)
    turn = np.concatenate(own_turns)
    _, first, where = np.unique(moment * (turn.max() + 1) + turn, return_index=True, return_inverse=True)
    return times[moment[first]], first, np.split(where, np.cumsum([len(each) for each in ticks])[:-1])


def _note_order(table: Table, ticks: Any, where: Any) -> None:
    late = int((ticks[1:] < ticks[:-1]).sum())
    if late:
        table.notes.append(f"rows sorted by time, which ran backwards {late:,} time(s)")
    kept = len(np.unique(where))
    if kept < len(ticks):
        table.notes.append(f"{len(ticks) - kept:,} row(s) merged with another of the same time")
    again = kept - len(np.unique(ticks))
    if again:
        table.notes.append(f"{again:,} row(s) repeat a time, and each counts by itself")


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
            f" Choose one with observations.segment, from 1. {SEVERAL}",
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
    _check_overlap(parts, clocks)
    own_turns = [np.arange(len(each.ticks)) - each.ticks.searchsorted(each.ticks) for each in clocks]
    ticks, _, where = _common_rows([clock.ticks for clock in clocks], own_turns)
    columns = []
    places = np.empty(len(ticks), object)
    for each, rows in reversed([*zip(parts, where, strict=True)]):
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


def _check_overlap(parts: Sequence[Series], clocks: Sequence[Times]) -> None:
    """Files whose times lie far apart, beside their lengths, are on different clocks."""
    ends = np.array([each.since()[[0, -1]] for each in clocks], float)
    length = np.ptp(ends, axis=1).sum()
    for part, (start, end) in zip(parts[1:], ends[1:], strict=True):
        if max(start - ends[0, 1], ends[0, 0] - end) > _OTHER_CLOCK * length > 0:
            raise InputError(
                f"{parts[0].path} has times from {ends[0, 0]:.10g} to {ends[0, 1]:.10g}, and {part.path} from"
                f" {start:.10g} to {end:.10g}, so they are on different clocks. Count both from one moment."
            )
