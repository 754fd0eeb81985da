"""The table of observations: which rows can be used, where they lie, and what the members predict."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices, Mask
from bda_cli.common.errors import InputError, RunWarning, quoted
from bda_cli.formulas.parser import names_in
from bda_cli.observations.interpolation import Stencil
from bda_cli.observations.points import Points, left_out, nothing_left, off_the_grid, unknown_fields
from bda_cli.offline.axes import Axes
from bda_cli.offline.fields import Field, Fields
from bda_cli.offline.formulas import GRID_ANGLE, Formula, first_that_fits
from bda_cli.offline.sampling import Located, located
from bda_cli.readers.table import Table

Sample = Callable[[Field, Stencil], Array]  # gives a field's values (member, point)
_TIME_COLUMNS = ("t", "time", "date", "datetime", "timestamp")


class Instrument(NamedTuple):
    """How the values of one label follow from the fields."""

    values: Indices  # which of the usable ones are its own
    formula: Formula
    stencils: dict[str, tuple[Field, Stencil]]  # by their name in the formula
    constants: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Observed:
    """The rows of the table that can be used."""

    table: Table
    rows: Indices
    labels: Array
    places: Array  # (value, 3): z, y and x. z is NaN at the surface
    values: Array
    variances: Array
    marked: Array | None  # the sides of cells such as <0.05
    given: Array  # (member, value): the members' own predictions, or NaN
    instruments: list[Instrument]
    notes: list[str]
    warnings: list[RunWarning]

    @property
    def is_given(self) -> Mask:
        return np.asarray(~np.isnan(self.given[0]))

    def predicted(self, sample: Sample, members: int | None = None) -> Array:
        """As (member, value). For a number of other `members`, the table's own predictions are NaN."""
        predicted = self.given.copy() if members is None else np.full((members, len(self.values)), np.nan)
        for values, formula, stencils, constants in self.instruments:
            sampled = {name: sample(*each) for name, each in stencils.items()}
            predicted[:, values] = formula(sampled | constants)
        return predicted


def read(source: Points, table: Table, axes: Axes, fields: Fields, analysed: Mapping[str, Field]) -> Observed:
    """Raises `InputError` if no row can be used."""
    values = source.column(table, "value", bounds=True)
    given = _given(source, table, len(fields.members))
    is_given = ~np.isnan(given[0])
    unlabelled = is_given.all() and source.find(table, "field") is None
    labels = source.labels(table, ["predicted"] if unlabelled else list(analysed))
    places = _places(source, table, axes)

    formulas = _formulas(fields, set(labels[~is_given].tolist()))
    known = list(dict.fromkeys([*analysed, *_outputs(fields), *formulas, *labels[is_given].tolist()]))
    present = ~np.isnan(values)
    wanted = present & np.isin(labels, source.fields(known))
    outside = wanted & ~np.isfinite(places[:, 1:]).all(axis=1)
    masked = np.zeros(len(labels), bool)
    instruments = []
    for label, formula in formulas.items():
        own = np.flatnonzero(wanted & ~is_given & ~outside & (labels == label))
        if not len(own):
            continue
        inputs = _inputs(formula, fields, analysed)
        for field in inputs.values():
            _check_levels(table, field, "z" in axes.columns)
        found = {name: located(field, places[own]) for name, field in inputs.items()}
        outside[own] = np.any([each.outside for each in found.values()], axis=0)
        masked[own] = np.any([each.masked for each in found.values()], axis=0) & ~outside[own]
        instruments.append(_instrument(own, ~(outside | masked)[own], formula, fields, inputs, found))

    warnings = [
        *unknown_fields(table, labels, present, known),
        *off_the_grid(table, outside, places[:, 1:]),  # a value without a z lies at the surface
        *left_out(table, masked, "outside-grid", "for lying on masked cells"),
    ]
    used = wanted & ~outside & ~masked
    if not used.any():
        raise nothing_left(table, warnings)
    source.check_errors(table, np.where(used, labels, ""), values)
    rows = np.flatnonzero(used)
    sides = table.sides(source.locate(table, "value"))
    return Observed(
        table=table,
        rows=rows,
        labels=labels[rows],
        places=places[rows],
        values=values[rows],
        variances=source.row_variances(table, rows, labels[rows].tolist()),
        marked=None if sides is None else sides[rows],
        given=np.ascontiguousarray(given[:, rows]),
        instruments=[each._replace(values=rows.searchsorted(each.values)) for each in instruments],
        notes=[*table.notes, *_unused(source, table, axes, present)],
        warnings=warnings,
    )


def _places(source: Points, table: Table, axes: Axes) -> Array:
    places = np.zeros((len(table.places), 3))
    places[:, 0] = np.nan
    for axis, name in axes.columns.items():
        places[:, {"z": 0, "lat": 1, "y": 1}.get(axis, 2)] = source.column(table, name)
    if axes.spherical:
        for row in np.flatnonzero(np.abs(places[:, 1]) > 90).tolist():
            raise table.fault(row, f"the latitude is {places[row, 1]:g}. Are lon and lat swapped?")
    return places


