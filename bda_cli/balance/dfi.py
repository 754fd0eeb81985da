"""Digital filter initialisation (Lynch and Huang, 1992): a low-pass mean of the path through the analysis.

A mechanical system runs to either side of the analysis. Any other runs only forward: see `forward_filter`.
"""

import math
import warnings
from collections.abc import Iterator
from dataclasses import field, replace
from typing import Annotated, Self

import numpy as np

from bda_cli.balance import forward_filter
from bda_cli.balance.base import Balance, Balancer, always_possible
from bda_cli.common.arrays import Array
from bda_cli.common.errors import InputError, RunWarning
from bda_cli.common.settings import Auto, Default, Positive, Range, settings
from bda_cli.dynamics import MechanicalSystem, System
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow, Opening

_LEAKY = 0.5  # a filter that keeps more of a vibration than this loses to the analyses that excite it


@settings
class Dfi(Balance):
    """Digital filter initialisation: a low-pass mean of the path through the analysis.

    Parameters
    ----------
    window : float or "auto"
        The filter's span, as a share of the observation interval. On a model that is not mechanical the
        default is "auto", which finds the gap between its slow and its fast motion.
    cutoff : float, optional
        The longest period to remove. On a mechanical model it is by default that of the slowest vibration.
    """

    needs = "nothing"
    needs_forecast = True
    flaw = "its window is too short for them, or the mean of a curved path lies off the slow manifold"

    window: Annotated[float, Range(0, 2)] | Auto = Default(0.5)
    cutoff: Positive | None = None
    gapless: bool = field(default=False, repr=False, metadata={"config": False})

    def check_suits(self, system: System, members: int) -> None:
        if system.stepper.events:
            other = always_possible(bool(system.manifold))
            raise InputError(f"balance=dfi would average over the jumps of model.events. Use {other}.")
        if system.stepper.implicit:
            raise InputError(
                "balance=dfi needs the equal steps of integrator=rk4. Use that, or balance=none."
            )
        if self.window == "auto" and isinstance(system, MechanicalSystem):
            raise InputError("balance.window=auto is for models that are not mechanical. Give a number.")

    def calibrated(self, flow: Flow, forecast: Array, analysis: Array, time: float, interval: float) -> Self:
        if self.window != "auto":
            return self
        if self.cutoff:
            return replace(self, window=min(2 * forward_filter.REACH * self.cutoff / interval, 2))
        steps, h = flow.propagator.divide(interval)
        reach, clear = forward_filter.chosen_reach(flow.propagator, analysis, time, steps, h)
        return replace(self, window=2 * reach / steps, gapless=not clear)

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        if self.window == "auto":
            return Balancer()
        if isinstance(system, MechanicalSystem):
            return self._centred(propagator, system, self.window * interval)
        low_pass = Opening(reach=self.window * interval / 2, taps=forward_filter.taps)
        return Balancer(low_pass=low_pass, warnings=tuple(self._doubts(low_pass.reach, system)))

    def _doubts(self, reach: float, system: System) -> Iterator[RunWarning]:
        remedy = "Use balance=project, or observe less often." if system.manifold else "Observe less often."
        if self.gapless:
            outcome = (
                f"removes the waves only in part. {remedy}"
                if reach
                else "filters nothing. If the model has fast waves, give their period in balance.cutoff."
            )
            gap = "balance=dfi finds no gap between slow and fast motion within one observation interval"
            yield RunWarning("no-gap", f"{gap}, so it {outcome}")
        elif self.cutoff and reach < forward_filter.REACH * self.cutoff / 2:
            yield _too_short(f"much of the period {self.cutoff:.3g}, which", 2 * reach, remedy)

    def _centred(self, propagator: Propagator, system: MechanicalSystem, span: float) -> Balancer:
        h = propagator.dt
        reach = round(span / (2 * h))
        if not reach:
            return Balancer()
        period = self.cutoff or 2 * math.pi / system.frequencies(system.complete(system.start[None])[0], 0)[0]
        weights = dolph_weights(reach, period / h)

        def adjust(analysis: Array, forecast: Array, carried: Array) -> Array:
            both = propagator.path(analysis, reach, h)[0] + propagator.path(analysis, reach, -h)[0]
            return np.asarray(weights[reach] * analysis + np.tensordot(weights[reach + 1 :], both, axes=1))

        # The response at the edge of the stop band is the most that any vibration keeps.
        kept = abs(weights @ np.cos(2 * math.pi * h / period * np.arange(-reach, reach + 1)))
        leak = _too_short(f"{kept:.0%} of the slowest vibration, whose period of {period:.3g}", 2 * reach * h)
        return Balancer(adjust=adjust, warnings=(leak,) if kept > _LEAKY else ())

    def footprint(self, system: System, members: int, steps: float) -> float:
        centred = isinstance(system, MechanicalSystem) and self.window != "auto"
        return 1.5 * float(self.window) * steps * members * system.dimension if centred else 0


def _too_short(kept: str, span: float, remedy: str = "Use balance=project.") -> RunWarning:
    return RunWarning(
        "filter-too-short",
        f"balance=dfi keeps {kept} is too long for a window of {span:.3g}. {remedy}",
    )


def dolph_weights(reach: int, period: float) -> Array:
    """The 2·reach + 1 weights whose stop band starts at `period` steps."""
    from scipy.signal.windows import chebwin

    # The ripple is 1 / T_2M(1 / cos(π/period)). Beyond 200 dB the weights would lose their digits.
    argument = 2 * reach * math.acosh(1 / math.cos(math.pi / max(period, 2.01)))
    attenuation = 20 * math.log10(math.cosh(min(argument, 23)))
    with warnings.catch_warnings(action="ignore"):  # of spectral analysis, which this is not
        weights: Array = chebwin(2 * reach + 1, attenuation)
    return weights / float(weights.sum())
