"""The forecast with an incremental update, for flows that cannot run backwards.

It goes back to where the window of the last analysis starts, and takes in the increment on its way.
"""

from typing import NamedTuple

from bda_cli.balance.base import Window
from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import Nudge
from bda_cli.integrators.flow import AddNoise, Breakdown, Flow, bounded


class WindowStart(NamedTuple):
    members: Array
    time: float
    forecast: Array  # what they have become at the analysis


def forecast(
    flow: Flow,
    window: Window,
    pending: WindowStart | None,
    members: Array,
    start: float,
    end: float,
    noise: AddNoise,
) -> tuple[Array, WindowStart]:
    """The members at `end`, and the start of the window there.

    `pending` is that of their analysis, if any.
    """
    reach, time = min(window.reach, (end - start) / 2), start
    if pending and reach:
        time = start + reach
        members = _nudged(flow, window, pending, members, start, time)
        members = noise(members, 0, time, reach) if flow.noisy else members
    if end - reach - time > 1e-6 * reach:
        members = flow.advance(members, flow.substeps(time, end - reach), noise)
    ahead = flow.advance(members, flow.substeps(end - reach, end), noise)
    return ahead, WindowStart(members, end - reach, ahead)


def _nudged(flow: Flow, window: Window, first: WindowStart, analysis: Array, now: float, end: float) -> Array:
    background = first.forecast
    if flow.noisy:  # the noise since the window's start joins the increment
        background = flow.propagator(first.members, now - first.time, start=first.time)
    steps, h = flow.propagator.divide(end - first.time)
    nudge = Nudge(analysis - background, window.shares(steps))
    members = flow.propagator.step(first.members, steps, h, nudge=nudge, start=first.time)
    if not bounded(members):
        raise Breakdown(first.members, first.time, end)
    return members
