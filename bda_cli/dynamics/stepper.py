"""How a state moves in time, with its inputs and its events. A forecast needs nothing else."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bda_cli.common.arrays import Array
from bda_cli.dynamics import measures
from bda_cli.dynamics.inputs import idle_signals, with_event_times
from bda_cli.dynamics.parts import Events, Formulas, Jacobian


@dataclass(frozen=True, kw_only=True, eq=False)
class Stepper:
    """Compiled equations, which an integrator steps. `OwnStep` is a model that takes its own steps.

    Attributes
    ----------
    driven : bool
        Whether the equations depend on the time. The model's t and the inputs then follow the parameters
        in θ.
    inputs : tuple of str
        The columns of the data that drive the model.
    continuous : frozenset of str
        The inputs that must not jump, since a constraint follows them.
    signals : array
        The time and the inputs; see `dynamics.inputs`.
    events : Events, optional
        The jumps of the state.
    switches : Formulas
        The functions of t at whose zeros a step must end; see `integrators.switches`.
    differentiate : callable, optional
        Gives the Jacobian of the rates. It is called on demand, since it takes seconds.
    implicit : bool
        Whether the steps need that Jacobian.
    explain : callable
        ``explain(x, theta)`` says why the formulas are not finite for these rows, if they are not.
    stable_step : float
        The limit of a model that takes its own steps.
    fixed_step : float
        The only step that it can take, or 0.
    shortest_step : float
        Below which its steps are not to be trusted, or 0.
    random : bool
        Whether its steps draw from a generator.
    """

    compiled: ClassVar[bool] = True  # whether its steps are cheap, and can be of any size

    driven: bool = False
    inputs: tuple[str, ...] = ()
    continuous: frozenset[str] = frozenset()
    signals: Array = dataclasses.field(default_factory=idle_signals)
    events: Events | None = None
    switches: Formulas = dataclasses.field(default_factory=Formulas)
    differentiate: Callable[[], Jacobian] | None = None
    implicit: bool = False
    explain: Callable[[Array, Array], str | None] = lambda x, theta: None
    stable_step: float = np.inf
    fixed_step: float = 0.0
    shortest_step: float = 0.0
    random: bool = False

    @cached_property
    def data_columns(self) -> tuple[str, ...]:
        """Those of the `event_columns` whose rows come from the data."""
        return tuple(name for name in self.event_columns if self.events and name not in self.events.listed)

    def event_times(self, signals: Array, of_the_data: Mapping[str, Array]) -> dict[str, Array]:
        """For each of the `event_columns`. They count from the start of the run, as those of the data do."""
        t0 = signals[0, 1] - signals[0, 0]
        listed = {name: each - t0 for name, each in self.events.listed.items()} if self.events else {}
        known = {**of_the_data, **listed}
        return {name: known.get(name, np.zeros(0)) for name in self.event_columns}

    def with_events(self, signals: Array, of_the_data: Mapping[str, Array]) -> Array:
        """The table of signals, with a further one for the `event_times` of each column."""
        return with_event_times(signals, list(self.event_times(signals, of_the_data).values()))

    @cached_property
    def event_columns(self) -> tuple[str, ...]:
        """The columns at whose rows events happen."""
        return self.events.columns if self.events else ()

    @property
    def divisible(self) -> bool:
        """Whether two steps of half the size stand for one."""
        return not (self.fixed_step or self.shortest_step)

    def rates(self, system: Any, states: Array, h: float) -> Array:
        """f (member, component) at the states of a system. Only an `OwnStep` needs the step h."""
        rates: Array = system.launcher.measure(measures.general, measures.RATES, states, system.dimension)
        return rates
