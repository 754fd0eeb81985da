"""Changes to the anomalies that keep the mean: inflation and random rotation."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.filters.transform import centre
from bda_cli.kernels.dense import product, qr
from bda_cli.kernels.jit import compiled


def inflate(ensemble: Array, factor: float) -> Array:
    """z̄ + factor·(z − z̄), for members (member, column)."""
    inflated = ensemble.copy()
    inflate_columns(inflated, ensemble.shape[1], factor)
    return inflated


@compiled
def inflate_columns(ensemble: Array, width: int, factor: float) -> None:
    """In place, and the first `width` columns alone."""
    if factor == 1:
        return
    members = len(ensemble)
    mean = np.zeros(width)
    for j in range(members):
        for i in range(width):
            mean[i] += ensemble[j, i]
    for i in range(width):
        mean[i] /= members
    for j in range(members):
        for i in range(width):
            ensemble[j, i] = mean[i] + factor * (ensemble[j, i] - mean[i])


def rotate(ensemble: Array, rng: np.random.Generator) -> Array:
    """The members after a uniformly random rotation, which keeps their mean and covariance."""
    members, width = ensemble.shape
    return _rotated(ensemble, rng.standard_normal((members - 1, min(members - 1, width))))


@compiled
def _rotated(ensemble: Array, frame: Array) -> Array:
    """Give the anomalies' coordinates a random orthonormal frame, of no more columns than they need.

    Householder's reflection swaps the mean's direction, which is zero for anomalies, with the first row.
    """
    members, width = ensemble.shape
    root = np.sqrt(len(ensemble))
    mean, anomalies = centre(ensemble)
    coordinates = np.empty((members - 1, width))
    for j in range(members - 1):
        for i in range(width):
            coordinates[j, i] = anomalies[j + 1, i] - anomalies[0, i] / (root + 1)
    if width < members - 1:
        coordinates = qr(coordinates)
    triangle = qr(frame)
    for k in range(len(triangle)):
        if triangle[k, k] < 0:  # QR's own choice of signs is not uniform
            for i in range(width):
                coordinates[k, i] = -coordinates[k, i]
    turned = product(frame, coordinates, False, False)
    total = np.zeros(width)
    rotated = np.empty((members, width))
    for j in range(members - 1):
        for i in range(width):
            total[i] += turned[j, i]
    for i in range(width):
        rotated[0, i] = mean[i] - total[i] / root
        mean[i] -= total[i] / (members + root)
    for j in range(members - 1):
        for i in range(width):
            rotated[j + 1, i] = mean[i] + turned[j, i]
    return rotated
