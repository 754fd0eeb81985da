"""What all integrators share: their settings, and the compiled loop around a step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from bda_cli.common.arrays import Array
from bda_cli.common.settings import Positive, Settings
from bda_cli.dynamics.block import SPARES, Block, Tables, gather, load, open_block, scatter, spare, store
from bda_cli.kernels.jit import entry
from bda_cli.kernels.lanes import WIDTH


@dataclass(frozen=True, kw_only=True)
class Integrator(Settings):
    prefix = "integrator."
    order: ClassVar[int]
    mechanical: ClassVar[bool] = True
    blends: ClassVar[bool] = False  # whether a ramp of α may open a forecast
    solver: ClassVar[str] = "multiplier"  # what its unconverged solves are counted as
    advance: ClassVar[Callable[..., int]]

    dt: Positive = 0.001

    def alpha(self, h: float) -> float:
        """The share of the stiff force in a step of size h."""
        return 1.0

    def largest_step(self, frequency: float) -> float:
        """The stability limit for a fast frequency ω."""
        return math.inf


def repeated(step: Callable[[Block, float, float], None]) -> Callable[..., int]:
    """Compile the loop over members and steps for `step(block, h, α)`, to run under `System.apply`.

    It takes steps `begin` to `end`. Step k has α = ramp[k], or `alpha` beyond the ramp, and half of
    `nudge`, if given, on either side. A state goes to `path` whenever `every` divides phase + k + 1.
    """

    @entry
    def advance(
        tables: Tables,
        work: Array,
        first: int,
        last: int,
        states: Array,
        out: Array,
        h: float,
        begin: int,
        end: int,
        alpha: float,
        ramp: Array,
        nudge: Array,
        path: Array,
        every: int,
        phase: int,
    ) -> int:
        b = open_block(tables, work)
        share, failures = spare(b, SPARES), 0
        nudged = nudge.shape[1]
        for member in range(first, last, WIDTH):
            load(b, states, member)
            gather(nudge, member, share, nudged)
            for k in range(begin, end):
                for i in range(nudged):
                    b.q[i] += 0.5 * share[i]
                step(b, h, ramp[k] if k < len(ramp) else alpha)
                for i in range(nudged):
                    b.q[i] += 0.5 * share[i]
                if every and (phase + k + 1) % every == 0:
                    scatter(b.q, path[(phase + k + 1) // every - 1], member)
            failures += store(b, out, member)
        return failures

    return staticmethod(advance)
