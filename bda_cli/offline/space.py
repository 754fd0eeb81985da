"""The points between which a localised filter measures its distances."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning, listing
from bda_cli.dynamics import Layout
from bda_cli.offline.fields import Field, Levels, Values
from bda_cli.offline.grids import EARTH, embedded


@dataclass(frozen=True)
class Space:
    """z is an `axis` like the others, or has a `taper` of its own, or counts for nothing."""

    spherical: bool
    periods: tuple[float, float, float]  # of z, y and x
    vertical: Literal["axis", "taper", "none"]
    pressure: bool = False
    surface: float = 0.0  # its z, where nothing better is known

    def points(self, z: Array, horizontal: Array) -> Array:
        """For these z (point,), and places (point, 2) as y and x."""
        points = embedded(horizontal, self.spherical)
        if self.vertical == "none":
            return np.ascontiguousarray(points)
        if self.vertical == "axis":
            z = np.nan_to_num(z, nan=self.surface)
        elif self.pressure:
            z = np.log(np.maximum(z, np.finfo(float).tiny))
        return np.column_stack([z, points])

    def layout(self, points: Array) -> Layout:
        """Of values at these points."""
        if self.spherical:
            return Layout(locations=points, radius=EARTH)
        return Layout(locations=points, period=self.periods[-points.shape[1] :])

    def heights(self, fields: Sequence[Values], rows: slice) -> list[Array]:
        """Of each of these fields on one grid, as (layer, cell). One without levels lies at the surface."""
        heights = [each.heights(rows) for each in fields]
        surface = np.array(self.surface)
        for each, z in zip(fields, heights, strict=True):
            if each.levels and len(z) > 1 and not each.levels.flat:
                surface = each.levels.surface(z)
                break
        return [
            np.broadcast_to(surface, z.shape) if not (each.levels or each.layers) else z
            for each, z in zip(fields, heights, strict=True)
        ]


def space_of(fields: Collection[Field], has_z: bool, tapered: bool) -> tuple[Space, list[RunWarning]]:
    """`has_z` is whether the observations have a z. With a vertical half-width, it is `tapered`."""
    grid = next(iter(fields)).grid
    layered = {each.name: each.values.levels for each in fields if each.order.layers}
    levels = {name: each for name, each in layered.items() if each}
    if tapered and not (levels and has_z):
        lacking = "the observations have no column z" if levels else "no field has levels with a z"
        raise InputError(
            f"filter.vertical_half_width cannot be used: {lacking}. Give that, or remove the key."
        )
    if not (levels and has_z) or (grid.spherical and not tapered):
        return Space(grid.spherical, (math.inf, *grid.periods), "none"), []

    name, first = next(iter(levels.items()))
    _check_one_unit(levels)
    values = next(each.values for each in fields if each.name == name)
    middle = values.store.shape[2] // 2
    surface = float(np.nanmedian(first.surface(values.heights(slice(middle, middle + 1)))))
    if tapered and first.flat and not first.top_down:
        surface = 0.0
    warnings = []
    unplaced = [name for name in layered if name not in levels]
    if unplaced:
        taken = "have no vertical taper" if tapered else "count as lying at the surface"
        message = (
            f"The layers of {listing(unplaced, 12)} have no z, so they {taken}. Give it in restart.fields."
        )
        warnings.append(RunWarning("no-place", message))
    periods = first.period, *grid.periods
    return Space(grid.spherical, periods, "taper" if tapered else "axis", first.pressure, surface), warnings


def _check_one_unit(levels: dict[str, Levels]) -> None:
    by_kind = {each.pressure: name for name, each in levels.items()}
    if len(by_kind) > 1:
        raise InputError(
            f"The z of {by_kind[True]} is a pressure, and that of {by_kind[False]} is not, so no distance"
            " lies between them. Give both one kind of z in restart.fields, or leave one out with --fields."
        )
