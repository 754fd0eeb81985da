"""What a system is told about a stretch of time steps."""

from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array


class Steps(NamedTuple):
    """One or more stretches of equal steps.

    A row of `stretches` is (start, h, begin, end, α): the steps number `begin` to `end` of size h, where
    step 0 leaves from the time `start`.
    """

    stretches: Array
    ramp: Array  # α of the first steps of a stretch, in place of its own


class Nudge(NamedTuple):
    """Step k adds shares[k] of each member's increment, half before it and half after."""

    increments: Array = np.zeros((1, 0))
    shares: Array = np.zeros(0)


class Recording(NamedTuple):
    """The state after step k goes to `path` whenever `every` divides phase + k + 1.

    With `every` at 0, the state at the end of each stretch does, if there is a path.
    """

    path: Array = np.zeros((0, 0, 0))
    every: int = 0
    phase: int = 0


NO_RAMP = np.zeros(0)
NO_NUDGE = Nudge()
NO_RECORDING = Recording()
