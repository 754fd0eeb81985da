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
    small an ensemble has room to avoid only those with the parameters.
    """
    count = len(draws)
    members, width = states.shape
    exact = members > width + count
    first = 0 if exact else dimension if members > 2 * (width - dimension) + 1 else width
    basis = np.empty((1 + width + count, members))
    size = 0
    for row in range(-1, width - first + count):
        drawn = row - (width - first)
        vector = basis[size]
        before = 0.0
        for j in range(members):
            vector[j] = 1.0 if row < 0 else states[j, first + row] if drawn < 0 else draws[drawn, j]
            before += vector[j] ** 2
        for k in range(size):
            along = 0.0
            for j in range(members):
                along += basis[k, j] * vector[j]
            for j in range(members):
                vector[j] -= along * basis[k, j]
        after = 0.0
        for j in range(members):
            after += vector[j] ** 2
        if after > 1e-24 * before:
            for j in range(members):
                vector[j] /= math.sqrt(after)
                if drawn >= 0:
                    draws[drawn, j] = vector[j] * math.sqrt(members - 1)
            size += exact or drawn < 0
    return draws
