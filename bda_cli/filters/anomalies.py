"""Changes to the anomalies that keep the mean: inflation and random rotation."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.filters.transform import centre
from bda_cli.kernels.jit import compiled


@compiled
def inflate(ensemble: Array, factor: float) -> Array:
    """z ← z̄ + factor·(z − z̄)"""
    if factor == 1:
        return ensemble
    mean, inflated = centre(ensemble)
    for j in range(len(ensemble)):
        for i in range(len(mean)):
            inflated[j, i] = mean[i] + factor * inflated[j, i]
    return inflated


def rotate(ensemble: Array, rng: np.random.Generator) -> Array:
    """The members after a uniformly random rotation, which keeps their mean and covariance."""
    members, width = ensemble.shape
    return _rotated(ensemble, rng.standard_normal((members - 1, min(members - 1, width))))


@compiled
def _rotated(ensemble: Array, noise: Array) -> Array:
    """Give the anomalies' coordinates a random orthonormal frame, of no more columns than they need."""
    members, rank = len(ensemble), noise.shape[1]
    mean, anomalies = centre(ensemble)
    _reflect(anomalies)
    coordinates = anomalies[1:].copy()
    if rank < members - 1:
        coordinates = np.linalg.qr(coordinates)[1].copy()
    frame, triangle = np.linalg.qr(noise)
    for k in range(rank):
        if triangle[k, k] < 0:  # QR's own choice of signs is not uniform
            for i in range(len(mean)):
                coordinates[k, i] = -coordinates[k, i]
    np.dot(frame.copy(), coordinates, anomalies[1:])
    _reflect(anomalies)
    for j in range(members):
        for i in range(len(mean)):
            anomalies[j, i] += mean[i]
    return anomalies


@compiled
def _reflect(matrix: Array) -> None:
    """Householder's reflection, which swaps the mean's direction (zero for anomalies) with the first row."""
    members, width = matrix.shape
    root = np.sqrt(members)
    for i in range(width):
        along = root * matrix[0, i]
        for j in range(members):
            along += matrix[j, i]
        along /= members + root
        matrix[0, i] -= root * along
        for j in range(members):
            matrix[j, i] -= along
