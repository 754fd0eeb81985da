"""What all balancing methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning
from bda_cli.common.settings import Settings, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import Propagator


class Window(NamedTuple):
    """The time around an analysis over which its increment is added."""

    reach: float  # to either side
    shares: Callable[[int], Array]  # of the increment, for each of that many steps


@dataclass(frozen=True, kw_only=True)
class Balancer:
    """The places where a balancing method can act. Each does nothing by default.

    Parameters
    ----------
    augment : callable
        ``augment(forecast)`` returns the forecast (member, column) with extra columns, which the filter
        updates as if they were unobserved components.
    adjust : callable
        ``adjust(analysis, forecast, carried)`` returns the balanced analysis (member, column). `carried`
        holds the extra columns after their update. Change none of the three.
    ramp : (steps,) array
        α for the first steps of the next forecast.
    window : Window, optional
        The time around the analysis over which its increment is added.
    warnings : tuple of RunWarning
        What is known against the method before the run.
    """

    augment: Callable[[Array], Array] = lambda forecast: forecast
    adjust: Callable[[Array, Array, Array], Array] = lambda analysis, forecast, carried: analysis
    ramp: Array = field(default_factory=lambda: NO_RAMP)
    window: Window | None = None
    warnings: tuple[RunWarning, ...] = ()

    def alone(self, members: Array) -> Array:
        """The members, balanced with no analysis before."""
        return self.adjust(members.copy(), members, self.augment(members)[:, members.shape[1] :])


@settings
class Balance(Settings):
    """A way to keep an analysis on the slow manifold. A subclass adds its settings, and writes `bind`.

    It sets `needs` to "manifold" or "nothing" if it can do without a mechanical system's constraints.
    """

    prefix = "balance."
    needs_blending: ClassVar[bool] = False
    needs_increments: ClassVar[bool] = False
    needs: ClassVar[Literal["constraints", "manifold", "nothing"]] = "constraints"  # of a system
    acts: ClassVar[bool] = True
    flaw: ClassVar[str] = ""  # why it may leave vibrations behind

    # True for the one that an `Experiment` takes when none is given, which follows a change of the model.
    implied: bool = field(default=False, repr=False, metadata={"config": False})

    def check_suits(self, system: Any, members: int) -> None:
        """Raise `InputError` for settings that the system or the ensemble cannot serve."""

    def bind(self, propagator: Propagator, system: Any, interval: float) -> Balancer:
        """Return the `Balancer` for one system.

        It is called again when the step changes, and at each analysis if the system depends on the time.

        Parameters
        ----------
        propagator : Propagator
            ``propagator(states, duration)`` moves states on from the time of the analysis.
        system : System
            At that time. It is a `MechanicalSystem` unless the method `needs` less.
        interval : float
            The usual time between observations.
        """
        raise NotImplementedError

    def footprint(self, system: Any, members: int, steps: float) -> float:
        """How many numbers it holds beyond a few ensembles, with `steps` between observations."""
        return 0


@settings
class Unbalanced(Balance):
    """No balancing: the plain filter."""

    needs = "nothing"
    acts = False

    def bind(self, propagator: Propagator, system: System, interval: float) -> Balancer:
        return Balancer()
