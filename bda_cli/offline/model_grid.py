"""`model=NAME`: the model knows its staggering and its periods, and the files say where its cells lie."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.dynamics import System
from bda_cli.offline.fields import Field, Levels
from bda_cli.offline.grids import Rectilinear

_EVEN = 1e-4  # of a spacing: more than single precision leaves between even coordinates


@dataclass(frozen=True, eq=False)
class ModelGrid:
    model: System
    axes: list[int]  # for each of the model's: 0 for z, 1 for y, or 2 for x
    nodes: list[Array]  # the coordinates of some field along each
    shifts: list[float]  # and where that field lies within a cell

    @property
    def cell(self) -> float:
        """The mean spacing along the last axis."""
        return self._spacing(-1)

    @property
    def is_even(self) -> bool:
        return all(np.ptp(np.diff(each)) <= _EVEN * self._spacing(i) for i, each in enumerate(self.nodes))

    def places(self, cells: Array) -> Array:
        """Points (point, axis) that count cells, as (point, 3): z, y and x."""
        places = np.zeros((len(cells), 3))
        for i, axis in enumerate(self.axes):
            places[:, axis] = self._coordinate(i, cells[:, i])
        return places

    def placed(self, fields: Mapping[str, Field], staggered: bool) -> dict[str, Field]:
        """The fields at their own points; or all at their cells, where the model's runs localise them."""
        common = self._grid([0.0] * len(self.axes))
        placed = {}
        for name, field in fields.items():
            offsets = self.model.offsets.get(name) if staggered else None
            grid, levels = self._grid(list(offsets)) if offsets else common
            if levels and field.values.levels:
                levels = field.values.levels._replace(source=levels.source, period=levels.period)
            placed[name] = replace(field, grid=grid, values=replace(field.values, levels=levels))
        return placed

    def _grid(self, offsets: list[float]) -> tuple[Rectilinear, Levels | None]:
        values = {1: np.zeros(1)}
        periods = [np.inf] * 3
        in_cells = np.broadcast_to(self.model.period, len(self.axes))
        for i, axis in enumerate(self.axes):
            values[axis] = self._coordinate(i, np.arange(len(self.nodes[i]), dtype=np.float64) + offsets[i])
            periods[axis] = float(in_cells[i] * self._spacing(i))
        x = values[2][None] if 1 in self.axes else values[2][:, None]
        grid = Rectilinear(values[1][:, None], x, False, (periods[1], periods[2]))
        return grid, Levels(values[0][:, None, None], "z", period=periods[0]) if 0 in values else None

    def _coordinate(self, i: int, cells: Array) -> Array:
        nodes = self.nodes[i]
        at = cells - self.shifts[i]
        low = np.floor(np.nan_to_num(at)).clip(0, len(nodes) - 2).astype(np.int64)
        return np.asarray(nodes[low] + (at - low) * np.diff(nodes)[low])

    def _spacing(self, i: int) -> float:
        return float(np.ptp(self.nodes[i]) / (len(self.nodes[i]) - 1))


def model_grid(model: System, fields: Mapping[str, Field]) -> ModelGrid:
    """Raises `InputError` unless the fields have the model's shape, on a rectilinear grid without land."""
    coordinates = {name: _coordinates(field, model) for name, field in fields.items()}
    axes = list(next(iter(coordinates.values())))
    nodes = []
    shifts = []
    for i, axis in enumerate(axes):
        # Fields that share a dimension may be staggered all the same. It then belongs to the unstaggered one.
        offsets = {name: model.offsets.get(name, [0.0] * len(axes))[i] for name in fields}
        name = min(offsets, key=lambda name: abs(offsets[name]))
        nodes.append(coordinates[name][axis])
        shifts.append(offsets[name])
    return ModelGrid(model, axes, nodes, shifts)


def _coordinates(field: Field, model: System) -> dict[int, Array]:
    """By axis, as in `ModelGrid.axes`."""
    shape = [field.variable.sizes[name] for name in field.order.dimensions]
    values = field.values
    if tuple(shape) != model.grid or not values.wet(slice(0, values.store.shape[2])).all():
        raise InputError(
            f"{field.name} has the shape {shape} in the members, and {list(model.grid)} in the model, which"
            " has no masked cells. Set the model's size, or leave the model out."
        )
    if not isinstance(field.grid, Rectilinear) or (values.levels and not values.levels.flat):
        raise InputError(
            f"model=NAME needs a rectilinear grid, and {field.name} has none. Leave the model out."
        )
    found = {}
    if values.layers:
        found[0] = values.heights(slice(0, 1))[:, 0] if values.levels else np.arange(float(shape[0]))
    if field.order.column:
        found[1] = field.grid.y.ravel()
    return found | {2: field.grid.x.ravel()}
