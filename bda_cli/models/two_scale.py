"""Lorenz's two-scale ring of 1996. Each slow x_k is coupled to J fast y, on a ring of their own:

x_k' = (x_{k+1} − x_{k−2}) x_{k−1} − x_k + F − (hc/b) Σ y
y_j' = cb (y_{j−1} − y_{j+2}) y_{j+1} − c y_j + (hc/b) x
"""

from typing import Annotated

import numpy as np

from bda_cli.common import limits
from bda_cli.common.settings import Positive, Range, settings
from bda_cli.dynamics import System
from bda_cli.kernels.lanes import Rows
from bda_cli.models.extras import Observable
from bda_cli.models.gridded import numbered_fields

_J = 10


@settings
class TwoScaleLorenz96(Observable):
    """Lorenz's two-scale ring, with `size` slow sites x and ten fast values y at each.

    Its parameters are the `forcing` F, the `coupling` h, and the ratios of the time scales and of the
    amplitudes, `time_ratio` c and `size_ratio` b. As `truth.model` it gives `lorenz96` a model error.
    """

    spin_up = 20.0

    size: Annotated[int, Range(4, limits.MODEL_SIZE // 11)] = 40
    forcing: float = 8.0
    coupling: float = 1.0
    time_ratio: Positive = 10.0
    size_ratio: Positive = 10.0

    def usual_step(self) -> float:
        return 0.005

    def build(self) -> System:
        K = self.size
        slow = numbered_fields("x", self.size)
        system = System(
            components=(*slow, *numbered_fields("y", _J * K)),
            start=self.positions(np.eye(1, K + _J * K)[0]),
            parameters={
                name: getattr(self, name) for name in ("forcing", "coupling", "time_ratio", "size_ratio")
            },
            field=_rates,
            size=K,
            usually_observed=slow,
            locations=np.append(np.arange(K), np.arange(K).repeat(_J)).astype(float),
            period=K,
        )
        return self.equipped(system)


def _rates(x: Rows, theta: Rows, rate: Rows, unused: Rows, K: int) -> None:
    y = x + K
    n = _J * K
    c = theta[2]
    b = theta[3]
    coupling = theta[1] * c / b
    for k in range(K):
        rate[k] = (x[(k + 1) % K] - x[(k - 2) % K]) * x[(k - 1) % K] - x[k] + theta[0]
        for j in range(_J * k, _J * (k + 1)):
            rate[k] -= coupling * y[j]
            rate[K + j] = (
                c * (b * (y[(j - 1) % n] - y[(j + 2) % n]) * y[(j + 1) % n] - y[j]) + coupling * x[k]
            )
