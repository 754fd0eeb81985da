"""The incremental analysis update (Bloom et al., 1996): the increment, spread over a centred window.

It filters the increment. Equal shares turn some frequencies round, so that an analysis feeds the wave that
it should remove. Shares that follow sin², over the whole interval, leave the fast waves as they are.
"""

from typing import Literal

import numpy as np

from bda_cli.balance.base import Balance, Balancer, Update, Window
from bda_cli.common.arrays import Array
from bda_cli.common.settings import Share, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import Nudge
from bda_cli.integrators import Propagator


@settings
class Iau(Balance):
    """The incremental analysis update: the increment is added bit by bit, around the time of the analysis.

    Parameters
    ----------
    window : float
        Its span, as a share of the observation interval.
    shape : "hann" or "box"
        Shares that follow sin², or equal ones.
    """

    needs_increments = True
    needs = "nothing"
    needs_forecast = True
    flaw = "it smooths each increment, and cannot remove a vibration that the forecast holds"

    window: Share = 1.0
    shape: Literal["hann", "box"] = "hann"

    def shares(self, steps: int) -> Array:
        shares = (
            np.sin(np.pi * (np.arange(steps) + 0.5) / steps) ** 2 if self.shape == "hann" else np.ones(steps)
        )
        return np.asarray(shares / shares.sum())

    def repeats_forecasts(self, system: System) -> bool:
        return not system.reversible

    def take_in(self, propagator: Propagator, update: Update, end: float) -> Array:
        steps, h = propagator.divide(end - update.start)
        nudge = Nudge(update.inflated - update.background, self.shares(steps))
        return propagator.step(update.members, steps, h, nudge=nudge, start=update.start)

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        if not system.reversible:
            return Balancer(window=Window(self.window * interval / 2, self.take_in) if self.window else None)
        h = propagator.dt
        reach = round(self.window * interval / (2 * h))

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            """The state at the analysis time whose free forecast joins the nudged path at the window's end.

            The steps are reversible, so running them backwards stands in for keeping earlier ensembles.
            """
            nudge = Nudge(analysis - forecast, self.shares(2 * reach))
            now = system.time
            opening = propagator.step(forecast, reach, -h)
            closing = propagator.step(opening, 2 * reach, h, nudge=nudge, start=now - reach * h)
            return propagator.step(closing, reach, -h, start=now + reach * h)

        return Balancer(adjust=adjust) if reach else Balancer()
