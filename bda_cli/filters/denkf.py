"""The deterministic EnKF (Sakov and Oke, 2008): the gain for the mean, and half of it for the anomalies."""

from bda_cli.common.arrays import Array
from bda_cli.common.settings import settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.transform import gain, whiten
from bda_cli.observations import Observation


@settings
class Denkf(Filter):
    """The deterministic EnKF, which errs towards too much spread. Its settings are those of `Filter`."""

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        Y, d = whiten(predicted, observation.value, observation.variance)
        return ensemble + gain(ensemble, Y, d - Y / 2)
