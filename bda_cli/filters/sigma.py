"""Sigma points: the 2n states x ± the columns of √(nP), which have the mean x and the covariance P.

The functions take many Gaussians at once: means (set, column), and points with 2n rows for each set.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.kernels.dense import eigen
from bda_cli.kernels.jit import compiled
from bda_cli.kernels.moments import mean_and_root

_SINGULAR = 1e-14  # of a variance: what is left of it below this is rounding


@compiled
def points_of(means: Array, covariances: Array) -> Array:
    """The first n columns are uncertain, and the others are copied.

    The root is the symmetric one of the correlations, so it is free of units and smooth in P.
    """
    sets = len(means)
    n = covariances.shape[1]
    points = np.empty((sets * 2 * n, means.shape[1]))
    scale = np.empty(n)
    correlation = np.empty((n, n))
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
    sets = len(points) // (2 * n)
    width = points.shape[1]
    means = np.zeros((sets, width))
    covariances = np.zeros((sets, n, n))
    for s in range(sets):
        first = 2 * n * s  # sums are taken from it, so that points that are equal have no spread at all
        for i in range(width):
            for j in range(first + 1, first + 2 * n if i < n else 0):
                means[s, i] += points[j, i] - points[first, i]
            means[s, i] = points[first, i] + means[s, i] / (2 * n)
        for i in range(n):
            for k in range(i + 1):
                total = 0.0
                for j in range(first, first + 2 * n):
                    total += (points[j, i] - means[s, i]) * (points[j, k] - means[s, k])
                covariances[s, i, k] = covariances[s, k, i] = total / (2 * n)
    return means, covariances


@compiled
def widened(points: Array, noise: Array, time: float, symmetric: bool) -> Array:
    """The points of x and P + time·noise. Cholesky's root is far cheaper than the symmetric one."""
    n = noise.shape[1]
    width = points.shape[1]
    means, covariances = moments_of(points, n)
    rates = noise.reshape(-1)
    totals = covariances.reshape(-1)
    for i in range(len(totals)):
        totals[i] += time * rates[i]
    if symmetric:
        return points_of(means, covariances)
    redrawn = np.empty(points.shape)
    for s in range(len(means)):
        L = covariances[s]
        for j in range(n):
            variance = L[j, j]
            for i in range(j, n):
                for k in range(j):
                    L[i, j] -= L[i, k] * L[j, k]
            scale = 0.0 if L[j, j] <= _SINGULAR * variance else 1 / math.sqrt(L[j, j])
            for i in range(width):
                offset = 0.0
                if j <= i < n:
                    L[i, j] *= scale
                    offset = math.sqrt(n) * L[i, j]
                redrawn[2 * n * s + j, i] = means[s, i] + offset
                redrawn[2 * n * s + n + j, i] = means[s, i] - offset
    return redrawn


@compiled
def gains(earlier: Array, points: Array, redrawn: Array, n: int) -> Array:
    """Gᵀ = cov(redrawn)⁺ cov(points, earlier), for each set. Directions without spread explain nothing."""
    means, _ = moments_of(points, n)
    centres, covariances = moments_of(redrawn, n)
    found = np.zeros(covariances.shape)
    cross = np.empty((n, n))
    scale = np.empty(n)
    for s in range(len(centres)):
        P = covariances[s]
        first = 2 * n * s
        for i in range(n):
            scale[i] = 1 / math.sqrt(P[i, i]) if P[i, i] > 0 else 0.0
        for i in range(n):
            for k in range(n):
                P[i, k] = P[i, k] * scale[i] * scale[k]
                cross[i, k] = 0.0
                for j in range(first, first + 2 * n):
                    cross[i, k] += (points[j, i] - means[s, i]) * (earlier[j, k] - earlier[first, k])
        values = eigen(P)  # whose rows are now the eigenvectors
        for j in range(n):
            for k in range(n if values[j] > _SINGULAR * n else 0):
                along = 0.0
                for i in range(n):
                    along += P[j, i] * scale[i] * cross[i, k]
                for i in range(n):
                    found[s, i, k] += scale[i] * P[j, i] * along / (2 * n * values[j])
    return found


@compiled
def linked(earlier: Array, points: Array, redrawn: Array, n: int) -> Array:
    """Earlier states that have the same covariance with the redrawn points as they had with the points."""
    G = gains(earlier, points, redrawn, n)
    found = np.zeros((len(points), n))
    for j in range(len(points)):
        first = j - j % (2 * n)
        for i in range(n):
            offset = redrawn[j, i] - (redrawn[first, i] + redrawn[first + n, i]) / 2
            for k in range(n):
                found[j, k] += offset * G[j // (2 * n), i, k]
    return found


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
    if not anomalies.any():  # as after an exact start without process noise
        return np.zeros((targets.shape[1], anomalies.shape[1]))
    scale = np.linalg.norm(anomalies, axis=0)
    scale[scale == 0] = 1
    return np.asarray((np.linalg.lstsq(anomalies / scale, targets, rcond=1e-7)[0] / scale[:, None]).T)
