"""The local ensemble transform Kalman filter: an ESRF at each site, with R⁻¹ tapered by distance."""

from functools import partial

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.machine import in_parts
from bda_cli.common.settings import Positive, settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.localisation import Neighbourhoods, neighbourhoods
from bda_cli.filters.transform import square_root_analysis
from bda_cli.kernels.jit import compiled
from bda_cli.observations import Observation

_SITES_FOR_A_THREAD = 100  # fewer take less time than waking it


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
        columns = context.column_points(ensemble.shape[1])
        places = context.value_points(observation)
        system = context.system
        analysis = ensemble.copy()
        for local in neighbourhoods(columns, places, self.half_width, system.period, system.radius):
            work = partial(
                _local_analyses, analysis, predicted, observation.value, observation.variance, local
            )
            sites = len(local.column_starts) - 1
            in_parts(work, sites, min(context.threads, sites // _SITES_FOR_A_THREAD))
        return analysis


@compiled
def _local_analyses(
    ensemble: Array,
    predicted: Array,
    value: Array,
    variance: Array,
    local: Neighbourhoods,
    begin: int,
    end: int,
) -> None:
    """In place, for the sites from `begin` to `end`."""
    for site in range(begin, end):
        columns = local.columns[local.column_starts[site] : local.column_starts[site + 1]]
        first = local.observed_starts[site]
        last = local.observed_starts[site + 1]
        if first == last:
            continue
        near_value = np.empty(last - first)
        near_variance = np.empty(last - first)
        for k in range(first, last):
            near_value[k - first] = value[local.observed[k]]
            near_variance[k - first] = variance[local.observed[k]] / local.tapers[k]
        near_predicted = _take(predicted, local.observed[first:last])
        updated = square_root_analysis(_take(ensemble, columns), near_predicted, near_value, near_variance)
        for j in range(len(ensemble)):
            for k in range(len(columns)):
                ensemble[j, columns[k]] = updated[j, k]


@compiled
def _take(matrix: Array, columns: Indices) -> Array:
    taken = np.empty((len(matrix), len(columns)))
    for j in range(len(matrix)):
        for k in range(len(columns)):
            taken[j, k] = matrix[j, columns[k]]
    return taken
