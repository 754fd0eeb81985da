"""What all integrators share: their settings, and the compiled loop around a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from bda_cli.common.settings import Auto, Default, Positive, Settings
from bda_cli.dynamics import System
from bda_cli.dynamics.block import Batch, Block, begin_step, gather, load, open_block, scatter, store
from bda_cli.dynamics.steps import Nudge, Recording, Steps
from bda_cli.kernels.jit import entry, inlined
from bda_cli.kernels.lanes import WIDTH, Rows, larger, take
from bda_cli.kernels.unroll import attempt


@dataclass(frozen=True, kw_only=True)
class Integrator(Settings):
    prefix = "integrator."
    order: ClassVar[int]
    mechanical: ClassVar[bool] = True
    blends: ClassVar[bool] = False  # whether a ramp of α may open a forecast
    adaptive: ClassVar[bool] = False  # whether it controls its own error
    solver: ClassVar[str] = "multiplier"  # what its unconverged solves are counted as
    advance: ClassVar[Callable[..., int]]

    dt: Positive | Auto = Default(0.001)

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
    def advance(batch: Batch, steps: Steps, nudge: Nudge, recording: Recording, unrolled: int) -> int:
        b, free = open_block(batch)
        increment, free = take(free, b.tables.slot, 1)
        failures = 0
        for member in range(batch.first, batch.last, WIDTH):
            lanes = min(batch.last - member, WIDTH)
            load(b, batch, member)
            gather(nudge.increments, member, increment, nudge.increments.shape[1])
            for k in range(steps.begin, steps.end):
                _add_half_share(b, nudge, increment, k)
                alpha = steps.ramp[k] if k < len(steps.ramp) else steps.alpha
                time, left = steps.start + k * steps.h, steps.h
                while left:  # in parts, where an input changes course
                    h = begin_step(b, batch.drive, time, left) if b.tables.signals else left
                    if not (unrolled and attempt(unrolled, b.q, lanes, h, alpha)):
                        step(b, h, alpha, free)
                    time, left = time + h, left - h
                _add_half_share(b, nudge, increment, k)
                for i in range(len(b.tables.floored)):
                    b.q[b.tables.floored[i]] = larger(b.q[b.tables.floored[i]], 0.0)
                taken = recording.phase + k + 1
                if recording.every and taken % recording.every == 0:
                    scatter(b.q, recording.path[taken // recording.every - 1], member)
            failures += store(b, b.q, batch.out, member)
        return failures

    vars(advance)["step"] = step
    return staticmethod(advance)


@inlined
def _add_half_share(b: Block, nudge: Nudge, increment: Rows, k: int) -> None:
    for i in range(nudge.increments.shape[1]):
        b.q[i] += 0.5 * nudge.shares[k] * increment[i]
