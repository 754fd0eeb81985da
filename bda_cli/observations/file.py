"""Measurements from a user's file."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Any, Literal, Self

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, RunWarning, quoted
from bda_cli.common.settings import Count, Default, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import signal_table
from bda_cli.dynamics.parts import MEASUREMENTS
from bda_cli.observations import columns as reading
from bda_cli.observations import noise
from bda_cli.observations.base import Observations, Schedule, indices
from bda_cli.observations.columns import Columns
from bda_cli.observations.errors import impossible
from bda_cli.observations.mapping import Column
from bda_cli.readers.series import Series
from bda_cli.readers.source import Source

_LAST: dict[str, Schedule] = {}


@settings
class File(Observations, Source):
    """Measurements from the file at `path`, or from `data`, a DataFrame or a mapping of arrays.

    Parameters
    ----------
    columns : mapping
        The column of each quantity or input that has none under its own name: a name, a position from 1,
        or a `Column`.
    every : int
        Assimilate every Nth row. Inputs keep their full rate.
    start : "auto", "model" or "file"
        Keep the model's start unless the data reject it; take it as given; or take it as a mere guess.
    hold : "previous" or "linear"
        How inputs go on between rows.
    """

    columns: Mapping[str, Column | Count | str] = field(default_factory=dict)
    every: Count = 1
    start: Literal["auto", "file", "model"] = "auto"
    hold: Literal["previous", "linear"] = "previous"

    def check(self) -> None:
        Source.check(self)
        for name, spec in self._specs().items():
            if spec.time_column and not spec.path:
                raise InputError(
                    f"observations.columns.{name}.time_column is that of another file. Give its path."
                )
            if spec.scale == 0:
                raise InputError(
                    f"observations.columns.{name}.scale is 0. Give the size of one unit of the file."
                )

    def recordings(self) -> list[Self]:
        """One for each path."""
        return (
            [self] if isinstance(self.path, str | None) else [replace(self, path=each) for each in self.path]
        )

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        """Read the file, unless the last call did just that, as for most jobs of a sweep."""
        checksum = self._checksums()
        shape = system.quantities, system.order, system.inputs, system.event_columns
        key = repr(
            (
                self,
                shape,
                sorted(system.angles),
                sorted(system.continuous),
                duration,
                type(duration),
                t0,
                checksum,
            )
        )
        if key not in _LAST:
            _LAST.clear()
            found = reading.read(self, self._specs(), system, self.chosen(system))
            with self.pointing_to_peek():
                _LAST[key] = replace(self._scheduled(found, system, duration, t0), checksum=checksum)
        return _LAST[key]

    def _checksums(self) -> str:
        found = []
        for source, _ in reading.sources(self, self._specs()):
            with source.pointing_to_peek():
                found.append(f"sha256:{source.checksum()}")
        return " ".join(found)

    def _specs(self) -> dict[str, Column]:
        return {name: c if isinstance(c, Column) else Column(column=c) for name, c in self.columns.items()}

    def _scheduled(
        self, found: Columns, system: System, duration: float | None, t0: float | str | None
    ) -> Schedule:
        series = found.series
        names = list(found.observed)
        values = np.transpose([*found.observed.values()])
        index = indices(system, names, "observations.columns")
        errors = self.error_model(system, names, bool(found.sides))
        marked = np.transpose(
            [np.nan_to_num(found.sides.get(name, 0 * values[:, 0])).round() for name in names]
        )
        sides = errors.sides(values, marked) if errors else marked
        variance, correlation, variances = self._variances(found, values, sides, system.angles)
        times, origin, t0 = since_start(series, t0, self.start == "file")
        rows = self._assimilated(series, times, values, duration)
        tally = f"{len(rows):,} of {len(times):,} rows assimilated"
        early = int((times < 0).sum())
        if early:
            tally += f"; {early:,} lie before model.t0"
        if (
            duration
            and not isinstance(duration, Default)
            and duration > times[-1] + np.diff(times).max(initial=0)
        ):
            message = (
                f"duration is {duration:g}, but the data end {times[-1]:g} after the start, and so does the"
                " run. To forecast beyond them, set horizon."
            )
            series.warnings.append(RunWarning("data-end-early", message))
        linear = np.array(
            [self.hold == "linear" or name in system.continuous for name in system.inputs], bool
        )
        bridged = _bridged(found, times, linear, system.event_columns)
        return Schedule(
            times=times[rows],
            index=index,
            variance=variance,
            correlation=correlation,
            errors=errors,
            marked=marked[rows] if found.sides else None,
            event_times=_event_times(found, times, system.event_columns),
            values=np.ascontiguousarray(values[rows]),
            variances=None if variances is None else variances[rows],
            signals=signal_table(times, bridged, t0, linear),
            origin=origin,
            tick=series.tick,
            dates=series.dates,
            start=self.start,
            places=series.places[rows],
            place=series.place,
            units=found.units | {"": series.unit},
            notes=(tally, *series.notes),
            warnings=tuple(series.warnings),
        )

    def _variances(
        self, found: Columns, values: Array, sides: Array, angles: frozenset[str]
    ) -> tuple[Array, Array | None, Array | None]:
        """The usual variances, their correlations, and the variances of each row if those differ."""
        series = found.series
        names = list(found.observed)
        stds = found.stds
        variance, correlation = self.variances(names, optional=list(stds))
        rows = np.tile(variance, (len(values), 1)) if stds else None
        for i, name in enumerate(names):
            present = ~np.isnan(values[:, i])
            kind = self.errors.get(name, "constant")
            low = (self.limits.get(name) or [None])[0]
            for row in np.flatnonzero(
                impossible(kind, np.maximum(values[:, i], -np.inf if low is None else low))
            ).tolist():
                raise series.fault(
                    row,
                    f"{name} is {values[row, i]:g}, which observations.errors.{name}={kind} cannot give. Mend"
                    " it, leave it empty, or write a limit such as <0.05.",
                )
            if name in stds and kind != "constant":
                raise InputError(
                    f"observations.columns.{name}.std and observations.errors.{name} both give its error."
                    " Remove one."
                )
            if name in stds and present.any():
                for row in np.flatnonzero(present & ~(stds[name] > 0)).tolist():
                    raise series.fault(
                        row, f"the standard deviation of {name} is missing or not above 0. Mend it."
                    )
                variance[i] = np.median(stds[name][present]) ** 2
            elif np.isnan(variance[i]) and present.any():
                exact = present & (sides[:, i] == 0) & ((values[:, i] != 0) | (kind == "constant"))
                column = np.unwrap(values[exact, i]) if name in angles else values[exact, i]
                column = column if kind == "constant" else np.log(np.abs(column))
                variance[i] = self._estimated(series, name, series.since(0)[exact], column)
            if rows is not None:
                rows[:, i] = np.where(present, stds[name] ** 2, variance[i]) if name in stds else variance[i]
        return np.nan_to_num(variance, nan=1), correlation, rows

    @staticmethod
    def _estimated(series: Series, name: str, times: Array, values: Array) -> float:
        variance = noise.variance_of(times, values)
        if variance:
            series.notes.append(
                f"no observations.variance given: that of {name} is estimated from the data as {variance:.3g}"
            )
            return variance
        # An error of a tenth of their scatter.
        guess = 0.01 * float(values.var() or np.mean(values**2) if len(values) else 0) or 0.05
        message = (
            f"The values of {name} are too few or too even to show their noise, so a variance of"
            f" {guess:.2g} is"
            " a mere guess. Set observations.variance to the square of the measurement error."
        )
        series.warnings.append(RunWarning("variance-guessed", message))
        return guess

    def _assimilated(self, series: Series, times: Array, values: Array, duration: float | None) -> Any:
        rows = np.arange(0, len(times), self.every)
        rows = rows[(times[rows] >= 0) & (times[rows] <= (duration or np.inf) * (1 + 1e-12))]
        if not len(rows):
            raise InputError(
                f"{series.path} leaves no row to assimilate, of its {len(times)}. Give an earlier model.t0, a"
                " longer duration or a smaller observations.every."
            )
        if not np.isfinite(values[rows]).any():
            raise InputError(
                f"{series.path}: the chosen rows and columns are all empty. Check observations.columns."
            )
        return rows


def _bridged(found: Columns, times: Array, linear: Mask, events: Sequence[str]) -> Array:
    """The inputs (row, input), with their gaps filled by straight lines where `linear`, and else held."""
    filled = []
    series = found.series
    for (name, values), straight in zip(found.inputs.items(), linear, strict=True):
        present = ~np.isnan(values)
        if not present.any():
            raise InputError(f"{series.path}: the input {name} has no values. Check observations.columns.")
        if name in found.sparse and not (straight or name in events):
            message = (
                f"The input {name} is mostly empty, and each of its values holds until the next. If they are"
                " doses, move it from model.inputs to model.events, as"
                f" {{column: {name}, set: {{x: x + {name}}}}}. If they do hold, fill in the column."
            )
            series.warnings.append(RunWarning("input-like-doses", message))
        elif name not in events and (gaps := np.flatnonzero(~present).tolist()):
            series.notes.append(
                f"the input {name} has {len(gaps):,} missing value(s), from {series.place}"
                f" {series.places[gaps[0]]}"
                f" on; the gaps are bridged {'by straight lines' if straight else 'by its last value'}"
            )
        held = values[present][np.maximum(np.cumsum(present) - 1, 0)]
        filled.append(np.interp(times, times[present], values[present]) if straight else held)
    return np.reshape(filled, (len(filled), len(times))).T


def _event_times(found: Columns, times: Array, names: Sequence[str]) -> dict[str, Array]:
    """A row with nothing but its time is a measurement that was lost, so a count starts anew there too."""
    filled = {name: ~np.isnan(values) for name, values in (found.observed | found.inputs).items()}
    measured = np.any([filled[name] for name in found.observed], axis=0)
    filled[MEASUREMENTS] = measured | ~np.any([*filled.values()], axis=0)
    for name in (name for name in names if name not in filled):
        raise InputError(
            f"model.events has the column {quoted(name)}, which {found.series.path} lacks. Add it."
        )
    return {name: times[filled[name] & (times >= 0)] for name in names}


def since_start(series: Series, t0: float | str | None, guessed: bool) -> tuple[Array, float, float]:
    """The rows' times since the start, and the start on the file's clock and as the model's t."""
    t = series.since(None)
    if isinstance(t0, str):
        t0 = series.t_of(t0, "model.t0")
    if t0 is None and not guessed and 0 <= t[0] <= t[-1] - t[0]:
        t0 = 0.0
    first_on_clock, first = series.start(0)
    if t0 is None or t0 == first:
        return series.since(0), first_on_clock, first
    origin = first_on_clock - (first - t0) * series.tick if series.dates else t0 * series.tick
    return t - t0, origin, t0
