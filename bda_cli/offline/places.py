"""A variable's horizontal grid and its levels: as the user states them, by CF, or by its dimensions."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.offline import conventions
from bda_cli.offline.axes import Axes
from bda_cli.offline.formulas import Formula, first_that_fits, matched
from bda_cli.offline.grids import (
    Curvilinear,
    HorizontalGrid,
    Rectilinear,
    Unstructured,
    longitude_period,
    middles,
)
from bda_cli.offline.members import Members
from bda_cli.offline.netcdf import Variable
from bda_cli.offline.settings import Place
from bda_cli.offline.store import Order

Coordinate = tuple[list[str], Array]  # the field's dimensions along which it varies, and its values


class Places:
    """Fields that lie at the same points get the same grid."""

    def __init__(self, members: Members, axes: Axes, periods: Mapping[str, float]) -> None:
        self.members = members
        self.axes = axes
        self.assumed: dict[str, str] = {}  # the axis of each dimension that was taken for one on trust
        self.used: set[str] = set()  # the variables that hold horizontal coordinates
        self.periods = {}  # by axis
        self._grids: dict[str, HorizontalGrid] = {}
        known = {name: axis for axis, name in axes.columns.items()} | axes.dimensions
        for name, period in periods.items():
            if name not in known:
                raise InputError(
                    f"--period has {quoted(name)}, which is no axis of the grid. {suggest(name, known)}"
                )
            self.periods[known[name]] = period

    @cached_property
    def _mesh(self) -> conventions.Mesh | None:
        return conventions.mesh_of(self.members)

    def horizontal(self, variable: Variable, place: Place) -> tuple[HorizontalGrid, Order] | None:
        """Its grid, and which of its dimensions are the rows and the columns; or None if it has no place."""
        sources = [self._source(variable, place, axis) for axis in self.axes.horizontal]
        key = repr(
            [
                (each.text, [*each.variables.values()]) if isinstance(each, Formula) else each
                for each in sources
            ]
        )
        found = [each and self._coordinate(variable, each) for each in sources]
        coordinates = [each for each in found if each]
        if len(coordinates) < len(found):
            return None
        dimensions = list(dict.fromkeys(name for own, _ in coordinates for name in own))
        if not 1 <= len(dimensions) <= 2:
            return None
        key += repr([(name, variable.sizes[name]) for name in dimensions])
        if key not in self._grids:
            self._grids[key] = self._shared(self._grid(coordinates, dimensions))
        layers = tuple(name for name in variable.long if name not in dimensions)
        return self._grids[key], Order(layers, dimensions[0], dimensions[1] if dimensions[1:] else None)

    def vertical(self, variable: Variable, place: Place, order: Order) -> Formula | str | None:
        """The formula of its z; or the dimension whose index serves as z; or None."""
        if place.z is not None:
            return first_that_fits(self.members, place.z, f"restart.fields.{variable.name}.z", variable)
        named = [name for name in order.layers if self.axes.dimensions.get(name) == "z"]
        stated = conventions.stated_coordinate(self.members, variable, "z")
        if (
            stated
            and self.axes.columns.get("z", "z") in ("z", stated.path)
            and set(stated.long) & set(order.layers)
        ):
            formulas, terms = conventions.parametric(stated)
            with suppress(InputError):  # a file may lack the terms
                if formulas and self.axes.columns.get("z") != stated.path:
                    return first_that_fits(self.members, formulas, stated.name, variable, terms)
            return Formula.of(stated)
        if not named and len(order.layers) == 1 and "z" not in self.axes.dimensions.values():
            own = conventions.coordinate_of(self.members, order.layers[0], variable)
            named = [order.layers[0]] if own else []
        return self._of_dimension(variable, named[0], "z") if named else None

    def _source(self, variable: Variable, place: Place, axis: str) -> Formula | str | None:
        """Where a horizontal coordinate comes from: a formula, or the index of a dimension."""
        given = getattr(place, axis)
        if given is not None:
            return first_that_fits(self.members, given, f"restart.fields.{variable.name}.{axis}", variable)
        named = [name for name in variable.long if self.axes.dimensions.get(name) == axis]
        stated = conventions.stated_coordinate(self.members, variable, axis)
        if stated:
            return Formula.of(stated)
        if named:
            return self._of_dimension(variable, named[0], axis)
        if self._mesh and {self._mesh.faces, self._mesh.nodes} & set(variable.long):
            return Formula.of(self._mesh.coordinates[0 if axis in ("lon", "x") else 1])
        return None

    def _of_dimension(self, variable: Variable, name: str, axis: str) -> Formula | str:
        own = conventions.coordinate_of(self.members, name, variable)
        if not (own and conventions.axis_of(own)):
            self.assumed[name] = axis if own else f"{axis}, counted from 0"
        return Formula.of(own) if own else name

    def _coordinate(self, field: Variable, source: Formula | str) -> Coordinate | None:
        """None if it does not fit the field. That of a mesh's nodes fits its faces too."""
        if isinstance(source, str):
            return [source], np.arange(float(field.sizes[source]))
        arrays = {}
        dimensions: set[str] = set()
        for name, variable in source.variables.items():
            self._check_shared(variable)
            if self._mesh and variable.long == [self._mesh.nodes] and self._mesh.faces in field.sizes:
                values = {key: self.members.whole(each) for key, each in source.variables.items()}
                return [self._mesh.faces], source(values)
            own = matched(variable, field, list(field.sizes))
            if own is None or any(variable.sizes[each] != field.sizes[key] for key, each in own.items()):
                return None
            values_here = self.members.whole(variable, [own[key] for key in field.sizes if key in own])
            arrays[name] = values_here.reshape(
                [size if key in own else 1 for key, size in field.sizes.items()]
            )
            dimensions |= own.keys()
        ordered = [name for name in field.sizes if name in dimensions]
        return ordered, source(arrays).reshape([field.sizes[name] for name in ordered])

    def _check_shared(self, coordinate: Variable) -> None:
        if coordinate.name not in self.used:
            odd = self.members.odd_one(coordinate)
            if odd:
                raise InputError(
                    f"The members disagree: {odd} has other values of {coordinate.path} than"
                    f" {self.members.file(coordinate, 0)}. Leave it out."
                )
        self.used.add(coordinate.name)

    def _grid(self, coordinates: list[Coordinate], dimensions: list[str]) -> HorizontalGrid:
        spherical = self.axes.spherical
        along_x, x = coordinates[-1]
        along_y, y = coordinates[0] if len(coordinates) > 1 else ([], np.zeros(()))
        if len(along_x) <= 1 and len(along_y) <= 1 and along_x != along_y:
            return self._rectilinear(y, x, along_y, along_x)
        if len(dimensions) == 2:
            y, x = (_on(dimensions, own, values) for own, values in ((along_y, y), (along_x, x)))
            return Curvilinear(y, x, spherical)
        mesh = self._mesh
        if mesh and dimensions == [mesh.faces] and len(x) != len(mesh.corners):
            y, x = middles(y, x, mesh.corners, spherical)
        triangles = mesh.corners if mesh and dimensions == [mesh.nodes] else None
        return Unstructured(y[:, None], x[:, None], spherical, triangles=triangles)

    def _rectilinear(self, y: Array, x: Array, along_y: list[str], along_x: list[str]) -> Rectilinear:
        x = x.ravel()
        period = np.inf
        if self.axes.spherical or self.axes.columns["x"] in ("lon", "longitude"):
            x = np.unwrap(x, period=360)
            period = longitude_period(x)
        for names, values in ((along_y, y), (along_x, x)):
            if names and not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
                raise InputError(
                    f"The members' coordinate along {names[0]} neither rises nor falls throughout. Sort the"
                    " grid along it; or if its ends repeat cells from the other side, let it run on there."
                )
        periods = self.periods.get("y", np.inf), self.periods.get("x", self.periods.get("lon", period))
        shape = (1, -1) if along_y else (-1, 1)
        return Rectilinear(y.reshape(-1, 1), x.reshape(shape), self.axes.spherical, periods)

    def _shared(self, grid: HorizontalGrid) -> HorizontalGrid:
        """An earlier grid with the same points, if there is one."""
        for other in self._grids.values():
            if (
                type(other) is type(grid)
                and np.array_equal(other.x, grid.x)
                and np.array_equal(other.y, grid.y)
            ):
                return other
        return grid


def _on(dimensions: list[str], own: list[str], values: Array) -> Array:
    """The values, with an axis for each of the two dimensions."""
    if len(own) == 2:
        return values if own == dimensions else values.T
    return values.reshape((-1, 1) if own == dimensions[:1] else (1, -1))
