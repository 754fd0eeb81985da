"""A slow manifold from formulas that vanish on it."""

from dataclasses import dataclass

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics import measures
from bda_cli.dynamics.manifold import Manifold, Maps
from bda_cli.dynamics.system import System


@dataclass(frozen=True, eq=False)
class Relations(Manifold[System]):
    """The kernel in the system's `relations` gives r, and then the entries of ∂r/∂z."""

    entries: Indices  # (relation, component) of each
    fast: Indices  # the components that a lift moves, as many as there are relations

    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        return system.launcher.measure(measures.general, measures.RELATIONS, states, len(self.fast), times)

    def lift(self, system: System, states: Array, residual: Array) -> Array:
        move = np.zeros((len(states), system.dimension))
        move[:, self.fast] = np.linalg.solve(self.fast_slopes(system, states), residual[..., None])[..., 0]
        return move

    def fast_slopes(self, system: System, states: Array) -> Array:
        """The fast columns of ∂r/∂z, as (state, relation, column)."""
        entry, column = np.nonzero(self.entries[:, 1:] == self.fast)
        slopes = np.zeros((len(states), len(self.fast), len(self.fast)))
        slopes[:, self.entries[entry, 0], column] = self._slopes(system, states)[:, entry]
        return slopes

    def jacobian(self, system: System, states: Array) -> Maps:
        slopes = self._slopes(system, states)
        rows, columns = self.entries.T

        def product(x: Array, source: Indices, target: Indices, size: int) -> Array:
            total = np.zeros((size, len(x)))
            np.add.at(total, target, (slopes * x[:, source]).T)
            return total.T

        return Maps(
            lambda dz: product(dz, columns, rows, len(self.fast)),
            lambda r: product(r, rows, columns, system.dimension),
        )

    def _slopes(self, system: System, states: Array) -> Array:
        values = system.launcher.measure(measures.general, measures.RELATIONS, states, system.relations.size)
        return values[:, len(self.fast) :]
