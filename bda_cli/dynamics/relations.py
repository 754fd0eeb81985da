"""A slow manifold from formulas that vanish on it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.dynamics.manifold import Manifold, Maps
from bda_cli.dynamics.system import Outputs, System
from bda_cli.kernels.jit import Kernel


@dataclass(frozen=True, eq=False)
class Relations(Manifold):
    kernel: Kernel  # gives r, and then the entries of ∂r/∂z
    entries: Indices  # (relation, component) of each
    fast: Indices  # the components that a lift moves, as many as there are relations

    def residual(self, system: System, states: Array, times: Array | None = None) -> Array:
        return _evaluating(self, system).evaluate(states, len(self.fast), times)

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
        slopes, (rows, columns) = self._slopes(system, states), self.entries.T

        def product(x: Array, source: Indices, target: Indices, size: int) -> Array:
            total = np.zeros((size, len(x)))
            np.add.at(total, target, (slopes * x[:, source]).T)
            return total.T

        return Maps(
            lambda dz: product(dz, columns, rows, len(self.fast)),
            lambda r: product(r, rows, columns, system.dimension),
        )

    def _slopes(self, system: System, states: Array) -> Array:
        count = len(self.fast)
        return _evaluating(self, system).evaluate(states, count + len(self.entries))[:, count:]


@lru_cache(maxsize=8)
def _evaluating(relations: Relations, system: System) -> System:
    """The system, with that kernel's values as its outputs."""
    names = ("",) * (len(relations.fast) + len(relations.entries))
    return replace(system, outputs=Outputs(names, (), relations.kernel), implicit=False)
