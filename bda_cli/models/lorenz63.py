"""Lorenz's convection model of 1963."""

import numpy as np

from bda_cli.common.settings import settings
from bda_cli.dynamics.system import System
from bda_cli.kernels.lanes import Rows
from bda_cli.models.extras import Observable


@settings
class Lorenz63(Observable):
    """Lorenz's model of 1963 in x, y and z, with the parameters `sigma`, `rho` and `beta`."""

    built_in = True
    spin_up = 16.0

    sigma: float = 10.0
    rho: float = 28.0
    beta: float = 8 / 3

    def is_published(self) -> bool:
        return True

    def build(self) -> System:
        system = System(
            components=("x", "y", "z"),
            start=self.positions([1.509, -1.531, 25.46]),
            parameters={"sigma": self.sigma, "rho": self.rho, "beta": self.beta},
            field=_rates,
            locations=np.zeros(3),
        )
        return self.equipped(system)


def _rates(state: Rows, theta: Rows, rate: Rows, unused: Rows, size: int) -> None:
    x = state[0]
    y = state[1]
    z = state[2]
    sigma = theta[0]
    rho = theta[1]
    beta = theta[2]
    rate[0] = sigma * (y - x)
    rate[1] = x * (rho - z) - y
    rate[2] = x * y - beta * z
