"""The finite-size EnKF (Bocquet, 2011): the ESRF with m − 1 replaced by a ζ that each analysis finds."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.settings import Auto, Default, Positive, settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.transform import decompose, update
from bda_cli.observations import Observation

_DECADES = 6  # searched below the largest ζ
_GRID = np.linspace(0, 1, 65)


@settings
class EnkfN(Filter):
    """The finite-size EnKF, which finds its own inflation. Its settings are those of `Filter`."""

    inflation: Positive | Auto = Default(1.0)

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        U, values, c = decompose(predicted, observation.value, observation.variance)
        return update(ensemble, U, values, c, effective_size(values, c, len(ensemble)))


def effective_size(values: Array, c: Array, m: int) -> float:
    """The ζ in (0, m/e] that minimises dᵀ(I + YᵀY/ζ)⁻¹d + eζ + m·ln(m/ζ), where e = 1 + 1/m.

    The cost can have two minima, so ever finer grids close in on the lower.
    """
    e = 1 + 1 / m
    high = np.log(m / e)
    low = high - _DECADES * np.log(10)
    for _ in range(4):
        logarithm = low + (high - low) * _GRID
        zeta = np.exp(logarithm)
        cost = e * zeta - m * logarithm - (1 / (zeta[:, None] + values)) @ (c * c * values)
        best = int(cost.argmin())
        low = logarithm[max(best - 1, 0)]
        high = logarithm[min(best + 1, len(_GRID) - 1)]
    return float(zeta[best])
