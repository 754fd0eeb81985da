"""Measurements from a user's file."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, quoted
from bda_cli.common.settings import Count, Default
from bda_cli.dynamics import System
from bda_cli.dynamics.drive import course
from bda_cli.observations import mapping, noise
from bda_cli.observations.base import Observations, Opening, Schedule, indices
from bda_cli.observations.first_rows import bend, first_guess, rows_used
from bda_cli.observations.mapping import Column
from bda_cli.readers.series import Series
from bda_cli.readers.source import Source

_LAST: dict[str, Schedule] = {}
_SCREENED = 40  # first rows, among which a wild value is kept from setting the start


@dataclass(frozen=True, kw_only=True)
class File(Observations, Source):
    columns: Mapping[str, Column | Count | str] = field(default_factory=dict)
    every: Count = 1
    start: Literal["file", "model"] = "file"
    hold: Literal["previous", "linear"] = "previous"
    doubted: int = field(default=0, metadata={"config": False})  # first rows that are kept from the start

    def check(self) -> None:
        Source.check(self)
        for name, spec in self._specs().items():
            if spec.scale == 0:
                raise InputError(
                    f"observations.columns.{name}.scale is 0. Give the size of one unit of the file."
                )

    def recordings(self) -> list[Self]:
        """One for each path."""
        return (
            [self] if isinstance(self.path, str | None) else [replace(self, path=each) for each in self.path]
        )

    def schedule(self, system: System, duration: float | None) -> Schedule:
        """Read the file, unless the last call did just that, as for most jobs of a sweep."""
        with self.pointing_to_peek():
            checksum = self.checksum()
            shape = system.quantities, system.order, system.inputs, sorted(system.angles)
            key = repr((self, shape, duration, type(duration), checksum))
            if key not in _LAST:
                _LAST.clear()
                _LAST[key] = replace(self._read(system, duration), checksum=f"sha256:{checksum}")
            return _LAST[key]

    def _specs(self) -> dict[str, Column]:
        return {name: c if isinstance(c, Column) else Column(column=c) for name, c in self.columns.items()}

    def _read(self, system: System, duration: float | None) -> Schedule:
        specs = self._specs()
        named = [each for spec in specs.values() for each in (spec.column, spec.std) if isinstance(each, str)]
        table = self.table([*system.quantities, *system.inputs, *named])
        observed, inputs = mapping.locate(table, system, specs, self.chosen(system))
        deviations = {
            name: (
                table.locate(spec.std, f"observations.columns.{name}.std"),
                Column(scale=abs(spec.scale or 1)),
            )
            for name, (_, spec) in observed.items()
            if spec.std
        }
        wanted = [*observed.values(), *inputs.values(), *deviations.values()]
        series = self.series(table, [at for at, _ in wanted])
        if unused := [
            each.text for at, each in enumerate(table.headings) if each.text and at not in series.read
        ]:
            series.notes.append(f"columns left out: {quoted(unused)}")
        converted = (series.values - [spec.offset for _, spec in wanted]) * [
            spec.scale or 1 for _, spec in wanted
        ]
        values, drives, stds = np.hsplit(converted, [len(observed), len(observed) + len(inputs)])
        names = list(observed)
        index = indices(system, names, "observations.columns")
        variance, correlation, variances = self._errors(
            series, names, values, dict(zip(deviations, stds.T, strict=True)), system.angles
        )

        opening = self._opening(series, system, index, values, variance)
        used = 0 if opening is None else len(opening.values)
        times = series.since(used - 1 if used else None)
        rows = self._assimilated(series, times, values, used, duration)
        tally = f"{len(rows):,} of {len(times):,} rows assimilated" + f", {used} set the start" * bool(used)
        if (
            duration
            and not isinstance(duration, Default)
            and duration > times[-1] + np.diff(times).max(initial=0)
        ):
            series.doubts.append(
                f"duration is {duration:g}, but the data end {times[-1]:g} after the start, and so does the"
                " run. To forecast beyond them, set horizon."
            )
        origin, epoch = series.start(used - 1 if used else None)
        bridged = self._bridged(series, times, dict(zip(inputs, drives.T, strict=True)))
        return Schedule(
            times=times[rows],
            index=index,
            variance=variance,
            correlation=correlation,
            values=values[rows],
            variances=None if variances is None else variances[rows],
            drive=course(times, bridged, epoch, self.hold == "linear"),
            origin=origin,
            tick=series.tick,
            dates=series.dates,
            opening=opening,
            start=None if opening is None else first_guess(system, index, *opening),
            places=series.places[rows],
            place=table.place,
            units=mapping.units(table, observed) | {"": series.unit},
            notes=(tally, *series.notes),
            doubts=tuple(series.doubts),
        )

    def _errors(
        self, series: Series, names: list[str], values: Array, stds: dict[str, Array], angles: frozenset[str]
    ) -> tuple[Array, Array | None, Array | None]:
        """The usual variances, their correlations, and the variances of each row if those differ."""
        variance, correlation = self.errors(names, optional=list(stds))
        rows = np.tile(variance, (len(values), 1)) if stds else None
        for i, name in enumerate(names):
            present = ~np.isnan(values[:, i])
            if name in stds and present.any():
                for row in np.flatnonzero(present & ~(stds[name] > 0)).tolist():
                    raise series.fault(
                        row, f"the standard deviation of {name} is missing or not above 0. Mend it."
                    )
                variance[i] = np.median(stds[name][present]) ** 2
            elif np.isnan(variance[i]) and present.any():
                column = np.unwrap(values[present, i]) if name in angles else values[present, i]
                variance[i] = self._estimated(series, name, series.since(0)[present], column)
            if rows is not None:
                rows[:, i] = np.where(present, stds[name] ** 2, variance[i]) if name in stds else variance[i]
        return np.nan_to_num(variance, nan=1), correlation, rows

    @staticmethod
    def _estimated(series: Series, name: str, times: Array, values: Array) -> float:
        if variance := noise.variance_of(times, values):
            series.notes.append(
                f"no observations.variance given: that of {name} is estimated from the data as {variance:.3g}"
            )
            return variance
        series.doubts.append(
            f"The values of {name} are too few or too even to show their noise, so a variance of 0.05 is a"
            " mere guess. Set observations.variance to the square of the measurement error."
        )
        return 0.05

    def _opening(
        self, series: Series, system: System, index: Any, values: Array, variance: Array
    ) -> Opening | None:
        """The first rows, which set the start."""
        if self.start == "model":
            if series.since(None)[0] < 0:
                raise series.fault(
                    0, "the time is below 0, where the model starts. Set observations.start=file."
                )
            return None
        first = int((~np.isnan(values)).any(axis=1).argmax())
        early, times = values[: first + _SCREENED].copy(), series.since(0)
        wild: Mask = np.zeros(early.shape, dtype=bool)
        for i, column in enumerate(early.T):
            if system.quantities[index[i]] in system.angles:
                column[~np.isnan(column)] = np.unwrap(column[~np.isnan(column)])
            if self.outliers != "keep":
                wild[:, i] = noise.spikes(times[: len(early)], column, variance[i])
        wild[first : first + self.doubted] = ~np.isnan(early[first : first + self.doubted])
        sound = values.copy()
        sound[: len(early)][wild] = np.nan
        telling = (index < system.coordinates) | (index >= system.dimension)
        used = rows_used(sound[:, telling] if telling.any() else sound, system.order)
        if used is None:
            raise InputError(
                f"{series.path} has too few positions to start from. Set observations.start=model."
            )
        if skipped := series.places[np.flatnonzero(wild[:used].any(axis=1))].tolist():
            series.notes.append(
                "kept from the start, as they disagree with what follows:"
                f" {series.place} {', '.join(map(str, skipped))}"
            )
        early[wild] = np.nan
        curve = bend(times[: len(early)], early, variance) if system.order == 2 else 0
        return Opening(series.since(used - 1)[:used], sound[:used], variance + curve)

    def _assimilated(
        self, series: Series, times: Array, values: Array, used: int, duration: float | None
    ) -> Any:
        rows = np.arange(0, len(times), self.every)
        rows = rows[(rows >= used) & (times[rows] <= (duration or np.inf) * (1 + 1e-12))]
        if not len(rows):
            raise InputError(
                f"{series.path} leaves no row to assimilate: it has {len(times)}, and {used} set the start."
                " Give more rows, a longer duration or a smaller observations.every."
            )
        if not np.isfinite(values[rows]).any():
            raise InputError(
                f"{series.path}: the chosen rows and columns are all empty. Check observations.columns."
            )
        return rows

    def _bridged(self, series: Series, times: Array, inputs: Mapping[str, Array]) -> Array:
        """The inputs (row, input), with their gaps filled as `hold` says."""
        filled = []
        for name, values in inputs.items():
            present = ~np.isnan(values)
            if not present.any():
                raise InputError(
                    f"{series.path}: the input {name} has no values. Check observations.columns."
                )
            if gaps := np.flatnonzero(~present).tolist():
                how = "by straight lines" if self.hold == "linear" else "by its last value"
                series.notes.append(
                    f"the input {name} has {len(gaps):,} missing value(s), from {series.place}"
                    f" {series.places[gaps[0]]} on; the gaps are bridged {how}"
                )
            held = values[present][np.maximum(np.cumsum(present) - 1, 0)]
            filled.append(
                np.interp(times, times[present], values[present]) if self.hold == "linear" else held
            )
        return np.reshape(filled, (len(inputs), len(times))).T
