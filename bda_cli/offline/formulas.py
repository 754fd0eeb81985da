"""Formulas of the files' variables, evaluated at the points of a field."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, quoted, suggest
from bda_cli.formulas.parser import Operand, names_in
from bda_cli.formulas.scope import Scope
from bda_cli.offline.conventions import coordinate_of
from bda_cli.offline.members import Members
from bda_cli.offline.netcdf import Variable
from bda_cli.offline.settings import Formulas
from bda_cli.offline.store import Order, Scratch, Store

GRID_ANGLE = "grid_angle"
Sides = tuple[Indices, Indices]  # for each of a field's points along an axis, the two that it lies between


class Formula(NamedTuple):
    text: str
    key: str  # that states it, for messages
    variables: dict[str, Variable]  # by their name in it

    @classmethod
    def of(cls, variable: Variable) -> "Formula":
        """The one that is just this variable."""
        return cls("value", variable.name, {"value": variable})

    @property
    def words(self) -> str:
        return self.key if self.text == "value" else self.text

    def __call__(self, values: Mapping[str, Array]) -> Array:
        """For the arrays of its names, which broadcast."""
        scope = Scope((), list(values), ())
        result: Operand = scope.parse(self.text, self.key)
        arrays = np.broadcast_arrays(np.zeros(()), *values.values())
        theta = np.array([each.ravel() for each in arrays[1:]]).reshape(len(values), arrays[0].size).T
        found = scope.evaluate(np.zeros((len(theta), 0)), theta).get(result, result)
        return np.broadcast_to(found, arrays[0].size).reshape(arrays[0].shape)


def first_that_fits(
    members: Members,
    given: Formulas,
    key: str,
    beside: Variable | None,
    terms: Mapping[str, str] | None = None,
) -> Formula:
    """Of the formulas, the first whose variables the files have. `terms` give some of them other names."""
    missing = []
    for text in [str(given)] if isinstance(given, float | str) else map(str, given):
        names = sorted(names_in(text) - {"pi", "π"})
        found = {name: members.find(terms.get(name, "") if terms else name, beside) for name in names}
        lacking = [name for name, each in found.items() if each is None and name != GRID_ANGLE]
        if not lacking:
            return Formula(text, key, {name: each for name, each in found.items() if each})
        missing += lacking
    raise InputError(
        f"{key} needs the variable {quoted(missing[0] if missing else None)}, which is in none of the files."
        " Name its file in restart.grid, or mend the formula."
        f" {suggest(''.join(missing[:1]), members.variables)}"
    )


def matched(variable: Variable, field: Variable, dimensions: list[str]) -> dict[str, str] | None:
    """For each of these dimensions of a field, the variable's own that stands for it, if it has one.

    That has the same name, or else lies in the same position and has as many values, give or take one.
    Returns None if one of the variable's is left over.
    """
    found = {
        name: name for name in variable.long if name in dimensions and _alike(variable, name, field, name)
    }
    free = [name for name in field.sizes if name in dimensions and name not in found]
    for own in reversed([name for name in variable.long if name not in found]):
        fitting = [name for name in free if _alike(variable, own, field, name)]
        if not fitting:
            return None
        # A lone dimension is that of the levels. Of several, the last go together.
        name = fitting[0] if len(variable.long) == 1 else fitting[-1]
        found[name] = own
        free.remove(name)
    return found


def _alike(variable: Variable, own: str, field: Variable, name: str) -> bool:
    return abs(variable.sizes[own] - field.sizes[name]) <= 1


def sides(
    members: Members, variable: Variable, own: str, field: Variable, name: str, goes_round: bool
) -> Sides:
    """Where the points of a field's dimension lie among those of a variable's own."""
    size = variable.sizes[own]
    points = np.arange(field.sizes[name])
    source = coordinate_of(members, own, variable)
    target = coordinate_of(members, name, field)
    if size != len(points):  # the ends of cells among their middles, or the other way round
        before = points if size > len(points) else points - 1
        return before.clip(0, size - 1), (before + 1).clip(0, size - 1)
    if own == name or not (source and target):
        return points, points
    nodes = members.whole(source)
    shift = np.median((members.whole(target) - nodes)[1:] / np.diff(nodes))
    other = points + int(np.sign(shift)) if 0.25 < abs(shift) < 0.75 else points
    return points, other % size if goes_round else other.clip(0, size - 1)


class Term(NamedTuple):
    """A variable of a formula, with an axis for each of a field's."""

    store: Store
    layers: tuple[int, ...]  # its sizes along the field's layers, and last that of any layers of its own
    sides: tuple[Sides | None, ...]  # along the field's layers, rows and columns; None if it has no such axis


