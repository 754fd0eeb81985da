"""Comparing the observations with the members' predictions, and rejecting wild values."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.common.errors import RunWarning
from bda_cli.dynamics import Layout
from bda_cli.observations.gate import OutlierGate
from bda_cli.observations.innovation import Innovation, compare
from bda_cli.observations.interpolation import Stencil
from bda_cli.observations.operator import Batch, Operator
from bda_cli.observations.points import Points, listed
from bda_cli.offline.observed import Observed


class _Predictions(NamedTuple):
    """An ensemble whose columns are the observed values."""

    members: Array
    weights: None = None


class Screened(NamedTuple):
    batch: Batch  # with NaN for each rejected value
    innovation: Innovation  # its `predict` takes predictions (member, value), and not states
    kept: Mask
    expected: Array  # the standard deviation of each innovation, from the members' spread and its error
    warnings: list[RunWarning]

    def misses(self, predicted: Array) -> Array:
        """y − Hz̄, or NaN for a rejected value."""
        return np.asarray(_compared(self.batch, predicted).differences[0])


def screened(source: Points, observed: Observed, predicted: Array, points: Array) -> Screened:
    """`points` are those of the values, for localisation."""
    for value in np.flatnonzero(~np.isfinite(predicted).all(axis=0)).tolist():
        label = observed.labels[value]
        raise observed.table.fault(observed.rows[value], f"{label} is not finite there. Check its formula.")
    count = len(observed.values)
    each_itself = Stencil(np.arange(count)[:, None], np.ones((count, 1)))
    errors = source.error_model(
        Layout(locations=points), observed.labels.tolist(), observed.marked is not None
    )
    operator = replace(Operator.scattered(each_itself, points), errors=errors)
    batch = Batch(0.0, observed.values, observed.variances, operator, None, observed.marked)
    innovation = _compared(batch, predicted)

    gate = OutlierGate(source.outliers != "keep")
    _, rejected, lost = gate.screen(gate.distrusting(0), batch, innovation)
    far = observed.rows[np.abs(innovation.differences[1]) > gate.width]
    warnings = []
    if len(far):
        message = f"{observed.table.path}: {listed(observed.table, far)} lie over {gate.width:g} standard"
        message += f" deviations from the forecast, and were {_fate(rejected is not None, lost)}"
        warnings.append(RunWarning("far-from-forecast", message))
    if rejected is not None:
        batch = batch._replace(values=np.where(rejected, np.nan, batch.values))
        innovation = _compared(batch, predicted)
    variances = errors.absolute(observed.variances, predicted.mean(axis=0)) if errors else observed.variances
    expected = np.sqrt(predicted.var(axis=0, ddof=1) + variances)
    return Screened(batch, innovation, ~np.isnan(batch.values), expected, warnings)


def _fate(rejected: bool, most: bool) -> str:
    if rejected:
        return "rejected. If they are sound, set observations.outliers=keep."
    return "used. That is most of them: check their units and the members' spread." if most else "used."


def _compared(batch: Batch, predicted: Array) -> Innovation:
    return compare(Layout(locations=np.zeros(len(batch.values))), _Predictions(predicted), batch)
