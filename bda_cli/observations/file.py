"""Measurements from a user's file."""

from collections.abc import Mapping
from dataclasses import field, replace
from typing import Literal, Self

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.settings import Count, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.parts import NO_STATE
from bda_cli.observations import columns as reading
from bda_cli.observations import noise
from bda_cli.observations.base import Observations, Schedule, indices
from bda_cli.observations.columns import Columns
from bda_cli.observations.errors import impossible
from bda_cli.observations.mapping import Column
from bda_cli.observations.timeline import Span, timeline
from bda_cli.readers.cells import spelled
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
    group : str, optional
        A column, each of whose values is a recording of its own in a fit.
    """

    columns: Mapping[str, Column | Count | str] = field(default_factory=dict)
    every: Count = 1
    start: Literal["auto", "file", "model"] = "auto"
    hold: Literal["previous", "linear"] = "previous"
    group: str | None = None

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

    @property
    def label(self) -> str:
        """Of one recording of a group: its value in that column."""
        return spelled(self.where[self.group]) if self.group and self.group in self.where else ""

    def recordings(self) -> list[Self]:
        """One for each path, and within it for each value of the column `group`."""
        files = (
            [self] if isinstance(self.path, str | None) else [replace(self, path=each) for each in self.path]
        )
        group = self.group
        if not group:
            return files
        return [
            replace(each, where={**each.where, group: label})
            for each in files
            for label in each._labels(group)
        ]

    def _labels(self, group: str) -> list[str]:
        table = self.table([group])
        at = table.locate(group, "observations.group")
        for row in np.flatnonzero(~table.filled(at)).tolist():
            raise table.fault(row, f"{group} is empty, so the row belongs to no recording. Fill it in.")
        return list(dict.fromkeys(spelled(cell).strip() for cell in table.column(at)))

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        """Read the file, unless the last call did just that, as for most jobs of a sweep."""
        if self.group and not self.label:
            raise InputError(
                f"observations.group makes several recordings, which only `bda fit` takes. Choose one with"
                f" observations.where={{{self.group}:value}}."
            )
        checksum = self._checksums()
        shape: tuple[object, ...] = (
            system.quantities,
            system.order,
            system.stepper.inputs,
            system.stepper.event_columns,
        )
        sets = sorted(system.angles), sorted(system.stepper.continuous)
        shape += (system.stepper.events and system.stepper.events.stated,)
        span = Span(duration, t0, self.every, guessed=self.start == "file", linear=self.hold == "linear")
        key = repr((self, shape, sets, span, checksum))
        if key not in _LAST:
            _LAST.clear()
            found = reading.read(self, self._specs(), system, self.chosen(system))
            with self.pointing_to_peek():
                _LAST[key] = replace(self._scheduled(found, system, span), checksum=checksum)
        return _LAST[key]

    def _checksums(self) -> str:
        found = []
        for source, _ in reading.sources(self, self._specs()):
            with source.pointing_to_peek():
                found.append(f"sha256:{source.checksum()}")
        return " ".join(found)

    def _specs(self) -> dict[str, Column]:
        return {name: c if isinstance(c, Column) else Column(column=c) for name, c in self.columns.items()}

    def _scheduled(self, found: Columns, system: System, span: Span) -> Schedule:
        series = found.series
        names = list(found.observed)
        values = np.transpose([*found.observed.values()])
        errors = self.error_model(system, names, bool(found.sides))
        unmarked = np.zeros(len(values))
        marked = np.transpose([np.nan_to_num(found.sides.get(name, unmarked)).round() for name in names])
        sides = errors.sides(values, marked) if errors else marked
        stated, correlation = self.variances(names, optional=list(found.stds))
        variance = np.array(
            [
                self._usual_variance(found, name, own, side, name in system.angles)
                for name, own, side in zip(names, stated, sides.T, strict=True)
            ]
        )
        measured = {name: ~np.isnan(column) for name, column in found.observed.items()}
        times, rows = timeline(series, system.stepper, measured, found.inputs, span)
        return replace(
            times,
            index=indices(system, names, "observations.columns"),
            variance=variance,
            correlation=correlation,
            errors=errors,
            marked=marked[rows] if found.sides else None,
            values=np.ascontiguousarray(values[rows]),
            variances=_row_variances(found, variance)[rows] if found.stds else None,
            start="model" if system.components == (NO_STATE,) else self.start,
            places=series.places[rows],
            units=found.units | {"": series.unit},
            notes=(f"{len(rows):,} of {len(values):,} rows assimilated", *series.notes),
            warnings=tuple(series.warnings),
        )

    def _usual_variance(self, found: Columns, name: str, stated: float, sides: Array, angle: bool) -> float:
        """That of one quantity: by its column of errors, as `stated`, or else as its values show it."""
        series = found.series
        values = found.observed[name]
        kind = self.errors.get(name, "constant")
        present = ~np.isnan(values)
        for row in np.flatnonzero(impossible(kind, self.above_limit(name, values))).tolist():
            raise series.fault(row, self.impossible_value(name, values[row]))
        if name in found.stds:
            self._check_stds(found, name)
        if not present.any():
            return 1.0 if np.isnan(stated) else stated
        if name in found.stds:
            return float(np.median(found.stds[name][present]) ** 2)
        if not np.isnan(stated):
            return stated
        exact = present & (sides == 0) & ((values != 0) | (kind == "constant"))
        column = np.unwrap(values[exact]) if angle else values[exact]
        if kind != "constant":
            column = np.log(np.abs(column))
        return self._estimated(series, name, series.since(0)[exact], column)

    def _check_stds(self, found: Columns, name: str) -> None:
        if self.errors.get(name, "constant") != "constant":
            raise InputError(
                f"observations.columns.{name}.std and observations.errors.{name} both give its error."
                " Remove one."
            )
        unusable = ~np.isnan(found.observed[name]) & ~(found.stds[name] > 0)
        for row in np.flatnonzero(unusable).tolist():
            raise found.series.fault(
                row, f"the standard deviation of {name} is missing or not above 0. Mend it."
            )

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


def _row_variances(found: Columns, usual: Array) -> Array:
    """(row, quantity)"""
    variances = np.tile(usual, (len(found.series.places), 1))
    for column, (name, values) in zip(variances.T, found.observed.items(), strict=True):
        if name in found.stds:
            present = ~np.isnan(values)
            column[present] = found.stds[name][present] ** 2
    return variances
