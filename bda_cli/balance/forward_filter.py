"""The digital filter of a model that runs only forward, and the choice of its window.

F(z) is a weighted mean over 2n steps from z, and stands for the state at step n. Where there is a gap between
slow and fast motion, F(z) holds only what F lets through. So filtering it again is the same as running it on:

    d(n) = ‖F(Fz) − (Fz after n steps)‖

A long window distorts the slow motion, and a short one leaves waves. Both raise d, which is least between.
"""

import math

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.integrators import Propagator

REACH = 9 / (2 * math.pi)  # periods in n steps, from which on the response is at most 0.052
_SMALL = 0.05  # of the ensemble's spread: the d of a gap is no larger than what the filter leaves of a wave


def taps(n: int) -> Array:
    """Hann's window, less the part that has a second moment, so that slow motion passes undamped."""
    s = np.arange(-n, n + 1) / (n + 1)
    hann = np.cos(np.pi * s / 2) ** 2
    weights = hann * (hann @ s**4 - s**2 * (hann @ s**2))
    return np.asarray(weights / weights.sum())


def chosen_reach(
    propagator: Propagator, members: Array, time: float, steps: int, h: float
) -> tuple[int, bool]:
    """The n, of at most `steps`, at which d has a small minimum; and whether there is one.

    An analysis may hold too few waves to show one. Shuffling each component among the members makes them.
    """
    n = propagator.system.dimension
    shuffled = members.copy()
    shuffled[:, :n] = np.random.default_rng(0).permuted(members[:, :n], axis=0)
    for probes in (members, shuffled):
        reach = _minimum(propagator, probes, time, steps, h)
        if reach:
            return reach, True
    # A model with a slow manifold is known to have waves, which are then too slow for any shorter window.
    return (steps if propagator.system.manifold else 0), False


def wave_share(propagator: Propagator, members: Array, time: float, steps: int, h: float) -> float:
    """The share of the components' variance that lies beyond a gap, or 0 if there is none."""
    reach = _minimum(propagator, members, time, steps, h)
    if not reach:
        return 0.0
    slow, whole = (
        each[:, : propagator.system.dimension] for each in propagator.low_pass(members, taps(reach), h, time)
    )
    fast = (whole - slow).var(axis=0)
    return float(np.mean(fast / (fast + slow.var(axis=0) + 1e-300)))


def _minimum(propagator: Propagator, members: Array, time: float, steps: int, h: float) -> int:
    """The n of the first small minimum, from the longest window down; or 0."""
    n = propagator.system.dimension
    # Each field, or else each component, counts in its own spread, so that units do not matter.
    fields = len(propagator.system.fields) or n
    later = propagator.step(members, steps, h, start=time)
    variance = (members[:, :n].var(axis=0) + later[:, :n].var(axis=0)).reshape(fields, -1).mean(axis=1) / 2
    variance += 1e-20 * np.square(members[:, :n]).reshape(len(members), fields, -1).mean(axis=(0, 2)) + 1e-300
    last = 0
    least = math.inf
    falling = True
    for reach in dict.fromkeys(round(steps / 2 ** (k / 2)) for k in range(2 * steps.bit_length())):
        if reach < 2:
            break
        once = propagator.low_pass(members, taps(reach), h, time)[0]
        twice, advanced = propagator.low_pass(once, taps(reach), h, time + reach * h)
        squares = np.square(twice - advanced)[:, :n].reshape(len(members), fields, -1).mean(axis=(0, 2))
        defect = math.sqrt(np.mean(squares / (variance + squares)))
        if falling and least < min(defect, _SMALL):
            return last
        last = reach
        falling = not defect > least
        least = defect
    return 0
