"""Statistics that both the estimates and their figures use."""

import numpy as np

from bda_cli.common.arrays import Array


def autocorrelation(z: Array, lags: int) -> Array:
    """At the lags 1, 2, …, about a mean of 0."""
    return np.asarray(
        np.array([z[lag:] @ z[:-lag] for lag in range(1, lags + 1)]) / max(float(z @ z), 1e-300)
    )
