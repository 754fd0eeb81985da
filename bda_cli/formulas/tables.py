"""Measured curves: functions that are linear between given points, and level beyond them."""

from collections.abc import Sequence

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Settings, settings
from bda_cli.kernels.jit import inlined
from bda_cli.kernels.lanes import Lanes, lanes, where


@settings
class Table(Settings):
    """A function of one argument, for use in formulas.

    Parameters
    ----------
    x, y : sequence of float
        Its points, with x rising or falling. Beyond them it keeps the value at the nearer end.
    """

    x: Sequence[float]
    y: Sequence[float]

    def check(self) -> None:
        if not len(self.x) == len(self.y) > 1:
            raise InputError(
                f"x has {len(self.x)} values, and y has {len(self.y)}. Give two or more of each, in pairs."
            )
        steps = np.diff(self.x) * (1 if self.x[-1] > self.x[0] else -1)
        for i in np.flatnonzero(steps <= 0).tolist():
            raise InputError(
                f"x has {self.x[i + 1]:g} after {self.x[i]:g}. Put the points in order, each x once."
            )

    @property
    def points(self) -> tuple[float, ...]:
        """The rising x, and then the y."""
        order = 1 if self.x[-1] > self.x[0] else -1
        return (*self.x[::order], *self.y[::order])


def interpolated(x: Array, *points: float) -> Array:
    return np.asarray(np.interp(x, *np.reshape(points, (2, -1))))


def pieces(points: Sequence[float], derivative: int | None) -> list[list[float]]:
    """For `piecewise`: the table, its slope, or with None the number of each piece."""
    x, y = np.reshape(points, (2, -1))
    slopes = np.append(np.diff(y) / np.diff(x), 0)
    zero = np.zeros(len(x))
    rows = {0: (y, slopes), 1: (slopes, zero), None: (np.arange(1.0, len(x) + 1), zero)}[derivative]
    return [[x[0].item(), 0.0 if derivative else y[0].item(), 0.0], *np.column_stack([x, *rows]).tolist()]


@inlined
def piecewise(x: Lanes, rows: Array) -> Lanes:
    """Each row is the start of a piece, its value there and its slope. The first holds before all others."""
    value = lanes(rows[0, 1]) + 0.0 * x
    for i in range(1, len(rows)):
        value = where(x >= rows[i, 0], rows[i, 1] + rows[i, 2] * (x - rows[i, 0]), value)
    return value
