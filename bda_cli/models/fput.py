"""The Fermi–Pasta–Ulam–Tsingou chain: g = y and V = ¼ Σ (x_{i+1} − y_{i+1} − x_i − y_i)⁴, with ω = √K / ε."""

from collections.abc import Sequence

import numpy as np

from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics.mechanical import MechanicalSystem, flat
from bda_cli.kernels.lanes import Lanes, Rows
from bda_cli.models.base import MechanicalModel, Size, numbered, with_momenta
from bda_cli.models.extras import Observable


@settings
class Fput(Observable, MechanicalModel):
    """The Fermi–Pasta–Ulam–Tsingou chain of `size` cells, each with its `masses` and `stiffness`."""

    built_in = True

    size: Size = 3
    epsilon: Positive = 0.02
    stiffness: Positive | Sequence[Positive] = 1.0
    masses: Positive | Sequence[Positive] = 1.0

    def is_published(self) -> bool:
        return bool(np.all(np.equal(self.masses, 1)))

    def build(self) -> MechanicalSystem:
        n = self.size
        masses = numbered("masses", self.masses, n, "cell")
        stiffness = numbered("stiffness", self.stiffness, n, "cell")
        parameters = {**masses, **stiffness, "epsilon": self.epsilon}
        # Every third cell is set in motion, so that a long chain is as lively as the usual three cells.
        excited = np.zeros(2 * n)
        excited[::6] = 1.0
        system = MechanicalSystem(
            components=with_momenta([f"{axis}{i + 1}" for i in range(n) for axis in "xy"]),
            start=self.state(excited, excited),
            parameters=parameters,
            positive=frozenset(parameters),
            size=n,
            constraints=_constraints,
            field=_potential,
            curvature=flat,
            pattern=tuple((2 * i + 1,) for i in range(n)),
            mass_names=tuple(name for name in masses for _ in "xy"),
            stiffness_names=tuple(stiffness),
            locations=np.tile(np.repeat(np.arange(n, dtype=float), 2), 2),
        )
        return self.equipped(system)


def _constraints(q: Rows, theta: Rows, g: Rows, G: Rows, n: int) -> None:
    for i in range(n):
        g[i] = q[2 * i + 1]
        G[i] = 1.0


def _potential(q: Rows, theta: Rows, V: Rows, gradient: Rows, n: int) -> None:
    stretch = q[0] - q[1]
    left = stretch * stretch * stretch
    total: Lanes = left * stretch
    for i in range(n):
        stretch = -q[2 * i] - q[2 * i + 1]
        if i + 1 < n:
            stretch += q[2 * i + 2] - q[2 * i + 3]
        right = stretch * stretch * stretch
        gradient[2 * i] = left - right
        gradient[2 * i + 1] = -left - right
        total += right * stretch
        left = right
    V[0] = 0.25 * total
