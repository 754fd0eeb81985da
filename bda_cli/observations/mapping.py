"""Which column of a table measures which component."""

from collections.abc import Mapping
from dataclasses import dataclass

from bda_cli.common.errors import InputError
from bda_cli.common.settings import Count, Settings
from bda_cli.dynamics import System
from bda_cli.observations.base import indices
from bda_cli.readers.table import Table


@dataclass(frozen=True, kw_only=True)
class Column(Settings):
    """component = (cell − offset) · scale"""

    column: Count | str | None = None  # by default the component's own name
    offset: float = 0.0
    scale: float | None = None


Located = dict[str, tuple[int, Column]]  # component → its position in the table, and its conversion


def locate(table: Table, system: System, mapped: Mapping[str, Column], chosen: list[str] | None) -> Located:
    """Where each observed component is: as mapped, or else under its own name."""
    indices(system, list(mapped), "observations.columns")
    columns = {
        name: (table.locate(spec.column or name, f"observations.columns.{name}"), spec)
        for name, spec in mapped.items()
    }
    taken = {at for at, _ in columns.values()}
    spelled = {heading.name for heading in table.headings} & set(system.components)
    headed = {heading.name.casefold() for heading in table.headings}
    for name in chosen or system.components:
        if name in columns:
            continue
        if chosen:
            columns[name] = table.locate(name, "observations.components"), Column()
        elif name.casefold() in headed and (at := table.find(name)) is not None and at not in taken:
            found = table.headings[at].name
            if found == name or found not in spelled:  # x must not take the column of a component X
                columns[name] = at, Column()
    if not columns:
        raise InputError(
            f"{table.path}: no column is named after a component, such as {system.components[0]}."
            " Add a header, or map the columns in observations.columns."
        )
    columns = {name: columns[name] for name in chosen or system.components if name in columns}
    _check_units(table, columns, system)
    return columns


def _check_units(table: Table, columns: Located, system: System) -> None:
    """Positions must share a unit, and so must momenta, unless they are given a scale."""
    positions = set(system.components[: system.coordinates])
    first: dict[bool, tuple[str, str]] = {}
    for name, (at, spec) in columns.items():
        if table.headings and spec.scale is None and (unit := table.headings[at].unit):
            other, expected = first.setdefault(name in positions, (name, unit))
            if unit.casefold() != expected.casefold():
                raise InputError(
                    f"{table.path}, {table.header}: {name} is in {unit}, but {other} is in {expected}."
                    f" Convert it with observations.columns.{name}.scale."
                )
    table.notes += [f"values in {unit} are used unconverted" for _, unit in first.values() if unit != "m"]
