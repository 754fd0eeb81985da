"""Sigma points: the 2n states x ± the columns of √(nP), which have the mean x and the covariance P.

The functions take many Gaussians at once: means (set, column), and points with 2n rows for each set.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.dense import eigen
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.moments import mean_and_root


@compiled
def points_of(means: Array, covariances: Array) -> Array:
    """The first n columns are uncertain, and the others are copied.

    The root is the symmetric one of the correlations, so it is free of units and smooth in P.
    """
    sets, n = len(means), covariances.shape[1]
    points, scale, correlation = np.empty((sets * 2 * n, means.shape[1])), np.empty(n), np.empty((n, n))
    for s in range(sets):
        for i in range(n):
            scale[i] = math.sqrt(max(covariances[s, i, i], 0.0))
        for i in range(n):
            for j in range(n):
                ratio = covariances[s, i, j] / scale[i] / scale[j] if scale[i] > 0 and scale[j] > 0 else 0.0
                correlation[i, j] = min(max(ratio, -1.0), 1.0)
        roots = eigen(correlation)  # whose rows are now the eigenvectors
        for k in range(n):
            roots[k] = math.sqrt(n * max(roots[k], 0.0))
        for j in range(n):
            for i in range(means.shape[1]):
                offset = 0.0
                for k in range(n if i < n else 0):
                    offset += scale[i] * correlation[k, i] * roots[k] * correlation[k, j]
                points[2 * n * s + j, i] = means[s, i] + offset
                points[2 * n * s + n + j, i] = means[s, i] - offset
    return points


@compiled
def mean_and_root_of(points: Array) -> tuple[Array, Array]:
    """Of one set. Its covariance is a mean over the points, where that of an ensemble is unbiased."""
    mean, root = mean_and_root(points, np.zeros(0))
    entries = root.reshape(-1)
    for i in range(len(entries)):
        entries[i] *= math.sqrt(1 - 1 / len(points))
    return mean, root


@compiled
def add_square(root: Array, first: int, covariance: Array) -> None:
    """Add rootᵀroot, for as many of the columns from `first` on as the covariance has."""
    for j in range(len(root)):
        for i in range(len(covariance)):
            for k in range(len(covariance)):
                covariance[i, k] += root[j, first + i] * root[j, first + k]


@compiled
def moments_of(points: Array, n: int) -> tuple[Array, Array]:
    sets, width = len(points) // (2 * n), points.shape[1]
    means, covariances = np.empty((sets, width)), np.zeros((sets, n, n))
    for s in range(sets):
        mean, root = mean_and_root_of(points[2 * n * s : 2 * n * (s + 1)])
        for i in range(width):
            means[s, i] = mean[i]
        add_square(root, 0, covariances[s])
    return means, covariances


@compiled
def widened(points: Array, noise: Array, time: float) -> Array:
    """The points of x and P + time·noise."""
    means, covariances = moments_of(points, noise.shape[1])
    rates, totals = noise.reshape(-1), covariances.reshape(-1)
    for i in range(len(totals)):
        totals[i] += time * rates[i]
    return points_of(means, covariances)


@compiled
def as_members(points: Array, n: int) -> Array:
    """The first set, spread so that its unbiased covariance, as that of an ensemble, is P."""
    mean, members = mean_and_root_of(points[: 2 * n])
    for j in range(2 * n):
        for i in range(len(mean)):
            members[j, i] = mean[i] + members[j, i] * math.sqrt(2 * n - 1)
    return members


def members_of(mean: Array, covariance: Array) -> Array:
    return as_members(points_of(mean[None], covariance[None]), len(mean))


def regression(targets: Array, anomalies: Array) -> Array:
    """The G for which anomalies·Gᵀ is nearest to the targets. Directions without spread explain nothing."""
    scale = np.linalg.norm(anomalies, axis=0)
    scale[scale == 0] = 1
    return np.asarray((np.linalg.lstsq(anomalies / scale, targets, rcond=1e-7)[0] / scale[:, None]).T)
