"""What all integrators share: their settings, and the compiled loop around a step."""

import math
from collections.abc import Callable
from dataclasses import field
from typing import ClassVar

from bda_cli.common.settings import Auto, Default, Positive, Settings, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.block import Block, Launch, begin_step, gather, load, open_block, scatter, store
from bda_cli.dynamics.stepper import Stepper
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.integrators import events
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
    advance: ClassVar["Loops"]

    dt: Positive | Auto = Default(0.001)
    # True for the one that an `Experiment` takes when none is given, which follows a change of the model.
    implied: bool = field(default=False, repr=False, compare=False, metadata={"config": False})

    def prepared(self, system: System) -> System:
        """The system, with whatever these steps need of it."""
        return system

    def alpha(self, h: float) -> float:
        """The share of the stiff force in a step of size h."""
        return 1.0

    def largest_step(self, frequency: float) -> float:
        """The stability limit for a fast frequency ω."""
        return math.inf


class Loops:
    """The compiled loops over members and steps for `step(block, h, α, free)`.

    A system pays nothing, in time or in compiling, for signals or events that it does not have.
    """

    def __init__(self, step: events.Step, mechanical: bool = False) -> None:
        self.step = step
        self.mechanical = mechanical
        self._made = dict[tuple[bool, bool], Callable[..., int]]()

    def of(self, stepper: Stepper) -> Callable[..., int]:
        kind = stepper.driven, stepper.events is not None
        if kind not in self._made:
            part = events.stepping(self.step, self.mechanical) if stepper.events else None
            self._made[kind] = _loop(self.step, begin_step if any(kind) else None, part)
        return self._made[kind]


def _loop(
    step: events.Step, begin: Callable[..., float] | None, part: Callable[..., float] | None
) -> Callable[..., int]:
    @entry
    def advance(launch: Launch, steps: Steps, nudge: Nudge, recording: Recording) -> int:
        b, free = open_block(launch)
        increment, free = take(free, b.tables.slot, 1)
        if part is not None:
            fired, free = take(free, b.tables.slot, 1)
        failures = 0
        for member in range(launch.first, launch.last, WIDTH):
            load(b, launch, member)
            gather(nudge.increments, member, increment, nudge.increments.shape[1])
            since = 0.0
            for stretch in range(len(steps.stretches)):
                start = steps.stretches[stretch, 0]
                whole = steps.stretches[stretch, 1]
                for k in range(int(steps.stretches[stretch, 2]), int(steps.stretches[stretch, 3])):
                    _add_half_share(b, nudge, increment, k)
                    alpha = steps.ramp[k] if k < len(steps.ramp) else steps.stretches[stretch, 4]
                    if begin is None:
                        step(b, whole, alpha, free)
                    else:
                        time = start + k * whole
                        left = whole
                        slack = 1e-6 * whole
                        if part is not None:
                            slack = events.rounding(launch.table, time, whole)
                            for i in range(b.tables.trigger_count):
                                fired[i] = -math.inf
                        while left:  # in parts, which end at corners of inputs, at switches and at events
                            h = passed = (
                                begin(b, launch.table, time, left, slack) if b.tables.signals else left
                            )
                            if b.tables.switches:
                                h, passed = next_switch(b, time, h, free)
                            if part is not None:
                                gone = part(
                                    b, launch.table, time, since or 2 * slack, h, whole, alpha, fired, free
                                )
                                since = passed = gone if gone < h else passed
                            elif h:
                                step(b, h, alpha, free)
                            time = time + passed
                            left = left - passed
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

    return advance


@inlined
def _add_half_share(b: Block, nudge: Nudge, increment: Rows, k: int) -> None:
    for i in range(nudge.increments.shape[1]):
        b.q[i] += 0.5 * nudge.shares[k] * increment[i]
