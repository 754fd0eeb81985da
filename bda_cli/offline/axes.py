"""Which columns of the observations are coordinates, and which dimensions of the files they stand for.

This is all that is known of files that state nothing: a dimension is an axis if the table has its column.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from bda_cli.common.errors import InputError, quoted
from bda_cli.offline.conventions import axis_of, coordinate_of
from bda_cli.offline.members import Members

_SPELLINGS = {"lon": ("lon", "longitude"), "lat": ("lat", "latitude"), "x": ("x",), "y": ("y",), "z": ("z",)}


class Axes(NamedTuple):
    columns: dict[str, str]  # of the table, by axis: lon and lat, or x and perhaps y; and perhaps z
    dimensions: dict[
        str, str
    ]  # the axis of each dimension that has a column, or that is staggered beside one

    @property
    def spherical(self) -> bool:
        return "lon" in self.columns

    @property
    def horizontal(self) -> list[str]:
        return [axis for axis in ("lat", "lon", "y", "x") if axis in self.columns]


def axes_of(members: Members, has_column: Callable[[str], bool]) -> Axes:
    """Raises `InputError` if the table has no horizontal coordinate."""
    shapes = [
        each.long for each in members.variables.values() if each.file < members.own and each.kind == "f"
    ]
    shapes.sort(key=len, reverse=True)
    stated = _stated_axes(members)
    named = [name for name in stated if has_column(name)]
    named.sort(key=lambda name: max((own[::-1].index(name) for own in shapes if name in own), default=0))

    columns = {axis: name for axis, names in _SPELLINGS.items() for name in names[::-1] if has_column(name)}
    columns |= {stated[name]: name for name in named if stated[name]}
    unused = ("x", "y") if columns.keys() >= {"lon", "lat"} else ("lon", "lat")
    dimensions = {name: stated[name] for name in named if stated[name] not in ("", *unused)}
    columns = {axis: name for axis, name in columns.items() if axis not in unused}
    for name in named:
        free = [axis for axis in ("x", "y", "z") if axis not in (*columns, *unused)]
        if free and name not in (*dimensions, *columns.values()) and stated[name] not in ("x", "y"):
            columns[free[0]] = name
            dimensions[name] = free[0]
    if "y" in columns and "x" not in columns:  # a section from south to north
        columns["x"] = columns.pop("y")
        dimensions = {name: "x" if axis == "y" else axis for name, axis in dimensions.items()}
    if list(columns) == ["z"] and dimensions:  # a single column of air or water
        return Axes({"x": columns["z"]}, dict.fromkeys(dimensions, "x"))
    if not columns.keys() & {"lon", "x"}:
        raise InputError(
            "The observations have columns for 0 of the members' horizontal dimensions, among"
            f" {quoted(list(stated))}. Give lon and lat, or x and y, or map your names in"
            " observations.columns."
        )
    return Axes(columns, _with_staggered(members, shapes, dimensions))


def _stated_axes(members: Members) -> dict[str, str]:
    """Each long dimension of the members, with the axis that its coordinate or its name says, or ""."""
    found: dict[str, str] = {}
    for variable in members.variables.values():
        for name in variable.long if variable.file < members.own else ():
            if name not in found:
                coordinate = coordinate_of(members, name, variable) or variable._replace(
                    path=name, attributes={}
                )
                found[name] = axis_of(coordinate) or (name if name in ("x", "y", "z") else "")
    return found


def _with_staggered(
    members: Members, shapes: Sequence[list[str]], dimensions: dict[str, str]
) -> dict[str, str]:
    """With each dimension that takes the place of one of these in some variables, give or take a cell."""
    sizes = {name: size for each in members.variables.values() for name, size in each.sizes.items()}
    least = min(len(shapes[0]), 2) if shapes else 0

    def positions(name: str) -> set[int]:
        return {own[::-1].index(name) for own in shapes if name in own and len(own) >= least}

    def beside(name: str, other: str) -> bool:
        together = any(name in own and other in own for own in shapes)
        return (
            not together and abs(sizes[name] - sizes[other]) <= 1 and bool(positions(name) & positions(other))
        )

    staggered = {name: axis for name in sizes for other, axis in dimensions.items() if beside(name, other)}
    return staggered | dimensions