@dataclass(frozen=True)
class OnField:
    """A formula of the forecast mean, brought onto the points of a field."""

    formula: Formula
    terms: dict[str, Term]
    is_mask: bool  # which is 0 beside any 0, where anything else is averaged

    def rows(self, rows: slice) -> Array:
        """With the axes (layers…, row, column) of the field, of which any may have the length 1."""
        values = {}
        axes = {}
        for name, term in self.terms.items():
            values[name], axes[name] = _read(term, rows)
        # Along an axis that its variables share, the formula comes first, and then the move to the field.
        pending: dict[int, Sides] = {}
        for axis in range(len(next(iter(axes.values()), ()))):
            own = {name: each[axis] for name, each in axes.items() if each[axis] is not None}
            if all(np.array_equal(each, next(iter(own.values()))) for each in own.values()):  # type: ignore[arg-type]
                pending.update((axis, each) for each in own.values() if each)
            else:
                values |= {name: self._moved(values[name], axis, each) for name, each in own.items() if each}
        result = self.formula(values)
        if self.is_mask:
            result = np.abs(np.nan_to_num(result))
        if values:
            result = result.max(axis=-1)  # a column is wet if any of its levels is
        for axis, each in pending.items():
            result = self._moved(result, axis, each)
        return result

    def _moved(self, values: Array, axis: int, between: Sides) -> Array:
        before, after = (values.take(each, axis) for each in between)
        if self.is_mask:
            return np.minimum(before, after)
        return np.where(np.isnan(before + after), np.fmax(before, after), (before + after) / 2)


def _read(term: Term, rows: slice) -> tuple[Array, list[Sides | None]]:
    """The mean of the rows that these lie between, with its own layers last; and its sides within those."""
    axes = list(term.sides)
    needed = slice(0, 1)
    if axes[-2] is not None:
        before, after = (each[rows] for each in axes[-2])
        needed = slice(int(min(before.min(), after.min())), int(max(before.max(), after.max())) + 1)
        axes[-2] = before - needed.start, after - needed.start
    mean = term.store.rows(needed).mean(axis=0)
    return np.moveaxis(mean.reshape(*term.layers, *mean.shape[1:]), len(term.layers) - 1, -1), axes


def on_field(
    scratch: Scratch,
    formula: Formula,
    field: Variable,
    order: Order,
    periodic: Collection[str | None],
    is_mask: bool,
) -> OnField | None:
    """None if a variable does not fit the field. A mask may have levels that the field lacks."""
    terms = {}
    for name, variable in formula.variables.items():
        extra: tuple[str, ...] = ()
        own = matched(variable, field, order.dimensions)
        for level in variable.long if own is None and is_mask and len(variable.long) > 1 else ():
            flat = variable._replace(
                sizes={key: size for key, size in variable.sizes.items() if key != level}
            )
            if own is None:
                own = matched(flat, field, [each for each in (order.row, order.column) if each])
                extra = (level,)
        if own is None:
            return None
        layers = (*(own[each] for each in order.layers if each in own), *extra)
        store = scratch.stored(variable, Order(layers, own.get(order.row or ""), own.get(order.column or "")))
        sizes = [variable.sizes[own[each]] if each in own else 1 for each in order.layers]
        between = [
            sides(scratch.members, variable, own[each], field, each, each in periodic)
            if each in own
            else None
            for each in (*order.layers, order.row or "", order.column or "")
        ]
        terms[name] = Term(store, (*sizes, variable.sizes[extra[0]] if extra else 1), tuple(between))
    return OnField(formula, terms, is_mask)
