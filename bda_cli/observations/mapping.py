"""Which column of a table measures which quantity, or holds which input."""

import math
from collections.abc import Collection, Mapping, Sequence

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Count, Settings, settings
from bda_cli.dynamics import System
from bda_cli.observations.base import indices
from bda_cli.observations.units import measure
from bda_cli.readers.cells import loosely
from bda_cli.readers.table import Table


@settings
class Column(Settings):
    """quantity = (cell − offset) · scale"""

    column: Count | str | None = None  # by default the quantity's own name
    offset: float = 0.0
    scale: float | None = None
    std: Count | str | None = None  # the column with each row's standard deviation
    path: str | None = None  # of another file that holds the column, with its own times
    time_column: Count | str | None = None  # of that file


Located = dict[str, tuple[int, Column]]  # name → its position in the table, and its conversion


def locate(
    table: Table,
    system: System,
    mapped: Mapping[str, Column],
    chosen: list[str] | None,
    elsewhere: Collection[str] = (),
) -> tuple[Located, Located]:
    """Where each observed quantity and each input is: as mapped, or else under its own name.

    Those that are `elsewhere` are left out.
    """
    indices(system, [name for name in mapped if name not in system.stepper.inputs], "observations.columns")
    columns = {
        name: (table.locate(spec.column or name, f"observations.columns.{name}"), spec)
        for name, spec in mapped.items()
    }
    inputs = {
        name: columns.pop(name) if name in columns else (table.locate(name, key), Column())
        for name in system.stepper.inputs
        if name not in elsewhere
        for key in ["model.events" if name in system.stepper.event_columns else "model.inputs"]
    }
    taken = {at for at, _ in (*columns.values(), *inputs.values())}
    spelled = {heading.name for heading in table.headings} & set(system.quantities)
    headed = {loosely(each) for heading in table.headings for each in (heading.name, heading.label)}
    for name in chosen or system.quantities:
        if name in columns or name in elsewhere:
            continue
        if chosen:
            columns[name] = table.locate(name, "observations.components"), Column()
        elif loosely(name) in headed and (at := table.find(name)) is not None and at not in taken:
            found = table.headings[at].name
            if found == name or found not in spelled:  # x must not take the column of a component X
                columns[name] = at, Column()
    columns = {name: columns[name] for name in chosen or system.quantities if name in columns}
    _check_units(table, columns, system.angles)
    return columns, inputs


def units(table: Table, columns: Located) -> dict[str, str]:
    """Of the columns that are used as they are."""
    stated = {
        n: table.headings[at].unit
        for n, (at, spec) in columns.items()
        if table.headings and spec.scale is None
    }
    return {name: unit for name, unit in stated.items() if unit}


def _check_units(table: Table, columns: Located, angles: frozenset[str] | Sequence[str]) -> None:
    """Like quantities must share a unit, unless they are given a scale."""
    first: dict[str, tuple[str, str, float]] = {}
    for name, unit in units(table, columns).items():
        kind, size = measure(unit)
        other, expected, usual = first.setdefault(kind, (name, unit, size))
        remedy = f"Convert it with observations.columns.{name}.scale"
        if name in angles and kind == "rad" and size != 1:
            raise InputError(
                f"{table.path}, {table.header}: the angle {name} is in {unit}. {remedy}={size!r}."
            )
        if not math.isclose(size, usual):
            raise InputError(
                f"{table.path}, {table.header}: {name} is in {unit}, but {other} is in {expected}. {remedy}."
            )
    unusual = [unit for _, unit, size in first.values() if size != 1]
    if unusual:
        table.notes.append(f"values in {', '.join(unusual)} are used unconverted")
