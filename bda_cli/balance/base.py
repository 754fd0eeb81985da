"""What all balancing methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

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
    doubts: tuple[str, ...] = ()  # what is known against it before the run

    def drag(self, system: System, members: Array) -> float:
        """How far it moves the mean of a mechanical system's members that are in balance, in spreads."""
        calm = system.slow_part(members)
        moved = self.adjust(calm.copy(), calm, self.augment(calm)[:, calm.shape[1] :]) - calm
        drag, spread = (  # of the positions, and of the momenta
            np.linalg.norm(each[: system.dimension].reshape(2, -1), axis=1)
            for each in (moved.mean(axis=0), members.std(axis=0))
        )
        return float((drag / spread).max())


@dataclass(frozen=True, kw_only=True)
class Balance(Settings):
    prefix = "balance."
    needs_blending: ClassVar[bool] = False
    needs_increments: ClassVar[bool] = False
    needs: ClassVar[Literal["constraints", "manifold", "nothing"]] = "constraints"  # of a system
    acts: ClassVar[bool] = True
    flaw: ClassVar[str] = ""  # why it may leave vibrations behind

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
