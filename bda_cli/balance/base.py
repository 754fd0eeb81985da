"""What all balancing methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from bda_cli.common.arrays import Array
from bda_cli.common.settings import Settings
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import Propagator


class Window(NamedTuple):
    """The time around an analysis over which its increment is added."""

    reach: float  # to either side
    shares: Callable[[int], Array]  # of the increment, for each of that many steps


@dataclass(frozen=True, kw_only=True)
class Balancer:
    """The places where a method can act. Each does nothing by default."""

    # The forecast with extra columns, which the filter updates as if they were unobserved components.
    augment: Callable[[Array], Array] = lambda forecast: forecast
    # The balanced analysis, from the analysis, its forecast and those extra columns.
    adjust: Callable[[Array, Array, Array], Array] = lambda analysis, forecast, carried: analysis
    # α for the first steps of the next forecast.
    ramp: Array = field(default_factory=lambda: NO_RAMP)
    window: Window | None = None


@dataclass(frozen=True, kw_only=True)
class Balance(Settings):
    prefix = "balance."
    needs_blending: ClassVar[bool] = False
    needs_increments: ClassVar[bool] = False
    needs: ClassVar[Literal["constraints", "manifold", "nothing"]] = "constraints"  # of a system
    acts: ClassVar[bool] = True

    def check_suits(self, system: Any, members: int) -> None:
        """Raise `InputError` for settings that the system or the ensemble cannot serve."""

    def bind(self, propagator: Propagator, system: Any, interval: float) -> Balancer:
        """Fit the method to the propagator's system, observed about every `interval`.

        It is a `MechanicalSystem` unless the method `needs` less.
        """
        raise NotImplementedError

    def footprint(self, system: Any, members: int, steps: float) -> float:
        """How many numbers it holds beyond a few ensembles, with `steps` between observations."""
        return 0


@dataclass(frozen=True, kw_only=True)
class Unbalanced(Balance):
    needs = "nothing"
    acts = False

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        return Balancer()
