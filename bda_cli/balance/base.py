"""What all balancing methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from bda_cli.common.arrays import Array
from bda_cli.common.settings import Settings
from bda_cli.dynamics import MechanicalSystem
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import Propagator


@dataclass(frozen=True, kw_only=True)
class Balancer:
    """The three places where a method can act. Each does nothing by default."""

    # The forecast with extra columns, which the filter updates as if they were unobserved components.
    augment: Callable[[Array], Array] = lambda forecast: forecast
    # The balanced analysis, from the analysis, its forecast and those extra columns.
    adjust: Callable[[Array, Array, Array], Array] = lambda analysis, forecast, carried: analysis
    # α for the first steps of the next forecast.
    ramp: Array = field(default_factory=lambda: NO_RAMP)


@dataclass(frozen=True, kw_only=True)
class Balance(Settings):
    prefix = "balance."
    needs_blending: ClassVar[bool] = False
    needs_increments: ClassVar[bool] = False
    acts: ClassVar[bool] = True

    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        """Fit the method to the propagator's system, observed about every `interval`."""
        raise NotImplementedError

    def footprint(self, system: MechanicalSystem, members: int, steps: float) -> float:
        """How many numbers it holds beyond a few ensembles, with `steps` between observations."""
        return 0


@dataclass(frozen=True, kw_only=True)
class Unbalanced(Balance):
    acts = False

    def bind(self, propagator: Propagator, system: MechanicalSystem, interval: float) -> Balancer:
        return Balancer()
