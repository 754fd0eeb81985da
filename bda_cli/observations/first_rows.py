"""The state that a file's first rows suggest."""

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics import System

GENEROSITY = 2.0  # the spread, in standard errors
_PATIENCE = 4  # rows that the start waits for a sparse column


def rows_used(values: Array, needed: int) -> int | None:
    """How many rows give `needed` values of the fullest column, and of those that follow it closely."""
    complete = [
        rows[needed - 1] + 1
        for column in values.T
        if len(rows := np.flatnonzero(~np.isnan(column))) >= needed
    ]
    return max((int(each) for each in complete if each <= min(complete) + _PATIENCE), default=None)


def first_guess(
    system: System, index: Indices, times: Array, values: Array, variance: Array
) -> tuple[Array, Array]:
    """The mean and spread of (q, v), or of x, at the last of the rows. What they do not measure is NaN.

    A position needs two values, whose difference gives its velocity.
    """
    N = system.coordinates
    mean, spread = np.full((2, system.dimension), np.nan)
    for column, i in enumerate(index):
        rows = np.flatnonzero(~np.isnan(values[:, column]))
        if i >= N or len(rows) < system.order:
            continue
        mean[i], spread[i] = values[rows[-1], column], np.sqrt(variance[column])
        if system.order == 2:
            gap, lead = times[rows[-1]] - times[rows[-2]], times[-1] - times[rows[-1]]
            change = mean[i] - values[rows[-2], column]
            if system.components[i] in system.angles:
                change = (change + np.pi) % (2 * np.pi) - np.pi
            mean[N + i], spread[N + i] = change / gap, np.sqrt(2) * spread[i] / gap
            mean[i] += lead * mean[N + i]
            spread[i] += lead * spread[N + i]
    return mean, GENEROSITY * spread


def bend(times: Array, values: Array, variance: Array) -> Array:
    """What the curve of each column adds to the error of a velocity from its first two values, as a variance.

    The difference gives the velocity half a step too early, which matters where the values are precise.
    """
    added = np.zeros(len(variance))
    for i, column in enumerate(values.T):
        if len(rows := np.flatnonzero(~np.isnan(column))[:3]) == 3:
            gaps = np.diff(times[rows])
            slopes = np.diff(column[rows]) / gaps
            change = (slopes[1] - slopes[0]) * gaps[0] ** 2 / gaps.sum()
            added[i] = max(change**2 - 4 * variance[i], 0)
    return added
