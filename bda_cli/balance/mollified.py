"""The mollified filter (Bergemann and Reich, 2010): the analysis, in many small parts along the forecast.

Ours is a variant. Each part observes what the members predicted for the time of the observation, and carries
those predictions along. The paper observes the current state, which is of the wrong time.
"""

import numpy as np

from bda_cli.balance.base import Balance, Balancer, Update, Window
from bda_cli.common.arrays import Array
from bda_cli.common.settings import Count, settings
from bda_cli.dynamics import System
from bda_cli.integrators import Propagator


@settings
class Mollified(Balance):
    """The mollified filter: the analysis is made in parts, from half an interval before its time.

    Parameters
    ----------
    stride : int
        Steps between the parts, each of which costs an analysis. One near the period of a wave resonates.
    """

    needs = "nothing"
    needs_forecast = True
    needs_increments = True
    flaw = "it smooths each analysis, and cannot remove a vibration that the forecast holds"

    stride: Count = 1

    def repeats_forecasts(self, system: System) -> bool:
        return True

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        return Balancer(window=Window(interval / 2, self.take_in))

    def take_in(self, propagator: Propagator, update: Update, end: float) -> Array:
        """The parts have shares s that follow sin². Each has the variances R/s, and s of the inflation."""
        steps, h = propagator.divide(end - update.start)
        stages = np.arange(self.stride, steps, self.stride) if steps > self.stride else np.array([steps // 2])
        shares = np.sin(np.pi * stages / steps) ** 2 if len(stages) > 1 else np.ones(1)
        members = update.members
        predicted = update.predicted
        done = 0
        noise = update.forecast - update.background
        inflation = update.inflated - update.analysis
        for stage, share in zip(stages.tolist(), (shares / shares.sum()).tolist(), strict=True):
            members = propagator.step(members, stage - done, h, start=update.start + done * h)
            done = stage
            # The process noise of the window's first half joins in its middle, and is analysed until then.
            if stage == stages[len(stages) // 2]:
                members = members + noise
                noise = 0 * noise
            elif noise.any():
                noise = update.partly(noise, predicted, share)[0]
            members, predicted = update.partly(members, predicted, share)
            members = propagator.system.clip(members + share * inflation)
        return propagator.step(members, steps - done, h, start=update.start + done * h)
