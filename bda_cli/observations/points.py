"""Scattered observations, whose number and places change from one time to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import field, replace
from typing import Literal, NamedTuple

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, RunWarning, listing, quoted, suggest
from bda_cli.common.settings import Count, Positive, settings
from bda_cli.dynamics import System
from bda_cli.observations.base import Network, Observations, Schedule
from bda_cli.observations.errors import impossible
from bda_cli.observations.interpolation import Grid, grids_of, stencil
from bda_cli.observations.synthetic import regular_times
from bda_cli.observations.timeline import Span, timeline
from bda_cli.readers.cells import spelled
from bda_cli.readers.series import Series
from bda_cli.readers.source import Source
from bda_cli.readers.table import Table

COLUMNS = ("field", "value", "std")
_NAMED = 12  # rows in a warning


@settings
class Points(Observations, Source):
    """Scattered values, which are interpolated on the grid of their field.

    The file at `path`, or `data`, has the columns t, x, y, field and value, and perhaps std. x and y count
    cells from 0. An input has a column of its own, or rows whose field is its name. With neither a path nor
    data, it is a twin.

    Parameters
    ----------
    interval : float
        Between the times of a twin.
    count : int
        The random places that a twin draws anew at each time, in turn for each field in `components`.
    hold : "previous" or "linear"
        How inputs go on between rows.
    columns : mapping
        The column that stands for x, field, value and so on: a name, or a position from 1.
    """

    interval: Positive = 0.1
    count: Count = 64
    hold: Literal["previous", "linear"] = "previous"
    columns: Mapping[str, Count | str] = field(default_factory=dict)

    @property
    def simulated(self) -> bool:
        return not self.path and self.data is None

    def check(self) -> None:
        if self.covariance is not None or not isinstance(self.variance, float | Mapping | str):
            raise InputError(
                "Scattered values have independent errors. Give observations.variance as one number or by"
                " field, and no observations.covariance."
            )

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        if self.simulated:
            return self._twin(system, regular_times(system, self.interval, duration, t0))
        with self.pointing_to_peek():
            schedule = self._read(system, Span(duration, t0, linear=self.hold == "linear"))
            return replace(schedule, checksum=f"sha256:{self.checksum()}")

    def fields(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` fields that are in `components`. Raises `InputError` for any other name."""
        names = [self.components] if isinstance(self.components, str) else self.components
        by_field = self.variance if isinstance(self.variance, Mapping) else ()
        for key, given in (("components", names or ()), ("variance", by_field)):
            for name in given:
                if name not in (*known, "all"):
                    raise InputError(
                        f"observations.{key} has {quoted(name)}, which is no field. {suggest(name, known)}"
                    )
        return list(known if not names or "all" in names else names)

    def headed(self, names: Sequence[str]) -> Table:
        """The table, whose header may hold these names and the mapped ones."""
        return self.table([*names, *self.columns, *map(str, self.columns.values())])

    def find(self, table: Table, name: str) -> int | None:
        """The position of the column for that name. The mapping may be written either way round."""
        if name in self.columns:
            return table.locate(self.columns[name], f"observations.columns.{name}")
        for own, meant in self.columns.items():
            if meant == name:
                return table.find(own)
        return table.find(name)

    def locate(self, table: Table, name: str) -> int:
        """The same, for a column that must be there."""
        at = self.find(table, name)
        return table.locate(name, "observations") if at is None else at

    def labels(self, table: Table, fields: Sequence[str]) -> Array:
        """The field of each row, as text. Where there is only one, the column may be left out."""
        if len(fields) == 1 and self.find(table, "field") is None:
            return np.array([fields[0]] * len(table.places))
        return np.array([spelled(cell).strip() for cell in table.column(self.locate(table, "field"))])

    def column(self, table: Table, name: str, bounds: bool = False) -> Array:
        """The numbers under that name. With `bounds`, a cell such as "<0.05" gives its number."""
        at = self.locate(table, name)
        return table.numbers(at, codes=self.codes(table, at), bounds=bounds)

    def stds(self, table: Table) -> Array:
        """The standard deviation of each row, or NaN where it has none of its own."""
        return (
            np.full(len(table.places), np.nan)
            if self.find(table, "std") is None
            else self.column(table, "std")
        )

    def row_variances(self, table: Table, rows: Indices, labels: Sequence[str]) -> Array:
        """Of these rows, whose fields are the `labels`: by their std, or else as stated for their field."""
        stds = self.stds(table)[rows]
        by_field = {name: self._variance_of(name) for name in set(labels)}
        stated = np.array([by_field[name] for name in labels])
        variances = np.where(np.isnan(stds), stated, stds * np.abs(stds))
        for row in rows[~(variances > 0)].tolist():
            raise table.fault(
                row, "the value has no error above 0. Give it in a column std, or set observations.variance."
            )
        return variances

    def _variance_of(self, name: str) -> float:
        """Of a field, or NaN if none is stated."""
        default = 1.0 if self.errors.get(name) == "counts" else np.nan
        if isinstance(self.variance, Mapping):
            return self.variance.get(name, default)
        return self.variance if isinstance(self.variance, float) else default

    def _twin(self, system: System, times: Schedule) -> Schedule:
        grids = grids_of(system)
        chosen = self.fields(list(grids))
        if self.components is None and system.usually_observed:
            usual = set(system.usually_observed)
            cells = system.dimension // len(grids)
            chosen = [name for name in grids if usual & set(system.components[grids[name].first :][:cells])]
        if self.count > limits.POINTS:
            raise InputError(f"observations.count is above the limit of {limits.POINTS:,}. Lower it.")
        names = np.resize(chosen, self.count).tolist()
        variance = np.resize(self.variances(chosen)[0], self.count)
        if np.isnan(variance).any():
            raise InputError("observations.variance is auto, which needs a file. Give a number.")
        no_places = np.zeros((0, self.count, len(grids[names[0]].axes)))
        return replace(self._with_columns(system, times, names, no_places), variance=variance)

    def _with_columns(
        self, system: System, times: Schedule, names: list[str], places: Array, marked: bool = False
    ) -> Schedule:
        """The schedule with a column of each of these fields."""
        grids = grids_of(system)
        number = {name: i for i, name in enumerate(grids)}
        return replace(
            times,
            index=np.array([grids[name].first for name in names]),
            network=Network(np.array([number[name] for name in names]), places),
            errors=self.error_model(system, names, marked),
        )

    def _read(self, system: System, span: Span) -> Schedule:
        grids = grids_of(system)
        axes = system.axes[-len(next(iter(grids.values())).axes) :]
        table = self.headed([*axes, *COLUMNS, *system.stepper.inputs])
        if axes == "zx" and self.find(table, "z") is None:
            axes = "yx"
        labels = self.labels(table, list(grids))
        values = self.column(table, "value", bounds=True)
        places = np.column_stack([self.column(table, name) for name in axes])
        driving = {name: self._input(table, name, labels, values) for name in system.stepper.inputs}
        present = ~np.isnan(values) & ~np.isin(labels, list(driving))
        used, warnings = self._usable(table, grids, labels, present, places)

        series, moment = self._moments(
            table, np.any([used, *(~np.isnan(v) for v in driving.values())], axis=0)
        )
        slots = _slots(table, moment, np.where(used, labels, ""), list(grids))
        inputs = {name: _by_moment(table, name, column, moment) for name, column in driving.items()}
        measured = {name: slots.measured(name) for name in dict.fromkeys(slots.names)}
        times, kept = timeline(series, system.stepper, measured, inputs, span)
        rows = slots.rows[kept]
        filled = slots.filled[kept]

        variances = np.ones(len(values))
        variances[used] = self.row_variances(table, np.flatnonzero(used), labels[used].tolist())
        self.check_errors(table, np.where(used, labels, ""), values)
        sides = table.sides(self.locate(table, "value"))
        tally = f"{filled.sum():,} of {len(values):,} rows assimilated, at {len(kept):,} times"
        return replace(
            self._with_columns(system, times, slots.names, places[rows], sides is not None),
            values=np.where(filled, values[rows], np.nan),
            variance=variances[rows[0]],
            variances=None if np.isnan(self.stds(table)[used]).all() else variances[rows],
            marked=None if sides is None else np.where(filled, sides[rows], 0),
            places=np.asarray(table.places)[rows],
            units={"": series.unit},
            notes=(tally, *table.notes, *series.notes),
            warnings=(*warnings, *series.warnings),
        )

    def _input(self, table: Table, name: str, labels: Array, values: Array) -> Array:
        """Its value in each row, or NaN."""
        if self.find(table, name) is not None:
            return self.column(table, name)
        if name not in labels:
            raise InputError(
                f"model.inputs has {quoted(name)}, which {table.path} lacks. Give it a column, or rows whose"
                " field is that name."
            )
        return np.where(labels == name, values, np.nan)

    def _usable(
        self, table: Table, grids: Mapping[str, Grid], labels: Array, present: Mask, places: Array
    ) -> tuple[Mask, list[RunWarning]]:
        """The rows with a value of a wanted field inside its grid, and warnings about the others."""
        names = list(grids)
        wanted = present & np.isin(labels, self.fields(names))
        fields = np.array([names.index(label) for label in labels[wanted]], np.int64)
        inside = np.zeros(len(labels), bool)
        inside[wanted] = stencil(list(grids.values()), fields, places[wanted]).weights.sum(axis=1) > 0
        warnings = [
            *unknown_fields(table, labels, present, names),
            *off_the_grid(table, wanted & ~inside, places),
        ]
        if not inside.any():
            raise nothing_left(table, warnings)
        return inside, warnings

    def _moments(self, table: Table, used: Mask) -> tuple[Series, Indices]:
        """The distinct times of the `used` rows, and for each row the number of its time, or −1."""
        clock = self.row_times(table)
        ticks, first, which = np.unique(clock.ticks[used], return_index=True, return_inverse=True)
        lines = np.asarray(table.places)[used][first]
        times = clock._replace(ticks=ticks)
        moment = np.full(len(used), -1)
        moment[used] = which
        return Series(table.path, table.place, times, np.zeros((0, 0)), lines, self.time_unit), moment

    def check_errors(self, table: Table, labels: Array, values: Array) -> None:
        """Refuse a value, of the field in `labels`, that does not go with the field's kind of error."""
        has_std = ~np.isnan(self.stds(table))
        for name, kind in self.errors.items():
            own = labels == name
            if kind != "constant" and (own & has_std).any():
                raise InputError(
                    f"The column std and observations.errors.{name} both give its error. Remove one."
                )
            for row in np.flatnonzero(own & impossible(kind, self.above_limit(name, values))).tolist():
                raise table.fault(row, self.impossible_value(name, values[row]))


