"""What a system is told about a stretch of time steps."""

from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array


class Steps(NamedTuple):
    """Steps number `begin` to `end` of size h, where step 0 leaves from the time `start`."""

    start: float
    h: float
    begin: int
    end: int
    ramp: Array  # α of the first steps
    alpha: float  # and of the others


class Nudge(NamedTuple):
    """Step k adds shares[k] of each member's increment, half before it and half after."""

    increments: Array = np.zeros((1, 0))
    shares: Array = np.zeros(0)


class Recording(NamedTuple):
    """The state after step k goes to `path` whenever `every` divides phase + k + 1."""

    path: Array = np.zeros((0, 0, 0))
    every: int = 0
    phase: int = 0


NO_RAMP, NO_NUDGE, NO_RECORDING = np.zeros(0), Nudge(), Recording()
