"""Angles that are known only up to whole turns."""

import numpy as np

from bda_cli.common.arrays import Array


def wrapped(angles: Array) -> Array:
    """The same angles, between −π and π."""
    return np.asarray(angles - 2 * np.pi * np.rint(angles / (2 * np.pi)))