class _Slots(NamedTuple):
    """Scattered values as a table with a row for each time, in which each column keeps its field."""

    names: list[str]  # the field of each column
    rows: Indices  # (time, column): of the file. An empty cell repeats the first row of its field
    filled: Mask

    def measured(self, name: str) -> Mask:
        """The times at which that field has a value."""
        return np.asarray(self.filled[:, np.equal(self.names, name)].any(axis=1))


def _slots(table: Table, moment: Indices, labels: Array, fields: Sequence[str]) -> _Slots:
    times = moment.max() + 1
    names: list[str] = []
    parts = []
    for name in fields:
        own = np.flatnonzero(labels == name)
        own = own[np.argsort(moment[own], kind="stable")]
        counts = np.bincount(moment[own], minlength=times)
        names += [name] * counts.max()
        if len(names) * times > limits.DATA_VALUES // 5:
            raise InputError(
                f"{table.path} has {times:,} times, with up to {counts.max():,} values at one. That is too"
                " uneven to store. Round the times to those of the analyses."
            )
        filled = np.arange(counts.max()) < counts[:, None]
        rows = np.full(filled.shape, own[0] if len(own) else 0)
        rows[filled] = own
        parts.append((rows, filled))
    return _Slots(names, *map(np.hstack, zip(*parts, strict=True)))


