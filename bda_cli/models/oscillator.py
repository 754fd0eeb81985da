"""The two-scale oscillator: q = (μ, ν), g = ν and V = μ²/2."""

from collections.abc import Sequence

import numpy as np

from bda_cli.common.settings import Positive, settings
from bda_cli.dynamics.mechanical import MechanicalSystem, flat
from bda_cli.kernels.lanes import Rows
from bda_cli.models.base import MechanicalModel, numbered, with_momenta
from bda_cli.models.extras import Observable


@settings
class Oscillator(Observable, MechanicalModel):
    """A slow linear oscillator `mu` beside a fast one `nu`, with their `masses` and its `stiffness`."""

    built_in = True

    stiffness: Positive | Sequence[Positive] = 1.0
    masses: Positive | Sequence[Positive] = 1.0

    def is_published(self) -> bool:
        return bool(np.all(np.equal(self.masses, 1)))

    def build(self) -> MechanicalSystem:
        masses = numbered("masses", self.masses, 2, "coordinate")
        stiffness = numbered("stiffness", self.stiffness, 1, "constraint")
        parameters = {**masses, **stiffness, "epsilon": self.epsilon}
        system = MechanicalSystem(
            components=with_momenta(["mu", "nu"]),
            start=self.state([1.0, 0.0]),
            parameters=parameters,
            positive=frozenset(parameters),
            size=1,
            constraints=_constraints,
            field=_potential,
            curvature=flat,
            pattern=((1,),),
            mass_names=tuple(masses),
            stiffness_names=tuple(stiffness),
            locations=np.zeros(4),
        )
        return self.equipped(system)


def _constraints(q: Rows, theta: Rows, g: Rows, G: Rows, size: int) -> None:
    g[0] = q[1]
    G[0] = 1.0


def _potential(q: Rows, theta: Rows, V: Rows, gradient: Rows, size: int) -> None:
    V[0] = 0.5 * q[0] * q[0]
    gradient[0] = q[0]
    gradient[1] = 0.0
