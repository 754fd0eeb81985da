"""A model that takes its own time steps, and what can be found out about those by trying them."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.machine import in_parts
from bda_cli.dynamics.inputs import signals_at
from bda_cli.dynamics.stepper import Stepper
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.dynamics.system import System

_DISTURBANCE = 0.01  # of the start, since a state at rest would show nothing of a step
_SAME_RATE = 0.1  # within this share, the mean rates over two tiny steps are those of one equation
_ROUNDING = 1e-9  # of the state: a parallel sum may round differently each time


@dataclass(frozen=True, kw_only=True, eq=False)
class OwnStep(Stepper):
    """A model that takes its own steps.

    Attributes
    ----------
    step : callable
        ``step(system, states, t, dt)`` returns the next components, as (member, component). If the model is
        `random`, it gets a generator too.
    seed : int
        Of those generators.
    thread_safe : bool
        Whether `step` may run on several threads at once.
    """

    compiled = False

    step: Callable[..., Array]
    seed: int = 0
    thread_safe: bool = False

    def advance(
        self, system: System, states: Array, steps: Steps, nudge: Nudge, recording: Recording, threads: int
    ) -> Array:
        """The states (member, column) after the steps."""
        states = system.launcher.checked(states).copy()

        def part(first: int, last: int) -> None:
            own_nudge = nudge._replace(increments=nudge.increments[first:last])
            own_recording = recording._replace(path=recording.path[:, first:last])
            self._advance(system, states[first:last], steps, own_nudge, own_recording)

        in_parts(part, len(states), threads if self.thread_safe else 1)
        return states

    def rates(self, system: System, states: Array, h: float) -> Array:
        """The mean rates over one step of size h, or over the shortest that it can take."""
        t = float(signals_at(self.signals, system.time)[0])
        h = max(h, self.fixed_step, self.shortest_step)
        return (self._stepped(system, states, t, h) - states[:, : system.dimension]) / h

    def _advance(
        self, system: System, states: Array, steps: Steps, nudge: Nudge, recording: Recording
    ) -> None:
        """In place."""
        t0 = float(signals_at(self.signals, 0.0)[0])
        nudged = len(nudge.shares) > 0
        for stretch, (start, whole, begin, end, _) in enumerate(steps.stretches.tolist()):
            for k in range(int(begin), int(end)):
                if nudged:
                    states += nudge.shares[k] / 2 * nudge.increments
                for offset, h in self._parts(start + k * whole, whole):
                    t = t0 + start + k * whole + offset
                    states[:, : system.dimension] = self._stepped(system, states, t, h)
                if nudged:
                    states += nudge.shares[k] / 2 * nudge.increments
                taken = recording.phase + k + 1
                if recording.every and taken % recording.every == 0:
                    recording.path[taken // recording.every - 1] = states
            if len(recording.path) and not recording.every:
                recording.path[stretch] = states

    def _parts(self, start: float, h: float) -> list[tuple[float, float]]:
        """The offset and the size of each part of a step, so that no part spans a corner of the inputs."""
        if not self.inputs or self.fixed_step:
            return [(0.0, h)]
        slack = 1e-6 * h
        corners = self.signals[:, 0]
        first, last = corners.searchsorted([start + slack, start + h - slack])
        offsets = [0.0, *(corners[first:last] - start).tolist()]
        return list(zip(offsets, np.diff([*offsets, h]).tolist(), strict=True))

    def _stepped(self, system: System, states: Array, t: float, h: float) -> Array:
        if self.random:
            return self.step(system, states, t, h, self._generator(t, h))
        return self.step(system, states, t, h)

    def _generator(self, t: float, h: float) -> np.random.Generator:
        """The draws follow from the seed and the step, so a stretch that is run again has the same noise.

        A step is known by its number and by its size, since steps of two sizes can have the same number.
        Both are rounded, as a time can be reached by different sums.
        """
        number = round(1024 * t / h)
        usual = self.fixed_step or self.shortest_step or 1.0
        size = round(2**20 * math.log2(abs(h) / usual))
        return np.random.default_rng([self.seed, number % 2**64, size % 2**32])


def seeded(system: System, rng: np.random.Generator) -> System:
    """The system, with a seed from `rng` if its steps are random."""
    if not system.stepper.random:
        return system
    return system.with_stepper(seed=int(rng.integers(2**63)))


def is_repeatable(system: System, h: float) -> bool:
    """Whether a step of size h gives the same result twice."""
    if system.stepper.compiled:
        return True
    states = _disturbed(system)
    with suppress(InputError):  # whose cause shows in the run
        first = system.rates(states, h)
        second = system.rates(states, h)
        tolerance = _ROUNDING * np.abs(states).max() / h
        return bool(np.allclose(first, second, rtol=0, atol=tolerance, equal_nan=True))
    return True


def examined(system: System, h: float) -> System:
    """The system, with no trust in steps shorter than h unless they reproduce the longer ones.

    A step that integrates an equation has the same mean rate for any two small sizes. A discrete map, a
    random step, and one that rounds dt to whole steps of its own do not.
    """
    if system.stepper.compiled or system.stepper.fixed_step:
        return system
    undivided = replace(system, stepper=replace(system.stepper, shortest_step=h))
    if system.stepper.random:
        return undivided
    states = _disturbed(system)
    with suppress(InputError):  # whose cause, if it is no short step, shows at the step itself
        short = system.rates(states, h / 2**10)
        shorter = system.rates(states, h / 2**20)
        if np.abs(short - shorter).max() < _SAME_RATE * np.abs(short).max():
            return system
    undivided.rates(states, h)
    return undivided


def _disturbed(system: System) -> Array:
    states = system.trial_states()
    states[1:] += _DISTURBANCE * np.where(states[1:] == 0, 1, np.abs(states[1:]))
    return states