def _by_moment(table: Table, name: str, column: Array, moment: Indices) -> Array:
    """An input at each time. The rows of one time may repeat it, but must agree."""
    given = np.flatnonzero(~np.isnan(column))
    values = np.full(moment.max() + 1, np.nan)
    values[moment[given]] = column[given]
    for row in given[values[moment[given]] != column[given]].tolist():
        raise table.fault(row, f"the input {name} has another value in a row of the same time. Give it one.")
    return values


def listed(table: Table, rows: Indices) -> str:
    """These rows, as the subject of a sentence."""
    places = listing(np.asarray(table.places)[rows[: _NAMED + 1]].tolist(), _NAMED)
    return f"{len(rows):,} observation(s), in {table.place} {places},"


def left_out(table: Table, rows: Mask, code: str, reason: str) -> list[RunWarning]:
    """A warning that names these rows, if there are any."""
    if not rows.any():
        return []
    return [RunWarning(code, f"{table.path}: {listed(table, np.flatnonzero(rows))} left out, {reason}.")]


def off_the_grid(table: Table, rows: Mask, places: Array) -> list[RunWarning]:
    """Warnings about these rows, by whether their places (row, axis) are missing or lie outside."""
    lacking = np.isnan(places).any(axis=1)
    return [
        *left_out(table, rows & lacking, "outside-grid", "for lacking a coordinate"),
        *left_out(table, rows & ~lacking, "outside-grid", "for lying outside the grid"),
    ]


def unknown_fields(table: Table, labels: Array, present: Mask, fields: Sequence[str]) -> list[RunWarning]:
    """A warning about the rows with a value whose label is none of the fields, if there are any."""
    strange = present & ~np.isin(labels, fields)
    unknown = quoted(sorted(set(labels[strange].tolist())))
    reason = f"since {unknown} is no field. The fields are {quoted(list(fields))}"
    return left_out(table, strange, "unknown-field", reason)


def nothing_left(table: Table, warnings: Sequence[RunWarning]) -> InputError:
    """The error for a table of which no row can be used, for these reasons."""
    reasons = " ".join(each.message for each in warnings) or f"{table.path} holds no value."
    return InputError(f"{reasons} No observation is left: mend that.")


def drawn(system: System, fields: Indices, times: int, rng: np.random.Generator) -> Network:
    """Uniformly random places for a column of each of these fields, each within the grid of its field."""
    grids = list(grids_of(system).values())
    low = np.array([[axis[0] for axis in grid.axes] for grid in grids])[fields]
    periods = np.array(grids[0].periods)
    spans = np.where(np.isfinite(periods), periods, [np.ptp(axis) for axis in grids[0].axes])
    return Network(fields, low + spans * rng.random((times, *low.shape)))
