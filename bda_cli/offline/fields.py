"""The fields of the members: variables with a place for every value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import InputError, RunWarning, listing, quoted, suggest
from bda_cli.offline import conventions
from bda_cli.offline.formulas import Formula, OnField, first_that_fits, on_field
from bda_cli.offline.grids import HorizontalGrid
from bda_cli.offline.netcdf import Variable
from bda_cli.offline.places import Places
from bda_cli.offline.settings import Options, Place, Restart
from bda_cli.offline.store import Order, Scratch, Store

# A member has blown up if its extremes lie this many times further out than the field's usual range.
_BLOWN_UP = 100
_NAMED = 12  # variables in a message


class Levels(NamedTuple):
    """The z of a field."""

    source: OnField | Array  # a formula, or numbers that broadcast to the field's layers
    words: str  # where it comes from
    pressure: bool = False
    top_down: bool = False  # whether the surface lies at the largest z, and not at that nearest to 0
    period: float = math.inf

    @property
    def flat(self) -> bool:
        """Whether all columns have the same levels."""
        terms = self.source.terms.values() if isinstance(self.source, OnField) else ()
        return all(term.sides[-2:] == (None, None) for term in terms)

    def surface(self, heights: Array) -> Array:
        """The z of the level at the surface, for heights (layer, cell)."""
        distances = -heights if self.top_down else np.abs(heights)
        nearest = np.nan_to_num(distances, nan=np.inf).argmin(axis=0)
        return np.asarray(heights[nearest, np.arange(heights.shape[1])])


@dataclass(frozen=True, eq=False)
class Values:
    """The values of a field with their heights and their land. It is small, so it can travel to a worker."""

    store: Store
    layers: tuple[int, ...]  # the shape of the store's layers
    levels: Levels | None  # None on a surface that has no z, and for layers that have none
    masks: tuple[OnField, ...]
    bounds: tuple[float, float]

    def rows(self, rows: slice) -> Array:
        """As (member, layer, cell), with NaN on land."""
        values = self.store.rows(rows)
        values = values.reshape(*values.shape[:2], -1)
        if self.masks:
            np.copyto(values, np.nan, where=~self.wet(rows))
        return values

    def wet(self, rows: slice) -> Mask:
        """As (layer, cell)."""
        wet = ~np.isnan(self.store.stored_rows(rows, 1)[0])
        for mask in self.masks:
            wet &= self._spread_out(mask.rows(rows), rows) != 0
        return np.asarray(wet.reshape(len(wet), -1))

    def heights(self, rows: slice) -> Array:
        """z, as (layer, cell); NaN where there is none."""
        source = self.levels.source if self.levels else np.array(np.nan)
        z = source.rows(rows) if isinstance(source, OnField) else source
        return self._spread_out(z, rows).reshape(self.store.shape[1], -1)

    def _spread_out(self, values: Array, rows: slice) -> Array:
        horizontal = rows.stop - rows.start, self.store.shape[3]
        return np.broadcast_to(values, (*self.layers, *horizontal)).reshape(-1, *horizontal)


@dataclass(frozen=True, eq=False)
class Field:
    variable: Variable
    order: Order
    grid: HorizontalGrid
    values: Values

    @property
    def name(self) -> str:
        return self.variable.name


class Fields:
    """Describes the variables of the members, and copies their values to the scratch files."""

    def __init__(self, scratch: Scratch, places: Places, restart: Restart, options: Options) -> None:
        self.scratch = scratch
        self.members = scratch.members
        self.places = places
        self.restart = restart
        self.options = options
        self.notes: list[str] = []
        self.warnings: list[RunWarning] = []
        self._known: dict[str, Field | None] = {}
        self._masked = False  # whether the mask of the options has fitted any field
        self._mask = None
        if options.mask:
            self._mask = self.members.find(options.mask)
            if self._mask is None:
                remedy = suggest(options.mask, self.members.variables)
                raise InputError(
                    f"--mask {options.mask} is no variable of {self.members.members[0].path}. {remedy}"
                )

    def candidates(self) -> list[Variable]:
        """The real variables of a member that describe no other. Whole numbers are counters and flags."""
        auxiliary = conventions.auxiliaries(self.members)
        return [
            each
            for each in self.members.variables.values()
            if each.kind == "f" and each.file < self.members.own and each.name not in auxiliary
        ]

    def analysed(self, chosen: Sequence[str]) -> dict[str, Field]:
        """The chosen fields; or else all in which the members differ, and that have a place."""
        fields = self._chosen(chosen) if chosen else self._differing()
        if self._mask and not self._masked:
            raise InputError(
                f"--mask {self._mask.name} has the shape {quoted(dict(self._mask.sizes))}, which fits none"
                " of the fields. Name a mask on their grid."
            )
        for field in fields.values():
            self._look_for_blow_ups(field)
        if self.places.assumed:
            taken = ", ".join(f"{name} as {axis}" for name, axis in self.places.assumed.items())
            self.notes.append(f"the files do not say where their values lie, so it is assumed: {taken}")
        return fields

    def of(self, variable: Variable) -> Field | None:
        """None if the variable has no place."""
        if variable.name not in self._known:
            self._known[variable.name] = self._described(variable)
        return self._known[variable.name]

    def _chosen(self, names: Sequence[str]) -> dict[str, Field]:
        candidates = {each.name: each for each in self.candidates()}
        fields = {}
        for name in names:
            variable = self.members.find(name)
            if not (variable and variable.name in candidates):
                first = self.members.members[0].path
                raise InputError(
                    f"{first} has no field {quoted(name)} of real numbers. {suggest(name, candidates)}"
                )
            field = self.of(variable)
            if field is None:
                raise InputError(f"{name} has no place. {self._remedy(name)}")
            fields[variable.name] = field
        return fields

    def _differing(self) -> dict[str, Field]:
        differing = [each for each in self.candidates() if self.members.differ(each)]
        found = {each.name: self.of(each) for each in differing if each.long}
        fields = {name: field for name, field in found.items() if field}
        unplaced = [name for name in found if name not in fields]
        if not found:
            raise InputError("The members are all the same on the grid, so they show no error. Perturb them.")
        if not fields:
            raise InputError(
                f"{listing(unplaced, _NAMED)}: no field has a place. {self._remedy(unplaced[0])}"
            )
        if unplaced:
            names = listing(unplaced, _NAMED)
            message = f"The members differ in {names}, but that is copied, since it has no place."
            self.warnings.append(RunWarning("no-place", f"{message} {self._remedy(unplaced[0])}"))
        scalars = [each.name for each in differing if not each.long]
        if scalars:
            self.notes.append(
                f"single numbers are copied, although the members differ: {listing(scalars, _NAMED)}"
            )
        return fields

    def _remedy(self, name: str) -> str:
        keys = " and ".join(reversed(self.places.axes.horizontal))
        return (
            f"The observations have {keys}, and the files do not say where {name} lies in those. Choose the"
            f" model with restart=NAME, or give restart.fields.{name} its {keys}."
        )

    def _described(self, variable: Variable) -> Field | None:
        place = self.restart.place_of(variable.name, variable.sizes)
        found = self.places.horizontal(variable, place)
        if found is None:
            return None
        grid, order = found
        low, high = variable.valid
        low = low if place.min is None else max(low, place.min)
        high = high if place.max is None else min(high, place.max)
        values = Values(
            self.scratch.stored(variable, order),
            tuple(variable.sizes[name] for name in order.layers),
            self._levels(variable, place, order, grid),
            self._masks(variable, place, order, grid),
            _within(low, high, variable.single),
        )
        return Field(variable, order, grid, values)

    def _on_field(
        self, formula: Formula, variable: Variable, order: Order, grid: HorizontalGrid, is_mask: bool = False
    ) -> OnField | None:
        rounds = zip((order.row, order.column), grid.goes_round, strict=True)
        return on_field(
            self.scratch, formula, variable, order, {name for name, goes in rounds if goes}, is_mask
        )

    def _levels(self, variable: Variable, place: Place, order: Order, grid: HorizontalGrid) -> Levels | None:
        source = self.places.vertical(variable, place, order)
        if source is None:
            return None
        period = self.places.periods.get("z", math.inf)
        if isinstance(source, str):
            shape = [variable.sizes[name] if name == source else 1 for name in order.layers]
            index = np.arange(float(variable.sizes[source])).reshape(*shape, 1, 1)
            return Levels(index, f"the index of {source}", period=period)
        found = self._on_field(source, variable, order, grid)
        if found is None:
            raise _misfit(source, variable)
        parts = list(source.variables.values())
        pressure = any(map(conventions.is_pressure, parts))
        sigma = (
            len(parts) == 1
            and parts[0].text("positive") == "down"
            and parts[0].text("units") in ("1", "sigma")
        )
        return Levels(found, source.words, pressure, pressure or sigma, period)

    def _masks(
        self, variable: Variable, place: Place, order: Order, grid: HorizontalGrid
    ) -> tuple[OnField, ...]:
        masks = []
        if place.mask is not None:
            formula = first_that_fits(
                self.members, place.mask, f"restart.fields.{variable.name}.mask", variable
            )
            own = self._on_field(formula, variable, order, grid, is_mask=True)
            if own is None:
                raise _misfit(formula, variable)
            masks.append(own)
        if self._mask:
            common = self._on_field(Formula.of(self._mask), variable, order, grid, is_mask=True)
            if common:
                masks.append(common)
                self._masked = True
            else:
                self.notes.append(f"--mask {self._mask.name} does not fit {variable.name}, which has no mask")
        return tuple(masks)

    def _look_for_blow_ups(self, field: Field) -> None:
        extremes = self.scratch.extremes[field.name]
        usual = np.median(extremes, axis=0)
        departures = np.abs(extremes - usual).max(axis=1)
        scale = usual[1] - usual[0] + np.median(departures)
        for member in np.flatnonzero((departures > _BLOWN_UP * scale) & (scale > 0)).tolist():
            low, high = extremes[member]
            message = (
                f"{self.members.file(field.variable, member)} seems to have blown up: its {field.name} is"
                f" from {low:.3g} to {high:.3g}, where most members have {usual[0]:.3g} to {usual[1]:.3g}."
                " That spoils the analysis of all. Leave it out."
            )
            self.warnings.append(RunWarning("member-blown-up", message))


def _within(low: float, high: float, single: bool) -> tuple[float, float]:
    """Bounds that still hold when a value at them is rounded to its precision."""
    if not single:
        return low, high
    ends = np.array([low, high], np.float32)
    beyond = [float(ends[0]) < low, float(ends[1]) > high]
    low, high = np.where(beyond, np.nextafter(ends, ends[::-1]), ends).tolist()
    return low, high


def _misfit(formula: Formula, variable: Variable) -> InputError:
    shapes = {each.name: dict(each.sizes) for each in formula.variables.values()}
    return InputError(
        f"{formula.key} does not fit {variable.name}, whose shape is {quoted(dict(variable.sizes))}: it has"
        f" {quoted(shapes, 200)}. Give variables on its grid, or on one beside it."
    )
