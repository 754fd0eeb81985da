"""Implicit particles (after Chorin and Tu, 2009).

Each particle zⱼ stands for a Gaussian with Q = bandwidth² times the ensemble's covariance. It moves to the
minimum of ½|z − zⱼ|²_Q + ½|y − h(z)|²_R, and is weighted by N(y; h(zⱼ), HQHᵀ + R). Ours is a variant:
H is the ensemble's regression, and balancing follows the move.
"""

from typing import Annotated

import numpy as np

from bda_cli.common import limits
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.settings import Auto, Default, Positive, Range, settings
from bda_cli.filters.base import Context, Filter
from bda_cli.filters.particle import covariance_root, resampled, reweighted
from bda_cli.observations import Observation

_RESAMPLE_BELOW = 0.5  # of the members: the usual bar for their effective number


@settings
class Implicit(Filter):
    """The implicit particle filter. It has the settings of `Filter`, and this.

    Parameters
    ----------
    bandwidth : float or "auto"
        The spread of each particle's own Gaussian, over that of the ensemble. "auto" is Silverman's rule.
    """

    weighted = True
    has_increments = False
    for_few_members = "Raise filter.members or filter.bandwidth, or use filter=letkf"

    members: Annotated[int, Range(2, limits.MEMBERS)] = 50
    inflation: Positive | Auto = Default(1.0)
    bandwidth: Positive | Auto = "auto"

    def check(self) -> None:
        if self.rotate:
            raise InputError("filter=implicit cannot rotate its weighted members. Set filter.rotate=false.")
        if self.inflation not in (1, "auto"):
            raise InputError(
                "filter=implicit spreads its members by filter.bandwidth. Set filter.inflation=1."
            )

    def analyse(self, ensemble: Array, predicted: Array, observation: Observation, context: Context) -> Array:
        m, width = ensemble.shape
        d = context.system.width
        errors = np.sqrt(observation.variance)
        bandwidth = (4 / (m * (d + 2))) ** (1 / (d + 4)) if self.bandwidth == "auto" else self.bandwidth
        weights = np.full(m, 1 / m) if context.weights is None else context.weights
        A, Y = np.hsplit(
            bandwidth * covariance_root(np.hstack([ensemble, predicted / errors]), weights), [width]
        )
        U, s, Vt = np.linalg.svd(Y, full_matrices=False)  # Q = AᵀA, and the whitened HQHᵀ = YᵀY
        misses = (observation.value - predicted) / errors
        along = misses @ Vt.T
        seen = U.T @ A
        moved = ensemble + (along * (s / (1 + s * s))) @ seen
        costs = np.square(misses - along @ Vt).sum(axis=1) + (along**2 / (1 + s * s)).sum(axis=1)
        weights = reweighted(weights, -costs / 2)
        if 1 / (weights @ weights) < _RESAMPLE_BELOW * m:
            moved = moved[resampled(weights, context.rng)]
            weights = np.full(m, 1 / m)
        root = A - (U * (1 - 1 / np.sqrt(1 + s * s))) @ seen  # of (I − KH)Q
        draws = context.rng.standard_normal((m, len(root))) @ root
        context.weights = weights
        return np.asarray(moved + draws - weights @ draws)
