"""What drives a system from outside: its signals, which are the model's t and the inputs.

They are piecewise linear. Their table has a row for each piece: when it starts, and then each signal's
value there and its rate.
"""

from collections.abc import Sequence

import numpy as np

from bda_cli.common.arrays import Array, Mask
from bda_cli.kernels.jit import inlined

NEVER = -1e300  # the time of the last event, before the first


def signal_table(times: Array, inputs: Array, t0: float = 0.0, linear: Mask | bool = False) -> Array:
    """The table for inputs (time, input) that are held, or where `linear` interpolated, between the times.

    The times count from the start of the run, at which the model's t is `t0`. Before the first and
    after the last, the inputs keep their value.
    """
    if times[0] > 0:
        times = np.append(0.0, times)
        inputs = np.vstack([inputs[0], inputs])
    table = np.zeros((len(times), 3 + 2 * inputs.shape[1]))
    table[:, 0] = times
    table[:, 1] = t0 + times
    table[:, 2] = 1
    table[:, 3::2] = inputs
    if np.any(linear):
        table[:-1, 4::2] = np.where(linear, np.diff(inputs, axis=0) / np.diff(times)[:, None], 0)
    return np.asarray(table[np.append(True, (table[1:, 3:] != table[:-1, 3:]).any(axis=1))])


def idle_signals(inputs: int = 0, t0: float = 0.0) -> Array:
    """The table in which that many inputs stay at 0."""
    return signal_table(np.zeros(1), np.zeros((1, inputs)), t0)


def with_event_times(table: Array, columns: Sequence[Array]) -> Array:
    """The table with a further signal for each list of rising times: the model's t at the last of them."""
    if not columns:
        return table
    times = np.unique(np.concatenate([table[:, 0], *columns]))
    times = times[times >= table[0, 0]]
    rows = table[table[:, 0].searchsorted(times, side="right") - 1]
    rows[:, 1::2] += rows[:, 2::2] * (times - rows[:, 0])[:, None]
    rows[:, 0] = times
    added = np.zeros((len(times), 2 * len(columns)))
    for i, own in enumerate(columns):
        added[:, 2 * i] = np.append(NEVER, own)[own.searchsorted(times, side="right")] - times + rows[:, 1]
    return np.hstack([rows, added])


def signals_at(table: Array, time: Array | float) -> Array:
    """(signal,), or (time, signal)"""
    row = table[np.maximum(table[:, 0].searchsorted(time, side="right") - 1, 0)]
    return np.asarray(row[..., 1::2] + row[..., 2::2] * (time - row[..., 0])[..., None])


@inlined
def row_at(table: Array, time: float) -> int:
    """The last row that starts no later, or else the first."""
    low = 0
    high = len(table)
    if high > 2 and table[0, 0] <= time < table[-1, 0]:  # most rows are evenly spaced, so try that first
        guess = int((time - table[0, 0]) / (table[-1, 0] - table[0, 0]) * (high - 1))
        if table[guess, 0] <= time < table[min(guess + 1, high - 1), 0]:
            return guess
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, 0] <= time:
            low = middle
        else:
            high = middle
    return low
