"""Digital filter initialisation (Lynch and Huang, 1992): a low-pass mean of the path through the analysis."""

import math
import warnings

import numpy as np

from bda_cli.balance.base import Balance, Balancer
from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning
from bda_cli.common.settings import Positive, Share, settings
from bda_cli.dynamics import MechanicalSystem
from bda_cli.integrators import Propagator

_LEAKY = 0.5  # a filter that keeps more of a vibration than this loses to the analyses that excite it


@settings
class Dfi(Balance):
    """Digital filter initialisation: a low-pass mean of the path through the analysis.

    Parameters
    ----------
    window : float
        The filter's span, as a share of the observation interval.
    cutoff : float, optional
        The longest period to remove. By default that of the slowest vibration.
    """

    flaw = "the mean of a curved path lies off the constraints, the more so in a wide ensemble"

    window: Share = 0.5
    cutoff: Positive | None = None

    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        h = propagator.dt
        reach = round(self.window * interval / (2 * h))
        if not reach:
            return Balancer()
        period = self.cutoff or 2 * math.pi / system.frequencies(system.complete(system.start[None])[0], 0)[0]
        weights = dolph_weights(reach, period / h)

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            both = propagator.path(analysis, reach, h)[0] + propagator.path(analysis, reach, -h)[0]
            return np.asarray(weights[reach] * analysis + np.tensordot(weights[reach + 1 :], both, axes=1))

        # The response at the edge of the stop band is the most that any vibration keeps.
        kept = abs(weights @ np.cos(2 * math.pi * h / period * np.arange(-reach, reach + 1)))
        message = (
            f"balance=dfi keeps {kept:.0%} of the slowest vibration, whose period of {period:.3g} is too long"
            f" for a window of {2 * reach * h:.3g}. Use balance=project."
        )
        return Balancer(
            adjust=adjust, warnings=(RunWarning("filter-too-short", message),) if kept > _LEAKY else ()
        )

    def footprint(self, system: MechanicalSystem, members: int, steps: float) -> float:
        return 1.5 * self.window * steps * members * system.dimension


def dolph_weights(reach: int, period: float) -> Array:
    """The 2·reach + 1 weights whose stop band starts at `period` steps."""
    from scipy.signal.windows import chebwin

    # The ripple is 1 / T_2M(1 / cos(π/period)). Beyond 200 dB the weights would lose their digits.
    argument = 2 * reach * math.acosh(1 / math.cos(math.pi / max(period, 2.01)))
    attenuation = 20 * math.log10(math.cosh(min(argument, 23)))
    with warnings.catch_warnings(action="ignore"):  # of spectral analysis, which this is not
        weights: Array = chebwin(2 * reach + 1, attenuation)
    return weights / float(weights.sum())
