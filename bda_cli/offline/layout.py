"""The members and the observations of an offline analysis, as the cycle takes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, cast

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.dynamics import System
from bda_cli.dynamics.own_step import OwnStep
from bda_cli.observations.interpolation import Grid, grids_of
from bda_cli.observations.points import Points, labels_of
from bda_cli.offline import restarts
from bda_cli.offline.geometry import EARTH, Geometry, geometry_of
from bda_cli.offline.restarts import Field
from bda_cli.readers.table import Table


class Options(NamedTuple):
    """What the files themselves do not say."""

    fields: Sequence[str] = ()  # by default, all on the grid in which the members differ
    periods: Mapping[str, float] = {}
    mask: str | None = None  # a variable that is 0 on land


class Layout(NamedTuple):
    ensemble: Array
    fields: dict[str, Field]
    geometry: Geometry
    system: System
    grids: dict[str, Grid]
    places: Array  # of each row of the observations, on those grids
    points: Array  # the same, among the system's locations
    cell: float = 1.0  # the unit of those locations, in that of the coordinates


def layout_of(
    paths: Sequence[Path], observations: Points, table: Table, model: System | None, options: Options
) -> Layout:
    with restarts.opened(paths[0]) as file:
        geometry = geometry_of(file, lambda name: table.find(name) is not None, options.periods)
        wanted = _variables(file, geometry, model.fields if model else options.fields, paths[0])
    ensemble, fields = restarts.read(paths, wanted, options.mask, keep=bool(model or options.fields))
    if not ensemble.size:
        raise InputError("The members are all the same on the grid, so they show no error. Perturb them.")
    for name in set(labels_of(table, list(fields)).tolist()) & fields.keys():
        for dimension, size in zip(fields[name].dimensions, fields[name].shape, strict=True):
            if size > 1 and dimension not in geometry.along:
                raise InputError(
                    f"{table.path} observes {name}, but not at which {dimension}. Add that column."
                )
    places = geometry.places(lambda name: observations.column(table, name))
    if model:
        return _on_the_models_grid(Layout(ensemble, fields, geometry, model, grids_of(model), places, places))
    locations = np.empty((ensemble.shape[1], 3 if geometry.spherical else len(geometry.axes)))
    for field in fields.values():
        locations[field.columns] = geometry.locations(field)
    system = System(
        components=cast(tuple[str, ...], range(len(locations))),  # a million names would outweigh a member
        start=ensemble[0],
        parameters={},
        stepper=OwnStep(step=lambda system, states, t, dt: states),
        locations=locations,
        period=math.inf if geometry.spherical else tuple(axis.period for axis in geometry.axes),
        radius=EARTH * geometry.spherical,
    )
    grids = {name: geometry.grid(field) for name, field in fields.items()}
    return Layout(ensemble, fields, geometry, system, grids, places, geometry.located(places.copy()))


def _variables(
    file: Any, geometry: Geometry, chosen: Sequence[str], path: Path
) -> dict[str, tuple[str, ...]]:
    """Each with its dimensions in the grid's order.

    Whole numbers are counters and flags, and not the state.
    """
    found = {
        str(name): order
        for name, variable in file.data_vars.items()
        if variable.dtype.kind == "f" and (order := geometry.ordered(variable.dims))
    }
    for name in chosen:
        if name not in found:
            raise InputError(
                f"{path} has no field {quoted(name)} of real numbers on the grid. {suggest(name, found)}"
            )
    return {name: found[name] for name in chosen or found}


def _on_the_models_grid(layout: Layout) -> Layout:
    """The model knows its staggering and its periods, and counts in cells."""
    system = layout.system
    geometry = layout.geometry
    for name, field in layout.fields.items():
        if tuple(size for size in field.shape if size > 1) != system.grid or not field.wet.all():
            raise InputError(
                f"{name} has the shape {list(field.shape)} in the members, and {list(system.grid)} in"
                " the model,"
                " which has no masked cells. Set the model's size, or leave the model out."
            )
    origins = []
    cells = []
    for axis, (name, *_) in enumerate(geometry.axes):
        values = geometry.coordinates[name]
        cells.append(float(values[-1] - values[0]) / (len(values) - 1))
        # Fields that share a dimension may be staggered all the same. It then belongs to the unstaggered one.
        offsets = [
            layout.grids[field].axes[axis][0]
            for field, each in layout.fields.items()
            if name in each.dimensions
        ]
        origins.append(values[0] - min(offsets, key=abs) * cells[-1])
    places = (layout.places - origins) / cells
    stretch = np.abs(cells) / abs(cells[-1])
    if not np.allclose(stretch, 1):
        period = tuple((np.broadcast_to(system.period, len(cells)) * stretch).tolist())
        system = replace(system, locations=system.locations * stretch, period=period)
    return layout._replace(system=system, places=places, points=places * stretch, cell=abs(cells[-1]))
