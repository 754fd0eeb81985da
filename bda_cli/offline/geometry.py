"""Which dimensions of restart files are the axes of their grid, and how distances run on it."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.observations.interpolation import Grid
from bda_cli.offline.restarts import Field

EARTH = 6371.0  # km
_NAMES = {"east": ("lon", "longitude"), "north": ("lat", "latitude")}


class Axis(NamedTuple):
    """A coordinate that the observations have a column for."""

    name: str
    compass: str  # east or north, or empty
    period: float


class Geometry(NamedTuple):
    axes: list[Axis]  # in the order of the files, but with latitude and longitude last
    coordinates: dict[str, Array]  # of each dimension that lies along one of them
    along: dict[str, int]  # which that is

    @property
    def spherical(self) -> bool:
        return [axis.compass for axis in self.axes[-2:]] == ["north", "east"]

    def ordered(self, dimensions: Sequence[str]) -> tuple[str, ...] | None:
        """With those of the grid last; or None for a variable that does not lie on the grid."""
        own = sorted((name for name in dimensions if name in self.along), key=lambda name: self.along[name])
        if [self.along[name] for name in own] != list(range(len(self.axes)))[-max(len(own), 2) :]:
            return None
        return (*(name for name in dimensions if name not in own), *own)

    def grid(self, field: Field) -> Grid:
        own = [name for name in field.dimensions if name in self.along]
        periods = tuple(self.axes[self.along[name]].period for name in own)
        return Grid(tuple(self.coordinates[name] for name in own), periods, field.first, field.wet)

    def places(self, column: Callable[[str], Array]) -> Array:
        """Of the observations, with each longitude in the turn of the grid."""
        places = np.column_stack([column(axis.name) for axis in self.axes])
        if self.axes[-1].compass == "east":
            middle = np.mean([bound(self.coordinates[self.axes[-1].name]) for bound in (np.min, np.max)])
            places[:, -1] -= 360 * np.rint((places[:, -1] - middle) / 360)
        return places

    def locations(self, field: Field) -> Array:
        """Of its wet cells, for localisation."""
        cells = np.nonzero(field.wet)
        own = {self.along[n]: (i, n) for i, n in enumerate(field.dimensions) if n in self.along}
        places = np.full((len(cells[0]), len(self.axes)), np.nan)
        for axis, (i, name) in own.items():
            places[:, axis] = self.coordinates[name][cells[i]]
        return self.located(places)

    def located(self, places: Array) -> Array:
        """Points whose distances are those to localise by. A surface field lies at the level nearest to 0."""
        if not self.spherical:
            levels = self.coordinates[self.axes[0].name]
            return np.nan_to_num(places, nan=levels[np.abs(levels).argmin()], copy=False)
        north = np.radians(places[:, -2])
        east = np.radians(places[:, -1])
        directions = np.column_stack(
            [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
        return np.asarray(EARTH * directions)


def geometry_of(file: Any, has_column: Callable[[str], bool], periods: Mapping[str, float]) -> Geometry:
    """The axes are the dimensions that the observations have a column for. Staggered ones join them."""
    long = [str(name) for name, size in file.sizes.items() if size > 1]
    variables = sorted((each.dims for each in file.data_vars.values()), key=len, reverse=True)
    named = [name for name in long if has_column(name) and any(name in each for each in variables)]
    if not 1 <= len(named) <= 3:
        raise InputError(
            f"The observations have columns for {len(named)} of the members' dimensions,"
            f" {quoted(long)}. Give one"
            " for each axis of the grid, of up to three, under its name."
        )
    compass = {name: _compass(file, name) for name in long}
    depth = {name: max(each[::-1].index(name) for each in variables if name in each) for name in named}
    named.sort(key=lambda name: (("", "north", "east").index(compass[name]), -depth[name]))
    for name in periods.keys() - set(named):
        raise InputError(f"--period has {quoted(name)}, which is no axis of the grid. {suggest(name, named)}")
    along = {name: i for i, name in enumerate(named)}
    for name in (name for name in long if name not in named):
        partners = [axis for axis in named if _staggered(file, variables, name, axis)]
        if partners:
            along[name] = along[partners[0]]
    coordinates = {name: _coordinate(file, name) for name in along}
    axes = [
        Axis(name, compass[name], periods.get(name) or _period(compass[name], coordinates[name]))
        for name in named
    ]
    return Geometry(axes, coordinates, along)


def _compass(file: Any, name: str) -> str:
    attributes = file[name].attrs if name in file.variables else {}
    unit = str(attributes.get("units", "degree")).lower()
    for direction, names in _NAMES.items():
        by_name = name.lower().partition("_")[0] in names or attributes.get("standard_name") == names[1]
        if unit.startswith("deg") and (by_name or unit.endswith((direction, f"_{direction[0]}"))):
            return direction
    return ""


def _staggered(file: Any, variables: Sequence[tuple[str, ...]], name: str, axis: str) -> bool:
    """Whether a dimension takes the axis's place in some variables, with as many cells give or take one."""
    if any({name, axis} <= set(each) for each in variables) or abs(file.sizes[name] - file.sizes[axis]) > 1:
        return False
    own, other = (
        {each[::-1].index(n) for each in variables if n in each and len(each) >= min(len(variables[0]), 2)}
        for n in (name, axis)
    )
    return bool(own & other)


def _coordinate(file: Any, name: str) -> Array:
    """A dimension without values counts from 0."""
    values = file[name].to_numpy()
    if values.dtype.kind not in "fiu" or not (
        (np.diff(values.astype(float)) > 0).all() or (np.diff(values.astype(float)) < 0).all()
    ):
        raise InputError(
            f"The members' coordinate {name} neither rises nor falls throughout. Sort the grid along it."
        )
    return np.asarray(values, float)


def _period(compass: str, values: Array) -> float:
    """Longitudes go round if the gap from the last to the first is like the others."""
    goes_round = compass == "east" and 360 - np.ptp(values) < 1.5 * np.abs(np.diff(values)).max()
    return 360.0 if goes_round else math.inf
