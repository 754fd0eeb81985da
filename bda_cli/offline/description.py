"""Each field of one restart file as bda understands it, for `bda peek`."""

import math
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from bda_cli.common.errors import InputError
from bda_cli.offline.axes import Axes, axes_of
from bda_cli.offline.conventions import axis_of
from bda_cli.offline.fields import Field, Fields
from bda_cli.offline.members import Members, member_at
from bda_cli.offline.netcdf import Variable
from bda_cli.offline.places import Places
from bda_cli.offline.settings import Options, Restart
from bda_cli.offline.store import Scratch


class Row(NamedTuple):
    field: str
    grid: str
    levels: str
    land: str
    range: str


class Description(NamedTuple):
    rows: list[Row]
    columns: list[str]  # that the observations need for their places
    unplaced: list[str]  # variables
    assumed: dict[str, str]  # the axis of each dimension that was taken for one on trust


def has_maps(path: Path) -> bool:
    """Whether a file holds more than series, which are read as observations."""
    with closing(Members([member_at(path)], Restart())) as members:
        return any(len(each.long) > 1 and each.kind == "f" for each in members.variables.values())


def described(path: Path, restart: Restart) -> Description:
    with closing(Members([member_at(path)], restart)) as members, TemporaryDirectory() as folder:
        axes = _axes(members, restart)
        places = Places(members, axes, {})
        fields = Fields(Scratch(members, Path(folder)), places, restart, Options())
        of_the_grid = [Path(name).name for name in np.ravel(restart.grid)]
        candidates = [
            each
            for each in fields.candidates()
            if each.long and members.file(each, 0).name not in of_the_grid
        ]
        rows = {each.name: _row(fields, each) for each in candidates}
        placed = [row for name, row in rows.items() if row and name not in places.used]
        layered = any(row.levels != "surface" for row in placed)
        columns = [axes.columns[axis] for axis in reversed(axes.horizontal)] + ["z"] * layered
        return Description(placed, columns, [name for name, row in rows.items() if not row], places.assumed)


def _axes(members: Members, restart: Restart) -> Axes:
    """As for a table in longitude and latitude if the files have those, and else by the last dimensions."""
    stated = {axis_of(each) for each in members.variables.values()}
    for axis in ("lon", "lat", "x", "y"):
        if any(getattr(place, axis) is not None for place in restart.fields.values()):
            stated.add(axis)
    if stated >= {"lon", "lat"}:
        return axes_of(members, lambda name: name in ("lon", "lat", "z"))
    if stated >= {"x", "y"}:
        return axes_of(members, lambda name: name in ("x", "y", "z"))
    fields = [each for each in members.variables.values() if each.kind == "f"]
    largest = max(fields, key=lambda each: (len(each.long), math.prod(each.sizes.values())))
    return axes_of(members, lambda name: name in largest.long[-3:])


def _row(fields: Fields, variable: Variable) -> Row | None:
    try:
        field = fields.of(variable)
    except InputError as error:
        return Row(variable.name, f"Error: {error}", "", "", "")
    if field is None:
        return None
    wet, low, high, lowest, highest = np.transpose(list(_by_slab(field)))
    values = field.values
    levels = "surface"
    if values.layers:
        z = f"z from {_span(lowest, highest)}" if values.levels else "without z"
        levels = f"{' × '.join(map(str, values.layers))}, {z}"
    land = 1 - wet.sum() / np.prod(values.store.shape[1:])
    unit = variable.text("units")
    return Row(
        variable.name, _grid(field), levels, f"{land:.1%}" if land else "none", f"{_span(low, high)} {unit}"
    )


def _by_slab(field: Field) -> Iterator[tuple[float, ...]]:
    """The number of wet values, their least and their largest, and likewise their z."""
    for rows in field.values.store.slabs():
        values = field.values.rows(rows)[0]
        wet = ~np.isnan(values)
        heights = field.values.heights(rows)[wet]
        ends = [
            end.reduce(each, initial=np.nan) for each in (values[wet], heights) for end in (np.fmin, np.fmax)
        ]
        yield wet.sum(), *ends


def _span(lows: np.ndarray, highs: np.ndarray) -> str:
    low = np.fmin.reduce(lows, axis=None)
    return "nothing" if np.isnan(low) else f"{low:.5g} to {np.fmax.reduce(highs, axis=None):.5g}"


def _grid(field: Field) -> str:
    grid = field.grid
    shape = " × ".join(str(size) for size in grid.shape if size > 1)
    east, north = ("lon", "lat") if grid.spherical else ("x", "y")
    extent = f"{east} {_span(grid.x, grid.x)}" + (" and round" if any(grid.goes_round) else "")
    if grid.y.size > 1:
        extent += f", {north} {_span(grid.y, grid.y)}"
    return f"{shape} {grid.kind}, {extent}"
