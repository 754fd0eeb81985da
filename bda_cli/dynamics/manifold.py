"""The slow manifold of a system that has a balance."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from bda_cli.common.arrays import Array

AnySystem = TypeVar("AnySystem")

_ROUNDS = 8  # of a projection; each gains about the ratio of the fast and the slow time scale
_SETTLED = 0.01  # of the first move
_DIFFERENCE = 1e-4  # of a change


class Maps(NamedTuple):
    """J ≈ ∂r/∂z for each state, with one a row in what they take and give."""

    times: Callable[[Array], Array]  # dz ↦ J dz
    transposed: Callable[[Array], Array]  # r ↦ Jᵀr


class Variables(NamedTuple):
    """A linear change of variables T, after which the balance is nearly pointwise."""

    forward: Callable[[Array], Array]  # states (member, column) ↦ Tz
    inverse: Callable[[Array], Array]  # Tz ↦ (member, component)
    locations: Array  # of the new variables


class Manifold(Generic[AnySystem]):
    """The states with r(z) = 0. A subclass gives `residual` and `lift`, and the rest follows from them.

    Each method takes the system, which holds the parameters and the time, and states (member, column).
    """

    has_jacobian = True
    may_vibrate = False  # whether fast motion as large as the slow one can be real

    def residual(self, system: AnySystem, states: Array, times: Array | None = None) -> Array:
        """r (member, relation), which is zero in balance and proportional to the waves."""
        raise NotImplementedError

    def lift(self, system: AnySystem, states: Array, residual: Array) -> Array:
        """The move (member, component) along the fast directions that changes r by about `residual`."""
        raise NotImplementedError

    def jacobian(self, system: AnySystem, states: Array) -> Maps:
        """The products with ∂r/∂z, which need only be about right."""
        raise NotImplementedError

    def metric(self, system: AnySystem) -> Array | float:
        """The diagonal of a covariance C under which all components are of one unit."""
        return 1.0

    def variables(self, system: AnySystem) -> Variables | None:
        """For `balance=kepert`, if the model offers them."""
        return None

    def waves(self, system: AnySystem, states: Array) -> Array:
        """The fast part (member, component) of the states."""
        return self.lift(system, states, self.residual(system, states))

    def project(self, system: AnySystem, states: Array, soft: bool) -> tuple[Array, int]:
        """The states in balance, and the number of those that did not get there."""
        return self.restore(system, states, 0.0)

    def restore(self, system: AnySystem, states: Array, target: Array | float) -> tuple[Array, int]:
        """z ← z − lift(z, r(z) − target), until the moves die down. Counts the states whose moves did not."""
        states = states.copy()
        move = self.lift(system, states, self.residual(system, states) - target)
        components = states[:, : move.shape[1]]
        rounding = 1e-9 * np.abs(components).max(axis=1)
        first = np.abs(move).max(axis=1)
        size = first
        before = np.full(len(states), np.inf)
        for done in range(1, _ROUNDS + 1):
            components -= np.where((size < before)[:, None], move, 0)
            if done == _ROUNDS or (size <= _SETTLED * first + rounding).all():
                break
            move = self.lift(system, states, self.residual(system, states) - target)
            before = size
            size = np.abs(move).max(axis=1)
        return states, int((~(size <= 0.5 * first + rounding)).sum())

    def tangent(self, system: AnySystem, states: Array, changes: Array) -> Array:
        """The changes (member, component), with the fast directions following the slow ones."""
        moved = states.copy()
        moved[:, : changes.shape[1]] += _DIFFERENCE * changes
        slope = (self.residual(system, moved) - self.residual(system, states)) / _DIFFERENCE
        return changes - self.lift(system, states, slope)

    def diagnose(self, system: AnySystem, states: Array, times: Array | None) -> dict[str, Array]:
        """Measures of each state's imbalance, by their name in a result file."""
        return {"residual": np.linalg.norm(self.residual(system, states, times), axis=1)}

    def energies(self, system: AnySystem, members: Array) -> tuple[float, float]:
        """The size of an ensemble's fast motion, and that of the slow motion which it rides on."""
        waves = self.waves(system, members)
        fast, slow = np.square([waves, members[:, : waves.shape[1]] - waves]).sum(axis=1)
        return float(fast.sum()), float(slow[fast > 0].sum())
