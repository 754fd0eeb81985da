"""Events, on lanes: jumps of the state at given times, and where a formula crosses zero.

A timed event happens as the step that leaves from its time begins, and so just after a measurement there. A
crossing is located by taking the step again with other sizes, by the Illinois method (Hiebert and Shampine,
1980). The members of a block share their steps, which end at the first crossing of any.

An event that turns the motion back, as an impact does, makes its surface a barrier that no member may pass.
"""

import math
from collections.abc import Callable

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import System, geometry, measures
from bda_cli.dynamics.block import Block, Launch, elapse, load, open_block, signal, store
from bda_cli.dynamics.inputs import row_at
from bda_cli.kernels import linear
from bda_cli.kernels.jit import direct, entry, inlined, routine
from bda_cli.kernels.lanes import WIDTH, Lanes, Mask, Rows, anywhere, call, lanes, numbers_of, take, where

Step = Callable[[Block, float, float, Rows], None]

_ROUNDING = 1e-12  # of a step: so closely a crossing is located
# Of a step. Bounces come ever sooner, and infinitely many in a finite time. An event that repeats within
# this has come to rest, and for the rest of the step is applied at its end, as in Moreau's time stepping.
AT_REST = 1e-3
# Spreads of the ensemble. An analysis or noise carries no member further than this across a barrier.
REACH = 6.0
_CASCADE = 1000  # rounds of events at one instant, beyond which they set each other off without end


@inlined
def rounding(table: Array, time: float, whole: float) -> float:
    """Times that are closer than this are the same."""
    return _ROUNDING * (abs(time) + whole) + 1e-15 * abs(table[0, 1] - table[0, 0])  # type: ignore[no-any-return]


def stepping(step: Step, mechanical: bool) -> Callable[..., float]:
    """Compile one part of a step with events. It returns how far it went, which is h or up to an event.

    `since` is the time since the last part began. `fired` holds, for each trigger, when in this step it last
    did: −∞ if it has not, and +∞ if it is at rest.
    """

    @routine
    def part(
        b: Block,
        table: Array,
        time: float,
        since: float,
        h: float,
        whole: float,
        alpha: float,
        fired: Rows,
        free: Rows,
    ) -> float:
        t = b.tables
        saved, before, low, high, values, free = take(free, t.slot, 5)
        slack = rounding(table, time, whole)
        _before_a_corner(b, table, time, slack, before)
        _triggers(b, values)
        for k in range(t.timed):
            due = (values[k] <= slack) & (values[k] > slack - since)
            if anywhere(due):
                _jump(b, k, where(due, 1.0, 0.0), mechanical, free)
        _cascade(b, before, mechanical, free)
        _triggers(b, before)
        for k in range(t.timed * WIDTH):
            if slack < numbers_of(before)[k] < h - slack:
                h = numbers_of(before)[k]
        if (
            t.jacobian and t.trigger_count > t.timed
        ):  # one of the integrator's own steps, so that none is missed
            last = numbers_of(b.last_step)[0]
            h = min(h, last if last < math.inf else AT_REST * whole)
        if not h:
            return h

        linear.copy(b.q, saved, t.dimension)
        linear.copy(before, low, t.trigger_count)
        near = 0.0
        far = h
        trial = h
        weight = 1.0
        side = 0
        while True:
            linear.copy(saved, b.q, t.dimension)
            elapse(b, 0.0)
            step(b, trial, alpha, free)
            elapse(b, trial)
            _triggers(b, values)
            if _first_crossing(b, before, low, values, fired, 1.0) <= 1:
                linear.copy(values, high, t.trigger_count)
                far = trial
                weight = weight / 2 if side > 0 else 1.0
                side = 1
                if far - near <= _ROUNDING * whole:
                    break
            elif trial == far:
                break
            else:
                linear.copy(values, low, t.trigger_count)
                near = trial
                weight = weight * 2 if side < 0 else 1.0
                side = -1
            trial = near + (far - near) * _first_crossing(b, before, low, high, fired, weight)
            trial = min(max(min(trial, far - _ROUNDING * whole / 2), near + _ROUNDING * whole / 2), far)
            trial = trial if near < trial and far - near > _ROUNDING * whole else far

        jumped = False
        for k in range(t.timed, t.trigger_count):
            crossed = _crossed(before[k], values[k])
            if anywhere(crossed):
                jumped = True
                resting = fired[k] > time + far - AT_REST * whole
                _cross(b, k, crossed, resting, mechanical, free)
                fired[k] = where(crossed, where(resting, math.inf, time + far), fired[k])
        if jumped:
            # A formula at its own zero has not crossed it when it leaves.
            for k in range(t.timed, t.trigger_count):
                values[k] = where(low[k] > 0.0, values[k], -1.0)
            _cascade(b, values, mechanical, free)
        return far

    return part


