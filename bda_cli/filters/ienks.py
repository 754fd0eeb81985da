"""The iterative ensemble Kalman smoother (Bocquet and Sakov, 2014), in its transform variant."""

from collections.abc import Callable
from typing import Annotated

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.settings import Auto, Default, Positive, Range, settings
from bda_cli.filters.base import Filter
from bda_cli.filters.estimator import AnyEstimator
from bda_cli.filters.lagged import Lagged
from bda_cli.filters.transform import Spectrum, centre, decompose, update
from bda_cli.observations import Observation

Few = Annotated[int, Range(1, 1000)]


@settings
class Ienks(Filter):
    """The iterative ensemble Kalman smoother. It has the settings of `Filter`, and these.

    Parameters
    ----------
    lag : int
        How many observations back the ensemble is kept.
    iterations : int
        Of Gauss–Newton, in each analysis.
    """

    repeats_forecasts = True

    inflation: Positive | Auto = Default(1.004)
    rotate: bool = True
    lag: Few = 8
    iterations: Few = 3

    def estimator(self, smoothed: bool = False) -> AnyEstimator:
        return Lagged(self.members, self.lag, self.iterate, self.post_processing())

    def iterate(
        self, prior: Array, forecast: Array, observation: Observation, rerun: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Gauss–Newton on the weights of `prior`, which lies `lag` observations back.

        `rerun` carries an iterate to the observation, as it did `prior` to `forecast`, whose last columns
        are the predicted values. Each iteration is an ESRF analysis with the model linearised about the last
        iterate. Returns the analysis at the prior's time and at the observation's.
        """
        zeta = len(prior) - 1.0
        image = forecast
        for iteration in range(1, self.iterations + 1):
            predicted = image[:, -len(observation.value) :].copy()
            spectrum = decompose(predicted, observation.value, observation.variance)
            smoothed = update(prior, *spectrum, zeta)
            if iteration < self.iterations:
                image = _undo(rerun(smoothed), spectrum, zeta)
        return smoothed, update(image, *spectrum, zeta)


def _undo(ensemble: Array, spectrum: Spectrum, zeta: float) -> Array:
    """The inverse of `update`."""
    U, values, c = spectrum
    mean, anomalies = centre(ensemble)
    anomalies += (U / (zeta + np.sqrt(zeta * (zeta + values)))) @ (U.T @ anomalies)
    return np.asarray(anomalies + (mean - (U @ (c / (zeta + values))) @ anomalies))
