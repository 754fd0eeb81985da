"""A slow manifold in general terms. Mechanical systems have compiled forms of their own."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bda_cli.common.arrays import Array

if TYPE_CHECKING:
    from bda_cli.dynamics.system import System

_ROUNDS = 8
_SETTLED = 0.01  # of the first move
_DIFFERENCE = 1e-4  # of a change


class Maps(NamedTuple):
    """J ≈ ∂r/∂z for each state, with one a row in what they take and give."""

    times: Callable[[Array], Array]  # dz ↦ J dz
    transposed: Callable[[Array], Array]  # r ↦ Jᵀr


class Manifold:
    """The methods take the system, which holds the parameters and the time, and states with one a row."""

    has_jacobian = True

    def residual(self, system: "System", states: Array, times: Array | None = None) -> Array:
        """r, which is zero in balance and proportional to the waves."""
        raise NotImplementedError

    def lift(self, system: "System", states: Array, residual: Array) -> Array:
        """The move of the components, along the fast directions, that changes r by about `residual`."""
        raise NotImplementedError

    def jacobian(self, system: "System", states: Array) -> Maps:
        raise NotImplementedError

    def waves(self, system: "System", states: Array) -> Array:
        return self.lift(system, states, self.residual(system, states))

    def project(self, system: "System", states: Array) -> tuple[Array, int]:
        """z ← z − lift(z, r(z)), until the moves die down. Also counts the states whose moves did not."""
        states, n = states.copy(), system.dimension
        rounding = 1e-9 * np.abs(states[:, :n]).max(axis=1)
        sizes = [np.full(len(states), np.inf)]
        for _ in range(_ROUNDS):
            move = self.waves(system, states)
            size = np.abs(move).max(axis=1)
            states[:, :n] -= np.where((size < sizes[-1])[:, None], move, 0)
            sizes.append(size)
            if (size <= _SETTLED * sizes[1] + rounding).all():
                break
        return states, int((~(size <= 0.5 * sizes[1] + rounding)).sum())

    def admissible(self, system: "System", states: Array, changes: Array) -> Array:
        """The changes, with the fast directions following the slow ones."""
        moved = states.copy()
        moved[:, : system.dimension] += _DIFFERENCE * changes
        slope = (self.residual(system, moved) - self.residual(system, states)) / _DIFFERENCE
        return changes - self.lift(system, states, slope)
