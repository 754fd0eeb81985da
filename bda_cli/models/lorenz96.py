"""Lorenz's ring of 1996: x_i' = (x_{i+1} − x_{i−2}) x_{i−1} − x_i + F."""

from typing import Annotated

import numpy as np

from bda_cli.common import limits
from bda_cli.common.settings import Range, settings
from bda_cli.dynamics.system import System
from bda_cli.kernels.lanes import Rows
from bda_cli.models.extras import Observable


@settings
class Lorenz96(Observable):
    """Lorenz's ring of 1996, with `size` sites and the `forcing` F."""

    built_in = True
    spin_up = 20.0

    size: Annotated[int, Range(4, limits.MODEL_SIZE)] = 40
    forcing: float = 8.0

    def is_published(self) -> bool:
        return True

    def build(self) -> System:
        system = System(
            components=tuple(f"x{i + 1}" for i in range(self.size)),
            start=self.positions(np.eye(1, self.size)[0]),
            parameters={"forcing": self.forcing},
            field=_rates,
            size=self.size,
            locations=np.arange(self.size, dtype=float),
            period=self.size,
        )
        return self.equipped(system)


def _rates(x: Rows, theta: Rows, rate: Rows, unused: Rows, n: int) -> None:
    for i in range(n):
        rate[i] = (x[(i + 1) % n] - x[(i - 2) % n]) * x[(i - 1) % n] - x[i] + theta[0]
