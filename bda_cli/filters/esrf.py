"""The ensemble square root filter: the Kalman update of mean and covariance, by the symmetric transform."""

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.settings import settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.transform import decompose, square_root_analysis, update
from bda_cli.observations import Observation

_VALUES = 10**6  # that are updated at a time, so that the work arrays stay small


@settings
class Esrf(Filter):
    """The ensemble square root filter, or ETKF. Its settings are those of `Filter`."""

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        if ensemble.size <= _VALUES:
            return square_root_analysis(ensemble, predicted, observation.value, observation.variance)
        spectrum = decompose(predicted, observation.value, observation.variance)
        analysis = np.empty(ensemble.shape)
        size = _VALUES // len(ensemble) + 1
        for first in range(0, ensemble.shape[1], size):
            part = np.s_[:, first : first + size]
            analysis[part] = update(ensemble[part].copy(), *spectrum, len(ensemble) - 1.0)
        return analysis
