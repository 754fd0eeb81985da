"""What drives a system from outside: its signals, which are the time and the inputs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import inlined


def course(times: Array, inputs: Array, epoch: float = 0.0, linear: bool = False) -> Array:
    """The table of a `Drive`, for inputs (time, input) that are held or interpolated between the times.

    The times count from the start of the run, at which the model's t is `epoch`. Before the first and
    after the last, the inputs keep their value.
    """
    if times[0] > 0:
        times, inputs = np.append(0.0, times), np.vstack([inputs[0], inputs])
    table = np.zeros((len(times), 3 + 2 * inputs.shape[1]))
    table[:, 0], table[:, 1], table[:, 2], table[:, 3::2] = times, epoch + times, 1, inputs
    if linear:
        table[:-1, 4::2] = np.diff(inputs, axis=0) / np.diff(times)[:, None]
    return np.asarray(table[np.append(True, (table[1:, 3:] != table[:-1, 3:]).any(axis=1))])


@dataclass(eq=False)
class Drive:
    """One for each run, so that a balancing method acts at the right time without being told."""

    # A row for each straight piece: when it starts, and then each signal's value there and its rate.
    table: Array = field(default_factory=lambda: course(np.zeros(1), np.zeros((1, 0))))
    now: Array = field(default_factory=lambda: np.zeros(1))  # the time of the states at hand

    @contextmanager
    def back_at(self, time: float) -> Iterator[None]:
        present, self.now[0] = self.now[0], time
        try:
            yield
        finally:
            self.now[0] = present

    def at(self, time: float) -> Array:
        """The signals."""
        row = self.table[max(int(self.table[:, 0].searchsorted(time, side="right")) - 1, 0)]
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
