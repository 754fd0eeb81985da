"""The incremental analysis update (Bloom et al., 1996): the increment, spread over a centred window."""

from dataclasses import dataclass

from bda_cli.balance.base import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.settings import Share
from bda_cli.dynamics import MechanicalSystem
from bda_cli.integrators import Propagator


@dataclass(frozen=True, kw_only=True)
class Iau(Balance):
    needs_increments = True

    window: Share = 0.3

    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        h = propagator.dt
        reach = round(self.window * interval / (2 * h))

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            """The state at the analysis time whose free forecast joins the nudged path at the window's end.

            The steps are reversible, so running them backwards stands in for keeping earlier ensembles.
            """
            opening = propagator.step(forecast, reach, -h)
            closing = propagator.step(opening, 2 * reach, h, nudge=(analysis - forecast) / (2 * reach))
            return propagator.step(closing, reach, -h)

        return Balancer(adjust=adjust) if reach else Balancer()
