"""The analysis of one tile: some rows of the fields on one grid. It needs only the scratch files."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.balance import Balancer
from bda_cli.common.arrays import Array, Mask
from bda_cli.dynamics import Layout
from bda_cli.filters import Filter
from bda_cli.filters.estimator import Context, Streams
from bda_cli.filters.postprocessing import Circumstances, Tuning
from bda_cli.observations import Observation
from bda_cli.offline.fields import Field, Values
from bda_cli.offline.space import Space
from bda_cli.offline.store import stretches


class Tile(NamedTuple):
    rows: slice
    places: Array  # (cell, 2), as y and x
    fields: dict[str, Values]

    def split(self, values: Array) -> list[Array]:
        """From (member, value) to those of each field, as (member, layer, cell)."""
        ends = np.cumsum([each.store.shape[1] for each in self.fields.values()])
        return np.split(values.reshape(len(values), -1, len(self.places)), ends[:-1], axis=1)


class Done(NamedTuple):
    """Of one field in a tile."""

    values: Array  # (member, layer, cell), to be written; NaN where nothing is
    increment: Array  # of the mean, as (layer, cell); NaN on land
    held: int  # values at a bound


class Result(NamedTuple):
    fields: dict[str, Done]
    reached: bool  # whether any observation has changed a value


def tiles_of(fields: Iterable[Field], values: float) -> Iterator[Tile]:
    """Each with about that many values of a member, or else with one row."""
    by_grid = defaultdict(list)
    for field in fields:
        by_grid[field.grid].append(field)
    for grid, own in by_grid.items():
        in_a_row = sum(each.values.store.shape[1] for each in own) * grid.shape[1]
        for rows in stretches(grid.shape[0], in_a_row, values):
            yield Tile(rows, grid.points(rows), {each.name: each.values for each in own})


@dataclass(frozen=True, eq=False)
class Work:
    """What all tiles share. Its methods that take a tile may run in any thread, or on another machine."""

    method: Filter
    space: Space
    predicted: Array
    observation: Observation
    points: Array  # of the observed values
    transform: Array | None  # (member, member), of a filter that does the same everywhere
    seed: int
    increments: bool  # whether the analysis less the forecast is to be written

    def analysed(self, tile: Tile) -> Result:
        """From the forecast to what is written."""
        forecast = self.forecast(tile)
        return self.finished(tile, forecast, self._raw(tile, forecast))

    def raw(self, tile: Tile) -> list[Array]:
        """The filter's own analysis of each field, as (member, layer, cell)."""
        return tile.split(self._raw(tile, self.forecast(tile)))

    def forecast(self, tile: Tile) -> Array:
        """As (member, value), with NaN on land."""
        members = len(self.predicted)
        parts = [each.rows(tile.rows) for each in tile.fields.values()]
        return np.hstack(
            [np.broadcast_to(each.reshape(len(each), -1), (members, each[0].size)) for each in parts]
        )

    def points_of(self, tile: Tile) -> Array:
        """Of its values, as (value, axis)."""
        z = np.vstack(self.space.heights(list(tile.fields.values()), tile.rows))
        return self.space.points(z.ravel(), np.tile(tile.places, (len(z), 1)))

    def weights(self, tile: Tile) -> Array:
        """`Filter.weights` at the cells of a tile with one field."""
        if self.space.vertical == "none":
            points = self.space.points(np.zeros(0), tile.places)
        else:
            points = self.points_of(tile)
        return self.weights_at(points.reshape(-1, len(tile.places), points.shape[1]))

    def weights_at(self, points: Array) -> Array:
        """The same, at points (level, point, axis)."""
        return self.method.weights(points, self.predicted, self.observation, self._context(points[0]))

    def at(self, members: Array, points: Array) -> Array:
        """The filter's own analysis of values (member, value) that lie at these points."""
        if self.transform is None:
            return self.method.analyse(members, self.predicted, self.observation, self._context(points))
        mean = members.mean(axis=0)
        return np.asarray(members + (self.transform - np.eye(len(members))) @ (members - mean))

    def finished(self, tile: Tile, forecast: Array, raw: Array) -> Result:
        """After relaxation, rotation, inflation and the bounds."""
        varying = _varying(forecast)
        analysis = self._after_the_stages(forecast, raw, varying)
        return Result(self.written(tile, forecast, analysis), bool(((raw != forecast) & varying).any()))

    def written(self, tile: Tile, forecast: Array, analysis: Array) -> dict[str, Done]:
        """With the bounds, which leave alone a value that the analysis has not changed."""
        done = {}
        for name, before, after in zip(tile.fields, tile.split(forecast), tile.split(analysis), strict=True):
            values = tile.fields[name]
            held = 0
            if np.isfinite(values.bounds).any():
                bounded = np.where(after == before, before, after.clip(*values.bounds))
                held = int((np.abs(bounded - after) > 0).sum())
                after = bounded
            change = after - before
            kept = change if self.increments else after
            done[name] = Done(kept.astype(values.store.dtype), change.mean(axis=0), held)
        return done

    def _raw(self, tile: Tile, forecast: Array) -> Array:
        varying = np.flatnonzero(_varying(forecast))
        if not len(varying):
            return forecast
        points = np.zeros(0)
        if self.transform is None:
            points = self.points_of(tile)
            if self.space.vertical == "taper":  # so that the fields on one level share their local analysis
                varying = varying[np.argsort(points[varying, 0], kind="stable")]
            points = points[varying]
        raw = forecast.copy()
        raw[:, varying] = self.at(forecast.take(varying, axis=1), points)
        return raw

    def _after_the_stages(self, forecast: Array, raw: Array, varying: Mask) -> Array:
        """All tiles draw the same rotation, if they are at least as wide as the members are many."""
        members, width = raw.shape
        wide = max(width, members)

        def filled(values: Array) -> Array:
            result = np.zeros((members, wide))
            np.copyto(result[:, :width], values, where=varying)
            return result

        prior = filled(forecast)
        analysis = filled(raw)
        layout = Layout(locations=np.zeros(wide))
        tuning = Tuning(np.zeros(0), np.zeros((members, 0)))
        given = Circumstances(layout, Balancer(), prior, prior, None, Streams.spawn(self.seed), tuning)
        for stage in self.method.post_processing().stages(layout):
            analysis = stage(analysis, given)
        return np.where(varying, analysis[:, :width], forecast)

    def _context(self, points: Array) -> Context:
        return Context(self.space.layout(points), Streams.spawn(self.seed).filter, places=self.points)


def _varying(forecast: Array) -> Mask:
    """The wet values in which the members differ. Nothing changes the others."""
    return np.asarray(np.ptp(forecast, axis=0) > 0)