def _given(source: Points, table: Table, members: int) -> Array:
    """The columns predicted_1 and so on, as (member, row). A row has all of them or none."""
    numbers = sorted(int(found[1]) for found in map(_prediction, table.headings) if found)
    if not numbers:
        return np.full((members, len(table.places)), np.nan)
    if numbers != list(range(1, members + 1)):
        raise InputError(
            f"{table.path} has {len(numbers)} column(s) from predicted_{numbers[0]} to"
            f" predicted_{numbers[-1]}, and there are {members} members. Give predicted_1 to"
            f" predicted_{members}."
        )
    names = {int(found[1]): found[0] for found in map(_prediction, table.headings) if found}
    given = np.array([source.column(table, names[number]) for number in numbers])
    finite = np.isfinite(given)
    for row in np.flatnonzero(finite.any(axis=0) & ~finite.all(axis=0)).tolist():
        raise table.fault(row, "some members have a prediction, and some have none. Give all, or none.")
    return np.where(finite, given, np.nan)


def _prediction(heading: object) -> re.Match[str] | None:
    return re.match(r"predicted_(\d+)\b", getattr(heading, "label", ""), re.IGNORECASE)


def _outputs(fields: Fields) -> list[str]:
    """Those whose variables the files have."""
    names = []
    for name, given in fields.restart.outputs.items():
        with suppress(InputError):
            first_that_fits(fields.members, given, name, None)
            names.append(name)
    return names


def _formulas(fields: Fields, labels: set[str]) -> dict[str, Formula]:
    """Of the labels that name an output, or a variable with a place."""
    formulas = {}
    for label in sorted(labels):
        variable = fields.members.find(label)
        if variable and variable.kind == "f" and fields.of(variable):
            formulas[label] = Formula.of(variable)
        elif label in fields.restart.outputs:
            given = fields.restart.outputs[label]
            formulas[label] = first_that_fits(fields.members, given, f"restart.outputs.{label}", None)
    return formulas


def _inputs(formula: Formula, fields: Fields, analysed: Mapping[str, Field]) -> dict[str, Field]:
    """The fields of a formula, by their name in it. Single numbers are none."""
    inputs = {}
    for name, variable in formula.variables.items():
        field = analysed.get(variable.name) or fields.of(variable)
        if field:
            inputs[name] = field
        elif variable.long:
            raise InputError(
                f"{formula.key} needs {variable.name}, which has no place. State it in"
                f" restart.fields.{variable.name}."
            )
    if not inputs:
        raise InputError(f"{formula.key} names no field. Write it as a formula of the files' variables.")
    return inputs


def _check_levels(table: Table, field: Field, has_z: bool) -> None:
    layers = field.order.layers
    if not layers or (len(layers) == 1 and field.values.levels and has_z):
        return
    remedy = "Add that column, as z. Leave it empty for a value at the surface"
    if len(layers) > 1:
        remedy = (
            f"If one of {' and '.join(layers)} counts times, name it in restart.time. Otherwise give the"
            " members' own predictions, in the columns predicted_1 and so on"
        )
    elif has_z:
        remedy = f"The files do not say where those lie: give restart.fields.{field.name}.z"
    raise InputError(f"{table.path} observes {field.name}, but not at which {layers[0]}. {remedy}.")


def _instrument(
    rows: Indices,
    kept: Mask,
    formula: Formula,
    fields: Fields,
    inputs: dict[str, Field],
    found: dict[str, Located],
) -> Instrument:
    stencils = {
        name: (inputs[name], Stencil(each.stencil.columns[kept], each.stencil.weights[kept]))
        for name, each in found.items()
    }
    constants = {
        name: fields.members.whole(each) for name, each in formula.variables.items() if not each.long
    }
    if GRID_ANGLE in names_in(formula.text) - formula.variables.keys():
        field, stencil = next(iter(stencils.values()))
        angles = field.grid.angles(stencil.columns % np.prod(field.grid.shape))
        constants[GRID_ANGLE] = np.angle((stencil.weights * np.exp(1j * angles)).sum(axis=1))
    return Instrument(rows[kept], formula, stencils, constants)


def _unused(source: Points, table: Table, axes: Axes, present: Mask) -> list[str]:
    """Notes on what the table holds, and the analysis does not use."""
    notes = []
    used = {source.find(table, name) for name in (*axes.columns.values(), "field", "value", "std")}
    others = [at for at, each in enumerate(table.headings) if at not in used and not _prediction(each)]
    timing = {source.find(table, name) for name in _TIME_COLUMNS}
    for at in (at for at in others if at in timing):
        count = len(set(table.column(at)))
        notes.append(
            f"the column {table.label(at)} is not used: the observations are of {count:,} time(s), and all"
            " count as of the members' time"
        )
    labels = [table.label(at) for at in others if at not in timing]
    if labels:
        notes.append(f"columns that are not used: {quoted(labels, 200)}")
    if not present.all():
        notes.append(f"{(~present).sum():,} row(s) have no value")
    return notes
