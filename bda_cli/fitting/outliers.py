"""Glitches: values that the rows after them contradict, as well as those before."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtr

from bda_cli.common.arrays import Array, Mask
from bda_cli.dynamics.inputs import signals_at
from bda_cli.fitting.likelihood import Likelihood
from bda_cli.fitting.point import Point
from bda_cli.observations import Schedule
from bda_cli.observations.gate import OutlierGate


def confirmed(likelihood: Likelihood, point: Point) -> list[Mask]:
    """The glitches of each recording, by the model at that point. Earlier ones are judged anew."""
    gate = likelihood.recordings[0].setup.cycle().gate
    if not gate.rejects:
        return [each.outliers for each in likelihood.recordings]
    unknowns = likelihood.unknowns
    fitted = unknowns.factors(np.zeros((1, len(point.x))), "variance")[0] == 0  # of each quantity's variance
    parameters = len(unknowns.system.estimated) / len(fitted)
    found = []
    for (e, z), recording in zip(_differences(likelihood, point, gate), likelihood.recordings, strict=True):
        z = z.copy()
        for i in np.flatnonzero(fitted):
            z[:, i] = studentised(z[:, i], recording.outliers[:, i], parameters)
        wild = np.transpose([glitches(*column, gate) for column in zip(e.T, z.T, strict=True)])
        found.append(wild & ~_follows_an_input(recording.setup.schedule))
    return found


def _differences(likelihood: Likelihood, point: Point, gate: OutlierGate) -> list[Array]:
    """Those of all values, from a filter that does not follow the ones beyond the gate."""
    left_out = any(each.outliers.any() for each in likelihood.recordings)
    beyond = any((np.abs(z) > gate.width).any() for _, z in point.differences)
    if not (left_out or beyond or likelihood.simulates(point.x[None])):
        return point.differences  # the gate would change nothing
    whole = []
    for each in likelihood.recordings:
        values = each.setup.simulation(likelihood.monitor).values.copy()
        values[: each.setup.unscored(each.simulation.times)] = np.nan
        simulation = replace(each.simulation, values=values)
        whole.append(each._replace(outliers=np.zeros_like(each.outliers), simulation=simulation))
    return replace(likelihood, recordings=whole, gate=gate)(point.x[None]).differences


def studentised(z: Array, rejected: Mask, fitted: float) -> Array:
    """Each residual against the scatter of the others, as the normal deviate that is equally rare.

    Otherwise a wild value among few would hide in the variance that it makes.
    """
    squares = np.where(rejected, 0, np.nan_to_num(z * z))
    freedom = np.count_nonzero(squares) - fitted - ~rejected
    t = np.abs(z) / np.sqrt((squares.sum() - squares) / np.maximum(freedom, 1e-9) + 1e-300)
    return np.asarray(np.where(freedom >= 1, -ndtri(stdtr(np.maximum(freedom, 1), -t)), 0 * z))


def glitches(differences: Array, deviates: Array, gate: OutlierGate) -> Mask:
    """Short runs of values beyond the gate, after which the data are back at the forecast.

    They are if the next value is nearer to it than to the run, and not far off to the same side itself.
    """
    rows = np.flatnonzero(~np.isnan(differences))
    wild = np.zeros(len(differences), dtype=bool)
    e = differences[rows]
    z = np.abs(deviates[rows])
    edges = np.flatnonzero(np.diff(z > gate.width, prepend=False, append=False))
    for first, after in zip(edges[::2], edges[1::2], strict=True):
        back = after == len(e) or (
            abs(e[after]) < abs(e[after] - e[after - 1])
            and (e[after] * e[first] < 0 or z[after] < gate.width / 2)
        )
        wild[rows[first:after]] = back and after - first <= gate.burst
    return wild


def _follows_an_input(schedule: Schedule) -> Mask:
    """Values between their neighbours, where an input has just changed.

    Just when it changed is not recorded, so a miss there is no sign of a faulty sensor.
    """
    assert schedule.values is not None
    between = np.zeros(schedule.values.shape, dtype=bool)
    signals = schedule.signals
    if signals is not None:
        inputs = signals_at(signals, schedule.times)[:, 1:]
        changes = np.diff(schedule.values, axis=0)
        between[1:-1] = (changes[:-1] * changes[1:] > 0) & np.reshape(
            np.diff(inputs, axis=0)[:-1].any(axis=1), (-1, 1)
        )
    return between
