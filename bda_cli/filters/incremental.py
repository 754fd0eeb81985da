"""The ensemble filters' cycle with an incremental update, for flows that cannot run backwards."""

from typing import NamedTuple

from bda_cli.common.arrays import Array
from bda_cli.dynamics.steps import Nudge
from bda_cli.filters.cycle import Cycle
from bda_cli.integrators.flow import Breakdown, bounded
from bda_cli.observations.sensor import Cloud, Reading


class Opening(NamedTuple):
    """The ensemble where the window of an analysis begins."""

    members: Array
    time: float
    ahead: Array  # what it has become at the analysis


class Incremental(Cycle):
    """A forecast goes back to the last opening, and takes in the increment on its way."""

    opening: Opening | None = None

    def forecast(self, start: float, end: float) -> Array:
        flow, window = self.equipment.flow, self.equipment.balancer.window
        assert window
        reach = min(window.reach, (end - start) / 2)
        members, time = self.members, start
        if self.analysed and reach:
            members, time = self._nudged(start, start + reach), start + reach
        if end - reach - time > 1e-6 * reach:
            members = flow.advance(members, flow.legs(time, end - reach))
        self.ahead = flow.advance(members, flow.legs(end - reach, end))
        self.next_opening = Opening(members, end - reach, self.ahead)
        return self.ahead

    def _nudged(self, now: float, closing: float) -> Array:
        flow, window, opening = self.equipment.flow, self.equipment.balancer.window, self.opening
        assert window and opening
        background = opening.ahead
        if flow.noisy:  # the noise since the opening joins the increment
            background = flow.propagator(opening.members, now - opening.time, start=opening.time)
        steps, h = flow.propagator.divide(closing - opening.time)
        nudge = Nudge(self.members - background, window.shares(steps))
        members = flow.propagator.step(opening.members, steps, h, nudge=nudge, start=opening.time)
        if not bounded(members):
            raise Breakdown(opening.members, opening.time, closing)
        return flow.added(members, flow.draw(members, closing - now, members)) if flow.noisy else members

    def update(self, reading: Reading) -> Cloud:
        self.opening = self.next_opening
        return super().update(reading)