@inlined
def _triggers(b: Block, out: Rows) -> None:
    call(b.tables.triggers, b.q, b.theta, out, out, b.tables.size)


@inlined
def _crossed(before: Lanes, after: Lanes) -> Mask:
    return (before >= 0.0) & (after < 0.0)


@routine
def _cascade(b: Block, before: Rows, mechanical: bool, free: Rows) -> None:
    """The events whose formulas a jump has carried across zero, and theirs, until none is left.

    `before` holds the triggers as they were, and is used up. A member whose events never end becomes NaN.
    """
    t = b.tables
    values, free = take(free, t.slot, 1)
    for turn in range(_CASCADE + 1 if t.trigger_count > t.timed else 0):
        _triggers(b, values)
        jumped = False
        for k in range(t.timed, t.trigger_count):
            crossed = _crossed(before[k], values[k])
            before[k] = values[k]
            if anywhere(crossed):
                jumped = True
                _jump(b, k, where(crossed, 1.0, 0.0), mechanical, free)
                for i in range(t.dimension if turn == _CASCADE else 0):
                    b.q[i] = where(crossed, math.nan, b.q[i])
        if not jumped:
            return


@routine
def _before_a_corner(b: Block, table: Array, time: float, slack: float, out: Rows) -> None:
    """The triggers with the inputs as they were just before, since a jump of one may be a crossing."""
    row = row_at(table, time - slack)
    for i in range(1, b.tables.signals if row != row_at(table, time + slack) else 0):
        b.theta[len(b.tables.values) + i] = signal(table, row, i, time)
    _triggers(b, out)
    elapse(b, 0.0)


@routine
def _first_crossing(b: Block, before: Rows, low: Rows, high: Rows, fired: Rows, weight: float) -> float:
    """The share of the way from `low` to `high`, by the secant; or 2 if there is no crossing to locate."""
    share = 2.0
    start = numbers_of(before)
    near = numbers_of(low)
    far = numbers_of(high)
    for k in range(b.tables.timed * WIDTH, b.tables.trigger_count * WIDTH):
        if start[k] >= 0 > far[k] and numbers_of(fired)[k] < math.inf:
            secant = weight * near[k] / (weight * near[k] - far[k])
            share = min(share, secant if 0 <= secant <= 1 else 0.5)
    return share


@routine
def _jump(b: Block, k: int, share: Lanes, mechanical: bool, free: Rows) -> None:
    """Each member takes its share of the jump. One that has constraints is then balanced."""
    t = b.tables
    after, before, free = take(free, t.slot, 2)
    call(t.jumps, b.q, b.theta, after, before, k)
    for i in range(t.dimension):
        before[i] = b.q[i]
        b.q[i] = where(
            share >= 1.0, after[i], where(share > 0.0, b.q[i] + share * (after[i] - b.q[i]), b.q[i])
        )
    if mechanical:
        geometry.project(b, True, free)
        for i in range(t.dimension):
            b.q[i] = where(share > 0.0, b.q[i], before[i])


