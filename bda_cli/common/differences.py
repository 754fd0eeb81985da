"""Derivatives by finite differences."""

from collections.abc import Callable

import numpy as np

from bda_cli.common.arrays import Array


def forward_differences(function: Callable[[Array], Array], x: Array, steps: Array) -> tuple[Array, Array]:
    """The value at x, and the slopes (entry of x, …), from one call of `function` on rows of points."""
    values = function(x + np.vstack([np.zeros(len(x)), np.diag(steps)]))
    return values[0], ((values[1:] - values[0]).T / steps).T
