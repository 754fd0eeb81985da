"""The parts of a system as plain numbers, for compiled code."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from bda_cli.dynamics.block import Tables
from bda_cli.dynamics.layout import Layout
from bda_cli.dynamics.parts import Formulas, Outputs
from bda_cli.dynamics.stepper import Stepper
from bda_cli.kernels.jit import address


def tables_of(
    layout: Layout,
    stepper: Stepper,
    parameters: Mapping[str, float],
    field: Formulas,
    outputs: Outputs,
    relations: Formulas,
) -> Tables:
    """Those of a system without constraints. This compiles its kernels, or loads them."""
    names = list(parameters)
    estimated = [(names.index(name), name in layout.positive) for name in layout.estimated]
    jacobian = stepper.differentiate() if stepper.implicit and stepper.differentiate else None
    signals = 1 + len(stepper.inputs) + len(stepper.event_columns)
    none = np.zeros(0, dtype=np.int64)
    tables = Tables(
        size=field.size,
        dimension=layout.dimension,
        N=layout.dimension,
        L=0,
        band=jacobian.band if jacobian else 0,
        slot=max(layout.width, len(outputs.names), relations.size, stepper.switches.size + 2),
        signals=signals if stepper.driven else 0,
        field=address(field.kernel),
        jacobian=address(jacobian.kernel) if jacobian else 0,
        outputs=address(outputs.kernel),
        constraints=address(relations.kernel),
        curvature=0,
        forces=0,
        motion=0,
        switches=address(stepper.switches.kernel),
        switch_count=stepper.switches.size,
        triggers=0,
        trigger_rates=0,
        jumps=0,
        timed=0,
        trigger_count=0,
        values=np.array(list(parameters.values()), dtype=float),
        estimated=np.array(estimated, dtype=np.int64).reshape(-1, 2),
        floored=layout.floored_columns,
        starts=none,
        columns=none,
        products=none.reshape(0, 4),
        sources=none,
    )
    events = stepper.events
    if events is None:
        return tables
    return tables._replace(
        slot=max(tables.slot, events.size),
        triggers=address(events.triggers),
        trigger_rates=address(events.rates),
        jumps=address(events.jumps),
        timed=events.timed,
        trigger_count=events.size,
    )


def with_pattern(tables: Tables, pattern: Sequence[Sequence[int]]) -> Tables:
    """With the sparse G whose rows have entries in these columns, and the terms of the banded GGᵀ."""
    entries = [(row, column) for row, columns in enumerate(pattern) for column in columns]
    in_column = defaultdict(list)
    for entry, (row, column) in enumerate(entries):
        in_column[column].append((entry, row))
    band = max(users[-1][1] - users[0][1] for users in in_column.values())
    products = [
        (left, right, column, i * 2 * band + band + j)
        for column, users in in_column.items()
        for (left, i), (right, j) in product(users, users)
    ]
    return tables._replace(
        L=len(pattern),
        band=band,
        slot=max(tables.slot, len(entries)),
        starts=np.cumsum([0, *map(len, pattern)]),
        columns=np.array([column for _, column in entries]),
        products=np.array(products),
    )
