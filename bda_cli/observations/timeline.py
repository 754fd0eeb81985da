"""The times of a table's rows, and what happens between them: the inputs and the events."""

import math
from collections.abc import Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, RunWarning, quoted
from bda_cli.dynamics.inputs import signal_table
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.dynamics.stepper import Stepper
from bda_cli.observations.base import Schedule
from bda_cli.readers.series import Series

_FEW = 10  # values in an input that is otherwise empty: too few to be a sampled signal
_INSTANT = 1e-10  # of a record's length: a hundred times what the steps take for one time


class Span(NamedTuple):
    """What the user states about the rows that count."""

    duration: float | None
    t0: float | str | None
    every: int = 1
    guessed: bool = False  # whether the model's start is a mere guess, and so holds at no time of its own
    linear: bool = False  # whether the inputs go on between rows by straight lines


def timeline(
    series: Series, stepper: Stepper, measured: Mapping[str, Mask], inputs: Mapping[str, Array], span: Span
) -> tuple[Schedule, Indices]:
    """A schedule with nothing observed yet, and the rows of the series that it has.

    `measured` says by name which rows have a value. `inputs` have NaN in the others.
    """
    stated = stepper.events.stated if stepper.events else ()
    times, origin, t0 = _since_start(series, span, min(chain(*stated), default=math.inf))
    rows = _assimilated(series, times, span)
    if not any(present[rows].any() for present in measured.values()):
        raise InputError(
            f"{series.path}: the chosen rows and columns are all empty. Check observations.columns."
        )
    if span.duration and span.duration > times[-1] + np.diff(times).max(initial=0):
        message = (
            f"duration is {span.duration:g}, but the data end {times[-1]:g} after the start, and so does the"
            " run. To forecast beyond them, set horizon."
        )
        series.warnings.append(RunWarning("data-end-early", message))
    early = int((times < 0).sum())
    if early:
        message = (
            f"{early:,} row(s) of {series.path} lie before model.t0, and are left out. To use them, lower it."
        )
        series.warnings.append(RunWarning("rows-before-start", message))
    apart = _in_turn(times)

    linear = np.array([span.linear or name in stepper.continuous for name in inputs], bool)
    bridged = [
        _bridged(series, name, apart, values, straight, stepper)
        for (name, values), straight in zip(inputs.items(), linear, strict=True)
    ]
    schedule = Schedule(
        times=times[rows],
        index=np.zeros(0, np.int64),
        variance=np.zeros(0),
        event_times=_event_times(series, times, measured, inputs, stepper.data_columns),
        signals=signal_table(apart, np.reshape(bridged, (len(inputs), len(times))).T, t0, linear),
        origin=origin,
        tick=series.tick,
        dates=series.dates,
        place=series.place,
    )
    return schedule, rows


def _in_turn(times: Array) -> Array:
    """With each row that repeats a time just after the one before, so that its dose counts too."""
    turns = np.arange(len(times)) - times.searchsorted(times)
    return np.asarray(times + turns * _INSTANT * (np.abs(times).max() or 1)) if turns.any() else times


def _since_start(series: Series, span: Span, first_event: float) -> tuple[Array, float, float]:
    """The rows' times since the start, and the start on the file's clock and as the model's t."""
    t = series.since(None)
    t0 = series.t_of(span.t0, "model.t0") if isinstance(span.t0, str) else span.t0
    if t0 is None and not span.guessed and 0 <= t[0] <= t[-1] - t[0]:
        t0 = 0.0
    first_on_clock, first = series.start(0)
    if span.t0 is None and first_event < (first if t0 is None else t0):
        t0 = first_event
    if t0 is None or t0 == first:
        return series.since(0), first_on_clock, first
    origin = first_on_clock - (first - t0) * series.tick if series.dates else t0 * series.tick
    return t - t0, origin, t0


def _assimilated(series: Series, times: Array, span: Span) -> Indices:
    end = (span.duration or np.inf) * (1 + 1e-12)
    rows = np.arange(0, len(times), span.every)
    rows = rows[(times[rows] >= 0) & (times[rows] <= end)]
    if not len(rows):
        raise InputError(
            f"{series.path} leaves no row to assimilate, of its {len(times)}. Give an earlier model.t0, a"
            " longer duration or a smaller observations.every."
        )
    return np.asarray(rows)


def _bridged(series: Series, name: str, times: Array, values: Array, linear: bool, stepper: Stepper) -> Array:
    """An input with its gaps filled: by straight lines if `linear`, and else by its last value."""
    present = ~np.isnan(values)
    if not present.any():
        raise InputError(f"{series.path}: the input {name} has no values. Check observations.columns.")
    if name not in stepper.event_columns:
        _note_gaps(series, name, values, linear)
    if linear:
        return np.interp(times, times[present], values[present])
    return np.asarray(values[present][np.maximum(np.cumsum(present) - 1, 0)])


def _note_gaps(series: Series, name: str, values: Array, linear: bool) -> None:
    gaps = np.flatnonzero(np.isnan(values))
    if not linear and _looks_like_doses(values):
        message = (
            f"The input {name} is mostly empty, and each of its values holds until the next. If they are"
            " doses, move it from model.inputs to model.events, as"
            f" {{column: {name}, set: {{x: x + {name}}}}}. If they do hold, fill in the column."
        )
        series.warnings.append(RunWarning("input-like-doses", message))
    elif len(gaps):
        bridge = "by straight lines" if linear else "by its last value"
        series.notes.append(
            f"the input {name} has {len(gaps):,} missing value(s), from {series.place}"
            f" {series.places[gaps[0]]} on; the gaps are bridged {bridge}"
        )


def _looks_like_doses(column: Array) -> bool:
    """Mostly empty and never back at 0, with few values or the same ones again and again."""
    given = column[~np.isnan(column)]
    repeated = len(given) < _FEW or 2 * len(np.unique(given)) <= len(given)
    return bool(0 < 2 * len(given) < len(column) and (given > 0).all() and repeated)


def _event_times(
    series: Series,
    times: Array,
    measured: Mapping[str, Mask],
    inputs: Mapping[str, Array],
    names: Sequence[str],
) -> dict[str, Array]:
    """A row with nothing but its time is a measurement that was lost, so a count starts anew there too."""
    filled = {**measured, **{name: ~np.isnan(values) for name, values in inputs.items()}}
    empty = ~np.any([*filled.values()], axis=0)
    filled[MEASUREMENTS] = np.any([*measured.values()], axis=0) | empty
    for name in names:
        if name not in filled:
            raise InputError(
                f"model.events has the column {quoted(name)}, which {series.path} lacks. Add it."
            )
    doses = [name for name in names if name in inputs]
    apart = _in_turn(times)
    return {
        name: np.unique((apart if name in doses else times)[filled[name] & (times >= 0)]) for name in names
    }
