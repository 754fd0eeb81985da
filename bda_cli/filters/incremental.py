"""The forecast for a balancing method that takes an analysis in over a window.

It goes back to where the window of the last analysis starts, and lets the method run through it.
"""

from collections.abc import Callable
from typing import NamedTuple

from bda_cli.balance.base import Update, Window
from bda_cli.common.arrays import Array
from bda_cli.integrators.flow import AddNoise, Breakdown, Flow, bounded
from bda_cli.observations import Observation


class Analysed(NamedTuple):
    analysis: Array  # before inflation
    predicted: Array
    observation: Observation
    places: Array | None  # see `Context`


class WindowStart(NamedTuple):
    members: Array
    time: float
    forecast: Array  # what they have become at the analysis
    analysed: Analysed | None = None


Partly = Callable[[Analysed, Array, Array, float], tuple[Array, Array]]  # see `Update.partly`


def forecast(
    flow: Flow,
    window: Window,
    first: WindowStart | None,
    members: Array,
    span: tuple[float, float],
    noise: AddNoise,
    partly: Partly,
) -> tuple[Array, WindowStart]:
    """The members at the end of the span, and the start of the window there. `first` is that of their own."""
    start, end = span
    propagator = flow.propagator
    reach = min(window.reach, (end - start) / 2)
    time = start
    step = flow.system.stepper.fixed_step
    if step:
        reach = step * int(reach / step + 1e-6)
    if first and first.analysed and reach > 1e-6 * window.reach:
        seen = first.analysed
        time = start + reach
        background = (
            propagator(first.members, start - first.time, start=first.time) if flow.noisy else first.forecast
        )
        update = Update(
            first.members,
            first.time,
            start,
            background,
            first.forecast,
            seen.analysis,
            members,
            seen.predicted,
            lambda *arguments: partly(seen, *arguments),
        )
        members = window.take_in(propagator, update, time)
        if not bounded(members):
            raise Breakdown(first.members, first.time, time)
        members = noise(members, 0, time, reach) if flow.noisy else members
    if end - reach - time > 1e-6 * window.reach:
        members = flow.advance(members, flow.substeps(time, end - reach), noise)
    ahead = flow.advance(members, flow.substeps(end - reach, end), noise)
    return ahead, WindowStart(members, end - reach, ahead)
