"""What all integrators share: their settings, and the compiled loop around a step."""

import math
from collections.abc import Callable
from dataclasses import field
from typing import ClassVar

from bda_cli.common.settings import Auto, Default, Positive, Settings, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.block import Block, Launch, begin_step, gather, load, open_block, scatter, store
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.integrators.switches import next_switch
from bda_cli.kernels.jit import entry, inlined
from bda_cli.kernels.lanes import WIDTH, Rows, larger, take


@settings
class Integrator(Settings):
    """A time-stepping scheme.

    Parameters
    ----------
    dt : float or "auto"
        The largest step. With "auto" it is chosen by measuring the error along the run.
    """

    prefix = "integrator."
    order: ClassVar[int]
    mechanical: ClassVar[bool] = True
    blends: ClassVar[bool] = False  # whether a ramp of α may open a forecast
    adaptive: ClassVar[bool] = False  # whether it controls its own error
    solver: ClassVar[str] = "multiplier"  # what its unconverged solves are counted as
    advance: ClassVar[Callable[..., int]]

    dt: Positive | Auto = Default(0.001)
    # True for the one that an `Experiment` takes when none is given, which follows a change of the model.
    implied: bool = field(default=False, repr=False, metadata={"config": False})

    def prepared(self, system: System) -> System:
        """The system, with whatever these steps need of it."""
        return system

    def alpha(self, h: float) -> float:
        """The share of the stiff force in a step of size h."""
        return 1.0

    def largest_step(self, frequency: float) -> float:
        """The stability limit for a fast frequency ω."""
        return math.inf


def repeated(step: Callable[[Block, float, float, Rows], None]) -> Callable[..., int]:
    """Compile the loop over members and steps for `step(block, h, α, free)`, for `System.advance`."""

    @entry
    def advance(launch: Launch, steps: Steps, nudge: Nudge, recording: Recording) -> int:
        b, free = open_block(launch)
        increment, free = take(free, b.tables.slot, 1)
        failures = 0
        for member in range(launch.first, launch.last, WIDTH):
            load(b, launch, member)
            gather(nudge.increments, member, increment, nudge.increments.shape[1])
            for stretch in range(len(steps.stretches)):
                start, whole = steps.stretches[stretch, 0], steps.stretches[stretch, 1]
                for k in range(int(steps.stretches[stretch, 2]), int(steps.stretches[stretch, 3])):
                    _add_half_share(b, nudge, increment, k)
                    alpha = steps.ramp[k] if k < len(steps.ramp) else steps.stretches[stretch, 4]
                    time, left = start + k * whole, whole
                    while left:  # in parts, where an input has a corner or a formula switches
                        h = passed = begin_step(b, launch.table, time, left) if b.tables.signals else left
                        if b.tables.switches:
                            h, passed = next_switch(b, time, h, free)
                        if h:
                            step(b, h, alpha, free)
                        time, left = time + passed, left - passed
                    _add_half_share(b, nudge, increment, k)
                    for i in range(len(b.tables.floored)):
                        b.q[b.tables.floored[i]] = larger(b.q[b.tables.floored[i]], 0.0)
                    taken = recording.phase + k + 1
                    if recording.every and taken % recording.every == 0:
                        scatter(b.q, recording.path[taken // recording.every - 1], member)
                if len(recording.path) and not recording.every:
                    scatter(b.q, recording.path[stretch], member)
            failures += store(b, b.q, launch.out, member)
        return failures

    return staticmethod(advance)


@inlined
def _add_half_share(b: Block, nudge: Nudge, increment: Rows, k: int) -> None:
    for i in range(nudge.increments.shape[1]):
        b.q[i] += 0.5 * nudge.shares[k] * increment[i]
