"""Ending a step where a formula of the time switches, as `sign(t - 20)` does.

The system's kernel gives functions of t and θ whose signs must hold throughout a step: the argument of each
switch, and its rate, so that an argument which crosses zero and returns is seen too. Then it gives the
fastest rate of a sine's phase among them, which bounds how far ahead their signs can be trusted. Last comes a
number that changes at each point of a table of t.
"""

import math

from bda_cli.dynamics.block import Block, elapse
from bda_cli.kernels.jit import inlined, routine
from bda_cli.kernels.lanes import WIDTH, Rows, anywhere, call, numbers_of, take

_PHASE = 0.5  # radians in one step: far less than lies between two extremes of a sine
_ROUNDING = 1e-14  # of the time, to which a switch is located


@routine
def next_switch(b: Block, time: float, h: float, free: Rows) -> tuple[float, float]:
    """The times just before and just after the first switch of any member within h; or h twice.

    A step goes to the first, and the next leaves from the second, so neither evaluates the other side.
    """
    t = b.tables
    first, later, free = take(free, t.slot, 2)
    call(t.switches, b.q, b.theta, first, first, t.size)
    rates = numbers_of(first + t.switch_count)
    for lane in range(WIDTH):
        if _PHASE < rates[lane] * abs(h) < math.inf:
            h = math.copysign(_PHASE / rates[lane], h)
    before = 0.0
    after = h
    if not _has_switched(b, h, first, later):
        before = h
    resolution = _ROUNDING * (abs(h) + abs(numbers_of(b.onset)[0]) + abs(time))
    while abs(after - before) > resolution:
        middle = (before + after) / 2
        if _has_switched(b, middle, first, later):
            after = middle
        else:
            before = middle
    elapse(b, 0.0)
    if before == h:
        return h, h
    # With a margin on either side, since the next step finds its own time by another sum.
    before = math.copysign(max(abs(before) - resolution, 0.0), h)
    return before, math.copysign(min(abs(after) + resolution, abs(h)), h)


@inlined
def _has_switched(b: Block, h: float, first: Rows, later: Rows) -> bool:
    elapse(b, h)
    call(b.tables.switches, b.q, b.theta, later, later, b.tables.size)
    for i in range(b.tables.switch_count):
        old = first[i]
        new = later[i]
        if anywhere(((old > 0.0) & (new <= 0.0)) | ((old < 0.0) & (new >= 0.0))):
            return True
        if anywhere((math.fabs(old) <= 0.0) & (math.fabs(new) > 0.0)):
            return True
    return anywhere(math.fabs(later[b.tables.switch_count + 1] - first[b.tables.switch_count + 1]) > 0.0)
