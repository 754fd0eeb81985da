"""Penalty balancing on any slow manifold: Gauss–Newton on (z − zᵃ)ᵀC⁻¹(z − zᵃ) + weight·‖r(z)‖².

Each round solves (I/weight + JCJᵀ)μ = r(z) + J(zᵃ − z) and sets z = zᵃ − CJᵀμ, so C is never inverted.
"""

from collections.abc import Callable

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System
from bda_cli.dynamics.manifold import Maps
from bda_cli.dynamics.system import Solution

_ROUNDS = 8
_SETTLED = 0.01  # of the whole move
_ITERATIONS = 200
_TOLERANCE = 1e-3
_PROBES = 16

Linear = Callable[[Array], Array]


def minimise(system: System, analysis: Array, covariance: Linear, weight: Array, scale: Array) -> Solution:
    """`scale` is roughly the diagonal of JCJᵀ."""
    assert system.manifold
    n = system.dimension
    states = analysis.copy()
    mu = np.zeros((len(analysis), len(scale)))
    for _ in range(_ROUNDS):
        J = system.manifold.jacobian(system, states)
        right = system.manifold.residual(system, states) + J.times((analysis - states)[:, :n])

        def matrix(mu: Array, J: Maps = J) -> Array:
            return mu / weight + J.times(covariance(J.transposed(mu)))

        mu = mu + conjugate_gradients(matrix, right - matrix(mu), scale + 1 / weight)
        move = covariance(J.transposed(mu))
        change = np.abs(analysis[:, :n] - move - states[:, :n]).max(axis=1)
        states[:, :n] = analysis[:, :n] - move
        unsettled = ~(change <= _SETTLED * np.abs(move).max(axis=1) + 1e-9 * np.abs(states).max(axis=1))
        if not unsettled.any():
            break
    return Solution(states, int(unsettled.sum()))


def diagonal(system: System, states: Array, covariance: Linear) -> Array:
    """Of JCJᵀ, as a mean over the states. Exact for a few relations; of many, far ones share a probe."""
    assert system.manifold
    J = system.manifold.jacobian(system, states)
    count = system.manifold.residual(system, states).shape[1]
    found = np.zeros(count)
    for first in range(min(count, _PROBES)):
        probe = np.zeros((len(states), count))
        probe[:, first::_PROBES] = 1
        found[first::_PROBES] = J.times(covariance(J.transposed(probe))).mean(axis=0)[first::_PROBES]
    if count > _PROBES and found.max() < 100 * np.abs(found).min():  # alike, so the probes' noise would harm
        found[:] = np.abs(found).mean()
    return np.where(found != 0, np.abs(found), 1)


def conjugate_gradients(matrix: Linear, right: Array, scale: Array) -> Array:
    """Solves for each row of `right`, with the diagonal preconditioner `scale`."""

    def dot(a: Array, b: Array) -> Array:
        return np.asarray(np.einsum("ij,ij->i", a, b)[:, None])

    x = np.zeros_like(right)
    left = right.copy()
    direction = right / scale
    size = first = dot(left, direction)
    for _ in range(_ITERATIONS):
        active = size > _TOLERANCE**2 * first
        if not active.any():
            break
        image = matrix(direction)
        length = np.divide(size, dot(direction, image), out=np.zeros_like(size), where=active)
        x = x + length * direction
        left = left - length * image
        before = size
        size = dot(left, left / scale)
        direction = left / scale + np.divide(size, before, out=np.zeros_like(size), where=active) * direction
    return x
