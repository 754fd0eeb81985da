"""Blended time stepping: the analysis is left alone, and the next forecast starts with α below 1."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from bda_cli.arrays import Array
from bda_cli.balance.base import Balance, Balancer
from bda_cli.integrators import Propagator
from bda_cli.models import MechanicalSystem
from bda_cli.settings import Share


@dataclass(frozen=True, kw_only=True)
class Blend(Balance):
    needs_blending = True

    window: Share = 0.5
    schedule: Literal["linear", "critical"] | Sequence[Share] = "linear"

    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        h = propagator.integrator.dt
        if self.schedule == "linear":
            return Balancer(ramp=np.linspace(0, 1, round(self.window * round(interval / h, 6))))
        if self.schedule == "critical":
            slowest = system.frequencies(system.start, 0)[0]
            return Balancer(ramp=critical_ramp(slowest * h, math.ceil(interval / h)))
        return Balancer(ramp=np.array(self.schedule, dtype=float))

    def footprint(self, system: MechanicalSystem, members: int, steps: float) -> float:
        return steps


def critical_ramp(omega_h: float, most: int) -> Array:
    """One tangential step, then the α that damps a mode of frequency ω critically: 1 − α = 2ωh√α.

    The mode then decays at about the rate ω, and gets four of its time constants.
    """
    ramp = np.full(min(max(int(4 / omega_h), 2), most), (math.hypot(omega_h, 1) - omega_h) ** 2)
    ramp[0] = 0.0
    return ramp