@routine
def _rate(b: Block, k: int, x: Rows, free: Rows) -> Lanes:
    """That of trigger k, at the state x. Of a mechanical system only the positions count."""
    t = b.tables
    motion, rates, free = take(free, t.slot, 2)
    if t.L:
        linear.clear(motion, t.dimension)
        geometry.velocity(b, x + t.N, motion)
    else:
        call(t.field, x, b.theta, motion, motion, t.size)
    call(t.trigger_rates, x, b.theta, motion, rates, t.size)
    return rates[k]


@routine
def _rates_around(b: Block, k: int, free: Rows) -> tuple[Lanes, Lanes]:
    """The rate of trigger k before its event and after it."""
    after, shift, free = take(free, b.tables.slot, 2)
    call(b.tables.jumps, b.q, b.theta, after, shift, k)
    return _rate(b, k, b.q, free), _rate(b, k, after, free)


@routine
def _cross(b: Block, k: int, crossed: Mask, resting: Mask, mechanical: bool, free: Rows) -> None:
    """At a barrier, a member at rest takes just so much of the jump that it stays on the surface."""
    before, after = _rates_around(b, k, free)
    turned = crossed & (before < 0.0) & (after >= 1e-9 * before)
    share = where(turned & resting, before / (before - after), 1.0)
    _jump(b, k, where(crossed, share, 0.0), mechanical, free)
    _keep_inside(b, k, turned, free)


@routine
def _keep_inside(b: Block, k: int, which: Mask, free: Rows) -> None:
    """Newton's steps to the surface, each longer than the last, so that rounding leaves none outside."""
    values, shift, free = take(free, b.tables.slot, 2)
    for attempt in range(40):
        _triggers(b, values)
        outside = which & (values[k] < 0.0)
        if not anywhere(outside):
            return
        call(b.tables.jumps, b.q, b.theta, values, shift, k)
        for i in range(b.tables.dimension):
            b.q[i] = where(
                outside & (math.fabs(shift[i]) < math.inf), b.q[i] + (1 + attempt) * shift[i], b.q[i]
            )


def returned(system: System, members: Array) -> Array:
    """The ensemble, after the events of those members that an analysis or noise has carried across a barrier.

    They would never cross it in a step, and so fall through a floor. The right side is that of the start.
    """
    if (
        not system.stepper.events
        or system.stepper.events.timed == system.stepper.events.size
        or len(members) < 2
    ):
        return members
    size = system.stepper.events.size
    start = system.complete(system.start[None])
    values = system.launcher.measure(measures.general, measures.TRIGGERS, members, size)
    if not (values[:, system.stepper.events.timed :] < 0).any():
        return members
    inside = system.at(0.0).launcher.measure(measures.general, measures.TRIGGERS, start, size)[0] >= 0
    reach = np.where(inside, REACH * values.std(axis=0), 0)
    return system.launcher.apply(direct(_returned), members, (reach,)).values


@entry
def _returned(launch: Launch, reach: Array) -> int:
    b, free = open_block(launch)
    values, after, free = take(free, b.tables.slot, 2)
    for member in range(launch.first, launch.last, WIDTH):
        load(b, launch, member)
        for k in range(b.tables.timed, b.tables.trigger_count):
            _triggers(b, values)
            beyond = (values[k] < 0.0) & (values[k] > -reach[k])
            call(b.tables.jumps, b.q, b.theta, after, values, k)
            call(b.tables.triggers, after, b.theta, values, values, b.tables.size)
            reset = beyond & (values[k] >= 0.0)
            rate, rate_after = _rates_around(b, k, free)
            barrier = beyond & (math.fabs(rate) > 0.0) & (rate * rate_after <= 0.0)
            _jump(b, k, where(reset | (barrier & (rate < 0.0)), lanes(1.0), 0.0), b.tables.L > 0, free)
            _keep_inside(b, k, barrier, free)
        store(b, b.q, launch.out, member)
    return 0
