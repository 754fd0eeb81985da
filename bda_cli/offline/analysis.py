"""`bda analyse`: one step of the cycle, with no forecast."""

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.checks.solvers import unconverged
from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.monitor import Monitor
from bda_cli.estimation.cycle import Cycle, begin, step
from bda_cli.experiment import Experiment
from bda_cli.filters import Letkf
from bda_cli.filters.estimator import ForecastModel, Streams
from bda_cli.filters.prior import InitialPrior
from bda_cli.integrators import Propagator, Rk4
from bda_cli.integrators.control import StepControl
from bda_cli.integrators.flow import Flow
from bda_cli.observations.gate import OutlierGate
from bda_cli.observations.innovation import compare
from bda_cli.observations.interpolation import Grid, stencil
from bda_cli.observations.operator import Batch, Operator
from bda_cli.observations.points import Points, labels_of, left_out, listed, nothing_left, unknown_fields
from bda_cli.offline.layout import Layout
from bda_cli.readers.table import Table


class Rows(NamedTuple):
    """Those of a table that can be used."""

    rows: Indices
    fields: Indices
    places: Array
    values: Array
    variances: Array
    warnings: list[RunWarning]  # about the others


def usable(source: Points, table: Table, grids: dict[str, Grid], places: Array) -> Rows:
    names = list(grids)
    values = source.column(table, "value")
    labels = labels_of(table, names)
    known = ~np.isnan(values) & np.isin(labels, source.fields(names))
    fields = np.array([names.index(label) if label in names else 0 for label in labels], np.int64)
    weights = stencil(list(grids.values()), fields, places).weights.sum(axis=1)
    warnings = [
        *unknown_fields(table, labels, ~np.isnan(values), names),
        *left_out(table, known & (weights == 0), "outside-grid", "for lying outside the grid"),
        *left_out(table, known & np.isnan(weights), "outside-grid", "for lying on masked cells"),
    ]
    rows = np.flatnonzero(known & (weights > 0))
    if not len(rows):
        raise nothing_left(table, warnings)
    variances = source.row_variances(table, rows, labels[rows].tolist())
    return Rows(rows, fields[rows], places[rows], values[rows], variances, warnings)


class Analysed(NamedTuple):
    members: Array
    before: Array  # y − Hz̄ of each value, or NaN for a rejected one
    after: Array
    expected: Array  # the standard deviation of the first, from the members' spread and the value's error
    warnings: list[RunWarning]


def check_methods(experiment: Experiment) -> None:
    method = experiment.filter
    balance = experiment.balance
    if method.weighted or method.repeats_forecasts or not method.has_ensemble:
        raise InputError(
            f"{experiment.named('filter')} needs more than the members of one time. Use filter=letkf or esrf."
        )
    if balance.needs_forecast:
        raise InputError(
            f"{experiment.named('balance')} runs the model, which `bda analyse` does not. Use"
            " balance=project or penalty."
        )


def analysed(experiment: Experiment, layout: Layout, table: Table, rows: Rows, threads: int) -> Analysed:
    system = layout.system
    method = experiment.filter
    monitor = Monitor(threads)
    method = replace(method, members=len(layout.ensemble))
    if isinstance(method, Letkf):
        method = replace(method, half_width=method.half_width / layout.cell)
    experiment.balance.check_suits(system, method.members)
    operator = Operator.scattered(
        stencil(list(layout.grids.values()), rows.fields, rows.places), layout.points[rows.rows]
    )
    batch = Batch(0.0, rows.values, rows.variances, operator)
    cycle = Cycle(
        method.estimator(), StepControl(False), OutlierGate(experiment.observations.outliers != "keep")
    )
    model = ForecastModel(
        Flow(Propagator(system, Rk4(dt=1.0), monitor), np.zeros(0)), experiment.balance, 1.0
    )
    # Each analysis of a cycle needs draws of its own, although all have one seed.
    streams = Streams.spawn(experiment.seed << 32 | zlib.crc32(rows.values.tobytes()))
    prior = InitialPrior(mean=system.start, spread=np.zeros(0), members=layout.ensemble)
    record = step(cycle, begin(cycle, model, prior, streams), batch, streams)
    before, sizes = record.differences
    after = compare(system, record.state.estimate, batch).differences[0]
    expected = np.sqrt(
        operator.predict(system, layout.ensemble, rows.values).var(axis=0, ddof=1) + rows.variances
    )
    warnings = list(unconverged(monitor.unconverged))
    kept = True if record.rejected is None else ~record.rejected
    far = rows.rows[np.abs(sizes) > cycle.gate.width]
    if len(far):
        message = (
            f"{table.path}: {listed(table, far)} lie over {cycle.gate.width:g} standard deviations from"
            " the forecast"
        )
        if record.rejected is not None:
            message += ", and were rejected. If they are sound, set observations.outliers=keep."
        else:
            message += (
                ", and were used."
                + " That is most of them: check their units and the members' spread." * record.lost
            )
        warnings.append(RunWarning("far-from-forecast", message))
    before, after = np.where(kept, [before, after], np.nan)
    return Analysed(record.state.estimate.members, before, after, expected, warnings)
