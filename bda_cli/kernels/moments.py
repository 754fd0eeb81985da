"""The moments of an ensemble, whose members may have weights."""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.lanes import WIDTH, Lanes, rows_of

EQUAL = np.zeros(0)  # in place of weights that are all the same


@compiled
def mean_and_root(members: Array, weights: Array) -> tuple[Array, Array]:
    """The mean, and the scaled anomalies A (member, column) for which AᵀA is the unbiased covariance.

    Sums are taken from the first member, so members that are equal have no spread at all.
    """
    count, width = members.shape
    mean = np.zeros(width)
    root = np.empty((count, width))
    squares = 0.0
    for j in range(count):
        weight = weights[j] if len(weights) else 1 / count
        squares += weight * weight
        for i in range(width):
            mean[i] += weight * (members[j, i] - members[0, i])
    for i in range(width):
        mean[i] += members[0, i]
    for j in range(count):
        scale = math.sqrt((weights[j] if len(weights) else 1 / count) / max(1 - squares, 1e-12))
        for i in range(width):
            root[j, i] = scale * (members[j, i] - mean[i])
    return mean, root


@compiled
def means_and_spreads(ensembles: Array, weights: Array) -> Array:
    """The mean and the standard deviation of ensembles (time, member, column), as (2, time, column)."""
    times, members, width = ensembles.shape
    found = np.zeros((2, times, width))
    for t in range(times):
        ensemble = ensembles[t]
        mean = found[0, t]
        spread = found[1, t]
        squares = 0.0
        for j in range(members):
            weight = weights[t, j]
            squares += weight * weight
            for i in range(width):
                mean[i] += weight * (ensemble[j, i] - ensemble[0, i])
        for i in range(width):
            mean[i] += ensemble[0, i]
        for j in range(members):
            weight = weights[t, j]
            for i in range(width):
                spread[i] += weight * (ensemble[j, i] - mean[i]) ** 2
        for i in range(width):
            spread[i] = math.sqrt(spread[i] / max(1 - squares, 1e-12))
    return found


@compiled
def crps_by_pairs(ensembles: Array, weights: Array, truth: Array) -> Array:
    """E|x − truth| − ½ E|x − x′| of ensembles (time, member, column), as (time, column)."""
    times, members, width = ensembles.shape
    found = np.empty((times, width))
    values = np.empty((members, WIDTH))
    x = rows_of(values)
    own = np.zeros(WIDTH)
    total = rows_of(own)
    for t in range(times):
        for first in range(0, width, WIDTH):  # with a column on each lane
            count = min(WIDTH, width - first)
            for j in range(members):
                for i in range(WIDTH):
                    values[j, i] = ensembles[t, j, first + i] - truth[t, first + i] if i < count else 0.0
            total[0] = 0.0
            for j in range(members):
                scatter: Lanes = 0.0
                for k in range(j):
                    scatter += weights[t, k] * math.fabs(x[j] - x[k])
                total[0] += weights[t, j] * (math.fabs(x[j]) - scatter)
            for i in range(count):
                found[t, first + i] = own[i]
    return found
