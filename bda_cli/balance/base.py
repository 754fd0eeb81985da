"""What all balancing methods share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

from bda_cli.common.arrays import Array
from bda_cli.common.errors import RunWarning
from bda_cli.common.settings import Settings, settings
from bda_cli.dynamics import System
from bda_cli.dynamics.manifold import Variables
from bda_cli.dynamics.steps import NO_RAMP
from bda_cli.integrators import Propagator
from bda_cli.integrators.flow import Flow, Opening

Weights = Callable[[Array], Array]  # see `Balancer.mend`


class Update(NamedTuple):
    """An analysis, as a `Window` gets it. The ensembles are (member, column)."""

    members: Array  # at the start of the window
    start: float
    time: float  # of the analysis
    background: Array  # what those members become by then, without process noise
    forecast: Array
    analysis: Array  # before inflation
    inflated: Array
    predicted: Array  # (member, value), by the forecast
    # (members, predicted, share) → both, after an analysis with the variances divided by the share
    partly: Callable[[Array, Array, float], tuple[Array, Array]]


class Window(NamedTuple):
    """The time around an analysis over which it is taken in."""

    reach: float  # to either side
    take_in: Callable[[Propagator, Update, float], Array]  # gives the members at that end of the window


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
    mend : callable, optional
        ``mend(analysis, forecast, weights)`` returns a localised filter's own analysis (member, column)
        balanced, before any relaxation or inflation. ``weights(points)`` is `Filter.weights`. Other filters
        do not call it.
    ramp : (steps,) array
        α for the first steps of the next forecast.
    low_pass : Opening, optional
        A digital filter over the first steps of the next forecast, in place of a ramp.
    window : Window, optional
        The time around the analysis over which it is taken in.
    variables : Variables, optional
        Those in which the analysis is made.
    warnings : tuple of RunWarning
        What is known against the method before the run.
    """

    augment: Callable[[Array], Array] = lambda forecast: forecast
    adjust: Callable[[Array, Array, Array], Array] = lambda analysis, forecast, carried: analysis
    mend: Callable[[Array, Array, Weights], Array] | None = None
    ramp: Array = field(default_factory=lambda: NO_RAMP)
    low_pass: Opening | None = None
    window: Window | None = None
    variables: Variables | None = None
    warnings: tuple[RunWarning, ...] = ()

    @cached_property
    def opening(self) -> Opening:
        return self.low_pass or Opening(self.ramp)

    def alone(self, members: Array) -> Array:
        """The members, balanced with no analysis before."""
        return self.adjust(members.copy(), members, self.augment(members)[:, members.shape[1] :])


def always_possible(has_manifold: bool) -> str:
    """The method that a refusal can recommend, since no other setting rules it out."""
    return "balance=project" if has_manifold else "balance=none"


@settings
class Balance(Settings):
    """A way to keep an analysis on the slow manifold. A subclass adds its settings, and writes `bind`.

    It sets `needs` to "manifold" or "nothing" if it can do without a mechanical system's constraints.
    """

    prefix = "balance."
    needs_blending: ClassVar[bool] = False
    needs_increments: ClassVar[bool] = False
    needs_forecast: ClassVar[bool] = False  # whether it runs the model
    needs_ensemble: ClassVar[bool] = False
    needs_localisation: ClassVar[bool] = False  # whether it does nothing without
    needs: ClassVar[Literal["constraints", "manifold", "nothing"]] = "constraints"  # of a system
    acts: ClassVar[bool] = True
    flaw: ClassVar[str] = ""  # why it may leave vibrations behind

    # True for the one that an `Experiment` takes when none is given, which follows a change of the model.
    implied: bool = field(default=False, repr=False, compare=False, metadata={"config": False})

    def check_suits(self, system: Any, members: int) -> None:
        """Raise `InputError` for settings that the system or the ensemble cannot serve."""

    def repeats_forecasts(self, system: System) -> bool:
        """Whether its `Balancer` has a window, and so runs a part of each forecast again."""
        return False

    def calibrated(self, flow: Flow, forecast: Array, analysis: Array, time: float, interval: float) -> Self:
        """The method, with what it learns from the model and from the members at the first analysis."""
        return self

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
