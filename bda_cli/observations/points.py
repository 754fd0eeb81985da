"""Scattered observations, whose number and places change from one time to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, RunWarning, quoted, suggest
from bda_cli.common.settings import Count, Default, Positive, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.inputs import idle_signals
from bda_cli.observations.base import Network, Observations, Schedule
from bda_cli.observations.file import since_start
from bda_cli.observations.interpolation import Grid, grids_of, stencil
from bda_cli.observations.synthetic import regular_times
from bda_cli.readers.cells import spelled
from bda_cli.readers.series import Series
from bda_cli.readers.source import Source
from bda_cli.readers.table import Table

COLUMNS = ("field", "value", "std")
_NAMED = 12  # rows in a warning


class Rows(NamedTuple):
    """Those of a table that can be used."""

    rows: Indices
    fields: Indices
    places: Array
    values: Array
    variances: Array
    warnings: list[RunWarning]  # about the others


@settings
class Points(Observations, Source):
    """Scattered values, which are interpolated on the grid of their field.

    The file at `path`, or `data`, has the columns t, x, y, field and value, and perhaps std. x and y count
    cells from 0. With neither, it is a twin.

    Parameters
    ----------
    interval : float
        Between the times of a twin.
    count : int
        The random places that a twin draws anew at each time, in turn for each field in `components`.
    """

    interval: Positive = 0.1
    count: Count = 64

    @property
    def simulated(self) -> bool:
        return not self.path and self.data is None

    def check(self) -> None:
        if self.errors or self.limits:
            raise InputError(
                "observations.errors and limits are not for observations=points. Give each row its std."
            )
        if self.covariance is not None or not isinstance(self.variance, float | Mapping | str):
            raise InputError(
                "Scattered values have independent errors. Give observations.variance as one number or by"
                " field, and no observations.covariance."
            )

    def schedule(self, system: System, duration: float | None, t0: float | str | None = None) -> Schedule:
        grids = grids_of(system)
        if system.event_columns:
            raise InputError(
                "With observations=points, model.events cannot follow the rows. Give their times."
            )
        if self.simulated:
            return self._twin(system, grids, regular_times(system, self.interval, duration, t0))
        for name in system.inputs:
            raise InputError(
                f"model.inputs has {name!r}, which scattered values do not bring. Give model.define.{name}."
            )
        with self.pointing_to_peek():
            return replace(self._read(system, grids, duration, t0), checksum=f"sha256:{self.checksum()}")

    def fields(self, known: Sequence[str]) -> list[str]:
        """Those in `components`, checked."""
        names = [self.components] if isinstance(self.components, str) else self.components
        by_field = self.variance if isinstance(self.variance, Mapping) else ()
        for key, given in (("components", names or ()), ("variance", by_field)):
            for name in (name for name in given if name not in (*known, "all")):
                raise InputError(
                    f"observations.{key} has {quoted(name)}, which is no field. {suggest(name, known)}"
                )
        return list(known if not names or "all" in names else names)

    def usable(self, table: Table, grids: Mapping[str, Grid], places: Array) -> Rows:
        """The rows with a value of a known field inside its grid.

        `places` (row, axis) are the table's own.
        """
        values = self.column(table, "value")
        names = list(grids)
        labels = labels_of(table, names)
        wanted = self.fields(names)
        fields = np.array([names.index(label) if label in wanted else 0 for label in labels], np.int64)
        present = ~np.isnan(values)
        known = np.isin(labels, wanted)
        weights = stencil(list(grids.values()), fields, places).weights.sum(axis=1)
        strange = present & ~np.isin(labels, names)
        unknown = quoted(sorted(set(np.compress(strange, labels).tolist())))
        warnings = [
            RunWarning(code, f"{table.path}: {listed(table, np.flatnonzero(rows))} left out, {reason}.")
            for code, rows, reason in (
                ("unknown-field", strange, f"since {unknown} is no field. The fields are {quoted(names)}"),
                ("outside-grid", present & known & (weights == 0), "for lying outside the grid"),
                ("outside-grid", present & known & np.isnan(weights), "for lying on masked cells"),
            )
            if rows.any()
        ]
        rows = np.flatnonzero(present & known & (weights > 0))
        if not len(rows):
            reasons = " ".join(each.message for each in warnings)
            raise InputError(
                f"{reasons or table.path + ' holds no value.'} No observation is left: mend that."
            )
        variances = self._variances(table, rows, np.take(labels, rows).tolist())
        return Rows(rows, fields[rows], places[rows], values[rows], variances, warnings)

    def column(self, table: Table, name: str) -> Array:
        at = table.locate(name, "observations")
        return table.numbers(at, codes=self.codes(table, at))

    def _variances(self, table: Table, rows: Indices, labels: Sequence[str]) -> Array:
        stds = np.full(len(rows), np.nan) if table.find("std") is None else self.column(table, "std")[rows]
        stated = np.nan if self.variance == "auto" or isinstance(self.variance, Default) else self.variance
        others = [stated.get(label, np.nan) for label in labels] if isinstance(stated, Mapping) else stated
        variances = np.where(np.isnan(stds), np.array(others, float), stds * np.abs(stds))
        for row in rows[~(variances > 0)].tolist():
            raise table.fault(
                row, "the value has no error above 0. Give it in a column std, or set observations.variance."
            )
        return variances

    def _twin(self, system: System, grids: Mapping[str, Grid], times: Schedule) -> Schedule:
        names = list(grids)
        cells = system.dimension // len(grids)
        chosen = self.fields(names)
        if self.components is None and system.usually_observed:
            usual = set(system.usually_observed)
            chosen = [
                name for name in names if usual.intersection(system.components[grids[name].first :][:cells])
            ]
        if self.count > limits.POINTS:
            raise InputError(f"observations.count is above the limit of {limits.POINTS:,}. Lower it.")
        variance = self.variances(chosen)[0]
        if np.isnan(variance).any():
            raise InputError("observations.variance is auto, which needs a file. Give a number.")
        fields = np.resize([names.index(name) for name in chosen], self.count)
        network = Network(fields[None], np.zeros((1, self.count, len(grids[names[0]].axes))))
        return replace(times, index=fields * cells, variance=np.resize(variance, self.count), network=network)

    def _read(
        self, system: System, grids: Mapping[str, Grid], duration: float | None, t0: float | str | None
    ) -> Schedule:
        axes = system.axes[-len(next(iter(grids.values())).axes) :]
        table = self.table([*axes, *COLUMNS])
        if axes == "zx" and table.find("z") is None:
            axes = "yx"
        found = self.usable(table, grids, np.column_stack([self.column(table, name) for name in axes]))
        clock = self.row_times(table)
        ticks, first, when = np.unique(clock.ticks[found.rows], return_index=True, return_inverse=True)
        lines = np.asarray(table.places)[found.rows][first]
        series = Series(
            table.path, table.place, clock._replace(ticks=ticks), np.zeros((0, 0)), lines, self.time_unit
        )
        times, origin, t0 = since_start(series, t0, False)
        kept: Mask = (times >= 0) & (times <= (duration or np.inf) * (1 + 1e-12))
        if not kept.any():
            raise InputError(
                f"{table.path} leaves no row to assimilate. Give an earlier model.t0, or a longer duration."
            )
        counts = np.bincount(when)
        if counts.max() * len(counts) > limits.DATA_VALUES // 5:
            raise InputError(
                f"{table.path} has {len(counts):,} times, with up to {counts.max():,} values at one."
                " That is too"
                " uneven to store. Round the times to those of the analyses."
            )
        slots = np.arange(counts.max())
        filled = (slots < counts[:, None])[kept]
        rows = np.argsort(when, kind="stable")[(np.cumsum(counts) - counts)[kept, None] + slots * filled]
        network = Network(found.fields[rows], found.places[rows])
        return Schedule(
            times=times[kept],
            index=network.fields[0] * (system.dimension // len(grids)),
            variance=found.variances[rows[0]],
            values=np.where(filled, found.values[rows], np.nan),
            variances=found.variances[rows],
            network=network,
            signals=idle_signals(t0=t0),
            origin=origin,
            tick=series.tick,
            dates=series.dates,
            places=np.asarray(table.places)[found.rows][rows],
            place=table.place,
            units={"": series.unit},
            notes=(
                f"{filled.sum():,} of {len(table.places):,} rows assimilated, at {kept.sum():,} times",
                *table.notes,
            ),
            warnings=tuple(found.warnings),
        )


def labels_of(table: Table, fields: Sequence[str]) -> list[str]:
    """The field of each row. Where there is only one, the column may be left out."""
    if len(fields) == 1 and table.find("field") is None:
        return [fields[0]] * len(table.places)
    return [spelled(cell).strip() for cell in table.column(table.locate("field", "observations"))]


def listed(table: Table, rows: Indices) -> str:
    places = ", ".join(str(table.places[row]) for row in rows[:_NAMED].tolist()) + ", …" * (
        len(rows) > _NAMED
    )
    return f"{len(rows):,} observation(s), in {table.place} {places},"


def drawn(system: System, fields: Indices, times: int, rng: np.random.Generator) -> Network:
    """Uniformly random places, each within the grid of its field."""
    grids = list(grids_of(system).values())
    low = np.array([[axis[0] for axis in grid.axes] for grid in grids])[fields]
    periods = np.array(grids[0].periods)
    spans = [np.ptp(axis) for axis in grids[0].axes]
    places = low + np.where(np.isfinite(periods), periods, spans) * rng.random((times, *low.shape))
    return Network(np.tile(fields, (times, 1)), places)
