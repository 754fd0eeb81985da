"""The moments of an ensemble, whose members may have weights."""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled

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
    found = np.zeros((2, len(ensembles), ensembles.shape[2]))
    for t in range(len(ensembles)):
        mean, root = mean_and_root(ensembles[t], weights[t])
        for j in range(len(root)):
            for i in range(len(mean)):
                found[1, t, i] += root[j, i] * root[j, i]
        for i in range(len(mean)):
            found[1, t, i] = math.sqrt(found[1, t, i])
            found[0, t, i] = mean[i]
    return found
