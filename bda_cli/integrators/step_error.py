"""The error of a forecast's time steps, by Richardson's comparison with steps of half the size."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.monitor import Monitor
from bda_cli.integrators.flow import bounded
from bda_cli.integrators.propagator import Propagator

_HARMLESS = 0.5  # of the spread: a smaller bias adds less than a quarter to the mean square error
_WITHOUT_SPREAD = 1e-3  # of the motion: what is harmless to a truth, which has no spread
_NO_SPREAD = 1e-9  # of the motion: members that differ by less are one state
_OWN_ROUNDING = 1e-13  # of a component, over the steps of one forecast
_SHARED_ROUNDING = 1e-15  # of the largest component, which stirs one that symmetry should keep at 0
_LOOKS = 0.3  # of the steps lie between two looks at a path, so that a whole period does not pass for rest


class StepError(NamedTuple):
    scaled: float  # by what is harmless, so that above 1 it biases the estimate
    relative: float  # to the motion


BROKEN = StepError(math.inf, math.inf)


class Scales(NamedTuple):
    """What an error is measured by."""

    motion: Array  # of each component: the largest slow change in a forecast
    spread: Array | float  # of each component
    memory: float  # over how many forecasts an error adds up
    negligible: float  # the share of the motion below which no error matters
    held_back: float = 0.0  # the largest change that events may have undone, as a floor undoes a fall


def slow_path(propagator: Propagator, members: Array, start: float, end: float, steps: int) -> Array:
    """The members (time, member, column) at a few times on the way, and last their slow part at the end."""
    uncounted = replace(propagator, monitor=Monitor(poll=propagator.monitor.poll))
    every = int(_LOOKS * steps) + 1
    try:
        path, ended = uncounted.path(members, steps, (end - start) / steps, every=every, start=start)
    except InputError:  # a user's function may fail on a step that is too long
        return np.full((1, *members.shape), np.nan)
    if bounded(ended):
        ended = propagator.system.at(end).slow_part(ended)
    return np.concatenate([path, [ended]])


def richardson(
    propagator: Propagator, members: Array, coarse: Array, fine_path: Array, scales: Scales
) -> tuple[StepError, Array]:
    """The error of the `coarse` forecast of the members, and the motion with that of this forecast."""
    if not (bounded(coarse) and bounded(fine_path[-1])):
        return BROKEN, scales.motion
    system = propagator.system
    n = system.dimension
    fine = fine_path[-1, :, :n]
    difference = np.sqrt(np.square(coarse[:, :n] - fine).mean(axis=0))
    error = difference / (1 - 0.5**propagator.integrator.order)

    motion = np.maximum(scales.motion, np.abs(fine_path - members)[..., :n].max(axis=(0, 1)))
    if system.alike:
        motion = motion.reshape(2, -1).max(axis=1).repeat(n // 2)
    largest = max(np.abs(fine).max(), scales.held_back)
    rounding = _OWN_ROUNDING * np.abs(fine).max(axis=0) + _SHARED_ROUNDING * largest + 1e-150
    spread = np.maximum(scales.spread, fine.std(axis=0))
    has_spread = spread > _NO_SPREAD * motion + rounding
    harmless = np.where(has_spread, _HARMLESS * spread / scales.memory, _WITHOUT_SPREAD * motion)
    harmless = np.maximum(harmless, 0.1 * scales.negligible * motion)

    scaled = _rms(error / (harmless + rounding))
    relative = _rms(error / (motion + rounding / scales.negligible))
    return StepError(scaled, relative), motion


def _rms(values: Array) -> float:
    return math.sqrt(float(values @ values) / len(values))
