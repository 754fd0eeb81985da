"""The stochastic EnKF: each member assimilates the observation plus its own, centred, draw of the noise."""

from bda_cli.common.arrays import Array
from bda_cli.common.settings import settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.transform import gain, whiten
from bda_cli.observations import Observation


@settings
class Enkf(Filter):
    """The stochastic EnKF, with perturbed observations. Its settings are those of `Filter`."""

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        Y, d = whiten(predicted, observation.value, observation.variance)
        noise = context.rng.standard_normal(Y.shape)
        return ensemble + gain(ensemble, Y, d + (noise - noise.mean(axis=0)) - Y)
