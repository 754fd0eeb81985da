"""Process noise. It acts on the velocities of a system that has them, and else on the components."""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.kernels.jit import compiled


def increments(system: System, states: Array, noise: Array) -> Array:
    """The changes (member, component) along the slow manifold, for noise on the last `coordinates`."""
    changes = np.zeros((len(states), system.dimension))
    changes[:, -system.coordinates :] = noise * system.inertia(states) if system.order == 2 else noise
    return system.tangent(states, changes)


def with_noise(system: System, states: Array, noise: Array) -> Array:
    states = states.copy()
    states[:, : system.dimension] += increments(system, states, noise)
    return system.clip(states)


def covariances(system: System, states: Array, variances: Array) -> Array:
    """Q (state, component, component) at each state, for its row of the variances on `coordinates`."""
    N = system.coordinates
    noise = (np.sqrt(variances)[:, None] * np.eye(N)).reshape(-1, N)
    roots = increments(system, states.repeat(N, axis=0), noise).reshape(len(states), N, -1)
    return np.asarray(roots.transpose(0, 2, 1) @ roots)


def draw(variances: Array, states: Array, earlier: Array, dimension: int, rng: np.random.Generator) -> Array:
    """Noise (member, coordinate) of these variances, uncorrelated with the members as far as they allow.

    A smoother needs it to be uncorrelated with the `earlier` members that they came from, too.
    """
    noisy = variances > 0
    members, width = states.shape
    draws = rng.standard_normal((int(noisy.sum()), members))
    if members > 2 * width + len(draws):
        draws = uncorrelated(draws, np.concatenate([earlier, states], axis=1), 0)
    elif members > 1:
        draws = uncorrelated(draws, states, dimension)
    noise = np.zeros((members, len(variances)))
    noise[:, noisy] = draws.T * np.sqrt(variances[noisy])
    return noise


@compiled
def uncorrelated(draws: Array, states: Array, dimension: int) -> Array:
    """Normal draws (noise, member), changed so that they add exactly their variance and nothing else.

    Chance correlations with the members would shrink the spread of the parameters in every analysis. Too
    small an ensemble has room to avoid only those with the parameters, or only a shift of the mean.
    """
    members, width = states.shape
    exact = members > width + len(draws)
    first = width  # of the columns that the draws avoid
    if exact:
        first = 0
    elif members > 2 * (width - dimension) + 1:
        first = dimension
    basis = np.ones((1 + width + len(draws), members))
    _orthonormalise(basis, 0)
    size = 1
    for column in range(first, width):
        for j in range(members):
            basis[size, j] = states[j, column]
        if _orthonormalise(basis, size):
            size += 1
    for row in range(len(draws)):
        for j in range(members):
            basis[size, j] = draws[row, j]
        if _orthonormalise(basis, size):
            for j in range(members):
                draws[row, j] = basis[size, j] * math.sqrt(members - 1)
            if exact:
                size += 1
    return draws


@compiled
def _orthonormalise(basis: Array, row: int) -> bool:
    """Gram–Schmidt on that row, in place. Returns whether it adds anything to the rows before it."""
    vector = basis[row]
    before = _dot(vector, vector)
    for k in range(row):
        along = _dot(basis[k], vector)
        for j in range(len(vector)):
            vector[j] -= along * basis[k, j]
    after = _dot(vector, vector)
    if not after > 1e-24 * before:
        return False
    for j in range(len(vector)):
        vector[j] /= math.sqrt(after)
    return True


@compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for j in range(len(a)):
        total += a[j] * b[j]
    return total
