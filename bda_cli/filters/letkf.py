"""The local ensemble transform Kalman filter: an ESRF at each site, with R⁻¹ tapered by distance."""

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.settings import Positive, settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.esrf import square_root_analysis
from bda_cli.filters.localisation import Neighbourhoods, neighbourhoods
from bda_cli.kernels.jit import compiled
from bda_cli.observations import Observation


@settings
class Letkf(Filter):
    """The local ensemble transform Kalman filter. It has the settings of `Filter`, and this.

    Parameters
    ----------
    half_width : float
        Of the Gaspari–Cohn taper, in the unit of the model's locations. It reaches twice as far.
    """

    for_few_members = "Raise filter.members or inflation, or lower filter.half_width"

    half_width: Positive = 2.0

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        system = context.system
        columns = np.full((ensemble.shape[1], system.locations[0].size), np.inf)
        located = len(columns) - context.unlocated
        columns[:located] = system.column_locations[:located].reshape(located, -1)
        outputs = [np.broadcast_to(place, columns.shape[1]) for place in system.outputs.locations]
        places = np.vstack([columns[: system.dimension], *outputs])[observation.components]
        local = neighbourhoods(columns, places, self.half_width, system.period)
        return _local_analyses(ensemble, predicted, observation.value, observation.variance, local)


@compiled
def _local_analyses(
    ensemble: Array, predicted: Array, value: Array, variance: Array, local: Neighbourhoods
) -> Array:
    analysis = ensemble.copy()
    for site in range(len(local.column_starts) - 1):
        columns = local.columns[local.column_starts[site] : local.column_starts[site + 1]]
        first, last = local.observed_starts[site], local.observed_starts[site + 1]
        if first == last:
            continue
        near_value, near_variance = np.empty(last - first), np.empty(last - first)
        for k in range(first, last):
            near_value[k - first] = value[local.observed[k]]
            near_variance[k - first] = variance[local.observed[k]] / local.tapers[k]
        near_predicted = _take(predicted, local.observed[first:last])
        updated = square_root_analysis(_take(ensemble, columns), near_predicted, near_value, near_variance)
        for j in range(len(ensemble)):
            for k in range(len(columns)):
                analysis[j, columns[k]] = updated[j, k]
    return analysis


@compiled
def _take(matrix: Array, columns: Indices) -> Array:
    taken = np.empty((len(matrix), len(columns)))
    for j in range(len(matrix)):
        for k in range(len(columns)):
            taken[j, k] = matrix[j, columns[k]]
    return taken
