"""What drives a system from outside: its signals, which are the model's t and the inputs.

They are piecewise linear. Their table has a row for each piece: when it starts, and then each signal's
value there and its rate.
"""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import inlined


def signal_table(times: Array, inputs: Array, t0: float = 0.0, linear: bool = False) -> Array:
    """The table for inputs (time, input) that are held, or else interpolated, between the times.

    The times count from the start of the run, at which the model's t is `t0`. Before the first and
    after the last, the inputs keep their value.
    """
    if times[0] > 0:
        times, inputs = np.append(0.0, times), np.vstack([inputs[0], inputs])
    table = np.zeros((len(times), 3 + 2 * inputs.shape[1]))
    table[:, 0], table[:, 1], table[:, 2], table[:, 3::2] = times, t0 + times, 1, inputs
    if linear:
        table[:-1, 4::2] = np.diff(inputs, axis=0) / np.diff(times)[:, None]
    return np.asarray(table[np.append(True, (table[1:, 3:] != table[:-1, 3:]).any(axis=1))])


def idle_signals(inputs: int = 0, t0: float = 0.0) -> Array:
    """The table in which that many inputs stay at 0."""
    return signal_table(np.zeros(1), np.zeros((1, inputs)), t0)


def signals_at(table: Array, time: float) -> Array:
    row = table[max(int(table[:, 0].searchsorted(time, side="right")) - 1, 0)]
    return np.asarray(row[1::2] + row[2::2] * (time - row[0]))


@inlined
def row_at(table: Array, time: float) -> int:
    low, high = 0, len(table)
    while high - low > 1:
        middle = (low + high) // 2
        if table[middle, 0] <= time:
            low = middle
        else:
            high = middle
    return low
