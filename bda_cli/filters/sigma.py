"""Sigma points: the 2n states x ± the columns of √(nP), which have the mean x and the covariance P.

The functions take many Gaussians at once: means (set, column), and points with 2n rows for each set.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.jit import compiled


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
        strengths, axes = np.linalg.eigh(correlation)
        for k in range(n):
            strengths[k] = math.sqrt(n * max(strengths[k], 0.0))
        for j in range(n):
            for i in range(means.shape[1]):
                offset = 0.0
                for k in range(n if i < n else 0):
                    offset += scale[i] * axes[i, k] * strengths[k] * axes[j, k]
                points[2 * n * s + j, i] = means[s, i] + offset
                points[2 * n * s + n + j, i] = means[s, i] - offset
    return points


@compiled
def moments_of(points: Array, n: int) -> tuple[Array, Array]:
    sets, width = len(points) // (2 * n), points.shape[1]
    means, covariances = np.zeros((sets, width)), np.zeros((sets, n, n))
    for s in range(sets):
        first = 2 * n * s
        for i in range(width):
            for j in range(first, first + 2 * n):
                means[s, i] += (points[j, i] - points[first, i]) / (2 * n)
            means[s, i] += points[first, i]
        for j in range(first, first + 2 * n):
            for i in range(n):
                for k in range(n):
                    covariances[s, i, k] += (
                        (points[j, i] - means[s, i]) * (points[j, k] - means[s, k]) / (2 * n)
                    )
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
    members = np.empty((2 * n, points.shape[1]))
    for i in range(points.shape[1]):
        mean = 0.0
        for j in range(2 * n):
            mean += (points[j, i] - points[0, i]) / (2 * n)
        mean += points[0, i]
        for j in range(2 * n):
            members[j, i] = mean + (points[j, i] - mean) * math.sqrt(1 - 1 / (2 * n))
    return members


def members_of(mean: Array, covariance: Array) -> Array:
    return as_members(points_of(mean[None], covariance[None]), len(mean))


def regression(targets: Array, anomalies: Array) -> Array:
    """The G for which anomalies·Gᵀ is nearest to the targets. Directions without spread explain nothing."""
    scale = np.linalg.norm(anomalies, axis=0)
    scale[scale == 0] = 1
    return np.asarray((np.linalg.lstsq(anomalies / scale, targets, rcond=1e-7)[0] / scale[:, None]).T)
