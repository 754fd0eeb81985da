"""The columns that a model takes from one or more files, on one clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.codes import suspected_codes
from bda_cli.common.errors import InputError, RunWarning, quoted
from bda_cli.dynamics import System
from bda_cli.dynamics.parts import NO_STATE
from bda_cli.observations import mapping
from bda_cli.observations.mapping import Column, Located
from bda_cli.readers.repeats import Repeats
from bda_cli.readers.series import Series, joined
from bda_cli.readers.source import Source
from bda_cli.readers.table import Table


@dataclass
class Columns:
    """Each by name, with a value or NaN for every row of the series."""

    series: Series
    observed: dict[str, Array]
    inputs: dict[str, Array]
    stds: dict[str, Array]
    sides: dict[str, Array]  # of the observed columns that have cells such as "<0.05"
    units: dict[str, str]


def sources(main: Source, specs: Mapping[str, Column]) -> list[tuple[Source, dict[str, Column]]]:
    """Each file with the columns that are mapped to it, the main one first.

    The others are read like the main one, but for the keys that choose its rows.
    """
    found = [(main, {name: spec for name, spec in specs.items() if not spec.path})]
    for path, clock in dict.fromkeys((spec.path, spec.time_column) for spec in specs.values() if spec.path):
        other = replace(main, path=path, data=None, dataset=None, segment=None, where={}, rate=None)
        own = {name: spec for name, spec in specs.items() if (spec.path, spec.time_column) == (path, clock)}
        found.append((replace(other, time_column=clock) if clock else other, own))
    return found


def read(main: Source, specs: Mapping[str, Column], system: System, chosen: list[str] | None) -> Columns:
    """The `chosen` quantities, or all that the files have, and the system's inputs."""
    everything = {*system.quantities, *system.stepper.inputs}
    parts = []
    for source, own in sources(main, specs):
        elsewhere = specs.keys() - own.keys() if source is main else everything - own.keys()
        with source.pointing_to_peek():
            parts.append(_of_one_file(source, own, system, chosen, elsewhere))
    whole = _side_by_side(parts)
    if not whole.observed:
        raise _nothing_measured(whole.series.path, system)
    observed = {name: whole.observed[name] for name in chosen or system.quantities if name in whole.observed}
    inputs = {name: whole.inputs[name] for name in system.stepper.inputs}
    return replace(whole, observed=observed, inputs=inputs)


def _side_by_side(parts: list[Columns]) -> Columns:
    """The columns of several files, on the rows of all."""
    whole = Columns(joined([part.series for part in parts]), {}, {}, {}, {}, {})
    values = iter(whole.series.values.T)
    for part in parts:
        for group in ("observed", "inputs", "stds", "sides"):
            getattr(whole, group).update({name: next(values) for name in getattr(part, group)})
        whole.units |= part.units
    return whole


def _of_one_file(
    source: Source,
    specs: Mapping[str, Column],
    system: System,
    chosen: list[str] | None,
    elsewhere: Collection[str],
) -> Columns:
    named = [each for spec in specs.values() for each in (spec.column, spec.std) if isinstance(each, str)]
    table = source.table([*system.quantities, *system.stepper.inputs, *named])
    observed, inputs = mapping.locate(table, system, specs, chosen, elsewhere)
    if not (observed or elsewhere):
        raise _nothing_measured(table.path, system)
    stds, sides = _companions(table, observed)
    wanted = [*observed.values(), *inputs.values(), *stds.values()]
    position = {name: i for i, name in enumerate([*observed, *inputs])}
    repeats = Repeats(
        rule=source.duplicates or ("keep" if system.components == (NO_STATE,) else None),
        errors={position[name]: i for i, name in enumerate(stds, len(position))},
        counted=[position[name] for name in inputs if name in system.stepper.event_columns],
    )
    series = source.series(table, [at for at, _ in wanted], [at for at, _ in sides.values()], repeats)
    _remark(table, series, observed)
    for column, (_, spec) in zip(series.values.T, [*wanted, *sides.values()], strict=True):
        column[:] = (column - spec.offset) * (spec.scale or 1)
    values = iter(series.values.T)
    measured = {name: next(values) for name in observed}
    driving = {name: next(values) for name in inputs}
    errors = {name: next(values) for name in stds}
    marks = {name: next(values) for name in sides}
    return Columns(series, measured, driving, errors, marks, mapping.units(table, observed | inputs))


def _companions(table: Table, observed: Located) -> tuple[Located, Located]:
    """The columns of standard deviations, and the observed ones again where they have cells like "<0.05"."""
    stds = {}
    sides = {}
    for name, (at, spec) in observed.items():
        scale = spec.scale or 1
        if spec.std:
            stds[name] = table.locate(spec.std, f"observations.columns.{name}.std"), Column(scale=abs(scale))
        if table.sides(at) is not None:
            sides[name] = at, Column(scale=np.sign(scale))
    return stds, sides


def _remark(table: Table, series: Series, observed: Located) -> None:
    """Note the columns that are left out, and warn of values that look like codes for a missing one."""
    unused = [each.text for at, each in enumerate(table.headings) if each.text and at not in series.read]
    if unused:
        series.notes.append(f"columns left out: {quoted(unused)}")
    for (at, _), column in zip(observed.values(), series.values.T, strict=False):
        for message in suspected_codes(table.label(at), column):
            series.warnings.append(RunWarning("missing-code", message))


def _nothing_measured(path: str, system: System) -> InputError:
    return InputError(
        f"{path}: no column is named after a component, such as {system.components[0]}."
        " Add a header, or map the columns in observations.columns."
    )
