"""A system that brings its own time step."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError
from bda_cli.common.machine import in_parts
from bda_cli.dynamics.inputs import signals_at
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.dynamics.system import Solution, System


@dataclass(frozen=True, kw_only=True, eq=False)
class SteppedSystem(System):
    """`step(system, states, t, dt)` returns the next components, of the shape (member, component).

    If the system is `random`, it gets a generator too.
    """

    compiled = False

    step: Callable[..., Array]
    seed: int = 0
    thread_safe: bool = False  # whether `step` may run on several threads at once

    def advance(
        self,
        stepper: Callable[..., int],
        states: Array,
        steps: Steps,
        nudge: Nudge,
        recording: Recording,
        threads: int = 1,
    ) -> Solution:
        states = self.checked(states).copy()

        def part(first: int, last: int) -> None:
            own = nudge._replace(increments=nudge.increments[first:last])
            self._advance(
                states[first:last], steps, own, recording._replace(path=recording.path[:, first:last])
            )

        in_parts(part, len(states), threads if self.thread_safe else 1)
        return Solution(states, 0)

    def _advance(self, states: Array, steps: Steps, nudge: Nudge, recording: Recording) -> None:
        t0 = float(signals_at(self.signals, 0.0)[0])
        for stretch, (start, h, begin, end, _) in enumerate(steps.stretches.tolist()):
            for k in range(int(begin), int(end)):
                if len(nudge.shares):
                    states += nudge.shares[k] / 2 * nudge.increments
                states[:, : self.dimension] = self.stepped(states, t0 + start + k * h, h)
                if len(nudge.shares):
                    states += nudge.shares[k] / 2 * nudge.increments
                if recording.every and (recording.phase + k + 1) % recording.every == 0:
                    recording.path[(recording.phase + k + 1) // recording.every - 1] = states
            if len(recording.path) and not recording.every:
                recording.path[stretch] = states

    def stepped(self, states: Array, t: float, h: float) -> Array:
        if not self.random:
            return self.step(self, states, t, h)
        # The draws follow from the seed and the time, so a stretch that is run again has the same noise.
        return self.step(self, states, t, h, np.random.default_rng([self.seed, round(1024 * t / h) % 2**64]))

    def seeded(self, rng: np.random.Generator) -> Self:
        return replace(self, seed=int(rng.integers(2**63))) if self.random else self

    def repeats(self, h: float) -> bool:
        states = self.complete(np.tile(self.start, (2 + (self.dimension == 2), 1)))
        states[1:] += 0.01 * (np.abs(states[1:]) + (states[1:] == 0))  # the start may be at rest
        with suppress(InputError):  # whose cause shows in the run
            first = self.rates(states, h)
            second = self.rates(states, h)
            # A parallel sum may round differently each time.
            return bool(np.allclose(first, second, 0, 1e-9 * np.abs(states).max() / h, equal_nan=True))
        return True

    def rates(self, states: Array, h: float) -> Array:
        t = float(signals_at(self.signals, self.time)[0])
        h = max(h, self.fixed_step, self.shortest_step)
        return (self.stepped(states, t, h) - states[:, : self.dimension]) / h

    def examined(self, h: float) -> Self:
        """The system, with no trust in steps shorter than h unless they reproduce the longer ones.

        A step that integrates an equation has the same mean rate for any two small sizes. A discrete map, a
        random step, and one that rounds dt to whole steps of its own do not.
        """
        if self.fixed_step:
            return self
        if self.random:
            return replace(self, shortest_step=h)
        states = self.complete(np.tile(self.start, (2 + (self.dimension == 2), 1)))
        states[1:] += 0.01 * (np.abs(states[1:]) + (states[1:] == 0))  # the start may be at rest
        try:
            short, shorter = (self.rates(states, h / parts) for parts in (2**10, 2**20))
        except InputError:  # whose cause, if it is no short step, shows at the step itself
            short = shorter = np.zeros(1)
        if np.abs(short - shorter).max() < 0.1 * np.abs(short).max():
            return self
        whole = replace(self, shortest_step=h)
        whole.rates(states, h)
        return whole
