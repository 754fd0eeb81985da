"""The regularised bootstrap particle filter."""

from typing import Annotated

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Default, NonNegative, Positive, Range, Share, settings
from bda_cli.filters.base import Context, Filter
from bda_cli.kernels.moments import mean_and_root
from bda_cli.observations import Observation


@settings
class Particle(Filter):
    """The regularised bootstrap particle filter. It has the settings of `Filter`, and these.

    Parameters
    ----------
    resample_below : float
        The share of the members below which their effective number calls for resampling.
    jitter : float
        The factor on the noise that parts duplicates.
    """

    weighted = True
    has_increments = False

    members: Annotated[int, Range(2, limits.MEMBERS)] = 800
    inflation: Positive | Auto = Default(1.0)
    resample_below: Share = 0.2
    jitter: NonNegative = 0.9

    def check(self) -> None:
        if self.rotate:
            raise InputError("filter=particle cannot rotate its weighted members. Set filter.rotate=false.")
        if self.inflation not in (1, "auto"):
            raise InputError("filter=particle spreads its members by filter.jitter. Set filter.inflation=1.")

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        m = len(ensemble)
        rng = context.rng
        logarithm = -0.5 * (predicted - observation.value) ** 2 @ (1 / observation.variance)
        context.weights = weights = reweighted(context.weights, logarithm)
        if 1 / (weights @ weights) >= self.resample_below * m:
            return ensemble

        context.weights = None
        chosen = resampled(weights, rng)
        repeats = np.flatnonzero(chosen[1:] == chosen[:-1]) + 1
        root = covariance_root(ensemble, weights)
        bandwidth = self.jitter * m ** (-1 / (context.system.width + 4))
        analysis: Array = ensemble[chosen]
        analysis[repeats] += bandwidth * rng.standard_normal((len(repeats), len(root))) @ root
        return analysis


def reweighted(weights: Array | None, log_likelihoods: Array) -> Array:
    logarithm = log_likelihoods if weights is None else log_likelihoods + np.log(weights + 1e-300)
    weights = np.exp(logarithm - logarithm.max())
    return np.asarray(weights / weights.sum())


def resampled(weights: Array, rng: np.random.Generator) -> Indices:
    """Systematic resampling."""
    m = len(weights)
    return np.asarray(np.minimum(weights.cumsum().searchsorted((rng.random() + np.arange(m)) / m), m - 1))


def covariance_root(ensemble: Array, weights: Array) -> Array:
    """R with RᵀR the weighted covariance. If one member holds all the weight, the unweighted one."""
    if 1 - weights @ weights < 1e-10:
        weights = np.full(len(weights), 1 / len(weights))
    return np.asarray(np.linalg.qr(mean_and_root(ensemble, weights)[1], mode="r"))
