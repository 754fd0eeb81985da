"""A dynamical system, ready to be computed with."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from bda_cli.common.arrays import Array, Indices
from bda_cli.common.errors import InputError, suggest
from bda_cli.dynamics import measures, scales
from bda_cli.dynamics.block import Tables, WorkSpaces
from bda_cli.dynamics.launcher import Launcher, as_rows
from bda_cli.dynamics.launcher import Solution as Solution
from bda_cli.dynamics.layout import Layout
from bda_cli.dynamics.manifold import Manifold
from bda_cli.dynamics.parts import Formulas, Outputs
from bda_cli.dynamics.stepper import Stepper
from bda_cli.dynamics.tables import tables_of
from bda_cli.kernels.jit import Kernel


@dataclass(frozen=True, kw_only=True, eq=False)
class System(Layout):
    """x' = f(x, θ): a `Layout` with a `Stepper` that moves it, and perhaps a `Manifold` that balances it.

    A system is a value. Its methods act at its `time`, and `at` gives the same system at another.

    Attributes
    ----------
    start : (component,) array
        The model's start.
    parameters : mapping
        θ, in the order in which the kernels read it.
    field, size : kernel, int
        ``field(x, θ, f, unused, size)`` gives the rates, on lanes.
    outputs : Outputs
        What can be observed beside the components.
    relations : Formulas
        The kernel that the manifold evaluates, if it has one.
    start_formulas : callable, optional
        Gives the starts (member, component) for rows of θ, where the start depends on parameters.
    scatter : callable, optional
        Turns rows of white noise into perturbations (member, component) of the start.
    time : float
        Since the start of the run.
    """

    start: Array
    parameters: Mapping[str, float]
    field: Kernel | None = None
    size: int = 0
    stepper: Stepper = dataclasses.field(default_factory=Stepper)
    manifold: Manifold[Any] | None = None
    outputs: Outputs = dataclasses.field(default_factory=Outputs)
    relations: Formulas = dataclasses.field(default_factory=Formulas)
    start_formulas: Callable[[Array], Array] | None = None
    scatter: Callable[[Array], Array] | None = None
    time: float = 0.0

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, such as the addresses of this process's code."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    def at(self, time: float, signals: Array | None = None) -> Self:
        """The same system at another time, and perhaps with other inputs. It shares the compiled code."""
        stepper = self.stepper
        if not stepper.driven:
            return self
        if signals is not None:
            stepper = replace(stepper, signals=signals)
        launcher = self.launcher.at(time, stepper.signals)
        moved = object.__new__(type(self))
        vars(moved).update(vars(self), time=time, stepper=stepper, launcher=launcher)
        return moved

    def with_stepper(self, **changes: Any) -> Self:
        """The system, with these attributes of its `Stepper` changed."""
        return replace(self, stepper=replace(self.stepper, **changes))

    @cached_property
    def launcher(self) -> Launcher:
        """What runs compiled code on its states."""
        tables = self._tables()
        now = np.array([self.time], float)
        return Launcher(tables, self.width, WorkSpaces(tables), self.stepper.signals, now)

    def _tables(self) -> Tables:
        field = Formulas(self.field, self.size)
        return tables_of(self, self.stepper, self.parameters, field, self.outputs, self.relations)

    # The parameters and the start

    def with_parameters(self, values: Mapping[str, float], key: str = "parameters") -> Self:
        """The system with these values, and the start that follows. `key` names them in an error."""
        for name, value in values.items():
            if name not in self.parameters:
                raise InputError(f"{key}.{name} is not a parameter. {suggest(name, self.parameters)}")
            if name in self.positive and value <= 0:
                raise InputError(f"{key}.{name} is {value}. Give a number above 0.")
        system = replace(self, parameters={**self.parameters, **values})
        return replace(system, start=system.starts(system.complete(self.start[None]))[0])

    def starts(self, states: Array) -> Array:
        """The model's start (member, component) for the parameters of each state."""
        if self.start_formulas is None:
            return np.tile(self.start, (len(states), 1))
        return self.start_formulas(self.values(states, list(self.parameters)))

    def complete(self, components: Array) -> Array:
        """States from rows of components, with the system's own values for the estimated parameters."""
        own = [
            np.log(self.parameters[name]) if name in self.positive else self.parameters[name]
            for name in self.estimated
        ]
        return np.hstack([components, np.tile(own, (len(components), 1))])

    def trial_states(self) -> Array:
        """A few copies of the start, to try a user's function on."""
        # Never a square array, so that a function which mixes up its axes fails here.
        count = 3 if self.dimension == 2 else 2
        return self.complete(np.tile(self.start, (count, 1)))

    def values(self, states: Array, names: Sequence[str]) -> Array:
        """These parameters, as (state, name)."""
        values = np.tile([float(self.parameters[name]) for name in names], (len(states), 1))
        for name, own in zip(self.estimated, self.estimates(states).T, strict=True):
            values[:, [other == name for other in names]] = own[:, None]
        return values

    def theta(self, states: Array) -> Array:
        """All the parameters, in a row for each state, or in one row if none is estimated."""
        if self.estimated:
            return self.values(states, list(self.parameters))
        return self.launcher.tables.values[None]

    # What can be observed

    @cached_property
    def quantities(self) -> tuple[str, ...]:
        """The components, and after them the outputs."""
        return (*self.components, *self.outputs.names)

    def points_of(self, index: Indices) -> Array:
        if not self.outputs.names:
            return super().points_of(index)
        points = self.locations.reshape(self.dimension, -1)
        outputs = [np.broadcast_to(place, points.shape[1]) for place in self.outputs.locations]
        return np.asarray(np.vstack([points, *outputs])[index])

    def observe(self, states: Array, index: Indices, times: Array | None = None) -> Array:
        count = len(self.outputs.names)
        if not count:
            return states.take(index, -1)
        if self.outputs.kernel:
            outputs = self.launcher.measure(measures.general, measures.OUTPUTS, states, count, times)
        else:
            outputs = np.empty((*states.shape[:-1], count))
        for column, function in self.outputs.functions:
            rows = states.reshape(-1, states.shape[-1])
            outputs[..., column] = function(self, rows).reshape(states.shape[:-1])
        return np.concatenate([states[..., : self.dimension], outputs], axis=-1).take(index, axis=-1)

    # The balance. Without a manifold, every state is balanced.

    def tangent(self, states: Array, changes: Array) -> Array:
        """What is left of changes (member, component) once they set off no fast motion."""
        return self.manifold.tangent(self, states, changes) if self.manifold else changes

    def project(self, states: Array, *, soft: bool = False, threads: int = 1) -> Solution:
        """The states (member, column) on the slow manifold, and the number of solves that did not converge.

        That of a mechanical system is g = 0 and Gv = 0; or if `soft`, g = ε²λ.
        """
        if self.manifold is None:
            return Solution(states, 0)
        return Solution(*self.manifold.project(self, states, soft))

    def slow_part(self, states: Array) -> Array:
        """The states (member, column) without their fast motion."""
        return self.project(states, soft=True).values

    def diagnose(self, states: Array, times: Array | None = None) -> dict[str, Array]:
        """Measures of imbalance, for states in any shape. `times` go with their first axis."""
        if self.manifold is None:
            return {}
        found = self.manifold.diagnose(self, *as_rows(states, times))
        return {name: values.reshape(states.shape[:-1]) for name, values in found.items()}

    # The scales of the motion. A mechanical system knows them without the rates.

    def rates(self, states: Array, h: float) -> Array:
        """f (member, component); or for a model that takes its own steps, the mean rates over one of h."""
        return self.stepper.rates(self, states, h)

    @property
    def reversible(self) -> bool:
        """Whether its steps can run backwards."""
        return False

    def inertia(self, states: Array) -> Array:
        """What turns a velocity into the last `coordinates` components, as (state, coordinate)."""
        return np.ones((len(states), self.coordinates))

    def fastest(self, state: Array) -> float:
        """The highest frequency of the fast motion, where it is known, or else 0."""
        return 0.0

    def slow_eigenvalues(self, states: Array, interval: float) -> Any:
        """The rates of the slow dynamics near the first of the states, as complex numbers."""
        return scales.eigenvalues(partial(self.rates, h=1e-3 * interval), states, self.dimension)

    def spread_from(self, state: Array, known: Array, interval: float, moving: bool) -> Array:
        """A spread for each component, from the `known` spreads of some. See `scales.coupled_spread`."""
        if known.all() or self.dimension > scales.DENSE:
            typical = np.median(known[known > 0]) if known.any() else 0
            return np.where(known > 0, known, typical)
        return scales.coupled_spread(partial(self.rates, h=1e-6 * interval), state, known, interval, moving)
