"""The columns that a model takes from one or more files, on one clock."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.codes import suspected_codes
from bda_cli.common.errors import InputError, RunWarning, quoted
from bda_cli.dynamics import System
from bda_cli.observations import mapping
from bda_cli.observations.mapping import Column
from bda_cli.readers.series import Series, joined
from bda_cli.readers.source import Source

_FEW = 10  # values in an input that is otherwise empty: too few to be a sampled signal


@dataclass
class Columns:
    """Each by name, with a value or NaN for every row of the series."""

    series: Series
    observed: dict[str, Array]
    inputs: dict[str, Array]
    stds: dict[str, Array]
    sides: dict[str, Array]  # of the observed columns that have cells such as "<0.05"
    units: dict[str, str]
    sparse: list[str]  # the inputs that look like doses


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
    everything = {*system.quantities, *system.inputs}
    parts = []
    for source, own in sources(main, specs):
        elsewhere = specs.keys() - own.keys() if source is main else everything - own.keys()
        with source.pointing_to_peek():
            parts.append(_of_one_file(source, own, system, chosen, elsewhere))
    series = joined([part.series for part in parts])
    whole = dict[str, dict[str, Array]]()
    values = iter(series.values.T)
    for part in parts:
        for group in ("observed", "inputs", "stds", "sides"):
            whole.setdefault(group, {}).update({name: next(values) for name in getattr(part, group)})
    if not whole["observed"]:
        raise _nothing_measured(series.path, system)
    observed = {
        name: whole["observed"][name] for name in chosen or system.quantities if name in whole["observed"]
    }
    return Columns(
        series,
        observed,
        {name: whole["inputs"][name] for name in system.inputs},
        whole["stds"],
        whole["sides"],
        {name: unit for part in parts for name, unit in part.units.items()},
        [name for part in parts for name in part.sparse],
    )


def _of_one_file(
    source: Source,
    specs: Mapping[str, Column],
    system: System,
    chosen: list[str] | None,
    elsewhere: Collection[str],
) -> Columns:
    named = [each for spec in specs.values() for each in (spec.column, spec.std) if isinstance(each, str)]
    table = source.table([*system.quantities, *system.inputs, *named])
    observed, inputs = mapping.locate(table, system, specs, chosen, elsewhere)
    if not (observed or elsewhere):
        raise _nothing_measured(table.path, system)
    stds = {
        name: (table.locate(spec.std, f"observations.columns.{name}.std"), Column(scale=abs(spec.scale or 1)))
        for name, (_, spec) in observed.items()
        if spec.std
    }
    sides = {
        name: (at, Column(scale=np.sign(spec.scale or 1)))
        for name, (at, spec) in observed.items()
        if table.sides(at) is not None
    }
    wanted = [*observed.values(), *inputs.values(), *stds.values()]
    series = source.series(table, [at for at, _ in wanted], [at for at, _ in sides.values()])
    unused = [each.text for at, each in enumerate(table.headings) if each.text and at not in series.read]
    if unused:
        series.notes.append(f"columns left out: {quoted(unused)}")
    for (at, _), column in zip(observed.values(), series.values.T, strict=False):
        series.warnings += [RunWarning("missing-code", m) for m in suspected_codes(table.label(at), column)]
    conversions = [spec for _, spec in (*wanted, *sides.values())]
    series.values = (series.values - [c.offset for c in conversions]) * [c.scale or 1 for c in conversions]
    values = iter(series.values.T)
    measured, driving, *rest = (
        {name: next(values) for name in each} for each in (observed, inputs, stds, sides)
    )
    sparse = [name for name, column in driving.items() if _looks_like_doses(column)]
    return Columns(
        series, measured, driving, rest[0], rest[1], mapping.units(table, observed | inputs), sparse
    )


def _nothing_measured(path: str, system: System) -> InputError:
    return InputError(
        f"{path}: no column is named after a component, such as {system.components[0]}."
        " Add a header, or map the columns in observations.columns."
    )


def _looks_like_doses(column: Array) -> bool:
    """Mostly empty and never back at 0, with few values or the same ones again and again."""
    given = column[~np.isnan(column)]
    repeated = len(given) < _FEW or 2 * len(np.unique(given)) <= len(given)
    return bool(0 < 2 * len(given) < len(column) and (given > 0).all() and repeated)
