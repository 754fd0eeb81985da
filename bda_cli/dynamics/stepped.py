"""A system that brings its own time step."""

from collections.abc import Callable
from dataclasses import dataclass

from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.dynamics.system import Solution, System


@dataclass(frozen=True, kw_only=True, eq=False)
class SteppedSystem(System):
    """`step(system, states, t, dt)` returns the next components, of the shape (member, component)."""

    compiled = False

    step: Callable[[System, Array, float, float], Array]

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
        start = float(self.drive.at(steps.start)[0])
        for k in range(steps.begin, steps.end):
            if len(nudge.shares):
                states += nudge.shares[k] / 2 * nudge.increments
            states[:, : self.dimension] = self.step(self, states, start + k * steps.h, steps.h)
            if len(nudge.shares):
                states += nudge.shares[k] / 2 * nudge.increments
            if recording.every and (recording.phase + k + 1) % recording.every == 0:
                recording.path[(recording.phase + k + 1) // recording.every - 1] = states
        return Solution(states, 0)

    def rates(self, states: Array, h: float) -> Array:
        t = float(self.drive.at(self.drive.now[0])[0])
        return (self.step(self, states, t, h) - states[:, : self.dimension]) / h
